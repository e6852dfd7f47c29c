"""The principal components of an image's channels, in which a photograph's detail is nearly all in the first."""

import math
from collections.abc import Sequence

import numpy as np

_SAMPLED_PIXELS = 1 << 16
_MAX_MEAN_EIGENVALUE = 0.7  # three channels with a correlation of 0.6; mixing less alike ones spreads their detail
_MIN_EIGENVALUE = 1e-7  # below it, a channel is a copy of the others, and a component holds only rounding


def _differences(channel: np.ndarray, lag: int, combine: np.ufunc) -> np.ndarray:
    """A sample of the pairs of pixels that lie ``lag`` apart along any axis, each combined into one value."""
    step, pairs = math.ceil((channel.size / _SAMPLED_PIXELS) ** (1 / channel.ndim)), []
    for axis, length in enumerate(channel.shape):
        lines, apart = np.moveaxis(channel, axis, 0), min(lag, length // 2) or 1
        sample = (slice(None, None, step),) * channel.ndim
        pairs.append(combine(lines[apart:][sample], lines[:-apart][sample]).ravel())
    return np.concatenate(pairs)


def colour_basis(
    channels: Sequence[np.ndarray], sigmas: Sequence[float], bad: np.ndarray | None, lag: int
) -> np.ndarray | None:
    """The matrix from channels to components, strongest first; or None if the channels are better left apart.

    It decorrelates the differences between pixels that lie ``lag`` apart. Independent noise of these ``sigmas`` stays
    independent, and gets a variance of 1.
    """
    if not min(sigmas) > 0:
        return None
    detail = np.array([_differences(channel, lag, np.subtract) for channel in channels], float) / np.c_[list(sigmas)]
    if bad is not None:
        detail = detail[:, ~_differences(bad, lag, np.logical_or)]
    covariance = np.einsum("in,jn->ij", detail, detail)
    if not (scales := np.sqrt(covariance.diagonal())).all():
        return None
    eigenvalues = np.linalg.eigvalsh(covariance / np.outer(scales, scales))
    if eigenvalues[0] < _MIN_EIGENVALUE or np.log(eigenvalues).mean() > math.log(_MAX_MEAN_EIGENVALUE):
        return None
    directions = np.linalg.eigh(covariance)[1].T[::-1]
    return directions * np.where(directions.sum(1, keepdims=True) < 0, -1, 1) / sigmas
