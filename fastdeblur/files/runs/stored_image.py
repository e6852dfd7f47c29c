"""The ``image`` of a result that holds no pixels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.fits import sky_maps
from . import opening


@dataclass(frozen=True)
class StoredImage:
    """The pixels of an output, which are read from the file whenever they are sliced."""

    path: Path
    part: str | None
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        stored = opening.described(self.path, np.iinfo(np.int64).max, self.part)
        if isinstance(stored, sky_maps.SkyFile):
            return sky_maps.maps_of(stored, sky_maps.table_of(stored), stored.columns).reshape(self.shape)[key]
        keys = key if isinstance(key, tuple) else (key,)
        if stored.shape != self.shape or not all(k is ... or isinstance(k, int | slice) for k in keys):
            return np.asarray(stored.data[...]).reshape(self.shape)[key]
        # Readers take a full tuple of plain slices. Read the box that holds the selection, and select from that.
        at = next((i for i, k in enumerate(keys) if k is ...), len(keys))
        rest = keys[at + 1 :]
        keys = (*keys[:at], *[slice(None)] * (len(self.shape) - at - len(rest)), *rest)
        picked = [np.arange(length)[k] for k, length in zip(keys, self.shape, strict=True)]
        box = tuple(slice(int(p.min()), int(p.max()) + 1) if p.size else slice(0, 0) for p in picked)
        return stored.data[box][tuple(slice(None, None, k.step) if isinstance(k, slice) else 0 for k in keys)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)
