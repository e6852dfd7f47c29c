"""Emission lines on a sloping baseline. From the left: strong and blended lines, faint ones, and none."""

import numpy as np
from scipy import ndimage

from .scene import FWHM_OVER_SIGMA, Draw, Reference, Scene, beam_sigma

STRONG_END = 0.45  # of the length
FAINT_START = 0.5
EMPTY_START = 0.8
FAINT_LINES = 8
FAINT_SNR = 7.0


def spectrum(seed: int, index: int) -> Scene:
    draw = Draw(seed, "spectrum", index)
    rng, fwhm = draw.rng, draw.log_uniform("fwhm", 2.5, 14)
    length = draw.note("length", int(rng.integers(1500, 4000)))
    x, sigma = np.arange(length), fwhm / FWHM_OVER_SIGMA
    baseline = draw.log_uniform("baseline", 20, 5000) * (1 + draw.uniform("slope", -0.5, 1) * x / length)

    lines, strongest = np.zeros(length), draw.log_uniform("strongest", 30, 1500)
    for centre in rng.uniform(0.03, STRONG_END, draw.note("lines", int(rng.integers(4, 30)))) * length:
        width = max(0.5, sigma * 10 ** rng.uniform(-1, 0.4))
        line = np.exp(-0.5 * ((x - centre) / width) ** 2)
        lines += strongest * 20 ** -rng.random() * line / ndimage.gaussian_filter1d(line, sigma).max()
    faint = np.zeros(length, bool)
    for centre in np.linspace(FAINT_START * length, EMPTY_START * length - 3 * fwhm, FAINT_LINES).astype(int):
        lines[centre] += FAINT_SNR * np.sqrt(2 * np.sqrt(np.pi) * sigma)
        faint |= abs(x - centre) < 1.3 * fwhm
    lines *= np.sqrt(baseline)

    expected = baseline + ndimage.gaussian_filter1d(lines, sigma)
    truth = baseline + ndimage.gaussian_filter1d(lines, beam_sigma(fwhm))
    reference = Reference(
        expected, baseline, np.sqrt(expected), x > EMPTY_START * length, faint, np.zeros(length, bool)
    )
    return Scene(rng.poisson(expected).astype(float), truth, ".npy", draw.drawn, reference, settings={"fwhm": fwhm})
