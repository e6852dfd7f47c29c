"""How ``penalty="adaptive"`` compares with the linear default, TV and ``nonnegative``.

Gains are in dB of PSNR, so higher is better. ``python -m benchmarks.adaptive`` prints every figure.
"""

import functools
import itertools
import time
import tracemalloc
import warnings

import numpy as np
import scipy.ndimage
import scipy.signal

import fastdeblur as fd
from fastdeblur.common.light import to_encoded, to_linear

from . import cases

RIVALS = {"tv": {"penalty": "tv"}, "nonnegative": {"nonnegative": True}}


def six_blurs():
    """The usual six scenarios, as a PSF and the noise's rms for a scene on 0 to 1."""
    squares, binomial = np.sum(np.mgrid[-7:8, -7:8] ** 2, 0), np.array([1.0, 4, 6, 4, 1])
    psfs = [1 / (1 + squares)] * 2 + [np.ones((9, 9)), np.outer(binomial, binomial)]
    psfs += [np.exp(-squares / (2 * 1.6**2)), np.exp(-squares[5:10, 5:10] / (2 * 0.4**2))]
    return [
        (psf / psf.sum(), variance**0.5 / 255) for psf, variance in zip(psfs, (2, 8, 0.308, 49, 4, 64), strict=True)
    ]


def _blurs():
    return [*six_blurs(), (cases.disk(4), 3e-3), (cases.streak(11), 1e-2), (fd.gaussian_psf(7, shape=(25, 25)), 1e-2)]


def observed(scene, psf, noise, seed=0, periodic=False):
    """A periodic blur of the scene, or else the part of its blur that needs nothing outside it."""
    if periodic:
        blurred = scipy.ndimage.convolve(scene, psf, mode="wrap")
    else:
        kernel = psf.reshape(psf.shape + (1,) * (scene.ndim - psf.ndim))
        blurred, margin = scipy.signal.fftconvolve(scene, kernel, "valid", range(psf.ndim)), len(psf) // 2
        scene = scene[(slice(margin, -margin),) * psf.ndim]
    return cases.Case(scene, blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape), psf)


def standard_cases(periodic):
    from PIL import Image

    for name in ("cameraman", "house"):
        scene = np.asarray(Image.open(cases.data_folder() / f"photos/{name}.png").convert("L")) / 255
        yield from (observed(scene, *blur, seed, periodic) for seed, blur in enumerate(six_blurs()))


def _middle(scene, binning=1, side=230):
    rows, columns = (length // binning for length in scene.shape[:2])
    scene = scene[: rows * binning, : columns * binning].reshape(rows, binning, columns, binning, *scene.shape[2:])
    return scene.mean((1, 3))[max(rows - side, 0) // 2 :, max(columns - side, 0) // 2 :][:side, :side]


def _picture(name):
    import skimage.data

    return getattr(skimage.data, name)() * 1.0 if name in ("shepp_logan_phantom", "horse") else cases.photograph(name)


def pictures(**binnings):
    """Four of the nine blurs for each of these scikit-image pictures."""
    blurs = _blurs()
    for index, (name, binning) in enumerate(binnings.items()):
        scene = _middle(_picture(name), binning)
        yield from (observed(scene, *blurs[seed % 9], seed) for seed in range(8 * index, 8 * index + 8, 2))


def _flawed(make, levels, *names):
    return (make(name, psf, level) for name in names for psf in (fd.gaussian_psf(3), cases.disk(3)) for level in levels)


#: The constants were set on the pictures, JPEG and correlated noise of this table. The rest was watched meanwhile.
SCENES = {
    "six scenarios, periodic": lambda: standard_cases(periodic=True),
    "six scenarios, cropped": lambda: standard_cases(periodic=False),
    "photographs": lambda: pictures(camera=2, astronaut=2, coffee=1, coins=1),
    "textures": lambda: pictures(grass=1, brick=1, immunohistochemistry=1),
    "text": lambda: pictures(text=1),
    "cells": lambda: pictures(cell=2),
    "piecewise constant": lambda: pictures(shepp_logan_phantom=2),
    "JPEG": lambda: _flawed(cases.jpeg, (50, 90), "camera", "astronaut"),
    "correlated noise": lambda: _flawed(cases.correlated, (0.5, 1.2), "camera", "grass"),
    "Gaussian sky": lambda: (cases.sky(256, fwhm) for fwhm in (3, 6.6)),
    "stars and galaxies": lambda: (cases.stars_on_a_sky(), cases.star_field(0, 1e4), cases.counts("galaxies", 300)),
    "Levin": lambda: map(cases.levin, (1, 4, 5, 7)),
    "Nagy": lambda: map(cases.restoretools, cases.RESTORETOOLS),
}
#: The constants of the passes were not set on these.
HELD_OUT = {
    "photographs": lambda: pictures(chelsea=1, rocket=1, motorcycle=2, moon=2, clock=1),
    "textures": lambda: pictures(gravel=1),
    "scanned page": lambda: pictures(page=1),
    "retina": lambda: pictures(retina=4, microaneurysms=1),
    "piecewise constant": lambda: pictures(horse=2),
    "JPEG": lambda: _flawed(cases.jpeg, (60, 85), "chelsea", "gravel"),
    "correlated noise": lambda: _flawed(cases.correlated, (0.6, 1.0), "coffee", "gravel"),
    "wrong PSF": lambda: (cases.wrong_width("coffee", fwhm, factor) for fwhm in (3, 6) for factor in (0.9, 1.1)),
    "Gaussian sky": lambda: (cases.sky(side, fwhm, 1) for side in (128, 600) for fwhm in (4, 9)),
    "deep field": lambda: pictures(hubble_deep_field=2),
    "Levin": lambda: map(cases.levin, (2, 3, 6, 8)),
}


def gains(case, *choices, **shared):
    """The gain over the linear default of each set of options; NaN if it refuses the data."""

    def error(options):
        try:
            return case.default_error(**shared, **options)
        except ValueError:
            return np.nan

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.DeblurWarning)
        return 20 * np.log10(error({}) / np.array([error(options) for options in choices]))


def standing(problems, **shared):
    """The adaptive penalty's mean and least gain: over linear, over TV, and over the best rival of each case."""
    ours, tv, bounded = np.array([gains(c, {"penalty": "adaptive"}, *RIVALS.values(), **shared) for c in problems]).T
    leads = {"linear": ours, "tv": ours - tv, "best": ours - np.fmax(np.fmax(tv, bounded), 0)}
    return {name: (float(lead.mean()), float(lead.min())) for name, lead in leads.items()}


def standing_on(name, held_out=False):
    boundary = "periodic" if name.endswith("periodic") else "auto"
    return standing((HELD_OUT if held_out else SCENES)[name](), boundary=boundary)


def gain_over_tv(periodic=True):
    """The mean over the six scenarios, for Cameraman and House."""
    return standing_on("six scenarios, periodic" if periodic else "six scenarios, cropped")["tv"][0]


def gain_on_levin():
    """The mean and the least gain over the best of linear, TV and ``nonnegative``, on Levin's eight kernels."""
    return standing(map(cases.levin, range(1, 9)))["best"]


def _gain(before, after, truth, where=...):
    return float(10 * np.log10(np.sum((before - truth)[where] ** 2) / np.sum((after - truth)[where] ** 2)))


def colour_cases(side=256):
    import skimage.data

    names, blurs = ("astronaut", "coffee", "chelsea", "rocket", "immunohistochemistry"), _blurs()
    for seed, name in enumerate(names):
        yield observed(_middle(getattr(skimage.data, name)() / 255, side=side), *blurs[(1, 7, 4, 6, 3)[seed]], seed)


def colour_gain(case):
    """The gain over separate channels: in all, and in the colour that is left without the mean of the channels."""
    together = fd.deblur(case.image, case.psf, penalty="adaptive", channel_axis=-1).image
    apart = np.stack(
        [fd.deblur(each, case.psf, penalty="adaptive").image for each in np.moveaxis(case.image, -1, 0)], -1
    )
    images = apart, together, case.truth
    return _gain(*images), _gain(*(image - image.mean(-1, keepdims=True) for image in images))


def gain_from_colour():
    """The mean of ``colour_gain`` over five photographs."""
    return tuple(np.mean([colour_gain(case) for case in colour_cases()], 0).tolist())


def in_linear_light(name, psf, side=256, shade=0.04, photons=3000):
    """A photograph with photon noise, whose left half lies in deep shadow. White has so many ``photons``."""
    scene = to_linear(_middle(_picture(name), side=side)) * np.where(np.arange(side) < side // 2, shade, 1)
    case = observed(scene, psf, 0)
    return case._replace(image=np.random.default_rng(0).poisson(case.image.clip(0) * photons) / photons)


def linear_light_gain(case):
    """The gain over the linear result once both are encoded as sRGB: in all, and in the shadow."""
    restored = (fd.deblur(case.image, case.psf, penalty=penalty).image for penalty in ("laplacian", "adaptive"))
    images = [to_encoded(image).clip(0, 1) for image in (*restored, case.truth)]
    return _gain(*images), _gain(*images, np.s_[:, : 2 * len(case.truth) // 5])


def gain_in_linear_light():
    """The mean of ``linear_light_gain`` over three photographs."""
    blurs = {"gravel": fd.gaussian_psf(3.5, shape=(15, 15)), "camera": cases.streak(11), "coffee": cases.disk(4)}
    return tuple(np.mean([linear_light_gain(in_linear_light(*each)) for each in blurs.items()], 0).tolist())


def _cpu_time(call, repeats=7):
    def once():
        start = time.process_time()
        call()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def time_over_wiener(name="Gaussian, 1% noise", side=1024, dtype=np.float64, **options):
    """The CPU time on one thread, over that of scikit-image's ``wiener``."""
    from skimage.restoration import wiener

    image, psf, _ = cases.real_image(name, side)
    image = image.astype(dtype)
    ours = functools.partial(fd.deblur, image, psf, **{"penalty": "adaptive", "workers": 1} | options)
    return _cpu_time(ours) / _cpu_time(lambda: wiener(image, psf, 0.01, clip=False))


def memory_in_images(name="Gaussian, 1% noise", side=1024, dtype=np.float64):
    """The peak of what a call allocates, its plan and result included, over the image's size."""
    image, psf, _ = cases.real_image(name, side)
    image = image.astype(dtype)
    fd.deblur(image[:256, :256], psf, penalty="adaptive")  # compiles
    tracemalloc.start()
    try:
        fd.deblur(image, psf, penalty="adaptive")
        return tracemalloc.get_traced_memory()[1] / image.nbytes
    finally:
        tracemalloc.stop()


def seconds_for_a_colour_photograph(shape=(3000, 4000), dtype=np.float32):
    """The CPU time on one thread, for a shaken photograph of this size."""
    import skimage.data

    psf, scene = cases.streak(), skimage.data.astronaut().astype(dtype) / 255
    scene = np.pad(scene, [*((0, max(n + len(psf) - 1 - 512, 0)) for n in shape), (0, 0)], "symmetric")
    image = observed(scene, psf.astype(dtype), 0.01).image.astype(dtype)
    restore = functools.partial(fd.deblur, psf=psf, penalty="adaptive", channel_axis=-1, workers=1)
    restore(image[:768, :768])  # compiles
    return _cpu_time(lambda: restore(image), repeats=1)


def print_standings(held_out):
    for name in HELD_OUT if held_out else SCENES:
        leads = (f"{rival} {mean:+.2f} ({least:+.2f})" for rival, (mean, least) in standing_on(name, held_out).items())
        print(f"{'held out: ' * held_out + name:30}", *leads, sep="   ", flush=True)


if __name__ == "__main__":
    print_standings(held_out=False)
    print_standings(held_out=True)
    print("Levin, over the best rival: {:+.2f} ({:+.2f})".format(*gain_on_levin()))
    print("colours together: {:+.2f}, and {:+.2f} in the colour alone".format(*gain_from_colour()))
    print("linear light: {:+.2f}, and {:+.2f} in the shadow".format(*gain_in_linear_light()))
    for name, dtype in itertools.product(("Gaussian, 1% noise", "shake, 1% noise"), (np.float64, np.float32)):
        cost = time_over_wiener(name, dtype=dtype), memory_in_images(name, dtype=dtype)
        print("{}, {}: {:.1f} times wiener's CPU time, {:.1f} images of memory".format(name, dtype.__name__, *cost))
    print(f"12 megapixels in colour: {seconds_for_a_colour_photograph():.1f} s")
