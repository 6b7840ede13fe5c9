"""How kernels are compiled and cached.

Numba keeps a cached function until its own file changes, even if a function that it calls has changed elsewhere.
Here the cache's stamp also covers all that the file imports, so neither an edit nor an upgrade runs stale code.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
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
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _stamp(path: Path) -> bytes:
    """A digest of a file and, in turn, of the files of this package that it imports."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for dots, module, names in _IMPORT.findall(source.decode()):
        home = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for imported in (home / name for name in re.findall(r"\w+", names)) if home.is_dir() else (home,):
            if imported.with_suffix(".py").is_file():
                digest.update(_stamp(imported.with_suffix(".py")))
    return digest.digest()


class _PackageCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = self._impl.filename_base + ("-checked" if numba.config.BOUNDSCHECK else "")
        self._cache_file = caching.IndexDataCacheFile(
            self.cache_path, name, _stamp(Path(function.__code__.co_filename))
        )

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
