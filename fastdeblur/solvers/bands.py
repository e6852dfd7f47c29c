"""A preconditioner for the unobserved pad around the frame.

The pad is one band across each axis of a periodic grid. Within a band the residual operator is circulant along
the other axes, and for each of their frequencies a small Toeplitz matrix across it. So each band can be solved
exactly, and the sum of those solves (additive Schwarz) leaves conjugate gradients little but the corners.
"""

import numpy as np
import scipy.fft

from ..kernels.toeplitz import first_columns_of_inverses

_RIDGE = 1e-12  # relative to the operator's norm of 1; keeps the recursion clear of rounding


class Band:
    """The inverse of a circulant operator restricted to ``grid[start:]`` along one axis.

    ``factors`` are the operator's eigenvalues, in the order of ``rfftn``.
    """

    def __init__(self, factors: np.ndarray, grid: tuple[int, ...], axis: int, start: int) -> None:
        self.region = (*(slice(None),) * axis, slice(start, None))
        self._axis, self._width = axis, grid[axis] - start
        self._others = [length for other, length in enumerate(grid) if other != axis]
        if axis == len(grid) - 1:  # the half spectrum must move to another axis, by way of the kernel
            lags = scipy.fft.irfftn(factors, grid)[..., : self._width]
            columns = self._along(lags)
        else:
            columns = np.moveaxis(scipy.fft.ifft(factors, axis=axis), axis, -1)[..., : self._width]
        columns = np.ascontiguousarray(columns, complex)
        columns[..., 0] += _RIDGE
        first = np.empty_like(columns)
        first_columns_of_inverses(columns.reshape(-1, self._width), first.reshape(-1, self._width))
        first /= np.sqrt(first[..., :1].real)
        shifted = np.zeros_like(first)
        shifted[..., 1:] = first[..., :0:-1].conj()
        self._length = scipy.fft.next_fast_len(2 * self._width - 1)
        self._generators = scipy.fft.fft(np.stack([first, shifted]), self._length)

    def _along(self, band: np.ndarray) -> np.ndarray:
        return scipy.fft.rfftn(band, axes=range(band.ndim - 1)) if self._others else band

    def solve(self, band: np.ndarray) -> np.ndarray:
        """Apply the inverse by the Gohberg-Semencul formula, A Aᴴ - B Bᴴ with A and B triangular Toeplitz."""
        waves = scipy.fft.fft(self._along(np.moveaxis(band, self._axis, -1)), self._length)
        halves = scipy.fft.ifft(self._generators.conj() * waves, overwrite_x=True)
        halves[..., self._width :] = 0
        halves = scipy.fft.fft(halves, overwrite_x=True)
        halves *= self._generators
        solved = scipy.fft.ifft(halves[0] - halves[1], overwrite_x=True)[..., : self._width]
        real = scipy.fft.irfftn(solved, self._others, range(band.ndim - 1)) if self._others else solved.real
        return np.moveaxis(real, -1, self._axis)
