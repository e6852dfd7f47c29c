"""How ``restore`` compares with the best method that an expert could pick, and what it costs.

``python -m benchmarks.restore`` prints every figure. Gains are in dB, so higher is better.
"""

import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import fastdeblur as fd

from . import adaptive, blind_psfs, cases, star_psfs

RIVALS = {}, {"penalty": "tv"}, {"nonnegative": True}
SCENES = {
    **{name: adaptive.SCENES[name] for name in ("photographs", "textures", "text", "cells", "piecewise constant")},
    **{f"more: {name}": adaptive.HELD_OUT[name] for name in ("photographs", "textures", "scanned page", "retina")},
    "Levin": lambda: map(cases.levin, range(1, 9)),
    "Nagy": adaptive.SCENES["Nagy"],
    "Gaussian sky": lambda: (*adaptive.SCENES["Gaussian sky"](), *adaptive.HELD_OUT["Gaussian sky"]()),
    "filaments": lambda: (cases.counts("filaments", level) for level in (10, 300)),
}


def lead(case):
    """The gain of ``restore`` over the best of linear, TV and ``nonnegative``, which is picked with the truth."""

    def error(options):
        try:
            return case.default_error(**options)
        except ValueError:  # the bound lies above the data
            return np.inf

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.DeblurWarning)
        own = case.error(fd.restore(case.image, cases.centred_psf(case)).image)
        return float(20 * np.log10(min(map(error, RIVALS)) / own))


def standing(name):
    """The mean and the least ``lead``."""
    leads = [lead(case) for case in SCENES[name]()]
    return float(np.mean(leads)), min(leads)


def star_field(seed=0, fwhm=4.0, side=256, count=100):
    """Stars between pixels and among hot pixels, restored with no PSF given.

    Returns the result's FWHM over the PSF's; its error at that beam; its deepest dip in σ of the sky; and the largest
    error in the flux of a bright, isolated star.
    """
    rng, (y, x), sky = np.random.default_rng(seed), np.ogrid[:side, :side], 100.0
    places, fluxes = rng.uniform(6, side - 6, (count, 2)), 300 * (1e5 / 300) ** rng.random(count)
    squares = [(y - row) ** 2 + (x - column) ** 2 for row, column in places]
    light = sum(flux * star_psfs.moffat(each, fwhm, 3.0) for flux, each in zip(fluxes, squares, strict=True))
    result = fd.restore(star_psfs.with_defects(rng.poisson(sky + light).astype(float), 60, seed=seed))
    beams = (0.5 ** (4 * each / result.fwhm**2) for each in squares)
    truth = sum(flux * beam / beam.sum() for flux, beam in zip(fluxes, beams, strict=True))
    found, gaps = result.image - sky, np.sort(np.linalg.norm(places[:, None] - places, axis=-1))[:, 1]
    apertures = (squares[index] < (1.5 * fwhm) ** 2 for index in np.flatnonzero((fluxes > 2e4) & (gaps > 3 * fwhm)))
    return {
        "fwhm": float(result.fwhm / fwhm),
        "error": float(np.linalg.norm(found - truth) / np.linalg.norm(truth)),
        "dip": float(-found.min() / np.sqrt(sky)),
        "flux": max(abs(float(found[each].sum() / truth[each].sum()) - 1) for each in apertures),
    }


def time_over_wiener(name="Gaussian, 1% noise"):
    """For a 1024² photograph with its PSF: the least of five times, over that of scikit-image's ``wiener``."""
    from skimage.restoration import wiener

    image, psf, _ = cases.real_image(name, 1024)
    times = np.empty((6, 2))
    for row in times:
        for index, call in enumerate((lambda: fd.restore(image, psf), lambda: wiener(image, psf, 0.01, clip=False))):
            start = time.perf_counter()
            call()
            row[index] = time.perf_counter() - start
    return float(np.divide(*times[1:].min(0)))


def memory_in_images(name="Gaussian, 1% noise"):
    """The peak of what that call allocates, with its plans and its result."""
    image, psf, _ = cases.real_image(name, 1024)
    fd.restore(image, psf)  # compiles
    fd.clear_cache()
    tracemalloc.start()
    try:
        fd.restore(image, psf)
        return tracemalloc.get_traced_memory()[1] / image.nbytes
    finally:
        tracemalloc.stop()


def seconds_for_a_jpeg():
    """From file to file, for a shaken colour photograph of 12 megapixels with no PSF."""
    from PIL import Image

    with tempfile.TemporaryDirectory() as name:
        Image.fromarray(blind_psfs.large_case().image).save(source := Path(name) / "shaken.jpg", quality=92)
        start = time.perf_counter()
        result = fd.restore_file(source, source.with_stem("sharp"))
        assert "--estimate-psf" in result.reasons[-1]
        return time.perf_counter() - start


if __name__ == "__main__":
    for scenes in SCENES:
        print(f"{scenes:26}", "{:+.2f} ({:+.2f})".format(*standing(scenes)), flush=True)
    for options in ({"seed": 0}, {"seed": 1}, {"seed": 2, "fwhm": 3.0}, {"seed": 3, "fwhm": 6.0}):
        print("star field", options, star_field(**options))
    for blur in ("Gaussian, 1% noise", "shake, 1% noise"):
        print(f"{blur}: {time_over_wiener(blur):.1f} wieners, {memory_in_images(blur):.1f} images")
    print(f"12 megapixels: {seconds_for_a_jpeg():.0f} s")
