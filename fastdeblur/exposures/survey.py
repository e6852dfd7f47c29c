"""The first pass: examine each frame, and relate it to the reference."""

import dataclasses
import math

import numpy as np
import scipy

from ..common import checks
from ..common.brightness import is_surface_brightness
from ..common.options import Options, Rule
from ..common.warnings import Notice
from ..observation.model import NoPSF
from ..observation.observed import Kind
from ..psf.centring import centred
from ..psf.kernel import PSF
from .exposure import LINEAR_RANGE, Exposure, LeftOut
from .noise import noise_of
from .registration import warps
from .registration.fitting import Registration, fit
from .registration.matching import SAME_SCENE, Match, Matcher
from .registration.view import View
from .registration.warps import Cut, Resampled, Warp
from .repairs import Repaired
from .source import FrameSource, Pixels, naming

_LEAST_GAIN = 2e-3  # a smaller change of the transparency is within the errors of any PSF
_AS_THE_WCS = 0.05  # pixels; the WCS is kept if the pixels agree with it this well, or within their own error
_ROUGH = 0.25  # pixels: the standard error of a shift that gets a warning
_MOST_REFINEMENTS = 6  # of a rotation; each finds about a pixel at the corners, or all that is left
_MOST_BEYOND = 0.2  # of a frame; more than this outside the result is a mosaic, not a dither
_SHORTEST = 16  # pixels along an axis; smaller frames cannot be compared


def _moved(psf: PSF, fraction: np.ndarray) -> PSF:
    """The PSF of a frame whose sources lie this much further along each axis."""
    if not fraction.any():
        return psf
    return PSF(*centred(np.pad(psf.values, 1), (np.add(psf.center, 1) - fraction).tolist()))


def _grey(psfs: tuple[PSF, ...]) -> PSF:
    return psfs[len(psfs) // 2]


def _examined(source: FrameSource, pixels: Pixels, options: Options) -> tuple[Exposure, Pixels]:
    """Find a frame's PSFs, defects and noise, without the other frames."""
    if pixels.weights is not None and not all(usable := [channel.any() for channel in pixels.weights]):
        part = f"its channel {np.argmin(usable)}" if any(usable) else "it"
        raise NoPSF(f"{part} has no usable pixel: all are NaN, covered by mask, or have zero weights")
    blurring, read = source.found or source.blurring(pixels), source.read
    sums = [float(psf.values.sum()) for psf in blurring.psfs]
    if not np.allclose(sums, sums[0], 1e-6, 0) or not sums[0] > 0:
        raise ValueError(
            "with `normalize=False`, the sum of a psf is the transparency: positive, and one for all channels"
        )
    psfs = tuple(
        dataclasses.replace(psf, values=psf.values / total) for psf, total in zip(blurring.psfs, sums, strict=True)
    )
    dtype = checks.float_type(pixels.values.dtype)
    peak, lost, is_saturated = float(pixels.values.max()), np.zeros(0, int), False
    if options.auto_mask or (options.rule is Rule.AUTO and not blurring.doubt):
        repaired = Repaired.of(read, pixels, psfs)
        if repaired.places.size:
            read, pixels, lost = repaired, repaired().cleaned(), repaired.places[np.isnan(repaired.values)]
            peak, is_saturated = min(peak, float(pixels.values.max())), lost.size < repaired.places.size
    noises = [
        noise_of(
            np.require(values, dtype, ["C", "A"]),
            None if pixels.weights is None else np.require(pixels.weights[c], float, "C"),
            blurring.kind is Kind.PICTURE,
        )
        for c, values in enumerate(pixels.values)
    ]
    still = np.zeros(len(pixels.shape), int)
    exposure = Exposure(
        name=source.name,
        read=read,
        psfs=psfs,
        blurring=blurring._replace(psfs=psfs),
        sigmas=tuple(source.sigma or noise.sigma for noise in noises),
        low_counts=any(noise.low_counts for noise in noises),
        is_complete=pixels.weights is None,
        dtype=dtype,
        gain=1.0 if options.normalize else sums[0],
        skies=(source.sky or 0.0,) * len(psfs),
        shift=still.astype(float),
        offset=still,
        warnings=source.notes,
        fraction=still.astype(float),
        defects=lost.size,
        peak=peak,
        is_saturated=is_saturated,
    )
    return exposure, pixels


@dataclasses.dataclass(frozen=True)
class _Examined:
    """An exposure while its pixels are in memory."""

    exposure: Exposure
    pixels: Pixels
    view: View

    @classmethod
    def of(cls, exposure: Exposure, pixels: Pixels) -> "_Examined":
        if exposure.is_saturated:  # such stars are left out with their wings, or they would bias the transparency
            sides = (1, *[2 * math.ceil(exposure.fwhm) + 1] * len(pixels.shape))
            pixels = pixels.without(scipy.ndimage.maximum_filter(pixels.values >= LINEAR_RANGE * exposure.peak, sides))
        return cls(exposure, pixels, View(pixels, _grey(exposure.psfs), exposure.sigma))

    def channel(self, index: int) -> View:
        return View(self.pixels, self.exposure.psfs[index], self.exposure.sigmas[index], index)

    def warped(self, warp: Warp) -> "_Examined":
        factor = 1.0 if is_surface_brightness(self.pixels.unit) else warp.area
        own, read = self.exposure, Resampled(self.exposure.read, warp, factor)
        pixels = read().cleaned()
        exposure = dataclasses.replace(
            own,
            read=read,
            psfs=tuple(map(warp.psf, own.psfs)),
            sigmas=tuple(sigma * factor / math.sqrt(warp.area) for sigma in own.sigmas),
            is_complete=pixels.weights is None,
            skies=tuple(sky * factor for sky in own.skies),
            peak=own.peak * factor,
            shift=own.shift + warp.shift,
            remark=str(warp),
        )
        return _Examined.of(exposure, pixels)

    def cut(self, start: np.ndarray, shape: tuple[int, ...]) -> "_Examined":
        """With this shape, from this pixel on."""
        pixels = (read := Cut(self.exposure.read, start, shape))().cleaned()
        own = dataclasses.replace(self.exposure, read=read, is_complete=pixels.weights is None, shift=start)
        return _Examined.of(own, pixels)


class Surveyor:
    """Relates frames to one of them. It pickles, with the reference's pixels."""

    def __init__(self, reference: FrameSource, options: Options, align: bool) -> None:
        self._options, self._align, self._sky = options, align, reference.sky
        with naming(reference):
            self._reference = _Examined.of(*_examined(reference, reference.read().cleaned(), options))
        self.reference, self.shape = self._reference.exposure, self._reference.pixels.shape
        self.reference = dataclasses.replace(self.reference, skies=(0.0,) * len(self.reference.psfs))
        #: Why a frame that does not match is left out.
        self.unrelated = f"it does not show the same scene as {reference.name}"
        self._matcher = Matcher(self._reference.view) if min(self.shape) >= _SHORTEST else None

    def shows_a_scene(self) -> bool:
        """Whether the reference is more than noise."""
        return self._matcher is None or self._matcher.shows_a_scene

    def __call__(self, source: FrameSource) -> Exposure | LeftOut:
        """Examine another frame."""
        with naming(source):
            pixels = source.read().cleaned()
            stated = self._checked(pixels)
            try:
                frame = _Examined.of(*_examined(source, pixels, self._options))
            except NoPSF as error:
                return LeftOut(source.name, str(error))
            if isinstance(stated, str):
                return LeftOut(source.name, stated)
            if stated and (beyond := stated.share_beyond(pixels.shape)) > _MOST_BEYOND:
                text = f"{beyond:.0%} of it lies outside {self.reference.name}, and is not in the result"
                frame = _noted(frame, Notice("frame-cropped", text))
            found = self._aligned(frame, stated) if self._align else self._unaligned(frame)
            if isinstance(found, str):
                return LeftOut(source.name, found)
            return self._related(*found, source.sky is not None)

    def _checked(self, pixels: Pixels) -> Warp | str | None:
        """Refuse a frame that does not fit. Return what its WCS says, or why that rules it out."""
        ours, name = self._reference.pixels, self.reference.name
        if pixels.unit and ours.unit and pixels.unit.replace(" ", "") != ours.unit.replace(" ", ""):
            raise ValueError(f"its unit is {pixels.unit}, but that of {name} is {ours.unit}; convert it first")
        if pixels.dims != ours.dims and set(pixels.dims) == set(ours.dims):
            raise ValueError(f"its dims are {pixels.dims}, but those of {name} are {ours.dims}; transpose it first")
        has_worlds = self._align and pixels.wcs is not None and ours.wcs is not None and len(self.shape) == 2
        warp = warps.from_worlds(pixels.wcs, ours.wcs, self.shape) if has_worlds else None
        if len(pixels.values) != len(ours.values):
            raise ValueError(f"it has {len(pixels.values)} channels, but {name} has {len(ours.values)}")
        if pixels.shape != self.shape and not has_worlds:
            raise ValueError(f"it has shape {pixels.shape}, but {name} has {self.shape}")
        if has_worlds and (warp is None or np.any(np.abs(warp.shift) > 0.9 * np.maximum(self.shape, pixels.shape))):
            return f"its WCS puts it outside the field of {name}"
        return warp

    def _unaligned(self, frame: _Examined) -> tuple[_Examined, Match, np.ndarray] | str:
        still = np.zeros(len(self.shape))
        if self._matcher is None or (match := self._matcher.at(frame.view, still.astype(int), moves=False)).fit:
            return frame, match if self._matcher else Match(None), still
        if (match := self._matcher.match(frame.view, still.astype(int))).differs:
            return self.unrelated
        if match.fit and (distance := np.linalg.norm(match.fit.shift)) > max(1, 5 * match.fit.shift_error):
            frame = _warned(
                frame, f"it lies {distance:.1f} pixels from {self.reference.name}, but `align=False` was passed"
            )
        return frame, match, still

    def _aligned(self, frame: _Examined, stated: Warp | None) -> tuple[_Examined, Match, np.ndarray] | str:
        """The frame, resampled if need be; its match; and the shift that is left."""
        still, original = np.zeros(len(self.shape)), frame
        shift = stated.shift if stated and stated.is_shift else still
        if stated and stated.is_shift and frame.pixels.shape != self.shape:
            frame = original = frame.cut(np.rint(shift).astype(int), self.shape)
            shift = shift - np.rint(shift)
        frame = frame.warped(stated) if stated and not stated.is_shift else frame
        match, start = Match(None), np.rint(shift).astype(int)
        if self._matcher:
            match = self._matcher.near(frame.view, start) if stated else self._matcher.match(frame.view, start)
        if len(self.shape) == 2 and frame is original:
            try:
                frame, match = self._turned(frame, match)
            except ImportError:
                hint = 'if it is rotated, run: pip install "fastdeblur[align]"'
                return f"{self.unrelated}; {hint}"
            stated = stated if frame is original else None
        if match.differs:
            return self.unrelated
        if stated is None and match.fit is None:
            return _warned(frame, "its shift could not be measured, and is taken to be 0"), match, still
        if stated and (
            not match.fit or np.abs(match.fit.shift - shift).max() < _AS_THE_WCS + 3 * match.fit.shift_error
        ):
            return _remarked(frame, "" if frame is not original else "from its WCS"), match, shift
        assert match.fit is not None
        if stated:
            frame = _remarked(frame, f"{np.linalg.norm(match.fit.shift - shift):.2f} px from where its WCS puts it")
        if match.fit.shift_error > _ROUGH:
            frame = _warned(
                frame, f"its shift is uncertain by {min(match.fit.shift_error, max(self.shape)):.1f} pixels"
            )
        return frame, match, match.fit.shift

    def _turned(self, original: _Examined, match: Match) -> tuple[_Examined, Match]:
        """Resample a frame whose pixels show a rotation or another scale, if it then matches better."""
        best = self._refined(original, self._strained(match), (original, match))
        found = best[1].fit  # a part of a rotated frame can match by a shift alone
        if match.differs or (found and (found.shift_error > _ROUGH or found.agreement < SAME_SCENE)):
            try:
                best = self._refined(original, warps.from_stars(original.view, self._reference.view), best)
            except ImportError:
                if match.differs:
                    raise
        return best

    def _refined(
        self, original: _Examined, warp: Warp | None, best: tuple[_Examined, Match]
    ) -> tuple[_Examined, Match]:
        """The frame through this warp, which its pixels correct; or the ``best`` so far, if that is better."""
        found = best
        for _ in range(_MOST_REFINEMENTS):
            if warp is None or self._matcher is None:
                break
            if warp.is_shift:
                return best
            frame = original.warped(warp)
            if not (match := self._matcher.match(frame.view, np.zeros(2, int), thorough=True)).fit:
                return best
            found, rest = (frame, match), self._strained(match)
            warp = warp.after(rest) if rest and np.abs(match.fit.strain).max() * max(self.shape) > _AS_THE_WCS else None
        errors = [math.inf if each.fit is None else each.fit.shift_error for _, each in (found, best)]
        return found if errors[0] < errors[1] else best

    def _strained(self, match: Match) -> Warp | None:
        if match.fit is None:
            return None
        offset = match.fit.shift - match.fit.strain @ match.fit.middle
        return Warp(self.shape, np.eye(2) + match.fit.strain, offset, "its pixels")

    def _by_channel(self, frame: _Examined, match: Match, offset: np.ndarray) -> list[Registration | None]:
        """The fit of each channel. A frame without a scene has none so far, but still has a sky."""
        count, moves = len(frame.exposure.psfs), self._align and match.fit is not None
        if self._matcher is None or (match.fit and count == 1):
            return [match.fit] * count
        boxes = match.boxes or self._matcher.shared_boxes(offset)
        return [fit(self._reference.channel(index), frame.channel(index), boxes, moves) for index in range(count)]

    def _related(self, frame: _Examined, match: Match, shift: np.ndarray, has_sky: bool) -> Exposure | LeftOut:
        """A transparency or a sky that does not differ significantly from the reference's is taken to be the same."""
        own, ours, offset = frame.exposure, self.reference, np.rint(shift).astype(int)
        if np.any(np.abs(offset) >= self.shape):
            return LeftOut(own.name, f"it lies outside the field of {ours.name}")
        ratio = own.gain / ours.gain
        if self._options.normalize and match.fit:
            ratio = match.fit.gain.unless_near(1.0, _LEAST_GAIN)
        if has_sky:
            skies = [sky - ratio * (self._sky or 0.0) for sky in own.skies]
        else:
            skies = [
                each.sky(ratio).unless_near(0.0) if each else 0.0 for each in self._by_channel(frame, match, offset)
            ]
        psfs = tuple(_moved(psf, shift - offset) for psf in own.psfs)
        return dataclasses.replace(
            own,
            psfs=psfs,
            gain=ratio * ours.gain,
            skies=tuple(skies),
            shift=own.shift + shift,
            offset=offset,
            fraction=shift - offset,
        )


def _remarked(frame: _Examined, remark: str) -> _Examined:
    remark = ", ".join(filter(None, (frame.exposure.remark, remark)))
    return dataclasses.replace(frame, exposure=dataclasses.replace(frame.exposure, remark=remark))


def _noted(frame: _Examined, notice: Notice) -> _Examined:
    warnings = (*frame.exposure.warnings, notice)
    return dataclasses.replace(frame, exposure=dataclasses.replace(frame.exposure, warnings=warnings))


def _warned(frame: _Examined, text: str) -> _Examined:
    return _noted(frame, Notice("frame-unaligned", text))
