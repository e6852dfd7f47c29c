"""The Krylov methods, also beyond exact convergence and at a breakdown."""

import numpy as np
import pytest

from fastdeblur.operators.krylov import ConjugateGradients, MinimumResidual
from fastdeblur.regularization.rules import quadrature

from ..dense import distance


@pytest.mark.parametrize("method", [ConjugateGradients, MinimumResidual])
def test_krylov_methods_solve_and_know_their_residual(rng, method):
    vectors, scaling, target = np.linalg.qr(rng.normal(size=(30, 30)))[0], rng.uniform(1, 2, 30), rng.normal(size=30)
    matrix = (
        vectors * rng.uniform(1, 9, 30) * rng.choice([1, 1 if method is ConjugateGradients else -1], 30) @ vectors.T
    )
    solver = method(matrix.__matmul__, scaling.__mul__, target.copy())
    for step in range(60):
        left = target - matrix @ solver.solution
        assert step > 8 or solver.size == pytest.approx(left @ (scaling * left))
        solver.step()
    assert distance(solver.solution, np.linalg.solve(matrix, target)) < 1e-10


@pytest.mark.parametrize("method", [ConjugateGradients, MinimumResidual])
@pytest.mark.parametrize("eigenvalues", [[1.0], [1.0, 3.0], [2.0] * 7, [0.0, 0.0, 1.0, 5.0]], ids=str)
def test_steps_after_exact_convergence_change_nothing(rng, method, eigenvalues):
    for _ in range(200):
        vectors = np.linalg.qr(rng.normal(size=(len(eigenvalues),) * 2))[0]
        matrix = vectors * eigenvalues * rng.uniform(0.1, 10) @ vectors.T
        expected = matrix @ rng.normal(size=len(matrix))
        solver = method(matrix.__matmul__, np.copy, matrix @ expected)
        moved = [solver.step() for _ in range(12)]
        assert not moved[-1] and distance(solver.solution, expected) < 1e-9


@pytest.mark.parametrize("method", [ConjugateGradients, MinimumResidual])
@pytest.mark.parametrize("target", [[0.0, 0.0], [0.0, 1.0], [np.nan, 1.0]], ids=str)
def test_a_breakdown_leaves_the_solution_as_it_is(method, target):
    solver = method(np.array([1.0, 0.0]).__mul__, np.copy, np.array(target))
    assert not solver.step() and not solver.step() and not solver.solution.any()


def test_lanczos_stops_in_an_invariant_subspace():
    nodes, weights = quadrature._lanczos(np.array([0.25, 0.25, 0.5]).__mul__, np.ones(3))
    assert nodes == pytest.approx([0.25, 0.5]) and weights == pytest.approx([2, 1])
