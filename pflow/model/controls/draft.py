"""The arrays of a `ControlSet` while each kind of device adds its rows."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.controls import tables
from ...kernels.controls.routes import find_routes
from ...network.bus_groups import BusGroups
from ...network.totals import contribution
from ...network.validation import find_buses
from ...network.zero_impedance import complex_ratio
from ...table import Bools, Columns, Ints
from ..case import Case
from ..change import NO_ROWS
from .choice import ControlOptions

SAME_TARGET = 1e-4  # pu

# What the kernels do not read. A regulator's node comes after the bus `after`. A member or a stepper is the unit `gen`,
# the entry `item` of the grid's items, or a branch's tap.
_MORE: dict[str, list[tuple[str, type]]] = {
    "regulators": [("after", int), ("mode", int)],
    "members": [("share", float), ("gen", int), ("item", int)],
    "steppers": [("item", int)],
    "commutated": [("item", int)],
    "emulators": [("item", int), ("end_item", int)],
}

# A row of a result's `regulator` table. Its device is row `row` of the network's `table`, and one of a member, a
# stepper, a converter or a whole regulator; or none, if it rests for `reason`. It watches `bus` or `branch`, or
# the sum of some meters and a constant.
_LISTED = [
    *((name, object) for name in ("kind", "table")),
    *(
        (name, int)
        for name in ("element", "row", "member", "stepper", "converter", "regulator", "bus", "branch", "reason")
    ),
    *((name, float) for name in ("low", "high", "stored", "constant")),
    *((name, int) for name in ("first_meter", "end_meter")),
]
_RECORDS = {
    "regulators": tables.REGULATOR,
    "members": tables.MEMBER,
    "meters": tables.METER,
    "steppers": tables.STEPPER,
    "positions": tables.POSITION,
    "commutated": tables.COMMUTATED,
    "emulators": tables.EMULATOR,
    "listed": np.dtype(_LISTED),
    "routes": np.dtype([("regulator", int), ("branch", int)]),
}
_NONE_BY_DEFAULT = {"gen", "item", "member", "stepper", "converter", "regulator", "bus", "branch", "transformer"}


class Draft:
    """Tables of columns. A column that is not given is 0, or -1 if it refers to a row."""

    def __init__(self, case: Case, wanted: ControlOptions) -> None:
        self.case, self.wanted, self.grid, self.net = case, wanted, case.grid, case.grid.net
        self._parts: dict[str, list[tuple[int, dict[str, Any]]]] = defaultdict(list)
        self.held = np.full(case.grid.size, -1)  # for a bus whose voltage its own units hold, its group
        self.contested = np.zeros(case.grid.size, bool)
        self.on_routes = np.zeros(case.grid.size, bool)  # the nodes of all routes that were found
        self.regulator_at = np.full(case.grid.size, -1)  # by group: the regulator that holds it without a slope

    def add(self, table: str, count: int, /, **columns: Any) -> Ints:
        """Add rows, and return their indices."""
        first = self.size(table)
        if count:
            self._parts[table].append((count, columns))
        return np.arange(first, first + count)

    def size(self, table: str) -> int:
        """The rows so far."""
        return sum(count for count, _ in self._parts[table])

    def records(self, table: str) -> NDArray[Any]:
        """A table as the kernels read it."""
        return self._filled(table, _RECORDS[table])

    def more(self, table: str) -> NDArray[Any]:
        """Its other columns."""
        return self._filled(table, np.dtype(_MORE[table]))

    def _filled(self, table: str, dtype: np.dtype) -> NDArray[Any]:
        records, names, first = np.zeros(self.size(table), dtype), set(dtype.names or ()), 0
        for name in names & _NONE_BY_DEFAULT:
            records[name] = -1
        for count, columns in self._parts[table]:
            for name in names & columns.keys():
                records[name][first : first + count] = columns[name]
            first += count
        return records

    def add_regulators(self, owner: Ints, members: Columns, /, **columns: Any) -> tuple[Ints, Ints]:
        """Add regulators 0 to max(owner), and members that belong to `owner`. Returns the indices of both."""
        order, counts = np.argsort(owner, kind="stable"), np.bincount(owner)
        end = self.size("members") + counts.cumsum()
        regulators = self.add("regulators", len(counts), first=end - counts, end=end, **columns)
        ordered = {name: np.broadcast_to(values, owner.shape)[order] for name, values in members.items()}
        added = np.empty(len(owner), np.int64)
        added[order] = self.add("members", len(owner), regulator=regulators[owner[order]], **ordered)
        return regulators, added

    def node_of(self, ids: Ints) -> Ints:
        """The live nodes of some bus numbers, else -1."""
        node = self.grid.bus_index[find_buses(self.net.bus.id, ids)]
        return np.where((node >= 0) & self.case.live[node], node, -1)

    def apart(self, own: Ints, regulated: Ints) -> Bools:
        """Where a regulated node is dead, or in another island."""
        return (regulated < 0) | (self.case.island[own] != self.case.island[regulated])

    def running(self, table: str) -> tuple[Ints, Ints, Ints]:
        """The rows of a table of items that are in service on a live bus, those nodes, and their items."""
        if not len(getattr(self.net, table)):
            return NO_ROWS, NO_ROWS, NO_ROWS
        bus, on, _ = contribution(self.net, table)
        node, items = self.grid.bus_index[bus], self.grid.items.of_rows(table, np.arange(len(on)))
        on = on & (node >= 0) & self.case.live[node] & ~np.isin(items, self.case.inputs.removed)
        for change in self.case.changes if table == "shunt" else ():
            on &= ~np.isin(bus, change.unshunted)
        return np.flatnonzero(on), node[on], items[on]

    @cached_property
    def group(self) -> Ints:
        """For each node, one of those that closed switches make the same place."""
        case, net, rows = self.case, self.net, self.case.closed_zero_impedance
        if not len(rows):
            return np.arange(self.grid.size)
        moving = np.isin(self.grid.branch_row[rows] + 1, np.append(net.tap_changer.branch, net.phase_shifter.branch))
        rows = rows[(complex_ratio(case.tap[rows], case.shift[rows]) == 1) & ~moving]
        return BusGroups(self.grid.ends[rows], np.ones(len(rows), np.complex128), np.zeros(self.grid.size)).leader

    def routes(self, own: Ints, regulated: Ints) -> tuple[Ints, Ints]:
        """The branches between pairs of nodes, each with its pair. No route passes a bus that units hold."""
        size, ends, room = self.grid.size, np.column_stack([own, regulated]).astype(np.int64), 8 * len(own)
        while room:
            found, via = np.empty((room, 2), np.int64), np.full((size, 2), -1)
            count = find_routes(
                self.grid.graph, self.case.closed, self.held, ends, via, np.empty(size, np.int64), found
            )
            if count <= room:
                self.on_routes[self.grid.ends[found[:count, 1]]] = True
                return found[:count, 0], found[:count, 1]
            room = count
        return NO_ROWS, NO_ROWS

    def last_on_routes(self, own: Ints, regulated: Ints, routes: tuple[Ints, Ints]) -> Ints:
        """For each pair, the bus of its route that is eliminated last."""
        last = np.maximum(own, regulated).astype(np.int64)
        np.maximum.at(last, routes[0], self.grid.ends[routes[1]].max(axis=1))
        return last


def leaders(place: Ints, rank: NDArray[Any], among: Bools) -> Ints:
    """For each row of `among`, the last of the least rank at its place. Other rows get themselves."""
    rows, lead = np.flatnonzero(among), np.arange(len(place))
    rows = rows[np.argsort(-rank[rows], kind="stable")]
    first = np.zeros(place.max(initial=0) + 1, np.int64)
    first[place[rows]] = rows  # the last to be written stays
    lead[rows] = first[place[rows]]
    return lead


def largest_by(owner: Ints, values: Ints) -> Ints:
    """The largest of each owner's values, which are 0 or more."""
    largest = np.zeros(owner.max(initial=-1) + 1, np.int64)
    np.maximum.at(largest, owner, values)
    return largest
