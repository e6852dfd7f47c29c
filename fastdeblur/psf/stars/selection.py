"""Telling the stars from the other sources: they share one shape, and nothing real is narrower."""

import numpy as np
import scipy

from .detection import Level, NoStars, Sources
from .variation import Variation

_MOST_SHAPE_DIFFERENCE = 0.1  # between the logarithms of two stars' widths, without noise; a galaxy is wider by more
_WIDTH_ERROR = 1.0  # the error of a logarithm of a width, times the source's significance
_MOST_SIGNIFICANCE = 100.0  # σ; beyond this significance, the error of a width no longer comes from the noise
_DEFECT_WIDTH = 2.2  # pixels; resampling can spread a hot pixel to this FWHM
_LEAST_ISOLATION = 2.0  # FWHM; a star that is used has no neighbour within this distance
_BRIGHTEST_NEIGHBOUR = 0.1  # of the star's peak, within that distance
_FEWEST_PHASES = 20
_MOST_MEAN_PHASE = 0.7  # the mean of that many random phases reaches this length once in 20,000 times
_MOST_GROUP_LEVERAGE = 1000.0  # as a group grows, a wrong guess far away only fails to add stars
_MOST_PEAKS = 1200  # the brightest; this bounds the time in a crowded field
_LEAST_SEPARATION = 0.8  # FWHM; two peaks that are nearer than this belong to one source


def _distances(shapes: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(shapes - others).sum((-1, -2)) / shapes.shape[-1])


def stars_among(sources: Sources, shape: tuple[int, ...], shuns_flat: bool = True) -> Sources | None:
    """The narrowest well-supported group of sources of one shape, which may change across the field.

    Flat tops are mostly those of clipped stars, but all stars have them if they are out of focus.
    """
    votes = np.sqrt(np.minimum(sources.significance, _MOST_SIGNIFICANCE))
    defects, votes, sources = votes[sources.thin].sum(), votes[~sources.thin], sources.take(~sources.thin)
    shunned = sources.flat & shuns_flat
    votes = votes * np.where(shunned, 0.1, 1)
    errors = _WIDTH_ERROR / sources.significance
    alike = _distances(sources.shapes[:, None], sources.shapes) < _MOST_SHAPE_DIFFERENCE + errors
    support = alike @ votes
    # Galaxies may well outnumber the stars. A group that could be made of defects has to be among the largest.
    is_sharp, most = np.linalg.eigvalsh(sources.shapes)[:, 0] < np.log(_DEFECT_WIDTH), support.max(initial=0)
    if not (credible := support >= np.where(is_sharp, max(most, defects) / 2, most / 5)).any():
        return None
    members = alike[np.where(credible, sources.sizes, np.inf).argmin()]
    variation = Variation(shape, (0, 0, 0) if len(shape) == 3 else (2, 2))  # defocus is quadratic in the position
    shapes = sources.shapes.reshape(len(votes), -1)
    for _ in range(10):  # the group moves to its own weighted mean, and spreads over the field
        weights = members * votes**4
        supported = variation.supported_by(sources.positions[members], weights[members], _MOST_GROUP_LEVERAGE)
        terms = supported.terms(sources.positions)
        roots = np.sqrt(weights)[:, None]
        expected = terms @ np.linalg.lstsq(roots * terms, roots * shapes)[0]
        distances = _distances(sources.shapes, expected.reshape(sources.shapes.shape))
        members = distances <= max(_MOST_SHAPE_DIFFERENCE, distances.min()) + 2 * errors
    pointed = members & ~shunned
    return sources.take(pointed if votes[pointed].sum() > votes[members].sum() / 2 else members)


def brightest(stars: Sources) -> Sources:
    """Leave out those with under a tenth of the third best's weight. They add little, and many are small galaxies."""
    significance = np.minimum(stars.significance, _MOST_SIGNIFICANCE)
    return stars.take(significance**2 > significance[:3].min() ** 2 / 10)


def fall_between_pixels(sources: Sources) -> bool:
    """Whether many sources lie anywhere within their pixels, as stars do. Hot pixels, even shifted, all lie alike."""
    phases = np.exp(2j * np.pi * sources.positions)
    return len(phases) >= _FEWEST_PHASES and np.abs(phases.mean(0)).max() < _MOST_MEAN_PHASE


def _near(places: np.ndarray, stars: Sources, radii: np.ndarray) -> np.ndarray:
    """Which places lie in a star's stamp, or so close that their cores reach into it."""
    return scipy.spatial.KDTree(stars.positions / radii).query(places / radii, p=np.inf)[0] < 1.2


def isolated_stars(
    stars: Sources, level: Level, widths: np.ndarray, radii: np.ndarray, most: int
) -> tuple[Sources, np.ndarray]:
    """The brightest isolated stars, and the positions of the other sources in their stamps, the brightest first."""
    stars = stars.take(np.arange(len(stars.positions)) < 2 * most)  # the rest count as any other peaks
    peaks = level.peaks[_near(level.unbinned(level.peaks), stars, radii)][:_MOST_PEAKS]
    places = level.unbinned(peaks)
    own = np.rint((stars.positions + 0.5) / level.step - 0.5).astype(int).clip(0, np.subtract(level.smooth.shape, 1))
    count, places = len(own), np.concatenate([stars.positions, places])
    heights = level.smooth[tuple(np.concatenate([own, peaks]).T)]
    distances = scipy.spatial.distance.cdist(places / widths, places / widths)
    np.fill_diagonal(distances, np.inf)
    # Rings, spikes and noise make peaks on a source's wings. They lie under an envelope of about twice Airy's
    # rings, which fall as r⁻³, or of twice a microscope's cones, which fall as r⁻².
    envelope = 2 * (1 + 4 * distances**2) ** -1.5 if widths.size == 2 else 1.5 / (1 + distances**2)
    is_part = np.where(
        distances < _LEAST_SEPARATION,
        ~np.tri(len(places), dtype=bool),
        heights < heights[:, None] * envelope.clip(max=1),
    )
    real = is_part.sum(0) == 0
    crowds = (distances[:count] < _LEAST_ISOLATION) & (heights > _BRIGHTEST_NEIGHBOUR * heights[:count, None]) & real
    if not (chosen := np.flatnonzero(real[:count] & ~crowds.any(1))[:most]).size:
        raise NoStars("every source has a close neighbour")
    real[chosen] = False
    others = np.flatnonzero(real & _near(places, stars.take(chosen), radii))
    return stars.take(chosen), places[others[np.argsort(-heights[others], kind="stable")]]
