"""From a Planck patch in a FITS file to its restored map and angular power spectrum.

Usage: python examples/planck_patch.py MAP.fits FWHM_IN_ARCMIN PICTURE.png
"""

import sys

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales
from matplotlib.figure import Figure

import fastdeblur as fd
from fastdeblur import cmb


def main(path: str, fwhm: str, picture: str) -> None:
    kelvin, header = fits.getdata(path, header=True)
    image, pixel = 1e6 * kelvin, 60 * proj_plane_pixel_scales(WCS(header)).mean()  # μK, and arcminutes
    psf = fd.gaussian_psf(float(fwhm) / pixel)
    result = fd.deblur(image, psf)
    print(f"lambda {result.lam:.3f}, noise {result.sigma:.1f} microkelvin a pixel")

    edges = np.arange(100, 2600, 200)
    observed, restored = (cmb.power_spectrum(values, pixel, edges) for values in (image, result.image))
    signal, noise = cmb.transfer_function(image.shape, psf, result.lam, pixel, edges)
    # This takes the noise to be white. Where it is not, the correction fails once the beam has removed the sky.
    corrected = (restored.cl - noise * result.sigma**2) / signal

    figure = Figure(figsize=(11, 3.5), layout="constrained")
    before, after, spectrum = figure.subplots(1, 3)
    low, high = np.percentile(image, (0.5, 99.5))
    for panel, values, title in ((before, image, "observed"), (after, result.image, "deblurred")):
        panel.imshow(values, origin="lower", cmap="RdBu_r", vmin=low, vmax=high)
        panel.set(title=title, xticks=[], yticks=[])
    band = restored.ell * (restored.ell + 1) / (2 * np.pi)
    spectrum.semilogy(restored.ell, band * observed.cl, ":", label="observed")
    spectrum.semilogy(restored.ell, band * restored.cl, label="deblurred")
    spectrum.errorbar(restored.ell, band * corrected, band * restored.error / signal, fmt=".", label="corrected")
    spectrum.set(xlabel="ℓ", ylabel="ℓ(ℓ+1) Cℓ / 2π, μK²")
    spectrum.legend()
    with open(picture, "xb") as stream:
        figure.savefig(stream, format="png", dpi=90)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
