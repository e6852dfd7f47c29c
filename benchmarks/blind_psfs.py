"""Cases and figures for ``estimate_psf``. ``python -m benchmarks.blind_psfs [NAME ...]`` prints the figures."""

import functools
import io
import re
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal

import fastdeblur as fd
from fastdeblur.common import light
from fastdeblur.psf.estimate.estimation import Estimated, estimate
from fastdeblur.psf.estimate.judge import likeness

from . import cases

#: The constants of the estimate were chosen on the first set. The second was kept for the final figures.
TUNING = ("camera", "astronaut", "coffee", "chelsea", "house", "coins")
HELD_OUT = ("motorcycle", "rocket", "cameraman", "astronaut corner", "coffee corner")
POINT = np.ones((1, 1))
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


#: A model, and the arguments of its PSF.
FORMULAS = [
    *(("gaussian", (fwhm,)) for fwhm in (2.5, 4, 6.5, 10)),
    *(("disk", (radius,)) for radius in (2, 3.4, 6, 10)),
    *(("motion", arguments) for arguments in ((5, 70), (9, 0), (15, 30), (27, 125))),
]


def formula_cases(names):
    """The model, its arguments and a case, for each photograph with each of ``FORMULAS``."""
    return [
        (
            model,
            arguments,
            blurred(scene(name), getattr(fd, f"{model}_psf")(*arguments), (0.005, 0.01)[(i + j) % 2], seed=j),
        )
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
        for name in ("gravel", "page", "immunohistochemistry", "moon", "retina", "checkerboard")
    },
}


def other_cases(scenes):
    """Each scene without blur, and with a Gaussian, a disk, a streak and a shake."""
    psfs = [POINT, fd.gaussian_psf(4), fd.disk_psf(4), fd.motion_psf(11, 40), levin_cases()[5].psf]
    return [blurred(make(), psf, 0.005, seed=j) for make in scenes.values() for j, psf in enumerate(psfs)]


def as_jpeg(case, quality=85):
    from PIL import Image

    stored = io.BytesIO()
    Image.fromarray(np.rint(255 * case.image).clip(0, 255).astype(np.uint8)).save(stored, "JPEG", quality=quality)
    return case._replace(image=np.asarray(Image.open(stored)) / 255)


def overexposed(case, share=0.08):
    """The case with this share of its pixels clipped."""
    return case._replace(image=np.minimum(case.image, np.quantile(case.image, 1 - share)))


def photographed(name, psf, lamps=0, seed=0):
    """As a camera records it: blurred in linear light, with photon noise, clipped, and stored as an sRGB JPEG.

    With ``lamps`` the scene is dark, and has so many small lights of up to ten times white.
    """
    rng, radiance = np.random.default_rng(seed), light.to_linear(scene(name)) * (0.1 if lamps else 1)
    for row, column, height, width in rng.integers((0, 0, 1, 1), (*radiance.shape, 12, 16), (lamps, 4)):
        radiance[row : row + height, column : column + width] = 10 ** rng.uniform(-0.5, 1)
    case = blurred(radiance, psf, 0)
    recorded = rng.poisson(5000 * case.image.clip(0)) / 5000
    return as_jpeg(cases.Case(*(light.to_encoded(each.clip(0, 1)) for each in (case.truth, recorded)), psf), 90)


def partly_blurred(name, psf, share):
    """A sharp round subject that covers this share of the frame, before a blurred background. It needs no restoring."""
    sharp, case = blurred(scene(name), POINT, 0.005), blurred(scene(name), psf, 0.005)
    radii = np.hypot(*np.ix_(*(np.linspace(-0.5, 0.5, n) for n in case.image.shape)))
    subject = scipy.ndimage.gaussian_filter((np.pi * radii**2 < share) * 1.0, 2)
    background = blurred(scene(name), psf, 0).image
    return cases.Case(
        *(subject * a + (1 - subject) * b for a, b in ((sharp.truth, background), (sharp.image, case.image))), POINT
    )


def galaxy(index, radius, noise, seed=0):
    """A tilted Sérsic profile with faint spiral arms, which is smooth and needs no restoring."""
    y, x = np.mgrid[-127:128, -127:128]
    turned = (x + 1j * y) * np.exp(1j * seed)
    place = turned.real + 1.6j * turned.imag
    distance = np.hypot(np.abs(place), 1) / radius
    arms = 1 + 0.3 * np.cos(2 * np.angle(place) - 5 * np.log(distance)) * np.tanh(distance) ** 2
    profile = np.exp(-(2 * index - 1 / 3) * distance ** (1 / index)) * arms
    return blurred(profile / profile.max(), POINT, noise, seed=seed)


def large_case(length=65, shape=(3000, 4000)):
    """12 megapixels in colour and 8 bits: a mosaic of photographs under Levin's fourth shake, zoomed to ``length``."""
    rng, psf = np.random.default_rng(0), levin_cases()[3].psf
    psf = scipy.ndimage.zoom(psf, length / 27, order=1) ** 2  # squaring keeps the path thin
    tiles = [np.rot90(scene(name)[:400, :400], turn) for name in ("astronaut", "coffee", "camera") for turn in range(4)]
    sharp = np.block([[tiles[rng.integers(12)] for _ in range(10)] for _ in range(8)])[: shape[0], : shape[1]]
    image = scipy.signal.oaconvolve(sharp.astype(np.float32), np.float32(psf / psf.sum()), "same")
    colours = [(255 * image + 2 * rng.standard_normal(shape, np.float32)).round().clip(0, 255) for _ in range(3)]
    return cases.Case(255 * sharp, np.stack(colours, -1).astype(np.uint8), psf / psf.sum())


class Outcome(NamedTuple):
    found: Estimated
    ratio: float  #: the squared error over that with the true PSF
    harm: float  #: the squared error over that of the input, or of a restoration with the true PSF if that is greater


def outcome(case, **options):
    found = estimate(case.image, **options)
    error, best = (aligned_error(restored(case.image, psf), case.truth) for psf in (found.psf, case.psf))
    return Outcome(found, error / best, error / max(aligned_error(case.image, case.truth), best))


def shake_figures(outcomes):
    """The shares of error ratios under 2 and under 3, and their median."""
    ratios = np.array([each.ratio for each in outcomes])
    return {
        "under 2": float(np.mean(ratios < 2)),
        "under 3": float(np.mean(ratios < 3)),
        "median": float(np.median(ratios)),
    }


def doubt_figures(outcomes):
    """Counts of the estimates that were doubted and of all, by their effect. Harmful means 10% worse than the input."""
    groups = {
        "good": lambda each: each.ratio < 3 and each.harm <= 1.1,
        "poor": lambda each: each.ratio >= 3 and each.harm <= 1.1,
        "harmful": lambda each: each.harm > 1.1,
    }
    doubts = {name: [each.found.is_doubtful for each in outcomes if belongs(each)] for name, belongs in groups.items()}
    return {name: (sum(flags), len(flags)) for name, flags in doubts.items()}


def is_right(found, model, arguments):
    """Whether the width or length is within 15%, and a streak's ends within 15% of its length."""
    if found.model != model:
        return False
    numbers = [float(text) for text in re.findall(r"[\d.]+", found.description)]
    turn = abs((numbers[1] - arguments[1] + 90) % 180 - 90) if model == "motion" else 0
    return abs(numbers[0] / arguments[0] - 1) <= 0.15 and np.radians(turn) <= 0.15


def formula_figures(names):
    """For each model, the count of cases, of those that are right with that model given, and with "auto"."""
    counts = {model: np.zeros(3, int) for model, _ in FORMULAS}
    for model, arguments, case in formula_cases(names):
        counts[model] += [1, *(is_right(estimate(case.image, model=m), model, arguments) for m in (model, "auto"))]
    return {model: tuple(each.tolist()) for model, each in counts.items()}


def sharp_figures(names):
    """Over sharp photographs, without noise, with 1% and as a JPEG: the counts of cases, of points and of doubts."""
    plain = [blurred(scene(name), POINT, noise) for name in names for noise in (0, 0.01)]
    found = [estimate(case.image) for case in (*plain, *(as_jpeg(case, 70) for case in plain[::2]))]
    return {
        "cases": len(found),
        "points": sum(each.model == "none" for each in found),
        "doubtful": sum(each.is_doubtful for each in found),
    }


def trap_cases():
    """Held-out images that no single PSF improves: sharp subjects before blurred backgrounds, and galaxies."""
    psfs = [fd.motion_psf(13, 80), fd.disk_psf(3.5), fd.gaussian_psf(7)]
    subjects = [
        partly_blurred(name, psfs[(i + j) % 3], share)
        for i, name in enumerate(HELD_OUT)
        for j, share in enumerate((0.04, 0.08, 0.15))
    ]
    profiles = (0.7, 15, 0.002), (1, 10, 0.02), (1.5, 25, 0.0003), (3, 20, 0.005), (0.5, 30, 0.001)
    return subjects + [galaxy(*profile, seed=10 + i) for i, profile in enumerate(profiles)]


def harm_figures(some_cases):
    """The counts of cases, of PSFs that were given without a doubt, and of those among them that do harm."""
    trusted = [case for case in some_cases if (found := estimate(case.image)).model != "none" and not found.is_doubtful]
    harms = [round(outcome(case).harm, 2) for case in trusted]
    return {"cases": len(some_cases), "trusted": len(trusted), "harmful": [harm for harm in harms if harm > 1.1]}


def light_figures(names):
    """For a camera's JPEGs, the median squared error over the input's, by the light of the estimate and the solve."""
    curves = {"encoded": (np.asarray, np.asarray), "linear": (light.to_linear, light.to_encoded)}
    errors = {(first, second): [] for first in curves for second in curves}
    for i, name in enumerate(2 * names):
        case = photographed(name, levin_cases()[i % 8].psf, seed=i)
        psfs = {key: estimate(decode(case.image)).psf for key, (decode, _) in curves.items()}
        for (first, second), values in errors.items():
            decode, encode = curves[second]
            image = encode(restored(decode(case.image), psfs[first])).clip(0, 1)
            values.append(aligned_error(image, case.truth) / aligned_error(case.image, case.truth))
    return {key: round(float(np.median(values)), 2) for key, values in errors.items()}


def cpu_seconds(image, **options):
    """The processor time of an estimate, over all threads, once SciPy is imported."""
    estimate(blurred(scene("camera"), fd.disk_psf(2), size=64).image)
    start = time.process_time()
    estimate(image, **options)
    return time.process_time() - start


def _shakes(some_cases):
    outcomes = [outcome(case) for case in some_cases]
    return shake_figures(outcomes) | doubt_figures(outcomes)


def _large():
    case = large_case()
    found = estimate(case.image, channel_axis=2)
    seconds = cpu_seconds(case.image, channel_axis=2)
    return {"seconds": seconds, "likeness": likeness(found.psf, case.psf), "doubtful": found.is_doubtful}


FIGURES = {
    "levin": lambda: _shakes(levin_cases()),
    "tuning": lambda: _shakes(shaken_cases(TUNING)),
    "held-out": lambda: _shakes(shaken_cases(HELD_OUT)),
    "formulas": lambda: formula_figures(HELD_OUT),
    "sharp": lambda: sharp_figures(HELD_OUT),
    "others": lambda: harm_figures(other_cases(OTHERS_HELD_OUT)),
    "traps": lambda: harm_figures(trap_cases()),
    "light": lambda: light_figures(HELD_OUT),
    "small": lambda: cpu_seconds(blurred(scene("camera"), levin_cases()[3].psf, size=256).image),
    "large": _large,
}

if __name__ == "__main__":
    for key in sys.argv[1:] or FIGURES:
        print(key, FIGURES[key](), flush=True)
