"""The products with a blur, as the iterative solvers use them."""

from typing import Protocol

import numpy as np


class BlurOperator(Protocol):
    """The matrix H, from a scene to a frame of ``shape``. Both products return a new array.

    The scene has the frame's shape, unless the boundary is unknown: then it includes every pixel that the PSF reaches,
    and ``scene[frame]`` is the part inside the frame.
    """

    shape: tuple[int, ...]
    scene_shape: tuple[int, ...]
    frame: tuple[slice, ...]

    def apply(self, scene: np.ndarray, workers: int) -> np.ndarray: ...

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray: ...


def scene_around(
    shape: tuple[int, ...], margins: list[tuple[int, int]], boundary: str
) -> tuple[tuple[int, ...], tuple[slice, ...]]:
    """A blur's ``scene_shape`` and ``frame``."""
    axes = [(n, *(sides if boundary == "unknown" else (0, 0))) for n, sides in zip(shape, margins, strict=True)]
    return tuple(map(sum, axes)), tuple(slice(before, before + n) for n, before, _ in axes)
