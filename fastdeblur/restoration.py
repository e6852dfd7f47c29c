"""The three deconvolutions of ``skimage.restoration``, with its signatures and conventions, on this package's plans.

Those conventions differ from ``deblur``'s: the PSF is not normalised, ``balance`` is λ², and results are clipped to
[-1, 1] by default. The page docs/skimage.md lists the few cases in which the results differ from scikit-image's.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

from .common import checks
from .common.warnings import Advice, Notice, emit
from .operators.convolution import scale_modes
from .operators.factory import convolution
from .operators.spectral.diagonal import Diagonal
from .operators.spectral.eigenvalues import penalty_eigenvalues, transfer_function
from .operators.spectral.tikhonov import Filter
from .psf.kernel import PSF
from .runtime.threads import available_cores
from .solvers.gibbs import Sampler, Schedule
from .solvers.truncated.richardson_lucy import richardson_lucy_steps
from .transforms.fourier import planned

__all__ = ["richardson_lucy", "unsupervised_wiener", "wiener"]

# The sampler starts from precisions of 1. Outside this range of brightness it does not recover from that in time.
_ORDINARY_PEAKS = (1e-2, 1e8)
_MAX_DIRECT_PRODUCTS = 1 << 17


def _image(image: ArrayLike, clip: bool) -> tuple[np.ndarray, float]:
    """The image as floats, and its largest absolute value."""
    given = checks.real_array(image, "image")
    data = given.astype(checks.float_type(given.dtype), copy=False)
    peak = max(float(data.max()), -float(data.min()))
    if not math.isfinite(peak):
        raise ValueError("image holds NaN or infinite values; fastdeblur.deblur can leave such pixels out")
    if clip and peak > 2:
        text = f"image reaches {peak:g}, but clip=True cuts the result to [-1, 1]"
        emit([Notice("clipped-output", text, Advice("pass {clip} to keep its units", clip=False))], stacklevel=3)
    return data, peak


def _kernel(values: ArrayLike, name: str, image: np.ndarray, early_center: bool = False) -> PSF:
    kernel = checks.finite_array(np.real(values), name)
    if kernel.ndim != image.ndim:
        raise ValueError(
            f"{name} is {kernel.ndim}-D but the image has shape {image.shape}; restore one channel at a time, "
            "or use fastdeblur.deblur with channel_axis, or Deblurrer.batch for a stack"
        )
    if name == "psf" and not kernel.any():
        raise ValueError("psf is all zeros, so it sums to 0; pass the image of a point source")
    return PSF(kernel, tuple((size - early_center) // 2 for size in kernel.shape))


def _clipped(result: np.ndarray, clip: bool) -> np.ndarray:
    if clip and np.iscomplexobj(result):
        result[result.real > 1], result[result.real < -1] = 1, -1
    elif clip:
        np.clip(result, -1, 1, out=result)
    return result


class _Spectra:
    """Unitary spectra in SciPy's order: half spectra if ``is_real``, and otherwise whole ones."""

    def __init__(self, image: np.ndarray, is_real: bool) -> None:
        self._image, self._half, self._workers = image, is_real, available_cores()
        self.transform = planned(image.shape, image.dtype, cosine=False)
        self.shape = (*image.shape[:-1], image.shape[-1] // 2 + 1) if is_real else image.shape
        self.dtype = np.result_type(image.dtype, np.complex64)

    def forward(self, image: np.ndarray) -> np.ndarray:
        transform = scipy.fft.rfftn if self._half else scipy.fft.fftn
        return transform(image, norm="ortho", workers=self._workers)

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        transform = scipy.fft.irfftn if self._half else scipy.fft.ifftn
        return transform(spectrum, self._image.shape, norm="ortho", workers=self._workers)

    def _whole(self, half: np.ndarray) -> np.ndarray:
        if self._half:
            return half
        *leading, length = self.shape
        mirrored = half[np.ix_(*(-np.arange(n) for n in leading), np.arange((length - 1) // 2, 0, -1))]
        return np.concatenate([half, mirrored.conj()], -1)

    def _of_kernel(self, values: ArrayLike, name: str) -> np.ndarray:
        return self._whole(transfer_function(_kernel(values, name, self._image), self._image.shape, self._workers))

    def blur(self, psf: ArrayLike) -> np.ndarray:
        """The PSF's transfer function. An array that has a spectrum's shape is taken to be one already."""
        if np.shape(psf) != self.shape:
            return self._of_kernel(psf, "psf").astype(self.dtype, copy=False)
        if not np.isfinite(psf).all():
            raise ValueError("psf holds NaN or infinite values; replace them, for example by 0")
        return np.asarray(psf, self.dtype)

    def penalty(self, reg: ArrayLike | None) -> np.ndarray:
        """The real part of the regulariser's transfer function, which is all that scikit-image uses."""
        if reg is None:
            by_row, by_column = penalty_eigenvalues("laplacian", self.transform)
            values = self._whole(self.transform.to_natural(by_row[:, None] + by_column[:, None]))
        elif not np.iscomplexobj(reg):
            values = self._of_kernel(reg, "reg")
        elif (values := np.asarray(reg)).shape != self.shape:
            raise ValueError(
                f"reg is complex, so it must be a transfer function of shape {self.shape}, not {values.shape}"
            )
        return values.real.astype(self._image.dtype)


def wiener(
    image: ArrayLike,
    psf: ArrayLike,
    balance: float,
    reg: ArrayLike | None = None,
    is_real: bool = True,
    clip: bool = True,
) -> np.ndarray:
    """Minimise ``‖Hf - g‖² + balance · ‖Lf‖²`` with periodic boundaries.

    Parameters
    ----------
    image : array_like
        Real, with any number of axes.
    psf : array_like
        A kernel, centred at ``shape // 2``; or, if it has the shape of the image's spectrum, a transfer function.
    balance : float
        The penalty's weight, λ².
    reg : array_like, optional
        L, as a real kernel or a complex transfer function; the Laplacian by default.
    is_real : bool, default True
        Whether transfer functions are half spectra, as from ``rfftn``. If not, the result is complex.
    clip : bool, default True
        Whether to cut the result to [-1, 1].

    Returns
    -------
    ndarray
        The restored image.

    Examples
    --------
    >>> wiener(np.full((4, 4), 0.5), np.ones((2, 2)) / 4, 0.1).round(6)[0].tolist()
    [0.5, 0.5, 0.5, 0.5]
    """
    data, _ = _image(image, clip)
    damping = checks.number(balance, "balance", zero_allowed=True)
    workers = available_cores()
    spectra = _Spectra(data, is_real)
    transform, out = spectra.transform, np.empty(data.shape, data.dtype)
    if reg is None and np.shape(psf) != spectra.shape:
        diagonal = Diagonal.of(_kernel(psf, "psf", data), "laplacian", transform, workers)
        transform.filter(data, lambda strips, modes: diagonal.solve(strips, math.sqrt(damping), modes), out, workers)
        return _clipped(out if is_real else out.astype(spectra.dtype), clip)
    blur = spectra.blur(psf)
    gain = blur.conj() * Filter(blur.real**2 + blur.imag**2, spectra.penalty(reg) ** 2, math.sqrt(damping)).inverse
    if is_real:
        return _clipped(scale_modes(transform, transform.from_natural(gain), data, out, workers, paired=True), clip)
    return _clipped(spectra.inverse(gain * spectra.forward(data)), clip)


def unsupervised_wiener(
    image: ArrayLike,
    psf: ArrayLike,
    reg: ArrayLike | None = None,
    user_params: Mapping[str, Any] | None = None,
    is_real: bool = True,
    clip: bool = True,
    *,
    rng: int | np.random.Generator | None = None,
) -> tuple[np.ndarray, dict[str, list[float]]]:
    """Restore like ``wiener``, with the balance sampled from its posterior by a Gibbs sampler.

    Parameters
    ----------
    image : array_like
        Real, with any number of axes.
    psf : array_like
        A kernel, centred at ``shape // 2``; or, if it has the shape of the image's spectrum, a transfer function.
    reg : array_like, optional
        L, as a real kernel or a complex transfer function; the Laplacian by default.
    user_params : dict, optional
        Any of ``threshold`` (1e-4), ``burnin`` (15), ``min_num_iter`` (30), ``max_num_iter`` (200) and ``callback``,
        which is given the spectrum of each sample.
    is_real : bool, default True
        Whether transfer functions are half spectra, as from ``rfftn``. If not, the result is complex.
    clip : bool, default True
        Whether to cut the result to [-1, 1].
    rng : int or numpy.random.Generator, optional
        The same one gives the same chain as in scikit-image.

    Returns
    -------
    image : ndarray
        The posterior mean.
    chains : dict
        The two precisions at each sweep, as ``{"noise": [...], "prior": [...]}``.
    """
    data, peak = _image(image, clip)
    known = {field.name for field in dataclasses.fields(Schedule)}
    schedule = Schedule(**{key: value for key, value in (user_params or {}).items() if key in known})
    if schedule.max_num_iter < schedule.burnin + 2:
        raise ValueError("user_params keeps no sample: max_num_iter must be at least burnin + 2")
    unit = 1.0 if peak == 0 or _ORDINARY_PEAKS[0] <= peak <= _ORDINARY_PEAKS[1] else peak
    if (callback := schedule.callback) and unit != 1:
        schedule = dataclasses.replace(schedule, callback=lambda sample: callback(sample * unit))
    spectra = _Spectra(data, is_real)
    problem = spectra.forward(data / unit), spectra.blur(psf), spectra.penalty(reg)
    sampler = Sampler(*problem, data.size, np.random.default_rng(rng))
    restored = spectra.inverse(sampler.run(schedule, available_cores()))
    restored *= unit if peak else 0
    chains = {"noise": sampler.noise, "prior": sampler.prior}
    return _clipped(restored, clip), {name: [value / unit**2 for value in chain] for name, chain in chains.items()}


def _convolver(psf: PSF, image: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Convolution with zeros outside. Direct sums are quicker for a tiny problem, and keep faint pixels exact."""
    if image.size * psf.centered.size <= _MAX_DIRECT_PRODUCTS:
        return lambda values: scipy.ndimage.convolve(values, psf.centered, mode="constant")
    workers = available_cores()
    return functools.partial(convolution(psf, image.shape, "zero", image.dtype, workers).apply, workers=workers)


def richardson_lucy(
    image: ArrayLike,
    psf: ArrayLike,
    num_iter: int = 50,
    clip: bool = True,
    filter_epsilon: float | None = None,
) -> np.ndarray:
    """Run Richardson-Lucy steps from a flat image of 0.5, with zeros outside the frame.

    Parameters
    ----------
    image : array_like
        Real, with any number of axes.
    psf : array_like
        A kernel, centred at ``(shape - 1) // 2``.
    num_iter : int, default 50
        The number of steps, which acts as the regularization.
    clip : bool, default True
        Whether to cut the result to [-1, 1].
    filter_epsilon : float, optional
        Where the blurred estimate is below this, the data are not divided by it.

    Returns
    -------
    ndarray
        The restored image.
    """
    data, peak = _image(image, clip)
    if data.min() < -1e-6 * peak:  # less is the rounding of a convolution
        text = "image has negative values, on which Richardson-Lucy can diverge"
        emit([Notice("negative-pixels", text, Advice("add the background back"), Advice("clip at 0"))], stacklevel=2)
    blur, mirrored = (_convolver(_kernel(values, "psf", data, True), data) for values in (psf, np.flip(psf)))
    scene = np.full(data.shape, 0.5, data.dtype)
    steps = richardson_lucy_steps(blur, mirrored, data, scene, 1e-12, filter_epsilon or -np.inf)
    for _ in range(num_iter + 1):  # the first yield comes before any step
        next(steps)
    return _clipped(scene, clip)
