"""The options of ``run``: checking them against each other, and what the library and a later run need of them."""

import hashlib
import importlib
import json
import zlib
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..common.options import Options
from .formats import registry
from .formats.image_file import Source
from ..pipeline.arguments import checked_options
from ..solvers.methods import METHODS, NUMBER
from ..cli.arguments import parser
from .inputs.companions import blaming, described

#: The options that may name a file which the run reads.
FILE_OPTIONS = ("psf", "measure_psf", "beam", "target", "background", "mask", "weights", "noise_map", "variance")
_OF_THE_RUN = (
    "command",
    "inputs",
    "output",
    "plot",
    "report",
    "overwrite",
    "resume",
    "workers",
    "scheduler",
    "max_pixels",
)
_OF_THE_SOLVE = (
    "lam",
    "boundary",
    "penalty",
    "method",
    "normalize",
    "sigma",
    "gcv_factor",
    "max_iterations",
    "nonnegative",
    "poisson",
)
_NEEDS = {"angle": "fwhm", "moffat": "fwhm", "target_angle": "target"} | dict.fromkeys(
    ("center", "psf_hdu", "positions"), "psf"
)
_DIGESTED_BYTES = 1 << 24


def flag(name: str) -> str:
    """An option's spelling on the command line."""
    return f"--{name.replace('_', '-')}"


def files_named(options: Namespace) -> dict[str, Source]:
    """The files that options name, apart from the inputs."""
    given = {name: getattr(options, name) for name in FILE_OPTIONS}
    return {name: source for name, source in given.items() if isinstance(source, Source) and not source.is_own}


def library_options(options: Namespace, workers: int, **more: Any) -> Options:
    """Those that need no file."""
    return checked_options(workers=workers, **{name: getattr(options, name) for name in _OF_THE_SOLVE} | more)


def _check(options: Namespace) -> None:
    if options.plot is not None:
        importlib.import_module("matplotlib.figure")  # so that a missing extra stops the run before any work
    if options.lam == "discrepancy" and options.sigma is None:
        raise ValueError("--lam discrepancy needs --sigma, the standard deviation of the noise")
    if (options.lam if isinstance(options.lam, str) else NUMBER) not in (takes := METHODS[options.method].lam):
        raise ValueError(f"--method {options.method} cannot take --lam {options.lam}; use {', '.join(takes)}")
    for name, needed in (_NEEDS | {"psf_pixel_scale": "measure_psf" if options.measure_psf else "psf"}).items():
        if getattr(options, name) is not None and getattr(options, needed) is None:
            raise ValueError(f"{flag(name)} needs {flag(needed)}")
    background = (
        0.0 if options.background is None else options.background if isinstance(options.background, float) else "auto"
    )
    library_options(options, 1, target=options.target, pooled=options.pooled, background=background)
    for name, source in files_named(options).items():
        with blaming(name, source):
            source.path.stat()
            if name == "psf" or registry.known_format(source.path) not in (None, "fits"):
                described(source, options, options.psf_hdu if name == "psf" else None)


def _digest(value: Any) -> Any:
    """A file counts by its contents, so that it may move."""
    if not isinstance(value, Source):
        return value
    if value.is_own or not value.path.is_file():
        return f"{value.path.name}[{value.part}]"
    with value.path.open("rb") as stream:
        return f"{value.path.stat().st_size}:{zlib.crc32(stream.read(_DIGESTED_BYTES)):08x}[{value.part}]"


def prepared(given: Namespace) -> Namespace:
    """The options with a ``Source`` for each file, checked, and with a ``signature`` of those that shape a result."""
    options = Namespace(**vars(given))
    options.inputs = [Source.of(path) for path in given.inputs]
    options.measure_psf = given.measure_psf and Path(given.measure_psf)
    for name in FILE_OPTIONS:
        if isinstance(path := getattr(options, name), Path):
            setattr(options, name, Source.of(path))
    _check(options)
    defaults = vars(parser().parse_args(["run", "in", "-o", "out"]))
    chosen = {
        name: value for name, value in vars(options).items() if name not in _OF_THE_RUN and value != defaults[name]
    }
    text = json.dumps({name: _digest(value) for name, value in chosen.items()}, sort_keys=True)
    options.signature = hashlib.sha256(text.encode()).hexdigest()[:16]
    options.pooled_lam, options.many = None, False  # until the run knows its jobs
    return options
