"""Stamps: small arrays of one shape around many sources. The first axis counts the sources."""

from collections.abc import Iterable

import numpy as np

_TAPS = 6  # of the Lagrange interpolation on each side; fewer would smooth a narrow PSF


def offsets(radii: Iterable[int]) -> np.ndarray:
    """Each pixel's position from the middle of a stamp, along the last axis."""
    return np.stack(np.meshgrid(*(np.arange(-r, r + 1.0) for r in radii), indexing="ij"), -1)


def each(values: np.ndarray, ndim: int) -> np.ndarray:
    """One value for each source, shaped to multiply stamps of ``ndim`` axes."""
    return values.reshape(-1, *[1] * ndim)


def _overlap(shape: tuple[int, ...], place: list[int], sides: tuple[int, ...]) -> tuple[tuple[slice, ...], ...]:
    """The part of a stamp that lies in an image: as slices of the image, and as slices of the stamp."""
    starts = [at - side // 2 for at, side in zip(place, sides, strict=True)]
    runs = [slice(max(start, 0), min(start + side, n)) for start, side, n in zip(starts, sides, shape, strict=True)]
    return tuple(runs), tuple(slice(run.start - at, run.stop - at) for run, at in zip(runs, starts, strict=True))


def cut(image: np.ndarray, places: np.ndarray, radii: Iterable[int]) -> np.ndarray:
    """The stamps around these pixels, with NaN outside the image."""
    stamps = np.full((len(places), *(2 * r + 1 for r in radii)), np.nan, image.dtype)
    for stamp, place in zip(stamps, places.tolist(), strict=True):
        outer, inner = _overlap(image.shape, place, stamp.shape)
        stamp[inner] = image[outer]
    return stamps


def subtract(image: np.ndarray, places: np.ndarray, stamps: np.ndarray) -> None:
    """Subtract stamps from the image around these pixels."""
    for stamp, place in zip(stamps, places.tolist(), strict=True):
        outer, inner = _overlap(image.shape, place, stamp.shape)
        image[outer] -= stamp[inner]


def resized(stamps: np.ndarray, radii: Iterable[int]) -> np.ndarray:
    """The stamps, cropped or padded with 0 to these radii."""
    extra = [r - n // 2 for r, n in zip(radii, stamps.shape[1:], strict=True)]
    kept = stamps[(slice(None), *(slice(-e, e) if e < 0 else slice(None) for e in extra))]
    return np.pad(kept, [(0, 0), *((max(e, 0),) * 2 for e in extra)])


def shifted(stamps: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Each stamp moved by its own shift of about a pixel at most, as ``centring.moved`` moves one array."""
    nodes = np.arange(-_TAPS, _TAPS + 1)
    gaps = nodes[:, None] - nodes
    for shift in shifts.T:  # each turn moves the first axis of the stamps, and puts it last
        taps = np.where(gaps, (shift[:, None, None] - nodes) / np.where(gaps, gaps, 1), 1).prod(2)
        index = np.arange(stamps.shape[1])
        matrices = (
            np.pad(taps, [(0, 0), (1, 1)]).astype(stamps.dtype).take(index - index[:, None] + _TAPS + 1, 1, mode="clip")
        )
        matrices /= matrices.sum(1, keepdims=True)  # near the edges, where some taps have no pixel
        lines = stamps.reshape(len(stamps), index.size, -1).swapaxes(1, 2)
        stamps = (lines @ matrices).reshape(len(stamps), *stamps.shape[2:], index.size)
    return stamps


def least_squares(columns: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Solve many weighted linear fits. ``columns`` is (fits, unknowns, points). An unknown without data gets 0."""
    weighted = columns * weights[:, None]
    normal = (weighted @ columns.swapaxes(1, 2)).astype(float)
    ridge = 1e-6 * np.diagonal(normal, 0, 1, 2) + 1e-100  # above float32's rounding, so that no system is singular
    normal += ridge[:, None] * np.eye(ridge.shape[1])
    return np.linalg.solve(normal, weighted @ values[..., None])[..., 0]
