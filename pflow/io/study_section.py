"""One table of a study file: its values by type, and errors that name the file, the line and the key."""

import difflib
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

from ..errors import InputError
from .toml_lines import Lines, Place

_NAMES = {float: "number", int: "whole number", bool: "true or false", str: "text", Path: "file name"}


class PlacedError(InputError):
    """An error that names its place in a study file already."""


class TomlTable:
    """A TOML table.

    A *kind* is `float` (infinity is allowed, NaN is not), `int`, `bool`, `str`, `Path` (relative to the file),
    `TomlTable`, `list[kind]`, `dict[int, kind]` (a table whose keys are bus or row numbers), `dict[str, kind]`,
    or a union of those.
    """

    def __init__(self, path: Path, text: str, values: dict[str, Any], place: Place = ()) -> None:
        self.path, self._text, self._values, self._place = path, text, values, place

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def read(self, required: Collection[str] = (), /, **kinds: Any) -> dict[str, Any]:
        """The values that the table has, each of its kind. Any other key is refused, as is a missing required one."""
        for key in self._values:
            if key not in kinds:
                close = difflib.get_close_matches(key, kinds, 1)
                hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(kinds)}"
                raise self.error(f"unknown key; {hint}", key)
        for key in required:
            if key not in self._values:
                raise self.error(f"the key {key} is missing")
        return {key: self.get(key, kinds[key]) for key in self._values}

    def get(self, key: str, kind: Any, default: Any = None) -> Any:
        """One value, without a look at the other keys."""
        return self._converted(self._values[key], kind, (key,)) if key in self._values else default

    def error(self, message: str, *keys: str | int) -> InputError:
        """An error to raise about this table, or about the value that keys and list indices (from 0) lead to."""
        place = (*self._place, *keys)
        line = Lines(self._text).of(place)
        name = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place).removeprefix(".")
        error = PlacedError(f"{self.path}{f', line {line}' if line else ''}: {f'{name}: ' if name else ''}{message}")
        error.line = line
        return error

    @contextmanager
    def blame(self, overridden: Collection[str] = (), *, key: str = "") -> Iterator[None]:
        """Give a place to an `InputError` from the code inside: `key`, or the first key that its message names.

        An error that names an overridden option first is no fault of the file, and passes as it is.
        """
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            words = [key] if key else re.findall(r"\w+", re.sub(r"\brow \d+", "", str(error)))
            named = [word for word in words if word in self._values or word in overridden][:1]
            if named and named[0] in overridden:
                raise
            raise self.error(str(error), *named) from None

    def _converted(self, value: Any, kind: Any, keys: Place) -> Any:
        choices = get_args(kind) if isinstance(kind, UnionType) else (kind,)
        fitting = [choice for choice in choices if _fits(value, choice)]
        if not fitting:
            shown = str(value).lower() if isinstance(value, bool) else repr(value)
            raise self.error(f"must be {' or '.join(map(_described, choices))}; got {shown:.60}", *keys)
        for choice in fitting[:-1]:
            try:
                return self._converted(value, choice, keys)
            except PlacedError:
                continue
        kind = fitting[-1]
        if get_origin(kind) is list:
            return [self._converted(item, get_args(kind)[0], (*keys, k)) for k, item in enumerate(value)]
        if get_origin(kind) is dict and get_args(kind)[0] is str:
            return {key: self._converted(item, get_args(kind)[1], (*keys, key)) for key, item in value.items()}
        if get_origin(kind) is dict:
            key_kind = get_args(kind)[0]
            for key in value if key_kind is int else ():
                if not re.fullmatch(r"0|[1-9][0-9]{0,17}", key):
                    raise self.error("the keys of this table must be bus or row numbers", *keys, key)
            return {
                key_kind(key): self._converted(item, get_args(kind)[1], (*keys, key)) for key, item in value.items()
            }
        if kind is TomlTable:
            return TomlTable(self.path, self._text, value, (*self._place, *keys))
        return self.path.parent / value if kind is Path else kind(value)


def _fits(value: Any, kind: Any) -> bool:
    """Whether a value is of a kind, its items aside."""
    if kind in (int, float) and type(value) is int:
        return abs(value) < 2**63
    if kind is float:
        return type(value) is float and not math.isnan(value)
    if kind is Path:
        return type(value) is str and "\0" not in value
    return type(value) is (dict if kind is TomlTable else get_origin(kind) or kind)


def _described(kind: Any) -> str:
    if kind is TomlTable or get_origin(kind) is dict:
        return "a table"
    if get_origin(kind) is list:
        return "a list of tables" if get_args(kind)[0] is TomlTable else "a list"
    return _NAMES[kind] if kind in (bool, str) else f"a {_NAMES[kind]}"
