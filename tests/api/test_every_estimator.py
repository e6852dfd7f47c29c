"""Properties of the automatic choices, over every estimator, blur model and way in."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import fastdeblur as fd
from benchmarks import cases

from ..surveyed import rms

ESTIMATORS = {
    "linear": {},
    "identity": {"penalty": "identity"},
    "gcv": {"lam": "gcv"},
    "target": {"target": 3.0},
    "nonnegative": {"nonnegative": True, "background": "auto"},
    "tv": {"penalty": "tv"},
    "poisson": {"poisson": True, "background": "auto"},
    "cgls": {"method": "cgls"},
    "richardson-lucy": {"method": "richardson-lucy"},
}
GAUSSIAN = [name for name in ESTIMATORS if name not in ("poisson", "richardson-lucy")]
PSFS = {"round": fd.gaussian_psf(3.5), "tilted": fd.gaussian_psf((4.5, 2.5), 30), "disk": cases.disk(3)}
NOISE = 20.0

pytestmark = pytest.mark.may_warn("rings", "background-too-high", "target-out-of-reach", "smoothed-noise", "hot-pixels")


class Scene(NamedTuple):
    image: np.ndarray
    psf: np.ndarray


def observed(seed, shape, psf, stars, noise=NOISE):
    """A crop of a photograph or of a star field, in counts whose photon noise is about ``NOISE``."""
    rng, padded = np.random.default_rng(seed), np.add(shape, 24)
    if stars:
        truth = np.full(padded, 400.0)
        truth[tuple(rng.integers(padded, size=(25, 2)).T)] += rng.uniform(3e3, 2e4, 25)
    else:
        top, left = rng.integers(60, 200, 2)
        truth = 200 + 1000 * cases.photograph("camera")[top : top + padded[0], left : left + padded[1]]
    return Scene(rng.normal(fd.blur(truth, psf)[12:-12, 12:-12], noise), psf)


def scenes():
    shapes = st.sampled_from([(48, 48), (61, 61), (47, 66), (99, 50)])
    return st.builds(observed, st.integers(0, 999), shapes, st.sampled_from(list(PSFS.values())), st.booleans())


def through_a_file(image, psf, folder, **options):
    np.save(folder / "in.npy", image)
    np.save(folder / "psf.npy", psf)
    fd.deblur_file(folder / "in.npy", folder / "out.npy", psf=folder / "psf.npy", overwrite=True, **options)
    return np.load(folder / "out.npy")


WAYS = {
    "deblur": lambda image, psf, _, **options: fd.deblur(image, psf, **options).image,
    "batch": lambda image, psf, _, lam="auto", **options: (
        fd.Deblurrer(image.shape, psf, **options).batch(image[None], lam).image[0]
    ),
    "tiled": lambda image, psf, _, **options: fd.deblur_tiled(image, psf, **options).image,
    "file": through_a_file,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ways")


def each(names):
    """Run a property for each of these estimators, on a few examples."""
    return lambda test: pytest.mark.parametrize("name", names)(settings(max_examples=4, phases=[Phase.generate])(test))


@each(GAUSSIAN)
@given(scene=scenes(), way=st.sampled_from(list(WAYS)), scale=st.sampled_from([2.0**-50, 3e-4, 1e9]))
def test_the_unit_does_not_matter(folder, name, scene, way, scale):
    assume(way != "tiled" or "method" not in ESTIMATORS[name])
    plain, scaled = (WAYS[way](scene.image * k, scene.psf, folder, **ESTIMATORS[name]) / k for k in (1, scale))
    assert rms(scaled - plain) < 0.05 * NOISE


@each(["linear", "gcv", "target", "nonnegative", "tv"])
@given(scene=scenes(), way=st.sampled_from(list(WAYS)), offset=st.sampled_from([-3e3, 1e5, 1e7 * NOISE]))
def test_an_offset_is_only_added(folder, name, scene, way, offset):
    plain, raised = (WAYS[way](scene.image + k, scene.psf, folder, **ESTIMATORS[name]) - k for k in (0, offset))
    assert rms(raised - plain) < 0.2 * NOISE


@each(ESTIMATORS)
@given(scene=scenes(), way=st.sampled_from(list(WAYS)), turn=st.sampled_from([np.flipud, np.fliplr, np.transpose]))
def test_a_flip_or_a_transpose_is_only_carried_along(folder, name, scene, way, turn):
    assume(way != "tiled" or "method" not in ESTIMATORS[name])
    options = ESTIMATORS[name]
    if name == "cgls":  # its automatic stop comes from a random probe
        options = options | {"lam": "discrepancy", "sigma": 1.1 * NOISE}
    plain = WAYS[way](*scene, folder, **options)
    turned = WAYS[way](turn(scene.image), turn(scene.psf), folder, **options)
    if name in ("linear", "target"):  # the modes at the Nyquist frequency change their bins, which moves λ by under 1%
        assert rms(turn(turned) - plain) < max(1e-3 * plain.std(), 0.01 * NOISE)
    else:  # these stop early, estimate a trace from random probes, or lose flux in proportion to λ²
        assert rms(turn(turned) - plain) < 0.1 * rms(plain - scene.image)


@each([name for name in ESTIMATORS if name not in ("target", "gcv")])
@given(scene=scenes(), model=st.sampled_from(["source", "image"]))
def test_a_grid_of_equal_psfs_is_the_one_psf(name, scene, model):
    options = ESTIMATORS[name] | {"boundary": "unknown"}
    if "background" in options:  # the choice between two methods is noisy on a small frame
        options["method"] = "admm"
    one, grid = (
        fd.deblur(scene.image, psf, **options).image
        for psf in (scene.psf, fd.PSFGrid([[scene.psf] * 2] * 2, model=model))
    )
    assert rms((grid - one)[4:-4, 4:-4]) < 0.2 * rms((one - scene.image)[4:-4, 4:-4])


@each(ESTIMATORS)
@given(scene=scenes(), place=st.tuples(st.integers(0, 46), st.integers(0, 47)))
def test_one_more_masked_pixel_changes_little(name, scene, place):
    holed, options = scene.image.copy(), ESTIMATORS[name] | {"boundary": "unknown"}
    holed[place] = np.nan
    whole, masked = (fd.deblur(image, scene.psf, **options) for image in (scene.image, holed))
    assert rms(masked.image - whole.image) < 0.2 * rms(whole.image - scene.image)
    assert masked.sigma == pytest.approx(whole.sigma, rel=0.05)


@pytest.mark.may_warn("mostly-noise", "noise-free")
@pytest.mark.parametrize("name", ["linear", "identity"])
@settings(max_examples=12, phases=[Phase.generate])
@given(seed=st.integers(0, 999), stars=st.booleans(), decades=st.floats(0, 6), holed=st.booleans())
def test_sigma_is_right_at_any_signal_to_noise(name, seed, stars, decades, holed):
    psf = PSFS["round"]
    noise = observed(seed, (96, 96), psf, stars, 0).image.std() / 10**decades
    image = observed(seed, (96, 96), psf, stars, noise).image
    image[40, 50] += np.nan if holed else 0
    assert 1 / 1.5 < fd.deblur(image, psf, boundary="unknown", **ESTIMATORS[name]).sigma / noise < 1.5


@pytest.mark.may_warn("not-converged")  # on stars, a tight solve with a bound gains for thousands of steps
@each(["linear", "identity", "nonnegative", "tv"])
@given(scene=scenes(), hole=st.integers(0, 12))
def test_converged_means_within_the_noise_of_a_tight_solve(name, scene, hole):
    scene.image[20 : 20 + hole, 10 : 10 + hole] = np.nan
    options = ESTIMATORS[name] | ({"method": "admm"} if name == "nonnegative" else {})  # which has a tight solve
    quick = fd.deblur(*scene, **options)
    tight = fd.deblur(*scene, quick.lam, quick.boundary, max_iterations=1000, **options)
    gain = fd.deblur(*scene).noise_gain
    assert quick.converged
    assert rms(quick.image - tight.image) < gain * NOISE * (0.05 if name in ("linear", "identity") else 1)


@pytest.mark.may_warn(
    *("saturated", "zero-patch", "clipped-patch", "fill-values", "low-counts", "image-too-small"),
    *("noise-free", "psf-too-wide", "mostly-noise", "no-optimum", "not-converged"),
)
@pytest.mark.parametrize("name", ESTIMATORS)
@settings(max_examples=25, phases=[Phase.generate])
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(1, 20), st.integers(1, 20)),
    values=st.lists(st.sampled_from([0.0, 1.0, 1.0 + 1e-15, 7.5, 1e-300, 1e18, -1.0, np.nan, np.inf]), min_size=1),
    psf=st.sampled_from([*PSFS.values(), np.ones((1, 1)), np.ones((1, 4))]),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_a_result_is_finite_or_an_error(name, seed, shape, values, psf, dtype):
    image = np.random.default_rng(seed).choice(values, shape).astype(dtype)
    try:
        result = fd.deblur(image, psf, max_iterations=40, **ESTIMATORS[name])
    except ValueError as error:
        assert any(word in str(error) for word in ("image", "target", "background"))
    else:
        assert np.array_equal(np.isfinite(result.image), np.isfinite(image)) and np.isfinite(result.lam)
