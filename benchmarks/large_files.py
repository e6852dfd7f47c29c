"""Tiled runs of the command, and the largest sky. Each has a process of its own. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fastdeblur as fd
from fastdeblur.runtime.timing import median_times

from . import cases

_PERIOD, _FWHM = 4096, 5
_COMMAND = """
import sys
from fastdeblur.cli import main
assert main(sys.argv[1:]) == 0
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
_SKY = """
import numpy as np, fastdeblur as fd
def kilobytes(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name))
fd.sphere.deblur(np.random.default_rng(0).normal(size=12 * 64**2), 300)
before = kilobytes("VmRSS")
sky = np.random.default_rng(0).normal(size=12 * 2048**2)
fd.sphere.deblur(sky, 7)
print((kilobytes("VmHWM") - before) * 1024 / sky.nbytes)
"""


def _pattern():
    """A blurred photograph that repeats, and noise that does not repeat with it."""
    scene = np.pad(cases.photograph("astronaut"), (0, _PERIOD - 512), "symmetric")
    noise = np.random.default_rng(0).normal(0, 0.01, (_PERIOD, _PERIOD))
    return np.roll(fd.blur(scene, fd.gaussian_psf(_FWHM)) + noise, (200, 300), (0, 1)).astype(np.float32)


def write_mosaic(path, side):
    """A float32 FITS file, whose scene runs past its edges."""
    from astropy.io import fits

    pattern = _pattern().astype(">f4")
    with open(path, "wb") as stream:
        stream.write(
            fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": side, "NAXIS2": side}).tostring().encode()
        )
        for start in range(0, side, 256):
            rows = pattern[start % _PERIOD :][: min(256, side - start)]
            stream.write(np.tile(rows, (1, -(-side // _PERIOD)))[:, :side].tobytes())
        stream.write(bytes(-stream.tell() % 2880))
        os.fsync(stream.fileno())


def _run(folder, *more):
    """Seconds, and the peak of resident memory in bytes."""
    (target := Path(folder, "out.fits")).unlink(missing_ok=True)
    arguments = ["run", f"{folder}/in.fits", "--fwhm", str(_FWHM), "-o", str(target), *more]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _COMMAND, *arguments], capture_output=True, check=True)
    return time.perf_counter() - start, 1024 * int(done.stdout.split()[-1])


def tiled_cost(side):
    """Seconds from the command's start to its end, its peak in bytes, and its time a pixel over a call's at 4096²."""
    image, psf = _pattern(), fd.gaussian_psf(_FWHM)
    with tempfile.TemporaryDirectory() as folder:
        write_mosaic(f"{folder}/in.fits", 2 * _PERIOD // 3)
        _run(folder, "--tile", "1000")  # so that the measured process does not compile
        write_mosaic(f"{folder}/in.fits", side)
        seconds, peak = _run(folder, *["--tile", "1400"] * (side <= 16384))
    whole = median_times({"whole": lambda: fd.deblur(image, psf)}, rounds=3)["whole"]
    return seconds, peak, seconds / side**2 / (whole / image.size)


def _seconds_on_a_cluster(folder, workers):
    """The better of two runs after one that warms the workers. Each has one thread."""
    import distributed

    from fastdeblur.cli import main

    command = f"run {folder}/in.fits --fwhm {_FWHM} --tile 1400 -o {folder}/out.fits".split()
    times = []
    with distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        for _ in range(3):
            Path(folder, "out.fits").unlink(missing_ok=True)
            start = time.perf_counter()
            assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
            times.append(time.perf_counter() - start)
    return min(times[1:])


def second_worker_gain(side=12288):
    """The time on a local cluster of one worker process over that on two.

    The clusters take turns, because even an idle one uses a tenth of a core, which only two busy workers would miss.
    """
    times = {1: [], 2: []}
    with tempfile.TemporaryDirectory() as folder:
        write_mosaic(f"{folder}/in.fits", side)
        for workers in (1, 2, 1, 2):
            times[workers].append(_seconds_on_a_cluster(folder, workers))
    return min(times[1]) / min(times[2])


def sky_maps_at_peak():
    """The resident memory of a solve at nside 2048, input and output included, in maps."""
    return float(subprocess.run([sys.executable, "-W", "ignore", "-c", _SKY], capture_output=True, check=True).stdout)
