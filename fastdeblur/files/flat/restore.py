"""Restoring a flat image that fits in memory, and describing any flat result."""

import dataclasses
from argparse import Namespace
from typing import Any, NamedTuple

from ...common.result import Result
from ..formats.fits import beams, extensions
from ..formats import registry
from ..formats.atomic import Policy
from ..formats.fits.writer import Amendment
from ..formats.image_file import ImageFile, Source
from ...pipeline.plan_cache import model_for
from ...psf.model import central_psf
from ...psf.target import Target
from ...psf.width import full_width
from .. import provenance
from . import uncertainties
from .calibration import Calibration, calibration
from ..runs.outputs import Job
from ..inputs.planes import Index
from .problem import Restoration

_SAME_WIDTH = 0.03


class Description(NamedTuple):
    """What is written beside the pixels, and what each plane's are divided by."""

    record: dict[str, Any]
    changes: dict[int, Amendment]
    divisors: dict[Index, float]


def _about_resolution(work: Restoration, results: dict[Index, Result], target: Target | None) -> tuple[str, ...]:
    if target is not None and work.options.lam != "auto":
        wanted = full_width(target.psf.values)
        widest = max(result.fwhm for result in results.values())
        if abs(widest / wanted - 1) > _SAME_WIDTH:
            return (
                f"at this --lam a source is {widest:.3g} pixels wide, not the target's {wanted:.3g}; leave --lam out",
            )
    if target is None and work.image.header is not None and len(results) > 1 and next(iter(results.values()))._response:
        widths = [result.fwhm for result in results.values()]
        if max(widths) > min(widths) * 1.001:
            advice = "--target gives them one beam" + (", and --pooled one λ" if not work.options.pooled else "")
            return (f"each plane has its own resolution, from {min(widths):.3g} to {max(widths):.3g} pixels; {advice}",)
    return ()


def _target_name(target: Target | None, options: Namespace) -> str | None:
    if target is None or isinstance(options.target, Source):
        return None if target is None else options.target.path.name
    angle = f" at {target.angle:.4g} deg" if target.psf.values.ndim == 2 else ""
    return f"Gaussian {' x '.join(f'{width:.5g}' for width in target.widths or ())} px{angle}"


def described(job: Job, work: Restoration, results: dict[Index, Result], target: Target | None) -> Description:
    """Errors are propagated only through results that have their images."""
    image, options, shape = work.image, work.arguments, work.planes.shape
    scale = Calibration({}, {})
    others = dict[int, Amendment]()
    notes = _about_resolution(work, results, target)
    header, cards = image.header, dict[str, Any]()
    if registry.format_of(job.target) == "fits":
        scale = calibration(work, target)
        whole = all(result.image is not None for result in results.values())
        others, renamed = uncertainties.other_hdus(work, results if whole else None, scale)
        notes = (*notes, *scale.notes, *renamed)
        cards = scale.cards | ({extensions.POINTERS[0]: None} if renamed else {})
        header = beams.without_history_beam(header) if scale.drops_beam else header
    kernel = work.kernels[middle_of(results)]
    blur = model_for(kernel.argument(options), shape, dataclasses.replace(work.options, center=kernel.center))
    record = provenance.describe(
        [results.get(index) for index in work.planes.indices],
        options,
        kernel.origin,
        full_width(central_psf(blur, shape).values),
        _target_name(target, options),
        (work.input_notes, work.option_notes + notes),
    )
    return Description(
        record, others | {image.hdu or 0: provenance.amendment(record, cards, header, options)}, scale.divisors
    )


def middle_of(results: dict[Index, Result]) -> Index:
    """The plane that stands for all."""
    return list(results)[len(results) // 2]


def restore(job: Job, image: ImageFile, options: Namespace, workers: int, policy: Policy) -> dict[str, Any]:
    """Write the output and its plot, and return the record."""
    work = Restoration(registry.loaded(image), options, workers)
    registry.check_writable(job.target, work.image)
    results = work.each(work.solve)
    index = middle_of(results)
    record, changes, divisors = described(job, work, results, work.plan(index).options.target)
    if job.plot is not None:  # first, so that the output's presence means that the job is complete
        from ...plotting import flat

        flat.save(job, work, index, work.frame(index).image, results[index], policy)
    frames = {index: result.image / divisors[index] if divisors else result.image for index, result in results.items()}
    registry.publish(job.target, work.image, work.assemble(frames, work.image.data), changes, record, policy)
    return record
