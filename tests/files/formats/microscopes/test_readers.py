"""The pixels, axes and optics that each microscope's format gives."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from fastdeblur.files.formats import registry
from fastdeblur.files.formats.image_file import Optics

from . import making
from .making import leica_confocal, leica_step, stack

NAMES, VOXEL = ["a.nd2", "a.dv", "a.czi", "a.lif"], pytest.approx({"X": 0.08, "Y": 0.08, "Z": 0.25})


def described(name, part=None):
    return registry.describe(Path(name).absolute(), 1 << 30, part)


def holds(image, values, axes):
    return image.axes == axes and np.array_equal(image.data[...], values)


def states(image, *optics):
    return [pytest.approx(each) for each in optics] == list(image.optics)


def test_a_real_nd2(data):
    import nd2

    image = described(path := data / "micro3d/vendor/cluster.nd2")
    assert holds(image, nd2.imread(path), "TZCYX")
    assert image.voxel == pytest.approx({"X": 0.1678, "Y": 0.1678, "Z": 0.5}, rel=1e-3)
    lines = (0.525, 0.488), (0.7, 0.561)
    assert states(image, *(Optics(0.95, *each, 1, "confocal", 38.314176 / 60) for each in lines))


def test_a_real_dv(data):
    import mrc

    image = described(path := data / "micro3d/vendor/toxo.dv")
    assert holds(image, mrc.imread(str(path)), "CZYX")
    assert states(image, Optics(1.35, 0.525, None, 1.515), Optics(1.35, 0.632, None, 1.515))
    assert [(note.code, "DECON3D" in note) for note in image.notes] == [("already-deconvolved", True)]


def test_each_nd2_position_is_a_series():
    making.nd2("a.nd2", values := stack(2, 3, 4, 6, 5, 2))
    image = described("a.nd2", "2")
    assert holds(image, np.moveaxis(values[:, 2], -1, 2), "TZCYX") and image.voxel == VOXEL
    assert image.parts == ("0", "1", "2") and image.acquisition.name == "well 2" and image.acquisition.interval == 1.5
    assert states(image, Optics(1.3, 0.5, None, 1.515), Optics(1.3, 0.6, None, 1.515))
    with pytest.raises(ValueError, match="no series 3; they are numbered from 0 to 2"):
        described("a.nd2", "3")


@pytest.mark.parametrize(
    ("modality", "technique", "pinhole"),
    [
        (0x401, "confocal", 0.5),
        (0x10201, "MultiPhotonMicroscopy", None),
        (0x20101, "TIRF", None),
        (0x1000202, "BrightField", None),
    ],
)
def test_nikons_techniques(modality, technique, pinhole):
    making.nd2("a.nd2", stack(1, 1, 1, 6, 5, 1), modality)
    assert described("a.nd2").optics[0][-2:] == (technique, pinhole)


def test_an_acquisition_that_stopped_keeps_its_complete_time_points():
    making.nd2("a.nd2", values := stack(4, 1, 3, 6, 5, 1), recorded=8)
    making.czi("a.czi", [values[..., 0]], skipped=[(2, 0, 2), (3, 0, 1)])
    for image in map(described, ("a.nd2", "a.czi")):
        assert holds(image, values[:2].squeeze(), "TZYX") and "first 2 of its 4 time points" in image.notes[0]


def test_missing_slices_are_not_read_as_zeros():
    making.nd2("a.nd2", stack(1, 1, 3, 6, 5, 1), recorded=2)
    making.czi("a.czi", [stack(1, 2, 3, 6, 5)], skipped=[(0, 1, 2)])
    for name, cause in (("a.nd2", "stopped after 2 of its 3 frames"), ("a.czi", "1 of the 6 planes")):
        with pytest.raises(ValueError, match=cause):
            described(name)


@pytest.mark.parametrize("order", ["CTZ", "TZC", "TCZ"])
def test_deltavisions_orders(order):
    making.dv("a.dv", values := stack(*({"C": 2, "T": 3, "Z": 4}[axis] for axis in order), 6, 5), order)
    assert holds(image := described("a.dv"), values, order + "YX") and image.voxel == VOXEL and not image.notes
    assert states(image, Optics(1.42, 0.5, 0.47, 1.515), Optics(1.42, 0.6, 0.57, 1.515))


def test_a_big_endian_dv_with_an_unknown_lens():
    making.dv("a.dv", values := stack(1, 1, 4, 6, 5), lens=0, byte_order=">")
    assert holds(image := described("a.dv"), values[0, 0], "ZYX") and states(image, Optics(emission=0.5))


def test_each_czi_scene_has_its_own_size():
    scenes = [stack(2, 2, 3, 6, 5), stack(1, 2, 4, 8, 9, seed=1)]
    making.czi("a.czi", scenes, compression_options="zstd1:ExplicitLevel=1")
    assert holds(described("a.czi"), scenes[0], "TCZYX") and holds(
        image := described("a.czi", "1"), scenes[1][0], "CZYX"
    )
    assert image.voxel == VOXEL and image.contents["1"] == "series 1 (P2)"
    lines = (0.5, 0.488), (0.6, None)
    assert states(image, *(Optics(1.3, *each, 1.518, "confocal", 1.5 * 1.22 * each[0] / 1.3) for each in lines))


def test_a_czi_with_only_its_librarys_metadata():
    making.czi("a.czi", [values := stack(1, 1, 3, 6, 5).astype(np.float32)], channels=None)
    assert holds(image := described("a.czi"), values[0, 0], "ZYX") and image.voxel == VOXEL
    assert not image.optics and image.acquisition.channels == ("plain",)


def renamed(old, new):
    """A .czi with another letter for one dimension, since its library writes only T, C, Z and S."""
    content = Path("a.czi").read_bytes()
    Path(name := f"{new}.czi").write_bytes(content.replace(f"{old}\0\0\0".encode(), f"{new}\0\0\0".encode()))
    return name


def test_zeiss_views_are_series_and_raw_phases_are_refused():
    making.czi("a.czi", [values := stack(2, 2, 3, 6, 5)])
    assert holds(described(renamed("S", "B")), values, "TCZYX")  # without scenes
    assert holds(image := described(renamed("T", "V"), "1"), values[1], "CZYX") and image.acquisition.name == "V1"
    with pytest.raises(ValueError, match="2 raw phases"):
        described(renamed("T", "H"))


def test_colours_come_out_as_red_green_and_blue():
    stored = stack(6, 5, 3)
    making.nd2("a.nd2", stored[None, None, None], samples=3)
    making.czi("a.czi", [stored[None, None, None]], channels=None)
    making.lif("a.lif", {"slide": (stored, "YXS")}, settings="")
    for name in ("a.nd2", "a.czi", "a.lif"):
        assert holds(described(name), stored[..., ::-1], "YXS")


def test_a_lif_has_a_series_for_each_image_and_tile():
    first, tiles = stack(2, 3, 2, 6, 5), stack(2, 2, 6, 5, seed=1).astype(np.uint8)
    making.lif("a.lif", {"line": (stack(4, 5), "TX"), "cells": (first, "TZCYX"), "scan_Lng": (tiles, "MCYX")})
    image, tile = described("a.lif"), described("a.lif", "3")
    assert image.parts == ("1", "2", "3") and holds(image, first, "TZCYX") and holds(tile, tiles[1], "CYX")
    assert image.voxel == VOXEL and image.acquisition[:2] == ("cells", ("dye 490", "dye 580"))
    lines = (0.5, 0.458), (0.6, 0.561)
    assert states(image, *(Optics(1.3, *each, 1.46, "confocal", 1.22 * 0.58 / 1.3) for each in lines))
    assert not image.notes and tile.notes[0].code == "already-deconvolved" and image.acquisition.interval == 2
    with pytest.raises(ValueError, match=r"series 0 \(line\): it is a line scan"):
        described("a.lif", "0")


LEICA_CAMERA = """<Attachment Name="HardwareSetting">
  <ATLCameraSettingDefinition NumericalAperture="0.8" Immersion="DRY">
  <WideFieldChannelConfigurator><WideFieldChannelInfo ContrastingMethodName="FLUO" EmissionWavelength="527"/>
  </WideFieldChannelConfigurator></ATLCameraSettingDefinition></Attachment>"""
LAS_AF = """<Attachment Name="HardwareSettingList"><HardwareSetting>
  <ScannerSetting><ScannerSettingRecord Identifier="dblPinhole" Variant="9.55E-05"/></ScannerSetting>
  <FilterSetting><FilterSettingRecord Attribute="Objective" Variant="HCX PL APO CS 63.0x1.40 OIL UV"/>
  <FilterSettingRecord Attribute="NumericalAperture" Variant="1.4"/></FilterSetting></HardwareSetting></Attachment>"""


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (LEICA_CAMERA, (0.8, 0.527, None, 1, "")),
        (LAS_AF, (1.4, None, None, 1.515, "confocal")),
        (leica_confocal(leica_step("HyD", (650, 700), [633, 775], "STED")), (1.3, 0.675, 0.633, 1.46, "STED")),
        (leica_confocal(leica_step("HyD", (500, 550), [920])), (1.3, 0.525, 0.92, 1.46, "MultiPhotonMicroscopy")),
        (leica_confocal(leica_step("PMT Trans", (500, 550), [488])), (1.3, None, None, 1.46, "BrightField")),
        (making.LEICA_CONFOCAL, (1.3, None, None, 1.46, "confocal")),
    ],
    ids=["camera", "LAS AF", "STED", "multiphoton", "transmitted", "more detectors than channels"],
)
def test_leicas_techniques(settings, expected):
    making.lif("a.lif", {"cells": (stack(6, 5), "YX")}, settings)
    assert described("a.lif").optics[0][:5] == pytest.approx(expected)


@pytest.mark.parametrize("name", NAMES)
def test_slices_are_those_of_the_whole_and_survive_pickling(name):
    making.one_image(name, stack(2, 3, 7, 8))
    array = pickle.loads(pickle.dumps(described(name).data))
    for key in np.s_[1, :, 2:5, 1:], np.s_[:, -1, ::2, 6:1:-2], np.s_[0, 1, 3, 4], np.s_[1], np.s_[:, :, 3:3]:
        assert np.array_equal(array[key], array[...][key])


@pytest.mark.parametrize("name", NAMES)
def test_neither_describing_nor_one_plane_reads_the_whole(name):
    making.one_image(f"warm-{name}", stack(2, 2, 6, 5))
    described(f"warm-{name}").data[...]
    making.one_image(name, values := np.zeros((2, 16, 256, 256), np.uint16))
    tracemalloc.start()
    try:
        assert described(name).data[1, 1].shape == (256, 256)
        assert tracemalloc.get_traced_memory()[1] < values.nbytes / 4
    finally:
        tracemalloc.stop()
    with pytest.raises(ValueError, match="past the limit"):
        registry.describe(Path(name), 1000)
