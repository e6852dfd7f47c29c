"""Star fields. From the top: a crowd with galaxies and nebulae, rows of planted stars, and empty sky."""

import numpy as np
from scipy import ndimage, signal

from .scene import FWHM_OVER_SIGMA, OVERSAMPLING, Draw, Reference, Scene, beam_sigma, binned, clouds, fine_offsets

CROWD_END = 0.45  # of the height
BRIGHT_ROW = 0.5
FAINT_ROWS = (0.62, 0.74)
EMPTY_START = 0.8
FAINT_SNR = 5.0
APERTURE_OVER_FWHM = 1.3


def star_profile(draw: Draw, fwhm: float) -> np.ndarray:
    """On the fine grid, an elliptical Moffat profile, or the ring of a defocused reflector."""
    rows, columns = fine_offsets(int(4 * fwhm) + 4)
    turned = (columns + 1j * rows) * np.exp(1j * draw.rng.uniform(0, np.pi))
    stretch = np.sqrt(draw.uniform("axis_ratio", 0.7, 1))
    radius = np.hypot(turned.real * stretch, turned.imag / stretch) / (fwhm / 2)
    if fwhm > 4 and draw.chance("ring", 0.3):
        ring = (radius < 1) & (radius > draw.uniform("hole", 0.25, 0.55))
        profile = ndimage.gaussian_filter(ring.astype(float), OVERSAMPLING * draw.uniform("seeing", 0.5, 1))
    else:
        beta = draw.log_uniform("beta", 2.2, 8)
        profile = (1 + (2 ** (1 / beta) - 1) * radius**2) ** -beta
    return profile / profile.sum()


def extended_light(draw: Draw, side: int, fwhm: float) -> np.ndarray:
    """Galaxies and a nebula among the crowd, in units of the sky's noise."""
    rng, light = draw.rng, np.zeros((side, side))
    rows, columns = np.indices(light.shape)
    for _ in range(draw.choice("galaxies", 0, 0, 1, 3, 8)):
        place = columns - rng.uniform(0, side) + 1j * (rows - rng.uniform(0.05, 0.3) * side)
        place *= np.exp(1j * rng.uniform(0, np.pi))
        radius = np.hypot(place.real, place.imag / rng.uniform(0.3, 1)) / (np.sqrt(fwhm) * rng.uniform(1, 4))
        light += 10 ** rng.uniform(0.5, 2.3) * np.exp(-radius)
    if draw.chance("nebula", 0.35):
        wisps = np.exp(0.7 * clouds(rng, light.shape, side / 14) + 0.3 * clouds(rng, light.shape, fwhm))
        fading = np.sin(np.pi / 2 * np.clip(1 - rows / (CROWD_END * side), 0, 1)) ** 2
        light += draw.log_uniform("nebula", 2, 60) * wisps * fading
    return light


def stars(draw: Draw, side: int, fwhm: float) -> tuple[np.ndarray, np.ndarray]:
    """The S/N of each star at its place on the fine grid, and the faint stars' apertures."""
    rng, fine_side = draw.rng, OVERSAMPLING * side
    points, faint = np.zeros((fine_side, fine_side)), np.zeros((side, side), bool)
    count = draw.note("stars", int(draw.log_uniform("crowding", 0.002, 0.1) * CROWD_END * side**2 / fwhm**2) + 5)
    places = rng.integers(0, int(CROWD_END * fine_side), count), rng.integers(0, fine_side, count)
    np.add.at(points, places, np.minimum(4 * rng.random(count) ** -1.4, 5000))
    brightest = draw.log_uniform("brightest", 100, 3000)
    for column in np.linspace(0.2, 0.9, 5):
        place = fine_side * np.array([BRIGHT_ROW, column]) + rng.uniform(-6, 6, 2)
        points[tuple(place.astype(int))] += brightest * rng.uniform(0.3, 1)
    rows, columns = np.indices(faint.shape)
    for row in FAINT_ROWS:
        for column in np.arange(0.2 * side, 0.95 * side, max(3.5 * fwhm, 12)):
            place = np.array([row * side, column]) + rng.uniform(-1, 1, 2)
            points[tuple((OVERSAMPLING * place).astype(int))] += FAINT_SNR
            faint |= np.hypot(rows + 0.5 - place[0], columns + 0.5 - place[1]) < APERTURE_OVER_FWHM * fwhm + 0.5
    return points, faint


def add_defects(draw: Draw, image: np.ndarray, sky: float, sigma: float) -> None:
    """Hot pixels, cosmic rays, and a ceiling under the brightest stars' peaks."""
    rng, ceiling = draw.rng, image.max()
    if draw.chance("hot", 0.4):
        count = draw.note("hot", int(draw.log_uniform("hot", 5, 200)))
        image[tuple(rng.integers(0, len(image), (2, count)))] += sigma * 10 ** rng.uniform(1, 2.5, count)
    if draw.chance("cosmic_rays", 0.25):
        for start in rng.uniform(8, len(image) - 8, (rng.integers(2, 12), 2)):
            track = np.linspace(start, start + rng.uniform(-6, 6, 2), 12).astype(int)
            image[tuple(track.T)] += sigma * 10 ** rng.uniform(1.2, 2.3)
    if draw.chance("saturated", 0.25):
        np.minimum(image, sky + draw.uniform("saturated", 0.3, 0.8) * (ceiling - sky), out=image)


def sky(seed: int, index: int) -> Scene:
    draw = Draw(seed, "sky", index)
    rng, fwhm = draw.rng, draw.log_uniform("fwhm", 1.5, 10)
    side = draw.note("side", int(rng.integers(256, 385)))
    level, read_noise = draw.log_uniform("sky", 10, 10000), draw.uniform("read_noise", 1, 8)
    sigma = np.sqrt(level + read_noise**2)

    profile = star_profile(draw, fwhm)
    psf = binned(profile)
    points, faint = stars(draw, side, fwhm)
    extended = np.kron(extended_light(draw, side, fwhm), np.ones((OVERSAMPLING, OVERSAMPLING))) / OVERSAMPLING**2
    sources = sigma * (points / np.linalg.norm(psf) + extended)
    expected = level + binned(signal.fftconvolve(sources, profile, "same")).clip(0)
    truth = level + binned(ndimage.gaussian_filter(sources, OVERSAMPLING * beam_sigma(fwhm), mode="constant"))

    errors = rng.poisson(expected) - expected + rng.normal(0, read_noise, expected.shape)
    if draw.chance("correlated", 0.2):
        width = draw.uniform("correlated", 0.4, min(0.9, fwhm / FWHM_OVER_SIGMA))
        errors = (
            ndimage.gaussian_filter(errors, width) / ndimage.gaussian_filter(rng.normal(size=faint.shape), width).std()
        )
    image = expected + errors
    add_defects(draw, image, level, sigma)

    gain = draw.log_uniform("gain", 0.2, 5)
    rows, columns = np.indices(image.shape)
    blank = np.zeros(image.shape, bool)
    if draw.chance("border", 0.3):
        blank = columns < rng.uniform(0.04, 0.1) * side + rng.uniform(0, 0.04) * rows
        image[blank] = draw.choice("border", 0.0, np.nan)
    reference = Reference(
        expected=gain * expected,
        background=np.full(image.shape, gain * level),
        noise=gain * np.sqrt(expected + read_noise**2),
        empty=(rows >= EMPTY_START * side) & ~blank,
        faint=faint & ~blank,
        blank=blank,
    )
    given = psf if draw.chance("psf_given", 0.25) else None
    return Scene((gain * image).astype("f4"), gain * truth, ".fits", draw.drawn, reference, given)
