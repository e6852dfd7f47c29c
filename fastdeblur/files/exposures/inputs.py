"""The inputs of ``combine``: each is a file with settings of its own."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.warnings import Notice, Notices
from ...exposures import source as frames
from ...exposures.arrays import VARYING
from ...pipeline.arguments import checked_weights
from ...psf.kernel import checked_psf
from .. import settings as all_settings
from ..formats.fits import beams, geometry
from ..formats.image_file import ImageFile, Source
from ..formats.registry import loaded
from ..inputs import companions, encoding
from ..inputs.pixel_maps import pixel_maps
from ..inputs.planes import Planes, stacking_axes
from ..inputs.scale import PixelSize
from ..job import Job
from ..psfs.kernel import Blurs
from ..psfs.selection import blurs_of, with_a_source
from ..runs import opening
from ..settings import Settings

#: The settings that take a list: one value for all frames, or one for each.
PER_FRAME = ("psf", "fwhm", "sigma", "mask", "weights", "noise_map", "variance")
_OPTICS = re.compile(r"`(na|wavelength|voxel|pinhole|immersion|medium|depth)\b")
_SAME_VOXEL = 1e-3  # relative; it allows for rounding in the metadata


def settings_of_each(flags: Mapping[str, Any], names: Sequence[str], wording: Callable[[str], str]) -> list[Settings]:
    """Frames with the same values share their settings."""
    columns = [frames.per_frame(flags.get(name) or [None], f"`{name}`", names) for name in PER_FRAME]
    rows = list(zip(*columns, strict=True))

    @functools.cache
    def parsed(row: tuple[Any, ...]) -> Settings:
        own = {**flags, **dict(zip(PER_FRAME, row, strict=True))}
        if own.get("lam") == "discrepancy" and own["sigma"] is None:  # the rule takes the measured noise
            return dataclasses.replace(all_settings.parse(own | {"sigma": 1.0}, wording), sigma=None)
        return all_settings.parse(own, wording)

    return list(map(parsed, rows))


def _opened(source: Source, settings: Settings) -> ImageFile:
    if not isinstance(image := opening.opened(Job(source, Path(), None), settings), ImageFile):
        raise ValueError("it is a map of the whole sky, and only flat images can be combined")
    if image.period > 1:
        raise ValueError("it is a colour mosaic, whose colours a shift would mix; demosaic it first")
    return image


def _with_its_psf(image: ImageFile, settings: Settings, index: int, names: Sequence[str]) -> Settings:
    """An HDU that is named PSF serves by default. A cube of PSFs for flat frames has one for each."""
    psf = settings.psf
    if not settings.names_psf and any(
        hdu.name == "PSF" and hdu.is_image for hdu in image.native_to("fits").get("hdus", ())
    ):
        psf = Source(Path(), "PSF")
    if psf is None:
        return with_a_source(image, settings)
    if psf.is_own:
        psf = Source(image.path, psf.part)
    with companions.blaming("psf", psf):
        stored = companions.described(psf, settings, settings.psf_hdu, image)
        if (
            len(stored.shape) == 3
            and stacking_axes(stored) == [0]
            and not stacking_axes(image)
            and "S" not in image.axes
        ):
            plane = frames.per_frame(companions.loaded(stored).data, "it", names)[index]
            psf = Source(psf.path, str(index), dataclasses.replace(stored, data=plane, axes=stored.axes[1:]))
    return dataclasses.replace(settings, psf=psf)


def _with_own_advice(text: str) -> str:
    """``combine`` has no flags for a microscope's optics, so it takes such a PSF from a file."""
    if not _OPTICS.search(text):
        return text
    return f"{text}. Only 'fastdeblur psf' takes the optics, not combine: make the PSF there, and pass it as `psf`"


def _blurs(pixels: PixelSize, settings: Settings) -> Blurs:
    try:
        return blurs_of(pixels, settings)
    except ValueError as error:
        if not _OPTICS.search(str(error)):
            raise
        raise ValueError(_with_own_advice(str(error))) from error


class FileSource(frames.FrameSource):
    """Its channels are the file's planes. Only its description is kept, with names that hold in any working folder."""

    def __init__(self, source: Source, settings: Settings, index: int, names: Sequence[str]) -> None:
        super().__init__(names[index], settings.sigma)
        self.source = source._replace(path=source.path.absolute())
        with companions.naming(self.name):
            image = _opened(self.source, settings)
            settings = _with_its_psf(image, settings, index, names)
            files: dict[str, Any] = {
                name: each._replace(path=each.path.absolute()) for name, each in settings.files.items()
            }
            self.settings = dataclasses.replace(settings, **files)
            self.axes = _blurs(PixelSize(image, settings.pixel_scale), self.settings).planes.axes
            self._world, self._unit = geometry.scale_of(image).world, "".join(beams.unit_of(image).split())
            self._is_decoded = encoding.white_level(image, settings) is not None
            self._voxel = PixelSize(image, settings.pixel_scale).image.voxel

    def check_like(self, first: "FileSource") -> None:
        """Raise if the files differ in a way that their pixels do not state, and that alignment cannot correct."""
        if self._is_decoded != first._is_decoded:
            picture, other = (self, first) if self._is_decoded else (first, self)
            raise ValueError(
                f"`light='auto'` decodes {picture.name} as sRGB, but not {other.name}; store all frames in one format"
            )
        for axis in "ZYX" if len(self.axes) == 3 else "":
            own, theirs = self._voxel.get(axis), first._voxel.get(axis)
            if own and theirs and abs(own / theirs - 1) > _SAME_VOXEL:
                raise ValueError(
                    f"{self.name}: its voxels measure {own:g} um along {axis}, but those of {first.name} {theirs:g}; "
                    "resample it first"
                )

    def image(self) -> ImageFile:
        """The file, with its pixels."""
        return loaded(_opened(self.source, self.settings))

    def read(self) -> frames.Pixels:
        image = self.image()
        planes = Planes(image, self.axes)
        maps = pixel_maps(image, planes, self.settings)

        def channels(array: Any) -> Any:
            each = [] if array is None else [planes.frame(array, index) for index in planes.indices]
            return np.stack(each) if len(each) > 1 else each[0][None] if each else None

        values = channels(encoding.decoded(image, self.settings).data)
        pixels = frames.Pixels(values, checked_weights(channels(maps.weights), values.shape), self._world, self._unit)
        return pixels.without(None if maps.mask is None else channels(maps.mask) != 0)

    def blurring(self, pixels: frames.Pixels) -> frames.Blurring:
        image, settings = self.image(), self.settings
        planes, kernel_of, notes = _blurs(PixelSize(encoding.decoded(image, settings), settings.pixel_scale), settings)
        try:
            kernels = list(map(kernel_of, planes.indices))
        except ValueError as error:
            if not settings.psf_is_own:
                raise
            raise frames.NoPSF(f"it does not show its PSF ({error}); pass `psf` or `fwhm`") from error
        if kernels[0].is_grid:
            raise ValueError(VARYING)
        warnings: Notices = (*image.notes, *notes, *pixel_maps(image, planes, settings).notes)
        psfs = tuple(checked_psf(each.values, each.center, settings.normalize) for each in kernels)
        warnings += tuple(notice for each in kernels for notice in each.warnings)
        warnings = tuple(Notice(each.code, _with_own_advice(each)) for each in warnings)
        return frames.Blurring(psfs, kernels[0].origin, warnings)
