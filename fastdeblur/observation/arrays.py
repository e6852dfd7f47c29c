"""An array and the arguments that come with it, as an ``Observed``."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.options import KINDS, LIGHTS, Options
from ..diagnostics.psf_checks import corrected
from ..pipeline.arguments import checked_mask, checked_weights, split_mask
from ..pipeline.channels import ChannelPSFs, own_psfs, unblurred_axes
from ..pipeline.plan_cache import blur_for
from ..pipeline.prepare import either
from ..psf.grid import PSFGrid
from ..psf.separable import SeparableBlur
from .kernel import Kernel, about_middle
from .model import ImageModel
from .observed import Kind, Observed
from .planes import Planes


def colour_axis(image: Any, psf: Any, kind: str | None) -> int | None:
    """-1 for an RGB or RGBA picture without a 3-D PSF."""
    is_picture = kind == "picture" or (kind is None and getattr(image, "dtype", None) in ("uint8", "uint16"))
    return -1 if is_picture and getattr(psf, "ndim", 2) == 2 and np.shape(image)[2:] in ((3,), (4,)) else None


def _planes(shape: tuple[int, ...], axis: int | None, psf: Any) -> Planes:
    spare = unblurred_axes(shape, axis, psf)
    axes = tuple(index for index in range(len(shape)) if index != axis and index not in spare)
    if len(axes) > 3:
        raise ValueError(f"image has {len(axes)} axes, but at most 3 can be blurred; see Deblurrer.batch")
    if psf is None and len(axes) == 3 and shape[axes[-1]] in (3, 4):
        raise ValueError(f"image has shape {shape}, which looks like colour; pass `channel_axis=-1`, or a 3-D psf")
    names = dict(zip(axes, "ZYX"[-len(axes) :], strict=True)) | {axis: "S"}
    return Planes(shape, "".join(names.get(index, "Q") for index in range(len(shape))), axes)


def _kernel(psf: Any, shape: tuple[int, ...], origin: str) -> Kernel:
    central = blur_for(psf, shape, Options()).central_psf
    if not isinstance(psf, PSFGrid | SeparableBlur):
        values, corrections = corrected(given := np.asarray(psf))
        if values is not given:
            return Kernel(values, None, origin, warnings=corrections)
    return Kernel(central.values, None, origin, isinstance(psf, PSFGrid), given=psf)


def observed_array(
    image: Any,
    psf: Any = None,
    *,
    mask: Any = None,
    weights: Any = None,
    channel_axis: int | None = None,
    kind: str | None = None,
    light: str = "auto",
    origin: str = "as given",
) -> Observed:
    """The arguments are those of ``restore``. ``origin`` says where the PSF came from."""
    data, own_mask = checks.array_and_mask(image, "image")
    axis = None if channel_axis is None else checks.axis(channel_axis, data.ndim)
    planes, shapes = (
        _planes(data.shape, axis, psf),
        (data.shape, tuple(np.delete(data.shape, [] if axis is None else axis).tolist())),
    )

    def on_all_axes(array: Any) -> Any:
        return array if array is None or axis is None or array.ndim == data.ndim else np.expand_dims(array, axis)

    psfs = [] if psf is None else (axis is not None and own_psfs(psf, axis, data.shape)) or [psf]
    kernels = [_kernel(each, planes.shape, origin) for each in psfs]
    return Observed(
        data,
        planes,
        either(own_mask, on_all_axes(checked_mask(split_mask(mask)[1], *shapes))),
        on_all_axes(checked_weights(weights, *shapes)),
        kind=Kind.UNKNOWN if kind is None else Kind(checks.choice(kind, "kind", KINDS)),
        is_srgb=None if kind is None else kind == "picture",
        light=checks.choice(light, "light", LIGHTS),
        kernel_of=(lambda index: kernels[sum(index) % len(kernels)]) if kernels else None,
    )


def psf_argument(found: ImageModel) -> Any:
    """The kernels of an array's channels as the ``psf`` of ``deblur``. A blank channel gets the middle one's."""
    planes, middle = found.linear.planes, found.kernels[found.middle]
    if len(found.distinct_kernels) == 1:
        return middle.argument
    psfs = [found.kernels.get(index, middle).argument for index in planes.indices]
    if len(planes.outer) > 1 or not all(isinstance(psf, np.ndarray) for psf in psfs):
        return ChannelPSFs(psfs)
    shape = np.max([psf.shape for psf in psfs], 0)
    return np.stack([about_middle(psf, shape) for psf in psfs], planes.outer[0])
