"""The topology step: from switches and other branches of zero impedance to nodes, and back. It goes by network rows.

The buses that merged branches join are one node, which takes the row of their leader. Every study chooses what to
merge with one of the rules below. What it leaves unmerged stays a branch, with a stand-in reactance.

On the way back, a merged branch loses no power, so the balance of each bus gives the flows of a tree of them. Those in
a loop share the flow by their impedances, however small, or equally if they have none.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.admittance import TwoPorts, two_port
from ..kernels.jit import INDEX
from ..kernels.power import branch_flows
from ..kernels.tables import FLOW, P_FROM, P_TO, Q_FROM, Q_TO
from ..network.bus_groups import BusGroups
from ..network.tables import Branches
from ..network.topology import Topology
from ..network.zero_impedance import has_zero_impedance, ratios
from ..table import Complexes, Floats, Ints, any_nonzero, sum_by
from .change import NO_ROWS
from .totals import BusTotals, as_complex

MergeRule = Callable[[Topology], Ints]  # gives the rows of the branches to merge


def merge_none(topology: Topology) -> Ints:
    """For a study that watches the flow of every branch."""
    return NO_ROWS


def merge_all(topology: Topology) -> Ints:
    """For a study of one state, whose flows can all be found afterwards."""
    return topology.zero_impedance


def merge_unregulated(topology: Topology) -> Ints:
    """For a state with controls: all but those that have a ratio, or that a control moves."""
    net, rows = topology.net, topology.zero_impedance
    moving = np.append(net.tap_changer.branch, net.phase_shifter.branch) - 1
    return rows[(ratios(net.branch, rows) == 1) & ~np.isin(rows, moving)]


def merge_within_areas(topology: Topology) -> Ints:
    """The same, but for those that join two areas."""
    rows = merge_unregulated(topology)
    start, end = topology.net.bus.area[topology.ends[rows].T]
    return rows[start == end]


def merge_unused(topology: Topology, used: Ints = NO_ROWS) -> Ints:
    """For a study of many states: all that it neither opens nor watches, and that can vanish without a trace.

    So a branch stays if it has a ratio, if it lies between buses with units, which meet their limits one by one, or
    if merging would swallow another branch that is in use.
    """
    rows, ends, has_unit = topology.zero_impedance, topology.ends, topology.has_unit
    rows = rows[(ratios(topology.net.branch, rows) == 1) & ~np.isin(rows, used)]
    if not len(rows):
        return rows
    leader = topology.groups_of(rows).leader
    crowded = has_unit & (np.bincount(leader[has_unit], minlength=len(leader))[leader] > 1)
    rows = rows[~crowded[ends[rows]].any(axis=1)]
    leader = topology.groups_of(rows).leader
    needed = np.append(used, np.setdiff1d(topology.zero_impedance, rows))
    start, end = leader[ends[needed].T]
    return rows[~np.isin(leader[ends[rows, 0]], start[start == end])]


def end_shunts(branch: Branches, rows: Ints) -> Complexes | None:
    """The shunts at the from and the to end of some branch rows, or None if the network has none."""
    at_ends = branch.g_from_pu, branch.b_from_pu, branch.g_to_pu, branch.b_to_pu
    return np.column_stack(at_ends)[rows].view(np.complex128) if any_nonzero(at_ends) else None


class Merging:
    """Bus row k has `ratio[k]` times the voltage of row `leader[k]`.

    A branch that is left `inside` one node, as every merged one is, leaves its admittance there as a shunt.
    """

    def __init__(self, topology: Topology, merged: Ints) -> None:
        branch, groups = topology.net.branch, topology.groups_of(merged)
        self.merged, self.ends, self.base_mva = merged, topology.ends, topology.net.base_mva
        self._topology = topology
        self.leader, self.follows, self.ratio = groups.leader, groups.follows, groups.ratio
        start, end = self.leader[self.ends.T]
        self.inside = rows = np.flatnonzero(topology.in_service & topology.energised[start] & (start == end))

        real = ~has_zero_impedance(topology.net)[rows]
        series = np.zeros(len(rows), np.complex128)
        series[real] = 1 / as_complex(branch.r_pu, branch.x_pu)[rows[real]]
        y = two_port(series, branch.b_pu[rows], ratios(branch, rows))
        if (at_ends := end_shunts(branch, rows)) is not None:
            y[:, ::3] += at_ends
        self._inner = TwoPorts(self.ends[rows].astype(INDEX), y, np.empty((0, 4), INDEX))
        ratio = self.ratio[self.ends[rows]]
        self._inner_shunt = np.einsum("ka,kab,kb->k", ratio.conj(), y.reshape(-1, 2, 2), ratio) * self.base_mva

    def summed(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each node's buses, in its leader's row. Other rows hold 0."""
        sums = np.zeros_like(values)
        np.add.at(sums, self.leader, values)
        return sums

    def loads(self, load: Complexes, dependent: Complexes) -> tuple[Complexes, Complexes]:
        """The sums of a load and its dependent parts, at 1 pu of the leader's voltage."""
        if len(dependent):
            referred = dependent * np.abs(self.ratio[:, None]) ** [1, 2]
            load, dependent = load + (referred - dependent).sum(axis=1), self.summed(referred)
        return self.summed(load), dependent

    def totals(self, totals: BusTotals) -> BusTotals:
        """The loads, fixed injections and shunts of each node, in its leader's row."""
        shunt = self.summed(totals.shunt * np.abs(self.ratio) ** 2)
        np.add.at(shunt, self.leader[self.ends[self.inside, 0]], self._inner_shunt)
        load, dependent = self.loads(totals.load, totals.dependent)
        return BusTotals(load=load, dependent=dependent, fixed=self.summed(totals.fixed), shunt=shunt)

    def referral(self, rows: Ints) -> tuple[Floats, Complexes]:
        """What moves some branches from their buses to the leaders: |ratio|² at each end, and a factor on their ratio.

        Each end's shunt is multiplied by its own square, and the series admittance and the charging by the to end's.
        """
        ratio = self.ratio[self.ends[rows]]
        return np.abs(ratio) ** 2, ratio[:, 1] / ratio[:, 0]

    def fill_flows(self, v: Complexes, surplus: Complexes, flows: Floats) -> None:
        """Add the branches `inside` to the flows of all others. `surplus` is what each bus gives to its branches."""
        branch_flows(self._inner, v, self.inside, self.base_mva, flows)
        shares, laplacian = self._balance
        p, q = (sum_by(self.ends.T.ravel(), flows[rows].ravel(), len(v)) for rows in ([P_FROM, P_TO], [Q_FROM, Q_TO]))
        through = shares @ laplacian.solve(np.nan_to_num((surplus - p - 1j * q)[self.follows]))
        for row, added in (
            (P_FROM, through.real),
            (Q_FROM, through.imag),
            (P_TO, -through.real),
            (Q_TO, -through.imag),
        ):
            flows[row, self.merged] += added
        flows[FLOW] = np.maximum(np.hypot(flows[P_FROM], flows[Q_FROM]), np.hypot(flows[P_TO], flows[Q_TO]))

    def with_drops(self, v: Complexes, flows: Floats) -> Complexes:
        """The voltages, with the tiny drops across the merged branches that have an impedance after all."""
        branch, rows = self._topology.net.branch, self.merged
        impedance = as_complex(branch.r_pu[rows], branch.x_pu[rows])
        if not impedance.any():
            return v
        delivered = -as_complex(flows[P_TO, rows], flows[Q_TO, rows]) / self.base_mva
        drop = np.nan_to_num(impedance * delivered.conj() / np.abs(v[self.ends[rows, 1]]) ** 2)
        return v * BusGroups(self.ends[rows], 1 + drop, np.where(self.follows, 0.0, 1.0)).ratio

    @cached_property
    def _balance(self) -> tuple[Any, Any]:
        """The merged branches' flows for given drops at the buses that follow, and the factors of their balance."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count = len(self.merged)
        places = self.ends[self.merged].ravel(), np.arange(count).repeat(2)
        incidence = sparse.csr_array((np.tile([1.0, -1.0], count), places), shape=(len(self.leader), count))
        incidence = incidence[self.follows]
        shares = sparse.diags_array(1 / self._topology.relative_impedances(self.merged).conj()) @ incidence.T
        return shares, splu((incidence @ shares).tocsc())
