"""Which maps of a whole-sky file are the Stokes parameters I, Q and U."""

import re
from typing import NamedTuple

from ....common.warnings import Notice, Notices
from .hdus import Stored

_LETTERS = {"I": "I|II|T|TEMPERATURE|TEMP|INTENSITY|SIGNAL", "Q": "Q|QQ", "U": "U|UU"}
_FILLER = re.compile(r"STOKES|POLARI[SZ]ATION|POL|MAP")
_NO_MAP = re.compile(r".*(HITS?|N_?OBS|COV|VAR|MASK|WEIGHT|ERR|SIGMA|RMS|STD).*|[IQU][IQU]")


class Column(NamedTuple):
    """One column of one table."""

    hdu: int
    name: str
    unit: str


def parsed(name: str) -> tuple[str, str]:
    """I, Q, U or an empty string; and the rest of the name, which tells sets such as Q_ML and Q_MEAN apart."""
    words = re.findall(r"[A-Z]+|\d+", _FILLER.sub(" ", name.upper()))
    for letter in "UQI" if "BAND" not in words else "":  # Q and U are also the names of frequency bands
        if own := next((word for word in words if re.fullmatch(_LETTERS[letter], word)), None):
            return letter, " ".join(word for word in words if word != own)
    return "", " ".join(words)


def _by_name(stored: list[Stored], maps: list[Column]) -> tuple[Column, ...]:
    """The first Q that has a U, with its I if there is one. A table with one map may be named by its EXTNAME."""
    labels = {}
    for column in maps:
        own, table = parsed(column.name), parsed(stored[column.hdu].name)
        is_alone = sum(other.hdu == column.hdu for other in maps) == 1
        labels[column] = table if is_alone and table[0] and own[0] not in ("Q", "U") else own
    for q in (column for column in maps if labels[column][0] == "Q"):
        if u := next((column for column in maps if labels[column] == ("U", labels[q][1])), None):
            named = sorted(
                (c for c in maps if labels[c][0] == "I"), key=lambda c: (labels[c][1] != labels[q][1], c.hdu != q.hdu)
            )
            return *(named or [column for column in maps[:1] if maps[1:3] == [q, u]])[:1], q, u
    return ()


def select(stored: list[Stored], columns: list[Column], hdu: int, is_named: bool) -> tuple[tuple[Column, ...], Notices]:
    """The set that the table ``hdu`` belongs to: I, Q and U; Q and U; or one map.

    If the user named that table, a field that lies wholly in others is left out.
    """
    own = [column for column in columns if column.hdu == hdu]
    if not (maps := [column for column in own if not _NO_MAP.fullmatch(column.name.upper())] or own):
        raise ValueError(f"its HDU {hdu} has no column that could be a map")
    if len(found := _by_name(stored, maps)) < 3:
        others = [column for column in columns if column.hdu != hdu and not _NO_MAP.fullmatch(column.name.upper())]
        spread = _by_name(stored, maps + others)
        fields = [field for field in (spread[:-2], spread[-2:]) if any(column.hdu == hdu for column in field)]
        found = (sum(fields, ()) if is_named else spread) if fields else ()
    if found:
        return found, ()
    # HEALPix's own order is I, Q, U. It is assumed if POLAR says so, or if three names are mere numbers in sequence.
    numbers = "".join(re.sub(r"\D", "", column.name) for column in maps)
    is_numbered = len(maps) == 3 and numbers in ("012", "123") and len({c.name.rstrip("0123") for c in maps}) == 1
    if len(maps) >= 3 and stored[hdu].header.get("POLAR", is_numbered) in (True, "T", "True"):
        text = f"its columns {', '.join(column.name for column in maps[:3])} were taken for I, Q and U, by their order"
        return tuple(maps[:3]), (Notice("stokes-assumed", text),)
    return (next((column for column in maps if parsed(column.name)[0] == "I"), maps[0]),), ()
