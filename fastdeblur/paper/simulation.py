"""What all the experiments share. Values that the paper omits are fixed here and in ``cmb.modes``, once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import cmb
from ..api.deblurrer import Deblurrer
from ..blurs.argument import PSFLike
from ..cmb.mode_power import CORRELATION_LENGTH, PIXEL_SIZE
from ..psf.grid import PSFGrid
from ..psf.models.profiles import gaussian_psf
from ..runtime import threads

SHAPE = (340, 340)
MARGIN = 22  # more than the widest beam reaches
SKY_SHAPE = (SHAPE[0] + 2 * MARGIN, SHAPE[1] + 2 * MARGIN)
FWHMS = (10, 14, 23, 33)
#: §8 says only that the beam turns uniformly across the map. Here it turns by this many degrees along the diagonal.
TURN = 90


@dataclass(frozen=True)
class Trials:
    """Seeded repetitions. ``tick`` is called after each."""

    count: int
    seed: int
    tick: Callable[[], object] = lambda: None

    def rng(self, *label: int) -> np.random.Generator:
        """A generator that depends on the seed and the label alone."""
        return np.random.default_rng([self.seed, *label])

    def run(self, label: int, trial: Callable[[np.random.Generator], Any], count: int | None = None) -> np.ndarray:
        """The results of all repetitions, along axis 0."""
        results = []
        generators = (self.rng(label, 1 + index) for index in range(count or self.count))
        for result in threads.ordered_map(trial, generators, threads.available_cores()):
            results.append(result)
            self.tick()
        return np.array(results)


@dataclass(frozen=True)
class Table:
    """Rows of text under a title."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        """The table as Markdown whose columns line up in a terminal too."""
        widths = [max(map(len, column)) for column in zip(self.columns, *self.rows, strict=True)]
        lines = [self.columns, ["-" * width for width in widths], *self.rows]
        text = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
        return "\n".join([f"### {self.title}", "", *text, ""])


def sky(rng: np.random.Generator, beta: float = 1.0) -> np.ndarray:
    """The Gaussian sky of §5, with a margin around the patch. ``beta`` multiplies the correlation's exponent."""
    return cmb.exponential_sky(SKY_SHAPE, CORRELATION_LENGTH / beta, rng)


def beam(fwhm: float, axis_ratio: float = 1.0) -> np.ndarray:
    """A Gaussian beam, from the FWHM of its major axis in arcminutes."""
    return gaussian_psf((fwhm / PIXEL_SIZE, fwhm / PIXEL_SIZE / axis_ratio))


def observed(scene: np.ndarray, psf: PSFLike, rng: np.random.Generator, snr: float = 2) -> cmb.Observation:
    """The patch, with S/N defined on the blurred map."""
    return cmb.observe(scene, psf, SHAPE, snr=snr, rng=rng)


def tikhonov(psf: np.ndarray, boundary: str = "reflexive", penalty: str = "laplacian") -> Deblurrer:
    """The paper's solver, on one thread, since the repetitions are spread over the cores."""
    return Deblurrer(SHAPE, psf, boundary=boundary, penalty=penalty, workers=1)


def rrms(estimate: np.ndarray, truth: np.ndarray) -> float:
    """‖f - f_λ‖ / ‖f‖ in per cent."""
    return float(100 * np.sqrt(np.mean((estimate - truth) ** 2) / np.mean(truth**2)))


def turning_beams(offset: int = 0) -> PSFGrid:
    """The 121 beams of §8, 33′ × 10′ on 23² pixels, for a map whose patch starts at ``offset``."""
    widths = (33 / PIXEL_SIZE, 10 / PIXEL_SIZE)
    psfs = [[gaussian_psf(widths, TURN * (i + j) / 20, (23, 23)) for j in range(11)] for i in range(11)]
    return PSFGrid(psfs, [(np.arange(11) + 0.5) * n / 11 - 0.5 + offset for n in SHAPE], "nearest", "image")
