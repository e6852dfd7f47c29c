"""What is recorded about a result, in the report and in a FITS header."""

import math
import re
from argparse import Namespace
from typing import Any

import numpy as np

from .. import __version__
from ..api import batch
from ..common.result import Result
from ..io import geometry
from ..io.fits import Amendment
from ..io.image_file import Loaded
from ..psf.model import central_psf, checked_model
from ..psf.width import full_width
from . import input_files
from .input_files import Kernel

_FINDINGS = dict(lam=float, sigma=float, dof=float, iterations=int, converged=bool, fwhm=float, noise_gain=float)
_ACHIEVED = {
    "FDPSFWID": ("psf_fwhm", "[pixel] FWHM of a point source before"),
    "FDFWHM": ("fwhm", "[pixel] FWHM of a point source after"),
    "FDNGAIN": ("noise_gain", "restored noise over input noise"),
}


def _number(value: Any, kind: type) -> Any:
    """A finding as JSON can hold it, which is not as NaN."""
    return None if value is None or np.isnan(value) else kind(value)


def describe(
    results: list[Result | None], kernel: Kernel, shape: tuple[int, ...], options: Namespace
) -> dict[str, Any]:
    """The settings and findings, for planes of this shape. With several planes, each finding is a list."""
    solved = [(index, result) for index, result in enumerate(results) if result is not None]
    summary = solved[0][1] if len(results) == 1 else batch.summarise(solved, len(results), None, "plane")
    record: dict[str, Any] = {}
    for name, kind in _FINDINGS.items():
        values = [_number(result and getattr(result, name), kind) for result in results]
        record[name] = values if len(results) > 1 else values[0]
    blur = checked_model(kernel.argument(options), shape, kernel.center, options.normalize)
    return record | {
        "psf_fwhm": _number(full_width(central_psf(blur, shape).values), float),
        "method": summary.method,
        "boundary": summary.boundary,
        "penalty": options.penalty,
        "rule": options.lam if isinstance(options.lam, str) else "given",
        "psf": kernel.origin,
        "warnings": [*kernel.warnings, *summary.warnings],
    }


def median(finding: Any) -> float:
    """A finding of a record as one number, or NaN if it has none."""
    values = np.array(finding, float).ravel()
    return math.nan if np.isnan(values).all() else float(np.nanmedian(values))


def beam_changes(image: Loaded, options: Namespace) -> tuple[dict[str, Any], float]:
    """The result no longer has the beam. Set its cards aside, and turn a unit per beam into one per pixel."""
    beam = geometry.header_beam(image.header)
    if beam is None:
        return {}, 1.0
    cards: dict[str, Any] = {}
    for name, value in zip(("BMAJ", "BMIN", "BPA"), beam, strict=True):
        cards |= {name: None, f"FD{name}": (value, f"[deg] {name} before deblurring")}
    unit, matrix = str(image.header.get("BUNIT", "")), input_files.pixel_matrix(image, options.pixel_scale)
    if "beam" not in unit.lower():
        return cards, 1.0
    if matrix is None or not options.normalize:  # the cards are then all that defines the unit
        return {}, 1.0
    area = beam.area(matrix)
    cards["BUNIT"] = (
        re.sub("beam", "pixel", unit, flags=re.IGNORECASE).replace("JY", "Jy"),
        "per pixel, not per beam",
    )
    cards["FDBAREA"] = (area, "pixels in the beam; values were divided by it")
    return cards, area


def amendment(record: dict[str, Any], beam_cards: dict[str, Any], options: Namespace) -> Amendment:
    cards: dict[str, Any] = {
        "FDVERS": (__version__, "fastdeblur version"),
        "FDLAM": (median(record["lam"]), "lambda (median over planes)"),
        "FDSIGMA": (median(record["sigma"]), "estimated noise sigma of the input"),
        "FDDOF": (median(record["dof"]), "degrees of freedom of the fit"),
        "FDMETHOD": (record["method"], "solver method"),
        "FDBOUND": (record["boundary"], "boundary condition"),
        "FDPENAL": (record["penalty"], "penalty"),
        "FDRULE": (record["rule"], "how lambda was chosen"),
        "FDPSF": (record["psf"], ""),
    }
    for card, (name, comment) in _ACHIEVED.items():
        cards[card] = None if math.isnan(value := median(record[name])) else (value, comment)
    optional = ("center", "sigma", "max_iterations", "mask", "weights", "noise_map", "positions")
    given = {name: getattr(options, name) for name in optional if getattr(options, name) is not None}
    given |= {name: getattr(options, name) for name in ("gcv_factor", "normalize", "interpolation", "model")}
    history = ["fastdeblur: " + " ".join(f"{name}={getattr(value, 'name', value)}" for name, value in given.items())]
    if isinstance(record["lam"], list):
        planes = enumerate(zip(record["lam"], record["sigma"], strict=True))
        history += [
            f"fastdeblur: plane {i} lam={lam:.6g} sigma={sigma:.6g}" for i, (lam, sigma) in planes if lam is not None
        ]
    history += [f"fastdeblur warning: {text.replace('λ', 'lambda')}" for text in record["warnings"]]
    return Amendment(cards | beam_cards, history)
