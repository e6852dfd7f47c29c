"""A flat band: what it can reach, its noise, and its place on a periodic grid."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..blurs.invariant import InvariantBlur
from ..common import checks
from ..common.options import Options
from ..diagnostics.response import Modes
from ..operators.hole_fill import smooth_fill
from ..operators.torus import torus_shape
from ..pipeline.frame_evidence import FrameEvidence
from ..pipeline.plan import Plan
from ..psf.kernel import PSF
from ..psf.models.profiles import FWHM_PER_SIGMA
from ..psf.target import Target
from ..psf.width import full_width
from .reach import Passband, Reach

MIN_WIDTH = 2.0  # pixels; a narrower Gaussian is aliased


def _radii(grid: tuple[int, ...]) -> np.ndarray:
    """The frequency of each mode of a half spectrum, in cycles a pixel."""
    return functools.reduce(np.hypot.outer, [*map(np.fft.fftfreq, grid[:-1]), np.fft.rfftfreq(grid[-1])])


def _least_nearby(spectrum: np.ndarray) -> np.ndarray:
    """The least |H|² on the lines from each mode to its neighbours. A zero seldom falls on a mode."""
    least, padded = np.abs(spectrum) ** 2, np.pad(np.pad(spectrum, [(1, 1), (0, 0)], "wrap"), [(0, 0), (1, 1)], "edge")
    for other in padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]:
        step = other - spectrum
        along = (-(spectrum * step.conj()).real / (np.abs(step) ** 2 + 1e-300)).clip(0, 1)
        least = np.minimum(least, np.abs(spectrum + along * step) ** 2)
    return least


class Noise(NamedTuple):
    """The typical σ of a pixel, and how the noise is correlated, as ``Estimate.noise_colour`` gives that."""

    sigma: float
    colour: tuple[float, float]


class FlatBand(NamedTuple):
    """An image with NaN where it has no data, its PSF of sum 1, and the variance of its pixels if that is known."""

    name: str
    image: np.ndarray
    psf: PSF
    variance: np.ndarray | None = None

    @property
    def _modes(self) -> Modes:
        if min(self.image.shape) < 2 * full_width(np.abs(self.psf.values)):
            raise ValueError(f"{self.name} is under two of its beams wide, so its beam cannot be changed")
        return Modes.around(self.psf, self.image.shape, "laplacian")

    def _passband(self, modes: Modes) -> Passband:
        spectrum = modes.spectrum(self.psf)
        return Passband(np.abs(spectrum) ** 2, modes.penalty, modes.shares, _least_nearby(spectrum))

    def narrowest(self) -> float:
        """The FWHM of the narrowest round Gaussian that it reaches."""
        squares = (2 * np.pi * _radii((modes := self._modes).grid) / FWHM_PER_SIGMA) ** 2
        own = full_width(np.abs(self.psf.values))
        return max(self._passband(modes).narrowest(lambda width: np.exp(-squares * width**2 / 2), own), MIN_WIDTH)

    def reach(self, target: Target) -> Reach:
        modes = self._modes
        return self._passband(modes).reach(np.abs(modes.spectrum(target.psf)))

    def noise(self, workers: int) -> Noise:
        """From its spectrum, but with the level of any variance."""
        options = Options(workers=workers)
        plan = Plan(InvariantBlur(self.image.shape, self.psf), checks.float_type(self.image.dtype), options)
        prepared = plan.prepare(self.image, options)
        with FrameEvidence(plan, prepared.frame, options) as evidence:
            estimate = evidence.estimate(1.0)
        measured = float(estimate.sigma) * prepared.units.sigma
        sigma = measured if self.variance is None else math.sqrt(np.nanmedian(self.variance))
        return Noise(sigma, estimate.noise_colour())


def grid_for(shape: tuple[int, ...], psfs: Iterable[PSF]) -> tuple[int, ...]:
    """A periodic one, on which none of these reaches from one edge of the image to the other."""
    return tuple(np.max([torus_shape(shape, each) for each in psfs], 0).tolist())


def extended(values: np.ndarray, is_known: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """With its holes filled smoothly. Beyond it, the mirror image in each edge fades into that in the opposite one."""
    values = smooth_fill(values, is_known, (0, 1))
    for length in grid:
        steps = np.arange(length - len(values))
        mirror = np.minimum(steps % (2 * len(values)), (-1 - steps) % (2 * len(values)))
        share = (np.sin(np.pi / 2 * (steps[:, None] + 0.5) / max(len(steps), 1)) ** 2).astype(values.dtype)
        values = np.concatenate([values, (1 - share) * values[-1 - mirror] + share * values[mirror[::-1]]]).T
    return np.ascontiguousarray(values)


class Rings:
    """The modes of a half spectrum, in rings that are one mode wide."""

    def __init__(self, modes: Modes) -> None:
        self.index = np.rint(_radii(modes.grid) * min(modes.grid)).astype(np.intp).ravel()
        self._copies = modes.copies.ravel()
        self.counts = np.bincount(self.index, self._copies)
        self.frequency = np.arange(self.counts.size) / min(modes.grid)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, self._copies * values.ravel())

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.sums(values) / np.maximum(self.counts, 1)
