"""Which HDUs hold the images of a file, and the errors and flags of each, by the names that observatories give them."""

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
#: Images that describe the observation, or are derived from it.
_ANCILLARY = (
    "AREA|BACKGROUND|BKG|BG|SKY|CON|CTX|CONTEXT|COV|COVERAGE|EXP|EXPMAP|EXPOSURE|HITS|NPIX|SAMP|TIME|WAVE|WAVELENGTH|"
    "PSF|BEAM|KERNEL|SEG|SEGMAP|MODEL|RESID|RESIDUAL|FLAT|DARK|BIAS|PREVIEW|THUMBNAIL|WCSDVARR|D2IMARR|SUPPORT"
)
_SMALLEST_IMAGE = 16  # pixels along X and Y; a smaller array beside an image is a look-up table or a stamp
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
SUPPORT = "SUPPORT"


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


def role_word(name: str) -> str:
    """An extension's name without that of its detector: ERR for CHIP1.ERR."""
    words = [word for word in "|".join(_ROLES.values()).split("|") if _without(word, name) is not None]
    return max(words, key=len, default=name)


def called(own: tuple[Extension, ...], name: str) -> Extension | None:
    """The one among an image's extensions that has this name, with or without that of its detector."""
    exact = (each for each in own if each.name == name.upper())
    return next(exact, next((each for each in own if role_word(each.name) == name.upper()), None))


def _is_like(first: Stored, other: Stored) -> bool:
    """Whether an HDU is another detector, band or exposure of the first image's kind."""
    if len(other.shape) != len(first.shape) or (other.shape != first.shape and min(other.shape[-2:]) < _SMALLEST_IMAGE):
        return False
    is_science = _without(_SCIENCE, other.name) is not None
    if is_science or (other.name and re.sub(r"\d", "", other.name) == re.sub(r"\d", "", first.name)):
        return True
    if first.name != "PRIMARY" and _without(_SCIENCE, first.name) is not None:
        return False
    bits = [hdu.header.get("ZBITPIX", hdu.header["BITPIX"]) for hdu in (first, other)]
    return bits[0] == bits[1] and (other.shape == first.shape or first.name != "PRIMARY" or not other.name)


def science_images(hdus: list[Stored]) -> list[int]:
    """The first image that is not an error, flag or other ancillary map, and those of its kind."""
    found = [
        index
        for index, hdu in enumerate(hdus)
        if hdu.is_image and not role_of(hdu)[0] and not hdu.name.startswith(OUTDATED)
        if _without(_ANCILLARY, hdu.name) is None
    ]
    return [index for index in found if index == found[0] or _is_like(hdus[found[0]], hdus[index])]


def _detector(hdu: Stored) -> tuple[object, ...]:
    return _without(_SCIENCE, hdu.name) or "", hdu.header.get("EXTVER", 1), hdu.shape


def belonging_to(hdus: list[Stored], index: int, science: list[int]) -> tuple[Extension, ...]:
    """The extensions with this image's shape, EXTVER and detector.

    Where those do not tell the ``science`` images apart, the n-th image has the n-th extension of each name, or if the
    counts differ, the one that follows it.
    """
    image, named = hdus[index], dict[str, list[Extension]]()
    own, version, shape = _detector(image)
    pointed = {str(image.header.get(card, "")).upper() for card in POINTERS} - {""}
    for other, hdu in enumerate(hdus):
        if not hdu.is_image or hdu.shape != shape or hdu.name.startswith(OUTDATED):
            continue
        role, rest = role_of(hdu)
        is_its = rest in (own, image.name) and hdu.header.get("EXTVER", 1) == version
        if role and (is_its or hdu.name in pointed):
            named.setdefault(hdu.name, []).append(Extension(other, hdu.name, role))
    peers = sorted({index, *(other for other in science if _detector(hdus[other]) == _detector(image))})
    rank, found = peers.index(index), []
    for name, candidates in named.items():
        if name in pointed or role_of(hdus[candidates[0].hdu])[1] == image.name != "":
            versions = [each for each in candidates if hdus[each.hdu].header.get("EXTVER", 1) == version]
            candidates = versions or candidates
            if len(candidates) == 1:
                found += candidates
                continue
        if len(candidates) == len(peers):
            found.append(candidates[rank])
        else:
            following = [each for each in candidates if index < each.hdu < [*peers, len(hdus)][rank + 1]]
            found += following[:1] or (candidates[-1:] if len(peers) == 1 else [])
    return tuple(sorted(found))
