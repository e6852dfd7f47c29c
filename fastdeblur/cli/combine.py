"""``fastdeblur combine``: combine the inputs, and say what was found about each."""

import math
import sys
from argparse import Namespace

from ..files import settings
from ..files.exposures.run import combine_inputs
from ..files.provenance import median
from ..runtime import progress
from .arguments import Unnamed
from .bars import LateBar
from .messages import with_flags


def _warn(text: str) -> None:
    print(f"fastdeblur: warning: {with_flags(text)}", file=sys.stderr)


def main(arguments: Namespace) -> int:
    """Write one image from all the inputs."""
    flags = {name: value for name, value in vars(arguments).items() if name in settings.KEYWORDS}
    if isinstance(arguments.penalty, Unnamed):  # to name any penalty is to choose the method
        del flags["penalty"]
    with LateBar(" steps") as steps, progress.listening(steps.advance):
        record, _ = combine_inputs(arguments.inputs, arguments.output, arguments.align, flags, with_flags, _warn)
    for text in record["warnings"]:
        print(f"fastdeblur: warning: {text}", file=sys.stderr)
    for reason in record["reasons"]:
        print(with_flags(reason))
    if record["method"] == "mean":
        print(f"{arguments.output}: {record['psf']}, and not sharpened")
        return 0
    findings = f"lam {median(record['lam']):.4g}, sigma {median(record['sigma']):.4g}"
    if not math.isnan(width := median(record["fwhm"])):
        widths = sorted(each["fwhm"] for each in record["inputs"] if each.get("fwhm"))
        before = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (widths[0], widths[-1])))
        findings += f", FWHM {before} px in the frames and {width:.3g} px in the result"
    print(f"{arguments.output}: {record['psf']}; {findings}, {record['method']} with {record['boundary']} boundary")
    return 0
