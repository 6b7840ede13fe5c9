"""Keeps what one table says of another true through edits: bus numbers, the costs of units, and references to rows.

A reference is a pair of columns such as `branch` and `branch_id`. An identifier that is not blank decides, unless the
table that it points into came without identifiers. Each function returns the fields of the network that must change.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import DataError
from ..notes import Note
from ..table import Bools, Ints, positions, some
from .columns import refers_to, same_rows, source_rows, stored, with_stored
from .equipment_tables import BUS_COLUMNS
from .identifiers import is_blank

if TYPE_CHECKING:
    from .model import Network

_REFERRING = ("tap_changer", "phase_shifter", "winding", "switch", "svc", "converter", "tap_table", "limit")
_WHOLES = {"transformer": "winding", "link": "converter"}  # with the table of their parts
_FOLLOWING = BUS_COLUMNS | {"switched_shunt": ("bus", "regulated_bus"), "tap_changer": ("bus",), "area": ("slack_bus",)}


def bus_sources(net: "Network", old: "Network | None") -> Ints | None:
    """Each bus's row in the old network, or -1. None says that the buses are the old ones, with the same numbers."""
    if old is None:
        return np.full(len(net.bus), -1)
    if net.bus.id is old.bus.id:
        return None
    by_descent, by_number = source_rows(net.bus, old.bus), positions(old.bus.id, net.bus.id)
    source, free = np.full(len(net.bus), -1), np.ones(len(old.bus), dtype=bool)
    # Each old bus goes to one new bus: to its copy with the same number, else to another copy, else to its number.
    for claims in (np.where(by_descent == by_number, by_descent, -1), by_descent, by_number):
        rows = np.flatnonzero((source < 0) & (claims >= 0) & free[claims])
        claimed, first = np.unique(claims[rows], return_index=True)
        source[rows[first]], free[claimed] = claimed, False
    return source


def following_buses(net: "Network", old: "Network", source: Ints | None) -> dict[str, Any]:
    """The tables that an edit left alone take the new bus numbers, and lose the rows at buses that are gone."""
    if source is None:
        return {}
    number = np.full(len(old.bus) + 1, -1)  # the last entry answers for what is no bus
    number[source[source >= 0]] = net.bus.id[source >= 0]
    if np.array_equal(number[:-1], old.bus.id):
        return {}
    parts: dict[str, Any] = {"notes": net.notes}
    for name, columns in _FOLLOWING.items():
        table = getattr(net, name)
        if table is not getattr(old, name) or not len(table):
            continue
        gone, renumbered = np.zeros(len(table), dtype=bool), {}
        for column in columns:
            before = getattr(table, column)
            after = number[positions(old.bus.id, before)]
            if column == "bus" and name != "tap_changer":
                gone = after < 0
            else:
                if count := np.count_nonzero((before != 0) & (after < 0) & ~gone & (column != "star_bus")):
                    text = f"{count} {name} row(s) lose their {column}, which was removed"
                    parts["notes"] += (Note("bus_reference_cleared", text),)
                after = np.where(before == 0, 0, np.maximum(after, 0))
            renumbered[column] = after
        parts[name] = with_stored(table, **renumbered)
        if gone.any():
            parts[name] = parts[name].take(~gone)
            parts["notes"] += (_dropped(name, "bus", np.unique(table.bus[gone])),)
    return parts


def following_generators(net: "Network", old: "Network") -> dict[str, Any]:
    """Costs that an edit left alone stay with their units, if units were only removed, copied or reordered."""
    names = [
        name for name in ("cost_p", "cost_q") if getattr(net, name) is getattr(old, name) and len(getattr(net, name))
    ]
    if not names or same_rows(net.gen, old.gen):
        return {}
    rows = source_rows(net.gen, old.gen)
    if (rows < 0).any():
        rows = np.where(rows < 0, positions(old.gen.id, net.gen.id), rows)
    return {name: getattr(old, name).take(rows) for name in names} if (rows >= 0).all() else {}


def resolved(net: "Network", old: "Network | None") -> dict[str, Any]:
    """Give each reference its row. A row whose branch, transformer or link is gone is dropped, with a note."""
    parts: dict[str, Any] = {"notes": net.notes}
    for name in _REFERRING:
        table = getattr(net, name)
        targets = [target for target in refers_to(type(table)) if len(table) and _may_move(net, old, name, target)]
        for target in targets:
            rows, gone = _rows(net, old, name, table, target)
            names, table = getattr(table, f"{target}_id"), with_stored(table, **{target: rows})
            if gone.any() and target != "gen":
                table = table.take(~gone)
                parts["notes"] += (_dropped(name, target, names[gone]),)
            parts[name] = table
    if old is not None:
        for whole, part in _WHOLES.items():
            parts |= _without_emptied(getattr(net, whole), parts.get(part, getattr(net, part)), old, whole)
    return parts


def named(net: "Network", old: "Network | None") -> dict[str, Any]:
    """Give each reference the identifier of its row."""
    parts = {}
    for name in _REFERRING:
        table = getattr(net, name)
        for target in refers_to(type(table)):
            if len(table) and _may_move(net, old, name, target):
                rows, ids = getattr(table, target), np.full(len(table), "", dtype=object)
                if rows.any():
                    ids[rows > 0] = getattr(net, target).id[rows[rows > 0] - 1]
                parts[name] = table = with_stored(table, **{f"{target}_id": ids})
    return parts


def _may_move(net: "Network", old: "Network | None", name: str, target: str) -> bool:
    """Whether the edit touched a reference, or the identifiers that it points to."""
    if old is None:
        return True
    watched = (name, target), (name, f"{target}_id"), (target, "id")
    return any(stored(getattr(net, table), key) is not stored(getattr(old, table), key) for table, key in watched)


def _rows(net: "Network", old: "Network | None", name: str, table: Any, target: str) -> tuple[Ints, Bools]:
    """The row, from 1, that each reference means, and whether what it meant has been removed."""
    given, names, into = getattr(table, target), getattr(table, f"{target}_id"), getattr(net, target)
    by_name, rows = names.astype(bool), given.copy()
    if by_name.any():
        found, rebuilt = positions(into.id, names), True
        # Tables that were joined may hold an identifier twice. The row tells which of the two is meant.
        within = np.flatnonzero((given >= 1) & (given <= len(into)))
        agree = within[into.id[given[within] - 1] == names[within]]
        found[agree] = given[agree] - 1
        if old is not None and len(earlier := getattr(old, target)):
            # An identifier may have been changed, cleared or given to another row in this very edit.
            was = positions(earlier.id, names)
            moved = np.where(was >= 0, positions(source_rows(into, earlier), was), -1)
            found = np.where((moved >= 0) & ((found < 0) | (given > 0)), moved, found)
            rebuilt = bool((source_rows(into, earlier) < 0).all())
        if rebuilt and len(into) and is_blank(stored(into, "id")):
            by_name &= given == 0
        rows[by_name] = found[by_name] + 1
    gone = by_name & (rows == 0) & (given > 0)
    unset = (rows == 0) & ~by_name & (target == "gen")
    if (unknown := ((rows < 1) | (rows > len(into))) & ~gone & ~unset).any():
        row = int(np.argmax(unknown))
        what = repr(names[row]) if by_name[row] else int(rows[row])
        cause = f"unknown {target} {what}" + f"; give {target}, a row from 1, or {target}_id" * (what == 0)
        raise DataError(f"{name} row {row + 1}: {cause}", name, row + 1)
    return rows, gone


def _without_emptied(wholes: Any, pieces: Any, old: "Network", whole: str) -> dict[str, Any]:
    """Drop the transformers or links that have lost their last part."""
    earlier, part = getattr(old, whole), _WHOLES[whole]
    if not len(wholes) or getattr(pieces, whole) is getattr(getattr(old, part), whole):
        return {}
    had_parts = np.isin(source_rows(wholes, earlier) + 1, getattr(getattr(old, part), whole))
    kept = ~had_parts | np.isin(np.arange(1, len(wholes) + 1), getattr(pieces, whole))
    if kept.all():
        return {}
    return {whole: wholes.take(kept), part: with_stored(pieces, **{whole: kept.cumsum()[getattr(pieces, whole) - 1]})}


def _dropped(name: str, target: str, which: Any) -> Note:
    return Note("dropped_with_" + target, f"{name} rows are dropped with the {target} that was removed: {some(which)}")
