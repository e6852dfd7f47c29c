"""One frame at a time: look at it, choose λ and the solver, and solve."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..common import checks
from ..common.frame import Frame
from ..common.options import Options
from ..common.result import Result
from ..operators.factory import operator_for
from ..psf.model import Model, central_psf, near_unit_gain
from ..regularization import automatic, edges
from ..regularization.automatic import Chooser, Estimate
from ..regularization.response import PointResponse
from ..regularization.spectrum import Spectrum
from ..regularization.survey import Evidence
from ..runtime.forking import cached_property
from ..solvers.direct import Transformed
from ..solvers.selection import Selection
from . import validation
from .frames import Prepared, Preparer, Units, either


class Plan:
    """A problem, its solvers, and the mask and weights that all its frames share. It pickles without its solvers."""

    def __init__(
        self,
        shape: tuple[int, ...],
        model: Model,
        dtype: np.dtype,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        self.shape, self.model, self.dtype, self.options = shape, model, dtype, options
        self._given = mask, weights
        scaled, self.gain = near_unit_gain(model)
        self.selection = Selection(shape, scaled, dtype, options)
        self.preparer = Preparer(mask, weights, self.gain)

    @property
    def nbytes(self) -> int:
        """About the most memory that it holds once its solvers are planned."""
        return 80 * math.prod(self.shape) + (1 << 20)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, self.arguments(self.options.workers)

    def arguments(self, workers: int) -> tuple[Any, ...]:
        """What makes this plan again, for so many threads."""
        return self.shape, self.model, self.dtype, dataclasses.replace(self.options, workers=workers), *self._given

    def check(self, options: Options) -> Options:
        """Return the options of a call, unless this problem cannot take them."""
        if options.lam == "cv" and options.boundary != "auto" and not self.selection.has_direct:
            raise validation.no_cross_validation()
        return options

    @cached_property
    def chooser(self) -> Chooser:
        """The survey and the model behind ``lam="auto"``."""
        return Chooser(self.shape, self.selection.problem.model, self.options.penalty)

    def response(self, lam: Any) -> PointResponse | None:
        """The response at a λ in the solvers' units, for pixels of weight 1."""
        if not self.selection.method.linear:
            return None
        psf = central_psf(self.selection.problem.model, self.shape)
        return PointResponse(psf, self.shape, self.options.penalty, lam, self.gain)

    def _look(
        self,
        image: Any,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> Prepared:
        data, own_mask = checks.array_and_mask(image, "image")
        if data.shape != self.shape:
            raise ValueError(f"image has shape {data.shape}, but this Deblurrer was planned for {self.shape}")
        data = np.require(data, self.dtype, ["C", "A"])
        return self.preparer.prepare(data, either(mask, own_mask), weights, options.workers, out)

    def _estimate(self, frame: Frame, options: Options, direct: bool) -> Estimate | None:
        """The survey's findings, if the choice of λ or of the boundary needs them."""
        to_start_a_rule = isinstance(options.lam, str) and not direct
        needed = options.lam == "auto" or to_start_a_rule or (direct and self.selection.tentative)
        if not needed or not self.selection.method.linear:
            return None
        evidence, warnings = self.chooser.survey.of_frame(frame)
        estimate = self.chooser.estimate(evidence, options.gcv_factor if options.lam == "auto" else 1.0)
        return estimate._replace(defects=warnings)

    def _slopes_allow_a_mirror(self, frame: Frame, estimate: Estimate | None) -> bool:
        if not self.selection.tentative or estimate is None or estimate.lam >= estimate.safe:
            return True
        return not edges.slopes_cross_edges(frame.image[None], estimate.sigma)[0]

    def _residual_allows_a_mirror(self, transformed: Transformed, estimate: Estimate | None, workers: int) -> bool:
        if not self.selection.tentative or estimate is None:
            return True
        faces = self.selection.direct.basis.face_misfits(transformed.coefficients, estimate.lam, workers)
        return bool(edges.excess(faces, estimate.misfit) <= edges.NOTICEABLE)

    def _for_the_given_boundary(self, frame: Frame, options: Options, estimate: Estimate) -> Estimate:
        """The estimate, or a safe one if its λ would amplify the error of a boundary that the caller chose."""
        boundary = self.selection.problem.boundary
        if boundary == "unknown" or estimate.lam >= estimate.safe:
            return estimate
        solver = self.selection.first(frame.weights, options.lam)
        excess = edges.excess(solver.face_misfits(frame, estimate.lam, options), estimate.misfit)
        return estimate.for_wrong_boundary(boundary) if excess > edges.GROSS else estimate

    def _restore(self, frame: Frame, options: Options, pooled_lam: float | None) -> Result:
        selection, direct = self.selection, self.selection.goes_direct(frame.weights, options.lam)
        own = chosen = self._estimate(frame, options, direct)
        if own is not None and pooled_lam is not None:
            chosen = own._replace(lam=pooled_lam, warnings=())
        elif own is not None and options.lam == "auto":
            chosen = self._for_the_given_boundary(frame, options, own)

        result = None
        if direct and self._slopes_allow_a_mirror(frame, own):
            with selection.direct.transformed(frame, options) as transformed:
                if self._residual_allows_a_mirror(transformed, own, options.workers):
                    result = selection.direct.finish(frame, transformed, options, chosen)
        if result is None:
            result = selection.general.solve(frame, options, chosen)

        if chosen is None or options.lam != "auto":
            return result
        warnings = chosen.warnings + chosen.defects + result.warnings
        return dataclasses.replace(
            result, sigma=chosen.sigma, curve=chosen.curve, criterion=automatic.CRITERION, warnings=warnings
        )

    def solve(
        self,
        image: Any,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        *,
        out: np.ndarray | None = None,
        pooled_lam: float | None = None,
    ) -> Result:
        """Restore one frame. ``mask`` adds to the plan's, and ``weights`` replace the plan's.

        ``pooled_lam`` takes the place of the frame's own choice. The result's image may be ``out``.
        """
        if pooled_lam is not None and options.lam != "auto":
            options, pooled_lam = dataclasses.replace(options, lam=pooled_lam), None
        prepared = self._look(image, options, mask, weights, out)
        result = self._restore(
            prepared.frame, prepared.options(options), pooled_lam and pooled_lam / prepared.units.lam
        )
        fields: dict[str, Any] = prepared.fields(result)
        fields["_response"] = self.response(result.lam / math.sqrt(prepared.median_weight))
        if (given := pooled_lam or options.lam) and not isinstance(given, str):
            fields["lam"] = given  # to the last bit
        if self.selection.method.approximation:
            fields["method"] = options.method
        return dataclasses.replace(result, **fields)

    def evidence(self, image: Any, options: Options) -> tuple[Evidence | Spectrum, Units]:
        """What one frame tells about λ, for pooling with others: a survey for ``"auto"``, and otherwise a spectrum."""
        prepared = self._look(image, options)
        frame, direct = prepared.frame, self.selection.goes_direct(prepared.frame.weights, options.lam)
        if direct and options.lam != "auto":
            estimate = self._estimate(frame, options, direct)
            with self.selection.direct.transformed(frame, options) as transformed:
                fits = self._residual_allows_a_mirror(transformed, estimate, options.workers)
                if transformed.spectrum and fits and self._slopes_allow_a_mirror(frame, estimate):
                    return transformed.spectrum, prepared.units
        found, _ = self.chooser.survey.of_frame(frame)
        return found if options.lam == "auto" else self.chooser.survey.spectrum(found), prepared.units

    def _first_solver(self, wanted: str) -> Any:
        if not self.selection.method.linear:
            raise ValueError(f"method={self.options.method!r} has no λ and so no {wanted}; use the default method")
        return self.selection.first(self.preparer.planned.relative, 0.0)

    def noise_map(self, lam: float, sigma: float) -> np.ndarray:
        """The noise's standard deviation in each restored pixel."""
        weights, root_weight, _ = self.preparer.planned
        spread = self._first_solver("noise map").noise_map(lam / (root_weight * self.gain), weights, self.options)
        spread = (spread * (sigma / (root_weight * self.gain))).astype(self.dtype, order="C")
        if self.preparer.mask is not None:
            spread[self.preparer.mask] = np.nan
        return spread

    def effective_psf(self, lam: float) -> np.ndarray:
        """The restoration of a point source of flux 1 in the middle of the frame."""
        solver, (weights, root_weight, _) = self._first_solver("effective PSF"), self.preparer.planned
        boundary = "zero" if solver.problem.boundary == "unknown" else solver.problem.boundary
        point, workers = np.zeros(self.shape, self.dtype), self.options.workers
        point[tuple(length // 2 for length in self.shape)] = 1
        image = operator_for(self.model, self.shape, boundary, self.dtype, workers).apply(point, workers) / self.gain
        image = np.ascontiguousarray(image if weights is None else image * (weights > 0))
        options = dataclasses.replace(self.options, lam=lam / (root_weight * self.gain))
        return solver.solve(Frame(image, image.min(), image.max(), weights), options, None).image.astype(self.dtype)
