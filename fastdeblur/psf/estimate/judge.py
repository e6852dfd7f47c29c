"""Choosing among the candidate PSFs, and saying how far the choice can be trusted.

The spectrum chooses. The choice is trusted if the edges confirm it, and if it holds in every part of the picture.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..models.profiles import FWHM_PER_SIGMA
from .evenness import excess
from .families import Candidate
from .spectrum import covariance
from .view import GreyView

#: The share of the smooth fit's misfit under which a model is preferred to a Gaussian. The more parameters a model
#: has, the more of the scene's own spectrum it imitates; these are a little under what each reaches on photographs
#: that have another blur.
_SHARE_BY_CHANCE = {"gaussian": 1.0, "disk": 0.97, "motion": 0.85, "shake": 0.72}
_DECISIVE_SHARE = 0.5  # no scene that was tried imitates a streak or a disk this well
_SHARP_FWHM = 2.0  # pixels. A narrower blur cannot be told from the softness of the scene's own edges
_LEAST_LIKENESS = 0.9  # two good estimates of one PSF are nearly always more alike than this
_SAME_SHAKE_LIKENESS = 0.97  # the likeness of two searches that ended at the same minimum
_MOST_EXCESS = 1.6  # an even blur gives up to 1.3, and a sharp subject that fills a twentieth of the frame over 2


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


def _are_alike(first: Candidate, second: Candidate) -> bool:
    return likeness(first.psf, second.psf) >= _LEAST_LIKENESS


def _discounted_share(shake: Candidate, other: Candidate) -> float:
    """The share of a shake, raised by as much as the second search disagrees."""
    return shake.share / likeness(shake.psf, other.psf)


def hints_at_blur(shake: Candidate, other: Candidate) -> bool:
    """Whether the edges show a blur that the spectrum allows."""
    return is_wide(shake) and _discounted_share(shake, other) < 1


def chosen(formulas: Sequence[Candidate], shake: Candidate, other: Candidate) -> Candidate:
    """The one that explains the spectrum best, allowing for its freedom. ``other`` is the second search's shake.

    The Gaussian wins whenever the spectrum has no clear ripples. It then yields if the edges show another form.
    """

    def score(each: Candidate) -> float:
        return (_discounted_share(shake, other) if each is shake else each.share) / _SHARE_BY_CHANCE[each.model]

    best = min([*formulas, shake], key=score)
    return shake if best.model == "gaussian" and hints_at_blur(shake, other) and not _are_alike(shake, best) else best


def _is_confirmed(answer: Candidate, shake: Candidate, other: Candidate) -> bool:
    """A formula needs decisive ripples or the edges. A shake needs both searches: the spectrum cannot see its phase."""
    is_decisive = answer.share <= _DECISIVE_SHARE
    if answer is shake:
        return likeness(shake.psf, other.psf) >= (_LEAST_LIKENESS if is_decisive else _SAME_SHAKE_LIKENESS)
    return is_decisive or _are_alike(answer, shake)


def doubt(view: GreyView, answer: Candidate, best: Candidate, shake: Candidate, other: Candidate) -> str:
    """Why ``answer`` cannot be trusted, or an empty string. ``best`` is what ``chosen`` returned."""
    if answer.model in ("shake", "gaussian") and not view.has_edges():  # the zeros of the others need no edges
        return "the picture has no clear edges, so its blur cannot be told from its texture"
    if answer is not best and not _are_alike(answer, best):
        return f"the blur looks more like a {best.description}"
    if answer is best is shake and shake.share > _SHARE_BY_CHANCE["shake"]:
        return "the fine detail of the picture does not show that shake"
    if not _is_confirmed(answer, shake, other):
        return "two ways of measuring the blur disagree, as they do on patterns, soft subjects and uneven blur"
    if excess(view, answer.psf) > _MOST_EXCESS:
        return "part of the picture is sharper than that allows, as a subject in focus or a clipped light is"
    return ""
