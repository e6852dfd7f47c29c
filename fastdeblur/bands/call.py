"""``match`` and ``cmb.separate``."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks, containers
from ..common.warnings import emit
from ..observation.arrays import observed_array
from ..observation.model import NoPSF, model
from ..pipeline.arguments import checked_mask
from ..pipeline.stacks import over_frames
from ..psf.kernel import checked_psf
from ..psf.target import Target, checked_target
from ..runtime import threads
from ..sphere.pixelisation import UNSEEN, nside_of, reordered
from . import flat, sky
from .patch import FlatBand
from .results import Band, Component


def _listed(values: Any, what: str, count: int | None = None) -> list[Any]:
    if count and values is None:
        return [None] * count
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise TypeError(f"{what} must be a list with one item for each band, not {type(values).__name__}")
    if len(values) != (count or max(len(values), 1)):
        raise ValueError(f"{what} has {len(values)} items, but needs one for each of the {count or 'several'} bands")
    return list(values)


def _is_a_sky(shape: tuple[int, ...]) -> bool:
    return shape[:-1] in ((), (1,), (2,), (3,)) and 12 * round((shape[-1] / 12) ** 0.5) ** 2 == shape[-1]


def _flat_band(name: str, values: np.ndarray, psf: Any, variance: np.ndarray | None) -> FlatBand:
    if values.ndim != 2:
        raise ValueError(f"it has shape {values.shape}, which is neither an image nor a HEALPix map")
    if psf is None:
        if (found := model(observed_array(values, kind="sky"), may_vary=False)).doubt:
            raise NoPSF(f"its stars give no PSF, because {found.doubt}; pass one")
        psf = found.kernels[found.middle].values
    if np.ndim(psf) != 2:
        raise ValueError("its PSF must be a 2-D array; for a Gaussian, pass gaussian_psf(fwhm)")
    return FlatBand(name, values, checked_psf(psf), variance)


def _sky_band(name: str, values: np.ndarray, beam: Any, variance: np.ndarray | None, nest: bool) -> sky.SkyBand:
    if beam is None:
        raise ValueError("a HEALPix map needs its beam: a FWHM in arcminutes, or b_ℓ")
    window = sky.checked_beam(beam, nside_of(values.shape[-1], nest))
    values[values < 0.99 * UNSEEN] = np.nan
    maps, variance = (
        each if each is None else np.atleast_2d(reordered(each, True, 1) if nest else each)
        for each in (values, variance)
    )
    return sky.SkyBand(name, np.asarray(maps), window, variance)


def _band(name: str, mask: Any, nest: bool, image: Any, psf: Any, variance: Any) -> Any:
    data, own_mask = checks.array_and_mask(image, "it")
    values = data.astype(checks.float_type(data.dtype))
    for bad in own_mask, checked_mask(mask, data.shape, data.shape[-1:]), np.isinf(values):
        if bad is not None:
            np.copyto(values, np.nan, where=bad)
    if not np.any(values > 0.99 * UNSEEN):
        raise ValueError("it has no usable pixel")
    if variance is not None:
        variance = np.broadcast_to(checks.real_array(np.atleast_1d(variance), "its variance"), data.shape)
        variance = np.where(np.isnan(values) | (variance < 0.99 * UNSEEN), np.nan, variance)
        if np.any(variance < 0) or np.isinf(variance).any() or np.isnan(variance).all():
            raise ValueError("its variance must be finite and not negative")
    return (
        _sky_band(name, values, psf, variance, nest)
        if _is_a_sky(data.shape)
        else _flat_band(name, values, psf, variance)
    )


def _bands(images: Any, psfs: Any, mask: Any, variances: Any, nest: bool, workers: int) -> list[Any]:
    given = _listed(images, "the list of bands")
    own = zip(given, _listed(psfs, "psfs", len(given)), _listed(variances, "variances", len(given)), strict=True)
    found = list(over_frames(lambda at, each: _band(f"band {at}", mask, nest, *each), own, workers, "band"))
    shapes = [None if isinstance(each, sky.SkyBand) else each.image.shape for each in found]
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise ValueError(
                f"band {index} has shape {np.shape(given[index])}, but band 0 has {np.shape(given[0])}; "
                "for images on other grids, use match_files"
            )
    return found


def _target(bands: Any, target: Any, nside: int, choose: Any) -> Any:
    """``choose`` takes the automatic width from those that the bands reach."""
    if isinstance(target, str):
        checks.choice(target, "target, if it is no beam,", ("auto",))
    if isinstance(bands[0], sky.SkyBand):
        return sky.target_for(bands, target, nside, choose)
    if isinstance(target, str):
        return Target.gaussian([choose(each.narrowest() for each in bands)] * 2)
    if target is None:
        raise TypeError("target must be a beam or 'auto', not None")
    return checked_target(target, bands[0].image.shape, True)


def _as_given(maps: np.ndarray, given: Any, nest: bool) -> np.ndarray:
    """Maps of the sphere in the caller's order, and with the caller's mark for a missing pixel."""
    maps = (reordered(maps, False, 1) if nest else maps).reshape(*np.shape(given)[:-1], -1)
    return np.where(np.isnan(maps), UNSEEN, maps) if np.min(np.asarray(given)) <= 0.99 * UNSEEN else maps


@threads.serial_blas
def match(
    images: Sequence[ArrayLike],
    psfs: Sequence[Any] | None = None,
    target: Any = "auto",
    *,
    mask: ArrayLike | None = None,
    variances: Sequence[ArrayLike | None] | None = None,
    nest: bool = False,
    workers: int | None = None,
) -> list[Band]:
    """Bring bands that have beams of their own to one beam.

    Their responses then agree to 1% wherever the target passes over 1%.

    Parameters
    ----------
    images : sequence of array_like
        Images of one shape; or HEALPix maps, as ``sphere.deblur`` takes them, of any nside.
    psfs : sequence, optional
        For each band a PSF, which by default is measured on its stars. For a HEALPix map it is a FWHM in arcminutes
        or b_ℓ, without the pixel window.
    target : float, array_like or "auto", default "auto"
        A beam in the same form, or a FWHM in pixels. By default it is the narrowest Gaussian that at most doubles any
        band's noise.
    mask : array_like, optional
        True where a pixel is bad in every band. NaN and UNSEEN mark a band's own.
    variances : sequence of array_like, optional
        For each band that of its pixels, or None. By default it is measured, and is the same everywhere.
    nest : bool, default False
        Whether HEALPix maps are in NESTED order.
    workers : int, optional
        The number of threads; by default, every core that the process may use.

    Returns
    -------
    list of Result
        Each also has ``beam``, ``variance``, and ``response`` and ``noise_spectrum`` against ``frequency``.
        HEALPix maps have the first one's nside, and its pixel window.

    Warns
    -----
    DeblurWarning
        With the code ``"target-out-of-reach"``, for each band that misses the target or is very noisy at it.

    See Also
    --------
    match_files : The same for files, on any grids.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> sky, psfs = fd.cmb.exponential_sky((96, 96), rng=0), [fd.gaussian_psf(6), fd.gaussian_psf(3)]
    >>> [round(band.fwhm) for band in fd.match([fd.blur(sky, psf) for psf in psfs], psfs)]
    [5, 5]
    """
    bands = _bands(images, psfs, mask, variances, nest, cores := checks.worker_count(workers))
    beam, results = _target(bands, target, nside := getattr(bands[0], "nside", 0), max), []
    for band, given in zip(bands, images, strict=True):
        if isinstance(band, sky.SkyBand):
            found = sky.matched(band, beam, nside, cores)
            image, variance = (_as_given(each, given, nest) for each in (found.image, found.variance))
            results.append(dataclasses.replace(found, image=image, variance=variance))
        else:
            found = flat.matched(band, beam, cores)
            results.append(dataclasses.replace(found, image=containers.like(given, found.image)))
    emit([notice for each in results for notice in each.warnings], stacklevel=3)
    return results


def checked_response(response: Any, count: int) -> np.ndarray:
    """The wanted component's in each of so many bands."""
    if count < 2:
        raise ValueError("it takes at least two bands to separate a component; for one, use deblur with a target")
    values = np.ones(count) if response is None else checks.finite_array(response, "response")
    if values.shape != (count,) or not values.any():
        raise ValueError(f"`response` must have a number for each of the {count} bands, not all of them 0")
    return values


@threads.serial_blas
def separate(
    maps: Sequence[ArrayLike],
    psfs: Sequence[Any],
    *,
    response: ArrayLike | None = None,
    target: Any = "auto",
    mask: ArrayLike | None = None,
    nest: bool = False,
    workers: int | None = None,
) -> Component:
    """Take one component, by default the CMB, out of bands that have beams of their own.

    It is an internal linear combination in rings of frequency, with the beams inside the constraint.

    Parameters
    ----------
    maps : sequence of array_like
        Two or more patches of one shape, or HEALPix maps of the temperature, in one unit.
    psfs : sequence
        As in ``match``.
    response : array_like, optional
        The component's in each band. By default it is 1, which is the CMB's in thermodynamic temperature.
    target : float, array_like or "auto", default "auto"
        As in ``match``, but only the sharpest band need reach it.
    mask : array_like, optional
        True where a pixel is left out, as on the Galactic plane or a bright source. A pixel that any band lacks is too.
    nest : bool, default False
        Whether HEALPix maps are in NESTED order.
    workers : int, optional
        The number of threads; by default, every core that the process may use.

    Returns
    -------
    Result
        It also has ``weights``, ``response``, ``spectrum`` and ``noise_spectrum`` against ``frequency``. ``sigma`` is
        each band's noise.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> cmb, dust = (fd.cmb.exponential_sky((128, 128), rng=seed) for seed in (0, 1))
    >>> psfs, rng = [fd.gaussian_psf(6), fd.gaussian_psf(3)], np.random.default_rng(2)
    >>> maps = [rng.normal(fd.blur(cmb + share * dust, psf), 0.002) for share, psf in zip((0.1, 2), psfs)]
    >>> error = fd.cmb.separate(maps, psfs, target=6).image - fd.blur(cmb, psfs[0])
    >>> bool(error.std() < 0.05 * cmb.std())
    True
    """
    bands = _bands(maps, psfs, mask, None, nest, cores := checks.worker_count(workers))
    sizes = checked_response(response, len(bands))
    beam = _target(
        [each for each, size in zip(bands, sizes, strict=True) if size], target, getattr(bands[0], "nside", 0), min
    )
    if isinstance(bands[0], sky.SkyBand):
        if any(len(each.maps) > 1 for each in bands):
            raise ValueError("only the temperature can be separated; pass each band's I map")
        found = sky.separated(bands, sizes, beam, cores)
        image = _as_given(found.image, maps[0], nest)
    else:
        image = containers.like(maps[0], (found := flat.separated(bands, sizes, beam, cores)).image)
    emit(found.warnings, stacklevel=3)
    return dataclasses.replace(found, image=image)
