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
from . import additions, layout

HEADER = re.compile(r'^[ \t"]*+[01][,; \t"]++\d[-+\d.eE,;" \t]*+(?:/|$)', re.MULTILINE)
_QUOTED = r"""'[^']*+(?:'(?=[^\W\d])[^']*+)*'|"[^"]*+\""""  # an apostrophe before a letter is part of the text
_FIELD = re.compile(rf"""\s*+({_QUOTED}|[^\s,/]++|(?=,))\s*+,?|\s*+/.*|\s++""")
_OUTSIDE_QUOTES = re.compile(rf"{_QUOTED}|[,;]")
_END = re.compile(r"\s*+0(?:[\s,]*+$|[\s,]*+/|\s++[A-Za-z]|\s*+,[\s,0.]*+(?:/|$))")
_BARE_END = re.compile(r"\s*+0\s*+(?:/|$)")
_QUIT = re.compile(r"\s*+[Qq][\s,]*+(?:/|$)")
_BUS = re.compile(rf"\s*+\d++[\s,]*+(?:{_QUOTED}|(?<=,)[^,]*+)[\s,]++[\d.]++[\s,]++[1-4]\b")
_OLD_BUS = re.compile(r"""\s*+(?:[-+\d.eE]++[\s,]++){9}['"]""")  # its name follows the angle
_SYSTEM_WIDE = re.compile(r"\s*+(?:GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\s*+,", re.IGNORECASE)
_VERSION_IN_COMMENT = re.compile(r"(?:PSS\W{0,3}R?\W?E\W|rawd)(\d\d)\b", re.IGNORECASE)
_HEADER_WITHIN = 20  # lines that hold something
_NUMBER = re.compile(r"[-+]?\.?\d[-+\d.eE]*+")


def split(line: str) -> list[str]:
    """A record's fields, with their quotes. Commas or blanks part them, and a slash starts a comment."""
    return _FIELD.findall(line)


def _width(line: str) -> int:
    """The number of fields up to the last that is given."""
    return max((place for place, cell in enumerate(split(line), 1) if cell), default=0)


class Fields(Records):
    """Records of one kind. A field that their version does not have is blank."""

    def __init__(
        self, kind: str, lines: Sequence[Line], version: int, added: Mapping[int, Mapping[str, str]] = {}
    ) -> None:
        super().__init__(kind, lines)
        self._added = added
        self.places = {name: place for place, name in enumerate(layout.fields(kind, version))}
        width, blank = len(self.places), ("",) * len(self.places)
        self.rows = [(*split(row), *blank)[:width] for row in self.rows]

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
        self.version = int(fields.whole("REV")[0]) or self._infer_version(header[1], body)
        if self.version not in layout.VERSIONS:
            raise error_at(header[0], f"this is RAW version {self.version}, but versions 30 to 35 are read")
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
        self._rest = iter(body[self._system_wide(body) :])
        self._read_sections()
        if not self.lines["bus"]:
            raise error_at(body[0][0] if body else self._last, "the file has no bus")

    def records(self, kind: str) -> Fields:
        """All records of one kind."""
        return Fields(kind, self.lines[kind], self.version, self._added)

    def _infer_version(self, header: str, body: list[Line]) -> int:
        if named := _VERSION_IN_COMMENT.search(header):
            return int(named[1])
        first = body[0][1] if body else ""
        if _OLD_BUS.match(first):
            raise error_at(body[0][0], "this bus has an old layout, such as RAW 23's, but versions 30 to 35 are read")
        version = 34 if _SYSTEM_WIDE.match(first) or _END.match(first) else 30 if _width(first) in (10, 11) else 33
        text = f"the header gives no version; from its first record the file is read as RAW {version}"
        self.notes.append(Note("version_inferred", text))
        return version

    def _system_wide(self, body: list[Line]) -> int:
        """The number of lines of solver settings before the buses."""
        count = 0
        while self.version > 33 and count < len(body) and body[count][1].lstrip()[0].isalpha():
            count += 1
        return count + (self.version > 33 and count < len(body) and bool(_END.match(body[count][1])))

    def _read_sections(self) -> None:
        names = layout.sections(self.version)
        for name in names:
            for line in self._rest:
                if _QUIT.match(line[1]):
                    return
                if name == "substation" or not _END.match(line[1]):
                    self._read_record(name, line)
                else:
                    break
            else:
                if name != "substation" and (self.lines[name] or names.index(name) <= names.index("transformer")):
                    raise error_at(self._last, f"the file ends in the {name} data; is it cut short?")
                if names.index(name) <= max(names.index("switched shunt"), names.index("FACTS device")):
                    text = f"the file ends before the {name} data, without Q; is it cut short?"
                    self.notes.append(Note("file_cut_short", text))
                return
        for line in self._rest:
            if _QUIT.match(line[1]):
                return
            if not _END.match(line[1]):
                raise error_at(line[0], f"a record follows the last section of RAW version {self.version}")

    def _read_record(self, name: str, line: Line) -> None:
        """File a record's first line, and the further lines that belong to it."""
        self.lines[name].append(line)
        if _belongs_elsewhere(name, line[1]):
            raise error_at(
                line[0],
                f"this is no {name} record, but stands where RAW version {self.version} has those; "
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
            line = next(self._rest, None)
            if line is None or _QUIT.match(line[1]):
                raise error_at(line[0] if line else self._last, f"the file ends in a {name} record; is it cut short?")
            if name != "GNE device" and _BARE_END.match(line[1]):
                raise error_at(line[0], f"the section ends within a {name} record; is a line missing or empty?")
            yield line


def _belongs_elsewhere(name: str, line: str) -> bool:
    """Whether a section that is passed over holds equipment, which would be lost without a word."""
    if name not in ("multi-section line", "zone", "inter-area transfer", "owner"):
        return False
    numbers = [cell for cell in split(line) if _NUMBER.fullmatch(cell)]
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
        if _BUS.match(line) or _SYSTEM_WIDE.match(line):
            break
        if not in_place and (_END.match(line) or (split(line)[0].isdigit() and "," in line)):
            break
        titles += 1
    body = [line for line in filled[at + 1 + titles :] if line[1].lstrip(" \t,")[:1] not in ("", "/")]
    return header, body
