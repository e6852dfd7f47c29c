"""Flat bands in files. Each is matched on its own pixels, and is then smooth enough to be resampled."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from ...bands import flat
from ...bands.patch import MIN_WIDTH, FlatBand
from ...bands.results import Band, Component
from ...common import checks
from ...observation.model import NoPSF, model
from ...psf.target import Target
from ...psf.width import full_width
from ..exposures.writing import own_header
from ..formats.fits import beams, units
from ..formats.image_file import ImageFile
from ..inputs.companions import naming
from ..inputs.observing import observed_file
from ..inputs.pixel_maps import own_maps
from ..inputs.scale import PixelSize
from ..psfs.target import as_gaussian, given_target
from ..settings import Settings
from . import brightness, cards
from .grids import Grid


class FlatFile:
    """Each plane is a band. A flux per beam is held as one per pixel, which a new beam does not change."""

    def __init__(self, name: str, image: ImageFile, settings: Settings, workers: int) -> None:
        settings = dataclasses.replace(settings, **own_maps(image, settings))
        try:
            found = model(observed_file(image, settings, may_search=True), workers, may_vary=False)
        except NoPSF as error:
            raise ValueError("it states no beam, and has no stars to measure one on; pass `psf` or `fwhm`") from error
        observed, planes = found.linear, found.linear.planes
        if found.doubt:
            raise ValueError(f"it shows no PSF, because {found.doubt}; pass `psf` or `fwhm`")
        if planes.axes != (len(image.shape) - 2, len(image.shape) - 1) or planes.is_mosaic or image.has_alpha:
            raise ValueError("a band must be a 2-D image, or a plane of a cube whose last axes are y and x")
        self.name, self.image, self.settings, self.notes = name, image, settings, image.notes + found.warnings
        self.grid, self.unit = Grid(name, PixelSize(image, settings.pixel_scale), planes.shape), beams.unit_of(image)
        self.per_beam = 0 if units.SIZED_BEAM.search(self.unit) else units.beams_divided(self.unit)
        self.bands, stated, matrix = list[FlatBand](), beams.of_planes(image), self.grid.pixels.scale.matrix
        for number, index in enumerate(planes.indices):
            title = f"{name}, plane {number}" if len(planes.indices) > 1 else name
            if not observed.has_data(index) or found.kernels[index].is_grid:
                raise ValueError(f"plane {number} must have usable pixels, and one PSF for all of them")
            (values, bad, weights), psf = observed.arrays(index), found.kernels[index].blur(planes.shape).central_psf
            own = stated[number % len(stated)].area(matrix) if stated and matrix is not None else 1 / psf.values.max()
            divisor, bad = float(own**self.per_beam), bad if weights is None else bad | (weights == 0)
            band = FlatBand(title, np.where(bad, np.nan, values.astype(checks.float_type(values.dtype))) / divisor, psf)
            if weights is not None:
                variance = 1 / np.where(bad, np.nan, weights) / divisor**2
                # Weights may be in any unit, so the image gives their level.
                variance *= band.noise(workers).sigma ** 2 / np.nanmedian(variance) if settings.weights else 1
                band = band._replace(variance=variance)
            self.bands.append(band)
        self.origin = "; ".join(dict.fromkeys(each.origin for each in found.distinct_kernels))

    def matched(self, band: FlatBand, target: Target, grid: Grid, workers: int) -> Band:
        """At a target that is given on that grid. The spectra and the beam stay on the file's own pixels."""
        if self.grid.is_same_as(grid):
            return flat.matched(band, target, workers)
        if "P" in self.image.axes and len(self.bands) > 1:
            raise ValueError("Q and U would have to turn with the grid; resample it first, or name it first")
        found = flat.matched(band, self.grid.target_from(target, grid), workers)
        ratio = (grid.size / self.grid.size) ** 2 if brightness.counts_by_the_pixel(self.unit) else 1.0
        image, variance = self.grid.resampled(found.image, grid), self.grid.resampled(found.variance, grid, 1)
        return dataclasses.replace(found.scaled(ratio), image=ratio * image, variance=ratio**2 * variance, mask=None)


class FlatBands:
    """The results have the first file's grid."""

    def __init__(self, files: Sequence[FlatFile], workers: int) -> None:
        self.files, self._workers, self._grid = files, workers, files[0].grid
        self._all = [(file, band) for file in files for band in file.bands]
        self.units = [(band.name, file.unit) for file, band in self._all]
        self.pixel_area = None if self._grid.pixels.scale.matrix is None else math.radians(self._grid.size) ** 2
        #: For each band, what takes a FWHM from its own pixels to a common unit.
        self.widths = [(3600 * file.grid.size, "arcsec") if self.pixel_area else (1.0, "px") for file, _ in self._all]
        self._steps = {}  # the side of each file's pixels, in those of the result
        for file in files:
            with naming(file.name):
                self._steps[file] = 1.0 if file.grid.is_same_as(self._grid) else file.grid.size / self._grid.size

    def _target(self, automatic: Any, among: Any) -> Target:
        given = given_target(self._grid.pixels, 2, self.files[0].settings)[0]
        if isinstance(given, Target):
            return given
        files, bands = zip(*(each for each, is_in in zip(self._all, among, strict=True) if is_in), strict=True)
        if self.pixel_area is None:
            return Target.gaussian([automatic(each.narrowest() for each in bands)] * 2)
        grids = (file.grid if file.grid.pixels.scale.matrix is not None else self._grid for file in files)
        width = automatic(grid.longest_step * band.narrowest() for grid, band in zip(grids, bands, strict=True))
        width = max(width, MIN_WIDTH * self._grid.longest_step)  # in degrees, so that it is round on the sky
        return Target.gaussian(*beams.Beam(width, width, 0).in_pixels(self._grid.pixels.matrix("the target")))

    def _header(self, file: FlatFile, axes: int, target: Target, history: list[str]) -> Any:
        fwhm, angle = as_gaussian(target)
        own: dict[str, Any] = {"FDFWHM": (math.sqrt(math.prod(fwhm)), "[pixel] FWHM of the target")}
        if (matrix := self._grid.pixels.scale.matrix) is not None:
            beam = beams.Beam.from_pixels(fwhm, angle, matrix)
            own |= {card: (value, "[deg]") for card, value in zip(("BMAJ", "BMIN", "BPA"), beam, strict=True)}
        return cards.header_from(self._grid.placed(own_header(file.image), axes), own, history)

    def _tables(self, result: Band | Component, step: float) -> list[Any]:
        """With a scale, the frequency is ℓ and the powers are C_ℓ, in the squared unit times steradians."""
        if self.pixel_area is None:
            return cards.spectra(result, {"FREQUENCY": (result.frequency, "1/pixel")}, 1.0)
        area = self.pixel_area * step**2
        return cards.spectra(result, {"L": (2 * math.pi * result.frequency / math.sqrt(area), None)}, area)

    def matched(self) -> list[tuple[list[Any], list[Band]]]:
        """For each file its HDUs and its results."""
        target, outputs = self._target(max, [True] * len(self._all)), []
        for file in self.files:
            with naming(file.name):
                found = [file.matched(band, target, self._grid, self._workers) for band in file.bands]
            found = [each.scaled(float(target.psf.values.max()) ** -file.per_beam) for each in found]
            notes = [str(notice) for each in found for notice in each.warnings]
            header = self._header(
                file, len(file.image.shape), target, [f"matched to one beam; its PSF was {file.origin}", *notes]
            )
            image, errors, psfs = (
                np.reshape(planes, (*file.image.shape[:-2], *planes[0].shape))
                for planes in zip(
                    *((each.image, np.sqrt(each.variance).astype(each.image.dtype), each.beam) for each in found),
                    strict=True,
                )
            )
            hdus = [fits.ImageHDU(image, header, "SCI"), fits.ImageHDU(errors, header, "ERR")]
            hdus.append(fits.ImageHDU(psfs, _scale_cards(file.grid), "PSF"))
            joint: Any = {
                name: np.array([getattr(each, name) for each in found]) for name in ("response", "noise_spectrum")
            }
            outputs.append((hdus + self._tables(dataclasses.replace(found[0], **joint), self._steps[file]), found))
        return outputs

    def _on_the_grid(self, file: FlatFile, band: FlatBand) -> FlatBand:
        """One that must be resampled first gets a round Gaussian beam, which both grids hold."""
        if file.grid.is_same_as(self._grid):
            return band
        width = self._steps[file] * max(band.narrowest(), full_width(np.abs(band.psf.values)))
        target = Target.gaussian([max(width, MIN_WIDTH)] * 2)
        with naming(file.name):
            found = file.matched(band, target, self._grid, self._workers)
        return FlatBand(band.name, found.image, target.psf)

    def separated(
        self, factors: np.ndarray, unit: str, response: np.ndarray, history: list[str]
    ) -> tuple[list[Any], Component]:
        """``factors`` take the bands to that unit."""
        bands = [self._on_the_grid(file, band) for file, band in self._all]
        bands = [
            each._replace(image=size * each.image, variance=None)
            for each, size in zip(bands, factors.tolist(), strict=True)
        ]
        target = self._target(min, response)
        found = flat.separated(bands, response, target, self._workers)
        header = self._header(self.files[0], 2, target, [*history, *map(str, found.warnings)])
        header.update({"BUNIT": units.per_pixel(unit) if units.beams_divided(unit) else unit} if unit else {})
        return [fits.ImageHDU(found.image, header, "SCI"), *self._tables(found, 1.0)], found


def _scale_cards(grid: Grid) -> Any:
    if (matrix := grid.pixels.scale.matrix) is None:
        return None
    steps = {f"CD{i + 1}_{j + 1}": float(value) for (i, j), value in np.ndenumerate(matrix)}
    return fits.Header(steps | {"CUNIT1": "deg", "CUNIT2": "deg"})
