"""Tables in CSV, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..table import Floats
from .text import read_text

_DELIMITERS = ",;\t"
_MOST_TITLE_LINES = 20
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_THOUSANDS_POINT = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_REMARKS = re.compile(r"(comment|remark|note|description)s?")
_TOTALS = ("total", "totals", "grand total", "sum")
FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """A text that a spreadsheet will not run as a formula. `Sheet` reads it back as it was."""
    return "'" + cell if cell.lstrip("'").startswith(FORMULA_MARKS) else cell


def heading(cell: str) -> str:
    """A column's name in lower case, with underscores between its words."""
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*:\s*", ":", cell.strip().lower()))


class Sheet:
    """A CSV file below its header, which is the first line with a `heading` that matches the pattern `known`.

    Columns of remarks are passed over, and any other heading is refused, with `expected` in the message. Iterating
    gives the cells of each row that is not blank, one for each name in `header`; meanwhile `error` and `numbers`
    speak of that row.
    """

    def __init__(self, path: Path, known: str, expected: str) -> None:
        self.path, self.line = path, 0
        self._text = io.StringIO(read_text(path))
        self._decimal_mark = ""
        self._points_are_decimal, self._doubt = False, (0, "")
        pattern = re.compile(known)
        self._delimiter, self.header = self._find_header(pattern, expected)
        while not self.header[-1]:
            self.header.pop()
        seen = set()
        for place, name in enumerate(self.header, 1):
            if _REMARKS.fullmatch(name):
                continue
            if not pattern.fullmatch(name):
                raise self.error(f"column {place} is headed {name!r}; expected {expected}")
            if name in seen:
                raise self.error(f"the column {name} appears twice")
            seen.add(name)
        self._is_data = [name in seen for name in self.header]
        self.header = list(compress(self.header, self._is_data))

    def __iter__(self) -> Iterator[list[str]]:
        width, first, total_at = len(self._is_data), self.line, 0
        reader = csv.reader(self._text, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        try:
            for raw in reader:
                self.line = first + reader.line_num
                cells = [cell.strip() for cell in raw]
                if not any(cells):
                    continue
                if any(cells[width:]):
                    raise self.error(
                        f"{len(cells)} cells stand under {width} headings; a decimal comma needs semicolons or quotes"
                    )
                total_at = self.line * (next(filter(None, cells)).lower() in _TOTALS)
                yield list(compress(cells + [""] * (width - len(cells)), self._is_data))
        except csv.Error as error:
            self.line = first + reader.line_num
            raise self.error(f"this is not CSV: {error}") from None
        if self._doubt[0] and not self._points_are_decimal:
            self.line = self._doubt[0]
            raise self.error(self._doubt[1])
        if total_at:
            self.line = total_at
            raise self.error("the last row looks like a spreadsheet's totals; remove it, or give it another name")

    def error(self, message: str) -> InputError:
        """An error at the present line."""
        error = InputError(f"{self.path}, line {self.line}: {message}")
        error.line = self.line
        return error

    @staticmethod
    def name(cell: str) -> str:
        """The inverse of `as_text`."""
        return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_MARKS) else cell

    def numbers(self, cells: Sequence[str], names: Sequence[str]) -> Floats:
        """Finite numbers, from cells that stand in the columns `names`."""
        joined = "".join(cells)
        if "," in joined and not self._decimal_mark and self._delimiter != ";":
            self._refuse_thousands(cells, names)
        if "." in joined and self._delimiter == ";" and not self._points_are_decimal:
            self._weigh_points(cells, names)
        for mark in ".,":
            if mark in joined:
                if self._decimal_mark not in ("", mark):
                    raise self.error("numbers hold both points and commas; leave out the thousands separators")
                self._decimal_mark = mark
        plain = [cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("_", "?") for cell in cells]
        try:
            values = np.array(plain, dtype=np.float64)
        except ValueError:
            values = np.array([_number(cell) for cell in plain])
        for k in np.flatnonzero(~np.isfinite(values)).tolist():
            raise self.error(f"{names[k]} must be a finite number; got {cells[k]!r}")
        return values

    def _refuse_thousands(self, cells: Sequence[str], names: Sequence[str]) -> None:
        with_comma = [k for k, cell in enumerate(cells) if "," in cell]
        if all(_THOUSANDS.fullmatch(cells[k]) for k in with_comma):
            k = with_comma[0]
            raise self.error(f"{names[k]} is {cells[k]!r}, where the comma may mark decimals or thousands")

    def _weigh_points(self, cells: Sequence[str], names: Sequence[str]) -> None:
        """Where semicolons part the cells, 1.200 MW may be 1200, until some other number shows a decimal point."""
        for cell, name in zip(cells, names, strict=True):
            if "." in cell and not (re.search("_(mw|mvar)", name) and _THOUSANDS_POINT.fullmatch(cell)):
                self._points_are_decimal = True
            elif "." in cell and not self._doubt[0]:
                self._doubt = self.line, f"{name} is {cell!r}, where the point may mark decimals or thousands"

    def _find_header(self, pattern: re.Pattern[str], expected: str) -> tuple[str, list[str]]:
        written = 0
        while written < _MOST_TITLE_LINES and (line := self._text.readline()):
            self.line += 1
            written += bool(line.strip(_DELIMITERS + " \n"))
            delimiter = max(";" + _DELIMITERS, key=line.count)
            header = [heading(cell.strip().strip('"')) for cell in line.split(delimiter)]
            if any(pattern.fullmatch(name) for name in header):
                return delimiter, header
        raise InputError(f"{self.path}: no header was found; expected {expected}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
