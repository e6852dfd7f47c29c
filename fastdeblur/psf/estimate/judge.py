"""Choosing among the candidate PSFs, and saying how far the choice can be trusted.

The spectrum chooses. Unless its evidence is decisive, the edges must agree with it.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..models.profiles import FWHM_PER_SIGMA
from .families import Candidate
from .spectrum import spread

#: The share of the smooth fit's misfit under which a model is preferred to a Gaussian. The more parameters a model
#: has, the more of the scene's own spectrum it imitates; these are a little under what each reaches on photographs
#: that have another blur.
_SHARE_BY_CHANCE = {"gaussian": 1.0, "disk": 0.97, "motion": 0.85, "shake": 0.72}
_DECISIVE_SHARE = 0.5  # no scene that was tried imitates a blur this well; a brick wall reaches 0.57
_SHARP_FWHM = 2.0  # pixels. A narrower blur cannot be told from the softness of the scene's own edges
_LEAST_LIKENESS = 0.9  # two good estimates of one PSF are nearly always more alike than this


def chosen(candidates: Sequence[Candidate]) -> Candidate:
    """The one that explains the spectrum best, allowing for its freedom."""
    return min(candidates, key=lambda each: each.share / _SHARE_BY_CHANCE[each.model])


def _width(psf: np.ndarray) -> float:
    """The FWHM of a Gaussian with the PSF's variance along its long axis."""
    return FWHM_PER_SIGMA * float(np.sqrt(max(np.linalg.eigvalsh(spread(psf))[-1], 0)))


def is_sharp(candidate: Candidate) -> bool:
    """Whether the PSF is too narrow to count as a blur."""
    return _width(candidate.psf) < _SHARP_FWHM


def hints_at_blur(shake: Candidate) -> bool:
    """Whether the edges show a blur. Those of a sharp photograph give up to 1.5 times the limit of sharpness."""
    return _width(shake.psf) > 2 * _SHARP_FWHM


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between two PSFs at their best whole shift."""
    shape = np.add(first.shape, second.shape)
    products = scipy.fft.irfft2(scipy.fft.rfft2(first, shape) * scipy.fft.rfft2(second, shape).conj(), shape)
    return float(products.max() / np.linalg.norm(first) / np.linalg.norm(second))


def is_plausible(shake: Candidate, other: Candidate) -> bool:
    """Whether a shake that the spectrum favours only a little is a better guess than none: both searches found it."""
    return shake.share < 1 and likeness(shake.psf, other.psf) >= _LEAST_LIKENESS


def doubt(answer: Candidate, best: Candidate, witness: np.ndarray, has_edges: bool) -> str:
    """Why ``answer`` cannot be trusted, or an empty string. ``witness`` is another PSF that the edges gave."""
    if not has_edges and answer.model in ("shake", "gaussian"):  # the zeros of the others need no edges
        return "the picture has no clear edges, so its blur cannot be told from its texture"
    if answer.model == "shake" and answer.share > _SHARE_BY_CHANCE["shake"] and best.model in ("shake", "gaussian"):
        if is_sharp(best) or likeness(answer.psf, best.psf) < _LEAST_LIKENESS:
            return "the fine detail of the picture does not show that shake"
    elif answer.model not in ("shake", best.model) and likeness(answer.psf, best.psf) < _LEAST_LIKENESS:
        return f"the blur looks more like a {best.description}"
    if answer.share > _DECISIVE_SHARE and likeness(answer.psf, witness) < _LEAST_LIKENESS:
        return "two ways of measuring the blur disagree, as they do on patterns, soft subjects and uneven blur"
    return ""
