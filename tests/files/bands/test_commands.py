"""``match_files``, ``fastdeblur match`` and ``fastdeblur separate``. The skies come from formulas or healpy."""

from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy import units, wcs
from astropy.io import fits

import fastdeblur as fd
from benchmarks import bands
from fastdeblur.cli import main
from fastdeblur.files.bands.brightness import Brightness, counts_by_the_pixel

from ...bands.test_call import WIDTHS, drawn, rms, sky_of

SOURCES = [(-9.3, 4.1), (7.7, -6.2), (2.4, 11.5)]  # arcseconds east and north; each has 1 Jy


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid(side, step, turn=0.0, ra=150.0):
    world, (sin, cos) = wcs.WCS(naxis=2), np.sin(np.radians([turn, turn + 90]))
    world.wcs.ctype, world.wcs.crval, world.wcs.crpix = ["RA---TAN", "DEC--TAN"], [ra, 0], [side / 2] * 2
    world.wcs.cd = np.array([[-cos, sin], [sin, cos]]) * step / 3600
    return world, side, step


def seen(on, fwhm, unit):
    world, side, step = on
    ra, dec = world.pixel_to_world_values(*np.indices((side, side))[::-1])
    peaks = sum(0.5 ** (4 * (((ra - 150) * 3600 - x) ** 2 + (dec * 3600 - y) ** 2) / fwhm**2) for x, y in SOURCES)
    area = np.pi * fwhm**2 / 4 / np.log(2)
    return peaks * {"Jy/beam": 1, "Jy/pixel": step**2 / area, "Jy/arcsec2": 1 / area}[unit]


def write(name, on, fwhm, unit="Jy/pixel", noise=1e-7):
    header = on[0].to_header()
    header.update(BMAJ=fwhm / 3600, BMIN=fwhm / 3600, BPA=0, BUNIT=unit, FILTER=name)
    fits.writeto(name, np.random.default_rng(0).normal(seen(on, fwhm, unit), noise), header)


@pytest.mark.parametrize("unit", ["Jy/pixel", "Jy/beam", "Jy/arcsec2"])
@pytest.mark.parametrize("step", [0.5, 1.4])
def test_a_turned_band_gets_the_first_ones_grid_and_keeps_its_unit(unit, step):
    write("a.fits", first := grid(64, 1.0), 5)
    write("b.fits", grid(round(96 / step), step, 25), 4, unit)
    assert len(fd.match_files(["a.fits", "b.fits"], "out", target="5.5arcsec")) == 2
    for name, own in ("a.fits", "Jy/pixel"), ("b.fits", unit):
        (values, header), expected = fits.getdata(f"out/{name}", header=True), seen(first, 5.5, own)
        assert np.abs(values - expected).max() < 2e-3 * expected.max() and wcs.WCS(header).wcs.get_pc()[0, 1] == 0
        assert (header["BMAJ"] * 3600, header["BUNIT"], header["FILTER"]) == (pytest.approx(5.5), own, name)


def test_errors_and_spectra_describe_a_resampled_band(rng, capsys):
    write("a.fits", grid(128, 1.0), 4)
    header = grid(200, 0.5, 10)[0].to_header()
    parts = fits.PrimaryHDU(rng.normal(0, 3, (200, 200)), header), fits.ImageHDU(np.full((200, 200), 3.0), name="ERR")
    fits.HDUList(list(parts)).writeto("b.fits")
    assert main(["match", "a.fits", "b.fits", "--fwhm", "-", "1.5arcsec", "-o", "both.fits"]) == 0
    assert capsys.readouterr().out.count("FWHM 3.") == 2
    with fits.open("both.fits") as hdus:
        values, errors, noise = (hdus[name, 2].data for name in ("SCI", "ERR", "NOISE"))
        assert np.isnan(values[:4]).all() and np.nanstd(values / errors) == pytest.approx(1, abs=0.06)
        assert np.trapezoid(noise["POWER"] * noise["L"], noise["L"]) / 2 / np.pi == pytest.approx(
            errors[64, 64] ** 2, 0.05
        )
        responses = [
            np.interp([5e4, 1e5, 2e5], hdus["BEAM", n].data["L"], hdus["BEAM", n].data["RESPONSE"]) for n in (1, 2)
        ]
        assert responses[0] == pytest.approx(responses[1], rel=0.03)


def write_sky(name, maps, fwhm, unit="K_CMB", coord="G", **more):
    healpy.write_map(
        name, maps, coord=coord, column_units=unit, extra_header=[("FWHM", fwhm / 60)], dtype=float, **more
    )


def test_skies_keep_their_convention_and_get_variances():
    coefficients = drawn(0, 3)
    write_sky("a.fits", healpy.reorder(sky_of(coefficients, 500, 32), r2n=True), 500, nest=True)
    names = ["I_STOKES", "Q_STOKES", "U_STOKES", "II_COV", "QQ_COV", "UU_COV"]
    maps = sky_of(coefficients, 200, 64) * [[1], [1], [-1]]
    write_sky("b.fits", [*maps, *np.ones_like(maps)], 200, column_names=names)
    fits.setval("b.fits", "POLCCONV", value="IAU", ext=1)
    _, band = fd.match_files(["a.fits", "b.fits"], "out", target="8deg")
    found, expected = healpy.read_map("out/b.fits", range(6)), sky_of(coefficients, 480, 32) * [[1], [1], [-1]]
    assert rms(found[:3] - expected) < 0.01 * rms(expected) and fits.getval("out/b.fits", "ORDERING", 1) == "NESTED"
    noise = fits.getdata("out/b.fits", "NOISE")
    assert found[3] == pytest.approx(np.sum((2 * noise["L"] + 1) * noise["POWER"][:, 0]) / 4 / np.pi, rel=0.1)
    assert np.array_equal(healpy.reorder(band.image, n2r=True), found[:3])


def test_run_propagates_a_skys_variance_and_pools_its_beam(rng):
    Path("in").mkdir()
    variance = np.where(healpy.pix2vec(32, np.arange(12288))[2] > 0, 1.0, 9.0)
    for fwhm in 400, 500:
        write_sky(
            f"in/{fwhm}.fits", [rng.normal(0, variance**0.5), variance], fwhm, column_names=["I_STOKES", "II_COV"]
        )
    assert main(["run", "in/400.fits", "--target", "7deg", "-o", "one.fits"]) == 0
    values, found = healpy.read_map("one.fits", (0, 1))
    assert rms(values / found**0.5) == pytest.approx(1, abs=0.05) and found.max() < 9
    assert (
        main(["run", "in", "--target", "auto", "--pooled", "-o", "out"])
        == main(["run", "in/500.fits", "--target", "auto", "-o", "own.fits"])
        == 0
    )
    assert len({fits.getval(name, "FWHM", 1) for name in ("out/400.fits", "out/500.fits", "own.fits")}) == 1


def test_separate_converts_units_and_grids():
    (cmb, maps), frequencies = bands.patches(160, noise=0.3), [each.frequency for each in bands.CHANNELS]
    per_kelvin = [
        (1 * units.K).to_value("MJy/sr", units.thermodynamic_temperature(f * units.GHz, 2.7255 * units.K))
        for f in frequencies
    ]
    to_antenna = (x := 44 / 56.79) ** 2 * np.exp(x) / np.expm1(x) ** 2
    scales = {"mK_CMB": 1e3, "uK_RJ": 1e6 * to_antenna, "MJy/sr": per_kelvin[2], "K": 1}
    for index, (unit, scale) in enumerate(scales.items()):
        header = grid(160, 210)[0].to_header()
        header.update(BUNIT=unit, BMAJ=bands.CHANNELS[index].fwhm / 60)
        values = scale * maps[index]
        if index == 3:
            values, header["CRPIX1"], header["PC1_1"] = values[:, ::-1], 81, -header["PC1_1"]
        fits.writeto(f"{index}.fits", values, header)
    assert (
        main(
            [
                "separate",
                "0.fits",
                "1.fits",
                "2.fits",
                "3.fits",
                "--frequencies",
                "30",
                "44GHz",
                "70",
                "100",
                "--target",
                "14arcmin",
                "-o",
                "cmb.fits",
                "--plot",
            ]
        )
        == 0
    )
    truth = 1e3 * bands.seen(cmb, bands.PSFS[2])
    with fits.open("cmb.fits") as hdus:
        assert np.std(hdus[0].data - truth) < 0.2 * truth.std() and hdus[0].header["BUNIT"] == "mK_CMB"
        assert sum(hdus["WEIGHTS"].data[f"BAND{n}"][:40] for n in (1, 2, 3, 4)) == pytest.approx(1)
        power = hdus["SPECTRUM"].data
        assert np.trapezoid(power["POWER"] * power["L"], power["L"]) / 2 / np.pi == pytest.approx(truth.var(), 0.25)
    assert Path("cmb.fits.plot.png").stat().st_size > 10_000


def test_separate_takes_the_temperature_of_skies(rng):
    cmb, dust = drawn(1), drawn(2, slope=-2.0) * 8
    for size, width, (unit, scale) in zip((0.2, 1, 3), WIDTHS, {"K": 1, "mK": 1e3, "uK_CMB": 1e6}.items(), strict=True):
        write_sky(f"{size}.fits", scale * rng.normal(sky_of(cmb + size * dust, width, 32), 0.01), width, unit)
    assert main(["separate", "0.2.fits", "1.fits", "3.fits", "--target", "500arcmin", "-o", "cmb.fits", "--plot"]) == 0
    found, truth = healpy.read_map("cmb.fits"), sky_of(cmb, 500, 32)
    assert np.std(found - truth) < 0.08 * truth.std()
    assert fits.getdata("cmb.fits", "SPECTRUM")["POWER"][2:20] == pytest.approx(healpy.anafast(found)[2:20], rel=0.04)


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("match a.fits far.fits -o out", "far.fits: it does not overlap a.fits"),
        ("match a.fits g.fits -o out", "only one is a map of the whole sky"),
        ("match g.fits c.fits -o out", "c.fits is in equatorial coordinates, but g.fits is in Galactic"),
        ("match a.fits bare.npy --fwhm 3 -o out", "bare.npy has no WCS"),
        ("match a.fits far.fits --fwhm 3 4 5 -o out", "--fwhm has 3 values for 2 files"),
        ("match a.fits k.fits -o .", "is an input"),
        ("match a.fits a.fits -o out", "given twice"),
        ("separate a.fits -o out.fits", "at least two bands"),
        ("separate a.fits k.fits -o out.fits", "the unit of k.fits is K, but that of a.fits is Jy/pixel"),
        ("separate a.fits far.fits -o out.fits", "pass --frequencies"),
        ("separate a.fits k.fits --frequencies 30 -o out.fits", "for each of the 2 bands"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(command, text, capsys):
    for name, ra in ("a.fits", 150), ("k.fits", 150), ("far.fits", 151):
        write(name, grid(48, 1.0, ra=ra), 4)
    fits.setval("k.fits", "BUNIT", value="K")
    np.save("bare.npy", np.ones((40, 40)))
    for frame in "GC":
        write_sky(f"{frame.lower()}.fits", np.random.default_rng(0).normal(size=768), 1500, coord=frame)
    assert main(command.split()) == 2 and text in capsys.readouterr().err and not list(Path().glob("out*"))


def test_units_as_files_spell_them():
    spellings = ["K_CMB", "Kcmb", "mK,thermodynamic", "uK_RJ", "muK", "MJy/sr", "MJY/SR", "mJy/beam", "counts"]
    assert [tuple(Brightness.of(each, 1e-3)) for each in spellings] == [
        *[("cmb", 1), ("cmb", 1), ("cmb", 1e-3), ("rj", 1e-6), ("cmb", 1e-6)],
        *[("intensity", 1e6), ("intensity", 1e6), ("intensity", pytest.approx(1)), ("in counts", 1)],
    ]
    assert Brightness.of("μK", None).scale == 1e-6 and Brightness.of("K km/s", None).kind != "cmb"
    assert all(map(counts_by_the_pixel, ["", "ELECTRONS/S", "nanomaggy", "Jy/pixel", "keV"]))
    assert not any(
        map(
            counts_by_the_pixel, ["MJy/sr", "K km/s", "Jy arcsec-2", "Jy/degree2", "Jy arcsec**(-2)", "W/m^2/arcsec**2"]
        )
    )


@pytest.mark.parametrize("spectral", [{"PC3_3": 1.0, "CDELT3": 1e9}, {"CDELT3": 1e9}, {"CD3_3": 1e9}])
def test_a_cube_keeps_its_spectral_axis_on_a_grid_with_a_cd_matrix(spectral):
    header = (first := grid(48, 1.0, 20))[0].to_header()
    del header["CDELT*"]
    for card in list(header["PC*"]):
        header.rename_keyword(card, card.replace("PC", "CD"))
    fits.writeto("a.fits", seen(first, 5, "Jy/pixel"), header)
    header = (second := grid(64, 1.0))[0].to_header()
    header.update(WCSAXES=3, CTYPE3="FREQ", CRVAL3=1e11, CRPIX3=1, **spectral)
    fits.writeto("b.fits", np.array([seen(second, 5, "Jy/pixel")] * 2), header)
    fd.match_files(["a.fits", "b.fits"], "out", fwhm="5arcsec")
    found = wcs.WCS(fits.getheader("out/b.fits")).pixel_to_world_values(3, 40, 1)
    assert np.allclose(found, (*first[0].pixel_to_world_values(3, 40), 1.01e11), rtol=1e-9)


def test_one_file_of_several_bands_is_read_whole_and_small_errors_are_kept():
    for name, fwhm in ("a.fits", 4), ("b.fits", 5):
        write(name, grid(48, 1.0), fwhm, noise=1e-3)
        values, header = fits.getdata(name, header=True)
        fits.writeto(name, (1e-24 * values).astype("f4"), header, overwrite=True)
    fd.match_files(["a.fits", "b.fits"], "one.fits", target="5arcsec")
    assert len(fd.match_files("one.fits", "out", target="7arcsec")) == 2
    assert fits.getdata("out/one.fits", "ERR", 2).min() > 0


@pytest.mark.may_warn("part-left-out")
def test_a_skys_flux_per_pixel_is_kept_and_its_weights_shape_the_variance(rng):
    weights = np.where(healpy.pix2vec(32, np.arange(12288))[2] > 0, 9.0, 1.0)
    write_sky("a.fits", rng.normal(size=3072), 700, "Jy/pixel")
    write_sky("b.fits", [rng.normal(5, 0.1 / weights**0.5), weights], 400, "Jy/pixel", column_names=["T", "HITS"])
    with pytest.warns(fd.DeblurWarning, match="columns HITS"):
        _, band = fd.match_files(["a.fits", "b.fits"], "out", weights=[None, "[HITS]"], target="15deg")
    assert band.image.mean() == pytest.approx(20, rel=1e-3)
    assert band.variance[-500] / band.variance[500] == pytest.approx(9, rel=0.1)
