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
import numpy as np
image = np.load({path!r})
start = time.perf_counter()
import fastdeblur as fd
assert fd.deblur(image, fd.gaussian_psf(5)).boundary == "unknown"
default = time.perf_counter()
fd.deblur(image, fd.gaussian_psf(5), "gcv", "reflexive")
print(default - start, time.perf_counter() - default)
"""
_PEAK = """
import numpy as np, fastdeblur as fd
def kilobytes(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name))
stored = np.load({path!r})
image, psf = stored["image"], stored["psf"]
fd.deblur(image[(slice(400 if image.ndim == 2 else 48),) * image.ndim], psf, **{options})
open("/proc/self/clear_refs", "w").write("5")
before = kilobytes("VmRSS")
fd.deblur(image, psf, **{options})
print((kilobytes("VmHWM") - before) * 1024 / max(image.nbytes, 4 * image.size))
"""
STAGES = ("first default call ever", "then the first GCV call", "first default call of a later process")


def _crop(psf=None, dtype=float):
    image, own, _ = cases.real_image("Gaussian, 1% noise", 4096)
    if psf is not None:
        image = np.random.default_rng(0).normal(fd.blur(image, psf), 0.01)
    return image.astype(dtype), own if psf is None else psf


def _large_stack():
    case = cases.widefield((64, 128, 128))
    return np.tile(case.image.astype(np.uint16), (4, 4, 4)), case.psf


#: What makes the image and its PSF, and the options.
PEAKS = {
    "a direct call at 4096²": (_crop, {"lam": "gcv", "boundary": "reflexive"}),
    "a default call at 4096²": (_crop, {}),
    "that in float32, with a tilted PSF": (lambda: _crop(fd.gaussian_psf((5, 2.5), 30), np.float32), {}),
    "poisson on 256×512² of uint16": (_large_stack, {"poisson": True}),
}


def _printed(code, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code],
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()]


def cold_start():
    """Seconds for each of ``STAGES`` at 1024², imports included. The first two compile into an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := os.path.join(folder, "crop.npy"), cases.real_image("Gaussian, 1% noise", 1024)[0])
        ever, *later = (
            _printed(_FIRST_CALL.format(path=path), FASTDEBLUR_CACHE_DIR=os.path.join(folder, "cache"))
            for _ in range(3)
        )
    return dict(zip(STAGES, [*ever, min(times[0] for times in later)], strict=True))


def command_seconds():
    """``fastdeblur run`` on one 256² file, from the start of the process to its end."""
    case, times = cases.the_photograph(), []
    with tempfile.TemporaryDirectory() as folder:
        source, target = (os.path.join(folder, name) for name in ("in.npy", "out.npy"))
        np.save(source, case.image)
        command = [sys.executable, "-m", "fastdeblur", "run", source, "--fwhm", "4", "-o", target, "--overwrite"]
        for _ in range(4):
            start = time.perf_counter()
            subprocess.run(command, capture_output=True, check=True)
            times.append(time.perf_counter() - start)
    return min(times)


def images_at_peak(kind):
    """The resident memory that one call adds, in images of at least float32. Linux only."""
    make, options = PEAKS[kind]
    image, psf = make()
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "crop.npz")
        np.savez(path, image=image, psf=psf)
        code = _PEAK.format(path=path, options=options)
        _printed(code)  # so that the measured process does not compile
        return _printed(code)[0]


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
