"""What is recorded about a result, in the report and in a FITS header."""

import dataclasses
import math
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..common.result import Result
from .formats.fits.writer import Amendment
from .formats.image_file import Source
from ..pipeline import stacks
from ..cli.messages import with_flags

_FINDINGS = dict(lam=float, sigma=float, dof=float, iterations=int, converged=bool, fwhm=float, noise_gain=float)
_NUMBERS = {
    "FDLAM": ("lam", "lambda (median over planes)"),
    "FDSIGMA": ("sigma", "estimated noise sigma of the input"),
    "FDDOF": ("dof", "degrees of freedom of the fit"),
    "FDPSFWID": ("psf_fwhm", "[{}] FWHM of a point source before"),
    "FDFWHM": ("fwhm", "[{}] FWHM of a point source after"),
    "FDNGAIN": ("noise_gain", "restored noise over input noise"),
}
_WORDS = {
    "FDMETHOD": ("method", "solver method"),
    "FDBOUND": ("boundary", "boundary condition"),
    "FDPENAL": ("penalty", "penalty"),
    "FDRULE": ("rule", "how lambda was chosen"),
    "FDPSF": ("psf", ""),
    "FDTARGET": ("target", ""),
    "FDOPTION": ("signature", "digest of the options, for --resume"),
}
_IF_GIVEN = ("center", "sigma", "max_iterations", "mask", "weights", "noise_map", "variance", "positions", "background")
_IF_SET = ("nonnegative", "poisson", "pooled", "tile", "lmax")


def _number(value: Any, kind: type) -> Any:
    """A finding as JSON can hold it, which is not as NaN."""
    return None if value is None or np.isnan(value) else kind(value)


def describe(
    results: Sequence[Result | None],
    options: Namespace,
    psf: str,
    psf_fwhm: float,
    target: str | None,
    notes: tuple[Sequence[str], Sequence[str]],
) -> dict[str, Any]:
    """The settings and findings. With several planes each finding is a list. ``notes`` go around the warnings."""
    solved = [(index, result) for index, result in enumerate(results) if result is not None]
    bare = [(index, dataclasses.replace(result, _response=None)) for index, result in solved]
    summary = solved[0][1] if len(results) == 1 else stacks.summarise(bare, len(results), None, "plane")
    record: dict[str, Any] = {}
    for name, kind in _FINDINGS.items():
        values = [_number(result and getattr(result, name), kind) for result in results]
        record[name] = values if len(results) > 1 else values[0]
    return record | {
        "psf_fwhm": _number(psf_fwhm, float),
        "method": summary.method,
        "boundary": summary.boundary,
        "penalty": options.penalty,
        "rule": options.lam if isinstance(options.lam, str) else "given",
        "psf": psf,
        "target": target,
        "signature": options.signature,
        "warnings": list(dict.fromkeys(map(with_flags, [*notes[0], *summary.warnings, *notes[1]]))),
    }


def median(finding: Any) -> float:
    """A finding of a record as one number, or NaN if it has none."""
    values = np.array(finding, float).ravel()
    return math.nan if np.isnan(values).all() else float(np.nanmedian(values))


def width_unit(record: dict[str, Any]) -> str:
    """That of a record's widths."""
    return "arcmin" if record["boundary"] == "sphere" else "pixel"


def amendment(record: dict[str, Any], beam_cards: dict[str, Any], header: Any, options: Namespace) -> Amendment:
    """The changes to the header of the restored HDU."""
    cards: dict[str, Any] = {"FDVERS": (__version__, "fastdeblur version")}
    for card, (name, comment) in _NUMBERS.items():
        cards[card] = None if math.isnan(value := median(record[name])) else (value, comment.format(width_unit(record)))
    cards |= {card: record[name] and (record[name], comment) for card, (name, comment) in _WORDS.items()}
    given = {name: value for name in _IF_GIVEN if (value := getattr(options, name)) is not None}
    given |= {name: value for name in _IF_SET if (value := getattr(options, name))}
    given |= {name: getattr(options, name) for name in ("gcv_factor", "normalize", "interpolation", "model")}
    named = {
        name: v._replace(path=type(v.path)(v.path.name)) if isinstance(v, Source) else v for name, v in given.items()
    }
    history = ["fastdeblur: " + " ".join(f"{name}={value}" for name, value in named.items())]
    if isinstance(record["lam"], list):
        planes = enumerate(zip(record["lam"], record["sigma"], strict=True))
        history += [
            f"fastdeblur: plane {i} lam={lam:.6g} sigma={sigma:.6g}" for i, (lam, sigma) in planes if lam is not None
        ]
    history += [f"fastdeblur warning: {text.replace('λ', 'lambda')}" for text in record["warnings"]]
    return Amendment(cards | beam_cards, history, header)
