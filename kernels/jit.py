"""How kernels are compiled and cached.

Numba keeps a cached function until its own file changes, even if a function that it calls has changed elsewhere.
Here the cache's stamp covers every file of this package instead, so neither an edit nor an upgrade runs stale code.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])

Array = NDArray[Any]
INDEX = np.uint32  # unsigned, so that Numba leaves out its tests for negative indices

# Casts inside kernels. They also keep Numba from compiling a callee anew for each literal that it is given.
integer: Any = np.int64
boolean: Any = np.bool_

# "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
# Without the runtime (_nrt) a kernel cannot allocate, and in return counts no references to its arrays, which is slow
# and makes threads contend for those they share.
_OPTIONS = {"_nrt": False, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


class _PackageCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = self._impl.filename_base + ("-checked" if numba.config.BOUNDSCHECK else "")
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, _SOURCES.digest())

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compilation, and this one nothing
            super().save_overload(signature, compiled)


def kernel(function: F) -> F:
    """A cached kernel that fills the arrays it is handed."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        dispatcher._cache = _PackageCache(function)
    return cast(F, dispatcher)


def part(function: F) -> F:
    """A step of a kernel, which Python cannot call. That saves compiling its wrapper."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function))


def inline(function: F) -> F:
    """A small `part` that is always inlined."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function))
