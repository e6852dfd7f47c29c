"""ADMM's step in the scene: solve (a HᵀH + b + c ∇ᵀ∇ + d LᵀL) f = Hᵀ p + q, for the terms' pulls p and q."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels import proximal
from ...kernels.vectors import combine, dot
from ...operators.convolution import scale_modes
from ...operators.penalty import Penalty
from ...operators.spectral.diagonal import Diagonal
from ...operators.torus import torus_shape
from ...transforms.fourier import planned
from ..protocol import Problem

_INNER_STEPS = 2  # of conjugate gradients; each starts from the last scene, so the errors do not add up


class Normal(NamedTuple):
    """The coefficients a, b, c and d of the normal matrix, or one term's share of them."""

    data: float = 0.0
    scene: float = 0.0
    gradient: float = 0.0
    laplacian: float = 0.0


#: The step for one solve: ``run(normal, prediction, pull, scene)`` overwrites ``scene``, and ``prediction`` with Hf.
Run = Callable[[Normal, np.ndarray, np.ndarray, np.ndarray], None]


class DiagonalStep:
    """The exact step, by the transform that diagonalises the blur. An unknown boundary lies on a larger torus."""

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        psf = problem.psf
        self.dtype, self.wraps = dtype, problem.boundary != "reflexive"
        self.scene_shape = torus_shape(problem.shape, psf) if problem.boundary == "unknown" else problem.shape
        #: The shape of Hf, and where the frame lies in the scene.
        self.data_shape = self.scene_shape
        self.frame = tuple(map(slice, problem.shape))
        self._transform = planned(self.scene_shape, dtype, not self.wraps)
        self._diagonal = Diagonal.of(psf, "laplacian", self._transform, problem.workers)
        self.laplacian = Penalty("laplacian", self.scene_shape, "periodic" if self.wraps else "reflexive")

    def predict(self, scene: np.ndarray, workers: int) -> np.ndarray:
        """Hf."""
        blur, out = self._diagonal.blur, np.empty_like(scene)
        return scale_modes(self._transform, blur, scene, out, workers, paired=self.wraps)

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray:
        """Hᵀp."""
        blur, out = self._diagonal.blur, np.empty_like(image)
        return scale_modes(self._transform, blur, image, out, workers, paired=self.wraps, adjoint=self.wraps)

    def extended(self, image: np.ndarray) -> np.ndarray:
        """An image of the frame over the whole scene, continued by its nearest edge."""
        spare = np.subtract(self.scene_shape, image.shape)
        return np.roll(np.pad(image, [(n // 2, n - n // 2) for n in spare], "edge"), -(spare // 2), range(image.ndim))

    def run(self, scene: np.ndarray, fixed_data: np.ndarray | None, workers: int) -> Run:
        """With ``fixed_data``, that is p in every step, and Hf is not computed."""
        transform, diagonal, predicts = self._transform, self._diagonal, fixed_data is None
        modes = np.empty(transform.layout, self.dtype)
        if fixed_data is not None:
            transform.forward(fixed_data, modes, workers)

        def step(normal: Normal, prediction: np.ndarray, pull: np.ndarray, scene: np.ndarray) -> None:
            a, b, c, d = normal

            def solve(strips: slice, pulled: np.ndarray) -> None:
                own = diagonal.blur[strips], diagonal.by_row, diagonal.by_column[strips], diagonal.paired
                proximal.solve_modes(*own, (a, b, c, d), predicts, modes[strips], pulled)

            if predicts:
                transform.forward(prediction, modes, workers)
            transform.filter(pull, solve, scene, workers)
            if predicts:
                transform.inverse(modes, prediction, workers)

        return step


class GeneralStep:
    """For any other blur: a few steps of conjugate gradients from the last scene, by the nearest diagonal problem."""

    def __init__(self, problem: Problem) -> None:
        self.dtype, self.wraps = np.dtype(float), problem.boundary == "periodic"
        self._blur = blur = problem.blur.operator(problem.boundary, self.dtype, problem.workers)
        self.scene_shape, self.data_shape, self.frame = blur.scene_shape, blur.shape, blur.frame
        self.laplacian = Penalty("laplacian", blur.scene_shape, problem.boundary)
        self._differences = Penalty("laplacian", blur.scene_shape, "periodic" if self.wraps else "reflexive")
        self._transform = planned(blur.scene_shape, self.dtype, not self.wraps)
        self._power, squares = Diagonal.nearest(
            problem.blur.autocorrelation, "laplacian", self._transform, problem.workers
        ).squares()
        self._delta = np.sqrt(squares)

    def predict(self, scene: np.ndarray, workers: int) -> np.ndarray:
        """Hf."""
        return np.ascontiguousarray(self._blur.apply(scene, workers))

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray:
        """Hᵀp."""
        return self._blur.adjoint(image, workers)

    def extended(self, image: np.ndarray) -> np.ndarray:
        """An image of the frame over the whole scene, continued by its nearest edge."""
        spare, before = np.subtract(self.scene_shape, image.shape), [run.start or 0 for run in self.frame]
        return np.pad(image, np.transpose([before, spare - before]), "edge")

    def _penalties(self, normal: Normal, scene: np.ndarray) -> np.ndarray:
        product = normal.scene * scene
        if normal.gradient:
            combine(1, product, normal.gradient, self._differences.apply(scene))
        if normal.laplacian:
            combine(1, product, normal.laplacian, self.laplacian.apply(self.laplacian.apply(scene)))
        return product

    def run(self, scene: np.ndarray, fixed_data: np.ndarray | None, workers: int) -> Run:
        """With ``fixed_data``, that is p in every step."""
        blurred = self.predict(scene, workers)
        inverses = dict[Normal, np.ndarray]()

        def step(normal: Normal, prediction: np.ndarray, pull: np.ndarray, scene: np.ndarray) -> None:
            if normal not in inverses:
                inverses.clear()
                a, b, c, d = normal
                total = a * self._power + b + self._delta * (c + d * self._delta)
                inverses[normal] = 1 / np.maximum(total, 1e-12 * total.max())
            misfit = (prediction if fixed_data is None else fixed_data) - normal.data * blurred
            residual = self._blur.adjoint(misfit, workers) + pull - self._penalties(normal, scene)
            direction, size = np.zeros_like(scene), np.inf
            for left in reversed(range(_INNER_STEPS)):
                solved = scale_modes(self._transform, inverses[normal], residual, np.empty_like(scene), workers)
                previous, size = size, dot(residual, solved)
                combine(size / previous, direction, 1, solved)
                seen = self.predict(direction, workers)
                penalised = self._penalties(normal, direction)
                if not (curvature := normal.data * dot(seen, seen) + dot(direction, penalised)) > 0 or not size > 0:
                    break
                combine(1, scene, size / curvature, direction)
                combine(1, blurred, size / curvature, seen)
                if left:
                    residual -= size / curvature * (normal.data * self._blur.adjoint(seen, workers) + penalised)
            prediction[...] = blurred

        return step


Step = DiagonalStep | GeneralStep
