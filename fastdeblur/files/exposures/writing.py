"""The output of ``combine``: the image with the first frame's metadata, and in FITS its errors and its inputs."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ...common import light
from ...common.warnings import Notices
from ...exposures.exposure import LeftOut
from ...exposures.flow import Combined, Used
from .. import provenance
from ..flat.calibration import Calibration
from ..flat.clipping import about_clipping
from ..flat.problem import ImageProblem
from ..flat.uncertainties import support_hdu
from ..formats import registry
from ..formats.file_array import converted
from ..formats.fits import beams, extensions, hdus
from ..formats.fits.writer import Amendment, write_hdus
from ..formats.image_file import ImageFile, Output
from ..job import Record

_WCS_TABLES = ("WCSDVARR", "D2IMARR")  # HDUs without which the header's WCS cannot be read
_OF_THE_FILE = re.compile(r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|NEXTEND|INHERIT|XTENSION|[PG]COUNT")
_NUMBERS = ("fwhm", "weight", "sigma", "transparency", "sky")


def described(frame: Used | LeftOut) -> Record:
    """An input, as the record lists it. The shift has the array's order of axes."""
    if isinstance(frame, LeftOut):
        return {"input": frame.name, "used": False, "note": frame.cause}
    own = frame.exposure
    numbers = own.known_fwhm, frame.weight, own.sigma, own.gain, float(np.mean(own.skies))
    return {
        "input": own.name,
        "used": True,
        "shift": own.shift.tolist(),
        **{name: None if np.isnan(each) else float(each) for name, each in zip(_NUMBERS, numbers, strict=True)},
        "rejected": frame.rejected,
        "psf": own.blurring.origin,
        "note": own.remark,
    }


def _table(inputs: Sequence[Record], axes: str) -> Any:
    def text(name: str, values: list[str]) -> Any:
        escaped = [value.encode("unicode_escape").decode() for value in values]
        return fits.Column(name, f"{max(1, *map(len, escaped))}A", array=escaped)

    def numbers(name: str, values: Any, unit: str | None = None) -> Any:
        return fits.Column(name.upper(), "D", unit, array=np.array(values, float))

    shifts = np.array([each.get("shift", [np.nan] * len(axes)) for each in inputs])
    columns = [
        text("FILE", [each["input"] for each in inputs]),
        fits.Column("USED", "L", array=[each["used"] for each in inputs]),
        *(numbers(f"shift_{axis}", shifts[:, index], "pixel") for index, axis in reversed(list(enumerate(axes)))),
        *(
            numbers(n, [each.get(n, 0 if n == "weight" else np.nan) for each in inputs], {"fwhm": "pixel"}.get(n))
            for n in _NUMBERS
        ),
        fits.Column("REJECTED", "K", array=[each.get("rejected", 0) for each in inputs]),
        *(text(name.upper(), [each.get(name, "") for each in inputs]) for name in ("psf", "note")),
    ]
    return fits.BinTableHDU.from_columns(columns)


def own_header(image: ImageFile, drops_beam: bool = True) -> Any:
    """The frame's own, and the cards of a primary header that has no image."""
    if image.header is None:
        return fits.Header()
    header, primary = image.header.copy(), image.native["hdus"][0]
    if not primary.is_image:
        header.extend(hdus.mended(primary.header), unique=True)
    for keyword in {keyword for keyword in header if _OF_THE_FILE.fullmatch(keyword)}:
        header.remove(keyword, remove_all=True)
    return beams.without_history_beam(header) if drops_beam else header


def _on_file_axes(channels: np.ndarray, problem: ImageProblem, scale: Calibration) -> np.ndarray:
    """In the output's unit. The alpha channel is the first frame's."""
    planes, out = problem.planes, problem.image.data.astype(channels.dtype)
    for index, values in zip(planes.indices, channels, strict=True):
        planes.frame(out, index)[...] = values / scale.divisors.get(index, 1.0)
    return out


def stored(image: np.ndarray, problem: ImageProblem, scale: Calibration, path: Path) -> tuple[np.ndarray, Notices]:
    """The result in the output's type, and any warning that this cannot hold its flux."""
    white, dtype = problem.model.white, registry.stored_type(path, problem.image, image.dtype)
    values = _on_file_axes(image if white is None else light.to_encoded(image.clip(0), white), problem, scale)
    if dtype.kind == "f":
        return converted(values, dtype), ()
    values = np.where(np.isnan(values), problem.image.data, values)
    is_picture = problem.model.linear.is_picture
    return converted(values, dtype), about_clipping(values, problem.image.data, dtype, path, is_picture)


def write(
    draft: Path,
    path: Path,
    data: np.ndarray,
    combined: Combined,
    record: Record,
    problem: ImageProblem,
    scale: Calibration,
) -> np.ndarray:
    """``problem`` is that of the first frame that was used. The images have a first axis of channels.

    ``data`` is the result as it is ``stored``. It is returned with the output's order of axes.
    """
    image = problem.image
    order = registry.stored_order(path, image)
    if registry.format_of(path) is not registry.FITS:
        registry.write(draft, Output(path, image, data, record, {}))
        return data.transpose(order)
    header = own_header(image, scale.drops_beam)
    cards = scale.cards | dict.fromkeys(extensions.POINTERS)
    cards["NCOMBINE"] = sum(each["used"] for each in record["inputs"]), "frames that were combined"
    own = provenance.amendment(record | {"reasons": ()}, cards, header, problem.settings)
    history = [*own.history, *(f"fastdeblur combine: {reason}" for reason in record["reasons"])]
    changes = [Amendment(own.cards, history, header, data.transpose(order))]
    if combined.errors is not None:
        errors, values = combined.errors, combined.result.image
        if (white := problem.model.white) is not None:
            errors = (light.to_encoded(values + errors, white) - light.to_encoded(values - errors, white)) / 2
        errors = _on_file_axes(errors.astype(data.dtype), problem, scale).transpose(order)
        named = {"EXTNAME": ("ERR", "standard deviation that the frames' noise leaves")}
        changes.append(Amendment(cards | named, header=header, data=errors))
    if (support := combined.result.support) is not None:
        on_axes = _on_file_axes(support, problem, Calibration({}, {})).transpose(order)
        changes.append(dataclasses.replace(support_hdu(image), data=on_axes))
    table = _table(record["inputs"], "ZYX"[-len(problem.planes.shape) :])
    changes.append(Amendment({"EXTNAME": ("INPUTS", "the frames that were given")}, header=table.header, data=table))
    tables = [hdu for hdu in image.native_to("fits").get("hdus", ()) if hdu.name in _WCS_TABLES]
    with draft.open("wb") as stream:
        stored: list[Any] = [None] * len(changes) + tables
        write_hdus(stream, path.name.lower(), image.path if tables else None, stored, dict(enumerate(changes)))
    return data.transpose(order)
