"""The options of ``deblur`` that suit a frame, and the reason for each."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..observation.model import ImageModel
from ..observation.observed import Kind
from ..observation.traits import Traits
from ..psf.width import full_width
from .rehearsal import Rehearsal

_MIN_LEAD = 0.2  # dB; about the rehearsal's error, so that no slower method is taken by chance
_MIN_LEAD_ON_BLACK = -0.3  # nothing is darker than black, so there a bound is taken unless it clearly loses
_MIN_EMPTY_SHARE = 0.25  # of the window; with less empty background, a bound gains nothing
_GAIN_FROM_COLOURS = 1.0  # dB, of the adaptive filter; a rehearsal on one colour does not show it
_NIGHT_STEPS = 14  # with momentum; more bring out the errors of the PSF
_STACK_BEAM = 1.2  # pixels; a wider one blurs thin membranes
_NO_DEPTH = 0.5  # slices; a beam of this FWHM mixes none
_ON_THE_SKY = {"background": "auto"}
_BOUNDED = {"nonnegative": True} | _ON_THE_SKY


class Estimator(NamedTuple):
    """A method that is rehearsed."""

    name: str
    options: dict[str, Any]


ADAPTIVE = Estimator("the adaptive filter, which smooths only where the scene is smooth", {"penalty": "adaptive"})
BOUNDED = Estimator("the adaptive filter, kept above the empty background", ADAPTIVE.options | _BOUNDED)
SPARSE = Estimator("a fit that stays above the background, which suits small bright objects", _BOUNDED)
TV = Estimator("total variation, which suits flat areas with sharp edges", {"penalty": "tv"})
BOUNDED_TV = Estimator("total variation, kept above the background", TV.options | _BOUNDED)
PHOTONS = Estimator("a fit of photon counts, whose noise grows with the light", {"poisson": True} | _ON_THE_SKY)


class Ingredient(NamedTuple):
    """Keywords of ``deblur`` or ``deblur_file``, and a sentence that says why."""

    options: dict[str, Any]
    reason: str


Recipe = list[Ingredient]


def because(reason: str, **options: Any) -> Recipe:
    """One choice."""
    return [Ingredient(options, reason)]


_CHECKED = because("The result is checked against the data.", check=True)


def split(recipe: Recipe, given: Collection[str] = ()) -> tuple[dict[str, Any], list[str]]:
    """All its options and all its reasons, apart from those of the options that the user has ``given``."""
    options = {name: value for each in recipe for name, value in each.options.items() if name not in given}
    return options, [each.reason for each in recipe if not each.options or each.options.keys() & options.keys()]


def _defects(traits: Traits, kind: Kind) -> Recipe:
    kinds = "Hot pixels and clipped highlights" if kind is Kind.PICTURE else "Hot, dead and saturated pixels"
    reason = f"{kinds} are looked for and repaired, because they would make rings."
    if traits.has_holes:
        return because(f"{reason} Wide gaps stay empty.", mask="auto", fill="small")
    return because(reason, mask="auto", fill="small" if kind is Kind.PICTURE else True)  # keeps a black border


def _stack(traits: Traits, offsets: tuple[float, ...]) -> Recipe:
    """A stack is too large to rehearse on, and its haze goes only under a bound."""
    if traits.is_positive:
        fit = because("The stack is fitted as photon counts, which removes its haze.", poisson=True)
    else:
        reason = "The stack has negative values, so it is fitted with Gaussian noise."
        fit = because(reason, nonnegative=True, method="richardson-lucy")
    across = round(min(_STACK_BEAM, full_width(np.abs(traits.psf.values).max(0)) / 2), 2)
    fit += because(
        "Each slice is smoothed over about a pixel, where the fit holds only noise.", target=(_NO_DEPTH, across, across)
    )
    reason = "The background is its darkest level, less the haze that the specimen casts there."
    return fit + because(reason, background=offsets if len(set(offsets)) > 1 else offsets[0])


def _to_a_beam(cause: str) -> Recipe:
    reason = "It is filtered linearly, to the narrowest Gaussian beam that at most doubles the noise."
    return because(f"{cause}. {reason}", target="auto")


def _unknown_noise(traits: Traits, kind: Kind) -> Recipe:
    """Without a model of the noise, no non-linear estimator can tell detail from it."""
    if kind.is_astronomical or not traits.is_positive:
        return _to_a_beam("Its noise is as smooth as its sources, as in a radio map, so little can be gained")
    return because(
        "Its noise could not be measured, as after compression or denoising, so it is sharpened only moderately.",
        **ADAPTIVE.options,
    )


def _diffuse(traits: Traits) -> Recipe:
    """A map stays linear, so that its statistics are known. A Gaussian beam has no rings, but costs noise."""
    cause = "Its light is diffuse, with no sources that stand out of it"
    if traits.linear.noise_gain > 1 or traits.warns_of("rings"):
        return _to_a_beam(cause)
    return because(f"{cause}. It gets the linear filter of least expected error, which also lowers its noise.")


def _sources(traits: Traits) -> Recipe:
    """The least error goes to a plain bound, but that breaks faint extended light into specks."""
    fit = because(
        "It shows sources on a smooth background, so it is fitted as points and blobs above that. Point sources then "
        "get no rings, and extended ones no mottle.",
        penalty="multiscale",
        **_ON_THE_SKY,
    ) + because("Significant point sources are shown as one narrower Gaussian.", target="auto")
    if traits.has_few_photons:
        return fit + because("It has only a few photons a pixel, so they are fitted as counts.", poisson=True)
    return fit


def _rehearsed(traits: Traits, kind: Kind, has_colours: bool) -> Recipe:
    """Each estimator that may suit the image challenges the best one so far."""
    with_photons = kind is not Kind.PICTURE and traits.per_photon is not None
    rehearsal, best, outcome = Rehearsal(traits, with_photons), ADAPTIVE, "no other did clearly better"
    bounded = [BOUNDED, SPARSE, BOUNDED_TV] if traits.empty_share > _MIN_EMPTY_SHARE else []
    for rival in TV, *bounded, *[PHOTONS] * with_photons:
        margin = _MIN_LEAD_ON_BLACK if rival is BOUNDED and best is ADAPTIVE and traits.is_on_black else _MIN_LEAD
        margin += _GAIN_FROM_COLOURS * (has_colours and best is ADAPTIVE)
        if (lead := rehearsal.lead(rival.options, best.options, margin)) > margin:
            best, gain = rival, 1 - 10 ** (-lead / 20)
            outcome = f"it left {gain:.0%} less error than the next best" if gain > 0.01 else outcome
    return because(f"The method is {best.name}. On simulated copies of the image, {outcome}.", **best.options)


def _shows_sources(traits: Traits, kind: Kind) -> bool:
    return ((kind.is_astronomical or traits.ndim == 1) and traits.has_sources) or traits.has_point_sources


def for_exposures(traits: Traits, kind: Kind, on_stars: bool) -> Recipe:
    """For the one frame to which exposures reduce. It stays linear where that gains nearly as much, for its errors."""
    if traits.ndim < 3 and (on_stars or kind is Kind.SPECIMEN or _shows_sources(traits, kind)):
        return _sources(traits) + _CHECKED
    if traits.ndim == 2 and kind is Kind.PICTURE:
        return because(f"The method is {ADAPTIVE.name}.", **ADAPTIVE.options) + _CHECKED
    return _to_a_beam("Its brightest parts would ring") if traits.warns_of("rings") else []


def choose(found: ImageModel, workers: int) -> Recipe:
    """The options for all planes of an image."""
    traits, kind = found.traits(workers), found.kind
    has_colours = len(found.kernels) > 2 and "S" in found.linear.planes.names and len(found.distinct_kernels) == 1
    if traits.ndim == 3:
        method = _stack(traits, found.offsets())
    elif found.is_night:
        reason = "Its lamps would ring under a filter, so it gets a few steps of Richardson-Lucy."
        method = because(reason, poisson=True, method="richardson-lucy", max_iterations=_NIGHT_STEPS)
    elif found.search.measure_psf or kind is Kind.SPECIMEN or (kind.is_astronomical and traits.has_sources):
        method = _sources(traits)
    elif traits.warns_of("smoothed-noise", "psf-too-wide"):
        method = _unknown_noise(traits, kind)
    elif _shows_sources(traits, kind):
        method = _sources(traits)
    elif kind is Kind.SKY:
        method = _diffuse(traits)
    elif kind is Kind.PICTURE and has_colours:
        method = because(f"The colours are restored together, with {ADAPTIVE.name}.", **ADAPTIVE.options)
    else:
        method = _rehearsed(traits, kind, has_colours)
    # A picture may have been scaled down, which makes its faint stars as narrow as hot pixels. They cannot ring here.
    keeps_spikes = kind is Kind.PICTURE and method[0].options.get("penalty") == "multiscale"
    return ([] if keeps_spikes else _defects(traits, kind)) + method + _CHECKED
