"""Moving a PSF to pixels of another size."""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # which imports its subpackages when they are first used


def resampled(psf: np.ndarray, center: Sequence[float], steps: Sequence[float]) -> np.ndarray:
    """Integrate a PSF over pixels that are ``steps`` of its own wide along its last axes. Flux is kept.

    The result is odd-sized along those axes, with the old ``center`` at its middle.
    """
    for axis, middle, step in zip(range(-len(steps), 0), center, steps, strict=True):
        edges = np.arange(psf.shape[axis] + 1) - middle - 0.5
        reach = math.ceil(np.abs(edges).max() / step - 0.5)
        new_edges = ((np.arange(-reach, reach + 2) - 0.5) * step).clip(edges[0], edges[-1])
        enclosed = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        psf = np.diff(scipy.interpolate.CubicSpline(edges, enclosed, axis)(new_edges), axis=axis)
    return psf
