"""Frames that are rotated, or have another scale, and so must be resampled onto the reference's pixels."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
import scipy

from ...common.robust import median
from ...psf.kernel import PSF
from ...transforms import filters
from ..noise import sample
from ..source import Pixels, Reader
from .view import View

_SAMPLES = 50  # along each axis of a frame, which give its overlap to a percent
_MOST_CORNER_ERROR = 0.25  # pixels, for a plain shift; resampling correlates the noise, which costs more than this


@dataclasses.dataclass(frozen=True)
class Warp:
    """The pixel ``index`` of a reference of this ``shape`` is at ``matrix @ index + offset`` in the frame.

    With ``worlds``, the WCS of the frame and of the reference, that is only the best linear fit to their mapping.
    """

    shape: tuple[int, ...]
    matrix: np.ndarray
    offset: np.ndarray
    found_by: str
    worlds: tuple[Any, Any] | None = None
    bend: float = 0.0  #: the most by which the linear fit misses

    @property
    def shift(self) -> np.ndarray:
        """That of the middle pixel."""
        middle = (np.array(self.shape) - 1) / 2
        return self.matrix @ middle + self.offset - middle

    @property
    def is_shift(self) -> bool:
        """Whether that shift holds for all pixels."""
        strain = np.abs(self.matrix - np.eye(len(self.shape)))
        return bool(np.max(strain @ self.shape) / 2 + self.bend < _MOST_CORNER_ERROR)

    @property
    def area(self) -> float:
        """The frame's pixels in one of the reference's."""
        return abs(float(np.linalg.det(self.matrix)))

    def share_beyond(self, shape: tuple[int, ...]) -> float:
        """The share of a frame of this shape that lies outside the reference."""
        places = np.array(list(itertools.product(*((np.arange(_SAMPLES) + 0.5) * n / _SAMPLES for n in shape))))
        ours = np.linalg.solve(self.matrix, (places - self.offset).T).T
        return float(np.any((ours < 0) | (ours > self.shape), 1).mean())

    def __str__(self) -> str:
        (yy, yx), (xy, xx) = self.matrix
        turn = "mirrored" if yy * xx < yx * xy else f"rotated by {math.degrees(math.atan2(yx - xy, yy + xx)):.2f} deg"
        tool = "reproject" if self.worlds else "cubic splines"
        return f"{turn} and scaled by {math.sqrt(self.area):.4f} according to {self.found_by}, so resampled with {tool}"

    def after(self, inner: "Warp") -> "Warp":
        """This warp, corrected by one that was measured on its result."""
        return dataclasses.replace(
            self, matrix=self.matrix @ inner.matrix, offset=self.matrix @ inner.offset + self.offset
        )

    def image(self, values: np.ndarray, order: int) -> np.ndarray:
        """Interpolate finite values by splines of order 1 or 3. Beyond the frame the result is NaN."""
        values = values.astype(float)
        if self.worlds is None:
            return scipy.ndimage.affine_transform(
                values, self.matrix, self.offset, self.shape, order=order, cval=np.nan
            )
        try:
            import reproject
        except ImportError as error:
            advice = 'resampling by a WCS needs reproject; run: pip install "fastdeblur[align]"'
            raise ImportError(advice, name="reproject") from error

        own, reference = self.worlds
        return reproject.reproject_interp((values, own), reference, self.shape, order=order, return_footprint=False)

    def psf(self, psf: PSF) -> PSF:
        """The PSF on the reference's pixels, with the same sum."""
        reach = np.ceil(np.abs(np.linalg.inv(self.matrix)) @ np.max(psf.margins, 1) - 0.1).astype(int)
        offset, shape = psf.center - self.matrix @ reach, tuple(2 * reach + 1)
        values = scipy.ndimage.affine_transform(psf.values, self.matrix, offset, shape, mode="grid-constant")
        return PSF.at_middle(values * (psf.values.sum() / values.sum()))


def from_worlds(own: Any, reference: Any, shape: tuple[int, ...]) -> Warp | None:
    """The warp between two WCS; None if a pixel of the reference has no position in the frame's."""
    places = np.array(list(itertools.product(*(np.linspace(0, n - 1, 5) for n in shape))))
    found = np.transpose(own.world_to_pixel(reference.pixel_to_world(*places.T[::-1]))[::-1])
    if not np.isfinite(found).all():
        return None
    design = np.column_stack([places, np.ones(len(places))])
    solution = np.linalg.lstsq(design, found)[0]
    bend = float(np.abs(design @ solution - found).max())
    return Warp(shape, solution[:-1].T, solution[-1], "its WCS", (own, reference), bend)


def from_stars(frame: View, reference: View) -> Warp | None:
    """The warp from matching triangles of stars; None if none match."""
    import astroalign

    images = (view.window(tuple(slice(0, n) for n in view.shape)).values for view in (reference, frame))
    try:
        transform, (stars, _) = astroalign.find_transform(*map(np.ascontiguousarray, images))
    except (ValueError, TypeError, astroalign.MaxIterError):  # too few stars, or no match
        return None
    matrix, offset = transform.params[1::-1, 1::-1], transform.params[1::-1, 2]
    return (
        Warp(reference.shape, matrix, offset, f"astroalign on {len(stars)} stars")
        if np.isfinite(matrix).all()
        else None
    )


@dataclasses.dataclass(frozen=True)
class Resampled:
    """Reads a frame onto the reference's pixels, times ``factor``: their area for a flux, or else 1."""

    original: Reader
    warp: Warp
    factor: float

    def __call__(self) -> Pixels:
        pixels, warp = self.original().cleaned(), self.warp
        values, weights = [], []
        for channel, own in enumerate(pixels.values):
            given = np.ones(own.shape) if pixels.weights is None else pixels.weights[channel]
            known = given > 0
            filled = np.where(known, own, median(sample(own)[sample(known)]))
            least = warp.image(filters.minimum(filled, 3), 1)  # a spline rings beside a bleed
            values.append(self.factor * np.maximum(warp.image(filled, 3), least))
            if pixels.weights is not None:  # a spline reads two pixels on each side
                near_holes = scipy.ndimage.binary_dilation(~known)
                weights.append(np.where(warp.image(near_holes, 1) < 1e-3, warp.image(given, 1), 0))
        return Pixels(np.array(values), np.array(weights) if weights else None, None, pixels.unit)


@dataclasses.dataclass(frozen=True)
class Cut:
    """Reads the part of a frame that has this ``shape`` and starts at this pixel. What the frame lacks is missing."""

    original: Reader
    start: np.ndarray
    shape: tuple[int, ...]

    def __call__(self) -> Pixels:
        pixels = self.original()
        lines = [at + np.arange(length) for at, length in zip(self.start, self.shape, strict=True)]
        nearest = [line.clip(0, length - 1) for line, length in zip(lines, pixels.shape, strict=True)]
        box = (slice(None), *np.ix_(*nearest))
        part = Pixels(pixels.values[box], None if pixels.weights is None else pixels.weights[box], None, pixels.unit)
        return part.without(np.logical_or.outer(*map(np.not_equal, lines, nearest)))
