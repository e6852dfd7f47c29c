"""``restore``."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import solved
from ..blurs.argument import PSFLike
from ..common import checks, containers
from ..common.options import Callback, Options
from ..common.result import Result
from ..common.warnings import Notice, Notices, emit
from ..pipeline.arguments import checked_mask, checked_weights, split_mask
from ..pipeline.channels import own_psfs
from ..pipeline.plan_cache import blur_for
from ..pipeline.prepare import either
from ..psf.estimate.estimation import estimate
from ..psf.grid import PSFGrid
from ..psf.stars.measurement import measure
from ..psf.width import full_width
from ..tiles.large_image import Cutout
from . import psf_search, recipe, report
from .psf_search import ESTIMATE, Found, Way
from .subject import Subject
from .traits import Traits


def _found_in(channels: np.ma.MaskedArray, axis: int | None, way: Way) -> Found[tuple[PSFLike, str]]:
    """The PSF, and where it came from. Channels are measured one by one, and share an estimate."""
    if "estimate_psf" in way:
        guess = estimate(channels, channel_axis=0)
        return Found((guess.psf, f"estimated: {guess.description}"), way, guess.warnings, guess.model == "none")
    if "psf_grid" in way and axis is not None:
        raise ValueError("channels cannot each have a grid")
    first = measure(channels[0], grid=way.get("psf_grid"))
    found = [first, *(measure(channel, first.psf.shape) for channel in channels[1:])]
    psf = first.psf if axis is None else np.stack([each.psf for each in found], axis)
    warnings = tuple({notice.code: notice for each in found for notice in each.warnings}.values())
    blur = PSFGrid(psf, first.nodes) if first.nodes else psf
    return Found((blur, f"measured on {first.sources}"), way, warnings, stars=first)


def _channels_first(array: Any, shape: tuple[int, ...], axis: int | None) -> Any:
    """A view of an array that has the image's ``shape`` or one channel's, with an axis of channels at its front."""
    if array is None or axis is None:
        return array if array is None else array[None]
    whole = array if array.ndim == len(shape) else np.broadcast_to(np.expand_dims(array, axis), shape)
    return np.moveaxis(whole, axis, 0)


def _finished(result: Result, image: Any, warnings: Notices, reasons: tuple[str, ...]) -> Result:
    emit(warnings, stacklevel=3)
    return dataclasses.replace(result, image=containers.like(image, result.image), warnings=warnings, reasons=reasons)


def restore(
    image: ArrayLike,
    psf: PSFLike | None = None,
    *,
    mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Make the best picture of a blurred image, with nothing to choose.

    It finds the PSF if none is given, repairs bad pixels, chooses a method from the data, and calls ``deblur``.

    Parameters
    ----------
    image : array_like
        As in ``deblur``. Its values are taken to be proportional to the light, so give a JPEG or PNG to
        ``restore_file``, which decodes it.
    psf : array_like, PSFGrid or SeparableBlur, optional
        With its centre at ``shape // 2``. By default it is measured on the image's stars or beads, or else estimated
        from its edges.
    mask : array_like, optional
        True where a pixel is known to be bad. Hot, dead and saturated pixels are found anyway.
    weights : array_like, optional
        Inverse variances.
    channel_axis : int, optional
        An axis of colour channels. They all get the method that suits the middle one.
    workers : int, optional
        The number of threads; by default, every core that the process may use.
    callback : callable, optional
        As in ``deblur``.

    Returns
    -------
    Result
        ``reasons`` says what was chosen and why, and ``deblur(image, result.psf, **result.options)`` repeats it.
        ``image`` is an xarray ``DataArray`` or an astropy ``Quantity`` if the input is.

    Warns
    -----
    DeblurWarning
        As ``deblur`` does; and with the code ``"not-restored"`` if no PSF is found, so that the image is unchanged.

    See Also
    --------
    deblur : Choose the method yourself.
    restore_file : The same for files, with what their metadata state.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> rng, sky = np.random.default_rng(0), np.full((128, 128), 100.0)
    >>> sky[tuple(rng.integers(10, 118, (2, 12)))] += 5e4
    >>> result = fd.restore(rng.poisson(fd.blur(sky, fd.moffat_psf(4))))
    >>> result.options["penalty"], round(result.fwhm)
    ('multiscale', 2)
    """
    data, own_mask = checks.array_and_mask(image, "image")
    axis = None if channel_axis is None else checks.axis(channel_axis, data.ndim)
    shape = checks.image_shape([length for index, length in enumerate(data.shape) if index != axis], "image")
    given_mask = checked_mask(split_mask(mask)[1], data.shape, shape)
    maps = data, own_mask, given_mask, checked_weights(weights, data.shape, shape)
    channels, *masks, inverse_variances = (_channels_first(each, data.shape, axis) for each in maps)
    bad = functools.reduce(either, [*masks, None if weights is None else inverse_variances == 0], None)
    shared = {"channel_axis": channel_axis, "workers": workers, "callback": callback}

    if psf is None and len(shape) == 3 and shape[-1] in (3, 4):
        raise ValueError(f"image has shape {shape}, which looks like colour; pass channel_axis=-1, or a 3-D psf")
    if psf is not None:
        found: Found[tuple[PSFLike, str]] | Notice = Found((psf, "as given"), {"psf": "FILE"}, ())
    else:
        usable = np.ma.array(channels, mask=False if bad is None else bad)
        found = psf_search.search(
            functools.partial(_found_in, usable, axis), Subject.UNKNOWN, [ESTIMATE] * (len(shape) == 2)
        )
    if isinstance(found, Notice):
        result = solved(image, np.ones((1,) * len(shape)), lam=0, boundary="periodic", **shared)
        return _finished(result, image, (found,), (report.sentence(found),))

    (psf, origin), middle = found.held, len(channels) // 2
    psfs = [] if axis is None else own_psfs(psf, axis, data.shape)
    order = np.roll(np.arange(len(channels)), -middle)
    maps_of = [[None if each is None else each[index] for each in (bad, inverse_variances)] for index in order]
    frames = (Cutout(channels[index], own[0], own[1], 0.0) for index, own in zip(order, maps_of, strict=True))
    traits = Traits(frames, blur_for(psfs[middle] if psfs else psf, shape, Options()), checks.worker_count(workers))
    has_stars, has_colours = "measure_psf" in found.way, len(channels) > 2 and not psfs
    options, reasons = recipe.split(recipe.choose(traits, Subject.UNKNOWN, has_stars, has_colours))
    known = {"weights": weights} | ({} if given_mask is None else {"mask": ("auto", given_mask)})
    result = solved(image, psf, **options | known, **shared)
    widths = [full_width(np.abs(each)) for each in map(np.asarray, psfs)] or [traits.fwhm]
    first = report.about_psf([origin], widths, isinstance(psf, PSFGrid), Subject.UNKNOWN)
    files = {"mask": "auto+FILE"} if given_mask is not None else {}
    last = report.to_repeat(found.way | options | files | ({} if weights is None else {"weights": "FILE"}))
    return _finished(result, image, found.warnings + result.warnings, (first, *reasons, last))
