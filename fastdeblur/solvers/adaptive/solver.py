"""From a frame's linear solution to the passes' grid and units, and back."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...common.decision import Blend, Decision
from ...common.frame import Frame, sampled_weights
from ...common.options import Options
from ...common.result import Result
from ...diagnostics.response import Modes
from ...kernels.vectors import combine
from ...operators.protocol import scene_around
from ...operators.spectral.diagonal import Diagonal
from ...psf.kernel import PSF
from ...runtime.forking import cached_property
from ...transforms.fourier import planned
from ..precision import SINGLE
from ..protocol import Problem
from . import missing_data
from .local_noise import fine_energy, local_variance
from .passes import GridSpectra, PassInput, UnitProblem, noise_power, refinements
from .patches import Patches, cells, counted, joined
from .risk import risk_of_passes
from .trust import trust

_MIN_FADE_PIXELS = {1: 128, 2: 18, 3: 8}  # by the number of axes
_MIN_FADE_RADIANS = 4 * math.pi  # of a wave at the crossover, so that the fade adds no detail for the passes to amplify
_MAX_SINGLE_CONTRAST = 3e4  # the data's range over their noise; float32's rounding stays under 1% of the noise
_MAX_CONTRAST = 1e9  # beyond it, the noise is rounding
_MAX_LAM = 1e6  # beyond it, the linear solution is flat
_WEIGHT_QUANTILE = 0.97  # that weight is assumed everywhere; at the median, a heavier region lost up to 4 dB


class Linear(NamedTuple):
    """The linear solve that the passes refine."""

    result: Result  #: its image is the whole scene, with what lies beyond an unknown boundary
    energy: np.ndarray | None = None  #: ``fine_energy`` of the data; None if there is nothing to refine
    defects: np.ndarray | None = None  #: the pixels that the PSF cannot have made, and that were not masked


class _Start(NamedTuple):
    """The linear scene as ``(scene - level) / unit``, and its problem in those units."""

    scene: np.ndarray
    floor: Any
    local: np.ndarray
    level: float
    unit: float
    model: UnitProblem
    fade: int
    axes: list[Patches]

    def on(self, patches: list[Patches]) -> PassInput:
        """The field on the grid of these patches."""
        floor = joined(self.floor, patches) if np.ndim(self.floor) else self.floor
        return PassInput(joined(self.scene, patches), floor, cells(self.local, self.scene.shape, patches))


class AdaptiveSolver:
    """It works on the axes that have more than one pixel.

    Where the PSF or the weights vary, it assumes the sharpest PSF and a heavy weight everywhere. So it does not
    sharpen more than the local data allow.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, blur = problem, problem.blur
        flat = tuple(axis for axis, length in enumerate(problem.shape) if length == 1)[: len(problem.shape) - 1]
        self._shape = tuple(length for axis, length in enumerate(problem.shape) if axis not in flat)
        self._is_periodic = problem.boundary == "periodic" or (problem.boundary == "unknown" and blur.psf is not None)
        self._flat, self._gain = flat, blur.gain
        self._psfs = [
            PSF(psf.values.sum(flat) / self._gain, tuple(np.delete(psf.center, flat).tolist()), psf.rounding)
            for psf in blur.local_psfs
        ]
        self._missing = missing_data.MissingData(problem) if missing_data.repays(problem) else None

    @cached_property
    def _modes(self) -> tuple[Modes, np.ndarray]:
        modes = Modes.around(self._psfs[0], self._shape, "laplacian")
        return modes, functools.reduce(np.maximum, map(modes.power, self._psfs))

    def _spectra_for(self, field: np.ndarray, workers: int) -> GridSpectra:
        transform = planned(field.shape, field.dtype, cosine=False)
        power = np.zeros(transform.layout, field.dtype)
        for psf in self._psfs:
            diagonal = Diagonal.of(psf, "laplacian", transform, workers)
            np.maximum(power, diagonal.power(diagonal.blur), out=power)
        return GridSpectra(power, diagonal.by_row, diagonal.by_column)

    def _view(self, scene: np.ndarray) -> np.ndarray:
        """A linear solver's scene without the flat axes, and with the frame in its first corner."""
        problem = self.problem
        if problem.blur.psf is None:
            scene = scene[scene_around(problem.shape, problem.blur.central_psf.margins, problem.boundary)[1]]
        return scene[tuple(0 if axis in self._flat else slice(None) for axis in range(scene.ndim))]

    def _start(self, frame: Frame, linear: Linear, decision: Decision, blend: Blend, reuse: bool) -> _Start:
        """With ``reuse``, it may overwrite the linear scene."""
        assert decision.noise is not None and linear.energy is not None
        root_weight = math.sqrt(blend.weight)
        sigma, lam = float(decision.noise.sigma) / root_weight, float(decision.lam) / root_weight / self._gain
        dtype = SINGLE if frame.high - frame.low < _MAX_SINGLE_CONTRAST * sigma else self.problem.dtype
        scene, floor, unit = self._view(linear.result.image), decision.background, sigma / self._gain
        level = float(scene.mean(dtype=float))

        def scaled(values: np.ndarray) -> np.ndarray:
            in_place = reuse and values is scene and scene.dtype == dtype and scene.flags.c_contiguous
            shifted = np.subtract(values, level, scene if in_place else np.empty(values.shape, dtype))
            return np.divide(shifted, unit, shifted)

        if np.ndim(floor):  # there is no bound on the scene outside the frame
            beyond = [(0, whole - length) for whole, length in zip(scene.shape, self._shape, strict=True)]
            floor = np.pad(floor.reshape(self._shape), beyond, constant_values=min(floor.min(), scene.min()))
        floor = None if floor is None else scaled(np.asarray(floor))
        model = UnitProblem.of(*self._modes, lam, blend.colour)
        fade = max(_MIN_FADE_PIXELS[scene.ndim], math.ceil(_MIN_FADE_RADIANS / math.sqrt(model.crossover)))
        axes = [Patches.whole(length, 0 if self._is_periodic else min(fade, length)) for length in scene.shape]
        local = local_variance(linear.energy, model)
        return _Start(scaled(scene), floor, local, level, unit, model, fade, axes)

    def _weights(self, frame: Frame) -> np.ndarray | None:
        return None if frame.weights is None else frame.weights.reshape(self._shape)

    def linear(
        self, solver: Any, frame: Frame, decision: Decision, options: Options, defects: np.ndarray | None
    ) -> Linear:
        """Solve the linear problem with this solver, and measure what the passes need besides."""
        assert decision.noise is not None
        result, sigma = solver.scene(frame, decision, options), float(decision.noise.sigma)
        is_wanted = decision.blend is None or decision.blend.shares
        has_noise = 0 < frame.high - frame.low < _MAX_CONTRAST * sigma
        if not (is_wanted and has_noise and 0 < decision.lam < _MAX_LAM * self._gain):
            return Linear(result)
        energy = fine_energy(frame.image.reshape(self._shape), self._weights(frame), sigma)
        if self._missing is not None:
            result.image[...] += self._missing.correction(frame, decision, options, result.image)
        return Linear(result, energy, None if options.auto_mask else defects)

    def blend(
        self, frame: Frame, linear: Linear, decision: Decision, colour: tuple[float, float], workers: int
    ) -> Blend:
        """Weigh the passes on a sample of the frame."""
        weight = 1.0 if frame.weights is None else float(np.quantile(sampled_weights(frame.weights), _WEIGHT_QUANTILE))
        blend = Blend(colour=colour, weight=weight)
        if linear.energy is None:
            return blend
        start = self._start(frame, linear, decision, blend, reuse=False)
        patches = [
            each.sample(n, start.fade, len(self._shape)) for each, n in zip(start.axes, self._shape, strict=True)
        ]
        weights = self._weights(frame)
        if (trusted := trust(self._shape, self.problem.boundary, linear.defects, start.fade)) is not None:
            weights = (trusted > 0.99) * (1 if weights is None else weights)
        if not (inside := counted(self._shape, weights, patches)).any():
            return blend
        scene = (field := start.on(patches)).scene
        power = noise_power(Modes(scene.shape, "identity"), colour) if colour[0] else None
        noise = 1.0 if power is None else planned(scene.shape, scene.dtype, False).from_natural(power * (1 + 1j))
        risk = risk_of_passes(field, inside, start.model, self._spectra_for(scene, workers), noise, workers)
        return blend._replace(shares=risk.shares())

    def _mixed(self, frame: Frame, linear: Linear, decision: Decision, blend: Blend, workers: int) -> np.ndarray:
        """The frame's part of the weighted sum of the passes and the linear solution."""
        start, corner = self._start(frame, linear, decision, blend, reuse=True), tuple(map(slice, self._shape))
        field, start = start.on(start.axes), start._replace(scene=np.empty(0))  # which frees its memory
        trusted = trust(self._shape, self.problem.boundary, linear.defects, start.fade)
        kept = None if trusted is None else (1 - trusted) * field.scene[corner]
        mixed = (1 - sum(blend.shares)) * field.scene
        passes = refinements(field, start.model, self._spectra_for(mixed, workers), len(blend.shares), workers)
        for share, scene in zip(blend.shares, passes, strict=True):
            if share:
                combine(1, mixed, share, scene)
        del field, scene
        mixed = mixed[corner] if trusted is None else trusted * mixed[corner] + kept
        image = np.multiply(mixed, start.unit, dtype=self.problem.dtype)
        return np.add(image, start.level, image)

    def solve(self, frame: Frame, linear: Linear, decision: Decision, workers: int) -> Result:
        """Mix the passes into the linear solution, as decided. That solution's array may be overwritten."""
        assert decision.blend is not None
        if decision.blend.shares and linear.energy is not None:
            image = self._mixed(frame, linear, decision, decision.blend, workers)
        else:
            image = np.array(
                self._view(linear.result.image)[tuple(map(slice, self._shape))], self.problem.dtype, order="C"
            )
        image = image.reshape(self.problem.shape)
        if decision.background is not None:
            np.maximum(image, decision.background, out=image)
        return dataclasses.replace(linear.result, image=image, dof=math.nan, method="adaptive")
