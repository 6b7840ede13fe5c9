"""Tables as people and spreadsheets save them: in CSV, or on a sheet of an Excel workbook."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import InputError
from ..notes import Note
from ..table import Floats, some
from .numerals import Numerals
from .text import decode, naming, read_bytes
from .workbook import Uncomputed, Workbook, is_workbook

_DELIMITERS = ",;\t"
_MOST_TITLE_LINES = 20
_TIME = re.compile(
    r"(date_?time|time_?(stamp|step)?|date|year|month|week|day|hour|minute|period|interval|step|snapshot)s?"
    r"(_(utc|local|ending|beginning)|_?\(.*\)|_?\[.*\])?"
)
_INDEX = re.compile(r"index|id|no\.?|#|unnamed:\d+|__index_level_\d+__")
_REMARKS = re.compile(r"(comment|remark|note|description)s?")
_TOTALS = ("total", "totals", "grand total", "sum")
FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """A text that a spreadsheet will not run as a formula. `Sheet` reads it back as it was."""
    return "'" + cell if cell.lstrip("'").startswith(FORMULA_MARKS) else cell


def heading(cell: str) -> str:
    """A column's name in lower case, with underscores between its words."""
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*:\s*", ":", cell.strip().lower()))


def naming_columns(header: Sequence[str]) -> tuple[list[int], list[int]]:
    """The places of the columns that could name a row, and of those that do: its name, else its time, else an index."""
    kinds = [
        [place for place, name in enumerate(header) if re.fullmatch(pattern, name)]
        for pattern in ("name", "scenario", _TIME, _INDEX)
    ]
    return [place for places in kinds for place in places], next(filter(None, kinds), [])


class Sheet:
    """A table below its header, which is the first line with a `heading` that matches the pattern `known`.

    Columns of remarks and empty ones are passed over, and any other heading is refused, with `expected` in the
    message. With `label`, the `naming_columns` become one column of that name. Iterating gives the cells of each row
    that is not blank, one for each name in `header`; meanwhile `error` and `numbers` speak of that row.
    """

    def __init__(self, path: Path, known: str, expected: str, label: str = "") -> None:
        self.path, self.line = path, 0
        self.notes: list[str] = []
        self._known, self._label = re.compile(known), label
        self._title: str | None = None  # of a workbook's sheet
        self._text, self._delimiter, self._rows = "", "", list[tuple[int, list[str]]]()
        data = read_bytes(path)
        with naming(path):
            headings = self._open_workbook(Workbook(data)) if is_workbook(data) else self._open_text(decode(data))
            if not headings:
                raise InputError(f"no header was found; expected {expected}")
        self._header_line = self.line
        while not headings[-1]:
            headings.pop()
        self._headings, self._expected = headings, expected
        self._choose_columns()
        self._numerals = Numerals(self._delimiter, self._numeric_cells)

    def __iter__(self) -> Iterator[list[str]]:
        width, total_at = len(self._headings), 0
        unheaded = [place for place, name in enumerate(self._headings) if not name]
        for line, cells in self._records():
            self.line = line
            if any(cells[width:]):
                hint = "; a decimal comma needs semicolons or quotes" if self._title is None else ""
                raise self.error(f"{len(cells)} cells stand under {width} headings{hint}")
            for place in unheaded:
                if cells[place]:
                    raise self.error(f"column {place + 1} holds {cells[place]!r} under no heading")
            names, row = [cells[place] for place in self._naming], [cells[place] for place in self._places]
            for cell in () if self._title is None else names + row:
                if isinstance(cell, Uncomputed):
                    raise self.error(f"the formula {cell!r} has no value yet; open the workbook and save it again")
            total_at = self.line * any(cell.lower() in _TOTALS for cell in (next(filter(None, cells)), *names[:1]))
            yield [" ".join(filter(None, names)), *row] if names else row
        if total_at:
            self.line = total_at
            raise self.error("the last row looks like a spreadsheet's totals; remove it, or give it another name")

    def error(self, message: str) -> InputError:
        """An error at the present line."""
        place = "line" if self._title is None else f"sheet {self._title!r}, row"
        error = InputError(f"{self.path}, {place} {self.line}: {message}")
        error.line = self.line
        return error

    def name(self, cell: str) -> str:
        """The inverse of `as_text`, which a workbook does not need."""
        is_guarded = self._title is None and cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_MARKS)
        return cell[1:] if is_guarded else str(cell)

    def numbers(self, cells: Sequence[str], names: Sequence[str]) -> Floats:
        """Finite numbers, from cells that stand in the columns `names`."""
        try:
            return self._numerals.row(cells, names)
        except InputError as error:
            raise error if error.line else self.error(str(error)) from None

    def _open_text(self, text: str) -> list[str]:
        lines, written = io.StringIO(text), 0
        while written < _MOST_TITLE_LINES and (line := lines.readline()):
            self.line += 1
            written += bool(line.strip(_DELIMITERS + " \n"))
            self._delimiter = max(";" + _DELIMITERS, key=line.count)
            headings = [heading(cell.strip().strip('"')) for cell in line.split(self._delimiter)]
            if any(map(self._known.fullmatch, headings)):
                self._text = lines.read()
                return headings
        return []

    def _open_workbook(self, book: Workbook) -> list[str]:
        """Take the first visible sheet that has such a table. Tables of every kind have names and times."""
        found: dict[str, tuple[int, list[str]]] = {}
        for title in book.titles:
            for number, cells in book.rows(title, _MOST_TITLE_LINES):
                headings = [heading(cell) for cell in cells]
                shared = naming_columns(headings)[0]
                if any(self._known.fullmatch(name) for place, name in enumerate(headings) if place not in shared):
                    found[title] = number, headings
                    break
        if not found:
            return []
        self._title, *others = found
        self.line, headings = found[self._title]
        self._rows = [row for row in book.rows(self._title) if row[0] > self.line]
        if others:
            text = f"only the sheet {self._title!r} of {self.path.name} was read, and not {some([*map(repr, others)])}"
            self.notes.append(Note("sheets_left_out", f"{text}; move the one that you want to the front"))
        return headings

    def _choose_columns(self) -> None:
        headings = self._headings
        index = next(place for place, name in enumerate(headings) if name) - 1
        if self._label and index >= 0 and any(cells[index] for _, cells in self._records()):
            headings[index] = "index"  # pandas gives its index no heading
        could_name, self._naming = naming_columns(headings) if self._label else ([], [])
        self._places, seen = list[int](), set()
        for place, name in enumerate(headings):
            if not name or _REMARKS.fullmatch(name):
                continue
            if name in seen and name != "index":
                raise self.error(f"the column {name} appears twice")
            seen.add(name)
            if place in could_name:
                continue
            if not self._known.fullmatch(name):
                raise self.error(f"column {place + 1} is headed {name!r}; expected {self._expected}")
            self._places.append(place)
        self.header = [self._label] * bool(self._naming) + [headings[place] for place in self._places]

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, with its line, and with at least a cell for each heading."""
        for line, cells in self._csv_rows() if self._title is None else self._rows:
            if any(cells):
                yield line, cells + [""] * (len(self._headings) - len(cells))

    def _csv_rows(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._text), delimiter=self._delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield self._header_line + reader.line_num, [cell.strip() for cell in cells]
        except csv.Error as error:
            self.line = self._header_line + reader.line_num
            raise self.error(f"this is not CSV: {error}") from None

    def _numeric_cells(self) -> Iterator[tuple[str, str]]:
        return ((cells[place], self._headings[place]) for _, cells in self._records() for place in self._places)
