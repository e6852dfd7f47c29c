"""The figures of docs/bands.md. ``python -m benchmarks.bands`` prints them."""

import functools
import os
import warnings

import numpy as np
import scipy
import skimage

import fastdeblur as fd
from fastdeblur.runtime.timing import median_times

PIXEL = 3.5  # arcminutes
CHANNELS = fd.cmb.LFI_CHANNELS
PSFS = [channel.psf() for channel in CHANNELS]
_MARGIN = 40


def foreground_sizes():
    """Those of synchrotron and dust in each channel, in thermodynamic temperature and over the CMB's rms."""
    frequencies = np.array([channel.frequency for channel in CHANNELS])
    to_cmb = (2 * np.sinh(frequencies / 56.79 / 2) / (frequencies / 56.79)) ** 2
    return 2 * (frequencies / 30) ** -2.9 * to_cmb, 0.5 * (frequencies / 100) ** 1.7 * to_cmb


def patches(side=340, seed=0, noise=1.0, foreground=1.0):
    """The CMB a margin beyond the patch, and the four channels' maps of it, with foregrounds and real edges."""
    rng, whole = np.random.default_rng(seed), (side + 2 * _MARGIN,) * 2
    cmb, steep = fd.cmb.gaussian_sky(whole, rng=rng), (np.arange(6000) + 10.0) ** -2.6
    foregrounds = [each * cmb.std() / each.std() for each in (fd.cmb.gaussian_sky(whole, steep, rng=rng) for _ in "sd")]
    skies = [cmb + foreground * np.tensordot(sizes, foregrounds, 1) for sizes in np.transpose(foreground_sizes())]
    return cmb, [
        rng.normal(seen(sky, each.psf()), noise * each.sigma()) for sky, each in zip(skies, CHANNELS, strict=True)
    ]


def seen(sky, psf):
    return scipy.signal.fftconvolve(sky, psf, "same")[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]


def smoothed_first(maps):
    """The usual way: all bands at the widest beam, and then one weight for each."""
    widths = [np.sqrt(CHANNELS[0].fwhm ** 2 - each.fwhm**2) / PIXEL / np.sqrt(8 * np.log(2)) for each in CHANNELS]
    smooth = np.array(list(map(scipy.ndimage.gaussian_filter, maps, widths)))
    weights = np.linalg.solve(np.cov(smooth.reshape(len(maps), -1)), np.ones(len(maps)))
    return np.tensordot(weights / weights.sum(), smooth, 1)


def error_over_smoothing(seed=0, noise=1.0):
    """Both against the CMB at 14′, edges included."""
    cmb, maps = patches(seed=seed, noise=noise)
    truth, ours = seen(cmb, fd.gaussian_psf(14 / PIXEL)), fd.cmb.separate(maps, PSFS, target=14 / PIXEL).image
    return float(np.std(ours - truth) / np.std(smoothed_first(maps) - truth))


def spectrum_bias(foreground, count=20):
    """The mean errors of C_ℓ less its noise, and of its product with the truth, where the signal is over the noise."""
    sums, edges = 0, np.arange(50, 1500, 100)
    for seed in range(count):
        cmb, maps = patches(seed=seed, foreground=foreground)
        found, truth = fd.cmb.separate(maps, PSFS, target=14 / PIXEL), seen(cmb, PSFS[2])
        own, true = (fd.cmb.power_spectrum(each, PIXEL, edges) for each in (found.image, truth))
        cross = fd.cmb.power_spectrum(found.image, PIXEL, edges, other=truth)
        noise = np.interp(own.ell, found.frequency * 21600 / PIXEL, found.noise_spectrum) * np.radians(PIXEL / 60) ** 2
        sums += np.array([own.cl, cross.cl, true.cl, noise])
    own, cross, true, noise = sums
    return ((own - noise) / true - 1)[true > noise], (cross / true - 1)[true > noise]


def against_photutils(folder):
    """For the HSC bands' PSFs: the worst disagreement of the responses where the target passes 1%, ours and theirs."""
    from astropy.io import fits
    from photutils import psf_matching

    psfs = [each / each.sum() for each in fits.getdata(f"{folder}/PSF_HSC.fits").astype(float)]
    stars = [np.pad(each, 32) for each in psfs]
    widest = min(psfs, key=np.max)
    images = {
        "ours, automatic target": [each.image for each in fd.match(stars, psfs)],
        "ours, to the widest": [each.image for each in fd.match(stars, psfs, widest)],
    }
    makers = {"make_kernel": psf_matching.make_kernel, "make_wiener_kernel": psf_matching.make_wiener_kernel}
    for name, make in makers.items():
        images[name] = [scipy.signal.fftconvolve(a, make(b, widest), "same") for a, b in zip(stars, psfs, strict=True)]
    worst = {}
    for name, each in images.items():
        mean = (responses := np.fft.rfft2(each)).mean(0)
        worst[name] = float(np.abs(responses / mean - 1)[:, np.abs(mean) > 0.01].max())
    return worst


def time_in_wieners():
    """Four bands of 1024²."""
    maps = patches(1024)[1]
    calls = {
        "ours": functools.partial(fd.cmb.separate, maps, PSFS, target=14 / PIXEL),
        "wiener": functools.partial(skimage.restoration.wiener, maps[0], PSFS[0], 0.01, clip=False),
    }
    times = median_times(calls, rounds=5)
    return times["ours"] / times["wiener"]


def time_over_transforms(nside=512):
    """Four whole skies, over the four analyses and the synthesis that they need."""
    import ducc0

    maps, widths = np.random.default_rng(0).normal(size=(4, 12 * nside**2)), np.array([70, 50, 36, 30]) * 512 / nside
    common = {"lmax": 2 * nside, "spin": 0, "nthreads": 2, **ducc0.healpix.Healpix_Base(nside, "RING").sht_info()}

    def transforms():
        coefficients = [ducc0.sht.adjoint_synthesis(map=each[None], **common) for each in maps]
        ducc0.sht.synthesis(alm=coefficients[0], **common)

    times = median_times({"ours": lambda: fd.cmb.separate(maps, widths, target=widths[2]), "ducc0": transforms}, 3)
    return times["ours"] / times["ducc0"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for noise in (1, 0.3):
        print(
            f"error over smoothing first, noise {noise}:", *(f"{error_over_smoothing(s, noise):.2f}" for s in range(4))
        )
    for size in (1, 0.3, 0):
        print(f"bias of C_ℓ and of the cross-spectrum, foregrounds times {size}:", *np.round(spectrum_bias(size), 3))
    if data := os.environ.get("FASTDEBLUR_TEST_DATA"):
        print("HSC:", against_photutils(f"{data}/fits/hsc"))
    print(f"four bands of 1024²: {time_in_wieners():.1f} wieners")
    print(f"four skies of nside 512: {time_over_transforms():.2f} of their transforms")
