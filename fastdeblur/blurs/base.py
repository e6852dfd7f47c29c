"""What the pipeline and the solvers may ask of a blur."""

import abc
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..operators.protocol import BlurOperator
from ..psf.kernel import PSF
from ..transforms.fftw import fast_length

_ORDINARY_OCTAVES = 8  # a gain within 2⁸ of 1 is left as it is, since its squares stay far inside float32's range


class Blur(abc.ABC):
    """The matrix H for images of one ``shape``. The defaults suit any blur that is made of PSFs."""

    shape: tuple[int, ...]
    #: Whether it is made of PSFs. If not, it holds its own boundary condition, and cannot be cropped or continued
    #: past an unknown boundary.
    has_psfs = True

    @property
    def psf(self) -> PSF | None:
        """The one PSF of a space-invariant blur, and otherwise None."""
        return None

    @property
    def is_separable(self) -> bool:
        """Whether it has ``axis_matrices``."""
        return False

    @property
    @abc.abstractmethod
    def central_psf(self) -> PSF:
        """The PSF at the middle of the image."""

    @property
    def local_psfs(self) -> list[PSF]:
        """The PSFs at the nodes of a grid, or else the central one."""
        return [self.central_psf]

    @property
    def gain(self) -> float:
        """The most that it multiplies a scene by: 1 for a normalised PSF without negative values."""
        return float(np.abs(np.mean([psf.values for psf in self.local_psfs], 0)).sum())

    @property
    def bandwidth(self) -> float:
        """The mean ``PSF.bandwidth`` over the field."""
        return float(np.mean([psf.bandwidth for psf in self.local_psfs]))

    @property
    def autocorrelation(self) -> PSF:
        """The kernel of the space-invariant matrix nearest to HᵀH. Its transform is the blur's mean power."""
        kernels = [psf.values for psf in self.local_psfs]
        shape = kernels[0].shape
        size, axes = [fast_length(2 * length - 1) for length in shape], range(len(shape))
        spectra = (np.fft.rfftn(kernel / math.sqrt(len(kernels)), size, axes) for kernel in kernels)
        lags = functools.reduce(np.add, (np.multiply(each, each.conj(), out=each) for each in spectra))
        for axis, length in enumerate(shape[:-1]):  # the lags of the first axis that are negative follow by symmetry
            lags = np.fft.ifft(lags, axis=axis)
            lags = lags.take(np.arange(1 - length, length), axis) if axis else lags[:length]
        lags = np.fft.irfft(lags, size[-1]).take(np.arange(1 - shape[-1], shape[-1]), -1)
        return PSF.at_middle(np.concatenate([np.flip(lags[1:]), lags]) if len(shape) > 1 else lags)

    @abc.abstractmethod
    def operator(self, boundary: str, dtype: np.dtype, workers: int) -> BlurOperator:
        """Plan the products with H and Hᵀ."""

    def psf_in(self, box: tuple[slice, ...]) -> PSF:
        """The PSF at the middle of a box of the image; or the central one, if it cannot be cropped."""
        return (self.cropped(box) if self.has_psfs else self).central_psf

    def name_of(self, boundary: str) -> str:
        """The ``boundary`` argument that poses the same problem again."""
        return "padded" if boundary == "unknown" and self.central_psf.padded else boundary

    def near_unit_gain(self) -> tuple["Blur", float]:
        """The blur divided by a power of two that brings its gain near 1, and that divisor."""
        exponent = round(math.log2(self.gain or 1))
        return (self, 1.0) if abs(exponent) < _ORDINARY_OCTAVES else (self.divided(2.0**exponent), 2.0**exponent)

    def axis_matrices(self, boundary: str) -> list[np.ndarray]:
        """The factors of H as a Kronecker product (eq. B.11), if it ``is_separable``."""
        raise NotImplementedError

    def divided(self, divisor: float) -> "Blur":
        """H / divisor, if it ``has_psfs``."""
        raise NotImplementedError

    def blending(self, psfs: Sequence[PSF]) -> "Blur":
        """A filter that is interpolated over the field like this blur, with these kernels as its ``local_psfs``."""
        raise NotImplementedError

    def cropped(self, box: tuple[slice, ...]) -> "Blur":
        """The blur of a box of the image, if it ``has_psfs``."""
        raise NotImplementedError

    def resized(self, shape: tuple[int, ...]) -> "Blur":
        """The same PSFs spread over an image of another shape, for a sample of the image."""
        raise NotImplementedError
