"""Batches on a Dask array. Tasks carry the problem, and each worker process plans it once."""

import dataclasses
import hashlib
import operator
import pickle
from collections.abc import Callable
from typing import Any

import dask
import dask.array
import dask.graph_manipulation
import numpy as np

from ..common.checks import float_type
from ..common.options import Options
from ..common.result import Checks, Result
from ..common.warnings import emit
from ..runtime import memory_cache
from . import pooling, stacks
from .plan import Plan


def _plan(token: str, pickled: bytes) -> Plan:
    return memory_cache.shared(
        (Plan, token), lambda: Plan(*pickle.loads(pickled)), lambda plan: plan.nbytes // 2 + len(pickled)
    )


def _pool(block: np.ndarray, indices: np.ndarray, token: str, pickled: bytes, options: Options) -> pooling.Pool:
    plan = _plan(token, pickled)
    pools = stacks.over_frames(lambda _, frame: pooling.of_frame(plan, frame, options), block, 1, first=indices[0])
    return sum(pools, pooling.Pool())


def _shared(pools: list[pooling.Pool], options: Options) -> Options:
    options, decision = pooling.shared(sum(pools, pooling.Pool()), options)
    emit(decision.warnings)
    return options


def _solve(block: np.ndarray, indices: np.ndarray, token: str, pickled: bytes, options: Options) -> Result:
    plan = _plan(token, pickled)
    result = stacks.solve_frames(plan, block, options, np.empty(block.shape, plan.dtype), indices[0])
    emit(result.warnings)
    return result


def _per_block(task: Callable[..., Any], stack: Any, *constants: Any) -> Any:
    """An array whose blocks are the Python objects that ``task(block, indices, *constants)`` returns."""
    blocks = stack, tuple(range(stack.ndim)), dask.array.arange(len(stack), chunks=stack.chunks[:1]), (0,)
    literals = [part for value in constants for part in (value, None)]
    return dask.array.blockwise(task, (0,), *blocks, *literals, concatenate=True, meta=np.empty(0, object))


def _field(solved: Any, name: str, dtype: np.dtype, frame: tuple[int, ...] = ()) -> Any:
    """One attribute of each block's ``Result``, as an array."""
    meta = np.empty((0,) * (1 + len(frame)), dtype)
    new_axes = dict(enumerate(frame, 1))
    axes = tuple(range(meta.ndim))
    return dask.array.blockwise(operator.attrgetter(name), axes, solved, (0,), new_axes=new_axes, meta=meta)


def _in_whole_frames(stack: Any) -> Any:
    if np.isnan(stack.shape).any():
        raise ValueError("stack has chunks of unknown size; call stack.compute_chunk_sizes() first")
    if stack.dtype.kind not in "biuf":
        raise TypeError(f"stack must hold real numbers, not {stack.dtype}")
    if stack.numblocks[1:] != (1,) * (stack.ndim - 1):
        stack = stack.rechunk(("auto", *stack.shape[1:]))
    return stack.rechunk({0: tuple(count for count in stack.chunks[0] if count)})


def checked_lazily(task: Callable[[np.ndarray, np.ndarray], Result], stack: Any, channels: tuple[int, ...]) -> Result:
    """The checked results that ``task(block, indices)`` gives for blocks of whole frames."""
    solved = _per_block(task, _in_whole_frames(stack))
    kinds = dict.fromkeys(Checks._fields, float) | {"repaired": int}
    return Result(
        _field(solved, "image", float_type(stack.dtype), stack.shape[1:]),
        boundary="auto",
        method="auto",
        checks=Checks(*(_field(solved, f"checks.{name}", np.dtype(kind), channels) for name, kind in kinds.items())),
        **{name: _field(solved, name, np.dtype(kind), channels) for name, kind in stacks.PER_FRAME.items()},
    )


def solve_lazily(plan: Plan, stack: Any, options: Options) -> Result:
    """Build one graph, in which each block of whole frames is solved once, on one thread."""
    if not np.isnan(stack.shape).any():
        stacks.check_stack(plan, stack.shape)
    stack = _in_whole_frames(stack)
    pickled = pickle.dumps(plan.arguments(workers=1))
    token = hashlib.sha256(pickled).hexdigest()
    problem = token, dask.delayed(pickled, name=f"fastdeblur-problem-{token}")
    each: Any = dataclasses.replace(options, workers=1)
    if stacks.needs_pool(plan, options):
        each = dask.delayed(_shared, pure=True)(_per_block(_pool, stack, *problem, each).to_delayed().tolist(), each)
        # The blocks are made again once λ is known. Shared with the first pass, they would all wait in memory.
        stack = dask.graph_manipulation.bind(stack, each, seed=each.key, assume_layers=False)
    solved = _per_block(_solve, stack, *problem, each)
    return Result(
        _field(solved, "image", plan.dtype, plan.shape),
        boundary=plan.blur.name_of(options.boundary or "auto"),
        method=options.method,
        _response=plan.response(_field(solved, "_response.lam", np.dtype(float))),
        **{name: _field(solved, name, np.dtype(kind)) for name, kind in stacks.PER_FRAME.items()},
    )
