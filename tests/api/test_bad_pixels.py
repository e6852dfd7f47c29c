"""``mask="auto"`` and ``fill``."""

import numpy as np
import pytest
import scipy

import fastdeblur as fd
from benchmarks import adaptive, cases, star_psfs

PSF = fd.moffat_psf(4)
pytestmark = pytest.mark.may_warn("rings")


def sky(shape=(96, 96), psf=PSF, seed=0):
    rng = np.random.default_rng(seed)
    scene = scipy.ndimage.gaussian_filter(rng.normal(size=shape), 2)
    return rng.normal(fd.blur(1000 + 100 * scene / scene.std(), psf), 2)


def stars(psf=PSF, seed=0, bright=()):
    scene = cases.stars_on_a_sky(seed, 160).truth
    for place, flux in bright:
        scene[place] += flux
    return scene, np.random.default_rng(seed).poisson(fd.blur(scene, psf)).astype(float)


@pytest.mark.parametrize("shape", [(600,), (80, 96), (9, 40, 40)])
def test_hot_and_dead_pixels_are_found_and_treated_as_a_mask(shape):
    psf = fd.gaussian_psf(4, shape=(11,) * len(shape))
    image, bad = sky(shape, psf), np.zeros(shape, bool)
    bad.flat[np.arange(1, 7) * (image.size // 7) + 5] = True
    image[bad] += [900, -900, 3000, 1e5, 700, -1000]
    found, told = fd.deblur(image, psf, mask="auto"), fd.deblur(image, psf, mask=bad)
    assert np.array_equal(found.mask, bad) and np.array_equal(told.mask, bad)
    assert np.array_equal(found.image, told.image, equal_nan=True) and np.isnan(found.image[bad]).all()


@pytest.mark.parametrize("seed", range(3))
def test_cosmic_rays_and_a_dead_column_vanish(seed):
    clean, rng = sky(seed=seed), np.random.default_rng(seed)
    hits = np.zeros(clean.shape)
    for angle, (y, x) in zip(rng.uniform(0, np.pi, 5), rng.uniform(20, 70, (5, 2)), strict=True):
        steps = np.arange(0, 15, 0.25)
        np.add.at(hits, ((y + steps * np.sin(angle)).astype(int), (x + steps * np.cos(angle)).astype(int)), 300)
    image = clean + scipy.ndimage.gaussian_filter(hits, 0.4 * (seed > 0))
    image[:, 10] = 300
    result = fd.deblur(image, PSF, mask="auto", fill=True)
    wanted = fd.deblur(clean, PSF, mask=result.mask, fill=True)
    assert result.mask[hits > 0].all() and result.mask[:, 10].all() and result.mask.mean() < 0.1
    assert np.abs(result.image - wanted.image).max() < 0.01 * np.ptp(wanted.image)


@pytest.mark.parametrize("psf", [fd.moffat_psf(2.2), fd.airy_psf(3), cases.disk(4), cases.streak(15)])
def test_stars_are_not_bad_pixels(psf):
    image = stars(psf, bright=[((50, 50), 1e7)])[1]
    result = fd.deblur(image, psf, 0.1, mask="auto")
    assert result.mask.shape == image.shape and not result.mask.any()


def test_single_photons_are_not_bad_pixels():
    image = np.random.default_rng(0).poisson(0.2, (128, 128))
    assert not fd.deblur(image, PSF, 1.0, mask="auto").mask.any()


def test_a_dead_patch_is_masked_but_a_black_shadow_is_data():
    image = sky()
    dead, shadow = image.copy(), np.maximum(image - 900, 0)
    dead[30:40, 50:56] = 0
    assert np.array_equal(fd.deblur(dead, PSF, mask="auto").mask, dead == 0)
    assert not fd.deblur(shadow, PSF, 0.1, mask="auto").mask.any()


@pytest.mark.parametrize("flux", [3e5, 3e6, 3e7])
def test_a_saturated_star_keeps_its_flux_and_has_no_ring(flux):
    scene, image = stars(bright=[((70, 90), flux)])
    result = fd.deblur(image.clip(max=6000), PSF, poisson=True, background="auto", target=2, mask="auto", fill=True)
    assert result.mask[image >= 6000].all() and result.image[70, 90] > 6000 and result.image.min() > 95
    assert result.image[62:79, 82:99].sum() == pytest.approx(scene[62:79, 82:99].sum(), rel=0.1)


@pytest.mark.parametrize("psf", [cases.disk(5), cases.streak(15)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_clipped_highlights_stay_white_and_do_not_ring(psf, dtype):
    plain = 0.6 * cases.photograph("camera")[60:220, 200:360]
    scene = plain.copy()
    scene[30:33, 120:123], scene[100:130, 30:60] = 40, 3
    noise = np.random.default_rng(0).normal(0, 0.003, scene.shape)
    image = np.minimum(fd.blur(scene, psf) + noise, 1).astype(dtype)
    result = fd.deblur(image, psf, mask="auto", fill=True)
    assert result.image.dtype == dtype and result.image[31, 121] >= 1 and result.image[102:128, 32:58].min() >= 1
    away = ~scipy.ndimage.binary_dilation((image == 1) | (scene > 1), iterations=3)
    others = fd.deblur(image, psf, mask=image == 1, fill=True), fd.deblur(fd.blur(plain, psf) + noise, psf)
    error, as_a_hole, least = (np.std((each.image - plain)[away]) for each in (result, *others))
    assert error - least < (as_a_hole - least) / 3
    assert np.array_equal(np.isnan(fd.deblur(image, psf, mask="auto").image), result.mask)


def test_fill_gives_the_scene_that_a_weight_of_zero_gives():
    image, bad = sky(), np.zeros((96, 96), bool)
    bad[10, 10] = bad[40:43, 20:60] = bad[60:, 70:] = True
    wanted = fd.deblur(image, PSF, 0.1, weights=~bad).image
    assert np.allclose(fd.deblur(np.where(bad, np.nan, image), PSF, 0.1, fill=True).image, wanted)
    small = fd.deblur(image, PSF, 0.1, mask=bad, fill="small").image
    assert np.isnan(small[60:, 70:]).all() and np.isnan(small).sum() == 36 * 26


def test_every_way_in_masks_and_fills_alike(tmp_path):
    image, given = sky((128, 128)), np.zeros((128, 128), bool)
    image[20, 30], image[100, 64], given[5, 5] = 1e4, 0, True
    options = {"boundary": "reflexive", "mask": ("auto", given), "fill": True}
    whole = fd.deblur(image, PSF, 0.1, **options)
    assert whole.mask.sum() == 3
    np.save(tmp_path / "in.npy", image)
    colours = fd.deblur(np.stack([image] * 2, -1), PSF, 0.1, channel_axis=-1, **options)
    assert np.array_equal(colours.mask[..., 1], whole.mask)
    for other in (
        colours.image[..., 0],
        fd.Deblurrer(image.shape, PSF, **options).batch([image] * 3, 0.1).image[2],
        fd.deblur_tiled(image, PSF, 0.1, tile=64, **options).image,
        fd.deblur_file(tmp_path / "in.npy", tmp_path / "out.npy", psf=PSF, lam=0.1, **options).image,
    ):
        assert np.abs(other - whole.image).max() < 0.1


@pytest.mark.parametrize("options", [{"mask": "hot"}, {"mask": ("all", None)}, {"fill": "yes"}])
def test_unknown_words_are_refused(options):
    with pytest.raises(ValueError, match="must be one of"):
        fd.deblur(sky(), PSF, **options)


def test_a_saturated_star_is_found_after_calibration(rng):
    raw = star_psfs.star_field(128, 10, brightest=2e7).clip(0, 65535)
    result = fd.deblur(raw / rng.normal(1, 0.01, raw.shape), fd.moffat_psf(4), mask="auto", fill=True, target="auto")
    assert result.mask[raw == 65535].all() and result.mask.sum() < 1.3 * np.sum(raw == 65535)
    assert np.sum(result.image[44:84, 44:84] - 200) == pytest.approx(2e7, rel=0.1)


@pytest.mark.parametrize("fwhm", [2.5, 4, 8])
@pytest.mark.parametrize("radius", [0, 3, 8, 20])
def test_an_unsaturated_star_or_disc_has_no_flat_top(fwhm, radius, rng):
    scene, psf = 1.0 * (np.hypot(*np.indices((80, 80)) - 40) <= radius), fd.gaussian_psf(fwhm)
    blurred = fd.blur(scene, psf)
    assert not fd.deblur(rng.normal(blurred / blurred.max(), 0.01), psf, 0.1, mask="auto").mask.any()


def test_ink_on_clipped_paper_is_sharpened(rng):
    paper, psf = 1.05 * (cases.photograph("page")[10:138, 200:328] > 0.5), fd.gaussian_psf(3)
    image = rng.normal(fd.blur(paper, psf), 0.005).clip(0, 1)
    restored = fd.deblur(image, psf, penalty="adaptive", mask="auto", fill=True).image
    assert np.std(restored.clip(0, 1) - paper.clip(0, 1)) < 0.75 * np.std(image - paper.clip(0, 1))


def test_a_black_border_is_found_beside_black_shadows(rng):
    image = rng.normal(fd.blur(cases.photograph("camera")[60:188, 150:278] - 0.1, fd.disk_psf(3)), 0.01).clip(0)
    image[:, 90:] += np.linspace(0, 0.3, 38)  # keeps the shadows apart from the border; a joint patch counts as shadow
    image[:, -15:] = 0
    mask = fd.deblur(image, fd.disk_psf(3), 0.1, mask="auto").mask
    assert mask[:, -15:].all() and mask[:, :-15].mean() < 0.01 < np.mean(image[:, :-15] == 0)


def test_a_separable_blur_repairs_a_saturated_star_as_its_psf_does():
    psf = fd.gaussian_psf(4)
    image = stars(psf, bright=[((70, 90), 3e5)])[1].clip(max=6000)
    matrix = scipy.ndimage.convolve1d(np.eye(len(image)), psf.sum(0), 0, mode="reflect")
    options = {"penalty": "identity", "mask": "auto", "fill": True}
    result = fd.deblur(image, fd.SeparableBlur(matrix, matrix), 0.1, **options)
    wanted = fd.deblur(image, psf, 0.1, "reflexive", **options)
    assert result.mask[70, 90] and np.abs(result.image - wanted.image).max() < 1e-3 * wanted.image.max()


@pytest.mark.parametrize("psf", [-PSF, np.array([[1.0, 0, -1]])])
def test_saturated_pixels_are_left_out_if_the_psf_has_no_positive_sum(psf):
    image, options = sky().clip(max=1150), {"normalize": False, "penalty": "identity", "fill": True}
    result = fd.deblur(image, psf, 0.1, mask="auto", **options)
    assert result.mask[image == 1150].all()
    assert np.array_equal(result.image, fd.deblur(image, psf, 0.1, mask=result.mask, **options).image)


@pytest.mark.parametrize("name", ["gravel", "brick", "microaneurysms", "coins"])
@pytest.mark.parametrize("psf", [cases.disk(4), fd.gaussian_psf(7), np.ones((9, 9))], ids=["disk", "wide", "box"])
def test_the_bright_patches_of_a_texture_are_not_saturated(name, psf):
    image = adaptive.observed(cases.photograph(name)[:230, :230], psf / psf.sum(), 0.003).image
    assert fd.deblur(image, psf, 0.1, "reflexive", mask="auto").mask.mean() < 1e-3
