"""The ``Spectrum`` of a problem that no transform diagonalises, by Gauss quadrature.

At a trial λ₀ the map from data to residual is a symmetric matrix with the eigenvalues λ₀² / (r + λ₀²), where r
stands for σ²/δ². A few Lanczos steps on it, each one solve, give nodes in r that are accurate for every λ near
λ₀. From the data they give the energy, and from random signs the counts (Hutchinson's trace estimate).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...common.frame import Frame
from ...kernels import gcv
from ...kernels.vectors import combine, dot
from ...operators.krylov import Operator
from ...operators.spectral.binning import Nodes, merged
from .spectrum import Spectrum, Traces

_LANCZOS_STEPS = 5  # each costs a solve; the Gauss rule is then exact for polynomials of degree 9
#: The nodes are used within this distance in log λ² of the trial λ.
_REACH = 2 * math.log(4)
_PROBED_PIXELS = 8192  # a trace's relative error is about √(2 / signs), which is under 2%
_MAX_PROBES = 8  # each costs solves


def probes(frame: Frame) -> Iterator[np.ndarray]:
    """Random signs on the pixels of the fit, the same at every call. Small images get several."""
    generator = np.random.default_rng(0)
    for _ in range(probe_count(frame)):
        signs = generator.integers(0, 2, frame.image.shape, np.int8) * 2.0 - 1
        yield signs if frame.weights is None else signs * (frame.weights > 0)


def probe_count(frame: Frame) -> int:
    """The number of ``probes`` for this frame."""
    return min(math.ceil(_PROBED_PIXELS / frame.pixels), _MAX_PROBES)


def unwhitened(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """W^-½ values, and 0 where the weight is 0."""
    if weights is None:
        return values
    return np.divide(values, np.sqrt(weights), out=np.zeros_like(values), where=weights > 0)


def free_dimensions(
    residual: Operator, nearby: Callable[[np.ndarray], tuple[np.ndarray, float]], frame: Frame
) -> float:
    """n minus the trace of eq. 22, for the map ``residual`` from whitened data to the whitened residual.

    ``nearby`` gives the residual of a similar problem and its known mean eigenvalue. It is a control variate: only the
    difference between the two problems is estimated from the probes.
    """
    size, estimates = frame.pixels, []
    for probe in probes(frame):
        similar, mean_factor = nearby(probe)
        exact, expected = dot(probe, residual(probe)), dot(probe, similar)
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
    basis, matrix = [start / math.sqrt(energy)], np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS))
    for step in range(_LANCZOS_STEPS):
        vector = operator(basis[step])
        for index, earlier in enumerate(basis):
            matrix[step, index] = dot(vector, earlier)
            combine(1, vector, -matrix[step, index], earlier)
        if (length := math.sqrt(dot(vector, vector))) < 1e-6 or step + 1 == _LANCZOS_STEPS:
            break
        basis.append(vector / length)
    values, vectors = np.linalg.eigh(matrix[: len(basis), : len(basis)])
    return values.clip(1e-9, 1), energy * vectors[0] ** 2


def _nodes(factors: np.ndarray, weights: np.ndarray, lam: float) -> Nodes:
    return Nodes(np.maximum(lam * lam * (1 / factors - 1), gcv.SMALLEST), weights)


def local_spectrum(operator: Operator, residual: np.ndarray, frame: Frame, lam: float) -> Spectrum:
    """The spectrum near ``lam``, from the map to the residual at that λ, and the frame's own ``residual``."""
    # Starting from the residual and not from the data keeps the strong, fully fitted modes from using up the nodes.
    factors, weights = _lanczos(operator, residual)
    objective = dot(residual, frame.image * np.sqrt(1.0 if frame.weights is None else frame.weights))
    # Those modes still add to ‖Lf‖². One node at a very large ratio makes up for them.
    missed, tiny = max(objective - np.sum(weights / factors), 0), np.array([1e-4])
    energy = merged(_nodes(factors, weights / factors**2, lam), _nodes(tiny, missed / tiny, lam))
    rules = (_lanczos(operator, probe) for probe in probes(frame))
    counts = merged(*(_nodes(factors, weights / probe_count(frame), lam) for factors, weights in rules))
    middle = 2 * math.log(lam)
    return Spectrum(energy, Traces(counts, (middle - _REACH, middle + _REACH)))
