"""Richardson-Lucy with Nesterov's momentum, whose k steps do about as much as k² / 6 plain ones.

Each pixel's step is in proportion to its height above the floor, so compact sources sharpen long before the sky fills
with noise. It is divided by how much of the pixel is seen, which handles edges and holes (Bertero and Boccacci 2005).
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame, typical_weight
from ...common.options import Options
from ...kernels import lucy
from ...operators.protocol import BlurOperator
from ...operators.torus import TorusBlur
from ...psf.width import full_width
from ...runtime import threads
from ...runtime.forking import cached_property
from ...runtime.memory_cache import read_only
from ...transforms.filters import Blobs
from ..precision import SINGLE
from ..protocol import Problem
from . import noise_flux
from .richardson_lucy import NO_FLUX

_PEDESTAL_SIGMAS = 5.0  # keeps Gaussian noise positive; a higher one only shortens the steps of faint sources
_DIFFUSE_WIDTH = 1.5  # σ over the PSF's FWHM, of the part that spares galaxies the sharp part's noise
_DIFFUSE_SHARE = 0.77  # at the start; halving it or the width gives filaments and galaxies up to 15% more error
#: Of the Gaussians of a part, in σ, by the number of axes. At 1.45, a level field has ripples of 2e-4.
_SPACING = {1: 0.7, 2: 1.45, 3: 1.45}
_MIN_START = 0.01  # of the pedestal, for an empty field whose mean is lost in the noise
_MIN_EXPOSURE = 1e-3  # of the greatest; a pixel that is seen less would follow the rounding of the transforms
_EXPOSURE_LEVELS = 255  # of its square root, rounded up; it only sets a step's length, so a byte is enough
_ROUNDING = 2e-7  # of a float32 transform, over the brightest pixel
_NO_THRESHOLD = np.empty(0, SINGLE)
_NO_WEIGHTS = read_only(np.empty(0))


class Products:
    """The blur and the parts' Gaussians, planned for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, psf = problem, problem.blur.psf
        if not problem.blur.central_psf.values.sum() > 0:
            raise ValueError("`method='richardson-lucy'` needs a psf whose sum is positive")
        self.blur: BlurOperator
        on_torus = problem.boundary == "unknown" and psf is not None
        if psf is not None and on_torus:
            self.blur = TorusBlur(problem.shape, dataclasses.replace(psf, padded=True), SINGLE, problem.workers)
        else:
            self.blur = problem.blur.operator(problem.boundary, SINGLE, problem.workers)
        self.wraps = on_torus or problem.boundary == "periodic"

    @cached_property
    def fwhm(self) -> float:
        """The PSF's."""
        return full_width(np.abs(self.problem.blur.central_psf.values))

    def pyramid(self, widths: Sequence[float]) -> list[Blobs]:
        """Gaussians of these standard deviations over the PSF's FWHM, each on the lattice of the one before."""
        levels, shape, narrower, cell = [], self.blur.scene_shape, 0.0, 1.0
        for width in widths:
            sigma = math.sqrt(width**2 - narrower**2) * self.fwhm / cell
            levels.append(Blobs(shape, sigma, spacing := max(_SPACING[len(shape)] * sigma, 1), self.wraps))
            shape, narrower, cell = levels[-1].lattice, width, cell * spacing
        return levels

    def blurred_floor(self, floor: Any, workers: int) -> Any:
        """H times the floor, which goes on past the edges as in a mirror. For a number and one PSF, a number."""
        problem, floor = self.problem, 0.0 if floor is None else floor
        sums = [float(psf.values.sum()) for psf in problem.blur.local_psfs]
        is_uniform = problem.boundary != "zero" and problem.blur.has_psfs and np.ptp(sums) < 1e-9 * sums[0]
        if not np.ndim(floor) and (is_uniform or not floor):
            return float(floor) * sums[0]
        boundary = "reflexive" if problem.boundary == "unknown" else problem.boundary
        blur = problem.blur.operator(boundary, problem.dtype, workers)
        return blur.apply(np.full(problem.shape, floor, problem.dtype), workers)


class _Part:
    """A non-negative part of the scene, and its extrapolation, ``ahead``."""

    def __init__(self, exposure: np.ndarray, level: float) -> None:
        """It overwrites ``exposure``."""
        self._unit, self._least = float(exposure.max()) / (_EXPOSURE_LEVELS - 0.01) ** 2 or 1.0, 1e-10 * level
        exposure /= self._unit
        np.sqrt(exposure.clip(_MIN_EXPOSURE * _EXPOSURE_LEVELS**2, out=exposure), out=exposure)
        self._exposure = np.ceil(exposure, out=exposure).astype(np.uint8)
        self.threshold = _NO_THRESHOLD  #: what is taken off its gradient
        self.scene, self.ahead = (np.full(exposure.shape, level, SINGLE) for _ in range(2))

    def step(self, gradient: np.ndarray, momentum: float, workers: int) -> None:
        constants = np.array([self._unit, momentum, self._least], SINGLE)
        g, t, e, scene, ahead = map(np.ravel, (gradient, self.threshold, self._exposure, self.scene, self.ahead))
        threads.over_runs(
            lambda run: lucy.step_with_momentum(g[run], t[run], e[run], constants, scene[run], ahead[run]),
            g.size,
            workers,
        )


def _pedestal(frame: Frame, background: Any, sigma: float, is_counts: bool) -> float:
    """What stands in for the ``background``. Data on it are not negative, and counts keep one that is lower."""
    pedestal = _PEDESTAL_SIGMAS * sigma / math.sqrt(typical_weight(frame.weights))
    pedestal = min(pedestal, float(np.max(background))) if is_counts else pedestal
    used = True if frame.weights is None else frame.weights > 0
    if np.ndim(background):
        return max(pedestal, float(np.max(background - frame.image, where=used, initial=0)))
    return max(pedestal, background - float(frame.image.min(where=used, initial=np.inf)))


class Iteration:
    """One run, in float32. Its scene is what lies above the floor."""

    def __init__(self, products: Products, frame: Frame, decision: Decision, options: Options) -> None:
        assert decision.noise is not None
        self._products, self._blur, self._workers, self._steps = products, products.blur, options.workers, 0
        #: H times the floor: a number, or an image of the frame.
        self.background = background = products.blurred_floor(decision.background, options.workers)
        data, level = (frame.image - background, 0.0) if np.ndim(background) else (frame.image, float(background))
        weights = frame.weights
        self._data = read_only(data.ravel())
        self._weights = _NO_WEIGHTS if weights is None else read_only(weights.ravel())
        pedestal = _pedestal(frame, background, decision.noise.sigma, options.poisson or not options.bounded)
        rounding = _ROUNDING * (frame.high - float(np.min(background)))
        #: What stands in for the background, and the least prediction that is not rounding.
        self.pedestal: Any = np.float32(pedestal)
        self.least: Any = np.float32(max(rounding, 1e-30))
        self._level = level

        mean = float(data.mean(dtype=float, where=True if weights is None else weights > 0)) - level
        if not options.bounded and mean <= 0 and frame.low < 0:
            raise ValueError(NO_FLUX)
        start = max(mean, _MIN_START * pedestal, rounding, 0) / products.problem.blur.gain
        exposure = self._blur.adjoint(np.ones(data.shape, SINGLE) if weights is None else weights, self._workers)
        exposure = np.ascontiguousarray(exposure, SINGLE)
        shares = self._shares(data.ndim, options)
        self._levels = products.pyramid(list(shares)[1:])
        exposures = self._gathered(exposure)
        self._parts = [_Part(own, share * start) for own, share in zip(exposures, shares.values(), strict=True)]
        self._apply, self._adjoint = self._blur.apply, self._blur.adjoint
        if isinstance(self._blur, TorusBlur):  # both products reuse one array, which a large stack needs
            self._apply = functools.partial(self._blur.apply, out=exposure.ravel()[: data.size].reshape(data.shape))
            self._adjoint = functools.partial(self._blur.adjoint, out=exposure)

    @staticmethod
    def _shares(ndim: int, options: Options) -> dict[float, float]:
        """Each part's share at the start, by its width, from 0 up. In a stack, a diffuse part only leaves more haze."""
        return {0.0: 1 - _DIFFUSE_SHARE, _DIFFUSE_WIDTH: _DIFFUSE_SHARE} if options.bounded and ndim < 3 else {0.0: 1}

    def _gathered(self, field: np.ndarray) -> list[np.ndarray]:
        """The field itself, and its means under the Gaussians of each further part."""
        return list(
            itertools.accumulate(self._levels, lambda finer, blobs: blobs.gather(finer, self._workers), initial=field)
        )

    def _spread(self, heights: Sequence[np.ndarray]) -> np.ndarray:
        """The scene that the first few parts make. For one alone, it is no copy."""
        total = heights[-1]
        for blobs, finer in reversed(list(zip(self._levels, heights[:-1], strict=False))):
            total = blobs.spread(total, self._workers)
            total += finer
        return total

    def _sum(self, name: str) -> np.ndarray:
        return self._spread([getattr(part, name) for part in self._parts])

    def predict(self) -> np.ndarray:
        """Hf, where the next step starts."""
        return np.ascontiguousarray(self._apply(self._sum("ahead"), self._workers), SINGLE)

    def _to_relative_residual(self, prediction: np.ndarray) -> None:
        data, weights, flat = self._data, self._weights, prediction.ravel()
        threads.over_runs(
            lambda run: lucy.relative_residual(
                data[run], weights[run], self._level, self.pedestal, self.least, flat[run]
            ),
            flat.size,
            self._workers,
        )

    def _set_thresholds(self, gradients: list[np.ndarray]) -> None:
        """There is no penalty."""

    def step(self, prediction: np.ndarray) -> None:
        """Take a step from the last prediction, which it overwrites."""
        self._to_relative_residual(prediction)
        gradient = np.ascontiguousarray(self._adjoint(prediction, self._workers), SINGLE)
        self._set_thresholds(gradients := self._gathered(gradient))
        for part, own in zip(self._parts, gradients, strict=True):
            part.step(own, self._steps / (self._steps + 3), self._workers)
        self._steps += 1

    def above_floor(self) -> np.ndarray:
        """The scene in the frame. It may be a view, which the next step overwrites."""
        return self._sum("scene")[self._blur.frame]

    def blurred(self) -> np.ndarray:
        """H times the scene above the floor. The next product overwrites it."""
        return np.ascontiguousarray(self._apply(self._sum("scene"), self._workers), SINGLE)

    def without_noise_flux(self, frame: Frame, sigma: float) -> np.ndarray:
        """The scene in the frame, less the flux that the bound has made of the sky's noise. It ends the run."""
        blurred = self.blurred()
        observed = noise_flux.mean(self._data.reshape(blurred.shape), frame.weights) - self._level
        psf, scene = self._products.problem.blur.central_psf.values, self.above_floor()
        noise_flux.remove(scene, blurred, observed, psf, sigma, frame.weights)
        return scene
