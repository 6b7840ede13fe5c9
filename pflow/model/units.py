"""The units that hold a voltage, node by node, and those that take the slack."""

import numpy as np

from ..kernels import reactive
from ..kernels.grouping import grouped
from ..kernels.power import values_at
from ..kernels.tables import VM, Holding, P
from ..network.loads import excess_load
from ..network.tables import PQ, REFERENCE, Generators
from ..table import Bools, Complexes, Floats, Ints
from .case import Case, per_case
from .change import NO_ROWS


def slack_units(case: Case, running: Bools | None = None) -> Ints:
    """For each reference, the row of its slack unit: the first `running` source there of the largest `slack_share`."""
    return _own_slack_units(case) if running is None else _slack_units(case, running)


@per_case
def _own_slack_units(case: Case) -> Ints:
    return _slack_units(case, case.topology.running)


def _slack_units(case: Case, running: Bools) -> Ints:
    topology = case.topology
    rows = (running & topology.is_source).nonzero()[0]
    rows = rows[topology.bus_type[topology.gen_bus[rows]] == REFERENCE][::-1]
    rows = rows[case.grid.net.gen.slack_share[rows].argsort(kind="stable")]
    first = np.empty(len(case.references), np.int64)
    first[case.references.searchsorted(case.grid.bus_index[topology.gen_bus[rows]])] = rows  # the last written stays
    return first


def slack_outputs_mw(case: Case, v: Complexes) -> Floats:
    """What those units give at a solution."""
    values, buses, base = np.empty((5, len(case.references))), case.references, case.grid.net.base_mva
    values_at(case.ybus, v, buses, base, values)
    excess = excess_load(case.dependent[buses], values[VM]).real if len(case.dependent) else 0.0
    return values[P] + (excess - case.injection.real[buses]) * base + case.inputs.p_mw[slack_units(case)]


class HoldingUnits:
    """Buses and units go by the network's rows, and a node by its leader's.

    `gen` gives the reactive ranges. The units in the rows `given` have an output of their own.
    """

    def __init__(self, case: Case, gen: Generators, given: Ints = NO_ROWS) -> None:
        own_type = case.topology.bus_type[case.topology.gen_bus]
        own_type[given] = PQ
        holds = (own_type[case.gen_row] != PQ).nonzero()[0]
        order, start = grouped(case.gen_bus[holds], case.grid.size)
        units, nodes = case.gen_row[holds[order]], (start[1:] != start[:-1]).nonzero()[0]
        start = np.concatenate([start[nodes], start[-1:]])
        ranges = gen.q_min_mvar[units], gen.q_max_mvar[units]
        self.arrays = Holding(units, case.grid.bus_row[nodes], start, *ranges, slack_units(case))
        self._sharing = None
        if np.count_nonzero(gen.slack_share):
            units, nodes = case.gen_row, case.gen_bus
            shares = (gen.slack_share[units] > 0) & np.isin(nodes, case.references)
            shares &= case.topology.bus_type[case.topology.gen_bus[units]] != PQ
            reference, share = case.references.searchsorted(nodes[shares]), gen.slack_share[units[shares]]
            self._sharing = units[shares], reference, share / np.bincount(reference, share)[reference]

    def pass_on_slack(self, scheduled_mw: Floats, p_mw: Floats) -> None:
        """Move what each reference's slack unit gives beyond `scheduled_mw` to the units with a `slack_share`."""
        if self._sharing:
            rows, reference, share = self._sharing
            first = self.arrays.slack_row[reference]
            taken = p_mw[first] - scheduled_mw[first]
            p_mw[first] = scheduled_mw[first]
            p_mw[rows] += share * taken

    def split(self, bus_q_mvar: Floats, q_mvar: Floats) -> None:
        """Write each unit's part of its bus's total into `q_mvar`."""
        units = self.arrays
        reactive.split(units.start, units.bus, units.row, bus_q_mvar, units.q_min, units.q_max, q_mvar)
