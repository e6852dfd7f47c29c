"""3-D stacks of photon counts: our calls and two rivals, each with its error beside its time."""

import functools
import time

import numpy as np
import scipy.fft

import fastdeblur as fd
from fastdeblur.runtime.timing import median_times

from . import cases, contests

BASELINE, BASELINE_STEPS = "SciPy, 100 steps", 100
CALLS = {"poisson": {"poisson": True}, "nonnegative": {"nonnegative": True}, "linear": {}}
STACKS = {
    "filaments, 32×64²": lambda: cases.widefield((32, 64, 64)),
    "filaments, 48×128²": cases.widefield,
    "nuclei, 32×64²": cases.nuclei,
    "bead, 64³": lambda: cases.Case(None, *cases.bead()),
}


class _ScipyBlur:
    """Products in float32 on a torus that is half a PSF larger than the frame, on two threads."""

    def __init__(self, shape, psf):
        self.grid = tuple(
            scipy.fft.next_fast_len(n + side // 2, True) for n, side in zip(shape, psf.shape, strict=True)
        )
        self.frame = tuple(map(slice, shape))
        spread = np.zeros(self.grid, np.float32)
        spread[np.ix_(*(np.arange(side) - side // 2 for side in psf.shape))] = psf / psf.sum()
        self._transfer = scipy.fft.rfftn(spread)
        self._conjugate = self._transfer.conj()

    def _filtered(self, values, factors):
        return scipy.fft.irfftn(factors * scipy.fft.rfftn(values, self.grid, workers=2), self.grid, workers=2)

    def apply(self, scene):
        return self._filtered(scene, self._transfer)[self.frame]

    def adjoint(self, image):
        return self._filtered(image, self._conjugate)


def lucy_in_scipy(image, psf, steps=BASELINE_STEPS):
    """What a user could write: Richardson-Lucy with Nesterov's momentum, and Bertero and Boccacci's edges."""
    blur, image = _ScipyBlur(image.shape, psf), image.astype(np.float32)
    seen = blur.adjoint(np.ones_like(image))
    scale = np.divide(1, seen, out=np.zeros_like(seen), where=seen > 1e-3)
    scene = start = np.full(blur.grid, image.mean())
    for step in range(steps):
        last = scene
        scene = np.maximum(start * scale * blur.adjoint(image / np.maximum(blur.apply(start), 1e-9)), 1e-12)
        start = np.maximum(scene + step / (step + 3) * (scene - last), scene / 100)
    return scene[blur.frame]


def _error(case, image):
    return np.nan if case.truth is None else case.error(np.asarray(image))


@functools.cache
def against_scipy(name):
    """The error and the seconds of each call, and of the baseline."""
    case = STACKS[name]()
    new = contests.fresh(case.psf)
    calls = {
        call: lambda options=options: fd.deblur(case.image, new(), **options).image for call, options in CALLS.items()
    }
    calls[BASELINE] = functools.partial(lucy_in_scipy, case.image, case.psf)
    return {call: (_error(case, calls[call]()), seconds) for call, seconds in median_times(calls, rounds=3).items()}


def diplib_at_its_best(name):
    """The error and the seconds of DIPlib's accelerated Richardson-Lucy, at the best of 10, 20, 40, … 160 steps."""
    import diplib

    case, tried = STACKS[name](), []
    image, psf = (diplib.Image(np.asarray(each, np.float32), None) for each in (case.image, case.psf / case.psf.sum()))
    while not tried or (len(tried) < 5 and min(tried) == tried[-1] and case.truth is not None):
        start = time.perf_counter()
        found = diplib.RichardsonLucy(image, psf, 0.0, 10 * 2 ** len(tried), {"pad"})
        tried.append((_error(case, found), time.perf_counter() - start))
    return min(tried)
