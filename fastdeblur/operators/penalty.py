"""The penalty L: the identity, or the Laplacian of eqs. 14 to 19. Both are symmetric."""

import numpy as np

from ..kernels import vectors
from .boundaries import source_index


class Penalty:
    """L on a scene. Where the boundary is unknown, the padded scene has a reflexive one."""

    def __init__(self, name: str, shape: tuple[int, ...], boundary: str) -> None:
        self.name, self.shape = name, shape
        self.boundary = "reflexive" if boundary == "unknown" else boundary
        ends = [source_index(np.array([-1, n]), n, self.boundary) for n in shape]
        self._beyond = np.array([np.full(2, -1)] * (3 - len(shape)) + ends)
        self._volume = (1,) * (3 - len(shape)) + shape

    def apply(self, scene: np.ndarray) -> np.ndarray:
        """L f, as a new array."""
        if self.name == "identity":
            return scene.copy()
        out = np.empty(self._volume, scene.dtype)
        volume = np.ascontiguousarray(scene).reshape(self._volume)
        vectors.laplacian(volume, self._beyond, 2.0 * len(self.shape), np.zeros(self.shape[-1], scene.dtype), out)
        return out.reshape(self.shape)
