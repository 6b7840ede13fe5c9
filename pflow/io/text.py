"""The one place where files are read and written."""

import codecs
import os
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

from ..errors import InputError
from . import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 24
_CODE_PAGE: ContextVar[str | None] = ContextVar("code_page", default=None)


@contextmanager
def code_page(encoding: str | None) -> Iterator[None]:
    """Meanwhile, this is the encoding of every text that is not Unicode, whichever file names it."""
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise _no_encoding(encoding) from None
    token = _CODE_PAGE.set(encoding)
    try:
        yield
    finally:
        _CODE_PAGE.reset(token)


def _no_encoding(name: str) -> InputError:
    return InputError(f"{name!r} is not an encoding; examples are utf-8, cp1250 and cp850")


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the limit on size."""
    try:
        with path.open("rb") as file:
            size, blocks = os.fstat(file.fileno()).st_size, []
            taken = 0  # a pipe does not tell its size
            while max(size, taken) <= limits.MAX_BYTES and (block := file.read(size + 1 if size else _BLOCK)):
                blocks.append(block)
                taken += len(block)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if max(size, taken) > limits.MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {limits.MAX_BYTES:,} bytes")
    return b"".join(blocks)


def read_text(path: Path) -> str:
    """A file's text, as `decode` gives it."""
    data = read_bytes(path)
    with naming(path):
        return decode(data)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with line feeds for line ends: by its byte-order mark, else UTF-8, the `code_page` or Western European."""
    if encoding is None and _CODE_PAGE.get() and not _is_unicode(data):
        encoding = _CODE_PAGE.get()
    text = _decoded(data, encoding)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        # Fixed columns count an accented letter once, and editors put in their own blank and minus.
        text = unicodedata.normalize("NFC", text.lstrip("\ufeff"))
        text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")
    if text.count("\n") > limits.MAX_LINES:
        raise InputError(f"the file has more than the limit of {limits.MAX_LINES:,} lines")
    return text.rstrip("\x1a")


def _is_unicode(data: bytes) -> bool:
    """Whether a text says so, or is sound UTF-8. Zero bytes and escapes are signs of UTF-16 and of ISO 2022."""
    if data.startswith(tuple(mark for mark, _ in _MARKS)) or _is_unmarked_utf_16(data):
        return True
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return b"\0" not in data and b"\x1b" not in data


def _is_unmarked_utf_16(data: bytes) -> bool:
    return len(data) > 3 and data[:4].count(0) == 2


def _decoded(data: bytes, encoding: str | None) -> str:
    if encoding is not None:
        try:
            return data.decode(encoding)
        except (LookupError, TypeError):
            raise _no_encoding(encoding) from None
        except ValueError as error:
            raise InputError(f"the file is not in {encoding}: {error}") from None
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    if not marked and _is_unmarked_utf_16(data):
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    try:
        text = data.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            line = data.count(b"\n", 0, error.start) + 1
            raise error_at(
                line, f"the text starts in {marked[0]}, but the rest is in another encoding or is damaged"
            ) from None
        # A file that was edited in two programs has lines in two encodings.
        text = "\n".join(map(_decoded_line, data.removeprefix(codecs.BOM_UTF8).split(b"\n", limits.MAX_LINES)))
    if "\0" in text:
        raise error_at(text.count("\n", 0, text.index("\0")) + 1, "this is not a text file: it holds a zero byte")
    return text


def _decoded_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")


def error_at(line: int, message: str) -> InputError:
    """An error in one line of the file that is being read."""
    error = InputError(message)
    error.line = int(line)
    return error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file and the line before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        error.args = (f"{path}, line {error.line}: {error}" if error.line else f"{path}: {error}",)
        raise error from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which replaces `path` only once it is whole."""
    partial = path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.part"
    try:
        try:
            yield partial
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """Open a UTF-8 file that replaces `path` only once it is whole."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield file
