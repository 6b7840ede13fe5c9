"""Scenarios that switch branches and units.

Those with the same statuses are solved together, as scenarios of the network that has those statuses. Statuses that few
scenarios share do not pay for that network's set-up, and run as outages of one that has all their elements in service.
"""

from collections.abc import Iterator

import numpy as np

from ..kernels.lanes.state import Injections
from ..kernels.tables import Q_MAX, Q_MIN
from ..lists import Lists
from ..network.model import Network
from ..network.validation import find_buses
from ..powerflow.base import BaseFlow
from ..table import Bools, Columns, Floats, Ints, texts
from .outages import FIELDS, OutageList
from .scenarios import Patterns, Scenarios
from .watch import Watchlist

# The quantities that can make a network of their own, each with its table and its column.
STATUSES = {"branch_in_service": ("branch", "in_service"), "gen_in_service": ("gen", "in_service")}
WITH_SET_POINTS = STATUSES | {"gen_vm_set_pu": ("gen", "vm_set_pu")}
Quantities = dict[str, tuple[str, str]]
_FEW_SCENARIOS, _LEAST_GROUPS = 32, 3  # a group of fewer is rare, and so many rare groups pay for one more set-up


class RareStatuses:
    """The `places` of the scenarios whose statuses few others share, and the network `net` that has all that they need.

    `outages` has one for each of those places, which takes out what is off there. `running` is places x units.
    """

    def __init__(self, net: Network, scenarios: Scenarios, places: Ints) -> None:
        self.places, self.scenarios = places, scenarios.take(places)
        lists, statuses = dict.fromkeys(FIELDS, Lists.empty(len(places))), {}
        for (key, (name, _)), field in zip(STATUSES.items(), ("branches", "gens"), strict=True):
            table = getattr(net, name)
            statuses[name] = is_on = np.tile(table.in_service, (len(places), 1))
            for values, rows, _ in self.scenarios.own_rows([key]).values():
                is_on[:, slice(None) if rows is None else rows] = values
            if ((in_any := is_on.any(axis=0)) != table.in_service).any():
                net = net.replace(**{name: table.replace(in_service=in_any)})
            owner, row = np.nonzero(in_any & ~is_on)
            lists[field] = Lists.of(owner, row, len(places))
        self.net, self.running = net, statuses["gen"]
        self.outages = OutageList(texts("").repeat(len(places)), **lists)  # type: ignore[arg-type]

    @classmethod
    def among(cls, net: Network, scenarios: Scenarios) -> "RareStatuses | None":
        """Those of some scenarios, if they have enough to gain by it."""
        numbers = group_numbers(scenarios, STATUSES)
        is_rare: Bools = np.bincount(numbers) < _FEW_SCENARIOS
        return cls(net, scenarios, np.flatnonzero(is_rare[numbers])) if is_rare.sum() >= _LEAST_GROUPS else None

    def judge_units(self, violations: Columns, of_given: Watchlist) -> None:
        """Mend the rows of reactive limits. One is old only where the same units run as in the given network."""
        rows = np.flatnonzero((violations["kind"] == Q_MIN) | (violations["kind"] == Q_MAX))
        topology, grid, kind = of_given.case.topology, of_given.grid, violations["kind"][rows]
        bus = find_buses(self.net.bus.id, violations["element"][rows])
        place, unit = np.nonzero(self.running != topology.running)
        is_alike = ~Lists.of(place, topology.gen_bus[unit], len(self.places)).has(violations["item"][rows], bus)
        is_alike &= (node := grid.bus_index[bus]) >= 0
        violations["base_value"][rows] = np.where(is_alike, of_given.base_value[kind, node], np.nan)
        violations["new"][rows] = ~(is_alike & of_given.old[kind, node])

    def with_output(self, patterns: Patterns, when_off_mw: Floats | float) -> Patterns:
        """The scenarios' patterns, with another output for the units that are off."""
        load_p, load_q, gen_p, rows = patterns.injections
        gen_p = np.where(self.running, gen_p[rows[2]], when_off_mw)
        return patterns._replace(injections=Injections(load_p, load_q, gen_p, np.array([*rows[:2], range(len(gen_p))])))


def group_numbers(scenarios: Scenarios, quantities: Quantities) -> Ints:
    """A number for each scenario, which is the same for those that agree in these quantities."""
    tables = [table.values for table in scenarios.own_rows(quantities).values()]
    numbers: dict[bytes, int] = {}
    if not tables:
        return np.zeros(len(scenarios.name), np.int64)
    keys = (b"".join(row.tobytes() for row in rows) for rows in zip(*tables, strict=True))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def networks(net: Network, scenarios: Scenarios, quantities: Quantities) -> Iterator[tuple[Network, Ints]]:
    """Each network that the scenarios ask for, with their places. One that changes nothing is `net` itself."""
    numbers, given = group_numbers(scenarios, quantities), scenarios.own_rows(quantities)
    for number in range(numbers.max(initial=0) + 1):
        places, edited = np.flatnonzero(numbers == number), net
        for key, (values, rows, _) in given.items():
            table, name = getattr(edited, quantities[key][0]), quantities[key][1]
            column = getattr(table, name).copy()
            column[slice(None) if rows is None else rows] = values[places[0]]
            if (column != getattr(table, name)).any():
                edited = edited.replace(**{quantities[key][0]: table.replace(**{name: column})})
        yield edited, places


def own_networks(flow: BaseFlow) -> Quantities:
    """Those of a batch. Its lanes take each scenario's set points, unless they have devices."""
    return WITH_SET_POINTS if flow.controls else STATUSES


def is_switched_alike(one: Network, other: Network) -> bool:
    """Whether two of the `networks` are the same."""
    return all(
        np.array_equal(getattr(getattr(one, table), name), getattr(getattr(other, table), name))
        for table, name in WITH_SET_POINTS.values()
    )
