"""Properties that hold for any image and PSF."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastdeblur as fd
from fastdeblur.solvers.methods import METHODS

from ..dense import BOUNDARIES, PENALTIES, distance, symmetric_psf


@st.composite
def problems(draw, boundaries=(*BOUNDARIES, "unknown")):
    """An image, its blur, that blur seen in a mirror, and the options of an exact solver."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    kind = draw(st.sampled_from(["symmetric", "any", "separable", "grid", "matrices"]))
    axes = draw(st.integers(1, 3)) if kind in ("symmetric", "any") else 2
    shape = tuple(draw(st.integers(1, 12 if axes < 3 else 5)) for _ in range(axes))
    sides = tuple(2 * draw(st.integers(0, 2)) + 1 for _ in shape)
    if kind == "grid":
        psfs, model = rng.random((2, 2, *sides)) + 0.1, draw(st.sampled_from(["source", "image"]))
        psf, mirrored = (fd.PSFGrid(values, model=model) for values in (psfs, psfs[::-1, :, ::-1]))
    elif kind == "matrices":
        a, b = (np.eye(n) + rng.random((n, n)) / n for n in shape)
        psf, mirrored, boundaries = fd.SeparableBlur(a, b), fd.SeparableBlur(a[::-1, ::-1], b), BOUNDARIES
    else:
        psf = symmetric_psf(rng, sides) if kind == "symmetric" else rng.random(sides) + 0.1
        psf = np.outer(psf[:, 0], psf[0]) if kind == "separable" else psf
        mirrored = psf[::-1]
    options = {
        "boundary": draw(st.sampled_from(boundaries)),
        "penalty": draw(st.sampled_from(PENALTIES)),
        "method": draw(st.sampled_from(["auto", "auto", "cg", "hybrid"])),
        "weights": rng.uniform(0.5, 2, shape) if draw(st.booleans()) else None,
    }
    return rng.normal(size=shape), psf, mirrored, options, rng


@given(problems())
def test_linear_at_a_given_lam(problem):
    image, psf, _, options, rng = problem
    other, solver = rng.normal(size=image.shape), fd.Deblurrer(image.shape, psf, **options)
    assert (
        distance(solver(image - 3 * other, 0.2).image, solver(image, 0.2).image - 3 * solver(other, 0.2).image) < 1e-4
    )


@given(problems(), st.sampled_from([2.0**-40, -8.0]), st.sampled_from(["auto", "gcv"]))
@pytest.mark.may_warn("mostly-noise", "no-optimum")
def test_scale_equivariant(problem, scale, rule):
    image, psf, _, options, _ = problem
    plain, scaled = (
        fd.deblur(image * factor, psf, rule, **options)
        for factor in (1, abs(scale) if options["weights"] is not None else scale)
    )
    assert (
        scaled.lam == pytest.approx(plain.lam, rel=1e-6)
        and distance(np.abs(scaled.image / scale), np.abs(plain.image)) < 1e-5
    )


@given(problems())
def test_flip_equivariant(problem):
    image, psf, mirrored, options, _ = problem
    flipped = options | {"weights": None if options["weights"] is None else options["weights"][::-1]}
    assert (
        distance(
            fd.deblur(image[::-1], mirrored, 0.2, **flipped).image[::-1],
            fd.deblur(image, psf, 0.2, **options).image,
        )
        < 1e-4
    )


@given(problems(BOUNDARIES))
def test_adjoint(problem):
    image, psf, _, options, rng = problem
    operator, other = fd.blur_operator(image.shape, psf, options["boundary"]), rng.normal(size=image.size)
    assert (operator @ image.ravel()) @ other == pytest.approx(image.ravel() @ (operator.H @ other), abs=1e-11)


@given(problems(("reflexive", "periodic")))
def test_the_fit_keeps_the_flux(problem):
    image, psf, _, options, _ = problem
    options |= {
        "penalty": "laplacian",
        "boundary": "reflexive" if options["boundary"] == "zero" else options["boundary"],
    }
    residual = image - fd.blur(fd.deblur(image, psf, 0.3, **options).image, psf, options["boundary"])
    weights = 1 if options["weights"] is None else options["weights"]
    assert np.mean(weights * residual * fd.blur(np.ones(image.shape), psf, options["boundary"])) == pytest.approx(
        0, abs=1e-5
    )


@given(problems(), st.sampled_from([None, "cgls", "landweber", "richardson-lucy"]))
@pytest.mark.may_warn(
    "hot-pixels",
    "mostly-noise",
    "no-optimum",
    "noise-free",
    "not-converged",
    "rings",
    "smoothed-noise",
    "wrong-boundary",
)
def test_inputs_are_untouched(problem, method):
    image, psf, _, options, rng = problem
    image, mask = np.abs(image), (rng.random(image.shape) < 0.1) & (image != image.max())
    arrays = [
        x for x in (image, mask, options["weights"], getattr(psf, "psfs", getattr(psf, "a", psf))) if x is not None
    ]
    copies = [array.copy() for array in arrays]
    options |= {"method": method} if method else {}
    options |= {"penalty": "laplacian"} if not METHODS[options["method"]].penalties else {}
    result = fd.deblur(image, psf, mask=mask, max_iterations=30, **options)
    assert all(np.array_equal(x, copy) and x.flags.writeable for x, copy in zip(arrays, copies, strict=True))
    assert not np.shares_memory(result.image, image)
