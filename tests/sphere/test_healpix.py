"""The whole sky, against dense matrices and healpy."""

import runpy
from pathlib import Path

import healpy
import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

from ..dense import distance


def filter_of(fwhm, lam, nside, lmax):
    ell, beam = np.arange(lmax + 1), healpy.gauss_beam(np.radians(fwhm / 60), lmax, pol=True).T[:3]
    return beam / (beam**2 + (lam * ell * (ell + 1) * healpy.nside2pixarea(nside)) ** 2)


@pytest.mark.parametrize(("nside", "lmax"), [(8, 16), (8, 23), (3, 6)])
@pytest.mark.parametrize("flaw", ["none", "mask", "weights"])
def test_equals_dense(rng, nside, lmax, flaw):
    ell, order = healpy.Alm.getlm(lmax)
    units = [(i, z) for i in range(ell.size) for z in ((0.5**0.5, 0.5**0.5 * 1j) if order[i] else (1 + 0j,))]
    synthesis = np.transpose([healpy.alm2map(z * (np.arange(ell.size) == i), nside) for i, z in units])
    degrees, area, sky = ell[[i for i, _ in units]], healpy.nside2pixarea(nside), 3 + rng.normal(size=12 * nside**2)
    mask = (np.abs(healpy.pix2vec(nside, np.arange(sky.size))[0]) < 0.2) & (flaw == "mask")
    weights = rng.uniform(1, 9, sky.size) if flaw == "weights" else np.ones(sky.size)
    blur, w = synthesis * healpy.gauss_beam(np.radians(15), lmax)[degrees], weights * ~mask
    normal = blur.T @ (w[:, None] * blur) + np.diag((0.3 * degrees * (degrees + 1)) ** 2 * area)
    expected = np.where(mask, sky, synthesis @ np.linalg.solve(normal, blur.T @ (w * sky)))
    found = fd.sphere.deblur(sky, 900, 0.3, lmax=lmax, mask=mask, weights=weights if flaw == "weights" else None)
    assert distance(found.image - 3, expected - 3) < 1e-4


@pytest.mark.parametrize(("monopole", "galaxy", "dtype"), [(0, 0, "f4"), (1000, 0, "f8"), (0, 1000, "f8")])
def test_equals_healpys_filter_and_finds_the_best_lam(monopole, galaxy, dtype):
    case = cases.whole_sky(128, 4, 0.05, galaxy)
    result = fd.sphere.deblur((case.image + monopole).astype(dtype), case.psf, lmax=256)
    modes = healpy.map2alm(case.image, 256, iter=6)
    expected, *others = (
        healpy.alm2map(healpy.almxfl(modes, filter_of(case.psf, result.lam * k, 128, 256)[0]), 128)
        for k in (1, 0.7, 1.4)
    )
    assert np.std(result.image - monopole - expected) < 1e-3 * 0.3 and result.image.dtype == dtype
    assert case.error(expected) < 1.02 * min(map(case.error, others)) and result.sigma == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    ("pixels", "noise", "galaxy", "most_steps"), [(2, 0.1, 0, 0), (4, 1e-3, 0, 0), (3, 0.01, 300, 0), (2, 0.01, 0, 5)]
)
def test_signal_beyond_two_nside_needs_few_steps_to_equal_the_exact_solve(pixels, noise, galaxy, most_steps):
    case = cases.whole_sky(64, pixels, noise, galaxy)
    result = fd.sphere.deblur(case.image, case.psf)
    exact = fd.sphere.deblur(case.image, case.psf, result.lam)
    assert result.iterations <= most_steps and exact.iterations and result.sigma == pytest.approx(noise, rel=0.03)
    assert np.std(result.image - exact.image) < 0.05 * np.std(exact.image - case.truth)


def test_a_given_lmax_beyond_two_nside_is_solved_directly():
    case = cases.whole_sky(64, 4)
    usual, result = (fd.sphere.deblur(case.image.astype("f4"), case.psf, lmax=lmax) for lmax in (None, 191))
    assert result.iterations == 0 and result.image.dtype == "f4" and distance(result.image, usual.image) < 2e-3


@pytest.mark.may_warn("beam-narrow")
@pytest.mark.parametrize(("fwhm", "codes"), [(np.radians(10), ["beam-narrow"]), (10, ["beam-narrow"]), (250, [])])
def test_a_beam_in_the_wrong_unit(rng, fwhm, codes):
    result = fd.sphere.deblur(rng.normal(size=(3, 12 * 8**2)), fwhm, 1)
    assert [text.code for text in result.warnings] == codes


def test_polarisation_and_nested_order():
    sky = np.array([cases.whole_sky(64, 4, noise, seed=seed).image for seed, noise in enumerate((0.01, 0.3, 0.3))])
    result = fd.sphere.deblur(healpy.reorder(sky, r2n=True), 220, nest=True, lmax=128)
    filters = [filter_of(220, lam, 64, 128)[row] for row, lam in enumerate(result.lam[[0, 1, 1]])]
    expected = healpy.alm2map(list(map(healpy.almxfl, healpy.map2alm(sky, 128), filters)), 64)
    assert result.lam[1] > 5 * result.lam[0] and result.fwhm.shape == (2,)
    assert max(map(distance, healpy.reorder(result.image, n2r=True), expected)) < 2e-3


def test_holes_come_back_as_they_were(data):
    case, mask = cases.whole_sky(64), cases.wmap_mask(64)
    sky = np.where(mask, healpy.UNSEEN, case.image)
    sky[np.flatnonzero(mask)[0]] = np.nan
    whole, result = (fd.sphere.deblur(each, case.psf) for each in (case.image, sky))
    assert np.array_equal(result.image[mask], sky[mask], equal_nan=True) and result.iterations < 55
    assert result.lam == pytest.approx(whole.lam, rel=0.2) and result.sigma == pytest.approx(0.1, rel=0.02)
    assert distance(*(each[~mask] for each in (result.image, case.truth))) < 1.1 * distance(
        whole.image[~mask], case.truth[~mask]
    )


@pytest.mark.parametrize("masked", [False, True])
def test_target(rng, masked):
    case = cases.whole_sky(64, 5, 1e-4)
    mask = (rng.random(case.image.size) < 0.01) & masked
    result = fd.sphere.deblur(case.image, case.psf, target="auto", mask=mask)
    expected = healpy.smoothing(case.truth, np.radians(result.fwhm / 60), lmax=128)
    assert result.fwhm < 0.92 * case.psf and result.noise_gain < 2.05
    assert distance(result.image[~mask], expected[~mask]) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sky": np.ones(100)}, "no HEALPix map"),
        ({"sky": np.ones((4, 192))}, "I, Q and U"),
        ({"sky": np.ones(108), "nest": True}, "power of 2"),
        ({"sky": np.full(192, healpy.UNSEEN)}, "no usable pixel"),
        ({"fwhm": None}, "give the beam once"),
        ({"fwhm": None, "beam": np.ones(5), "lmax": 8}, "shorter than `lmax"),
        ({"fwhm": None, "beam": np.ones(5)}, "shorter than"),
        ({"lmax": 12}, "beyond 3·nside"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fd.sphere.deblur(**{"sky": np.ones(192), "fwhm": 900} | options)


def test_the_lfi_example(capsys, tmp_path):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/lfi_full_sky.py"))["main"](256, tmp_path / "lfi.png")
    assert "| 30 GHz" in capsys.readouterr().out and (tmp_path / "lfi.png").stat().st_size > 10_000
