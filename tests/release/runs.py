"""Runs of the command that write every stored format, and that between them use every flag in the options' digest."""

import contextlib
import json
import shlex
from pathlib import Path

import healpy
import numpy as np
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.cli import main

#: By the name of its output, the arguments of each run.
RUNS = {
    "errors.fits": "errors.fits --target 2.8arcsec --lam 0.02 --boundary reflexive --variance [VAR] --mask [DQ]",
    "ellipse.fits": "errors.fits --hdu SCI --fwhm 3,2arcsec --angle 20 --moffat 4 --pixel-scale 0.9arcsec "
    "--target 3,2.5 --target-angle 10 --lam 0.1 --boundary periodic",
    "imagej.tif": "imagej.tif --psf psf.npy --center 3,3.5 --no-normalize --lam gcv --gcv-factor 1.2 "
    "--boundary periodic --penalty identity --method fft --pooled",
    "cells.ome.tif": "cells.ome.tif --psf psf.fits --psf-hdu 0 --center peak --lam discrepancy --sigma 0.1 "
    "--boundary reflexive --pixel-scale 1arcsec --psf-pixel-scale 1arcsec --channel-axis 0",
    "array.zarr": "array.zarr --fwhm 2.5 --lam 0.3 --boundary reflexive --tile 64",
    "grid.npy": "array.zarr --psf grid.npy --positions 4,13 5,15.5 --interpolation nearest --model image --lam 0.3 "
    "--boundary zero --weights ones.npy --max-iterations 900 --target psf.npy",
    "bounded.npy": "array.zarr --fwhm 2.5 --lam 0.1 --boundary reflexive --nonnegative --background 4 "
    "--noise-map ones.npy",
    "counts.npy": "array.zarr --fwhm 2.5 --lam 0.1 --boundary reflexive --poisson --background ones.npy",
    "sky.fits": "sky.fits --fwhm 15deg --lam 0.3 --target 14deg",
    "window.fits": "sky.fits --beam window.txt --lmax 16 --lam gcv",
}


def arguments(name, run):
    """The whole command line, for the folder that ``record`` fills."""
    return ["run", *shlex.split(run), "-o", f"out/{name}", "--report"]


def _write_inputs(image, sky):
    cards = {"CDELT1": -1 / 3600, "CDELT2": 1 / 3600, "BMAJ": 3 / 3600, "BUNIT": "Jy/beam"}
    flags = np.zeros(image.shape, "u1")
    flags[4, 5] = 1
    planes = {"SCI": image, "VAR": np.full_like(image, 0.01), "DQ": flags}
    hdus = [fits.ImageHDU(data, fits.Header(cards if name == "SCI" else {}), name) for name, data in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("errors.fits")
    stack, psf = np.stack([image, image[::-1]]), fd.gaussian_psf(2.5, shape=(7, 7))
    tifffile.imwrite("imagej.tif", stack, imagej=True, resolution=(10, 10), metadata={"axes": "CYX", "unit": "um"})
    tifffile.imwrite("cells.ome.tif", stack, metadata={"axes": "CYX"})
    zarr.save_array("array.zarr", image)
    fits.writeto("psf.fits", psf)
    np.save("psf.npy", psf)
    np.save("grid.npy", [[psf, psf**1.2], [psf**0.9, psf]])
    np.save("ones.npy", np.ones_like(image))
    healpy.write_map("sky.fits", sky, dtype=np.float32)
    np.savetxt("window.txt", np.c_[np.arange(24), healpy.gauss_beam(np.radians(15), 23)], "%.6g")


def record(image, sky):
    """Make the folder ``runs``, with the inputs, the runs, and their outputs and reports in ``out``."""
    Path("runs").mkdir()
    with contextlib.chdir("runs"):
        _write_inputs(image, sky)
        Path("runs.json").write_text(json.dumps(RUNS, indent=1) + "\n")
        for name, run in RUNS.items():
            assert main(arguments(name, run)) == 0, name
