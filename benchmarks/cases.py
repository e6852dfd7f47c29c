"""Seeded problems with a known truth, for the benchmarks and the tests."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.signal

import fastdeblur as fd

LEVIN_CENTERS = [(9, 8), (8, 9), (6, 6), (15, 10), (6, 6), (14, 6), (13, 9), (13, 9)]
RESTORETOOLS = {
    "satellite": ("x_true", "b", "PSF", (128, 128)),
    "Grain": ("x_true", "b", "PSF", (128, 128)),
    "AtmosphericBlur10": ("f_true", "g", "PSF", (127, 127)),
    "star_cluster": ("x_true", "b", "PSF1", (29, 30)),
}


class Case(NamedTuple):
    truth: np.ndarray
    image: np.ndarray
    psf: object
    center: tuple[int, int] | None = None

    def error(self, restored):
        return np.linalg.norm(restored - self.truth) / np.linalg.norm(self.truth)

    def default_error(self, **options):
        return self.error(fd.deblur(self.image, self.psf, center=self.center, **options).image)


def data_folder():
    """The public data sets. asv skips a benchmark whose set-up raises NotImplementedError."""
    if not os.environ.get("FASTDEBLUR_TEST_DATA"):
        raise NotImplementedError("FASTDEBLUR_TEST_DATA is not set")
    return Path(os.environ["FASTDEBLUR_TEST_DATA"])


def disk(radius):
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    inside = x * x + y * y <= radius * radius
    return inside / inside.sum()


def streak(length=15):
    """A curved, asymmetric motion blur."""
    psf, along = np.zeros((length, length)), np.linspace(0, 1, 20 * length)
    np.add.at(psf, (np.rint(along**2 * (length - 1)).astype(int), np.rint(along * (length - 1)).astype(int)), 1)
    return psf / psf.sum()


def photograph(name):
    import skimage.color
    import skimage.data

    pixels = getattr(skimage.data, name)()
    return skimage.color.rgb2gray(pixels) if pixels.ndim == 3 else pixels / 255


def crop(name, psf, noise, size=256, seed=0):
    """The middle of a photograph that was blurred whole."""
    scene = photograph(name)
    window = tuple(slice((n - size) // 2, (n + size) // 2) for n in scene.shape)
    blurred = scipy.signal.fftconvolve(scene, psf, "same")[window]
    return Case(scene[window], blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape), psf)


def sky(size=340, fwhm=23 / 3.5, seed=0, dtype=np.float64):
    """The paper's sky at S/N 2."""
    rng, psf, margin = np.random.default_rng(seed), fd.gaussian_psf(fwhm), 32
    scene = fd.cmb.exponential_sky((size + 2 * margin,) * 2, rng=rng)
    truth, blurred = (x[margin:-margin, margin:-margin] for x in (scene, scipy.signal.fftconvolve(scene, psf, "same")))
    return Case(truth, (blurred + rng.normal(0, blurred.std() / 2, blurred.shape)).astype(dtype), psf)


def levin(number):
    stored = scipy.io.loadmat(data_folder() / f"levin/im01_ker0{number}.mat")
    return Case(stored["x"], stored["y"], stored["f"][::-1, ::-1], LEVIN_CENTERS[number - 1])


def restoretools(name):
    *keys, center = RESTORETOOLS[name]
    stored = scipy.io.loadmat(data_folder() / f"nagy/{name}.mat")
    return Case(*(stored[key].astype(float) for key in keys), center)


def star_cluster_grid():
    psfs = scipy.io.loadmat(data_folder() / "nagy/star_cluster.mat")["PSF25"]
    return restoretools("star_cluster")._replace(psf=fd.PSFGrid(np.array(psfs.tolist(), float)))


def best_reflexive_error(case):
    solver = fd.Deblurrer(case.image.shape, case.psf, boundary="reflexive")
    return min(case.error(solver(case.image, lam).image) for lam in np.geomspace(1e-3, 30, 60))


def best_skimage_error(case):
    """scikit-image's ``wiener`` at the best ``balance``, given the PSF with its centre where it expects it."""
    from skimage.restoration import wiener

    psf = np.zeros(case.image.shape)
    psf[: case.psf.shape[0], : case.psf.shape[1]] = case.psf / case.psf.sum()
    psf = np.roll(psf, np.array(psf.shape) // 2 - case.center, (0, 1))
    return min(case.error(wiener(case.image, psf, balance, clip=False)) for balance in np.geomspace(1e-8, 1e3, 56))
