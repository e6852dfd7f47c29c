"""A PSF on an image's pixels: from a formula, or from a file with pixels of its own."""

import dataclasses
import math
from argparse import Namespace
from typing import Any

import numpy as np

from ..common import checks
from ..io import geometry
from ..io.beams import Beam
from ..io.image_file import ImageFile
from ..psf.centring import Center, centred, peak_of
from ..psf.doubts import doubts
from ..psf.grid import PSFGrid
from ..psf.profiles import gaussian_psf, moffat_psf
from ..psf.resample import resampled
from ..runtime.forking import cached_property
from .arguments import Widths

_SAME_SCALE = 0.01
_WIDEST_BEAM = 2  # in image sides; a wider one is a slip of the unit, and could exhaust the memory
_WIDEST_PSF = 2**14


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
        return (
            PSFGrid(self.values, options.positions, options.interpolation, options.model)
            if self.is_grid
            else self.values
        )


class Pixels:
    """The size of an image's pixels, which is worked out only if it is needed. ``given`` overrides the header."""

    def __init__(self, image: ImageFile, given: float | None) -> None:
        self.image, self.given = image, given

    @cached_property
    def scale(self) -> geometry.Scale:
        return geometry.scale_of(self.image).at(self.given)

    def matrix(self, purpose: str) -> np.ndarray:
        """The pixel matrix, which this ``purpose`` cannot do without."""
        if self.scale.matrix is None:
            why = f" ({self.scale.doubt})" if self.scale.doubt else ""
            raise ValueError(
                f"it has no WCS or pixel scale{why} to convert {purpose}; pass --pixel-scale, or a width in pixels"
            )
        return self.scale.matrix

    def ellipse(self, widths: Widths | Beam, angle: float, purpose: str) -> tuple[tuple[float, float], float]:
        """``fwhm`` and ``angle`` in pixels."""
        fwhm = widths.major, widths.minor
        if isinstance(widths, Beam) or widths.angular:
            fwhm, angle = Beam(*fwhm, angle).in_pixels(self.matrix(purpose))
        if max(fwhm) > _WIDEST_BEAM * max(self.image.shape):
            raise ValueError(f"{purpose} is {max(fwhm):.4g} pixels wide, far wider than the image; check its unit")
        return fwhm, angle

    def steps_in(self, other: "Pixels", ndim: int) -> tuple[list[float], list[str]]:
        """How many of the other file's pixels one of these spans, along the last axes; and any doubt about that."""
        if self.image.voxel and other.image.voxel and not other.given:
            names, ours, theirs = "ZYX"[-ndim:], self.image.voxel, other.image.voxel
            doubt = [
                f"only one of the files states its spacing along {name}, so both are taken to have the same"
                for name in names
                if (name in ours) != (name in theirs)
            ]
            return [ours[name] / theirs[name] if name in ours and name in theirs else 1.0 for name in names], doubt
        own, its = self.scale, other.scale
        if other.given and own.matrix is None:
            raise ValueError("--psf-pixel-scale needs the image's scale too; pass --pixel-scale")
        doubt = [
            f"{name}: {scale.doubt}"
            for name, scale in (("the image", own), (other.image.path.name, its))
            if scale.doubt
        ]
        if own.matrix is not None and its.matrix is not None and ndim > 1:
            return (np.hypot(*own.matrix) / np.hypot(*its.matrix))[::-1].tolist(), doubt
        if its.matrix is not None or other.image.voxel:
            doubt.append(
                f"{other.image.path.name} states a pixel size but the image does not, so both are taken to be the same"
            )
        return [1.0], doubt if its.matrix is not None or its.doubt or other.image.voxel else []


def from_profile(pixels: Pixels, widths: Widths | Beam, angle: float, beta: float | None) -> Kernel:
    """A Gaussian, or with ``beta`` a Moffat profile."""
    fwhm, angle = pixels.ellipse(widths, angle, "the beam")
    values = gaussian_psf(fwhm, angle) if beta is None else moffat_psf(fwhm, beta, angle)
    warnings = (f"the beam is only {max(fwhm):.2g} pixels wide, so it hardly blurs; check its unit",) * (
        max(fwhm) < 0.5
    )
    name = "Gaussian" if beta is None else f"Moffat (beta {beta:g})"
    origin = f"{name} {fwhm[0]:.5g} x {fwhm[1]:.5g} px at {angle:.4g} deg"
    return Kernel(values.sum(0) if len(pixels.image.shape) == 1 else values, None, origin, warnings=warnings)


def from_values(
    values: np.ndarray, center: Center, origin: str, pixels: Pixels, own: Pixels, is_grid: bool = False
) -> Kernel:
    """A PSF that has the ``own`` pixels of its file, resampled if those are not the image's."""
    ndim, finite = 2 if is_grid else values.ndim, checks.finite_array(values, "psf")
    typical = finite.mean((0, 1) if is_grid else ())
    (values, middle), (steps, warnings) = centred(values, center, ndim), pixels.steps_in(own, ndim)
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
        origin = f"{origin} / {math.fsum(steps[-2:]) / len(steps[-2:]):.4g}" + f" (z: {steps[0]:.4g})" * (count > 2)
    return Kernel(values, middle, origin, is_grid, tuple(warnings))
