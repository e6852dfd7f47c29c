"""``python -m benchmarks.against_release COMMIT [word ...]``: the main benchmarks, beside those of another commit.

Each side runs in a process of its own, through public names only, and they take turns. The words pick benchmarks.
"""

import contextlib
import functools
import io
import itertools
import multiprocessing
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

ROOT, ROUNDS, TURN_SECONDS = Path(__file__).parents[1], 7, 0.25


def benchmarks(folder):
    """By name, a function that sets a benchmark up and returns the call to time."""
    import fastdeblur as fd

    from . import cases

    def one_call(image, psf, **options):
        counter = itertools.count(1)  # a new PSF each time, so that no call finds its plan in the cache
        return lambda: fd.deblur(image, psf ** (1 + 1e-9 * next(counter)), **options)

    def on_a_photograph(name, **more):
        image, psf, options = cases.real_image(name, 1024)
        return one_call(image, psf, **options, **more)

    def planned(side, lam, boundary):
        _, image, psf, _ = cases.sky(side)
        return functools.partial(fd.Deblurrer(image.shape, psf, boundary=boundary), image, lam)

    def batch(side, lam, boundary):
        _, image, psf, _ = cases.sky(1024)
        stack = image.reshape(1024 // side, side, -1, side).swapaxes(1, 2).reshape(-1, side, side)
        return functools.partial(fd.Deblurrer((side, side), psf, boundary=boundary).batch, stack, lam)

    def whole_sky(nside, masked):
        _, sky, fwhm, _ = cases.whole_sky(nside)
        return functools.partial(fd.sphere.deblur, sky, fwhm, mask=cases.wmap_mask(nside) if masked else None)

    def tiled():
        image, psf, _ = cases.real_image("Gaussian, 1% noise", 6144)
        return functools.partial(fd.deblur_tiled, image.astype("f4"), psf)

    def command():
        from astropy.io import fits

        fits.writeto(source := Path(folder, "in.fits"), cases.sky(256).image)
        line = [sys.executable, "-m", "fastdeblur", "run", source, "--fwhm", "6.5", "--overwrite", "-o"]
        top = Path(fd.__file__).parents[1]
        return functools.partial(
            subprocess.run, [*line, Path(folder, "out.fits")], cwd=top, check=True, capture_output=True
        )

    gaussian, with_ = "Gaussian, 1% noise", functools.partial
    return {
        **{f"Default call, {name}": with_(on_a_photograph, name) for name in cases.REAL_IMAGES},
        **{f"Default call, {name}": lambda make=make: one_call(*make()) for name, make in cases.REAL_FILES.items()},
        "Default call, 340² sky": lambda: one_call(*cases.sky(340)[1:3]),
        "Planned default, 340² sky": with_(planned, 340, "auto", "auto"),
        **{f"Planned GCV, {side}²": with_(planned, side, "gcv", "reflexive") for side in (340, 1024)},
        "One GCV call, 1024²": lambda: one_call(*cases.sky(1024)[1:3], lam="gcv", boundary="reflexive"),
        **{f"Batch with GCV, {side}²": with_(batch, side, "gcv", "reflexive") for side in (32, 128, 512)},
        **{f"Batch with defaults, {side}²": with_(batch, side, "auto", "auto") for side in (32, 128)},
        "Target": with_(on_a_photograph, gaussian, target=4.5),
        "Non-negative": with_(on_a_photograph, gaussian, nonnegative=True),
        "Total variation": with_(on_a_photograph, gaussian, penalty="tv"),
        "Photon counts, 256²": lambda: one_call(*cases.counts("galaxies", 10)[1:3], poisson=True),
        "Whole sky, nside 512": with_(whole_sky, 512, False),
        "Masked sky, nside 256": with_(whole_sky, 256, True),
        "Tiles, 6144²": tiled,
        "The command, 256²": command,
    }


def serve(package_folder, pipe):
    """Send the names; then for each name that comes, the times of one turn, which are none if its data are missing."""
    sys.path.insert(0, str(package_folder))
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        makers = benchmarks(folder)
        set_up = functools.lru_cache(1)(lambda name: makers[name]())
        pipe.send(list(makers))
        for name in iter(pipe.recv, None):
            times = []
            with contextlib.suppress(NotImplementedError):
                call = set_up(name)
                while sum(times) < TURN_SECONDS:
                    start = time.perf_counter()
                    call()
                    times.append(time.perf_counter() - start)
            pipe.send(times)


def main(commit, *words):
    archive = subprocess.run(["git", "archive", commit, "fastdeblur"], cwd=ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as old:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old, filter="data")
        context, pipes = multiprocessing.get_context("spawn"), []
        for folder in (old, ROOT):
            ours, theirs = context.Pipe()
            context.Process(target=serve, args=(folder, theirs), daemon=True).start()
            theirs.close()
            pipes.append(ours)
        names, _ = (pipe.recv() for pipe in pipes)
        print(f"| Benchmark | {commit}, ms | Now, ms | Now / then |\n|---|---|---|---|")
        for name in (name for name in names if not words or any(word in name for word in words)):
            _warm_up, *turns = [[pipe.send(name) or pipe.recv() for pipe in pipes] for _ in range(ROUNDS + 1)]
            if all(turns[0]):
                then, now = 1e3 * np.array([[statistics.median(times) for times in turn] for turn in turns]).T
                cells = f"{np.median(then):.4g} | {np.median(now):.4g} | {np.median(now / then):.2f}"
                print(f"| {name} | {cells} |", flush=True)
        for pipe in pipes:
            pipe.send(None)


if __name__ == "__main__":
    main(*sys.argv[1:])
