"""The pointwise parts of a Richardson-Lucy step. The arrays are flat."""

import numpy as np

from ..runtime.compiler import kernel


@kernel
def lucy_ratio(data: np.ndarray, prediction: np.ndarray, background: float, floor: float, out: np.ndarray) -> None:
    """data / (prediction + background), and 0 where that divisor is 0 or below ``floor``."""
    for index in range(out.size):
        divisor = prediction[index] + background
        out[index] = 0 if divisor < floor or divisor == 0 else data[index] / divisor


@kernel
def relative_residual(
    data: np.ndarray, weights: np.ndarray, level: float, pedestal: float, least: float, prediction: np.ndarray
) -> None:
    """Overwrite the prediction p, raised to ``least``, by w (data - level - p) / (p + pedestal). No weights mean 1."""
    for index in range(prediction.size):
        p = max(prediction[index], least)
        prediction[index] = (np.float32(data[index] - level) - p) / (p + pedestal)
    for index in range(weights.size):
        prediction[index] *= weights[index]


@kernel
def step_with_momentum(
    gradient: np.ndarray,
    threshold: np.ndarray,
    exposure: np.ndarray,
    constants: np.ndarray,
    scene: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Set ``scene = ahead (1 + (gradient - threshold) / exposure)``, and extrapolate the next ``ahead``.

    ``constants`` holds the unit of the exposure, whose square root is stored, the momentum, and the least value. A
    rise is extrapolated linearly, and a fall in its reciprocal, which keeps it positive without a logarithm.
    An empty ``threshold`` means 0, and any other is taken off ``gradient`` in place.
    """
    unit, momentum, least = constants[0], constants[1], constants[2]
    for index in range(threshold.size):
        gradient[index] -= threshold[index]
    for index in range(scene.size):
        start, root = ahead[index], np.float32(exposure[index])
        new = max(start + start * (gradient[index] / (unit * root * root)), least)
        change = momentum * (new - scene[index])
        scene[index] = new
        ahead[index] = new + change if change >= 0 else new * (new / (new - change))
