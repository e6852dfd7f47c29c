"""Redraw the gallery from the public data sets. Run ``python -m scripts.make_gallery`` in the repository's root."""

import runpy
import tempfile
import warnings

import numpy as np
import skimage.data
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.colors import AsinhNorm, PowerNorm
from matplotlib.figure import Figure
from PIL import Image

import fastdeblur as fd
from benchmarks import bands, cases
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


def restored() -> None:
    """Before and after ``restore``. Stars have one stretch; the nucleus is scaled to its own range."""
    data, optics = cases.data_folder(), {"na": 1.45, "wavelength": "461nm", "voxel": "300,130nm"}
    with tempfile.TemporaryDirectory() as folder:
        cluster, nucleus, picture = data / "fits/formats/m13.fits", data / "micro3d/dapi_001.tif", f"{folder}/clock.png"
        Image.fromarray(skimage.data.clock()).save(picture)
        before = fits.getdata(cluster), tifffile.imread(nucleus), np.asarray(Image.open(picture))
        inputs = (cluster, "a.fits", {}), (nucleus, "b.tif", optics), (picture, "c.png", {})
        after = [fd.restore_file(source, f"{folder}/{name}", **settings).image for source, name, settings in inputs]
    figure, stretch = Figure(figsize=(9, 6.3), layout="constrained"), AsinhNorm(150, vmin=110, vmax=3000)
    titles = ("M13", "a widefield stack", "a camera that moved"), ("no flags", "given its optics", "no flags")
    for panels, (field, stack, photograph), names in zip(figure.subplots(2, 3), (before, after), titles, strict=True):
        panels[0].imshow(field[80:220, 80:220], cmap="magma", norm=stretch, origin="lower")
        panels[1].imshow(plane := stack[20, 60:161], cmap="gray", vmin=0, vmax=np.percentile(plane, 99.8))
        panels[2].imshow(photograph[45:265, 105:325], cmap="gray", vmin=40, vmax=255)
        for panel, name in zip(panels, names, strict=True):
            panel.set_title(name if field is before[0] else f"restore, {name}", fontsize=11)
            panel.set_axis_off()
    figure.savefig("docs/images/restored.jpg", dpi=110, pil_kwargs={"quality": 90})


def stars() -> None:
    image = fits.getdata(cases.data_folder() / "fits/muse/IMAGE-HDFS-1.34.fits", "DATA")
    psf, box = fd.measure_psf(image), np.s_[50:170, 40:160]
    results = {"MUSE": image, "the default": fd.deblur(image, psf).image}
    results['target="auto"'] = fd.deblur(image, psf, target="auto").image
    results["restore"] = fd.restore(image).image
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


def separated() -> None:
    cards = {"CDELT1": -bands.PIXEL / 60, "CDELT2": bands.PIXEL / 60, "BUNIT": "mK_CMB"}
    with tempfile.TemporaryDirectory() as folder:
        names = [f"{folder}/{each.frequency}GHz.fits" for each in bands.CHANNELS]
        for name, channel, image in zip(names, bands.CHANNELS, bands.patches()[1], strict=True):
            fits.writeto(name, image, fits.Header(cards | {"BMAJ": channel.fwhm / 60}))
        command(["separate", *names, "--target", "14arcmin", "-o", f"{folder}/cmb.fits", "--plot"])
        Image.open(f"{folder}/cmb.fits.plot.png").convert("RGB").save("docs/images/separated.jpg", quality=80)


def sky() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source = cases.data_folder() / "sphere/wmap_W_smoothed10deg.fits"
        command(["run", str(source), "--target", "auto", "-o", f"{folder}/wmap.fits", "--plot"])
        Image.open(f"{folder}/wmap.fits.plot.png").convert("RGB").save("docs/images/wmap.jpg", quality=80)
    runpy.run_path("examples/lfi_full_sky.py")["main"](1024, "docs/images/lfi-full-sky.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for picture in (restored, stars, subaru, counts, stack, separated, sky):
        picture()
