"""One choice for many frames, from a few of them."""

import dataclasses
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from ..observation.kernel import Kernel
from ..observation.model import model
from ..observation.observed import Observed
from ..observation.planes import Index
from ..psf.width import full_width
from .prescription import Prescription, about_psfs, prescribe

_PLACES = 0.5, 0.25, 0.75, 0.0, 0.999  # of the frames that are tried, along the series


def sampled(count: int) -> list[int]:
    """The indices of the frames to choose from, in the order in which they are tried."""
    return list(dict.fromkeys(int(place * count) for place in _PLACES if count))


def _width(each: Prescription) -> float:
    return full_width(abs(each.model.blur().central_psf.values))


def agreed(sample: Iterable[Observed], workers: int, given: Collection[str] = ()) -> Prescription | None:
    """The first method that two frames get, with the narrower of their PSFs, since one that is too wide would ring.

    If none agree it is the first frame's that can be restored, and None if the sample is empty.
    """
    found, fallback = dict[str, Prescription](), None
    for observed in sample:
        fallback = own = prescribe(observed, workers, given)
        if own.leaves_it or not observed.has_data(own.model.middle):
            continue
        method = repr({name: value for name, value in own.options.items() if name not in ("fill", "background")})
        if method in found:
            found = {method: min(found[method], own, key=_width)}
            break
        found[method] = own
    if not found:
        return fallback
    first = next(iter(found.values()))
    return first._replace(options=first.options | {"fill": "small"})  # other frames may have wide gaps


class Choice(NamedTuple):
    """A prescription without its frame's pixels."""

    axes: int
    shape: tuple[int, ...] | None  #: of a plane, if the PSFs are grids
    kernels: dict[Index, Kernel]  #: for every plane
    light: str
    options: dict[str, Any]
    reasons: tuple[str, ...]

    @classmethod
    def of(cls, prescription: Prescription) -> "Choice":
        found, planes = prescription.model, prescription.model.linear.planes
        bare = {each: dataclasses.replace(each, stars=None) for each in found.distinct_kernels}
        kernels = {index: bare[found.kernels.get(index, found.kernels[found.middle])] for index in planes.indices}
        shape = planes.shape if any(each.is_grid for each in bare) else None
        light = "encoded" if found.white is None else "linear"
        return cls(len(planes.axes), shape, kernels, light, prescription.options, prescription.reasons)

    def applied(self, observed: Observed, workers: int) -> Prescription | None:
        """For another frame, which keeps any PSF that it states. None if it has other planes, or is of another kind."""
        planes = observed.planes
        is_alike = (len(planes.axes), list(planes.indices)) == (self.axes, list(self.kernels))
        if not is_alike or self.shape not in (None, planes.shape) or observed.is_deconvolved:
            return None
        if self.light == "linear" and observed.white is None:
            return None
        own = dataclasses.replace(observed, light=self.light, kernel_of=observed.kernel_of or self.kernels.__getitem__)
        found = model(own, workers)
        return Prescription(found, self.options, (about_psfs(found), *self.reasons[1:]))
