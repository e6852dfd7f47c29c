"""The forms that the arguments take, streaming, and errors."""

import weakref

import dask.array
import numpy as np
import pytest
import xarray
from astropy import units
from astropy.nddata import CCDData

import fastdeblur as fd

from .fields import Field, rejected_of, rms, shifts_of

FRAMES, PSFS = Field(side=64).frames([3, 4, 5], [(0, 0), (2.5, -1), (-3, 4.25)])


def test_lists_memory_maps_dask_arrays_and_threads_give_the_same_bits(tmp_path):
    before, expected = np.array(FRAMES), fd.combine(FRAMES, PSFS, target=4, workers=1).image
    np.save(tmp_path / "stack.npy", FRAMES)
    for frames in (np.load(tmp_path / "stack.npy", mmap_mode="r"), dask.array.from_array(before, (1, 32, 64))):
        assert np.array_equal(fd.combine(frames, PSFS, target=4, workers=2).image, expected)
    assert np.array_equal(FRAMES, before)


def test_no_frame_is_kept_and_each_is_read_a_few_times():
    field, alive, reads = Field(side=48), weakref.WeakValueDictionary(), []

    class OnDisk:
        def __len__(self):
            return 24

        def __getitem__(self, index):
            reads.append((index, len(alive)))
            alive[len(reads)] = frame = np.random.default_rng(index).normal(field.seen(3))
            return frame

    fd.combine(OnDisk(), fd.gaussian_psf(3), target=3, workers=1)
    indices, held = np.transpose(reads)
    assert held.max() <= 3 and np.bincount(indices)[1:].max() <= 4


@pytest.mark.parametrize("unit", [1e-25, 1e15])
def test_float32_stays_float32_in_any_unit(unit):
    found = fd.combine([(unit * frame).astype(np.float32) for frame in FRAMES], PSFS, target=4).image
    assert found.dtype == np.float32 and rms(found / unit - fd.combine(FRAMES, PSFS, target=4).image) < 0.01


def test_colours_share_their_shifts_and_have_skies_of_their_own():
    field, shifts, widths = Field(side=64), [(0, 0), (3.5, -2.25)], [3, 4]
    colours = [field.frames(widths, shifts)[0] for _ in range(3)]
    frames = np.stack(colours, -1) + np.array([[0, 0, 0], [10, 20, -5]])[:, None, None]
    found = fd.combine(frames, list(map(fd.gaussian_psf, widths)), channel_axis=-1, target=4)
    assert found.image.shape == (64, 64, 3) and found.lam.shape == found.fwhm.shape == (3,)
    assert np.abs(shifts_of(found) - shifts).max() < 0.05 and rms(found.image - field.seen(4)[..., None]) < 0.6


@pytest.mark.parametrize("shape", [(300,), (20, 28, 28)])
def test_spectra_and_volumes(rng, shape):
    psf = np.ones(())
    for _ in shape:
        psf = np.multiply.outer(psf, [1, 4, 6, 4, 1])
    truth = fd.blur(rng.normal(size=shape), psf)
    frames = rng.normal(fd.blur(truth, psf), 0.1 * truth.std(), (4, *shape))
    assert rms(fd.combine(frames, psf).image - truth) < 0.9 * rms(fd.deblur(frames[0], psf).image - truth)


def in_units(*names):
    return [CCDData(frame, unit=unit) for frame, unit in zip(FRAMES, names, strict=True)]


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([*FRAMES[:2], FRAMES[2][1:]], {}, r"frame 2: it has shape \(63, 64\), but frame 0 has \(64, 64\)"),
        (in_units("adu", "Jy", "adu"), {}, "frame 1: its unit is Jy, but that of frame 0 is adu"),
        ([xarray.DataArray(FRAMES[0], attrs={"units": name}) for name in "KV"], {"psfs": PSFS[0]}, "its unit is V"),
        (FRAMES, {"psfs": PSFS[:2]}, "psfs has 2 items for 3 frames: frame 2 has none"),
        (FRAMES, {"psfs": PSFS * 2}, "psfs has 6 items for 3 frames: the last is frame 2"),
        (FRAMES, {"psfs": [PSFS[0], 0 * PSFS[0], PSFS[0]]}, "frame 1: psf is all zeros"),
        (FRAMES, {"psfs": fd.PSFGrid(np.ones((2, 2, 3, 3)))}, "frame 0: its PSF varies"),
        (FRAMES, {"sigma": [1, 1]}, "sigma has 2 items for 3 frames"),
        (FRAMES, {"sigma": [1, -1, 1]}, "sigma of frame 1 must be finite and positive"),
        (FRAMES, {"mask": np.zeros((8, 8))}, r"frame 0: mask has shape \(8, 8\)"),
        (FRAMES, {"colour": True}, "unexpected keyword argument 'colour'"),
        (FRAMES[0], {"psfs": PSFS[0]}, "frames is 2-D, so it is taken for 64 spectra.*for one image use deblur"),
        (FRAMES, {"psfs": [3, 4, 5]}, "psfs must be arrays, not numbers"),
        (FRAMES, {"psfs": 3.5}, "psfs must be arrays, not numbers"),
        (
            [xarray.DataArray(FRAMES[0], dims=list(dims)) for dims in ("yx", "xy", "yx")],
            {},
            r"frame 1: its dims are \('x', 'y'\), but those of frame 0 are \('y', 'x'\)",
        ),
        ([], {}, "frames is empty"),
        (iter(FRAMES), {}, "each is read several times"),
        (["a.fits", "b.fits"], {}, "combine_files"),
        (np.full((2, 32, 32), np.nan), {"psfs": PSFS[0]}, "frame 0: it has no usable pixel"),
        ([[FRAMES[0], np.nan * FRAMES[0]]], {"psfs": PSFS[0], "channel_axis": 0}, "its channel 1 has no usable"),
        (np.ones((2, 64, 64)), {"psfs": None, "lam": 1}, "frame 0: it does not show its PSF"),
    ],
)
def test_bad_input_is_named(frames, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.combine(frames, **{"psfs": PSFS} | options)


def test_each_channel_has_its_own_noise():
    field = Field(side=64, area_per_star=900)
    frames = field.rng.normal(field.seen(4), 1, (3, 2, 64, 64)) * [[[1]], [[30]]]
    frames[1, 0][tuple(np.argwhere(field.seen(8)[9:, 9:] < 100.2)[0] + 9)] += 60
    found = fd.combine(frames, fd.gaussian_psf(4), channel_axis=0, target=4)
    assert found.sigma == pytest.approx([1, 30], rel=0.1) and rejected_of(found)[1] > 0


def test_an_automatic_target_suits_the_widest_channel():
    frames = Field(side=64).frames([3, 6, 3, 6])[0]
    psfs = np.array([fd.gaussian_psf(width, shape=(31, 31)) for width in (3, 6)])
    found = fd.combine([frames[:2], frames[2:]], [psfs, psfs], channel_axis=0, target="auto")
    assert found.fwhm == pytest.approx([5, 5], rel=0.02)


@pytest.mark.may_warn("frame-left-out")
def test_the_result_has_the_container_of_the_first_frame_that_is_used():
    expected = fd.combine(FRAMES, PSFS, target=4).image
    found = fd.combine(np.array(FRAMES) * units.Jy, PSFS, target=4).image
    assert found.unit == units.Jy and np.array_equal(found.value, expected)
    stack = xarray.DataArray([np.nan * FRAMES[0], *FRAMES], {"t": range(4), "y": range(5, 69)}, ("t", "y", "x"))
    found = fd.combine(stack, [PSFS[0], *PSFS], target=4).image
    assert found.identical(stack[1].copy(data=expected))


@pytest.mark.parametrize(
    ("name", "value"), [("background", [100, 101, 99]), ("background", 90), ("sigma", [1, 2, 1]), ("sigma", 2)]
)
def test_a_quantity_is_converted_to_the_frames_unit_or_refused(name, value):
    frames, options = np.array(FRAMES) * units.Jy, {"nonnegative": True} if value == 90 else {"target": 4}
    expected, milli = fd.combine(FRAMES, PSFS, **options, **{name: value}), 1000 * np.array(value) * units.mJy
    for given in [milli, list(milli)] if np.ndim(value) else [milli]:
        found = fd.combine(frames, PSFS, **options, **{name: given})
        assert np.allclose(found.image.value, expected.image) and found.reasons == expected.reasons
    with pytest.raises(ValueError, match=f"{name} is in K, but the frames are in Jy"):
        fd.combine(frames, PSFS, **options, **{name: value * units.K})
    with pytest.raises(ValueError, match=f"{name} is in mJy, but the frames have no unit"):
        fd.combine(FRAMES, PSFS, **options, **{name: milli})
