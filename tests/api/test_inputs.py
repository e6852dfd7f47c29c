"""Unusual sizes, types and values of the image and the PSF."""

import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import cases

from ..dense import Dense, distance

SOLVERS = {
    "defaults": {},
    "dct": {"boundary": "reflexive"},
    "fft": {"boundary": "periodic"},
    "unknown": {"boundary": "unknown"},
    "kronecker": {"boundary": "zero", "penalty": "identity"},
    "cg": {"boundary": "zero"},
    "hybrid": {"boundary": "reflexive", "method": "hybrid"},
    "symmetric-approx": {"method": "symmetric-approx"},
    "kronecker-approx": {"method": "kronecker-approx"},
    "cgls": {"method": "cgls"},
    "landweber": {"method": "landweber", "boundary": "reflexive", "max_iterations": 60},
    "richardson-lucy": {"method": "richardson-lucy", "max_iterations": 60},
}


every_solver = pytest.mark.parametrize("options", SOLVERS.values(), ids=SOLVERS)


BOX, GAUSSIAN = np.ones((5, 5)), fd.gaussian_psf(2.5)


@pytest.fixture(scope="module")
def picture():
    case = cases.crop("camera", GAUSSIAN, 0.02, 24)
    return np.rint(50 + 200 * case.image.clip(0, 1))


@pytest.mark.parametrize("boundary", ["reflexive", "periodic", "zero"])
@pytest.mark.parametrize(
    ("shape", "side"),
    [((45, 46), 5), ((1, 64), 5), ((23, 19), 4), ((16, 16), 16), ((16, 16), 17), ((16, 16), 41)],
)
def test_awkward_sizes(rng, shape, side, boundary):
    image, psf = rng.normal(size=shape), fd.gaussian_psf(3, shape=(side, side))
    dense = Dense.of(image, psf, boundary)
    expected = np.linalg.solve(
        dense.blur.T @ dense.blur + 0.01 * dense.penalty.T @ dense.penalty, dense.blur.T @ dense.data
    )
    assert distance(fd.deblur(image, psf, 0.1, boundary).image, expected.reshape(shape)) < 1e-4


@every_solver
@pytest.mark.parametrize("shape", [(1, 1), (1, 64), (2, 3), (13, 1), (7, 11)])
@pytest.mark.may_warn("wrong-boundary")
def test_tiny_images_keep_their_shape(rng, shape, options):
    found = fd.deblur(5 + rng.random(shape), BOX, **options).image
    assert found.shape == shape and np.abs(found).max() < 100
    assert options.get("boundary") == "zero" or found.mean() == pytest.approx(5.5, abs=0.6)


@every_solver
@pytest.mark.parametrize("psf", [np.ones((4, 4)) / 16, np.array([[0, 0, 0], [0, 0.6, 0.3], [0, 0.1, 0]])])
@pytest.mark.may_warn("not-converged", "smoothed-noise")
def test_impulse_returns_to_its_pixel(psf, options):
    if options.get("method") == "symmetric-approx" and len(psf) == 4:
        pytest.skip("a symmetric PSF cannot undo a half-pixel shift")
    impulse = np.zeros((25, 28))
    impulse[9, 17] = 1
    blurred = scipy.ndimage.convolve(impulse, psf)
    found = fd.deblur(blurred, psf, **options).image
    assert found.argmax() == impulse.argmax()
    if options.get("method") not in ("cgls", "landweber"):  # which may stop at once on an image that is nearly empty
        assert found.max() > 1.1 * blurred.max()


@every_solver
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_constant_stays_constant(options, dtype):
    if options.get("boundary") == "zero":
        pytest.skip("a constant image contradicts a zero boundary")
    np.testing.assert_allclose(fd.deblur(np.full((21, 24), 7.3, dtype), BOX, **options).image, 7.3, rtol=1e-5)


@every_solver
def test_zeros_stay_zeros(options):
    result = fd.deblur(np.zeros((12, 13)), BOX, **options)
    assert not result.image.any() and result.sigma == 0 and result.converged and not result.warnings


@every_solver
def test_any_real_array_is_as_good_as_a_plain_one(picture, options):
    expected = fd.deblur(picture, GAUSSIAN, **options).image
    frozen = picture.copy()
    frozen.flags.writeable = False
    layouts = [frozen, np.asfortranarray(picture), np.repeat(picture, 2, 1)[:, ::2], picture.tolist()]
    for image in [*layouts, *(picture.astype(dtype) for dtype in ("u1", "u2", ">i2", ">f8"))]:
        found = fd.deblur(image, GAUSSIAN, **options).image
        assert found.dtype == np.float64 and np.array_equal(found, expected)
    for dtype in (">f4", "f2"):
        found = fd.deblur(picture.astype(dtype), GAUSSIAN.astype(">f4"), **options).image
        assert found.dtype == np.float32 and distance(found, expected) < 1e-3


@every_solver
@pytest.mark.parametrize(
    ("scale", "dtype"),
    [(1e-5, "f8"), (1e20, "f4"), (1e-30, "f4"), (1e35, "f4"), (1e-200, "f8"), (1e300, "f8")],
)
def test_result_scales_with_the_input(picture, options, scale, dtype):
    plain, scaled = (fd.deblur((picture * factor).astype(dtype), GAUSSIAN, **options) for factor in (1, scale))
    assert (scaled.lam, scaled.sigma / scale) == pytest.approx((plain.lam, plain.sigma), rel=2e-3)
    assert distance(scaled.image.astype(float) / scale, plain.image) < 1e-3


@every_solver
def test_colour(picture, options):
    colour = np.stack([picture, picture.T, picture[::-1]], -1)
    result = fd.deblur(colour, GAUSSIAN, channel_axis=-1, **options)
    alone = fd.deblur(picture.T, GAUSSIAN, **options)
    assert np.array_equal(result.image[..., 1], alone.image) and result.lam.shape == (3,) and result.lam[1] == alone.lam
    with pytest.raises(ValueError, match=r"channel_axis.*batch"):
        fd.deblur(colour, GAUSSIAN, **options)


@every_solver
@pytest.mark.parametrize("psf", [np.ones((3, 3)), (6e4 * GAUSSIAN / GAUSSIAN.max()).astype(np.uint16)])
@pytest.mark.may_warn("not-converged", "wrong-boundary")
def test_flux_is_kept_whatever_the_psf_sums_to(rng, psf, options):
    image = fd.blur(np.pad(rng.uniform(50, 90, (12, 12)), 8), psf) + rng.normal(0, 0.05, (28, 28))
    assert fd.deblur(image, psf, **options).image.sum() == pytest.approx(image.sum(), rel=0.02)


def test_normalize_false_uses_the_psf_as_given(picture):
    plain, raw = fd.deblur(picture, GAUSSIAN), fd.deblur(picture, 1000 * GAUSSIAN, normalize=False)
    assert raw.lam == pytest.approx(1000 * plain.lam, rel=0.02) and distance(1000 * raw.image, plain.image) < 1e-3


@pytest.fixture(scope="module")
def spots():
    """A scene with much for a restoration to recover, and its image."""
    rng, truth = np.random.default_rng(0), np.full((40, 40), 100.0)
    truth += 300 * scipy.ndimage.gaussian_filter(rng.normal(size=truth.shape), 1.0).clip(-0.3)
    return truth, scipy.ndimage.convolve(truth, GAUSSIAN) + rng.normal(0, 0.5, truth.shape)


@every_solver
@pytest.mark.parametrize("kind", ["one", "border", "masked array", "mask"])
@pytest.mark.may_warn("not-converged", "wrong-boundary")
def test_bad_pixels_are_left_out(spots, options, kind):
    truth, picture = spots
    bad = np.pad(np.zeros((34, 34), bool), 3, constant_values=True) if kind == "border" else picture == picture[9, 9]
    holed, spiked = np.where(bad, np.nan, picture), np.where(bad, np.inf, picture)
    image, mask = {"masked array": (np.ma.array(spiked, mask=bad), None), "mask": (spiked, bad)}.get(
        kind, (holed, None)
    )
    found = fd.deblur(image, GAUSSIAN, mask=mask, **options).image
    assert np.array_equal(np.isnan(found), bad)
    error, before = (np.nanstd((x - truth)[7:-7, 7:-7]) for x in (found, holed))
    assert error < 0.8 * before  # which neither the input nor a flat image achieves
    assert np.array_equal(found, fd.deblur(holed, GAUSSIAN, **options).image, equal_nan=True)


def test_wide_gaussian_on_eight_bit_data():
    case = cases.crop("camera", fd.gaussian_psf(3 * 2.355), 5**0.5 / 255)
    assert case.error(fd.deblur(255 * case.image, case.psf).image / 255) < 0.85 * case.error(case.image)


def test_block_of_zeros_in_richardson_lucy(picture):
    image = picture.copy()
    image[4:20, 4:20] = 0
    found = fd.deblur(image, GAUSSIAN, boundary="reflexive", method="richardson-lucy").image
    assert np.isfinite(found).all() and found.min() >= 0
    assert np.std(fd.blur(found, GAUSSIAN) - image) < np.std(fd.blur(image, GAUSSIAN) - image)
