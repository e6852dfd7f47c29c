"""The one frame that stands for all, with white noise (Zackay and Ofek 2017), and ``deblur``'s plan for it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..blurs.invariant import InvariantBlur
from ..common.options import Options
from ..pipeline.plan import Plan
from ..psf.kernel import PSF, checked_psf
from ..psf.width import extents
from .exposure import Layer
from .scene import Scene

_TAIL = 1e-4  # of the combined PSF's absolute sum, which may be cut off
_EVEN = 0.999  # the least coverage over the greatest, at which all pixels get one weight


class Reduced(NamedTuple):
    """A frame in the scene's units. ``weights`` are those of the objective, and 0 where no frame has the pixel."""

    image: np.ndarray
    psf: np.ndarray
    weights: np.ndarray
    saturated: np.ndarray | None = None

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


def _cut(whole: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    """The middle of a periodic PSF, without the tails that do not matter."""
    values = whole[np.ix_(*(np.arange(-r, r + 1) for r in reach))]
    for axis, r in enumerate(reach):
        lines = np.abs(np.moveaxis(values, axis, 0)).reshape(2 * r + 1, -1).sum(1)
        within = np.bincount(np.abs(np.arange(-r, r + 1)), lines).cumsum()
        kept = int(np.searchsorted(within, (1 - _TAIL) * within[-1]))
        values = values.take(range(r - kept, r + kept + 1), axis)
    mirrored = PSF.at_middle(values).flip_mean.values  # PSFs that are symmetric keep their direct solvers
    return mirrored if np.abs(values - mirrored).max() < 1e-5 * values.max() else values


def mean_psf(layers: Sequence[Layer], weights: Sequence[float], reach: Sequence[int]) -> np.ndarray:
    """The weighted mean of the layers' PSFs, with this reach."""
    box = tuple(2 * each + 1 for each in reach)
    total = functools.reduce(np.add, (w * layer.psf.wrapped(box) for w, layer in zip(weights, layers, strict=True)))
    return np.fft.fftshift(total) / sum(weights)


def blurred(scene: Scene, values: np.ndarray, psf: PSF) -> np.ndarray:
    """Values of the scene through a PSF, on the first frame's pixels."""
    grid = scene.grid
    return scene.filtered(grid.extended(values), scipy.fft.rfftn(psf.wrapped(grid.shape)))[grid.frame]


class Reduction:
    """The reduced frame's ``psf`` has the spectrum √(Σ w |H|² / Σ w), and is cut at twice the reach of the frames' own.

    Any phase leaves the noise white. Where the PSFs share their zeros, as equal disks do, a phase of 0 would give long
    tails, and that of the mean PSF gives none. ``coverage`` is each pixel's share of the weights.
    """

    def __init__(self, scene: Scene, coverage: np.ndarray) -> None:
        self._scene, self._coverage, grid = scene, coverage, scene.grid
        root = np.sqrt(scene.power / scene.weight)
        mean = mean_psf(scene.layers, [layer.weight for layer in scene.layers], grid.reach)
        phases = np.ones(()), np.exp(1j * np.angle(scipy.fft.rfftn(PSF.at_middle(mean).wrapped(grid.shape))))
        reach = [min(2 * r, (n - 1) // 2) for r, n in zip(grid.reach, grid.shape, strict=True)]
        wholes = [scipy.fft.irfftn(root * phase, grid.shape) for phase in phases]
        psfs = [_cut(whole, reach) for whole in wholes]
        lost = [np.abs(whole).sum() - np.abs(psf).sum() for whole, psf in zip(wholes, psfs, strict=True)]
        chosen = int(lost[0] > 2 * lost[1])
        self.psf = psfs[chosen] / psfs[chosen].sum()
        self._whitening = phases[chosen] * np.divide(1 / scene.weight, root, out=np.zeros_like(root), where=root > 0)

    def model(self) -> np.ndarray:
        """The scene through ``psf``."""
        return blurred(self._scene, self._scene.values, PSF.at_middle(self.psf))

    def frame(self) -> Reduced:
        """Each frame's missing pixels are completed from the scene. Only the frames that have a pixel weigh on it."""
        scene, coverage = self._scene, self._coverage
        misfit = scene.filtered(scene.pull, self._whitening)[scene.grid.frame]
        # The whitening spreads some of the misfit of well covered pixels over their neighbours.
        nearby = np.maximum(coverage, scipy.ndimage.uniform_filter(coverage, np.bitwise_or(extents(self.psf), 1)))
        image = self.model() + np.divide(misfit, nearby, out=np.zeros(coverage.shape), where=coverage > 0)
        return Reduced(image, self.psf, scene.weight * coverage)
