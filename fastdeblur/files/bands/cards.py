"""The headers and the tables of an output."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from ... import __version__
from ...bands.results import Band, Component
from ..formats.fits import beams, extensions

#: These describe how the input was stored, its values, its beam, or an earlier run.
_OUTDATED = re.compile(
    r"SIMPLE|BITPIX|NAXIS\d*|N?EXTEND|INHERIT|XTENSION|[PG]COUNT|EXT(NAME|VER)|TFIELDS|T(TYPE|FORM|UNIT|NULL|DIM|ZERO|SCAL)\d+"
    r"|BSCALE|BZERO|BLANK|DATA(MIN|MAX|MEAN|RMS)|CHECKSUM|DATASUM|BMAJ|BMIN|BPA|FWHM|PPBEAM|CASAMBM|FD[A-Z0-9]+"
)


def header_from(own: Any, cards: Mapping[str, Any], history: Iterable[str]) -> Any:
    """The cards of an input that still hold, and these."""
    kept = [
        card for card in own.cards if not (_OUTDATED.fullmatch(card.keyword) or card.keyword in extensions.POINTERS)
    ]
    header = beams.without_history_beam(fits.Header(kept))
    header.update({"FDVERS": (__version__, "fastdeblur version"), **cards})
    for line in history:
        header.add_history(f"fastdeblur: {line}".encode("unicode_escape").decode())
    return header


def table(name: str, about: str, columns: Mapping[str, tuple[Any, str | None]]) -> Any:
    """Each column is its values, with the rows along their last axis, and a unit."""
    made = [
        fits.Column(key, f"{np.size(values) // np.shape(values)[-1]}D", unit, array=np.transpose(values))
        for key, (values, unit) in columns.items()
    ]
    hdu = fits.BinTableHDU.from_columns(made)
    hdu.header["EXTNAME"] = name, about
    return hdu


def spectra(result: Band | Component, axis: Mapping[str, tuple[Any, str | None]], level: float) -> list[Any]:
    """The tables of a result, whose powers are multiplied by ``level``."""
    tables = [
        table("BEAM", "the transfer function that was achieved", {**axis, "RESPONSE": (result.response, None)}),
        table("NOISE", "the power that white noise leaves", {**axis, "POWER": (level * result.noise_spectrum, None)}),
    ]
    if isinstance(result, Component):
        weights = {f"BAND{number}": (each, None) for number, each in enumerate(result.weights, 1)}
        tables.append(table("WEIGHTS", "of each band, without its beam", {**axis, **weights}))
        tables.append(
            table("SPECTRUM", "with the beam and the noise", {**axis, "POWER": (level * result.spectrum, None)})
        )
    return tables
