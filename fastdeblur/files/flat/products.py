"""What a flat output holds: its arrays and their types, its unit and beam, and its record."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ...common.result import Result
from ...common.warnings import Advice, Notice, Notices
from ...observation.planes import Index, Planes
from ...psf.width import full_width
from .. import provenance
from ..formats import pictures, registry
from ..formats.fits import beams, extensions
from ..formats.image_file import Output
from ..job import Record
from ..psfs.optics import as_given
from ..psfs.target import target_name
from .calibration import calibration
from .problem import ImageProblem
from .uncertainties import other_hdus, outdated, support_hdu, support_index

_MAX_TARGET_ERROR = 0.03  # of a result's width; above the error of measuring a width on pixels
_MAX_WIDTH_ROUNDING = 1e-3  # between two planes that have one resolution
_MAX_TURNED_FLUX = 0.02  # of a PSF's flux; a turn that moves less does not show in the result
_LOSSES = ("part-left-out", "colours-converted")


def _about_resolution(problem: ImageProblem, results: dict[Index, Result]) -> Notices:
    settings, target = problem.settings, problem.target
    widths = [dataclasses.replace(result, checks=None).fwhm for result in results.values()]  # not the measured ones
    if target is not None and settings.lam != "auto" and problem.is_linear:
        if abs(max(widths) / (wanted := full_width(target.psf.values)) - 1) > _MAX_TARGET_ERROR:
            text = f"at this `lam` a source is {max(widths):.3g} pixels wide, not the target's {wanted:.3g}"
            return (Notice("target-missed", text, Advice("leave {lam} out")),)
    elif target is None and problem.image.header is not None and max(widths) > min(widths) * (1 + _MAX_WIDTH_ROUNDING):
        text = f"each {problem.planes.noun} has its own resolution, from {min(widths):.3g} to {max(widths):.3g} pixels"
        advice = [Advice("{target} gives them one beam"), Advice("{pooled} gives them one λ", pooled=True)]
        return (Notice("resolution-varies", text, *advice[: 2 - settings.pooled]),)
    return ()


def _about_orientation(problem: ImageProblem) -> Notices:
    """A TIFF is restored as it is stored, and the user may have described the blur as a viewer shows it."""
    psf, orientation = problem.central_psf, problem.image.orientation
    if orientation not in range(2, 9) or problem.model.linear.kernel_of is None or psf.values.ndim < 2:
        return ()
    flat = psf.values.reshape(-1, *psf.values.shape[-2:]).sum(0)
    reach = max(flat.shape)
    square = np.pad(flat, [(reach - at, reach + at + 1 - n) for at, n in zip(psf.center[-2:], flat.shape, strict=True)])
    moved = np.abs(pictures.turned(square, orientation) - square).sum() / 2
    if moved <= _MAX_TURNED_FLUX * square.sum() and not problem.kernels[problem.middle].is_grid:
        return ()
    text = f"viewers turn or flip it (Orientation {orientation:d}), but the PSF was applied to the stored pixels"
    return (Notice("orientation-ignored", text, Advice("if the PSF describes the displayed image, turn it back")),)


def _on_file_pixels(planes: Planes, index: Index, result: Result) -> Result:
    """The result of a mosaic's colour, with its width in the file's pixels. Warnings say which pixels they count."""
    if not planes.is_mosaic:
        return result
    subject = f"in the half-size image of the colour that starts at pixel {index[-2:]}"
    response = provenance.Resolution(result.fwhm * planes.steps[-1], result.noise_gain)
    step, checks = planes.steps[-1], result.checks
    checks = checks and checks._replace(fwhm_before=step * checks.fwhm_before, fwhm_after=step * checks.fwhm_after)
    warnings = tuple(notice.about(subject) for notice in result.warnings)
    return dataclasses.replace(result, _response=response, checks=checks, warnings=warnings)


class OutputContents:
    """``types`` has the stored type of each array by its HDU: ``own`` for the image, and one for each of ``errors``.

    Only a FITS output changes its unit, or has error maps or the HDU ``support``, which is added or replaced.
    """

    def __init__(self, problem: ImageProblem, path: Path) -> None:
        self._problem, self._path, self.own = problem, path, problem.image.hdu or 0
        self.types = {self.own: registry.stored_type(path, problem.image, problem.dtype)}
        is_fits = registry.format_of(path) is registry.FITS
        formats = {registry.format_of(each).name for each in (path, problem.image.path)}
        #: Whether it is a picture that was left as it is, and that encoding it again would change.
        self.is_copy = formats in ({"JPEG"}, {"WebP"}) and any(n.code == "not-restored" for n in problem.input_notes)
        self._scale = calibration(problem, is_fits)
        self.errors, self._others, self._renamed = other_hdus(problem, self._scale) if is_fits else ({}, {}, ())
        self.types |= {hdu: stored.data.dtype for hdu, stored in self.errors.items()}
        self.support = None
        if is_fits:
            index, is_there = support_index(problem.image)
            if problem.options.check:
                self.support, self.types[index] = index, np.dtype(np.float32)
                self._others[index] = support_hdu(problem.image)
            elif is_there:
                self._others[index] = outdated(extensions.SUPPORT)

    def divisor(self, index: Index) -> float:
        """What a plane's values are divided by, to be in the output's unit."""
        return self._scale.divisors.get(index, 1.0)

    def findings(self, results: dict[Index, Result]) -> tuple[Record, Result]:
        """The file's record, and its result without an image."""
        problem = self._problem
        results = {index: _on_file_pixels(problem.planes, index, result) for index, result in results.items()}
        after = (*_about_resolution(problem, results), *self._scale.notes, *self._renamed)
        total = provenance.summary([results.get(index) for index in problem.planes.indices], problem.planes.noun)
        notes = (notice for notice in problem.input_notes if not (self.is_copy and notice.code in _LOSSES))
        total = provenance.with_warnings(total, (*notes, *_about_orientation(problem)), after, problem.settings)
        total = dataclasses.replace(total, reasons=problem.reasons)
        origin = problem.kernels[problem.middle].origin
        width = full_width(problem.central_psf.values) * problem.planes.steps[-1]
        target = target_name(problem.target, problem.settings)
        return provenance.record_of(total, problem.settings, origin, width, target), total

    def output(self, record: Record, arrays: dict[int, Any]) -> Output:
        """What is written, with these arrays or blanks."""
        settings, scale = self._problem.settings, self._scale
        image, record = (
            as_given(self._problem.image, settings),
            provenance.without_folders(record, settings.files.values()),
        )
        cards = scale.cards | ({extensions.POINTERS[0]: None} if self._renamed else {})
        header = beams.without_history_beam(image.header) if scale.drops_beam else image.header
        changes = {hdu: dataclasses.replace(change, data=arrays.get(hdu)) for hdu, change in self._others.items()}
        changes[self.own] = provenance.amendment(record, cards, header, settings)
        return Output(self._path, image, arrays[self.own], record, changes)
