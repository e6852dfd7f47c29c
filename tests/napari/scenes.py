"""Small blurred images."""

import numpy as np

import fastdeblur as fd

PSF = fd.gaussian_psf(3)


def texture(shape=(96, 112), psf=PSF, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(120 + 20 * fd.blur(fd.cmb.exponential_sky(shape, rng=rng), psf), 1)


def stars(seed=0):
    rng, sky = np.random.default_rng(seed), np.full((128, 128), 100.0)
    sky[tuple(rng.integers(10, 118, (2, 12)))] += 5e4
    return rng.poisson(fd.blur(sky, fd.moffat_psf(4))).astype(np.float32)


def photograph():
    return np.stack([texture(seed=seed) for seed in range(3)], -1).round().astype(np.uint8)


def stack(psf):
    rng, scene = np.random.default_rng(0), np.full((12, 32, 32), 50.0)
    scene[4:8, 10:20, 12:18] = 900
    return rng.poisson(fd.blur(scene, psf)).astype(np.uint16)


def noise():
    return np.random.default_rng(0).normal(100, 1, (64, 64))
