"""``restore``."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import solved
from ..blurs.argument import PSFLike
from ..common import checks, containers
from ..common.options import Callback
from ..common.result import Result
from ..common.warnings import emit
from ..observation.arrays import colour_axis, observed_array, psf_argument
from ..observation.observed import Observed
from ..pipeline.arguments import split_mask
from .flags import to_repeat
from .prescription import Prescription, prescribe

ADVISABLE = "psf", "kind", "light", "mask", "weights", "channel_axis"
COLOURS = 3  # of a picture; one more channel is its alpha


def has_alpha(observed: Observed, channel_axis: int | None) -> bool:
    """Whether an array is a picture whose last channel is no colour."""
    return channel_axis is not None and observed.is_picture and len(observed.planes.indices) == COLOURS + 1


def passed_on(strength: float, mask: Any, weights: Any) -> dict[str, Any]:
    """The caller's arguments, as keywords of ``deblur``."""
    bad = split_mask(mask)[1]
    return {"weights": weights, "strength": strength} | ({} if bad is None else {"mask": ("auto", bad)})


def carried_out(prescription: Prescription, observed: Observed, image: Any, **arguments: Any) -> Result:
    """``deblur`` of an array as prescribed, with these further arguments. The warnings are not raised."""
    light = {"light": "linear"} if observed.light == "linear" and not prescription.leaves_it else {}
    result = solved(image, psf_argument(prescription.model), **prescription.options | light | arguments)
    warnings = tuple(dict.fromkeys(prescription.model.warnings + result.warnings))
    return dataclasses.replace(result, warnings=warnings, reasons=prescription.reasons)


def restored(image: Any, psf: Any, *, strength: float, workers: int, callback: Any = None, **stated: Any) -> Result:
    """``restore`` without the warnings. ``stated`` are the keywords of ``observed_array``."""
    observed, channel_axis = observed_array(image, psf, **stated), stated["channel_axis"]
    if has_alpha(observed, channel_axis):
        colours, alpha = np.split(observed.data, [COLOURS], channel_axis)
        for name, each in {"mask": observed.mask, "weights": observed.weights}.items():
            if each is not None:
                stated[name] = np.broadcast_to(each, observed.data.shape).take(range(COLOURS), channel_axis)
        result = restored(colours, psf, strength=strength, workers=workers, callback=callback, **stated)
        return dataclasses.replace(result, image=np.concatenate([result.image, alpha], channel_axis))
    prescription = prescribe(observed, workers)
    known = {} if prescription.leaves_it else passed_on(strength, stated["mask"], stated["weights"])
    result = carried_out(
        prescription, observed, image, channel_axis=channel_axis, workers=workers, callback=callback, **known
    )
    flags = (prescription.search or {"psf": "FILE"}) | prescription.options | result.options
    flags |= {"mask": "auto+FILE"} if "mask" in known else {}
    return (
        result if prescription.leaves_it else dataclasses.replace(result, reasons=(*result.reasons, to_repeat(flags)))
    )


def restore(
    image: ArrayLike,
    psf: PSFLike | None = None,
    *,
    kind: str | None = None,
    strength: float = 1.0,
    light: str = "auto",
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
        As in ``deblur``. Axes of length 1 are ignored.
    psf : array_like, PSFGrid or SeparableBlur, optional
        With its centre at ``shape // 2``. By default it is measured on the image's stars or beads, or else estimated
        from its edges.
    kind : {"sky", "specimen", "picture"}, optional
        What a file's metadata would have told. By default a stack is a specimen, and three or four channels of uint8,
        or of uint16 along the last axis, are a picture.
    strength : float, default 1
        From 0 to 1: the result is this share of the restoration, and the rest of the input.
    light : {"auto", "linear", "encoded"}, default "auto"
        As in ``deblur``. ``"auto"`` takes for a picture the light that was blurred, and otherwise the values as they
        are. The result has the input's scale and encoding. A picture in floats has its white at 1.
    mask : array_like, optional
        True where a pixel is known to be bad. Hot, dead and saturated pixels are found anyway.
    weights : array_like, optional
        Inverse variances.
    channel_axis : int, optional
        An axis of colour channels; by default the last, for a picture of three or four.
        They all get the method that suits the middle one. A picture's fourth is its alpha, which is copied; the
        rest of the result is then that of the three colours.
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
    >>> round(result.fwhm)
    2
    """
    strength = checks.share(strength, "strength")
    channel_axis = colour_axis(image, psf, kind) if channel_axis is None else channel_axis
    stated = {"kind": kind, "light": light, "channel_axis": channel_axis, "mask": mask, "weights": weights}
    result = restored(image, psf, strength=strength, workers=checks.worker_count(workers), callback=callback, **stated)
    warnings = tuple(notice.advising(ADVISABLE) for notice in result.warnings)
    emit(warnings, stacklevel=2)
    return dataclasses.replace(result, image=containers.like(image, result.image), warnings=warnings)
