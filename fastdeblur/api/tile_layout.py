"""How a large image is cut into tiles, and by how much their windows overlap."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..operators.tikhonov import Filter
from ..psf.invariant import PSF
from ..regularization.response import Modes
from ..transforms.fftw import fast_length
from .large_image import Box

#: By the number of axes: the most overlap, and the window that suits the cache when the overlap is small.
MOST_OVERLAP = {1: 4096, 2: 384, 3: 48}
_WINDOW = {1: (1 << 20,), 2: (1024, 2048), 3: (96, 160, 160)}
_OVERLAPS_PER_WINDOW = {1: 8, 2: 5, 3: 4}  # at least


def overlaps(
    psfs: Sequence[PSF],
    shape: tuple[int, ...],
    penalty: str,
    lam: float,
    target: PSF | None,
    tail: float,
    power: int = 1,
) -> tuple[int, ...]:
    """Along each axis, the distance beyond which the restoring filter of every PSF has a norm below ``tail``.

    A wrong value outside a window reaches its tile through that part alone. It is ``MOST_OVERLAP`` at most.
    """
    most, found = MOST_OVERLAP[len(shape)], np.ones(len(shape), int)
    for psf in psfs:
        for side in (most // 2, 2 * most + 32):
            modes = Modes(
                tuple(
                    min(fast_length(max(side, 2 * n)), 2 * whole)
                    for n, whole in zip(psf.values.shape, shape, strict=True)
                ),
                penalty,
            )
            blur = modes.spectrum(psf)
            factors = blur.conj() * Filter(np.abs(blur) ** 2, modes.penalty, lam).inverse * np.abs(psf.values).sum()
            kernel = np.abs(modes.kernel(factors if target is None else factors * modes.spectrum(target))) ** power
            reaches = []
            for axis, length in enumerate(modes.grid):
                profile = np.moveaxis(kernel, axis, 0).reshape(length, -1).sum(1)
                beyond = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), profile)[::-1])
                reaches.append(np.count_nonzero(beyond > 2 * tail**power))  # a window's edge cuts off one side
            if all(reach < 0.4 * length for reach, length in zip(reaches, modes.grid, strict=True)):
                break
        found = np.maximum(found, reaches)
    return tuple(np.minimum(found, most).tolist())


class Tile(NamedTuple):
    """The ``core`` that it restores, the ``window`` that it solves, and the axes along which it is near ``edges``.

    An unknown boundary joins opposite edges across a pad. So that a window there poses the same problem, its far side
    is replaced by the image's opposite edge: it is read from a box that is shifted by ``rolls``, and rolled back.
    """

    core: Box
    window: Box
    edges: tuple[int, ...]
    rolls: tuple[int, ...]

    @property
    def source(self) -> Box:
        """The box that it reads."""
        return tuple(
            slice(run.start + roll, run.stop + roll) for run, roll in zip(self.window, self.rolls, strict=True)
        )

    @property
    def inner(self) -> Box:
        """The core, within the window."""
        return tuple(slice(c.start - w.start, c.stop - w.start) for c, w in zip(self.core, self.window, strict=True))


class Layout:
    """Cores of the shape ``core``, each in a window of the shape ``window``."""

    def __init__(
        self,
        shape: tuple[int, ...],
        overlap: Sequence[int],
        core: Sequence[int] | None,
        wraps: bool,
        pads: Sequence[int],
        grain: Sequence[int] | None = None,
    ) -> None:
        """By default a core is a whole number of ``grain``, the output's chunks, unless those are large.

        ``pads`` are those of an unknown boundary's torus, or empty.
        """
        if core is None:
            usual = (
                max(w, fast_length(_OVERLAPS_PER_WINDOW[len(shape)] * o))
                for w, o in zip(_WINDOW[len(shape)], overlap, strict=True)
            )
            core = [n if n <= w else w - 2 * o for n, w, o in zip(shape, usual, overlap, strict=True)]
            core = [c if c == n or g > c else c // g * g for c, g, n in zip(core, grain or core, shape, strict=True)]
        sides = [fast_length(c + 2 * o) for c, o in zip(core, overlap, strict=True)]
        core = [n if side >= n else c for c, side, n in zip(core, sides, shape, strict=True)]
        self.shape, self.overlap, self.pads, self._wraps = shape, tuple(overlap), tuple(pads), wraps
        self.core, self.window = tuple(map(min, core, shape)), tuple(map(min, sides, shape))
        self._padded = tuple(
            min(fast_length(c + 3 * o + p) - p, n) for c, o, p, n in zip(core, overlap, pads, shape, strict=False)
        )
        self.counts = tuple(math.ceil(n / c) for n, c in zip(shape, self.core, strict=True))

    def around(self, core: Box) -> Tile:
        """The tile of any core that is no larger than the others."""
        ends = [(run.stop + o > n) - (run.start < o) for run, o, n in zip(core, self.overlap, self.shape, strict=True)]
        spans = enumerate(zip(core, self.overlap, self.shape, strict=True))
        edges = tuple(axis for axis, (run, o, n) in spans if run.start < o or run.stop + o > n)
        sides, window, rolls = self._padded if edges and self._padded else self.window, [], []
        for run, side, overlap, length, end in zip(core, sides, self.overlap, self.shape, ends, strict=True):
            start = (run.start + run.stop - side) // 2
            start = start if self._wraps and side < length else min(max(start, 0), length - side)
            window.append(slice(start, start + side))
            rolls.append(end * overlap if self._padded and side < length else 0)
        return Tile(core, tuple(window), edges, tuple(rolls))

    def strip(self, axis: int) -> int:
        """The thickness of a frame that holds both ends of a window along this axis, and has the same pad."""
        return fast_length(4 * self.overlap[axis] + self.pads[axis]) - self.pads[axis]

    def tiles(self) -> list[Tile]:
        """In C order."""
        runs = (
            [slice(at, min(at + c, n)) for at in range(0, n, c)] for n, c in zip(self.shape, self.core, strict=True)
        )
        return [self.around(core) for core in itertools.product(*runs)]
