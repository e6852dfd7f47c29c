"""Unknown boundaries, masks and weights for a blur that a transform diagonalises: solve for the data that are missing.

With complete data y of equal weight, the minimum of eq. 12 is yᵀRy (see ``misfit``). A pixel of weight w
is one of weight 1 whose value may move by u at the cost u² w / (1 - w), which for a missing pixel is no cost. A
Krylov method finds u at one pair of transforms a step, and a direct solve of the completed data is the exact answer.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels import vectors
from ...operators.krylov import ConjugateGradients, MinimumResidual
from ...operators.smoothing import ModeSmoothing, SceneSmoothing
from ...operators.torus import torus_shape
from ...regularization.rules import trace
from ...regularization.rules.quadrature import unwhitened
from ...runtime.forking import cached_property
from ..precision import DOUBLE, step_dtype
from ..protocol import Problem
from ..stopping import Monitor, Tolerance
from .beam_step import BeamStep
from .free_pixels import FreePixels, HoleInverse
from .iteration import IterativeSolution, cautious_reduction, iterate
from .misfit import Misfit
from .pad import Pad, PadInverse

#: With no weight under this, and no hole, the diagonal preconditioner is good: the error is then at most a hundred
#: times the preconditioned residual.
_MIN_EVEN_WEIGHT = 0.05
#: The frame sees all of a shared pad through a hazy PSF's cones, so the pad acts as a gap that is this many times
#: narrower. At that limit, rounding changed widefield stacks by under 0.1% of the restored noise.
_HAZY_GAP_DIVISOR = 16


class Completion:
    """The plan: the diagonal problem on the frame, or for an unknown boundary on a padded periodic grid."""

    def __init__(self, problem: Problem) -> None:
        psf, self.dtype = problem.psf, problem.dtype
        grid = torus_shape(problem.shape, psf) if problem.boundary == "unknown" else problem.shape
        self.misfit = Misfit(psf, problem.penalty, grid, problem.boundary == "reflexive", self.dtype, problem.workers)
        self.pad = Pad(problem.shape, self.misfit)
        self._free, self._problem = FreePixels(None, problem.shape, grid), problem
        self._beams: dict[np.dtype, tuple[ModeSmoothing | None, SceneSmoothing]] = {}

    def beam(self, dtype: np.dtype) -> tuple[ModeSmoothing | None, SceneSmoothing]:
        """Smoothing to the target, mode by mode or by a convolution afterwards. At most one of the two is active."""
        if dtype not in self._beams:
            problem = self._problem
            modes = ModeSmoothing.of(problem.target, self.misfit.transform(dtype), problem.workers)
            rest = SceneSmoothing(None if modes else problem.target, problem.shape, problem.boundary, problem.workers)
            self._beams[dtype] = modes, rest
        return self._beams[dtype]

    def system(
        self, weights: np.ndarray | None, lam: float, workers: int, step: BeamStep | None = None
    ) -> "CompletionSystem":
        """Prepare for solves at one λ. What depends on the weights alone is kept while they stay the same."""
        if (free := self._free).weights is not weights:
            free = self._free = FreePixels(weights, self.pad.shape, self.misfit.grid)
        return CompletionSystem(self, free, lam, workers, step)


class _Factors(NamedTuple):
    """The parts of the system and its preconditioner that depend on the vectors' type."""

    pad_inverse: PadInverse
    cost: np.ndarray  #: of moving each free pixel
    scaling: np.ndarray  #: the inverse of each free pixel's diagonal entry


class CompletionSystem:
    """A ``System`` whose unknowns are the values in the pad, and then the changes u to the free pixels."""

    def __init__(self, plan: Completion, free: FreePixels, lam: float, workers: int, step: BeamStep | None) -> None:
        self._step = step
        self._misfit, self._pad, self._dtype = misfit, pad, _ = plan.misfit, plan.pad, plan.dtype
        self._free = free
        self.lam = lam
        self._workers = workers
        self._frame = tuple(map(slice, pad.shape))
        self._beam = plan.beam
        # Solving the first band after the others (Gauss-Seidel) saves more steps than it costs. That preconditioner is
        # symmetric only while the band's residual stays 0, which conjugate gradients preserve and MINRES does not.
        self._in_turn = pad.has_turns and free.heaviest <= 1 and not free.wide
        self._counts = misfit.counts(lam)
        self._mean_factor = trace.mean_left_over(self._counts, lam)
        self._by_type: dict[np.dtype, _Factors] = {}
        self._holes = HoleInverse(misfit, pad, free, lam, max(self._mean_factor, 1e-12)) if free.wide else None

    def _factors(self, dtype: np.dtype) -> _Factors:
        if dtype not in self._by_type:
            cost = self._free.cost.astype(dtype, copy=False)
            scaling = cost + self._mean_factor
            np.reciprocal(np.maximum(np.abs(scaling, out=scaling), 1e-12, out=scaling), out=scaling)
            self._by_type[dtype] = _Factors(PadInverse(self._pad, self.lam, dtype, self._workers), cost, scaling)
        return self._by_type[dtype]

    def _completed(self, data: np.ndarray, unknowns: np.ndarray, field: np.ndarray) -> np.ndarray:
        field[self._frame] = data
        self._pad.scatter(unknowns, field)
        vectors.scatter_add(unknowns[self._pad.size :], self._free.places, field.ravel())
        return field

    def _gradient(self, data: np.ndarray, unknowns: np.ndarray, field: np.ndarray, in_band: Any = None) -> np.ndarray:
        """Half the gradient of the cost. ``field`` is scratch.

        The first band of ``unknowns`` is first changed so that the gradient there is ``in_band``, if that is given.
        """
        pad, free, field = self._pad, self._free, self._completed(data, unknowns, field)
        pad_inverse, cost, _ = self._factors(unknowns.dtype)
        if in_band is None:
            self._misfit.apply(field, self.lam, field, self._workers)
        else:
            pad_inverse.solve_first_band(in_band, unknowns, field, self._workers)
        gradient = pad.gather(field, np.empty_like(unknowns))
        vectors.gather_plus(field.ravel(), free.places, cost, unknowns[pad.size :], gradient[pad.size :])
        return gradient

    def _multiply(self, field: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        return self._gradient(np.zeros((), field.dtype), unknowns, field)

    def _precondition(self, field: np.ndarray, with_bands: bool, residual: np.ndarray) -> np.ndarray:
        pad, out = self._pad, np.empty_like(residual)
        pad_inverse, _, scaling = self._factors(residual.dtype)
        out[: pad.size] = 0 if with_bands else residual[: pad.size]
        np.multiply(residual[pad.size :], scaling, out=out[pad.size :])
        if with_bands:
            pad_inverse.add(residual, out, range(self._in_turn, len(pad.axes)))
        if self._holes is not None:
            self._holes.add(residual, out, field, self._workers)
        return out

    def _finish_direction(self, field: np.ndarray, residual: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self._gradient(np.zeros((), field.dtype), direction, field, self._pad.slabs(residual)[0])

    def _image(self, data: np.ndarray, dtype: np.dtype, unknowns: np.ndarray) -> np.ndarray:
        lam = self._step.filter_lam if self._step else self.lam
        if self._step:  # each free pixel has moved by 1 - w of its residual, and is to move by 1 - trust
            shares = self._free.shares
            unknowns = unknowns * np.append(np.ones(self._pad.size), (1 - self._step.trust(shares)) / (1 - shares))
        memory = np.empty(math.prod(self._misfit.grid), dtype)  # the result takes the place of the completed data
        field = self._completed(data, unknowns, memory.reshape(self._misfit.grid))
        modes, rest = self._beam(dtype)
        self._misfit.restore(field, lam, memory[: data.size].reshape(data.shape), self._workers, modes)
        del field
        memory.resize(data.shape, refcheck=False)
        return self._widened(rest(memory, self._workers))

    def _scene(self, data: np.ndarray, dtype: np.dtype, unknowns: np.ndarray) -> np.ndarray:
        field = self._completed(data, unknowns, np.empty(self._misfit.grid, dtype))
        self._misfit.restore(field, self.lam, field, self._workers)
        return self._widened(field)

    def _widened(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.promote_types(values.dtype, self._dtype), copy=False)

    def _residual(self, data: np.ndarray, dtype: np.dtype, unknowns: np.ndarray) -> np.ndarray:
        field = self._completed(data, unknowns, np.empty(self._misfit.grid, dtype))
        weighted = self._misfit.apply(field, self.lam, np.empty(data.shape, dtype), self._workers)
        return unwhitened(weighted.astype(np.float64, copy=False), self._free.weights)

    def _step_dtype(self, tolerance: Tolerance) -> np.dtype:
        """The type of the transforms."""
        grid = self._misfit.grid
        gap = max(*np.subtract(grid, self._pad.shape), max(grid) / 8 if self._free.wide else 1)
        if self._misfit.psf.padded and self._misfit.psf.is_hazy and tolerance.excess and not self._free.wide:
            gap /= _HAZY_GAP_DIVISOR
        lam = self.lam / np.abs(self._misfit.psf.values).sum()
        return step_dtype(self._dtype, tolerance, lam, gap, self._is_even)

    @property
    def _is_even(self) -> bool:
        return not self._free.deep and self._free.lightest >= _MIN_EVEN_WEIGHT and self._free.heaviest <= 1

    def fit(self, data: np.ndarray, monitor: Monitor, is_probe: bool = False) -> IterativeSolution:
        pad, free, relative = self._pad, self._free, monitor.tolerance.relative
        dtype = self._step_dtype(monitor.tolerance)
        # An exact solve follows its residual further down than float32 vectors could.
        guess = np.empty(pad.size + free.places.size, dtype if monitor.tolerance.excess else DOUBLE)
        guess[pad.size :] = free.guess(data)
        self._factors(guess.dtype)  # before the field takes its memory
        field = np.empty(self._misfit.grid, dtype)
        field[self._frame] = data
        vectors.scatter_add(guess[pad.size :], free.places, field.ravel())
        pad.blend(field)
        pad.gather(field, guess)
        residual = self._gradient(data, guess, field, 0.0 if self._in_turn else None)
        residual *= -1

        # A pad that the data hardly touch is part of the hole. Its bands then save no steps at an automatic tolerance.
        precondition = functools.partial(self._precondition, field, not (free.surrounds and monitor.tolerance.excess))
        system = functools.partial(self._multiply, field), precondition, residual
        finish = functools.partial(self._finish_direction, field) if self._in_turn else None
        method = MinimumResidual(*system) if free.heaviest > 1 else ConjugateGradients(*system, finish)
        if free.weights is None:  # the bands are nearly exact, so the preconditioned residual is nearly the error
            reduction = relative / 10
        else:
            reduction = max(cautious_reduction(relative), relative / 100 if self._is_even else 0)
        # A target's filter amplifies rounding more than the solve that the tolerance was set for.
        final = data, dtype if self._step is None else np.promote_types(dtype, self._dtype)
        views = functools.partial(self._image, *final), functools.partial(self._residual, *final)
        method.solution = guess  # the steps add to it in place
        iterate(method, monitor, *views, free.weights, free.deep, reduction**2 * method.size)
        return IterativeSolution(
            *(functools.partial(view, *final, guess) for view in (self._image, self._residual, self._scene))
        )

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        return self._misfit.apply(data, self.lam, np.empty(data.shape), self._workers), self._mean_factor

    @cached_property
    def _free_dimensions(self) -> tuple[float, bool]:
        shape, weights = self._pad.shape, self._free.weights
        within = trace.free_dimensions(self._counts, self.lam, weights, shape)
        solved = self._factors(next(iter(self._by_type), DOUBLE))  # those of the first solve, if there was one
        share = solved.pad_inverse.kept_share(self._mean_factor) if self._pad.size else 1.0
        return within * share, trace.is_close(within * share, self._mean_factor, weights, shape) and not self._free.wide

    def free_dimensions(self, roughly: bool) -> float | None:
        estimate, is_close = self._free_dimensions
        return estimate if roughly or is_close else None
