"""One sweep of the Gibbs sampler behind ``restoration.unsupervised_wiener``. Spectra are (rows, columns)."""

import numpy as np

from ..runtime.compiler import kernel


@kernel
def draw_scene(
    data: np.ndarray,
    blur: np.ndarray,
    penalty_power: np.ndarray,
    precisions: np.ndarray,
    normals: np.ndarray,
    column_weights: np.ndarray,
    sample: np.ndarray,
) -> tuple[float, float]:
    """Draw each mode from its Gaussian posterior, and return the sample's ‖g - Hf‖² and ‖Lf‖².

    ``precisions`` are those of the noise and of the prior; ``normals`` holds the real and the imaginary draws.
    """
    noise, prior = precisions[0], precisions[1]
    misfit = roughness = 0.0
    for row in range(data.shape[0]):
        for column in range(data.shape[1]):
            sigma, observed, penalty = blur[row, column], data[row, column], penalty_power[row, column]
            variance = 1 / (noise * (sigma.real**2 + sigma.imag**2) + prior * penalty)
            mean = sigma.conjugate() * observed
            gain = noise * variance
            spread = np.sqrt(0.5 * variance)
            value = complex(
                gain * mean.real + spread * normals[0, row, column],
                gain * mean.imag + spread * normals[1, row, column],
            )
            sample[row, column] = value
            residual = observed - sigma * value
            misfit += column_weights[column] * (residual.real**2 + residual.imag**2)
            roughness += column_weights[column] * penalty * (value.real**2 + value.imag**2)
    return misfit, roughness
