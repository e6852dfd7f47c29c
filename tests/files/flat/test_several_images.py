"""Each image of a file is restored, with its own errors and flags."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.cli import main

from ...dense import distance
from ..running import FIXED, SCENE, fixed, ome_zarr, refusal, run, said, zarr_group

IMAGES = [SCENE, 2 * SCENE.T]
#: The name and EXTVER of each HDU, by its kind and its chip.
NAMINGS = {
    "versions": lambda kind, chip: (kind, chip + 1),
    "prefixes": lambda kind, chip: (f"CHIP{chip + 1}.{kind}", None),
    "suffixes": lambda kind, chip: (f"{kind}{chip + 1}", None),
    "order alone": lambda kind, chip: (kind, None),
}


def save(*hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("in.fits")


@pytest.mark.parametrize("by_kind", [False, True])
@pytest.mark.parametrize("naming", NAMINGS)
def test_each_chip_has_its_own_errors_and_flags(rng, naming, by_kind):
    arrays = {"SCI": IMAGES, "ERR": rng.uniform(1, 1.3, (2, 48, 48)) * [[[1]], [[5]]]}
    arrays["DQ"] = (rng.random((2, 48, 48)) < 0.01).astype("i2")
    order = sorted(((kind, chip) for kind in arrays for chip in range(2)), key=lambda pair: 0 if by_kind else pair[1])
    names = [NAMINGS[naming](*pair) for pair in order]
    save(*(fits.ImageHDU(arrays[k][c], name=n, ver=v) for (k, c), (n, v) in zip(order, names, strict=True)))
    record = run(f"in.fits --fwhm 3 {FIXED} --mask [DQ] --noise-map [ERR] -o out.fits")
    assert not record["warnings"] and record["lam"] == [0.3, 0.3]
    for chip in range(2):
        found = {kind: fits.getdata("out.fits", 1 + order.index((kind, chip))) for kind in arrays}
        error, flags = arrays["ERR"][chip], arrays["DQ"][chip]
        np.testing.assert_allclose(found["SCI"], fixed(IMAGES[chip], mask=flags, weights=error**-2), atol=0.05)
        run(f"in.fits[{1 + order.index(('SCI', chip))}] --fwhm 3 {FIXED} --mask [DQ] --noise-map [ERR] -o one.fits")
        np.testing.assert_array_equal(found["ERR"], fits.getdata("one.fits", 1 + order.index(("ERR", chip))))
        assert not np.allclose(found["ERR"], error) and np.array_equal(found["DQ"], flags)


@pytest.mark.parametrize(("names", "more"), [(("N1", "S4"), "-o out.fits.fz"), (("", ""), "--tile 24 -o out.fits")])
def test_chips_of_other_names_and_sizes(names, more):
    images = [SCENE, SCENE[:40]]
    save(*map(fits.ImageHDU, images, [None] * 2, names), fits.ImageHDU(SCENE, name="EXPOSURE"))
    record = run(f"in.fits --fwhm 3 {FIXED} --plot {more}")
    assert all(distance(fits.getdata(record["output"], i + 1), fixed(images[i])) < 1e-5 for i in range(2))
    assert np.array_equal(fits.getdata(record["output"], 3), SCENE) and record["images"] == ["1", "2"]
    assert "HDU 3 (EXPOSURE)" in said(record, "kept-unchanged") and not list(Path().glob(".*.part"))


def test_a_chip_never_takes_the_flags_of_another(capsys):
    flags = fits.ImageHDU(np.zeros((48, 48), "i2"), name="DQ", ver=1)
    save(fits.ImageHDU(SCENE, name="SCI", ver=1), flags, fits.ImageHDU(SCENE, name="SCI", ver=2))
    assert "another image" in refusal("in.fits --fwhm 3 --mask [DQ] -o out.fits", capsys)


def test_companions_go_with_chips_by_their_order():
    save(*(fits.ImageHDU(image, name="SCI", ver=i + 1) for i, image in enumerate(IMAGES)))
    psfs = [fd.gaussian_psf(2), fd.gaussian_psf(4)]
    fits.HDUList([fits.PrimaryHDU(psfs[0]), fits.ImageHDU(fd.gaussian_psf(4, shape=(19, 19)))]).writeto("psf.fits")
    run(f"in.fits --psf psf.fits {FIXED} -o out.fits")
    assert all(distance(fits.getdata("out.fits", i + 1), fixed(IMAGES[i], psfs[i])) < 1e-5 for i in range(2))


def test_a_dead_chip_does_not_stop_the_others():
    save(fits.ImageHDU(SCENE * np.nan, name="SCI", ver=1), fits.ImageHDU(SCENE, name="SCI", ver=2))
    assert "HDU 1 (SCI) has no usable" in said(run(f"in.fits --fwhm 3 {FIXED} -o out.fits"), "kept-unchanged")
    assert distance(fits.getdata("out.fits", 2), fixed(SCENE)) < 1e-9


def test_one_chip_can_be_named_and_all_can_be_pooled():
    save(*(fits.ImageHDU(image, name="SCI", ver=i + 1) for i, image in enumerate([SCENE, fd.blur(SCENE, [[1, 8, 1]])])))
    record = run(f"in.fits --hdu SCI,2 --fwhm 3 {FIXED} -o out.fits")
    assert np.array_equal(fits.getdata("out.fits", 1), SCENE) and "HDU 1 (SCI)" in said(record, "kept-unchanged")
    assert len(set(run("in.fits --fwhm 3 --lam gcv -o out.fits")["lam"])) == 2
    assert len(set(run("in.fits --fwhm 3 --lam gcv --pooled -o out.fits")["lam"])) == 1
    assert main(["run", "in.fits", "--fwhm", "3", "--lam", "gcv", "--pooled", "-o", "out.fits", "--resume"]) == 0
    result = fd.deblur_file("in.fits", "call.fits", fwhm=3, lam=0.3, boundary="reflexive")
    assert result.fwhm.shape == (2,) and np.array_equal(result.image[1], fits.getdata("call.fits", 2))


@pytest.mark.parametrize(("ome", "output"), [(True, "out.tif"), (False, "out.tif"), (False, "out.ome.tif")])
def test_every_series_of_a_tiff(ome, output):
    images = [np.stack(IMAGES).astype("u2"), SCENE[:30].astype("f4")]
    with tifffile.TiffWriter("in.tif", ome=ome) as writer:
        writer.write(images[0], metadata={"axes": "CYX"}), writer.write(images[1])
    run(f"in.tif --fwhm 3 {FIXED} -o {output}")
    with tifffile.TiffFile(output) as tiff:
        assert [series.axes for series in tiff.series] == ["CYX", "YX"] and tiff.is_ome == (ome or "ome" in output)
        assert distance(tiff.series[0].asarray(), fixed(images[0], channel_axis=0)) < 1e-6
        assert distance(tiff.series[1].asarray(), fixed(images[1])) < 1e-6
    assert main(["run", "in.tif", "--fwhm", "2", "-o", output, "--resume"]) == 2


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("places", [["0"], ["0", "1"], ["A/1/0", "B/2/0"]])
def test_every_image_of_a_plate_or_a_bioformats2raw_root(version, places):
    groups = {"": {"bioformats2raw.layout": 3}, "OME": {"series": places}}
    if "/" in places[0]:
        groups[""] = {"plate": {"wells": [{"path": place[:3]} for place in places]}}
        groups |= {place[:3]: {"well": {"images": [{"path": "0"}]}} for place in places}
    for name, attributes in groups.items():
        zarr_group(f"in.zarr/{name}", attributes, version)
    xml = '<OME xmlns="urn:x">' + '<Image><Pixels Type="uint16"/></Image>' * len(places) + "</OME>"
    Path("in.zarr/OME/METADATA.ome.xml").write_text(xml)
    for place, image in zip(places, IMAGES, strict=False):
        ome_zarr(f"in.zarr/{place}", image[None].astype("u2"), "cyx", version=version, levels=2)
    assert len(run(f"in.zarr --fwhm 3 {FIXED} -o out.zarr")["warnings"]) == 1
    root = zarr.open("out.zarr")
    for place, image in zip(places, IMAGES, strict=False):
        assert distance(root[f"{place}/0"][0], fixed(image.astype("u2")).astype("f4")) < 1e-9
    for name, attributes in groups.items():
        found = (root[name] if name else root).attrs
        assert attributes.items() <= dict(found.get("ome", found)).items()
    assert Path("out.zarr/OME/METADATA.ome.xml").read_text().count('Type="float"') == len(places)
    assert main(f"run in.zarr --fwhm 3 {FIXED} -o out.zarr --resume".split()) == 0
    run(f"in.zarr[{places[-1]}] --fwhm 3 {FIXED} -o one.npy")
    assert np.array_equal(np.load("one.npy"), root[f"{places[-1]}/0"][...])


@pytest.mark.parametrize(("source", "count"), [("in.fits", 2), ("in.fits[0]", 1), ("in.fits[PRIMARY]", 1)])
@pytest.mark.may_warn("kept-unchanged")
def test_the_result_follows_a_primary_image_that_compression_moves(source, count):
    fits.HDUList([fits.PrimaryHDU(IMAGES[0]), fits.ImageHDU(IMAGES[1])]).writeto("in.fits")
    Path("in.fits").rename("in.fits.fz")
    (result,) = fd.deblur_file([source.replace(".fits", ".fits.fz")], "out", fwhm=3, lam=0.3, boundary="reflexive")
    images = result.image if count > 1 else [result.image]
    assert np.allclose([image[...] for image in images], [fixed(image) for image in IMAGES[:count]])


@pytest.mark.parametrize("is_cube", [True, False])
def test_a_warning_comes_once_for_a_file(is_cube):
    planes = np.stack([SCENE] * 3)
    planes[[0, 1, 2], [10, 20, 30], 15] = 1e4
    hdus = [fits.ImageHDU(each, name="SCI") for each in ([planes] if is_cube else planes)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("in.fits")
    record = run("in.fits --fwhm 3 -o out.fits")
    assert record["warning_codes"].count("hot-pixels") == 1
    assert " and 2 more: " in said(record, "hot-pixels") and "(10, 15)" in said(record, "hot-pixels")
