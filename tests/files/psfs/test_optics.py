"""A microscope's PSF from the flags and from a file's metadata, and widths in lengths."""

import re

import astropy.units as u
import numpy as np
import pytest
import tifffile

import fastdeblur as fd
from fastdeblur.files import settings
from fastdeblur.files.formats import registry
from fastdeblur.files.formats.image_file import Optics
from fastdeblur.files.formats.tiff.optics import of_imagej

from ..running import FIXED, fixed, refusal, run, said

STACK = 100 + np.random.default_rng(0).random((2, 7, 20, 22)).astype(np.float32)
VOXEL, SHAPE, SMALL = (0.25, 0.08, 0.08), (5, 9, 9), f"{FIXED} --psf-shape 5x9x9"


def expected(stack, wavelength, **optics):
    return fixed(stack, fd.microscope_psf(SHAPE, VOXEL, **{"na": 1.3, "wavelength": wavelength} | optics))


def ome(name, data=STACK, lens='LensNA="1.3" Immersion="Oil"', used="", **channel):
    """With two objectives, of which the second was used."""
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}
    channel = {"EmissionWavelength": [461, 610]} | channel
    tifffile.imwrite(name, data, ome=True, metadata={"axes": "CZYX", "Channel": channel, **sizes})
    lenses = f'<Objective ID="Objective:0" LensNA="0.3"/><Objective ID="Objective:1" {lens}/>'
    xml = re.sub("<Image ", f'<Instrument ID="Instrument:0">{lenses}</Instrument><Image ', tifffile.tiffcomment(name))
    tifffile.tiffcomment(
        name, re.sub("<Pixels ", f'<ObjectiveSettings ID="Objective:1" {used}/><Pixels ', xml).encode()
    )
    return registry.describe(registry.Path(name), 1 << 20).optics


def test_the_flags_give_the_librarys_psf():
    np.save("in.npy", STACK[0])
    flags = "--na 1.3 --wavelength 488/520nm --voxel 250,80nm --pinhole 1.5 --medium water --depth 3um --immersion 1.51"
    record = run(f"in.npy -o out.npy {SMALL} {flags}")
    optics = {"pinhole": 1.5, "medium": 1.333, "depth": 3, "immersion": 1.51}
    assert np.allclose(np.load("out.npy"), expected(STACK[0], (0.488, 0.52), **optics))
    assert record["psf"].startswith("confocal (1.5 AU) NA 1.3, 520 nm") and not record["warnings"]


def test_an_ome_file_needs_no_flag_and_each_channel_has_its_wavelength():
    ome("in.ome.tif")
    assert not run(f"in.ome.tif -o out.ome.tif {SMALL}")["warnings"]
    assert np.allclose(tifffile.imread("out.ome.tif"), [expected(STACK[0], 0.461), expected(STACK[1], 0.61)])


def test_flags_replace_what_the_file_states():
    ome("in.ome.tif")
    run(f"in.ome.tif -o out.ome.tif {SMALL} --na 1.4 --wavelength 500,550nm")
    assert np.allclose(tifffile.imread("out.ome.tif")[1], expected(STACK[1], 0.55, na=1.4))
    assert "one for each" in said(run(f"in.ome.tif -o out.ome.tif {SMALL} --wavelength 500nm"), "optics-assumed")


@pytest.mark.parametrize(
    ("mode", "size", "units", "assumed"),
    [
        ("LaserScanningConfocalMicroscopy", 60, 1, True),
        ("LaserScanningConfocalMicroscopy", 0.8, 0.8 / (1.22 * 0.461 / 1.3), False),
        ("SpinningDiskConfocal", 50, 0.5 / (1.22 * 0.461 / 1.3), False),
        ("WideField", 50, None, False),
    ],
)
def test_a_stated_pinhole(mode, size, units, assumed):
    lens = 'LensNA="1.3" NominalMagnification="100"'
    channel = {"AcquisitionMode": [mode] * 2, "PinholeSize": [size] * 2, "ExcitationWavelength": [405, 561]}
    ome("in.ome.tif", lens=lens, used='RefractiveIndex="1.406"', **channel)
    assert bool(said(run(f"in.ome.tif -o out.ome.tif {SMALL}"), "optics-assumed")) == assumed
    wanted = expected(STACK[0], (0.405, 0.461), pinhole=units, immersion=1.406)
    assert np.allclose(tifffile.imread("out.ome.tif")[0], wanted)


def test_a_stated_excitation_that_is_longer_than_the_emission_is_ignored():
    ome("in.ome.tif", ExcitationWavelength=[633, 633])
    run(f"in.ome.tif -o out.ome.tif {SMALL} --pinhole 1")
    assert np.allclose(tifffile.imread("out.ome.tif")[0], expected(STACK[0], 0.461, pinhole=1))


def test_omes_units_and_liquids():
    found = ome("in.ome.tif", used='Medium="Water"', EmissionWavelength=[0.5, 0.6], EmissionWavelengthUnit=["µm"] * 2)
    assert found == (Optics(1.3, 0.5, None, 1.333), Optics(1.3, 0.6, None, 1.333))


@pytest.mark.parametrize(
    "info",
    [
        " Numerical Aperture = 1,3\nEmission wavelength #1 = 461\nEmission wavelength #2 = 610\n"
        "Refractive Index = 1.515",
        "Information|Instrument|Objective|LensNA #1 = 1.3\r\nInformation|Image|Channel|EmissionWavelength #1 = 461\r\n"
        "Information|Image|Channel|EmissionWavelength #2 = 610\r\nAntenna = 7",
        "dObjectiveNA = 1.3\nEmissionWavelength 1 = 4.61e-07\nEmissionWavelength 2 = 6.1e-07",
    ],
)
def test_imagejs_info(info):
    metadata = {"axes": "ZCYX", "spacing": 0.25, "unit": "um", "Info": info}
    tifffile.imwrite("in.tif", STACK.swapaxes(0, 1), imagej=True, resolution=(12.5, 12.5), metadata=metadata)
    run(f"in.tif -o out.tif {SMALL}")
    assert np.allclose(tifffile.imread("out.tif")[:, 1], expected(STACK[1], 0.61))


def test_the_objectives_of_a_turret_are_not_those_of_the_channels():
    info = "LensNA #1 = 0.3\nLensNA #2 = 1.3\nEmissionWavelength #1 = 500\nEmissionWavelength #2 = 600"
    assert [(each.na, each.emission) for each in of_imagej({"Info": info}, 2)] == [(None, 0.5), (None, 0.6)]


def test_a_single_plane_gets_the_psf_in_focus_and_coarse_pixels_a_warning():
    np.save("in.npy", STACK[0, 0])
    run(f"in.npy -o out.npy {FIXED} --psf-shape 9 --na 1.3 --wavelength 520 --voxel 0.08")
    psf = fd.microscope_psf((9, 9), (0.08, 0.08), na=1.3, wavelength=0.52)
    assert np.allclose(np.load("out.npy"), fixed(STACK[0, 0], psf))
    assert "300 nm" in said(run(f"in.npy -o out.npy {FIXED} --na 1.3 --wavelength 520nm --voxel 300nm"), "undersampled")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "for a microscope --na, --wavelength and --voxel"),
        ("--na 1.3 --voxel 250,80nm", "no emission wavelength; pass that, as in --wavelength 520nm"),
        (
            "--na 1.3 --wavelength 520nm",
            "no pixel size, which the microscope's PSF needs; pass it, as in --voxel 300,130nm",
        ),
        ("--na 1.3 --wavelength 520nm --voxel 80nm", "no step along z"),
        ("--na 1.3 --wavelength 520nm --voxel 250,80", "130 nm is 0.13 µm"),
        ("--na 1.3 --wavelength 520nm --voxel 250,80nm --immersion air", "impossible"),
        ("--na 1.3 --wavelength 461,520nm --voxel 250,80nm", "--channel-axis"),
        ("--na 1.3 --fwhm 3", "exclude each other"),
        ("--fwhm 250nm", "--voxel 130nm"),
        ("--fwhm 3px,250nm", "mixes"),
    ],
)
def test_refusals_say_what_to_give(flags, words, capsys):
    np.save("in.npy", STACK[0])
    assert words in refusal(f"in.npy -o out.npy {flags}", capsys)


def test_a_technique_without_a_model_is_refused(capsys):
    ome("in.ome.tif", AcquisitionMode=["SPIM"] * 2)
    assert "SPIM" in refusal("in.ome.tif -o out.ome.tif", capsys)


@pytest.mark.parametrize(
    ("lengths", "pixels"),
    [
        ("--fwhm 240nm --target 0.2um", "--fwhm 3 --target 2.5"),
        ("--fwhm 320,160nm --angle 30", "--fwhm 4,2 --angle 30"),
        ("--fwhm 0.5,0.24,0.16µm --target 400,200nm", "--fwhm 2,3,2 --target 1.6,2.5"),
        ("--fwhm 0.5,0.24,0.16um --target 400nm", "--fwhm 2,3,2 --target 1.6,5,5"),
        ("--psf psf.npy --psf-pixel-scale 40nm", "--psf psf.tif"),
    ],
)
def test_widths_may_be_lengths(lengths, pixels):
    np.save("in.npy", STACK[0])
    np.save("psf.npy", psf := fd.gaussian_psf(6).astype(np.float32))
    tifffile.imwrite("psf.tif", psf, imagej=True, resolution=(25, 25), metadata={"unit": "um"})
    run(f"in.npy -o a.npy {FIXED} --voxel 250,80nm {lengths}")
    run(f"in.npy -o b.npy {FIXED} --pixel-scale 250,80nm {pixels}")
    assert np.allclose(np.load("a.npy"), np.load("b.npy"))


def test_every_spelling_of_a_length_has_one_digest():
    spellings = ["300,130nm", "0.3,0.13", "0.3um,130nm,130nm", (0.3, 0.13, 0.13), [300, 130] * u.nm]
    assert len({settings.parse({"voxel": each}).signature for each in spellings}) == 1
    assert settings.parse({"fwhm": "3um"}).signature != settings.parse({"fwhm": 3}).signature
