"""What goes with one input of ``run``: its PSF, mask and weights."""

import contextlib
import dataclasses
import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks
from ..io import formats, geometry
from ..io.image_file import Loaded
from ..psf.grid import PSFGrid
from ..psf.invariant import checked_center
from ..psf.profiles import gaussian_psf
from ..psf.resample import resampled
from ..runtime import memory_cache

_GRID_DEFAULTS = {"positions": None, "interpolation": "linear", "model": "source"}
_SAME_SCALE = 0.01
_WIDEST_BEAM = 2  # in image sides; a wider one is a slip of the unit, and could exhaust the memory


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A PSF or grid on the image's pixels, where it came from, and any doubt about it."""

    values: np.ndarray
    center: tuple[int, ...] | None
    origin: str
    is_grid: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def ndim(self) -> int:
        """The number of axes that it blurs."""
        return 2 if self.is_grid else self.values.ndim

    def argument(self, options: Namespace) -> Any:
        """The ``psf`` argument of the library."""
        return (
            PSFGrid(self.values, options.positions, options.interpolation, options.model)
            if self.is_grid
            else self.values
        )


@contextlib.contextmanager
def blaming(option: str, path: Path) -> Iterator[None]:
    """Name the option and its file in any error."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"{option} {path}: {getattr(error, 'strerror', None) or error}") from error


def read_companion(path: Path, options: Namespace, hdu: str | int | None = None, like: Loaded | None = None) -> Loaded:
    """Read a file that many inputs share, once. If it has several images, take the one with the index of ``like``."""
    status = path.stat()
    key = path, status.st_mtime_ns, status.st_size, hdu, options.max_pixels
    loaded = memory_cache.shared(
        key, lambda: formats.read(path, options.max_pixels, hdu), lambda image: image.data.nbytes
    )
    if hdu is None and like is not None and len(loaded.image_hdus) > 1 and like.hdu in loaded.image_hdus:
        return read_companion(path, options, like.hdu)
    return loaded


def _grey(loaded: Loaded) -> np.ndarray:
    if loaded.channel_axis is None:
        return loaded.data
    channels = np.moveaxis(loaded.data, loaded.channel_axis, 0)
    return channels[: len(channels) - loaded.has_alpha].mean(0)


def without_degenerate_axes(data: np.ndarray) -> np.ndarray:
    """Drop axes of length 1, but leave a 2-D image 2-D."""
    spare = [axis for axis, length in enumerate(data.shape) if length == 1]
    return data.squeeze(tuple(spare[: max(data.ndim - 2, 0)]))


def pixel_matrix(image: Loaded, given: float | None) -> np.ndarray | None:
    """The image's pixel matrix, at the scale that an option gives if there is one."""
    matrix = geometry.pixel_matrix(image)
    if given is None:
        return matrix
    return geometry.square_pixels(given) if matrix is None else matrix * given / math.sqrt(abs(np.linalg.det(matrix)))


def _from_file(image: Loaded, options: Namespace) -> Kernel:
    stored = read_companion(options.psf, options, options.psf_hdu, image)
    values = _grey(stored)
    is_grid = values.ndim == 4 and math.prod(values.shape[:2]) > 1
    values = values if is_grid else without_degenerate_axes(values)
    typical = checks.finite_array(values, "psf").mean((0, 1) if is_grid else ())
    peak = tuple(map(int, np.unravel_index(typical.argmax(), typical.shape)))
    center = checked_center(peak if options.center == "peak" else options.center, typical.shape)
    origin, warnings = options.psf.name, []

    ours, theirs = pixel_matrix(image, options.pixel_scale), pixel_matrix(stored, options.psf_pixel_scale)
    if options.psf_pixel_scale and ours is None:
        raise ValueError("--psf-pixel-scale needs the image's scale too; pass --pixel-scale")
    steps = np.ones(2) if ours is None or theirs is None else (np.hypot(*ours) / np.hypot(*theirs))[::-1]
    if (
        options.center is None
        and typical[center] < 0.95 * typical[peak]
        and np.abs(np.subtract(peak, center)).max() == 1
    ):
        warnings.append(
            f"the PSF peaks at {peak}, beside its centre {center}, which shifts the result; see --center peak"
        )
    if np.abs(steps - 1).max() > _SAME_SCALE:
        if np.any(np.divide(typical.shape[-2:], steps) > 2**14):
            raise ValueError(f"its pixels are {1 / steps.min():.3g} times the image's; check --psf-pixel-scale")
        values, origin = (
            resampled(values.astype(float), center[-2:], steps.tolist()),
            f"{origin} / {steps.mean():.4g}",
        )
        center = (*center[:-2], *(length // 2 for length in values.shape[-2:]))
    return Kernel(values, center, origin, is_grid, tuple(warnings))


def _gaussian(image: Loaded, options: Namespace) -> Kernel:
    widths, angle = options.fwhm, options.angle or 0.0
    if widths is not None and not widths.angular:
        fwhm = widths.major, widths.minor
    else:
        beam = (
            geometry.header_beam(image.header) if widths is None else geometry.Beam(widths.major, widths.minor, angle)
        )
        if beam is None:
            raise ValueError("it has no beam (BMAJ) in its header; pass --psf or --fwhm")
        if (matrix := pixel_matrix(image, options.pixel_scale)) is None:
            raise ValueError(
                "it has no WCS or pixel scale to convert the beam; pass --pixel-scale, or --fwhm in pixels"
            )
        fwhm, angle = beam.in_pixels(matrix)
    if max(fwhm) > _WIDEST_BEAM * max(image.data.shape):
        raise ValueError(f"the beam is {max(fwhm):.4g} pixels wide, far wider than the image; check its unit")
    values = gaussian_psf(fwhm, angle)
    warnings = (f"the beam is only {max(fwhm):.2g} pixels wide, so it hardly blurs; check its unit",) * (
        max(fwhm) < 0.5
    )
    origin = f"Gaussian {fwhm[0]:.5g} x {fwhm[1]:.5g} px at {angle:.4g} deg"
    return Kernel(values.sum(0) if image.data.ndim == 1 else values, None, origin, warnings=warnings)


def kernel_for(image: Loaded, options: Namespace) -> Kernel:
    """The PSF of this input."""
    if options.psf is None:
        kernel = _gaussian(image, options)
    else:
        with blaming("--psf", options.psf):
            kernel = _from_file(image, options)
    unused = [
        name for name, default in _GRID_DEFAULTS.items() if not kernel.is_grid and getattr(options, name) != default
    ]
    notes = tuple(f"--{name} has no effect, because the PSF is not a grid" for name in unused)
    return dataclasses.replace(kernel, warnings=kernel.warnings + notes)


def pixel_values(option: str, path: Path | None, image: Loaded, options: Namespace) -> np.ndarray | None:
    """The contents of a mask, weight or noise file."""
    if path is None:
        return None
    with blaming(option, path):
        stored = read_companion(path, options, like=image)
        return stored.data if stored.data.shape == image.data.shape else _grey(stored)
