"""The beam that a result is to have, on an input's pixels."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.warnings import Notice, Notices
from ...psf.kernel import checked_psf
from ...psf.target import Target
from ...psf.width import core_axes, full_width
from ..formats.fits.beams import Beam
from ..formats.image_file import Source
from ..inputs import companions
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import from_values


def given_target(pixels: PixelSize, ndim: int, settings: Settings) -> tuple[Target | str | None, Notices]:
    """The ``target`` setting as the solvers take it, and any warning about it."""
    if (given := settings.target) is None or isinstance(given, str):
        return given, ()
    if isinstance(given, Source):
        with companions.blaming("target", given):
            stored = companions.loaded(companions.described(given, settings))
            if (values := companions.grey(stored)[0].squeeze()).ndim != ndim:
                raise ValueError(f"it has shape {stored.shape}, but must be one {ndim}-D PSF")
            kernel = from_values(values, None, "", pixels, PixelSize(stored, None))
            notes = tuple(notice.about("`target`") for notice in kernel.warnings)
            return Target(checked_psf(kernel.values, kernel.center, settings.normalize)), notes
    if given.metric and ndim == 3:
        given = given if given.depth else given._replace(depth=given.major, major=given.minor)
        given = pixels.in_pixels(given, "the target")
    fwhm, angle = pixels.ellipse(given, settings.target_angle or 0.0, "the target")
    if given.depth and ndim != 3:
        raise ValueError(f"`target` has three widths, but the PSF is {ndim}-D")
    if ndim == 2:
        return Target.gaussian(fwhm, angle), ()
    # In a volume, two widths are those along z and across it.
    widths = (given.depth, given.minor, given.major) if given.depth else (fwhm[0], fwhm[1], fwhm[1])[:ndim]
    ignored = Notice("option-ignored", f"`target_angle` has no effect, because the PSF is {ndim}-D")
    return Target.gaussian(widths), (ignored,) if settings.target_angle else ()


def as_gaussian(target: Target) -> tuple[tuple[float, ...], float]:
    """The widths and the angle of a target, or of the Gaussian that has its core."""
    if target.widths is not None:
        return target.widths, target.angle
    lengths, angle = core_axes(target.psf.values)
    return tuple(lengths * full_width(target.psf.values) / math.sqrt(lengths.prod())), angle


def target_name(target: Target | None, settings: Settings) -> str | None:
    """How the record names it."""
    if target is None or isinstance(settings.target, Source):
        return settings.target.path.name if isinstance(settings.target, Source) else None
    angle = f" at {target.angle:.4g} deg" if target.psf.values.ndim == 2 else ""
    return f"Gaussian {' x '.join(f'{width:.5g}' for width in target.widths or ())} px{angle}"


class AutomaticBeam(NamedTuple):
    """One input's automatic target, in a form that other inputs can take: with its scale or voxel size, if any."""

    widths: tuple[float, ...]
    angle: float
    on_sky: Beam | None
    voxel: Mapping[str, float]

    @classmethod
    def of(cls, target: Target, pixels: PixelSize) -> "AutomaticBeam":
        (widths, angle), matrix = as_gaussian(target), pixels.scale.matrix
        on_sky = None if matrix is None or len(widths) != 2 else Beam.from_pixels(widths, angle, matrix)
        return cls(widths, angle, on_sky, {a: n for a, n in pixels.image.voxel.items() if a in "ZYX"[-len(widths) :]})

    @classmethod
    def widest(cls, beams: list["AutomaticBeam"]) -> "AutomaticBeam":
        """The one that every input can reach. They are compared in pixels along any axis whose scale one lacks."""
        if all(beam.on_sky for beam in beams):
            return max(beams, key=lambda beam: math.prod((beam.on_sky or ())[:2]))
        known = [axis for axis in "ZYX" if all(axis in beam.voxel for beam in beams)]
        beams = [beam._replace(on_sky=None, voxel={axis: beam.voxel[axis] for axis in known}) for beam in beams]
        return max(beams, key=lambda beam: np.log([*beam.widths, *beam.voxel.values()]).sum() / len(beam.widths))

    def target(self, pixels: PixelSize, ndim: int) -> Target:
        """On the pixels of another input."""
        if len(self.widths) != ndim:
            raise ValueError(
                f"its PSF is {ndim}-D, so it cannot share the {len(self.widths)}-D beam of the other inputs"
            )
        if self.on_sky is not None:
            return Target.gaussian(*self.on_sky.in_pixels(pixels.matrix("the pooled beam")), automatic=True)
        own = pixels.image.voxel
        factors = [self.voxel[a] / own[a] if a in self.voxel and a in own else 1.0 for a in "ZYX"[-ndim:]]
        if ndim != 2 or factors[0] == factors[1]:
            return Target.gaussian(np.multiply(self.widths, factors).tolist(), self.angle, automatic=True)
        stretched = Beam.from_pixels(self.widths, self.angle, np.diag(factors[::-1]))
        return Target.gaussian(*stretched.in_pixels(np.eye(2)), automatic=True)
