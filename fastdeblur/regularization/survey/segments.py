"""The segments of Welch's method: where they lie in a frame, and their window."""

import functools
import math

import numpy as np

from ...psf.width import extents

#: By the number of axes; it trades resolution against segments to outvote a bright one.
_MIN_SIDE = {0: 1, 1: 512, 2: 64, 3: 32}
_MAX_SEGMENTS = {0: 1, 1: 48, 2: 49, 3: 27}  # of that side
_MIN_SEGMENTS = 16  # even for a wide PSF, since a bright source lies in up to four overlapping ones
_PSFS_PER_SIDE = 4  # a shorter segment smears the blur's spectrum; a longer one leaves too few to reject a bright star
_TAPERED_SHARE = 0.2  # of each end of an axis that one segment spans; less leaks power, and more wastes data


def _taper(length: int, ramp: int) -> np.ndarray:
    """A Tukey window, sampled at the pixels' centres. Importing ``scipy.signal`` for it would slow every start."""
    return np.insert(np.hanning(4 * ramp + 1)[1::2], ramp, np.ones(length - 2 * ramp))


class Segments:
    """Segments of one ``shape``, several PSFs wide, with Hann windows.

    An axis that has no room for two of them, overlapping by half, is spanned by one with a Tukey window.
    """

    def __init__(self, frame_shape: tuple[int, ...], psf: np.ndarray) -> None:
        self.frame_shape, self.axes = frame_shape, sum(length > 1 for length in frame_shape)
        shortest = _MIN_SIDE[self.axes]
        sides = [max(shortest, 1 << (_PSFS_PER_SIDE * extent - 1).bit_length()) for extent in extents(psf)]
        self.shape = tuple(n if n < 1.5 * side else side for n, side in zip(frame_shape, sides, strict=True))
        self.tapers = [
            _taper(side, int(_TAPERED_SHARE * side) if side == n else side // 2)
            for n, side in zip(frame_shape, self.shape, strict=True)
        ]
        self.window: np.ndarray = functools.reduce(np.multiply.outer, self.tapers)
        self.most = max(_MAX_SEGMENTS[self.axes] * shortest**self.axes // self.window.size, _MIN_SEGMENTS)
        self.most = min(self.most, 2 * _MAX_SEGMENTS[self.axes])
        #: The offset of each row of a segment from its corner, in the flattened frame.
        self.rows = self._flat([*map(np.arange, self.shape[:-1]), np.zeros(1, np.intp)])

    def _flat(self, indices: list[np.ndarray]) -> np.ndarray:
        return np.ravel(np.ravel_multi_index(np.ix_(*indices), self.frame_shape))

    def corners(self, most: int) -> np.ndarray:
        """The flat indices of the corners of at most ``most`` segments, spread evenly and overlapping by up to half."""
        return self._flat(self.starts(most))

    def starts(self, most: int) -> list[np.ndarray]:
        """Where those segments start along each axis. A flip of the frame maps them to themselves."""
        counts = [math.ceil(2 * n / side - 1) for n, side in zip(self.frame_shape, self.shape, strict=True)]
        for done, axis in enumerate(np.argsort(counts)):
            counts[axis] = min(counts[axis], int(most ** (1 / (len(counts) - done)) + 1e-9))
            most //= counts[axis]
        starts = []
        for n, side, count in zip(self.frame_shape, self.shape, counts, strict=True):
            if count % 2 and (n - side) % 2:  # no segment can lie in the very middle
                count += 1 if count < 4 else -1
            margin = max(n / count - side, 0) / 2  # segments that do not cover the axis are centred in equal parts
            first = np.linspace(margin, n - side - margin, count)[: (count + 1) // 2].round().astype(np.intp)
            starts.append(np.concatenate([first, n - side - first[: count // 2][::-1]]))
        return starts

    def cut(self, frame: np.ndarray, corners: np.ndarray, step: int = 1) -> np.ndarray:
        """Copies of the segments at these corners, with every ``step``-th pixel along each axis."""
        places = zip(*np.unravel_index(corners, self.frame_shape), strict=True)
        spans = (tuple(slice(at, at + side, step) for at, side in zip(p, self.shape, strict=True)) for p in places)
        return np.stack([frame[span] for span in spans])
