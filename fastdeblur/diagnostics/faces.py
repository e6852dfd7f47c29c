"""The size of a residual on each face of an image: its first and last pixels along each axis."""

import math

import numpy as np

from ..kernels import per_mode
from ..kernels.lanes import WIDTH
from ..operators.spectral.diagonal import Diagonal
from ..runtime import threads
from ..transforms.fourier import Transform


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


class FacesFromDCT:
    """``face_misfits`` from DCT coefficients, in one pass and with no inverse transform."""

    def __init__(self, transform: Transform, diagonal: Diagonal) -> None:
        self._transform, self._diagonal, dtype = transform, diagonal, transform.dtype
        self._lengths = transform.shape[:-1] or (1,)
        signs = np.tile([1, -1], WIDTH // 2)  # the lanes of frequency n - k hold minus the coefficient
        first = _first_samples(transform.frequencies, transform.shape[-1])
        self._column_basis = (first * np.sqrt(transform.counts) * signs).astype(dtype)
        self._row_bases = [_first_samples(np.arange(n), n).astype(dtype) for n in self._lengths]
        self._signs_at_ends = np.array([np.ones(WIDTH), 1 - 2 * (transform.frequencies[0] % 2)], dtype)

    def _project(self, data: np.ndarray, lams: np.ndarray, axis: int, workers: int) -> tuple[np.ndarray, np.ndarray]:
        count, strips, rows, _ = data.shape
        lengths, diagonal, parts = self._lengths, self._diagonal, self._transform.parts
        before, after = math.prod(lengths[:axis]), math.prod(lengths[axis + 1 :])
        leading = np.zeros((count, strips, before, 2, after, WIDTH), data.dtype)
        trailing = np.zeros((len(parts), count, rows, WIDTH), data.dtype)
        bases = self._row_bases[axis], self._column_basis
        problem = diagonal.blur, diagonal.by_row, diagonal.by_column, lams, data, *bases
        threads.for_each(
            lambda i: per_mode.edge_residuals(*problem, parts[i].start, parts[i].stop, leading, trailing[i]),
            len(parts),
            workers,
        )
        return leading, trailing

    def __call__(self, data: np.ndarray, lams: np.ndarray, workers: int) -> np.ndarray:
        """``face_misfits`` for each frame of ``data`` (frames, strips, rows, WIDTH), at its own λ."""
        count, faces = len(data), []
        for axis, length in enumerate(self._lengths):
            leading, trailing = self._project(data, lams, axis, workers)
            even, odd = leading[:, :, :, 0], leading[:, :, :, 1]
            faces += [(length, even + odd), (length, even - odd)]
        faces += [(self._transform.shape[-1], end) for end in np.einsum("pfrl,el->efr", trailing, self._signs_at_ends)]
        faces = [(length, face.reshape(count, -1)) for length, face in faces if length > 1]
        found = np.empty((count, len(faces), 2))
        for index, (length, face) in enumerate(faces):
            found[:, index, 0] = np.einsum("fi,fi->f", face, face, dtype=float)
            found[:, index, 1] = self._transform.size / length
        return found
