"""The same answers in plain NumPy and SciPy: the oracle of the tests and the baseline of the benchmarks.

It shares no code with the rest of the package, and does not check its arguments.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.signal
from numpy.typing import ArrayLike, DTypeLike

__all__ = ["Deblurrer", "Solution", "blur", "blur_grid", "deblur"]

_PADDING: dict[str, Any] = {"reflexive": "symmetric", "periodic": "wrap", "zero": "constant"}


class Solution(NamedTuple):
    """The fields of ``fastdeblur.Result`` that a direct solve has.

    Parameters
    ----------
    image : ndarray
        The restoration.
    lam, sigma, dof : float
        The value of λ, σ̂ of eq. A.4, and the trace of eq. 22.
    """

    image: np.ndarray
    lam: float
    sigma: float
    dof: float


def _floats(image: ArrayLike) -> np.ndarray:
    array = np.asarray(image)
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return array.astype(np.float32 if single else np.float64, copy=False)


def _extend(image: np.ndarray, psf_shape: Sequence[int], boundary: str) -> np.ndarray:
    return np.pad(image, [((size - 1) // 2, size // 2) for size in psf_shape], _PADDING[boundary])


class Deblurrer:
    """The direct solvers of Appendices B.1 and B.2, with the eigenvalues computed once.

    Parameters
    ----------
    shape : sequence of int
        The images' shape.
    psf : array_like
        Centred at ``shape // 2``; it is scaled to sum 1.
    dtype : data-type, default float64
        The images' type.
    boundary : {"reflexive", "periodic"}, default "reflexive"
        A reflexive one needs a PSF that is symmetric about each axis.
    penalty : {"laplacian", "identity"}, default "laplacian"
        The matrix L.
    workers : int, default -1
        SciPy's threads; -1 is every core.
    """

    def __init__(
        self,
        shape: Sequence[int],
        psf: ArrayLike,
        dtype: DTypeLike = np.float64,
        boundary: str = "reflexive",
        penalty: str = "laplacian",
        workers: int = -1,
    ) -> None:
        if boundary not in ("reflexive", "periodic"):
            raise ValueError(f"boundary must be 'reflexive' or 'periodic' in the reference, not {boundary!r}")
        self.shape = tuple(shape)
        self.cosine = boundary == "reflexive"
        self.workers = workers
        kernel = np.asarray(psf, np.float64) / np.sum(psf, dtype=np.float64)
        if self.cosine:
            odd = np.pad(kernel, [(0, 1 - size % 2) for size in kernel.shape])
            if any(np.abs(odd - np.flip(odd, axis)).max() > 1e-6 * odd.max() for axis in range(odd.ndim)):
                raise ValueError("psf must be symmetric about each axis for the reference's reflexive solver")
        angles = [np.arange(n) * (np.pi if self.cosine else 2 * np.pi) / n for n in shape]
        if not self.cosine:
            angles[-1] = angles[-1][: shape[-1] // 2 + 1]
        for angle, size in zip(angles, kernel.shape, strict=True):  # a thin matrix product along each axis
            phase = np.outer(np.arange(size) - size // 2, angle)
            kernel = np.tensordot(kernel, np.cos(phase) if self.cosine else np.exp(-1j * phase), (0, 0))
        self.blur = kernel.astype(dtype if self.cosine else np.result_type(dtype, np.complex64), copy=False)
        self.blur_power = self.blur**2 if self.cosine else self.blur.real**2 + self.blur.imag**2
        self.penalty_power: Any = 1.0
        if penalty == "laplacian":
            terms = [(4 * np.sin(angle / 2) ** 2).astype(dtype) for angle in angles]
            self.penalty_power = functools.reduce(np.add.outer, terms) ** 2
        with np.errstate(divide="ignore"):
            self.ratio = self.blur_power / self.penalty_power
        # The half spectrum holds each column for itself and its mirror image, except for these.
        self.unpaired = [0] if shape[-1] % 2 else [0, -1]

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Apply the orthonormal transform.

        Parameters
        ----------
        image : array_like
            The data.

        Returns
        -------
        ndarray
            The coefficients.
        """
        transform = scipy.fft.dctn if self.cosine else scipy.fft.rfftn
        return transform(image, norm="ortho", workers=self.workers)

    def sums(self, amplitude: np.ndarray, lam: float, work: np.ndarray) -> tuple[float, float]:
        """Add up the terms of GCV.

        Parameters
        ----------
        amplitude : ndarray
            The sizes of the data's coefficients.
        lam : float
            The λ of eq. 12.
        work : ndarray
            Scratch, like the coefficients but real.

        Returns
        -------
        misfit : float
            The squared norm of g - Hf.
        free : float
            The number of pixels minus the trace of eq. 22.
        """
        np.add(self.ratio, lam * lam, out=work)
        np.divide(lam * lam, work, out=work)
        free = float(work.sum()) if self.cosine else float(2 * work.sum() - work[..., self.unpaired].sum())
        work *= amplitude
        misfit = float(np.vdot(work, work))
        return misfit if self.cosine else 2 * misfit - float(np.sum(work[..., self.unpaired] ** 2)), free

    def choose(self, amplitude: np.ndarray, work: np.ndarray, gcv_factor: float = 1.0) -> float:
        """Minimise eq. B.5 over 1e-6 ≤ λ ≤ 1e3.

        Parameters
        ----------
        amplitude : ndarray
            The sizes of the data's coefficients.
        work : ndarray
            Scratch, like the coefficients but real.
        gcv_factor : float, default 1
            Multiplies the trace in GCV.

        Returns
        -------
        float
            A local minimum, which is usually the only one.
        """
        size = int(np.prod(self.shape))

        def gcv(log_lam: float) -> float:
            misfit, free = self.sums(amplitude, float(np.exp(log_lam)), work)
            return size * misfit / max(size - gcv_factor * (size - free), 1e-9 * free) ** 2

        found = scipy.optimize.minimize_scalar(gcv, bounds=np.log([1e-6, 1e3]), options={"xatol": 1e-4})
        return float(np.exp(found.x))

    def solve(self, modes: np.ndarray, lam: float, work: np.ndarray) -> None:
        """Turn the data's coefficients into the solution's, in place.

        Parameters
        ----------
        modes : ndarray
            The coefficients.
        lam : float
            The λ of eq. 12.
        work : ndarray
            Scratch, like the coefficients but real.
        """
        np.multiply(self.penalty_power, lam * lam, out=work)
        work += self.blur_power
        modes *= self.blur if self.cosine else self.blur.conj()
        modes /= work

    def __call__(self, image: ArrayLike, lam: float | str = "gcv", gcv_factor: float = 1.0) -> Solution:
        """Deblur one image.

        Parameters
        ----------
        image : array_like
            The data.
        lam : float or "gcv", default "gcv"
            The λ, or the rule for it.
        gcv_factor : float, default 1
            Multiplies the trace in GCV.

        Returns
        -------
        Solution
            The image, λ, σ̂ and the degrees of freedom.
        """
        data = _floats(image)
        modes = self.forward(data)
        amplitude = modes if self.cosine else np.abs(modes)
        work = np.empty_like(self.ratio)
        chosen = self.choose(amplitude, work, gcv_factor) if lam == "gcv" else float(lam)
        misfit, free = self.sums(amplitude, chosen, work)
        self.solve(modes, chosen, work)
        transform = scipy.fft.idctn if self.cosine else scipy.fft.irfftn
        restored = transform(modes, s=self.shape, norm="ortho", workers=self.workers, overwrite_x=True)
        return Solution(restored, chosen, (misfit / free) ** 0.5, data.size - free)


def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    lam: float | str = "gcv",
    boundary: str = "reflexive",
    penalty: str = "laplacian",
    gcv_factor: float = 1.0,
    workers: int = -1,
) -> Solution:
    """Deblur by Tikhonov's method, with the DCT or the FFT.

    Parameters
    ----------
    image : array_like
        The data.
    psf : array_like
        Centred at ``shape // 2``; it is scaled to sum 1.
    lam : float or "gcv", default "gcv"
        The λ, or the rule for it.
    boundary : {"reflexive", "periodic"}, default "reflexive"
        A reflexive one needs a PSF that is symmetric about each axis.
    penalty : {"laplacian", "identity"}, default "laplacian"
        The matrix L.
    gcv_factor : float, default 1
        Multiplies the trace in GCV.
    workers : int, default -1
        SciPy's threads; -1 is every core.

    Returns
    -------
    Solution
        The image, λ, σ̂ and the degrees of freedom.
    """
    data = _floats(image)
    return Deblurrer(data.shape, psf, data.dtype, boundary, penalty, workers)(data, lam, gcv_factor)


def blur(image: ArrayLike, psf: ArrayLike, boundary: str = "reflexive", workers: int = -1) -> np.ndarray:
    """Compute H f for one PSF.

    Parameters
    ----------
    image : array_like
        The scene.
    psf : array_like
        Centred at ``shape // 2``; it is scaled to sum 1.
    boundary : {"reflexive", "periodic", "zero"}, default "reflexive"
        What lies outside the frame.
    workers : int, default -1
        SciPy's threads; -1 is every core.

    Returns
    -------
    ndarray
        The blurred scene.
    """
    data = _floats(image)
    kernel = (np.asarray(psf) / np.sum(psf)).astype(data.dtype)
    with scipy.fft.set_workers(workers):
        return scipy.signal.fftconvolve(_extend(data, kernel.shape, boundary), kernel, "valid")


def _runs(weights: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(weights != 0, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def blur_grid(
    image: ArrayLike,
    psfs: ArrayLike,
    positions: Sequence[ArrayLike] | None = None,
    interpolation: str = "linear",
    model: str = "source",
    boundary: str = "reflexive",
    workers: int = 1,
) -> np.ndarray:
    """Compute H f for a grid of PSFs, by ``fftconvolve`` on one tile at a time.

    Parameters
    ----------
    image : array_like
        The scene.
    psfs, positions : array_like
        As in ``PSFGrid``.
    interpolation, model : str
        As in ``PSFGrid``.
    boundary : {"reflexive", "periodic", "zero"}, default "reflexive"
        What lies outside the frame.
    workers : int, default 1
        SciPy's threads, which cost more than they gain on tiles this small.

    Returns
    -------
    ndarray
        The blurred scene.
    """
    data, kernels = _floats(image), np.asarray(psfs, np.float64)
    kernels = (kernels / kernels.sum((2, 3), keepdims=True)).astype(data.dtype)
    height, width = kernels.shape[2:]
    windows = []
    for axis, (n, count, size) in enumerate(zip(data.shape, kernels.shape, (height, width), strict=False)):
        nodes = (np.arange(count) + 0.5) * n / count - 0.5 if positions is None else np.asarray(positions[axis])
        if interpolation == "linear":
            weights = [np.interp(np.arange(n), nodes, unit) for unit in np.eye(count)]
        else:
            weights = list(np.eye(count)[:, np.abs(np.arange(n) - nodes[:, None]).argmin(0)])
        if model == "source":
            weights = [_extend(weight, [size], boundary) for weight in weights]
        windows.append([(i, run, w[run].astype(data.dtype)) for i, w in enumerate(weights) for run in _runs(w)])
    extended = _extend(data, (height, width), boundary)
    out = np.zeros(np.add(extended.shape, (height - 1, width - 1)) if model == "source" else data.shape, data.dtype)
    with scipy.fft.set_workers(workers):
        for i, rows, down in windows[0]:
            for j, columns, across in windows[1]:
                grown = (
                    slice(rows.start, rows.stop + height - 1),
                    slice(columns.start, columns.stop + width - 1),
                )
                window = np.outer(down, across) if interpolation == "linear" else 1
                if model == "source":
                    out[grown] += scipy.signal.fftconvolve(extended[rows, columns] * window, kernels[i, j])
                else:
                    out[rows, columns] += scipy.signal.fftconvolve(extended[grown], kernels[i, j], "valid") * window
    if model == "image":
        return out
    return out[height - 1 : height - 1 + data.shape[0], width - 1 : width - 1 + data.shape[1]]
