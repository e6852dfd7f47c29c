"""Units that depend on the beam, in the standard's spelling and in those of older programs."""

import re

from astropy import units

#: Old headers write units in capitals; their MJY is millijansky.
_CAPITALS = {"JY": "Jy", "MJY": "mJy", "UJY": "uJy", "KM": "km", "M": "m", "S": "s", "HZ": "Hz"}
_BEAM = re.compile(
    r"(?i)(?<!main[ -])(?<![a-z])(?:(?:clean|dirty|synth\w*)[ _-]?)?"
    r"(?:beams?|bm|(?:(?<=/)|(?<=/ )|(?<=per ))(?:b|psf)|psf(?=\W{0,3}-1))(?![a-z])"
)
#: For text that astropy cannot parse: a beam after a slash or "per", or with a negative exponent.
_DIVIDED = re.compile(r"""(?i)(?:/|\bper\b)\s*[(\[]?[\w\s.*'"-]*(?<!main[ -])beam|beam\s*(?:\^|\*\*)?[({]?-\d""")
#: A beam that is named with its width, as in Jy/(6" beam). That need not be the header's beam.
SIZED_BEAM = re.compile(r"""(?i)\d[ -]?(?:["']+|arc ?(?:sec|min)\w*)[ -]?beam""")


def _respelled(unit: str, beam: str) -> str:
    return re.sub(r"\b[A-Z]+\b", lambda word: _CAPITALS.get(word[0], word[0]), _BEAM.sub(beam, unit))


def beams_divided(unit: str) -> float:
    """The power of the beam that a BUNIT is divided by: 1 for Jy/beam, and 0 for a temperature of the main beam."""
    if not _BEAM.search(unit):
        return 0
    parsed = units.Unit(text := _respelled(unit, "beam"), parse_strict="silent")
    if isinstance(parsed, units.UnrecognizedUnit) or not isinstance(parsed, units.UnitBase):
        return 1 if _DIVIDED.search(text) else 0
    return max(-float(dict(zip(parsed.bases, parsed.powers, strict=True)).get(units.beam, 0)), 0)


def per_pixel(unit: str) -> str:
    """The unit with pixels in place of beams."""
    return _respelled(unit, "pixel")
