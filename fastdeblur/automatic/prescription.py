"""``prescribe``: all that ``restore`` decides, for an array, a file or a layer alike."""

from collections.abc import Collection
from typing import Any, NamedTuple

from ..common.warnings import Advice, Notice
from ..observation.kernel import Kernel
from ..observation.model import ImageModel, NoPSF, kind_of, model
from ..observation.observed import Kind, Observed
from ..observation.planes import Planes
from ..psf.width import full_width
from ..runtime import progress, threads
from . import recipe

_MAX_NAMED_PSFS = 4  # a cube may have thousands
_GIVE_IT = Advice("pass {psf} if you know the blur")
_FOR_A_SKY = _GIVE_IT, Advice("pass {fwhm}"), Advice("pass {measure_psf} with a field of stars")
_ADVICE = {
    Kind.UNKNOWN: (_GIVE_IT,),
    Kind.SKY: _FOR_A_SKY,
    Kind.TELESCOPE: _FOR_A_SKY,
    Kind.SPECIMEN: (
        Advice("pass the microscope's {na}, {wavelength} and {voxel}"),
        Advice("pass {measure_psf} with a file of beads"),
        _GIVE_IT,
    ),
    Kind.PICTURE: (Advice("try {estimate_psf}, {motion} or {disk}"), Advice("crop it to a part with one blur")),
}
_IN_LIGHT = "It is restored in linear light, because a lens blurs the light and not the stored values."
_AS_STORED = "It is restored in its stored values, because those fit the blur better than linear light does."


class Prescription(NamedTuple):
    """``options`` are keywords of ``deblur``, to be used with the model's PSFs."""

    model: ImageModel
    options: dict[str, Any]
    reasons: tuple[str, ...]
    leaves_it: bool = False  #: whether the image stays as it is

    @property
    def search(self) -> dict[str, Any]:
        """The settings of ``deblur_file`` that find the same PSFs."""
        used = {name: getattr(self.model.search, name) for name in ("measure_psf", "estimate_psf", "psf_grid")}
        return {name: value for name, value in used.items() if value}


def _unchanged(observed: Observed, cause: str, *advice: Advice) -> Prescription:
    notice, old = Notice("not-restored", f"the image was left as it is, because {cause}", *advice), observed.planes
    planes = Planes(old.whole, old.names, old.axes, bool(old.alpha))
    plain = Observed(observed.data, planes, light="encoded", is_srgb=observed.is_picture, notes=(notice,))
    found = ImageModel(kind_of(observed), plain, dict.fromkeys(planes.indices, Kernel.point(len(planes.axes))))
    reason = f"{notice.cause[0].upper()}{notice.cause[1:]}."
    return Prescription(found, {"lam": 0, "boundary": "periodic", "check": True}, (reason,), leaves_it=True)


def about_psfs(found: ImageModel) -> str:
    """Where they came from. The width of a camera shake says little, so a picture's sentence leaves it out."""
    planes = found.linear.planes
    kernels = [each for each in found.distinct_kernels if each.values.size > 1] or found.distinct_kernels
    named = list(dict.fromkeys(each.origin for each in kernels))
    more = len(named) - _MAX_NAMED_PSFS
    text = "; ".join(named[:_MAX_NAMED_PSFS]) + f"; and {more} more" * (more > 0)
    widths = [full_width(abs(each.blur(planes.shape).central_psf.values)) * planes.steps[-1] for each in kernels]
    span = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (min(widths), max(widths))))
    width = "" if found.kind is Kind.PICTURE else f" Its FWHM is {span} pixels."
    return f"The {found.kind.blur}: {text}.{' It varies across the field.' * kernels[0].is_grid}{width}"


def _light(observed: Observed, found: ImageModel) -> recipe.Recipe:
    if observed.light == "auto" and observed.white is not None:
        return recipe.because(_IN_LIGHT, light="linear") if found.white else recipe.because(_AS_STORED, light="encoded")
    return []


@threads.serial_blas
def prescribe(observed: Observed, workers: int, given: Collection[str] = ()) -> Prescription:
    """The options that the user has ``given`` are left out of it."""
    if observed.is_deconvolved:
        return _unchanged(observed, "it is deconvolved already", Advice("restore the raw file"))
    kind = kind_of(observed)
    try:
        found = model(observed, workers)
    except NoPSF:
        return _unchanged(observed, f"it has no {kind.sources} to measure the {kind.blur} on", *_ADVICE[kind])
    if found.doubt:
        return _unchanged(observed, found.doubt, *_ADVICE[kind])
    if not observed.has_data(found.middle):
        return Prescription(found, {"check": True}, ())

    progress.stage("choosing a method")
    method = recipe.choose(found, workers)
    options, reasons = recipe.split(_light(observed, found) + method, given)
    if "background" in given and not any("background" in each.options for each in method):
        options["nonnegative"] = True
    progress.stage("restoring")
    return Prescription(found, options, (about_psfs(found), *reasons))
