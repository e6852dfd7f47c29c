"""How a large image is cut into tiles, and by how much their windows overlap."""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..diagnostics.findings import Part
from ..diagnostics.response import Modes
from ..operators.spectral.tikhonov import Filter
from ..psf.kernel import PSF
from ..transforms.fftw import fast_length
from .large_image import Box

#: By the number of axes: the most overlap, and the window that suits the cache when the overlap is small.
MOST_OVERLAP = {1: 4096, 2: 384, 3: 48}
_WINDOW = {1: (1 << 20,), 2: (1024, 2048), 3: (96, 160, 160)}
_OVERLAPS_PER_WINDOW = {1: 8, 2: 5, 3: 4}  # at least, so that most of a window is core while it still fits in memory
_LEAST_CORE = 2  # in overlaps; with a smaller core, each pixel would be solved more than twice along that axis
_PLATE_DECAY = 4.2  # e-folds in one width of the pad: the lowest Papkovich-Fadle eigenvalue of the biharmonic strip
_FELT_IN_FRAME = 5e-4  # the share of an error in the pad that reaches the frame, measured on star fields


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


def along_pads(pads: Sequence[int], tail: float) -> list[int]:
    """How far along an unknown boundary a wrong value changes the result by more than ``tail``.

    In a pad only the Laplacian penalty acts, so the scene obeys the biharmonic equation, and errors decay at its rate.
    """
    reach = max(pads) / _PLATE_DECAY * math.log(_FELT_IN_FRAME / tail)
    return [min(math.ceil(reach), MOST_OVERLAP[len(pads)])] * len(pads)


def _beside_pad(length: int, pad: int) -> int:
    """The least length, not below this one, that makes a fast FFT length with exactly this pad."""
    return fast_length(length + pad) - pad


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

    @property
    def part(self) -> Part:
        """The core, as the part of the window that warnings are about."""
        return Part(self.inner, [run.start for run in self.core])


class Seams(NamedTuple):
    """By axis: the ``overlap`` of windows, the ``pads`` of an unknown boundary or none, and the overlap at those."""

    overlap: tuple[int, ...]
    pads: tuple[int, ...]
    edge_overlap: tuple[int, ...]


def _usual_core(shape: tuple[int, ...], overlap: Sequence[int], grain: Sequence[int] | None) -> list[int]:
    """What leaves a window that suits the cache. It is a whole number of ``grain``, unless that is large."""
    core = []
    for length, reach, least, step in zip(shape, overlap, _WINDOW[len(shape)], grain or shape, strict=True):
        window = max(least, fast_length(_OVERLAPS_PER_WINDOW[len(shape)] * reach))
        inner = window - 2 * reach
        core.append(length if length <= window else inner // step * step or inner)
    return core


class Layout:
    """Cores of the shape ``core``, each in a window of the shape ``window``, or in a larger one at a pad."""

    def __init__(
        self,
        shape: tuple[int, ...],
        seams: Seams,
        core: Sequence[int] | None,
        wraps: bool,
        grain: Sequence[int] | None = None,
    ) -> None:
        """The core is a multiple of the one given. By default it follows ``grain``, the output's chunks."""
        core = core or _usual_core(shape, seams.overlap, grain)
        core = [side * math.ceil(_LEAST_CORE * reach / side) for side, reach in zip(core, seams.overlap, strict=True)]
        sides = [fast_length(c + 2 * o) for c, o in zip(core, seams.overlap, strict=True)]
        at_pads = zip(core, seams.edge_overlap, seams.pads, shape, strict=False)
        self._padded = tuple(min(_beside_pad(c + 3 * o, pad), n) for c, o, pad, n in at_pads)
        if all(map(operator.ge, self._padded or sides, shape)):  # each tile at an edge would solve the whole image
            sides = list(shape)
        self.shape, self.seams, self._wraps = shape, seams, wraps
        self.core = tuple(n if side >= n else c for c, side, n in zip(core, sides, shape, strict=True))
        self.window = tuple(map(min, sides, shape))
        self.counts = tuple(math.ceil(n / c) for n, c in zip(shape, self.core, strict=True))
        self.is_one_tile = self.core == shape

    def around(self, core: Box) -> Tile:
        """The tile of any core that is no larger than the others."""
        spans = list(zip(core, self.seams.edge_overlap, self.shape, strict=True))
        edges = tuple(axis for axis, (run, reach, n) in enumerate(spans) if run.start < reach or run.stop + reach > n)
        sides = self._padded if edges and self._padded else self.window
        window, rolls = [], []
        for (run, reach, length), side in zip(spans, sides, strict=True):
            start = (run.start + run.stop - side) // 2
            start = start if self._wraps and side < length else min(max(start, 0), length - side)
            window.append(slice(start, start + side))
            end = (run.stop + reach > length) - (run.start < reach)
            rolls.append(end * reach if self._padded and side < length else 0)
        return Tile(core, tuple(window), edges, tuple(rolls))

    def strip(self, axis: int, reach: int) -> int:
        """The thickness of a frame that restores both ends of a window to this depth, and has the same pad."""
        return _beside_pad(4 * reach, self.seams.pads[axis])

    def tiles(self) -> list[Tile]:
        """In C order."""
        runs = (
            [slice(at, min(at + c, n)) for at in range(0, n, c)] for n, c in zip(self.shape, self.core, strict=True)
        )
        return [self.around(core) for core in itertools.product(*runs)]
