"""Fields of stars and beads with a known PSF, and how well ``measure_psf`` recovers it.

``python -m benchmarks.star_psfs`` prints every figure. An error is ‖measured − true‖ / ‖true‖.
"""

import time

import numpy as np
import scipy

import fastdeblur as fd
from fastdeblur.psf.stars.measurement import measure
from fastdeblur.psf.width import full_width


def moffat(squares, fwhm, beta):
    """A Moffat profile of flux 1, at these squared distances."""
    width = fwhm**2 / 4 / (2 ** (1 / beta) - 1)
    return (beta - 1) / (np.pi * width) * (1 + squares / width) ** -beta


def true_psf(shape, fwhm, beta=3.0):
    """The profile on this shape, of sum 1."""
    y, x = (np.arange(n) - n // 2 for n in shape)
    psf = moffat(y[:, None] ** 2 + x**2, fwhm, beta)
    return psf / psf.sum()


def error(found, true):
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def star_field(side=384, count=60, fwhm=4.0, beta=3.0, fluxes=(1e4, 3e5), sky=200.0, brightest=None, seed=0):
    """Stars between pixels, with photon noise. ``fwhm`` may be a function of the row and column over the side.

    A star of the flux ``brightest`` stands in the middle.
    """
    rng, image = np.random.default_rng(seed), np.full((side, side), sky, float)
    places, flux = rng.uniform(0, side - 1, (count, 2)), np.exp(rng.uniform(*np.log(fluxes), count))
    if brightest:
        places[0], flux[0] = (side / 2 + 0.3, side / 2 - 0.2), brightest
    for place, each in zip(places, flux, strict=True):
        width = fwhm(*place / side) if callable(fwhm) else fwhm
        reach = side if each == brightest else int(15 * width)
        box = tuple(slice(max(int(at) - reach, 0), min(int(at) + reach + 1, side)) for at in place)
        y, x = np.ogrid[box]
        image[box] += each * moffat((y - place[0]) ** 2 + (x - place[1]) ** 2, width, beta)
    return rng.poisson(image).astype(float)


def with_defects(image, count=300, shift=0.0, seed=0):
    """Hot pixels, and a tenth as many cosmic rays. ``shift`` resamples them, as the alignment of frames does."""
    rng, defects = np.random.default_rng(seed), np.zeros(image.shape)
    defects[tuple(rng.integers(0, image.shape, (count, 2)).T)] = 10 ** rng.uniform(2, 4.5, count)
    for start in rng.uniform(10, np.subtract(image.shape, 10), (count // 10, 2)):
        track = np.linspace(start, start + rng.uniform(-6, 6, 2), 20).astype(int)
        np.add.at(defects, tuple(track.T), 10 ** rng.uniform(2, 3))
    return image + scipy.ndimage.shift(defects, shift, order=1)


def cells(count=25, seed=0):
    """Fluorescent nuclei on a dark ground: textured ellipses of different sizes, which are no point sources."""
    rng, (y, x), image = np.random.default_rng(seed), np.ogrid[:256, :256], np.zeros((256, 256))
    for row, column, height, width in rng.uniform((15, 15, 5, 5), (240, 240, 10, 10), (count, 4)):
        image[np.hypot((y - row) / height, (x - column) / width) < 1] = rng.uniform(500, 1500)
    return rng.poisson(100 + scipy.ndimage.gaussian_filter(image * rng.uniform(0.5, 1.5, image.shape), 1.2))


def widefield_psf(shape, centre=None):
    """A scalar model of a microscope: NA 1.4 in oil, 520 nm, and voxels of 200 × 80 × 80 nm. Its peak is 1."""
    centre = np.array(shape) // 2 if centre is None else centre
    z, y, x = (step * (np.arange(n) - at) for step, n, at in zip((0.2, 0.08, 0.08), shape, centre, strict=True))
    k, pupil, radii = 2 * np.pi / 0.52, 1.4 * (np.arange(200) + 0.5) / 200, np.hypot(y[:, None], x)
    table = np.arange(0, radii.max() + 0.01, 0.005)
    waves = np.exp(1j * k * z[:, None] * np.sqrt(1.515**2 - pupil**2)) * pupil / pupil.sum()
    planes = np.abs(waves @ scipy.special.j0(k * pupil[:, None] * table)) ** 2
    return np.array([np.interp(radii, table, plane) for plane in planes])


def bead_stack(count=1, peak=5000.0, seed=0):
    """Widefield beads between voxels, on a camera's offset, with photon noise."""
    rng, side = np.random.default_rng(seed), 96 if count == 1 else 160
    spots = [(48, 48)] if count == 1 else [(40, 45), (115, 40), (50, 120), (120, 110)][:count]
    beads = sum(widefield_psf((41, side, side), rng.uniform(-0.5, 0.5, 3) + np.array((20, *spot))) for spot in spots)
    return rng.poisson(100 + peak * beads)


def wings(seed=0):
    """With β = 2.5 and one very bright star: the rim over the peak, and the error of the peak."""
    image = star_field(beta=2.5, count=30, brightest=1e8, seed=seed)
    psf = fd.measure_psf(image)
    rim = max(psf[[0, 1, -2, -1]].max(), psf[:, [0, 1, -2, -1]].max())
    return {"rim": float(rim / psf.max()), "peak": float(psf.max() / moffat(0, 4.0, 2.5) - 1)}


def square_round_a_star(seed=0):
    """The step in the ground round a very bright star that is restored with a target, over the star's restored peak.

    It is the largest difference from the restoration with the true PSF, from 4 FWHM outwards.
    """
    image = star_field(192, 8, beta=2.5, brightest=1e8, seed=seed)
    found, true = (
        fd.deblur(image, psf, target=3.2).image for psf in (fd.measure_psf(image), true_psf((191, 191), 4.0, 2.5))
    )
    far = np.hypot(*(np.indices(image.shape) - 96)) > 16
    return float(np.abs(scipy.ndimage.median_filter(found - true, 5)[far]).max() / true.max())


def faint_broad_stars(shift=0.0, seed=0):
    """The FWHM and the error for stars 15 pixels wide with peaks of 1.5 to 3 σ, among hot pixels and cosmic rays."""
    image = with_defects(star_field(512, 25, 15.0, fluxes=(8e3, 1.6e4), seed=seed), shift=shift, seed=seed)
    psf = measure(image).psf
    return {"fwhm": full_width(psf), "error": error(psf, true_psf(psf.shape, 15.0))}


def missing_pixels(share, value=np.nan, seed=0):
    """The error when this share of the pixels holds ``value``."""
    image = star_field(seed=seed)
    image[np.random.default_rng(seed).random(image.shape) < share] = value
    psf = fd.measure_psf(image)
    return error(psf, true_psf(psf.shape, 4.0))


def _peak_and_codes(image, fwhm):
    found = measure(image)
    return float(found.psf.max() / true_psf(found.psf.shape, fwhm).max()), [each.code for each in found.warnings]


def clipped_stars(seed=0):
    """The peak over the true one, and the warnings, when every star was clipped and then flat-fielded."""
    image = np.minimum(star_field(fluxes=(2e5, 2e6), seed=seed), 4000)
    flat = np.random.default_rng(seed).normal(1, 0.01, image.shape) * np.linspace(0.95, 1.05, len(image))
    return _peak_and_codes(image / flat, 4.0)


def crowded_stars(count=6000, fluxes=(1e3, 1e5), seed=0):
    """The peak over the true one, and the warnings, for so many stars in 384 × 384 pixels."""
    return _peak_and_codes(star_field(count=count, fluxes=fluxes, seed=seed), 4.0)


def widefield_bead(count=1, peak=5000.0, shape=None, seed=0):
    """The error for widefield beads."""
    psf = fd.measure_psf(bead_stack(count, peak, seed), shape)
    true = widefield_psf(psf.shape)
    return error(psf, true / true.sum())


def tilted(row, column):
    """A FWHM from 3 pixels in one corner to 5 in the opposite one."""
    return 3 + row + column


def curved(row, column):
    """A FWHM from 3 pixels in the middle to 5 in the corners."""
    return 3 + 4 * ((row - 0.5) ** 2 + (column - 0.5) ** 2)


def varying_psf(fwhm=tilted, grid=(3, 3), seed=0):
    """For 250 stars: the largest error at the nodes, and that of the interpolated PSF anywhere in the field."""
    found = fd.measure_psf(star_field(512, 250, fwhm, seed=seed), grid=grid)
    between = scipy.interpolate.RegularGridInterpolator(found.positions, found.psfs)

    def worst(rows, columns):
        shape = found.psfs.shape[2:]
        return max(error(between((y, x)), true_psf(shape, fwhm(y / 512, x / 512))) for y in rows for x in columns)

    return {"nodes": worst(*found.positions), "field": worst(*[np.linspace(0, 511, 13)] * 2)}


def cpu_seconds(side=1024, grid=None):
    """The CPU time for a field with one star in a thousand pixels."""
    image = star_field(side, side**2 // 1000)
    start = time.process_time()
    measure(image, grid=grid)
    return time.process_time() - start


if __name__ == "__main__":
    print("wings", wings(), "square", square_round_a_star())
    for shift in 0, 0.4:
        print(f"faint broad stars, defects shifted by {shift}", [faint_broad_stars(shift, seed) for seed in range(5)])
    print("1%, 3%, 5% of NaN", [missing_pixels(share) for share in (0.01, 0.03, 0.05)])
    print("3% of fill values", missing_pixels(0.03, -1.6e30))
    print("clipped", clipped_stars(), "crowded", crowded_stars())
    print("one faint bead", widefield_bead(peak=1000))
    print("one bead", widefield_bead(), "four beads", widefield_bead(4))
    print("tilted", varying_psf(), "curved", varying_psf(curved), "curved, 5 × 5", varying_psf(curved, (5, 5)))
    print("CPU seconds", cpu_seconds())
