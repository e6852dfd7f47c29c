"""``restore_batch``."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import solved
from ..blurs.argument import PSFLike
from ..common import checks, containers
from ..common.result import Result
from ..common.warnings import Notices, emit
from ..observation.arrays import colour_axis, observed_array, psf_argument
from ..pipeline import stacks
from ..runtime import threads
from . import pooling
from .call import ADVISABLE, has_alpha, passed_on, restored

_MIN_SHARED_PIXELS = 1 << 16
_APART = "No PSF and method were found that two frames share, so each is restored by itself."

Solve = functools.partial[Result]


def _channels(stack: Any, solve: Solve) -> tuple[int, ...]:
    return () if (axis := solve.keywords.get("channel_axis")) is None else (stack.shape[1:][axis],)


@threads.serial_blas
def _restored(frames: Any, first: int, solve: Solve, workers: int, out: np.ndarray) -> Result:
    """Each frame is read when its turn comes, and only its figures are kept."""
    # The steps of a small fit are so short that threads would only wait for the interpreter.
    is_small_fit = solve.keywords.get("penalty") == "multiscale" and out[0].size < _MIN_SHARED_PIXELS
    at_once = 1 if is_small_fit else min(workers, len(out))

    def one(index: int, _: int) -> Result:
        frame = frames[index]
        if np.shape(frame) != out.shape[1:]:
            raise ValueError(f"it has shape {np.shape(frame)}, but the others have {out.shape[1:]}")
        result = solve(frame, workers=workers // at_once)
        out[index] = result.image
        return dataclasses.replace(result, image=None, curve=None, mask=None, support=None)

    results = stacks.over_frames(one, range(len(out)), at_once, first=first)
    return stacks.summarise(enumerate(results), len(out), out, first=first, channels=_channels(out, solve))


def _of_block(solve: Solve, block: np.ndarray, indices: np.ndarray) -> Result:
    result = _restored(block, indices[0], solve, 1, np.empty(block.shape, checks.float_type(block.dtype)))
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

    The choice is that of ``restore``, made on two to five of the frames. If those do not agree, each frame gets its
    own. So do photographs without a ``psf``, whose shake and focus differ, and 3-D stacks, whose backgrounds do.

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
        ``deblur(frame, result.psf, **result.options)`` repeats any frame; ``psf`` is None if each had its own choice.
        For a Dask array the sample is computed at once, and the fields are Dask arrays, not yet computed.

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
    if isinstance(frames, str | dict) or not (hasattr(frames, "__getitem__") and hasattr(frames, "__len__")):
        raise TypeError(f"frames must be an array or a list of frames, not {type(frames).__name__}")
    if not (count := len(frames)):
        raise ValueError("frames is empty; it needs at least one frame")
    first, cores = checks.array_and_mask(frames[0], "frame 0")[0], checks.worker_count(workers)
    types = {np.asarray(each).dtype for each in frames} if isinstance(frames, list | tuple) else [first.dtype]
    shape, dtype = (count, *first.shape), np.result_type(*map(checks.float_type, types))
    if out is not None:
        stacks.check_out(out, frames, shape, dtype)
    strength = checks.share(strength, "strength")
    channel_axis = colour_axis(first, psf, kind) if channel_axis is None else channel_axis
    stated: dict[str, Any] = {
        "kind": kind,
        "light": light,
        "channel_axis": channel_axis,
        "mask": mask,
        "weights": weights,
    }
    if has_alpha(observed_array(first, psf, **stated), channel_axis):
        raise ValueError("the pictures have an alpha channel; pass their colours alone, as in frames[..., :3]")

    solve = functools.partial(restored, psf=psf, strength=strength, **stated)
    choice: dict[str, Any] = {"reasons": (_APART,)}
    notes: Notices = ()
    if found := pooling.agreed(count, lambda index: observed_array(frames[index], psf, **stated), cores):
        chosen, used, notes = found[1], psf_argument(found[1].model), found[1].model.warnings
        options: dict[str, Any] = chosen.options | passed_on(strength, mask, weights) | {"channel_axis": channel_axis}
        options |= {"light": "linear"} if chosen.model.white else {}
        options = {name: value for name, value in options.items() if value is not None}
        solve = functools.partial(solved, psf=used, **options)
        choice = {"psf": used, "options": options, "reasons": (*chosen.reasons, f"Frame {found[0]} stands for all.")}
    if checks.is_lazy(frames):
        from ..pipeline.dask_stacks import checked_lazily

        result = checked_lazily(functools.partial(_of_block, solve), frames, _channels(frames, solve))
    else:
        result = _restored(frames, 0, solve, cores, np.empty(shape, dtype) if out is None else out)
    warnings = tuple(notice.advising(ADVISABLE) for notice in dict.fromkeys(notes + result.warnings))
    emit(warnings, stacklevel=2)
    return dataclasses.replace(result, image=containers.like(frames, result.image), warnings=warnings, **choice)
