"""A RAW file cut into its sections, and their lines into fields."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...notes import Note
from ...table import Columns, Floats, Ints, Texts
from ..draft import base_mva
from ..records import Line, Records, last_line, split_lines
from ..text import error_at
from . import additions, layout, settings, versions
from .tokens import BARE_END, END, NUMBER, OLD_BUS, QUIT, QUOTED, SYSTEM_WIDE, split

HEADER = re.compile(r'^[ \t"]*+[01][,; \t"]++\d[-+\d.eE,;" \t]*+(?:/|$)', re.MULTILINE)
_OUTSIDE_QUOTES = re.compile(rf"{QUOTED}|[,;]")
_BUS = re.compile(rf"\s*+\d++[\s,]*+(?:{QUOTED}|(?<=,)[^,]*+)[\s,]++[\d.]++[\s,]++[1-4]\b")
_HEADER_WITHIN = 20  # lines that hold something


class Fields(Records):
    """Records of one kind, with the fields of a version or with these fields. Any other field is blank."""

    def __init__(
        self, kind: str, lines: Sequence[Line], version: int | list[str], added: Mapping[int, Mapping[str, str]] = {}
    ) -> None:
        super().__init__(kind, lines)
        self._added = added
        names = version if isinstance(version, list) else layout.fields(kind, version)
        self.places = {name: place for place, name in enumerate(names)}
        width, blank = len(self.places), ("",) * len(self.places)
        self.rows = [(*split(row), *blank)[:width] for row in self.rows]
        for k, line in enumerate(self.lines.tolist() if added else ()):
            if line in added:
                self.rows[k] = tuple(map(additions.meant, self.rows[k], map(added[line].get, self.places)))

    def cells(self, field: str) -> list[str]:
        if field.islower():  # one of pflow's additions
            return [self._added.get(line, {}).get(field, "") for line in self.lines.tolist()]
        if field not in self.places:
            return [""] * len(self)
        place = self.places[field]
        return [row[place] for row in self.rows]

    def text(self, field: str, default: str = "", *, strict: bool = True) -> Texts:
        cells = self.cells(field)
        unclosed = np.array([cell[:1] in ("'", '"') and cell[0] != cell[1:][-1:] for cell in cells], dtype=bool)
        self.refuse(unclosed & strict, f"the quotation mark of {field} is not closed")
        texts = [(cell[1:-1].strip() if cell[:1] in ("'", '"') else cell) or default for cell in cells]
        return np.array(texts, dtype=object)

    def kept(self, field: str, default: float = 0.0) -> Floats:
        """A field that is only kept, and so is no reason to refuse a file: what is no number counts as blank."""
        return self.number(field, default, strict=False)

    def name(self) -> Texts:
        """The name that version 36 gives to loads, shunts and units. A bus's name is not that of its shunt."""
        return self.text("NAME" if self.kind != "bus" else "NONE", strict=False)

    def added_number(self, name: str) -> Floats:
        """One of pflow's additions. It is NaN where a record has none."""
        return self.number(name, np.nan)

    def membership(self, bus: Columns, rows: Ints) -> Columns:
        """The area, zone and owner of each record, which by default are those of its bus."""
        return {name: self.whole(name.upper(), bus[name][rows], strict=False) for name in ("area", "zone", "owner")}


class RawFile:
    """The header, and the lines of each kind of record. Sections go by their order, never by the comments."""

    def __init__(self, text: str) -> None:
        self.notes: list[str] = []
        self.lines: dict[str, list[Line]] = defaultdict(list)
        self._last = last_line(text)
        header, body = _header_and_body(split_lines(text))
        fields = Fields("header", [header], layout.VERSIONS[0])
        self.base_mva = base_mva(fields, "SBASE", 100)
        self.version = self._version(int(fields.whole("REV")[0]), header, body)
        if fields.whole("IC")[0]:
            text = "the file is marked as changes to another case (IC = 1), but is read as a whole case"
            self.notes.append(Note("change_case", text))
        self.transformer_ratings_are_currents = bool(fields.kept("XFRRAT")[0] > 0)
        self.line_ratings_are_currents = bool(fields.kept("NXFRAT")[0] > 0)
        own_format = additions.format_of(header[1])
        if own_format > additions.FORMAT:
            raise error_at(
                header[0],
                f"a later pflow wrote this file, in its format {own_format}; upgrade pflow, or delete the comment on "
                "this line to read the file as plain RAW",
            )
        self._added = additions.read(body) if own_format > 1 else {}
        self.is_own, self.is_matpowers = additions.WRITER in header[1], "MATPOWER" in header[1]
        system_wide = self._system_wide(body)
        self.settings = settings.given_values(body[:system_wide])
        self._rest = body[system_wide:][::-1]  # the next line is the last
        self._read_sections()
        if not self.lines["bus"]:
            raise error_at(body[0][0] if body else self._last, "the file has no bus")

    def records(self, kind: str) -> Fields:
        """All records of one kind."""
        lines, version = self.lines[kind], self.version
        if kind == "switched shunt" and version <= 30:
            version = versions.of_switched_shunts(version, lines)
        return Fields(kind, lines, version, self._added)

    def _version(self, stated: int, header: Line, body: list[Line]) -> int:
        version = stated or versions.named_in_comment(header[1])
        if not version:
            version = versions.from_records(body)
            text = f"the header gives no version; from its records the file is read as RAW {version}"
            self.notes.append(Note("version_inferred", text))
        if version not in layout.VERSIONS:
            known = f"{layout.VERSIONS[0]} to {layout.VERSIONS[-1]}"
            raise error_at(header[0], f"this is RAW version {version}, but versions {known} are read")
        if version == layout.FIRST_WITH_WINDINGS - 1 and not versions.has_taps_in_branches(body):
            return version + 1  # programs disagree on which version brought the records of transformers
        return version

    def _system_wide(self, body: list[Line]) -> int:
        """The number of lines of solver settings before the buses."""
        count = 0
        while self.version > 33 and count < len(body) and body[count][1].lstrip()[0].isalpha():
            count += 1
        return count + (self.version > 33 and count < len(body) and bool(END.match(body[count][1])))

    def _read_sections(self) -> None:
        names = layout.sections(self.version)
        last = ("switched shunt", "FACTS device" if self.version > 25 else "multi-terminal DC")  # that carry power
        for name in names:
            for line in self._lines_left():
                if QUIT.match(line[1]):
                    return
                if name != "substation" and END.match(line[1]):
                    break
                if name == "two-terminal DC" and self._is_idle_stub(line):
                    text = f"a DC line with no converters and no power is left out: line {line[0]}"
                    self.notes.append(Note("record_without_bus", text))
                else:
                    self._read_record(name, line)
            else:
                if name != "substation" and (self.lines[name] or names.index(name) < names.index("area")):
                    raise error_at(self._last, f"the file ends in the {name} data; is it cut short?")
                if names.index(name) <= max(map(names.index, last)):
                    text = f"the file ends before the {name} data, without Q; is it cut short?"
                    self.notes.append(Note("file_cut_short", text))
                return
        for line in self._lines_left():
            if QUIT.match(line[1]):
                return
            if not END.match(line[1]):
                raise error_at(line[0], f"a record follows the last section of RAW version {self.version}")

    def _is_idle_stub(self, line: Line) -> bool:
        """Whether a DC line that would carry nothing is the last of its section, and has only its first line."""
        following = self._rest[-1][1] if self._rest else ""
        head = Fields("two-terminal DC", [line], self.version)
        return bool(BARE_END.match(following)) and not (head.kept("MDC", 1) * head.kept("SETVL", 1)).any()

    def _lines_left(self) -> Iterator[Line]:
        while self._rest:
            yield self._rest.pop()

    def _read_record(self, name: str, line: Line) -> None:
        """File a record's first line, and the further lines that belong to it."""
        self.lines[name].append(line)
        if _belongs_elsewhere(name, line[1]):
            raise error_at(
                line[0],
                f"this line stands among the {name} records of RAW version {self.version}, but is not one; "
                "is the version wrong, or a section's closing 0 missing or repeated?",
            )
        if name == "transformer":
            third = [*split(line[1]), "", ""][2]
            self.lines["transformer impedance"] += self._more(name, 1)
            self.lines["transformer winding"] += self._more(name, 3 if third.strip("0.") else 2)
        elif name == "two-terminal DC":
            self.lines["DC converter"] += self._more(name, 2)
        elif name == "VSC DC line":
            self.lines["VSC converter"] += self._more(name, 2)
        elif name == "multi-terminal DC":
            head = Fields(name, [line], self.version)
            counts = [int(head.code(field, range(21), 0)[0]) for field in ("NCONV", "NDCBS", "NDCLN")]
            self.lines["multi-terminal converter"] += self._more(name, counts[0])
            self.lines["multi-terminal grid"] += self._more(name, counts[1] + counts[2])
        elif name == "GNE device":
            self.lines["GNE data"] += self._more(name, _gne_lines(line))

    def _more(self, name: str, count: int) -> Iterator[Line]:
        for _ in range(count):
            line = next(self._lines_left(), None)
            if line is None or QUIT.match(line[1]):
                raise error_at(line[0] if line else self._last, f"the file ends in a {name} record; is it cut short?")
            if name != "GNE device" and BARE_END.match(line[1]):
                raise error_at(line[0], f"the section ends within a {name} record; is a line missing or empty?")
            yield line


def _belongs_elsewhere(name: str, line: str) -> bool:
    """Whether a section that is passed over holds equipment, which would be lost without a word."""
    if name in ("voltage droop control", "rating set", "load type"):  # these begin with a name
        return bool(NUMBER.fullmatch(split(line)[0]))
    if name not in ("multi-section line", "zone", "inter-area transfer", "owner"):
        return False
    numbers = [cell for cell in split(line) if NUMBER.fullmatch(cell)]
    return any("." in cell for cell in numbers) if name == "multi-section line" else len(numbers) > 4


def _gne_lines(line: Line) -> int:
    """The lines that follow a GNE device's first: its status, then ten reals, integers or strings a line."""
    cells = split(line[1])
    try:
        first = 3 + int(cells[2])
        return 1 + sum(-(-int(cell or 0) // 10) for cell in cells[first : first + 3])
    except (ValueError, IndexError):
        raise error_at(line[0], "GNE device: the counts of terminals and data items cannot be read") from None


def _header_and_body(lines: list[str]) -> tuple[Line, list[Line]]:
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.lstrip()[:2] not in ("", "@!")]
    at = next((k for k, (_, line) in enumerate(filled[:_HEADER_WITHIN]) if HEADER.match(line)), None)
    if at is None:
        raise error_at(filled[0][0] if filled else 1, "a RAW file starts with a header such as '0, 100.0, 33'")
    if ";" in filled[at][1].split("/")[0]:  # a spreadsheet's semicolons, which come with decimal commas
        swap = {",": ".", ";": ","}
        filled = [(k, _OUTSIDE_QUOTES.sub(lambda found: swap.get(found[0], found[0]), line)) for k, line in filled]
    header, titles = filled[at], 0
    # Two titles follow, but editors add and drop blank lines. So titles end where the data plainly begin.
    for number, line in filled[at + 1 : at + 3]:
        in_place = number <= header[0] + 2
        if _BUS.match(line) or OLD_BUS.match(line) or SYSTEM_WIDE.match(line):
            break
        if not in_place and (END.match(line) or (split(line)[0].isdigit() and "," in line)):
            break
        titles += 1
    body = [line for line in filled[at + 1 + titles :] if line[1].lstrip(" \t,")[:1] not in ("", "/")]
    return header, body
