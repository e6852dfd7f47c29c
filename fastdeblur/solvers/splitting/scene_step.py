"""ADMM's step in the scene: solve (a HᵀH + b + c ∇ᵀ∇ + d LᵀL) f = Hᵀ p + q, for the pulls p and q of the splits."""

from typing import NamedTuple, Protocol

import numpy as np

from ...kernels import proximal
from ...kernels.vectors import combine, dot
from ...operators.convolution import scale_modes
from ...operators.penalty import Penalty
from ...operators.spectral.diagonal import Diagonal
from ...operators.torus import torus_shape
from ...transforms.fourier import planned
from ..protocol import Problem

_INNER_STEPS = 2


class Terms(NamedTuple):
    """a, b, c and d."""

    data: float
    scene: float
    gradient: float
    laplacian: float


class Run(Protocol):
    """The step for one solve. It overwrites ``scene``, and ``prediction`` with Hf."""

    def __call__(self, terms: Terms, prediction: np.ndarray, pull: np.ndarray, scene: np.ndarray) -> None: ...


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
        return scale_modes(
            self._transform, self._diagonal.blur, scene, np.empty_like(scene), workers, paired=self.wraps
        )

    def gather(self, image: np.ndarray, workers: int) -> np.ndarray:
        """Hᵀp."""
        blur, out = self._diagonal.blur, np.empty_like(image)
        return scale_modes(self._transform, blur, image, out, workers, paired=self.wraps, adjoint=self.wraps)

    def run(self, scene: np.ndarray, fixed_data: np.ndarray | None, workers: int) -> Run:
        """With ``fixed_data``, that is p in every step, and Hf is not computed."""
        transform, diagonal, predicts = self._transform, self._diagonal, fixed_data is None
        modes = np.empty(transform.layout, self.dtype)
        if fixed_data is not None:
            transform.forward(fixed_data, modes, workers)

        def step(terms: Terms, prediction: np.ndarray, pull: np.ndarray, scene: np.ndarray) -> None:
            def solve(strips: slice, pulled: np.ndarray) -> None:
                own = diagonal.blur[strips], diagonal.by_row, diagonal.by_column[strips], diagonal.paired
                proximal.solve_modes(*own, (terms[0], terms[1], terms[2], terms[3]), predicts, modes[strips], pulled)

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

    def gather(self, image: np.ndarray, workers: int) -> np.ndarray:
        """Hᵀp."""
        return self._blur.adjoint(image, workers)

    def _stiffness(self, terms: Terms, scene: np.ndarray) -> np.ndarray:
        product = terms.scene * scene
        if terms.gradient:
            combine(1, product, terms.gradient, self._differences.apply(scene))
        if terms.laplacian:
            combine(1, product, terms.laplacian, self.laplacian.apply(self.laplacian.apply(scene)))
        return product

    def run(self, scene: np.ndarray, fixed_data: np.ndarray | None, workers: int) -> Run:
        """With ``fixed_data``, that is p in every step."""
        blurred = self.predict(scene, workers)
        compliances = dict[Terms, np.ndarray]()

        def step(terms: Terms, prediction: np.ndarray, pull: np.ndarray, scene: np.ndarray) -> None:
            if terms not in compliances:
                compliances.clear()
                total = (
                    terms.data * self._power
                    + terms.scene
                    + self._delta * (terms.gradient + terms.laplacian * self._delta)
                )
                compliances[terms] = 1 / np.maximum(total, 1e-12 * total.max())
            misfit = (prediction if fixed_data is None else fixed_data) - terms.data * blurred
            residual = self._blur.adjoint(misfit, workers) + pull - self._stiffness(terms, scene)
            direction, size = np.zeros_like(scene), np.inf
            for left in reversed(range(_INNER_STEPS)):
                solved = scale_modes(self._transform, compliances[terms], residual, np.empty_like(scene), workers)
                previous, size = size, dot(residual, solved)
                combine(size / previous, direction, 1, solved)
                seen = self.predict(direction, workers)
                stiff = self._stiffness(terms, direction)
                if not (curvature := terms.data * dot(seen, seen) + dot(direction, stiff)) > 0 or not size > 0:
                    break
                combine(1, scene, size / curvature, direction)
                combine(1, blurred, size / curvature, seen)
                if left:
                    residual -= size / curvature * (terms.data * self._blur.adjoint(seen, workers) + stiff)
            prediction[...] = blurred

        return step


Step = DiagonalStep | GeneralStep
