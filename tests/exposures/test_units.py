"""Units of surface brightness."""

import pytest

from fastdeblur.common.brightness import is_surface_brightness


@pytest.mark.parametrize(
    "unit", ["MJy/sr", "MJy / sr", "MJy sr-1", "Jy/beam", "JY/BEAM", "K", "uK_CMB", "e-/s/arcsec2"]
)
def test_a_unit_per_solid_angle(unit):
    assert is_surface_brightness(unit)


@pytest.mark.parametrize("unit", ["", "adu", "Jy/pixel", "ELECTRONS/S", "nJy", "kJy", "KEV", "nanomaggy"])
def test_a_flux(unit):
    assert not is_surface_brightness(unit)
