"""Showing a non-linear estimate through a target."""

import math
from typing import Any

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..common.options import Options
from ..common.result import Result
from ..operators.smoothing import SceneSmoothing
from ..psf.models.profiles import FWHM_PER_SIGMA
from ..psf.target import Target
from ..solvers.methods import is_linear
from ..transforms import filters

_LOOSE = 0.2  # of a point's flux; with more in the pixels around its four, it is no point
_FAINTEST = 5.0  # in σ of the data; a fainter point's place within its pixel is noise
_INNER = np.pad(np.ones((2, 2), bool), 1)


def _points_taken_out(scene: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Remove the sources that fill at most 2 × 2 pixels, and return their centroids and fluxes."""
    sums = scene[:-1, :-1] + scene[1:, :-1] + scene[:-1, 1:] + scene[1:, 1:]
    is_corner = sums == filters.maximum(sums, 3)
    is_corner &= sums > filters.minimum(sums, 5) + _FAINTEST * sigma
    corners = np.argwhere(is_corner[1:-1, 1:-1]) + 1
    corners = np.delete(corners, scipy.spatial.KDTree(corners).query_pairs(1, np.inf, output_type="ndarray")[:, 1], 0)
    rows, columns = np.broadcast_arrays(*(corners.T[:, :, None, None] + np.mgrid[-1:3, -1:3][:, None]))
    around = scene[rows, columns]
    excess = np.maximum(around - np.median(around[:, ~_INNER], 1)[:, None, None], 0)
    is_point = excess[:, ~_INNER].sum(1) < _LOOSE * excess[:, _INNER].sum(1)
    rows, columns, excess = (each[is_point][:, _INNER] for each in (rows, columns, excess))
    scene[rows, columns] -= excess
    fluxes = excess.sum(1, float)
    return np.stack([(excess * each).sum(1) / fluxes for each in (rows, columns)], 1), fluxes


def _draw(image: np.ndarray, places: np.ndarray, fluxes: np.ndarray, fwhm: float, boundary: str) -> None:
    """Add a round Gaussian at each place. Past an edge it wraps round or is mirrored, like the other light."""
    reach = math.ceil(4 * fwhm / FWHM_PER_SIGMA)
    at = np.rint(places).astype(int)[:, :, None] + np.arange(-reach, reach + 1)
    profiles = 0.5 ** (4 * ((at - places[:, :, None]) / fwhm) ** 2)
    profiles /= profiles.sum(2, keepdims=True)
    lengths = np.array(image.shape)[:, None]
    at %= lengths if boundary == "periodic" else 2 * lengths
    at = np.minimum(at, 2 * lengths - 1 - at)
    spots = fluxes[:, None, None] * profiles[:, 0, :, None] * profiles[:, 1, None, :]
    np.add.at(image, (at[:, 0, :, None], at[:, 1, None, :]), spots)


def _shown(scene: np.ndarray, target: Target, boundary: str, sigma: float, penalty: str, workers: int) -> np.ndarray:
    """The scene convolved with the target. It may overwrite ``scene``.

    The multiscale fit shares a star between the pixels around it, which would widen it by up to a pixel. So with a
    round Gaussian, such a star is drawn at its centroid instead.
    """
    smoothing = SceneSmoothing(target.psf, scene.shape, boundary.replace("zero", "reflexive"), workers, scene.dtype)
    widths = target.widths or ()
    if penalty != "multiscale" or len(widths) != 2 or widths[0] != widths[1] or min(widths) < 1:
        return smoothing(scene, workers)
    places, fluxes = _points_taken_out(scene, sigma)
    _draw(image := smoothing(scene, workers), places, fluxes, widths[0], boundary)
    return image


def seen(scene: np.ndarray, result: Result, floor: Any, planned: Options, workers: int) -> np.ndarray:
    """The ``scene`` of a result through its plan's target, unless the solver was linear and so has held that."""
    if (target := planned.target) is None or is_linear(planned):
        return scene
    image = _shown(scene, target, result.boundary, result.sigma, planned.penalty, workers)
    if (planned.nonnegative or planned.poisson) and target.psf.values.min() >= 0:
        np.maximum(image, floor, out=image)  # which rounding has crossed
    return image
