"""The variables of a MAT-file of level 5 (MATLAB's -v6 and -v7) or 4, after MathWorks' "MAT-File Format".

SciPy's reader trusts the file's sizes and type codes, so a damaged file can end the process. This one checks each.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from .. import limits
from .interpreter import Script
from .scanner import NAME

_HEADER = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CHARACTERS = _NUMBERS | {17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_LEVEL_4_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")


def is_mat_file(data: bytes) -> bool:
    """Whether the data start as a MAT-file does."""
    return _is_level_5(data) or _level_4_header(data, 0) is not None


def _is_level_5(data: bytes) -> bool:
    return data[124:_HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def read_variables(data: bytes) -> tuple[Script, list[str]]:
    """The variables, and the names of those that are skipped: objects, sparse, complex and many-dimensional arrays."""
    if not is_mat_file(data):
        raise InputError("this is not a MAT-file; MATLAB and Octave write one with save('-v7', 'case.mat', 'mpc')")
    if not _is_level_5(data):
        return Script([], dict(_level_4(data))), []
    if 2 in data[124:126]:
        raise InputError("this MAT-file is of version 7.3 (HDF5), which is not read; save it with the option -v7")
    reader = _Reader("<" if data[126:_HEADER] == b"IM" else ">")
    for kind, body in reader.elements(memoryview(data)[_HEADER:]):
        for inner, content in reader.elements(reader.inflate(body)) if kind == _COMPRESSED else [(kind, body)]:
            if inner != _MATRIX:
                raise _damaged("a variable is no array")
            reader.store(content, None, 0)
    return Script([], reader.values), reader.skipped


def _damaged(cause: str) -> InputError:
    return InputError(f"the MAT-file is damaged or cut short: {cause}")


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order
        self.values: dict[str, Any] = {}
        self.skipped: list[str] = []
        self.bytes_left, self.arrays_left, self.cells_left = limits.MAX_BYTES, limits.MAX_ROWS, limits.MAX_HELD

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            start, step = at + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # up to four bytes share the tag
                kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
            if start + size > min(len(data), at + step):
                raise _damaged("an element runs past its end")
            yield kind, data[start : start + size]
            at += step

    def inflate(self, data: memoryview) -> memoryview:
        try:
            tag = zlib.decompressobj().decompress(data, 8).ljust(8)
            size = 8 + struct.unpack(self.order + "II", tag)[1]
            self.bytes_left -= size
            if self.bytes_left < 0:
                raise InputError(f"the file unpacks to more than the limit of {limits.MAX_BYTES:,} bytes")
            stream = zlib.decompressobj()
            unpacked = stream.decompress(data, size + 8)
        except zlib.error as error:
            raise _damaged(str(error)) from None
        if not stream.eof:
            raise _damaged("a compressed variable does not end where it should")
        return memoryview(unpacked)

    def numbers(self, parts: Iterator[tuple[int, memoryview]], kinds: dict[int, str] = _NUMBERS) -> Any:
        kind, body = next(parts, (0, memoryview(b"")))
        if kind == _UTF8 and kinds is _CHARACTERS:
            return np.frombuffer(str(body, "utf-8", "replace").encode("utf-32-le"), "<u4")
        if kind not in kinds or len(body) % int(kinds[kind][1]):
            raise _damaged("an array lacks its numbers")
        return np.frombuffer(body, self.order + kinds[kind])

    def store(self, data: memoryview, name: str | None, depth: int) -> None:
        """Keep an array under `name`, or under its own. A struct's fields are kept as 'name.field'."""
        parts = self.elements(data)
        kind, shape, own = self.describe(parts, depth) if len(data) else (6, (0, 0), "")
        name = own if name is None else name
        if not all(map(NAME.fullmatch, name.split("."))):
            return
        if kind == _STRUCT and shape == (1, 1):
            width, names = self.numbers(parts), self.numbers(parts).tobytes()
            if width.size != 1 or not 1 <= width[0] <= limits.MAX_LINE_LENGTH:
                raise _damaged("a struct lacks its field names")
            for at in range(0, len(names), int(width[0])):
                field = names[at : at + int(width[0])].split(b"\0")[0].decode("latin-1")
                self.store(self.array(parts), f"{name}.{field}", depth + 1)
        elif (value := self.value(parts, kind, shape, depth) if len(data) else np.zeros(shape)) is None:
            self.skipped.append(name)
        else:
            self.values[name] = value

    def array(self, parts: Iterator[tuple[int, memoryview]]) -> memoryview:
        kind, body = next(parts, (0, memoryview(b"")))
        self.arrays_left -= 1
        if self.arrays_left < 0:
            raise InputError(f"the file has more cells and fields than the limit of {limits.MAX_ROWS:,}")
        if kind != _MATRIX:
            raise _damaged("a cell or a field is missing")
        return body

    def describe(self, parts: Iterator[tuple[int, memoryview]], depth: int) -> tuple[int, tuple[int, ...], str]:
        """An array's class (0 for one that is not read), shape and name."""
        if depth > limits.MAX_NESTING:
            raise InputError(f"structs or cells are nested more than {limits.MAX_NESTING} deep")
        flags = self.numbers(parts)
        if not flags.size or flags.dtype.kind == "f":
            raise _damaged("an array lacks its class")
        kind = int(flags[0]) & 0xFF
        if kind > _NUMERIC[-1]:  # a function or an object, laid out otherwise
            return 0, (), ""
        shape, name = self.numbers(parts), self.numbers(parts).tobytes().decode("latin-1")
        if shape.dtype.kind == "f" or (shape < 0).any() or (shape > limits.MAX_HELD).any():
            raise _damaged("an array has an impossible size")
        return 0 if int(flags[0]) & _COMPLEX or len(shape) != 2 else kind, tuple(shape[:2].tolist()), name

    def value(self, parts: Iterator[tuple[int, memoryview]], kind: int, shape: tuple[int, ...], depth: int) -> Any:
        if kind not in (_CELL, _CHAR, *_NUMERIC):
            return None
        size = math.prod(shape)
        self.cells_left -= size
        if self.cells_left < 0:
            raise InputError(f"the file has more numbers than the limit of {limits.MAX_HELD:,}")
        if not size:
            return "" if kind == _CHAR else np.zeros((0, 0))
        if kind == _CELL:
            cells = [self.cell(self.array(parts), depth + 1) for _ in range(size)]
            return None if None in cells else np.array(cells, dtype=object).reshape(shape, order="F")
        values = self.numbers(parts, _CHARACTERS if kind == _CHAR else _NUMBERS)
        if kind == _CHAR and shape[0] == 1:  # Octave counts bytes where MATLAB counts characters
            return _text(values[None, :])
        if values.size != size:
            raise _damaged("an array has too few or too many numbers")
        values = values.reshape(shape, order="F")
        return _text(values) if kind == _CHAR else values.astype(float)

    def cell(self, data: memoryview, depth: int) -> str | float | None:
        if not len(data):
            return ""
        parts = self.elements(data)
        value = self.value(parts, *self.describe(parts, depth)[:2], depth)
        if value is None or isinstance(value, str):
            return value
        return value.item() if value.size == 1 else None if value.size else ""


def _text(codes: Any) -> Any:
    """A string, or a column of them for several rows."""
    if len(codes) > limits.MAX_ROWS:
        raise InputError(f"a text has more rows than the limit of {limits.MAX_ROWS:,}")
    rows = [row.astype("<u4").tobytes().decode("utf-32-le", "replace") for row in codes]
    return rows[0] if len(rows) == 1 else np.array([row.rstrip() for row in rows], dtype=object).reshape(-1, 1)


def _level_4_header(data: bytes, at: int) -> tuple[str, int, int, int, int, int] | None:
    """A variable's type of number, whether it is text, its rows and columns, its parts, and its name's length."""
    for machine, order in enumerate("<>" if at + 20 <= len(data) else ""):
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", data, at)
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision < len(_LEVEL_4_NUMBERS) and kind < 3 and imaginary < 2 and 1 < length < 256:
            return order + _LEVEL_4_NUMBERS[precision], kind, rows, columns, 1 + imaginary, length
    return None


def _level_4(data: bytes) -> Iterator[tuple[str, Any]]:
    at = 0
    while at < len(data):
        if (header := _level_4_header(data, at)) is None:
            raise _damaged(f"no variable starts at byte {at}")
        number, kind, rows, columns, parts, length = header
        start = at + 20 + length
        name, at = data[at + 20 : start - 1].decode("latin-1"), start + rows * columns * parts * int(number[2])
        if at > len(data):
            raise _damaged("a variable runs past the end")
        if kind == 0 and parts == 1 and rows * columns and NAME.fullmatch(name):
            yield name, np.frombuffer(data, number, rows * columns, start).reshape(columns, rows).T.astype(float)
