"""The split of a busbar in two, and the joining of two into one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import options
from ..errors import InputError
from ..table import Bools, Ints
from . import equipment
from .columns import with_stored
from .equipment_tables import BUS_COLUMNS
from .model import Network, bus_rows, row_indices, whole_numbers
from .tables import ISOLATED, PQ, PV, REFERENCE
from .totals import ITEM_COLUMNS, LOAD_TOTALS

_ENDS = {"branch": ("from_bus", "to_bus")} | dict.fromkeys(("gen", *ITEM_COLUMNS), ("bus",))
_WHOLE = {"load": (("load", "static_gen"), LOAD_TOTALS), "shunt": (("shunt",), tuple(ITEM_COLUMNS["shunt"]))}


@dataclass(frozen=True, kw_only=True)
class BusSplit:
    """What leaves a bus for a second busbar.

    Args:
        bus: The number of the bus.
        branches, gens: Rows, counted from 1. Of a branch, the end at this bus moves.
        load, shunt: Whether the bus's whole load, with its static generators, or its whole shunt moves.
        equipment: The `id` of single branches, units, loads, static generators, shunts, SVCs or converters.
        name: By default "split of bus 4".
    """

    bus: int
    branches: Any = ()
    gens: Any = ()
    load: bool = False
    shunt: bool = False
    equipment: Any = ()
    name: str = ""

    def __post_init__(self) -> None:
        own, ids = vars(self), self.equipment
        own["bus"] = options.count("the bus of a split", self.bus, least=0, most=2**53)
        for name, word in (("branches", "branch"), ("gens", "generator")):
            own[name] = tuple(dict.fromkeys(whole_numbers(word, own[name]).tolist()))
        own["load"], own["shunt"] = options.flag("load", self.load), options.flag("shunt", self.shunt)
        own["equipment"] = tuple([ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else ids)
        own["name"] = str(self.name) or f"split of bus {self.bus}"
        if not (self.branches or self.gens or self.load or self.shunt or self.equipment):
            raise InputError(f"the {self.name} moves nothing")


class Terminal(NamedTuple):
    """Where one thing is connected: a column of bus numbers at a row, from 0.

    The table "bus" stands for the totals of a bus that lists no items, and its column is then "load" or "shunt".
    """

    table: str
    column: str
    row: int


def terminals(net: Network, split: BusSplit) -> set[Terminal]:
    """What a split moves. A converter or an SVC and the unit that stands for it move together."""
    bus = int(bus_rows(net, split.bus)[0])
    named = [("branch", row) for row in row_indices("branch", split.branches, len(net.branch)).tolist()]
    named += [("gen", row) for row in row_indices("generator", split.gens, len(net.gen)).tolist()]
    named += [equipment.find(net, id) for id in split.equipment]
    found = set[Terminal]()
    for table, row in named:
        there = [name for name in _ENDS.get(table, ()) if getattr(getattr(net, table), name)[row] == split.bus]
        if not there:
            raise InputError(f"{split.name}: {getattr(net, table).id[row]} has no terminal at bus {split.bus}")
        found.add(Terminal(table, there[0], row))
    for kind, (tables, _) in _WHOLE.items():
        if getattr(split, kind):
            found |= _at_bus(net, tables, split.bus) or {Terminal("bus", kind, bus)}
    for table in ("svc", "converter"):
        for item in _at_bus(net, (table,), split.bus):
            unit = Terminal("gen", "bus", int(getattr(net, table).gen[item.row]) - 1)
            if unit.row >= 0 and found & {item, unit}:
                found |= {item, unit}
    return found


def with_busbars(net: Network, beside: Ints) -> tuple[Network, Ints]:
    """The network with an empty bus like each of some bus rows, and the numbers of the new buses."""
    ids = net.bus.id.max() + 1 + np.arange(len(beside))
    totals = dict.fromkeys((total for own in ITEM_COLUMNS.values() for total in own), 0.0)
    kinds = np.where(net.bus.type[beside] == ISOLATED, ISOLATED, PQ)
    added = net.bus.take(beside).columns() | totals | {"id": ids, "type": kinds, "source_id": ""}
    return net.replace(bus=net.bus.append(**added)), ids


def moved(net: Network, target: dict[Terminal, int]) -> Network:
    """The network with terminals at other bus numbers.

    A unit goes on holding a voltage if it did, and a bus that loses its last unit passes on its role of reference.
    """
    columns: dict[str, dict[str, Any]] = {}
    wholes = []
    for (table, name, row), bus in target.items():
        if table == "bus":
            wholes.append((name, row, bus))
        else:
            own = columns.setdefault(table, {})
            own.setdefault(name, getattr(getattr(net, table), name).copy())[row] = bus
    for table, own in columns.items():  # a device that regulated its own bus still does
        if "bus" in own and hasattr(before := getattr(net, table), "regulated_bus"):
            own["regulated_bus"] = np.where(before.regulated_bus == before.bus, own["bus"], before.regulated_bus)
    parts = {table: with_stored(getattr(net, table), **own) for table, own in columns.items()}
    if "gen" in parts:
        parts["bus"] = net.bus.replace(type=_types(net, parts["gen"].bus))
    net = net.replace(**parts)
    if not wholes:
        return net
    totals = {name: getattr(net.bus, name).copy() for _, names in _WHOLE.values() for name in names}
    for kind, row, bus in wholes:
        to = bus_rows(net, bus)[0]
        for name in _WHOLE[kind][1]:
            totals[name][to] += totals[name][row]
            totals[name][row] = 0.0
    return net.replace(bus=net.bus.replace(**totals))


def split_bus(net: Network, split: BusSplit) -> tuple[Network, int]:
    """The network after a split, and the number of the new bus, which is one above the largest."""
    leaving = terminals(net, split)
    net, ids = with_busbars(net, bus_rows(net, split.bus))
    return moved(net, dict.fromkeys(leaving, int(ids[0]))), int(ids[0])


def joined_buses(net: Network, bus: int, other: int) -> Network:
    """The network in which all that was at bus `other` is at `bus`, and `other` is gone."""
    (kept, gone), branch = bus_rows(net, [bus, other]), net.branch
    between: Bools = np.isin(branch.from_bus, [bus, other]) & np.isin(branch.to_bus, [bus, other]) & branch.in_service
    if kept == gone or net.bus.base_kv[kept] != net.bus.base_kv[gone]:
        raise InputError(f"only two buses of one base_kv can be joined; got buses {bus} and {other}")
    if between.any():
        raise InputError(f"branch {between.argmax() + 1} runs between buses {bus} and {other}: open it before joining")
    target = dict.fromkeys(_at_bus(net, tuple(_ENDS), other), bus)
    for kind, (tables, _) in _WHOLE.items():
        if not _at_bus(net, tables, other):
            target[Terminal("bus", kind, int(gone))] = bus
    net = moved(net, target)
    pointing = {"gen": ("regulated_bus",), "tap_changer": ("bus",), "area": ("slack_bus",)} | BUS_COLUMNS
    parts = {}
    for table, names in pointing.items():
        own = getattr(net, table)
        if other and (new := {name: getattr(own, name) for name in names if other in getattr(own, name)}):
            parts[table] = own.replace(**{name: np.where(ids == other, bus, ids) for name, ids in new.items()})
    rest = {name: getattr(net.bus, name).copy() for name in ITEM_COLUMNS["converter"]}  # which no table lists
    for values in rest.values():
        values[kept] += values[gone]
    return net.replace(bus=net.bus.replace(**rest).take(net.bus.id != other), **parts)


def _at_bus(net: Network, tables: tuple[str, ...], bus: int) -> set[Terminal]:
    return {
        Terminal(table, name, row)
        for table in tables
        for name in _ENDS[table]
        for row in np.flatnonzero(getattr(getattr(net, table), name) == bus).tolist()
    }


def _types(net: Network, gen_bus: Ints) -> Ints:
    """The bus types once the units are at these bus numbers."""
    kinds, before, after = net.bus.type.copy(), bus_rows(net, net.gen.bus), bus_rows(net, gen_bus)
    units = np.flatnonzero((before != after) & np.isin(kinds[before], (PV, REFERENCE)))
    for unit in units[np.argsort(~net.gen.in_service[units], kind="stable")].tolist():
        old, new = before[unit], after[unit]
        if kinds[old] == REFERENCE and not net.gen.in_service[after == old].any():
            kinds[old], role = PV, REFERENCE
        else:
            role = PV
        kinds[new] = max(kinds[new], role)
    left = before[units]
    kinds[left[~np.isin(left, after)]] = PQ
    return kinds
