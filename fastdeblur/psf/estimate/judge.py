"""Choosing among the candidate PSFs, and saying how far the choice can be trusted.

The spectrum ranks them. The first whose result is sharper, without rings and in every part of the picture, is taken.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..models.profiles import FWHM_PER_SIGMA
from .families import Candidate
from .spectrum import covariance
from .trial import excess, outcome
from .view import GreyView

#: The share of the smooth fit's misfit under which a model is preferred to a Gaussian. The more parameters a model
#: has, the more of the scene's own spectrum it imitates; these are a little under what each reaches on photographs
#: that have another blur.
_SHARE_BY_CHANCE = {"gaussian": 1.0, "disk": 0.97, "motion": 0.82, "shake": 0.72}
_DECISIVE_SHARE = 0.5  # far under what any model reaches by chance
_MOST_HINT_SHARE = 0.85
_CLEAR_RATIO = 0.93  # of two shares
_SHARP_FWHM = 2.0  # pixels. A narrower blur cannot be told from the softness of the scene's own edges
_LEAST_PATTERN_WIDTH = 20.0  # pixels; the search for fine detail reaches about so far
_LEAST_LIKENESS = 0.9  # two good estimates of one PSF are nearly always more alike than this
_MOST_EXCESS = 1.6  # real shakes give up to 1.3, and a sharp subject that fills a twentieth of the frame 1.9 or more
_SPOTS_ACROSS = 6  # of a picture; such a spot has a thirty-sixth of its area
_LEAST_SHARPENING = 0.03
_MOST_SPREADING = 0.04  # more means rings, except in a dense texture, whose coarse gradients then hardly grow
_MOST_SPREADING_AT_NIGHT = 0.08  # lamps ring in any linear trial, and much less in the fit that they will get


def _width(psf: np.ndarray) -> float:
    """The FWHM of a Gaussian with the PSF's variance along its long axis."""
    return FWHM_PER_SIGMA * float(np.sqrt(max(np.linalg.eigvalsh(covariance(psf))[-1], 0)))


def is_sharp(candidate: Candidate) -> bool:
    """Whether the PSF is too narrow to count as a blur."""
    return _width(candidate.psf) < _SHARP_FWHM


def is_wide(shake: Candidate) -> bool:
    """Whether the edges show a blur. Those of a sharp photograph give up to 1.5 times the limit of sharpness."""
    return _width(shake.psf) > 2 * _SHARP_FWHM


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between two PSFs at their best whole shift."""
    shape = np.add(first.shape, second.shape)
    products = scipy.fft.irfft2(scipy.fft.rfft2(first, shape) * scipy.fft.rfft2(second, shape).conj(), shape)
    return float(products.max() / np.linalg.norm(first) / np.linalg.norm(second))


def are_alike(first: Candidate, second: Candidate) -> bool:
    """Whether they could be two estimates of one PSF."""
    return likeness(first.psf, second.psf) >= _LEAST_LIKENESS


def score(candidate: Candidate) -> float:
    """What it leaves of the spectrum's misfit, allowing for its freedom. Over 1, the spectrum does not show it."""
    return candidate.share / _SHARE_BY_CHANCE[candidate.model]


def hints_at_blur(candidate: Candidate) -> bool:
    """Whether it is wide, and the spectrum at least allows it."""
    return is_wide(candidate) and candidate.share < _MOST_HINT_SHARE


def may_be_curved(motion: Candidate) -> bool:
    """Whether a straight streak leaves so much that a free form is worth seeking."""
    return motion.share > _DECISIVE_SHARE


def may_hold_a_pattern(shake: Candidate) -> bool:
    """Whether it is so wide that it can imitate the spacing of letters or lines, which a narrow one may do without."""
    return _width(shake.psf) > _LEAST_PATTERN_WIDTH


def is_clearly_better(candidate: Candidate, other: Candidate) -> bool:
    """Of two that both show a blur."""
    return candidate.share < _CLEAR_RATIO * other.share


def flaw_of_result(view: GreyView, candidate: Candidate) -> str:
    """What is wrong with the picture once it is restored with this PSF, or an empty string."""
    found = outcome(view.window(), candidate.psf)
    most = _MOST_SPREADING_AT_NIGHT if candidate.model == "lamps" else _MOST_SPREADING
    is_texture = found.swing < found.sharpening and (candidate.model != "shake" or found.spreading < 3 * most)
    if found.spreading > most and not is_texture:
        return "the picture rings when it is restored with that"
    # Thin strokes gain little at the trial's scale, but no scene imitates the zeros of a formula so closely.
    is_evident = candidate.model in ("motion", "disk") and candidate.share < _DECISIVE_SHARE
    if found.sharpening < (-_LEAST_SHARPENING if is_evident else _LEAST_SHARPENING):
        return "the picture gets no sharper with that"
    if excess(view, candidate.psf) > _MOST_EXCESS:
        return "part of the picture is sharper than that allows, as a subject in focus or a clipped light is"
    return ""


def doubt(view: GreyView, candidate: Candidate, shakes: Sequence[Candidate]) -> str:
    """Why a PSF should not be used, or an empty string. A Gaussian has no zeros to show, so the edges must agree."""
    if candidate.model in ("shake", "gaussian") and not view.has_edges():
        return "the picture has no clear edges, so its blur cannot be told from its texture"
    if view.is_one_spot(min(view.image.shape) // _SPOTS_ACROSS):
        return "the picture shows one small object, whose shape cannot be told from its blur"
    if score(candidate) > 1:
        return "the fine detail of the picture does not show that"
    if candidate.model == "gaussian" and not any(are_alike(candidate, shake) for shake in shakes):
        return "its edges show another blur, as they do on patterns, soft subjects and uneven blur"
    return flaw_of_result(view, candidate)
