"""What ADMM needs of each term of the objective, and what it gives them."""

import abc
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....common.frame import Frame, typical_weight
from ...protocol import Problem
from ..admm import Admm
from ..scene_step import Normal, Step
from .split import Split

_SCENE_RHO = 10.0  # measured, in units of the linear solve's λ²; balancing corrects it within a few steps


@dataclass(frozen=True, eq=False)
class Start:
    """What the terms of one solve are made from."""

    problem: Problem
    step: Step
    frame: Frame
    scene: np.ndarray  #: the linear solution, in the step's shape and type
    prediction: np.ndarray  #: its Hf
    linear_lam: float
    sigma: float
    data_term: type["DataTerm"]
    floor: Any  #: the scene's lower bound: a number, an array of its shape, or None
    workers: int
    tables: dict[type, Any]  #: kept from frame to frame, for what a term computes from the problem alone

    @property
    def data_weight(self) -> float:
        """The curvature of the data term at a typical pixel."""
        return typical_weight(self.frame.weights) / self.data_term.variance(self.frame)

    @property
    def penalty_weight(self) -> float:
        """The λ² at which this data term gives about the linear solution."""
        return self.linear_lam**2 / self.data_term.variance(self.frame)

    @property
    def scene_rho(self) -> float:
        """The first ρ for a split of f or ∇f."""
        return _SCENE_RHO * self.penalty_weight

    def placed(self, image: np.ndarray) -> np.ndarray:
        """An image of the frame in the shape and type of Hf, with 0 beyond the frame."""
        placed = np.zeros(self.step.data_shape, self.step.dtype)
        placed[tuple(map(slice, image.shape))] = image
        return placed


class Term(abc.ABC):
    """One term of the objective, with its state in one solve. ADMM minimises half the sum of their costs."""

    split: Split | None = None  #: None if the scene step takes the term exactly
    degree = 2  #: a penalty is λ ‖·‖ to this power, which says how λ changes with the units of the data

    def __init__(self, start: Start, lam: float) -> None:
        #: The driver changes ``lam`` between steps.
        self.start, self.lam = start, lam

    @classmethod
    def first_lam(cls, start: Start) -> float | None:
        """The automatic λ to begin with, if this is the term that λ weights."""
        return None

    @abc.abstractmethod
    def normal(self) -> Normal:
        """What it adds to the normal matrix of the scene step."""

    @abc.abstractmethod
    def update(self, run: Admm) -> None:
        """Update its split from the new scene, and give the run its pull on the next one."""

    def cost(self, run: Admm) -> float:
        """Its part of the objective at ``run.scene``. A constraint has none."""
        return 0.0

    def feasible(self, scene: np.ndarray) -> np.ndarray:
        """For a constraint, its own copy of the scene, which meets it."""
        return scene

    def tune(self, run: Admm) -> Iterator[int]:
        """Adapt an automatic λ. It yields the number of steps to take before it goes on."""
        return iter(())

    def finish(self, run: Admm, scene: np.ndarray) -> np.ndarray:
        """Correct the last scene of an automatic solve."""
        return scene


class DataTerm(Term):
    """The term that compares Hf with the data. It is the first in the list."""

    balance = 0.0  #: of its split; measured
    allows_single = True  #: whether float64 data may take their steps in float32
    fixed_pull: np.ndarray | None = None  #: its pull on Hf, if that never changes

    @staticmethod
    def variance(frame: Frame) -> float:
        """Its typical curvature is that of least squares divided by this."""
        return 1.0
