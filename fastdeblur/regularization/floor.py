"""The lower bound of a scene: finding the background, and refusing one that the data contradict."""

import itertools

import numpy as np

from ..common.frame import Frame
from ..common.options import Options
from ..common.warnings import Advice, Notice, Notices

_BLOCK_SIDE = {1: 32, 2: 8, 3: 4}  # by the number of axes; a block's mean has a sixth to an eighth of the noise
_START_QUANTILE = 0.01  # of the blocks, for the mean shift; the darkest of all may be a defect
_SHIFT_RADIUS = 2.5  # in σ of a block; at half, it stops below the sky, and at twice, sources raise it
_SHIFT_STEPS = 30  # more change nothing
_MAX_FLOOR_EXCESS = 0.5  # above the median block, in σ of a pixel; more is no sampling error
_FAR_BELOW_SIGMAS = 4.0  # noise puts 3 pixels in 100,000 so far below the floor
_MAX_SHARE_FAR_BELOW = 3e-3  # with more, photographs lost 1 to 10 dB


def _block_means(image: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The means of the blocks that have data, and the weight of a typical block."""
    sides = [max(min(_BLOCK_SIDE[image.ndim], length // 4), 1) for length in image.shape]
    split = [n for length, side in zip(image.shape, sides, strict=True) for n in (length // side, side)]
    # Blocks that do not fill an axis are laid from both of its ends, so that a flip changes nothing.
    runs = [[slice(at, at + n - n % side) for at in {0, n % side}] for n, side in zip(image.shape, sides, strict=True)]

    def sums(values: np.ndarray) -> np.ndarray:
        axes = tuple(range(1, len(split), 2))
        return np.ravel([values[box].reshape(split).sum(axes, float) for box in itertools.product(*runs)])

    if weights is None:
        return sums(image) / np.prod(sides), float(np.prod(sides))
    if not (used := (totals := sums(weights)) > 0).any():
        return image[weights > 0].astype(float), float(np.median(weights[weights > 0]))
    return sums(image * weights)[used] / totals[used], float(np.median(totals[used]))


def sky_level(frame: Frame, sigma: float) -> float:
    """The lowest mode of the distribution of block means, found by a mean shift from the darkest blocks."""
    means, weight = _block_means(frame.image, frame.weights)
    level = np.quantile(means, _START_QUANTILE, method="lower")
    for _ in range(_SHIFT_STEPS):
        near = np.abs(means - level)
        level = means[near <= max(_SHIFT_RADIUS * sigma / weight**0.5, near.min())].mean()
    return float(level)


def check_counts(frame: Frame, options: Options) -> None:
    """Raise if the data are to be fitted as photon counts, but cannot be."""
    if options.poisson and frame.low < 0:
        raise ValueError(
            "`poisson=True` needs photon counts, but the image has negative values; pass the counts before the "
            "background was subtracted, with `background`, or use `nonnegative=True`"
        )


def check_floor(frame: Frame, level: float | np.ndarray, noise: float) -> None:
    """Raise if the data are mostly below what the floor alone would give, by more than their ``noise`` explains."""
    means, _ = _block_means(frame.image - level, frame.weights)
    if np.median(means) < -_MAX_FLOOR_EXCESS * noise - 1e-6 * max(frame.high, -frame.low):
        raise ValueError(
            f"`background` lies above most of the data ({np.mean(means < 0):.0%} of the image), so no scene above it "
            "can fit them; lower it, or pass `background='auto'`"
        )


def doubts(frame: Frame, level: float | np.ndarray, sigma: float) -> Notices:
    """A warning if some of the data are darker than any scene above the floor can make them."""
    depth = (level - frame.image) * (1 if frame.weights is None else np.sqrt(frame.weights))
    share = np.count_nonzero(depth > _FAR_BELOW_SIGMAS * sigma + 1e-6 * max(frame.high, -frame.low)) / frame.pixels
    cause = f"{share:.1%} of the pixels lie well below the background, so their detail is cut off"
    advice = Advice("pass a lower {background}"), Advice("leave {background} out if the image has no empty sky")
    return (Notice("background-too-high", cause, *advice),) if share > _MAX_SHARE_FAR_BELOW else ()
