"""Which maps of a file are restored, what its cards mean, and that the rest is named."""

import healpy
import numpy as np
import pytest
from astropy.io import fits

import fastdeblur as fd

from ...sphere.skies import mask_of, observed

SKY, MASK = observed(16, 100)[0], mask_of("sources", 16)
FIXED = "in.fits --fwhm 10deg --lam 0.1"


def table(columns, name=None, column=(), **cards):
    made = [fits.Column(key, {"f": "D", "i": "K"}[v.dtype.kind], array=v, **dict(column)) for key, v in columns.items()]
    header = fits.Header({"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": 16} | cards)
    return fits.BinTableHDU.from_columns(made, header, name=name)


def write(*hdus, name="in.fits"):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(name, overwrite=True)


def columns():
    with fits.open("out.fits", memmap=False) as hdus:
        return np.array([hdu.data[name].ravel() for hdu in hdus[1:] for name in hdu.columns.names])


def restored(sky, **options):
    return fd.sphere.deblur(sky, 600, 0.1, **options).image


def car(data, name="in.fits", **cards):
    grid = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CDELT1": -5.0, "CDELT2": 5.0, "CRPIX1": 36.5, "CRPIX2": 18.5}
    fits.writeto(name, data, fits.Header(grid | cards), overwrite=True)


@pytest.mark.parametrize(
    "names",
    [
        "I_STOKES Q_STOKES U_STOKES",
        "TEMPERATURE Q_POLARISATION U_POLARISATION",
        "StokesI StokesQ StokesU",
        "I_ML Q_ML U_ML",
        "map_t map_q map_u",
        "T Qmap Umap",
        "Q_STOKES U_STOKES",
    ],
)
@pytest.mark.parametrize("layout", ["columns", "reversed", "extensions", "named extensions"])
def test_stokes_parameters_by_name(run, names, layout):
    sky = SKY[-len(names.split()) :]
    step, pairs = -1 if layout == "reversed" else 1, list(zip(names.split(), sky, strict=True))
    if "extensions" in layout:
        write(*(table({"SIGNAL": row}, name) if "named" in layout else table({name: row}) for name, row in pairs))
    else:
        write(table(dict(pairs[::step])))
    assert not run(FIXED)["warnings"]
    assert np.allclose(columns()[::step], restored(sky))


def test_stokes_parameters_by_their_order(run):
    write(table(dict(zip("ABC", SKY, strict=True)), POLAR=True))
    assert run(FIXED)["warning_codes"] == ["stokes-assumed"] and np.allclose(columns(), restored(SKY))


def test_q_and_u_as_healpy_writes_them(run, refusal):
    healpy.write_map("in.fits", SKY[1:], dtype=float)
    run(f"{FIXED} --plot")
    assert np.allclose(columns(), restored(SKY[1:]))
    write(table({"Q_STOKES": SKY[1]}))
    assert "only be restored together" in refusal(FIXED)


def test_every_part_that_is_not_restored_is_named(run):
    others = table({"TEMPERATURE": SKY[0]}, "HALF"), fits.BinTableHDU.from_columns([fits.Column("X", "D", array=[1])])
    write(table({"TEMPERATURE": SKY[0], "N_OBS": SKY[1], "DUST": SKY[2]}), *others)
    record = run(FIXED)
    assert record["warning_codes"] == ["kept-unchanged"]
    assert all(part in record["warnings"][0] for part in ("N_OBS", "DUST", "HDU 2 (HALF)", "HDU 3"))
    with fits.open("in.fits") as before, fits.open("out.fits") as after:
        assert all(np.array_equal(after[1].data[name], before[1].data[name]) for name in ("N_OBS", "DUST"))
        assert all(np.array_equal(after[index].data, before[index].data) for index in (2, 3))


def test_a_map_beside_an_image_is_named(run):
    write(table({"TEMPERATURE": SKY[0]}), fits.ImageHDU(np.ones((8, 8)), name="PREVIEW"))
    assert "PREVIEW" in run(f"{FIXED} --hdu 1")["warnings"][0] and np.allclose(
        fits.getdata("out.fits", 1).field(0), restored(SKY[0])
    )


@pytest.mark.parametrize("part", ["2", "SOURCES", "HOLES"])
def test_a_mask_in_a_later_extension(run, part):
    write(table({"T": SKY[0]}))
    write(table({"CUT": 1 * mask_of("galaxy", 16)}), table({"HOLES": 1 * MASK}, "SOURCES"), name="k.fits")
    run(f"{FIXED} --mask k.fits[{part}]")
    assert np.allclose(columns(), restored(SKY[0], mask=MASK))


def test_a_mask_in_another_frame(run, refusal, rng):
    write(table({"T": SKY[0]}, COORDSYS="G"))
    write(table({"MASK": 1 * MASK}, COORDSYS="GALACTIC"), name="k.fits")
    run(f"{FIXED} --mask k.fits")
    write(table({"MASK": 1 * MASK}, COORDSYS="C"), name="k.fits")
    assert "COORDSYS is equatorial" in refusal(f"{FIXED} --mask k.fits")
    car(rng.normal(size=(36, 72)))
    car(np.zeros((36, 72)), "k.fits", CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR")
    assert "is Galactic" in refusal(f"{FIXED} --mask k.fits")


def test_tnull_marks_missing_pixels(run):
    counts = np.rint(1000 * SKY[0]).astype(np.int64)
    write(table({"T": np.where(MASK, -32768, counts)}, column={"null": -32768}))
    run(FIXED)
    assert np.allclose(columns(), restored(np.where(MASK, healpy.UNSEEN, counts)))


@pytest.mark.parametrize(
    "card",
    [
        (10, ""),
        (10, "FWHM in degrees"),
        (600, "arc minutes"),
        (600, "[arcmin] was 1 deg"),
        (600, "minutes of arc"),
        (36000, "Beam (ARCSEC)"),
        (np.radians(10), "[rad]"),
        (np.radians(10), "in radians"),
    ],
)
def test_the_unit_of_fwhm(run, card):
    (hdu := table({"T": SKY[0]})).header["FWHM"] = card
    write(hdu)
    assert run("in.fits --lam 1")["psf_fwhm"] == pytest.approx(600)


@pytest.mark.parametrize("card", [(3, "[pixels]"), (600, ""), ("wide", "")])
def test_a_doubtful_fwhm_is_refused(refusal, card):
    (hdu := table({"T": SKY[0]})).header["FWHM"] = card
    write(hdu)
    assert "FWHM" in refusal("in.fits")


def test_the_beam_of_a_car_sky_must_be_round(run, refusal, rng):
    car(sky := rng.normal(size=(36, 72)), BMAJ=15.0, BMIN=15.0)
    assert run("in.fits --lam 1")["psf_fwhm"] == 900
    car(sky, BMAJ=15.0, BMIN=10.0)
    assert "BMIN" in refusal("in.fits --lam 1")


@pytest.mark.parametrize("partial", [False, True])
def test_a_unit_per_beam_is_refused(refusal, partial):
    healpy.write_map("in.fits", np.where(MASK, healpy.UNSEEN, SKY[0]), partial=partial, column_units="Jy/beam")
    assert "Jy/beam" in refusal(FIXED)


def test_a_wrong_ordering_card(run):
    write(table({"T": healpy.reorder(SKY[0], r2n=True)}))
    assert run(FIXED)["warning_codes"] == ["wrong-ordering"]
