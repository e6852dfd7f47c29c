"""Where the survey's tiles lie, and how they are tapered."""

import functools
import math

import numpy as np

from ...psf.width import extents

#: By the number of axes: the shortest side, and how many tiles of that side are surveyed at most.
_SHORTEST_SIDE, _MOST_TILES = {0: 1, 1: 512, 2: 64, 3: 32}, {0: 1, 1: 48, 2: 49, 3: 27}
_FEWEST_TILES = 16  # however wide the PSF makes them
_PSFS_PER_SIDE = 4
_TAPERED = 0.2  # of each end of an axis that one tile spans; a narrower taper leaks too much power at low noise


def _taper(length: int, ramp: int) -> np.ndarray:
    """A Tukey window, sampled at the pixels' centres. Importing ``scipy.signal`` for it would slow every start."""
    return np.insert(np.hanning(4 * ramp + 1)[1::2], ramp, np.ones(length - 2 * ramp))


class Tiling:
    """Tiles of shape ``tile``, several PSFs wide, with Hann windows. One tile spans an axis that is too short."""

    def __init__(self, shape: tuple[int, ...], psf: np.ndarray) -> None:
        self.shape, self.axes = shape, sum(length > 1 for length in shape)
        shortest = _SHORTEST_SIDE[self.axes]
        sides = [max(shortest, 1 << (_PSFS_PER_SIDE * extent - 1).bit_length()) for extent in extents(psf)]
        self.tile = tuple(n if n < 1.5 * side else side for n, side in zip(shape, sides, strict=True))
        self.tapers = [
            _taper(side, int(_TAPERED * side) if side == n else side // 2)
            for n, side in zip(shape, self.tile, strict=True)
        ]
        self.window: np.ndarray = functools.reduce(np.multiply.outer, self.tapers)
        self.most = max(_MOST_TILES[self.axes] * shortest**self.axes // self.window.size, _FEWEST_TILES)
        self.most = min(self.most, 2 * _MOST_TILES[self.axes])
        #: The distance of each row of a tile from its corner, in a flat frame.
        self.rows = self._flat([*map(np.arange, self.tile[:-1]), np.zeros(1, np.intp)])

    def _flat(self, indices: list[np.ndarray]) -> np.ndarray:
        return np.ravel(np.ravel_multi_index(np.ix_(*indices), self.shape))

    def corners(self, most: int) -> np.ndarray:
        """The flat indices of the corners of at most so many tiles, spread evenly. Tiles overlap by half at most."""
        return self._flat(self.starts(most))

    def starts(self, most: int) -> list[np.ndarray]:
        """Where those tiles start along each axis."""
        counts = [math.ceil(2 * n / side - 1) for n, side in zip(self.shape, self.tile, strict=True)]
        for done, axis in enumerate(np.argsort(counts)):
            counts[axis] = min(counts[axis], int(most ** (1 / (len(counts) - done)) + 1e-9))
            most //= counts[axis]
        starts = []
        for n, side, count in zip(self.shape, self.tile, counts, strict=True):
            margin = max(n / count - side, 0) / 2  # tiles that do not cover the axis sit in the middles of equal parts
            starts.append(np.linspace(margin, n - side - margin, count).round().astype(np.intp))
        return starts

    def cut(self, frame: np.ndarray, corners: np.ndarray, step: int = 1) -> np.ndarray:
        """Copies of these tiles, with every ``step``-th pixel along each axis."""
        places = zip(*np.unravel_index(corners, self.shape), strict=True)
        spans = (tuple(slice(at, at + side, step) for at, side in zip(p, self.tile, strict=True)) for p in places)
        return np.stack([frame[span] for span in spans])
