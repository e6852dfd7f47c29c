"""A PSF on an image's pixels: from a formula, or from a file with pixels of its own."""

import dataclasses
import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...diagnostics.psf_checks import doubts
from ..formats.fits.beams import Beam
from ...psf.centring import Center, centred, peak_of
from ...psf.grid import PSFGrid
from ...psf.models.profiles import gaussian_psf, moffat_psf
from ...psf.resample import resampled
from ...cli.arguments import Widths
from ..inputs.scale import PixelSize
from ..inputs.planes import Index, Planes

_SAME_SCALE = 0.01
_NARROWEST_BEAM, _WIDEST_PSF = 0.5, 2**14  # pixels


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A PSF or grid on the image's pixels, where it came from, and any doubt about it."""

    values: np.ndarray
    center: tuple[int, ...] | None
    origin: str
    is_grid: bool = False
    warnings: tuple[str, ...] = ()
    stars: np.ndarray | None = None  #: where in the frame it was measured

    def argument(self, options: Namespace) -> Any:
        """The ``psf`` argument of the library."""
        if self.is_grid:
            return PSFGrid(self.values, options.positions, options.interpolation, options.model)
        return self.values


class Blurs(NamedTuple):
    """The frames, and for each its kernel. Making one may fail for a blank plane, which never needs it."""

    planes: Planes
    kernel_of: Callable[[Index], Kernel]
    notes: tuple[str, ...] = ()


def from_profile(pixels: PixelSize, widths: Widths | Beam, angle: float, beta: float | None) -> Kernel:
    """A Gaussian, or with ``beta`` a Moffat profile."""
    fwhm, angle = pixels.ellipse(widths, angle, "the beam")
    values = gaussian_psf(fwhm, angle) if beta is None else moffat_psf(fwhm, beta, angle)
    warnings: tuple[str, ...] = ()
    if max(fwhm) < _NARROWEST_BEAM:
        warnings = (f"the beam is only {max(fwhm):.2g} pixels wide, so it hardly blurs; check its unit",)
    name = "Gaussian" if beta is None else f"Moffat (beta {beta:g})"
    origin = f"{name} {fwhm[0]:.5g} x {fwhm[1]:.5g} px at {angle:.4g} deg"
    return Kernel(values.sum(0) if len(pixels.image.shape) == 1 else values, None, origin, warnings=warnings)


def from_values(
    values: np.ndarray, center: Center, origin: str, pixels: PixelSize, own: PixelSize, is_grid: bool = False
) -> Kernel:
    """A PSF that has the ``own`` pixels of its file, resampled if those are not the image's."""
    ndim = 2 if is_grid else values.ndim
    typical = checks.finite_array(values, "psf").mean((0, 1) if is_grid else ())
    values, middle = centred(values, center, ndim)
    steps, warnings = pixels.steps_in(own, ndim)
    if center is None:
        peak, found = peak_of(typical), doubts(typical, False)
        warnings += found
        if not found and typical[middle] < 0.95 * typical[peak] and np.abs(np.subtract(peak, middle)).max() == 1:
            warnings.append(
                f"the PSF peaks at {peak}, beside its centre {middle}, which shifts the result; see --center peak"
            )
    if max(abs(step - 1) for step in steps) > _SAME_SCALE:
        count = len(steps)
        if np.any(np.divide(values.shape[-count:], steps) > _WIDEST_PSF):
            raise ValueError(f"its pixels are {1 / min(steps):.3g} times the image's; check --psf-pixel-scale")
        values = resampled(values.astype(float), middle[-count:], steps)
        middle = (*middle[:-count], *(length // 2 for length in values.shape[-count:]))
        if not doubts(values.mean((0, 1) if is_grid else ()), False):  # what is off by a fine pixel may not matter
            warnings = [text for text in warnings if not text.startswith(("the PSF lies", "the PSF peaks"))]
        origin += f" / {math.fsum(steps[-2:]) / len(steps[-2:]):.4g}"
        if count > 2:
            origin += f" (z: {steps[0]:.4g})"
    return Kernel(values, middle, origin, is_grid, tuple(warnings))
