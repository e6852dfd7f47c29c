"""``Deblurrer.batch`` on a Dask array. Tasks carry the problem, and each worker process plans it once."""

import dataclasses
import hashlib
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import dask
import dask.array
import numpy as np

from ..common.result import DeblurWarning, Result
from ..regularization.spectrum import Spectrum, pooled
from ..runtime import memory_cache
from ..solvers.protocol import Request
from . import batch
from .plan import Plan


def _plan(token: str, pickled: bytes) -> Plan:
    def size(plan: Plan) -> int:
        return 4 * 8 * int(np.prod(plan.problem.shape)) + len(pickled)

    return memory_cache.shared((Plan, token), lambda: Plan(*pickle.loads(pickled)), size)


def _spectrum(block: np.ndarray, indices: np.ndarray, token: str, pickled: bytes, request: Request) -> Spectrum:
    plan = _plan(token, pickled)
    return pooled(batch.over_frames(lambda _, frame: plan.spectrum(frame, request), block, 1, first=indices[0]))


def _with_pooled_lam(spectra: list[Spectrum], token: str, pickled: bytes, request: Request) -> Request:
    choice = _plan(token, pickled).pooled_choice(spectra, request)
    for text in choice.warnings:
        warnings.warn(text, DeblurWarning, stacklevel=1)
    return dataclasses.replace(request, lam=choice.lam)


def _solve(block: np.ndarray, indices: np.ndarray, token: str, pickled: bytes, request: Request) -> Result:
    result = batch.solve_stack(_plan(token, pickled), block, request, None, False, indices[0])
    for text in result.warnings:
        warnings.warn(text, DeblurWarning, stacklevel=1)
    return result


def solve_lazily(plan: Plan, stack: Any, request: Request, pool_lam: bool) -> Result:
    """Build one graph, in which each block of whole frames is solved once, on one thread."""
    if np.isnan(stack.shape).any():
        raise ValueError("stack has chunks of unknown size; call stack.compute_chunk_sizes() first")
    batch.check_stack(plan, stack.shape)
    if stack.dtype.kind not in "biuf":
        raise TypeError(f"stack must hold real numbers, not {stack.dtype}")
    if stack.numblocks[1:] != (1,) * (stack.ndim - 1):
        stack = stack.rechunk(("auto", *stack.shape[1:]))
    stack = stack.rechunk({0: tuple(count for count in stack.chunks[0] if count)})

    problem, method, *others = plan.arguments
    pickled = pickle.dumps((dataclasses.replace(problem, workers=1), method, *others))
    token = hashlib.sha256(pickled).hexdigest()
    shared = token, dask.delayed(pickled, name=f"fastdeblur-problem-{token}")
    each: Any = dataclasses.replace(request, workers=1)
    axes, indices = tuple(range(stack.ndim)), dask.array.arange(len(stack), chunks=stack.chunks[:1])

    def per_block(task: Callable[..., Any], request: Any) -> Any:
        """An array whose blocks are the Python objects that ``task`` returns."""
        constants = [part for value in (*shared, request) for part in (value, None)]
        blocks = stack, axes, indices, (0,)
        return dask.array.blockwise(task, (0,), *blocks, *constants, concatenate=True, meta=np.empty(0, object))

    if pool_lam and isinstance(request.lam, str):
        spectra = per_block(_spectrum, each).to_delayed().tolist()
        each = dask.delayed(_with_pooled_lam, pure=True)(spectra, *shared, each)
    solved = per_block(_solve, each)

    def field(name: str, dtype: np.dtype, frame: tuple[int, ...] = ()) -> Any:
        meta, new_axes = np.empty((0,) * (1 + len(frame)), dtype), dict(enumerate(frame, 1))
        return dask.array.blockwise(getattr, axes[: meta.ndim], solved, (0,), name, None, new_axes=new_axes, meta=meta)

    fields = {name: field(name, batch.PER_FRAME[name]) for name in batch.PER_FRAME.names or ()}
    return Result(field("image", problem.dtype, problem.shape), boundary=problem.boundary, method=method, **fields)
