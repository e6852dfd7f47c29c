"""A space-invariant blur under any boundary condition, by FFT."""

import numpy as np

from ..kernels import per_mode
from ..psf.kernel import PSF
from ..transforms.fftw import fast_length
from ..transforms.fourier import Transform, planned
from .boundaries import fold_mirror
from .protocol import scene_around
from .spectral.eigenvalues import blur_eigenvalues


def scale_modes(
    transform: Transform,
    factor: np.ndarray,
    image: np.ndarray,
    out: np.ndarray,
    workers: int,
    *,
    paired: bool = False,
    adjoint: bool = False,
) -> np.ndarray:
    """Multiply each mode of ``image`` by its ``factor``, which is complex if ``paired``, and return ``out``."""
    transform.filter(image, lambda strips, data: per_mode.multiply(factor[strips], paired, adjoint, data), out, workers)
    return out


class Convolution:
    """H for one PSF, as a circular convolution on a grid that is large enough not to wrap."""

    def __init__(self, shape: tuple[int, ...], psf: PSF, boundary: str, dtype: np.dtype, workers: int) -> None:
        self.shape, self._margins, self._mirrored = shape, psf.margins, boundary == "reflexive"
        self.scene_shape, self.frame = scene_around(shape, psf.margins, boundary)
        self._extended = grid = shape
        if boundary == "zero":
            grid = tuple(fast_length(n + max(sides)) for n, sides in zip(shape, psf.margins, strict=True))
        elif boundary != "periodic":
            self._extended, _ = scene_around(shape, psf.margins, "unknown")
            grid = tuple(map(fast_length, self._extended))
            psf = PSF(psf.values, tuple(size - 1 for size in psf.values.shape))  # moves the frame to the origin
        self._transform = planned(grid, dtype, cosine=False)
        self._eigenvalues = blur_eigenvalues(psf, self._transform, workers)

    def apply(self, scene: np.ndarray, workers: int, out: np.ndarray | None = None) -> np.ndarray:
        extended = np.pad(scene, self._margins, "symmetric") if self._mirrored else scene
        out = np.empty(self.shape, self._transform.dtype) if out is None else out
        return scale_modes(self._transform, self._eigenvalues, extended, out, workers, paired=True)

    def adjoint(self, image: np.ndarray, workers: int, out: np.ndarray | None = None) -> np.ndarray:
        """``out`` may share its memory with ``image``."""
        out = np.empty(self._extended, self._transform.dtype) if out is None else out
        scale_modes(self._transform, self._eigenvalues, image, out, workers, paired=True, adjoint=True)
        return fold_mirror(out, self._margins) if self._mirrored else out
