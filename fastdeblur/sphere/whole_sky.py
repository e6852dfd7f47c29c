"""From the maps of one sky, on any rings of pixels, to one result."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..common import checks
from ..common.options import Options, Rule
from ..common.result import Result
from ..common.warnings import Notices
from ..pipeline.arguments import checked_options
from ..pipeline.prepare import SAFE_PEAKS, extremes
from . import diagnose, windows
from .field_solver import Field, restore_field
from .pixelisation import UNSEEN, Rings
from .windows import Aim, SkyResponse

_RULES = ("auto", "gcv", "lcurve")
#: The rows of each field, by the number of maps: I alone, Q and U, or all three.
FIELDS = {1: {"T": slice(0, 1)}, 2: {"polarisation": slice(0, 2)}, 3: {"T": slice(0, 1), "polarisation": slice(1, 3)}}


def _options(lam: Any, count: int, workers: int) -> list[Options]:
    """Those of each field."""
    each = list(lam) if np.ndim(lam) else [lam] * count
    if len(each) != count:
        allowed = "one value" if count == 1 else "one value, or one for T and one for polarisation"
        raise ValueError(f"`lam` must be {allowed}, not {lam!r}")
    for value in each:
        if isinstance(value, str):
            checks.choice(value, "lam, if not a number,", _RULES)
    return [checked_options(lam=value, workers=workers) for value in each]


def missing(maps: np.ndarray) -> np.ndarray | None:
    """Where C-ordered maps are NaN or UNSEEN, or None if nowhere."""
    if extremes(maps.reshape(1, -1))[0, 0] > 0.99 * UNSEEN:
        return None
    if np.isinf(maps).any():
        raise ValueError("sky holds infinite values; set them to NaN or UNSEEN")
    return ~(maps > 0.99 * UNSEEN)


def _field_weights(bad: np.ndarray | None, weights: np.ndarray | None, rows: slice) -> np.ndarray | None:
    """Q and U are fitted together, so a pixel has the lesser of their weights."""
    own = None if weights is None else weights if weights.ndim == 1 else weights[rows].min(0)
    if bad is not None and (left_out := bad[rows].any(0)).any():
        own = np.where(left_out, 0.0, 1.0 if own is None else own)
    if own is not None and not own.any():
        raise ValueError("sky has no usable pixel: all are UNSEEN, NaN, covered by `mask`, or have zero `weights`")
    return own


class Sky:
    """A beam, a target and a range of ℓ, checked against the pixels."""

    def __init__(self, rings: Rings, fwhm: Any, beam: Any, target: Any, lmax: Any, workers: int) -> None:
        if (fwhm is None) == (beam is None):
            raise ValueError("give the beam once: either `fwhm`, in arcminutes, or `beam`, as b_ℓ")
        self.rings, self._workers = rings, workers
        self._doubts: Notices = ()
        if beam is None:
            beam = windows.gaussian(fwhm := windows.checked_width(fwhm, "fwhm"), rings.most_lmax)
            self._doubts = diagnose.narrow_beam(fwhm, rings)
        else:
            beam = windows.checked_window(beam, "beam")
        highest = windows.checked_lmax(lmax, beam, rings)
        self._lmaxes = sorted({highest, highest if lmax else min(highest, rings.clean_lmax)})
        self.beam = windows.padded(beam, highest)
        self.aim: Aim | None = None if target is None else windows.aim_at(target, self.beam, rings)

    def restore(self, maps: np.ndarray, lam: Any, bad: np.ndarray | None, weights: np.ndarray | None) -> Result:
        """Restore C-ordered maps of shape (1, 2 or 3, pixels) in place. ``bad`` pixels keep their values."""
        fields = FIELDS[len(maps)]
        options, found = _options(lam, len(fields), self._workers), []
        if (unseen := missing(maps)) is not None or bad is not None:
            bad = np.broadcast_to(False if bad is None else bad, maps.shape) | (False if unseen is None else unseen)
            kept = maps[bad]
        for rows, own_options in zip(fields.values(), options, strict=True):
            own, part = _field_weights(bad, weights, rows), maps[rows]
            filled = diagnose.fill_values(part[0] if own is None else part[0, own > 0])
            if own is not None:
                part[:, own == 0] = 0
            peak = float(np.abs(extremes(part)).max())
            if exponent := 0 if SAFE_PEAKS[0] <= peak <= SAFE_PEAKS[1] else math.frexp(peak)[1]:
                np.ldexp(part, -exponent, out=part)
            result, *windows_used = restore_field(
                Field(part, own, self.beam[len(part) - 1], self.aim), self.rings, own_options, self._lmaxes
            )
            if exponent:
                np.ldexp(part, exponent, out=part)
            sigma = math.ldexp(result.sigma, exponent)
            found.append((dataclasses.replace(result, sigma=sigma, warnings=filled + result.warnings), *windows_used))
        if bad is not None:
            maps[bad] = kept
        results, beams, filters = map(list, zip(*found, strict=True))
        general = self.aim.warnings if self.aim and any(each.rule is Rule.AUTO for each in options) else ()
        general = self._doubts + general
        response = SkyResponse(beams, filters, self.rings.size)
        if len(results) == 1:
            return dataclasses.replace(results[0], warnings=general + results[0].warnings, _response=response)
        each: dict[str, Any] = {
            name: np.array([getattr(r, name) for r in results])
            for name in ("lam", "sigma", "dof", "iterations", "converged")
        }
        warnings = tuple(text.about(name) for name, r in zip(fields, results, strict=True) for text in r.warnings)
        return dataclasses.replace(
            results[0],
            image=maps,
            curve=[r.curve for r in results],
            warnings=general + warnings,
            _response=response,
            **each,
        )
