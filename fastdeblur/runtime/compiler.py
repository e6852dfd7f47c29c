"""How kernels are compiled, and kept between processes."""

import contextlib
import hashlib
import importlib
import importlib.resources
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.core.ccallback
import numba.core.compiler_lock

from . import disk_cache, forking, pipeline, progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume NaN away, and NaN is how a bad pixel is noticed. Kernels allocate nothing, so they
# run without reference counts (_nrt), on which two threads would contend.
_C_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}
OPTIONS = {**_C_OPTIONS, "nogil": True, "no_cfunc_wrapper": True}

forking.hold_across_fork(numba.core.compiler_lock.global_compiler_lock._lock)

#: For each module of kernels, the digest of all the kernels as they were imported. Without one, nothing is cached.
_digests: dict[str, str] = {}


def _sources(package: str) -> dict[str, bytes]:
    """The file of each module in a package and below it, by the module's name. The package may be in a zip."""
    sources = dict[str, bytes]()
    for file in sorted(importlib.resources.files(package).iterdir(), key=lambda file: file.name):
        if file.is_dir() and not file.name.startswith(("_", ".")):
            sources |= _sources(f"{package}.{file.name}")
        elif file.name.endswith((".py", ".pyc")) and not file.name.startswith("__init__"):
            sources[f"{package}.{file.name.partition('.')[0]}"] = file.read_bytes()
    return sources


def import_kernels(package: str) -> None:
    """Import every module of ``package`` now, so that an upgrade on disk cannot part the code from its digest."""
    with contextlib.suppress(OSError):
        sources = _sources(package)
        for name in sources:
            importlib.import_module(name)
        if sources == _sources(package):
            digest = hashlib.sha256(b"".join([*sources.values(), _sources(__package__)[pipeline.__name__]])).hexdigest()
            _digests.update(dict.fromkeys(sources, digest))


class _UserCache:
    """Machine code in the user's cache, one checksummed file for each signature.

    Numba's own ``cache=True`` raises when no folder is writable or an index is corrupt, misses edits to callees
    in other files, and lets two racing processes give one file name to different signatures. Whatever goes wrong
    here, compiling again mends it.
    """

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._module = function.__name__, function.__module__

    def _entry(self, signature: object, codegen: Any) -> str:
        options = {name: sorted(value) if isinstance(value, set) else value for name, value in OPTIONS.items()}
        toolchain = (sys.version, numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple(), options)
        return disk_cache.entry_name(self._name, self._module, str(signature), _digests[self._module], toolchain)

    def load_overload(self, sig: object, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            if stored := disk_cache.read_entry(self._entry(sig, target_context.codegen())):
                # The code needs Numba's runtime, but not the half second of imports that compiling would.
                importlib.import_module("numba.core.runtime").rtsys.initialize(target_context)
                return numba.core.compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))
        progress.compiling()
        return None

    def save_overload(self, sig: object, data: Any) -> None:
        with contextlib.suppress(Exception):
            if not data.library.has_dynamic_globals:
                disk_cache.write_entry(self._entry(sig, data.codegen), numba.core.serialize.dumps(data._reduce()))

    def flush(self) -> None:
        """Numba calls this to recompile. Entries are never stale, because their names hold all they depend on."""


def _refuse(*arguments: object) -> None:
    raise RuntimeError(
        "fastdeblur's kernels need Numba's compiler: unset NUMBA_DISABLE_JIT, or use fastdeblur.reference"
    )


def kernel(function: Function) -> Function:
    """Compile ``function`` on its first call, or load it from the cache."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = numba.njit(pipeline_class=pipeline.Pipeline, **OPTIONS)(function)
    dispatcher._cache = _UserCache(function)
    return cast(Function, dispatcher)


def c_function(function: Callable[[int], None]) -> Callable[[], int]:
    """Make a function that compiles or loads ``function`` as ``void f(void *)``, and returns its address.

    The pointer reaches ``function`` as an integer.
    """
    compiled: list[Any] = []  # never freed, because plans hold the address

    def address() -> int:
        if numba.config.DISABLE_JIT:
            _refuse()
        if not compiled:
            signature = (numba.types.intp,), numba.types.void
            callback = numba.core.ccallback.CFunc(function, signature, {}, _C_OPTIONS, pipeline.Pipeline)
            callback._cache = _UserCache(function)
            callback.compile()
            compiled.append(callback)
        return int(compiled[0].address)

    return address


def step(function: Function) -> Function:
    """A routine that only kernels call. It is compiled into them, and cached with them."""
    return cast(Function, pipeline.callee(function, OPTIONS))


def inlined(function: Function) -> Function:
    """A short helper of kernels, which LLVM always inlines."""
    return cast(Function, pipeline.callee(function, {**OPTIONS, "forceinline": True}))
