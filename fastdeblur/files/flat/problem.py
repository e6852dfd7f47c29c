"""An input with all that goes with it, and the solves of its planes."""

import dataclasses
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...common import checks
from ...common.options import Options
from ...common.result import Result
from ..formats.image_file import ImageFile, Source
from ...pipeline import stacks
from ...pipeline.arguments import checked_options, checked_weights, ignored
from ...pipeline.plan import Plan, with_target
from ...pipeline.plan_cache import model_for, new_plan
from ...pipeline.pooling import Finding
from ...psf.kernel import checked_psf
from ...psf.target import Target
from ...runtime import memory_cache
from ...tiles.large_image import LargeImage
from ..inputs import companions
from ..psfs.selection import blurs_of
from ..psfs.kernel import Kernel, from_values
from ..inputs.pixel_maps import pixel_files
from ..inputs.scale import PixelSize
from ..inputs.planes import Index
from ..settings import library_options

Value = TypeVar("Value")


def _given_target(pixels: PixelSize, shape: tuple[int, ...], options: Namespace) -> tuple[Any, tuple[str, ...]]:
    """``--target`` as the library takes it, and any doubt about it."""
    if (given := options.target) is None or isinstance(given, str):
        return given, ()
    if isinstance(given, Source):
        with companions.blaming("target", given):
            stored = companions.loaded(companions.described(given, options))
            if (values := companions.grey(stored)[0].squeeze()).ndim != len(shape):
                raise ValueError(f"it has shape {stored.shape}, but must be one {len(shape)}-D PSF")
            kernel = from_values(values, None, "", pixels, PixelSize(stored, None))
            doubts = tuple(f"--target: {text}" for text in kernel.warnings)
            return Target(checked_psf(kernel.values, kernel.center, options.normalize)), doubts
    fwhm, angle = pixels.ellipse(given, options.target_angle or 0.0, "the target")
    if len(shape) == 2:
        return Target.gaussian(fwhm, angle), ()
    return Target.gaussian((fwhm[0], fwhm[1], fwhm[1])[: len(shape)]), ()  # in a volume, along z and across it


class Restoration:
    """``kernels`` has one for each plane that is not blank, and ``options`` are the library's, for one plane."""

    def __init__(self, image: ImageFile, options: Namespace, workers: int) -> None:
        self.image = image
        self.arguments = options
        self.pixels = PixelSize(image, options.pixel_scale)
        self.planes, kernel_of, notes = blurs_of(self.pixels, options)
        self.files = pixel_files(image, self.planes, options)
        self.dtype = checks.float_type(image.data.dtype)
        self._at_once = min(workers, len(self.planes.indices))
        self._used = {index for index in self.planes.indices if not self._is_blank(index)} or set(self.planes.indices)
        self.kernels = self.each(kernel_of)
        target, doubts = _given_target(self.pixels, self.planes.shape, options)
        self.options = library_options(options, workers // self._at_once, target=target, pooled=options.pooled)
        distinct = list({id(kernel): kernel for kernel in self.kernels.values()}.values())
        if target == "auto" and (len(distinct) > 1 or not isinstance(image.data, np.ndarray)):
            models = (model_for(k.argument(options), self.planes.shape, self._centred(k)) for k in distinct)
            self.options = with_target(self.options, models, self.planes.shape)
        own = (text for kernel in distinct for text in kernel.warnings)
        self.input_notes = (*image.notes, *own, *notes, *doubts)
        self.option_notes = (*self.files.notes, *ignored(self.options))

    def _centred(self, kernel: Kernel) -> Options:
        return dataclasses.replace(self.options, center=kernel.center)

    def frame(self, index: Index) -> LargeImage:
        """A plane with what goes with its pixels, none of which is read yet."""
        arrays = self.image.data, self.files.mask, self.files.weights, self.files.background
        return LargeImage(*(self.planes.frame(array, index) for array in arrays))

    def arrays(self, index: Index) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The image, the bad pixels and the weights of a plane that is in memory."""
        image, mask, weights, _ = self.frame(index)
        bad = ~np.isfinite(image) if mask is None else ~np.isfinite(image) | (mask != 0)
        return image, bad, checked_weights(weights, image.shape)

    def _is_blank(self, index: Index) -> bool:
        if len(self.planes.indices) == 1 or not isinstance(self.image.data, np.ndarray):
            return False
        _, bad, weights = self.arrays(index)
        return bool(np.all(bad if weights is None else bad | (weights == 0)))

    def each(self, action: Callable[[Index], Value]) -> dict[Index, Value]:
        """Do something for each plane that is not blank, on several threads. An error names its plane."""
        if len(indices := self.planes.indices) == 1:
            return {indices[0]: action(indices[0])}
        done = stacks.over_frames(lambda _, i: action(i) if i in self._used else None, indices, self._at_once, "plane")
        return {index: value for index, value in zip(indices, done, strict=True) if index in self._used}  # type: ignore[misc]

    def key(self, index: Index) -> tuple[Any, ...]:
        """Equal for the planes, of any input, that can share a plan."""
        kernel, target = self.kernels[index], self.options.target
        psf = kernel.values.shape, kernel.values.dtype, kernel.values.tobytes(), kernel.center
        return self.planes.shape, self.dtype, *psf, getattr(target, "key", target), self.arguments.signature

    def plan(self, index: Index) -> Plan:
        """The inputs before this one may have made it."""
        kernel = self.kernels[index]
        return memory_cache.shared(
            (Restoration, *self.key(index), self.options.workers),
            lambda: new_plan(kernel.argument(self.arguments), self.planes.shape, self.dtype, self._centred(kernel)),
            lambda plan: plan.nbytes // 2 + 3 * kernel.values.nbytes,
        )

    def evidence(self, index: Index) -> Finding:
        """What a plane says about λ."""
        image, bad, weights = self.arrays(index)
        return self.plan(index).evidence(image, self.options, bad, weights)

    def solve(self, index: Index) -> Result:
        """Restore a plane that is in memory."""
        plan = self.plan(index)
        image, bad, weights = self.arrays(index)
        floor = self.frame(index).background
        options = plan.check(checked_options(self.options, background=floor))
        result = plan.solve(image, options, bad, weights, pooled_lam=self.arguments.pooled_lam)
        new = tuple(text for text in plan.warnings(options) if text not in self.input_notes)
        return dataclasses.replace(result, warnings=new + result.warnings)

    def assemble(self, frames: dict[Index, np.ndarray], like: np.ndarray) -> np.ndarray:
        """An array like this one, of the file's shape, with these frames in it and NaN in blank planes."""
        if not self.planes.outer:
            return frames[()]
        whole = like.astype(self.dtype)
        for index in self.planes.indices:
            self.planes.frame(whole, index)[...] = frames.get(index, np.nan)
        return whole
