"""From a ``psf`` argument and the options to a plan. Small plans are cached between calls."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..blurs.argument import PSFLike, checked_blur
from ..blurs.base import Blur
from ..blurs.invariant import InvariantBlur
from ..common.options import Options
from ..common.warnings import Notices
from ..diagnostics.psf_checks import doubts
from ..psf.target import checked_target
from ..runtime import memory_cache
from .plan import Plan

_LARGEST_CACHED = 1_200_000  # pixels; beyond this, planning is a small part of a call
#: The options that belong to a plan, and not to one call of it.
_PLANNED = (
    "boundary",
    "padded",
    "penalty",
    "method",
    "normalize",
    "workers",
    "nonnegative",
    "poisson",
    "auto_mask",
    "fill",
    "check",
)


def blur_for(psf: PSFLike, shape: tuple[int, ...], options: Options) -> Blur:
    """The ``psf`` argument as a blur, checked against the image's shape."""
    blur = checked_blur(psf, shape, options.center, options.normalize)
    if len(shape) > 3:
        raise ValueError(f"image has {len(shape)} axes, but at most 3 can be blurred; see Deblurrer.batch")
    # Out-of-focus light from outside a stack violates a reflexive boundary, and the edge test does not detect that.
    if blur.psf is not None and (options.padded or (options.boundary is None and blur.psf.is_hazy)):
        return InvariantBlur(shape, dataclasses.replace(blur.psf, padded=True))
    return blur


def notes_for(psf: Any, blur: Blur, options: Options) -> Notices:
    """The warnings about the PSF."""
    return () if blur.psf is None else doubts(psf, options.center is not None)


def new_plan(
    psf: PSFLike,
    shape: tuple[int, ...],
    dtype: np.dtype,
    options: Options,
    mask: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> Plan:
    """A plan that is not cached."""
    blur, kept = blur_for(psf, shape, options), {name: getattr(options, name) for name in _PLANNED}
    planned = Options(target=options.target, background=options.background, **kept)
    return Plan(blur, dtype, planned, mask, weights, notes_for(psf, blur, options))


def plan_for(psf: PSFLike, shape: tuple[int, ...], dtype: np.dtype, options: Options) -> Plan:
    """A small plan is cached, so that a loop over images with one PSF plans only once."""
    is_plain = type(psf) is np.ndarray and psf.dtype.kind in "biuf"
    if not is_plain or math.prod(shape) + getattr(psf, "size", 0) > _LARGEST_CACHED:
        return new_plan(psf, shape, dtype, options)
    assert isinstance(psf, np.ndarray)
    center = options.center if options.center is None else repr(np.ravel(options.center).tolist())
    target = checked_target(options.target, shape, options.normalize)
    key = Plan, shape, dtype, psf.shape, psf.dtype, psf.tobytes(), center, getattr(target, "key", target)
    return memory_cache.shared(
        (*key, *(getattr(options, name) for name in _PLANNED)),
        lambda: new_plan(psf, shape, dtype, dataclasses.replace(options, background=0.0)),
        lambda made: made.nbytes + 8 * psf.nbytes,
    )
