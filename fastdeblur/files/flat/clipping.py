"""What an output of integers does to the flux."""

from pathlib import Path

import numpy as np

from ...common.warnings import Advice, Notice, Notices

_MAX_FLUX_CHANGE = 0.02  # the overshoot at a photograph's edges stays below it
_MIN_BLOWN_PIXELS = 20  # at white; a picture that is only stretched to white has a few
_MAX_SPARSE_SPREAD = 0.05  # mean distance from the median, over the range; photographs have 0.1 to 0.3


def about_clipping(values: np.ndarray, original: np.ndarray, dtype: np.dtype, path: Path, is_picture: bool) -> Notices:
    """A warning if this integer type cannot hold the restored values' flux.

    The flux of sources on an empty background is a measurement, so it raises for those, unless they are a picture.
    A picture with blown lights has lost its flux already.
    """
    limits = np.iinfo(dtype)
    beyond = max(np.sum(values[values > limits.max] - limits.max), np.sum(limits.min - values[values < limits.min]))
    if not beyond or (is_picture and np.count_nonzero(original == limits.max) >= _MIN_BLOWN_PIXELS):
        return ()
    spread = np.abs(original - np.median(original)).mean()
    is_sparse = spread < _MAX_SPARSE_SPREAD * (float(original.max()) - float(original.min()))
    flux = original.size * (spread if is_sparse else np.abs(original).mean())
    if beyond <= _MAX_FLUX_CHANGE * flux or not flux:
        return ()
    text = (
        f"the result runs from {np.nanmin(values):.0f} to {np.nanmax(values):.0f}, but {path.name} holds only "
        f"{limits.min} to {limits.max}, and clipping changes the flux by up to {beyond / flux:.0%}"
    )
    floats = "write .fits or .npy" if path.suffix.lower() in (".tif", ".tiff") else "write .tif, .fits or .npy"
    if is_sparse and not is_picture:
        raise ValueError(f"{text}; {floats}, or pass `kind='picture'` to clip it")
    return (Notice("clipped-output", text, Advice(f"to keep it, {floats}")),)
