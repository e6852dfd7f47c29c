"""Seeded problems with a known truth, for the benchmarks and the tests."""

import io
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.ndimage
import scipy.optimize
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

    pixels = skimage.data.stereo_motorcycle()[0] if name == "motorcycle" else getattr(skimage.data, name)()
    return skimage.color.rgb2gray(pixels) if pixels.ndim == 3 else pixels / 255


def crop(name, psf, noise, size=256, seed=0):
    """The middle of a photograph that was blurred whole."""
    scene = photograph(name)
    window = tuple(slice((n - size) // 2, (n + size) // 2) for n in scene.shape)
    blurred = scipy.signal.fftconvolve(scene, psf, "same")[window]
    return Case(scene[window], blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape), psf)


def the_photograph():
    """A 256² crop on 0 to 255, blurred whole by a Gaussian of FWHM 4, with noise of 1."""
    truth, image, psf, _ = crop("camera", fd.gaussian_psf(4), 1 / 255)
    return Case(255 * truth, 255 * image, psf)


def jpeg(name, psf, quality, noise=4e-3):
    from PIL import Image

    case, stored = crop(name, psf, noise), io.BytesIO()
    Image.fromarray(np.rint(255 * case.image).clip(0, 255).astype(np.uint8)).save(stored, "JPEG", quality=quality)
    return case._replace(image=np.asarray(Image.open(stored)) / 255)


def correlated(name, psf, smoothing, noise=0.01):
    """Noise of this rms that was smoothed by a Gaussian with σ = ``smoothing`` pixels."""
    case = crop(name, psf, 0)
    smooth = scipy.ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=case.image.shape), smoothing, mode="wrap"
    )
    return case._replace(image=case.image + smooth * noise / smooth.std())


def wrong_width(name, fwhm, factor, noise=4e-3):
    return crop(name, fd.gaussian_psf(fwhm), noise)._replace(psf=fd.gaussian_psf(fwhm * factor))


def star_field(seed, peak=0, count=1):
    """Sixty Moffat stars of peak 80 to 400 on a sky of 500, and ``count`` of this ``peak``, with Poisson noise."""
    rng, truth = np.random.default_rng(seed), np.full((256, 256), 500.0)
    psf = (1 + (np.hypot(*np.mgrid[-25:26, -25:26]) / 4) ** 2) ** -3
    truth[tuple(rng.integers(8, 248, (2, 60)))] += rng.uniform(80, 400, 60) * psf.sum()
    truth[tuple(rng.integers(30, 226, (2, count)))] += peak * psf.sum()
    return Case(truth, rng.poisson(fd.blur(truth, psf)).astype(float), psf)


def sky(size=340, fwhm=23 / 3.5, seed=0, dtype=np.float64):
    """The paper's sky at S/N 2."""
    rng, psf, margin = np.random.default_rng(seed), fd.gaussian_psf(fwhm), 32
    scene = fd.cmb.exponential_sky((size + 2 * margin,) * 2, rng=rng)
    truth, blurred = (x[margin:-margin, margin:-margin] for x in (scene, scipy.signal.fftconvolve(scene, psf, "same")))
    return Case(truth, (blurred + rng.normal(0, blurred.std() / 2, blurred.shape)).astype(dtype), psf)


REAL_IMAGES = {
    "Gaussian, 1% noise": (lambda: fd.gaussian_psf(5), 1e-2, None),
    "shake, 1% noise": (streak, 1e-2, None),
    "shake, 0.1% noise": (streak, 1e-3, None),
    "Levin's widest shake, 0.1% noise": (lambda: centred_psf(levin(4)), 1e-3, None),
    "disk, 0.1% noise": (lambda: disk(5), 1e-3, None),
    **{
        flaw: (lambda: fd.gaussian_psf(5), 1e-2, flaw)
        for flaw in ("one NaN", "1% NaN", "weights of ±30%", "round footprint")
    },
}


def real_image(name, side):
    """Returns a crop of a larger blurred photograph, its PSF, and the options that go with it."""
    make, noise, flaw = REAL_IMAGES[name]
    psf, rng = make(), np.random.default_rng(0)
    scene = np.pad(photograph("astronaut"), (300, side), "symmetric")[: side + 80, : side + 80]
    options = {"weights": rng.uniform(0.7, 1.3, (side, side))} if flaw == "weights of ±30%" else {}
    image = scipy.signal.fftconvolve(scene, psf, "same")[40:-40, 40:-40]
    image = image + rng.normal(0, noise, image.shape) / np.sqrt(options.get("weights", 1))
    if flaw == "one NaN":
        image[side // 3, side // 4] = np.nan
    elif flaw == "1% NaN":
        image[rng.random(image.shape) < 0.01] = np.nan
    elif flaw == "round footprint":
        image[np.hypot(*(np.mgrid[:side, :side] - (side - 1) / 2)) > side / 2] = np.nan
    return image, psf, options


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


def bead():
    import tifffile

    image, psf = (tifffile.imread(data_folder() / f"micro3d/bead/{name}.tif") for name in ("data", "kernel"))
    return image, psf.astype(float)


def bolocam():
    from astropy.io import fits

    return fits.getdata(data_folder() / "fits/formats/gc_bolocam_gps.fits").astype(float), fd.gaussian_psf(4.58)


REAL_FILES = {"3-D bead": bead, "Bolocam map": bolocam}


def best_reflexive_error(case):
    solver = fd.Deblurrer(case.image.shape, case.psf, boundary="reflexive")
    return min(case.error(solver(case.image, lam).image) for lam in np.geomspace(1e-3, 30, 60))


def _least(error, start, reach):
    """The least ``error(value)`` for values within a factor ``reach`` of ``start``: a scan, and then a search."""
    logs = np.log(start) + np.log(reach) * np.linspace(-1, 1, 2 * round(np.log(reach)) + 1)
    errors = [error(np.exp(x)) for x in logs]
    best = int(np.argmin(errors))
    bounds = logs[max(best - 1, 0)], logs[min(best + 1, logs.size - 1)]
    found = scipy.optimize.minimize_scalar(lambda x: error(np.exp(x)), bounds=bounds, options={"xatol": 0.1})
    return min(found.fun, errors[best])


def over_best(case):
    """The defaults' error over that of the best λ for the same boundary, and their warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.DeblurWarning)
        result = fd.deblur(case.image, case.psf, center=case.center)
    solver = fd.Deblurrer(case.image.shape, case.psf, boundary=result.boundary, center=case.center)
    error = case.error(result.image)
    return error / min(
        error, _least(lambda lam: case.error(solver(case.image, lam).image), result.lam, 20)
    ), result.warnings


def centred_psf(case):
    """The PSF with a sum of 1, and its centre in the middle of an odd size, where other libraries expect it."""
    center = np.array(case.psf.shape) // 2 if case.center is None else case.center
    sides = [(c, n - 1 - c) for c, n in zip(center, case.psf.shape, strict=True)]
    return np.pad(
        case.psf.astype(float) / case.psf.sum(), [(max(side) - side[0], max(side) - side[1]) for side in sides]
    )


def padded(restore, case, mode="linear_ramp"):
    """Run a rival that takes the image to be periodic as a good user would: on a padded copy, cropped afterwards."""
    psf = centred_psf(case)
    width = min(max(psf.shape), 128)
    level = {"end_values": case.image.mean()} if mode == "linear_ramp" else {}
    return restore(np.pad(case.image, width, mode, **level), psf)[width:-width, width:-width]


def best_skimage_error(case, modes=("linear_ramp", "symmetric", "edge", "wrap")):
    """scikit-image's ``wiener``, with the padding and the ``balance`` that the truth shows to be best."""
    from skimage.restoration import wiener

    def error(balance, mode):
        return case.error(padded(lambda image, psf: wiener(image, psf, balance, clip=False), case, mode))

    return min(_least(lambda balance, mode=mode: error(balance, mode), 1e-3, 1e5) for mode in modes)


def filaments(shape, seed=0, beads=25, threads=12):
    """Curved threads and beads, one voxel thick, on an empty field."""
    rng, scene, size = np.random.default_rng(seed), np.zeros(shape), np.array(shape)
    along = np.linspace(0, 1, 8 * max(shape))[:, None]
    for _ in range(threads):
        first, middle, last = rng.uniform(0.1, 0.9, (3, len(shape))) * size
        path = (1 - along) ** 2 * first + 2 * along * (1 - along) * middle + along**2 * last
        scene[tuple(path.astype(int).T)] = rng.uniform(0.5, 1)
    scene[tuple((rng.uniform(0.1, 0.9, (beads, len(shape))) * size).astype(int).T)] = rng.uniform(2, 5, beads)
    return scipy.ndimage.gaussian_filter(scene, 0.7)


def widefield_psf(depth=31, side=41):
    """A defocused pupil's image: NA 1.2 in water at 520 nm, with voxels of 250 × 100 × 100 nm."""
    radius = np.hypot(*np.ix_(*[np.fft.fftfreq(128, 0.1)] * 2))
    axial = np.sqrt(np.maximum((1.33 / 0.52) ** 2 - radius**2, 0))
    heights = 0.25 * (np.arange(depth) - depth // 2)[:, None, None]
    planes = np.abs(np.fft.ifft2((radius < 1.2 / 0.52) * np.exp(2j * np.pi * axial * heights))) ** 2
    psf = np.roll(planes, (side // 2, side // 2), (1, 2))[:, :side, :side]
    return psf / psf.sum()


def widefield(shape=(48, 128, 128), peak=300, seed=0):
    """A widefield stack of filaments and beads."""
    return _through_a_microscope(filaments(shape, seed), peak, seed)


def _through_a_microscope(scene, peak, seed):
    """Photon counts, of which the brightest voxel expects ``peak``."""
    psf = widefield_psf()
    blurred = scipy.signal.fftconvolve(scene, psf, "same").clip(0)
    counts = np.random.default_rng(seed).poisson(blurred * peak / blurred.max())
    return Case(scene * peak / blurred.max(), counts.astype(np.float32), psf)


def nuclei(shape=(32, 64, 64), peak=300, seed=0):
    """A widefield stack of four textured ellipsoids."""
    rng, scene, places = np.random.default_rng(seed), np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1)
    for middle in rng.uniform(0.25, 0.75, (4, 3)) * shape:
        scene += rng.uniform(0.5, 1) * (np.linalg.norm((places - middle) / (5, 11, 9), axis=-1) < 1)
    texture = np.maximum(1 + 3 * scipy.ndimage.gaussian_filter(rng.normal(size=shape), 1.2), 0)
    return _through_a_microscope(scipy.ndimage.gaussian_filter(scene * texture, 0.7), peak, seed)


def stars_on_a_sky(seed=0, side=256):
    """150 stars of 300 to 50,000 counts on a sky of 100, in Moffat seeing of 4 pixels."""
    rng, scene, psf = np.random.default_rng(seed), np.full((side, side), 100.0), fd.moffat_psf(4)
    np.add.at(scene, tuple(rng.integers(side, size=(2, 150))), 300 * (5e4 / 300) ** rng.random(150))
    return Case(scene, rng.poisson(fd.blur(scene, psf)).astype(float), psf)


def error_of_the_stars(case, image):
    """The relative error of what lies above the sky, seen at a FWHM of 2 pixels."""
    found, true = (fd.blur(each - case.truth.min(), fd.gaussian_psf(2)) for each in (image, case.truth))
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def _galaxies(rng, side):
    scene, (y, x) = np.full((side, side), 0.02), np.ogrid[:side, :side]
    for row, column, size in zip(*rng.uniform(20, side - 20, (2, 6)), rng.uniform(4, 20, 6), strict=True):
        scene += np.exp(-np.hypot(y - row, x - column) / size)
    return scene


def _stars(rng, side, count, flux):
    scene = np.zeros((side, side))
    scene[tuple(rng.integers(8, side - 8, (2, count)))] = flux * 10 ** rng.uniform(-1, 0, count)
    return scene


COUNTED_SCENES = {
    "photograph": lambda rng: photograph("camera")[100:356, 130:386],
    "galaxies": lambda rng: _galaxies(rng, 256),
    "galaxies and stars": lambda rng: _galaxies(rng, 256) + scipy.ndimage.gaussian_filter(_stars(rng, 256, 30, 100), 1),
    "stars": lambda rng: _stars(rng, 256, 60, 1) + 2e-5,
    "filaments": lambda rng: filaments((256, 256), int(rng.integers(100))) + 0.003,
}


def counts(name, level, seed=0):
    """Photon counts with a mean of ``level`` a pixel."""
    rng, psf = np.random.default_rng(seed), fd.gaussian_psf(4)
    scene = COUNTED_SCENES[name](rng)
    scene = scene * level / scene.mean()
    return Case(scene, rng.poisson(fd.blur(scene, psf).clip(0)).astype(float), psf)


def best_richardson_lucy_error(case, most=1000):
    """The plain iteration with a mirror boundary, stopped at the step that the truth shows to be best."""
    blur = fd.blur_operator(case.image.shape, case.psf)
    scene, data, errors = np.full(case.image.size, case.image.mean()), case.image.ravel(), [np.inf]
    while len(errors) < min(most, 20 + 2 * np.argmin(errors)):
        scene *= blur.rmatvec(data / np.maximum(blur.matvec(scene), 1e-12)).clip(0)
        errors.append(case.error(scene.reshape(case.image.shape)))
    return min(errors)


def moffat_stars(fwhm=4.5, beta=3.0, side=256, count=40, noise=0.0, seed=0, seen_as=None):
    """Stars between pixels, with peaks over two decades; and their places. ``seen_as`` redraws them as Gaussians."""
    rng, (y, x) = np.random.default_rng(seed), np.ogrid[:side, :side]
    places, fluxes = rng.uniform(24, side - 24, (count, 2)), 10 ** rng.uniform(3, 5, count)
    image, width = np.zeros((side, side)), fwhm**2 / 4 / (2 ** (1 / beta) - 1)
    for (row, column), flux in zip(places, fluxes, strict=True):
        squares = (y - row) ** 2 + (x - column) ** 2
        if seen_as is None:
            image += flux * (beta - 1) / (np.pi * width) * (1 + squares / width) ** -beta
        else:
            image += flux * 4 * np.log(2) / (np.pi * seen_as**2) * 0.5 ** (4 * squares / seen_as**2)
    return image + rng.normal(0, noise, image.shape), places


def whole_sky(nside, pixels=3.0, noise=0.1, galaxy=0.0, seed=0):
    """A HEALPix case whose beam is so many pixels wide. Its ``psf`` is that FWHM in arcminutes."""
    import healpy

    rng, lmax, fwhm = np.random.default_rng(seed), 2 * nside, pixels * healpy.nside2resol(nside, True)
    ell, order = healpy.Alm.getlm(lmax)
    modes = (rng.normal(size=ell.size) + 1j * rng.normal(size=ell.size) * (order > 0)) * (ell + 10.0) ** -1.25
    if galaxy:
        x, y, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
        modes += healpy.map2alm(galaxy * np.exp(-((0.5 * z + 0.86 * x) ** 2) / 0.002) * (1 + y) ** 2, lmax)
    seen = healpy.alm2map(healpy.almxfl(modes, healpy.gauss_beam(np.radians(fwhm / 60), lmax)), nside)
    return Case(healpy.alm2map(modes, nside), seen + rng.normal(0, noise, seen.size), fwhm)


def wmap_mask(nside):
    """True where WMAP's analysis leaves the sky out."""
    import healpy

    return healpy.ud_grade(healpy.read_map(data_folder() / "sphere/wmap_mask.fits"), nside) < 0.5
