"""Small inputs that have broken other deconvolution tools, on every solver."""

import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import cases

from .dense import Dense, distance

pytestmark = pytest.mark.filterwarnings("ignore::fastdeblur.DeblurWarning")  # many of these inputs have no noise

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
def test_tiny_images_keep_their_shape(rng, shape, options):
    found = fd.deblur(5 + rng.random(shape), BOX, **options).image
    assert found.shape == shape and np.abs(found).max() < 100
    assert options.get("boundary") == "zero" or found.mean() == pytest.approx(5.5, abs=0.6)


@every_solver
@pytest.mark.parametrize("psf", [np.ones((4, 4)) / 16, np.array([[0, 0, 0], [0, 0.6, 0.3], [0, 0.1, 0]])])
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
    found = fd.deblur(image, GAUSSIAN, method="richardson-lucy").image
    assert np.isfinite(found).all() and found.min() >= 0
    assert np.std(fd.blur(found, GAUSSIAN) - image) < np.std(fd.blur(image, GAUSSIAN) - image)


IMAGE = np.arange(64.0).reshape(8, 8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"psf": np.ones((0, 3))}, "psf is empty"),
        ({"psf": [[1, np.nan]]}, "psf holds NaN"),
        ({"psf": [[1, -1]]}, "psf sums to 0"),
        ({"psf": [[0, 0]]}, "psf is all zeros"),
        ({"psf": [[1j]]}, "psf is complex"),
        ({"psf": "gauss"}, "psf must be an array"),
        ({"psf": np.ones((3, 3, 3))}, "psf is 3-D"),
        ({"psf": fd.SeparableBlur(np.eye(8), np.eye(7))}, "psf is a SeparableBlur for shape"),
        ({"lam": -1}, "lam must be finite and not negative"),
        ({"lam": np.nan}, "lam must be finite"),
        ({"lam": "GVC"}, "lam must be a number or one of"),
        ({"lam": None}, "lam must be a number"),
        ({"lam": "discrepancy"}, "needs sigma"),
        ({"lam": "cv", "boundary": "zero"}, "'cv' needs a direct solver"),
        ({"lam": 0.1, "method": "cgls"}, "no meaning for method='cgls'"),
        ({"image": IMAGE * 1j}, "image is complex"),
        ({"image": np.ones((0, 4))}, "image is empty"),
        ({"image": IMAGE * np.nan}, "image has no usable pixel: all are NaN"),
        ({"image": np.where(IMAGE == 3, np.inf, IMAGE)}, "image holds infinite"),
        ({"image": [[1, 2], [3]]}, "image is not a rectangular"),
        ({"image": -IMAGE, "method": "richardson-lucy"}, "positive flux"),
        ({"boundary": "mirror"}, "boundary must be one of"),
        ({"penalty": "huber"}, "penalty must be one of"),
        ({"method": "dct", "psf": [[1, 2, 4]]}, "method='dct' needs"),
        ({"method": "fft", "mask": IMAGE == 3}, "method='fft' cannot take a mask"),
        ({"center": (5, 0)}, "center must be"),
        ({"center": (1.5, "1")}, "center must be"),
        ({"mask": np.ones((8, 7))}, "mask has shape"),
        ({"weights": -np.ones((8, 8))}, "weights holds negative"),
        ({"weights": np.zeros((8, 8))}, "zero weights"),
        ({"gcv_factor": 0}, "gcv_factor must be"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"channel_axis": 2}, "channel_axis=2 is out of range"),
        ({"callback": 3}, "callback must be callable"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.deblur(**{"image": IMAGE, "psf": BOX} | changes)
