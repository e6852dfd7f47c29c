"""HEALPix bands in files."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from ...bands import sky
from ...bands.results import Band, Component
from ...common.warnings import Notice
from ...sphere import diagnose, windows
from ...sphere.pixelisation import UNSEEN, nside_of, reordered
from ...sphere.whole_sky import missing
from ..formats.fits.sky_maps import SkyFile
from ..inputs.companions import naming
from ..settings import Settings
from ..sky import inputs, variances
from . import brightness, cards

_PER_PIXEL = re.compile(r"(?i)pix|jy|count")  # a HEALPix map without a unit is a temperature


class HealpixFile:
    """One band, of I, or Q and U, or all three."""

    def __init__(self, name: str, file: SkyFile, settings: Settings, workers: int) -> None:
        if file.image is not None:
            raise ValueError("it is a whole sky in the CAR projection; convert it to HEALPix")
        inputs.check_for_a_sky(file, settings)
        given, tables = inputs.maps_in(file)
        pixels = inputs.PixelOrder(file, given.shape[1], workers)
        self.name, self.file, self.settings, self.signs = name, file, settings, inputs.signs_of(file, given)
        self.unit = file.columns[0].unit or next(iter(file.words("BUNIT")), "")
        fwhm, window, self.origin = inputs.beam_of(file, settings)
        maps = pixels.turned(given, True)
        bad, weights, self.notes = inputs.bad_and_weights(file, pixels, maps, settings)
        self.notes += file.notes + diagnose.wrong_order(given[0], file.nest, "correct its ORDERING card")
        for each in bad, missing(maps):
            np.copyto(maps, np.nan, where=False if each is None else each)
        variance = variances.own(file, tables, pixels)
        if weights is not None:
            variance = np.broadcast_to(1 / np.where(weights > 0, weights, np.nan), maps.shape)
        beam = sky.checked_beam(fwhm or window, nside_of(given.shape[1], file.nest))
        self.band = sky.SkyBand(name, maps * self.signs, beam, variance, is_relative=bool(settings.weights))
        used = [each for pair, each in variances.columns_of(file).items() if pair[0] == pair[1]]
        if rest := inputs.other_parts(file, used):
            self.notes += (Notice("part-left-out", f"these parts are not in the output: {rest}"),)

    def for_pixels_of(self, nside: int) -> None:
        """Scale a flux per pixel to pixels of this nside."""
        if _PER_PIXEL.search(self.unit) and brightness.counts_by_the_pixel(self.unit):
            ratio, variance = (self.band.nside / nside) ** 2, self.band.variance
            self.band = self.band._replace(
                maps=ratio * self.band.maps, variance=None if variance is None else ratio**2 * variance
            )


class HealpixBands:
    """The results have the first file's nside and ordering."""

    def __init__(self, files: Sequence[HealpixFile], workers: int) -> None:
        self.files, self._workers, self._first = files, workers, files[0]
        self.units, self.pixel_area = [(each.name, each.unit) for each in files], None
        self.widths = [(1.0, "arcmin")] * len(files)
        for each in files:
            each.for_pixels_of(self._first.band.nside)
        stated = [each for each in files if each.file.frame]
        for each in stated:
            if each.file.frame != stated[0].file.frame:
                raise ValueError(
                    f"{each.name} is in {each.file.frame} coordinates, but {stated[0].name} is in "
                    f"{stated[0].file.frame} ones; rotate it first"
                )

    def _target(self, bands: Sequence[sky.SkyBand], automatic: Any) -> np.ndarray:
        given = inputs.target_of(self._first.settings)
        return sky.target_for(bands, "auto" if given is None else given, self._first.band.nside, automatic)

    def _hdus(
        self, file: HealpixFile, columns: dict[str, tuple[np.ndarray, str]], result: Any, history: list[str]
    ) -> list[Any]:
        """The maps are in RING order."""
        first, made = self._first, []
        for name, (values, unit) in columns.items():
            values = np.nan_to_num(reordered(values, False, self._workers) if first.file.nest else values, nan=UNSEEN)
            made.append(fits.Column(name, "E" if values.itemsize == 4 else "D", unit or None, array=values))
        own: dict[str, Any] = {
            "PIXTYPE": "HEALPIX",
            "ORDERING": "NESTED" if first.file.nest else "RING",
            "NSIDE": first.band.nside,
        }
        own |= {"INDXSCHM": "IMPLICIT", "OBJECT": "FULLSKY", "FIRSTPIX": 0, "LASTPIX": first.band.maps.shape[1] - 1}
        width = windows.width_of(np.atleast_2d(result.response)[0]) / 60
        own |= {"BAD_DATA": UNSEEN, "FWHM": (width, "[deg] without the pixel window; BEAM has b_l")}
        header = cards.header_from(file.file.header, own, [*history, *map(str, result.warnings)])
        return [
            fits.BinTableHDU.from_columns(made, header, name="MAP"),
            *cards.spectra(result, {"L": (result.frequency, None)}, 1),
        ]

    def matched(self) -> list[tuple[list[Any], list[Band]]]:
        """For each file its HDUs and its result."""
        target, outputs = self._target([each.band for each in self.files], max), []
        for each in self.files:
            with naming(each.name):
                found = sky.matched(each.band, target, self._first.band.nside, self._workers)
            maps, names = found.image * each.signs, variances.names(len(found.image))
            columns = {own.name: (values, own.unit) for own, values in zip(each.file.columns, maps, strict=True)}
            columns |= {
                name: (values, each.unit and f"({each.unit})^2")
                for name, values in zip(names, found.variance, strict=True)
            }
            hdus = self._hdus(each, columns, found, [f"matched to one beam; its own was {each.origin}"])
            image, variance = (
                reordered(own, False, 1) if self._first.file.nest else own for own in (maps, found.variance)
            )
            outputs.append((hdus, [dataclasses.replace(found, image=image.squeeze(), variance=variance.squeeze())]))
        return outputs

    def separated(
        self, factors: np.ndarray, unit: str, response: np.ndarray, history: list[str]
    ) -> tuple[list[Any], Component]:
        """``factors`` take the bands to that unit."""
        for each in self.files:
            if len(each.band.maps) == 2:
                raise ValueError(f"{each.name} has only Q and U, and only the temperature can be separated")
        bands = [
            each.band._replace(maps=size * each.band.maps[:1])
            for each, size in zip(self.files, factors.tolist(), strict=True)
        ]
        target = self._target([each for each, size in zip(bands, response, strict=True) if size], min)
        found = sky.separated(bands, response, target, self._workers)
        hdus = self._hdus(self._first, {"I_STOKES": (found.image, unit)}, found, history)
        hdus[0].header.remove("BUNIT", ignore_missing=True)
        return hdus, found
