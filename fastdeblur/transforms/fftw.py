"""One-thread pyFFTW plans, and the wisdom that makes them quick to build again."""

import contextlib
import ctypes
import json
import platform

import numpy as np
import pyfftw

from ..runtime import disk_cache
from ..runtime.forking import fork_safe_lock

_lock = fork_safe_lock()  # pyFFTW's own lock does not cover its wisdom, and a fork would leave it shut
_WISDOM = disk_cache.entry_name("wisdom", pyfftw.__version__, platform.machine(), platform.node())
# For a pyFFTW whose C interface is not known here. It gives the same results, but takes the GIL for each call.
_THROUGH_PYTHON = ctypes.CFUNCTYPE(None, ctypes.py_object)(pyfftw.FFTW.execute)


def _load_wisdom() -> None:
    if stored := disk_cache.read_entry(_WISDOM):
        pyfftw.import_wisdom(tuple(part.encode() for part in json.loads(stored)))


def plan(source: np.ndarray, target: np.ndarray, inverse: bool, measure: bool, rank: int = 1) -> pyfftw.FFTW:
    """Plan an unnormalised FFT along the last ``rank`` axes of two aligned arrays. Planning may overwrite both.

    Measuring costs about 0.1 s a plan, once, so callers ask for it at a few common sizes only.
    """

    def build(*flags: str) -> pyfftw.FFTW:
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        return pyfftw.FFTW(source, target, tuple(range(-rank, 0)), direction, (*flags, "FFTW_DESTROY_INPUT"), threads=1)

    with _lock:
        if not measure:
            return build("FFTW_ESTIMATE")
        with contextlib.suppress(RuntimeError):
            return build("FFTW_MEASURE", "FFTW_WISDOM_ONLY")
        _load_wisdom()
        with contextlib.suppress(RuntimeError):
            return build("FFTW_MEASURE", "FFTW_WISDOM_ONLY")
        measured = build("FFTW_MEASURE")
        disk_cache.write_entry(_WISDOM, json.dumps([part.decode() for part in pyfftw.export_wisdom()]).encode())
        return measured


def _executor() -> int:
    """The address of a C function that executes the plan object that it is given."""
    if pyfftw.__version__.startswith("0.15."):
        # FFTW.execute_nogil, the fifth method of the Cython interface that this release publishes in pyfftw.pxd.
        unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        table = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))(pyfftw.FFTW.__pyx_vtable__, None)
        return int(ctypes.cast(table, ctypes.POINTER(ctypes.c_void_p))[4])
    return ctypes.cast(_THROUGH_PYTHON, ctypes.c_void_p).value or 0


def c_call(planned: pyfftw.FFTW) -> tuple[int, int]:
    """The function and the argument with which a kernel executes this plan, for as long as the plan lives."""
    return _executor(), id(planned)


def fast_length(least: int) -> int:
    """The shortest length of at least ``least`` that FFTW's vectorised code handles well."""
    odd_parts = (1, 3, 5, 7, 15, 25, 35)
    return min(odd << max((-(-least // odd) - 1).bit_length(), 2 if odd > 1 else 0) for odd in odd_parts)
