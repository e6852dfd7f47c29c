"""The division in a Richardson-Lucy step."""

import numpy as np

from ..runtime.compiler import kernel


@kernel
def lucy_ratio(data: np.ndarray, prediction: np.ndarray, background: float, floor: float, out: np.ndarray) -> None:
    """data / (prediction + background), and 0 where that divisor is 0 or below ``floor``. The arrays are flat."""
    for index in range(out.size):
        divisor = prediction[index] + background
        out[index] = 0 if divisor < floor or divisor == 0 else data[index] / divisor
