"""Many frames through one plan: stacks and streams."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..common import checks
from ..common.options import Options, Rule
from ..common.result import Checks, Result
from ..common.warnings import Notice
from ..runtime import threads
from . import pooling
from .plan import Plan
from .small_frames import SmallFrames

Value = TypeVar("Value")

#: The fields of a ``Result`` that have one value for each frame.
PER_FRAME = {"lam": float, "sigma": float, "dof": float, "iterations": int, "converged": bool}


def _naming_errors(name: str, action: Callable[..., Value], *arguments: Any) -> Value:
    """Call ``action``, and put the name of its frame before any error."""
    try:
        return action(*arguments)
    except (ValueError, TypeError) as error:
        raise (ValueError if isinstance(error, ValueError) else TypeError)(f"{name}: {error}") from error


def over_frames(
    action: Callable[[int, Any], Value], frames: Iterable[Any], workers: int, noun: str = "frame", first: int = 0
) -> Iterator[Value]:
    """Apply ``action(index, frame)`` on several threads, in order. An error names its frame."""
    return threads.ordered_map(
        lambda item: _naming_errors(f"{noun} {first + item[0]}", action, *item), enumerate(frames), workers
    )


def per_frame_options(options: Options, count: int | None) -> tuple[Options, int]:
    """Split the cores: the options for each frame, and the number of frames to solve at once."""
    at_once = options.workers if count is None else min(options.workers, count)
    return dataclasses.replace(options, workers=options.workers // at_once), at_once


def summarise(
    results: Iterable[tuple[Any, Result]],
    count: int,
    image: Any,
    noun: str = "frame",
    first: int = 0,
    channels: tuple[int, ...] = (),
) -> Result:
    """One result for ``image`` from those of its frames and their numbers. Each distinct warning is kept once.

    One entry may hold an array of frame numbers and their joint result, if that has no warnings. With
    ``channels``, each result has so many values.
    """
    shape = count, *channels
    table: dict[str, Any] = {name: np.zeros(shape, kind) for name, kind in PER_FRAME.items()}
    response_lams, measures = np.zeros(count), np.full((len(Checks._fields), *shape), np.nan)
    boundaries, methods, criterion = set(), set(), ""
    response: Any = None
    warned: dict[Notice, list[int]] = {}  # the first frame, and how many
    for index, result in results:
        for name, column in table.items():
            column[index] = getattr(result, name)
        if result.checks is not None:
            measures[:, index] = result.checks
        boundaries.add(result.boundary)
        methods.add(result.method)
        criterion, response = result.criterion, None if channels else result._response
        response_lams[index] = response.lam if response else 0
        for text in result.warnings:
            warned.setdefault(text, [first + index, 0])[1] += 1
    warnings = tuple(
        text.about(f"{noun} {index}{f' and {times - 1} more' if times > 1 else ''}")
        for text, (index, times) in warned.items()
    )
    return Result(
        image,
        boundary="+".join(sorted(boundaries)),
        method="+".join(sorted(methods)),
        criterion=criterion,
        warnings=warnings,
        checks=None
        if np.isnan(measures).all()
        else Checks._make([*measures[:-1], np.nan_to_num(measures[-1]).astype(int)]),
        _response=response and dataclasses.replace(response, lam=response_lams),
        **table,
    )


def check_stack(plan: Plan, shape: tuple[int, ...]) -> None:
    """Raise unless ``shape`` is that of one or more of the plan's frames."""
    if shape[1:] != plan.shape or not shape[0]:
        raise ValueError(f"stack has shape {shape}, but must be one or more frames of shape {plan.shape}")


def check_out(out: Any, stack: Any, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Raise unless ``out`` can take the result of this stack."""
    if checks.is_lazy(stack):
        raise ValueError("out cannot be filled lazily; use dask.array.store(result.image, out)")
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array or a memory map, not {type(out).__name__}")
    if out.shape != shape or out.dtype.kind != "f" or out.dtype.itemsize < dtype.itemsize:
        raise ValueError(f"out must have shape {shape} and dtype {dtype}, not {out.shape} and {out.dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; open a memory map with mode='r+' or 'w+'")
    inputs = stack if isinstance(stack, list | tuple) else [stack]
    if any(isinstance(part, np.ndarray) and np.may_share_memory(out, part) for part in inputs):
        raise ValueError("out overlaps stack, and inputs are never written to; pass a separate array")


def _plain_frames(stack: Any, chunk: slice, plan: Plan) -> np.ndarray | None:
    """Some frames as one C-ordered array of the plan's type; or None unless they are bare arrays of real numbers."""
    parts = stack[chunk] if isinstance(stack, list | tuple) else [stack]
    wanted = plan.shape if isinstance(stack, list | tuple) else stack.shape
    if not all(type(p) in (np.ndarray, np.memmap) and p.shape == wanted and p.dtype.kind in "biuf" for p in parts):
        return None
    return np.require(stack[chunk], plan.dtype, ["C", "A", "E"])


def _is_usable(target: np.ndarray, plan: Plan) -> bool:
    return target.flags.c_contiguous and target.flags.aligned and target.dtype == plan.dtype


def solve_frames(plan: Plan, stack: Any, options: Options, out: Any, first: int = 0) -> Result:
    """Restore ``stack[0], stack[1], …`` into ``out``, reading frames only when their turn comes."""
    count, small = len(out), SmallFrames.of(plan, options)
    each, at_once = per_frame_options(options, count)
    can_slice = isinstance(stack, list | tuple | np.ndarray)
    step = min(small.chunk, -(-count // at_once)) if small is not None and can_slice else 1

    def solve_one(index: int) -> Result:
        target = np.asarray(out[index])
        result = plan.solve(stack[index], each, out=target if _is_usable(target, plan) else None)
        if result.image is not target:
            target[...] = result.image
        return dataclasses.replace(result, image=None, curve=None, mask=None)

    def solve_chunk(start: int) -> list[tuple[Any, Result]]:
        chunk, results = slice(start, start + step), []
        left = np.arange(start, min(start + step, count))
        if small is not None and step > 1 and (frames := _plain_frames(stack, chunk, plan)) is not None:
            target = np.asarray(out[chunk])
            done, result = small.solve(frames, target if _is_usable(target, plan) else np.empty_like(frames))
            if result.image is not target:
                target[...] = result.image
            results = [(left[done], result)] if done.any() else []
            left = left[~done]
        threads.check_abandoned()
        return results + [
            (index, _naming_errors(f"frame {first + index}", solve_one, index)) for index in left.tolist()
        ]

    chunks = threads.ordered_map(solve_chunk, range(0, count, step), at_once)
    return summarise(itertools.chain.from_iterable(chunks), count, out, first=first)


def needs_pool(plan: Plan, options: Options) -> bool:
    """A target's λ depends on the plan alone, so its frames share it without a first pass."""
    return pooling.is_wanted(options) and not (options.rule is Rule.AUTO and plan.options.target is not None)


def solve_stack(plan: Plan, stack: Any, options: Options, out: Any) -> Result:
    """Check a stack and its ``out``, choose the λ of a pooled batch, and restore the frames."""
    if not hasattr(stack, "__getitem__") or not (hasattr(stack, "__len__") or hasattr(stack, "shape")):
        raise TypeError(f"stack must be an array or a list of frames, not {type(stack).__name__}; see Deblurrer.stream")
    shape = tuple(stack.shape) if hasattr(stack, "shape") else (len(stack), *plan.shape)
    check_stack(plan, shape)
    if out is None:
        out = np.empty(shape, plan.dtype)
    else:
        check_out(out, stack, shape, plan.dtype)
    if not needs_pool(plan, options):
        return solve_frames(plan, stack, options, out)
    each, at_once = per_frame_options(options, shape[0])
    pools = over_frames(lambda index, _: pooling.of_frame(plan, stack[index], each), range(shape[0]), at_once)
    options, decision = pooling.shared(sum(pools, pooling.Pool()), options)
    summary = solve_frames(plan, stack, options, out)
    warnings = decision.warnings + summary.warnings
    return dataclasses.replace(summary, curve=decision.curve, criterion=decision.criterion, warnings=warnings)


def _copied(frame: Any) -> Any:
    """A copy of the frame. Invalid input is passed on, so that the solve raises an error with the frame's number."""
    try:
        data, mask = checks.array_and_mask(frame, "image")
    except (ValueError, TypeError):
        return frame
    return data.copy() if mask is None else np.ma.array(data, mask=mask, copy=True)


def solve_stream(plan: Plan, frames: Iterable[Any], options: Options) -> Iterator[Result]:
    """Restore frames as they come. Each is copied before the next is asked for."""
    each, at_once = per_frame_options(options, None)
    return over_frames(lambda _, frame: plan.solve(frame, each), map(_copied, frames), at_once)
