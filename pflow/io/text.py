"""The one place where text files are read and written."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """A file's text with line feeds for line ends: by its byte-order mark, else UTF-8, Windows-1252 or Latin-1."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and len(data) > 3 and data[:4].count(0) == 2:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in marked[:1] or ("utf-8", "cp1252", "latin-1"):
        try:
            text = (data if marked else data.removeprefix(codecs.BOM_UTF8)).decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path}: this is not a text file")


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """Open a UTF-8 file that replaces `path` only once it is whole."""
    partial = path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.part"
    try:
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
