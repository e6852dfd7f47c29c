"""An image as it comes from a file, in any format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Loaded:
    """Physical values in the file's own shape, and what is needed to write a result like them."""

    path: Path
    data: np.ndarray
    channel_axis: int | None = None
    has_alpha: bool = False
    header: Any = None  #: FITS only
    hdu: int | None = None  #: FITS only: the index of the HDU
    image_hdus: tuple[int, ...] = ()


def check_size(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse an array by its declared shape, before it is read."""
    if math.prod(shape) > max_pixels:
        size = " × ".join(map(str, shape))
        raise ValueError(f"it declares {size} pixels, past the limit of {max_pixels}; raise --max-pixels to allow it")
