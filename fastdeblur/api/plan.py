"""One frame at a time: the checked, planned problem behind ``Deblurrer`` and its batches."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from ..common import checks
from ..common.options import APPROXIMATE, RULES, STOPPING_RULES, TRUNCATED
from ..common.result import Result
from ..psf.model import bandwidth
from ..regularization import rules
from ..regularization.rules import Choice
from ..regularization.spectrum import Nodes, Spectrum, pooled
from ..solvers import robust
from ..solvers.protocol import Callback, OutOfRange, Problem, Request
from ..solvers.selection import Selection
from . import frames
from .frames import Prepared

Value = TypeVar("Value")


class Plan:
    """A problem, its solvers, and the mask and weights that all its frames share. It pickles without its solvers."""

    def __init__(
        self,
        problem: Problem,
        method: str,
        normalize: bool,
        mask: np.ndarray | None,
        weights: np.ndarray | None,
    ) -> None:
        self.arguments = (problem, method, normalize, mask, weights)
        self.problem, self._method, self._mask, self._weights = problem, method, mask, weights
        weighted = frames.relative_weights(mask, weights)[0] is not None
        self._selection = Selection(problem, method, normalize, weighted)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, self.arguments

    def request(
        self,
        lam: Any,
        sigma: Any,
        gcv_factor: Any,
        callback: Callback | None = None,
        max_iterations: Any = None,
    ) -> Request:
        """Check the options of a solve."""
        if isinstance(lam, str) and lam not in RULES:
            raise ValueError(f"lam must be a number or one of {', '.join(map(repr, RULES))}, not {lam!r}")
        rule = lam if isinstance(lam, str) else checks.number(lam, "lam", zero_allowed=True)
        if self._method in TRUNCATED and rule not in STOPPING_RULES:
            raise ValueError(
                f"lam={lam!r} has no meaning for method={self._method!r}, which regularises by stopping early; "
                "use lam='auto', 'gcv' or 'discrepancy', or limit max_iterations"
            )
        if rule == "discrepancy" and sigma is None:
            raise ValueError("lam='discrepancy' needs sigma=, the standard deviation of the noise")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, not {type(callback).__name__}")
        return Request(
            rule,
            None if sigma is None else checks.number(sigma, "sigma"),
            checks.number(gcv_factor, "gcv_factor"),
            callback,
            Request.max_iterations if max_iterations is None else checks.count(max_iterations, "max_iterations"),
            self.problem.workers,
        )

    def _run(
        self,
        image: Any,
        mask: np.ndarray | None,
        weights: np.ndarray | None,
        action: Callable[[Prepared], Value],
    ) -> Value:
        """Apply ``action`` to the image as it is if that may work, and otherwise to the prepared image."""
        data = checks.real_array(image, "image")
        if data.shape != self.problem.shape:
            raise ValueError(f"image has shape {data.shape}, but this Deblurrer was planned for {self.problem.shape}")
        data = data.astype(self.problem.dtype, copy=False)
        bad = frames.either(frames.either(self._mask, mask), image.mask if np.ma.is_masked(image) else None)
        weights = self._weights if weights is None else weights
        if bad is None and self._selection.is_direct(weights):
            with contextlib.suppress(OutOfRange):
                return action(Prepared.untouched(data))
        return action(Prepared.of(data, bad, weights))

    def solve(
        self, image: Any, request: Request, mask: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> Result:
        """Restore one frame. ``mask`` adds to the plan's, and ``weights`` replace the plan's."""
        dtype = self.problem.dtype

        def action(prepared: Prepared) -> Result:
            inner = prepared.request(request, dtype)
            result = self._selection.run(prepared.frame, lambda solver, frame: solver.solve(frame, inner))
            return prepared.result(result, request, dtype)

        result = self._run(image, mask, weights, action)
        return dataclasses.replace(result, method=self._method) if self._method in APPROXIMATE else result

    def spectrum(self, image: Any, request: Request) -> Spectrum:
        """What one frame tells about λ, in the caller's units."""

        def action(prepared: Prepared) -> Spectrum:
            found = self._selection.run(prepared.frame, lambda solver, frame: solver.spectrum(frame, request))
            found = found.weighted(prepared.root_weight)
            return dataclasses.replace(
                found, energy=Nodes(found.energy.ratios, found.energy.weights * prepared.unit**2)
            )

        return self._run(image, None, None, action)

    def pooled_choice(self, spectra: Iterable[Spectrum], request: Request) -> Choice:
        """One λ for all these frames."""
        spectrum = pooled(spectra)
        if request.lam == "auto":
            return robust.Estimate(spectrum, bandwidth(self.problem.model), request.gcv_factor).checked(None)
        return rules.choose(spectrum, request)

    def noise_map(self, lam: float, sigma: float) -> np.ndarray:
        """The noise's standard deviation in each restored pixel."""
        weights, root_weight = frames.relative_weights(self._mask, self._weights)
        solver = self._selection.first(weights)
        spread = solver.noise_map(lam / root_weight, weights, Request(lam, workers=self.problem.workers))
        spread = (spread * (sigma / root_weight)).astype(self.problem.dtype, order="C")
        if self._mask is not None:
            spread[self._mask] = np.nan
        return spread
