"""The DCT and the FFT against SciPy and NumPy."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.fft

from fastdeblur.runtime import memory_cache
from fastdeblur.transforms import fftw
from fastdeblur.transforms.fourier import planned

from ..dense import distance

SHAPES = [
    (1,),
    (2,),
    (15,),
    (1, 64),
    (64, 1),
    (45, 46),
    (7, 16),
    (53, 31),
    (340, 85),
    (9, 68, 19),
    (3, 2, 6, 14),
    (512, 301),
    (210, 120),
    (1120, 18),
    (33, 280),
    (62, 4),
    (37, 26, 10),
]


TOLERANCE = {np.float32: 2e-6, np.float64: 1e-14}


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("cosine", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_transform_equals_scipy_and_inverts(rng, shape, cosine, dtype):
    image, transform = rng.normal(size=shape).astype(dtype), planned(shape, dtype, cosine)
    coefficients, back = memory_cache.aligned(transform.layout, dtype), np.empty(shape, dtype)
    transform.forward(image, coefficients, 2)
    frequency = np.arange(shape[-1] if cosine else shape[-1] // 2 + 1)
    if cosine:
        scale = np.select([2 * frequency < shape[-1], 2 * frequency == shape[-1]], [1, 0.5**0.5], -1)
    else:
        scale = np.where(2 * frequency % shape[-1] == 0, 1, 2**0.5)
    expected = scale * (scipy.fft.dctn if cosine else scipy.fft.rfftn)(image.astype(float), norm="ortho")
    assert distance(transform.to_natural(coefficients), expected) < TOLERANCE[dtype]
    transform.inverse(coefficients, back, 2)
    assert distance(back, image) < TOLERANCE[dtype]


def test_pyfftw_can_still_be_imported_whole():
    code = "from fastdeblur.transforms import fftw; import pyfftw; assert pyfftw.pyfftw.FFTW is fftw.pyfftw.FFTW"
    subprocess.run(
        [sys.executable, "-c", code + "; assert pyfftw.interfaces.numpy_fft.fft([1, 1])[0] == 2"], check=True
    )


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_columns_of_every_length_equal_numpy(rng, dtype):
    for length in [*range(2, 70), 96, 97, 343, 625, 729, 2048]:
        transform, modes = planned((length, 15), dtype, False), rng.normal(size=(1, length, 16)).astype(dtype)
        expected = np.fft.fft(modes.astype(float).view(complex), axis=1)
        transform.along_axes(modes, [0], inverse=False)
        assert distance(modes.astype(float).view(complex), expected) < TOLERANCE[dtype], length


def test_fast_length_is_never_short_or_wasteful():
    assert all(n <= fftw.fast_length(n) <= 1.25 * n + 3 for n in range(1, 5000))
