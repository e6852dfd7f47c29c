"""The maps that accompany an input: its mask, its weights and its background."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.warnings import Advice, Notice, Notices
from ...observation.planes import Planes, mapped
from ...tiles.large_image import middle
from ..formats import registry
from ..formats.file_array import transposed
from ..formats.fits import extensions, flags
from ..formats.image_file import UNNAMED, ImageFile, Source
from ..settings import Settings
from . import companions

#: What each setting's file holds, and which kinds of extension can serve for it, the best first.
_ROLES = {
    "mask": ("flags",),
    "weights": ("weights", "variance", "sigma"),
    "noise_map": ("sigma", "variance", "weights"),
    "variance": ("variance", "sigma", "weights"),
}
#: The settings that describe the noise, and what each holds.
NOISE_SETTINGS = {name: roles[0] for name, roles in _ROLES.items() if name != "mask"}
_WORDS = {"sigma": "standard deviations", "variance": "variances", "weights": "inverse variances"}
#: The power of the noise's variance that each kind holds.
POWERS = {"sigma": 0.5, "variance": 1.0, "weights": -1.0}
_MOST_SAMPLES = 4  # a mask that is a picture may have this many values for each pixel
_MAX_FLAGGED_SHARE = 0.5  # if more pixels are flagged, the flags mark good pixels, or no defects
_MAX_JUDGED_FLAGS = 2**22  # pixels that are read of flags on disk


def to_weights(values: np.ndarray, role: str) -> np.ndarray:
    """Inverse variances. They are 0 where the values are not finite, or give a noise of 0."""
    values = np.asarray(values, float)
    with np.errstate(all="ignore"):
        weights = values if role == "weights" else np.where(values > 0, values ** (-1 / POWERS[role]), 0)
    return np.where(np.isfinite(weights), weights, 0)


class PixelMaps(NamedTuple):
    """Each is an array in a form that ``Planes.frame`` takes, or a value for all pixels."""

    mask: Any
    weights: Any
    background: Any
    notes: Notices


def _chosen(name: str, source: Source, image: ImageFile, settings: Settings) -> ImageFile:
    """The HDU that is named; or else an extension that fits the setting."""
    source = Source(image.path, source.part) if source.is_own else source
    is_input, roles = not source.held and source.path.samefile(image.path), _ROLES.get(name, ())
    if is_input and source.part and (own := extensions.called(image.extensions, source.part)):
        return companions.described(source._replace(part=str(own.hdu)), settings)
    stored = companions.described(source, settings, like=image)
    fitting = sorted((e for e in stored.extensions if e.role in roles), key=lambda e: roles.index(e.role))
    if source.part is None and fitting:
        stored = companions.described(source, settings, fitting[0].hdu)
    if (
        is_input
        and stored.role
        and len(image.native["science"]) > 1
        and stored.native["hdus"][stored.hdu].name == (source.part or "").upper()
    ):
        raise ValueError("that extension belongs to another image of the file; name it by its index to use it here")
    if is_input and stored.hdu == image.hdu and (image.hdu is not None or source.part is None):
        raise ValueError(
            "that is the image itself, and no extension of it fits; name one, as in name.fits[HDU], or another file"
        )
    return stored


def _sources(settings: Settings) -> dict[str, Source]:
    return {name: source for name in (*_ROLES, "background") if isinstance(source := getattr(settings, name), Source)}


def why_blank(settings: Settings) -> str:
    """The settings that can leave an image without a usable pixel, as the end of an error message; or nothing."""
    named = [(name, source) for name, source in _sources(settings).items() if name in _ROLES]
    causes = [f"{'non-zero' if name == 'mask' else 'not positive'} in `{name}` {source}" for name, source in named]
    return f": each is NaN, or {', or '.join(causes)}" if causes else ""


def check_sizes(image: ImageFile, settings: Settings) -> None:
    """Refuse a map that is larger than the image by its header, before anything is read."""
    for name, source in _sources(settings).items():
        with companions.blaming(name, source):
            shape = _chosen(name, source, image, settings).shape
        if math.prod(shape) > _MOST_SAMPLES * math.prod(image.shape):
            raise ValueError(f"`{name}` {source} has shape {shape}, but the image has {image.shape}")


def _aligned(stored: ImageFile, image: ImageFile) -> ImageFile:
    """The map with its axes in the image's order, if both files name them. A bare array has that order already."""
    is_named = stored.native and UNNAMED not in stored.axes and set(stored.axes) <= set(image.axes)
    order = np.argsort([image.axes.index(name) for name in stored.axes] if is_named else range(len(stored.axes)))
    return dataclasses.replace(stored, data=transposed(stored.data, order), axes="".join(stored.axes[i] for i in order))


def _unused(image: ImageFile, settings: Settings) -> Notices:
    has_noise = any(getattr(settings, name) for name in NOISE_SETTINGS) or settings.poisson
    unused: dict[bool, tuple[str, str]] = {}
    for extension in image.extensions:
        if not ((settings.mask or settings.bad_bits) if extension.role == "flags" else has_noise):
            name = next(name for name, roles in _ROLES.items() if roles[0] == extension.role)
            unused.setdefault(name == "mask", (name, extensions.role_word(extension.name)))
    if not (words := dict(unused.values())):
        return ()
    text = f"its {' and '.join(words.values())} {'were' if len(words) > 1 else 'was'} not used in the fit"
    fields = " ".join(f"{{{name}}}" for name in words)
    return (Notice("extension-unused", text, Advice(f"pass {fields}", **{n: f"[{w}]" for n, w in words.items()})),)


def _own_flags(image: ImageFile, settings: Settings) -> dict[str, Any]:
    """The setting that uses the file's flags, unless the user gave a mask or the flags cannot be those of defects."""
    own = next((each for each in image.extensions if each.role == "flags"), None)
    if settings.mask or own is None or settings.bad_bits == (0,):
        return {}
    if settings.bad_bits is None:
        stored = companions.described(Source(image.path), settings, own.hdu)
        if isinstance(image.data, np.ndarray) or not stored.sliceable:
            stored = companions.loaded(stored)
        box = middle(stored.shape, round(_MAX_JUDGED_FLAGS ** (1 / len(stored.shape))))
        if flags.flagged(registry.guarded(stored.data)[box], flags.bad_bits(stored, None)).mean() >= _MAX_FLAGGED_SHARE:
            return {}
    return {"mask": Source(Path(), extensions.role_word(own.name))}


def own_maps(image: ImageFile, settings: Settings) -> dict[str, Any]:
    """The settings that use the file's flags and errors, unless the user gave others."""
    by_role = {each.role: Source(Path(), extensions.role_word(each.name)) for each in reversed(image.extensions)}
    errors = [(name, by_role[role]) for name, role in NOISE_SETTINGS.items() if role in by_role]
    return _own_flags(image, settings) | ({} if any(map(settings.is_set, NOISE_SETTINGS)) else dict(errors[:1]))


def pixel_maps(image: ImageFile, planes: Planes, settings: Settings) -> PixelMaps:
    """The maps are loaded if the image is, and are otherwise read as they are sliced. The file's flags are a mask."""
    settings = dataclasses.replace(settings, **_own_flags(image, settings))
    found: dict[str, Any] = {"background": settings.background or 0.0}
    notes = _unused(image, settings)
    if any(settings.bad_bits or ()) and not settings.mask:
        notes += (Notice("option-ignored", "`bad_bits` has no effect, because the file has no flags"),)
    for name, source in _sources(settings).items():
        with companions.blaming(name, source):
            stored = _chosen(name, source, image, settings)
            role = _ROLES.get(name, ("",))[0]
            if role in POWERS and stored.role == "flags":
                raise ValueError(f"that extension holds flags, not {_WORDS[role]}; pass it to `mask`")
            bits = (
                flags.bad_bits(stored, settings.bad_bits) if name == "mask" and settings.bad_bits != (0,) else flags.ALL
            )
            if isinstance(image.data, np.ndarray) or not stored.sliceable:
                stored = companions.loaded(stored)
                if stored.shape != image.shape:
                    grey, axes = companions.grey(stored)
                    stored = dataclasses.replace(stored, data=grey, axes=axes)
        values = registry.guarded(_aligned(stored, image).data)
        if bits != flags.ALL:
            values = mapped(values, functools.partial(flags.flagged, bits=bits), np.dtype(bool))
        values = planes.fitted(values, f"`{name}` {source}")
        if role in POWERS:
            as_weights = functools.partial(to_weights, role=stored.role or role)
            name, values = "weights", mapped(values, as_weights, np.dtype(float))
        found[name] = values
    return PixelMaps(found.get("mask"), found.get("weights"), found["background"], notes)
