"""``python -m benchmarks.table [part ...]``: the figures of docs/performance.md. ``main`` lists the parts."""

import math
import os
import sys
import warnings

import numpy as np

import fastdeblur as fd
from fastdeblur.paper.simulation import Table
from fastdeblur.runtime.threads import available_cores
from fastdeblur.runtime.timing import median_times

from . import cases, contests, large_files, quality, resources, stacks
from .contests import OURS, SCIPY

WORKERS = min(available_cores(), 2)


def direct():
    rows = []
    for side in (340, 1009, 1024, 2048):
        problem = side, "float64", WORKERS
        calls = contests.planned_solve(*problem) | {
            "call": contests.whole_call(*problem)[OURS],
            "scipy call": contests.whole_call(*problem)[SCIPY],
            "float32": contests.planned_solve(side, "float32", WORKERS)[OURS],
            "one thread": contests.planned_solve(side, "float64", 1)[OURS],
            "ducc": contests.reference_on_ducc(*problem),
            "floor": contests.fftw_floor(*problem),
        }
        t = median_times(calls, rounds=10)
        ratios = [t[SCIPY] / t[OURS], t["scipy call"] / t["call"], t["ducc"] / t["call"]]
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
    columns = ["Image", "SciPy planned, ms", "Planned, ms", "Both planned", "One call each", "One call, ducc0"]
    columns += ["Planned / floor", "Call / floor", "float32 gain", "Second thread", "λ differs by"]
    return Table("The reflexive GCV solve", columns, rows)


def _rows(names, row):
    rows = []
    for name in names:
        try:
            rows.append([name, *row(name)])
        except NotImplementedError as reason:
            print(f"{name}: {reason}", file=sys.stderr)
    return rows


def default():
    def row(name):
        t = median_times(contests.default_call(name), rounds=7)
        ratios = t[OURS] / t["skimage"], t["planned"] / t["skimage"], t[OURS] / t["diplib"], t[OURS] / t["float32"]
        return [f"{1e3 * t[OURS]:.0f}", *(f"{ratio:.1f}" for ratio in ratios)]

    columns = ["Image", "One call, ms", "One call / `wiener`", "Planned / `wiener`", "One call / DIPlib"]
    return Table("The default call at 1024²", [*columns, "float32 gain"], _rows(cases.REAL_IMAGES, row))


def _against_wiener(calls):
    t = median_times({key: calls[key] for key in (OURS, "skimage")}, rounds=2)
    return [f"{t[OURS]:.2f}", f"{t[OURS] / t['skimage']:.1f}"]


def large():
    rows = _rows(cases.REAL_IMAGES, lambda name: _against_wiener(contests.default_call(name, 4096)))
    rows += _rows(cases.REAL_FILES, lambda name: _against_wiener(contests.default_on_a_file(name)))
    return Table("The default call at 4096², and on files", ["Image", "One call, s", "One call / `wiener`"], rows)


def batches():
    rows = []
    for side in (32, 64, 128, 512):
        t = median_times(contests.batch(side), rounds=3)
        ratios = (t[name] / t[OURS] for name in (SCIPY, "planned scipy", "one thread", "defaults"))
        rows.append([f"{side}²", f"{1e6 * t[OURS] * side**2 / (1 << 22):.0f}", *(f"{r:.1f}×" for r in ratios)])
    columns = ["Frame", "GCV, µs a frame", "Against a loop", "Against a planned loop", "Second core", "Defaults / GCV"]
    return Table("Batches", columns, rows)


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
        "Defaults, 1024² sky": lambda: contests.default_on_the_sky(1024),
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
    }
    rows = []
    for job, contest in jobs.items():
        times = median_times(contest(), rounds=5)
        ours = times.pop(OURS)
        rows += [[job, f"{1e3 * ours:.1f}", rival, f"{seconds / ours:.1f}×"] for rival, seconds in times.items()]
    return Table("Other jobs", ["Job", "Ours, ms", "Against", "Speed-up"], rows)


def estimators():
    jobs = {
        "Matching to a wider PSF": contests.matching,
        **{
            f"Target, {name}": lambda name=name: contests.target(name)
            for name in ("sky", "Gaussian, 1% noise", "1% NaN")
        },
        **{
            f"{kind[0].upper()}{kind[1:]}, {name}": lambda both=(kind, name): contests.nonlinear(*both)
            for kind in contests.NONLINEAR
            for name in ("Gaussian, 1% noise", "shake, 1% noise")
        },
        "Whole sky, nside 1024": lambda: contests.whole_sky(1024),
        "Whole sky, nside 256": lambda: contests.whole_sky(256),
        "That with lmax = 640": lambda: contests.whole_sky(256, lmax=640),
        "WMAP's mask, nside 256": lambda: contests.whole_sky(256, masked=True),
    }
    rows = []
    for job, contest in jobs.items():
        try:
            times = median_times(contest(), rounds=3)
        except NotImplementedError as reason:
            print(f"{job}: {reason}", file=sys.stderr)
            continue
        ours = times.pop(OURS)
        rows += [[job, f"{1e3 * ours:.0f}", rival, f"{ours / seconds:.2f}"] for rival, seconds in times.items()]
    return Table("Beams, constraints and the sphere", ["Job", "Ours, ms", "Against", "Ours / theirs"], rows)


def volumes():
    def row(name):
        found = stacks.against_scipy(name) | {"DIPlib": stacks.diplib_at_its_best(name)}
        unit = found[stacks.BASELINE][1]
        cells = (f"{seconds / unit:.2f}; {error:.3f}".removesuffix("; nan") for error, seconds in found.values())
        return [f"{unit:.2f}", *cells]

    columns = ["Stack", "Unit, s", *stacks.CALLS, stacks.BASELINE, "DIPlib"]
    return Table("3-D stacks", columns, _rows(stacks.STACKS, row))


def tiles():
    rows = []
    for side in (10240, 32768):
        seconds, peak, ratio = large_files.tiled_cost(side)
        rows.append([f"{side}²", f"{seconds:.1f} s, {peak / 1e6:.0f} MB; {ratio:.1f} times the time a pixel at 4096²"])
    rows.append(["12288², a second worker", f"{large_files.second_worker_gain():.2f}× as fast"])
    rows.append(["Whole sky, nside 2048", f"{large_files.sky_maps_at_peak():.1f} maps at the peak"])
    return Table("Large files", ["Image", "Cost"], rows)


def resources_used():
    planned = resources.allocated(contests.planned_solve(1024, "float64", WORKERS)[OURS]) / (8 << 20)
    rows = [[stage.capitalize(), f"{seconds:.2f} s"] for stage, seconds in resources.cold_start().items()]
    rows += [["The command on one 256² file", f"{resources.command_seconds():.2f} s"]]
    rows += [[f"Peak of {k}", f"{resources.images_at_peak(k):.2f} images"] for k in resources.PEAKS]
    rows += [["Allocated by a planned 1024² call", f"{planned:.2f} images"]]
    for count in (100, 1000):
        seconds, extra = resources.batch_cost(count)
        rows += [[f"Batch of {count} frames", f"{1e3 * seconds:.2f} ms a frame, {extra / 1e6:.1f} MB extra"]]
    return Table("Start-up and memory", ["What", "Cost"], rows)


def errors():
    return Table(
        "Quality", ["Figure", "Value"], _rows(quality.FIGURES, lambda name: [f"{quality.FIGURES[name]():.3f}"])
    )


def main():
    os.environ.setdefault("NUMBA_NUM_THREADS", str(available_cores()))  # PyLops is serial without it
    warnings.simplefilter("ignore", fd.DeblurWarning)
    parts = {
        "default": default,
        "large": large,
        "batches": batches,
        "direct": direct,
        "scaling": scaling,
        "peers": peers,
        "estimators": estimators,
        "stacks": volumes,
        "tiles": tiles,
        "resources": resources_used,
        "quality": errors,
    }
    for name in sys.argv[1:] or parts:
        print(parts[name]().markdown(), flush=True)


if __name__ == "__main__":
    main()
