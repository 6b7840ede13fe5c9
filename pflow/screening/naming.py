"""The columns that tell people which element or outage a row means. Tables make them when they are first read."""

from collections import defaultdict
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..kernels.tables import OVERLOAD
from ..model.change import NO_ROWS
from ..model.items import Items
from ..model.monitor import KINDS, Monitor
from ..model.temporary_limits import TemporaryLimits
from ..network.identifiers import formatted
from ..network.model import Network
from ..network.outage import KINDS as OUTAGE_KINDS
from ..network.validation import find_buses
from ..table import Bools, Columns, Floats, Ints, Texts, texts
from ..violations import VIOLATION_KINDS
from .outages import OutageList

_TABLES = ("bus", "branch", "gen", "interface", "")
_TABLE_OF = np.array([_TABLES.index(kind.table) for kind in VIOLATION_KINDS.values()])
_AT_BUS = np.equal(_TABLE_OF, _TABLES.index("bus"))
_ENDS_OF = np.column_stack([_TABLE_OF, _TABLE_OF + 1])
_BLANK = texts("")


class Elements:
    """All that can have a violation, numbered through: the buses, branches, units and interfaces, and the grid."""

    def __init__(self, net: Network, monitor: Monitor | None = None) -> None:
        self._net, self._monitor = net, monitor
        self._interface_name = monitor.criteria.interfaces.name if monitor else texts()
        sizes = len(net.bus), len(net.branch), len(net.gen), len(self._interface_name), 1
        self._first = [0, *accumulate(sizes)]

    @cached_property
    def span(self) -> Ints:
        """For each kind of violation, the number of its first element and the end of those numbers."""
        return np.array(self._first)[_ENDS_OF]

    def places(self, columns: Columns) -> Ints:
        """The numbers of the elements of some violations, which then keep them as their column `place`."""
        if "place" not in columns:
            kind, element = columns["kind"], columns["element"]
            rows = np.where(_AT_BUS[kind], find_buses(self._net.bus.id, element), np.maximum(element - 1, 0))
            columns["place"] = self.span[:, 0][kind] + rows
        return columns["place"]

    def spelled(self, columns: Columns) -> Columns:
        """Violations with their kinds in words, and with the network's names for their elements."""
        net = self._net
        names = np.concatenate([net.bus.name, net.branch.name, net.gen.name, self._interface_name, _BLANK])
        return columns | {"kind": KINDS[columns["kind"]], "element_name": names[self.places(columns)]}

    def identifiers(self, places: Ints) -> Texts:
        """The texts that name the elements in any network that has them. Only those that are needed are made."""
        net, (_, branches, gens, interfaces, _, end) = self._net, self._first
        ids, is_used = np.empty(end, object), np.zeros(end, bool)
        is_used[places], ids[interfaces:] = True, ["interface " + name for name in self._interface_name] + [""]
        buses = np.flatnonzero(is_used[:branches])
        ids[buses] = _bus_identifiers(net, "bus", buses)
        for table, own in ((net.branch, slice(branches, gens)), (net.gen, slice(gens, interfaces))):
            if is_used[own].any():
                ids[own] = table.id
        return ids[places]

    def described(self, columns: Columns, after_outage: Bools | bool) -> Columns:
        """The identifier, the buses and the circuit, and how long a loading may last. A bus or a unit has no to end."""
        net, places = self._net, self.places(columns)
        ends, numbers = self._ends.take(places, axis=1), self._buses[0]
        circuit = np.concatenate([_BLANK.repeat(len(net.bus)), net.branch.circuit, net.gen.unit_id, _BLANK])
        return self._at_ends(ends) | {
            "element_id": self.identifiers(places),
            "from_bus": numbers[ends[0]],
            "to_bus": numbers[ends[1]],
            "circuit": circuit.take(places, mode="clip"),
            "duration_s": self._duration_s(columns, after_outage),
        }

    def of_outages(self, listed: OutageList) -> Columns:
        """What each outage takes out, by identifier; where that is, if it is one element; and its other actions."""
        net, owners, parts, ends = self._net, [NO_ROWS], [texts()], np.full((2, listed.size), -1)
        for kind, word in (OUTAGE_KINDS | {"items": ""}).items():
            if not len(rows := (lists := getattr(listed, kind)).item):
                continue
            owners.append(owner := lists.owner)
            if kind in ("branches", "gens"):
                table, first = (net.branch, self._first[1]) if kind == "branches" else (net.gen, self._first[2])
                ids, ends[:, owner] = table.id[rows], self._ends.take(first + rows, axis=1)
            elif kind == "items":
                items = Items(net)
                ids, ends[0, owner] = items.id[rows], items.bus[rows]
            else:
                ids, ends[0, owner] = _bus_identifiers(net, word, rows), rows
            parts.append(ids)
        owner, ids, equipment = np.concatenate(owners), np.concatenate(parts), _BLANK.repeat(listed.size)
        equipment[owner], is_several = ids, np.bincount(owner, minlength=listed.size) > 1
        if is_several.any():
            ends[:, is_several], each = -1, defaultdict(list)
            for outage, id in zip(owner[is_several[owner]].tolist(), ids[is_several[owner]].tolist(), strict=True):
                each[outage].append(id)
            equipment[list(each)] = [" + ".join(sorted(own)) for own in each.values()]
        actions = listed.actions.in_words(net) if listed.actions else _BLANK.repeat(listed.size)
        return {"equipment": equipment, "actions": actions} | self._at_ends(ends)

    def _duration_s(self, columns: Columns, after_outage: Bools | bool) -> Floats:
        kind, duration_s = columns["kind"], np.full(len(columns["kind"]), np.nan)
        if self._monitor and len(self._net.limit):
            at = np.flatnonzero(kind == OVERLOAD)
            rows = columns["element"][at] - 1
            normal, emergency = (own.rating_mva[rows] for own in (self._monitor, self._monitor.after_outage()))
            rating_mva = np.where(np.broadcast_to(after_outage, kind.shape)[at], emergency, normal)
            flow_mva = columns["flow_mva"][at] if "flow_mva" in columns else columns["value"][at] * rating_mva / 100
            duration_s[at] = TemporaryLimits(self._net).duration_s(rows, flow_mva)
        return duration_s

    @cached_property
    def _ends(self) -> Ints:
        """Two rows with the bus rows of each element, in which -1 is none."""
        net, (_, branches, gens, interfaces, _, end) = self._net, self._first
        rows = find_buses(net.bus.id, np.concatenate([net.branch.to_bus, net.branch.from_bus, net.gen.bus]))
        ends = np.full((2, end), -1)
        ends[0, :branches], ends[0, branches:interfaces] = np.arange(branches), rows[gens - branches :]
        ends[1, branches:gens] = rows[: gens - branches]
        return ends

    @cached_property
    def _buses(self) -> tuple[Floats, Floats, Texts]:
        """The number, the base voltage and the name of each bus row, and last those of none."""
        bus = self._net.bus
        numbers, kv = np.full((2, len(bus) + 1), np.nan)
        numbers[:-1] = bus.id
        np.copyto(kv[:-1], bus.base_kv, where=bus.base_kv > 0)
        return numbers, kv, np.concatenate([bus.name, _BLANK])

    def _at_ends(self, ends: Ints) -> Columns:
        _, kv, name = self._buses
        return {"from_name": name[ends[0]], "to_name": name[ends[1]], "from_kv": kv[ends[0]], "to_kv": kv[ends[1]]}


def named(names: Texts, rows: Ints) -> Texts:
    """The names of some outages or scenarios, by their rows from 1. The base case, which is 0, has none."""
    return np.concatenate([_BLANK, names])[rows]


def _bus_identifiers(net: Network, word: str, rows: Ints) -> Texts:
    """By the file's own text where it has one, since the numbers of such buses are only their order."""
    ids, sources = formatted(word + " %d", net.bus.id[rows]), net.bus.source_id[rows]
    if any(sources.tolist()):
        ids[sources != ""] = f"{word} " + sources[sources != ""]
    return ids
