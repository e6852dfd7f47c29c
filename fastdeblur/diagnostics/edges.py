"""Does a boundary condition fit? If so, the residual on the image's faces is no larger than elsewhere."""

import math

import numpy as np

from ..kernels.survey import scans
from ..runtime.memory_cache import read_only

#: The ``excess`` at which ``boundary="auto"`` gives up the mirror. At half of it, noise alone can force the slower
#: solver; at twice, a mirror that does not fit is kept.
NOTICEABLE = 4.0
GROSS = 40.0  # the same for the warning about a boundary that the caller chose; twice as much misses clear mismatches
_LEAST_SCATTER = 0.05  # of a face's mean square; real noise is not uniform enough for χ²'s scatter on a long face
_LARGEST_SLOPE_RATIO = 3.0  # a mirror gives up to 2; at 6, a sharp photograph keeps the mirror and has 20% more error
_SLOPE_RUN = 4  # pixels summed along an edge against noise; fewer miss true slopes, and more find false ones
_SLOPE_DEPTH = 6  # pixels of second differences; more miss true slopes, and fewer find false ones
_LEAST_RUNS = 8  # with fewer, one source on the edge decides the test


def excess(faces: np.ndarray, misfit: float | np.ndarray) -> np.ndarray:
    """How far the worst face's mean square exceeds ``misfit``, in standard deviations of a χ².

    ``faces`` comes from ``faces.face_misfits``, and may have a first axis of frames, as ``misfit`` then has.
    """
    energy, pixels = faces[..., 0], np.maximum(faces[..., 1], 1)
    expected = pixels * np.expand_dims(misfit, -1)
    ratios = np.divide(energy, expected, out=np.zeros_like(energy), where=expected > 0)
    return ((ratios - 1) / np.maximum(np.sqrt(2 / pixels), _LEAST_SCATTER)).max(-1, initial=0)


def slopes_cross_edges(frames: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    """Whether each frame runs into its edges at a slope, which a blurred mirror image cannot do.

    At a small λ the fit absorbs such a kink, so the residual hides it while the result rings. At a mirror, the
    first difference across the edge is really a second difference, and so is at most about twice as large, in
    the mean square, as those just inside.
    """
    (count, *shape), crossing = frames.shape, np.zeros(len(frames), bool)
    for axis, length in enumerate(shape):
        runs = math.prod(shape) // length // _SLOPE_RUN
        depth = min(length, _SLOPE_DEPTH)
        if length < 3 or runs < _LEAST_RUNS:
            continue
        lines = frames.reshape(count, math.prod(shape[:axis]), length, -1)
        ways = [lines]
        if runs * _SLOPE_RUN * length < math.prod(shape):  # runs from either corner, so that a flip changes nothing
            ways.append(np.ascontiguousarray(lines.take(np.r_[:depth, -depth:0], 2)[:, ::-1, :, ::-1]))
        sums = np.zeros((len(ways), count, 2))
        for way, own in zip(ways, sums, strict=True):
            scans.edge_slopes(read_only(way), _SLOPE_RUN, depth, np.empty(depth), own)
        slope, bend = sums.mean(0).T / (2 * runs * _SLOPE_RUN)
        # Noise adds 2σ² and 6σ². Subtracting a little less, and the floor of σ², keep noise from deciding.
        crossing |= slope - 2 * sigma**2 > _LARGEST_SLOPE_RATIO * np.maximum(bend - 5.5 * sigma**2, sigma**2)
    return crossing
