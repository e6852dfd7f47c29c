"""The record that carries the options of a call. This module imports nothing heavy, so that ``--help`` is quick."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

EXPLICIT_BOUNDARIES = ("reflexive", "periodic", "zero")
BOUNDARIES = ("auto", *EXPLICIT_BOUNDARIES, "unknown")
PENALTIES = ("laplacian", "identity")
RULES = ("auto", "gcv", "cv", "lcurve", "discrepancy")

Callback = Callable[[Any], object]


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of ``deblur`` that are not arrays, as ``api.validation`` has checked them."""

    lam: float | str = "auto"
    boundary: str = "auto"
    penalty: str = "laplacian"
    method: str = "auto"
    center: Sequence[int] | None = None
    normalize: bool = True
    sigma: float | None = None
    gcv_factor: float = 1.0
    workers: int = 1
    callback: Callback | None = None
    max_iterations: int = 5000
    pooled: bool = False
