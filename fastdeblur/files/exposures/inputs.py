"""The inputs of ``combine``: each is a file with settings of its own."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.frame import typical_weight
from ...exposures import source as frames
from ...observation.observed import Observed
from ...pipeline.arguments import checked_weights
from .. import NOT_FOR_FRAMES, PER_FRAME
from .. import settings as all_settings
from ..formats.fits import beams, geometry
from ..formats.image_file import ImageFile, Source
from ..formats.registry import loaded
from ..inputs import companions
from ..inputs.observing import observed_file
from ..inputs.pixel_maps import own_maps
from ..job import Job
from ..runs import opening
from ..settings import Settings

_MAX_WEIGHT = 100  # over the typical one; an error ten times smaller is one that was computed from too few counts
_SAME_VOXEL = 1e-3  # relative; it allows for rounding in the metadata


def settings_of_each(given: Mapping[str, Any], names: Sequence[str], wording: Callable[[str], str]) -> list[Settings]:
    """Frames with the same values share their settings."""
    if refused := [name for name in NOT_FOR_FRAMES if given.get(name) not in (None, getattr(Settings, name))]:
        raise TypeError(f"combine cannot take `{refused[0]}`")
    given = {**given, "sigma": np.asarray(given.get("sigma"), object).tolist()}
    lists = {name: value for name in PER_FRAME if isinstance(value := given.get(name), list)}
    columns = {name: frames.per_frame(value, f"`{name}`", names) for name, value in lists.items()}
    parsed: dict[tuple[int, ...], Settings] = {}
    rows = [{name: column[index] for name, column in columns.items()} for index in range(len(names))]
    for row in rows:
        if (key := tuple(map(id, row.values()))) not in parsed:
            parsed[key] = all_settings.parse({**given, **row}, wording)
    return [parsed[tuple(map(id, row.values()))] for row in rows]


def _opened(source: Source, settings: Settings) -> ImageFile:
    if not isinstance(image := opening.opened(Job(source, Path(), None), settings), ImageFile):
        raise ValueError("it is a map of the whole sky, and only flat images can be combined")
    if image.period > 1:
        raise ValueError("it is a colour mosaic, whose colours a shift would mix; demosaic it first")
    return image


def with_its_psf(image: ImageFile, settings: Settings, index: int, names: Sequence[str]) -> Settings:
    """An HDU that is named PSF serves by default. A cube of PSFs for flat frames has one for each."""
    psf = settings.psf
    if not settings.names_psf and any(
        hdu.name == "PSF" and hdu.is_image for hdu in image.native_to("fits").get("hdus", ())
    ):
        psf = Source(Path(), "PSF")
    if psf is None:
        return settings
    if psf.is_own:
        psf = Source(image.path, psf.part)
    with companions.blaming("psf", psf):
        stored = companions.described(psf, settings, settings.psf_hdu, image)
        if len(stored.shape) == 3 and stored.stacking_axes == [0] and not image.stacking_axes and "S" not in image.axes:
            plane = frames.per_frame(companions.loaded(stored).data, "it", names)[index]
            psf = Source(psf.path, str(index), dataclasses.replace(stored, data=plane, axes=stored.axes[1:]))
    return dataclasses.replace(settings, psf=psf)


class FileSource(frames.FrameSource):
    """Its channels are the file's planes. Only its description is kept, with names that hold in any working folder."""

    def __init__(self, source: Source, settings: Settings, index: int, names: Sequence[str]) -> None:
        super().__init__(names[index], settings.sigma)
        self.source = source._replace(path=source.path.absolute())
        with companions.naming(self.name):
            image = _opened(self.source, settings)
            settings = with_its_psf(image, settings, index, names)
            # Weights would change the meaning of a given λ or noise.
            is_open = settings.lam == "auto" and settings.sigma is None and not settings.poisson
            own = own_maps(image, settings) if is_open else {}
            settings, self._has_own_errors = dataclasses.replace(settings, **own), bool(own.keys() - {"mask"})
            files: dict[str, Any] = {
                name: each._replace(path=each.path.absolute()) for name, each in settings.files.items()
            }
            self.settings = dataclasses.replace(settings, **files)
            observed = self._observed(image)
            self.axes, self.may_be_srgb = observed.planes.axes, observed.white is not None
            self._world, self._unit = geometry.scale_of(image).world, beams.unit_of(image)
            self.notes, self._voxel = image.notes, {**image.voxel, **(settings.voxel or {})}

    def check_like(self, first: "FileSource") -> None:
        """Raise if the files differ in a way that their pixels do not state, and that alignment cannot correct."""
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

    def _observed(self, image: ImageFile) -> Observed:
        return observed_file(image, self.settings, may_search=True)

    def observed(self) -> Observed:
        """The frame, with its pixels."""
        return self._observed(self.image())

    def read(self) -> frames.Pixels:
        observed = self.observed().decoded()

        def channels(array: Any) -> Any:
            each = [] if array is None else [observed.planes.frame(array, index) for index in observed.planes.indices]
            return np.stack(each) if len(each) > 1 else each[0][None] if each else None

        values = channels(observed.data)
        weights = checked_weights(channels(observed.weights), values.shape)
        if self._has_own_errors and weights is not None:  # their level goes into the frame's noise, and so its weight
            weights = np.minimum(weights / typical_weight(weights), _MAX_WEIGHT)
        pixels = frames.Pixels(values, weights, self._world, self._unit)
        return pixels.without(None if observed.mask is None else channels(observed.mask) != 0)

    def blurring(self, pixels: frames.Pixels) -> frames.Blurring:
        return frames.blurring_of(frames.model_of(self.observed()), self.settings.normalize)


def settle_light(sources: Sequence[FileSource]) -> None:
    """Replace ``light="auto"`` by one light for all. If all are pictures, it is that of the first frame's blur."""
    if sources[0].settings.light != "auto":
        return
    first, is_decoded = sources[0], all(each.may_be_srgb for each in sources)
    with contextlib.suppress(ValueError):  # the survey says why a frame shows no PSF
        if is_decoded:
            found = frames.model_of(first.observed())
            first.found, is_decoded = frames.blurring_of(found, first.settings.normalize), found.white is not None
    for each in sources:
        each.settings = dataclasses.replace(each.settings, light="linear" if is_decoded else "encoded")
