"""``sphere.deblur``."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.result import Result
from ..common.warnings import emit
from ..pipeline.arguments import checked_mask, checked_weights
from ..pipeline.prepare import either
from .diagnose import wrong_order
from .pixelisation import Rings, nside_of, reordered
from .whole_sky import Sky


def deblur(
    sky: ArrayLike,
    fwhm: float | None = None,
    lam: Any = "auto",
    *,
    beam: ArrayLike | None = None,
    target: Any = None,
    lmax: int | None = None,
    nest: bool = False,
    mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    workers: int | None = None,
) -> Result:
    """Remove a round beam from a HEALPix map.

    Parameters
    ----------
    sky : array_like
        Of shape (npix,); or (3, npix) for I, Q and U, or (2, npix) for Q and U, in HEALPix's convention. UNSEEN and
        NaN are left out of the fit.
    fwhm : float, optional
        That of a Gaussian beam, in arcminutes.
    lam : float or {"auto", "gcv", "lcurve"}, default "auto"
        The λ or the rule for it; or a pair, for T and for polarisation. It means what it does on a flat patch.
    beam : array_like, optional
        The beam as b_ℓ from ℓ = 0, in place of ``fwhm``. It must start near 1 and fall. It may have healpy's
        columns for T and E, and a column of ℓ before them. The pixel window is not included unless you multiply by it.
    target : float, array_like or "auto", optional
        The result's beam: a FWHM in arcminutes, a b_ℓ, or the narrowest Gaussian that at most doubles the noise.
    lmax : int, optional
        The highest ℓ. By default it is where the beam ends, but no more than 2·nside, unless the data still hold
        signal there: then it is up to 3·nside - 1.
    nest : bool, default False
        Whether the pixels are in NESTED order, and not RING.
    mask : array_like, optional
        True where a pixel is bad.
    weights : array_like, optional
        Inverse variances, such as hit counts.
    workers : int, optional
        The number of threads; by default, every core that the process may use.

    Returns
    -------
    Result
        Bad pixels come back as they went in, and ``fwhm`` is in arcminutes. For I, Q and U each finding is a pair.

    Notes
    -----
    The coefficients a minimise ``‖W^½ (Y b a - g)‖² + λ² Σ δ² |a|² / Ω``, where Y is the synthesis, Ω a pixel's area,
    and ``δ = ℓ (ℓ + 1) Ω``.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> sky = np.random.default_rng(0).normal(size=12 * 16**2)
    >>> result = fd.sphere.deblur(sky, 600, target=900)
    >>> result.image.shape, round(result.fwhm, -1)
    ((3072,), np.float64(900.0))
    """
    data, own_mask = checks.array_and_mask(sky, "sky")
    if data.ndim > 2 or data.shape[:-1] not in ((), (1,), (2,), (3,)):
        raise ValueError(
            f"sky has shape {data.shape}, but a HEALPix map is (npix,), (3, npix) for I, Q and U, or (2, npix) for Q, U"
        )
    threads, shapes = checks.worker_count(workers), (data.shape, data.shape[-1:])
    solver = Sky(Rings.healpix(nside_of(data.shape[-1], nest)), fwhm, beam, target, lmax, threads)
    given = data.astype(checks.float_type(data.dtype), copy=False), either(own_mask, checked_mask(mask, *shapes))
    maps, bad, inverse_variances = (
        reordered(each, True, threads) if nest and each is not None else each
        for each in (*given, checked_weights(weights, *shapes))
    )
    assert maps is not None
    doubts = wrong_order(np.atleast_2d(given[0])[0], nest, "pass {nest}")
    result = solver.restore(np.array(maps, order="C", copy=maps is data or None, ndmin=2), lam, bad, inverse_variances)
    emit(warnings := doubts + result.warnings, stacklevel=2)
    image = reordered(result.image, False, threads) if nest else result.image
    return dataclasses.replace(result, image=image.reshape(data.shape), warnings=warnings)
