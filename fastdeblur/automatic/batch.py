"""``restore_batch``."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import solved
from ..blurs.argument import PSFLike
from ..common import checks
from ..common.result import Result
from ..common.warnings import emit
from ..observation.arrays import colour_axis, observed_array, psf_argument
from ..observation.observed import Kind
from ..pipeline import stacks
from ..pipeline.arguments import split_mask
from ..runtime import threads
from . import pooling
from .call import ADVISABLE, COLOURS

_MIN_SHARED_PIXELS = 1 << 16


def _channels(stack: Any, options: dict[str, Any]) -> tuple[int, ...]:
    return (stack.shape[1:][options["channel_axis"]],) if "channel_axis" in options else ()


@threads.serial_blas
def _restored(frames: Any, first: int, psf: Any, options: dict[str, Any], workers: int, out: np.ndarray) -> Result:
    """Each frame is read when its turn comes, and only its figures are kept."""
    # The steps of a small fit are so short that threads would only wait for the interpreter.
    at_once = (
        1 if options.get("penalty") == "multiscale" and out[0].size < _MIN_SHARED_PIXELS else min(workers, len(out))
    )

    def one(index: int, _: int) -> Result:
        frame = frames[index]
        if np.shape(frame) != out.shape[1:]:
            raise ValueError(f"it has shape {np.shape(frame)}, but the others have {out.shape[1:]}")
        result = solved(frame, psf, workers=workers // at_once, **options)
        out[index] = result.image
        return dataclasses.replace(result, image=None, curve=None, mask=None, support=None)

    results = stacks.over_frames(one, range(len(out)), at_once, first=first)
    return stacks.summarise(enumerate(results), len(out), out, first=first, channels=_channels(out, options))


def _of_block(psf: Any, options: dict[str, Any], block: np.ndarray, indices: np.ndarray) -> Result:
    result = _restored(block, indices[0], psf, options, 1, np.empty(block.shape, checks.float_type(block.dtype)))
    emit(tuple(notice.advising(ADVISABLE) for notice in result.warnings))
    return result


def restore_batch(
    frames: Any,
    psf: PSFLike | None = None,
    *,
    kind: str | None = None,
    strength: float = 1.0,
    light: str = "auto",
    mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
    out: np.ndarray | None = None,
) -> Result:
    """Restore many frames of one kind with one choice of PSF and method, and check each.

    The choice is that of ``restore``, made on two to five of the frames.

    Parameters
    ----------
    frames : array_like
        Frames of one shape along the first axis: an array, a memory map, a list or a Dask array.
    psf : array_like, PSFGrid or SeparableBlur, optional
        As in ``restore``. One serves all frames.
    kind : {"sky", "specimen", "picture"}, optional
        As in ``restore``.
    strength : float, default 1
        As in ``restore``.
    light : {"auto", "linear", "encoded"}, default "auto"
        As in ``restore``.
    mask, weights : array_like, optional
        As in ``restore``, for every frame. NaN marks a frame's own bad pixels.
    channel_axis : int, optional
        As in ``restore``. It counts the axes of one frame.
    workers : int, optional
        The number of threads; by default, every core that the process may use.
    out : ndarray, optional
        An array or memory map for the result.

    Returns
    -------
    Result
        ``checks``, ``lam`` and ``sigma`` have one value for each frame, and ``support`` is None.
        ``deblur(frame, result.psf, **result.options)`` repeats any frame. For a Dask array the sample is computed at
        once, and the fields are Dask arrays, not yet computed.

    Warns
    -----
    DeblurWarning
        As ``restore`` does. A warning names the first frame that it is about.

    See Also
    --------
    restore : Choose for one image.
    Deblurrer.batch : Choose the method yourself.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> rng, sky = np.random.default_rng(0), np.full((96, 96), 100.0)
    >>> sky[tuple(rng.integers(10, 86, (2, 12)))] += 5e4
    >>> result = fd.restore_batch(rng.poisson(fd.blur(sky, fd.moffat_psf(4)), (3, 96, 96)))
    >>> result.checks.fwhm_after.round()
    array([2., 2., 2.])
    """
    if isinstance(frames, str) or not (hasattr(frames, "__getitem__") and hasattr(frames, "__len__")):
        raise TypeError(f"frames must be an array or a list of frames, not {type(frames).__name__}")
    if not (count := len(frames)):
        raise ValueError("frames is empty; it needs at least one frame")
    first, cores = checks.array_and_mask(frames[0], "frame 0")[0], checks.worker_count(workers)
    shape, dtype = (count, *first.shape), checks.float_type(first.dtype)
    if out is not None:
        stacks.check_out(out, frames, shape, dtype)
    known: dict[str, Any] = {"channel_axis": colour_axis(first, psf, kind) if channel_axis is None else channel_axis}
    sample = (
        observed_array(frames[index], psf, kind=kind, light=light, mask=mask, weights=weights, **known)
        for index in pooling.sampled(count)
    )
    chosen = pooling.agreed(sample, cores)
    assert chosen is not None
    if chosen.model.kind is Kind.PICTURE and len(chosen.model.linear.planes.indices) > COLOURS:
        raise ValueError("the pictures have an alpha channel; pass their colours alone, as in frames[..., :3]")
    if not chosen.leaves_it:
        known |= {"weights": weights, "strength": checks.share(strength, "strength")}
        known |= {"light": "linear"} if chosen.model.white else {}
        known |= {} if (bad := split_mask(mask)[1]) is None else {"mask": ("auto", bad)}
    used = psf_argument(chosen.model)
    options = {name: value for name, value in (chosen.options | known).items() if value is not None}
    if checks.is_lazy(frames):
        from ..pipeline.dask_stacks import checked_lazily

        result = checked_lazily(functools.partial(_of_block, used, options), frames, _channels(frames, options))
    else:
        result = _restored(frames, 0, used, options, cores, np.empty(shape, dtype) if out is None else out)
    warnings = tuple(notice.advising(ADVISABLE) for notice in dict.fromkeys(chosen.model.warnings + result.warnings))
    emit(warnings, stacklevel=2)
    return dataclasses.replace(result, psf=used, options=options, reasons=chosen.reasons, warnings=warnings)
