"""Many frames through one plan: stacks, streams and colour channels."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..common.result import Result
from ..runtime import threads
from ..solvers.protocol import Request
from .plan import Plan

Value = TypeVar("Value")

#: The fields of a ``Result`` that have one value for each frame.
PER_FRAME = np.dtype([("lam", float), ("sigma", float), ("dof", float), ("iterations", int), ("converged", bool)])


def over_frames(
    action: Callable[[int, Any], Value],
    frames: Iterable[Any],
    workers: int,
    noun: str = "frame",
    first: int = 0,
) -> Iterator[Value]:
    """Apply ``action(index, frame)`` on several threads, in order. An error names its frame."""

    def task(item: tuple[int, Any]) -> Value:
        try:
            return action(*item)
        except (ValueError, TypeError) as error:
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"{noun} {first + item[0]}: {error}") from error

    return threads.ordered_map(task, enumerate(frames), workers)


def per_frame_request(request: Request, count: int | None) -> tuple[Request, int]:
    """Split the cores: the request for each frame, and the number of frames to solve at once."""
    at_once = request.workers if count is None else min(request.workers, count)
    return dataclasses.replace(request, workers=request.workers // at_once), at_once


def summarise(results: Iterable[Result], count: int, image: Any, noun: str = "frame", first: int = 0) -> Result:
    """One result for ``image`` from those of its frames. Each distinct warning is kept once."""
    table = np.empty(count, PER_FRAME)
    boundaries, methods, criterion = set(), set(), ""
    warned: dict[str, list[int]] = {}  # the first frame, and how many
    for index, result in enumerate(results):
        table[index] = result.lam, result.sigma, result.dof, result.iterations, result.converged
        boundaries.add(result.boundary)
        methods.add(result.method)
        criterion = result.criterion
        for text in result.warnings:
            warned.setdefault(text, [first + index, 0])[1] += 1
    warnings = tuple(
        f"{noun} {index}{f' and {times - 1} more' if times > 1 else ''}: {text}"
        for text, (index, times) in warned.items()
    )
    fields = {name: table[name].copy() for name in PER_FRAME.names or ()}
    boundary, method = "+".join(sorted(boundaries)), "+".join(sorted(methods))
    return Result(image, boundary=boundary, method=method, criterion=criterion, warnings=warnings, **fields)


def solve_channels(
    plan: Plan,
    image: np.ndarray,
    axis: int,
    request: Request,
    mask: np.ndarray | None,
    weights: np.ndarray | None,
) -> Result:
    """Restore each channel by itself. ``mask`` and ``weights`` have the image's shape or one channel's."""

    def part(array: np.ndarray | None, index: int) -> np.ndarray | None:
        return array if array is None or array.ndim < image.ndim else array.take(index, axis)

    def solve(index: int, channel: np.ndarray) -> Result:
        return plan.solve(channel, request, part(mask, index), part(weights, index))

    results = list(over_frames(solve, np.moveaxis(image, axis, 0), 1, "channel"))
    summary = summarise(results, len(results), np.stack([result.image for result in results], axis), "channel")
    return dataclasses.replace(summary, curve=[result.curve for result in results])


def check_stack(plan: Plan, shape: tuple[int, ...]) -> None:
    """Raise unless ``shape`` is that of one or more of the plan's frames."""
    if shape[1:] != plan.problem.shape or not shape[0]:
        raise ValueError(f"stack has shape {shape}, but must be one or more frames of shape {plan.problem.shape}")


def _check_out(out: Any, stack: Any, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array or a memory map, not {type(out).__name__}")
    if out.shape != shape or out.dtype.kind != "f" or out.dtype.itemsize < dtype.itemsize:
        raise ValueError(f"out must have shape {shape} and dtype {dtype}, not {out.shape} and {out.dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; open a memory map with mode='r+' or 'w+'")
    inputs = stack if isinstance(stack, list | tuple) else [stack]
    if any(isinstance(part, np.ndarray) and np.may_share_memory(out, part) for part in inputs):
        raise ValueError("out overlaps stack, and inputs are never written to; pass a separate array")


def solve_stack(plan: Plan, stack: Any, request: Request, out: Any, pooled: bool, first: int = 0) -> Result:
    """Restore ``stack[0], stack[1], …``, reading each frame only when its turn comes."""
    if not hasattr(stack, "__len__") or not hasattr(stack, "__getitem__"):
        raise TypeError(f"stack must be an array or a list of frames, not {type(stack).__name__}; see Deblurrer.stream")
    shape = tuple(stack.shape) if hasattr(stack, "shape") else (len(stack), *plan.problem.shape)
    check_stack(plan, shape)
    if out is None:
        out = np.empty(shape, plan.problem.dtype)
    else:
        _check_out(out, stack, shape, plan.problem.dtype)
    each, at_once = per_frame_request(request, shape[0])

    choice = None
    if pooled and isinstance(request.lam, str):
        spectra = over_frames(lambda index, _: plan.spectrum(stack[index], each), range(shape[0]), at_once)
        choice = plan.pooled_choice(spectra, request)
        each = dataclasses.replace(each, lam=choice.lam)

    def solve(index: int, _: int) -> Result:
        target = np.asarray(out[index])
        usable = target.flags.c_contiguous and target.flags.aligned and target.dtype == plan.problem.dtype
        result = plan.solve(stack[index], dataclasses.replace(each, out=target) if usable else each)
        if result.image is not target:
            target[...] = result.image
        return result

    summary = summarise(over_frames(solve, range(shape[0]), at_once, first=first), shape[0], out, first=first)
    if choice is None:
        return summary
    return dataclasses.replace(summary, curve=choice.curve, warnings=choice.warnings + summary.warnings)
