"""Result folders: a manifest, the chunks of a long study as they finish, and at the end its result."""

import dataclasses
import hashlib
import json
import os
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..network.model import Network
from ..table import Chunk, Table
from . import archive
from .export import csv_tables, write_csv
from .text import read_text, writing

FORMAT = 1
MANIFEST, RESULT, CHUNKS = "manifest.json", "result.npz", "chunks"


def fingerprint(inputs: Any) -> str:
    """A digest of networks, options and arrays. What a network is called, and what its reader noted, do not count."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype != object:
            digest.update(f"{value.dtype.str}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).data)
        elif isinstance(value, np.ndarray):
            digest.update(json.dumps(value.tolist()).encode())
        elif isinstance(value, Table) or dataclasses.is_dataclass(value):
            idle = ("name", "notes", "extra") if isinstance(value, Network) else ()
            add({name: item for name, item in vars(value).items() if name not in idle})
        elif isinstance(value, dict | tuple | list):
            digest.update(f"[{len(value)}".encode())
            for item in value.items() if isinstance(value, dict) else value:
                add(item)
        else:
            value = value.item() if isinstance(value, np.generic) else value
            digest.update(f"{float(value) if type(value) is int else value!r},".encode())

    add(inputs)
    return digest.hexdigest()


def read_manifest(path: Path) -> dict[str, Any]:
    """A folder's manifest, if this version can read the folder."""
    if not (path / MANIFEST).is_file():
        raise InputError(f"{path} is not a result folder: it has no {MANIFEST}")
    try:
        manifest = json.loads(read_text(path / MANIFEST))
        version, _ = int(manifest["format"]), manifest["result"]
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path / MANIFEST}: the file is damaged, or is not pflow's") from None
    if version != FORMAT:
        raise InputError(f"{path}: this pflow reads result folders of format {FORMAT}, not {version}; upgrade pflow")
    return manifest


class Folder:
    """A folder that is being written."""

    def __init__(self, path: Path, *, overwrite: bool, resume: bool = False) -> None:
        """Refuse, before any work is done, a place that cannot be written or that holds results already."""
        self.path, self.overwrite, self.resume = path, overwrite, resume
        self.notes: list[str] = []
        self._manifest: dict[str, Any] = {}
        try:
            path.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot make the folder: {getattr(error, 'strerror', error)}") from None
        if not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot write to the folder")
        self._earlier = (path / MANIFEST).exists()
        if not overwrite and not (resume and self._earlier):
            for name in (MANIFEST, RESULT, CHUNKS, "summary.csv"):
                self._refuse_existing(path / name)

    def begin(self, result: type, inputs: Any = None, count: int = 0) -> None:
        """Write the manifest of a study that has `count` items, or check the one that is being resumed."""
        digest = None if inputs is None else fingerprint(inputs)
        self._manifest = {"format": FORMAT, "pflow": __version__, "result": result.__name__, "fingerprint": digest}
        self._manifest |= {"items": count, "tables": []}
        if self.resume and self._earlier:
            earlier = read_manifest(self.path)
            if any(earlier.get(key) != self._manifest[key] for key in ("result", "fingerprint", "items")):
                raise InputError(f"{self.path} holds a study of another network, list or options; it cannot be resumed")
            if earlier.get("pflow") != __version__:
                self.notes.append(f"pflow {earlier.get('pflow')} began {self.path}, and its chunks were kept")
            self._manifest = earlier
            self._remove(".*.part", f"{CHUNKS}/.*.part")
            return
        if inputs is not None and not self.overwrite:  # before the long work, and not after it
            for name, kind in typing.get_type_hints(result).items():
                if isinstance(kind, type) and issubclass(kind, Table):
                    self._refuse_existing(self.path / f"{name}.csv")
        if self._earlier:
            self._remove(*(Path(name).name for name in self._tables(read_manifest(self.path))))
        self._remove(RESULT, f"{CHUNKS}/[0-9]*.npz")
        self._write_manifest()

    def chunks(self) -> Iterator[Chunk]:
        """The chunks that are finished. One that is damaged is left to be done again."""
        for path in sorted((self.path / CHUNKS).glob("[0-9]*.npz")):
            try:
                digest, chunk = archive.read(path)
            except InputError:
                digest = None
            if digest == self._manifest["fingerprint"]:
                yield chunk
            else:
                self.notes.append(f"{path} was damaged or of another study, and its part was solved again")
                self._remove(f"{CHUNKS}/{path.name}")

    def add(self, chunk: Chunk) -> None:
        """Keep a finished chunk."""
        try:
            (self.path / CHUNKS).mkdir(exist_ok=True)
            path = self.path / CHUNKS / f"{chunk['row']['item'].min() + 1:09d}.npz"
            archive.write(path, (self._manifest["fingerprint"], chunk))
        except (InputError, OSError) as error:
            raise InputError(f"{error}. The finished chunks are whole: mend the cause and resume") from None

    def write(self, result: Any) -> None:
        """Keep the whole result, and write its tables as CSV."""
        if not self._manifest:
            self.begin(type(result))
        tables = {f"{name}.csv": table for name, table in csv_tables(result).items()}
        archive.write(self.path / RESULT, result)
        for name in () if self.overwrite else tables.keys() - self._tables(self._manifest):
            self._refuse_existing(self.path / name)
        self._manifest["tables"] = list(tables)
        self._write_manifest()
        for name, table in tables.items():
            write_csv(self.path / name, table)

    @staticmethod
    def _tables(manifest: dict[str, Any]) -> list[str]:
        names = manifest.get("tables")
        return [name for name in names if str(name).endswith(".csv")] if isinstance(names, list) else []

    def _write_manifest(self) -> None:
        with writing(self.path / MANIFEST) as file:
            file.write(json.dumps(self._manifest, indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def _refuse_existing(self, path: Path) -> None:
        if path.exists():
            go_on = "--resume or " if (self.path / CHUNKS).exists() and not self.resume else ""
            raise InputError(f"{path} exists already; choose another --out, or pass {go_on}--overwrite")

    def _remove(self, *patterns: str) -> None:
        try:
            for path in [path for pattern in patterns for path in self.path.glob(pattern)]:
                path.unlink()
        except OSError as error:
            raise InputError(f"{error.filename}: cannot remove the file: {error.strerror}") from None
