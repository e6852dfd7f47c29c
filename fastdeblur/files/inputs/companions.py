"""Reading the files that settings name. They are cached, since many inputs may share one."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ...runtime import memory_cache
from ..formats import registry
from ..formats.image_file import ImageFile, Source
from ..settings import Settings


@contextlib.contextmanager
def blaming(name: str, source: object) -> Iterator[None]:
    """Name the setting and its file in any error."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"`{name}` {source}: {getattr(error, 'strerror', None) or error}") from error


def _stamp(source: Source) -> tuple[object, ...]:
    status = source.path.stat()
    return source.path.absolute(), status.st_mtime_ns, status.st_size


def described(
    source: Source, settings: Settings, hdu: str | int | None = None, like: ImageFile | None = None
) -> ImageFile:
    """The part that is named, or ``hdu``. Of a file with several images, the one with the index of ``like``."""
    if source.held:
        return source.held
    is_fits = registry.known_format(source.path) is registry.FITS
    part, limit = source.part or (hdu if is_fits else None), settings.max_pixels
    found = memory_cache.shared(
        (described, *_stamp(source), part, limit),
        lambda: registry.describe(source.path.absolute(), limit, part),
        lambda image: getattr(image.data, "nbytes", 0) if isinstance(image.data, np.ndarray) else 0,
    )
    if part is None and like is not None and len(found.image_hdus) > 1 and like.hdu in found.image_hdus:
        return described(source, settings, like.hdu)
    return found


def loaded(stored: ImageFile) -> ImageFile:
    """What ``described`` returned, with its pixels."""
    if isinstance(stored.data, np.ndarray):
        return stored
    key = loaded, stored, *_stamp(Source(stored.path))
    return memory_cache.shared(key, lambda: registry.loaded(stored), lambda image: image.data.nbytes)


def grey(stored: ImageFile) -> tuple[np.ndarray, str]:
    """A loaded image's values and axes, with the mean in place of its colours."""
    if "S" not in stored.axes:
        return stored.data, stored.axes
    colours = np.moveaxis(stored.data, stored.axes.index("S"), 0)
    return colours[: len(colours) - stored.has_alpha].mean(0), stored.axes.replace("S", "")
