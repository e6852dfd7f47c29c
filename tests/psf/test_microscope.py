import astropy.units as u
import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.psf.models import microscope

pytestmark = pytest.mark.may_warn("undersampled")
SHAPE, FINE = (31, 61, 61), (0.1, 0.05, 0.05)


def error(ours, theirs):
    return np.linalg.norm(ours - theirs / theirs.sum()) / np.linalg.norm(theirs / theirs.sum())


@pytest.mark.parametrize(
    ("voxel", "na", "wavelength", "immersion", "medium", "depth"),
    [
        ((0.2, 0.065), 1.4, 0.52, 1.515, 1.515, 0),
        ((1.0, 0.3), 0.5, 0.6, 1.0, 1.0, 0),
        ((0.2, 0.065), 1.3, 0.52, 1.515, 1.333, 10),
        ((0.2, 0.065), 1.45, 0.52, 1.515, 1.38, 4),
        ((0.5, 0.15), 0.8, 0.52, 1.0, 1.47, 15),
    ],
)
def test_widefield_agrees_with_psfmodels(voxel, na, wavelength, immersion, medium, depth):
    psfmodels = pytest.importorskip("psfmodels")
    (dz, dxy), optics = (
        voxel,
        {"NA": na, "wvl": wavelength, "ni": immersion, "ni0": immersion, "ns": medium, "pz": depth},
    )
    focus = depth + microscope._best_focus(microscope.checked_microscope(na, wavelength, immersion, medium, depth))
    theirs = psfmodels.make_psf(focus + dz * np.arange(-15, 16), 61, dxy=dxy, oversample_factor=5, **optics)
    ours = fd.microscope_psf(
        SHAPE, (dz, dxy, dxy), na=na, wavelength=wavelength, immersion=immersion, medium=medium, depth=depth
    )
    assert error(ours, theirs) < 0.02 and theirs.argmax() == theirs.size // 2


@pytest.mark.parametrize("pinhole", [0.3, 2.5])
def test_confocal_agrees_with_psfmodels(pinhole):
    psfmodels = pytest.importorskip("psfmodels")
    optics = {"NA": 1.4, "ns": 1.515, "ex_wvl": 0.488, "em_wvl": 0.52}
    theirs = psfmodels.confocal_psf(3, 121, dxy=0.015, dz=0.3, pinhole_au=pinhole, **optics)
    ours = fd.microscope_psf((3, 121, 121), (0.3, 0.015, 0.015), na=1.4, wavelength=(0.488, 0.52), pinhole=pinhole)
    assert error(ours, theirs) < 0.02 and theirs.argmax() == theirs.size // 2


def test_at_low_na_it_is_airys_pattern_in_focus_and_a_sinc_along_the_axis():
    psf = fd.microscope_psf((41, 41, 41), (10, 0.2, 0.2), na=0.1, wavelength=0.5)
    assert error(psf[20] / psf[20].sum(), fd.airy_psf(0.5145 * 5 / 0.2, (41, 41))) < 0.01
    assert np.allclose(psf[:, 20, 20] / psf.max(), np.sinc(10 * np.arange(-20, 21) / 100) ** 2, atol=0.005)


@pytest.mark.parametrize("pinhole", [None, 1.0])
def test_a_large_pixel_is_the_sum_of_small_ones(pinhole):
    optics = {"na": 1.3, "wavelength": 0.5, "pinhole": pinhole}
    small = fd.microscope_psf((5, 75, 45), (0.4, 0.06, 0.1), **optics).reshape(5, 15, 5, 15, 3).sum((2, 4))
    assert error(fd.microscope_psf((5, 15, 15), (0.4, 0.3, 0.3), **optics), small) < 2e-3


def test_each_widefield_plane_has_the_same_flux_and_a_pinhole_rejects_the_haze():
    wide, confocal = (
        fd.microscope_psf((11, 201, 201), (0.3, 0.08, 0.08), na=1.2, wavelength=0.5, pinhole=p).sum((1, 2))
        for p in (None, 1)
    )
    assert np.ptp(wide) < 0.01 * wide.max()
    assert confocal[0] / confocal[2] == pytest.approx((3 / 5) ** 2, rel=0.2)  # the inverse square of the defocus


def test_an_open_pinhole_leaves_the_widefield_psf_near_the_focus():
    wide, confocal = (fd.microscope_psf((5, 15, 15), FINE, na=1.4, wavelength=0.5, pinhole=p) for p in (None, 20))
    assert error(confocal, wide) < 0.005


@pytest.mark.parametrize("shape", [(31, 61, 61), (30, 40, 51), (20, 21)])
@pytest.mark.parametrize("depth", [0, 12])
def test_it_peaks_at_the_middle(shape, depth):
    psf = fd.microscope_psf(shape, FINE[-len(shape) :], na=1.3, wavelength=0.5, medium="water", depth=depth)
    assert np.unravel_index(psf.argmax(), shape) == tuple(n // 2 for n in shape)
    assert psf.min() >= 0 and psf.sum() == pytest.approx(1)


def test_depth_matters_only_with_two_indices():
    def psf(**optics):
        return fd.microscope_psf(SHAPE, FINE, na=1.3, wavelength=0.5, **optics)

    assert error(psf(depth=20), psf()) < 1e-6
    deep = psf(depth=20, medium=1.33)
    assert deep.max() < 0.6 * psf().max() and error(deep, deep[::-1]) > 0.2


def test_quantities_and_names_of_liquids():
    given = fd.microscope_psf((5, 9, 9), [100, 50, 50] * u.nm, na=1.2, wavelength=520 * u.nm, immersion="water")
    assert np.allclose(given, fd.microscope_psf((5, 9, 9), FINE, na=1.2, wavelength=0.52), rtol=1e-9)


@pytest.mark.parametrize(
    ("voxel", "words"), [((0.2, 0.3, 0.3), "pixels are 300 nm"), ((1.5, 0.06, 0.06), "steps in z")]
)
def test_coarse_voxels_get_a_warning(voxel, words):
    with pytest.warns(fd.DeblurWarning, match=words) as caught:
        fd.microscope_psf((5, 9, 9), voxel, na=1.4, wavelength=0.52)
    assert caught[0].message.code == "undersampled" and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"immersion": 1.0}, "impossible in an immersion"),
        ({"na": 1.6}, "impossible in an immersion"),
        ({"na": -1}, "na must be"),
        ({"wavelength": 520}, "0.52 µm"),
        ({"voxel": (300, 130, 130)}, "0.13 µm"),
        ({"voxel": (0.3, 0.13)}, "both be"),
        ({"medium": 0.5}, "refractive index"),
        ({"immersion": "milk"}, "'oil'"),
        ({"depth": -1}, "depth must be"),
        ({"depth": 5000, "medium": "water"}, "the depth's unit"),
        ({"wavelength": (0.52, 0.488)}, "excitation first"),
        ({"pinhole": 50}, "Airy units"),
    ],
)
def test_impossible_optics_are_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        fd.microscope_psf(**{"shape": (5, 9, 9), "voxel": FINE, "na": 1.4, "wavelength": 0.52} | changes)
