"""The PSFs that an image shows itself: by its stars or beads, or by its edges."""

import dataclasses
import functools
import threading
from collections.abc import Callable

import numpy as np

from ..common.warnings import Notice
from ..psf.estimate.estimation import estimate
from ..psf.estimate.turning import turning
from ..psf.stars.measurement import measure
from ..tiles.large_image import Box, middle
from ..transforms import filters
from .kernel import Kernel, shape_in
from .observed import Observed, Search
from .planes import Index

_MAX_SEARCHED_SIDE = {2: 4096, 3: 400}  # by the number of axes: 2²⁴ to 2²⁶ pixels fit in memory
_MIN_SPOTTED_SIDE = 32
_MIN_SPOT_EXCESS = 2.0  # a lone star has about 8


def _box(observed: Observed, shape: tuple[int, ...]) -> Box:
    side = max(shape) if isinstance(observed.data, np.ndarray) else _MAX_SEARCHED_SIDE.get(len(shape), 1)
    return middle(shape, side)


def _of_stars(observed: Observed, search: Search, index: Index) -> Kernel:
    shape, step = observed.planes.shape_of(index), observed.planes.steps[-1]
    image = observed.usable(index, box := _box(observed, shape))
    if search.psf_grid and image.shape != shape:
        raise ValueError("`psf_grid` needs the whole image in memory, and in tiles only its middle is measured")
    try:
        found = measure(image, shape_in(search.psf_shape, len(shape)), search.psf_grid)
    except ValueError as error:
        advice = ". If these planes are separate images, pass `channel_axis`" if len(shape) == 3 else ""
        raise ValueError(f"{error}{advice}") from error
    return Kernel(
        values=found.psf,
        center=tuple(length // 2 for length in found.psf.shape[-len(shape) :]),
        origin=f"measured on {found.sources}",
        is_grid=bool(found.nodes),
        warnings=found.warnings,
        stars=found._replace(positions=found.positions + [run.start for run in box]),
        step=step,
        nodes=found.nodes and tuple(tuple((axis * step).tolist()) for axis in found.nodes),
        blending=search.blending,
    )


def may_show_stars(observed: Observed) -> bool:
    """Whether at some scale a picture's brightest spots stand out far more than its darkest. An edge makes both."""
    index = observed.planes.indices[len(observed.planes.indices) // 2]
    usable = observed.usable(index, _box(observed, observed.planes.shape_of(index)))
    image = np.ma.filled(usable, usable.mean() or 0)
    image = (image / (np.abs(image).max() or 1)).astype(np.float32)
    while min(image.shape) >= _MIN_SPOTTED_SIDE:
        band = (smooth := filters.gaussian(image, 1)) - filters.gaussian(smooth, 2)
        if band.max() > -_MIN_SPOT_EXCESS * band.min():
            return True
        image = smooth[(slice(None, None, 2),) * image.ndim]
    return False


def _colours(observed: Observed, indices: list[Index]) -> np.ma.MaskedArray:
    box = _box(observed, tuple(np.min(list(map(observed.planes.shape_of, indices)), 0).tolist()))
    return np.ma.stack([observed.usable(index, box) for index in indices])


def turned(kernel: Kernel, observed: Observed, indices: list[Index], search: Search, workers: int) -> Kernel:
    """The grid of these colours' shake, if it changes across a frame that is in memory; or else this one kernel."""
    if not search.psf_grid:
        return kernel
    may_turn = kernel.model in ("shake", "motion") and isinstance(observed.data, np.ndarray) and not search.psf_shape
    if not may_turn or (psfs := turning(_colours(observed, indices), search.psf_grid, kernel.values, workers)) is None:
        text = "`psf_grid` has no effect: it needs a shake that turns, the whole picture in memory, and no `psf_shape`"
        return dataclasses.replace(kernel, warnings=(*kernel.warnings, Notice("option-ignored", text)))
    return Kernel(psfs, None, kernel.origin, is_grid=True, blending=search.blending)


def _of_edges(observed: Observed, search: Search, workers: int) -> Callable[[Index], Kernel]:
    """The colours of a picture share one estimate. Any other plane has its own."""
    planes, model = observed.planes, search.estimate_psf if isinstance(search.estimate_psf, str) else "auto"
    if len(planes.shape) != 2:
        raise ValueError(f"a camera's blur is 2-D, but the image has shape {planes.whole}")

    def picture_of(index: Index) -> Index:
        return tuple(at for at, axis in zip(index, planes.outer, strict=False) if planes.names[axis] != "S")

    @functools.cache
    def of_picture(picture: Index) -> Kernel:
        indices = [index for index in planes.indices if picture_of(index) == picture]
        found = estimate(_colours(observed, indices), shape_in(search.psf_shape, 2), model, 0, workers)
        center, origin = tuple(length // 2 for length in found.psf.shape), f"estimated: {found.description}"
        kernel = Kernel(found.psf, center, origin, warnings=found.warnings, model=found.model)
        return turned(kernel, observed, indices, search, workers)

    lock = threading.Lock()  # the colours are asked for at once, and must wait for their one estimate

    def kernel_of(index: Index) -> Kernel:
        with lock:
            return of_picture(picture_of(index))

    return kernel_of


def found_by(observed: Observed, search: Search, workers: int) -> Callable[[Index], Kernel]:
    """The kernel of each plane. That function raises ``ValueError`` if the plane shows none."""
    return (
        functools.partial(_of_stars, observed, search) if search.measure_psf else _of_edges(observed, search, workers)
    )
