"""How kernels are compiled and cached."""

import gc
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .cache import enable_cache
from .linking import linking_options

F = TypeVar("F", bound=Callable[..., Any])

Array = NDArray[Any]
INDEX = np.uint32  # unsigned, so that Numba leaves out its tests for negative indices

# Casts inside kernels. They also keep Numba from compiling a callee anew for each literal that it is given.
integer: Any = np.int64
boolean: Any = np.bool_
unsigned: Any = np.uint64  # an index of this type needs no test for a negative value

# "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
# Without the runtime (_nrt) a kernel cannot allocate, and in return counts no references to its arrays, which is slow
# and makes threads contend for those they share.
_OPTIONS = {"_nrt": False, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}

_warned = False
_switching = threading.RLock()
_DISABLED_AT_IMPORT = numba.config.DISABLE_JIT  # the setting itself is off while another thread compiles


def _warn_of_plain_numba(cause: Exception) -> None:
    """Say, once in a process, that cache.py or linking.py has met a Numba that it does not know."""
    global _warned
    if not _warned:
        _warned = True
        detail = f"{type(cause).__name__}: {cause}".partition("\n")[0]
        warnings.warn(
            f"Numba {numba.__version__} differs inside from what pflow expects ({detail}), so pflow falls back on "
            "plain Numba. Answers hold, but compiling is slower; upgrade pflow, or install an earlier Numba",
            stacklevel=1,
        )


_AS_KERNEL, _AS_PART = linking_options(_warn_of_plain_numba)


def kernel(function: F) -> F:
    """A cached kernel that fills the arrays it is handed."""
    dispatcher = _compiled(function, **_AS_KERNEL)
    enable_cache(dispatcher, _warn_of_plain_numba)
    return cast(F, dispatcher)


def part(function: F) -> F:
    """A step of a kernel, which Python cannot call. That saves compiling its wrapper."""
    return cast(F, _compiled(function, no_cpython_wrapper=True, **_AS_PART))


def inline(function: F) -> F:
    """A small `part` that is always inlined."""
    return cast(F, _compiled(function, no_cpython_wrapper=True, forceinline=True, **_AS_PART))


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Numba's dispatcher, even under NUMBA_DISABLE_JIT: the vectors of simd.py have no meaning in plain Python."""
    decorate = numba.njit(**_OPTIONS, **options)
    if not (_DISABLED_AT_IMPORT or numba.config.DISABLE_JIT):
        dispatcher = decorate(function)
        dispatcher.compile = _without_collections()(dispatcher.compile)
        return dispatcher
    with _jit_enabled():
        dispatcher = decorate(function)
    dispatcher.compile = _jit_enabled()(dispatcher.compile)  # Numba makes its own helpers as it meets them
    return dispatcher


@contextmanager
def _without_collections() -> Iterator[None]:
    """Pause the garbage collector, which would take a tenth of the time in passes over Numba's growing graphs."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Lift NUMBA_DISABLE_JIT for a moment. It goes on holding for the rest of the program."""
    with _switching:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled
