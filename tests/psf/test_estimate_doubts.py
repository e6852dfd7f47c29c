"""Images that no PSF improves must come out as sharp or as doubtful."""

import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import blind_psfs
from fastdeblur.psf.estimate.estimation import estimate
from fastdeblur.psf.estimate.judge import likeness
from fastdeblur.psf.estimate.trial import excess
from fastdeblur.psf.estimate.view import views_of


@pytest.mark.parametrize(("name", "quality"), [("astronaut", None), ("camera", 60), ("grass", None)])
def test_a_sharp_photograph_gives_a_point(name, quality):
    case = blind_psfs.blurred(blind_psfs.scene(name), blind_psfs.POINT, 0.003, 200)
    found = estimate((blind_psfs.as_jpeg(case, quality) if quality else case).image)
    assert found.model == "none" and found.psf.tolist() == [[1]] and not found.is_doubtful


def test_a_smooth_random_field_has_no_edges_to_measure(rng):
    sky = scipy.ndimage.gaussian_filter(rng.normal(size=(128, 128)), 2)
    with pytest.warns(fd.DeblurWarning, match="no clear edges"):
        fd.estimate_psf(rng.normal(sky, 0.002))


@pytest.mark.parametrize("profile", [(1, 6, 0.003, 4), (4, 40, 0.001, 1)])
def test_a_galaxy_is_not_taken_for_a_blur(profile):
    found = estimate(blind_psfs.galaxy(*profile).image)
    assert found.is_doubtful or found.model == "none"


def test_the_blur_of_a_background_is_doubted():
    found = estimate(blind_psfs.partly_blurred("coffee", fd.motion_psf(15, 10), 0.05).image)
    assert found.is_doubtful and "part of the picture is sharper" in found.warnings[0]


def test_the_excess_is_about_one_for_an_even_blur_and_large_with_a_sharp_subject():
    psf = fd.disk_psf(5)
    even, uneven = (
        excess(views_of(case.image[None], None)[0], psf)
        for case in (blind_psfs.blurred(blind_psfs.scene("coins"), psf), blind_psfs.partly_blurred("coins", psf, 0.05))
    )
    assert 0.7 < even < 1.3 and uneven > 3


def test_lamps_give_the_path_of_a_shake_with_a_doubt():
    psf = fd.motion_psf(15, 40)
    found = estimate(blind_psfs.photographed("coins", psf, lamps=40).image, model="shake")
    assert found.is_doubtful and likeness(found.psf, psf) > 0.8


def test_lamps_in_a_sharp_photograph_give_a_point():
    assert estimate(blind_psfs.photographed("camera", blind_psfs.POINT, lamps=40).image).model == "none"
