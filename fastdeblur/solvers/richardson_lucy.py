"""The Richardson-Lucy iteration, for ``deblur`` and for ``restoration``."""

from collections.abc import Iterator

import numpy as np

from ..kernels.lucy_ratio import lucy_ratio
from .krylov import Operator


def richardson_lucy_steps(
    blur: Operator,
    back_project: Operator,
    data: np.ndarray,
    scene: np.ndarray,
    background: float,
    floor: float,
) -> Iterator[np.ndarray]:
    """Multiply ``scene`` in place by ``back_project(data / (blur(scene) + background))``, again and again.

    It yields ``blur(scene)`` before each step. Where the divisor is below ``floor``, the ratio is 0.
    """
    flat, ratio = np.ascontiguousarray(data).reshape(-1), np.empty(data.shape, data.dtype)
    flat.flags.writeable = False
    while True:
        prediction = blur(scene)
        yield prediction
        lucy_ratio(flat, prediction.ravel(), data.dtype.type(background), data.dtype.type(floor), ratio.ravel())
        scene *= back_project(ratio)
