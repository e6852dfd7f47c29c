"""The evidence of one frame."""

import contextlib
import math
from typing import Any, Self

import numpy as np

from ..common.decision import Blend, Decision, Route
from ..common.frame import Frame, typical_weight
from ..common.options import Options, Rule
from ..common.warnings import Notices
from ..diagnostics import edges
from ..diagnostics.defects import Defects, without_outliers
from ..operators.protocol import scene_around
from ..psf.width import full_width
from ..regularization import floor
from ..regularization.estimate import Estimate
from ..regularization.rules.spectrum import Spectrum
from ..regularization.survey.expected_error import ErrorModel
from ..regularization.survey.periodogram import Periodogram
from ..runtime.forking import cached_property
from ..solvers.adaptive.solver import AdaptiveSolver, Linear
from ..solvers.direct.solver import Transformed
from ..solvers.validation import Trial
from .evidence import Evidence
from .planned import Planned

_SAMPLED_PIXELS = 1 << 18


class FrameEvidence(Evidence):
    """The frame and the options are in the solvers' units. As a context manager, it frees the transform on exit."""

    def __init__(self, plan: Planned, frame: Frame, options: Options) -> None:
        target = plan.solvers.problem.beam if options.rule is Rule.AUTO else None
        if target is not None and frame.weights is not None:
            target = target.for_weight(typical_weight(frame.weights))
        super().__init__(plan.solvers.routes(frame.weights, options.rule), target)
        self.plan, self.frame, self.options, self.shape = plan, frame, options, plan.shape
        self._borrowed, self._estimates = contextlib.ExitStack(), dict[float, Estimate]()
        #: The start of a non-linear solve, if it has been needed as evidence.
        self.linear_scene: np.ndarray | None = None
        #: The same for ``penalty="adaptive"``, which needs the finished solve.
        self.linear_solve: Linear | None = None
        self._trial: Trial | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        for name in ("transformed", "periodogram"):  # an iterative solve that follows needs their memory
            vars(self).pop(name, None)
        self._trial = None
        self._borrowed.__exit__(*failure)

    @cached_property
    def error_model(self) -> ErrorModel:
        """The model whose survey measures ``periodogram``."""
        return self.plan.error_model

    @cached_property
    def transformed(self) -> Transformed:
        """The frame's coefficients in the direct solver's basis. The solve reuses them."""
        with_spectrum = self.options.rule is not Rule.AUTO and not self.options.nonlinear
        direct = self.plan.solvers.direct
        return self._borrowed.enter_context(direct.transformed(self.frame, self.options.workers, with_spectrum))

    @cached_property
    def defects(self) -> Defects:
        """The pixels that the survey leaves out."""
        if self.options.auto_mask:
            return Defects(self.frame.mended, self.frame.mended)
        if self.target is not None and not self.target.amplifies:
            return Defects()
        return self.plan.defect_finder.find(self.frame)

    @cached_property
    def periodogram(self) -> Periodogram:
        """The frame's mean periodogram, with its defects treated as holes."""
        return self.error_model.survey.of_frame(self.frame, self.defects)

    def estimate(self, noise_factor: float) -> Estimate:
        if noise_factor not in self._estimates:
            self._estimates[noise_factor] = self.error_model.estimate(self.periodogram, noise_factor)
        return self._estimates[noise_factor]

    def spectrum(self, route: Route, near: float | None = None) -> Spectrum:
        if route.direct:
            assert self.transformed.spectrum is not None
            return self.transformed.spectrum
        if near is None:  # a pool needs one that holds at every λ, and the survey's is close to the exact one
            return self.error_model.survey.spectrum(self.periodogram)
        return self.plan.solvers.general.spectrum_near(self.frame, near, self.options)

    def left_out_residuals(self, lam: float) -> np.ndarray:
        basis = self.plan.solvers.direct.basis
        return basis.residual(self.transformed.coefficients, lam, self.options.workers) / basis.one_minus_leverage(lam)

    def edge_misfits(self, route: Route, lam: float) -> np.ndarray:
        if route.direct:
            return self.plan.solvers.direct.basis.face_misfits(self.transformed.coefficients, lam, self.options.workers)
        return self.plan.solvers.general.face_misfits(self.frame, lam, self.options)

    def slopes_cross_edges(self, sigma: float) -> Any:
        return edges.slopes_cross_edges(self.frame.image[None], sigma)[0]

    def background(self, sigma: float) -> tuple[Any, Notices]:
        frame, given = self.frame, self.options.background
        if (flux := float(self.plan.solvers.problem.blur.central_psf.values.sum())) <= 0:
            raise ValueError(f"{self.options.nonlinear} needs a psf whose sum is positive")
        floor.check_counts(frame, self.options)
        if given is None:
            given = floor.sky_level(frame, sigma) / flux
        else:
            floor.check_floor(frame, given * flux, sigma / math.sqrt(typical_weight(frame.weights)))
        return given, () if self.options.check else floor.doubts(
            frame, given * flux, sigma
        )  # a check adds the residual

    def linear_image(self, decision: Decision) -> np.ndarray:
        """A rough linear solution, on the frame's pixels."""
        problem = self.plan.solvers.problem
        if self.linear_scene is None:
            solver = self.plan.solvers.on(decision.route)
            self.linear_scene = solver.rough_scene(self.frame, decision, self.options.workers)
        if problem.blur.psf is not None:  # on a torus, the frame is a corner
            return self.linear_scene[tuple(map(slice, problem.shape))]
        return self.linear_scene[
            scene_around(problem.shape, problem.blur.central_psf.margins, decision.route.boundary)[1]
        ]

    def fwhm(self) -> float:
        return full_width(np.abs(self.plan.blur.central_psf.values))

    def undershoot(self, decision: Decision) -> float:
        image = self.linear_image(decision)
        step = (slice(None, None, 1 + int((image.size / _SAMPLED_PIXELS) ** (1 / image.ndim))),) * image.ndim
        above = image[step] - np.broadcast_to(decision.background, image.shape)[step]
        above = above if self.frame.weights is None else above[self.frame.weights[step] > 0]
        return float(np.mean(np.minimum(above, 0) ** 2) / (above.var() or np.inf)) if above.size else 0.0

    def _tried(self, decision: Decision) -> Trial:
        if self._trial is None:
            problem = self.plan.solvers.nonlinear_problem(decision.route.boundary)
            self._trial = Trial(problem, without_outliers(self.frame, self.defects), decision, self.options)
        return self._trial

    def richardson_lucy_steps(self, decision: Decision) -> int:
        return self._tried(decision).steps

    def admm_share(self, decision: Decision) -> float:
        return self._tried(decision).admm_share(self.linear_image(decision))

    def blend(self, decision: Decision, colour: tuple[float, float]) -> Blend:
        solvers, frame, options = self.plan.solvers, self.frame, self.options
        adaptive = solvers.nonlinear(AdaptiveSolver, decision.route.boundary)
        self.linear_solve = adaptive.linear(solvers.on(decision.route), frame, decision, options, self.defects.mask)
        return adaptive.blend(frame, self.linear_solve, decision, colour, options.workers)
