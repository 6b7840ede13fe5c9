"""The tables of buses, generators, branches, islands and violations, from a solution by the network's rows."""

from typing import NamedTuple

import numpy as np

from ..kernels import tables
from ..kernels.tables import FLOW, LOAD_P, LOAD_Q, LOADING, LOSS, P_FROM, P_TO, Q_FROM, Q_TO, VM, E, F, P, Q
from ..model.case import scheduled_q
from ..model.grid import Grid
from ..model.monitor import KINDS, Monitor, margins
from ..network.loads import dependent_load, whole_load
from ..table import Floats, Texts, sum_by, texts
from .result import BranchResults, BusResults, GenResults, IslandResults, Violations
from .status import SOLVED
from .units import HoldingUnits

BUS_STATES = texts("dead", "pq", "pv", "reference", "q_min", "q_max")


class Solution(NamedTuple):
    """In MW and Mvar, with the rows of `kernels.tables`."""

    buses: Floats
    flows: Floats
    outputs: Floats


class Tables:
    """What does not depend on the solution is prepared once, and shared by every result."""

    def __init__(self, grid: Grid, limits: Monitor, q_limits: bool, tol: float) -> None:
        net, topology, self.net = grid.net, grid.topology, grid.net
        load, running = whole_load(net), topology.running.copy()
        self.equipment = tables.Equipment(
            bus_id=net.bus.id,
            bus=np.array([load.real, load.imag, net.bus.fixed_p_mw, net.bus.fixed_q_mvar]),
            dependent=dependent_load(net),
            percent_per_mva=100 / limits.rating_mva,
            gen_bus=np.where(running, topology.gen_bus, -1),
            bus_limits=np.array([limits.vm_min, limits.vm_max, limits.q_min, limits.q_max]),
            gen_limits=np.where(running, [net.gen.p_min_mw, net.gen.p_max_mw], np.nan),
            margin=margins(tol * net.base_mva),
        )
        self.holding = HoldingUnits(grid, net.gen).arrays
        self.scheduled = np.where(running, [net.gen.p_mw, scheduled_q(grid, q_limits)], 0.0)
        self.unserved_mw = float(load.real[~topology.energised].sum())
        self.sizes = len(net.bus), len(net.branch)
        self.all_live = (grid.size, len(grid.branch_row)) == self.sizes

        island = topology.island + 1
        self.running, self.states = running, BUS_STATES[topology.bus_type * topology.energised]
        self.island_of_bus = np.where(island, island, np.nan)
        self.island_columns = (
            np.bincount(island)[1:],
            sum_by(island, load.real, topology.islands + 1)[1:],
            np.where(topology.live_island, net.bus.id[topology.reference], np.nan),
        )
        self.all_solved = self.islands(texts("dead", SOLVED).take(topology.live_island))
        for column in (self.all_solved.status, self.running, self.states, self.island_of_bus, *self.island_columns):
            column.flags.writeable = False

    def blank(self) -> Solution:
        """Room for a solution, filled in for dead buses, open branches and the units' schedule."""
        solution = Solution(np.empty((8, self.sizes[0])), np.empty((7, self.sizes[1])), self.scheduled.copy())
        if not self.all_live:
            solution.buses.fill(np.nan)
            solution.flows.fill(0.0)
        return solution

    def fill(
        self, solution: Solution, states: Texts, holding: tables.Holding
    ) -> tuple[BusResults, GenResults, BranchResults, float]:
        """Complete a solution, in which the `holding` units take what is left. Returns its tables and its loss."""
        (buses, flows, outputs), bus, gen, branch = solution, self.net.bus, self.net.gen, self.net.branch
        loss = tables.complete(self.equipment, holding, buses, flows, outputs)
        va = np.arctan2(buses[F], buses[E])
        va *= 180 / np.pi
        at_buses = buses[VM], va, buses[P], buses[Q], states, self.island_of_bus, buses[LOAD_P], buses[LOAD_Q]
        at_branches = flows[P_FROM], flows[Q_FROM], flows[P_TO], flows[Q_TO], flows[FLOW], flows[LOSS], flows[LOADING]
        return (
            BusResults(bus.id, *at_buses, bus.name),
            GenResults(gen.bus, self.running, outputs[0], outputs[1], gen.unit_id, gen.name),
            BranchResults(branch.from_bus, branch.to_bus, *at_branches, branch.circuit, branch.name),
            loss,
        )

    def violations(self, solution: Solution, voltages: bool = True) -> Violations:
        """The limits that a completed solution breaches."""
        equipment, most = self.equipment, 4 * self.sizes[0] + self.sizes[1] + solution.outputs.size
        if not voltages:
            equipment = equipment._replace(bus_limits=equipment.bus_limits * np.nan)
        labels, found = np.empty((2, most), np.int64), np.empty((2, most))
        count = tables.list_breaches(equipment, *solution, labels, found)
        found = found[:, :count].copy()
        return Violations(KINDS[labels[0, :count]], labels[1, :count].copy(), found[0], found[1])

    def islands(self, statuses: Texts) -> IslandResults:
        """The table of islands that ended like this."""
        return IslandResults(statuses, *self.island_columns)
