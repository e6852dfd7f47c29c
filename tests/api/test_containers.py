"""The masks that array containers carry."""

import dask.array as da
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData, NDDataArray
from astropy.utils.masked import Masked

import fastdeblur as fd
from benchmarks import cases

CONTAINERS = {
    "CCDData": lambda data, mask: CCDData(data, mask=mask, unit="adu"),
    "NDData": lambda data, mask: NDData(data, mask=mask),
    "NDDataArray": lambda data, mask: NDDataArray(data, mask=mask),
    "Masked": Masked,
    "list of rows": lambda data, mask: list(np.ma.array(data, mask=mask)),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_a_containers_mask_is_used(container):
    _, image, psf, _ = cases.sky(40, 3)
    mask = np.zeros(image.shape, bool)
    image[10:13, 20:23], mask[10:13, 20:23] = 65535, True
    solver, given = fd.Deblurrer(image.shape, psf), container(image, mask)
    expected = solver(np.where(mask, np.nan, image)).image
    for found in (fd.deblur(given, psf), solver(given), solver.batch([given]), next(solver.stream([given]))):
        np.testing.assert_array_equal(found.image.squeeze(), expected)
    for refuses in (lambda: fd.blur(given, psf), lambda: fd.deblur(image, psf, weights=given)):
        with pytest.raises(ValueError, match="masked values"):
            refuses()


def test_a_containers_mask_adds_to_the_argument_in_each_channel():
    _, image, psf, _ = cases.sky(40, 3)
    own, given = np.zeros((40, 40, 2), bool), np.zeros((40, 40), bool)
    own[3, 4, 1] = given[20, 21] = True
    found = fd.deblur(Masked(np.dstack([image, image]), own), psf, mask=given, channel_axis=2).image
    assert np.array_equal(np.isnan(found), own | given[..., None])


@pytest.mark.parametrize("call", [fd.deblur, fd.deblur_tiled])
def test_the_mask_of_a_dask_array_is_used(rng, call):
    _, image, psf, _ = cases.sky(40, 3)
    bad = rng.random(image.shape) < 0.05
    lazy = da.ma.masked_array(da.from_array(np.where(bad, 1e6, image), 16), da.from_array(bad, 16))
    expected = fd.deblur(image, psf, 0.5, "reflexive", mask=bad).image
    np.testing.assert_allclose(np.asarray(call(lazy, psf, 0.5, boundary="reflexive").image), expected, atol=1e-6)
