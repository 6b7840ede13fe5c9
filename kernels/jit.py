"""How kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .cache import KernelCache
from .linking import KernelCompiler, PartCompiler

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


def kernel(function: F) -> F:
    """A cached kernel that fills the arrays it is handed."""
    dispatcher = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def part(function: F) -> F:
    """A step of a kernel, which Python cannot call. That saves compiling its wrapper."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True, pipeline_class=PartCompiler)(function))


def inline(function: F) -> F:
    """A small `part` that is always inlined."""
    return cast(
        F, numba.njit(**_OPTIONS, no_cpython_wrapper=True, pipeline_class=PartCompiler, forceinline=True)(function)
    )
