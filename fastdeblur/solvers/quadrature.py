"""The ``Spectrum`` of a problem that no transform diagonalises, by Gauss quadrature.

At a trial λ₀ the map from data to residual is a symmetric matrix with the eigenvalues λ₀² / (r + λ₀²), where r
stands for σ²/δ². A few Lanczos steps on it, each one solve, give nodes in r that are accurate for every λ near
λ₀. From the data they give the energy, and from random signs the counts (Hutchinson's trace estimate).
"""

import math
from collections.abc import Iterator

import numpy as np

from ..kernels import gcv
from ..kernels.vectors import combine, dot
from ..regularization.spectrum import Nodes, Spectrum, merged
from .krylov import Control, Operator, System
from .protocol import Frame

_STEPS = 5
#: The nodes hold for this far in log λ² on each side of the trial.
REACH = 2 * math.log(4)
_PROBED_PIXELS, _MOST_PROBES = 8192, 8
_ROUGH = 3e-3


def pixel_count(frame: Frame) -> int:
    """The number of pixels in the fit."""
    return frame.image.size if frame.weights is None else int(np.count_nonzero(frame.weights))


def probes(frame: Frame) -> Iterator[np.ndarray]:
    """Random signs on the pixels of the fit, the same at every call. Small images get several."""
    generator = np.random.default_rng(0)
    for _ in range(probe_count(frame)):
        signs = generator.integers(0, 2, frame.image.shape, np.int8) * 2.0 - 1
        yield signs if frame.weights is None else signs * (frame.weights > 0)


def probe_count(frame: Frame) -> int:
    """How many ``probes`` there are."""
    return min(math.ceil(_PROBED_PIXELS / pixel_count(frame)), _MOST_PROBES)


def unwhitened(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """W^-½ values, and 0 where the weight is."""
    if weights is None:
        return values
    return np.divide(values, np.sqrt(weights), out=np.zeros_like(values), where=weights > 0)


def _residual_operator(system: System, frame: Frame, tolerance: float, max_iterations: int) -> Operator:
    control = Control(tolerance, max_iterations)
    return lambda values: system.fit(unwhitened(values, frame.weights), control).residual


def free_dimensions(system: System, frame: Frame, max_iterations: int) -> float:
    """n minus the trace of eq. 22. Only its difference from the nearest diagonal problem's is left to chance."""
    residual, size, estimates = (
        _residual_operator(system, frame, 0.03, max_iterations),
        pixel_count(frame),
        [],
    )
    for probe in probes(frame):
        nearby, mean_factor = system.nearby_residual(probe)
        exact, expected = dot(probe, residual(probe)), dot(probe, nearby)
        fitted_share = (size - exact) / max(size - expected, 1e-300) * (1 - mean_factor)
        estimates.append(
            size * (exact / expected * mean_factor if expected > 0 and exact < size / 2 else 1 - fitted_share)
        )
    return min(max(float(np.mean(estimates)), 0.0), size)


def _lanczos(operator: Operator, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, in (0, 1), and the weights of the Gauss rule for ``startᵀ f(operator) start``."""
    energy = dot(start, start)
    if energy == 0:
        return np.ones(1), np.zeros(1)
    basis, matrix = [start / math.sqrt(energy)], np.zeros((_STEPS, _STEPS))
    for step in range(_STEPS):
        vector = operator(basis[step])
        for index, earlier in enumerate(basis):
            matrix[step, index] = dot(vector, earlier)
            combine(1, vector, -matrix[step, index], earlier)
        if (length := math.sqrt(dot(vector, vector))) < 1e-6 or step + 1 == _STEPS:
            break
        basis.append(vector / length)
    values, vectors = np.linalg.eigh(matrix[: len(basis), : len(basis)])
    return values.clip(1e-9, 1), energy * vectors[0] ** 2


def local_spectrum(system: System, frame: Frame, lam: float, max_iterations: int) -> Spectrum:
    """The spectrum near ``lam``, which must be the λ of ``system``."""

    def nodes(factors: np.ndarray, weights: np.ndarray) -> Nodes:
        return Nodes(np.maximum(lam * lam * (1 / factors - 1), gcv.SMALLEST), weights)

    # Starting from the residual and not from the data keeps the strong, fully fitted modes out of the way.
    residual = system.fit(frame.image, Control(1e-5, max_iterations)).residual
    operator = _residual_operator(system, frame, _ROUGH, max_iterations)
    factors, weights = _lanczos(operator, residual)
    objective = dot(residual, frame.image if frame.weights is None else frame.image * np.sqrt(frame.weights))
    # Those modes still add to ‖Lf‖², and one node far above the others makes up for them.
    missed, tiny = max(objective - np.sum(weights / factors), 0), np.array([1e-4])
    energy = merged(nodes(factors, weights / factors**2), nodes(tiny, missed / tiny))
    rules = (_lanczos(operator, probe) for probe in probes(frame))
    counts = merged(*(nodes(factors, weights / probe_count(frame)) for factors, weights in rules))
    middle = 2 * math.log(lam)
    return Spectrum(energy, counts, limits=(middle - REACH, middle + REACH))
