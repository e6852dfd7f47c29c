"""Reading the files that settings name. They are cached, since many inputs may share one."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ...runtime import memory_cache
from ..formats import registry
from ..formats.image_file import ImageFile, Source
from ..settings import Settings
from . import digests


@contextlib.contextmanager
def blaming(name: str, source: object) -> Iterator[None]:
    """Name the setting and its file in any error."""
    try:
        yield
    except (ValueError, TypeError, OSError, MemoryError) as error:
        raise ValueError(f"`{name}` {source}: {getattr(error, 'strerror', None) or error}") from error


def _own_part(found: ImageFile, part: str | int | None, like: ImageFile) -> str | None:
    """Of several images, or several HDUs with the name ``part``, the one that goes with ``like``."""
    if part is None:
        is_fits = len(found.image_hdus) > 1 and like.hdu in found.image_hdus
        return like.part if is_fits or (like.header is None and like.part in found.parts) else None
    if found.header is None or like.header is None or found.native["hdus"][found.hdu].name != str(part).upper():
        return None
    version = like.header.get("EXTVER", 1)
    namesakes = [i for i in found.image_hdus if found.native["hdus"][i].name == str(part).upper()]
    versioned = [i for i in namesakes if found.native["hdus"][i].header.get("EXTVER", 1) == version]
    return str(versioned[0]) if versioned else None


def described(
    source: Source, settings: Settings, hdu: str | int | None = None, like: ImageFile | None = None
) -> ImageFile:
    """The part that is named, or ``hdu``. Of a file with several images, the one that goes with ``like``."""
    if source.held:
        return source.held
    is_fits = registry.known_format(source.path) is registry.FITS
    part, limit = source.part or (hdu if is_fits else None), settings.max_pixels
    found = memory_cache.shared(
        (described, *digests.stamp(source.path), part, limit),
        lambda: registry.describe(source.path.absolute(), limit, part),
        lambda image: getattr(image.data, "nbytes", 0) if isinstance(image.data, np.ndarray) else 0,
    )
    if like is not None and (own := _own_part(found, part, like)) is not None:
        return described(source._replace(part=own), settings)
    return found


def loaded(stored: ImageFile) -> ImageFile:
    """What ``described`` returned, with its pixels."""
    if isinstance(stored.data, np.ndarray):
        return stored
    key = loaded, stored, *digests.stamp(stored.path)
    return memory_cache.shared(key, lambda: registry.loaded(stored), lambda image: image.data.nbytes)


def grey(stored: ImageFile) -> tuple[np.ndarray, str]:
    """A loaded image's values and axes, with the mean in place of its colours."""
    if "S" not in stored.axes:
        return stored.data, stored.axes
    colours = np.moveaxis(stored.data, stored.axes.index("S"), 0)
    return colours[: len(colours) - stored.has_alpha].mean(0), stored.axes.replace("S", "")
