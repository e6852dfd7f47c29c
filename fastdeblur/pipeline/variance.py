"""The variance of a restored image, from that of each pixel of the input.

Away from the edges it is the squared filter applied to the variance. Where the weights vary, the filter is that of the
local mean weight w̄, and a pixel of weight w passes (w / w̄)² of its variance to it. Near an edge that is multiplied by
a profile, which is measured by restoring noise in a small frame.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy

from ..blurs.invariant import InvariantBlur
from ..common.frame import typical_weight
from ..runtime import memory_cache
from ..solvers.cg.beam_step import BeamStep, restoring_filter
from .plan import Plan

_LEVEL_STEP = math.log(4)  # between the mean weights for which filters are computed and interpolated
_MIN_LEVEL = 1e-4  # of the typical weight
_LAM_STEP = 0.3  # in log λ: planes whose λ is this close share an edge profile
_PROFILE_SIDE = {1: 256, 2: 80, 3: 32}  # of the frame on which that profile is measured, by the number of axes
_PROFILE_DRAWS = {1: 256, 2: 48, 3: 12}  # for about 3% of error


def _through_squared_filter(plan: Plan, lam: float, variance: np.ndarray, workers: int) -> np.ndarray:
    squared = restoring_filter(plan.solvers.problem, lam, "reflexive", 2)
    return np.maximum(squared.apply(variance, workers), 0) / plan.gain**2


def _edge_profiles(plan: Plan, shape: tuple[int, ...], lam: float, boundary: str) -> list[np.ndarray]:
    """Along each axis of a small frame of this shape, the restored variance over that in its middle."""
    options = dataclasses.replace(plan.options, boundary=boundary, method="auto", workers=1)
    small = Plan(InvariantBlur(shape, plan.blur.central_psf), np.dtype(float), options)
    solver = small.solvers.on(small.solvers.routes(None).first)
    variance = solver.noise_map(lam / small.gain, None, options, _PROFILE_DRAWS[len(shape)]) ** 2
    inner = [slice(n // 8, n - n // 8) for n in shape]
    profiles = []
    for axis, length in enumerate(shape):
        strip = variance[(*inner[:axis], slice(None), *inner[axis + 1 :])]
        along = np.moveaxis(strip, axis, 0).reshape(length, -1).mean(1)
        profiles.append(along / (along[length // 4 : length - length // 4].mean() or 1))
    return profiles


def _edge_factors(plan: Plan, lam: float, boundary: str) -> np.ndarray:
    lam = lam and math.exp(_LAM_STEP * math.floor(math.log(lam) / _LAM_STEP))
    psf, options = plan.blur.central_psf, plan.options
    shape = tuple(min(length, _PROFILE_SIDE[len(plan.shape)]) for length in plan.shape)
    # The key does not hold the plan, or the cache would keep its weights and solvers alive.
    problem = psf.values.shape, psf.values.tobytes(), psf.center, options.penalty, options.target and options.target.key
    key = _edge_profiles, shape, lam, boundary, *problem
    profiles = memory_cache.shared(key, lambda: _edge_profiles(plan, shape, lam, boundary), lambda _: psf.values.nbytes)
    factors = []
    for length, profile in zip(plan.shape, profiles, strict=True):
        depth = len(profile) // 4
        factors.append(np.concatenate([profile[:depth], np.ones(length - 2 * depth), profile[len(profile) - depth :]]))
    return functools.reduce(np.multiply.outer, factors)


def restored_variance(
    plan: Plan, lam: float, boundary: str, variance: np.ndarray, weights: np.ndarray | None, workers: int
) -> np.ndarray:
    """For independent noise, and a linear solve with these ``weights``, which are 0 where a pixel was left out."""
    known = np.isfinite(variance) & (variance >= 0) & (True if weights is None else weights > 0)
    if not known.any():
        return np.full(plan.shape, np.nan)
    variance = np.asarray(variance if known.all() else np.where(known, variance, np.median(variance[known])), float)
    typical = typical_weight(weights)
    lam /= math.sqrt(typical)
    if weights is None or BeamStep.of(plan.solvers.problem, None, lam / plan.gain):
        total = _through_squared_filter(plan, lam / plan.gain, variance, workers)
    else:
        relative = np.minimum(weights / typical, 1 / _MIN_LEVEL)
        response = plan.response(lam / plan.gain)
        assert response is not None
        local = np.maximum(scipy.ndimage.gaussian_filter(relative, response.fwhm / 2), _MIN_LEVEL)
        places = np.log(local) / _LEVEL_STEP
        passed = relative**2 * variance
        total = np.zeros(plan.shape)
        used = places[weights > 0]
        for level in range(math.floor(used.min() + 0.01), math.ceil(used.max() - 0.01) + 1):
            local_lam = lam / plan.gain / math.exp(level * _LEVEL_STEP / 2)
            filtered = _through_squared_filter(plan, local_lam, passed, workers)
            total += np.maximum(1 - np.abs(places - level), 0) * filtered
        total /= local**2
    if boundary != "periodic":
        total *= _edge_factors(plan, lam, boundary)
    return np.where(known, total, np.nan)
