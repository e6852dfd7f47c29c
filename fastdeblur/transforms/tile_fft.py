"""Real FFTs of a few small tiles at once."""

import numpy as np

from ..runtime import memory_cache
from . import fftw
from .line_fft import as_complex

_MEASURED_AREA = 64 * 64


def spectrum_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape, in floats, of the half spectra of real tiles, with each row padded to a cache line."""
    return (*shape[:-1], (shape[-1] // 8 + 1) * 8)


class TileFFT:
    """The plan ``forward`` turns ``tiles`` into ``spectra``, and ``inverse`` turns them back, unnormalised."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.tiles = memory_cache.aligned(shape, dtype)
        self.spectra = memory_cache.aligned(spectrum_shape(shape), dtype)
        self.nbytes = self.tiles.nbytes + self.spectra.nbytes
        half = as_complex(self.spectra)[..., : shape[-1] // 2 + 1]
        measure = len(shape) == 3 and all(side % 16 == 0 for side in shape[1:]) and self.tiles[0].size >= _MEASURED_AREA
        self.forward = fftw.plan(self.tiles, half, False, measure, rank=len(shape) - 1)
        self.inverse = fftw.plan(half, self.tiles, True, measure, rank=len(shape) - 1)
        #: What a kernel needs to run the plans. It is valid while this object lives.
        self.parts = (
            self.tiles,
            self.spectra.reshape(shape[0], -1),
            fftw.c_call(self.forward),
            fftw.c_call(self.inverse),
        )
        self.tiles.fill(0)
        self.spectra.fill(0)


def tile_fft(shape: tuple[int, ...], dtype: np.dtype) -> memory_cache.Borrowed[TileFFT]:
    """Borrow the plans and buffers for ``shape[0]`` tiles."""
    return memory_cache.Borrowed((TileFFT, shape, dtype), lambda: TileFFT(shape, dtype))
