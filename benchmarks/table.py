"""``python -m benchmarks.table [direct scaling peers resources quality]``: the figures of docs/performance.md."""

import functools
import math
import os
import sys
import warnings

import numpy as np

import fastdeblur as fd
from fastdeblur import reference
from fastdeblur.paper.simulation import Table
from fastdeblur.runtime.threads import available_cores
from fastdeblur.runtime.timing import median_times

from . import contests, quality, resources
from .contests import OURS, SCIPY

WORKERS = min(available_cores(), 2)


def direct():
    rows = []
    for side in (340, 1009, 1024, 2048):
        problem = side, "float64", WORKERS
        calls = contests.planned_solve(*problem) | {
            "call": contests.whole_call(*problem)[OURS],
            "float32": contests.planned_solve(side, "float32", WORKERS)[OURS],
            "one thread": contests.planned_solve(side, "float64", 1)[OURS],
            "ducc": contests.reference_on_ducc(*problem),
            "floor": contests.fftw_floor(*problem),
        }
        _, image, psf, _ = contests.sky(side, "float64")
        calls["planned scipy"] = functools.partial(reference.Deblurrer(image.shape, psf, workers=WORKERS), image)
        t = median_times(calls, rounds=10)
        ratios = [t[SCIPY] / t[OURS], t[SCIPY] / t["call"], t["planned scipy"] / t[OURS], t["ducc"] / t[OURS]]
        ratios += [
            t[OURS] / t["floor"],
            t["call"] / t["floor"],
            t[OURS] / t["float32"],
            t["one thread"] / t[OURS],
        ]
        mismatch = abs(calls[OURS]().lam / calls[SCIPY]().lam - 1)
        rows.append(
            [
                f"{side}²",
                f"{1e3 * t[SCIPY]:.1f}",
                f"{1e3 * t[OURS]:.1f}",
                *(f"{r:.1f}×" for r in ratios),
                f"{mismatch:.0e}",
            ]
        )
    columns = ["Image", "SciPy, ms", "Planned, ms", "Planned", "One call", "Both planned", "Against ducc0"]
    columns += ["Planned / floor", "Call / floor", "float32 gain", "Second thread", "λ differs by"]
    return Table("The reflexive GCV solve", columns, rows)


def scaling():
    rows = []
    for side in (1024, 2048, 4096, 8192):
        image = np.pad(contests.sky(1024, "float64").image, (0, side - 1024), "symmetric")
        solver = fd.Deblurrer(image.shape, contests.sky(1024, "float64").psf, boundary="reflexive", workers=WORKERS)
        seconds = median_times({OURS: lambda solver=solver, image=image: solver(image, "gcv")})[OURS]
        rows.append(
            [
                f"{side}²",
                f"{1e3 * seconds:.0f}",
                f"{1e9 * seconds / (image.size * math.log2(image.size)):.2f}",
            ]
        )
    return Table("Growth with size", ["Image", "Planned, ms", "ns / (n log₂ n)"], rows)


def peers():
    jobs = {
        "Defaults, 340² sky": lambda: contests.default_on_the_sky(340),
        "Defaults, 1024² crop, asymmetric PSF": contests.default_on_a_crop,
        **{f"{name}, 1024²": lambda name=name: contests.restoration(name) for name in fd.restoration.__all__},
        **{
            f"Grid product, {kind[0]}, {kind[1]} model": lambda kind=kind: contests.grid_product(*kind)
            for kind in (
                ("linear", "source"),
                ("linear", "image"),
                ("nearest", "source"),
                ("nearest", "image"),
            )
        },
        "Grid product, linear, source model ": contests.grid_product_against_pylops,
        "Batch of 32 frames, 512², GCV": contests.batch,
    }
    rows = []
    for job, contest in jobs.items():
        times = median_times(contest(), rounds=5)
        ours = times.pop(OURS)
        rows += [[job, f"{1e3 * ours:.1f}", rival, f"{seconds / ours:.1f}×"] for rival, seconds in times.items()]
    return Table("Other jobs", ["Job", "Ours, ms", "Against", "Speed-up"], rows)


def resources_used():
    planned = resources.allocated(contests.planned_solve(1024, "float64", WORKERS)[OURS]) / (8 << 20)
    rows = [[stage.capitalize(), f"{seconds:.2f} s"] for stage, seconds in resources.cold_start().items()]
    rows += [["Peak of one 4096² call", f"{resources.images_at_peak():.2f} images"]]
    rows += [["Allocated by a planned 1024² call", f"{planned:.2f} images"]]
    for count in (100, 1000):
        seconds, extra = resources.batch_cost(count)
        rows += [[f"Batch of {count} frames", f"{1e3 * seconds:.2f} ms a frame, {extra / 1e6:.1f} MB extra"]]
    return Table("Start-up and memory", ["What", "Cost"], rows)


def errors():
    rows = []
    for name, figure in quality.FIGURES.items():
        try:
            rows.append([name, f"{figure():.3f}"])
        except NotImplementedError as reason:
            rows.append([name, str(reason)])
    return Table("Quality", ["Figure", "Value"], rows)


def main():
    os.environ.setdefault("NUMBA_NUM_THREADS", str(available_cores()))  # PyLops is serial without it
    warnings.simplefilter("ignore", fd.DeblurWarning)
    parts = {
        "direct": direct,
        "scaling": scaling,
        "peers": peers,
        "resources": resources_used,
        "quality": errors,
    }
    for name in sys.argv[1:] or parts:
        print(parts[name]().markdown(), flush=True)


if __name__ == "__main__":
    main()
