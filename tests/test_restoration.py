import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from skimage import restoration as theirs
from skimage.restoration import uft

import fastdeblur as fd
from benchmarks import cases
from fastdeblur import clear_cache
from fastdeblur import restoration as ours
from fastdeblur.kernels.ziggurat import standard_normal
from fastdeblur.transforms import fftw

from .dense import distance, symmetric_psf


@st.composite
def problems(draw, axes=(1, 2, 3, 4), dtypes=("f8", "f4", "f2", "u1")):
    ndim = draw(st.sampled_from(axes))
    shape = tuple(draw(st.integers(6, 24 if ndim < 3 else 8)) for _ in range(ndim))
    rng, dtype = np.random.default_rng(draw(st.integers(0, 99))), draw(st.sampled_from(dtypes))
    psf = rng.random([draw(st.integers(1, 5)) for _ in shape]) + 0.1
    image = (rng.random(shape) * (255 if dtype == "u1" else 1) + 0.05).astype(dtype)
    return (
        image,
        psf * draw(st.sampled_from([1, 1.5])) / psf.sum(),
        dtype != "u1" and draw(st.booleans()),
        rng,
    )


def regulariser(kind, image, is_real, rng):
    kernel = rng.normal(size=(3,) * image.ndim)
    return {"default": None, "kernel": kernel, "transfer": uft.ir2tf(kernel, image.shape, is_real=is_real)}[kind]


def assert_same(found, expected):
    assert found.dtype == expected.dtype and found.shape == expected.shape
    assert np.linalg.norm(found - expected) <= (1e-3 if found.real.dtype == np.float32 else 1e-8) * np.linalg.norm(
        expected
    )


REGULARISERS = st.sampled_from(["default", "kernel", "transfer"])


@pytest.mark.parametrize("name", ours.__all__)
def test_signatures(name):
    def summary(module):
        return [(p.name, p.default, p.kind) for p in inspect.signature(getattr(module, name)).parameters.values()]

    assert summary(ours) == summary(theirs)


@given(problems(), REGULARISERS, st.booleans(), st.booleans(), st.sampled_from([1e-3, 0.1, 5]))
def test_wiener(problem, reg, is_real, as_transfer, balance):
    image, psf, clip, rng = problem
    if as_transfer:
        psf = uft.ir2tf(symmetric_psf(rng, (3,) * image.ndim), image.shape, is_real=is_real)
    arguments = image, psf, balance, regulariser(reg, image, is_real, rng), is_real, clip
    assert_same(ours.wiener(*arguments), theirs.wiener(*arguments))


@given(
    problems(axes=[2]),
    REGULARISERS,
    st.booleans(),
    st.sampled_from([{}, {"burnin": 2, "min_num_iter": 1, "threshold": 1e-2}]),
)
def test_unsupervised_wiener(problem, reg, is_real, params):
    image, psf, clip, rng = problem
    reg, outcomes = regulariser(reg, image, is_real, rng), []
    for module in (ours, theirs):
        samples, generator = [], np.random.default_rng(7)
        found, chains = module.unsupervised_wiener(
            image, psf, reg, {**params, "callback": samples.append}, is_real, clip, rng=generator
        )
        outcomes.append(
            (found, np.array(samples[:5]), np.array([chains["noise"], chains["prior"]]), generator.random())
        )
    (found, samples, chains, after), expected = outcomes
    assert_same(found, expected[0])
    assert_same(samples, expected[1])
    assert chains == pytest.approx(expected[2], rel=1e-3 if found.real.dtype == np.float32 else 1e-8)
    assert after == expected[3]


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_normals_are_numpys(bits):
    mine, numpys, found = np.random.Generator(bits(1)), np.random.Generator(bits(1)), np.empty(300_000)
    standard_normal(mine, found)
    np.testing.assert_allclose(found, numpys.standard_normal(found.size), rtol=1e-15)
    assert mine.random() == numpys.random() and np.abs(found).max() > 4


def test_unsupervised_wiener_draws_ahead_in_the_same_order():
    case, generators = (
        cases.crop("camera", cases.disk(2), 0.02, 300),
        [np.random.default_rng(1) for _ in range(2)],
    )
    found, expected = (
        m.unsupervised_wiener(case.image, case.psf, rng=g)[0] for m, g in zip((ours, theirs), generators, strict=True)
    )
    assert_same(found, expected)
    assert generators[0].random() == generators[1].random()


@given(problems(), st.sampled_from([0, 1, 12]), st.sampled_from([None, 0.3]))
def test_richardson_lucy(problem, steps, epsilon):
    image, psf, clip, _ = problem
    arguments = image, psf, steps, clip, epsilon
    assert_same(ours.richardson_lucy(*arguments), theirs.richardson_lucy(*arguments))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("shape", "psf_shape"),
    [((130, 151), (6, 7)), ((20, 31, 22), (3, 4, 5)), ((40, 30), (45, 8)), ((410, 400), (8, 9))],
)
def test_richardson_lucy_by_fft(rng, shape, psf_shape, dtype):
    arguments = rng.random(shape).astype(dtype), rng.random(psf_shape), 10
    assert_same(ours.richardson_lucy(*arguments), theirs.richardson_lucy(*arguments))


@pytest.mark.parametrize("is_real", [True, False])
def test_complex_transfer_function_of_an_asymmetric_psf(rng, is_real):
    image, psf = rng.random((12, 15)), rng.random((3, 4))
    transfer = uft.ir2tf(psf, image.shape, is_real=is_real)
    assert_same(ours.wiener(image, transfer, 0.1, is_real=is_real), theirs.wiener(image, psf, 0.1, is_real=is_real))
    found = ours.unsupervised_wiener(image, transfer, is_real=is_real, rng=0)[0]
    assert_same(found, theirs.unsupervised_wiener(image, psf, is_real=is_real, rng=0)[0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_block_of_zeros_gives_no_nan(rng, dtype):
    image = rng.random((64, 64)).astype(dtype)
    image[10:50, 10:50] = 0
    found = ours.richardson_lucy(image, np.ones((5, 5)) / 25, 100, clip=False)
    assert np.isfinite(found).all() and found.sum() == pytest.approx(image.sum(), rel=1e-3)


@pytest.mark.parametrize(("scale", "dtype"), [(1e-5, np.float64), (1e20, np.float32)])
def test_unsupervised_wiener_at_any_scale(scale, dtype):
    case = cases.crop("camera", cases.disk(2), 0.02, 96)
    expected, found = (
        ours.unsupervised_wiener((case.image * s).astype(dtype), case.psf, clip=False, rng=0)[0] for s in (1, scale)
    )
    assert distance(found / scale, expected) < 0.01


def test_unsupervised_wiener_in_three_dimensions(rng):
    truth, psf = (
        scipy.ndimage.gaussian_filter(rng.normal(size=(20, 22, 24)), 1.5, mode="wrap"),
        np.ones((3, 3, 3)) / 27,
    )
    image = fd.blur(truth, psf, "periodic") + rng.normal(0, 0.01, truth.shape)
    found, chains = ours.unsupervised_wiener(image, psf, rng=0)
    assert distance(found, truth) < distance(image, truth) and chains["noise"][-1] ** -0.5 == pytest.approx(
        0.01, rel=0.1
    )


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="channel_axis"):
        ours.wiener(np.ones((16, 16, 3)), np.ones((3, 3)), 0.1)
    with pytest.raises(ValueError, match="balance"):
        ours.wiener(np.ones((8, 8)), np.ones((3, 3)), -1)
    with pytest.warns(fd.DeblurWarning, match="clip=False"):
        assert ours.wiener(np.full((8, 8), 200, np.uint8), np.ones((3, 3)) / 9, 0.1).max() == 1


@pytest.mark.parametrize(("function", "strength", "side"), [(ours.wiener, 1, 128), (ours.richardson_lucy, 2, 120)])
def test_repeated_calls_reuse_their_plans(rng, monkeypatch, function, strength, side):
    image, psf, made, plan = rng.random((side, side)), rng.random((5, 5)), [], fftw.plan
    monkeypatch.setattr(fftw, "plan", lambda *given, **named: made.append(1) or plan(*given, **named))
    monkeypatch.setattr(ours, "available_cores", lambda: 1)
    clear_cache()
    first, count = function(image, psf, strength), len(made)
    assert np.array_equal(function(image, psf, strength), first) and len(made) == count > 0


def test_scikit_image_is_not_imported():
    subprocess.run(
        [sys.executable, "-c", "import sys, fastdeblur.restoration; sys.exit('skimage' in sys.modules)"],
        check=True,
    )


def test_richardson_lucy_warns_of_negative_pixels_and_keeps_scikit_images_numbers(rng):
    image, psf = rng.random((24, 24)), np.ones((3, 3)) / 9
    image[5, 5] = -0.2
    with pytest.warns(fd.DeblurWarning, match="negative"):
        found = fd.restoration.richardson_lucy(image, psf, 5)
    np.testing.assert_allclose(found, theirs.richardson_lucy(image, psf, 5), atol=1e-9)
