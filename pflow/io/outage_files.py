"""Lists of outages from CSV files, Excel workbooks and MATPOWER's change tables, or from planners' own files."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..network import equipment
from ..network.model import Network
from ..network.outage import KINDS, Outage
from ..notes import Note
from ..table import some
from .contingencies.files import kind_of, read_cases, refuse_companion
from .delimited import Sheet
from .matlab.interpreter import interpret
from .numerals import whole_number
from .text import read_text

_KIND = {word: kind for kind, singular in KINDS.items() for word in (kind, singular)}
_KIND |= {"generator": "gens", "generators": "gens"}
_ENDS = ("from_bus", "to_bus", "circuit")
_KNOWN = "|".join(["name", "equipment", *_KIND, *_ENDS])
_EXPECTED = "name, and any of branch, gen, load, shunt, bus, equipment, or from_bus with to_bus and circuit"

# The changes that are outages: (table, column, kind of change, new value). Change 1 replaces and 2 multiplies.
_CHANGES = {(3, 11, change, 0): "branches" for change in (1, 2)} | {(2, 8, change, 0): "gens" for change in (1, 2)}
_CHANGES |= {(7, column, change, 0): "loads" for column in (1, 2, -1, -2) for change in (1, 2)} | {
    (1, 2, 1, 4): "buses"
}
_CHANGES |= {(1, 6, change, 0): "shunts" for change in (1, 2)}


def read_outages(
    path: Path, net: Network, subsystems: Any = None, keep_going: bool = False, takes_actions: bool = True
) -> tuple[list[Outage], tuple[str, ...]]:
    """The outages of a file, in its order, and notes on them. The options are those of the study that asks."""
    if kind := kind_of(path):
        return read_cases(path, kind, net, subsystems, keep_going, takes_actions)
    refuse_companion(path)
    try:
        is_script = path.suffix.lower() == ".m"
        sheet = None if is_script else Sheet(path, _KNOWN, _EXPECTED)
        outages = _from_sheet(sheet, net) if sheet else _from_change_table(path, net)
    except InputError as error:
        if not str(error).startswith(str(path)):
            error.args = (f"{path}, line {error.line}: {error}" if error.line else f"{path}: {error}",)
        raise
    if not outages:
        raise InputError(f"{path}: the file lists no outage")
    return outages, (*sheet.notes, *_look_alikes(outages)) if sheet else ()


def _look_alikes(outages: list[Outage]) -> list[str]:
    """Names that may be one outage typed in two ways. Only the user knows, since circuits a and A do exist."""
    spellings = defaultdict(list)
    for outage in outages:
        spellings["".join(outage.name.casefold().split())].append(outage.name)
    alike = [" and ".join(map(repr, dict.fromkeys(names))) for names in spellings.values() if len(set(names)) > 1]
    text = "names that differ only in case or blanks stay separate outages; spell them alike to join them"
    return [Note("names_alike", f"{text}: {some(alike)}")] if alike else []


class _Drafts:
    """Outages that are being gathered from the rows that share a name."""

    def __init__(self, net: Network) -> None:
        self.sizes, self.buses = {"branches": len(net.branch), "gens": len(net.gen)}, set(net.bus.id.tolist())
        self.elements: dict[Any, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))

    def add(self, key: Any, kind: str, number: int) -> str:
        """Tells what is wrong with the element, if anything."""
        self.elements[key][kind].append(number)
        if kind not in self.sizes:
            return "" if number in self.buses else f"there is no bus {number}"
        known = 1 <= number <= self.sizes[kind]
        return "" if known else f"there is no {KINDS[kind]} {number}: rows run from 1 to {self.sizes[kind]}"

    def outages(self) -> list[Outage]:
        return [
            Outage(name=key if isinstance(key, str) else "", **{kind: tuple(found) for kind, found in lists.items()})
            for key, lists in self.elements.items()
        ]


def _from_sheet(sheet: Sheet, net: Network) -> list[Outage]:
    drafts = _Drafts(net)
    between = defaultdict(list)
    if "from_bus" in sheet.header:
        for place, pair in enumerate(zip(net.branch.from_bus.tolist(), net.branch.to_bus.tolist(), strict=True)):
            between[frozenset(pair)].append(place)
    for cells in sheet:
        row = dict(zip(sheet.header, cells, strict=True))
        named = [(_KIND[key], number) for key in row if key in _KIND for number in _whole(sheet, key, row[key])]
        if any(row.get(key) for key in _ENDS):
            ends = [number for key in _ENDS[:2] for number in _whole(sheet, key, row.get(key, ""))]
            if len(ends) != 2:
                raise sheet.error("a branch needs one from_bus and one to_bus")
            named.append(("branches", _branch(sheet, net, between[frozenset(ends)], ends, row.get("circuit", ""))))
        ids, outage = _ids(sheet, net, row.get("equipment", "")), sheet.name(row.get("name", "")) or sheet.line
        if not named and not ids:
            raise sheet.error("the row names no element")
        drafts.elements[outage]["equipment"] += ids
        for kind, number in named:
            if fault := drafts.add(outage, kind, number):
                raise sheet.error(fault)
    return drafts.outages()


def _ids(sheet: Sheet, net: Network, cell: str) -> list[str]:
    """One identifier, or several that are joined by " + ", as in the default name of an outage."""
    if not cell:
        return []
    whole, known = sheet.name(cell), equipment.places(net)
    parts = [whole] if whole in known else re.split(r"\s\+\s", whole)
    ids = [part if part in known else " ".join(part.split()) for part in parts]
    try:
        for id in ids:
            equipment.find(net, id)
    except InputError as error:
        raise sheet.error(str(error)) from None
    return ids


def _whole(sheet: Sheet, column: str, cell: str) -> list[int]:
    try:
        found = [whole_number(word) for word in cell.split()]
    except InputError as error:
        raise sheet.error(f"{column}: {error}") from None
    if None in found:
        raise sheet.error(f"{column} must be a whole number, or several with blanks between them; got {cell!r}")
    return [number for number in found if number is not None]


def _branch(sheet: Sheet, net: Network, rows: list[int], ends: list[int], circuit: str) -> int:
    """Branches that have no circuit identifier count from 1 in the order of their rows."""
    circuits = [net.branch.circuit[row].strip() or str(place) for place, row in enumerate(rows, 1)]
    wanted = circuit.upper(), re.sub(r"^(\d+)(?:[.,]0+)?(?:[eE]\+0+)?$", r"\1", circuit)  # 2.0 and 2E+00 are 2
    fitting = [row for row, own in zip(rows, circuits, strict=True) if not circuit or own.upper() in wanted]
    if len(fitting) != 1:
        found = f"the circuits {', '.join(circuits)}; name one of them" if rows else "no branch"
        raise sheet.error(f"between buses {ends[0]} and {ends[1]} there {'are' if rows else 'is'} {found}")
    return fitting[0] + 1


def _from_change_table(path: Path, net: Network) -> list[Outage]:
    script, drafts = interpret(read_text(path)), _Drafts(net)
    name = script.outputs[0] if len(script.outputs) == 1 else "chgtab"
    table = script.values.get(name)
    if not isinstance(table, np.ndarray) or table.dtype.kind != "f" or table.ndim != 2 or table.shape[1] != 7:
        raise InputError("this is not a MATPOWER change table: it must give a matrix chgtab with 7 columns")
    for number, (label, _, which, row, column, change, value) in enumerate(table.tolist(), 1):
        kind = _CHANGES.get((which, column, change, value))
        by_bus = kind not in drafts.sizes
        if kind is None:
            fault = "this change is not the outage of a branch, generator, load, shunt or bus"
        elif not (row.is_integer() and label.is_integer() and row > 0) or (by_bus and row > len(net.bus)):
            fault = f"the label {label:g} must be a whole number, and {row:g} one row of the network's table"
        elif kind == "shunts" and net.bus.shunt_g_mw[int(row) - 1]:
            fault = "the bus has a conductance too, which the outage of its shunt would take out"
        else:
            fault = drafts.add(f"{label:.0f}", kind, int(net.bus.id[int(row) - 1] if by_bus else row))
        if not fault and kind == "loads" and abs(column) == 1:  # all loads, the dispatchable ones too
            dispatchable = (net.gen.bus == net.bus.id[int(row) - 1]) & (net.gen.p_min_mw < 0) & (net.gen.p_max_mw == 0)
            drafts.elements[f"{label:.0f}"]["gens"] += (np.flatnonzero(dispatchable) + 1).tolist()
        if fault:
            error = InputError(f"{name} row {number}: {fault}")
            error.line = script.line_of(name, number)
            raise error
    return drafts.outages()
