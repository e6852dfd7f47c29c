"""How good the automatic results are. Every figure is an error ratio or a loss, so lower is better."""

import functools
import time
from unittest import mock

import numpy as np

import fastdeblur as fd
from fastdeblur.paper import simulation, varying
from fastdeblur.solvers.cg.normal_equations import NormalSystem

from . import cases, contests

PHOTOGRAPHS = ("astronaut", "camera", "coffee", "chelsea", "brick", "moon", "grass", "rocket")
HELD_OUT = ("retina", "hubble_deep_field", "clock")  # none of the survey's constants was set on these


@functools.cache
def crop_losses():
    """The defaults' loss in dB against the best reflexive λ."""
    psfs = [*map(fd.gaussian_psf, (2, 5, 9)), *map(cases.disk, (2, 5))]
    crops = (cases.crop(name, psf, noise) for name in PHOTOGRAPHS for psf in psfs for noise in (5e-4, 4e-3, 2e-2))
    return [20 * np.log10(case.default_error() / cases.best_reflexive_error(case)) for case in crops]


def _psfs():
    return fd.gaussian_psf(3), fd.gaussian_psf(6), cases.disk(3), cases.streak(11)


FAMILIES = {
    "clean crops": lambda name: (cases.crop(name, psf, noise) for psf in _psfs() for noise in (1e-3, 5e-3, 2e-2)),
    "JPEG": lambda name: (cases.jpeg(name, psf, quality) for psf in _psfs() for quality in (50, 75, 90)),
    "correlated noise": lambda name: (cases.correlated(name, psf, s) for psf in _psfs() for s in (0.5, 0.8, 1.2)),
    "PSF too wide": lambda name: (cases.wrong_width(name, fwhm, 1.1) for fwhm in (3, 5, 8)),
    "PSF too narrow": lambda name: (cases.wrong_width(name, fwhm, 0.9) for fwhm in (3, 5, 8)),
}


def over_best(problems):
    """The mean of the defaults' error over that of the best λ."""
    return np.mean([cases.over_best(case)[0] for case in problems])


def held_out(family):
    return over_best(case for name in HELD_OUT for case in FAMILIES[family](name))


def over_skimage(*problems):
    return sum(case.default_error() for case in problems) / sum(map(cases.best_skimage_error, problems))


def sky_over_gcv():
    skies = [cases.sky(340, fwhm / 3.5) for fwhm in simulation.FWHMS]
    return max(case.default_error() / case.default_error(lam="gcv", boundary="reflexive") for case in skies)


def turning_beam_over_cgls():
    errors = varying.compare(np.random.default_rng(0)).errors()
    return errors["121 PSFs, defaults"] / errors["121 PSFs, best CGLS iterate"]


def preconditioned_over_plain():
    """The ratios of steps and of time with and without the preconditioner, on the turning beam at λ = 0.4."""
    rng = np.random.default_rng(0)
    image = simulation.observed(simulation.sky(rng), simulation.turning_beams(simulation.MARGIN), rng, 4).image
    solver = fd.Deblurrer(image.shape, simulation.turning_beams(), boundary="reflexive")

    def cost():
        start = time.perf_counter()
        return np.array([solver(image, 0.4).iterations, time.perf_counter() - start])

    def plain_cost():
        with mock.patch.object(NormalSystem, "precondition", lambda _, scene: scene.copy()):
            return cost()

    with_it, without = np.min([(cost(), plain_cost()) for _ in range(3)], axis=0)
    return with_it / without


def tv_gain():
    """In dB over the linear default, on objects and people."""
    blurs = (fd.gaussian_psf(4), 1e-2), (cases.disk(4), 3e-3), (cases.streak(), 1e-2)
    crops = (
        cases.crop(name, *blur) for name in ("astronaut", "camera", "coffee", "motorcycle", "coins") for blur in blurs
    )
    return np.mean([20 * np.log10(case.default_error() / case.default_error(penalty="tv")) for case in crops])


def counts_over_lucy(name):
    """The worst of 0.1, 1, 10 and 100 counts a pixel, on another seed than the constants were set on."""
    problems = (cases.counts(name, level, seed=1) for level in (0.1, 1, 10, 100))
    return max(case.default_error(poisson=True) / cases.best_richardson_lucy_error(case) for case in problems)


def star_field_error(option):
    """The worst of three fields."""
    problems = map(cases.stars_on_a_sky, range(3))
    options = {option: True, "background": "auto"}
    return max(cases.error_of_the_stars(case, fd.deblur(case.image, case.psf, **options).image) for case in problems)


def target_error():
    (image, _), (expected, _) = cases.moffat_stars(noise=0.01), cases.moffat_stars(seen_as=3.6)
    return cases.Case(expected, image, fd.moffat_psf(4.5, shape=(101, 101))).default_error(target=3.6)


def measured_psf_error():
    true = fd.moffat_psf(4.5, shape=(41, 41))
    found = (fd.measure_psf(cases.moffat_stars(noise=3, seed=seed)[0], true.shape) for seed in range(5))
    return max(np.linalg.norm(psf - true) / np.linalg.norm(true) for psf in found)


def sphere_over_best():
    def ratio(case):
        result = fd.sphere.deblur(case.image, case.psf)
        others = (fd.sphere.deblur(case.image, case.psf, result.lam * k).image for k in np.geomspace(0.25, 4, 9))
        return case.error(result.image) / min(map(case.error, others))

    return max(ratio(cases.whole_sky(256, *each)) for each in ((3, 0.1), (6, 0.01), (4, 0.05, 1000)))


FIGURES = {
    **{f"{family} over best": functools.partial(held_out, family) for family in FAMILIES},
    "Levin over best": lambda: over_best(map(cases.levin, range(1, 9))),
    "RestoreTools over best": lambda: over_best(map(cases.restoretools, cases.RESTORETOOLS)),
    "sky over best": lambda: over_best(cases.sky(340, fwhm / 3.5) for fwhm in simulation.FWHMS),
    "crops, worst loss in dB": lambda: max(crop_losses()),
    "crops, mean loss in dB": lambda: np.mean(crop_losses()),
    "Levin over skimage": lambda: over_skimage(*map(cases.levin, range(1, 9))),
    **{f"{name} over skimage": lambda name=name: over_skimage(cases.restoretools(name)) for name in cases.RESTORETOOLS},
    "sky over GCV": sky_over_gcv,
    "star cluster with 25 PSFs": lambda: cases.star_cluster_grid().default_error(boundary="zero", penalty="identity"),
    "turning beam over best CGLS": turning_beam_over_cgls,
    "preconditioned time over plain": lambda: preconditioned_over_plain()[1],
    "stars taken to a target, error": target_error,
    "measured PSF, worst error": measured_psf_error,
    "matching over photutils": lambda: np.divide(*contests.matching_errors().values()),
    "star cluster with 25 PSFs, non-negative": lambda: cases.star_cluster_grid().default_error(nonnegative=True),
    "AtmosphericBlur10, non-negative": lambda: cases.restoretools("AtmosphericBlur10").default_error(nonnegative=True),
    "AtmosphericBlur10, with TV too": lambda: cases.restoretools("AtmosphericBlur10").default_error(
        nonnegative=True, penalty="tv"
    ),
    "TV, mean loss in dB": lambda: -tv_gain(),
    **{f"counts of {name} over best RL": functools.partial(counts_over_lucy, name) for name in cases.COUNTED_SCENES},
    **{f"star field, {name}": functools.partial(star_field_error, name) for name in ("poisson", "nonnegative")},
    "sphere over best": sphere_over_best,
}
