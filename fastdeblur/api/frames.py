"""From an image, a mask and weights to a ``Frame`` that a solver can take, and from its answer back."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.result import Curve, Result
from ..solvers.protocol import Frame, Request


def _fitted(array: np.ndarray, name: str, shapes: tuple[tuple[int, ...], ...]) -> np.ndarray:
    if array.shape not in shapes:
        raise ValueError(f"{name} has shape {array.shape}, but must have the image's, {shapes[0]}")
    return array


def checked_mask(mask: ArrayLike | None, *shapes: tuple[int, ...]) -> np.ndarray | None:
    """A boolean copy of ``mask``, which must have one of these shapes."""
    if mask is None or mask is np.ma.nomask:
        return None
    return _fitted(checks.real_array(mask, "mask"), "mask", shapes) != 0


def checked_weights(weights: ArrayLike | None, *shapes: tuple[int, ...]) -> np.ndarray | None:
    """A float64 copy of ``weights``, which must have one of these shapes."""
    if weights is None:
        return None
    values = _fitted(checks.finite_array(weights, "weights"), "weights", shapes)
    if values.min() < 0:
        raise ValueError("weights holds negative values, but inverse variances cannot be negative")
    return values


def either(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """The union of two masks, or None if it is empty."""
    union = first if second is None else second if first is None else first | second
    return union if union is not None and union.any() else None


def relative_weights(bad: np.ndarray | None, weights: np.ndarray | None) -> tuple[np.ndarray | None, float]:
    """Weights whose largest is 1, or None if all are equal; and the square root of the factor taken out."""
    if bad is not None:
        weights = np.where(bad, 0.0, 1.0 if weights is None else weights)
    if weights is None:
        return None, 1.0
    largest = float(weights.max())
    if largest == 0:
        raise ValueError("image has no usable pixel: all are NaN, covered by mask, or have zero weights")
    return None if weights.min() == largest else np.ascontiguousarray(weights / largest), math.sqrt(largest)


@dataclass(frozen=True)
class Prepared:
    """A frame in the solvers' units: the image over ``unit``, and the weights over ``root_weight²``."""

    frame: Frame
    bad: np.ndarray | None = None
    unit: float = 1.0
    root_weight: float = 1.0

    @classmethod
    def untouched(cls, image: np.ndarray) -> "Prepared":
        """The image as it is, for a direct solver, which notices by itself if that will not do."""
        return cls(Frame(image))

    @classmethod
    def of(cls, image: np.ndarray, bad: np.ndarray | None, weights: np.ndarray | None) -> "Prepared":
        """Leave out the NaN pixels too, and bring the values near 1 by a power of two, which loses no digit."""
        bad = either(bad, np.isnan(image))
        relative, root_weight = relative_weights(bad, weights)
        values = image if relative is None else np.where(relative > 0, image, 0)
        largest = max(float(values.max()), -float(values.min()))
        if math.isinf(largest):
            raise ValueError("image holds infinite values; set them to NaN, or cover them with mask")
        exponent = math.frexp(largest)[1] - 1 if largest else 0
        return cls(Frame(np.ldexp(values, -exponent), relative), bad, 2.0**exponent, root_weight)

    def request(self, request: Request, dtype: np.dtype) -> Request:
        """The request in the solvers' units."""
        lam, sigma, callback = request.lam, request.sigma, request.callback
        return dataclasses.replace(
            request,
            lam=lam if isinstance(lam, str) else lam / self.root_weight,
            sigma=sigma and sigma / (self.unit * self.root_weight),
            callback=callback and (lambda image: callback(self._image(image, dtype))),
        )

    def _image(self, image: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self.unit != 1:
            image *= self.unit
        if self.bad is not None:
            image[self.bad] = np.nan
        return image.astype(dtype, copy=False)

    def result(self, result: Result, request: Request, dtype: np.dtype) -> Result:
        """The result in the caller's units."""
        noise_unit, curve = self.unit * self.root_weight, result.curve
        if curve is not None:
            with np.errstate(over="ignore"):
                values = curve.value * noise_unit * noise_unit if result.criterion in ("GCV", "CV") else curve.value
            curve = Curve(curve.lam * self.root_weight if result.lam else curve.lam, values)
        lam = result.lam * self.root_weight if isinstance(request.lam, str) else request.lam
        image = self._image(result.image, dtype)
        return dataclasses.replace(result, image=image, lam=lam, sigma=result.sigma * noise_unit, curve=curve)
