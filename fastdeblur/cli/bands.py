"""``fastdeblur match`` and ``fastdeblur separate``."""

import sys
from argparse import Namespace
from typing import Any

from ..files import FOR_BANDS, PER_BAND
from ..files.bands import run
from .messages import with_flags


def main(arguments: Namespace) -> int:
    """Write the outputs, and a line for each."""
    flags: dict[str, Any] = {name: getattr(arguments, name) for name in (*PER_BAND, *FOR_BANDS)}
    flags |= {name: [None if each == "-" else each for each in flags[name]] for name in PER_BAND if flags[name]}
    if arguments.command == "match":
        _, lines, notes = run.match(arguments.inputs, arguments.output, flags)
    else:
        known = arguments.frequencies, arguments.response, flags | {"plot": arguments.plot}
        _, lines, notes = run.separate(arguments.inputs, arguments.output, *known)
    for notice in notes:
        print(f"fastdeblur: warning: {with_flags(notice)}", file=sys.stderr)
    print(*lines, sep="\n")
    return 0
