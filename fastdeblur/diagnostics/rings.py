"""Does a restoration ring around its point sources?"""

import functools
from typing import Any

import numpy as np

from ..common.warnings import Advice, Notice, Notices
from ..psf.centring import peak_of
from ..psf.kernel import PSF
from ..psf.width import full_width
from .findings import Finding, Part

_MOST_SOURCES = 3  # the brightest ones are looked at
_LEAST_DEPTH = 3.0  # times the restored noise
_LEAST_GROWTH = 0.15  # of the input's range
_LEAST_LIKENESS = 0.9  # the correlation of a source with the PSF
_REACH = 2.5  # FWHM
_MOST_REACH = {1: 200, 2: 40, 3: 12}  # pixels, by the number of axes
_ADVICE = (
    Advice("pass {target} for clean sources", target="auto"),
    Advice("pass {nonnegative} with {background}", nonnegative=True, background="auto"),
)


def may_ring(low: Any, high: Any, restored_high: Any, noise: Any) -> Any:
    """A quick test from the extremes of frames: a source rings only if the restoration has raised its peak."""
    return restored_high - high > np.maximum(_LEAST_GROWTH * (high - low), _LEAST_DEPTH * noise)


class RingFinder:
    """Looks at the brightest sources of images that have one PSF."""

    def __init__(self, psf: PSF) -> None:
        values = psf.values * np.sign(psf.values.sum() or 1)
        self._reach = reach = min(int(_REACH * full_width(values)) + 2, _MOST_REACH[values.ndim])
        window = tuple(slice(at, at + 2 * reach + 1) for at in peak_of(values))
        self._psf = np.pad(values, reach)[window]
        offsets = np.ix_(*map(np.arange, self._psf.shape))
        self._radius = np.rint(np.sqrt(functools.reduce(np.add, [(x - reach) ** 2 for x in offsets]))).astype(int)

    def _depth(self, image: np.ndarray, restored: np.ndarray, usable: np.ndarray | None, at: np.ndarray) -> float:
        """How far a circle around a point source lies below the input's lowest one; 0 for any other source."""
        starts = np.maximum(at - self._reach, 0)
        stops = np.minimum(at + self._reach + 1, image.shape)
        there, here = (tuple(map(slice, starts - o, stops - o)) for o in (0, at - self._reach))
        known = self._radius[here] <= self._reach
        known &= True if usable is None else usable[there]
        before, after = (each[there][known].astype(float) for each in (image, restored))
        radius, psf = self._radius[here][known], self._psf[here][known]
        source, psf = before - before.mean(), psf - psf.mean()
        if not np.sum(source * psf) > _LEAST_LIKENESS * np.sqrt(np.sum(source**2) * np.sum(psf**2)):
            return 0.0
        circles = [radius == each for each in np.unique(radius)]
        sky, trough = (min(np.median(each[circle]) for circle in circles) for each in (before, after))
        return float(sky - trough)

    def warnings(
        self, image: np.ndarray, restored: np.ndarray, weights: np.ndarray | None, noise: float, part: Part
    ) -> Notices:
        """A warning if the rings around a source in this part are well above the ``noise`` of the restored image."""
        usable = None if weights is None else weights > 0
        searched = (restored if usable is None else np.where(usable, restored, -np.inf))[part.box]
        corner = [run.start for run in part.box] or 0
        rows = searched.reshape(-1, searched.shape[-1])
        peaks = rows.max(1)
        for _ in range(_MOST_SOURCES):
            if peaks[row := int(peaks.argmax())] == -np.inf:
                break
            at = np.array(np.unravel_index(row * rows.shape[1] + rows[row].argmax(), searched.shape))
            if (depth := self._depth(image, restored, usable, at + corner)) > _LEAST_DEPTH * noise > 0:
                cause = f"around {{place}} the result dips below the background by {depth / noise:.0f} times its noise"
                ringing = Notice("rings", f"point sources ring: {cause}", *_ADVICE)
                return (Finding(ringing, 1, at + part.origin, peaks[row] / noise),)
            peaks[max(row - self._reach, 0) : row + self._reach] = -np.inf
        return ()
