"""The one frame that stands for all, with white noise (Zackay and Ofek 2017), and ``deblur``'s plan for it."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from ..blurs.invariant import InvariantBlur
from ..common.options import Options
from ..pipeline.plan import Plan
from ..psf.kernel import PSF, checked_psf
from .scene import Scene

_TAIL = 1e-4  # of the combined PSF's absolute sum, which may be cut off
_EVEN = 0.999  # the least coverage over the greatest, at which all pixels get one weight


class Reduced(NamedTuple):
    """A frame in the scene's units. ``weights`` are those of the objective, and 0 where no frame has the pixel."""

    image: np.ndarray
    psf: np.ndarray
    weights: np.ndarray

    def plan(self, dtype: np.dtype, options: Options) -> Plan:
        """Its blur and solvers. The options' ``center`` and ``normalize`` were for the frames' own PSFs."""
        psf = dataclasses.replace(checked_psf(self.psf), padded=options.padded)
        return Plan(InvariantBlur(self.image.shape, psf), dtype, options)

    @property
    def pixels(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The ``mask`` and the ``weights`` of a solve."""
        holes, most = self.weights == 0, self.weights.max()
        is_even = self.weights.min(where=~holes, initial=most) > _EVEN * most
        return holes if holes.any() else None, np.full(holes.shape, most) if is_even else self.weights.astype(float)


def combined_psf(scene: Scene) -> np.ndarray:
    """The PSF whose spectrum is √(Σ w |H|² / Σ w). It has no end, and is cut at twice the reach of the frames' own."""
    whole = scipy.fft.irfftn(np.sqrt(scene.power / scene.weight), scene.grid.shape)
    reach = [min(2 * r, (n - 1) // 2) for r, n in zip(scene.grid.reach, whole.shape, strict=True)]
    values = whole[np.ix_(*(np.arange(-r, r + 1) for r in reach))]
    for axis, r in enumerate(reach):
        by_distance = np.bincount(
            np.abs(np.arange(-r, r + 1)), np.abs(np.moveaxis(values, axis, 0)).reshape(2 * r + 1, -1).sum(1)
        )
        kept = min(int(np.searchsorted(by_distance.cumsum(), (1 - _TAIL) * by_distance.sum())), r)
        values = values.take(range(r - kept, r + kept + 1), axis)
    mirrored = PSF.at_middle(values).flip_mean.values  # PSFs that are symmetric keep their direct solvers
    values = mirrored if np.abs(values - mirrored).max() < 1e-5 * values.max() else values
    return values / values.sum()


def blurred(scene: Scene, values: np.ndarray, psf: PSF) -> np.ndarray:
    """Values of the scene through a PSF, on the first frame's pixels."""
    grid = scene.grid
    return scene.filtered(grid.extended(values), scipy.fft.rfftn(psf.wrapped(grid.shape)))[grid.frame]


def misfit(scene: Scene, coverage: np.ndarray) -> np.ndarray:
    """What the scene leaves of the reduced frame: Σ w Hᵀ W (g - H f) over √(Σ w |H|²), for the weights that a pixel has."""
    root = np.sqrt(scene.power * scene.weight)
    whitened = scene.filtered(scene.pull, np.divide(1, root, out=np.zeros_like(root), where=root > 0))
    return np.divide(whitened[scene.grid.frame], coverage, out=np.zeros(coverage.shape), where=coverage > 0)


def reduced(scene: Scene, psf: np.ndarray, coverage: np.ndarray) -> Reduced:
    """Each frame's missing pixels are completed from the scene."""
    image = blurred(scene, scene.values, PSF.at_middle(psf)) + misfit(scene, coverage)
    return Reduced(image, psf, scene.weight * coverage)
