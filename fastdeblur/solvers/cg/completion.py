"""Unknown boundaries, masks and weights for a blur that a transform diagonalises: solve for the data that are missing.

With complete data y of equal weight, the minimum of eq. 12 is yᵀRy (see ``operators.misfit``). A pixel of weight w
is one of weight 1 whose value may move by u at the cost u² w / (1 - w), which for a missing pixel is no cost. A
Krylov method finds u at one pair of transforms a step, and a direct solve of the completed data is the exact answer.
"""

import functools
import math
from typing import Any

import numpy as np

from ...kernels import vectors
from ...operators.krylov import ConjugateGradients, MinimumResidual
from ...operators.smoothing import ModeSmoothing, SceneSmoothing
from ...operators.torus import torus_shape
from ...regularization.rules import trace
from ...regularization.rules.quadrature import unwhitened
from ...runtime.forking import cached_property
from ..protocol import Problem
from .beam_step import BeamStep
from .free_pixels import FreePixels, HoleInverse
from .iteration import Control, Fit, iterate
from .misfit import Misfit
from .pad import Pad, PadInverse

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_LEAST_SINGLE_LAM = 3e-3  # for a blur of gain 1; above it, float32's rounding stays below 1e-4 of the result
_DRIFT = 1e-8  # measured; a fraction of float32's precision
_EVEN_WEIGHTS, _EVEN_REDUCTION = 0.05, 1e-2  # with no weight lower, nor a wide hole, the preconditioner is good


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
        """The two ways to the target, for fields of this type. One of them at most does anything."""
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


class CompletionSystem:
    """A ``System`` whose unknowns are the values in the pad, and then the changes u to the free pixels."""

    def __init__(self, plan: Completion, free: FreePixels, lam: float, workers: int, step: BeamStep | None) -> None:
        self._step = step
        self._misfit, self._pad, self._dtype = misfit, pad, _ = plan.misfit, plan.pad, plan.dtype
        self._free = free
        self._lam = lam
        self._workers = workers
        self._frame = tuple(map(slice, pad.shape))
        self._pad_inverse, self._beam = PadInverse(pad, lam, workers), plan.beam
        # Settling the first band after the others, in every step, costs less than it saves. It keeps that band's
        # residual at 0, and only so is the preconditioner symmetric, which would not satisfy MINRES.
        self._in_turn = len(pad.axes) > 1 and pad.axes[0] == 0 and free.heaviest <= 1 and not free.wide
        self._counts = misfit.counts
        self._mean_factor = trace.mean_left_over(self._counts, lam)
        self._scaling = 1 / np.maximum(np.abs(self._mean_factor + free.cost), 1e-12)
        self._holes = HoleInverse(misfit, pad, free, lam, max(self._mean_factor, 1e-12)) if free.wide else None

    def _completed(self, data: np.ndarray, unknowns: np.ndarray, field: np.ndarray) -> np.ndarray:
        field[self._frame] = data
        self._pad.scatter(unknowns, field)
        vectors.scatter_add(unknowns[self._pad.size :], self._free.places, field.ravel())
        return field

    def _gradient(self, field: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """Half the gradient of the cost, at the completed data ``field``, which is overwritten."""
        pad, free = self._pad, self._free
        gradient = pad.gather(self._misfit.apply(field, self._lam, field, self._workers), np.empty_like(unknowns))
        vectors.gather_plus(field.ravel(), free.places, free.cost, unknowns[pad.size :], gradient[pad.size :])
        return gradient

    def _multiply(self, field: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        return self._gradient(self._completed(np.zeros((), field.dtype), unknowns, field), unknowns)

    def _settle_first_band(self, data: np.ndarray, unknowns: np.ndarray, field: np.ndarray, residual: Any) -> None:
        """Change the first band of the pad so that it has no residual, given ``residual`` before any change."""
        pad = self._pad
        self._misfit.apply(self._completed(data, unknowns, field), self._lam, field, self._workers, pad.shape[0])
        left = np.empty(pad.size)
        np.subtract(residual, field[pad.shape[0] :], out=pad.slabs(left)[0])
        self._pad_inverse.add(left, unknowns, range(1))

    def _precondition(self, field: np.ndarray, residual: np.ndarray) -> np.ndarray:
        pad, out = self._pad, np.empty_like(residual)
        out[: pad.size] = 0
        np.multiply(residual[pad.size :], self._scaling, out=out[pad.size :])
        self._pad_inverse.add(residual, out, range(self._in_turn, len(pad.axes)))
        if self._holes is not None:
            self._holes.add(residual, out, field, self._workers)
        return out

    def _finish_direction(self, field: np.ndarray, residual: np.ndarray, direction: np.ndarray) -> None:
        self._settle_first_band(np.zeros((), field.dtype), direction, field, self._pad.slabs(residual)[0])

    def _image(self, data: np.ndarray, dtype: np.dtype, unknowns: np.ndarray) -> np.ndarray:
        lam = self._step.filter_lam if self._step else self._lam
        if self._step:  # each free pixel has moved by 1 - w of its residual, and is to move by 1 - trust
            shares = self._free.shares
            unknowns = unknowns * np.append(np.ones(self._pad.size), (1 - self._step.trust(shares)) / (1 - shares))
        memory = np.empty(math.prod(self._misfit.grid), dtype)  # the result takes the place of the completed data
        field = self._completed(data, unknowns, memory.reshape(self._misfit.grid))
        modes, rest = self._beam(dtype)
        self._misfit.restore(field, lam, memory[: data.size].reshape(data.shape), self._workers, modes)
        del field
        memory.resize(data.shape, refcheck=False)
        return rest(memory, self._workers)

    def _scene(self, data: np.ndarray, dtype: np.dtype, unknowns: np.ndarray) -> np.ndarray:
        field = self._completed(data, unknowns, np.empty(self._misfit.grid, dtype))
        self._misfit.restore(field, self._lam, field, self._workers)
        return field

    def _residual(self, data: np.ndarray, dtype: np.dtype, unknowns: np.ndarray) -> np.ndarray:
        field = self._completed(data, unknowns, np.empty(self._misfit.grid, dtype))
        weighted = self._misfit.apply(field, self._lam, np.empty(data.shape, dtype), self._workers)
        return unwhitened(weighted.astype(np.float64, copy=False), self._free.weights)

    def _precision(self, control: Control) -> np.dtype:
        """The type of the steps' transforms. The final solve has the better of this and the data's."""
        lam = self._lam / np.abs(self._misfit.psf.values).sum()
        grid = self._misfit.grid
        gap = max(*np.subtract(grid, self._pad.shape), max(grid) / 8 if self._free.wide else 1)
        # The residual's rounding drives the slowest modes in a gap in the data, which hardly resist.
        if control.noise:
            drift = _DRIFT * control.noise * gap * math.sqrt(math.prod(self._pad.shape))
            return _SINGLE if drift < lam * math.sqrt(control.enough) else _DOUBLE
        suits = self._dtype == _SINGLE and self._is_even and _LEAST_SINGLE_LAM * max(gap / 4, 1) < lam < 1e3
        return _SINGLE if suits else _DOUBLE

    @property
    def _is_even(self) -> bool:
        return not self._free.deep and self._free.lightest >= _EVEN_WEIGHTS and self._free.heaviest <= 1

    def fit(self, data: np.ndarray, control: Control) -> Fit:
        pad, free, dtype = self._pad, self._free, self._precision(control)
        field = np.empty(self._misfit.grid, dtype)
        guess = np.append(np.empty(pad.size), free.guess(data))
        field[self._frame] = data
        vectors.scatter_add(guess[pad.size :], free.places, field.ravel())
        pad.blend(field)
        pad.gather(field, guess)
        if self._in_turn:
            self._settle_first_band(data, guess, field, 0.0)
        residual = self._gradient(self._completed(data, guess, field), guess)
        residual *= -1

        system = functools.partial(self._multiply, field), functools.partial(self._precondition, field), residual
        finish = functools.partial(self._finish_direction, field) if self._in_turn else None
        method = MinimumResidual(*system) if free.heaviest > 1 else ConjugateGradients(*system, finish)
        # The bands are nearly exact, so the size of the preconditioned residual is then nearly that of the error.
        reduction = control.tolerance / 10 if free.weights is None else control.reduction
        if self._is_even:
            reduction = max(reduction, _EVEN_REDUCTION * control.tolerance)
        final = data, np.promote_types(dtype, self._dtype)
        views = (lambda u: self._image(*final, guess + u)), (lambda u: self._residual(*final, guess + u))
        steps = iterate(method, *views, reduction, control, free.weights, free.deep)
        guess += method.solution
        image, left, scene = (functools.partial(f, *final, guess) for f in (self._image, self._residual, self._scene))
        return Fit(image, left, scene, *steps)

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        return self._misfit.apply(data, self._lam, np.empty(data.shape), self._workers), self._mean_factor

    @cached_property
    def _free_dimensions(self) -> tuple[float, bool]:
        shape, weights = self._pad.shape, self._free.weights
        within = trace.free_dimensions(self._counts, self._lam, weights, shape)
        share = self._pad_inverse.kept_share(self._mean_factor) if self._pad.size else 1.0
        return within * share, trace.is_close(within * share, self._mean_factor, weights, shape) and not self._free.wide

    def free_dimensions(self, roughly: bool) -> float | None:
        estimate, is_close = self._free_dimensions
        return estimate if roughly or is_close else None
