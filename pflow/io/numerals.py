"""Numbers as people and spreadsheets write them: with a decimal point or comma, and with thousands separators."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import cache

import numpy as np

from ..errors import InputError
from ..table import Floats

_OTHER = {".": ",", ",": "."}
_MARK = {".": "point", ",": "comma"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,200 is either 1.2 or 1200
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\u2019 \u00a0\u2009\u202f])(?:\d{3}\1)*\d{3}(?:(?!\1)[.,]\d*)?")
_POWER = re.compile("_(mw|mvar)")  # the columns whose values may run into thousands
_WHOLE = re.compile(r"(-?\d{1,15})(?:[.,]00?|[.,]0{4,})?")
_SCIENTIFIC = re.compile(r"-?\d(?:[.,](\d{1,30}))?[eE]\+?(\d{1,3})")


class Stored(str):
    """A cell that a workbook holds as a number, in Python's spelling. It says nothing of how texts are written."""


class Numerals:
    """Reads the numbers of one table, all of which must have the same decimal mark.

    A cell such as 1,200 is read by what the other cells show of its mark, and else by the `delimiter`: commas and tabs
    go with decimal points, and semicolons with decimal commas. `every_cell` gives each numeric cell with its heading.
    """

    def __init__(self, delimiter: str, every_cell: Callable[[], Iterable[tuple[str, str]]]) -> None:
        self._usual = {",": ".", "\t": ".", ";": ","}.get(delimiter, "")
        self._every_cell, self._decimal_mark = every_cell, ""
        self._role = cache(self._find_role)

    def row(self, cells: Sequence[str], names: Sequence[str]) -> Floats:
        """Finite numbers, from cells that stand in the columns `names`."""
        values = self._plain_row(cells)
        if values is None:
            values = np.array([self._number(cell, name) for cell, name in zip(cells, names, strict=True)])
        for k in np.flatnonzero(~np.isfinite(values)).tolist():
            raise InputError(f"{names[k]} must be a finite number; got {cells[k]!r}")
        return values

    def _plain_row(self, cells: Sequence[str]) -> Floats | None:
        """Most rows hold no mark but the decimal one, which is known by then, and need no look at each cell."""
        joined, mark = "".join(cells), self._decimal_mark
        if any(other in joined for other in ".,_" if other != mark):
            return None
        try:
            return np.array([cell.replace(",", ".") for cell in cells] if mark == "," else cells, dtype=np.float64)
        except ValueError:
            return None

    def _number(self, cell: str, name: str) -> float:
        if isinstance(cell, Stored):
            return float(cell)
        grouping = self._grouping_in_doubt(cell, name) if _EITHER.fullmatch(cell) else _grouping(cell)
        plain = cell.replace(grouping, "") if grouping else cell
        try:
            value = float(plain.replace(",", ".").replace("_", "?"))
        except ValueError:
            return np.nan
        if mark := _OTHER.get(grouping) or next((mark for mark in ".," if mark in plain), ""):
            if self._decimal_mark not in ("", mark):
                raise InputError(f"{name} is {cell!r}, so numbers hold both points and commas as their decimal mark")
            self._decimal_mark = mark
        return value

    def _grouping_in_doubt(self, cell: str, name: str) -> str:
        """The mark of a cell such as 1,200 if it parts thousands, and nothing if it is the decimal mark."""
        mark = cell[-4]
        if mark == self._decimal_mark:
            return ""
        role = self._role(mark)
        if role == "thousands" and _POWER.search(name):
            return mark
        if role == "decimals" or (not role and mark == self._usual):
            return ""
        doubt = f"{name} is {cell!r}, where the {_MARK[mark]} may mark decimals or thousands"
        mixed = ", and numbers hold both points and commas" if self._decimal_mark else ""
        raise InputError(f"{doubt}{mixed}; write it without a thousands separator, or with another count of decimals")

    def _find_role(self, mark: str) -> str:
        """Whether the first cell that leaves no doubt has this mark for "decimals" or for "thousands"."""
        role = ""
        for cell, name in self._every_cell():
            if mark not in cell or isinstance(cell, Stored):
                continue
            if not _EITHER.fullmatch(cell):
                return "thousands" if _grouping(cell) == mark else "decimals"
            if mark == "." and not _POWER.search(name):  # a factor of 1.200 is not 1200
                role = "decimals"
        return role


def _grouping(cell: str) -> str:
    """The thousands separator of a number, if it has one."""
    return found[1] if (found := _GROUPED.fullmatch(cell)) else ""


def whole_number(word: str) -> int | None:
    """The number of a bus or a row, also as 14.0 or 1.4E+01, or None if the word is something else."""
    if found := _WHOLE.fullmatch(word):
        return int(found[1])
    if not (found := _SCIENTIFIC.fullmatch(word)) or int(found[2]) >= 15:
        return None
    value = Decimal(word.replace(",", "."))
    if 2 <= len(found[1] or "") < int(found[2]):  # a spreadsheet shows 1234 as 1.23E+03, and saves it so
        raise InputError(f"{word} may have been rounded by a spreadsheet; write all its digits")
    return int(value) if value == int(value) else None
