"""``deblur_tiled``."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blurs.argument import PSFLike
from ..common import checks
from ..common.checks import is_lazy
from ..common.result import Result
from ..common.warnings import emit
from ..pipeline.arguments import checked_options, split_mask
from ..runtime import threads
from ..tiles.large_image import LargeImage
from ..tiles.planning import plan_tiles

_OPTIONS = (
    "boundary",
    "penalty",
    "method",
    "center",
    "normalize",
    "sigma",
    "gcv_factor",
    "max_iterations",
    "target",
    "nonnegative",
    "poisson",
    "fill",
    "check",
    "workers",
)


class _OneWriter:
    """Tiles that share a chunk of a store would lose each other's writes."""

    def __init__(self, out: Any) -> None:
        self._out, self._lock = out, threading.Lock()

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        with self._lock:
            self._out[key] = values


def _is_same(out: Any, part: Any) -> bool:
    if isinstance(out, np.ndarray) and isinstance(part, np.ndarray):
        names = [getattr(array, "filename", None) for array in (out, part)]
        return np.may_share_memory(out, part) or (names[0] is not None and names[0] == names[1])
    if type(out) is not type(part):
        return False
    return out is part or any(
        hasattr(out, name) and getattr(out, name) == getattr(part, name) for name in ("store_path", "id")
    )


def _check_out(out: Any, large: LargeImage) -> None:
    if is_lazy(large.image):
        raise ValueError("out cannot be filled lazily; use dask.array.store(result.image, out)")
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")) or is_lazy(out):
        raise TypeError(f"out must be an array that slices can be assigned to, not {type(out).__name__}")
    if tuple(out.shape) != large.shape or np.dtype(out.dtype).kind != "f":
        raise ValueError(f"out must have shape {large.shape} and hold floats, not {out.shape} and {out.dtype}")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only; open a memory map with mode='r+' or 'w+'")
    if any(_is_same(out, part) for part in large):
        raise ValueError("out overlaps the input, which is never written to; pass a separate array")


def _checked_core(tile: Any, ndim: int) -> tuple[int, ...]:
    lengths = checks.image_shape(tile, "tile")
    if len(lengths) not in (1, ndim):
        raise ValueError(f"tile must be one length, or one for each of the image's {ndim} axes")
    return lengths * ndim if len(lengths) == 1 else lengths


def deblur_tiled(
    image: Any,
    psf: PSFLike,
    lam: float | str = "auto",
    out: Any = None,
    tile: int | Sequence[int] | None = None,
    **options: Any,
) -> Result:
    """Remove a known blur from an image that is larger than memory, by overlapping tiles with one λ.

    Parameters
    ----------
    image : array_like
        Anything that has a shape and a dtype and slices: a memory map, or a Zarr, HDF5 or Dask array. 1 to 3 axes.
    psf : array_like or PSFGrid
        The blur, as in ``deblur``.
    lam : float or str, default "auto"
        As in ``deblur``, but not ``"cv"``. A rule is applied once, to a sample of the image.
    out : array_like, optional
        Anything of the image's shape that floats can be assigned to. By default the result is in memory.
    tile : int or sequence of int, optional
        The side of the part that one solve restores, or a multiple of it if that is small beside the overlap. The
        overlap follows from the filter, and is added.
    **options
        Those of ``deblur``, except ``channel_axis``, ``light`` and ``callback``. ``mask``, ``weights`` and
        ``background`` may be anything that slices too.

    Returns
    -------
    Result
        Its ``image`` is ``out``. For a Dask array it is a Dask array, of which only the sample has been computed.

    See Also
    --------
    deblur : Restore an image that fits in memory.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> image, psf = np.random.default_rng(0).normal(size=(300, 200)), fd.gaussian_psf(3)
    >>> tiled = fd.deblur_tiled(image, psf, 0.3, tile=64, boundary="reflexive")
    >>> whole = fd.deblur(image, psf, 0.3, "reflexive")
    >>> bool(np.abs(tiled.image - whole.image).max() < 1e-3)
    True
    """
    auto_mask, mask = split_mask(options.pop("mask", None))
    large = LargeImage.of(image, mask, options.pop("weights", None), options.pop("background", 0.0))
    if unknown := sorted(options.keys() - _OPTIONS):
        raise TypeError(f"deblur_tiled cannot take {', '.join(unknown)}")
    given = {"workers": None} | options
    checked = checked_options(lam=lam, background=large.background_option, auto_mask=auto_mask, **given)
    core = None if tile is None else _checked_core(tile, len(large.shape))
    if out is not None:
        _check_out(out, large)
    solver = plan_tiles(large, psf, checked, core, getattr(out, "chunks", None))
    if is_lazy(image):
        from ..tiles.dask_graph import restore_lazily

        result = restore_lazily(solver, large)
    else:
        out = np.empty(large.shape, solver.dtype) if out is None else out
        writer = out if isinstance(out, np.ndarray) else _OneWriter(out)
        results = threads.ordered_map(
            lambda each: solver.restore_into(large, writer, each), solver.layout.tiles(), checked.workers
        )
        result = solver.total(results, out)
    emit(result.warnings, stacklevel=2)
    return result
