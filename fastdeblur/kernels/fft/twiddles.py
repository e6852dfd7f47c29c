"""The passes around FFTW that turn its complex FFT into a real FFT or a DCT (Makhoul 1980).

Two real rows travel as the real and imaginary parts of one complex *line*. A line has ``MARGIN`` spare floats at
each end, so that whole lanes can be read past it. Half spectra go to *strips*, an array of shape
``(strips, rows, WIDTH)`` in which eight complex columns lie together for the transform down the columns.
"""

import numpy as np

from ...runtime.compiler import inlined, step
from ..lanes import WIDTH, complex_product, conjugate, load, reverse_pairs, shuffle, store, times_i

MARGIN = WIDTH

_ZIP = np.arange(2 * WIDTH).reshape(2, WIDTH).T
_MAKHOUL = np.concatenate([_ZIP[::2], _ZIP[::-2]]).ravel()  # even samples, then odd samples backwards
_zip_low, _zip_high = map(shuffle, np.split(_ZIP.ravel(), 2))
_unzip_first, _unzip_second = map(shuffle, np.split(np.argsort(_ZIP.ravel()), 2))
_fold_front, _fold_back = map(shuffle, np.split(_MAKHOUL, 2))
_unfold_first, _unfold_second = map(shuffle, np.split(np.argsort(_MAKHOUL), 2))


@inlined
def _place(column: int, length: int, cosine: bool) -> int:
    """Where in a line the sample ``column`` belongs."""
    if not cosine:
        return MARGIN + 2 * column
    return MARGIN + (column if column % 2 == 0 else 2 * length - 1 - column)


@step
def pack_rows(
    image: np.ndarray, blank: np.ndarray, rows: np.ndarray, length: int, cosine: bool, lines: np.ndarray
) -> None:
    """Fill lines from pairs of ``rows``, padded with zeros to ``length``. Row -1 is ``blank``."""
    width = image.shape[1]
    whole = width - width % WIDTH
    for pair in range(rows.size // 2):
        first = image[rows[2 * pair]] if rows[2 * pair] >= 0 else blank
        second = image[rows[2 * pair + 1]] if rows[2 * pair + 1] >= 0 else blank
        line = lines[pair]
        for column in range(0, whole, WIDTH):
            a, b = load(first, column), load(second, column)
            if cosine:
                store(line, MARGIN + column, _fold_front(a, b))
                store(line, MARGIN + 2 * length - WIDTH - column, _fold_back(a, b))
            else:
                store(line, MARGIN + 2 * column, _zip_low(a, b))
                store(line, MARGIN + 2 * column + WIDTH, _zip_high(a, b))
        for column in range(whole, length):
            place = _place(column, length, cosine)
            line[place] = first[column] if column < width else 0
            line[place + 1] = second[column] if column < width else 0


@step
def unpack_rows(
    lines: np.ndarray, rows: np.ndarray, length: int, cosine: bool, spare: np.ndarray, image: np.ndarray
) -> None:
    """Undo ``pack_rows``, cropping to the image's width. Row -1 goes to ``spare``."""
    width = image.shape[1]
    whole = width - width % WIDTH
    for pair in range(rows.size // 2):
        first = image[rows[2 * pair]] if rows[2 * pair] >= 0 else spare
        second = image[rows[2 * pair + 1]] if rows[2 * pair + 1] >= 0 else spare
        line = lines[pair]
        for column in range(0, whole, WIDTH):
            if cosine:
                a = load(line, MARGIN + column)
                b = load(line, MARGIN + 2 * length - WIDTH - column)
                store(first, column, _unfold_first(a, b))
                store(second, column, _unfold_second(a, b))
            else:
                a = load(line, MARGIN + 2 * column)
                b = load(line, MARGIN + 2 * column + WIDTH)
                store(first, column, _unzip_first(a, b))
                store(second, column, _unzip_second(a, b))
        for column in range(whole, width):
            place = _place(column, length, cosine)
            first[column] = line[place]
            second[column] = line[place + 1]


@step
def split_lines(
    lines: np.ndarray, length: int, twiddles: np.ndarray, start: int, stop: int, strips: np.ndarray
) -> None:
    """Separate each transformed line into its two half spectra, twiddled, in the rows ``start:stop``."""
    end = MARGIN + 2 * length
    pairs = (stop - start + 1) // 2
    for pair in range(pairs):  # frequency `length` is frequency 0
        lines[pair, end] = lines[pair, MARGIN]
        lines[pair, end + 1] = lines[pair, MARGIN + 1]
    for strip in range(strips.shape[0]):
        twiddle = load(twiddles, (strip, 0))
        turned = times_i(twiddle)
        for pair in range(pairs):
            row = start + 2 * pair
            direct = load(lines, (pair, MARGIN + strip * WIDTH))
            mirror = conjugate(reverse_pairs(load(lines, (pair, end - (strip + 1) * WIDTH + 2))))
            store(strips, (strip, row, 0), complex_product(twiddle, direct + mirror))
            if row + 1 < stop:
                store(strips, (strip, row + 1, 0), complex_product(turned, mirror - direct))


@step
def merge_lines(
    strips: np.ndarray, start: int, stop: int, twiddles: np.ndarray, length: int, lines: np.ndarray
) -> None:
    """Undo ``split_lines``."""
    end = MARGIN + 2 * length
    pairs = (stop - start + 1) // 2
    last = strips.shape[0] - 1
    for strip in range(last, -1, -1):
        twiddle = conjugate(load(twiddles, (strip, 0)))
        up, down = MARGIN + strip * WIDTH, end - (strip + 1) * WIDTH + 2
        for pair in range(pairs):
            row = start + 2 * pair
            first = complex_product(twiddle, load(strips, (strip, row, 0)))
            second = first * 0
            if row + 1 < stop:
                second = times_i(complex_product(twiddle, load(strips, (strip, row + 1, 0))))
            direct = first + second
            mirror = reverse_pairs(conjugate(first - second))
            if strip == last:  # the two halves meet here, and each is zero where it overruns the other
                store(lines, (pair, down), 0)
                store(lines, (pair, up), direct)
                store(lines, (pair, down), load(lines, (pair, down)) + mirror)
            else:
                store(lines, (pair, up), direct)
                store(lines, (pair, down), mirror)
    for pair in range(pairs):
        lines[pair, MARGIN] += lines[pair, end]
        lines[pair, MARGIN + 1] += lines[pair, end + 1]
