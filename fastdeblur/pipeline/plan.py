"""One frame at a time: look at it, choose λ and the solver, and solve."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..common import checks
from ..common.frame import Frame, typical_weight
from ..common.options import Options
from ..common.result import Curve, Result
from ..diagnostics import edges, low_counts, rings
from ..diagnostics.response import PointResponse
from ..operators.factory import operator_for
from ..psf.model import Model, central_psf, local_psfs, near_unit_gain
from ..psf.target import checked_target
from ..regularization import known_beam
from ..regularization.known_beam import BeamChoice
from ..regularization.rules.spectrum import Spectrum
from ..regularization.survey import expected_error
from ..regularization.survey.expected_error import Chooser, Estimate
from ..regularization.survey.periodogram import Evidence
from ..runtime.forking import cached_property
from ..solvers.direct.solver import Transformed
from ..solvers.selection import Selection
from . import arguments
from .prepare import Prepared, Preparer, Units, either, extremes

_HARMLESS_GAIN = 1.0


def with_target(options: Options, models: Iterable[Model], shape: tuple[int, ...]) -> Options:
    """The options with a checked target. For ``"auto"`` it is one that suits all these blurs."""
    target = checked_target(options.target, shape, options.normalize)
    if isinstance(target, str):
        psfs = [psf for model in models for psf in local_psfs(model, shape)]
        target = known_beam.automatic_target(psfs, shape, options.penalty)
    return options if target is options.target else dataclasses.replace(options, target=target)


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
        notes: tuple[str, ...] = (),
    ) -> None:
        options = with_target(options, [model], shape)
        self.shape, self.model, self.dtype, self.options = shape, model, dtype, options
        self._given = mask, weights, notes
        #: The warnings about the PSF, which hold for every call.
        self.notes = notes
        scaled, self.gain = near_unit_gain(model)
        self.selection = Selection(shape, scaled, dtype, options)
        self.preparer = Preparer(mask, weights, self.gain, options)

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
            raise arguments.no_cross_validation()
        return options

    @cached_property
    def chooser(self) -> Chooser:
        """The survey and the model behind ``lam="auto"``."""
        return Chooser(self.shape, self.selection.problem.model, self.options.quadratic_penalty)

    def beam(self, options: Options, weights: np.ndarray | None = None) -> BeamChoice | None:
        """The λ that the target sets, in the solvers' units; None if there is no target, or λ is not left to us."""
        beam = self.selection.problem.beam
        if beam is None or options.lam != "auto":
            return None
        root = math.sqrt(typical_weight(weights))
        return beam._replace(lam=beam.lam * root, curve=Curve(beam.curve.lam * root, beam.curve.value))

    def warnings(self, options: Options) -> tuple[str, ...]:
        """The warnings that hold for every frame of a call."""
        return self.notes + (self.selection.beam_warnings if self.beam(options) else ())

    def pools(self, options: Options) -> bool:
        """Whether this call must look at all its frames before it can restore any."""
        return options.pooled and isinstance(options.lam, str) and self.beam(options) is None

    def criterion(self) -> str:
        """What ``lam="auto"`` goes by."""
        return expected_error.CRITERION if self.options.target is None else known_beam.CRITERION

    def trusts_mirror(self, options: Options) -> bool:
        """Whether the filter amplifies nothing, so that neither a mirror which does not fit nor a spike does harm."""
        return (beam := self.beam(options)) is not None and beam.gain <= _HARMLESS_GAIN

    @cached_property
    def _ring_finder(self) -> rings.RingFinder:
        return rings.RingFinder(central_psf(self.selection.problem.model, self.shape))

    def _advice(self, frame: Frame, restored: np.ndarray, noise: float) -> tuple[str, ...]:
        """A warning, where another estimator would clearly do better."""
        if self.options.target is not None:
            return ()
        if frame.low == 0 and low_counts.are_low_counts(frame.image, frame.weights):
            return (low_counts.WARNING,)
        if frame.weights is None and not rings.may_ring(frame.low, frame.high, extremes(restored[None])[0, 1], noise):
            return ()
        return self._ring_finder.warnings(frame.image, restored, frame.weights, noise)

    def response(self, lam: Any) -> PointResponse | None:
        """The response at a λ in the solvers' units, for pixels of weight 1."""
        if not self.selection.method.linear:
            return None
        psf = central_psf(self.selection.problem.model, self.shape)
        return PointResponse(psf, self.shape, self.options.penalty, lam, self.gain, self.selection.problem.target)

    def look(
        self,
        image: Any,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> Prepared:
        """A frame as the solvers take it."""
        data, own_mask = checks.array_and_mask(image, "image")
        if data.shape != self.shape:
            raise ValueError(f"image has shape {data.shape}, but this Deblurrer was planned for {self.shape}")
        data = np.require(data, self.dtype, ["C", "A"])
        return self.preparer.prepare(data, either(mask, own_mask), weights, options.workers, out)

    def _estimate(self, frame: Frame, options: Options, direct: bool) -> Estimate | None:
        """The survey's findings, if the choice of λ or of the boundary needs them."""
        to_start_a_rule = isinstance(options.lam, str) and not direct
        needed = options.lam == "auto" or to_start_a_rule or (direct and self.selection.tentative)
        if not needed:
            return None
        evidence, warnings = self.chooser.survey.of_frame(frame, not self.trusts_mirror(options))
        factor = options.gcv_factor if options.lam == "auto" else 1.0
        estimate = self.chooser.estimate(evidence, factor, self.beam(options))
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

    def fits_mirror(self, frame: Frame, options: Options, estimate: Estimate) -> bool:
        """Whether ``boundary="auto"`` would take this frame, with the findings of another, to end in a mirror."""
        if not self.selection.tentative or frame.weights is not None:
            return False
        return self.trusts_mirror(options) or self._direct_result(frame, options, estimate, estimate) is not None

    def _for_the_given_boundary(self, frame: Frame, options: Options, estimate: Estimate) -> Estimate:
        """The estimate, or a safe one if its λ would amplify the error of a boundary that the caller chose."""
        boundary = self.selection.problem.boundary
        if boundary == "unknown" or estimate.lam >= estimate.safe:
            return estimate
        solver = self.selection.first(frame.weights, options.lam)
        excess = edges.excess(solver.face_misfits(frame, estimate.lam, options), estimate.misfit)
        return estimate.for_wrong_boundary(boundary) if excess > edges.GROSS else estimate

    def _direct_result(
        self, frame: Frame, options: Options, judge: Estimate | None, chosen: Estimate | None
    ) -> Result | None:
        """The direct solver's result, unless the ``judge`` finds that its mirror does not fit the frame."""
        if self._slopes_allow_a_mirror(frame, judge):
            with self.selection.direct.transformed(frame, options) as transformed:
                if self._residual_allows_a_mirror(transformed, judge, options.workers):
                    return self.selection.direct.finish(frame, transformed, options, chosen)
        return None

    def _restore_nonlinear(self, frame: Frame, options: Options) -> Result:
        evidence, defects = self.chooser.survey.of_frame(frame)
        estimate = self.chooser.estimate(evidence, options.gcv_factor)
        if options.nonnegative or options.poisson:
            estimate = self.chooser.with_a_bound(estimate)
        if options.whole:
            estimate = estimate._replace(lam=options.whole.linear_lam)
        selection = self.selection
        linear = dataclasses.replace(options, lam="auto")
        direct = selection.goes_direct(frame.weights, "auto")
        if direct and (start := self._direct_result(frame, linear, estimate, estimate)):
            boundary, scene = start.boundary, start.image
        else:
            boundary = selection.problem.boundary
            scene = selection.general.rough_scene(frame, estimate.lam, frame.pixels * estimate.slack, options.workers)
        result = selection.nonlinear(boundary).solve(frame, options, estimate, scene)
        if options.lam != "auto" or options.whole or options.poisson:  # the survey's doubts are about Gaussian noise
            return result
        return dataclasses.replace(result, warnings=estimate.warnings + defects + result.warnings)

    def _restore_by_stopping(self, frame: Frame, options: Options) -> Result:
        solver = self.selection.general
        estimate = self.chooser.estimate(self.chooser.survey.of_frame(frame)[0], 1.0) if solver.needs_survey else None
        return solver.solve(frame, options, estimate)

    def _restore(self, frame: Frame, options: Options, pooled_lam: float | None) -> Result:
        if options.nonlinear:
            return self._restore_nonlinear(frame, options)
        if not self.selection.method.linear:
            return self._restore_by_stopping(frame, options)
        selection = self.selection
        direct = self.selection.goes_direct(frame.weights, options.lam)
        own = chosen = self._estimate(frame, options, direct)
        if own is not None and (beam := self.beam(options, frame.weights)):
            chosen = own._replace(lam=beam.lam, curve=beam.curve)
        elif own is not None and pooled_lam is not None:
            chosen = own._replace(lam=pooled_lam, warnings=())
        elif own is not None and options.lam == "auto":
            chosen = self._for_the_given_boundary(frame, options, own)

        judge = None if self.trusts_mirror(options) else own
        result = self._direct_result(frame, options, judge, chosen) if direct else None
        if result is None:
            result = selection.general.solve(frame, options, chosen)

        if chosen is None or options.lam != "auto":
            return result
        warnings = chosen.warnings + chosen.defects + result.warnings
        warnings += self._advice(frame, result.image, chosen.restored_noise)
        return dataclasses.replace(
            result, sigma=chosen.sigma, curve=chosen.curve, criterion=self.criterion(), warnings=warnings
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

        ``pooled_lam`` replaces the frame's own choice. The result's image may be ``out``.
        """
        if pooled_lam is not None and options.lam != "auto":
            options = dataclasses.replace(options, lam=pooled_lam)
            pooled_lam = None
        prepared = self.look(image, options, mask, weights, out)
        result = self._restore(
            prepared.frame,
            prepared.options(options),
            pooled_lam and pooled_lam / (prepared.units.root_weight * self.gain),
        )
        fields: dict[str, Any] = prepared.fields(result)
        fields["_response"] = self.response(result.lam / math.sqrt(prepared.median_weight))
        if (given := pooled_lam or options.lam) and not isinstance(given, str):
            fields["lam"] = given  # to the last bit
        if self.selection.method.approximation:
            fields["method"] = options.method
        return dataclasses.replace(result, **fields)

    def evidence(
        self, image: Any, options: Options, mask: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> tuple[Evidence | Spectrum, Units]:
        """What one frame tells about λ, for pooling with others: a survey for ``"auto"``, and otherwise a spectrum."""
        prepared = self.look(image, options, mask, weights)
        frame = prepared.frame
        direct = self.selection.goes_direct(prepared.frame.weights, options.lam)
        if direct and options.lam != "auto":
            estimate = self._estimate(frame, options, direct)
            with self.selection.direct.transformed(frame, options) as transformed:
                fits = self._residual_allows_a_mirror(transformed, estimate, options.workers)
                if transformed.spectrum and fits and self._slopes_allow_a_mirror(frame, estimate):
                    return transformed.spectrum, prepared.units
        found, _ = self.chooser.survey.of_frame(frame)
        return found if options.lam == "auto" else self.chooser.survey.spectrum(found), prepared.units

    def _first_solver(self, wanted: str) -> Any:
        if cause := self.options.nonlinear:
            raise ValueError(f"{cause} makes the result non-linear in the data, so it has no {wanted}; leave it out")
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
        solver = self._first_solver("effective PSF")
        weights, root_weight, _ = self.preparer.planned
        boundary = "zero" if solver.problem.boundary == "unknown" else solver.problem.boundary
        point, workers = np.zeros(self.shape, self.dtype), self.options.workers
        point[tuple(length // 2 for length in self.shape)] = 1
        image = operator_for(self.model, self.shape, boundary, self.dtype, workers).apply(point, workers) / self.gain
        image = np.ascontiguousarray(image if weights is None else image * (weights > 0))
        options = dataclasses.replace(self.options, lam=lam / (root_weight * self.gain))
        return solver.solve(Frame(image, image.min(), image.max(), weights), options, None).image.astype(self.dtype)
