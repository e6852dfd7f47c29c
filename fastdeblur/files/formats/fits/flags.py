"""Which bits of a flags extension mark a defect, by each instrument's own definition."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..image_file import ImageFile

ALL = -1
#: Rubin's and HSC's other planes, such as DETECTED, CROSSTALK or INEXACT_PSF, describe pixels that hold good data.
_RUBIN_DEFECTS = ("BAD", "SAT", "INTRP", "CR", "NO_DATA", "UNMASKEDNAN", "STREAK")
#: From the lowest bit up. The pipeline adds DO_NOT_USE wherever another flag spoils the value.
_JWST_NAMES = (
    *("DO_NOT_USE", "SATURATED", "JUMP_DET", "DROPOUT", "OUTLIER", "PERSISTENCE", "AD_FLOOR", "CHARGELOSS"),
    *("UNRELIABLE_ERROR", "NON_SCIENCE", "DEAD", "HOT", "WARM", "LOW_QE", "RC", "TELEGRAPH", "NONLINEAR"),
    *("BAD_REF_PIXEL", "NO_FLAT_FIELD", "NO_GAIN_VALUE", "NO_LIN_CORR", "NO_SAT_CHECK", "UNRELIABLE_BIAS"),
    *("UNRELIABLE_DARK", "UNRELIABLE_SLOPE", "UNRELIABLE_FLAT", "OPEN", "ADJ_OPEN", "FLUX_ESTIMATED"),
    *("MSA_FAILED_OPEN", "OTHER_BAD_PIXEL", "REFERENCE_PIXEL"),
)
_JWST_DEFECTS = ("DO_NOT_USE", "NON_SCIENCE")
#: The bits of each HST instrument that leave a pixel's value good.
_HST_HARMLESS = {
    "ACS": 64,  # warm
    "WFC3": 64,  # warm
    "WFC3 IR": 64 | 2048 | 8192,  # warm; signal in the zeroth read; a cosmic ray that the ramp's fit left out
    "WFPC2": 1024,  # warm, and repaired
    "NICMOS": 1024 | 2048,  # a source; signal in the zeroth read
    "STIS": 1024,  # a small blemish
}


def _card(stored: ImageFile, keyword: str) -> str:
    """Of a flags extension, or else of the primary header. Any other mask has no instrument."""
    headers = (stored.header, stored.native["hdus"][0].header) if stored.role == "flags" else ()
    return next((str(header[keyword]).strip().upper() for header in headers if keyword in header), "")


def _names(stored: ImageFile) -> tuple[dict[str, int], Sequence[str]]:
    """The value of each named bit, and the names of the defects."""
    if _card(stored, "TELESCOP") == "JWST":
        return {name: 1 << bit for bit, name in enumerate(_JWST_NAMES)}, _JWST_DEFECTS
    cards: Any = stored.header or {}
    planes = {key[3:].upper(): bit for key, bit in cards.items() if key.startswith("MP_") and bit in range(63)}
    return {name: 1 << int(bit) for name, bit in planes.items()}, [name for name in _RUBIN_DEFECTS if name in planes]


def bad_bits(stored: ImageFile, asked: Sequence[int | str] | None) -> int:
    """The sum of the bits that are ``asked`` for, or else of those that mark a defect in this mask."""
    values, defects = _names(stored)
    if asked is None and not values:
        instrument = _card(stored, "INSTRUME")
        return ~_HST_HARMLESS.get(f"{instrument} {_card(stored, 'DETECTOR')}", _HST_HARMLESS.get(instrument, 0))
    if unknown := [name for name in asked or () if isinstance(name, str) and name not in values]:
        known = f"its bits are {', '.join(values)}" if values else "its bits have no names, so give their values"
        raise ValueError(f"`bad_bits` names {unknown[0]}, but {known}")
    return functools.reduce(operator.or_, (values[b] if isinstance(b, str) else b for b in asked or defects), 0)


def flagged(values: np.ndarray, bits: int) -> np.ndarray:
    """Where any of these bits is set, or the flags are missing."""
    if bits == ALL:
        return values != 0
    return np.nan_to_num(values, nan=ALL, posinf=ALL, neginf=ALL).astype(np.int64) & bits != 0
