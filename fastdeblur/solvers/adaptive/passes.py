"""The passes that refine a linear solution: each pulls the scene towards the data, and shrinks it in blocks.

The linear scene x holds all that the data say, because ``Hᵀg = (P + R) x`` for the blur's power P and the penalty's
R = λ²δ². That is also true of data that the linear solve has completed. So the passes need only x and real filters
on a periodic grid, whatever the boundary, the mask and the weights were.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...diagnostics.response import Modes
from ...kernels.block_shrinkage import pull_to_data
from ...kernels.vectors import combine
from ...operators.spectral.tikhonov import Filter
from ...runtime import progress, threads
from ...transforms.fourier import planned
from . import blocks


class PassConstants(NamedTuple):
    """The constants of one pass."""

    side: int  #: of its blocks
    damping: float  #: the weight of the last pass's scene against the data, as a multiple of R at the crossover
    noise: float  #: the shrinkage's variance is this multiple of the noise that the data step lets in,
    doubt: float  #: plus this multiple of the linear solution's error in the modes that the step leaves as they were
    momentum: float = 0.0
    has_pilot: bool = False  #: whether the last pass's scene sets the gains, as in an empirical Wiener filter


def _schedule(count: int) -> tuple[PassConstants, ...]:
    """Large blocks keep texture and small ones keep edges, so they alternate. The last pass undoes the others' bias.

    The constants are those of least error on the tuning scenes of ``benchmarks/adaptive.py``. Halving or doubling any
    one of them costs up to 0.2 dB.
    """
    ramps = np.geomspace((3.0, 12.0, 7.0), (6.0, 12.0, 0.1), count).tolist()
    thresholded = (
        PassConstants(4 if turn % 2 else 8, damping, noise, doubt, 0.8 * (turn > 1))
        for turn, (damping, noise, doubt) in enumerate(ramps)
    )
    return *thresholded, PassConstants(8, 1.5, 1.0, 0.0, has_pilot=True)


PASSES = _schedule(6)  # two more gain 0.1 dB on photographs, for a sixth more time
#: So many passes still gain when the noise is misjudged. Correlated noise gets no more, because it usually stands for
#: the errors of JPEG or of the PSF. Those follow the scene, and later passes would sharpen them as detail.
SAFE_PASSES = 4
_MIN_TRUSTED_POWER = 3e-3  # P over R; below it, x is mostly rounding or an edge's error, which a pass would amplify
_MIN_DAMPING = 1e-20  # stands for the 0 of the mean, and keeps the quotients by it within float32's range
_TINY = 1e-30  # keeps a mode that neither the blur nor the penalty sees from giving NaN


class UnitProblem(NamedTuple):
    """A linear problem with unit noise and a blur of unit gain, on the small grid of ``modes``."""

    modes: Modes
    power: np.ndarray  #: P
    noise: np.ndarray  #: the noise's power, whose mean is 1
    lam: float
    crossover: float  #: the typical δ of the modes that the linear solution half restores

    @classmethod
    def of(cls, modes: Modes, power: np.ndarray, lam: float, colour: tuple[float, float]) -> "UnitProblem":
        """``colour`` is as ``Estimate.noise_colour`` gives it."""
        noise, filters = noise_power(modes, colour), Filter(power, modes.penalty, lam)
        delta = np.where(modes.delta > 0, modes.delta, 1)
        weights = modes.shares * filters.fitted**2 * filters.left / delta + _TINY
        return cls(modes, power, noise, lam, float(np.exp(np.average(np.log(delta), weights=weights))))

    def terms(self, power: np.ndarray, delta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For modes with these eigenvalues: the data's weight, the factor from x to the data's term, and the damping.

        The damping equals R at the crossover, but grows only as δ^¾, since a pass's error is whiter than the scene.
        """
        penalty, root = np.square(self.lam * delta), np.sqrt(delta)
        trust = power / (power + _MIN_TRUSTED_POWER * penalty + _TINY)
        return (
            trust * power + _TINY,
            trust * (power + penalty),
            root * np.sqrt(root) * (self.lam**2 * self.crossover**1.25),
        )

    def variances(self, each: PassConstants) -> np.ndarray:
        """What the coefficients of a block are compared with in this pass."""
        weight, _, damping = self.terms(self.power, self.modes.delta)
        damping = each.damping * damping
        spectrum = self.noise * (each.noise * weight + each.doubt * damping) / (weight + damping) ** 2
        return blocks.variances(self.modes, np.where(weight + damping > 2 * _TINY, spectrum, 0), each.side)


def noise_power(modes: Modes, colour: tuple[float, float]) -> np.ndarray:
    """The survey's model of the noise's spectrum, scaled to a mean of 1."""
    share, length = colour
    turns = [*map(np.fft.fftfreq, modes.grid[:-1]), np.fft.rfftfreq(modes.grid[-1])]
    squared_frequency = functools.reduce(np.add.outer, [np.square(2 * np.pi * turn) for turn in turns])
    power = 1 - share + share * np.exp(-length * (squared_frequency + modes.delta) / 2)
    return power / np.sum(power * modes.shares)


class GridSpectra(NamedTuple):
    """P and δ on a large periodic grid, in the layout of its transform's coefficients."""

    power: np.ndarray
    by_row: np.ndarray
    by_column: np.ndarray

    def delta(self, strips: slice = slice(None)) -> np.ndarray:
        """δ in these strips."""
        return self.by_row[:, None] + self.by_column[strips, None]


class PassInput(NamedTuple):
    """What the passes work on, on a periodic grid."""

    scene: np.ndarray  #: the linear one
    floor: Any  #: its lower bound: None, a number or an array
    local: np.ndarray  #: the noise's variance in each of ``blocks.CELL``'s cells


def _data_terms(
    scene: np.ndarray, model: UnitProblem, spectra: GridSpectra, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ``data`` and ``weight`` of ``pull_to_data``. Both are divided by the damping, which saves an array."""
    transform = planned(scene.shape, scene.dtype, cosine=False)
    data, weight = np.empty((2, *transform.layout), scene.dtype)

    def set_up(_: int, strips: slice) -> None:
        own, factor, damping = model.terms(spectra.power[strips], spectra.delta(strips))
        damping += _MIN_DAMPING
        np.divide(own, damping, out=weight[strips])
        data[strips] *= factor / damping

    transform.forward(scene, data, workers, set_up)
    return data, weight


def refinements(
    field: PassInput, model: UnitProblem, spectra: GridSpectra, count: int, workers: int
) -> Iterator[np.ndarray]:
    """The scene after each of the first ``count`` passes. The arrays are reused, the field's scene among them."""
    scene, floor, local = field
    transform = planned(scene.shape, scene.dtype, cosine=False)
    data, weight = _data_terms(scene, model, spectra, workers)
    del spectra  # a large grid's are not kept elsewhere

    def pull(each: PassConstants, strips: slice, modes: np.ndarray) -> None:
        pull_to_data(data[strips].ravel(), weight[strips].ravel(), each.damping, modes.ravel())

    earlier, noisy = np.empty_like(scene), np.empty_like(scene)
    for turn, each in enumerate(PASSES[:count]):
        threads.check_abandoned()
        progress.step()
        if each.momentum:
            combine(-each.momentum, earlier, 1 + each.momentum, scene)
        transform.filter(earlier if each.momentum else scene, functools.partial(pull, each), noisy, workers)
        blocks.shrink(noisy, scene if each.has_pilot else None, model.variances(each), local, turn, earlier, workers)
        scene, earlier = earlier, scene
        yield scene if floor is None else np.maximum(scene, floor, out=scene)
