"""Bad arguments are named, and so are those that would have no effect."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "identity", "method": "cgls"},
        {"sigma": 0.3},
        {"sigma": 0.3, "lam": 0.5},
        {"gcv_factor": 1.4, "lam": 0.5},
        {"gcv_factor": 1.4, "penalty": "multiscale"},
        {"callback": print, "method": "dct"},
        {"max_iterations": 3, "method": "fft", "lam": 0.5},
    ],
    ids=str,
)
def test_an_option_without_effect_is_refused(options):
    _, image, psf, _ = cases.sky(32, 3)
    with pytest.raises(ValueError, match=f"`{next(iter(options))}` has no effect"):
        fd.deblur(image, psf, **options)


@pytest.mark.may_warn("rings")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "tv"},
        {"penalty": "adaptive"},
        {"penalty": "multiscale"},
        {"nonnegative": True, "background": 100},
    ],
    ids=str,
)
def test_the_method_of_a_result_can_be_passed_back(options):
    case = cases.stars_on_a_sky(side=64)
    first = fd.deblur(case.image, case.psf, **options)
    again = fd.deblur(case.image, case.psf, method=first.method, boundary=first.boundary, **options)
    assert np.array_equal(again.image, first.image)


BOX, GAUSSIAN = np.ones((5, 5)), fd.gaussian_psf(2.5)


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
        ({"lam": "discrepancy"}, "needs `sigma`"),
        ({"lam": "cv", "boundary": "zero"}, "'cv'` needs a direct solver"),
        ({"lam": 0.1, "method": "cgls"}, "no meaning for `method='cgls'"),
        ({"image": IMAGE * 1j}, "image is complex"),
        ({"image": np.ones((0, 4))}, "image is empty"),
        ({"image": IMAGE * np.nan}, "image has no usable pixel: all are NaN"),
        ({"image": np.where(IMAGE == 3, np.inf, IMAGE)}, "image holds infinite"),
        ({"image": [[1, 2], [3]]}, "image is not a rectangular"),
        ({"image": -IMAGE, "method": "richardson-lucy"}, "positive flux"),
        ({"boundary": "mirror"}, "boundary must be one of"),
        ({"penalty": "huber"}, "penalty must be one of"),
        ({"method": "dct", "psf": [[1, 2, 4]]}, "`method='dct'` needs"),
        ({"method": "fft", "mask": IMAGE == 3}, "`method='fft'` cannot take a mask"),
        ({"center": (5, 0)}, "`center` must be"),
        ({"center": (1.5, "1")}, "`center` must be"),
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
