"""The pixels that ``mask="auto"`` sets aside.

``defects`` flags only what is certain, because it warns. Here a missed pixel does more harm than a wrongly masked one,
so its spikes are joined by those of a more sensitive test, after van Dokkum's (2001) for cosmic rays: a pixel that
stands above the median of its neighbours by far more than that median stands above the wider surroundings.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..common.frame import Frame
from ..psf.centring import with_positive_sum
from .defects import DefectFinder, touching
from .flat_tops import flat_tops
from .low_counts import are_low_counts

_LEAST_SPIKE = 6.0  # σ above its neighbours
_LEAST_TRACK = 3.0  # σ, for the next pixel of a cosmic ray's track
_LEAST_SHARE_BESIDE = 0.7  # of what the PSF gives a source's neighbours; photon noise and a wrong PSF take less away
_LEAST_CORE = 5.0  # σ, by which the light next to a group rises above that farther out
_LEAST_SPOT_PEAK = 0.25  # of its flux; such a PSF has no rim or end that would look like a spike
_REACH = 4  # of the surroundings; a track that is two pixels wide then disturbs under half of their Laplacians
_CONTRASTS = 1.2, 1.7, 2.5, 3.5, 5, 7  # tried in turn; a PSF that needs more is too like a spike
_CONTRAST_MARGIN = 1.7  # over the PSF's own
_QUIET_QUANTILE = 0.35  # of the Laplacian's size
_QUIET_OF_NOISE = 0.4538 * math.sqrt(20)  # its value for unit noise
_MOST_ROUNDS = 40  # a thick track is peeled from its ends, by a pixel a round
_SUSPECTS_AT_ONCE = 1 << 15  # bounds the memory of their surroundings
_RIM_LEVEL = 0.98  # of the range; JPEG lowers the rim of a clipped patch to about this
_HOLE_LEVEL = 0.75  # and leaves holes in the patch that are this deep
_CLIPPED_RIM = 4  # pixels
_MOST_PATCHES_JUDGED = 4  # patches of one value; each costs a few passes over the image
_LEAST_SIDE = 2 * _REACH + 1
_LEAST_FLUX = 1e-6  # of the PSF's 1-norm; a smaller sum is the rounding of zero


class BadPixels(NamedTuple):
    """Those that say nothing of the scene, and those that only say that it is at least so bright. None if empty."""

    lost: np.ndarray | None
    clipped: np.ndarray | None
    level: np.ndarray | None = None  #: the patches of one low value, whether they are lost or are data


def _squares(shape: tuple[int, ...], places: np.ndarray, reach: int) -> np.ndarray:
    """The flat indices of the square around each of these, in its own plane, which is mirrored at its edges."""
    z, y, x = np.unravel_index(places, shape)
    rows, columns = (
        n - 1 - np.abs(n - 1 - np.abs(at[:, None] + np.arange(-reach, reach + 1)))
        for at, n in zip((y, x), shape[1:], strict=True)
    )
    return (z[:, None, None] * shape[1] + rows[:, :, None]) * shape[2] + columns[:, None, :]


def _around(planes: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    return planes.take(_squares(planes.shape, places, reach))


def _quantile(squares: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Of the values in each square that are not NaN."""
    ordered = np.sort(squares.reshape(len(squares), math.prod(squares.shape[1:])))
    return ordered[np.arange(len(ordered)), (share * np.isfinite(ordered).sum(1)).astype(np.intp)]


def _laplacian(planes: np.ndarray) -> np.ndarray:
    """Of all but the outer pixels."""
    result = 4 * planes[:, 1:-1, 1:-1]
    for neighbours in (planes[:, :-2, 1:-1], planes[:, 2:, 1:-1], planes[:, 1:-1, :-2], planes[:, 1:-1, 2:]):
        result -= neighbours
    return result


def _outliers(planes: np.ndarray, places: np.ndarray, noise: np.ndarray, least: float, contrast: float) -> np.ndarray:
    """Those of these places that no source can explain. Where the surroundings are rough, they give the noise."""
    near = _around(planes, places, 1)
    is_suspect = np.abs(near[:, 1, 1] - np.median(near.reshape(-1, 9), 1)) > least * noise  # never beside a hole
    places, noise = places[is_suspect], noise[is_suspect]
    squares = _around(planes, places, _REACH)
    near, wide = (_quantile(squares[:, _REACH - r : _REACH + r + 1, _REACH - r : _REACH + r + 1]) for r in (1, 3))
    excess, structure = squares[:, _REACH, _REACH] - near, near - wide
    noise = np.maximum(noise, _quantile(np.abs(_laplacian(squares)), _QUIET_QUANTILE) / _QUIET_OF_NOISE)
    return places[np.abs(excess) > least * noise + contrast * np.maximum(np.sign(excess) * structure, 0)]


def _in_focus(psf: np.ndarray) -> np.ndarray:
    """The plane of its peak, with a margin of zeros, as a stack of one."""
    volume = with_positive_sum(psf).reshape(-1, *psf.shape[-2:])
    return np.pad(volume[volume.max((1, 2)).argmax()], _LEAST_SIDE)[None]


def _unexplained(planes: np.ndarray, places: np.ndarray, noise: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Those of these places whose neighbours clearly lack the light that a point source there would give them."""
    plane = _in_focus(psf)
    beside, squares = (
        _around(plane, np.array([plane.argmax()]), 1)[0] / plane.max(),
        _around(planes, places, _REACH - 1),
    )
    beside[1, 1] = 0
    for axis, at in enumerate(np.unravel_index(places, planes.shape)[1:], 1):  # a source may lie beyond an edge
        is_across = np.expand_dims([True, False, True], (0, 3 - axis))
        beside = beside * ~(is_across & np.isin(at, (0, planes.shape[axis] - 1))[:, None, None])
    near = np.nan_to_num(squares[:, 2:-2, 2:-2] - _quantile(squares)[:, None, None])
    excess, size = near[:, 1, 1], np.linalg.norm(beside, axis=(1, 2))
    seen = np.sign(excess) * np.sum(near * beside, (1, 2))
    return places[seen < _LEAST_SHARE_BESIDE * np.abs(excess) * size**2 - _LEAST_TRACK * noise * size]


def _contrast_for(psf: np.ndarray) -> float | None:
    """One at which a bright point source has no outlier; None if there is none, as for a thin streak."""
    plane = _in_focus(psf)
    places = np.flatnonzero(plane > 0.02 * plane.max())
    noise = np.full(places.size, 2e-3 * plane.max())
    for contrast in _CONTRASTS:
        if not _outliers(plane, places, noise, _LEAST_SPIKE, contrast / _CONTRAST_MARGIN).size:
            return contrast
    return None


def _corrupt_cores(planes: np.ndarray, found: np.ndarray, tracks: np.ndarray, sigma: float) -> np.ndarray:
    """The top of a source in which some pixels have wrapped round. To fill it in would take the source's flux away."""
    squares, cores = _around(planes, tracks, _REACH), np.zeros_like(found)
    around = np.where(_around(found, tracks, _REACH), np.nan, squares)
    rim, far, top = _quantile(around[:, 1:-1, 1:-1], 0.8), _quantile(around), _quantile(squares[:, 3:-3, 3:-3])
    is_core = (rim - far > _LEAST_CORE * sigma) & (top - far > 2 * (rim - far))
    cores.flat[_squares(found.shape, tracks[is_core & (planes.flat[tracks] < rim)], _REACH)] = True
    return cores


def _spikes(frame: Frame, sigma: float, psf: np.ndarray, certain: np.ndarray) -> np.ndarray:
    """Each round replaces the spikes so far by their surroundings, which exposes the rest of a track."""
    planes = frame.image.reshape(-1, *frame.image.shape[-2:])
    roots = None if frame.weights is None else np.sqrt(frame.weights).reshape(planes.shape)
    planes = planes.copy() if roots is None else np.where(roots > 0, planes, np.nan)
    sizes = np.abs(_laplacian(np.pad(planes, [(0, 0), (1, 1), (1, 1)], "reflect")))

    contrast = _contrast_for(psf)

    def passing(test: Callable[..., np.ndarray], places: np.ndarray, *arguments: Any) -> np.ndarray:
        noise = np.full(places.size, sigma) / (1 if roots is None else np.maximum(roots.flat[places], 1e-30))
        runs = (slice(at, at + _SUSPECTS_AT_ONCE) for at in range(0, places.size + 1, _SUSPECTS_AT_ONCE))
        return np.concatenate([test(planes, places[run], noise[run], *arguments) for run in runs])

    # Along a track, a pixel's Laplacian is twice its excess.
    suspects = np.flatnonzero((sizes if roots is None else sizes * roots) > 2 * _LEAST_SPIKE * sigma)
    found = np.zeros(planes.shape, bool)
    is_a_spot = (plane := _in_focus(psf)).max() > _LEAST_SPOT_PEAK * plane.sum()
    seeds = (
        passing(_outliers, suspects, _LEAST_SPIKE, contrast or _CONTRASTS[-1])
        if contrast or is_a_spot
        else suspects[:0]
    )
    new = passing(_unexplained, np.union1d(seeds, np.flatnonzero(certain)), psf)
    for _ in range(_MOST_ROUNDS):
        if not new.size:
            break
        found.flat[new] = True
        planes.flat[new] = _quantile(_around(planes, new, 2))
        beside = np.unique(_squares(planes.shape, new, 1))
        new = passing(_outliers, beside[~found.flat[beside]], _LEAST_TRACK, contrast) if contrast else new[:0]
    # A cosmic ray's charge spreads, so a track has a skirt that is too faint, or too rough, to be tested.
    places = np.flatnonzero(found)
    tracks = places[_around(found, places, 1).sum((1, 2)) > 1]
    found.flat[_squares(found.shape, tracks, 1)] = True
    return (found & ~_corrupt_cores(frame.image.reshape(planes.shape), found, tracks, sigma)).reshape(frame.image.shape)


def _is_dead(image: np.ndarray, patch: np.ndarray) -> bool:
    """Whether the image jumps at a patch's rim. A shadow that is clipped to black is met gradually, and is data."""
    rim = touching(patch) & ~patch
    beyond, level = touching(rim) & ~rim & ~patch, image[patch][0]
    first, second = (np.median(np.abs(image[ring] - level)) if ring.any() else 0 for ring in (rim, beyond))
    return bool(first > 2 * abs(second - first))


def _dead_parts(image: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """The largest patches are judged one by one, since a border may lie beside shadows of the same value."""
    labels = scipy.ndimage.label(patches)[0]
    largest = [patches & (labels == each) for each in np.argsort(-np.bincount(labels[patches]))[:_MOST_PATCHES_JUDGED]]
    parts = [part for part in (*largest, patches & ~np.any(largest, 0)) if part.any() and _is_dead(image, part)]
    return np.any(parts, 0) if parts else np.zeros_like(patches)


def bad_pixels(frame: Frame, finder: DefectFinder, psf: np.ndarray) -> BadPixels:
    """Hot and dead pixels, cosmic rays and dead patches are lost. Saturated patches are clipped."""
    image = frame.image
    spikes, lost, clipped, level = (np.zeros(image.shape, bool) for _ in range(4))
    for template, mask, _ in finder.find(frame).flagged:
        if template.code == "hot-pixels":
            spikes = mask
        elif template.code == "saturated":
            span = frame.high - frame.low
            is_near, is_high = (image > frame.low + share * span for share in (_RIM_LEVEL, _HOLE_LEVEL))
            clipped = scipy.ndimage.binary_dilation(mask, iterations=_CLIPPED_RIM, mask=is_near)
            clipped |= scipy.ndimage.grey_closing(clipped, _CLIPPED_RIM + 1) & is_high
        else:
            lost |= _dead_parts(image, mask)
            level |= mask
    has_flux = psf.sum() > _LEAST_FLUX * np.abs(psf).sum()  # or else a brighter scene gives no brighter data
    if image.ndim == 2 and has_flux:
        clipped |= flat_tops(frame, psf)
    if image.ndim > 1 and min(image.shape[-2:]) >= _LEAST_SIDE:
        sigma = float(finder.roughness(image[None], frame.weights)[0, 1])
        sigma = max(sigma, 1.0) if frame.low == 0 and are_low_counts(image, frame.weights) else sigma
        spikes = _spikes(frame, sigma, psf, spikes) if sigma else spikes
    if frame.weights is not None:
        clipped &= frame.weights > 0
    lost |= spikes & ~clipped & ~touching(clipped)
    if not has_flux:
        lost, clipped = lost | clipped, np.zeros_like(clipped)
    if lost.any() and np.all(lost | (image == frame.high)):  # a drawing in two tones
        return BadPixels(None, None)
    return BadPixels(*(mask if mask.any() else None for mask in (lost, clipped, level)))
