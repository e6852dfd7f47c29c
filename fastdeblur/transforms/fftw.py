"""One-thread pyFFTW plans, and the wisdom that makes them quick to build again."""

import contextlib
import ctypes
import importlib
import importlib.machinery
import importlib.metadata
import importlib.util
import json
import platform
import sys
from typing import Any

import numpy as np

from ..runtime import disk_cache
from ..runtime.forking import fork_safe_lock


def _import_pyfftw() -> Any:
    """pyFFTW's compiled module alone where that can be loaded, and otherwise the whole package.

    The package also imports SciPy's and Dask's FFTs, for its interfaces to them, which takes most of a second.
    """
    package = importlib.util.find_spec("pyfftw")
    if package and "pyfftw" not in sys.modules and sys.platform != "win32":
        spec = importlib.machinery.PathFinder.find_spec("pyfftw.pyfftw", package.submodule_search_locations)
        if spec and spec.loader:
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
            sys.modules.pop(spec.name, None)  # a later import of the package finds the same module, and binds it
            return module
    return importlib.import_module("pyfftw")


pyfftw = _import_pyfftw()
_lock = fork_safe_lock()  # pyFFTW's own lock does not cover its wisdom, and a fork may leave it held
_WISDOM = disk_cache.entry_name("wisdom", importlib.metadata.version("pyfftw"), platform.machine(), platform.node())


def _load_wisdom() -> None:
    if stored := disk_cache.read_entry(_WISDOM):
        pyfftw.import_wisdom(tuple(part.encode() for part in json.loads(stored)))


def plan(source: np.ndarray, target: np.ndarray, inverse: bool, measure: bool, rank: int = 1) -> Any:
    """Plan an unnormalised FFT along the last ``rank`` axes of two aligned arrays. Planning may overwrite both.

    Measuring costs about 0.1 s a plan, once, so callers ask for it at a few common sizes only.
    """

    def build(*flags: str) -> Any:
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


def c_call(planned: Any) -> tuple[int, int]:
    """The function and the argument with which a kernel executes this plan, for as long as the plan lives."""
    # FFTW.execute_nogil is the fifth method of the Cython interface that pyfftw.pxd publishes.
    unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    table = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))(pyfftw.FFTW.__pyx_vtable__, None)
    return int(ctypes.cast(table, ctypes.POINTER(ctypes.c_void_p))[4]), id(planned)


def fast_length(least: int) -> int:
    """The shortest length of at least ``least`` that FFTW's vectorised code handles well."""
    odd_parts = (1, 3, 5, 7, 15, 25, 35)
    return min(odd << max((-(-least // odd) - 1).bit_length(), 2 if odd > 1 else 0) for odd in odd_parts)
