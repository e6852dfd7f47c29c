"""The PSF of one plane, on that plane's pixels."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blurs.base import Blur
from ..common.options import Options
from ..common.warnings import Notices
from ..pipeline.plan_cache import blur_for
from ..psf.grid import PSFGrid
from ..psf.stars.measurement import Measured


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A PSF or the PSFs of a grid, where they came from, and any warnings about them."""

    values: np.ndarray
    center: tuple[int, ...] | None
    origin: str
    is_grid: bool = False
    warnings: Notices = ()
    stars: Measured | None = None  #: the sources that it was measured on
    model: str = ""  #: of a camera's blur that was estimated
    step: int = 1  #: the image's pixels between two of its own, which is 2 for a colour of a mosaic
    nodes: tuple[tuple[float, ...], ...] | None = None  #: a grid's rows and columns, in the image's pixels
    blending: tuple[str, ...] = ()  #: a grid's ``interpolation`` and ``model``
    given: Any = None  #: the ``psf`` argument that it stands for, if there was one

    @classmethod
    def point(cls, ndim: int) -> "Kernel":
        """No blur."""
        return cls(np.ones((1,) * ndim), None, "none")

    @property
    def argument(self) -> Any:
        """The ``psf`` argument of ``deblur``."""
        if self.given is not None or not self.is_grid:
            return self.values if self.given is None else self.given
        positions = self.nodes and [np.divide(axis, self.step).tolist() for axis in self.nodes]
        return PSFGrid(self.values, positions, *self.blending)

    def blur(self, shape: tuple[int, ...], options: Options | None = None) -> Blur:
        """That of a frame of this shape."""
        return blur_for(self.argument, shape, dataclasses.replace(options or Options(), center=self.center))


def shape_in(shape: tuple[int, ...] | None, ndim: int) -> tuple[int, ...] | None:
    """The setting ``psf_shape``, for a PSF with so many axes."""
    if shape and len(shape) not in (1, ndim):
        raise ValueError(f"`psf_shape` has {len(shape)} lengths, but the PSF is {ndim}-D")
    return shape and shape * (ndim // len(shape))


def about_middle(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The values cut or padded to this shape, with their middle at ``shape // 2``."""
    starts = np.floor_divide(values.shape, 2) - np.floor_divide(shape, 2)
    kept = values[tuple(slice(max(at, 0), at + n) for at, n in zip(starts, shape, strict=True))]
    before = np.maximum(-starts, 0)
    return np.pad(kept, np.transpose([before, shape - before - kept.shape]))
