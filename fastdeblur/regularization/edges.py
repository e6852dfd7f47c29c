"""Does a boundary condition fit? If so, the residual on the image's faces is no larger than elsewhere."""

import math

import numpy as np

from ..kernels import per_mode
from ..kernels.lanes import WIDTH
from ..operators.diagonal import Diagonal
from ..runtime import threads
from ..transforms.fourier import Transform

#: Excesses, in standard deviations of the test, at which ``boundary="auto"`` leaves the mirror model, and at
#: which a boundary that the caller chose is reported as wrong.
NOTICEABLE, GROSS = 4.0, 40.0
_LARGEST_SLOPE_RATIO = 3.0
_SLOPE_RUN, _SLOPE_DEPTH, _LEAST_RUNS = 4, 6, 8


def _excess(energy: float, pixels: float, mean_square: float) -> float:
    """How far a face's mean square exceeds the image's, in standard deviations of a χ², or at least in 5%."""
    return (energy / (pixels * mean_square) - 1) / max(math.sqrt(2 / pixels), 0.05) if mean_square > 0 else 0.0


def excess_in_residual(residual: np.ndarray, valid: np.ndarray | None = None) -> float:
    """The largest excess of any face, from a residual that is zero where it is not ``valid``."""
    squares = np.square(residual, dtype=np.float64)
    counts = np.ones(residual.shape, bool) if valid is None else valid
    mean_square = squares.sum() / counts.sum()
    faces = [(end, axis) for axis, length in enumerate(residual.shape) if length > 1 for end in (0, -1)]
    totals = [(squares.take(*face).sum(), counts.take(*face).sum()) for face in faces]
    return max((_excess(energy, pixels, mean_square) for energy, pixels in totals if pixels), default=0.0)


def _first_samples(frequencies: np.ndarray, length: int) -> np.ndarray:
    """The orthonormal DCT's basis functions at pixel 0."""
    return np.cos(np.pi * frequencies / (2 * length)) * np.sqrt(np.where(frequencies == 0, 1, 2) / length)


def excess_in_dct(
    transform: Transform, diagonal: Diagonal, data: np.ndarray, lam: float, mean_square: float, workers: int
) -> float:
    """The same from the DCT coefficients ``data``, in one pass and with no inverse transform."""
    shape, parts, dtype = transform.shape, transform.parts, transform.dtype
    lengths = shape[:-1] or (1,)
    signs = np.tile([1, -1], WIDTH // 2)  # the lanes of frequency n - k hold minus the coefficient
    column_basis = (_first_samples(transform.frequencies, shape[-1]) * np.sqrt(transform.counts) * signs).astype(dtype)

    def project(axis: int) -> tuple[np.ndarray, np.ndarray]:
        row_basis = _first_samples(np.arange(lengths[axis]), lengths[axis]).astype(dtype)
        leading = np.zeros((len(data), math.prod(lengths[:axis]), 2, math.prod(lengths[axis + 1 :]), WIDTH), dtype)
        trailing = np.zeros((len(parts), data.shape[1], WIDTH), dtype)

        def add(index: int) -> None:
            part = parts[index]
            problem = diagonal.blur[part], diagonal.by_row, diagonal.by_column[part], lam, data[part]
            per_mode.edge_residuals(*problem, row_basis, column_basis[part], leading[part], trailing[index])

        threads.for_each(add, len(parts), workers)
        return leading, trailing

    halves = []
    for axis, length in enumerate(lengths):
        leading, trailing = project(axis)
        halves.append((length, leading[:, :, 0], leading[:, :, 1]))
    by_parity = np.einsum("prl,kl->kr", trailing, (transform.frequencies[0] % 2 == [[0], [1]]).astype(dtype))
    halves.append((shape[-1], by_parity[0], by_parity[1]))
    faces = [(length, face) for length, even, odd in halves if length > 1 for face in (even + odd, even - odd)]
    energies = [(float(np.square(face, dtype=np.float64).sum()), transform.size / length) for length, face in faces]
    return max((_excess(energy, pixels, mean_square) for energy, pixels in energies), default=0.0)


def slopes_cross_edges(image: np.ndarray, sigma: float) -> bool:
    """Whether the image runs into its edges at a slope, which a blurred mirror image cannot do.

    At a small λ the fit absorbs such a kink, so the residual hides it while the result rings. At a mirror, the
    first difference across the edge is really a second difference, and so is at most about twice as large, in
    the mean square, as those just inside.
    """
    for axis, length in enumerate(image.shape):
        runs, depth = image.size // length // _SLOPE_RUN, min(length, _SLOPE_DEPTH)
        if length < 3 or runs < _LEAST_RUNS:
            continue
        inwards = [end for step in range(depth) for end in (step, -1 - step)]
        lines = image.take(inwards, axis).swapaxes(0, axis).reshape(depth, 2, -1)[..., : runs * _SLOPE_RUN]
        lines = lines.reshape(depth, -1, _SLOPE_RUN).sum(2, np.float64) / math.sqrt(_SLOPE_RUN)  # which keeps σ
        slope, bend = np.mean((lines[1] - lines[0]) ** 2), np.mean(np.diff(lines, 2, axis=0) ** 2)
        # Noise adds 2σ² and 6σ². The rest of each allowance keeps a quiet edge from deciding by chance.
        if slope - 2 * sigma**2 > _LARGEST_SLOPE_RATIO * max(bend - 5.5 * sigma**2, sigma**2):
            return True
    return False
