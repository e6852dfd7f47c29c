"""The nearest PSFs that a direct solver can take (Appendix B.4)."""

from ...operators.kronecker_product import kronecker_approximation
from ...psf.kernel import PSF
from ..protocol import Problem


def symmetric(problem: Problem) -> PSF:
    """The mean of the PSF's flips."""
    return problem.psf.flip_mean


def separable(problem: Problem) -> PSF:
    """The separable PSF whose matrix is nearest to H."""
    return kronecker_approximation(problem.psf, problem.shape, problem.boundary)
