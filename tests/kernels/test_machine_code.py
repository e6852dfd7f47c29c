"""What the kernels compile to."""

import platform
import re

import numba
import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.kernels import gcv, per_mode
from fastdeblur.kernels.lanes import maximum, minimum
from fastdeblur.runtime import compiler


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("kernel", [per_mode.givens_solve, gcv.bin_modes, gcv.misfits])
def test_kernels_release_the_gil_and_divide_in_vectors(rng, kernel):
    if kernel is gcv.misfits and numba.config.BOUNDSCHECK:
        pytest.skip("bounds checks keep LLVM from vectorising")
    fd.deblur(rng.normal(size=(20, 20)).cumsum(0), np.ones((3, 3)), 0.1, "reflexive")
    fresh = numba.njit(pipeline_class=kernel._compiler.pipeline_class, **compiler.OPTIONS)(
        kernel.py_func
    )  # cached code cannot be inspected
    fresh.compile(kernel.signatures[0])
    assert kernel.targetoptions["nogil"]
    assert re.search(r"divp[sd]", fresh.inspect_asm(kernel.signatures[0]))


@pytest.mark.parametrize("pair", [(-3, 2), (2, 0.5), (np.float32(1), 0.1), (np.nan, 1.0), (1.0, np.nan)])
def test_the_extremes_of_scalars_are_pythons_with_the_arguments_exchanged(pair):
    both = compiler.kernel(lambda a, b: (minimum(b, a), maximum(b, a)))
    np.testing.assert_equal(both(*pair), (min(pair), max(pair)))
