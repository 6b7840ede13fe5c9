"""A power flow with ties, from that of the merged network.

A tie's ideal part loses no power, so the balance of each bus gives the flows of a tree of ties. Ties in a loop share
the flow as if their impedances were equal.
"""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..kernels.admittance import Links
from ..kernels.power import branch_flows
from ..network.grid import Grid
from ..network.merging import Merger
from ..network.tables import PQ
from ..network.ties import ratios
from ..table import Complexes, Floats, Ints, sum_by
from .regulators import Wanted
from .report import Reporter
from .result import BusResults, PowerFlowResult


def merged_ties(grid: Grid, wanted: Wanted) -> Ints:
    """The rows of the ties to merge. With controls, those that have a ratio or move keep their stand-in reactance."""
    net, ties = grid.net, grid.topology.ties
    if wanted.tap_control or wanted.shifter_control or wanted.remote_control:
        moving = np.append(net.tap_changer.branch, net.phase_shifter.branch) - 1
        return ties[(ratios(net.branch, ties) == 1) & ~np.isin(ties, moving)]
    return ties


class Unmerger:
    """Turns results of `merger.net` into results of the network that `reporter` describes."""

    def __init__(self, merger: Merger, reporter: Reporter) -> None:
        self.merger, self.reporter, grid = merger, reporter, merger.grid
        ends, count = grid.topology.ends, len(merger.ties)
        places = ends[merger.ties].ravel(), np.arange(count).repeat(2)
        incidence = sparse.csr_array((np.tile([1.0, -1.0], count), places), shape=(len(grid.net.bus), count))
        self.incidence = incidence[~merger.kept]
        self.laplacian = splu((self.incidence @ self.incidence.T).tocsc())
        self.inner = Links(
            ends[merger.inside].astype(grid.links.ends.dtype), merger.inner_two_ports(), grid.links.entry
        )

    def result(self, merged: PowerFlowResult, notes: tuple[str, ...]) -> PowerFlowResult:
        """The result by the network's own rows, with these notes before its own."""
        merger, reporter, net = self.merger, self.reporter, self.merger.grid.net
        topology, row, size = merger.grid.topology, merger.row, len(net.bus)
        vm = merged.bus.vm_pu[row] * np.abs(merger.ratio)
        va = merged.bus.va_deg[row] + np.angle(merger.ratio, deg=True)
        va -= 360 * np.round(va / 360)
        load_p, load_q = reporter.drawn(vm)
        gen_p, gen_q = (sum_by(topology.gen_bus, output, size) for output in (merged.gen.p_mw, merged.gen.q_mvar))
        p, q = gen_p + net.bus.fixed_p_mw - load_p, gen_q + net.bus.fixed_q_mvar - load_q
        state = merged.bus.state[row]
        state = np.where((topology.bus_type == PQ) | (state == "reference") & ~merger.kept, reporter.states, state)
        branch = reporter.branches(self._flows(merged, vm, va, p + 1j * q))
        return dataclasses.replace(
            merged,
            loss_mw=float(branch.loss_mw.sum()),
            bus=BusResults(net.bus.id, vm, va, p, q, state, reporter.island_of_bus, load_p, load_q, net.bus.name),
            gen=dataclasses.replace(merged.gen, bus=net.gen.bus),
            branch=branch,
            island=reporter.islands(merged.island.status[self._islands(merged)]),
            violation=reporter.limits.violations(branch.loading_pct, vm, gen_q + 0 * vm, merged.gen.p_mw),
            notes=(*notes, *merged.notes),
        )

    def _islands(self, merged: PowerFlowResult) -> Ints:
        """Each island's row in the merged result."""
        island = self.merger.grid.topology.island
        rows, present = np.empty(len(merged.island), np.int64), island >= 0
        rows[island[present]] = merged.bus.island[self.merger.row[present]] - 1
        return rows

    def _flows(self, merged: PowerFlowResult, vm: Floats, va: Floats, injection: Complexes) -> Floats:
        merger, net, branch = self.merger, self.merger.grid.net, merged.branch
        flows = np.array([branch.p_from_mw, branch.q_from_mvar, branch.p_to_mw, branch.q_to_mvar, branch.flow_mva])
        turn = np.deg2rad(va)
        branch_flows(self.inner, vm * (np.cos(turn) + 1j * np.sin(turn)), merger.inside, net.base_mva, flows)
        left = injection - (net.bus.shunt_g_mw - 1j * net.bus.shunt_b_mvar) * vm**2
        ends = merger.grid.topology.ends.T.ravel()
        for part, surplus in enumerate((left.real, left.imag)):
            surplus = (surplus - sum_by(ends, flows[part:4:2].ravel(), len(vm)))[~merger.kept]
            through = self.incidence.T @ self.laplacian.solve(np.nan_to_num(surplus))
            flows[part, merger.ties] += through
            flows[part + 2, merger.ties] -= through
        flows[4] = np.maximum(np.hypot(flows[0], flows[1]), np.hypot(flows[2], flows[3]))
        return flows
