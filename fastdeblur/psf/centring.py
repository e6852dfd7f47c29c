"""Where a PSF's centre is, and moving it onto a pixel."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

#: The ``center`` argument: an index, whole or not, ``"peak"``, ``"centroid"``, or None for ``shape // 2``.
Center = Sequence[float] | str | None

_TAPS = 6  # taps of the Lagrange interpolation on each side; fewer would smooth a narrow PSF
_CENTRE_ROUNDING = 1e-6  # a centre this near to a pixel is on it, so that rounding causes no interpolation
_LEAST_SEAM = 0.02  # of the peak: a wrapped PSF is at least this bright at both ends of an axis, which noise is not


def moved(values: np.ndarray, offsets: Sequence[float]) -> np.ndarray:
    """The values at ``index + offset`` along the last axes, for offsets of about a pixel at most; 0 outside.

    Lagrange interpolation keeps the flux, and moves the centroid exactly.
    """
    for axis, offset in zip(range(-len(offsets), 0), offsets, strict=True):
        if offset:
            nodes = np.arange(1 - _TAPS, _TAPS + 1) + int(np.floor(offset))
            gaps = nodes[:, None] - nodes
            taps = np.where(gaps, (offset - nodes) / np.where(gaps, gaps, 1), 1).prod(1)
            matrix = sum(tap * np.eye(values.shape[axis], k=-int(node)) for tap, node in zip(taps, nodes, strict=True))
            values = np.moveaxis(np.tensordot(values, matrix, (axis, 0)), -1, axis)
    return values


def with_positive_sum(values: np.ndarray) -> np.ndarray:
    """The values, negated if their sum is negative."""
    return values if values.sum() >= 0 else -values


def peak_of(values: np.ndarray) -> tuple[int, ...]:
    """The index of the largest value; of several, the one nearest to their middle."""
    signed = with_positive_sum(values)
    places = np.argwhere(signed == signed.max())
    return tuple(places[np.square(places - places.mean(0) - 1e-3).sum(1).argmin()].tolist())


def unwrapping(values: np.ndarray) -> tuple[int, ...]:
    """The roll that joins a PSF which was stored around the corner, as for an FFT. It is 0 for any other."""
    rolls, sizes = [], np.abs(values)
    for axis, (at, length) in enumerate(zip(peak_of(values), values.shape, strict=True)):
        lines = np.moveaxis(sizes, axis, 0)
        seam = np.minimum(lines[0], lines[-1]).max()
        opposite = lines[(at + length // 2) % length].max()
        # The peak is near an end, and both ends are much brighter than the line half a period from the peak.
        is_near_end = length > 4 and min(at, length - 1 - at) < length / 4
        wraps = is_near_end and seam > max(_LEAST_SEAM * sizes.max(), 4 * opposite)
        rolls.append(length // 2 - at if wraps else 0)
    return tuple(rolls)


def centroid(values: np.ndarray) -> np.ndarray:
    """The mean position of the flux."""
    if abs(values.sum()) <= 1e-7 * np.abs(values).sum():
        raise ValueError("`center='centroid'` needs a psf whose sum is not 0")
    return np.array([np.sum(values * index) for index in np.indices(values.shape)]) / values.sum()


def _position(center: Any, shape: tuple[int, ...]) -> np.ndarray:
    indices = np.ravel(center).tolist()
    if len(indices) != len(shape) or not all(
        isinstance(i, numbers.Real) and 0 <= float(i) <= n - 1 for i, n in zip(indices, shape, strict=True)
    ):
        raise ValueError(
            f"`center` must be 'peak', 'centroid', or a position within the psf of shape {shape}, not {center!r}"
        )
    return np.array(indices, float)


def centred(values: np.ndarray, center: Center, ndim: int | None = None) -> tuple[np.ndarray, tuple[int, ...]]:
    """A PSF with its ``center`` on a pixel, and that pixel. Axes before the last ``ndim`` hold more PSFs."""
    leading = values.ndim - (ndim or values.ndim)
    shape = values.shape[leading:]
    if center is None:
        return values, tuple(size // 2 for size in shape)
    if isinstance(center, str) and center in ("peak", "centroid"):
        values = np.roll(values, unwrapping(values.mean(tuple(range(leading)))), tuple(range(leading, values.ndim)))
        typical = values.mean(tuple(range(leading)))
        center = peak_of(typical) if center == "peak" else centroid(typical).tolist()
    position = _position(center, shape)
    whole = np.rint(position).astype(int)
    offsets = np.where(np.abs(position - whole) > _CENTRE_ROUNDING, position - whole, 0)
    margins = np.where(offsets, _TAPS + 1, 0)
    if margins.any():
        values = moved(np.pad(values, [(0, 0)] * leading + [(m, m) for m in margins]), offsets.tolist())
    return values, tuple((whole + margins).tolist())
