"""The tables of buses, generators, branches, islands and violations, from the voltages of a case."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernels import tables
from ..kernels.power import branch_flows, bus_values
from ..kernels.tables import FLOW, LOAD_P, LOAD_Q, LOADING, LOSS, P_FROM, P_TO, Q_FROM, Q_TO, VM, E, F, P, Q
from ..model.case import Case
from ..model.change import NewValues
from ..model.limit_states import TYPE_NAMES
from ..model.merging import Merging
from ..model.monitor import KINDS, Monitor, larger_current, margins
from ..model.units import HoldingUnits
from ..network.topology import Topology
from ..table import Columns, Complexes, Floats, Texts, sum_by, texts
from .result import BranchResults, BusResults, GenResults, IslandResults, Violations
from .status import SOLVED

_NO_UNITS = NewValues()
_IF_LIVE = texts("dead", SOLVED)


class RowValues(NamedTuple):
    """A solution by the network's rows, in MW and Mvar. Each array has the rows that `kernels.tables` names."""

    buses: Floats
    flows: Floats
    outputs: Floats


class Tables:
    """What does not depend on the solution is prepared once, and shared by every result.

    `unit_mvar` has the outputs of the units that are members of a regulator.
    """

    def __init__(self, case: Case, monitor: Monitor, tol: float, unit_mvar: NewValues = _NO_UNITS) -> None:
        self._case, self._net = case, case.grid.net
        net, topology, totals = self._net, case.topology, case.totals
        load, running = totals.load, topology.running.copy()
        self._equipment = tables.Equipment(
            bus_id=net.bus.id,
            bus=np.array([load.real, load.imag, totals.fixed.real, totals.fixed.imag]),
            dependent=totals.dependent,
            percent_per_mva=monitor.loading_pct(1.0),
            gen_bus=np.where(running, topology.gen_bus, -1),
            bus_limits=monitor.bus_limits(case),
            gen_limits=monitor.gen_limits(case),
            margin=margins(tol * net.base_mva),
        )
        self._by_current = monitor.by_current.nonzero()[0]
        self._holding = HoldingUnits(case, net.gen, unit_mvar.rows)
        self._scheduled = np.where(running, [case.inputs.p_mw, case.scheduled_q], 0.0)
        self._scheduled[1, unit_mvar.rows] = unit_mvar.values
        self.unserved_mw = (
            0.0 if case.is_whole and len(load) == case.grid.size else float(load.real[~topology.energised].sum())
        )
        self._sizes = len(net.bus), len(net.branch)
        self._fills_every_row = (case.grid.size, len(case.grid.branch_row)) == self._sizes

        island = topology.island + 1
        self._running, self.type_names = running, TYPE_NAMES[topology.bus_type * topology.energised]
        self._island_of_bus = np.where(island, island, np.nan)
        self._island_columns = partial(_island_columns, topology, load)
        self.all_solved = self.islands(_IF_LIVE.take(topology.live_island))
        for column in (self.all_solved.status, running, self.type_names, self._island_of_bus):
            column.flags.writeable = False

    def fill_edited(
        self, buses: Floats, flows: Floats, more_load: Floats, p_mw: Floats, states: Texts
    ) -> tuple[BusResults, GenResults, BranchResults, float]:
        """`fill` for a case that merges no buses, after two rows of load were added and the outputs were set."""
        bus, outputs = self._equipment.bus.copy(), self._scheduled.copy()
        bus[:2] += more_load
        np.copyto(outputs[0], p_mw, where=self._running)
        return self._fill(self._equipment._replace(bus=bus), RowValues(buses, flows, outputs), states)

    def at(self, case: Case, v: Complexes) -> RowValues:
        """The injections and flows at some voltages, on the admittances of this case or of a changed one.

        A dead bus has NaN, an open branch 0, and every unit its schedule.
        """
        grid, base = case.grid, self._net.base_mva
        values = RowValues(np.empty((8, self._sizes[0])), np.empty((7, self._sizes[1])), self._scheduled.copy())
        if not self._fills_every_row:
            values.buses.fill(np.nan)
            values.flows.fill(0.0)
        bus_values(case.ybus, v, grid.bus_row, base, values.buses)
        branch_flows(case.two_ports, v, grid.branch_row, base, values.flows)
        if not case.is_whole:
            values.flows[:, grid.branch_row[~case.closed]] = 0.0
            values.buses[:, grid.bus_row[~case.live]] = np.nan
        return values

    def fill(self, values: RowValues, states: Texts) -> tuple[BusResults, GenResults, BranchResults, float]:
        """Complete the values, in which the units that hold a voltage take what is left. Gives tables and the loss."""
        return self._fill(self._equipment, values, states)

    def _fill(
        self, equipment: tables.Equipment, values: RowValues, states: Texts
    ) -> tuple[BusResults, GenResults, BranchResults, float]:
        (buses, flows, outputs), bus, gen, branch = values, self._net.bus, self._net.gen, self._net.branch
        holding, scheduled = self._holding.arrays, outputs[0].copy()
        if merging := self._case.grid.merging:
            self._unmerge(merging, values)
            holding = tables.Holding(*(column[:0] for column in holding))
        loss = tables.complete(equipment, holding, buses, flows, outputs)
        if not merging:
            self._holding.pass_on_slack(scheduled, outputs[0])
        if len(rows := self._by_current):
            current = larger_current(flows[:, rows], buses[VM, self._case.topology.ends[rows].T])
            current = np.where(np.isnan(flows[Q_FROM, rows]), flows[FLOW, rows], current)  # the DC model has no Mvar
            flows[LOADING, rows] = current * self._equipment.percent_per_mva[rows]
        va = np.arctan2(buses[F], buses[E])
        va *= 180 / np.pi
        at_buses = buses[VM], va, buses[P], buses[Q], states, self._island_of_bus, buses[LOAD_P], buses[LOAD_Q]
        at_branches = flows[P_FROM], flows[Q_FROM], flows[P_TO], flows[Q_TO], flows[FLOW], flows[LOSS], flows[LOADING]
        return (
            BusResults(bus.id, *at_buses, bus.name),
            GenResults(gen.bus, self._running, outputs[0], outputs[1], gen.unit_id, gen.name),
            BranchResults(branch.from_bus, branch.to_bus, *at_branches, branch.circuit, branch.name),
            loss,
        )

    def violations(self, values: RowValues, voltages: bool = True) -> Violations:
        """The limits that completed values breach."""
        equipment, most = self._equipment, 4 * self._sizes[0] + self._sizes[1] + values.outputs.size
        if not voltages:
            equipment = equipment._replace(bus_limits=np.full_like(equipment.bus_limits, np.nan))
        labels, found = np.empty((2, most), np.int64), np.empty((2, most))
        count = tables.list_breaches(equipment, *values, labels, found)
        found = found[:, :count].copy()
        return Violations(KINDS[labels[0, :count]], labels[1, :count].copy(), found[0], found[1])

    def islands(self, statuses: Texts) -> IslandResults:
        """The table of islands that ended like this."""
        return IslandResults.of({"status": statuses}, self._island_columns)

    def _unmerge(self, merging: Merging, values: RowValues) -> None:
        """Go from the values of nodes, in their leaders' rows, to those of every bus, unit and branch."""
        (buses, flows, outputs), holding, totals = values, self._holding.arrays, self._case.totals
        gen_bus = self._case.topology.gen_bus
        v = (buses[E] + 1j * buses[F])[merging.leader] * merging.ratio
        vm = np.abs(v)
        demand = totals.demand(vm)

        def injection() -> Complexes:
            return sum_by(gen_bus, outputs[0], len(v)) + 1j * sum_by(gen_bus, outputs[1], len(v)) - demand

        outputs[1, holding.row] = 0.0
        left = buses[P] + 1j * buses[Q] - merging.summed(injection())
        self._holding.split(left.imag.copy(), outputs[1])
        scheduled = outputs[0].copy()
        outputs[0, holding.slack_row] += left.real[gen_bus[holding.slack_row]]
        self._holding.pass_on_slack(scheduled, outputs[0])
        injected = injection()
        merging.fill_flows(v, injected - totals.shunt.conj() * vm**2, flows[:LOSS])
        if not self._case.is_whole:  # a change may have left merged buses dead
            flows[:LOSS, ~self._case.topology.energised[merging.ends[:, 0]]] = 0.0
        v = merging.with_drops(v, flows)
        buses[:LOAD_P] = v.real, v.imag, np.abs(v), injected.real, injected.imag


def _island_columns(topology: Topology, load: Complexes) -> Columns:
    island = topology.island + 1
    columns: Columns = {
        "buses": np.bincount(island)[1:],
        "load_p_mw": sum_by(island, load.real, topology.islands + 1)[1:],
        "reference_bus": np.where(topology.live_island, topology.net.bus.id[topology.reference], np.nan),
    }
    for column in columns.values():
        column.flags.writeable = False  # results may share them
    return columns
