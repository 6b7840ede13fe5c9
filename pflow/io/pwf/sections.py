"""A PWF file cut into its sections, with the records that modify or delete earlier ones applied."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...notes import Note
from ...table import Bools, Floats, Texts
from ..draft import base_mva
from ..records import FixedRecords, Line, last_line, split_lines
from ..text import error_at
from .layout import KEYS, LAYOUTS, WITHOUT_EQUIPMENT, Layout

_CODE = re.compile(r"\s*([A-Z]{4}|FIM)\b", re.IGNORECASE)
_CODES_ONLY = re.compile(r"\s*+[A-Z]{4}(?:\s++[A-Z0-9]{4})*+\s*+", re.IGNORECASE)
_KNOWN = (*LAYOUTS, *WITHOUT_EQUIPMENT, "DCTE", "TITU", "FIM")
_ADD, _DELETE, _MODIFY = ("", "A", "0"), ("E", "1"), ("M", "2")


class Section(FixedRecords):
    """The records of one section."""

    def letter(self, field: str) -> Texts:
        """A field of code letters, in upper case."""
        return np.array([cell.upper() for cell in self.cells(field)], dtype=object)

    def kept(self, field: str, default: ArrayLike = 0.0) -> Floats:
        """A field that no study needs. What is no number counts as blank."""
        return self.number(field, default, strict=False)

    def label(self, field: str) -> Texts:
        """A circuit or a group, without leading zeros."""
        return np.array([cell.lstrip("0") for cell in self.cells(field)], dtype=object)

    def on(self, field: str = "status") -> Bools:
        """Which records are switched on."""
        status = self.letter(field)
        known = (status == "") | (status == "L") | (status == "D")
        self.refuse(~known, lambda k: f"{field} is {status[k]!r}, but must be L (on), D (off) or blank")
        return np.asarray(status != "D")


class PwfFile:
    """The lines of each section. `banks` holds those under each DBSH record, by that record's line."""

    def __init__(self, text: str) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.lines: dict[str, list[Line]] = defaultdict(list)
        self.banks: dict[int, list[Line]] = {}
        self.solve_options: list[Line] = []  # what follows each command EXLF
        self.last = last_line(text)
        self._read(split_lines(text))
        if not self.lines["DBAR"]:
            raise error_at(self.last, "the file ends, and has no DBAR section with buses")
        self.lines["DBSH"] = list(self._without_banks(iter(self.lines["DBSH"])))

    def records(self, code: str) -> Section:
        """The records of a section, as they stand at the end of the file."""
        section = Section(code, self.lines[code], LAYOUTS[code])
        if "operation" in section.layout and not set(section.letter("operation")) <= set(_ADD):
            return Section(code, _patched(section), section.layout)
        return section

    def base_mva(self) -> float:
        """The constant BASE."""
        return base_mva(value, "BASE", 100) if (value := self._constant("BASE")) else 100.0

    def constant(self, name: str) -> float:
        """A constant of DCTE that no study needs. It is NaN if the file lacks it."""
        return float(value.number(name, np.nan, strict=False)[0]) if (value := self._constant(name)) else np.nan

    def _constant(self, name: str) -> FixedRecords | None:
        for number, line in reversed(self.lines["DCTE"]):
            if (at := line.upper().find(name)) >= 0:
                text = line if name == "BASE" else line.replace("\t", " ")
                return FixedRecords("DCTE", [(number, text)], {name: (at + 5, at + 12)})
        return None

    def _read(self, lines: list[str]) -> None:
        code, opened, commands = "", 0, []  # the open section and its line
        stray_allowed = True  # a heading above the data, or the arguments of a command
        rest = enumerate(lines, 1)
        for number, line in rest:
            start = line.lstrip()
            if not start or start[0] == "(":
                continue
            found = _CODE.match(line) if start[0].isalpha() else None
            word = found[1].upper() if found else ""
            if start.startswith("99999"):
                code, stray_allowed = "", False
            elif code in ("DBAR", "DLIN") and line.rstrip() == "9999":
                raise error_at(
                    number,
                    f"{code} is closed by 9999, as in ANAREDE's old layout with four-digit bus numbers, which is not "
                    "read; save the case from ANAREDE 9 or later",
                )
            elif code and (word not in _KNOWN or code == "DCMT"):
                self.lines[code].append((number, line))
            elif code in LAYOUTS:
                raise error_at(number, f"the section {code} of line {opened} is not closed by 99999")
            elif word == "FIM":
                if _opens_section(lines[number:], LAYOUTS):
                    self.warnings.append(Note("after_end", f"the sections after the FIM of line {number} are not read"))
                break
            elif word == "TITU":
                if not _opens_section(lines[number : number + 1], _KNOWN):  # an editor may drop a blank title
                    next(rest, None)
                code, stray_allowed = "", True
            elif word.startswith("D") and (word in _KNOWN or _is_code(line, bool(opened))):
                code, opened = word, number
            elif found and opened and _is_code(line, True):
                commands.append(word)
                self.solve_options += [(number, start[4:])] * (word == "EXLF")
                stray_allowed = True
            elif not stray_allowed:
                raise error_at(number, "this record stands outside any section")
        else:
            if code:
                raise error_at(self.last, f"the section {code} is not closed by 99999; is the file cut short?")
            self.notes.append(Note("no_end", "the file does not end in FIM; is it cut short?"))
        if commands:
            text = f"commands in the file are not carried out: {', '.join(dict.fromkeys(commands))}"
            self.notes.append(Note("commands_skipped", text))

    def _without_banks(self, lines: Iterator[Line]) -> Iterator[Line]:
        for head in lines:
            yield head
            self.banks[head[0]] = banks = []
            if head[1][6:7].upper() in _DELETE:
                continue
            for line in lines:
                if line[1].lstrip()[:4].upper() == "FBAN":
                    break
                if re.search(r"\d", line[1][3:4] + line[1][24:]):  # columns that only a head record fills
                    raise error_at(line[0], f"DBSH: the banks of line {head[0]} are not closed by FBAN")
                banks.append(line)
            if banks and head[1][6:7].upper() in _MODIFY:
                text = f"the changes to single banks under line {head[0]} are skipped"
                self.warnings.append(Note("bank_changes_skipped", text))


def _is_code(line: str, among_data: bool) -> bool:
    """Whether a line that begins with four letters is a code with its options, and not a heading's words."""
    return line.isupper() or (bool(_CODES_ONLY.fullmatch(line)) and (among_data or len(line.split()) == 1))


def _opens_section(lines: list[str], codes: Container[str]) -> bool:
    return any(line.strip().upper().removesuffix(" IMPR") in codes for line in lines)


def _patched(section: Section) -> list[Line]:
    columns = {field: section.label(field).tolist() for field in KEYS if field in section.layout}
    if "circuit" in columns:  # a blank circuit is the first
        columns["circuit"] = [cell or "1" for cell in columns["circuit"]]
    keys = zip(*columns.values(), strict=True)
    kept: dict[int, Line] = {}
    place: dict[tuple[str, ...], int] = {}
    for k, (key, operation) in enumerate(zip(keys, section.letter("operation"), strict=True)):
        number, line = int(section.lines[k]), section.rows[k]
        if operation in _ADD:
            kept[k] = (number, line)
            place[key] = place.get(key, k) if section.kind == "DLIN" else k
        elif operation not in _DELETE + _MODIFY:
            raise error_at(number, f"{section.kind}: the operation is {operation!r}, but must be A, E, M or blank")
        elif key not in place:
            raise error_at(
                number,
                f"{section.kind}: this record changes {' '.join(key).strip()}, which the file has not defined. "
                "If the file patches another, put that one's sections before it",
            )
        elif operation in _DELETE:
            del kept[place.pop(key)]
        else:
            first, old = kept[place[key]]
            kept[place[key]] = (first if section.kind == "DBSH" else number, _overlaid(old, line, section.layout))
    return list(kept.values())


def _overlaid(old: str, new: str, layout: Layout) -> str:
    for first, last, *_ in layout.values():
        if new[first - 1 : last].strip():
            old = old.ljust(last)[: first - 1] + new.ljust(last)[first - 1 : last] + old[last:]
    return old
