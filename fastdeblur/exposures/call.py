"""``combine``: check the arguments, and give each frame its share of them."""

import dataclasses
import inspect
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import deblur
from ..common import checks, containers, light
from ..common.options import KINDS, LIGHTS, Rule
from ..common.result import Result
from ..common.warnings import emit
from ..observation.arrays import colour_axis
from ..pipeline.arguments import check_background, checked_options, split_mask
from .arrays import ArraySource, ForAllFrames, Item, unit_of
from .flow import combine_sources
from .method import linear_if_open
from .source import per_frame
from .workplace import Workplace

_OPTIONS = {
    name: each.default
    for name, each in inspect.signature(deblur).parameters.items()
    if name not in ("image", "psf", "lam", "sigma", "check", "strength")
}


def _axes(value: Any) -> int:
    """The number of axes of an array, or of a list of arrays of unequal shapes. Nothing lazy is read."""
    if isinstance(value, list | tuple):
        return 1 + _axes(value[0]) if value else 1
    return len(value.shape) if hasattr(value, "shape") else 2 if hasattr(value, "psfs") else 0


def _items(value: Any, name: str, count: int, is_each: bool) -> list[Item]:
    """An argument that is one for all frames, or has one for each."""
    if not is_each:
        return [Item(value)] * count
    indices = per_frame(range(len(value)), name, [f"frame {index}" for index in range(count)], shared=False)
    return [Item(value, index) for index in indices]


def _is_a_list(value: Any, own_axes: int) -> bool:
    """Whether it has more axes than one frame's value can have, or is a list with None for some frames."""
    return _axes(value) > own_axes or (isinstance(value, list | tuple) and any(each is None for each in value))


def _are_numbers(value: Any) -> bool:
    """Whether it is a number, or a flat list that has one."""
    each = value if isinstance(value, list | tuple) else np.ravel(value)
    return any(isinstance(item, numbers.Real) for item in each)


def _first_frame(frames: Any) -> tuple[tuple[int, ...], str]:
    """Its shape and its unit."""
    if isinstance(frames, str) or not (hasattr(frames, "__getitem__") and hasattr(frames, "__len__")):
        raise TypeError(
            f"frames must be a list or an array of frames, not {type(frames).__name__}: each is read several times"
        )
    if not len(frames):
        raise ValueError("frames is empty; it needs at least one frame")
    if isinstance(first := frames[0], str) or hasattr(first, "__fspath__"):
        raise TypeError("frames holds the names of files; pass their pixels, or use combine_files")
    return checks.array_and_mask(first, "frame 0")[0].shape, unit_of(first)


def _in_unit(value: Any, unit: str, name: str) -> Any:
    """Plain numbers in the frames' unit, from a ``Quantity`` or a list of them."""
    if isinstance(value, list | tuple):
        return [_in_unit(each, unit, name) for each in value]
    if not hasattr(value, "to_value"):
        return value
    try:
        return value.to_value(unit)
    except (ValueError, TypeError) as error:
        theirs = f"are in {unit}" if unit else "have no unit"
        raise ValueError(f"{name} is in {value.unit.to_string() or 'no unit'}, but the frames {theirs}") from error


def combine(
    frames: Any,
    psfs: Any = None,
    lam: float | str = "auto",
    *,
    align: bool = True,
    kind: str | None = None,
    sigma: float | Sequence[float | None] | ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Restore one scene from many exposures of it, each with its own blur.

    Parameters
    ----------
    frames : sequence of array_like
        A list, an array, a memory map, a Dask array, or anything else with a length that can be indexed. Without a WCS
        the frames must have one shape. Each is read a few times, and none is kept. The mask, unit and WCS of a
        ``CCDData`` are used.
    psfs : array_like or sequence of array_like, optional
        One PSF for each frame, or one for all. By default, and for None in a list, it is found in the frame as
        ``restore`` finds it. With ``channel_axis``, the items of a list may have that axis too.
    lam : float or str, default "auto"
        As in ``deblur``. A number is solved to convergence, which takes many more passes over the frames than a rule.
        With ``"auto"``, hot pixels are left out, and a picture's light is found as by ``restore``. Unless a method, a
        boundary or a target is named too, the method is chosen from the data, and the result is the frames' aligned,
        clipped mean if no PSF can be trusted. ``method="cg"`` keeps it linear.
    align : bool, default True
        Whether to find each frame's shift against the first. The fraction goes into its PSF, so nothing is resampled
        unless the frame is rotated or has another scale.
    kind : {"sky", "specimen", "picture"}, optional
        As in ``restore``.
    sigma : float or sequence of float, optional
        The standard deviation of each frame's noise; with weights, that of a pixel of weight 1. By default it is
        measured. A ``Quantity``, here or as ``background``, is converted to the frames' unit.
    **options : dict
        Those of ``deblur``. ``channel_axis`` counts the axes of one frame. ``mask`` and ``weights`` are one for all
        frames or one for each, on the frame's own pixels. ``background`` may be each frame's sky level, and with
        ``normalize=False`` the sum of a PSF is its frame's transparency; otherwise both are measured.
        ``boundary="auto"`` means ``"unknown"``.

    Returns
    -------
    Result
        On the first frame's grid, in its units and with its sky. ``reasons`` has a sentence for each frame, and ``psf``
        is that of the combined frames. ``sigma`` is the noise of a frame whose weight is 1. ``image`` is an xarray
        ``DataArray`` or an astropy ``Quantity`` if the first frame is.

    Warns
    -----
    DeblurWarning
        If a frame is left out or cannot be aligned, and as ``deblur`` does.

    See Also
    --------
    combine_files : The same for files.
    deblur : Restore one image.

    Notes
    -----
    The linear result minimises ``Σ w_k ‖H_k f - g_k‖² + λ² ‖L f‖²``, with ``w_k ∝ 1 / σ_k²`` and of mean 1.
    Pixels that one frame has and the others contradict, such as cosmic rays and satellite trails, are left out of the
    sum. λ is chosen, and a non-linear method runs, on the one frame to which all reduce [1]_.

    References
    ----------
    .. [1] Zackay and Ofek (2017), "How to COAAD Images. II".

    Examples
    --------
    >>> import fastdeblur as fd
    >>> rng = np.random.default_rng(0)
    >>> truth = fd.cmb.exponential_sky((96, 96), rng=rng)
    >>> psfs = [fd.motion_psf(9, angle) for angle in (0, 60, 120)]
    >>> frames = [rng.normal(fd.blur(truth, psf), 0.02) for psf in psfs]
    >>> combined, alone = fd.combine(frames, psfs), fd.deblur(frames[0], psfs[0])
    >>> bool(np.std(combined.image - truth) < 0.7 * np.std(alone.image - truth))
    True
    """
    if unknown := sorted(options.keys() - _OPTIONS.keys()):
        raise TypeError(f"combine() got an unexpected keyword argument {unknown[0]!r}")
    given, (whole, unit), count = _OPTIONS | options, _first_frame(frames), len(frames)
    sigma, given["background"] = _in_unit(sigma, unit, "sigma"), _in_unit(given["background"], unit, "background")
    names, channel_axis = [f"frame {index}" for index in range(count)], given.pop("channel_axis")
    is_open = isinstance(lam, str) and lam == Rule.AUTO.value
    if is_open and len(whole) == 3 and _axes(psfs) - isinstance(psfs, list | tuple) <= 2:
        colours = colour_axis(frames[0], None, kind)
        channel_axis = colours if channel_axis is None else channel_axis
        kind = "picture" if colours and channel_axis in (-1, 2) else kind
    axis = None if channel_axis is None else checks.axis(channel_axis, len(whole))
    shape = tuple(length for index, length in enumerate(whole) if index != axis)
    (auto_mask, mask), weights = split_mask(given.pop("mask")), given.pop("weights")
    asked = checks.choice(options.get("light", "auto" if is_open else given["light"]), "light", LIGHTS)
    del given["light"]

    if psfs is not None and (_axes(psfs) == 0 or _axes(psfs) == 1 < len(shape)) and _are_numbers(psfs):
        raise TypeError("psfs must be arrays, not numbers; for Gaussians, pass [gaussian_psf(fwhm) for fwhm in widths]")

    skies: list[float | None] = [None] * count
    if np.ndim(given["background"]) == 1 and np.shape(given["background"]) != whole:
        skies = list(per_frame(checks.finite_array(given["background"], "background").tolist(), "background", names))
        # The skies become the bounds. The least stays in the options, where poisson=True refuses a negative one.
        given["background"] = np.min(given["background"]) if given["poisson"] else 0.0
    stated = zip(per_frame(np.ravel(np.array(sigma, object)).tolist(), "sigma", names), names, strict=True)
    sigmas = [None if each is None else checks.number(each, f"sigma of {name}") for each, name in stated]
    is_discrepancy = isinstance(lam, str) and lam == Rule.DISCREPANCY.value  # its σ follows from the frames'
    checked = checked_options(lam=lam, auto_mask=auto_mask, sigma=1.0 if is_discrepancy else None, **given)
    checked = linear_if_open(checked) if "penalty" in options else checked
    check_background(checked, whole, shape)

    def is_each(pixels: Any) -> bool:
        return _is_a_list(pixels, len(shape)) and (_axes(pixels) != len(whole) or np.shape(pixels) != whole)

    if len(whole) == 1 and _axes(frames) == _axes(psfs) == 2 and len(psfs) not in (1, count):
        raise ValueError(
            f"frames is 2-D, so it is taken for {count} spectra, but psfs has {len(psfs)} rows; "
            "pass a list of images, or for one image use deblur"
        )
    parts = zip(
        _items(frames, "frames", count, True),
        _items(psfs, "psfs", count, _is_a_list(psfs, len(shape))),
        _items(mask, "mask", count, is_each(mask)),
        _items(weights, "weights", count, is_each(weights)),
        strict=True,
    )
    shared = ForAllFrames(axis, kind and checks.choice(kind, "kind", KINDS), checked)
    sources = [ArraySource(names[i], sigmas[i], skies[i], list(own), shared) for i, own in enumerate(parts)]
    is_srgb = sources[0].is_blurred_in_light() if asked == "auto" else asked == "linear"
    for source in sources:
        source.is_srgb = is_srgb
    combined = combine_sources(sources, checked, bool(align), axis, Workplace(checked.workers))
    result, first = combined.result, frames[combined.first]
    emit(result.warnings, stacklevel=2)
    image = light.to_encoded(result.image.clip(0), light.white_of(np.asarray(first).dtype)) if is_srgb else result.image
    return dataclasses.replace(result, image=containers.like(first, image))
