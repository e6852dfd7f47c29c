"""``fastdeblur run`` and ``restore``: start a run, show its progress, and print how it went."""

import math
import sys
from argparse import Namespace

from tqdm import tqdm

from ..files import settings
from ..files.job import Record
from ..files.provenance import checks_of, median, width_unit
from ..files.runs.run import Run
from ..runtime import progress
from .bars import LateBar
from .messages import missing_extra, with_flags


def _say(text: str) -> None:
    tqdm.write(f"fastdeblur: {with_flags(text)}", sys.stderr)


def _measured(record: Record) -> list[str]:
    """A line of what was measured on the result, if it was checked."""
    if (checks := checks_of(record)) is None:
        return []
    before, after = checks.fwhm_before, checks.fwhm_after
    widths = "no sharpened point source to measure" if math.isnan(after) else f"FWHM {before:.3g} -> {after:.3g} px"
    repaired = f"{checks.repaired} pixel{'s' * (checks.repaired != 1)} repaired"
    flux = "too little flux to measure" if math.isnan(checks.flux_kept) else f"flux kept {checks.flux_kept:.1%}"
    return [f"Measured: {flux}, {widths}, {repaired}."]


def _is_unchanged(record: Record) -> bool:
    return "not-restored" in record.get("warning_codes", ()) and len(record["reasons"]) == 1


def _announce(record: Record, alone: bool) -> None:
    for text in [record["error"]] if "error" in record else [f"warning: {text}" for text in record["warnings"]]:
        tqdm.write(f"fastdeblur: {record['input']}: {text}", sys.stderr)
    if _is_unchanged(record):
        tqdm.write(f"{record['output']}: unchanged")  # the warning has said why
    elif "reasons" in record:
        *reasons, flags = record["reasons"]
        tqdm.write("\n  ".join([f"{record['output']}:", *reasons * alone, *_measured(record), flags]))
    elif alone and "error" not in record:
        findings = f"lam {median(record['lam']):.4g}, sigma {median(record['sigma']):.4g}"
        is_flat = width_unit(record) == "pixel"
        if not math.isnan(width := median(record["fwhm"])):
            findings += f", FWHM {median(record['psf_fwhm']):.3g} -> {width:.3g} {'px' if is_flat else 'arcmin'}"
            findings += f", noise gain {median(record['noise_gain']):.3g}"
        where = f"with {record['boundary']} boundary" if is_flat else "on the sphere"
        where += ", in linear light" * ("light" in record)
        tqdm.write("\n  ".join([f"{record['output']}: {findings}, {record['method']} {where}", *_measured(record)]))


def main(arguments: Namespace) -> int:
    """Deblur every input that can be."""
    flags = {name: value for name, value in vars(arguments).items() if name in settings.KEYWORDS}
    run = Run(arguments.inputs, arguments.output, settings.parse(flags, with_flags, arguments.command == "restore"))
    alone, failed, unchanged = len(run.jobs) == 1, 0, 0
    with (
        tqdm(total=len(run.pending), unit="file", leave=False, disable=alone or None) as files,
        LateBar(" steps", wanted=alone) as steps,
        LateBar("tile") as tiles,
        progress.listening(steps.advance),
        progress.following(steps.rename),
    ):
        for record, _, error in run.outcomes(_say, tiles.show, keep_image=alone):
            if isinstance(error, ImportError) and missing_extra(error):
                raise error
            files.update()
            failed += "error" in record
            unchanged += _is_unchanged(record)
            _announce(record, alone)
    if not alone or not run.pending:
        written = f"{len(run.pending) - failed - unchanged} written" + f", {unchanged} copied unchanged" * bool(
            unchanged
        )
        print(f"{written}, {len(run.jobs) - len(run.pending)} already done, {failed} failed")
    return 1 if failed else 0
