"""The standard deviation of noise that holds outliers."""

import numpy as np
import scipy  # which imports its subpackages when they are first used

SIGMA_PER_MAD = 1.4826  # for a Gaussian
_SAMPLES = 1 << 15


def median(values: np.ndarray) -> float:
    """The upper median, or 0 of no values. It is several times as fast as NumPy's."""
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2]) if values.size else 0.0


def spread(values: np.ndarray) -> float:
    """The standard deviation about 0 that the median size of the values implies."""
    return SIGMA_PER_MAD * median(np.abs(values))


def scatter(values: np.ndarray) -> float:
    """The same about their median. ``scipy.stats`` has this too, but takes half a second to import."""
    return spread(values - median(values))


def thinned(values: np.ndarray) -> np.ndarray:
    """Enough of the values for a median, from all parts of the array."""
    return values.ravel()[:: values.size // _SAMPLES | 1]


def finest_band(image: np.ndarray) -> np.ndarray:
    """Second differences along the axes of each plane. White noise keeps its σ, and a blurred scene has none left."""
    for axis in range(image.ndim)[-2:]:
        image = scipy.ndimage.correlate1d(image, np.array([1, -2, 1]) / np.sqrt(6), axis)
    return image
