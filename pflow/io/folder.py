"""Result folders: a manifest, the chunks of a long study as they finish, and at the end its result."""

import json
import os
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..notes import Note
from ..table import Chunk, Table, some
from . import archive, folder_1
from .export import csv_tables, write_csv
from .fingerprint import digests, fingerprint
from .lock import FolderLock
from .rereading import rereadings
from .text import read_text, writing

FORMAT = 2
MANIFEST, RESULT, CHUNKS = "manifest.json", "result.npz", "chunks"


def read_manifest(path: Path) -> dict[str, Any]:
    """A folder's manifest, if this version can read the folder."""
    if not (path / MANIFEST).is_file():
        raise InputError(f"{path} is not a result folder: it has no {MANIFEST}")
    try:
        manifest = json.loads(read_text(path / MANIFEST))
        version, _ = int(manifest["format"]), manifest["result"]
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path / MANIFEST}: the file is damaged, or is not pflow's") from None
    if not 1 <= version <= FORMAT:
        raise InputError(f"{path}: this pflow reads result folders up to format {FORMAT}, not {version}; upgrade pflow")
    return manifest


def _manifest(result: type, digest: str | None, count: int) -> dict[str, Any]:
    study = {"result": result.__name__, "fingerprint": digest, "items": count}
    return {"format": FORMAT, "pflow": __version__, **study, "tables": []}


class Folder:
    """A folder that is being written. It is locked against other runs until `close`."""

    def __init__(self, path: Path, *, overwrite: bool, resume: bool = False, options: Mapping[str, str] = {}) -> None:
        """Refuse, before any work is done, a place that cannot be written, is in use, or holds results already.

        `options` are those of what is written there, in words, for people.
        """
        self.path, self.overwrite, self.resume, self._options = path, overwrite, resume, dict(options)
        self.notes: list[str] = []
        self._manifest: dict[str, Any] = {}
        try:
            path.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot make the folder: {getattr(error, 'strerror', error)}") from None
        if not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot write to the folder")
        self._lock = FolderLock(path)
        if not self._lock.is_enforced:
            text = f"the file system of {path} has no locks, so nothing kept another run from writing there too"
            self.notes.append(Note("folder_not_locked", text))
        try:
            self._earlier = (path / MANIFEST).exists()
            if not overwrite and not (resume and self._earlier):
                for name in (MANIFEST, RESULT, CHUNKS, "summary.csv"):
                    self._refuse_existing(path / name)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let other runs in."""
        self._lock.release()

    def begin(self, result: type, count: int, inputs: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        """Write the manifest of a study that has `count` items, or check the one that is being resumed.

        `inputs` are the study's arguments by name, but for those that are at their `defaults`.
        """
        parts = digests(inputs)
        self._manifest = _manifest(result, fingerprint(parts), count) | {"options": self._options, "inputs": parts}
        if self.resume and self._earlier:
            self._resume(read_manifest(self.path), inputs, defaults)
            return
        if not self.overwrite:  # before the long work, and not after it
            for name, kind in typing.get_type_hints(result).items():
                if isinstance(kind, type) and issubclass(kind, Table):
                    self._refuse_existing(self.path / f"{name}.csv")
        self._start_anew()

    def chunks(self) -> Iterator[Chunk]:
        """The chunks that are finished. One that is damaged is left to be done again."""
        own = [self._manifest[key] for key in ("fingerprint", "fingerprint_1") if key in self._manifest]
        for path in sorted((self.path / CHUNKS).glob("[0-9]*.npz")):
            try:
                digest, chunk = archive.read(path)
            except InputError:
                digest = None
            if digest in own:
                yield chunk
            else:
                text = f"{path} was damaged or of another study, and its part was solved again"
                self.notes.append(Note("damaged_chunk", text))
                self._remove(f"{CHUNKS}/{path.name}")

    def add(self, chunk: Chunk) -> None:
        """Keep a finished chunk."""
        try:
            (self.path / CHUNKS).mkdir(exist_ok=True)
            path = self.path / CHUNKS / f"{chunk['row']['item'].min() + 1:09d}.npz"
            archive.write(path, (self._manifest["fingerprint"], chunk))
        except (InputError, OSError) as error:
            raise InputError(f"{error}. The finished chunks are safe: fix the cause and resume") from None

    def write(self, result: Any) -> None:
        """Keep the whole result, and write its tables as CSV."""
        if not self._manifest:
            self._manifest = _manifest(type(result), None, 0) | {"options": self._options}
            self._start_anew()
        tables = {f"{name}.csv": table for name, table in csv_tables(result).items()}
        archive.write(self.path / RESULT, result)
        for name in () if self.overwrite else tables.keys() - self._tables(self._manifest):
            self._refuse_existing(self.path / name)
        self._manifest["tables"] = list(tables)
        self._write_manifest()
        for name, table in tables.items():
            write_csv(self.path / name, table)

    def _start_anew(self) -> None:
        if self._earlier:
            self._remove(*(Path(name).name for name in self._tables(read_manifest(self.path))))
        self._remove(RESULT, f"{CHUNKS}/[0-9]*.npz")
        self._write_manifest()

    def _resume(self, earlier: dict[str, Any], inputs: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        """Go on with an earlier run of the same study. A folder of format 1 becomes one of today's format."""
        now, is_old = self._manifest, earlier["format"] == 1
        digest = folder_1.fingerprint(now["result"], inputs, defaults) if is_old else now["fingerprint"]
        same = (now["result"], digest, now["items"]) == tuple(map(earlier.get, ("result", "fingerprint", "items")))
        if not same or digest is None:
            other = f"another network, list or options{_differences(earlier, now)}"
            message = f"{self.path} holds a study of {other}; it cannot be resumed"
            if is_old and (changed := rereadings(inputs["net"])):
                message += f". The case is now read differently ({changed[0]}), so pass --overwrite to start again"
            raise InputError(message)
        self._remove(".*.part", f"{CHUNKS}/.*.part")
        if is_old and (corrected := folder_1.corrections(now["result"], inputs, now["inputs"])):
            text = f"{self.path} was solved again from the start, since answers have been corrected for "
            self.notes.append(Note("chunks_outdated", text + " and for ".join(corrected)))
            self._start_anew()
            return
        if earlier.get("pflow") != __version__:
            text = f"pflow {earlier.get('pflow')} began {self.path}, and its chunks were kept"
            self.notes.append(Note("begun_by_another_version", text))
        self._manifest = earlier | {"options": now["options"]}
        if is_old:
            self._manifest |= {key: now[key] for key in ("format", "fingerprint", "inputs")} | {"fingerprint_1": digest}
            self._write_manifest()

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


def _differences(earlier: dict[str, Any], now: dict[str, Any]) -> str:
    """For a message: the inputs in which two manifests of one kind of study differ."""
    old, new = earlier.get("inputs"), now["inputs"]
    if not isinstance(old, dict) or earlier["result"] != now["result"]:
        return ""
    names = [name for name in new | old if old.get(name) != new.get(name) and name.isprintable()]
    return f" (it differs in {some(names, 4)})" if names else ""
