"""Periodic fields that are made of a scene: all of it, or a sample of patches, joined by cross-fades."""

from typing import NamedTuple

import numpy as np

from ...transforms.fftw import fast_length
from .blocks import CELL

#: By the number of axes: the least side of the sample. It has enough pixels to weigh the passes to about 0.03 dB.
_SAMPLE_SIDE = {1: 16384, 2: 224, 3: 64}
_SAMPLED_SHARE = 1 / 6  # of a long axis, whose scene is more varied
_FADES_PER_PATCH = 3  # with shorter patches, most of the sample would be fades, which do not count


class Patches(NamedTuple):
    """Runs of one axis, each followed by a fade into the next, and the last into the first."""

    starts: tuple[int, ...]
    length: int
    fade: int

    @classmethod
    def whole(cls, length: int, fade: int) -> "Patches":
        """All of an axis, with a fade of at least this length; or with none, if the axis is periodic already."""
        return cls((0,), length, fade and fast_length(length + fade) - length)

    def sample(self, observed: int, fade: int, axes: int) -> "Patches":
        """Patches that are spread over the first ``observed`` pixels of a whole axis; or all of it, if it is short."""
        side = max(_SAMPLE_SIDE[axes], int(_SAMPLED_SHARE * observed))
        count = max(side // ((_FADES_PER_PATCH + 1) * fade), 1)
        period = fast_length(max(side // count, (_FADES_PER_PATCH + 1) * fade))
        if observed <= count * period:
            return self
        middles = (2 * np.arange(count) + 1) * observed // (2 * count)
        return Patches(tuple((middles - (period - fade) // 2).tolist()), period - fade, fade)

    def places(self, length: int, beyond: int = 0) -> np.ndarray:
        """For each patch, the indices of it and of its fade, moved by ``beyond`` and mirrored at the axis's ends."""
        places = (np.add.outer(self.starts, np.arange(self.length + self.fade)) + beyond) % (2 * length)
        return np.minimum(places, 2 * length - 1 - places)


def joined(scene: np.ndarray, patches: list[Patches]) -> np.ndarray:
    """The periodic field. It is ``scene`` itself if no axis has a fade."""
    for axis, each in enumerate(patches):
        if each.fade:
            length, before = scene.shape[axis], (slice(None),) * (axis + 1)
            coming = scene.take(np.roll(each.places(length, -each.fade)[:, : each.fade], -1, 0), axis)
            scene = scene.take(each.places(length), axis)
            rise = np.sin(np.pi / 2 * (np.arange(each.fade) + 0.5) / each.fade) ** 2
            fades = scene[(*before, slice(each.length, None))]
            fades += rise.reshape(-1, *[1] * (len(patches) - 1 - axis)) * (coming - fades)
            scene = scene.reshape(*scene.shape[:axis], -1, *scene.shape[axis + 2 :])
    return scene


def cells(local: np.ndarray, shape: tuple[int, ...], patches: list[Patches]) -> np.ndarray:
    """From a value for each cell of the frame to one for each cell of the field. ``shape`` is the scene's."""
    for axis, (length, each) in enumerate(zip(shape, patches, strict=True)):
        index, count = each.places(length).ravel()[::CELL] // CELL, local.shape[axis]
        is_nearer_the_start = index - count > length // CELL - index  # of the cells in a pad, which wraps round
        local = local.take(np.where(index < count, index, np.where(is_nearer_the_start, 0, count - 1)), axis)
    return local


def counted(shape: tuple[int, ...], weights: np.ndarray | None, patches: list[Patches]) -> np.ndarray:
    """Which pixels of the field were observed in a frame of this shape, and lie outside the fades."""
    places, inside = [], np.ones((), bool)
    for length, each in zip(shape, patches, strict=True):
        steps = np.arange(each.length + each.fade)
        own = np.add.outer(each.starts, steps)
        inside = np.logical_and.outer(inside, ((steps < each.length) & (own < length)).ravel())
        places.append(np.minimum(own, length - 1).ravel())
    return inside if weights is None else inside & (weights[np.ix_(*places)] > 0)
