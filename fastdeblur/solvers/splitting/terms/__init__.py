"""The terms of ADMM's objective, and which of them the options ask for."""

from ....common.options import QUADRATIC_PENALTIES, Options, Rule
from ...methods import PENALTY_TERMS, load
from .base import DataTerm, Term
from .bound import LowerBound
from .data import CompleteData, LeastSquares, Poisson
from .local_penalty import LocalPenalty


def has_local_lam(options: Options) -> bool:
    """Whether the automatic λ differs from pixel to pixel, so that no number can stand for it."""
    return options.poisson and options.penalty in QUADRATIC_PENALTIES


def terms_for(options: Options, rule: Rule, is_complete: bool) -> tuple[type[DataTerm], list[type[Term]]]:
    """The data term, and the terms on the scene. The data are complete if all of Hf is observed with weight 1."""
    data = Poisson if options.poisson else CompleteData if is_complete else LeastSquares
    penalty = LocalPenalty if rule is Rule.AUTO and has_local_lam(options) else load(PENALTY_TERMS[options.penalty])
    return data, [LowerBound, penalty] if options.bounded else [penalty]
