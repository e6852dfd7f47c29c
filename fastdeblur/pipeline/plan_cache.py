"""From a ``psf`` argument and the options to a plan, which the calls before this one may have made."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..common.options import Options
from ..diagnostics.psf_checks import doubts
from ..psf.kernel import PSF
from ..psf.model import Model, PSFLike, checked_model
from ..psf.target import checked_target
from ..runtime import memory_cache
from .plan import Plan

_LARGEST_CACHED = 1_200_000  # pixels; beyond this, planning is a small part of a call
#: The options that belong to a plan, and not to one call of it.
_PLANNED = ("boundary", "penalty", "method", "normalize", "workers", "nonnegative", "poisson")


def model_for(psf: PSFLike, shape: tuple[int, ...], options: Options) -> Model:
    """The checked blur."""
    model = checked_model(psf, shape, options.center, options.normalize)
    if len(shape) > 3:
        raise ValueError(f"image has {len(shape)} axes, but at most 3 can be blurred; see Deblurrer.batch")
    return model


def notes_for(psf: Any, model: Model, options: Options) -> tuple[str, ...]:
    """The warnings about the PSF."""
    return doubts(psf, options.center is not None) if isinstance(model, PSF) else ()


def new_plan(psf: Any, shape: tuple[int, ...], dtype: np.dtype, options: Options, *pixels: np.ndarray | None) -> Plan:
    """A plan of its own. ``pixels`` are the mask and the weights."""
    model, mask, weights = model_for(psf, shape, options), *(pixels or (None, None))
    planned = Options(
        target=options.target, background=options.background, **{name: getattr(options, name) for name in _PLANNED}
    )
    return Plan(shape, model, dtype, planned, mask, weights, notes_for(psf, model, options))


def plan_for(psf: PSFLike, shape: tuple[int, ...], dtype: np.dtype, options: Options, any_size: bool = False) -> Plan:
    """A small plan is cached, so that a loop over images with one PSF plans only once."""
    is_plain = type(psf) is np.ndarray and psf.dtype.kind in "biuf"
    if not is_plain or (math.prod(shape) + getattr(psf, "size", 0) > _LARGEST_CACHED and not any_size):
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
