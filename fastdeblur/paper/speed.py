"""Fig. 16: the time of the whole procedure against the map's size."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from .. import cmb, reference
from ..api.deblurrer import deblur
from ..runtime.timing import median_times
from .simulation import MARGIN, Table, Trials, beam


def times(trials: Trials, sides: Sequence[int]) -> np.ndarray:
    """Seconds as (side, implementation), for this package and for SciPy, with the 30 GHz beam."""
    psf, rng, found = beam(33), trials.rng(9), []
    for side in sides:
        image = cmb.observe(
            cmb.exponential_sky((side + 2 * MARGIN,) * 2, rng=rng), psf, (side, side), snr=2, rng=rng
        ).image
        problem = image, psf, "gcv", "reflexive"
        calls: dict[str, Callable[[], object]] = {
            "ours": functools.partial(deblur, *problem),
            "SciPy": functools.partial(reference.deblur, *problem),
        }
        found.append(list(median_times(calls, rounds=2).values()))
        trials.tick()
    return np.array(found)


def times_table(sides: Sequence[int], seconds: np.ndarray) -> Table:
    """The points of the figure. The paper gives its own, from a Pentium 4, only as a plot."""
    rows = [[f"{side}²", f"{1e3 * a:.1f}", f"{1e3 * b:.1f}"] for side, (a, b) in zip(sides, seconds, strict=True)]
    return Table("Fig. 16: one whole call with GCV", ["Map", "fastdeblur, ms", "SciPy, ms"], rows)
