"""``estimate_psf``: the PSF of a photograph, from the photograph alone."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used
from numpy.typing import ArrayLike

from ...common import checks
from ...common.options import BLUR_MODELS
from ...common.warnings import Advice, Notice, Notices, emit
from ...runtime import threads
from ..centring import centroid
from . import families, judge
from .families import Candidate
from .shake import shake_of_detail, shake_of_lamps, shakes
from .spectrum import GradientSpectrum
from .view import GreyView, block_means, views_of

_LARGEST_SHAKE = 128  # pixels that are sought unless ``shape`` asks for more; a longer shake is rarely uniform
_WIDE_VIEW_SIDE = 700  # pixels at least, of the copy in which a wider blur is sought
_MOST_STREAK_SHARE = 1.5  # lamps show their path, but not its exposure, so the spectrum need only not deny it
LEAST_FLUX = 0.9  # share of the PSF that ``shape`` must hold; a greater loss leaves visible ghosts
_SHARP = Candidate("none", np.ones((1, 1)), "no blur", 1.0)


class Estimated(NamedTuple):
    """A PSF, and what is known of it."""

    psf: np.ndarray
    model: str  #: the one that was chosen, or "none" for a sharp image, or "lamps" for a shake at night
    description: str  #: a few ASCII words, such as "disk of radius 4.2 px"
    is_doubtful: bool
    warnings: Notices


def _channels_first(image: ArrayLike, channel_axis: int | None) -> tuple[np.ndarray, np.ndarray | None]:
    values, mask = checks.array_and_mask(image, "image")
    if values.ndim != (2 if channel_axis is None else 3):
        raise ValueError(
            f"image has shape {values.shape}, but must have two axes, or three with `channel_axis` naming the colours"
        )
    if channel_axis is None:
        return values[None], None if mask is None else mask[None]
    axis = checks.axis(channel_axis, 3)
    return np.moveaxis(values, axis, 0), None if mask is None else np.moveaxis(mask, axis, 0)


def _checked_shape(shape: Any) -> tuple[int, ...] | None:
    if shape is None:
        return None
    lengths = checks.image_shape(shape)
    if len(lengths) > 2:
        raise ValueError(f"`shape` must be an integer or a pair, not {shape!r}")
    return lengths[0], lengths[-1]


def _largest_size(side: int, shape: tuple[int, ...] | None) -> int:
    """The size of the largest PSF to seek in an image of this side. A quarter of the side still leaves enough edges."""
    usual = min(side // 4 if side < 200 else 50 + (side - 200) // 8, _LARGEST_SHAKE)
    return usual if shape is None else min(max(usual, *shape), side // 2)


def _framed(psf: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
    """The PSF with its centroid nearest to ``shape // 2``; by default in the least odd shape that holds it."""
    centre = np.rint(centroid(psf)).astype(int)
    lengths = 2 * np.abs(np.argwhere(psf) - centre).max(0) + 1 if shape is None else np.array(shape)
    padded = np.pad(psf.astype(np.float64), [(length, length) for length in lengths])
    row, column = centre + lengths - lengths // 2
    return padded[row : row + lengths[0], column : column + lengths[1]]


def _finished(answer: Candidate, shape: tuple[int, ...] | None, doubt: str) -> Estimated:
    notices = []
    if doubt:
        cause = f"the estimate of the blur ({answer.description}) may be wrong: {doubt}"
        crop = Advice("crop to a part with clear edges and one blur")
        notices.append(Notice("psf-doubtful", cause, Advice("check the result for halos and ghosts"), crop))
    psf = _framed(answer.psf, shape)
    if psf.sum() < LEAST_FLUX:
        text = f"the PSF's shape {shape} holds only {psf.sum():.0%} of the blur ({answer.description})"
        notices.append(Notice("psf-cropped", text, Advice("pass a larger {shape}"), Advice("leave {shape} out")))
    psf = _framed(psf if psf.any() else np.ones((1, 1)), shape)  # cropping moves the centroid
    psf = psf if psf.any() else _framed(np.ones((1, 1)), shape)
    return Estimated(psf / psf.sum(), answer.model, answer.description, bool(notices), tuple(notices))


class _Search:
    """The candidates for one view, in the order of their scores."""

    def __init__(self, view: GreyView, size: int, workers: int) -> None:
        self._view, self._size, self.spectrum = view, size, GradientSpectrum(view, size)
        self._shakes = [families.free_form(self.spectrum, psf) for psf in shakes(view, size, workers)]
        formulas = [
            families.best_gaussian(self.spectrum, size),
            families.best_disk(self.spectrum, size),
            families.best_motion(self.spectrum, size, min(self._shakes, key=judge.score).psf),
        ]
        self.ranked = sorted([*formulas, *self._shakes], key=judge.score)

    @functools.cached_property
    def _fine(self) -> Candidate:
        return families.free_form(self.spectrum, shake_of_detail(self._view, self._size))

    def _yields_to_fine(self, each: Candidate, model: str) -> bool:
        """Whether the fine estimate comes first. It must clearly beat a streak, but need only match a wide shake."""
        if each.model == "motion" and model == "auto":
            return judge.may_be_curved(each) and judge.is_clearly_better(self._fine, each)
        is_suspect = each.model == "shake" and judge.may_hold_a_pattern(each)
        return is_suspect and judge.is_wide(self._fine) and not judge.is_clearly_better(each, self._fine)

    def judged(self, model: str) -> Iterator[tuple[Candidate, str]]:
        """Each that shows a blur, with the reason to doubt it. The last comes from a further search."""
        for each in self.ranked:
            if model in ("auto", each.model) and not judge.is_sharp(each):
                doubt = judge.doubt(self._view, each, self._shakes)
                if not doubt and self._yields_to_fine(each, model) and not judge.flaw_of_result(self._view, self._fine):
                    yield self._fine, ""
                yield each, doubt
        if model in ("auto", "shake") and any(map(judge.is_wide, self._shakes)) and not judge.is_sharp(self._fine):
            yield self._fine, judge.doubt(self._view, self._fine, self._shakes)


def _answer(view: GreyView, night: GreyView | None, size: int, model: str, workers: int) -> tuple[Candidate, str]:
    """The best PSF of this model, and the reason to doubt it, if any."""
    search, doubted = _Search(view, size, workers), []
    best = search.ranked[0]

    def mismatch(each: Candidate) -> str:
        is_best = model in ("auto", best.model) or judge.is_sharp(best) or judge.are_alike(each, best)
        return "" if is_best else f"the blur looks more like a {best.description}"

    for each, flaw in search.judged(model):
        if not (doubt := mismatch(each) or flaw):
            is_at_night = night is not None and each.model in ("shake", "motion")
            return each._replace(model="lamps") if is_at_night else each, ""
        doubted.append((each, doubt))
    if night is not None and model in ("auto", "shake"):
        streak = families.free_form(search.spectrum, shake_of_lamps(night, size))
        for each in *(each for each, _ in doubted if each.model == "shake" and judge.score(each) < 1), streak:
            if judge.is_wide(each) and each.share < _MOST_STREAK_SHARE:
                if not (flaw := judge.flaw_of_result(view, lit := each._replace(model="lamps"))):
                    return lit, ""
                doubted.append((each, flaw))
    if not doubted and mismatch(named := next(each for each in search.ranked if model in ("auto", each.model))):
        return named, mismatch(named)
    if not doubted or (judge.is_sharp(best) and not any(judge.hints_at_blur(each) for each, _ in doubted)):
        return _SHARP, ""
    return min(doubted, key=lambda each: judge.score(each[0]))


def _of_a_wide_blur(channels: np.ma.MaskedArray, model: str, workers: int) -> Candidate | None:
    """From a smaller copy of a large picture, if that shows a blur which is too wide to be sought in the picture."""
    if (block := min(channels.shape[1:]) // _WIDE_VIEW_SIDE) < 2:
        return None
    small = np.array([block_means(np.ma.filled(each.astype(np.float32), np.nan), block) for each in channels])
    try:
        views = views_of(small, None)
    except ValueError:  # every block has a masked pixel
        return None
    answer, doubt = _answer(*views, _LARGEST_SHAKE, model, workers)
    if doubt or block * (np.ptp(np.argwhere(answer.psf), 0).max() + 1) < _LARGEST_SHAKE / 2:
        return None
    psf = scipy.ndimage.zoom(np.pad(answer.psf, 1), block, order=1, mode="grid-constant", grid_mode=True)
    return answer._replace(psf=psf / psf.sum(), description=f"{answer.description}, at 1/{block} of the picture's size")


def estimate(
    image: ArrayLike,
    shape: int | Sequence[int] | None = None,
    model: str = "auto",
    channel_axis: int | None = None,
    workers: int = 1,
) -> Estimated:
    """``estimate_psf``, with its findings. The warnings are returned and not raised."""
    checks.choice(model, "model", BLUR_MODELS)
    lengths, (channels, mask) = _checked_shape(shape), _channels_first(image, channel_axis)
    view, night = views_of(channels, mask)
    if wide := _of_a_wide_blur(np.ma.array(channels, mask=np.ma.nomask if mask is None else mask), model, workers):
        return _finished(wide, lengths, "")
    answer, doubt = _answer(view, night, _largest_size(min(view.image.shape), lengths), model, workers)
    return _finished(answer, lengths, doubt)


def estimate_psf(
    image: ArrayLike, shape: int | Sequence[int] | None = None, *, model: str = "auto", channel_axis: int | None = None
) -> np.ndarray:
    """Estimate the blur of a photograph from the photograph alone.

    The blur must be the same all over the image, and the scene must have edges. For a field of stars, use
    ``measure_psf``.

    Parameters
    ----------
    image : array_like
        2-D, or 3-D with ``channel_axis``, of any real type and scale, and at least 32 pixels a side. NaN, infinite,
        masked and clipped pixels are left out. Of a large image, only the part with the strongest edges is used.
    shape : int or pair of int, optional
        The shape of the result. By default it is the least odd shape that holds the blur, which may be 50 pixels across
        in an image of 200 pixels a side, and a tenth of a large image. A larger ``shape`` widens that search.
    model : {"auto", "shake", "motion", "disk", "gaussian"}, default "auto"
        The kind of blur: camera shake of any form, a straight motion, a lens out of focus, or a round Gaussian.
        ``"auto"`` picks the one that explains the image best.
    channel_axis : int, optional
        The axis of the colours, which share one PSF.

    Returns
    -------
    ndarray
        2-D, non-negative and of sum 1, with its centroid in the pixel ``shape // 2``. It is a single point if the image
        is sharp, which means a blur with a FWHM under 2 pixels.

    Raises
    ------
    ValueError
        If the image is flat, pure noise or too small.

    Warns
    -----
    DeblurWarning
        With the code ``"psf-doubtful"`` if the estimate may be wrong, or ``"psf-cropped"`` if ``shape`` cuts it off.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> rng = np.random.default_rng(0)
    >>> scene = np.zeros((128, 128))
    >>> for row, column, radius in rng.uniform((0, 0, 3), (128, 128, 20), (80, 3)):
    ...     scene[np.hypot(*np.ix_(np.arange(128) - row, np.arange(128) - column)) < radius] = rng.random()
    >>> photograph = rng.normal(fd.blur(scene, fd.disk_psf(4)), 0.005)
    >>> psf = estimate_psf(photograph)
    >>> psf.shape, bool(np.abs(psf - fd.disk_psf(4)).sum() < 0.05)
    ((9, 9), True)
    """
    with threads.serial_blas:
        found = estimate(image, shape, model, channel_axis, threads.available_cores())
    emit(found.warnings, stacklevel=2)
    return found.psf
