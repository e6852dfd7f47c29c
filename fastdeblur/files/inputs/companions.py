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
def naming(subject: str) -> Iterator[None]:
    """Start any error with what it is about."""
    try:
        yield
    except (ValueError, TypeError, OSError, MemoryError) as error:
        raise ValueError(f"{subject}: {getattr(error, 'strerror', None) or error}") from error


def blaming(name: str, source: object) -> contextlib.AbstractContextManager[None]:
    """Name the setting and its file in any error."""
    return naming(f"`{name}` {source}")


def _own_part(found: ImageFile, part: str | int | None, like: ImageFile) -> str | None:
    """Of several images, or several HDUs with the name ``part``, the one that goes with ``like``."""
    if found.header is None or like.header is None:
        return like.part if part is None and like.header is None and like.part in found.parts else None
    hdus, science = found.native["hdus"], like.native["science"]
    if part is None:
        candidates = found.native["science"] if len(found.native["science"]) == len(science) > 1 else found.image_hdus
        matching = [index for index in found.image_hdus if index == like.hdu]
    else:
        candidates = [index for index in found.image_hdus if hdus[index].name == str(part).upper()]
        matching = [i for i in candidates if hdus[i].header.get("EXTVER", 1) == like.header.get("EXTVER", 1)]
    has_one_each = len(candidates) == len(science) > 1 and like.hdu in science
    if has_one_each and (part is None or len(matching) != 1):
        return str(candidates[science.index(like.hdu)])
    return str(matching[0]) if matching else None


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
        return found if own == found.part else described(source._replace(part=own), settings)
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
