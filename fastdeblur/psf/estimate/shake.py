"""A PSF of free form, from the edges of a photograph.

Two steps alternate, from a coarse scale to the full one. The first makes a cartoon of the scene, in which few pixels
have a gradient (Xu, Zheng and Jia 2013). The second fits the PSF that blurs the cartoon's gradients into the image's.
The image is in the units of ``GreyView``, in which edges have a contrast of about 1.
"""

import math

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...kernels.cartoon import strong_gradients
from ...runtime import progress
from ...runtime.threads import map_each
from ..centring import centroid
from . import periodic
from .view import GreyView

_ZOOM = math.sqrt(2)  # between scales: small enough that the last PSF is a good start
_FIRST_SIZE = 5  # pixels across the PSF at the coarsest scale, where a point is a good start
_ROUNDS_PER_SCALE = 5  # at each scale; twice as many gain little
_MARGIN = 3  # pixels by which the PSF may grow at each scale
_FIRST_COST = 0.4  # of a pixel with a gradient: high, so that the first cartoon has only the main outlines
_LEAST_COST = 0.008  # the last cost without noise. A higher one takes the scene's own softness for blur
_FINE_COST = 0.1  # the first cost of a search that starts near the full scale
_FINE_ROUNDS = 8
_POINT = np.pad([[1.0]], _MARGIN)
_LAMP_SCALE = 0.4  # of a view with lamps, whose edges are then about as strong as an ordinary picture's
_LAMP_COST = 0.05  # the last cost with lamps; under it their clipped streaks enter the cartoon whole
_COST_PER_VARIANCE = 4  # added for noise, which would otherwise enter the cartoon and speckle the PSF
_FIRST_THRESHOLD = 6.0  # of a squared gradient: above that of nearly every edge
_COUPLING_STEP = 2.5  # the factor by which the splitting tightens; 4 is measurably worse
_LAST_COUPLING = 1.5  # stopping here leaves weak gradients out of the cartoon
_RIDGE = 0.01  # of the diagonal of the PSF's normal equations, for directions in which there are no edges
_FIT_STEPS = 15  # enough, because each fit starts from the last
_FAINTEST_TAP = 0.06  # of the mean tap, weighted by flux. At twice this, the fast parts of a long shake are lost
_FAINTEST_ISLAND = 0.04  # of the flux: a shake is connected, so a fainter separate part is noise


def _cartoon(
    image: np.ndarray, transfer: np.ndarray, roughness: np.ndarray, cost: float, emphasis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ‖H f − g‖² + cost · (the count of f's gradients) by half-quadratic splitting.

    A gradient's cost is multiplied by its pixel's ``emphasis``. Returns f's modes and its sparse gradient.
    """
    modes = scipy.fft.rfft2(image)
    data, gain = transfer.conj() * modes, periodic.power(transfer)
    scene, coupling = image, cost / _FIRST_THRESHOLD
    edges, pull = np.empty((2, *image.shape), np.float32), np.empty(image.shape, np.float32)
    while True:
        strong_gradients(np.ascontiguousarray(scene, np.float32), np.float32(cost / coupling), emphasis, edges, pull)
        if coupling > _LAST_COUPLING:
            return modes, edges
        modes = scipy.fft.rfft2(pull)
        modes *= coupling
        modes += data
        modes *= 1 / (gain + coupling * roughness)
        scene, coupling = scipy.fft.irfft2(modes, image.shape), coupling * _COUPLING_STEP


def _fitted(psf: np.ndarray, autocorrelation: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Non-negative least squares by FISTA, from ``psf``. The normal matrix is a convolution on twice the PSF's size."""
    lags = [2 * length - 1 for length in psf.shape]
    shape = [scipy.fft.next_fast_len(length, real=True) for length in lags]
    normal = periodic.transfer(autocorrelation[periodic.around_origin(lags)], shape).real
    normal += _RIDGE * autocorrelation[0, 0]
    step = 1 / np.abs(normal).max()
    keep, pull = 1 - step * normal, step * correlation[periodic.around_origin(psf.shape)]
    ahead = psf = psf.astype(np.float32)
    for count in range(_FIT_STEPS):
        kept = scipy.fft.irfft2(keep * scipy.fft.rfft2(ahead, shape), shape)[: psf.shape[0], : psf.shape[1]]
        last, psf = psf, np.maximum(kept + pull, 0)
        ahead = psf + count / (count + 3) * (psf - last)
    return psf


def _pruned(psf: np.ndarray) -> np.ndarray:
    """Without faint taps and islands, and of sum 1."""
    psf = np.where(psf > _FAINTEST_TAP * np.sum(psf**2) / psf.sum(), psf, 0)
    islands = scipy.ndimage.label(psf, np.ones((3, 3)))[0]
    fluxes = np.bincount(islands.ravel(), psf.ravel())
    psf = psf * (fluxes >= min(_FAINTEST_ISLAND * fluxes.sum(), fluxes.max()))[islands]
    return psf / psf.sum()


def _emphasis(observed: np.ndarray, is_observed: np.ndarray, size: int) -> np.ndarray:
    """The mean square gradient near each pixel over that of the frame, and at least 1.

    Without it, the brightest features enter the cartoon with their blur, and then dominate the fit.
    """
    energy = (observed**2 * is_observed).sum(0)
    mean = float(energy.sum()) / max(int(is_observed[0].sum()), 1) or 1.0
    for _ in range(2):
        energy = scipy.ndimage.uniform_filter(energy, size | 1, mode="wrap")
    return np.ascontiguousarray(np.maximum(energy / mean, 1), np.float32)


def _refined(view: GreyView, psf: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """One round for each cost. Invalid pixels, and a margin around the frame, take the values that the fit predicts."""
    image, is_valid = periodic.extended(*view, max(psf.shape) + _MARGIN)
    shape, observed, is_observed = image.shape, periodic.gradient(image), periodic.has_gradient(is_valid)
    roughness = periodic.gradient_power(shape)
    emphasis = _emphasis(observed, is_observed, max(psf.shape))
    coverage = scipy.ndimage.uniform_filter(is_valid.astype(np.float32), max(psf.shape) // 2 | 1, mode="wrap")
    weights = coverage**2 / np.sqrt(emphasis)  # smooth, so that they nearly commute with the blur
    weights[view.image.shape[0] - 1 :] = weights[:, view.image.shape[1] - 1 :] = 0
    for cost in costs.tolist():
        progress.step()
        transfer = periodic.transfer(psf, shape)
        scene, edges = _cartoon(image, transfer, roughness, cost, emphasis)
        image = np.where(is_valid, image, scipy.fft.irfft2(transfer * scene, shape))
        sharp = scipy.fft.rfft2(edges * weights)
        if not sharp.any():
            continue
        residuals = observed - scipy.fft.irfft2(transfer * scipy.fft.rfft2(edges * (weights > 0)), shape)
        blurred = transfer * sharp + scipy.fft.rfft2(residuals * is_observed * weights)
        products = periodic.power(sharp).sum(0), (sharp.conj() * blurred).sum(0)
        fit = _fitted(psf, *(scipy.fft.irfft2(product, shape) for product in products))
        if fit.any():
            psf = _pruned(fit)
    return psf


def _enlarged(psf: np.ndarray, most_reach: int) -> np.ndarray:
    """The PSF at the next scale, centred on its centroid, with room to grow."""
    centre = centroid(psf)
    reach = np.ceil(_ZOOM * np.abs(np.argwhere(psf) - centre).max(0)) + _MARGIN
    reach = np.minimum(reach, most_reach).astype(int)
    psf = scipy.ndimage.affine_transform(
        psf, [1 / _ZOOM] * 2, centre - reach / _ZOOM, tuple(2 * reach + 1), order=1, mode="grid-constant"
    )
    return psf / psf.sum() if psf.any() else np.full(psf.shape, 1 / psf.size)


def _descended(
    view: GreyView, start: np.ndarray, depth: int, size: float, costs: tuple[float, float], rounds: int
) -> np.ndarray:
    """From a ``start`` that is ``depth`` steps of zoom coarser than the view. ``costs`` are the first and the last."""
    last_cost = min(costs[1] + _COST_PER_VARIANCE * view.window().noise() ** 2, costs[0])
    psf, levels = start, np.geomspace(costs[0], last_cost, (depth + 1) * rounds).reshape(-1, rounds)
    for level in range(depth, -1, -1):
        if level < depth:
            psf = _enlarged(psf, math.ceil(size / 2 / _ZOOM**level) + 1)
        psf = _refined(view.shrunk(_ZOOM**-level).window(), psf, levels[depth - level])
    return psf


def _depth(size: int) -> int:
    return max(round(math.log(size / _FIRST_SIZE, _ZOOM)), 1)


def shakes(view: GreyView, size: int, workers: int) -> list[np.ndarray]:
    """Two estimates of about ``size`` pixels across at most.

    The second allows one step of zoom less, so it starts at a finer scale and on other edges.
    """

    def descend(less: int) -> np.ndarray:
        return _descended(
            view, _POINT, _depth(size) - less, size / _ZOOM**less, (_FIRST_COST, _LEAST_COST), _ROUNDS_PER_SCALE
        )

    return map_each(descend, 2, workers)


def shake_of_detail(view: GreyView, size: int) -> np.ndarray:
    """An estimate for print and other fine patterns, which have no edges at a coarse scale."""
    start = np.pad(_POINT, _MARGIN)
    return _descended(view, start, 2, size, (_FINE_COST, _LEAST_COST), _FINE_ROUNDS)


def shake_of_lamps(view: GreyView, size: int) -> np.ndarray:
    """An estimate from the streaks of clipped lights. It finds the path, but not how long each part was exposed."""
    dimmed = GreyView(_LAMP_SCALE * view.image, view.is_valid)
    return _descended(dimmed, _POINT, _depth(size), size, (_FIRST_COST, _LAMP_COST), _ROUNDS_PER_SCALE)


def adapted(view: GreyView, psf: np.ndarray) -> np.ndarray:
    """The estimate that lies near a neighbour's PSF, whose centroid is its middle."""
    reach = np.ceil(np.divide(psf.shape, 4)).astype(int) + _MARGIN
    smooth, corner = scipy.ndimage.gaussian_filter(psf, 0.8, mode="constant"), centroid(psf) - 2 * reach
    start = scipy.ndimage.affine_transform(smooth, [2, 2], corner, tuple(2 * reach + 1), order=1)
    return _descended(
        view, start / start.sum(), 2, 2 * max(psf.shape), (_FINE_COST, _LEAST_COST), _ROUNDS_PER_SCALE - 1
    )
