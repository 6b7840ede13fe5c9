"""A network as the kernels need it: energised equipment only, per unit, buses in elimination order.

This is the one place that maps the user's rows to internal indices.
"""

import numpy as np

from ..errors import InputError
from ..kernels.admittance import build_ybus, two_port
from ..kernels.graph import adjacency
from ..kernels.jit import INDEX
from ..kernels.ordering import minimum_degree
from ..kernels.symbolic import analyse
from ..table import Complexes, Floats, some, sum_by
from .model import Network
from .tables import PQ
from .topology import Topology

_UNLIMITED_MVA = 1e10


class Grid:
    """The analysed network that every solver shares. Nothing writes to it once it is built."""

    def __init__(self, net: Network) -> None:
        if not isinstance(net, Network):
            raise InputError(f"a study takes a Network, such as pflow.load returns; got {type(net).__name__}")
        self.net = net
        self.topology = topology = Topology(net)
        topology.require_generation(net)
        self.notes = [*net.notes, *topology.notes]

        order = minimum_degree(topology.graph)
        self.bus_row = order[topology.energised[order]]
        self.size = len(self.bus_row)
        self.bus_index = np.full(len(net.bus), -1)
        self.bus_index[self.bus_row] = np.arange(self.size)
        self.bus_type = topology.bus_type[self.bus_row]
        self.island = topology.island[self.bus_row]
        self._build_matrix()
        self._gather_units()

    def _build_matrix(self) -> None:
        net, bus, branch = self.net, self.net.bus, self.net.branch
        ends = self.bus_index[self.topology.ends]
        rows = np.flatnonzero(self.topology.in_service & (ends[:, 0] >= 0))
        # Sorted by their first bus, so that a pass over the branches reads the voltages nearly in order.
        self.branch_row = rows = rows[np.argsort(np.minimum(ends[rows, 0], ends[rows, 1]) * len(branch) + rows)]
        self.branch_index = np.full(len(branch), -1)
        self.branch_index[rows] = np.arange(len(rows))
        ends = ends[rows].astype(INDEX)

        self.series: Complexes = np.reciprocal(branch.r_pu[rows] + 1j * branch.x_pu[rows])
        self.charging = branch.b_pu[rows]
        self.tap = np.where(branch.tap[rows] == 0, 1.0, branch.tap[rows])
        self.shift = np.deg2rad(branch.shift_deg[rows])
        self.shunt = (bus.shunt_g_mw + 1j * bus.shunt_b_mvar)[self.bus_row] / net.base_mva
        self.graph = adjacency(self.size, ends)
        self.pattern = analyse(self.graph)
        y = self.two_ports(self.tap, self.shift)
        self.ybus, self.links = build_ybus(self.graph, self.pattern, ends, y, self.shunt)

    def two_ports(self, tap: Floats, shift: Floats) -> Complexes:
        """The branches' admittances at the given ratios and shifts."""
        ratio = tap.astype(np.complex128)
        shifted = np.flatnonzero(shift)
        ratio[shifted] *= np.exp(1j * shift[shifted])
        return two_port(self.series, self.charging, ratio)

    def _gather_units(self) -> None:
        net, gen = self.net, self.net.gen
        self.gen_row = rows = np.flatnonzero(self.topology.running)
        self.gen_bus = self.bus_index[self.topology.gen_bus[rows]]
        self.load = (net.bus.load_p_mw + 1j * net.bus.load_q_mvar)[self.bus_row] / net.base_mva
        self.vm_set = np.ones(self.size)
        wanted = gen.vm_set_pu[rows]
        self.vm_set[self.gen_bus] = np.where(wanted > 0, wanted, 1.0)  # the last row wins
        torn = (wanted != self.vm_set[self.gen_bus]) & (self.bus_type[self.gen_bus] != PQ) & (wanted > 0)
        if torn.any():
            buses = some(np.unique(gen.bus[rows[torn]]))
            self.notes.append(f"units on one bus disagree on its voltage, and the last row wins: buses {buses}")

    def bus_total(self, values: Floats) -> Floats:
        """The sum over each bus's running units of a generator column in MW or Mvar, per unit."""
        return sum_by(self.gen_bus, values[self.gen_row], self.size) / self.net.base_mva


def ratings(net: Network, which: str) -> Floats:
    """Rating A, B or C of every branch row in MVA, NaN where there is no limit. An unset B or C falls back to A."""
    rating = getattr(net.branch, f"rate_{which.lower()}_mva")
    rating = np.where(rating > 0, rating, net.branch.rate_a_mva)
    return np.where((rating > 0) & (rating < _UNLIMITED_MVA), rating, np.nan)
