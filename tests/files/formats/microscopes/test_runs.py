"""Microscopes' own files as the inputs and companions of a run, and what their outputs keep."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import fastdeblur as fd
from fastdeblur.cli import main
from fastdeblur.files.formats import registry

from ...running import FIXED, fixed, refusal, run, said
from . import making
from .making import stack
from .test_readers import NAMES, described

STACK, SMALL = stack(2, 7, 20, 22), f"{FIXED} --psf-shape 5x9x9"


def valid_ome(name):
    """The output's metadata. The parser, which comes with nd2, refuses names and values that OME's schema lacks."""
    import ome_types

    return ome_types.from_xml(tifffile.tiffcomment(name), validate=False)


@pytest.mark.parametrize("name", NAMES)
def test_no_flag_is_needed_and_the_output_keeps_the_optics(name):
    making.one_image(name, STACK)
    assert not run(f"{name} -o out.ome.tif {SMALL}")["warnings"]
    source, output = described(name), described("out.ome.tif")
    assert (output.axes, output.voxel, output.optics) == (source.axes, source.voxel, source.optics)
    channels = valid_ome("out.ome.tif").images[0].pixels.channels
    assert tuple((each.name, each.acquisition_mode.value) for each in channels) == tuple(
        zip(source.acquisition.channels, source.acquisition.modes, strict=True)
    )
    na, emission, excitation, immersion, _, pinhole = source.optics[1]
    optics = {"na": na, "immersion": immersion, "pinhole": pinhole and pinhole / (1.22 * emission / na)}
    psf = fd.microscope_psf((5, 9, 9), (0.25, 0.08, 0.08), wavelength=(excitation or emission, emission), **optics)
    assert np.allclose(output.data[...].take(1, output.axes.index("C")), fixed(STACK[1], psf), atol=1e-2)


def test_restore_sharpens_a_real_nd2(data):
    source = described(path := data / "micro3d/vendor/cluster.nd2")
    assert main(["restore", str(path), "-o", "out.ome.tif"]) == 0
    output = described("out.ome.tif")
    assert (output.axes, output.voxel, output.optics) == (source.axes, source.voxel, source.optics)
    before, after = source.data[...], output.data[...]
    assert after.max() > 1.1 * before.max() and after.sum() == pytest.approx(before.sum(), rel=0.1)


def test_a_wide_pinhole_is_read_back_as_it_was_written():
    wide = making.ZEISS_CHANNELS[0].replace(">1.5<", ">12<")
    making.czi("a.czi", [STACK[None, :1]], [wide])
    run(f"a.czi -o out.tif {SMALL}")
    assert described("out.tif").optics == described("a.czi").optics and described("out.tif").optics[0].pinhole > 5


def test_imagejs_optics_go_into_an_ome_output():
    info = "Numerical Aperture = 1.3\nRefractive Index = 1.515\nMode = Confocal\n"
    info += "EmissionWavelength #1 = 461\nEmissionWavelength #2 = 700"
    metadata = {"axes": "ZCYX", "spacing": 0.25, "unit": "um", "Info": info}
    tifffile.imwrite("a.tif", STACK.swapaxes(0, 1), imagej=True, resolution=(12.5, 12.5), metadata=metadata)
    run(f"a.tif -o out.ome.tif {SMALL}")
    assert described("out.ome.tif").optics == described("a.tif").optics
    assert valid_ome("out.ome.tif").instruments[0].objectives[0].lens_na == 1.3


def test_all_scenes_go_into_one_ome_tiff():
    making.czi("a.czi", [STACK[None], stack(1, 2, 6, 18, 24, seed=1)])
    assert not run(f"a.czi -o all.ome.tif {SMALL}")["warnings"]
    assert [image.name for image in valid_ome("all.ome.tif").images] == ["P1", "P2"]
    assert "series 0 (P1)" in said(run(f"a.czi[1] -o one.ome.tif {SMALL}"), "part-left-out")
    second = described("all.ome.tif", "1")
    assert np.array_equal(second.data[...], tifffile.imread("one.ome.tif"))
    assert second.optics == described("a.czi", "1").optics
    lacks = said(run(f"a.czi -o first.npy {SMALL}"), "part-left-out")
    assert "a.czi[1] names another image" in lacks and "its optics" in lacks


def test_an_acquisition_that_stopped_keeps_its_complete_positions():
    values = stack(3, 3, 20, 22)
    making.nd2("a.nd2", values[None, ..., None], recorded=7)
    whole = [position[None, None] for position in values[:2]]
    making.czi("a.czi", [*whole, stack(1, 2, 3, 20, 22)], skipped=[(0, 1, 2)])
    for name in ("a.nd2", "a.czi"):
        assert "lacks series 2" in said(run(f"{name} -o out.ome.tif --fwhm 3 {FIXED}"), "part-left-out")
        output = described("out.ome.tif", "1")
        assert output.parts == ("0", "1") and np.allclose(output.data[2], fixed(values[1, 2]))


def test_a_lif_of_a_stack_a_colour_picture_and_a_line_scan():
    images = {"cells": (STACK, "CZYX"), "slide": (stack(20, 22, 3), "YXS"), "line": (stack(4, 5), "TX")}
    making.lif("a.lif", images)
    assert "series 2 (line)" in said(run(f"a.lif -o out.ome.tif --fwhm 3 {FIXED}"), "part-left-out")
    assert [described("out.ome.tif", part).axes for part in "01"] == ["CZYX", "YXS"]


def test_a_folder_gives_ome_tiffs_and_resumes():
    Path("in").mkdir()
    for number, name in enumerate(NAMES):
        making.one_image(f"in/{number}{name}", STACK)
    command = f"run in -o out {SMALL} --resume".split()
    assert main(command) == 0
    made = {path.name: path.stat().st_mtime_ns for path in Path("out").iterdir()}
    assert sorted(made) == [f"{number}a.ome.tif" for number in range(4)]
    Path("out/2a.ome.tif").unlink()
    assert main(command) == 0
    assert [name for name in made if Path("out", name).stat().st_mtime_ns != made[name]] == ["2a.ome.tif"]
    making.one_image("in/3a.lif", STACK + 1)
    assert main(command) == 2


@pytest.mark.parametrize("name", NAMES)
def test_tiles_give_the_same_image(name):
    making.one_image(name, values := stack(2, 2, 70, 66))
    run(f"{name} -o out.ome.tif --fwhm 3 --tile 32 {FIXED}")
    output = described("out.ome.tif")
    assert np.abs(output.data[1, 1] - fixed(values[1, 1])).max() < 0.5 and output.optics == described(name).optics


def test_they_serve_as_psf_mask_and_beads():
    making.one_image("a.czi", STACK)
    psf = np.rint(6e4 * fd.gaussian_psf(2, shape=(7, 7))).astype(np.uint16)
    bad = (np.arange(20 * 22) % 97 == 0).reshape(20, 22)
    making.dv("psf.dv", psf[None, None, None])
    making.lif("mask.lif", {"mask": (bad.astype(np.uint8), "YX")})
    run(f"a.czi -o out.npy --psf psf.dv --mask mask.lif {FIXED}")
    assert np.allclose(np.load("out.npy")[1, 3][~bad], fixed(STACK[1, 3], psf, mask=bad)[~bad], atol=0.1)

    beads = np.full((96, 96), 100.0)
    beads[20::28, 20::28] += 1e5
    beads = np.random.default_rng(0).poisson(fd.blur(beads, fd.gaussian_psf(3))).astype(np.uint16)
    making.nd2("beads.nd2", beads[None, None, None, ..., None])
    record = run(f"a.czi -o out.npy --measure-psf beads.nd2 --psf-shape 15x15 {FIXED}")
    assert "beads.nd2" in record["psf"] and record["psf_fwhm"] == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(
    ("name", "code"), [("T PMT-T1", "transmitted-light"), ("DIC", "transmitted-light"), ("td-Tomato", "kept-unchanged")]
)
def test_a_channel_without_a_psf_is_copied_beside_fluorescence(name, code):
    making.czi("a.czi", [STACK[None]], [making.ZEISS_CHANNELS[0], f'<Channel Name="{name}"/>'])
    assert "channel 1" in said(run(f"a.czi -o out.ome.tif {SMALL}"), code)
    assert np.array_equal((out := tifffile.imread("out.ome.tif"))[1], STACK[1]) and not np.allclose(out[0], STACK[0])


@pytest.mark.parametrize("wavelength", ["auto,700nm", "700nm", "700nm --channels 1"])
def test_one_channels_wavelength_leaves_the_others(wavelength):
    making.czi("a.czi", [STACK[None]], [making.ZEISS_CHANNELS[0], '<Channel Name="Cy5"/>'])
    run(f"a.czi -o own.npy {SMALL}"), run(f"a.czi -o red.npy {SMALL} --wavelength 700,700nm")
    run(f"a.czi -o out.npy {SMALL} --wavelength {wavelength}")
    first = STACK[0] if "--channels" in wavelength else np.load("own.npy")[0]
    assert np.array_equal(np.load("out.npy"), [first, np.load("red.npy")[1]])


@pytest.mark.parametrize("name", ["Airyscan.czi", "CellDivision.czi"])
def test_what_zen_has_deconvolved_is_left_alone(name, data):
    with pytest.warns(fd.DeblurWarning, match="deconvolved already"):
        result = fd.restore_file(source := data / "micro3d/vendor" / name, "out.ome.tif")
    assert np.array_equal(result.image, described(source).data[...])


def test_each_step_of_a_sweep_has_its_wavelength(data):
    steps = [described(data / "micro3d/vendor/wavelength_sweep.lif", part).optics[0] for part in range(35)]
    assert [each.emission for each in steps[:20]] == pytest.approx(np.linspace(0.55, 0.74, 20))
    assert [each.excitation for each in steps[20:]] == pytest.approx(np.linspace(0.49, 0.56, 15))


def test_a_dv_of_several_panels_is_refused(capsys):
    making.dv("a.dv", stack(2, 1, 6, 20, 22))
    with Path("a.dv").open("r+b") as file:
        file.seek(160), file.write((100).to_bytes(2, "little")), file.seek(880), file.write((2).to_bytes(4, "little"))
    assert "several panels" in refusal("a.dv -o out.ome.tif", capsys)


def test_a_technique_without_a_model_is_named(capsys):
    making.nd2("a.nd2", stack(1, 1, 3, 20, 22, 1), modality=0x20101)
    assert "taken by TIRF" in refusal("a.nd2 -o out.ome.tif", capsys)


@pytest.mark.parametrize("name", NAMES)
def test_they_are_not_written(name, capsys):
    np.save("in.npy", STACK)
    assert "read but not written; name it a.ome.tif" in refusal(f"in.npy --fwhm 3 -o {name}", capsys)
    assert main(["psf", "--fwhm", "3", "-o", name]) == 2 and "read but not written" in capsys.readouterr().err


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("share", [0.001, 0.02, 0.6, 0.9, None])
def test_a_damaged_file_gets_one_line(name, share, capfd):
    making.one_image(name, STACK)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))] if share else b"text\n" * 1000)
    (line,) = refusal(f"{name} -o out.ome.tif {SMALL}", capfd).splitlines()
    assert f"{name}: it is truncated" in line


@pytest.mark.parametrize("name", NAMES)
def test_a_missing_reader_names_the_extra(name, monkeypatch, capsys):
    making.one_image(name, STACK)
    np.save("in.npy", STACK)
    row = registry.format_of(Path(name))
    monkeypatch.delitem(sys.modules, row.code.__name__)
    monkeypatch.setitem(sys.modules, row.reader, None)
    for inputs in (name, f"in.npy --psf {name}"):
        assert 'pip install "fastdeblur[microscopy]"' in refusal(f"{inputs} -o out.ome.tif", capsys)
    with pytest.raises(ImportError, match=r"fastdeblur\[microscopy\]"):
        fd.deblur_file(name, "out.ome.tif")
