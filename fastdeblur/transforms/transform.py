"""The orthonormal DCT and real FFT of an image of any shape, in blocks that fit the cache."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from .. import threads
from ..kernels import twiddles
from ..kernels.columns import exchange_columns
from ..kernels.lanes import PAIRS, WIDTH
from . import pool
from .lines import LineFFT, as_complex, line_fft

#: Called with a part's index and some of its strips, while those are in the cache.
Visit = Callable[[int, slice], None]

_BLOCK_BYTES = 256 << 10
_PIXELS_PER_PART = 48 << 10  # less work than this does not repay waking a thread
_MOST_PARTS = 16


def split(whole: slice, parts: int) -> list[slice]:
    """``whole`` in at most ``parts`` nearly equal runs."""
    count = whole.stop - whole.start
    parts = max(min(parts, count), 1)
    return [
        slice(*ends) for ends in pairwise(whole.start + count * part // parts for part in range(parts + 1))
    ]


def _makhoul_order(length: int) -> np.ndarray:
    return np.concatenate([np.arange(0, length, 2), np.arange(1, length, 2)[::-1]])


class Transform:
    """The matrix C of eq. B.3 (``cosine``) or F of eq. B.1, for one shape and dtype.

    Coefficients have the shape ``layout``, (strips, rows, WIDTH). A row is a frequency of the leading axes, and
    the lanes of all strips hold the half spectrum of the last axis: real and imaginary parts for the FFT, the
    frequencies k and n - k for the DCT. They are scaled so that their squares sum to the image's.

    How the work is cut depends on the shape alone, so any number of threads gives the same bits.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, cosine: bool) -> None:
        self.shape, self.dtype, self.cosine = shape, dtype, cosine
        self.size = math.prod(shape)
        length, rows = shape[-1], math.prod(shape[:-1])
        strips = length // 2 // PAIRS + 1
        self.layout = (strips, rows, WIDTH)

        half = np.arange(strips * PAIRS)
        copies = np.where(2 * half > length, 0, np.where((half == 0) | (2 * half == length), 1, 2))
        phase = np.exp(-0.5j * np.pi * half / length) if cosine else np.ones(half.size, complex)
        twiddle = phase * np.sqrt(copies / self.size) / 2
        self._twiddles = twiddle.view(np.float64).reshape(strips, WIDTH).astype(dtype)
        #: The last axis's frequency in each lane, and the number of modes that the lane stands for.
        self.frequencies = np.stack([half, length - half if cosine else half], 1).reshape(strips, WIDTH)
        self.counts = np.repeat(copies / 2, 2).reshape(strips, WIDTH)
        if cosine:
            self.counts[0, :2] = 1, 0

        angles = [0.5 * np.pi * np.arange(n) / n for n in shape[:-1]] if cosine else []
        self._rotations = [(np.array([np.cos(a), np.sin(a)]) / np.sqrt(2)).astype(dtype) for a in angles]
        self._blank = np.zeros(length, dtype)
        self._blank.flags.writeable = False
        self._row_orders: dict[tuple[int, ...], np.ndarray] = {}

        wanted = min(max(self.size // _PIXELS_PER_PART, 1), _MOST_PARTS)
        #: The runs of strips that threads take one at a time.
        self.parts = split(slice(0, strips), 1 << (wanted.bit_length() - 1))
        self._most_workers = wanted
        most_strips = max(_BLOCK_BYTES // (rows * WIDTH * dtype.itemsize), 1)
        self._blocks = [split(part, -(-(part.stop - part.start) // most_strips)) for part in self.parts]
        pairs = (rows + 1) // 2
        blocks = -(-pairs // max(_BLOCK_BYTES // (2 * length * dtype.itemsize), 1))
        self._block_pairs = -(-pairs // (blocks + blocks % 2 if wanted > 1 else blocks))
        self.nbytes = 64 * (length + rows)

    def scratch(self) -> pool.Borrowed[np.ndarray]:
        """Borrow an array for coefficients."""
        return pool.scratch(self.layout, self.dtype)

    def forward(self, image: np.ndarray, modes: np.ndarray, workers: int, visit: Visit | None = None) -> None:
        """Write the coefficients of ``image`` to ``modes``. The FFT pads a smaller image with zeros."""
        self._rows_forward(image, modes, workers)
        self._columns(modes, workers, visit, forward=True, inverse=False)

    def inverse(self, modes: np.ndarray, out: np.ndarray, workers: int, visit: Visit | None = None) -> None:
        """Write the image to ``out``, which crops the FFT if it is smaller. ``modes`` is destroyed."""
        self._columns(modes, workers, visit, forward=False, inverse=True)
        self._rows_inverse(modes, out, workers)

    def filter(
        self, image: np.ndarray, change: Callable[[slice, np.ndarray], None], out: np.ndarray, workers: int
    ) -> None:
        """Transform, let ``change(strips, coefficients)`` alter each block, and transform back."""
        with self.scratch() as modes:
            self._rows_forward(image, modes, workers)
            self._columns(modes, workers, lambda _, strips: change(strips, modes[strips]), True, True)
            self._rows_inverse(modes, out, workers)

    def to_natural(self, modes: np.ndarray) -> np.ndarray:
        """Values for each mode, in the order of ``scipy.fft.dctn``, or as complex ones in that of ``rfftn``."""
        lanes = modes.transpose(1, 0, 2).reshape(*self.shape[:-1], -1)
        length = self.shape[-1]
        if self.cosine:
            frequency = np.arange(length)
            return lanes[..., np.where(2 * frequency <= length, 2 * frequency, 2 * (length - frequency) + 1)]
        return as_complex(np.ascontiguousarray(lanes))[..., : length // 2 + 1]

    def half_spectrum(self, image: np.ndarray, workers: int) -> np.ndarray:
        """``scipy.fft.rfftn(image, norm="ortho")``."""
        with self.scratch() as modes:
            self.forward(image, modes, workers)
            return self.to_natural(modes / self._doubling)

    def from_half_spectrum(self, half_spectrum: np.ndarray, workers: int) -> np.ndarray:
        """Undo ``half_spectrum``."""
        modes, out = self.from_natural(half_spectrum), np.empty(self.shape, self.dtype)
        modes *= self._doubling
        self.inverse(modes, out, workers)
        return out

    @property
    def _doubling(self) -> np.ndarray:
        return np.sqrt(np.maximum(2 * self.counts, 1)).astype(self.dtype)[:, None]

    def from_natural(self, half_spectrum: np.ndarray) -> np.ndarray:
        """Undo ``to_natural`` for the FFT."""
        strips, rows, _ = self.layout
        padded = np.zeros((rows, strips * WIDTH), self.dtype)
        as_complex(padded)[:, : half_spectrum.shape[-1]] = half_spectrum.reshape(rows, -1)
        modes = pool.aligned(self.layout, self.dtype)
        modes[...] = padded.reshape(rows, strips, WIDTH).transpose(1, 0, 2)
        return modes

    def mean(self, per_mode: np.ndarray) -> float:
        """The mean over the modes of a value that is given in every lane."""
        return float(np.sum(per_mode.sum(1) * self.counts)) / self.size

    def sum_of_squares(self, per_mode: np.ndarray) -> np.ndarray:
        """The diagonal of Cᵀ diag(per_mode) C: in each pixel, Σ per_mode · (the mode's value there)²."""
        if not self.cosine:
            return np.full(self.shape, self.mean(per_mode))
        values = self.to_natural(per_mode)
        for axis, length in enumerate(self.shape):  # 2 cos²θ = 1 + cos 2θ, and the sum over cos 2θ is an FFT
            lines = np.moveaxis(values, axis, -1)
            waves = scipy.fft.fft(lines * np.exp(-1j * np.pi * np.arange(length) / length)).real
            values = np.moveaxis((waves + lines[..., 1:].sum(-1, keepdims=True)) / length, -1, axis)
        return values

    def _row_order(self, leading: tuple[int, ...]) -> np.ndarray:
        """The image row behind each row of the coefficients, or -1, padded to an even count."""
        order = self._row_orders.get(leading)
        if order is None:
            grid = np.full(self.shape[:-1], -1)
            grid[tuple(map(slice, leading))] = np.arange(math.prod(leading)).reshape(leading)
            if self.cosine:
                grid = grid[np.ix_(*map(_makhoul_order, leading))]
            order = np.append(grid, np.full(grid.size % 2, -1))
            self._row_orders = {leading: order, **dict(list(self._row_orders.items())[:3])}
        return order

    def _rows(self, step: Callable[[LineFFT, int, int], None], inverse: bool, workers: int) -> None:
        rows, height = self.layout[1], 2 * self._block_pairs

        def work(blocks: Iterator[int]) -> None:
            with line_fft(self._block_pairs, self.shape[-1], self.dtype, inverse) as fft:
                for block in blocks:
                    step(fft, block * height, min((block + 1) * height, rows))

        threads.share(work, -(-rows // height), min(workers, self._most_workers))

    def _rows_forward(self, image: np.ndarray, modes: np.ndarray, workers: int) -> None:
        order, length = self._row_order(image.shape[:-1]), self.shape[-1]
        flat = np.ascontiguousarray(image, self.dtype).reshape(-1, image.shape[-1])
        flat.flags.writeable = False  # or Numba would compile again for read-only input

        def step(fft: LineFFT, start: int, stop: int) -> None:
            twiddles.pack_rows(
                flat, self._blank, order[start : stop + stop % 2], length, self.cosine, fft.source
            )
            fft.execute()
            twiddles.split_lines(fft.target, length, self._twiddles, start, stop, modes)

        self._rows(step, False, workers)

    def _rows_inverse(self, modes: np.ndarray, out: np.ndarray, workers: int) -> None:
        assert out.flags.c_contiguous and out.dtype == self.dtype
        order, length = self._row_order(out.shape[:-1]), self.shape[-1]
        flat, spare = out.reshape(-1, out.shape[-1]), np.empty(length, self.dtype)

        def step(fft: LineFFT, start: int, stop: int) -> None:
            twiddles.merge_lines(modes, start, stop, self._twiddles, length, fft.source)
            fft.execute()
            twiddles.unpack_rows(fft.target, order[start : stop + stop % 2], length, self.cosine, spare, flat)

        self._rows(step, True, workers)

    def _along_axis(self, axis: int, block: np.ndarray, inverse: bool) -> None:
        length, inner = self.shape[axis], math.prod(self.shape[axis + 1 : -1])
        if length == 1:
            return
        view = block.reshape(-1, length, inner * WIDTH)
        groups = len(view) * inner
        at_once = min(groups, max(_BLOCK_BYTES // (length * WIDTH * self.dtype.itemsize), 1))
        if self.cosine and inverse:
            twiddles.rotate_columns(view, self._rotations[axis], True)
        with line_fft(at_once * PAIRS, length, self.dtype, inverse) as fft:
            for first in range(0, groups, at_once):
                count = min(at_once, groups - first)
                exchange_columns(view, first, count, fft.source, True)
                fft.execute()
                exchange_columns(view, first, count, fft.target, False)
        if self.cosine and not inverse:
            twiddles.rotate_columns(view, self._rotations[axis], False)

    def _columns(
        self, modes: np.ndarray, workers: int, visit: Visit | None, forward: bool, inverse: bool
    ) -> None:
        axes = range(len(self.shape) - 1)

        def run(index: int) -> None:
            for strips in self._blocks[index]:
                for axis in axes if forward else ():
                    self._along_axis(axis, modes[strips], False)
                if visit is not None:
                    visit(index, strips)
                for axis in axes if inverse else ():
                    self._along_axis(axis, modes[strips], True)

        threads.for_each(run, len(self.parts), workers)


def planned(shape: tuple[int, ...], dtype: DTypeLike, cosine: bool) -> Transform:
    """The cached transform of this shape."""
    problem = (tuple(shape), np.dtype(dtype), cosine)
    return pool.shared((Transform, problem), lambda: Transform(*problem))
