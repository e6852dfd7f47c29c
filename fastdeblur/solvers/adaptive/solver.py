"""From a frame's linear solution to the passes' grid and units, and back."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...common.decision import Blend, Decision
from ...common.frame import Frame, sampled_weights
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
from .passes import Model, Spectra, noise_power, refinements
from .patches import Patches, counted, joined
from .risk import shares_of_passes

#: A fade is at least this long, by the number of axes; and at least this many radians of a wave at the crossover, so
#: that it adds no detail which the passes would amplify.
_SHORTEST_FADE, _FADE_RADIANS = {1: 128, 2: 18, 3: 8}, 4 * math.pi
#: Of the data's range over their noise. Up to this, float32's rounding stays under a hundredth of the noise.
_MOST_SINGLE_CONTRAST = 3e4
#: Beyond this contrast the noise is rounding, and beyond this λ the linear solution is flat. Both are left as they are.
_MOST_CONTRAST, _LARGEST_LAM = 1e9, 1e6


Q=[.5,1]
def _assumed_weight(weights: np.ndarray | None) -> float:
    return 1.0 if weights is None else float(np.quantile(sampled_weights(weights), Q[0]))


class _Start(NamedTuple):
    """The linear scene as ``(scene - level) / unit``, and its problem in those units."""

    scene: np.ndarray
    floor: Any
    level: float
    unit: float
    model: Model
    fade: int
    axes: list[Patches]

    def on(self, patches: list[Patches]) -> tuple[np.ndarray, Any]:
        """The scene and its bound on the grid of these patches."""
        return joined(self.scene, patches), joined(self.floor, patches) if np.ndim(self.floor) else self.floor


class AdaptiveSolver:
    """It works on the axes that have more than one pixel.

    Where the PSF or the weights vary, it assumes the sharpest PSF and the largest ordinary weight everywhere. That is
    the problem whose data the linear solve completes, and it never sharpens more than the local data allow.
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
        self._spectra = dict[tuple[tuple[int, ...], np.dtype], Spectra]()

    @cached_property
    def _modes(self) -> tuple[Modes, np.ndarray]:
        modes = Modes.around(self._psfs[0], self._shape, "laplacian")
        return modes, functools.reduce(np.maximum, map(modes.power, self._psfs))

    def _spectra_for(self, field: np.ndarray, workers: int) -> Spectra:
        """Those of the last two grids are kept: the sample's and the whole scene's."""
        if (spectra := self._spectra.get(key := (field.shape, field.dtype))) is None:
            transform, power = planned(*key, cosine=False), 0.0
            for psf in self._psfs:
                diagonal = Diagonal.of(psf, "laplacian", transform, workers)
                power = np.maximum(power, diagonal.power(diagonal.blur).astype(field.dtype, copy=False))
            spectra = Spectra(power, diagonal.by_row, diagonal.by_column)
            self._spectra = dict([*list(self._spectra.items())[-1:], (key, spectra)])
        return spectra

    def _scene(self, linear: Result) -> np.ndarray:
        """A view of the linear scene, with the frame in its first corner."""
        problem, scene = self.problem, linear.image
        if problem.blur.psf is None:
            scene = scene[scene_around(problem.shape, problem.blur.central_psf.margins, problem.boundary)[1]]
        return scene[tuple(0 if axis in self._flat else slice(None) for axis in range(scene.ndim))]

    def _trust(self, fade: int) -> np.ndarray | None:
        """The passes' share in each pixel, or None if it is 1 everywhere.

        A zero boundary bends the linear scene in a way that no periodic problem explains, so its rim stays linear.
        """
        if self.problem.boundary != "zero":
            return None
        depths = (np.minimum(np.arange(length), np.arange(length)[::-1]) / fade for length in self._shape)
        return functools.reduce(np.multiply.outer, [np.clip(2 * depth - Q[1], 0, 1).astype(SINGLE) for depth in depths])

    def _start(self, frame: Frame, linear: Result, decision: Decision, blend: Blend, reuse: bool) -> _Start | None:
        """None if there is nothing to refine. With ``reuse``, it may overwrite the linear scene."""
        assert decision.noise is not None
        root_weight = math.sqrt(blend.weight)
        sigma, lam = float(decision.noise.sigma) / root_weight, float(decision.lam) / root_weight / self._gain
        if not (0 < frame.high - frame.low < _MOST_CONTRAST * sigma and 0 < lam < _LARGEST_LAM):
            return None
        dtype = SINGLE if frame.high - frame.low < _MOST_SINGLE_CONTRAST * sigma else self.problem.dtype
        scene, floor, unit = self._scene(linear), decision.background, sigma / self._gain
        level = float(scene.mean(dtype=float))

        def scaled(values: np.ndarray) -> np.ndarray:
            in_place = reuse and values is scene and scene.dtype == dtype and scene.flags.c_contiguous
            shifted = np.subtract(values, level, scene if in_place else np.empty(values.shape, dtype))
            return np.divide(shifted, unit, shifted)

        if np.ndim(floor):  # there is no bound on the scene outside the frame
            beyond = [(0, whole - length) for whole, length in zip(scene.shape, self._shape, strict=True)]
            floor = np.pad(floor.reshape(self._shape), beyond, constant_values=min(floor.min(), scene.min()))
        floor = None if floor is None else scaled(np.asarray(floor))
        model = Model.of(*self._modes, lam, blend.colour)
        fade = max(_SHORTEST_FADE[scene.ndim], math.ceil(_FADE_RADIANS / math.sqrt(model.crossover)))
        axes = [Patches.whole(length, 0 if self._is_periodic else min(fade, length)) for length in scene.shape]
        return _Start(scaled(scene), floor, level, unit, model, fade, axes)

    def blend(
        self, frame: Frame, linear: Result, decision: Decision, colour: tuple[float, float], workers: int
    ) -> Blend:
        """Weigh the passes on a sample of the frame. ``linear`` is what the linear solver's ``scene`` returns."""
        blend = Blend(colour=colour, weight=_assumed_weight(frame.weights))
        if (start := self._start(frame, linear, decision, blend, reuse=False)) is None:
            return blend
        patches = [
            each.sample(n, start.fade, len(self._shape)) for each, n in zip(start.axes, self._shape, strict=True)
        ]
        weights = None if frame.weights is None else frame.weights.reshape(self._shape)
        if (trust := self._trust(start.fade)) is not None:
            weights = (trust == 1) * (1 if weights is None else weights)
        scene, floor = start.on(patches)
        power = noise_power(Modes(scene.shape, "identity"), colour) if colour[0] else None
        noise = 1.0 if power is None else planned(scene.shape, scene.dtype, False).from_natural(power * (1 + 1j))
        problem = start.model, self._spectra_for(scene, workers), noise
        shares = shares_of_passes(scene, floor, counted(self._shape, weights, patches), *problem, workers)
        return blend._replace(shares=shares)

    def solve(self, frame: Frame, linear: Result, decision: Decision, workers: int) -> Result:
        """Mix the passes into the linear solution, as decided. That solution's array may be overwritten."""
        blend, corner = decision.blend, tuple(map(slice, self._shape))
        assert blend is not None
        start = self._start(frame, linear, decision, blend, reuse=True) if blend.shares else None
        if start is None:
            image = np.array(self._scene(linear)[corner], order="C")
        else:
            (scene, floor), start = start.on(start.axes), start._replace(scene=np.empty(0))
            mixed, spectra = scene * (1 - sum(blend.shares)), self._spectra_for(scene, workers)
            trust = self._trust(start.fade)
            kept = None if trust is None else (1 - trust) * scene[corner]
            passes = refinements(scene, floor, start.model, spectra, len(blend.shares), workers)
            for share, scene in zip(blend.shares, passes, strict=True):
                if share:
                    combine(1, mixed, share, scene)
            mixed = mixed[corner] if trust is None else trust * mixed[corner] + kept
            image = np.multiply(mixed, start.unit, dtype=self.problem.dtype)
            image += start.level
        image = image.astype(self.problem.dtype, copy=False).reshape(self.problem.shape)
        if decision.background is not None:
            np.maximum(image, decision.background, out=image)
        return dataclasses.replace(linear, image=image, dof=math.nan, method="adaptive")
