"""``fastdeblur demo``: the paper's 340 × 340 sky, blurred and deblurred."""

import itertools
import os
from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import reference
from ..api.deblurrer import Deblurrer, deblur
from ..cmb import LFI_CHANNELS
from ..files.formats import atomic
from ..paper.simulation import SHAPE, observed, rrms, sky
from ..plotting import canvas
from ..runtime.timing import median_times


def _free_name() -> Path:
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    return next(path for ending in endings if not os.path.lexists(path := Path(f"fastdeblur-demo{ending}.png")))


def main(options: Namespace) -> int:
    """Print the findings and the times, and save a picture."""
    path = options.output or (Path("fastdeblur-demo.png") if options.overwrite else _free_name())
    if path.suffix.lower() != ".png":
        raise ValueError(f"-o {path} must end in .png")
    if path.exists() and not options.overwrite:
        raise ValueError(f"{path} already exists; pass --overwrite to replace it")
    rng, channel = np.random.default_rng(options.seed), LFI_CHANNELS[1]
    print(f"A {SHAPE[0]} x {SHAPE[1]} sky through a {channel.fwhm} arcmin beam, at S/N 2", flush=True)
    psf = channel.psf()
    truth, _, image, sigma = observed(sky(rng), psf, rng)
    result = deblur(image, psf, "gcv", "reflexive")
    solver = Deblurrer(SHAPE, psf, boundary="reflexive")
    print(f"  lambda  {result.lam:.4f} (SciPy: {reference.deblur(image, psf).lam:.4f})")
    print(f"  sigma   {result.sigma:.4f} (true: {sigma:.4f})")
    print(f"  error   {rrms(image, truth):.1f}% before, {rrms(result.image, truth):.1f}% after")
    calls = {
        "SciPy": lambda: reference.deblur(image, psf),
        "one call": lambda: deblur(image, psf, "gcv", "reflexive"),
        "planned": lambda: solver(image, "gcv"),
    }
    times = median_times(calls, rounds=3)
    print("  time    " + ", ".join(f"{name} {1e3 * t:.2f} ms ({times['SciPy'] / t:.1f}x)" for name, t in times.items()))

    def draw() -> Figure:
        figure, (axes,) = canvas.panels(1, 3)
        canvas.show_maps(axes, {"true sky": truth, "blurred and noisy": image, "deblurred": result.image}, truth)
        return figure

    atomic.publish(path, canvas.png(draw), "replace" if options.overwrite else "refuse")
    print(f"  picture {path}")
    return 0
