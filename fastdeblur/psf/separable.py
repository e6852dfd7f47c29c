"""A blur that is given as one matrix for each axis."""

from numpy.typing import ArrayLike

from ..common import checks


class SeparableBlur:
    """The blur ``G = a F bᵀ`` (eq. B.11), which may vary along each axis. It is accepted wherever a PSF is.

    Parameters
    ----------
    a, b : array_like
        Of shapes (rows, rows) and (columns, columns).

    Notes
    -----
    The matrices are used as given, without normalisation, and hold the blur's boundary condition. So ``boundary``
    applies to the Laplacian penalty alone.

    Examples
    --------
    >>> import numpy as np
    >>> import fastdeblur as fd
    >>> fd.blur([[1.0, 2.0], [3.0, 4.0]], fd.SeparableBlur([[0, 1], [1, 0]], np.eye(2))).tolist()
    [[3.0, 4.0], [1.0, 2.0]]
    """

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = checks.finite_array(a, "a"), checks.finite_array(b, "b")
        for name, matrix in (("a", self.a), ("b", self.b)):
            if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
                raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}")
            if not matrix.any():
                raise ValueError(f"{name} is all zeros, so the blur would leave nothing to restore")
