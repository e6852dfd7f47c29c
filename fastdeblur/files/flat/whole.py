"""Solving planes that fit in memory."""

import contextlib
import dataclasses
import shutil
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...common.result import Result
from ...observation.planes import Index
from ...pipeline import colours, pooling
from ...pipeline.arguments import checked_options
from ...pipeline.channels import channel_results
from ...pipeline.plan import Plan
from ...pipeline.plan_cache import new_plan
from ...pipeline.variance import restored_variance
from ...runtime import memory_cache
from ...runtime.forking import cached_property
from ...tiles.large_image import Box
from ..formats import atomic, registry
from ..job import Record
from .problem import ImageProblem
from .products import OutputContents


class WholePlanes:
    """Each plane is one solve, and the planes share the threads. ``TiledPlanes`` has the same methods."""

    def __init__(self, problem: ImageProblem) -> None:
        self.problem, count = problem, len(problem.planes.indices)
        is_picture = [problem.image.axes[axis] for axis in problem.planes.outer] == ["S"]
        has_one_psf = len(set(problem.kernels.values())) == 1 and len(problem.kernels) == count
        #: Whether the planes are colours that are solved together, when the first of them is asked for.
        self.in_turn = is_picture and has_one_psf and colours.may_be_mixed(problem.options, count)

    @cached_property
    def _colours(self) -> dict[Index, Result]:
        problem, kernel = self.problem, self.problem.kernels[self.problem.middle]
        images, bad, weights = zip(*map(problem.model.linear.arrays, problem.kernels), strict=True)
        shared = weights[0] if all(np.array_equal(each, weights[0]) for each in weights) else np.array(weights)
        options = dataclasses.replace(problem.options, center=kernel.center, workers=problem.workers)
        results = channel_results(kernel.argument, np.array(images), 0, options, np.array(bad), shared)
        return dict(zip(problem.kernels, results, strict=True))

    def _plan(self, index: Index) -> Plan:
        """It is cached, so that planes and inputs with one shape and PSF plan once."""
        problem, settings = self.problem, self.problem.settings
        kernel, options, shape = problem.kernels[index], problem.options, problem.planes.shape_of(index)
        psf = kernel.values.shape, kernel.values.dtype, kernel.values.tobytes(), kernel.center, kernel.nodes
        target = options.target and options.target.key
        own = dataclasses.replace(options, center=kernel.center, background=0.0)
        return memory_cache.shared(
            (WholePlanes, shape, problem.dtype, *psf, target, settings.signature, problem.reasons, options.workers),
            lambda: new_plan(kernel.argument, shape, problem.dtype, own),
            lambda plan: plan.nbytes // 2 + 3 * kernel.values.nbytes,
        )

    def pool(self, index: Index) -> pooling.Pool:
        """A plane's evidence about λ."""
        image, bad, weights = self.problem.model.linear.arrays(index)
        return pooling.of_frame(self._plan(index), image, self.problem.options, bad, weights)

    @contextlib.contextmanager
    def writing(
        self, products: OutputContents, policy: atomic.Policy
    ) -> Iterator[tuple[dict[int, Any], Callable[..., Any]]]:
        """The arrays to fill, by HDU, and a function that takes the final record and returns the written image."""
        arrays = {hdu: np.empty(self.problem.image.shape, dtype) for hdu, dtype in products.types.items()}

        def finish(record: Record) -> Any:
            output = products.output(record, arrays)
            with atomic.drafting(output.path, policy) as draft:
                if products.is_copy:
                    shutil.copyfile(self.problem.image.path, draft)
                else:
                    registry.write(draft, output)
            return output.data

        yield arrays, finish

    def _solved(self, index: Index) -> Result:
        plan, problem = self._plan(index), self.problem
        image, bad, weights = problem.model.linear.arrays(index)
        options = plan.check(checked_options(problem.options, background=problem.frame(index).background))
        result = plan.solve(image, options, bad, weights)
        new = tuple(notice for notice in plan.warnings(options) if notice not in problem.input_notes)
        return dataclasses.replace(result, warnings=new + result.warnings)

    def restore_into(self, index: Index, out: Any, support: Any) -> Result:
        """Solve a plane, and fill ``out``, and ``support`` unless that is None. The result has neither."""
        result = self._colours.pop(index) if self.in_turn else self._solved(index)
        out[...] = result.image
        if support is not None:
            support[...] = result.support
        return dataclasses.replace(result, image=None, mask=None, support=None)

    def propagate(self, index: Index, result: Result, variance_in: Callable[[Box], np.ndarray], out: Any) -> None:
        """Assign the variance of a restored plane to ``out``, given that of the input."""
        box = self.shown_box(index)
        variance, weights = variance_in(box), self.problem.fit_weights(index, box)
        workers = self.problem.options.workers
        out[box] = restored_variance(self._plan(index), result.lam, result.boundary, variance, weights, workers)

    def shown_box(self, index: Index) -> Box:
        """The part of a plane that a plot shows."""
        return tuple(slice(0, length) for length in self.problem.planes.shape_of(index))
