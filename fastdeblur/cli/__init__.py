"""The ``fastdeblur`` command."""

import gc
import importlib
import io
import logging
import sys
import warnings
from collections.abc import Sequence

from ..runtime import progress
from .arguments import parser
from .messages import missing_extra, with_flags

_MODULES = {"restore": "run", "match": "bands", "separate": "bands"}


def _say_compiling() -> None:
    line = "fastdeblur: compiling for this machine, which takes about ten seconds; later runs reuse the result"
    write = sys.modules["tqdm"].tqdm.write if sys.modules.get("tqdm") else print  # tqdm keeps its bars intact
    write(line, file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 if some file failed, and 2 if nothing could be started."""
    for stream in (sys.stdout, sys.stderr):  # a terminal that lacks λ, or a file's name, must not stop the run
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), progress.before_compiling(_say_compiling):
            warnings.simplefilter("ignore")  # the commands print a solve's own warnings, with the file's name
            module = _MODULES.get(arguments.command, arguments.command)
            return int(importlib.import_module(f"{__name__}.{module}").main(arguments))
    except ImportError as error:
        if (message := missing_extra(error)) is None:
            raise
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        message = with_flags(" ".join(str(error).split()))
    except KeyboardInterrupt:
        print("fastdeblur: interrupted", file=sys.stderr)
        return 130
    print(f"fastdeblur: {message}", file=sys.stderr)
    return 2


def start() -> None:
    """The entry point. It defers garbage collection, which would only slow down the imports and the exit."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)
