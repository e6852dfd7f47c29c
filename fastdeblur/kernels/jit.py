"""How kernels are compiled, and kept between processes."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize

from .. import storage

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume NaN away, and NaN is how a bad pixel is noticed. Kernels allocate nothing, so they
# run without reference counts (_nrt), on which two threads would contend.
OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py*"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _UserCache(caching.NullCache):
    """Machine code in the user's cache, one checksummed file for each signature.

    Numba's own ``cache=True`` raises when no folder is writable or an index is corrupt, misses edits to callees
    in other files, and lets two racing processes give one file name to different signatures.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        self._module = function.__module__

    def _entry(self, signature: object, codegen: Any) -> str:
        toolchain = (sys.version, numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple())
        return storage.entry_name(self._name, self._module, str(signature), _source_digest(), toolchain)

    def load_overload(self, sig: object, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # whatever went wrong, compiling again mends it
            if stored := storage.read_entry(self._entry(sig, target_context.codegen())):
                target_context.refresh()
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))
        return None

    def save_overload(self, sig: object, data: Any) -> None:
        with contextlib.suppress(Exception):
            if not data.library.has_dynamic_globals:
                storage.write_entry(self._entry(sig, data.codegen), serialize.dumps(data._reduce()))


def kernel(function: Function) -> Function:
    """Compile ``function`` on its first call, or load it from the cache."""
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher._cache = _UserCache(function)
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """A routine that only kernels call. It is compiled into them, and cached with them."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A short helper of kernels, which is pasted into each."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))
