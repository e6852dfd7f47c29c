"""Fitting the model of ``regularization.noise_model`` to binned periodograms, and its expected error at each λ.

A *table* has a column for each bin, and the rows that are named below. The parameters are the scene's level and
slopes, the noise's three, and then one offset of the scene's level for each direction.
"""

from typing import Any

import numpy as np

from ..runtime.compiler import inlined, kernel, step

SLOPES = 4
# Rows 0 to SLOPES - 1 say how much of each slope's range of log δ lies below the bin.
BLUR, FREQUENCY, DIRECTION, MODES, PENALTY, WIDENING, SEGMENT, BACKGROUND, ROWS = range(SLOPES, SLOPES + 9)
LEVEL, WHITE, COLOURED, LENGTH, OFFSETS = 0, *range(SLOPES + 1, SLOPES + 5)

_TAILS = 6.0  # the degrees of freedom of Student's t, which keeps a few odd bins from deciding
_WHITE_ABOVE, _WHITE_BELOW = 4.0, 0.1  # precisions of log σ² above and below the level of the quiet pixels
_MOST_STEPS, _SETTLED = 60, 1e-4


@inlined
def _scene(table: np.ndarray, at: int, x: np.ndarray) -> float:
    exponent = x[LEVEL] + x[OFFSETS + int(table[DIRECTION, at])]
    for slope in range(SLOPES):
        exponent -= x[1 + slope] * table[slope, at]
    return np.exp(exponent)


@inlined
def _coloured(table: np.ndarray, at: int, x: np.ndarray) -> float:
    return np.exp(x[COLOURED] - x[LENGTH] * table[FREQUENCY, at]) if x[COLOURED] > -np.inf else 0.0


@step
def _linearise(
    table: np.ndarray, data: np.ndarray, x: np.ndarray, prior: Any, quiet: float, row: np.ndarray, system: np.ndarray
) -> float:
    """The deviance at ``x``. The rows of ``system`` become its Gauss-Newton matrix, and the last minus its gradient.

    ``data`` holds the logarithm of each bin's power, and its weight.
    """
    (precision, centre), size, white = prior, x.size, np.exp(x[WHITE])
    deviance, used = 0.0, OFFSETS if x[COLOURED] > -np.inf else COLOURED
    system[size] = 0
    for i in range(size):
        for j in range(size):
            system[i, j] = precision[i, j]
            if precision[i, j]:
                system[size, i] -= precision[i, j] * (x[j] - centre[j])
                deviance += (x[i] - centre[i]) * precision[i, j] * (x[j] - centre[j])
    if quiet > 0:
        excess = x[WHITE] - np.log(quiet)
        stiffness = _WHITE_ABOVE if excess > 0 else _WHITE_BELOW
        system[WHITE, WHITE] += stiffness
        system[size, WHITE] -= stiffness * excess
        deviance += stiffness * excess * excess
    product = 1.0
    for at in range(table.shape[1]):
        signal, coloured = table[BLUR, at] * _scene(table, at, x), _coloured(table, at, x)
        inverse = 1 / (signal + white + coloured)
        residual = data[0, at] + np.log(inverse)
        surprise = 1 + data[1, at] * residual * residual / _TAILS
        product *= surprise
        if product > 1e200:
            deviance, product = deviance + _TAILS * np.log(product), 1.0
        row[LEVEL], row[WHITE], row[COLOURED] = signal * inverse, white * inverse, coloured * inverse
        row[LENGTH] = -row[COLOURED] * table[FREQUENCY, at]
        for slope in range(SLOPES):
            row[1 + slope] = -row[LEVEL] * table[slope, at]
        weight, offset = data[1, at] / surprise, OFFSETS + int(table[DIRECTION, at])
        for i in range(used):
            scaled = weight * row[i]
            for j in range(OFFSETS):
                system[i, j] += scaled * row[j]
        for j in range(OFFSETS):
            system[offset, j] += weight * row[LEVEL] * row[j]
            system[size, j] += weight * residual * row[j]
        system[offset, offset] += weight * row[LEVEL] * row[LEVEL]
        system[size, offset] += weight * residual * row[LEVEL]
    return deviance + _TAILS * np.log(product)


@step
def _propose(
    system: np.ndarray, damping: float, bounds: np.ndarray, x: np.ndarray, factor: np.ndarray, trial: np.ndarray
) -> None:
    """A Levenberg step from the lower triangle of ``system``. A parameter that presses on its bound stays there."""
    size = x.size
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            total = system[i, j]
            if i == j:
                pressed = (x[i] <= bounds[0, i] and system[size, i] < 0) or (
                    x[i] >= bounds[1, i] and system[size, i] > 0
                )
                total += 1e30 if pressed else damping
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = 1 / np.sqrt(max(total, 1e-12)) if i == j else total * factor[j, j]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            factor[size, i] -= factor[k, i] * factor[size, k]
        factor[size, i] *= factor[i, i]
        trial[i] = min(max(x[i] + factor[size, i], bounds[0, i]), bounds[1, i])


@step
def _descend(
    table: np.ndarray, data: np.ndarray, prior: Any, quiet: float, bounds: np.ndarray, x: np.ndarray, work: np.ndarray
) -> float:
    """Move ``x`` to a minimum of the deviance, and return that."""
    system, other, factor, trial, row = work[0], work[1], work[2], work[3, 0], work[3, 1]
    deviance, damping = _linearise(table, data, x, prior, quiet, row, system), 0.1
    for _ in range(_MOST_STEPS):
        _propose(system, damping, bounds, x, factor, trial)
        attempt = _linearise(table, data, trial, prior, quiet, row, other)
        gain = deviance - attempt
        if gain > 0:
            for i in range(x.size):
                x[i] = trial[i]
            system, other, deviance, damping = other, system, attempt, damping / 4
        else:
            damping = max(8 * damping, 0.1)
        if abs(gain) < _SETTLED * (deviance + 10):
            break
    return deviance


@kernel
def fit_models(
    table: np.ndarray,
    data: np.ndarray,
    prior: Any,
    quiet: np.ndarray,
    bounds: np.ndarray,
    work: np.ndarray,
    parameters: np.ndarray,
    deviances: np.ndarray,
) -> None:
    """For each frame, improve its row of ``parameters``. A coloured level of -inf stays out of the model.

    ``prior`` is a precision matrix and its centre. ``work`` is scratch of shape (4, parameters + 1, parameters).
    """
    for index in range(len(data)):
        deviances[index] = _descend(table, data[index], prior, quiet[index], bounds, parameters[index], work)


@kernel
def evaluate_models(table: np.ndarray, parameters: np.ndarray, scene: np.ndarray, noise: np.ndarray) -> None:
    """The power of the scene and of the noise, for each frame and bin."""
    for index in range(len(parameters)):
        x = parameters[index]
        white = np.exp(x[WHITE])
        for at in range(table.shape[1]):
            scene[index, at], noise[index, at] = _scene(table, at, x), white + _coloured(table, at, x)


@kernel
def expected_errors(losses: np.ndarray, scene: np.ndarray, noise: np.ndarray, out: np.ndarray) -> None:
    """``out[frame, hypothesis, λ]``, from the losses (hypotheses + 1, λ, bins) of unit scene and, last, unit noise."""
    for index in range(len(scene)):
        for point in range(losses.shape[1]):
            amplified = 0.0
            for at in range(losses.shape[2]):
                amplified += losses[-1, point, at] * noise[index, at]
            for hypothesis in range(len(losses) - 1):
                lost = 0.0
                for at in range(losses.shape[2]):
                    lost += losses[hypothesis, point, at] * scene[index, at]
                out[index, hypothesis, point] = lost + amplified
