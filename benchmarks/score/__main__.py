"""Score ``restore_file`` on scenes drawn from a seed and on real files, and print one table."""

import argparse
import dataclasses
import json
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from . import real, report, trial

ROOT = Path(__file__).resolve().parents[2]
KINDS = (*trial.MAKERS, *real.FOLDERS)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.score", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default=",".join(KINDS), metavar="KINDS", help="some of %(default)s")
    parser.add_argument("--first", type=int, metavar="N", help="only the first N scenes of each kind")
    parser.add_argument("--all-files", action="store_true", help="also the real files that repeat a scene")
    parser.add_argument("--package", type=Path, default=ROOT, metavar="CHECKOUT", help="the checkout to score")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print a line for each scene")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="save each input beside its result")
    parser.add_argument("--json", type=Path, metavar="FILE", help="save every scene's parameters and measures")
    arguments = parser.parse_args()
    if unknown := set(arguments.only.split(",")) - set(KINDS):
        parser.error(f"--only takes {', '.join(KINDS)}; not {', '.join(sorted(unknown))}")
    if not (arguments.package / "fastdeblur/__init__.py").is_file():
        parser.error(f"{arguments.package} is not a checkout of fastdeblur")
    return arguments


def trials(arguments: argparse.Namespace) -> Iterator[Callable[[], trial.Outcome]]:
    data = Path(os.environ.get("FASTDEBLUR_TEST_DATA") or ROOT.parent / "shared/data")
    kinds = arguments.only.split(",")
    if not data.is_dir() and set(kinds) & set(real.FOLDERS):
        print(f"The real files are skipped: there is no folder {data}. Set FASTDEBLUR_TEST_DATA.\n")
    for kind in kinds:
        if kind in trial.MAKERS:
            for index in range(trial.MAKERS[kind][1])[: arguments.first]:
                yield partial(trial.try_made, kind, arguments.seed, index, arguments.pictures)
        else:
            for path in real.discover(data, kind, arguments.all_files)[: arguments.first]:
                yield partial(trial.try_real, kind, path, arguments.pictures)


def main() -> None:
    arguments, outcomes = parse_arguments(), []
    package = arguments.package.resolve()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for the workers, which start afresh
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(arguments.processes, context, trial.use_package, (package,)) as pool:
        for future in [pool.submit(each) for each in trials(arguments)]:
            outcomes.append(future.result())
            if arguments.verbose:
                print(report.line(outcomes[-1]), flush=True)
    print(f"Seed {arguments.seed}, fastdeblur from {package}\n\n{report.table(outcomes)}")
    if arguments.json:
        record = {"seed": arguments.seed, "outcomes": [dataclasses.asdict(each) for each in outcomes]}
        arguments.json.write_text(json.dumps(record, indent=1), encoding="utf-8")


if __name__ == "__main__":
    main()
