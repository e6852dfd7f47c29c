"""Cases and figures for ``estimate_psf``."""

import functools
import io
import time
import warnings

import numpy as np
import scipy.ndimage
import scipy.signal

import fastdeblur as fd

from . import cases

#: The constants of the estimate were chosen on the first set. The second was kept for the final figures.
TUNING = ("camera", "astronaut", "coffee", "chelsea", "house", "coins")
HELD_OUT = ("motorcycle", "rocket", "cameraman", "astronaut corner", "coffee corner")
_BORDER = 20  # pixels left out of an error: about the reach of the largest kernel


@functools.cache
def scene(name):
    """A sharp photograph of at least 320 × 320, on 0 to 1. One with "corner" in its name is a part off the middle."""
    from PIL import Image

    if name.endswith(" corner"):
        return scene(name.split()[0])[-320:, -320:]
    if name in ("house", "cameraman"):
        pixels = np.asarray(Image.open(cases.data_folder() / f"photos/{name}.png").convert("L")) / 255
    else:
        pixels = cases.photograph(name)
    return np.pad(pixels, [(max(321 - n, 0) // 2,) * 2 for n in pixels.shape], "symmetric")


def blurred(sharp, psf, noise=0.01, size=255, seed=0):
    """The middle of a scene that was blurred whole."""
    window = tuple(slice((n - size) // 2, (n + size) // 2) for n in sharp.shape)
    image = scipy.signal.fftconvolve(sharp, psf, "same")[window]
    return cases.Case(sharp[window], image + np.random.default_rng(seed).normal(0, noise, image.shape), psf)


def levin_cases():
    """Real shake, with the measured kernels."""
    return [case._replace(psf=cases.centred_psf(case), center=None) for case in map(cases.levin, range(1, 9))]


def shaken_cases(names):
    """Each photograph with each of Levin's eight kernels, at 0.5% and 1% noise in turn."""
    return [
        blurred(scene(name), case.psf, (0.005, 0.01)[(i + j) % 2], seed=8 * i + j)
        for i, name in enumerate(names)
        for j, case in enumerate(levin_cases())
    ]


def restored(image, psf):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.DeblurWarning)
        return fd.deblur(image, psf).image


def aligned_error(image, truth):
    """The mean squared error without the borders, at the best shift in quarters of a pixel, as in Levin et al."""
    inner = truth[_BORDER:-_BORDER, _BORDER:-_BORDER]
    errors = scipy.signal.correlate(image**2, np.ones_like(inner), "valid", "fft")
    errors -= 2 * scipy.signal.correlate(image, inner, "valid", "fft")
    row, column = np.add(np.unravel_index(errors[1:-1, 1:-1].argmin(), np.subtract(errors.shape, 2)), 1)
    steps = (-1, 0, 1)
    misses = np.array(
        [(image[row + i :, column + j :][: len(inner), : inner.shape[1]] - inner).ravel() for i in steps for j in steps]
    )
    tents = (1 - np.abs(np.subtract.outer(np.linspace(-1, 1, 9), steps))).clip(0)
    bilinear = np.kron(tents, tents)
    return float(np.sum(bilinear @ (misses @ misses.T) * bilinear, 1).min() / inner.size)


def error_ratio(case, psf):
    """The squared error of the image restored with ``psf``, over that with the true PSF."""
    found, best = (aligned_error(restored(case.image, each), case.truth) for each in (psf, case.psf))
    return found / best


#: A model, and the arguments of its PSF.
FORMULAS = [
    *(("gaussian", (fwhm,)) for fwhm in (2.5, 4, 6.5, 10)),
    *(("disk", (radius,)) for radius in (2, 3.4, 6, 10)),
    *(("motion", arguments) for arguments in ((5, 70), (9, 0), (15, 30), (27, 125))),
]


def formula_cases(names):
    """The model, its arguments and a case, for each photograph with each of ``FORMULAS``."""
    return [
        (model, arguments, blurred(scene(name), getattr(fd, f"{model}_psf")(*arguments), (0.005, 0.01)[(i + j) % 2], seed=j))
        for i, name in enumerate(names)
        for j, (model, arguments) in enumerate(FORMULAS)
    ]


def _random_field(smoothing, seed):
    field = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(320, 320)), smoothing)
    return 0.15 * field / field.std()


#: Scenes that are not ordinary photographs, with values of about 0 to 1. The second set was held out.
OTHER_SCENES = {
    "sky": lambda: 0.15 * fd.cmb.exponential_sky((320, 320), rng=1),
    "smooth field": lambda: _random_field(2, 0),
    "galaxies": lambda: cases.COUNTED_SCENES["galaxies"](np.random.default_rng(0)),
    "filaments": lambda: 2 * cases.filaments((320, 320)),
    **{name: functools.partial(scene, name) for name in ("grass", "brick", "text", "cell", "hubble_deep_field")},
}
OTHERS_HELD_OUT = {
    "rough field": lambda: _random_field(0.8, 1) + _random_field(6, 2),
    "galaxies and stars": lambda: cases.COUNTED_SCENES["galaxies and stars"](np.random.default_rng(1)) / 5,
    **{
        name: functools.partial(scene, name)
        for name in ("gravel", "page", "immunohistochemistry", "moon", "retina", "checkerboard", "shepp_logan_phantom")
    },
}


def other_cases(scenes):
    """Each scene without blur, and with a Gaussian, a disk, a streak and a shake."""
    psfs = [np.ones((1, 1)), fd.gaussian_psf(4), fd.disk_psf(4), fd.motion_psf(11, 40), levin_cases()[5].psf]
    return [blurred(make(), psf, 0.005, seed=j) for make in scenes.values() for j, psf in enumerate(psfs)]
