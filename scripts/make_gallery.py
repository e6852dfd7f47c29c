"""Redraw the gallery from the public data sets. Run ``python -m scripts.make_gallery`` in the repository's root."""

import runpy
import tempfile
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from PIL import Image

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main as command
from fastdeblur.plotting.canvas import sky_stretch


def draw(name: str, images: dict[str, np.ndarray], norm_of) -> None:
    figure = Figure(figsize=(2.9 * len(images), 3.15), layout="constrained")
    for panel, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        panel.imshow(image, cmap="magma", norm=norm_of(image), origin="lower", aspect="auto")
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()
    figure.savefig(f"docs/images/{name}.jpg", dpi=100, pil_kwargs={"quality": 88})


def own_range(image: np.ndarray) -> PowerNorm:
    return PowerNorm(0.5, np.percentile(image, 10), np.percentile(image, 99.8))


def stars() -> None:
    image = fits.getdata(cases.data_folder() / "fits/muse/IMAGE-HDFS-1.34.fits", "DATA")
    psf, box = fd.measure_psf(image), np.s_[50:170, 40:160]
    results = {"MUSE": image, "the default": fd.deblur(image, psf).image}
    results['target="auto"'] = fd.deblur(image, psf, target="auto").image
    results["nonnegative=True"] = fd.deblur(image, psf, nonnegative=True, background="auto").image
    draw("stars", {name: each[box] for name, each in results.items()}, lambda _: sky_stretch(3 * image[box]))


def subaru() -> None:
    folder = cases.data_folder() / "fits/hsc"
    (cube, header), psfs = fits.getdata(folder / "Cut_HSC1.fits", header=True), fits.getdata(folder / "PSF_HSC.fits")
    hubble, its_header = fits.getdata(folder / "Cut_HST1.fits", header=True)
    restored = fd.deblur(cube, psfs, channel_axis=0, nonnegative=True, penalty="tv", center="centroid").image
    places = np.meshgrid(*[(np.arange(160) + 0.5) / 4 + 4.5] * 2)
    x, y = WCS(its_header, naxis=2).world_to_pixel(WCS(header, naxis=2).pixel_to_world(*places))
    seen = fd.blur(hubble, fd.gaussian_psf(3))[tuple(np.rint(each).astype(int).clip(0, 249) for each in (y, x))]
    draw(
        "subaru",
        {
            "Subaru HSC, i band": cube[2, 5:45, 5:45],
            "non-negative, with TV": restored[2, 5:45, 5:45],
            "Hubble, the same field": seen,
        },
        own_range,
    )


def counts() -> None:
    image, psf = (
        fits.getdata(cases.data_folder() / "fits/chandra" / name)
        for name in ("center_box_0.25pix.fits", "psf_f1_norm_0.25pix.fits")
    )
    results = {
        name: fd.deblur(image, psf, center="centroid", poisson=flag).image
        for name, flag in (("the default", False), ("poisson=True", True))
    }
    draw(
        "counts",
        {name: each[56:97, 68:109] for name, each in ({"Chandra": image} | results).items()},
        lambda each: PowerNorm(0.4, 0, each.max()),
    )


def stack() -> None:
    case = cases.widefield()
    images = {
        "a simulated widefield stack": case.image,
        "poisson=True": fd.deblur(case.image, case.psf, poisson=True).image,
        "the truth": case.truth,
    }
    draw("stack", {name: each.max(0) for name, each in images.items()}, own_range)


def sky() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source = cases.data_folder() / "sphere/wmap_W_smoothed10deg.fits"
        command(["run", str(source), "--target", "auto", "-o", f"{folder}/wmap.fits", "--plot"])
        Image.open(f"{folder}/wmap.fits.plot.png").convert("RGB").save("docs/images/wmap.jpg", quality=80)
    runpy.run_path("examples/lfi_full_sky.py")["main"](1024, "docs/images/lfi-full-sky.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for picture in (stars, subaru, counts, stack, sky):
        picture()
