"""Small frames of a batch, many to each kernel call, where the DCT or the FFT solves them.

The stages are those of ``Plan.solve``, on arrays of frames. A frame that would get a warning or another solver is left
to ``Plan.solve``, and so every frame gets the result that it would get alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..common.decision import Route
from ..common.options import Options, Rule
from ..common.result import Result
from ..diagnostics import edges, faces
from ..kernels import stacks
from ..operators.spectral.binning import empty_moments
from ..regularization.estimate import Estimate
from ..regularization.rules.spectrum import Spectra
from ..runtime import memory_cache
from ..runtime.forking import cached_property
from ..solvers.direct.strip_basis import StripBasis
from ..transforms.fourier import Transform
from . import diagnose
from .choose import choose
from .evidence import Evidence
from .plan import Plan
from .prepare import SAFE_PEAKS, extremes

_CHUNK_PIXELS = 1 << 18  # amortises Python's overhead, but fits the cache
_CHUNK_FRAMES = 8, 128  # the least and the most


class Solved(NamedTuple):
    """Which frames of a chunk were restored, and the ``Result`` of those."""

    done: np.ndarray
    result: Result


class SmallFrames:
    """The stacked solve for one plan and the options of one call."""

    def __init__(self, plan: Plan, basis: StripBasis, transform: Transform, options: Options) -> None:
        self.plan, self.basis, self.transform, self.options = plan, basis, transform, options
        self.diagonal = basis.diagonal.blur, basis.diagonal.by_row, basis.diagonal.by_column, basis.diagonal.paired
        self.chunk = min(max(_CHUNK_PIXELS // math.prod(plan.shape), _CHUNK_FRAMES[0]), _CHUNK_FRAMES[1])

    @classmethod
    def of(cls, plan: Plan, options: Options) -> "SmallFrames | None":
        """The stacked solve, or None if the problem, the rule or the frames' size rules it out."""
        weights, root_weight, _ = plan.preparer.planned
        if options.nonlinear or options.auto_mask or options.rule not in (Rule.GIVEN, Rule.AUTO, Rule.GCV):
            return None
        if root_weight != 1 or plan.gain != 1 or not plan.solvers.routes(weights).direct:
            return None
        direct = plan.solvers.direct
        if direct.smoothing or not isinstance(direct.basis, StripBasis):
            return None
        transform = direct.basis.left
        is_small = isinstance(transform, Transform) and len(transform.parts) == 1
        return cls(plan, direct.basis, transform, options) if is_small else None  # type: ignore[arg-type]

    def solve(self, frames: np.ndarray, out: np.ndarray) -> Solved:
        """Restore up to ``chunk`` frames, except unusual ones. Both arrays are C-ordered, of the plan's type."""
        plan, options, ranges = self.plan, self.options, extremes(frames)
        peaks = np.abs(ranges).max(1)
        done = (peaks >= SAFE_PEAKS[0]) & (peaks <= SAFE_PEAKS[1])  # the others hold NaN, or need to be rescaled
        if not done.all():
            frames = np.where(done.reshape(-1, *[1] * len(plan.shape)), frames, 0)
            ranges = extremes(frames)
        with memory_cache.scratch((self.chunk, *self.transform.layout), plan.dtype) as room:
            self.transform.forward_stack(frames, modes := room[: len(frames)])
            decision = choose(evidence := _StackEvidence(self, frames, ranges, modes), options)
            done &= ~(decision.unusual | evidence.may_have_defects)
            lams = np.where(done, decision.lam, 1)
            if decision.noise is None:
                sigma, dof = evidence.spectra.noise_and_dof(lams)
            else:
                sigma, dof = decision.noise.sigma, plan.solvers.direct.traces.at_each(lams)[0]
            stacks.givens_solve(self.diagonal, lams, modes)
            if self.basis.beam is not None:
                for each in modes:
                    self.basis.beam.apply(slice(None), each)
            self.transform.inverse_stack(modes, out)
        if diagnose.gives_advice(options) and decision.noise:
            done &= ~diagnose.may_need_advice(self.plan, frames, ranges, out, decision.noise.restored)
        result = Result(
            out,
            lams[done],
            sigma[done],
            dof[done],
            decision.route.boundary,
            options.method if plan.solvers.method.approximation else decision.route.method,
            criterion=decision.criterion,
            _response=plan.response(lams[done]),
        )
        return Solved(done, result)


class _StackEvidence(Evidence):
    """The evidence of frames without holes, given their least and greatest values and their transforms."""

    def __init__(self, stack: SmallFrames, frames: np.ndarray, ranges: np.ndarray, modes: np.ndarray) -> None:
        solvers = stack.plan.solvers
        super().__init__(solvers.routes(None), solvers.problem.beam if stack.options.rule is Rule.AUTO else None)
        self._stack, self._frames, self._ranges, self._modes = stack, frames, ranges, modes
        #: Set by the survey, which cannot leave a defect out of a stack.
        self.may_have_defects = np.zeros(len(frames), bool)

    def estimate(self, noise_factor: float) -> Estimate:
        plan = self._stack.plan
        quiet, busy = plan.defect_finder.roughness(self._frames).T
        self.may_have_defects = plan.defect_finder.suspects(self._frames, self._ranges, busy)
        periodogram = plan.error_model.survey.of_stack(self._frames, self._ranges, quiet)
        return plan.error_model.estimate(periodogram, noise_factor, stacked=True)

    @cached_property
    def spectra(self) -> Spectra:
        stack, direct = self._stack, self._stack.plan.solvers.direct
        lengths = np.empty(len(self._modes), np.intp)
        nodes = np.zeros((len(self._modes), 2, stack.basis.diagonal.most_nodes))
        with empty_moments(1) as moments:
            stacks.energy_nodes(stack.diagonal, self._modes, moments, nodes, lengths)
        return Spectra(nodes, lengths, direct.traces, direct.rounding)

    def spectrum(self, route: Route, near: float | None = None) -> Spectra:
        return self.spectra

    def edge_misfits(self, route: Route, lam: Any) -> np.ndarray:
        basis, lams = self._stack.basis, np.full(len(self._modes), lam)
        if self._stack.transform.cosine:
            return basis.faces_from_dct(self._modes, lams, 1)
        return np.array([faces.face_misfits(basis.residual(*each, 1)) for each in zip(self._modes, lams, strict=True)])

    def slopes_cross_edges(self, sigma: Any) -> np.ndarray:
        return edges.slopes_cross_edges(self._frames, sigma)
