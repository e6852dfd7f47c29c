"""Combining the stars into a model of the PSF, and keeping only the details that stand above their errors."""

import math

import numpy as np
import scipy

from . import stamps
from .confusion import confusion
from .model import Profile, StarModel, fade
from .variation import Variation

STAR_SCATTER = 0.01  # of the PSF; real stars differ by this, so the brightest cannot take all the weight
_LEAST_STAR_SCATTER = 1e-4  # of the peak, in the wings
_MOST_RINGS_PER_FWHM = 6  # a PSF has no finer structure
_FIRST_DETAIL_RADIUS = 2.0  # FWHM
_BROAD_SIGMA = 1.5  # σ in pixels of the smoothing that separates faint, extended light from fine detail


def weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The median over the stars, which have these weights, leaving out NaN."""
    order = np.argsort(values, 0)  # NaN goes last
    sums = np.cumsum(weights[order] * np.isfinite(np.take_along_axis(values, order, 0)), 0)
    return np.take_along_axis(values, np.take_along_axis(order, np.argmax(sums >= sums[-1] / 2, 0)[None], 0), 0)[0]


def _weights(departures: np.ndarray, noises: np.ndarray, psf: np.ndarray, tolerance: float) -> np.ndarray:
    """Inverse variances, with 0 for the pixels in which a star has a neighbour or a defect that the others lack."""
    spread = stamps.each(noises, psf.ndim)
    weights = np.isfinite(departures) / (spread**2 + (STAR_SCATTER * psf) ** 2 + _LEAST_STAR_SCATTER**2)
    if len(noises) > 2:
        third = np.sort(noises)[2]  # the best three get equal weights, so that the median can reject any one
        middle = weighted_median(departures[:30], 1 / np.maximum(noises[:30], third))
        weights *= ~(np.abs(departures - middle) > 4 * np.hypot(spread, third) + tolerance * psf)
    return weights


def _kept(part: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Wiener's filter, with the power of the signal taken from a window of 5 pixels."""
    power = scipy.ndimage.uniform_filter(part**2, 5)
    return part * np.clip(1 - scipy.ndimage.uniform_filter(variance, 5) / np.maximum(power, 1e-30), 0, 1)


def _denoised(values: np.ndarray, variance: np.ndarray, error: np.ndarray, foreign: np.ndarray) -> np.ndarray:
    """The significant part of a table.

    ``variance`` is that from the pixels' noise, ``error`` a sample of its whole error, and ``foreign`` its confusion.
    """
    known = np.isfinite(variance)
    values, variance = known * values, np.where(known, variance, 0)
    broad, broad_error = (scipy.ndimage.gaussian_filter(each, _BROAD_SIGMA) for each in (values, error))
    share = (2 * _BROAD_SIGMA * math.sqrt(math.pi)) ** -values.ndim  # of white noise's variance that is kept
    broad_power, fine_power = (scipy.ndimage.uniform_filter(each**2, 5) for each in (broad_error, error - broad_error))
    # The margin over the noise is wider for the broad part, of which a window holds fewer independent values.
    broad_kept = _kept(broad, 5 * np.maximum(share * variance, broad_power + 2 * foreign**2))
    return broad_kept + _kept(values - broad, 2 * np.maximum(variance, fine_power))


def _details(
    values: np.ndarray, variance: np.ndarray, error: np.ndarray, foreign: np.ndarray, profile: Profile
) -> np.ndarray:
    """A table, denoised in two parts: its means around the optical axis, which show faint wings, and the rest."""
    at = stamps.offsets(n // 2 for n in values.shape[-2:])
    rings_per_fwhm = min(profile.widths[-2:].min(), _MOST_RINGS_PER_FWHM)
    radii = np.linalg.norm(at @ profile.root[:, -2:].T, axis=-1).ravel() * rings_per_fwhm
    hats = np.maximum(1 - np.abs(radii[:, None] - np.arange(radii.max() + 1)), 0)
    weights = 1 / variance.reshape(*values.shape[:-2], -1)
    totals = weights @ hats + 1e-30
    means, *errors = (weights * each.reshape(weights.shape) @ hats / totals for each in (values, error, foreign))
    spread = np.where(totals > 1e-20, weights @ hats**2 / totals**2, np.inf)
    rings = (_denoised(means, spread, *errors) @ hats.T).reshape(values.shape)
    return rings + _denoised(values - rings, variance, error, foreign)


def _correlation(error: np.ndarray, side: int) -> float:
    """How many times nebulae or correlated noise raise the variance of a mean over this side. ``error`` is in σ."""
    return max(float(np.mean(scipy.ndimage.uniform_filter(error, side, mode="constant") ** 2)) * side**error.ndim, 1)


def improved(
    model: StarModel,
    variation: Variation,
    positions: np.ndarray,
    departures: np.ndarray,
    noises: np.ndarray,
    with_details: bool,
) -> StarModel:
    """A better model, from the stars' centred departures from this one and their noise, both for a height of 1."""
    shape, radii = departures.shape[1:], [n // 2 for n in departures.shape[1:]]
    at = stamps.offsets(radii)
    is_settled = model.details is not None or not max(variation.orders)  # else the stars still differ by their places
    weights = _weights(departures, noises, model.profile(at), 0.1 if is_settled else 10).reshape(len(noises), -1).T
    stars = (np.nan_to_num(departures) + model.draw(positions, 0 * positions, radii)).reshape(len(noises), -1).T

    # With terms that are orthogonal over the stars, the first table is their mean, and the errors are independent.
    terms, trust = variation.terms(positions), 1 / np.hypot(noises, STAR_SCATTER)
    triangle = np.linalg.qr(terms * trust[:, None]).R
    to_terms = np.linalg.inv(triangle / triangle[0, 0])
    terms = terms @ to_terms
    size = terms.shape[1]
    products = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    normal = (weights @ products).reshape(-1, size, size)
    inverse = np.linalg.inv(normal + (1e-6 * normal[:, :1, :1] + 1e-9) * np.eye(size))
    tables = np.einsum("pij,pj->ip", inverse, weights * stars @ terms)
    spread = ((weights * noises) ** 2 @ products).reshape(normal.shape)
    variances = np.where(weights.any(1), np.diagonal(inverse @ spread @ inverse, 0, 1, 2).T + 1e-16, np.inf)
    # Giving the stars' residuals alternate signs cancels the PSF, and leaves a sample of every kind of error.
    signed = weights * (stars - tables.T @ terms.T) * (-1) ** np.arange(len(terms))
    errors = np.einsum("pij,pj->ip", inverse, signed @ terms)
    tables, variances, errors = (each.reshape(size, *shape) for each in (tables, variances, errors))

    foreign = np.zeros_like(tables)
    if len(shape) == 2:
        # Each star is held against the mean of the others, so that the brightest cannot vouch for itself.
        disagreement = (signed / (weights.sum(1, keepdims=True) - weights + 1e-9)).sum(1).reshape(shape)
        foreign[0] = confusion(tables[0], variances[0], disagreement, model.profile)
    shared = np.pi * (at**2).sum(-1) * foreign[0] ** 2  # it is the same over about the area within a pixel's radius

    (profile, height), sky = model.profile.fitted(tables[0], variances[0] + shared), 0.0
    if not with_details:
        return StarModel(profile, variation)
    if len(shape) == 2:
        wide = variances[0] * _correlation(errors[0] / np.sqrt(variances[0]), math.ceil(2 * profile.widths.max()))
        profile, sky = profile.joined(tables[0] / height, np.maximum(wide, shared) / height**2)
    tables[0] -= height * (sky + profile(at))
    details = np.array([_details(*each, profile) for each in zip(tables, variances, errors, foreign, strict=True)])
    details /= height
    if len(shape) == 2:  # hand over to the profile's wings before the stamps end
        details *= fade(np.linalg.norm(at / (np.array(radii) + 1), axis=-1), 0.7)
        if model.details is None:  # farther out lies what the plain profile has left of the neighbours
            details *= fade(profile.radii(at) / _FIRST_DETAIL_RADIUS, 0.7)
    return StarModel(profile, variation, np.tensordot(to_terms, details, 1))
