"""A bound turns the sky's noise into flux. This takes that flux out again."""

import numpy as np

from ...common.frame import typical_weight

_DETECTION_SIGMAS = 4.2  # of the matched filter
_MAX_WIDENINGS = 3  # these raise that limit to 7σ, for the skew of few counts


def mean(values: np.ndarray, weights: np.ndarray | None) -> float:
    """The weighted mean, summed in float64."""
    return float(values.mean(dtype=float) if weights is None else np.average(values, weights=weights))


def _mean_product(first: np.ndarray, second: np.ndarray, weights: np.ndarray | None) -> float:
    """``mean`` of a product. Without weights it is summed a slice at a time, which spares a large stack a copy."""
    if weights is not None or first.ndim < 3:
        return mean(first * second, weights)
    return float(np.mean([mean(a * b, None) for a, b in zip(first, second, strict=True)]))


def remove(
    scene: np.ndarray, blurred: np.ndarray, observed: float, psf: np.ndarray, sigma: float, weights: np.ndarray | None
) -> None:
    """Lower ``scene`` until its blurred image has the data's mean, ``observed``. It overwrites ``blurred``.

    The excess is taken only from what is too faint to be detected. Sources then keep their flux, even if the background
    is a little too high.
    """
    excess, faint = mean(blurred, weights) - observed, blurred
    if excess <= 0 or not sigma > 0:
        return
    faint /= _DETECTION_SIGMAS * sigma * psf.max() / np.sqrt(np.sum(psf**2))  # the peak of a source that is detected
    np.square(faint.clip(0, 1e3, out=faint), out=faint)
    if weights is not None:  # a source under a masked pixel is detected by the pixels around it
        faint *= np.where(weights > 0, weights, typical_weight(weights))
    np.exp(np.negative(np.square(faint, out=faint), out=faint), out=faint)
    for widening in range(_MAX_WIDENINGS + 1):
        if widening:
            np.sqrt(faint, out=faint)  # raises the limit of detection by a fifth
        if (spare := _mean_product(faint, scene, weights) * psf.sum()) >= excess:
            faint *= excess / spare
            break
    scene -= np.multiply(faint, scene, out=faint)
