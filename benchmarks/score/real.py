"""The real files of the public test data, and what is known about each."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from . import formats
from .scene import Scene

FOLDERS = {
    "real-sky": ("fits", "cmb"),
    "real-specimen": ("micro3d",),
    "real-photograph": ("photos", "levin"),
}
#: PSFs, masks, weights, published results, and headers without pixels.
NOT_IMAGES = re.compile(
    r"psf|kernel|mask|noise_map|_rms|_oow_|published|reference|SPIRE_250_Small|bintable|ngc0925", re.I
)
#: Left to ``--all-files``: files that repeat a scene.
EXTRAS = re.compile(r"M13_blue_000[2-5]|030-005|m13_rice")
#: Photographs that are sharp, and specimens that have been deconvolved.
SHARP = re.compile(r"cameraman|house|toxo|Airyscan|CellDivision")

#: For files that do not state their blur. A PSF lies in its image's folder.
SETTINGS: dict[str, dict[str, Any]] = {
    "cmb/planck143_patch_l0_b0.fits": {"fwhm": "7.3arcmin"},
    "cmb/planck143_patch_l337_b12.fits": {"fwhm": "7.3arcmin"},
    "fits/chandra/center_box_0.25pix.fits": {"psf": "psf_f1_norm_0.25pix.fits"},
    "fits/herschel/NGC5584_SPIRE_250.fits.gz": {"psf": "SPIRE_250_Small.fits.gz"},
    "fits/hsc/Cut_HSC1.fits": {"psf": "PSF_HSC.fits"},
    "fits/hst_acs/AEGIS_F606w_images_01.fits": {"psf": "AEGIS_F606w_PSF_images_01.fits"},
    "fits/hst_wfc3/abell_2744_dwarf_galaxy_f105w.fits.gz": {"psf": "f105w_psf.fits.gz"},
    "fits/jwst/data.fits": {"psf": "psf.fits"},
    "fits/muse/IMAGE-HDFS-1.34.fits": {"fwhm": "0.75arcsec", "moffat": 2.5},
    "fits/sdss/ic3478rss_256.fits": {"psf": "psf_moffat_51.fits"},
    "micro3d/bead/data.tif": {"psf": "kernel.tif"},
    "micro3d/dapi_001.tif": {"na": 1.45, "immersion": 1.512, "wavelength": "461nm", "voxel": "300,130nm"},
}


def discover(data: Path, kind: str, all_files: bool) -> list[Path]:
    paths = sorted(path for folder in FOLDERS[kind] for path in (data / folder).rglob("*.*"))
    return [path for path in paths if not NOT_IMAGES.search(path.name) and (all_files or not EXTRAS.search(path.name))]


def settings_for(path: Path) -> dict[str, Any]:
    settings = next((each for name, each in SETTINGS.items() if path.match(name)), {})
    return settings | {"psf": str(path.with_name(settings["psf"]))} if "psf" in settings else settings


def with_reference(path: Path) -> Scene | None:
    """One of Levin's or Köhler's photographs, as a PNG file with its truth."""
    if path.suffix == ".mat":
        arrays = loadmat(path)
        return Scene(np.round(255 * arrays["y"].clip(0, 1)).astype("u1"), 255 * arrays["x"], ".png", {})
    if number := re.match(r"Blurry(\d)_", path.name):
        image, truth = formats.read(path), formats.read(path.with_name(f"reference{number[1]}.png"))
        return Scene(image, truth * (image.mean() / truth.mean()), ".png", {})
    return None
