"""The exact inverse of R on one band of the pad around a frame.

The band runs right round the periodic grid. Along it R is circulant, so an FFT leaves one small Toeplitz system
across it for each frequency.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels import toeplitz
from ...kernels.lanes import WIDTH
from ...operators.spectral.diagonal import Diagonal
from ...psf.kernel import PSF
from ...runtime import memory_cache
from ...transforms.fftw import fast_length
from ...transforms.fourier import planned
from ...transforms.lane_plan import lane_fft_for
from .misfit import Misfit

_DOUBLE = np.dtype(np.float64)  # the systems' condition numbers reach 1e12
_MAX_KERNEL_REACH = 1024  # of R, across a band that only preconditions; at low noise R reaches further
_CHUNK_BYTES = 512 << 10  # stays in a core's cache
_MAX_SINGLE_FACTOR = 100  # its square is about the condition number, so float32 leaves an error under 1e-3
_NEGLIGIBLE_BLUR = 1e-3  # of λδ; a blur that passes less leaves R within 2e-6 of 1
MAX_ORDER = 1024  # Levinson's recursion is quadratic. Beyond this, the inverse is only nearly exact


def _peaks(values: np.ndarray) -> np.ndarray:
    """The largest magnitude in each strip."""
    flat = values.reshape(len(values), -1)
    return np.maximum(flat.max(1), -flat.min(1))


def _strips_up_to_last(marked: np.ndarray) -> int:
    return int(np.flatnonzero(marked).max(initial=-1)) + 1


class Factors(NamedTuple):
    """The inverses of the systems in a run of strips that starts at ``start``."""

    start: int
    spectra: np.ndarray
    firsts: np.ndarray

    def groups(self, strips: slice) -> tuple[np.ndarray, np.ndarray]:
        """Those of some strips, as the kernels take them."""
        own = slice(strips.start - self.start, strips.stop - self.start)
        return self.spectra[own].reshape(-1, *self.spectra.shape[2:]), self.firsts[own].reshape(-1, WIDTH)

    def part(self, strips: slice, dtype: np.dtype) -> "Factors":
        """A copy of those of some strips, in this type."""
        spectra = memory_cache.aligned(self.spectra[strips].shape, dtype)
        spectra[...] = self.spectra[strips]
        return Factors(self.start + strips.start, spectra, self.firsts[strips].astype(dtype))


class Band:
    """A band that is ``width`` pixels across ``axis`` of ``grid``. Its arrays have that axis first.

    One that is solved ``in_turn`` after the others must be exact, or conjugate gradients stall.
    """

    def __init__(self, misfit: Misfit, axis: int, width: int, in_turn: bool) -> None:
        psf, grid = misfit.psf, misfit.grid
        depth = grid[axis] if in_turn else min(grid[axis], fast_length(width + _MAX_KERNEL_REACH))
        others = (*grid[:axis], *grid[axis + 1 :]) or (1,)
        center = (psf.center[axis], *psf.center[:axis], *psf.center[axis + 1 :], 0)[: 1 + len(others)]
        turned = np.moveaxis(psf.values, axis, 0)
        self.shape, self._length = (width, *others), fast_length(2 * width)
        self._deep = planned((depth, *others), _DOUBLE, cosine=False)
        self._misfit, self._psf = misfit, PSF(turned if turned.ndim > 1 else turned[:, None], center)
        self._is_whole = axis == 0 and self._deep.shape == grid
        turns = np.arange(self._length) * width % self._length / self._length
        self._shifts = np.exp(-2j * np.pi * turns).view(np.float64).reshape(-1, 2)

    def _diagonal(self) -> Diagonal:
        if self._is_whole:
            return self._misfit.diagonal(np.float32)
        return Diagonal.of(self._psf, self._misfit.penalty, planned(self._deep.shape, np.float32, False), 1)

    def factor(self, lam: float, dtype: np.dtype) -> list[Factors]:
        """What ``solve`` needs at this λ, for values of this type. The lowest frequencies always need float64."""
        depth, order = self._deep.shape[0], min(self.shape[0], MAX_ORDER)
        (strips, rows, _), diagonal = self._deep.layout, self._diagonal()
        spectra = memory_cache.aligned((strips, rows // depth, self._length, WIDTH), _DOUBLE)
        factors = Factors(0, spectra, np.zeros((strips, rows // depth, WIDTH)))
        least_penalty = lam * (diagonal.by_row.min() + diagonal.by_column.min(1).astype(float))
        passed = _strips_up_to_last(
            _peaks(diagonal.blur) > _NEGLIGIBLE_BLUR * least_penalty
        )  # beyond these, R is the identity
        step = max(_CHUNK_BYTES // (8 * WIDTH * rows), 1)
        with (
            memory_cache.scratch((step, rows, WIDTH), _DOUBLE) as chunk,
            lane_fft_for(self._length, _DOUBLE, False) as forward,
        ):
            for start in range(0, passed, step):
                some, lags = slice(start, min(start + step, passed)), chunk[: passed - start]
                lags.view(np.complex128).fill(1)
                diagonal.leave_residual(some, lam, lags)
                self._deep.along_axes(lags, [0], inverse=True)
                found = factors.groups(some)
                toeplitz.factor_inverses(lags.reshape(len(lags), depth, -1), 1 / depth, order, forward.plan, *found)
        if dtype == _DOUBLE:
            return [factors]
        spectra[factors.firsts[..., 0] == 0] = 0  # those of identities were not written
        split = _strips_up_to_last(_peaks(spectra) > _MAX_SINGLE_FACTOR)
        return [factors.part(slice(0, split), _DOUBLE), factors.part(slice(split, strips), dtype)]

    def _solve_across(self, factors: list[Factors], strips: slice, block: np.ndarray) -> None:
        for each in factors:
            start, stop = max(strips.start, each.start), min(strips.stop, each.start + len(each.spectra))
            if start >= stop:
                continue
            own, dtype = block[start - strips.start : stop - strips.start], each.spectra.dtype
            values, work = own.astype(dtype, copy=False), memory_cache.aligned((2, self._length, WIDTH), dtype)
            given = *each.groups(slice(start, stop)), self._shifts, float(self.shape[0])
            with lane_fft_for(self._length, dtype, False) as forward, lane_fft_for(self._length, dtype, True) as back:
                toeplitz.solve_lanes(values, *given, forward.plan, back.plan, work)
            if values is not own:
                own[...] = values

    def solve(self, factors: list[Factors], values: np.ndarray, workers: int) -> None:
        """Apply the inverse to a C-ordered array of the band's shape, in place."""
        transform = planned(self.shape, values.dtype, cosine=False)
        transform.filter_slices(values, functools.partial(self._solve_across, factors), values, workers)

    def solve_while_applying(
        self, factors: list[Factors], lam: float, values: np.ndarray, field: np.ndarray, workers: int
    ) -> None:
        """For the band at the end of the first axis: find the u in it for which R (field + u) equals ``values`` there.

        u replaces ``values``, and R (field + u) replaces ``field``. The band's systems are those of single frequencies
        of the other axes, so only the first axis is transformed twice.
        """
        transform, leave = self._misfit.transform(field.dtype), self._misfit.diagonal(field.dtype).leave_residual
        depth, width = len(field), len(values)
        scale = 1 / math.sqrt(depth * width)  # between the two transforms, in either direction

        def change(wanted: np.ndarray, strips: slice, modes: np.ndarray) -> None:
            with memory_cache.scratch(modes.shape, modes.dtype) as work:
                slices, own = work.reshape(len(work), depth, -1), wanted[strips]
                work[...] = modes
                leave(strips, lam, work)
                transform.along_axes(work, [0], inverse=True)
                own -= scale * slices[:, -width:]
                self._solve_across(factors, strips, own)
                slices[:, :-width] = 0
                np.multiply(own, scale, out=slices[:, -width:])
                transform.along_axes(work, [0], inverse=False)
                modes += work
            leave(strips, lam, modes)

        def apply(_: slice, wanted: np.ndarray) -> None:
            transform.filter(field, functools.partial(change, wanted), field, workers)

        # With one worker, ``apply`` gets all the strips at once.
        planned(self.shape, values.dtype, cosine=False).filter_slices(values, apply, values, 1)
