"""The exact inverse of R on one band of the pad around a frame.

The band runs right round the periodic grid. Along it R is circulant, so an FFT leaves one small Toeplitz system
across it for each frequency.
"""

import functools

import numpy as np

from ..kernels import toeplitz
from ..kernels.lanes import PAIRS, WIDTH
from ..psf.invariant import PSF
from ..runtime import memory_cache
from ..transforms.fftw import fast_length
from ..transforms.fourier import planned
from ..transforms.line_fft import line_fft
from .diagonal import Diagonal

_DOUBLE = np.dtype(np.float64)  # the systems' condition numbers reach 1e12
_HIGHEST_ORDER = 1024  # Levinson's recursion is quadratic. Beyond this, the inverse is only nearly exact


class Band:
    """A band that is ``width`` pixels across ``axis`` of ``grid``. Its arrays have that axis first.

    R's kernel is sampled as if the grid were ``depth`` pixels along that axis, which is enough if it is short.
    """

    def __init__(self, psf: PSF, penalty: str, grid: tuple[int, ...], axis: int, width: int, depth: int) -> None:
        others = (*grid[:axis], *grid[axis + 1 :]) or (1,)
        center = (psf.center[axis], *psf.center[:axis], *psf.center[axis + 1 :], 0)[: 1 + len(others)]
        turned = np.moveaxis(psf.values, axis, 0)
        self.shape, self._length = (width, *others), fast_length(2 * width)
        self._deep, self._slices = (planned((n, *others), _DOUBLE, cosine=False) for n in (depth, width))
        self._diagonal = Diagonal.of(
            PSF(turned if turned.ndim > 1 else turned[:, None], center), penalty, self._deep, 1
        )
        turns = np.arange(-(-self._length // PAIRS) * PAIRS) * width % self._length / self._length
        self._shift = np.exp(-2j * np.pi * turns).view(np.float64)

    def factor(self, lam: float) -> tuple[np.ndarray, np.ndarray]:
        """What ``solve`` needs at this λ."""
        depth, column = self._deep.shape[0], np.empty((1, self._length, WIDTH))
        with self._deep.scratch() as lags, line_fft(PAIRS, self._length, _DOUBLE, False) as forward:
            lags.view(np.complex128).fill(1)
            self._diagonal.leave_residual(slice(None), lam, lags)
            self._deep.along_axes(lags, [0], inverse=True)
            lines, order = lags.size // depth // 2, min(self.shape[0], _HIGHEST_ORDER)
            factors = np.zeros((lines, self._shift.size)), np.empty(lines)
            toeplitz.factor_inverses(
                lags.reshape(len(lags), depth, -1), 1 / depth, order, column, forward.parts, *factors
            )
        return factors

    def _solve_across(self, factors: tuple[np.ndarray, np.ndarray], block: np.ndarray) -> None:
        scale, work = self.shape[0] / self._length**2, memory_cache.aligned((2, PAIRS, self._shift.size), _DOUBLE)
        with (
            line_fft(PAIRS, self._length, _DOUBLE, False) as forward,
            line_fft(PAIRS, self._length, _DOUBLE, True) as back,
        ):
            toeplitz.solve_lines(block, *factors, self._shift, scale, forward.parts, back.parts, work)

    def solve(self, factors: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> None:
        """Apply the inverse to a C-ordered array of the band's shape, in place."""
        self._slices.filter_slices(values, functools.partial(self._solve_across, factors), values)
