"""Which HDUs hold the errors and the flags of an image, by the names that observatories give them."""

import re

from ..image_file import Extension
from .hdus import Stored

_ROLES = {
    "sigma": "ERR|ERRS|ERROR|ERRORS|SIGMA|RMS|NOISE|STDDEV|STDEV|UNC|UNCERT|UNCERTAINTY",
    "variance": "STAT|VAR|VARIANCE|VAR_POISSON|VAR_RNOISE|VAR_FLAT",
    "weights": "WHT|WGT|WEIGHT|WEIGHTS|IVAR|INVVAR|IVM",
    "flags": "DQ|MASK|MSK|FLAG|FLAGS|QUAL|QUALITY|BPM",
}
_SCIENCE = "SCI|DATA|IMAGE|FLUX|PRIMARY"
#: Cards that say what an uncertainty is: ESO's HDUCLAS3, and the UTYPE of astropy's ``CCDData``.
_DECLARED = {"RMSE": "sigma", "MSE": "variance", "INVMSE": "weights"} | {
    "StdDevUncertainty": "sigma",
    "VarianceUncertainty": "variance",
    "InverseVariance": "weights",
}
#: The cards of an image that name such HDUs.
POINTERS = ("ERRDATA", "QUALDATA")
#: The prefix for the name of an HDU that describes the input and not the result.
OUTDATED = "INPUT_"


def _without(words: str, name: str) -> str | None:
    """What is left of a name such as CHIP1.ERR without one of these words, or None if it has none."""
    match = re.fullmatch(rf"(?:(.*)[._ -])??(?:{words})(?:[._ -](.*)|(\d+))??", name)
    return match and "".join(part or "" for part in match.groups())


def role_of(hdu: Stored) -> tuple[str, str]:
    """The HDU's role, or an empty string; and the rest of its name, which identifies its detector."""
    named = sorted(
        (len(rest), role, rest) for role, words in _ROLES.items() if (rest := _without(words, hdu.name)) is not None
    )
    role, rest = named[0][1:] if named else ("", "")
    declared = (_DECLARED.get(str(hdu.header.get(card))) for card in ("HDUCLAS3", "UTYPE"))
    return next(filter(None, declared), "flags" if hdu.header.get("HDUCLAS2") == "QUALITY" else role), rest


def belonging_to(hdus: list[Stored], index: int) -> tuple[Extension, ...]:
    """The extensions with this image's shape, EXTVER and detector. Of several with one name, the next one."""
    image, found = hdus[index], dict[str, Extension]()
    own = _without(_SCIENCE, image.name) or ""
    pointed = {str(image.header.get(card, "")).upper() for card in POINTERS} - {""}
    for other in [*range(index + 1, len(hdus)), *reversed(range(index))]:
        hdu = hdus[other]
        if not hdu.is_image or hdu.shape != image.shape or hdu.name.startswith(OUTDATED):
            continue
        role, rest = role_of(hdu)
        is_its = rest in (own, image.name) and hdu.header.get("EXTVER", 1) == image.header.get("EXTVER", 1)
        if role and (is_its or hdu.name in pointed):
            found.setdefault(hdu.name, Extension(other, hdu.name, role))
    return tuple(sorted(found.values()))
