"""Each contest is a dict of calls that do one job on one input: ours first, then the rivals."""

import functools
import itertools

import numpy as np
import scipy.fft
import scipy.signal

import fastdeblur as fd
from fastdeblur import reference
from fastdeblur.common.options import Options, Rule
from fastdeblur.operators.spectral.diagonal import Diagonal
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.regularization.rules import criteria
from fastdeblur.regularization.rules.spectrum import Spectrum, Traces
from fastdeblur.runtime import memory_cache
from fastdeblur.transforms.fourier import planned

from . import cases

OURS, SCIPY = "fastdeblur", "scipy"
sky = functools.lru_cache(maxsize=2)(lambda side, dtype: cases.sky(side, dtype=dtype))


def fresh(psf):
    """Returns a function that gives a slightly different PSF each time, so that no call finds its plan in a cache."""
    counter = itertools.count(1)
    return lambda: psf ** (1 + 1e-9 * next(counter))


class _Parts:
    """The pieces of a direct solve, on both sides."""

    def __init__(self, side, dtype, workers):
        _, self.image, psf, _ = sky(side, dtype)
        self.transform = planned(self.image.shape, dtype, cosine=True)
        self.diagonal = Diagonal.of(checked_psf(psf), "laplacian", self.transform, workers)
        self.modes = memory_cache.aligned(self.transform.layout, dtype)
        self.transform.forward(self.image, self.modes, workers)
        self.plain = reference.Deblurrer(self.image.shape, psf, dtype, workers=workers)
        self.plain_modes, self.work = self.plain.forward(self.image), np.empty_like(self.image)


def transforms(side, dtype, workers):
    """One DCT and its inverse."""
    parts = _Parts(side, dtype, workers)

    def ours():
        parts.transform.forward(parts.image, parts.modes, workers)
        parts.transform.inverse(parts.modes, np.empty_like(parts.image), workers)

    def theirs():
        scipy.fft.idctn(parts.plain.forward(parts.image), norm="ortho", workers=workers, overwrite_x=True)

    return {OURS: ours, SCIPY: theirs}


def gcv(side, dtype, workers):
    """From the coefficients to λ."""
    parts = _Parts(side, dtype, workers)
    traces = Traces(parts.diagonal.mode_counts)

    def ours():
        return criteria.apply_rule(Spectrum(parts.diagonal.energy(parts.modes, workers), traces), Options(Rule.GCV))

    return {OURS: ours, SCIPY: lambda: parts.plain.choose(parts.plain_modes, parts.work)}


def givens(side, dtype, workers):
    """The diagonal solve, which is serial. It runs on zeros, which repeating it in place cannot make subnormal."""
    parts = _Parts(side, dtype, workers)
    parts.modes[...] = parts.plain_modes[...] = 0
    return {
        OURS: lambda: parts.diagonal.solve(slice(None), 0.8, parts.modes),
        SCIPY: lambda: parts.plain.solve(parts.plain_modes, 0.8, parts.work),
    }


def planned_solve(side, dtype, workers):
    _, image, psf, _ = sky(side, dtype)
    solver = fd.Deblurrer(image.shape, psf, dtype, "reflexive", workers=workers)
    plain = reference.Deblurrer(image.shape, psf, dtype, workers=workers)
    return {OURS: lambda: solver(image, "gcv"), SCIPY: lambda: plain(image)}


def whole_call(side, dtype, workers):
    _, image, psf, _ = sky(side, dtype)
    new = fresh(psf)
    return {
        OURS: lambda: fd.deblur(image, new(), "gcv", "reflexive", workers=workers),
        SCIPY: lambda: reference.deblur(image, psf, workers=workers),
    }


def fftw_floor(side, dtype, workers):
    """One forward and one inverse 2-D real FFT by FFTW, measured, with its own threads and no allocation."""
    import pyfftw

    real = pyfftw.empty_aligned((side, side), dtype)
    half = pyfftw.empty_aligned((side, side // 2 + 1), np.result_type(dtype, np.complex64))
    forward = pyfftw.FFTW(real, half, (0, 1), threads=workers)
    inverse = pyfftw.FFTW(half, real, (0, 1), "FFTW_BACKWARD", threads=workers)
    real[...] = 0
    return lambda: (forward.execute(), inverse.execute())


class _DuccBackend:
    __ua_domain__ = "numpy.scipy.fft"

    @staticmethod
    def __ua_function__(method, arguments, options):
        import ducc0

        (data,), inverse = arguments, method.__name__ == "idctn"
        return ducc0.fft.dct(
            data, 3 if inverse else 2, inorm=1, out=data if inverse else None, nthreads=options["workers"]
        )


def reference_on_ducc(side, dtype, workers):
    _, image, psf, _ = sky(side, dtype)

    def solve():
        with scipy.fft.set_backend(_DuccBackend, only=True):
            return reference.deblur(image, psf, workers=workers)

    return solve


def default_on_the_sky(side):
    _, image, psf, _ = sky(side, "float64")
    new = fresh(psf)
    return {
        OURS: lambda: fd.deblur(image, new()),
        "explicit GCV": lambda: fd.deblur(image, new(), "gcv", "reflexive"),
    }


def default_call(name, side=1024):
    """One call with the defaults on a row of ``cases.REAL_IMAGES``. The rivals get the frame with its holes filled."""
    import diplib
    from skimage.restoration import wiener

    image, psf, options = cases.real_image(name, side)
    filled, new, single = np.where(np.isnan(image), np.nanmean(image), image), fresh(psf), image.astype(np.float32)
    solver = fd.Deblurrer(image.shape, psf)
    return {
        OURS: lambda: fd.deblur(image, new(), **options),
        "skimage": lambda: wiener(filled, psf, 0.1),
        "diplib": lambda: diplib.TikhonovMiller(diplib.Image(filled), diplib.Image(psf), 0.1, {"pad"}),
        "planned": lambda: solver(image, **options),
        "float32": lambda: fd.deblur(single, new(), **options),
    }


def default_on_a_file(name):
    from skimage.restoration import wiener

    image, psf = cases.REAL_FILES[name]()
    filled, new = np.where(np.isnan(image), np.nanmean(image), image).astype(float), fresh(psf)
    return {OURS: lambda: fd.deblur(image, new()), "skimage": lambda: wiener(filled, psf, 0.1, clip=False)}


def restoration(name):
    import skimage.restoration

    _, image, psf, _ = cases.crop("retina", cases.streak(), 5e-3, 1024)
    options = {
        "wiener": {"balance": 0.01},
        "unsupervised_wiener": {"rng": 0},
        "richardson_lucy": {"num_iter": 20},
    }[name]
    modules = {OURS: fd.restoration, "skimage": skimage.restoration}
    return {label: functools.partial(getattr(module, name), image, psf, **options) for label, module in modules.items()}


def _grid_problem():
    rng = np.random.default_rng(0)
    psfs = rng.random((11, 11, 23, 23))
    return rng.random((1023, 1023)), psfs / psfs.sum((2, 3), keepdims=True)


def grid_product(interpolation, model):
    image, psfs = _grid_problem()
    operator = fd.blur_operator(image.shape, fd.PSFGrid(psfs, None, interpolation, model), "zero")
    return {
        OURS: lambda: operator.matvec(image.ravel()),
        SCIPY: lambda: reference.blur_grid(image, psfs, None, interpolation, model, "zero").ravel(),
    }


def grid_product_against_pylops():
    """Set NUMBA_NUM_THREADS before PyLops is imported, or it stays on one thread."""
    from pylops.signalprocessing import NonStationaryConvolve2D

    (image, psfs), nodes = _grid_problem(), 46 + 93 * np.arange(11)
    theirs = NonStationaryConvolve2D(image.shape, psfs, nodes, nodes, engine="numba")
    return {OURS: grid_product("linear", "source")[OURS], "pylops": lambda: theirs.matvec(image.ravel())}


def batch(side):
    """Four million pixels in frames of this side."""
    count, psf = (1 << 22) // side**2, fd.gaussian_psf(4)
    different = np.stack([cases.sky(side, 4, seed).image for seed in range(min(count, 64))])
    frames = np.tile(different, (count // len(different), 1, 1))
    out, plain = np.empty_like(frames), reference.Deblurrer((side, side), psf)
    solver, serial = (fd.Deblurrer((side, side), psf, boundary="reflexive", workers=n) for n in (None, 1))
    automatic = fd.Deblurrer((side, side), psf)

    def loop(solve):
        for index, frame in enumerate(frames):
            out[index] = solve(frame).image

    return {
        OURS: lambda: solver.batch(frames, "gcv", out),
        SCIPY: lambda: loop(lambda frame: reference.deblur(frame, psf)),
        "planned scipy": lambda: loop(plain),
        "one thread": lambda: serial.batch(frames, "gcv", out),
        "defaults": lambda: automatic.batch(frames, out=out),
    }


def _matching():
    image, narrow, wide = (
        cases.moffat_stars(3.5, side=1024, count=300, noise=0.1)[0],
        *(fd.moffat_psf(w, shape=(71, 71)) for w in (3.5, 5)),
    )
    return image, narrow, wide


def matching():
    """A star field taken to a wider PSF. photutils makes its kernel, and SciPy applies it to the mirrored image."""
    from photutils.psf_matching import make_wiener_kernel

    image, narrow, wide = _matching()
    new = fresh(narrow)

    def theirs():
        kernel = make_wiener_kernel(narrow, wide, regularization=1e-8)
        with scipy.fft.set_workers(2):
            return scipy.signal.fftconvolve(np.pad(image, len(kernel) // 2, "symmetric"), kernel, "valid")

    return {OURS: lambda: fd.deblur(image, new(), target=wide).image, "photutils": theirs}


def matching_errors():
    """Each side's error against the same stars, drawn with the wider PSF."""
    expected = cases.moffat_stars(5, side=1024, count=300)[0]
    return {name: np.linalg.norm(call() - expected) / np.linalg.norm(expected) for name, call in matching().items()}


def target(name):
    """Planned, with a target and without."""
    image, psf = cases.real_image(name, 1024)[:2] if name in cases.REAL_IMAGES else sky(1024, "float64")[1:3]
    aimed, plain = (fd.Deblurrer(image.shape, psf, target=beam) for beam in ("auto", None))
    return {OURS: lambda: aimed(image), "no target": lambda: plain(image)}


NONLINEAR = {"non-negative": {"nonnegative": True}, "TV": {"penalty": "tv"}}


def nonlinear(kind, name):
    from skimage.restoration import wiener

    image, psf, _ = cases.real_image(name, 1024)
    new = fresh(psf)
    return {OURS: lambda: fd.deblur(image, new(), **NONLINEAR[kind]), "skimage": lambda: wiener(image, psf, 0.1)}


def whole_sky(nside, masked=False, lmax=None):
    """With a beam of four pixels. The rivals transform there and back, up to the same ℓ."""
    import ducc0
    import healpy

    _, image, fwhm, _ = cases.whole_sky(nside, 4)
    mask = cases.wmap_mask(nside) if masked else None
    common = {
        "lmax": lmax or 2 * nside,
        "spin": 0,
        "nthreads": 2,
        **ducc0.healpix.Healpix_Base(nside, "RING").sht_info(),
    }
    return {
        OURS: lambda: fd.sphere.deblur(image, fwhm, mask=mask, lmax=lmax, workers=2),
        "ducc0": lambda: ducc0.sht.synthesis(alm=ducc0.sht.adjoint_synthesis(map=image[None], **common), **common),
        "healpy": lambda: healpy.alm2map(healpy.map2alm(image, common["lmax"]), nside),
    }
