"""Unpacking zip, gzip, bzip2 and xz files in memory. The limit on size holds for all that they unpack to."""

import importlib
import io
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..errors import InputError
from . import limits

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# The module for each kind of stream. Python can be built without some of them.
_STREAMS = {b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ\0": "lzma"} | {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError, ImportError)
_BLOCK = 1 << 20


class Member(NamedTuple):
    """A file with its content."""

    name: str
    data: bytes


def is_packed(data: bytes) -> bool:
    """Whether a file's content is that of an archive or a compressed file."""
    return data.startswith((*_ZIP, *_STREAMS))


def unpacked(files: Iterable[Member]) -> list[Member]:
    """The plain files among these and inside them, also from archives within archives."""
    unpacker = _Unpacker()
    for file in files:
        if not is_packed(file.data):
            unpacker.count(len(file.data))
        try:
            unpacker.take(file, 0)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the archive {file.name} is damaged or of an unknown kind ({error})") from None
    return unpacker.plain


class _Unpacker:
    """Counts bytes as they come out, since the sizes that an archive states need not be true."""

    def __init__(self) -> None:
        self.plain: list[Member] = []
        self._bytes = self._members = 0

    def count(self, size: int) -> None:
        self._refuse_beyond_limit(size)
        self._bytes += size

    def take(self, file: Member, depth: int) -> None:
        if not is_packed(file.data):
            self.plain.append(file)
        elif depth == limits.MAX_PACKING:
            raise InputError(f"archives are nested deeper than the limit of {limits.MAX_PACKING}")
        elif file.data.startswith(_ZIP):
            self._take_zip(file, depth)
        else:
            self.take(Member(file.name.rpartition(".")[0] or file.name, self._read_stream(file.data)), depth + 1)

    def _read_stream(self, data: bytes) -> bytes:
        module = importlib.import_module(next(name for sign, name in _STREAMS.items() if data.startswith(sign)))
        try:
            return self._read(module.open(io.BytesIO(data)))
        except getattr(module, "LZMAError", ()) as error:
            raise ValueError(error) from None

    def _take_zip(self, file: Member, depth: int) -> None:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
            self._members += len(entries)
            if self._members > limits.MAX_MEMBERS:
                raise InputError(f"the archive holds more than the limit of {limits.MAX_MEMBERS:,} files")
            self._refuse_beyond_limit(sum(entry.file_size for entry in entries))
            for entry in entries:
                if entry.flag_bits & 1:
                    raise InputError(f"{entry.filename} in the archive is locked by a password")
                # zipfile would unpack a block of any other method whole, however large it turns out.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(f"{entry.filename} is packed by an unusual method; zip it again with deflate")
                self.take(Member(entry.filename, self._read(archive.open(entry))), depth + 1)

    def _read(self, stream: Any) -> bytes:
        blocks = []
        with stream:
            while block := stream.read(_BLOCK):
                self.count(len(block))
                blocks.append(block)
        return b"".join(blocks)

    def _refuse_beyond_limit(self, more: int) -> None:
        if self._bytes + more > limits.MAX_BYTES:
            raise InputError(f"once unpacked, it is larger than the limit of {limits.MAX_BYTES:,} bytes")
