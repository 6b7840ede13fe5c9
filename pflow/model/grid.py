"""What no change alters: the nodes in elimination order, the branches between them, and the pattern of the factors.

This is the one place that maps the user's rows to internal indices.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..kernels.admittance import lay_out, two_port
from ..kernels.graph import adjacency
from ..kernels.grouping import grouped
from ..kernels.jit import INDEX
from ..kernels.ordering import minimum_degree
from ..kernels.symbolic import analyse
from ..network.links import LinkEnds, with_stranded_links_stopped
from ..network.model import Network
from ..network.tables import ISOLATED, PQ
from ..network.topology import Topology
from ..network.zero_impedance import complex_ratio, least_tol, stand_in_pu
from ..table import Complexes, Floats, Ints, places_of
from .change import NO_ROWS
from .items import Items
from .merging import MergeRule, Merging, end_shunts, merge_none
from .totals import BusTotals, as_complex
from .workspace import PerThread, Workspace

_WIDEST_STAND_IN = 100.0  # times the least, for unequal near-zero impedances in a loop


def require_network(net: Network) -> None:
    """Refuse anything else that a study was given."""
    if not isinstance(net, Network):
        raise InputError(f"a study takes a Network, such as pflow.load returns; got {type(net).__name__}")


def topology_of(net: Network) -> Topology:
    """The topology of a network that a study was given, which must be solvable. Its links may have had to stop."""
    require_network(net)
    topology = with_stranded_links_stopped(Topology(net))
    topology.require_solvable()
    return topology


class Grid:
    """The analysed structure that all cases of one network share. Nothing writes to it once it is built.

    It holds the energised equipment, and all that the open branch rows in `closable` would energise. If they `revive`,
    that includes isolated buses at their ends. The rule `merge` chooses the zero-impedance branches whose buses become
    one node. Kernels call a node a bus.
    """

    def __init__(
        self, net: Network, merge: MergeRule = merge_none, closable: Ints = NO_ROWS, revive: bool = False
    ) -> None:
        self.topology = widest = topology = topology_of(net)
        self.given, self.net = net, topology.net
        net = self.net
        if len(closable):
            in_service, types, ends = net.branch.in_service.copy(), net.bus.type.copy(), topology.ends[closable]
            in_service[closable], types[ends[revive & (types[ends] == ISOLATED)]] = True, PQ
            widest = topology.switched(types, in_service, net.gen.in_service)
        self.widest = widest  # the topology with every closable branch closed
        merged = merge(topology) if topology.groups else NO_ROWS
        self.merging = Merging(topology, merged) if len(merged) else None
        self._number_nodes(widest)
        self._number_branches(widest)
        self._read_branches(widest)
        self.totals = BusTotals.of(net)  # the network's own, before any change
        self.graph = adjacency(self.size, self.ends)
        self.pattern = analyse(self.graph)
        self.ybus_layout, self.entry = lay_out(self.graph, self.pattern, self.ends)
        self._workspaces = PerThread[Workspace]()

    def _number_nodes(self, widest: Topology) -> None:
        """`bus_row` is each node's row, or its leader's. `bus_index` is each row's node, or -1."""
        ends, included = widest.ends.compress(widest.in_service, axis=0), widest.energised
        if self.merging:
            ends = self.merging.leader[ends]
            ends, included = ends[ends[:, 0] != ends[:, 1]], included & ~self.merging.follows
        order = minimum_degree(adjacency(len(included), ends))
        self.bus_row = order[included[order]]
        self.size = len(self.bus_row)
        self.is_star = widest.is_star[self.bus_row]
        self.bus_index = places_of(self.bus_row, len(included))
        if self.merging:
            self.bus_index = self.bus_index[self.merging.leader]

    def _number_branches(self, widest: Topology) -> None:
        """`branch_row` is each branch's row, and `branch_index` each row's branch, or -1."""
        ends = self.bus_index.take(widest.ends)
        start, end = ends[:, 0], ends[:, 1]
        rows = (widest.in_service & (start != end)).nonzero()[0]
        # Sorted by their first bus, so that a pass over the branches reads the voltages nearly in order.
        self.branch_row = rows = rows[grouped(np.minimum(start, end)[rows], self.size)[0]]
        self.branch_index = places_of(rows, len(ends))
        self.ends = ends.take(rows, axis=0).astype(INDEX)

    def _read_branches(self, widest: Topology) -> None:
        branch, rows = self.net.branch, self.branch_row
        impedance = as_complex(branch.r_pu[rows], branch.x_pu[rows])
        unmerged = self.branch_index[widest.zero_impedance]
        self.zero_impedance = unmerged[unmerged >= 0]  # the branches that have the reactance `stand_in`
        self.stand_in = stand_in_pu(self.net) if len(self.zero_impedance) else 0.0
        if len(self.zero_impedance):
            relative = widest.relative_impedances(rows[self.zero_impedance])
            impedance[self.zero_impedance] = (
                self.stand_in * relative / np.maximum(np.abs(relative) / _WIDEST_STAND_IN, 1)
            )
        self.series: Complexes = np.reciprocal(impedance)
        self.charging = branch.b_pu[rows]
        self.end_shunt = end_shunts(branch, rows)
        self._turn: Complexes | None = None
        if self.merging:
            squares, self._turn = self.merging.referral(rows)
            self.series, self.charging = self.series * squares[:, 1], self.charging * squares[:, 1]
            self.end_shunt = None if self.end_shunt is None else self.end_shunt * squares

    @property
    def least_tol(self) -> float:
        """The least mismatch that rounding lets the stiffest branch reach. It is 0 if the usual 1e-8 is safe."""
        parts = np.abs(self.series.view(np.float64))
        least = least_tol(5 / parts.max()) if np.count_nonzero(parts > 5e6) else 0.0
        return max(least, least_tol(self.stand_in)) if self.stand_in else least

    @property
    def workspace(self) -> Workspace:
        """This thread's storage for factors."""
        return self._workspaces.get(lambda: Workspace(self.pattern, self.ybus_layout))

    @cached_property
    def items(self) -> Items:
        """What the totals of the buses are made of."""
        return Items(self.net)

    @cached_property
    def link_ends(self) -> LinkEnds:
        """The converters that are running."""
        return LinkEnds.of(self.net)

    def summed(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each node's buses of a bus column."""
        return self.merging.summed(values)[self.bus_row] if self.merging else values[self.bus_row]

    def settings(self, tap: Floats, shift_deg: Floats) -> tuple[Floats, Floats]:
        """The branches' ratios and their shifts in radians, from the network's columns."""
        tap, shift = (tap + (tap == 0))[self.branch_row], shift_deg[self.branch_row] * (np.pi / 180)
        return (tap, shift) if self._turn is None else (tap * np.abs(self._turn), shift + np.angle(self._turn))

    def admittances(self, tap: Floats, shift: Floats, series: Complexes | None = None) -> Complexes:
        """The branches' admittances, end shunts included, at the given ratios and shifts."""
        y = two_port(self.series if series is None else series, self.charging, complex_ratio(tap, shift))
        if self.end_shunt is not None:
            y[:, ::3] += self.end_shunt
        return y

    def per_unit(self, values: Complexes) -> Complexes:
        """Each node's row of a column in MVA, per unit. A column without rows stays so."""
        if not len(values):
            return values
        gathered = values.take(self.bus_row, axis=0)
        gathered.view(np.float64)[...] /= self.net.base_mva
        return gathered

    def gather(self, load: Complexes, dependent: Complexes) -> tuple[Complexes, Complexes]:
        """A load and its dependent parts, from MVA by row to per unit by node."""
        if self.merging:
            load, dependent = self.merging.loads(load, dependent)
        return self.per_unit(load), self.per_unit(dependent)

    def by_row(self, values: NDArray[Any], missing: Any = np.nan) -> NDArray[Any]:
        """The value of each bus row's node, and `missing` for a row without one."""
        spread = values[self.bus_index]
        if self.merging or self.size < len(spread):
            spread[self.bus_index < 0] = missing
        return spread

    def voltages_by_row(self, v: Complexes) -> Complexes:
        """The voltage of each bus row, and NaN for a row without a node."""
        spread = self.by_row(v, complex(np.nan, np.nan))
        return spread * self.merging.ratio if self.merging else spread

    def bus_id(self, nodes: Any) -> Any:
        """The user's number of a node, or of several."""
        return self.net.bus.id[self.bus_row[nodes]]
