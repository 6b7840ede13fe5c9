"""The records of one section of a text file, read a whole field at a time. Every record knows its line."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..table import Bools, Floats, Ints, Texts
from . import limits
from .text import error_at

Line = tuple[int, str]  # its number, from 1, and its text
_LARGEST_WHOLE = 1e15


def split_lines(text: str) -> list[str]:
    """The lines of a format that has a record a line."""
    lines = text.split("\n")
    if max(map(len, lines)) > limits.MAX_LINE_LENGTH:
        first = next(k for k, line in enumerate(lines, 1) if len(line) > limits.MAX_LINE_LENGTH)
        raise error_at(first, f"the line is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters")
    return lines


def last_line(text: str) -> int:
    """The number of the last line that holds something."""
    tail = text[-limits.MAX_LINE_LENGTH :]  # spares a copy of the whole
    return text.count("\n", 0, len(text) - len(tail) + len(tail.rstrip())) + 1


class Records:
    """Fields by name. A subclass says how a record is cut into its cells."""

    def __init__(self, kind: str, lines: Sequence[Line]) -> None:
        if len(lines) > limits.MAX_ROWS:
            raise error_at(lines[0][0], f"there are more {kind} records than the limit of {limits.MAX_ROWS:,}")
        self.kind = kind
        self.lines: Ints = np.array([number for number, _ in lines], dtype=np.int64)
        self.rows: list[Any] = [text for _, text in lines]

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, field: str) -> list[str]:
        """One field of every record, without blanks around it. It is empty where the record leaves it out."""
        raise NotImplementedError

    def take(self, chosen: Bools | Ints) -> Self:
        """Some of the records, by a mask or by indices."""
        part, indices = copy.copy(self), np.arange(len(self))[chosen]
        part.lines, part.rows = self.lines[indices], [self.rows[k] for k in indices.tolist()]
        return part

    def refuse(self, bad: Bools, cause: str | Callable[[int], str]) -> None:
        """Raise an error for the first bad record."""
        if bad.any():
            row = int(np.argmax(bad))
            raise error_at(self.lines[row], f"{self.kind}: {cause if isinstance(cause, str) else cause(row)}")

    def text(self, field: str, default: str = "") -> Texts:
        """A field as text."""
        return np.array([cell or default for cell in self.cells(field)], dtype=object)

    def number(self, field: str, default: ArrayLike | None = 0.0, *, strict: bool = True) -> Floats:
        """A field as numbers. Without a default it is required. Unless `strict`, what is no number counts as blank."""
        cells = self.cells(field)
        try:
            values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            values = np.array([_spelled_otherwise(cell) for cell in cells])
        missing = ~np.isfinite(values)
        if missing.any():
            if strict:
                given = np.array(cells, dtype=object).astype(bool)
                self.refuse(missing & given, lambda k: f"{field} is {cells[k]!r:.40}, which is not a number")
            if default is None:
                self.refuse(missing, f"{field} is missing")
            values = np.where(missing, np.asarray(default), values)
        return values

    def whole(self, field: str, default: ArrayLike | None = 0, *, strict: bool = True) -> Ints:
        """A field as whole numbers."""
        values = self.number(field, default, strict=strict)
        bad = (values != np.round(values)) | (np.abs(values) >= _LARGEST_WHOLE)
        self.refuse(bad & strict, lambda k: f"{field} is {values[k]:g}, but must be a whole number")
        return np.where(bad, 0, values).astype(np.int64)

    def code(self, field: str, allowed: Sequence[int], default: int) -> Ints:
        """A field that holds one of a few numbers."""
        values = self.whole(field, default)
        known = ", ".join(map(str, allowed))
        self.refuse(~np.isin(values, allowed), lambda k: f"{field} is {values[k]}, but must be one of {known}")
        return values


class FixedRecords(Records):
    """Fields in fixed columns: {name: (first, last)} counted from 1, with the implied decimals third if it has any."""

    def __init__(self, kind: str, lines: Sequence[Line], layout: dict[str, tuple[int, ...]]) -> None:
        super().__init__(kind, lines)
        self.layout = layout
        tabbed = np.array(["\t" in row.rstrip() for row in self.rows], dtype=bool)
        self.refuse(tabbed, "the line holds a tab, but this format counts columns; replace tabs with blanks")

    def cells(self, field: str) -> list[str]:
        columns = slice(self.layout[field][0] - 1, self.layout[field][1])
        return [row[columns].strip() for row in self.rows]

    def number(self, field: str, default: ArrayLike | None = 0.0, *, strict: bool = True) -> Floats:
        values = super().number(field, default, strict=strict)
        for decimals in self.layout[field][2:]:
            pointless = np.array([cell.lstrip("+-").isdigit() for cell in self.cells(field)], dtype=bool)
            values = np.where(pointless, values / 10**decimals, values)
        return values


def _spelled_otherwise(cell: str) -> float:
    """A number with a decimal comma or Fortran's exponent, or else NaN."""
    try:
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        return np.nan
