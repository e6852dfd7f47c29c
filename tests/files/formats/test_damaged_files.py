"""Seeded damage to the text that this package parses. Each outcome must be a result or a clear error."""

import random
import re
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.files.formats import registry

#: These only catch a runaway: an intact file needs a hundredth of each.
MOST_SECONDS, MOST_BYTES = 60, 1 << 30
TRIALS = 16
WORDS = [
    *(b"", b"0", b"-1", b"1", b"3", b"2.5", b"1e-300", b"1e308", b"1e999", b"nan", b"99999", b"999999999999"),
    *(b"T", b"''", b"'x'", b"(1,2)", b"[]", b"{}", b"null", b"\xff\0"),
]
IMAGE = np.random.default_rng(0).normal(size=(3, 16, 16)).astype("f4")
SKY = np.random.default_rng(0).normal(size=(3, 48))
PLANE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3, "CUNIT1": "deg", "CRPIX1": 8.0}
CAR = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CDELT1": -30.0, "CDELT2": 30.0, "CRPIX1": 6.5, "CRPIX2": 3.5}

# Damaged values rightly get any of these.
pytestmark = pytest.mark.may_warn(
    *("beam-narrow", "extension-unused", "kept-unchanged", "part-left-out", "pixel-scale", "psf-axes", "psf-per-plane"),
    *("stokes-assumed", "unit-unchanged", "wide-field"),
)


def damaged_text(text, chance):
    """With one word replaced, one stretch dropped or doubled, or one byte changed."""
    start, end = chance.choice([word.span() for word in re.finditer(rb"[\w.+-]+", text)])
    far, kind = chance.randrange(start, len(text) + 1), chance.random()
    if kind < 0.75:
        return text[:start] + chance.choice(WORDS) + text[end:]
    return chance.choice(
        [text[:start] + text[far:], text[:far] + text[start:], text[:far] + chance.randbytes(1) + text[far + 1 :]]
    )


def damaged_header(content, chance):
    """With one card blanked, or given another value."""
    start = chance.choice([at for at in range(0, len(content), 80) if re.match(rb"[\w -]{8}= ", content[at : at + 10])])
    card = content[start : start + 10] + chance.choice(WORDS).upper().rjust(20) if chance.random() < 0.85 else b""
    return content[:start] + card.ljust(80) + content[start + 80 :]


def set_card(file, keyword, value):
    content = Path(file).read_bytes()
    start = content.index(f"{keyword:8}= ".encode()) + 10
    Path(file).write_bytes(content[:start] + value.encode().ljust(70) + content[start + 70 :])


def in_place(name, damage):
    intact = Path(name).read_bytes()
    return lambda chance: Path(name).write_bytes(damage(intact, chance))


def healpix(partial=False):
    columns = [fits.Column(f"{name}_STOKES", "D", "K", array=row) for name, row in zip("IQU", SKY, strict=True)]
    columns = [fits.Column("PIXEL", "J", null=-1, array=np.arange(48))] * partial + columns
    cards = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "NSIDE": 2, "COORDSYS": "G", "FWHM": 40.0, "BAD_DATA": -1e30}
    fits.BinTableHDU.from_columns(columns, fits.Header(cards)).writeto("sky.fits")
    return in_place("sky.fits", damaged_header), "sky.fits", {}


def text_beam():
    healpix()
    Path("beam.txt").write_text("# l b\n" + "".join(f"{ell} {np.exp(-(ell**2) / 9):.4g}\n" for ell in range(7)))
    return in_place("beam.txt", damaged_text), "sky.fits", {"beam": "beam.txt"}


def fits_beam():
    healpix()
    columns = [fits.Column("L", "J", array=np.arange(7)), fits.Column("B", "D", array=np.linspace(1, 0, 7))]
    fits.BinTableHDU.from_columns(columns).writeto("beam.fits")
    return in_place("beam.fits", damaged_header), "sky.fits", {"beam": "beam.fits"}


def car_sky():
    cards = CAR | {"CTYPE3": "STOKES", "CRVAL3": 1.0, "BMAJ": 60.0, "BMIN": 60.0, "BUNIT": "K"}
    fits.writeto("in.fits", IMAGE[:, :6, :12], fits.Header(cards))
    return in_place("in.fits", damaged_header), "in.fits", {}


def flat_fits():
    cards = PLANE | {"BMAJ": 3e-3, "BMIN": 2e-3, "BPA": 0.0, "BUNIT": "Jy/beam", "BSCALE": 1.0, "PIXSCALE": 3.6}
    science, errors = fits.ImageHDU(IMAGE[0], fits.Header(cards), "SCI"), fits.ImageHDU(IMAGE[1] ** 2, name="ERR")
    fits.HDUList([fits.PrimaryHDU(), science, errors]).writeto("in.fits")
    return in_place("in.fits", damaged_header), "in.fits", {"boundary": "reflexive"}


def described_tiff(**flavour):
    tifffile.imwrite("in.tif", IMAGE, resolution=(10, 10), **flavour)
    intact, text = Path("in.tif").read_bytes(), tifffile.tiffcomment("in.tif").encode()
    text = re.sub(rb"urn:uuid:[\w-]+", b"urn:uuid:0", text)

    def damage(chance):
        Path("in.tif").write_bytes(intact)
        tifffile.tiffcomment("in.tif", damaged_text(text, chance))

    return damage, "in.tif", {"fwhm": 2, "boundary": "reflexive"}


def report():
    np.save("in.npy", IMAGE[0])
    settings = {"fwhm": 2, "boundary": "reflexive", "report": "report", "resume": True, "overwrite": False}
    fd.deblur_file("in.npy", "out.npy", lam=1, **settings)
    return in_place("report", damaged_text), "in.npy", settings


READERS = {
    "text beam": text_beam,
    "FITS beam": fits_beam,
    "HEALPix": healpix,
    "partial HEALPix": lambda: healpix(partial=True),
    "CAR": car_sky,
    "flat FITS": flat_fits,
    "report": report,
    "OME": lambda: described_tiff(ome=True, metadata={"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeZ": 0.3}),
    "ImageJ": lambda: described_tiff(imagej=True, metadata={"axes": "ZYX", "spacing": 0.3, "unit": "um"}),
}


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def fault_of(name, settings):
    """What is wrong with the outcome of a run, or an empty string."""
    try:
        fd.deblur_file(name, f"out{Path(name).suffix}", **{"lam": 1, "overwrite": True} | settings)
    except (ValueError, FileExistsError) as error:
        return "" if re.search(r"\b(in|out|sky|beam)\.\w+|report", str(error)) else f"no file is named: {error}"
    except Exception as error:
        return repr(error)
    return ""


@pytest.mark.parametrize("reader", READERS)
def test_damage_gives_a_result_or_a_clear_error(reader):
    damage, name, settings = READERS[reader]()
    fd.deblur_file(name, f"out{Path(name).suffix}", **{"lam": 1, "overwrite": True} | settings)
    faults = {}
    for seed in range(TRIALS):
        damage(random.Random(seed))
        start, before = time.monotonic(), peak_bytes()
        fault, peak = fault_of(name, settings), peak_bytes() - before
        if fault or peak > MOST_BYTES or time.monotonic() - start > MOST_SECONDS:
            faults[seed] = fault or f"{peak} bytes in {time.monotonic() - start:.0f} s"
    assert not faults


@pytest.mark.parametrize(
    ("reader", "file", "keyword", "value", "message"),
    [
        ("FITS beam", "beam.fits", "TFIELDS", "999999999999", "at most 999 columns"),
        ("FITS beam", "beam.fits", "TFORM2", "'99999D'", "TFORM"),
        ("HEALPix", "sky.fits", "TTYPE2", "3", "TTYPE2 is 3"),
        ("partial HEALPix", "sky.fits", "NSIDE", "65536", "NSIDE|max_pixels"),
        ("CAR", "in.fits", "CRVAL3", "'Q'", "STOKES axis"),
    ],
)
def test_damage_that_rarer_seeds_found(reader, file, keyword, value, message):
    _, name, settings = READERS[reader]()
    set_card(file, keyword, value)
    with pytest.raises(ValueError, match=message):
        fd.deblur_file(name, "out.fits", lam=1, **settings)


@pytest.mark.parametrize(("keyword", "value"), [("CTYPE2", "3"), ("CDELT2", "1E308"), ("CDELT2", "1E-300")])
def test_a_damaged_wcs_gives_way_to_pixscale(keyword, value):
    _, name, settings = flat_fits()
    set_card(name, keyword, value)
    assert any("taken from PIXSCALE" in text for text in fd.deblur_file(name, "out.fits", lam=1, **settings).warnings)


def with_description(reader, old, new):
    _, name, settings = READERS[reader]()
    text = tifffile.tiffcomment(name).encode()
    assert old in text
    tifffile.tiffcomment(name, text.replace(old, new))
    return fd.deblur_file(name, "out.tif", lam=1, **settings)


@pytest.mark.parametrize(
    ("reader", "old", "new", "message"),
    [
        ("OME", b'SizeT="1"', b'SizeT="999999999999"', "damaged.*SizeT=999999999999"),
        ("OME", b'PlaneCount="3"', b'PlaneCount="999999999999"', "damaged.*PlaneCount=999999999999"),
        ("OME", b'SizeZ="3"', b'SizeZ="x"', "damaged.*description"),
        ("ImageJ", b"slices=3", b"slices=2.5", "damaged.*2.5 × 16 × 16"),
    ],
)
def test_a_damaged_count_in_a_tiff_is_named(reader, old, new, message):
    with pytest.raises(ValueError, match=message):
        with_description(reader, old, new)


@pytest.mark.parametrize(
    ("reader", "old", "new", "voxel"),
    [
        ("OME", b'PhysicalSizeX="0.1"', b'PhysicalSizeX="T"', {"Z": 0.3}),
        ("ImageJ", b"spacing=0.3", b"spacing=''", {"X": 0.1, "Y": 0.1}),
        ("ImageJ", b"unit=um", b"unit=\xb5m", {"X": 0.1, "Y": 0.1, "Z": 0.3}),
        ("ImageJ", b"unit=um", "unit=µm\nGröße=1".encode(), {"X": 0.1, "Y": 0.1, "Z": 0.3}),
    ],
)
def test_the_readable_sizes_of_a_tiff_are_kept(reader, old, new, voxel):
    with_description(reader, old, new)
    assert registry.describe(Path("out.tif"), IMAGE.size).voxel == pytest.approx(voxel)


def test_a_beam_wider_than_the_sky_is_named():
    _, name, settings = flat_fits()
    set_card(name, "BMIN", "1E308")
    with pytest.raises(ValueError, match=r"BMIN = 1e\+308, BPA = 0.0 are no beam"):
        fd.deblur_file(name, "out.fits", lam=1, **settings)


def test_a_beams_table_may_have_other_columns_but_needs_its_own():
    columns = [fits.Column("NOTE", "4A", array=["text"])]
    columns += [fits.Column(name, "E", array=[12]) for name in ("BMAJ", "BMIN", "BPA")]
    for name, kept in (("whole.fits", columns), ("short.fits", columns[:-1])):
        table = fits.BinTableHDU.from_columns(kept, name="BEAMS")
        fits.HDUList([fits.PrimaryHDU(IMAGE[0], fits.Header(PLANE)), table]).writeto(name)
    fd.deblur_file("whole.fits", "out.fits", lam=1, boundary="reflexive")
    with pytest.raises(ValueError, match="BEAMS table has no column BPA"):
        fd.deblur_file("short.fits", "other.fits", lam=1)
