"""The units of bands: whether they count by the pixel, and how they compare."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy import units

from ..formats.fits.units import SIZED_BEAM, per_pixel

_CMB = 2.72548 * units.K
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "mu": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9}
_KELVIN = re.compile(r"(?i)(milli|micro|mu|[muµn]?)[ _-]?k(?:elvin)?(?=$|[\W_]|cmb|rj)(.*)")
_RAYLEIGH_JEANS = re.compile(r"(?i)rj|rayleigh|antenna|brightness|\bt_?(a|b|mb)\b")
_PER_AREA = re.compile(r"(?i)(?<![a-z])(sr|sterad\w*|sq(uare)?|(arcsec|arcmin|deg|mas|rad)[a-z]*\W{0,4}2)(?![a-z])")
_INTEGRATED = re.compile(r"(?i)m\W?s|hz")  # over a line, as in K km/s
_JY_PER_SR = units.Jy / units.sr


class Brightness(NamedTuple):
    """``scale`` takes a value to kelvins for the ``kind`` "cmb" or "rj", and to Jy/sr for "intensity"."""

    kind: str
    scale: float = 1.0

    @classmethod
    def of(cls, unit: str, pixel_area: float | None) -> "Brightness":
        """The area is in steradians. A unit that is none of the three is its own kind."""
        if (found := _KELVIN.fullmatch(unit.strip())) and not _INTEGRATED.search(found[2]):
            return cls("rj" if _RAYLEIGH_JEANS.search(found[2]) else "cmb", _PREFIXES[found[1].lower()])
        text = re.sub(r"(?i)^MJY/SR$", "MJy/sr", unit.strip()) if unit.isupper() else unit
        parsed = units.Unit(per_pixel(text), parse_strict="silent")
        divisors = [1] if pixel_area is None else [1, pixel_area * units.sr / units.pix, pixel_area * units.sr]
        for each in () if isinstance(parsed, units.UnrecognizedUnit) else divisors:
            if (value := 1 * parsed / each).unit.is_equivalent(_JY_PER_SR):
                return cls("intensity", float(value.to_value(_JY_PER_SR)))
        return cls(f"in {unit.strip()}")

    def in_cmb_kelvins(self, gigahertz: float) -> float:
        """The thermodynamic temperature of a value of 1."""
        frequency = gigahertz * units.GHz
        intensity = {"rj": units.K.to(_JY_PER_SR, 1, units.brightness_temperature(frequency)), "intensity": 1}
        per_kelvin = units.K.to(_JY_PER_SR, 1, units.thermodynamic_temperature(frequency, _CMB))
        return self.scale * float(intensity.get(self.kind, per_kelvin) / per_kelvin)


def counts_by_the_pixel(unit: str) -> bool:
    """Whether larger pixels would hold larger values. Without a unit they are taken to be counts."""
    return not (_KELVIN.fullmatch(unit.strip()) or _PER_AREA.search(unit) or SIZED_BEAM.search(unit))


def in_one_unit(
    stated: Sequence[tuple[str, str]], pixel_area: float | None, frequencies: Sequence[float] | None, is_cmb: bool
) -> tuple[np.ndarray, str]:
    """A factor for each of the bands with these names and units, and the unit that they then have."""
    each, (first_name, first) = [Brightness.of(unit, pixel_area) for _, unit in stated], stated[0]
    if frequencies is not None:
        if len(frequencies) != len(each) or not all(0 < value < math.inf for value in frequencies):
            raise ValueError(f"`frequencies` must have a positive value for each of the {len(each)} bands")
        for (name, unit), own in zip(stated, each, strict=True):
            if own.kind.startswith("in "):
                raise ValueError(f"{name}: its unit is {unit or 'missing'}, which `frequencies` cannot convert")
        factors = np.array([own.in_cmb_kelvins(value) for own, value in zip(each, frequencies, strict=True)])
        return (factors / each[0].scale, first) if each[0].kind == "cmb" else (factors, "K_CMB")
    for (name, unit), own in zip(stated, each, strict=True):
        if own.kind != each[0].kind:
            raise ValueError(
                f"the unit of {name} is {unit or 'missing'}, but that of {first_name} is {first or 'missing'}; "
                "correct it, or for two kinds of brightness pass `frequencies`"
            )
    if is_cmb and each[0].kind in ("rj", "intensity"):
        raise ValueError(f"in {first} the CMB is not the same in every band; pass `frequencies`, or a `response`")
    return np.array([own.scale for own in each]) / each[0].scale, first
