"""Small frames of a batch, many to each kernel call, where the DCT or the FFT solves them.

This is ``Plan.solve`` for the ordinary frame. One that is at all unusual is left to that, and so every frame gets
the result that it would get alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common.options import Options
from ..common.result import Result
from ..diagnostics import edges, low_counts, rings
from ..kernels import stacks
from ..operators.spectral.binning import empty_moments
from ..regularization.rules import criteria
from ..regularization.rules.spectrum import Spectra
from ..regularization.survey.expected_error import Estimates
from ..runtime import memory_cache
from ..solvers.direct.strip_basis import StripBasis
from ..transforms.fourier import Transform
from .plan import Plan
from .prepare import SAFE_PEAKS, extremes

_CHUNK_PIXELS, _CHUNK_FRAMES = 1 << 18, (8, 128)  # enough to hide Python's share, and few enough for the cache


class Solved(NamedTuple):
    """Which frames of a chunk were restored, and the ``Result`` of those."""

    done: np.ndarray
    result: Result


class SmallFrames:
    """The stacked solve for one plan and the options of one call."""

    def __init__(
        self, plan: Plan, basis: StripBasis, transform: Transform, options: Options, pooled_lam: float | None
    ) -> None:
        self._plan = plan
        self._basis = basis
        self._transform = transform
        self._options = options
        self._pooled_lam = pooled_lam
        self._diagonal = basis.diagonal.blur, basis.diagonal.by_row, basis.diagonal.by_column, basis.diagonal.paired
        self.chunk = min(max(_CHUNK_PIXELS // math.prod(plan.shape), _CHUNK_FRAMES[0]), _CHUNK_FRAMES[1])

    @classmethod
    def of(cls, plan: Plan, options: Options, pooled_lam: float | None) -> "SmallFrames | None":
        """The stacked solve, or None if the problem, the rule or the frames' size rules it out."""
        weights, root_weight, _ = plan.preparer.planned
        has_rule = options.lam in ("auto", "gcv") or pooled_lam is not None or not isinstance(options.lam, str)
        if options.nonlinear or not has_rule:
            return None
        if root_weight != 1 or plan.gain != 1 or not plan.selection.goes_direct(weights, options.lam):
            return None
        basis = plan.selection.direct.basis
        if plan.selection.direct.smoothing:
            return None
        if not isinstance(basis, StripBasis) or not isinstance(basis.left, Transform) or len(basis.left.parts) > 1:
            return None
        return cls(plan, basis, basis.left, options, pooled_lam)

    def _survey(self, frames: np.ndarray, ranges: np.ndarray, modes: np.ndarray) -> tuple[Estimates, np.ndarray]:
        """The survey's findings, and which frames have neither defects, nor a doubt, nor edges that do not fit."""
        plan, automatic_lam = self._plan, self._options.lam == "auto"
        evidence, unusual = plan.chooser.survey.of_stack(frames, ranges)
        found = plan.chooser.estimates(
            evidence, self._options.gcv_factor if automatic_lam else 1.0, plan.beam(self._options)
        )
        unusual |= automatic_lam & (found.noise_free | found.undecided | found.may_be_wide)
        if plan.trusts_mirror(self._options):
            return found, ~unusual
        amplifies = found.lam < found.safe
        if not self._transform.cosine:
            return found, ~(unusual | amplifies)
        if plan.selection.tentative or amplifies.any():
            excess = edges.excess(self._basis.faces_from_dct(modes, found.lam, 1), found.misfit)
            unusual |= excess > edges.NOTICEABLE if plan.selection.tentative else amplifies & (excess > edges.GROSS)
        if plan.selection.tentative and amplifies.any():
            unusual |= amplifies & edges.slopes_cross_edges(frames, found.sigma)
        return found, ~unusual

    def _spectra(self, modes: np.ndarray) -> Spectra:
        direct = self._plan.selection.direct
        lengths = np.empty(len(modes), np.intp)
        nodes = np.zeros((len(modes), 2, self._basis.diagonal.most_nodes))
        with empty_moments(1) as moments:
            stacks.energy_nodes(self._diagonal, modes, moments, nodes, lengths)
        return Spectra(nodes, lengths, direct.traces, direct.rounding)

    def solve(self, frames: np.ndarray, out: np.ndarray) -> Solved:
        """Restore the ordinary ones of at most ``chunk`` frames. Both arrays are C-ordered, of the plan's type."""
        plan, options, ranges = self._plan, self._options, extremes(frames)
        peaks = np.abs(ranges).max(1)
        done = (peaks >= SAFE_PEAKS[0]) & (peaks <= SAFE_PEAKS[1])
        if not done.all():
            frames = np.where(done.reshape(-1, *[1] * len(plan.shape)), frames, 0)
            ranges = extremes(frames)
        with memory_cache.scratch((self.chunk, *self._transform.layout), plan.dtype) as room:
            self._transform.forward_stack(frames, modes := room[: len(frames)])
            if options.lam == "auto" or plan.selection.tentative:
                found, ordinary = self._survey(frames, ranges, modes)
                done &= ordinary
            given = beam.lam if (beam := plan.beam(options)) else self._pooled_lam or options.lam
            if options.lam == "auto":
                lams = found.lam if given == "auto" else np.full(len(frames), given)
                sigma = found.sigma
                dof = plan.selection.direct.traces.at_each(lams)[0]
            else:
                spectra = self._spectra(modes)
                lams = (
                    criteria.least_gcv(spectra, options.gcv_factor) if given == "gcv" else np.full(len(frames), given)
                )
                done &= ~np.isnan(lams)
                sigma, dof = spectra.noise_and_dof(lams := np.where(done, lams, 1))
            stacks.givens_solve(self._diagonal, lams, modes)
            if self._basis.beam is not None:
                for each in modes:
                    self._basis.beam.apply(slice(None), each)
            self._transform.inverse_stack(modes, out)
        if options.lam == "auto" and plan.options.target is None:
            done &= ~rings.may_ring(ranges[:, 0], ranges[:, 1], extremes(out)[:, 1], found.restored_noise)
            for index in np.flatnonzero(done & (ranges[:, 0] == 0)):
                done[index] = not low_counts.are_low_counts(frames[index])
        problem = plan.selection.direct.problem
        result = Result(
            out,
            lams[done],
            sigma[done],
            dof[done],
            problem.boundary,
            options.method if plan.selection.method.approximation else problem.method,
            criterion=plan.criterion() if options.lam == "auto" else "GCV",
            _response=plan.response(lams[done]),
        )
        return Solved(done, result)
