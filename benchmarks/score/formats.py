"""Writing scenes, and reading inputs and results, by libraries other than the one that is scored."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from astropy.io import fits
from PIL import Image

WCS = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 2.0, "CRPIX1": 128.0, "CRPIX2": 128.0}
PIXEL_DEGREES = 0.4 / 3600


def is_fits(path: Path) -> bool:
    return bool({".fit", ".fits"} & set(path.suffixes))


def write(path: Path, image: np.ndarray, metadata: dict[str, Any]) -> None:
    if is_fits(path):
        fits.writeto(path, image, fits.Header(WCS | {"CDELT1": -PIXEL_DEGREES, "CDELT2": PIXEL_DEGREES}))
    elif path.name.endswith(".ome.tif"):
        tifffile.imwrite(path, image, metadata=metadata)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, image, photometric="rgb" if image.ndim == 3 else "minisblack")
    elif path.suffix == ".npy":
        np.save(path, image)
    else:
        Image.fromarray(image).save(path, **metadata)


def read(path: Path) -> np.ndarray:
    """The first image of a file. One in flux a beam is divided by the beam's area, which a result may change."""
    if is_fits(path):
        with fits.open(path, memmap=False) as hdus:
            data, header = next((hdu.data, hdu.header) for hdu in hdus if hdu.is_image and hdu.data is not None)
        per_beam = "/beam" in header.get("BUNIT", "").lower() and "BMAJ" in header
        return data / (header["BMAJ"] * header.get("BMIN", header["BMAJ"])) if per_beam else data
    if path.suffix in (".tif", ".lsm"):
        return tifffile.imread(path)
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix in (".png", ".jpg"):
        with Image.open(path) as picture:
            return np.asarray(picture)
    return read_vendor(path)


def read_vendor(path: Path) -> np.ndarray:
    import liffile
    import mrc
    import nd2
    from pylibCZIrw import czi

    if path.suffix != ".czi":
        return np.asarray({".nd2": nd2, ".dv": mrc, ".lif": liffile}[path.suffix].imread(str(path)))
    with czi.open_czi(str(path)) as file:
        indices = itertools.product(*(range(*file.total_bounding_box[axis]) for axis in "TCZ"))
        return np.array([file.read(plane=dict(zip("TCZ", each, strict=True)))[..., 0] for each in indices])


def projection(image: np.ndarray) -> np.ndarray:
    """The mean of all slices, channels and times, which does not depend on the order in which they are stored."""
    if image.ndim > 2 and image.shape[-1] == 3:
        image = np.moveaxis(image, -1, 0)
    return image.reshape(-1, *image.shape[-2:]).mean(0, dtype=float)
