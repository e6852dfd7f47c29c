"""The noise map of a linear solver that has no formula for it."""

import math

import numpy as np

from ..operators.krylov import Operator

NOISE_DRAWS = 256  # leaves each pixel's standard deviation uncertain by 4%


def noise_by_draws(restored: Operator, shape: tuple[int, ...], count: int) -> np.ndarray:
    """The standard deviation that a linear map leaves of unit noise: exact for few pixels, and else by random draws."""
    size, generator = math.prod(shape), np.random.default_rng(0)
    draws = (
        (unit.reshape(shape) for unit in np.eye(size))
        if size <= count
        else (generator.choice((-1.0, 1.0), shape) / math.sqrt(count) for _ in range(count))
    )
    return np.sqrt(sum(restored(draw) ** 2 for draw in draws))
