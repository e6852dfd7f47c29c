"""The size of a file's pixels, and lengths converted to them."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ...common.warnings import Notice
from ...runtime.forking import cached_property
from ..formats.fits import geometry
from ..formats.fits.beams import Beam
from ..formats.image_file import ImageFile
from ..parsers import Widths

_WIDEST_BEAM = 2  # in image sides; a wider one means a wrong unit, and could exhaust the memory


class PixelSize:
    """The size of an image's pixels, which is worked out only if it is needed. ``given`` overrides the header."""

    def __init__(self, image: ImageFile, given: float | Mapping[str, float] | None) -> None:
        if isinstance(given, Mapping):
            image, given = dataclasses.replace(image, voxel={**image.voxel, **given}), None
        self.image, self.given = image, given

    @cached_property
    def scale(self) -> geometry.Scale:
        return geometry.scale_of(self.image).at(self.given)

    def matrix(self, purpose: str) -> np.ndarray:
        """The pixel matrix, or an error that names the ``purpose`` that needs it."""
        if self.scale.matrix is None:
            why = f" ({self.scale.doubt})" if self.scale.doubt else ""
            raise ValueError(
                f"it has no WCS or pixel scale{why} to convert {purpose}; pass `pixel_scale`, or a width in pixels"
            )
        return self.scale.matrix

    def voxel(self, axes: str, purpose: str) -> list[float]:
        """The sizes along these axes in micrometres, or an error that names the ``purpose`` that needs them."""
        if missing := [axis for axis in axes if axis not in self.image.voxel]:
            what = "step along z" if missing == ["Z"] else "pixel size"
            example = "300,130nm" if "Z" in axes else "130nm"
            raise ValueError(f"it states no {what}, which {purpose} needs; pass it, as in `voxel='{example}'`")
        return [self.image.voxel[axis] for axis in axes]

    def in_pixels(self, widths: Widths, purpose: str) -> Widths:
        """Widths along z, y and x, converted if they are lengths."""
        if not widths.metric:
            return widths
        z, y, x = np.divide((widths.depth or 0, widths.minor, widths.major), self.voxel("ZYX", purpose)).tolist()
        return Widths(x, y, False, z)

    def ellipse(self, widths: Widths | Beam, angle: float, purpose: str) -> tuple[tuple[float, float], float]:
        """``fwhm`` and ``angle`` in pixels."""
        fwhm = widths.major, widths.minor
        if isinstance(widths, Beam) or widths.angular:
            fwhm, angle = Beam(*fwhm, angle).in_pixels(self.matrix(purpose))
        elif widths.metric:
            y, x = self.voxel("YX", purpose)
            stretched = Beam.from_pixels(fwhm, angle, np.diag([1 / x, 1 / y]))
            fwhm, angle = ((fwhm[0] / x, fwhm[1] / x), angle) if x == y else stretched.in_pixels(np.eye(2))
        if (widest := max(*fwhm, getattr(widths, "depth", None) or 0)) > _WIDEST_BEAM * max(self.image.shape):
            raise ValueError(f"{purpose} is {widest:.4g} pixels wide, far wider than the image; check its unit")
        return fwhm, angle

    def steps_in(self, other: "PixelSize", ndim: int) -> tuple[list[float], list[Notice]]:
        """How many of the other file's pixels one of these spans, along the last axes; and warnings about that."""
        steps, doubts = self._steps_in(other, ndim)
        return steps, [Notice("pixel-scale", text) for text in doubts]

    def _steps_in(self, other: "PixelSize", ndim: int) -> tuple[list[float], list[str]]:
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
            raise ValueError("`psf_pixel_scale` needs the image's scale too; pass `pixel_scale`")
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
