"""A smooth interpolation across the holes of a HEALPix map, which knows nothing of its beam."""

import numpy as np

from .pixelisation import Rings, ducc, nside_of

_SWEEPS = 10  # at each nside


def smoothly_filled(values: np.ndarray, is_known: np.ndarray, workers: int) -> np.ndarray:
    """For one map in RING order. The holes start from a map of half the nside, and each relaxes to its neighbours."""
    if is_known.all():
        return values
    nside, holes = nside_of(values.size, False), np.flatnonzero(~is_known)
    values = np.where(is_known, values, 0)
    if nside == 1:
        values[holes] = values[is_known].mean()
    else:
        parents, size = Rings.parents(nside, nside // 2), 12 * (nside // 2) ** 2
        sums, counts = (np.bincount(np.asarray(parents), each, size) for each in (values, is_known))
        values[holes] = smoothly_filled(sums / np.maximum(counts, 1), counts > 0, workers)[parents][holes]
    beside = ducc().healpix.Healpix_Base(nside, "RING").neighbors(holes, workers)[:, ::2].T.copy()
    for _ in range(_SWEEPS):
        values[holes] = (values[holes] + sum(values[each] for each in beside)) / 5
    return values
