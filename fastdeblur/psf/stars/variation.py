"""How a PSF changes across the field: as a polynomial in the position."""

import itertools
from typing import NamedTuple

import numpy as np

HIGHEST_ORDER = 4  # a higher one swings at the edges of the field
_STARS_PER_TERM = 3  # so that a star that disagrees can still be told
_MOST_LEVERAGE = 10.0  # the variance in a corner over one star's; more means that part of the field has no stars


class Variation(NamedTuple):
    """Polynomials over an image of ``shape``, up to an order along each axis, and up to the highest of those in all."""

    shape: tuple[int, ...]
    orders: tuple[int, ...]

    def terms(self, positions: np.ndarray) -> np.ndarray:
        """The value of each term at each position. The first term is 1."""
        scaled = (2 * positions + 1) / self.shape - 1
        powers = [p for p in itertools.product(*(range(n + 1) for n in self.orders)) if sum(p) <= max(self.orders)]
        return np.prod(scaled[:, None] ** np.array(powers), 2)

    def supported_by(self, positions: np.ndarray, weights: np.ndarray, limit: float = _MOST_LEVERAGE) -> "Variation":
        """This variation, lowered to an order that stars at these positions determine in every corner."""
        if not max(self.orders):
            return self
        terms = self.terms(positions)
        corners = self.terms(np.array(list(itertools.product(*((0, n - 1) for n in self.shape)))))
        normal = terms.T * (weights / np.median(weights)).clip(max=1) @ terms + 1e-9 * np.eye(terms.shape[1])
        leverage = np.sum(corners.T * np.linalg.solve(normal, corners.T), 0).max()
        if len(terms) >= _STARS_PER_TERM * terms.shape[1] and leverage < limit:
            return self
        lower = tuple(min(n, max(self.orders) - 1) for n in self.orders)
        return Variation(self.shape, lower).supported_by(positions, weights, limit)
