"""What a scene is, and the tools that all kinds of scene are made with. None of them uses fastdeblur."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

FWHM_OVER_SIGMA = 2.3548
OVERSAMPLING = 3  # odd, so that a pixel's centre is a point of the fine grid
BEAM_OVER_FWHM = 0.55
MIN_BEAM = 1.3  # pixels, before the pixel's own width is added


@dataclass
class Reference:
    """What a measurement is held against. Every array has the image's shape."""

    expected: np.ndarray  # the input without noise or defects
    background: np.ndarray  # the same without sources
    noise: np.ndarray  # the standard deviation of each input pixel
    empty: np.ndarray  # where false peaks are counted
    faint: np.ndarray  # the apertures of the faint objects
    blank: np.ndarray  # where the input has no data
    calibrators: np.ndarray | None = None  # apertures that set the truth's scale, where the optics leave it open


@dataclass
class Scene:
    """An input with a known truth, and how it is given to ``restore_file``."""

    image: np.ndarray
    truth: np.ndarray
    suffix: str
    drawn: dict[str, Any]
    reference: Reference | None = None  # a photograph has none
    psf: np.ndarray | None = None  # if it is given
    settings: dict[str, Any] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)  # for the writer of the file


class Draw:
    """One scene's random generator, which records the parameters that it draws."""

    def __init__(self, seed: int, kind: str, index: int) -> None:
        self.rng = np.random.default_rng([seed, zlib.crc32(kind.encode()), index])
        self.drawn: dict[str, Any] = {}

    def note(self, name: str, value: Any) -> Any:
        self.drawn[name] = value
        return value

    def uniform(self, name: str, low: float, high: float) -> float:
        return self.note(name, float(self.rng.uniform(low, high)))

    def log_uniform(self, name: str, low: float, high: float) -> float:
        return self.note(name, float(low * (high / low) ** self.rng.random()))

    def choice(self, name: str, *options: Any) -> Any:
        return self.note(name, options[self.rng.integers(len(options))])

    def chance(self, name: str, probability: float) -> bool:
        return bool(self.rng.random() < probability) and self.note(name, True)


def binned(fine: np.ndarray) -> np.ndarray:
    """The sums over each pixel of the last two axes of a fine grid."""
    *planes, rows, columns = fine.shape
    blocks = fine.reshape(*planes, rows // OVERSAMPLING, OVERSAMPLING, columns // OVERSAMPLING, OVERSAMPLING)
    return blocks.sum((-3, -1))


def fine_offsets(reach: int) -> np.ndarray:
    """The rows and columns, in pixels from the centre, of a fine grid that covers ``2 * reach + 1`` pixels."""
    side = OVERSAMPLING * (2 * reach + 1)
    return (np.indices((side, side)) - side // 2) / OVERSAMPLING


def beam_sigma(fwhm: float) -> float:
    """The σ, in pixels, of the Gaussian through which the truth is seen."""
    return max(BEAM_OVER_FWHM * fwhm, MIN_BEAM) / FWHM_OVER_SIGMA


def clouds(rng: np.random.Generator, shape: tuple[int, ...], scale: float) -> np.ndarray:
    """A smooth random field with a mean of 0 and a standard deviation of 1."""
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), scale, mode="wrap")
    return (smooth - smooth.mean()) / smooth.std()
