"""Mistakes in a PSF that would spoil a result without any error: a wrong centre, and a flat background."""

import numpy as np

from ..common.warnings import Advice, Notice, Notices
from ..psf.centring import centred, centroid, moved, peak_of, unwrapping
from ..psf.width import core_axes

_LEAST_SIDE = 7  # smaller kernels, such as a 4 × 4 box, are usually written by hand and meant as they are
_FEWEST_VALUES = 15
_CORE_LEVEL = 0.1  # of the peak; fainter values are left out, since their noise would hide an offset
_LEAST_SYMMETRY = 0.95  # the least correlation with itself turned by 180°; measured camera shake has less
_LEAST_STREAK_RATIO = 3.0  # length over width; straight motion is symmetric too, but may well start at the centre
_NOTICEABLE_SHIFT = 0.35  # pixels; below the 0.5 of a PSF of even size, and above the scatter of measured PSFs
_MAX_MIDDLE_ERROR = 0.15  # pixels from the point between the middle pixels, for a PSF that was centred there
_NOTICEABLE_FLUX = 0.1  # the least share of the flux in a background that is reported
_MAX_BACKGROUND = 0.25  # of the peak; a kernel with a higher one is flat by design, like a box or a streak
_MOST_BACKGROUND_CHANGE = 0.2  # between half way out and the corners


def _off_centre(values: np.ndarray) -> Notice | None:
    """Warn if the PSF is symmetric about a point other than its middle. Camera shake has no such point."""
    middle = np.array(values.shape) // 2
    if any(unwrapping(values)):
        text = "the PSF wraps around its corners, but its centre is taken to be its middle"
        return Notice(
            "psf-wrapped", text, Advice("pass {center}", center="peak"), Advice("shift its peak to its middle")
        )
    core = np.maximum(values - _CORE_LEVEL * values.max(), 0)
    position = centroid(core)
    if np.abs(position - middle).max() < _NOTICEABLE_SHIFT:
        return None
    whole, lengths = np.rint(position).astype(int), core_axes(values)[0]
    reach = [int(np.abs(at - c).max()) + 2 for at, c in zip(np.nonzero(core), whole, strict=True)]
    around = np.pad(core, [(r, r) for r in reach])[tuple(map(slice, whole, whole + 2 * np.array(reach) + 1))]
    around = moved(around, (position - whole).tolist())
    is_streak = values.ndim == 2 and lengths.max() > _LEAST_STREAK_RATIO * lengths.min()
    if is_streak or np.sum(around * np.flip(around)) < _LEAST_SYMMETRY * np.sum(around**2):
        return None
    found = ", ".join(f"{round(at, 1):g}" for at in position)
    return Notice(
        "psf-off-centre",
        f"the PSF lies at ({found}), but its centre is taken to be {tuple(middle.tolist())}, so every source moves",
        Advice("pass {center}", center="centroid"),
        Advice("give its position as {center}"),
        Advice("crop it so that it is centred"),
    )


def true_middle(values: np.ndarray) -> np.ndarray:
    """``shape // 2``, or along an even axis the point between the middle pixels, if the PSF lies there."""
    core, between = np.maximum(values - _CORE_LEVEL * values.max(), 0), (np.array(values.shape) - 1) / 2
    position = centroid(core) if core.any() else np.inf
    return np.where(np.abs(position - between) < _MAX_MIDDLE_ERROR, between, np.ceil(between))


def _pedestal(values: np.ndarray) -> float:
    """The level in its corners, if it is as high there as half way. True wings keep falling; an offset does not."""
    places = zip(np.ix_(*map(np.arange, values.shape)), peak_of(values), strict=True)
    radius = np.sqrt(sum(((index - at) / len(index.ravel())) ** 2 for index, at in places))
    outer, inner = (
        np.median(values[np.abs(radius / radius.max() - share) <= 0.12] if radius.any() else 0) for share in (0.9, 0.55)
    )
    if values.ndim == 3 and np.median(values[peak_of(values)[0]]) < outer / 2:
        return 0.0  # the cones of a widefield PSF fill its corners too, but leave its focal plane dark
    share, is_flat = outer * values.size / values.sum(), abs(inner - outer) <= _MOST_BACKGROUND_CHANGE * outer
    return float(outer) if share >= _NOTICEABLE_FLUX and outer <= _MAX_BACKGROUND * values.max() and is_flat else 0.0


def _can_be_judged(values: np.ndarray) -> bool:
    """Not if it is small, or largely negative, like a difference filter."""
    is_large = min([side for side in values.shape if side > 1], default=0) >= _LEAST_SIDE
    return bool(is_large and values.size >= _FEWEST_VALUES and values.sum() >= 0.5 * np.abs(values).sum())


def _on_a_background(values: np.ndarray, level: float) -> str:
    return f"a flat background, which holds {min(level * values.size / values.sum(), 1):.0%} of its flux"


def corrected(psf: np.ndarray) -> tuple[np.ndarray, Notices]:
    """One finite PSF with its middle on a pixel, joined if it wraps, and without a flat background; and warnings."""
    values, notices = np.asarray(psf, float), []
    if not _can_be_judged(values):
        return psf, ()
    keep = Advice("pass {center} to use it as it is")
    offset = typical if (typical := np.median(values)) <= _MAX_BACKGROUND * values.max() else 0
    if any(rolls := unwrapping(values - offset)):
        values = np.roll(values, rolls, range(values.ndim))
        notices.append(Notice("psf-wrapped", "the PSF wrapped around its corners, so it was centred on its peak", keep))
    if level := _pedestal(values):
        notices.append(
            Notice(
                "psf-background", f"the PSF stood on {_on_a_background(values, level)}, so that was subtracted", keep
            )
        )
        values = values - level
    if np.any((middle := true_middle(values)) % 1) and _off_centre(values):
        values, center = centred(values, middle.tolist())
        margins = [(max(n - 1 - 2 * at, 0), max(2 * at + 1 - n, 0)) for n, at in zip(values.shape, center, strict=True)]
        return np.pad(values, margins), tuple(notices)
    return values if notices else psf, tuple(notices)


def doubts(psf: np.ndarray, has_center: bool) -> Notices:
    """The warnings about one finite PSF, as it was given."""
    if not _can_be_judged(values := np.asarray(psf, float)):
        return ()
    level = _pedestal(values)
    found = [None if has_center else _off_centre(values - (np.median(values) if level else 0))]
    if level:
        advice = Advice("subtract it"), Advice("pass the image of the bead or star to {measure_psf}")
        found.insert(0, Notice("psf-background", f"the PSF stands on {_on_a_background(values, level)}", *advice))
    return tuple(text for text in found if text)
