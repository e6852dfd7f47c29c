"""FITS files mean what their cards and extensions say."""

import bz2
import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main
from fastdeblur.psf.width import full_width

from ...dense import distance

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
SCENE, PSF = 200 + 20 * cases.sky(48, 3).image, fd.gaussian_psf(3)
BEAM = {"BMAJ": 4 / 3600, "BMIN": 3 / 3600, "BPA": 0.0}
FIXED = "--lam 0.3 --boundary reflexive"


def sky(**cards):
    return fits.Header({"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600} | cards)


def save(data, header=None, *more, name="in.fits", **extensions):
    named = [fits.ImageHDU(values, sky(), key) for key, values in extensions.items()]
    fits.HDUList([fits.PrimaryHDU(data, header), *named, *more]).writeto(name, overwrite=True)


def spot(side, fwhm):
    psf = fd.gaussian_psf(fwhm, shape=(side, side))
    return psf / psf.max()


def run(command, output="out.fits"):
    """The output's HDUs, which must be valid, and its line of the report."""
    assert main(["run", *command.split(), "-o", output, "--overwrite", "--report", "report"]) == 0
    with fits.open(output, memmap=False) as hdus:
        hdus.verify("exception")
        return fits.HDUList([hdu.copy() for hdu in hdus]), json.loads(Path("report").read_text())


def refusal(command, capsys):
    assert main(["run", *command.split(), "-o", "refused.fits"]) in (1, 2) and not Path("refused.fits").exists()
    return capsys.readouterr().err


def fixed(image, psf=PSF, **options):
    return fd.deblur(image, psf, 0.3, "reflexive", **options).image


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
@pytest.mark.parametrize("ending", ["fits", "fits.gz", "fits.bz2", "fits.fz"])
def test_a_delta_psf_changes_nothing(dtype, ending):
    pixels, header = (SCENE / 4).astype(dtype), sky(OBJECT="M 0", BUNIT="K", CRVAL1=10.0)
    save(pixels, header, name=f"in.{ending.removesuffix('.fz')}")
    np.save("delta.npy", np.ones((1, 1)))
    hdu = run(f"in.{ending.removesuffix('.fz')} --psf delta.npy --lam 0", f"out.{ending}")[0][-1]
    assert np.allclose(hdu.data, pixels, rtol=1e-5) and WCS(hdu.header).wcs.compare(WCS(header).wcs)
    assert all(hdu.header[key] == pytest.approx(value) for key, value in header.items())
    assert isinstance(hdu, fits.CompImageHDU) == ending.endswith("fz")
    assert not ending.endswith("bz2") or bz2.decompress(Path(f"out.{ending}").read_bytes()).startswith(b"SIMPLE")


@pytest.mark.parametrize(
    "options",
    [
        "--mask in.fits --noise-map in.fits",
        "--mask in.fits[DQ] --noise-map in.fits[ERR]",
        "--mask [3] --variance [ERR]",
    ],
)
def test_errors_and_flags_are_found_in_the_input(rng, options):
    flags, error = (rng.random(SCENE.shape) < 0.01).astype("i2"), rng.uniform(1, 2, SCENE.shape)
    save(None, SCI=np.where(flags, 1e4, SCENE), ERR=error, DQ=flags)
    hdus, record = run(f"in.fits[SCI] --fwhm 3 {FIXED} {options}")
    assert np.allclose(hdus["SCI"].data, fixed(SCENE, mask=flags, weights=error**-2), equal_nan=True, atol=1e-3)
    assert np.array_equal(hdus["DQ"].data, flags) and "not used" not in str(record["warnings"])
    assert "its ERR was not used" in run("in.fits --fwhm 3")[1]["warnings"][0]


def test_the_image_is_never_its_own_mask(capsys):
    save(SCENE)
    assert "that is the image itself" in refusal("in.fits --fwhm 3 --mask in.fits", capsys)


@pytest.mark.parametrize(
    ("name", "power", "flags", "options"),
    [
        ("ERR", 1, "--lam 0.1 --boundary reflexive", {"boundary": "reflexive"}),
        ("STAT", 2, "--lam 0.1 --boundary unknown --variance [STAT]", {"boundary": "unknown"}),
        ("WHT", -2, "--target 2.7 --boundary unknown --weights [WHT]", {"target": 2.7, "boundary": "unknown"}),
    ],
)
def test_errors_are_propagated(rng, name, power, flags, options):
    sigma = np.exp(np.linspace(-0.5, 0.5, 48))[:, None] * rng.uniform(0.85, 1.15, SCENE.shape)
    save(None, SCI=SCENE, **{name: sigma**power})
    hdus, record = run(f"in.fits --fwhm 3 {flags}")
    solver = fd.Deblurrer(SCENE.shape, PSF, weights=sigma**-2 if "[" in flags else None, **options)
    drawn = (
        solver.noise_map(record["lam"], 1)
        if "[" in flags
        else solver.batch(rng.normal(0, sigma, (256, 48, 48)), 0.1).image.std(0)
    )
    ratios = (drawn / hdus[name].data ** (1 / power)) ** 2
    assert all(np.abs(np.sqrt(ratios.mean(axis)) - 1).max() < 0.1 for axis in (0, 1))


def test_errors_of_a_non_linear_method_are_renamed():
    save(None, SCI=SCENE, ERR=np.ones(SCENE.shape))
    hdus, record = run("in.fits --fwhm 3 --nonnegative --background auto")
    assert [hdu.name for hdu in hdus[1:]] == ["SCI", "INPUT_ERR"] and "cannot be propagated" in record["warnings"][-1]


def beams_table(widths):
    columns = (("BMAJ", "arcsec", widths), ("BMIN", "arcsec", widths), ("BPA", "deg", [0] * len(widths)))
    return fits.BinTableHDU.from_columns([fits.Column(n, "E", u, array=v) for n, u, v in columns], name="BEAMS")


@pytest.mark.parametrize("cards", [{}, BEAM])
def test_each_plane_has_its_own_beam(rng, cards):
    widths = [4.0, 4.5, 5.0]
    save(
        rng.normal([spot(96, w) for w in widths], 1e-4),
        sky(BUNIT="Jy/beam", CASAMBM=True, **cards),
        beams_table(widths),
    )
    hdus, record = run("in.fits")
    assert hdus[0].data.sum((1, 2)) == pytest.approx([1, 1, 1], rel=0.01) and "BEAMS" not in hdus
    assert "CASAMBM" not in hdus[0].header and "each plane has its own resolution" in record["warnings"][-1]
    hdu = run("in.fits --target 6,5arcsec --target-angle 30")[0][0]
    assert hdu.data.max((1, 2)) == pytest.approx([1, 1, 1], rel=0.01) and hdu.header["BUNIT"] == "Jy/beam"
    assert [hdu.header[card] for card in ("BMAJ", "BMIN", "BPA")] == pytest.approx([6 / 3600, 5 / 3600, 30])


def test_the_beam_in_the_history(rng, capsys):
    header = sky(BUNIT="JY/BEAM")
    header.add_history("AIPS   CLEAN BMAJ=  1.1111E-03 BMIN=  1.1111E-03 BPA=   0.00")
    save(rng.normal(spot(64, 4), 1e-4), header)
    assert run("in.fits")[0][0].data.sum() == pytest.approx(1, rel=0.01)
    assert "no beam" in refusal("out.fits", capsys)


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("MJY/BEAM", "mJy/pixel"),
        ("K (main beam)",) * 2,
        ("Jy/bm", "Jy/pixel"),
        ("JY/B*M/S", "Jy/pixel*m/s"),
        ("Jy beam-1", "Jy pixel-1"),
        ("MJy/sr",) * 2,
        ("Jy km / (beam s)", "Jy km / (pixel s)"),
        ("km Jy / (s beam)", "km Jy / (s pixel)"),
        ("JY KM/(S*BEAM)", "Jy km/(s*pixel)"),
        ("Jy/beam.km/s", "Jy/pixel.km/s"),
        ("beam-1 Jy km s-1", "pixel-1 Jy km s-1"),
        ("mJy beam^{-1}", "mJy pixel^{-1}"),
        ("Jy/CLEAN BEAM", "Jy/pixel"),
        ("Janskys per Beam", "Janskys per pixel"),
        ("K km/s (main beam)",) * 2,
        ("K beam / s",) * 2,
        ("Jy/PSF", "Jy/pixel"),
        ("mJy psf-1", "mJy pixel-1"),
        ("e/s PSF matched",) * 2,
    ],
)
def test_units(unit, expected):
    save(SCENE, sky(BUNIT=unit, **BEAM))
    hdu, area = run(f"in.fits {FIXED}")[0][0], 1 if unit == expected else np.pi * 3 / np.log(2)
    assert hdu.header["BUNIT"] == expected and hdu.data.mean() * area == pytest.approx(SCENE.mean())


@pytest.mark.parametrize("inherit", [{}, {"INHERIT": True}])
def test_the_unit_is_inherited_with_the_beam(rng, inherit):
    primary = fits.Header({"BMAJ": 4 / 3600, "BUNIT": "Jy/beam"})
    image = fits.ImageHDU(rng.normal(spot(64, 4), 1e-4), sky(**inherit))
    save(None, primary, image, fits.ImageHDU(np.ones((64, 64)), name="ERR"))
    assert run("in.fits --target 3.5arcsec")[0][1].data.max() == pytest.approx(1, rel=0.01)
    hdus = run("in.fits")[0]
    assert hdus[1].data.sum() == pytest.approx(1, rel=0.01)
    assert hdus[1].header["BUNIT"] == hdus[2].header["BUNIT"] == "Jy/pixel"


@pytest.mark.parametrize(
    ("header", "in_doubt"),
    [
        (sky(CPDIS1="Lookup", CPDIS2="Lookup"), False),
        (sky(CUNIT1="DEGREE", CUNIT2="DEGREE"), False),
        (sky(CTYPE1="X", CTYPE2="Y", CUNIT1="arcsec", CUNIT2="arcsec", CDELT1=1.0, CDELT2=1.0), False),
        (fits.Header({"CTYPE1": "LINEAR", "CTYPE2": "LINEAR", "CD1_1": 2.0, "CD2_2": 2.0, "PIXSCALE": 1.0}), True),
    ],
)
def test_pixel_scales(header, in_doubt):
    save(SCENE, header)
    save(spot(61, 12), fits.Header({"PIXSCALE": 0.25}), name="psf.fits")
    record = run(f"in.fits --psf psf.fits {FIXED}")[1]
    assert record["psf"] == "psf.fits / 4" and ("PIXSCALE" in str(record["warnings"])) == in_doubt


def test_the_skys_axes_come_from_the_wcs():
    cube = np.zeros((48, 48, 8))
    cube[..., 3] = SCENE
    axes = {"CTYPE1": "FREQ", "CTYPE2": "RA---SIN", "CTYPE3": "DEC--SIN", "CDELT2": -1 / 3600, "CDELT3": 1 / 3600}
    save(cube, fits.Header(axes | BEAM))
    found = run(f"in.fits {FIXED}")[0][0].data
    assert distance(found[..., 3], fixed(SCENE, fd.gaussian_psf((3, 4)))) < 1e-6 and not np.delete(found, 3, 2).any()


def test_a_wide_field_is_pointed_out():
    save(SCENE, sky(CTYPE1="RA---CAR", CTYPE2="DEC--CAR", CDELT1=-1.0, CDELT2=1.0, CRPIX2=-10))
    assert "come out oval" in run(f"in.fits --fwhm 3deg {FIXED}")[1]["warnings"][0]


def test_pooled_planes_and_files():
    frames = np.array([cases.sky(64, 3, seed).image * (seed + 1) for seed in range(4)])
    Path("in").mkdir()
    save(frames[:2], name="in/a.fits"), save(frames[2:], name="in/b.fits")
    assert main(["run", "in", "--fwhm", "3", "--pooled", "-o", "out", "--report", "report"]) == 0
    lams = [json.loads(line)["lam"] for line in Path("report").read_text().splitlines()]
    assert np.ravel(lams) == pytest.approx(fd.Deblurrer((64, 64), PSF).batch(frames, pooled=True).lam, rel=1e-6)


def test_a_tab_in_a_card():
    save(SCENE, fits.Header({"OBJECT": "a~b"}), fits.ImageHDU(np.ones((2, 2)), fits.Header({"OBJECT": "c~d"})))
    Path("in.fits").write_bytes(Path("in.fits").read_bytes().replace(b"a~b", b"a\tb").replace(b"c~d", b"c\td"))
    assert [hdu.header["OBJECT"] for hdu in run("in.fits --fwhm 3")[0]] == ["a b", "c d"]


def test_a_warning_names_its_plane():
    cube = np.stack([SCENE * np.nan, SCENE * np.nan, SCENE, SCENE])
    cube[3, 20, 20] = 1e5
    save(cube)
    assert run("in.fits --fwhm 3")[1]["warnings"][0].startswith("plane 3: ")


def test_five_bands_have_five_psfs(data):
    hdus, record = run(f"{data}/fits/hsc/Cut_HSC1.fits --psf {data}/fits/hsc/PSF_HSC.fits {FIXED}")
    cube, psfs = (fits.getdata(data / "fits/hsc" / name) for name in ("Cut_HSC1.fits", "PSF_HSC.fits"))
    assert distance(hdus[0].data, fixed(cube, psfs, channel_axis=0, center=(15, 15))) < 1e-4
    assert "its own PSF" in str(record["warnings"])


@pytest.mark.parametrize(("flag", "options"), [("", {}), ("--channel-axis 0", {"channel_axis": 0})])
def test_a_psf_that_comes_to_a_focus_stays_three_dimensional(rng, flag, options):
    cube, psf = rng.normal(size=(7, 20, 20)), fd.gaussian_psf(3, shape=(7, 9, 9))
    save(cube), save(psf, name="psf.fits")
    assert distance(run(f"in.fits --psf psf.fits {FIXED} {flag}")[0][0].data, fixed(cube, psf, **options)) < 1e-9


def test_psf_flags():
    save(SCENE), save(np.roll(spot(21, 3), -10, (0, 1)), name="psf.fits")
    hdus, record = run(f"in.fits --psf psf.fits {FIXED}")
    assert record["warning_codes"] == ["psf-wrapped"] and distance(hdus[0].data, fixed(SCENE)) < 1e-4
    assert distance(run(f"in.fits --psf psf.fits --center centroid {FIXED}")[0][0].data, fixed(SCENE)) < 1e-4
    assert (
        distance(run(f"in.fits --fwhm 3 --moffat 2.5 {FIXED}")[0][0].data, fixed(SCENE, fd.moffat_psf(3, 2.5))) < 1e-9
    )
    save(100 + 1e4 * spot(33, 4), name="bead.fits"), save(spot(21, 5), name="target.fits")
    assert run("in.fits --measure-psf bead.fits --target target.fits")[1]["fwhm"] == pytest.approx(5, rel=0.01)


def test_muse_with_its_own_stars(data):
    source = data / "fits/muse/IMAGE-HDFS-1.34.fits"
    hdus, record = run(f"{source} --measure-psf --target auto --plot")
    before, after = fits.getdata(source, "DATA"), hdus["DATA"].data
    row, column = np.unravel_index(np.nanargmax(before), before.shape)
    stamps = [each[row - 15 : row + 16, column - 15 : column + 16] for each in (before, after)]
    assert full_width(stamps[1]) < 0.85 * full_width(stamps[0]) and stamps[1].min() > -0.01 * stamps[1].max()
    psf = fd.measure_psf(before)
    inside = psf[(slice(len(psf) // 2 - 15, len(psf) // 2 + 16),) * 2].sum()  # the rest of the wings comes back too
    assert stamps[1].sum() == pytest.approx(stamps[0].sum() / inside, rel=0.01)
    assert hdus["DATA"].header["BMAJ"] * 3600 / 0.2 == pytest.approx(record["fwhm"], rel=0.01)
    assert np.nanmedian(hdus["STAT"].data / fits.getdata(source, "STAT")) == pytest.approx(
        record["noise_gain"] ** 2, rel=0.1
    )


@pytest.mark.parametrize(
    ("unit", "beam", "output", "cause"),
    [
        ("Jy/beam", BEAM, "out.tif", "only a FITS output"),
        ("Jy/beam", BEAM, "out.npy", "only a FITS output"),
        ("Jy/beam", {}, "out.fits", "states no beam"),
        ('Jy/(6" beam)', BEAM, "out.fits", "a beam of its own"),
        ("mJy/15 arcsec beam", BEAM, "out.fits", "a beam of its own"),
    ],
)
def test_a_unit_per_beam_that_stays_is_named(unit, beam, output, cause):
    save(SCENE, sky(BUNIT=unit, **beam))
    with pytest.warns(fd.DeblurWarning) as caught:
        result = fd.deblur_file("in.fits", output, fwhm=3, lam=0.3, boundary="reflexive")
    assert [cause in str(each.message) for each in caught if each.message.code == "unit-unchanged"] == [True]
    assert result.image.mean() == pytest.approx(SCENE.mean())


@pytest.mark.parametrize(("flag", "value"), [("--noise-map", -1), ("--variance", 0), ("--weights", 0), ("--mask", 1)])
def test_a_map_that_leaves_no_pixel_is_named(flag, value, capsys):
    save(np.stack([SCENE] * 2)), np.save("map.npy", np.full(SCENE.shape, value))
    for more in ("", "--tile 24"):
        assert f"in {flag} map.npy" in refusal(f"in.fits --fwhm 3 {flag} map.npy {more}", capsys)
