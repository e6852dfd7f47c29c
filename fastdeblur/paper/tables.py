"""The Monte Carlo experiments of §5 and §7."""

import itertools

import numpy as np

from .. import cmb
from ..common.options import EXPLICIT_BOUNDARIES, QUADRATIC_PENALTIES
from . import published
from .simulation import FWHMS, SHAPE, SKY_SHAPE, Table, Trials, beam, observed, rrms, sky, tikhonov

BETAS = (1.0, 0.5, 0.25, 0.15, 0.1)
_TITLES = {1: "one sky, new noise", 2: "a new sky each time", 3: "elliptical beams"}


def restoration(trials: Trials, number: int, beta: float = 1.0) -> np.ndarray:
    """The columns of Table 1, 2 or 3, as (realisation, beam, column)."""
    beams = [beam(fwhm, 1.3 if number == 3 else 1) for fwhm in FWHMS]
    solvers, power = [tikhonov(psf) for psf in beams], cmb.exponential_power(SHAPE)
    fixed = sky(trials.rng(number), beta) if number == 1 else None

    def trial(rng: np.random.Generator) -> list[tuple[float, float, float, float]]:
        scene, rows = sky(rng) if fixed is None else fixed, []
        for psf, solver in zip(beams, solvers, strict=True):
            truth, _, image, sigma = observed(scene, psf, rng)
            wiener = cmb.wiener_filter(image, psf, power, sigma)
            result = solver(image, "gcv")
            rows.append((rrms(wiener, truth), rrms(result.image, truth), result.sigma / sigma, result.lam))
        return rows

    return trials.run(number, trial)


def restoration_table(trials: Trials, number: int) -> Table:
    """Table 1, 2 or 3."""
    results = restoration(trials, number)
    rows = [
        [
            f"{fwhm}′",
            *(f"{m:.{d}f} ± {s:.{d}f} ({p:g})" for m, s, p, d in zip(mean, spread, paper, (2, 2, 3, 2), strict=True)),
        ]
        for fwhm, mean, spread, paper in zip(
            FWHMS, results.mean(0), results.std(0), published.RESTORATION[number], strict=True
        )
    ]
    return Table(f"Table {number}: {_TITLES[number]}", ["FWHM", "Wiener rrms %", "Tikhonov rrms %", "σ̂/σ", "λ"], rows)


def wrong_spectrum(trials: Trials) -> np.ndarray:
    """Wiener's error over Tikhonov's as (beam, β), when the sky is smoother than Wiener's spectrum says."""
    means = [restoration(trials, 1, beta).mean(0) for beta in BETAS]
    return np.transpose([mean[:, 0] / mean[:, 1] for mean in means])


def wrong_spectrum_table(trials: Trials) -> Table:
    """Table 4."""
    rows = [
        [f"{fwhm}′", *(f"{ours:.2f} ({theirs:.2f})" for ours, theirs in zip(ratios, paper, strict=True))]
        for fwhm, ratios, paper in zip(FWHMS, wrong_spectrum(trials), published.WRONG_SPECTRUM, strict=True)
    ]
    return Table(
        "Table 4: Wiener's error over Tikhonov's, with the wrong spectrum",
        ["FWHM", *(f"β = {b:g}" for b in BETAS)],
        rows,
    )


def _shape_of(values: np.ndarray) -> np.ndarray:
    standard = (values - values.mean()) / values.std()
    squares = standard * standard
    return np.array([np.mean(squares * standard), np.mean(squares * squares) - 3])


def moments(trials: Trials) -> np.ndarray:
    """The change in (skewness, kurtosis) as (realisation, beam, stage, moment): blurred, noisy, deblurred."""
    beams = [beam(fwhm) for fwhm in FWHMS]
    solvers = [tikhonov(psf) for psf in beams]

    def trial(rng: np.random.Generator) -> list[np.ndarray]:
        scene, rows = cmb.johnson_sky(SKY_SHAPE, rng=rng), []
        for psf, solver in zip(beams, solvers, strict=True):
            truth, blurred, image, _ = observed(scene, psf, rng)
            rows.append([_shape_of(stage) for stage in (blurred, image, solver(image, "gcv").image)] - _shape_of(truth))
        return rows

    return trials.run(5, trial)


def moments_table(trials: Trials) -> Table:
    """Table 5."""
    results, rows = moments(trials), []
    for (index, fwhm), (stage, name) in itertools.product(
        enumerate(FWHMS), enumerate(("blurred", "noisy", "deblurred"))
    ):
        pairs = zip(results[:, index, stage].T, published.MOMENTS[index][stage], strict=True)
        rows.append([f"{fwhm}′ {name}", *(f"{x.mean():+.3f} ± {x.std():.3f} ({paper:+.3f})" for x, paper in pairs)])
    return Table("Table 5: a non-Gaussian sky", ["Map", "Δ skewness", "Δ kurtosis"], rows)


def boundary_trials(trials: Trials) -> int:
    """Fewer realisations serve for ``boundaries_table``, whose zero boundary needs iterations."""
    return max(trials.count // 20, 1)


def boundaries_table(trials: Trials) -> Table:
    """The comparison that §5 reports in words: GCV under each boundary and penalty, with the 23′ beam."""
    psf = beam(23)
    choices = list(itertools.product(QUADRATIC_PENALTIES, EXPLICIT_BOUNDARIES))
    solvers = [tikhonov(psf, boundary, penalty) for penalty, boundary in choices]

    def trial(rng: np.random.Generator) -> list[tuple[float, float]]:
        truth, _, image, _ = observed(sky(rng), psf, rng)
        return [(rrms(result.image, truth), result.lam) for result in (solver(image, "gcv") for solver in solvers)]

    results = trials.run(6, trial, boundary_trials(trials))
    rows = [
        [*choice, *(f"{m:.2f} ± {s:.2f}" for m, s in zip(mean, spread, strict=True))]
        for choice, mean, spread in zip(choices, results.mean(0), results.std(0), strict=True)
    ]
    return Table(
        "§5: boundaries and penalties (the paper finds the first row best)",
        ["Penalty", "Boundary", "rrms %", "λ"],
        rows,
    )
