"""``fastdeblur psf``: save a PSF, and say where it came from."""

import sys
from argparse import Namespace

from ..files import settings
from ..files.psfs.saving import save
from .messages import with_flags

_MOST_LINES = 8  # a cube may have thousands of PSFs


def main(arguments: Namespace) -> int:
    """Save the PSF of the input, or of a model."""
    flags = {name: value for name, value in vars(arguments).items() if name in settings.KEYWORDS}
    saved = save(arguments.input, arguments.output, settings.parse(flags))
    for notice in saved.warnings:
        print(f"fastdeblur: warning: {with_flags(notice)}", file=sys.stderr)
    lines = [f"{origin}; FWHM {width:.3g} px" for origin, width in saved.psfs]
    lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES} more"] * (len(lines) > _MOST_LINES)
    separator = "\n  " if lines[1:] else " "
    print(separator.join([f"{arguments.output} ({' x '.join(map(str, saved.shape))}):", *lines]))
    return 0
