"""One choice for many frames, from a few of them."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from ..observation.kernel import Kernel
from ..observation.model import kind_of, model
from ..observation.observed import Kind, Observed
from ..observation.planes import Index
from ..psf.width import full_width
from .prescription import Prescription, about_psfs, prescribe

POOLED = "pooled from"
_PLACES = 0.5, 0.25, 0.75, 0.0, 0.999  # of the frames that are tried, along the series


def _width(each: Prescription) -> float:
    return full_width(abs(each.model.blur().central_psf.values))


def agreed(
    count: int, observe: Callable[[int], Observed], workers: int, given: Collection[str] = ()
) -> tuple[int, Prescription] | None:
    """The first method that two frames get, with the narrower of their PSFs, since one that is too wide would ring.

    The number is that of its frame. The result is None if no two agree, and for a camera's blur that is estimated,
    because shake and focus change from picture to picture.
    """
    found: dict[str, tuple[int, Prescription]] = {}
    for index in dict.fromkeys(int(place * count) for place in _PLACES if count > 1):
        try:
            own = prescribe(observe(index), workers, given)
        except (ValueError, TypeError, OSError):  # it is reported when that frame is restored
            continue
        if own.model.search.estimate_psf:
            return None
        if own.leaves_it or not own.reasons:
            continue
        options = own.options | {"fill": "small"} if "fill" in own.options else own.options  # others may have wide gaps
        new = index, own._replace(options=options)
        if (old := found.setdefault(repr(options), new)) is not new:
            return min(old, new, key=lambda each: _width(each[1]))
    return None


class Choice(NamedTuple):
    """A prescription without its frame's pixels."""

    source: str  #: the name of that frame
    kind: Kind
    axes: int
    shape: tuple[int, ...] | None  #: of a plane, if the PSFs are grids
    kernels: dict[Index, Kernel]  #: for every plane
    light: str
    options: dict[str, Any]
    reasons: tuple[str, ...]

    @classmethod
    def of(cls, prescription: Prescription, source: str) -> "Choice":
        found, planes = prescription.model, prescription.model.linear.planes
        bare = {
            each: dataclasses.replace(each, stars=None, origin=f"{POOLED} {source}, {each.origin}")
            for each in found.distinct_kernels
        }
        kernels = {index: bare[found.kernels.get(index, found.kernels[found.middle])] for index in planes.indices}
        shape = planes.shape if any(each.is_grid for each in bare) else None
        light = "encoded" if found.white is None else "linear"
        return cls(
            source, found.kind, len(planes.axes), shape, kernels, light, prescription.options, prescription.reasons
        )

    def applied(self, observed: Observed, workers: int) -> Prescription | None:
        """For another frame, which keeps any PSF that it states. None if it has other planes, or is of another kind."""
        planes = observed.planes
        is_alike = (kind_of(observed), len(planes.axes), [*planes.indices]) == (self.kind, self.axes, [*self.kernels])
        if not is_alike or self.shape not in (None, planes.shape) or observed.is_deconvolved:
            return None
        if self.light == "linear" and observed.white is None:
            return None
        own = dataclasses.replace(observed, light=self.light, kernel_of=observed.kernel_of or self.kernels.__getitem__)
        found = model(own, workers)
        return Prescription(found, self.options, (about_psfs(found), *self.reasons[1:]))
