"""§6: a CMB sky through the four Planck-LFI channels."""

from typing import NamedTuple

import numpy as np

from .. import cmb
from . import published
from .simulation import SHAPE, SKY_SHAPE, Table, Trials, tikhonov

EDGES = np.arange(50, 1551, 50)
STAGES = ("true", "blurred", "noisy", "deblurred")


class PlanckRun(NamedTuple):
    """One realisation's ``maps`` as (channel, stage, y, x), and mean ``spectra`` as (channel, stage, ℓ).

    The spectra have one more stage: the deblurred map's, corrected by its transfer function.
    """

    maps: np.ndarray
    ell: np.ndarray
    spectra: np.ndarray


def survey(trials: Trials) -> PlanckRun:
    """Observe and deblur the sky in every channel."""
    beams, cl = [channel.psf() for channel in cmb.LFI_CHANNELS], cmb.theory_cl()
    solvers = [tikhonov(psf) for psf in beams]

    def channels(rng: np.random.Generator) -> list[tuple[list[np.ndarray], np.ndarray, np.ndarray]]:
        scene, found = cmb.gaussian_sky(SKY_SHAPE, cl, rng=rng), []
        for channel, psf, solver in zip(cmb.LFI_CHANNELS, beams, solvers, strict=True):
            truth, blurred, image, sigma = cmb.observe(scene, psf, SHAPE, sigma=channel.sigma(), rng=rng)
            result = solver(image, "gcv")
            signal, noise = cmb.transfer_function(SHAPE, psf, result.lam, edges=EDGES)
            found.append(([truth, blurred, image, result.image], signal, noise * sigma**2))
        return found

    def trial(rng: np.random.Generator) -> list[list[np.ndarray]]:
        rows = []
        for maps, signal, noise in channels(rng):
            spectra = [cmb.power_spectrum(stage, edges=EDGES).cl for stage in maps]
            rows.append([*spectra, (spectra[-1] - noise) / signal])
        return rows

    maps = np.array([stages for stages, _, _ in channels(trials.rng(7))])
    return PlanckRun(maps, cmb.power_spectrum(maps[0, 0], edges=EDGES).ell, trials.run(7, trial).mean(0))


def _first_below(ell: np.ndarray, margin: np.ndarray) -> float:
    """The ℓ at which ``margin`` first falls below 0, or the last ℓ."""
    index = int(np.argmax(margin < 0))
    return float(
        np.interp(0, margin[[index, index - 1]], ell[[index, index - 1]]) if index else ell[-int(margin[0] >= 0)]
    )


def reach(found: PlanckRun) -> np.ndarray:
    """For each channel, the ℓ to which the blurred map and the deblurred map keep half of the true power."""
    ratios = found.spectra[:, [1, 3]] / found.spectra[:, :1]
    return np.array([[_first_below(found.ell, ratio - 0.5) for ratio in pair] for pair in ratios])


def reach_table(found: PlanckRun) -> Table:
    """How far the spectrum is recovered."""
    channels = zip(cmb.LFI_CHANNELS, reach(found), reversed(published.REACH), strict=True)
    rows = [[f"{c.frequency} GHz", f"{before:.0f}", f"{after:.0f} ({paper})"] for c, (before, after), paper in channels]
    return Table("§6: the ℓ up to which half of the true power is kept", ["Channel", "Blurred", "Deblurred"], rows)
