"""``estimate_psf``: the PSF of a photograph, from the photograph alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common import checks
from ...common.options import BLUR_MODELS
from ...common.warnings import Advice, Notice, Notices, emit
from ..centring import centroid
from . import families, judge
from .families import Candidate
from .shake import shake_of_lamps, shakes
from .spectrum import GradientSpectrum
from .view import GreyView, views_of

_LARGEST_SHAKE = 128  # pixels that are sought unless ``shape`` asks for more; a longer shake is rarely uniform
LEAST_FLUX = 0.9  # share of the PSF that ``shape`` must hold; a greater loss leaves visible ghosts
_SHARP = Candidate("none", np.ones((1, 1)), "no blur", 1.0)


class Estimated(NamedTuple):
    """A PSF, and what is known of it."""

    psf: np.ndarray
    model: str  #: the one that was chosen, or "none" for a sharp image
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


def _answer(view: GreyView, spectrum: GradientSpectrum, size: int, model: str) -> tuple[Candidate, str]:
    """The best PSF of this model, and the reason to doubt it, if any."""
    shake, other = sorted(
        (families.free_form(spectrum, psf) for psf in shakes(view, size)), key=lambda each: each.share
    )
    formulas = [
        families.best_gaussian(spectrum, size),
        families.best_disk(spectrum, size),
        families.best_motion(spectrum, size, shake.psf),
    ]
    best, is_hinted = judge.chosen(formulas, shake, other), judge.hints_at_blur(shake, other)
    if judge.is_sharp(best) and not (is_hinted and model == "shake"):
        return _SHARP, f"the edges hint at a {shake.description}" if is_hinted else ""
    answer = next((each for each in (*formulas, shake) if each.model == model), best)
    return answer, judge.doubt(view, answer, best, shake, other)


def estimate(
    image: ArrayLike, shape: int | Sequence[int] | None = None, model: str = "auto", channel_axis: int | None = None
) -> Estimated:
    """``estimate_psf``, with its findings. The warnings are returned and not raised."""
    checks.choice(model, "model", BLUR_MODELS)
    lengths = _checked_shape(shape)
    view, night = views_of(*_channels_first(image, channel_axis))
    size = _largest_size(min(view.image.shape), lengths)
    spectrum = GradientSpectrum(view, size)
    answer, doubt = _answer(view, spectrum, size, model)
    if night is not None and model in ("auto", "shake") and (doubt or answer is _SHARP):
        streak = families.free_form(spectrum, shake_of_lamps(night, size))
        if judge.is_wide(streak):
            answer, doubt = streak, "it comes from the streaks of clipped lights, which ring when they are restored"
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
        in an image of 200 pixels a side, and 128 from about 800. A larger ``shape`` widens that search.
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
    found = estimate(image, shape, model, channel_axis)
    emit(found.warnings, stacklevel=2)
    return found.psf
