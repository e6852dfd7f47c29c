"""Fitting ``regularization.survey.noise_model`` to binned periodograms, and the expected error at each λ.

A *table* has a column for each bin, and the rows that are named below. The parameters are the scene's level and
slopes, the noise's three, and then one offset of the scene's level for each direction; they fill one ``Lanes``. A
*design* has, for each bin, the derivatives by them of the logarithms of the scene, the white and the coloured noise.
"""

from typing import Any

import numpy as np

from ...runtime.compiler import inlined, kernel, step
from ..lanes import WIDTH, fill, load, maximum, minimum, store

SLOPES = 4
# Rows 0 to SLOPES - 1 say how much of each slope's range of log δ lies below the bin.
BLUR, FREQUENCY, DIRECTION, MODES, PENALTY, WIDENING, SEGMENT, BACKGROUND, ROWS = range(SLOPES, SLOPES + 9)
LEVEL, WHITE, COLOURED, LENGTH, OFFSETS = 0, *range(SLOPES + 1, SLOPES + 5)

_STUDENT_DEGREES = 6.0  # of freedom of Student's t, which keeps a few odd bins from deciding
_PRECISION_ABOVE_QUIET = 4.0  # of log σ², above the level of the quiet pixels
_PRECISION_BELOW_QUIET = 0.1
_MAX_STEPS = 60
_SETTLED_GAIN = 3e-4  # a step's gain in the deviance, relative


@inlined
def _scene(table: np.ndarray, at: int, x: np.ndarray) -> float:
    exponent = x[LEVEL] + x[OFFSETS + np.intp(table[DIRECTION, at])]
    for slope in range(SLOPES):
        exponent -= x[1 + slope] * table[slope, at]
    return np.exp(exponent)


@inlined
def _coloured(table: np.ndarray, at: int, x: np.ndarray) -> float:
    return np.exp(x[COLOURED] - x[LENGTH] * table[FREQUENCY, at]) if x[COLOURED] > -np.inf else 0.0


@inlined
def _add(system: np.ndarray, row: int | np.intp, lanes: Any) -> None:
    store(system, (row, 0), load(system, (row, 0)) + lanes)


@step
def _linearise(bins: Any, data: np.ndarray, x: np.ndarray, prior: Any, quiet: float, system: np.ndarray) -> float:
    """The deviance at ``x``. The rows of ``system`` become its Gauss-Newton matrix, and the last minus its gradient.

    ``bins`` is a table and its design. ``data`` holds the logarithm of each bin's power, and its weight.
    """
    (table, design), (precision, centre), white = bins, prior, np.exp(x[WHITE])
    descent = fill(x, 0)
    for i in range(WIDTH):
        store(system, (i, 0), load(precision, (i, 0)))
        descent -= load(precision, (i, 0)) * (x[i] - centre[i] if precision[i, i] else 0.0)
    store(system, (WIDTH, 0), descent)
    deviance, product = 0.0, 1.0
    for i in range(WIDTH):
        deviance -= system[WIDTH, i] * (x[i] - centre[i] if precision[i, i] else 0.0)
    if quiet > 0:
        excess = x[WHITE] - np.log(quiet)
        stiffness = _PRECISION_ABOVE_QUIET if excess > 0 else _PRECISION_BELOW_QUIET
        system[WHITE, WHITE] += stiffness
        system[WIDTH, WHITE] -= stiffness * excess
        deviance += stiffness * excess * excess
    for at in range(table.shape[1]):
        signal = table[BLUR, at] * _scene(table, at, x)
        coloured = _coloured(table, at, x)
        inverse = 1 / (signal + white + coloured)
        residual = data[0, at] + np.log(inverse)
        surprise = 1 + data[1, at] * residual * residual / _STUDENT_DEGREES
        product *= surprise
        if product > 1e200:
            deviance, product = deviance + _STUDENT_DEGREES * np.log(product), 1.0
        slope = (
            load(design, (at, 0, 0)) * signal + load(design, (at, 1, 0)) * white + load(design, (at, 2, 0)) * coloured
        )
        slope *= inverse * data[1, at] / surprise
        of_scene = slope * (signal * inverse)
        _add(system, LEVEL, of_scene)
        _add(system, OFFSETS + np.intp(table[DIRECTION, at]), of_scene)
        for i in range(SLOPES):
            _add(system, 1 + i, of_scene * -table[i, at])
        _add(system, WHITE, slope * (white * inverse))
        _add(system, COLOURED, slope * (coloured * inverse))
        _add(system, LENGTH, slope * (-coloured * inverse * table[FREQUENCY, at]))
        _add(system, WIDTH, slope * residual)
    return deviance + _STUDENT_DEGREES * np.log(product)


@step
def _propose(
    system: np.ndarray, damping: float, bounds: np.ndarray, x: np.ndarray, factor: np.ndarray, trial: np.ndarray
) -> None:
    """A Levenberg step from ``system``. A parameter that presses on its bound stays there."""
    for i in range(WIDTH + 1):
        store(factor, (i, 0), load(system, (i, 0)))
    for i in range(WIDTH):  # Gauss-Jordan elimination on columns, which is sound for a positive definite matrix
        pressed = (x[i] <= bounds[0, i] and system[WIDTH, i] < 0) or (x[i] >= bounds[1, i] and system[WIDTH, i] > 0)
        factor[i, i] = maximum(1e-12, factor[i, i] + (1e30 if pressed else damping))
        pivot, column = factor[i, i], load(factor, (i, 0))
        for later in range(i + 1, WIDTH + 1):
            share = factor[later, i] / pivot
            store(factor, (later, 0), load(factor, (later, 0)) - column * share)
            factor[later, i] = share
    for i in range(WIDTH):
        trial[i] = minimum(bounds[1, i], maximum(bounds[0, i], x[i] + factor[WIDTH, i]))


@step
def _descend(
    bins: Any, data: np.ndarray, prior: Any, quiet: float, bounds: np.ndarray, x: np.ndarray, work: np.ndarray
) -> float:
    """Move ``x`` to a minimum of the deviance, and return that."""
    system, other, factor, trial = work[0], work[1], work[2], work[3, 0]
    deviance, damping = _linearise(bins, data, x, prior, quiet, system), 0.1
    for _ in range(_MAX_STEPS):
        _propose(system, damping, bounds, x, factor, trial)
        attempt = _linearise(bins, data, trial, prior, quiet, other)
        gain = deviance - attempt
        if gain > 0:
            for i in range(x.size):
                x[i] = trial[i]
            system, other, deviance, damping = other, system, attempt, damping / 4
        else:
            damping = maximum(0.1, 8 * damping)
        if abs(gain) < _SETTLED_GAIN * (deviance + 10):
            break
    return deviance


@kernel
def fit_models(
    bins: Any,
    data: np.ndarray,
    prior: Any,
    quiet: np.ndarray,
    bounds: np.ndarray,
    work: np.ndarray,
    parameters: np.ndarray,
    deviances: np.ndarray,
) -> None:
    """For each frame, improve its row of ``parameters``. A coloured level of -inf stays out of the model.

    ``prior`` is a precision matrix and its centre. ``work`` is scratch of shape (4, WIDTH + 1, WIDTH).
    """
    for index in range(len(data)):
        deviances[index] = _descend(bins, data[index], prior, quiet[index], bounds, parameters[index], work)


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
