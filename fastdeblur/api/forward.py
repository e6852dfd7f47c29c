"""The forward problem: ``blur`` and ``blur_operator``."""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..blurs.argument import PSFLike, checked_blur
from ..common import checks
from ..common.options import EXPLICIT_BOUNDARIES
from ..operators.protocol import BlurOperator
from ..pipeline.channels import own_psfs
from ..psf.centring import Center

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def _planned(
    shape: tuple[int, ...],
    psf: PSFLike,
    boundary: str,
    center: Center,
    normalize: bool,
    dtype: np.dtype,
    workers: int,
) -> BlurOperator:
    checks.choice(boundary, "boundary", EXPLICIT_BOUNDARIES)
    return checked_blur(psf, shape, center, normalize).operator(boundary, dtype, workers)


def blur(
    image: ArrayLike,
    psf: PSFLike,
    boundary: str = "reflexive",
    *,
    center: Center = None,
    normalize: bool = True,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> np.ndarray:
    """Compute H f: true convolution, as ``scipy.ndimage.convolve``.

    Parameters
    ----------
    image : array_like
        The scene f, real and finite.
    psf : array_like, PSFGrid or SeparableBlur
        The blur, as in ``deblur``.
    boundary : {"reflexive", "periodic", "zero"}, default "reflexive"
        What lies outside the frame.
    center : sequence of float or {"peak", "centroid"}, optional
        The PSF's centre, as in ``deblur``.
    normalize : bool, default True
        Whether to scale the PSF to sum 1.
    channel_axis : int, optional
        An axis of colour channels, each blurred by itself.
    workers : int, optional
        The number of threads; by default, every core that the process may use.

    Returns
    -------
    ndarray
        Of the image's shape; float32 for float16 and float32, and otherwise float64.

    Examples
    --------
    >>> blur([0, 0, 4, 0, 0], [1, 2, 1]).round(6).clip(0).tolist() == [0, 1, 2, 1, 0]
    True
    """
    data, mask = checks.array_and_mask(image, "image")
    threads = checks.worker_count(workers)
    if mask is not None or not np.isfinite(data).all():
        raise ValueError("image holds NaN, infinite or masked values, which a blur would spread; fill them first")
    data = data.astype(checks.float_type(data.dtype), copy=False)
    if channel_axis is None:
        return _planned(data.shape, psf, boundary, center, normalize, data.dtype, threads).apply(data, threads)
    axis = checks.axis(channel_axis, data.ndim)
    channels = np.moveaxis(data, axis, 0)
    psfs = own_psfs(psf, axis, data.shape) or [psf]
    operators = [_planned(channels.shape[1:], each, boundary, center, normalize, data.dtype, threads) for each in psfs]
    return np.stack([each.apply(channel, threads) for channel, each in zip(channels, itertools.cycle(operators))], axis)


def blur_operator(
    shape: Sequence[int],
    psf: PSFLike,
    boundary: str = "reflexive",
    *,
    center: Center = None,
    normalize: bool = True,
    dtype: DTypeLike = np.float64,
    workers: int | None = None,
) -> "LinearOperator":
    """Make H as a linear operator, with an exact adjoint.

    Parameters
    ----------
    shape : sequence of int
        The images' shape.
    psf : array_like, PSFGrid or SeparableBlur
        The blur, as in ``deblur``.
    boundary : {"reflexive", "periodic", "zero"}, default "reflexive"
        What lies outside the frame.
    center : sequence of float or {"peak", "centroid"}, optional
        The PSF's centre, as in ``deblur``.
    normalize : bool, default True
        Whether to scale the PSF to sum 1.
    dtype : data-type, default float64
        The precision of the products.
    workers : int, optional
        The number of threads; by default, every core that the process may use.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        On images ravelled in C order. For PyLops' solvers, wrap it in ``pylops.aslinearoperator``.

    Examples
    --------
    >>> blur_operator((4, 5), np.ones((3, 3))).shape
    (20, 20)
    """
    from scipy.sparse.linalg import LinearOperator

    lengths = checks.image_shape(shape)
    precision = checks.float_type(dtype)
    threads = checks.worker_count(workers)
    operator = _planned(lengths, psf, boundary, center, normalize, precision, threads)

    def on_vectors(product: Callable[[np.ndarray, int], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        def multiply(vector: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(vector):
                return multiply(vector.real) + 1j * multiply(vector.imag)
            return product(np.asarray(vector, precision).reshape(lengths), threads).ravel()

        return multiply

    size = int(np.prod(lengths))
    return LinearOperator((size, size), on_vectors(operator.apply), on_vectors(operator.adjoint), dtype=precision)
