"""Fitting the PSF, the stars and their neighbours in turns, so that no star's stamp holds another source."""

from typing import NamedTuple

import numpy as np

from ...common.robust import SIGMA_PER_MAD
from ...runtime import progress
from . import stamps
from .detection import NoStars
from .model import StarModel, halo_shape
from .sky import SKY_BLOCK, background, clipped_mean
from .stacking import STAR_SCATTER, improved, weighted_median

_PASSES = 5
_PLAIN_PASSES = 2  # with the profile alone, so that the neighbours are subtracted before any detail is kept
_CORE_RADIUS = 1.2  # FWHM; the radius that holds nearly all that a star tells of its flux and position
_FEWEST_FOR_MEDIAN = 5  # with fewer stars, a median does not remove what is left of a neighbour, so it is masked
_MOST_HIDDEN = 10  # neighbours that are masked, the brightest; this bounds the time
_MOST_DEPARTURE = 3.0  # of a star's core from the others', over the median departure


class StarFit(NamedTuple):
    """A model, and the stars that it came from. ``residuals`` and ``noises`` are in units of each star's peak."""

    model: StarModel
    positions: np.ndarray
    heights: np.ndarray
    residuals: np.ndarray
    noises: np.ndarray
    misfits: np.ndarray

    def mean(self, values: np.ndarray) -> float:
        """The rms of a value for each star, weighted as the stars' cores are in the PSF."""
        return float(np.sqrt(np.average(values**2, weights=1 / (self.noises**2 + STAR_SCATTER**2))))


class _Field:
    """Point sources, and the image without them."""

    def __init__(self, signal: np.ndarray, positions: np.ndarray, radii: np.ndarray) -> None:
        self._signal, self._radii, self.residual = signal, radii, signal
        self.places = np.rint(positions).astype(int).clip(0, np.subtract(signal.shape, 1))
        self.shifts, self.heights = positions - self.places, np.zeros(len(positions))
        self.subtract_sky()

    def _draw(self, model: StarModel, radii: np.ndarray) -> np.ndarray:
        return model.draw(self.places, self.shifts, radii)

    def refit(self, model: StarModel, core: np.ndarray) -> None:
        """One step of Gauss and Newton's method for every source's height and position, in its core."""
        count, ndim, radii = len(self.places), core.ndim, np.array(core.shape) // 2
        values = stamps.cut(self.residual, self.places, radii).reshape(count, -1)
        drawn = self._draw(model, radii)
        slopes = [(model.draw(self.places, self.shifts + step, radii) - drawn) * 20 for step in np.eye(ndim) / 20]
        columns = np.stack([drawn, *slopes], 1).reshape(count, ndim + 1, -1)
        found = stamps.least_squares(columns, np.nan_to_num(values), np.isfinite(values) & core.ravel())
        self.heights = np.maximum(self.heights + found[:, 0], 0)
        limit = model.profile.widths / 4  # beyond this, the linear model of a shift fails
        moves = (found[:, 1:] / np.maximum(self.heights, 1e-30)[:, None]).clip(-limit, limit)
        positions = self.places + self.shifts + moves * (self.heights > 0)[:, None]
        self.places = np.rint(positions).astype(int).clip(0, np.subtract(self._signal.shape, 1))
        self.shifts = (positions - self.places).clip(-0.5, 0.5)

    def subtract(self, model: StarModel) -> None:
        """Subtract the sources, as this model draws them, from the image."""
        self.residual = self._signal.copy()
        drawn = self._draw(model, self._radii)
        drawn *= stamps.each(self.heights, drawn.ndim - 1)
        stamps.subtract(self.residual, self.places, drawn)

    def subtract_sky(self) -> None:
        """Subtract the sky that is left, which the sources no longer raise."""
        sky = background(self.residual, max(SKY_BLOCK, 3 * self._radii[-2:].max()))
        self._signal, self.residual = self._signal - sky, self.residual - sky

    def nearer_to_others(self, which: np.ndarray, model: StarModel) -> np.ndarray:
        """The pixels of these sources' stamps in which another source could outshine them."""
        at, hidden = stamps.offsets(self._radii), []
        for index in which:
            gaps = np.delete(self.places - self.places[index], index, 0)[:_MOST_HIDDEN]
            heights = np.delete(self.heights, index)[:_MOST_HIDDEN] / self.heights[index]
            # A halo's broad wings allow for a neighbour that is a galaxy.
            light = [
                height * halo_shape(model.profile.radii(at - gap) ** 2)
                for gap, height in zip(gaps, heights, strict=True)
            ]
            hidden.append(sum(light) > halo_shape(model.profile.radii(at) ** 2))
        return np.array(hidden)

    def residuals(self, which: np.ndarray) -> np.ndarray:
        """Stamps of the residual around these sources, without the local sky, and in units of each one's height."""
        places, radii = self.places[which], self._radii
        residuals = stamps.cut(self.residual, places, radii)
        if len(radii) == 2:
            skies = _medians(residuals)
        else:  # out of focus a bead spreads in two cones, so only the planes near its focus show the sky
            slab = radii[0] // 4, *(3 * radii[1:])
            is_far = np.linalg.norm(stamps.offsets(slab)[..., 1:] / radii[1:], axis=-1) > 1
            skies = np.nan_to_num([clipped_mean(stamps.cut(self._signal, at[None], slab)[0, is_far]) for at in places])
        return (residuals - stamps.each(skies, len(radii))) / stamps.each(self.heights[which], len(radii))


def _medians(values: np.ndarray) -> np.ndarray:
    """The median of a sample of each stamp's finite pixels."""
    flat = values.reshape(len(values), -1)
    some = np.sort(flat[:, :: flat.shape[1] // 1000 | 1])
    return np.nan_to_num(some[np.arange(len(some)), np.isfinite(some).sum(1) // 2 - 1])


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.nansum(values**2, 1) / np.maximum(np.isfinite(values).sum(1), 1))


def fit_stars(
    signal: np.ndarray, model: StarModel, stars: np.ndarray, others: np.ndarray, radii: np.ndarray
) -> StarFit:
    """Improve a first model on the stars at these positions, in stamps of these radii."""
    field, wanted = _Field(signal, np.concatenate([stars, others]), radii), model.variation
    inner = np.minimum(np.ceil(_CORE_RADIUS * model.profile.widths).astype(int), radii)
    core = model.profile.radii(stamps.offsets(inner)) <= _CORE_RADIUS
    for done in range(_PASSES + 1):
        progress.step()
        if done:
            field.subtract(model)
        field.refit(model, core)
        field.subtract(model)
        if done == _PLAIN_PASSES:
            field.subtract_sky()
        if not (used := np.flatnonzero(field.heights[: len(stars)] > 0)).size:
            raise NoStars("no source could be fitted")
        residuals = field.residuals(used)
        if used.size < _FEWEST_FOR_MEDIAN:
            residuals[field.nearer_to_others(used, model)] = np.nan
        if not (is_seen := np.isfinite(stamps.resized(residuals, inner)[:, core]).any(1)).any():
            raise NoStars("every source has a close neighbour")
        used, residuals = used[is_seen], residuals[is_seen]
        noises = np.maximum(SIGMA_PER_MAD * _medians(np.abs(residuals)), 1e-6)
        cores = stamps.resized(residuals, inner)[:, core]
        centred = stamps.shifted(np.nan_to_num(residuals), -field.shifts[used])
        centred[np.isnan(residuals)] = np.nan
        trust = 1 / np.hypot(noises, STAR_SCATTER)
        shapes = stamps.resized(centred, inner)[:, core]
        excess = np.sqrt(np.maximum(_rms(shapes - weighted_median(shapes, trust)) ** 2 - noises**2, 0))
        typical = max(float(weighted_median(excess, trust)), STAR_SCATTER / 4)
        good = excess <= np.maximum(_MOST_DEPARTURE * typical, 2 * noises)
        good |= used.size < 3  # of two stars that differ, either could be the wrong one
        positions = (field.places + field.shifts)[used[good]]
        if done < _PASSES:
            variation = wanted.supported_by(positions, trust[good] ** 2)
            model = improved(model, variation, positions, centred[good], noises[good], done >= _PLAIN_PASSES)
    peaks = np.maximum(model.draw(positions, 0 * positions, inner).reshape(len(positions), -1).max(1), 1e-3)
    residuals, misfits = residuals[good] / stamps.each(peaks, signal.ndim), _rms(cores[good]) / peaks
    return StarFit(model, positions, field.heights[used[good]] * peaks, residuals, noises[good] / peaks, misfits)
