"""``restore``: what it makes of each kind of image, and what it promises of every result."""

import astropy.units as u
import numpy as np
import pytest
import xarray

import fastdeblur as fd
from benchmarks import adaptive, blind_psfs, cases, star_psfs

from ..dense import distance

PSF = fd.gaussian_psf(4)


def repeats(image, result):
    again = fd.deblur(image, result.psf, **result.options)
    return np.array_equal(again.image, result.image, equal_nan=True)


def test_stars_among_hot_pixels_come_out_narrower_with_their_flux_and_no_rings(rng):
    (y, x), fwhm, sky = np.ogrid[:160, :160], 4.0, 100.0
    places, fluxes = rng.uniform(6, 154, (40, 2)), 300 * (1e5 / 300) ** rng.random(40)
    squares = [(y - row) ** 2 + (x - column) ** 2 for row, column in places]
    light = sum(flux * star_psfs.moffat(each, fwhm, 3.0) for flux, each in zip(fluxes, squares, strict=True))
    image = star_psfs.with_defects(rng.poisson(sky + light).astype(float), 25)
    result = fd.restore(image)
    beams = (0.5 ** (4 * each / result.fwhm**2) for each in squares)
    truth = sum(flux * beam / beam.sum() for flux, beam in zip(fluxes, beams, strict=True))
    assert result.fwhm < 0.65 * fwhm and distance(result.image - sky, truth) < 0.15 and repeats(image, result)
    assert result.image.min() > sky - 6 * sky**0.5 and (result.image - sky).sum() == pytest.approx(
        fluxes.sum(), rel=0.03
    )


SCENES = {
    "photograph": lambda: cases.crop("camera", cases.disk(3), 0.005, 128),
    "filaments": lambda: cases.counts("filaments", 300),
    "flat areas": lambda: next(adaptive.SCENES["piecewise constant"]()),
}


@pytest.mark.may_warn("rings")
@pytest.mark.parametrize("name", SCENES)
def test_it_beats_the_linear_filter_and_its_options_repeat_it(name):
    result = fd.restore((case := SCENES[name]()).image, case.psf)
    assert case.error(result.image) < case.default_error() and repeats(case.image, result)


def test_stars_are_recognised_when_the_psf_is_given():
    case = cases.stars_on_a_sky(side=160)
    result = fd.restore(case.image, case.psf)
    sharp = fd.blur(case.truth - 100, fd.gaussian_psf(result.fwhm))
    assert result.fwhm < 0.58 * 4 and distance(result.image - 100, sharp) < distance(case.image - 100, sharp) / 3
    assert "--psf FILE" in result.reasons[-1] and repeats(case.image, result)


def test_few_photons_are_fitted_as_counts():
    case = cases.counts("stars", 0.05)
    result = fd.restore(case.image, case.psf)
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(case.image.sum(), rel=0.05)


def test_noise_that_the_beam_has_smoothed_is_at_most_doubled(rng):
    image = fd.blur(rng.normal(size=(128, 128)), PSF)
    result = fd.restore(image, PSF)
    assert result.image.std() < 2 * image.std()


@pytest.mark.parametrize("offset", [0, -3, 100])
def test_a_stack(offset):
    case = cases.widefield((24, 48, 48))
    result = fd.restore(case.image + offset, case.psf)
    assert case.error(result.image - offset) < 0.9 * case.error(case.image)


def test_a_shaken_colour_photograph_needs_no_psf():
    import skimage.data

    case = adaptive.observed(skimage.data.astronaut()[20:260, 100:340] / 255, cases.streak(11), 0.004)
    result = fd.restore(case.image, channel_axis=-1)
    before, after = (blind_psfs.aligned_error(each[..., 1], case.truth[..., 1]) for each in (case.image, result.image))
    assert after < before / 4 and "estimated" in result.reasons[0] and repeats(case.image, result)


def test_each_channel_of_a_star_field_gets_its_own_psf():
    cube = np.stack([star_psfs.star_field(128, 12, fwhm) for fwhm in (3.5, 4.5)], -1)
    result = fd.restore(cube, channel_axis=-1)
    assert result.psf[..., 0].max() > 1.5 * result.psf[..., 1].max() and np.ptp(result.fwhm) < 0.01


def test_stars_that_widen_across_the_field_get_a_grid():
    result = fd.restore(star_psfs.star_field(256, 90, star_psfs.tilted, fluxes=(1e5, 3e5)))
    assert isinstance(result.psf, fd.PSFGrid) and "--psf-grid 3,3" in result.reasons[-1]
    assert isinstance(fd.restore(star_psfs.star_field(256, 90, fluxes=(3e3, 3e4))).psf, np.ndarray)


UNCHANGED = {
    "sharp": lambda rng: cases.photograph("camera")[100:300, 150:350],
    "noise": lambda rng: rng.normal(size=(64, 64)),
    "with holes": lambda rng: np.where(rng.random((64, 64)) < 0.1, np.nan, rng.normal(size=(64, 64))),
    "flat": lambda rng: np.full((40, 40), 7, np.uint8),
    "tiny": lambda rng: rng.random((3, 2)),
    "signal": lambda rng: rng.random(100),
    "stack": lambda rng: rng.random((8, 16, 16)),
}


@pytest.mark.parametrize("name", UNCHANGED)
def test_without_a_psf_it_says_so_and_changes_nothing(name, rng):
    image = UNCHANGED[name](rng)
    with pytest.warns(fd.DeblurWarning, match="left as it is") as caught:
        result = fd.restore(image)
    assert [(each.message.code, each.filename) for each in caught] == [("not-restored", __file__)]
    np.testing.assert_array_equal(result.image, image)
    assert result.checks.flux_kept == pytest.approx(1) and not result.support.any()
    assert len(result.reasons) == 1 and repeats(image, result)


def test_masks_weights_and_holes(rng):
    case, mask = cases.crop("camera", PSF, 0.005, 128), np.zeros((128, 128), bool)
    image, weights = case.image.copy(), rng.uniform(0.8, 1.2, mask.shape)
    mask[20, 30], image[20, 30], image[60, 60], image[90:, 90:] = True, 0.9, np.nan, np.nan
    result = fd.restore(image, PSF, mask=mask, weights=weights)
    assert np.isnan(result.image).sum() == 38**2 and result.mask[20, 30] and repeats(image, result)
    assert np.abs(result.image - case.truth)[[20, 60], [30, 60]].max() < 0.1


@pytest.mark.may_warn("noise-free", "mostly-noise", "image-too-small", "smoothed-noise", "psf-too-wide")
@pytest.mark.parametrize("shape", [(200,), (1, 50), (5, 4), (40, 3), (2, 30, 30)])
@pytest.mark.parametrize("level", [0, 1])
def test_odd_shapes_and_constants(shape, level, rng):
    image = (5 + level * rng.random(shape)).astype(np.float32)
    result = fd.restore(image, fd.gaussian_psf(2.5, shape=[min(n, 7) | 1 for n in shape]))
    assert result.image.dtype == np.float32 and np.abs(result.image - image).max() < 1e-3 + 3 * level


@pytest.mark.may_warn("psf-too-wide", "noise-free", "smoothed-noise")
@pytest.mark.parametrize("dtype", [bool, np.float16, ">i2"])
def test_any_real_type(dtype):
    image = (200 * cases.crop("camera", PSF, 0.005, 64).image - 40).clip(0).astype(dtype)
    assert fd.restore(image, PSF).image.mean() == pytest.approx(image.mean(dtype=float), rel=0.1)


def test_negative_values_and_gaps_in_any_channel_count(rng):
    psf, stack = fd.gaussian_psf(3, shape=(7, 7, 7)), rng.poisson(100 + cases.widefield((12, 32, 32)).image)
    channels = np.stack([stack - 130.0, stack, stack])
    channels[2, :, 8:24, 8:24] = np.nan
    result = fd.restore(channels, psf, channel_axis=0, weights=np.ones(stack.shape))
    assert np.isnan(result.image).sum() == 12 * 16**2
    assert "--weights FILE" in result.reasons[-1]


def test_a_grid_and_a_separable_blur(rng):
    case = cases.crop("camera", PSF, 0.005, 96)
    matrix = fd.blur_operator((96,), PSF.sum(0)) @ np.eye(96)
    for blur in fd.PSFGrid([[PSF] * 2] * 2), fd.SeparableBlur(matrix, matrix):
        image = rng.normal(fd.blur(case.truth, blur), 0.005)
        assert case.error(fd.restore(image, blur).image) < case.error(fd.deblur(image, blur).image)


@pytest.mark.parametrize("call", [fd.restore, fd.deblur, lambda image, psf: fd.Deblurrer(image.shape, psf)(image)])
def test_arrays_come_back_as_they_came(call):
    case = cases.crop("camera", PSF, 0.005, 96)
    plain = call(case.image, PSF).image
    labelled = xarray.DataArray(case.image, {"y": np.arange(96) / 2, "time": 3}, ("y", "x"), "flux", {"units": "K"})
    xarray.testing.assert_identical(call(labelled, PSF).image, labelled.copy(data=plain))
    assert np.all(call(case.image * u.Jy, PSF).image == plain * u.Jy)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"image": np.ones((40, 40, 3)), "psf": PSF}, "pass `channel_axis`"),
        ({"image": np.ones((40, 40, 3))}, "looks like colour"),
        ({"image": np.ones((40, 40)), "mask": np.ones((4, 4))}, "mask has shape"),
        ({"image": np.ones((40, 40)), "psf": np.zeros((3, 3))}, "psf"),
        ({"image": np.full((40, 40), np.nan), "psf": PSF}, "no usable pixel|every pixel"),
        ({"image": np.ones((40, 40)), "kind": "stars"}, "kind must be one of"),
        ({"image": np.full((40, 40), 200.0), "kind": "picture"}, "white at 1"),
        ({"image": np.ones((40, 40)), "channel_axis": 2}, "channel_axis"),
    ],
)
def test_bad_input_is_named(arguments, text):
    with pytest.raises(ValueError, match=text):
        fd.restore(**arguments)
