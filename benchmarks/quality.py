"""How good the automatic results are. Every figure is an error ratio or a loss, so lower is better."""

import functools
import time
from unittest import mock

import numpy as np

import fastdeblur as fd
from fastdeblur.paper import simulation, varying
from fastdeblur.solvers.normal_equations import NormalSystem

from . import cases

PHOTOGRAPHS = ("astronaut", "camera", "coffee", "chelsea", "brick", "moon", "grass", "rocket")


@functools.cache
def crop_losses():
    """The defaults' loss in dB against the best reflexive λ."""
    psfs = [*map(fd.gaussian_psf, (2, 5, 9)), *map(cases.disk, (2, 5))]
    crops = (cases.crop(name, psf, noise) for name in PHOTOGRAPHS for psf in psfs for noise in (5e-4, 4e-3, 2e-2))
    return [20 * np.log10(case.default_error() / cases.best_reflexive_error(case)) for case in crops]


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


FIGURES = {
    "crops, worst loss in dB": lambda: max(crop_losses()),
    "crops, mean loss in dB": lambda: np.mean(crop_losses()),
    "Levin over skimage": lambda: over_skimage(*map(cases.levin, range(1, 9))),
    **{f"{name} over skimage": lambda name=name: over_skimage(cases.restoretools(name)) for name in cases.RESTORETOOLS},
    "sky over GCV": sky_over_gcv,
    "star cluster with 25 PSFs": lambda: cases.star_cluster_grid().default_error(boundary="zero", penalty="identity"),
    "turning beam over best CGLS": turning_beam_over_cgls,
    "preconditioned time over plain": lambda: preconditioned_over_plain()[1],
}
