"""L⁻¹, which turns a problem with any penalty into one with the identity."""

import functools

import numpy as np
import scipy.fft

from ...operators.krylov import Operator
from ...operators.penalty import Penalty
from ...operators.spectral.eigenvalues import laplacian_eigenvalues


def inverse_penalty(penalty: Penalty) -> Operator:
    """The product with L⁻¹. A constant, which L ignores, gets a negligible penalty."""
    if penalty.name == "identity":
        return lambda scene: scene
    shift, stretch = {"reflexive": (0, 2), "periodic": (0, 1), "zero": (1, 2)}[penalty.boundary]
    terms = [laplacian_eigenvalues(np.arange(n) + shift, stretch * (n + shift)) for n in penalty.shape]
    values = np.maximum(functools.reduce(np.add.outer, terms), 1e-4 / max(penalty.shape) ** 2)
    if penalty.boundary == "periodic":
        return lambda scene: scipy.fft.ifftn(scipy.fft.fftn(scene) / values).real
    if penalty.boundary == "zero":
        return lambda scene: scipy.fft.idstn(scipy.fft.dstn(scene, 1) / values, 1)
    return lambda scene: scipy.fft.idctn(scipy.fft.dctn(scene) / values)
