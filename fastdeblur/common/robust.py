"""The standard deviation of noise that holds outliers."""

import numpy as np

SIGMA_PER_MAD = 1.4826  # for a Gaussian


def median(values: np.ndarray) -> float:
    """The upper median, or 0 of no values. It is several times as fast as NumPy's."""
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2]) if values.size else 0.0


def spread(values: np.ndarray) -> float:
    """The standard deviation about 0 that the median size of the values implies."""
    return SIGMA_PER_MAD * median(np.abs(values))


def scatter(values: np.ndarray) -> float:
    """The same about their median. ``scipy.stats`` has this too, but takes half a second to import."""
    return spread(values - median(values))
