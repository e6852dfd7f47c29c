"""The size of a residual on each face of an image: its first and last pixels along each axis."""

import math

import numpy as np

from ..kernels import per_mode
from ..kernels.lanes import WIDTH
from ..runtime import threads
from ..transforms.fourier import Transform
from .diagonal import Diagonal


def face_misfits(residual: np.ndarray, valid: np.ndarray | None = None) -> np.ndarray:
    """A row (sum of squares, pixels) for each face, from a residual that is zero where it is not ``valid``."""
    rows = []
    for axis, length in enumerate(residual.shape):
        for end in (0, -1) if length > 1 else ():
            face = residual.take(end, axis)
            pixels = face.size if valid is None else np.count_nonzero(valid.take(end, axis))
            rows.append((np.square(face, dtype=np.float64).sum(), pixels))
    return np.reshape(rows, (-1, 2))


def _first_samples(frequencies: np.ndarray, length: int) -> np.ndarray:
    """The orthonormal DCT's basis functions at pixel 0."""
    return np.cos(np.pi * frequencies / (2 * length)) * np.sqrt(np.where(frequencies == 0, 1, 2) / length)


def face_misfits_from_dct(
    transform: Transform, diagonal: Diagonal, data: np.ndarray, lam: float, workers: int
) -> np.ndarray:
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
    rows = [(np.square(face, dtype=np.float64).sum(), transform.size / length) for length, face in faces]
    return np.reshape(rows, (-1, 2))
