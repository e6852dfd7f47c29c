"""``deblur_tiled`` on a Dask array: one task a tile."""

import dataclasses
from typing import Any

import dask
import dask.array
import numpy as np

from ..common.result import Result
from ..common.warnings import emit
from .large_image import Cutout, LargeImage
from .layout import Tile
from .solver import TileSolver


def _restored(solver: TileSolver, tile: tuple[Any, ...], *parts: Any) -> np.ndarray:
    result = solver.restore(Tile(*tile), Cutout.of(*parts))
    emit(result.warnings)
    return np.ascontiguousarray(result.image)


def restore_lazily(solver: TileSolver, large: LargeImage) -> Result:
    """The tasks have no state and no side effect, so a lost one is simply run again."""
    shared = dask.delayed(solver, name=f"fastdeblur-tiles-{solver.token}", traverse=False)
    blocks = np.empty(solver.layout.counts, object)
    for index, tile in zip(np.ndindex(blocks.shape), solver.layout.tiles(), strict=True):
        parts = [
            part.rechunk(-1).to_delayed(optimize_graph=False).item() if hasattr(part, "dask") else part
            for part in large.sliced(tile.source)
        ]
        task = dask.delayed(_restored, pure=True)(shared, tuple(tile), *parts)
        blocks[index] = dask.array.from_delayed(task, [run.stop - run.start for run in tile.core], solver.dtype)
    return dataclasses.replace(solver.summary, image=dask.array.block(blocks.tolist()))
