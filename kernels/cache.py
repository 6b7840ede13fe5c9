"""Compiled kernels on disk.

Numba's own cache keeps a function until its own file changes, even if a function that it calls has changed elsewhere,
and it updates an index before the code that the index names. Here each compiled form is one file, written whole, whose
name is a digest of its signature, the processor, and the source of all that the kernel's file imports. So neither an
edit, an upgrade, a kill nor another process can make it serve the wrong code.

Numba also passes over a folder that it cannot write. Here such a folder still serves what it was filled with.
"""

import hashlib
import inspect
import os
import pickle
import re
import sys
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def enable_cache(dispatcher: Any, differs: Callable[[Exception], None]) -> None:
    """Keep a kernel's compiled forms. `differs` is told if that must be left to Numba's own cache."""
    function = dispatcher.py_func
    try:
        stamp = _stamp(Path(function.__code__.co_filename)).hex()[:16]
    except OSError:  # without its source, nothing tells a kernel from an older one
        return
    try:
        kind = _cache_class()
        if not isinstance(dispatcher._cache, kind.__base__):
            raise TypeError("a dispatcher holds another kind of cache")
        dispatcher._cache = kind(function, stamp, differs)
    except Exception as error:
        differs(error)
        # Numba names its files after the function, so under this name they cannot outlive an edit of a callee either.
        function.__qualname__ += "_" + _digest(stamp, _settings())
        with suppress(Exception):
            dispatcher.enable_caching()


@cache
def _cache_class() -> Any:
    """What stands in for a dispatcher's cache. Raises if Numba lacks something that it is built on."""
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.serialize import dumps

    reduce, rebuild = CompileResult._reduce, CompileResult._rebuild
    for method in (NullCache.load_overload, NullCache.save_overload):
        if len(inspect.signature(method).parameters) != 3:
            raise TypeError(f"{method.__name__} takes other arguments")

    class KernelCache(NullCache):
        def __init__(self, function: Any, stamp: str, differs: Callable[[Exception], None]) -> None:
            self.function, self.files, self.differs = function, _Files(function, stamp), differs

        @property
        def cache_path(self) -> str:
            return str(self.files.writable or self.files.folders[0])

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:  # without loading Numba's compilers, as its own cache would
                data = self.files.load(self.key(signature, context.codegen()))
                return rebuild(context, *pickle.loads(data)) if data else None
            except Exception as error:
                self.differs(error)
                return None

        def save_overload(self, signature: Any, compiled: Any) -> None:
            try:
                if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
                    return
                key, data = self.key(signature, compiled.codegen), dumps(reduce(compiled))
            except Exception as error:
                self.differs(error)
                return
            with suppress(OSError):  # a full disk costs the next run a compilation, and this one nothing
                self.files.save(key, data)

        def key(self, signature: Any, codegen: Any) -> str:
            captured = [dumps(cell.cell_contents) for cell in self.function.__closure__ or ()]
            code = self.function.__code__.co_firstlineno, captured
            return _digest([_described(kind) for kind in signature], codegen.magic_tuple(), code, _settings())

    return KernelCache


class _Files:
    """The files of one kernel."""

    def __init__(self, function: Any, stamp: str) -> None:
        source = Path(function.__code__.co_filename)
        self.stem, self.stamp = f"{source.stem}.{function.__name__}", stamp
        self.folders, self.writable = _folders(function, source.parent)

    def load(self, key: str) -> bytes | None:
        for folder in self.folders:
            with suppress(OSError):
                data = (folder / self._name(key)).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    return data[32:]
        return None

    def save(self, key: str, data: bytes) -> None:
        if (folder := self.writable) is None:
            _warn_of_no_folder()
            return
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f"{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            os.replace(partial, folder / self._name(key))
        finally:
            partial.unlink(missing_ok=True)
        for path in folder.glob(f"{self.stem}.*.nbc"):
            if not path.name.startswith(f"{self.stem}.{self.stamp}."):
                path.unlink(missing_ok=True)

    def _name(self, key: str) -> str:
        return f"{self.stem}.{self.stamp}.{key}.nbc"


def _folders(function: Any, home: Path) -> tuple[list[Path], Path | None]:
    """The folders to read, and the one to write. Numba chooses that one; those that it passed over are read too."""
    from numba.core.caching import FunctionCache
    from numba.misc.appdirs import AppDirs

    place = os.path.abspath(home)
    own = f"{os.path.basename(place)}_{hashlib.sha1(place.encode(), usedforsecurity=False).hexdigest()}"
    tried = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    tried += [home / "__pycache__", Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, own)]
    try:
        writable = Path(FunctionCache(function).cache_path)
    except RuntimeError:
        return tried, None
    return [writable, *(tried[: tried.index(writable)] if writable in tried else tried)], writable


@cache
def _warn_of_no_folder() -> None:
    text = "pflow can write its compiled kernels to no folder, so each run compiles them again; set NUMBA_CACHE_DIR"
    warnings.warn(f"{text} to a folder that can be written", stacklevel=1)


def _settings() -> tuple[Any, ...]:
    """What the machine code depends on, besides its source, its types and the processor."""
    return numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK, int(numba.config.OPT)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _described(kind: Any) -> Any:
    """A type in words that are the same in every process, with the fields of its named tuples."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return kind.instance_class.__module__, kind.instance_class.__name__, kind.fields, [*map(_described, kind.types)]
    return str(kind)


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
