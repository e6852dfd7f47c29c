"""What is recorded about a result: in the ``Result``, in the report, and in a FITS header."""

import dataclasses
import math
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..common.result import Checks, Result
from ..common.warnings import Notice
from ..pipeline import stacks
from .formats.fits.writer import Amendment
from .formats.image_file import Source
from .job import Record
from .settings import Settings

_FINDINGS = dict(lam=float, sigma=float, dof=float, iterations=int, converged=bool, fwhm=float, noise_gain=float)
_NUMBERS = {
    "FDLAM": ("lam", "lambda (median over planes)"),
    "FDSIGMA": ("sigma", "estimated noise sigma of the input"),
    "FDDOF": ("dof", "degrees of freedom of the fit"),
    "FDPSFWID": ("psf_fwhm", "[{}] FWHM of a point source before"),
    "FDFWHM": ("fwhm", "[{}] FWHM of a point source after"),
    "FDNGAIN": ("noise_gain", "restored noise over input noise"),
}
_CHECKS = {
    "FDFLUX": ("flux_kept", "measured flux after over before"),
    "FDWIDTH0": ("fwhm_before", "[pixel] measured FWHM of point sources before"),
    "FDWIDTH1": ("fwhm_after", "[pixel] measured FWHM of point sources after"),
    "FDMISFIT": ("misfit", "scatter of the residual over the noise"),
    "FDREPAIR": ("repaired", "bad pixels that were found and filled in"),
}
_WORDS = {
    "FDMETHOD": ("method", "solver method"),
    "FDBOUND": ("boundary", "boundary condition"),
    "FDPENAL": ("penalty", "penalty"),
    "FDRULE": ("rule", "how lambda was chosen"),
    "FDPSF": ("psf", ""),
    "FDTARGET": ("target", ""),
    "FDOPTION": ("signature", "digest of the options, for --resume"),
    "FDINPUT": ("digest", "checksums of the inputs, for --resume"),
}
#: The settings that HISTORY lists if they are set, and those that it always lists.
_IF_SET = (
    *("center", "sigma", "max_iterations", "mask", "weights", "noise_map", "variance", "positions", "background"),
    *("nonnegative", "poisson", "pooled", "tile", "lmax", "light", "auto_mask", "fill", "check"),
    *("channels", "strength", "bad_bits"),
)
_ALWAYS = ("gcv_factor", "normalize", "interpolation", "model")
#: The warnings whose texts name different things. Those of any other code differ only in their figures.
_LISTING = ("extension-unused", "kept-unchanged", "option-ignored", "part-left-out", "pixel-scale")


class Resolution(NamedTuple):
    """A ``Response`` that has been evaluated, and so holds no PSF or plan."""

    fwhm: Any
    noise_gain: Any


def kind_of(notice: Notice) -> str:
    """A key that is equal for warnings of which a file needs only one."""
    return notice if notice.code in _LISTING else notice.code


def summary(planes: Sequence[Result | None], noun: str) -> Result:
    """One result, without an image, from those of a file's planes. None stands for a blank plane."""
    solved = {index: result for index, result in enumerate(planes) if result is not None}
    if len(planes) == 1:
        return dataclasses.replace(solved[0], image=None, _response=Resolution(solved[0].fwhm, solved[0].noise_gain))
    first: dict[str, Notice] = {}
    bare = []
    for index, result in solved.items():
        alike = dict.fromkeys(first.setdefault(kind_of(notice), notice) for notice in result.warnings)
        bare.append((index, dataclasses.replace(result, _response=None, warnings=tuple(alike))))
    total = stacks.summarise(bare, len(planes), None, noun)
    floats = [name for name, kind in _FINDINGS.items() if kind is float]
    found = {name: np.array([math.nan if r is None else getattr(r, name) for r in planes]) for name in floats}
    return dataclasses.replace(
        total,
        _response=Resolution(found.pop("fwhm"), found.pop("noise_gain")),
        converged=np.array([r is None or r.converged for r in planes]),
        curve=[r and r.curve for r in planes],
        **found,  # type: ignore[arg-type]
    )


def joined(images: Sequence[Result]) -> Result:
    """One result for the planes of all images of a file, from the ``summary`` of each. It has the first's warnings."""
    if len(images) == 1:
        return images[0]
    found: Any = {name: np.concatenate([np.ravel(getattr(each, name)) for each in images]) for name in _FINDINGS}
    for name in ("boundary", "method"):
        found[name] = "+".join(sorted({word for each in images for word in getattr(each, name).split("+")}))
    curves = [curve for each in images for curve in (each.curve if np.ndim(each.lam) else [each.curve])]
    response = Resolution(found.pop("fwhm"), found.pop("noise_gain"))
    if any(each.checks for each in images):
        checks = (each.checks or np.full((len(Checks._fields), np.size(each.lam)), np.nan) for each in images)
        found["checks"] = Checks._make(map(np.hstack, zip(*checks, strict=True)))
    return dataclasses.replace(images[0], _response=response, curve=curves, **found)


def with_warnings(result: Result, before: Iterable[Notice], after: Iterable[Notice], settings: Settings) -> Result:
    """The result with the warnings about its input before its own, and those about its output after them."""
    return dataclasses.replace(result, warnings=settings.advised(dict.fromkeys([*before, *result.warnings, *after])))


def _for_json(result: Result, finding: Any, kind: type) -> Any:
    """A finding, or a list of them. JSON has no NaN, so that becomes None, as does every finding of a blank plane."""
    pairs = zip(np.ravel(finding), np.ravel(result.lam), strict=True)
    values = [None if np.isnan(value) or np.isnan(lam) else kind(value) for value, lam in pairs]
    return values if np.ndim(result.lam) else values[0]


def record_of(result: Result, settings: Settings, psf: str, psf_fwhm: float, target: str | None) -> Record:
    """The settings and findings. With several planes each finding is a list."""
    record = {name: _for_json(result, getattr(result, name), kind) for name, kind in _FINDINGS.items()} | {
        "psf_fwhm": None if math.isnan(psf_fwhm) else float(psf_fwhm),
        "method": result.method,
        "boundary": result.boundary,
        "penalty": settings.penalty,
        "rule": settings.lam if isinstance(settings.lam, str) else "given",
        "psf": psf,
        "target": target,
        "signature": settings.signature,
        "digest": settings.digest,
        "warnings": [settings.wording(notice) for notice in result.warnings],
        "warning_codes": [notice.code for notice in result.warnings],
    }
    if settings.light == "linear":
        record["light"] = settings.light
    for name, finding in result.checks._asdict().items() if result.checks else ():
        record[name] = _for_json(result, finding, int if name == "repaired" else float)
    if result.reasons:
        record["reasons"] = list(map(settings.wording, result.reasons))
    return record


def without_folders(value: Any, sources: Iterable[Source]) -> Any:
    """A record, or a part of one, as an output stores it: these files have their names alone."""
    paths = sorted((source.path for source in sources), key=lambda path: -len(str(path)))

    def bare(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: bare(each) for key, each in part.items()}
        if isinstance(part, list):
            return list(map(bare, part))
        for path in paths if isinstance(part, str) else ():
            quoted, name = (shlex.quote(f" {each}")[2:-1] for each in (path, path.name))  # as within a flag's quotes
            part = part.replace(quoted, name).replace(str(path), path.name)
        return part

    return bare(value)


def median(finding: Any) -> float:
    """A finding of a record as one number, or NaN if it has none."""
    values = np.array(finding, float).ravel()
    return math.nan if np.isnan(values).all() else float(np.nanmedian(values))


def checks_of(record: Record) -> Checks | None:
    """Those of all its planes together, if it was checked."""
    return Checks.of_all(record[name] for name in Checks._fields) if "repaired" in record else None


def width_unit(record: Record) -> str:
    """The unit of a record's widths."""
    return "arcmin" if record["boundary"] == "sphere" else "pixel"


def amendment(record: Record, beam_cards: dict[str, Any], header: Any, settings: Settings) -> Amendment:
    """The changes to the header of the restored HDU. Files are named without their folders."""
    cards: dict[str, Any] = {"FDVERS": (__version__, "fastdeblur version")}
    for card, (name, comment) in _NUMBERS.items():
        cards[card] = None if math.isnan(value := median(record[name])) else (value, comment.format(width_unit(record)))
    for card, (name, comment) in _CHECKS.items():
        cards[card] = None if math.isnan(value := getattr(checks_of(record), name, math.nan)) else (value, comment)
    cards |= {card: record[name] and (record[name], comment) for card, (name, comment) in _WORDS.items()}
    given = {name: getattr(settings, name) for name in (*filter(settings.is_set, _IF_SET), *_ALWAYS)}
    named = {name: v._replace(path=Path(v.path.name)) if isinstance(v, Source) else v for name, v in given.items()}
    history = ["fastdeblur: " + " ".join(f"{name}={value}" for name, value in named.items())]
    if isinstance(record["lam"], list):
        planes = enumerate(zip(record["lam"], record["sigma"], strict=True))
        history += [
            f"fastdeblur: plane {i} lam={lam:.6g} sigma={math.nan if sigma is None else sigma:.6g}"
            for i, (lam, sigma) in planes
            if lam is not None
        ]
    history += [f"fastdeblur restore: {text}" for text in record.get("reasons", ())]
    history += [f"fastdeblur warning: {text.replace('λ', 'lambda')}" for text in record["warnings"]]
    return Amendment(cards | beam_cards, history, header)
