"""A PSF on an image's pixels: from a formula, or from a file with pixels of its own."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common import checks
from ...common.warnings import Advice, Notice, Notices
from ...diagnostics.psf_checks import corrected, doubts, true_middle
from ...observation.kernel import Kernel, about_middle, shape_in
from ...observation.planes import Index, Planes
from ...psf.centring import Center, centred, peak_of
from ...psf.estimate.estimation import LEAST_FLUX
from ...psf.models.profiles import gaussian_psf, moffat_psf, upright_gaussian
from ...psf.resample import resampled
from ..formats.fits.beams import Beam
from ..inputs.scale import PixelSize
from ..parsers import Widths
from ..settings import Settings

_SAME_SCALE = 0.01  # pixel sizes this close count as equal; resampling would change the PSF by more than they do
_NARROWEST_BEAM = 0.5  # pixels; a narrower Gaussian puts under 1e-4 of its flux into the neighbours
_WIDEST_PSF = 2**14  # pixels after resampling; a wider one means a wrong scale, and would exhaust the memory
_OFF_PEAK = 0.95  # of the peak; a centre that is brighter than this lies on a flat top, where the peak is noise


class Blurs(NamedTuple):
    """The frames, and for each its kernel. Making one may fail for a blank plane, which never needs it."""

    planes: Planes
    kernel_of: Callable[[Index], Kernel]
    notes: Notices = ()


def resized(kernel: Kernel, settings: Settings) -> Kernel:
    """A model's kernel, cut or padded about its middle to the ``psf_shape``."""
    if (shape := shape_in(settings.psf_shape, kernel.values.ndim)) is None:
        return kernel
    values = about_middle(kernel.values, shape)
    text = f"`psf_shape` holds only {values.sum():.0%} of the PSF"
    cropped = (
        (Notice("psf-cropped", text, Advice("pass a larger {psf_shape}, or none")),)
        if values.sum() < LEAST_FLUX
        else ()
    )
    return dataclasses.replace(kernel, values=values / values.sum(), warnings=kernel.warnings + cropped)


def from_profile(pixels: PixelSize, widths: Widths | Beam, angle: float, beta: float | None) -> Kernel:
    """A Gaussian, or with ``beta`` a Moffat profile."""
    if isinstance(widths, Widths) and widths.depth:
        widths = pixels.in_pixels(widths, "the width")
    fwhm, angle = pixels.ellipse(widths, angle, "the PSF")
    values = gaussian_psf(fwhm, angle) if beta is None else moffat_psf(fwhm, beta, angle)
    warnings: Notices = ()
    if max(fwhm) < _NARROWEST_BEAM:
        warnings = (Notice("beam-narrow", f"the PSF is only {max(fwhm):.2g} pixels wide", Advice("check its unit")),)
    name = "Gaussian" if beta is None else f"Moffat (beta {beta:g})"
    origin = f"{name} {fwhm[0]:.5g} x {fwhm[1]:.5g} px at {angle:.4g} deg"
    if isinstance(widths, Widths) and widths.depth:
        values = np.multiply.outer(upright_gaussian([widths.depth]), values)
        origin += f", {widths.depth:.5g} px along z"
    return Kernel(values.sum(0) if len(pixels.image.shape) == 1 else values, None, origin, warnings=warnings)


def from_values(
    values: np.ndarray, center: Center, origin: str, pixels: PixelSize, own: PixelSize, is_grid: bool = False
) -> Kernel:
    """A PSF that has the ``own`` pixels of its file, resampled if those are not the image's."""
    ndim = 2 if is_grid else values.ndim
    checks.finite_array(values, "psf")
    values, corrections = (values, ()) if is_grid or center is not None else corrected(values)
    typical = values.mean((0, 1) if is_grid else (), float)
    values, middle = centred(values, center, ndim)
    steps, warnings = pixels.steps_in(own, ndim)
    if center is None:
        peak, found = peak_of(typical), doubts(typical, False)
        warnings += found
        if not found and typical[middle] < _OFF_PEAK * typical[peak] and np.abs(np.subtract(peak, middle)).max() == 1:
            text = f"the PSF peaks at {peak}, beside its centre {middle}, which shifts the result"
            warnings.append(Notice("psf-off-centre", text, Advice("see {center}", center="peak")))
    if max(abs(step - 1) for step in steps) > _SAME_SCALE:
        count = len(steps)
        if np.any(np.divide(values.shape[-count:], steps) > _WIDEST_PSF):
            raise ValueError(f"its pixels are {1 / min(steps):.3g} times the image's; check `psf_pixel_scale`")
        position = true_middle(typical).tolist() if center is None else middle
        values = resampled(values.astype(float), position[-count:], steps)
        middle = (*middle[:-count], *(length // 2 for length in values.shape[-count:]))
        if not doubts(values.mean((0, 1) if is_grid else ()), False):  # the offset vanished in the larger pixels
            warnings = [notice for notice in warnings if notice.code != "psf-off-centre"]
        origin += f" / {math.fsum(steps[-2:]) / len(steps[-2:]):.4g}"
        if count > 2:
            origin += f" (z: {steps[0]:.4g})"
    return Kernel(values, middle, origin, is_grid, (*corrections, *warnings))
