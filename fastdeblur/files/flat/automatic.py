"""``restore_file``: the settings that suit one image, as ``automatic`` chooses them from its pixels and metadata."""

import dataclasses

import numpy as np

from ...automatic import psf_search, recipe, report
from ...automatic.psf_search import ESTIMATE, Found, Way
from ...automatic.subject import Subject
from ...automatic.traits import Traits
from ...common.warnings import Notice
from ...psf.width import full_width
from ...runtime import progress
from ...tiles.large_image import Cutout, middle
from ..formats.fits import extensions, geometry
from ..formats.image_file import ImageFile, Source
from ..inputs import companions, encoding
from ..inputs.pixel_maps import NOISE_SETTINGS, pixel_maps
from ..inputs.planes import Planes, stacking_axes
from ..psfs.kernel import Blurs, Kernel
from ..psfs.measured import measuring_planes
from ..psfs.selection import states_a_psf
from ..settings import Settings
from .problem import ImageProblem, Shared

_SIDE_IN_TILES = {1: 1 << 20, 2: 2048, 3: 160}  # by the number of axes: the part of a tiled image that is read
_MOST_FLAGGED = 0.5  # of the pixels; if more are flagged, the flags mark good pixels, or no defects


def _subject(image: ImageFile, settings: Settings) -> Subject:
    if image.header is not None:
        return Subject.SKY if geometry.scale_of(image).matrix is not None else Subject.TELESCOPE
    if image.optics or image.voxel.keys() >= {"Z"} or settings.names_optics or stacking_axes(image):
        return Subject.SPECIMEN
    return Subject.PICTURE if encoding.is_picture(image) else Subject.UNKNOWN


def _flags_defects(image: ImageFile, hdu: int, settings: Settings) -> bool:
    if not isinstance(image.data, np.ndarray):
        return True
    flags = companions.loaded(companions.described(Source(image.path), settings, hdu)).data
    return bool(np.count_nonzero(flags) < _MOST_FLAGGED * flags.size)


def _extensions(image: ImageFile, settings: Settings) -> recipe.Recipe:
    """Those of its own extensions that no setting replaces."""
    found: recipe.Recipe = []
    by_role = {each.role: each for each in reversed(image.extensions)}
    if not settings.mask and (flags := by_role.get("flags")) and _flags_defects(image, flags.hdu, settings):
        word = extensions.role_word(flags.name)
        found += recipe.because(f"The pixels that its {word} extension flags are left out.", mask=f"[{word}]")
    noise = [(name, by_role[role]) for name, role in NOISE_SETTINGS.items() if role in by_role]
    if noise and not any(map(settings.is_set, NOISE_SETTINGS)):
        name, word = noise[0][0], extensions.role_word(noise[0][1].name)
        found += recipe.because(f"The pixels are weighted by its {word} extension.", **{name: f"[{word}]"})
    return found


def _estimates(image: ImageFile, settings: Settings, subject: Subject) -> list[Way]:
    """Only a single image may be a photograph. If software blurred it, the stored values show the blur."""
    if subject is Subject.SKY or len(image.plane_axes) < 2 or stacking_axes(image):
        return []
    return [ESTIMATE, *[ESTIMATE | {"light": "encoded"}] * (subject is Subject.PICTURE and settings.light == "auto")]


def _light(problem: ImageProblem) -> recipe.Recipe:
    if problem.settings.light == "auto" and encoding.is_picture(problem.image):
        reason = "It is restored in linear light, because a lens blurs the light and not the stored values."
        return recipe.because(reason, light="linear")
    return []


def _traits(problem: ImageProblem) -> Traits:
    frame = problem.frame(problem.middle)
    side = max(frame.shape) if isinstance(frame.image, np.ndarray) else _SIDE_IN_TILES[len(frame.shape)]
    box, blur = middle(frame.shape, side), problem.blur_of(problem.kernels[problem.middle])
    indices = problem.middle, *(problem.kernels.keys() - {problem.middle})
    return Traits((Cutout(*problem.arrays(index, box), 0.0) for index in indices), blur.cropped(box), problem.workers)


def _about_psf(problem: ImageProblem, subject: Subject) -> str:
    kernels = [each for each in dict.fromkeys(problem.kernels.values()) if each.values.size > 1]
    kernels = kernels or [problem.kernels[problem.middle]]
    widths = [full_width(problem.blur_of(each).central_psf.values) * problem.planes.steps[-1] for each in kernels]
    return report.about_psf((each.origin for each in kernels), widths, kernels[0].is_grid, subject)


def _unchanged(image: ImageFile, settings: Settings, workers: int, why: Notice) -> ImageProblem:
    point = Kernel(np.ones((1,) * len(image.plane_axes)), None, "none")
    plain = Settings(lam=0.0, boundary="periodic", reasons=(report.sentence(why),))
    kept = {name: getattr(settings, name) for name in ("tile", "max_pixels", "signature", "digest", "wording")}
    notes = tuple(notice for notice in image.notes if notice.code != "already-deconvolved")  # ``why`` says that
    whole = dataclasses.replace(image, period=1, extensions=(), notes=notes)
    blurs = Blurs(Planes(whole, image.plane_axes), lambda _: point, (why,))
    return ImageProblem(whole, dataclasses.replace(plain, **kept), workers, Shared(), blurs)


def problem_for(image: ImageFile, settings: Settings, workers: int) -> ImageProblem:
    """The problem that ``deblur_file`` would pose, given the chosen settings."""
    subject, own = _subject(image, settings), _extensions(image, settings)
    settings = settings.changed(recipe.split(own)[0])

    def find(way: Way) -> Found[ImageProblem]:
        problem = ImageProblem(image, settings.changed(way), workers, Shared())
        is_point = all(np.count_nonzero(kernel.values) == 1 for kernel in problem.kernels.values())
        return Found(problem, way, problem.input_notes, is_point, problem.kernels[problem.middle].stars)

    progress.stage(f"finding the {subject.blur}")
    found: Found[ImageProblem] | Notice
    if not settings.names_psf and any(notice.code == "already-deconvolved" for notice in image.notes):
        found = psf_search.left_alone("it is deconvolved already", "Restore the raw file")
    elif settings.names_psf or states_a_psf(image):
        found = find({})
    else:
        found = psf_search.search(find, subject, _estimates(image, settings, subject))
    if isinstance(found, Notice):
        pixel_maps(image, measuring_planes(image), settings)  # raises if a bad map, and not the scene, was the cause
        return _unchanged(image, settings, workers, found)
    if (problem := found.held).is_blank:
        return problem

    progress.stage("choosing a method")
    has_stars, has_colours = problem.settings.measure_psf is True, "S" in image.axes
    method = recipe.choose(_traits(problem), subject, has_stars, has_colours)
    options, reasons = recipe.split(method, settings.given.keys() - {"mask"})
    if "background" in settings.given and not any("background" in each.options for each in method):
        options["nonnegative"] = True
    stated, own_reasons = recipe.split(_light(problem) + own)
    flags = dict(settings.given) | found.way | stated | options
    if mask := settings.mask:
        flags["mask"] = f"auto+{mask}"
    told = _about_psf(problem, subject), *own_reasons, *reasons, report.to_repeat(flags)
    progress.stage("restoring")
    return problem.with_settings(dataclasses.replace(problem.settings.changed(options), mask=mask, reasons=told))
