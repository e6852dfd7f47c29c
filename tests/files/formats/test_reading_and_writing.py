"""``fastdeblur run`` on each format, and on the files that observatories really write."""

import gzip
import json

import numpy as np
import pytest
import tifffile
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image

import fastdeblur as fd
from benchmarks import cases
from fastdeblur import reference
from fastdeblur.cli import main
from fastdeblur.psf.resample import resampled

from ...dense import distance

PSF = fd.gaussian_psf(3)
SKY = cases.sky(48, 3).image


def run(command):
    assert main(["run", *command.split()]) == 0


def sky_header(scale=1.0, turn=0.0, flip=1, **cards):
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    matrix = np.array([[-cos, sin], [sin, cos]]) * (flip, 1) * scale / 3600
    frame = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 30.0,
        "CRVAL2": 60.0,
        "CRPIX1": 24.5,
        "CRPIX2": 24.5,
    }
    return fits.Header(frame | {f"CD{i + 1}_{j + 1}": matrix[i, j] for i, j in np.ndindex(2, 2)} | cards)


def test_planck_map_equals_the_reference(data):
    source = data / "cmb/planck143_patch_l337_b12.fits"
    run(f"{source} --fwhm 7.3arcmin --lam gcv --boundary reflexive -o out.fits")
    expected = reference.deblur(fits.getdata(source).astype(float), fd.gaussian_psf(7.3 / 1.5))
    found, header = fits.getdata("out.fits", header=True)
    assert distance(found, expected.image) < 1e-4 and header["FDMETHOD"] == "dct"
    assert (header["FDLAM"], header["FDSIGMA"]) == pytest.approx((expected.lam, expected.sigma), rel=1e-3)
    assert all(
        header[key] == value for key, value in fits.getheader(source).items() if key not in ("COMMENT", "HISTORY")
    )


REAL_FILES = [
    "cmb/planck143_patch_l0_b0.fits --fwhm 7.3arcmin",
    "cmb/planck143_patch_l337_b12.fits --fwhm 7.3arcmin",
    "fits/jwst/data.fits --psf @psf.fits --noise-map @noise_map.fits",
    "fits/sdss/ic3478rss_256.fits --psf @psf_moffat_51.fits --mask @ic3478rss_256_mask.fits",
    "fits/hst_wfc3/abell_2744_dwarf_galaxy_f105w.fits.gz --psf @f105w_psf.fits.gz --center peak"
    " --noise-map @abell_2744_dwarf_galaxy_f105w_rms.fits.gz",
    "fits/hst_acs/AEGIS_F606w_images_01.fits --psf @AEGIS_F606w_PSF_images_01.fits --hdu 1",
    "fits/herschel/NGC5584_SPIRE_250.fits.gz --psf @SPIRE_250_Small.fits.gz",
    "fits/decam/c4d_150329_083320_ooi_r_v1.fits.fz --fwhm 1arcsec --weights @c4d_150329_083320_oow_r_v1.fits.fz",
    "fits/radio/GRB120422A-120429.fits",
    "fits/radio/1904-66_SIN.fits",
    "fits/formats/gc_bolocam_gps.fits",
    "fits/formats/gc_2mass_k.fits --fwhm 10arcsec",
    "fits/formats/m13.fits --fwhm 3",
    "fits/formats/m13_rice.fits --fwhm 3",
    "micro3d/bead/data.tif --psf @kernel.tif",
]


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("command", REAL_FILES, ids=lambda command: command.split()[0].split("/")[-1])
def test_real_file_with_defaults(data, command):
    name, *options = command.split()
    source = data / name
    run(f"{source} {' '.join(options).replace('@', f'{source.parent}/')} -o out/ --report")
    with open("out/report.jsonl") as lines:
        record = json.load(lines)
    assert record["converged"] and record["lam"] > 0
    if source.suffix == ".tif":
        before, after = tifffile.imread(source), tifffile.imread(record["output"])
    else:
        which = {"ext": int(options[-1])} if "--hdu" in options else {}
        before, (after, header) = (
            fits.getdata(source, **which),
            fits.getdata(record["output"], header=True, **which),
        )
        after = after * header.get("FDBAREA", 1)
        assert WCS(header).wcs.compare(WCS(fits.getdata(source, header=True, **which)[1]).wcs)
    contrast = np.nanstd(after) / np.nanstd(before.astype(float))
    known = np.isfinite(after)
    assert np.std((after - before)[known]) > 0.05 * np.std(before[known].astype(float))  # it is not the input
    if "m13" in name or "bead" in name:  # bright and compact, so the least error lies at a high noise gain
        assert contrast > 1.5 and record["fwhm"] < 0.85 * record["psf_fwhm"]
    else:
        assert 0.8 < contrast < 3.5 and 0.1 < record["noise_gain"] < 10
        assert np.corrcoef(after[known], before[known])[0, 1] > 0.55
    assert ("smoothed-noise" in record["warning_codes"]) == ("radio" in name)
    assert ("psf-too-wide" in record["warning_codes"]) == ("2mass" in name)  # its stars are 7 arcsec wide
    assert np.array_equal(np.isnan(after), np.isnan(before)) or "--mask" in options
    assert (" / 5.99" in record["psf"]) == ("herschel" in name)


def test_plain_and_tile_compressed_files_give_one_result(data):
    run(f"{data}/fits/formats/m13.fits {data}/fits/formats/m13_rice.fits --fwhm 3 --lam 0.1 -o out")
    assert np.array_equal(fits.getdata("out/m13.fits"), fits.getdata("out/m13_rice.fits"))


@pytest.mark.parametrize("output", ["out.fits", "out.fits.gz", "out.fits.fz"])
def test_scaled_integers_stale_cards_and_other_hdus(output):
    raw = (1000 * SKY).astype(np.int16)
    raw[3, 4] = 0
    scaled, other = (
        fits.ImageHDU(raw, name="SCI"),
        fits.ImageHDU(np.arange(6, dtype=np.uint16).reshape(2, 3) + 40000),
    )
    scaled.header.update(sky_header(BSCALE=0.5, BZERO=32768.0, BLANK=0, DATAMIN=1, DATAMAX=2, OBJECT="kept"))
    table, packed = (
        fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1.5])]),
        fits.CompImageHDU(SKY.astype("f4")),
    )
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"TELESCOP": "t"})), table, other, scaled, packed]).writeto(
        "in.fits", checksum=True
    )
    run(f"in.fits --hdu sci --fwhm 3 --lam 0.5 --boundary reflexive -o {output}")
    expected = fd.deblur(np.where(raw == 0, np.nan, raw * 0.5 + 32768), PSF, 0.5, "reflexive").image
    with fits.open(output, checksum=True) as found, fits.open("in.fits") as before:
        np.testing.assert_allclose(found[3].data, expected)
        assert not {"BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM"} & set(found[3].header)
        assert (found[0].header["TELESCOP"], found[3].name, found[3].header["OBJECT"]) == ("t", "SCI", "kept")
        assert all(np.array_equal(found[i].data, before[i].data) and found[i].verify_checksum() for i in (1, 2, 4))


def test_cube_goes_plane_by_plane_and_keeps_its_axes():
    cube = np.stack([SKY, SKY * np.nan, 3 * SKY.T])[None].astype(">f4")
    fits.writeto("in.fits", cube, sky_header(2, CTYPE3="FREQ", CTYPE4="STOKES"))
    run("in.fits --fwhm 6arcsec -o out.fits --plot")
    found, header = fits.getdata("out.fits", header=True)
    assert found.shape == cube.shape and found.dtype == ">f4" and header["CTYPE4"] == "STOKES"
    assert np.isnan(found[0, 1]).all() and distance(found[0, 2], fd.deblur(cube[0, 2], PSF).image) < 1e-5


@pytest.mark.parametrize(("turn", "flip"), [(0, 1), (25, 1), (90, 1), (25, -1)])
@pytest.mark.parametrize("beam_from", ["header", "option"])
def test_beam_is_turned_for_the_wcs(turn, flip, beam_from):
    header = sky_header(
        1, turn, flip, **({"BMAJ": 7 / 3600, "BMIN": 3 / 3600, "BPA": 40.0} if beam_from == "header" else {})
    )
    world = WCS(header)
    middle, pixels = (
        world.pixel_to_world(23.5, 23.5),
        world.pixel_to_world(*(np.mgrid[-15:16, -15:16][::-1] + 23.5)),
    )
    radius, angle = middle.separation(pixels).arcsec, (middle.position_angle(pixels) - 40 * units.deg).rad
    beam = 0.5 ** ((radius * np.cos(angle) / 3.5) ** 2 + (radius * np.sin(angle) / 1.5) ** 2)
    fits.writeto("in.fits", SKY, header)
    given = "" if beam_from == "header" else "--fwhm 7,3arcsec --angle 40"
    run(f"in.fits {given} --lam 1 --boundary periodic -o out.fits")
    assert distance(fits.getdata("out.fits"), fd.deblur(SKY, beam, 1, "periodic").image) < 1e-3


def test_jansky_per_beam_becomes_per_pixel(rng, capsys):
    image = 2.5 * 0.5 ** (np.hypot(*np.mgrid[-24:24, -24:24]) / 2) ** 2 + rng.normal(0, 1e-3, (48, 48))
    fits.writeto("in.fits", image, sky_header(BMAJ=4 / 3600, BMIN=4 / 3600, BPA=0.0, BUNIT="JY/BEAM"))
    run("in.fits -o out.fits")
    found, header = fits.getdata("out.fits", header=True)
    assert found.sum() == pytest.approx(2.5, rel=0.01) and header["BUNIT"] == "Jy/pixel"
    assert "BMAJ" not in header and header["FDBMAJ"] == pytest.approx(4 / 3600)
    assert main(["run", "out.fits", "-o", "twice.fits"]) == 1 and "no beam" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cards", "psf"),
    [
        ({"PIXSCALE": 0.2}, fd.gaussian_psf(14.6)),
        ({"CDELT1": -0.2 / 3600, "CDELT2": 0.2 / 3600}, fd.gaussian_psf(14.6, shape=(60, 60))),
        ({"CDELT1": 1.0, "CDELT2": 1.0, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, PSF),
        ({"CDELT1": 1.0}, PSF),
    ],
)
def test_psf_is_resampled_unless_its_scale_is_a_placeholder(cards, psf):
    fits.writeto("in.fits", SKY, sky_header())
    fits.writeto("psf.fits", psf, fits.Header(cards))
    run("in.fits --psf psf.fits --lam 1 --boundary reflexive -o out.fits")
    assert distance(fits.getdata("out.fits"), fd.deblur(SKY, PSF, 1, "reflexive").image) < 2e-3


@pytest.mark.parametrize("step", [0.4, 2, 3.7])
def test_resampling_keeps_flux_and_centre(step):
    found = resampled(np.pad(fd.gaussian_psf(9), ((0, 5), (2, 0))), (16, 18), (step, step))
    assert found.sum() == pytest.approx(1) and np.abs(found - found[::-1, ::-1]).max() < 1e-4 * found.max()


def test_grid_mask_and_noise_files(rng):
    psfs, mask, noise = rng.random((2, 3, 3, 3)), rng.random(SKY.shape) < 0.05, rng.uniform(1, 2, SKY.shape)
    for name, array in {"in": SKY, "grid": psfs, "mask": mask, "noise": noise, "weights": noise**-2}.items():
        np.save(name, array)
    grid = fd.PSFGrid(psfs, ([5, 30], [0, 9, 40]), "nearest", "image")
    expected = fd.deblur(SKY, grid, 0.5, "zero", "identity", mask=mask, weights=noise**-2).image
    options = (
        "--positions 5,30 0,9,40 --interpolation nearest --model image --lam 0.5 --boundary zero --penalty identity"
    )
    for source in ("--noise-map noise.npy", "--weights weights.npy"):
        run(f"in.npy --psf grid.npy --mask mask.npy {source} {options} -o out.npy --overwrite")
        np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-8)


@pytest.mark.parametrize("page_by_page", [False, True])
def test_sixteen_bit_tiff_stack(page_by_page):
    stack = (30000 + 3000 * np.stack([SKY, SKY.T, -SKY])).astype(np.uint16)
    for part in stack if page_by_page else [stack]:
        tifffile.imwrite("in.tif", part, append=True, photometric="minisblack")
    run("in.tif --fwhm 3 -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), fd.Deblurrer(SKY.shape, PSF).batch(stack).image.astype("f4"))


@pytest.mark.parametrize(("name", "channels"), [("in.png", 3), ("in.png", 4), ("in.jpg", 3), ("in.tif", 3)])
def test_colour_pictures(name, channels):
    Image.fromarray(
        (128 + 30 * np.stack([SKY, SKY.T, -SKY, SKY[::-1]][:channels], -1)).clip(0, 255).astype(np.uint8)
    ).save(name)
    pixels = np.asarray(Image.open(name))
    expected = np.dstack([fd.deblur(pixels[..., :3], PSF, 0.5, "reflexive", channel_axis=2).image, pixels[..., 3:]])
    for output in ("out.npy", "out.png"):
        run(f"{name} --fwhm 3 --lam 0.5 --boundary reflexive -o {output}")
    assert np.array_equal(np.load("out.npy"), expected.astype("f4"))
    assert np.array_equal(Image.open("out.png"), np.rint(expected).clip(0, 255))


def test_each_bad_file_gets_one_line_and_the_others_go_on(tmp_path, capsys):
    folder = tmp_path / "in"
    folder.mkdir()
    fits.writeto("in/good.fits", SKY, sky_header(BMAJ=3 / 3600))
    fits.writeto("in/beamless.fits", SKY)
    fits.PrimaryHDU().writeto("in/headless.fits")
    np.save("in/pickled.npy", np.array([{}]))
    np.save("in/complex.npy", SKY * 1j)
    np.save("whole.npy", SKY)
    tifffile.imwrite("whole.tif", np.zeros((9, 40, 40), np.uint16), metadata=None)
    Image.fromarray((50 * SKY).astype(np.int8).view(np.uint8)).save("whole.png")
    good = (folder / "good.fits").read_bytes()
    huge = (
        fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 2**20 + 1, "NAXIS2": 2**20})
        .tostring()
        .encode()
    )
    contents = {
        "empty.fits": b"",
        "text.fits": b"hello",
        "short.fits": good[:9000],
        "header.fits": good[:500],
    }
    contents |= {
        "short.fits.gz": gzip.compress(good)[:5000],
        "huge.fits": huge,
        "huge.fits.gz": gzip.compress(huge),
    }
    contents |= {
        f"short.{kind}": (whole := (tmp_path / f"whole.{kind}").read_bytes())[: len(whole) // 2]
        for kind in ("npy", "tif", "png")
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    causes = {
        "beamless": "no beam",
        "headless": "no image",
        "pickled": "pickled",
        "complex": "complex",
        "empty": "empty",
    }
    causes |= {
        "text": "not a FITS",
        "short": "truncated",
        "header": "truncated",
        "huge": "--max-pixels",
        "absent": "No such",
    }

    assert main(["run", "in", "absent.fits", "-o", "out"]) == 1
    lines = [line.split(": ", 2)[1:] for line in capsys.readouterr().err.splitlines()]
    assert len(lines) == len(contents) + 5
    assert all(causes[name.removeprefix("in/").split(".")[0]] in cause for name, cause in lines), lines
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["good.fits"]


@pytest.mark.parametrize("name", ["in.fits", "in.fits.fz", "in.npy", "in.tif", "in.png"])
def test_size_limit_is_adjustable(name, capsys):
    pixels = (128 + 30 * SKY).astype(np.uint8)
    fits.writeto("in.fits", pixels)
    fits.CompImageHDU(pixels).writeto("in.fits.fz")
    np.save("in.npy", pixels)
    for picture in ("in.tif", "in.png"):
        Image.fromarray(pixels).save(picture)
    assert main(f"run {name} --fwhm 3 -o out.npy --max-pixels 2303".split()) == 1
    assert "48 × 48 pixels, past the limit of 2303" in capsys.readouterr().err
    run(f"{name} --fwhm 3 -o out.npy --max-pixels 2304")


def test_width_and_noise_gain_are_printed_and_recorded(capsys):
    fits.writeto("in.fits", SKY)
    run("in.fits --fwhm 3 --lam 0.1 --boundary reflexive -o out.fits --report")
    result, header = fd.deblur(SKY, PSF, 0.1, "reflexive"), fits.getheader("out.fits")
    expected = pytest.approx([3, result.fwhm, result.noise_gain], rel=5e-3)
    with open("out.fits.report.jsonl") as line:
        record = json.load(line)
    assert [header[card] for card in ("FDPSFWID", "FDFWHM", "FDNGAIN")] == expected
    assert [record[key] for key in ("psf_fwhm", "fwhm", "noise_gain")] == expected
    assert f"-> {result.fwhm:.3g} px, noise gain {result.noise_gain:.3g}" in capsys.readouterr().out
    run("out.fits --fwhm 3 --method cgls --max-iterations 3 -o again.fits --report")
    with open("again.fits.report.jsonl") as line:
        assert json.load(line)["fwhm"] is None and "FDFWHM" not in fits.getheader("again.fits")


@pytest.mark.parametrize("option", ["--positions 1,2 3,4", "--model image"])
def test_a_flag_without_effect_warns(option, capsys):
    np.save("in.npy", SKY)
    np.save("psf.npy", PSF)
    run(f"in.npy --psf psf.npy {option} -o out.npy")
    assert f"{option.split()[0][2:]} has no effect" in capsys.readouterr().err
