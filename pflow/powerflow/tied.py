"""A power flow with ties, from that of the merged network.

A tie's ideal part loses no power, so the balance of each bus gives the flows of a tree of ties. Ties in a loop share
the flow as if their impedances were equal.
"""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..kernels.admittance import TwoPorts
from ..kernels.power import branch_flows
from ..kernels.tables import LOAD_P, LOSS, Holding
from ..model.grid import Grid
from ..model.merging import Merger
from ..network.loads import excess_load, whole_load
from ..network.tables import PQ
from ..network.zero_impedance import ratios
from ..table import Complexes, Floats, Ints, sum_by
from .regulators import ControlOptions
from .result import BranchResults, PowerFlowResult
from .tables import Tables


def merged_ties(grid: Grid, wanted: ControlOptions) -> Ints:
    """The rows of the ties to merge. With controls, those that have a ratio or move keep their stand-in reactance."""
    net, zero_impedance = grid.net, grid.topology.zero_impedance
    if wanted.tap_control or wanted.shifter_control or wanted.remote_control:
        moving = np.append(net.tap_changer.branch, net.phase_shifter.branch) - 1
        return zero_impedance[(ratios(net.branch, zero_impedance) == 1) & ~np.isin(zero_impedance, moving)]
    return zero_impedance


class Unmerger:
    """Turns results of `merger.net` into results of the network that `tables` describe."""

    def __init__(self, merger: Merger, tables: Tables) -> None:
        self.merger, self.tables, grid = merger, tables, merger.grid
        ends, count = grid.topology.ends, len(merger.zero_impedance)
        places = ends[merger.zero_impedance].ravel(), np.arange(count).repeat(2)
        incidence = sparse.csr_array((np.tile([1.0, -1.0], count), places), shape=(len(grid.net.bus), count))
        self.incidence = incidence[~merger.kept]
        self.laplacian = splu((self.incidence @ self.incidence.T).tocsc())
        self.inner = TwoPorts(
            ends[merger.inside].astype(grid.two_ports.ends.dtype), merger.inner_two_ports(), grid.two_ports.entry
        )

    def result(self, merged: PowerFlowResult, notes: tuple[str, ...]) -> PowerFlowResult:
        """The result by the network's own rows, with these notes before its own."""
        merger, tables, net, solution = self.merger, self.tables, self.merger.grid.net, self.tables.blank()
        topology, equipment, row = merger.grid.topology, tables.equipment, merger.row
        vm = merged.bus.vm_pu[row] * np.abs(merger.ratio)
        turn = np.deg2rad(merged.bus.va_deg[row]) + np.angle(merger.ratio)
        v = vm * (np.cos(turn) + 1j * np.sin(turn))
        solution.outputs[:] = merged.gen.p_mw, merged.gen.q_mvar
        p, q = [sum_by(topology.gen_bus, output, len(v)) for output in solution.outputs] + equipment.bus[2:]
        injection = p + 1j * q - whole_load(net) - excess_load(equipment.dependent, vm) + 0 * vm
        solution.buses[:LOAD_P] = v.real, v.imag, vm, injection.real, injection.imag
        solution.flows[:LOSS] = self._flows(merged.branch, v, injection)
        state = merged.bus.state[row]
        state = np.where((topology.bus_type == PQ) | (state == "reference") & ~merger.kept, tables.states, state)
        bus, gen, branch, loss = tables.fill(solution, state, Holding(*(column[:0] for column in tables.holding)))
        return dataclasses.replace(
            merged,
            loss_mw=loss,
            bus=bus,
            gen=gen,
            branch=branch,
            island=tables.islands(merged.island.status[self._islands(merged)]),
            violation=tables.violations(solution),
            notes=(*notes, *merged.notes),
        )

    def _islands(self, merged: PowerFlowResult) -> Ints:
        """Each island's row in the merged result."""
        island = self.merger.grid.topology.island
        rows, present = np.empty(len(merged.island), np.int64), island >= 0
        rows[island[present]] = merged.bus.island[self.merger.row[present]] - 1
        return rows

    def _flows(self, branch: BranchResults, v: Complexes, injection: Complexes) -> Floats:
        merger, net, vm = self.merger, self.merger.grid.net, np.abs(v)
        flows = np.array([branch.p_from_mw, branch.q_from_mvar, branch.p_to_mw, branch.q_to_mvar, branch.flow_mva])
        branch_flows(self.inner, v, merger.inside, net.base_mva, flows)
        left = injection - (net.bus.shunt_g_mw - 1j * net.bus.shunt_b_mvar) * vm**2
        ends = merger.grid.topology.ends.T.ravel()
        for part, surplus in enumerate((left.real, left.imag)):
            surplus = (surplus - sum_by(ends, flows[part:4:2].ravel(), len(vm)))[~merger.kept]
            through = self.incidence.T @ self.laplacian.solve(np.nan_to_num(surplus))
            flows[part, merger.zero_impedance] += through
            flows[part + 2, merger.zero_impedance] -= through
        flows[4] = np.maximum(np.hypot(flows[0], flows[1]), np.hypot(flows[2], flows[3]))
        return flows
