"""Simulated I, Q and U, and masks for them."""

import functools

import healpy
import numpy as np


@functools.cache
def _modes(nside, seed):
    rng, (ell, order) = np.random.default_rng(seed), healpy.Alm.getlm(2 * nside)
    real, imaginary = rng.normal(size=(2, 3, ell.size))
    return np.where(order > 0, (real + 1j * imaginary) / 2**0.5, real) * (ell > 1) / (ell + 3) * [[1], [1], [0.3]]


def observed(nside=32, snr=1000.0, seed=0):
    """The maps under a beam of 9600 / nside arcminutes, the true ones, and the noise."""
    blurred = healpy.alm2map(_modes(nside, seed), nside, fwhm=np.radians(160 / nside))
    sigma = blurred[0].std() / snr
    return np.random.default_rng(seed + 1).normal(blurred, sigma), healpy.alm2map(_modes(nside, seed), nside), sigma


def mask_of(kind, nside=32):
    """True where the sky was not observed."""
    pixels = np.arange(12 * nside**2)
    directions = np.array(healpy.pix2vec(nside, pixels))
    sources = directions[:, np.random.default_rng(5).choice(pixels, 40)]
    return {
        "one pixel": pixels == pixels.size // 3,
        "galaxy": np.abs(directions[2]) < 0.25,
        "sources": (sources.T @ directions).max(0) > np.cos(2 * healpy.nside2resol(nside)),
        "patch": directions[0] < 0.9,
    }[kind]
