"""Compiled kernels on disk.

Numba's own cache keeps a function until its own file changes, even if a function that it calls has changed elsewhere,
and it updates an index before the code that the index names. Here each compiled form is one file, written whole, whose
name is a digest of its signature, the processor, and the source of all that the kernel's file imports. So neither an
edit, an upgrade, a kill nor another process can make it serve the wrong code.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class KernelCache(caching.FunctionCache):
    """Stands in for a dispatcher's cache. It raises RuntimeError if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._cache_file = _Files(Path(self.cache_path), source, function.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._load_overload(signature, context)  # without loading Numba's compilers, as its own cache would

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compilation, and this one nothing
            super().save_overload(signature, compiled)


class _Files:
    def __init__(self, folder: Path, source: Path, name: str) -> None:
        self.stem, self.stamp = f"{source.stem}.{name}", _stamp(source).hex()[:16]
        # The install's own folder may have been filled before it became read-only.
        self.folders = [folder] if numba.config.CACHE_DIR else [folder, source.parent / "__pycache__"]

    def load(self, key: Any) -> Any:
        for folder in self.folders:
            with suppress(OSError):
                data = (folder / self._name(key)).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    return pickle.loads(data[32:])
        return None

    def save(self, key: Any, compiled: Any) -> None:
        folder, data = self.folders[0], serialize.dumps(compiled)
        partial = folder / f"{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            os.replace(partial, folder / self._name(key))
        finally:
            partial.unlink(missing_ok=True)
        for path in folder.glob(f"{self.stem}.*.nbc"):
            if not path.name.startswith(f"{self.stem}.{self.stamp}."):
                path.unlink(missing_ok=True)

    def _name(self, key: Any) -> str:
        signature, *machine = key
        settings = numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK, int(numba.config.OPT)
        described = repr(([_described(kind) for kind in signature], machine, settings))
        return f"{self.stem}.{self.stamp}.{hashlib.sha256(described.encode()).hexdigest()[:24]}.nbc"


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
