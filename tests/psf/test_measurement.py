"""PSFs measured from stars and beads."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases, star_psfs
from fastdeblur.psf.stars.measurement import measure
from fastdeblur.psf.width import full_width

from ..dense import distance


def test_psf_from_stars():
    image = cases.moffat_stars(noise=3, seed=0)[0] + 100
    image[40, 200] += 5000
    found = fd.measure_psf(np.minimum(image, np.sort(image, None)[-12]), (41, 41))
    assert distance(found, fd.moffat_psf(4.5, shape=(41, 41))) < 0.03


def test_psf_from_beads(rng):
    def bead(place, shape):
        offsets = (np.moveaxis(np.indices(shape), 0, -1) - place) / (5, 3, 3)
        return 0.5 ** (4 * np.square(offsets).sum(-1))

    places = np.array([(20, 20, 22), (18, 60, 24), (22, 40, 60)]) + rng.random((3, 3))
    stack = rng.poisson(100 + 3000 * sum(bead(place, (40, 80, 80)) for place in places))
    expected = bead((10, 7, 7), (21, 15, 15))
    assert distance(fd.measure_psf(stack, expected.shape), expected / expected.sum()) < 0.03


def test_wings_fade_to_nothing_on_a_circle():
    figures = star_psfs.wings()
    assert figures["rim"] < 2e-5 and abs(figures["peak"]) < 0.01
    psf = fd.measure_psf(star_psfs.star_field(beta=2.5, count=30, brightest=1e8))
    middle = len(psf) // 2
    radii = np.hypot(*(np.indices(psf.shape) - middle))
    assert psf[radii >= middle].max() < 1e-20 < psf[radii < middle - 1].min()
    assert np.all(np.diff(psf[middle, middle:]) < 0)


def test_no_square_shows_round_a_restored_star():
    assert star_psfs.square_round_a_star() < 2e-5


@pytest.mark.parametrize("fwhm", [2.2, 4])
def test_airy_rings_are_not_neighbours(rng, fwhm):
    psf = fd.measure_psf(rng.poisson(100 + 1e6 * fd.airy_psf(fwhm, shape=(121, 121))))
    assert distance(psf, fd.airy_psf(fwhm, shape=psf.shape)) < 0.02


def test_faint_broad_stars_among_defects():
    figures = star_psfs.faint_broad_stars(shift=0.4, seed=1)
    assert figures["fwhm"] == pytest.approx(15, rel=0.04) and figures["error"] < 0.05


@pytest.mark.parametrize("seed", [3, 8])
def test_the_fit_does_not_shrink_onto_the_defects_of_faint_broad_stars(seed):
    assert star_psfs.faint_broad_stars(shift=0.4, seed=seed)["fwhm"] == pytest.approx(15, rel=0.07)


@pytest.mark.parametrize(("fwhm", "side", "count", "fluxes"), [(1.4, 384, 60, (1e4, 3e5)), (40, 512, 5, (1e6, 2e6))])
def test_any_width(fwhm, side, count, fluxes):
    psf = fd.measure_psf(star_psfs.with_defects(star_psfs.star_field(side, count, fwhm, fluxes=fluxes)))
    assert distance(psf, star_psfs.true_psf(psf.shape, fwhm)) < 0.02


@pytest.mark.parametrize(("share", "value"), [(0.05, np.nan), (0.03, -1.6e30), (0.03, 1e30), (0.03, -9999)])
def test_missing_pixels(share, value):
    assert star_psfs.missing_pixels(share, value) < 0.01


def test_a_nebula_is_not_taken_for_wings():
    nebula = fd.cmb.exponential_sky((384, 384), rng=0)
    psf = fd.measure_psf(star_psfs.star_field() + 50 * nebula / nebula.std())
    assert len(psf) < 1.2 * len(fd.measure_psf(star_psfs.star_field()))  # a false halo makes it 1.7 times as large
    assert distance(psf, star_psfs.true_psf(psf.shape, 4)) < 0.02  # and 6% wrong


def test_a_galaxy_beside_the_brightest_star_is_not_taken_for_wings(rng):
    y, x = np.ogrid[:256, :256]
    sources = (100, 100, 4e5), (40, 200, 1e4), (200, 60, 1e4), (190, 180, 1e4), (40, 40, 1e4)
    stars = 200 + sum(
        flux * star_psfs.moffat((y - row) ** 2 + (x - column) ** 2, 4, 3) for row, column, flux in sources
    )
    psf = fd.measure_psf(rng.poisson(stars + 1500 * np.exp(-np.hypot(y - 104, x - 86) / 5)))
    assert psf.max() == pytest.approx(star_psfs.true_psf(psf.shape, 4).max(), rel=0.1)


def test_a_tail_that_all_stars_have_is_kept():
    tail = 0.8 * np.eye(1, 41, 20) + 0.2 * np.pad([0.8 ** np.arange(21) / 5], [(0, 0), (20, 0)])
    psf = fd.measure_psf(fd.blur(star_psfs.star_field(), tail))
    true = fd.blur(star_psfs.true_psf(psf.shape, 4), tail)
    assert distance(abs(np.fft.fft2(psf)), abs(np.fft.fft2(true))) < 0.03  # wherever its centre is


def test_masks_and_units_change_nothing():
    image = star_psfs.star_field(192, 15)
    image[:, :40] = np.nan
    expected = fd.measure_psf(image, (31, 30))
    for other in np.ma.array(np.nan_to_num(image, nan=5e4), mask=np.isnan(image)), image * 1e-30, image * 1e30:
        assert distance(fd.measure_psf(other, (31, 30)), expected) < 1e-3
    assert np.unravel_index(expected.argmax(), expected.shape) == (15, 15)


@pytest.mark.parametrize("count", [1, 4])
def test_widefield_beads(count):
    assert star_psfs.widefield_bead(count) < 0.04


def test_what_is_told_of_the_stars(rng):
    places, fluxes = np.array([(30.3, 40.6), (90.5, 30.1), (70.8, 100.2), (4.4, 90.0)]), [8e5, 4e5, 2e5, 1e5]
    y, x = np.ogrid[:128, :128]
    stars = (f * star_psfs.moffat((y - a) ** 2 + (x - b) ** 2, 4, 3) for (a, b), f in zip(places, fluxes, strict=True))
    found = measure(rng.normal(sum(stars), 20))
    np.testing.assert_allclose(found.positions, places, atol=0.02)
    noises = 20 / (np.array(fluxes) * star_psfs.moffat(0, 4, 3))
    np.testing.assert_allclose(np.nanstd(found.residuals, (1, 2)), noises, rtol=0.15)
    assert found.scatter == pytest.approx(np.sqrt(np.mean(noises**2)), rel=0.25)
    assert np.isnan(found.residuals).any((1, 2)).tolist() == [False, False, False, True]
    assert found.warnings == () and found.nodes is None


def test_one_bead_has_no_scatter():
    found = measure(star_psfs.bead_stack())
    assert found.scatter == 0 and found.positions.shape == (1, 3) and found.residuals.ndim == 3


@pytest.mark.parametrize(("fwhm", "grid"), [(star_psfs.tilted, (3, 3)), (star_psfs.curved, (5, 5))])
def test_a_psf_that_varies(fwhm, grid):
    assert max(star_psfs.varying_psf(fwhm, grid).values()) < 0.06


def test_a_grid_varies_along_the_axes_that_have_nodes():
    grid = fd.measure_psf(star_psfs.star_field(256, 50, lambda _, x: 3.5 + x), (25, 25), grid=(1, 3))
    assert [axis.tolist() for axis in grid.positions] == [[127.5], [0, 127.5, 255]]
    assert [full_width(psf) for psf in grid.psfs[0]] == pytest.approx([3.5, 4, 4.5], rel=0.02)
    assert fd.blur(np.ones((256, 256)), grid).shape == (256, 256)


@pytest.mark.parametrize(("count", "columns"), [(4, 256), (80, 70)])
def test_stars_too_few_or_too_close_together_for_a_grid(count, columns):
    image = star_psfs.star_field(256, count)
    image[:, columns:] = np.nan
    with pytest.warns(fd.DeblurWarning, match="vary to order [01]") as caught:
        grid = fd.measure_psf(image, (25, 25), grid=(3, 3))
    assert [each.message.code for each in caught] == ["grid-order-lowered"]
    assert distance(grid.psfs, np.tile(star_psfs.true_psf((25, 25), 4), (3, 3, 1, 1))) < 0.03


@pytest.mark.parametrize(
    ("shape", "grid", "message"),
    [((9, 9, 9), (2, 2), "2-D image"), ((9, 9), (2, 2, 2), "rows and columns"), ((9, 9), (0, 2), "in grid")],
)
def test_a_wrong_grid(shape, grid, message):
    with pytest.raises(ValueError, match=message):
        fd.measure_psf(np.zeros(shape), grid=grid)
