"""Memory, start-up and scaling, which need a process or a tracer of their own."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np

import fastdeblur as fd

from . import cases

_FIRST_CALL = """
import time
start = time.perf_counter()
import fastdeblur as fd
imported = time.perf_counter()
import numpy as np
image = np.random.default_rng(0).normal(size=(1024, 1024)).cumsum(0)
fd.deblur(image, fd.gaussian_psf(5), "gcv", "reflexive")
print(imported - start, time.perf_counter() - imported)
"""
_PEAK = """
import numpy as np, fastdeblur as fd
def kilobytes(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name))
rng, psf = np.random.default_rng(0), fd.gaussian_psf(5)
fd.deblur(rng.normal(size=(64, 64)), psf)
image = rng.normal(size=(4096, 4096))
before = kilobytes("VmRSS")
fd.deblur(image, psf)
print((kilobytes("VmHWM") - before) * 1024 / image.nbytes)
"""


def _printed(code, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code],
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()]


def cold_start():
    """Seconds for the import, the first 1024² call with an empty cache, and the first in a later process."""
    with tempfile.TemporaryDirectory() as folder:
        ever, *later = (_printed(_FIRST_CALL, FASTDEBLUR_CACHE_DIR=folder) for _ in range(4))
    return {
        "import": ever[0],
        "first call ever": ever[1],
        "first call later": min(times[1] for times in later),
    }


def images_at_peak():
    """The resident memory that one 4096² call adds, in images. Linux only."""
    _printed(_PEAK)  # so that the measured process does not compile
    return _printed(_PEAK)[0]


def allocated(call):
    """The most bytes that Python and NumPy hold at once during a repeated call."""
    call()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def batch_cost(count):
    """Seconds a frame, and extra bytes, for a batch of 512² frames."""
    _, image, psf, _ = cases.sky(512)
    frames, solver = (
        np.broadcast_to(image, (count, 512, 512)),
        fd.Deblurrer((512, 512), psf, boundary="reflexive"),
    )
    out = np.empty(frames.shape)
    extra = allocated(lambda: solver.batch(frames, "gcv", out))
    start = time.perf_counter()
    solver.batch(frames, "gcv", out)
    return (time.perf_counter() - start) / count, extra
