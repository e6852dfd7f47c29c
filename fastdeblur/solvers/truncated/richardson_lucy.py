"""The plain Richardson-Lucy iteration, for ``deblur`` with a named rule and for ``restoration``."""

import functools
from collections.abc import Iterator

import numpy as np

from ...common.options import Options
from ...kernels.lucy import lucy_ratio
from ...kernels.vectors import dot
from ...operators.krylov import Operator
from ...runtime.memory_cache import read_only
from .solver import EarlyStopping, Steps

NO_FLUX = "`method='richardson-lucy'` needs an image with positive flux; use the default method"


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
    ratio = np.empty(data.shape, data.dtype)
    flat, number = read_only(data.ravel()), data.dtype.type
    while True:
        prediction = blur(scene)
        yield prediction
        lucy_ratio(flat, prediction.ravel(), number(background), number(floor), ratio.ravel())
        scene *= back_project(ratio)


class RichardsonLucy(EarlyStopping):
    """The iteration with weights, and with each pixel of the scene divided by how much of it is seen."""

    def _back_project(self, weights: np.ndarray, coverage: np.ndarray, workers: int, ratio: np.ndarray) -> np.ndarray:
        gathered = np.maximum(self._blur.adjoint(weights * ratio, workers), 0)
        return np.divide(gathered, coverage, out=np.ones_like(gathered), where=coverage > 1e-9 * coverage.max())

    def _steps(self, data: np.ndarray, weights: np.ndarray, options: Options, lowest: float) -> Steps:
        workers = options.workers
        if dot(weights, data) <= 0 and data.any():
            raise ValueError(NO_FLUX)
        scene, _ = self._start(data, weights, workers)
        blur = functools.partial(self._blur.apply, workers=workers)
        back_project = functools.partial(self._back_project, weights, self._blur.adjoint(weights, workers), workers)
        # Noise can push faint pixels below zero. A pedestal on both data and model keeps the ratio positive.
        pedestal, floor = max(-lowest, 0.0), max(1e-13 * data.max(), 1e-300)
        for prediction in richardson_lucy_steps(blur, back_project, data + pedestal, scene, pedestal, floor):
            yield scene, prediction
