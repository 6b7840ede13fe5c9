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
from ..network.loads import dependent_load, whole_load
from ..network.model import Network
from ..network.tables import PQ
from ..network.topology import Topology
from ..network.validation import find_buses
from ..network.zero_impedance import STAND_IN_PU, complex_ratio, ratios
from ..table import Bools, Complexes, Floats, Ints, some, sum_by

__all__ = ["Grid", "ratings", "whole_load"]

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
        self._gather_loads()
        self._gather_units()

    def _build_matrix(self) -> None:
        net, bus, branch = self.net, self.net.bus, self.net.branch
        ends = self.bus_index[self.topology.ends]
        rows = (self.topology.in_service & (ends[:, 0] >= 0)).nonzero()[0]
        # Sorted by their first bus, so that a pass over the branches reads the voltages nearly in order.
        self.branch_row = rows = np.sort(np.minimum(ends[:, 0], ends[:, 1])[rows] << 32 | rows) & (2**32 - 1)
        self.branch_index = np.full(len(branch), -1)
        self.branch_index[rows] = np.arange(len(rows))
        ends = ends.take(rows, axis=0).astype(INDEX)

        impedance = as_complex(branch.r_pu, branch.x_pu, rows)
        self.zero_impedance = self.branch_index[self.topology.zero_impedance]
        impedance[self.zero_impedance] = 1j * STAND_IN_PU
        self._refuse_loops_of_unequal_ratio()
        self.series: Complexes = np.reciprocal(impedance)
        at_ends = branch.g_from_pu, branch.b_from_pu, branch.g_to_pu, branch.b_to_pu
        self.end_shunt: Complexes | None = None  # (branches, 2), if there are any
        if np.concatenate(at_ends).any():
            self.end_shunt = np.column_stack(at_ends)[rows].view(np.complex128)
        self.charging = branch.b_pu[rows]
        self.tap = (branch.tap + (branch.tap == 0))[rows]
        self.shift = branch.shift_deg[rows] * (np.pi / 180)
        self.shunt = as_complex(bus.shunt_g_mw / net.base_mva, bus.shunt_b_mvar / net.base_mva, self.bus_row)
        self.graph = adjacency(self.size, ends)
        self.pattern = analyse(self.graph)
        y = self.admittances(self.tap, self.shift)
        self.ybus, self.two_ports = build_ybus(self.graph, self.pattern, ends, y, self.shunt)

    def _refuse_loops_of_unequal_ratio(self) -> None:
        net, topology = self.net, self.topology
        if topology.tied:
            start, end = topology.tied.ratio[topology.ends[topology.zero_impedance].T]
            for row in topology.zero_impedance[
                np.abs(start - ratios(net.branch, topology.zero_impedance) * end) > 1e-9
            ]:
                raise InputError(
                    f"{net.name}: branch {row + 1} closes a loop of zero impedance whose ratios and shifts do not "
                    "cancel, so its current would be infinite"
                )

    def admittances(self, tap: Floats, shift: Floats, series: Complexes | None = None) -> Complexes:
        """The branches' admittances, end shunts included, at the given ratios and shifts."""
        y = two_port(self.series if series is None else series, self.charging, complex_ratio(tap, shift))
        if self.end_shunt is not None:
            y[:, ::3] += self.end_shunt
        return y

    def _gather_loads(self) -> None:
        """`load` is all of it at 1 pu, and `demand` that less the fixed injections: what units and branches supply."""
        net, rows = self.net, self.bus_row
        self.load = (whole_load(net)[rows].view(np.float64) / net.base_mva).view(np.complex128)
        self.demand = self.load - as_complex(
            net.bus.fixed_p_mw / net.base_mva, net.bus.fixed_q_mvar / net.base_mva, rows
        )
        dependent = dependent_load(net)
        self.dependent = dependent[rows] / net.base_mva if len(dependent) else dependent

    def _gather_units(self) -> None:
        gen, tied = self.net.gen, self.topology.tied
        self.gen_row = rows = self.topology.running.nonzero()[0]
        self.gen_bus = self.bus_index[self.topology.gen_bus[rows]]
        self.vm_set = np.ones(self.size)
        wanted, holds = gen.vm_set_pu[rows], self.bus_type[self.gen_bus] != PQ
        self.remote_units = self._remote_units(holds)
        if len(self.remote_units):
            stored = self.net.bus.vm_pu[self.bus_row[self.gen_bus[self.remote_units]]]
            wanted[self.remote_units] = np.where(stored > 0, stored, wanted[self.remote_units])
        self.vm_set[self.gen_bus] = np.where(wanted > 0, wanted, 1.0)  # the last row wins
        if tied:
            bus = self.gen_bus[holds]
            leader, ratio = self.bus_index[tied.leader[self.bus_row[bus]]], np.abs(tied.ratio[self.bus_row[bus]])
            self.vm_set[leader] = self.vm_set[bus] / ratio
            self.vm_set[bus] = self.vm_set[leader] * ratio
        torn = (np.abs(wanted - self.vm_set[self.gen_bus]) > 1e-12) & holds & (wanted > 0)
        if torn.any():
            place, buses = "one bus, or on tied buses," if tied else "one bus", some(np.unique(gen.bus[rows[torn]]))
            self.notes.append(f"units on {place} disagree on its voltage, and the last row wins: buses {buses}")

    def _remote_units(self, holds: Bools) -> Ints:
        """The units whose set point is for another bus. Without remote control they hold their own stored voltage."""
        net, tied = self.net, self.topology.tied
        if not np.count_nonzero(net.gen.regulated_bus):
            return self.gen_row[:0]
        regulated, own = net.gen.regulated_bus[self.gen_row], self.bus_row[self.gen_bus]
        other = find_buses(net.bus.id, regulated)
        apart = (
            (tied.leader[other] != tied.leader[own]) | (tied.ratio[other] != tied.ratio[own]) if tied else other != own
        )
        return np.flatnonzero((regulated != 0) & apart & holds)

    def bus_total(self, values: Floats) -> Floats:
        """The sum over each bus's running units of a generator column in MW or Mvar, per unit."""
        return sum_by(self.gen_bus, values[self.gen_row], self.size) / self.net.base_mva


def as_complex(real: Floats, imag: Floats, rows: Ints) -> Complexes:
    """Some rows of real + j·imag, without the cost of complex arithmetic."""
    values = np.empty(len(rows), np.complex128)
    values.real, values.imag = real[rows], imag[rows]
    return values


def ratings(net: Network, which: str) -> Floats:
    """Rating A, B or C of every branch row in MVA, NaN where there is no limit. An unset B or C falls back to A."""
    rating = getattr(net.branch, f"rate_{which.lower()}_mva")
    rating = np.where(rating > 0, rating, net.branch.rate_a_mva)
    return np.where((rating > 0) & (rating < _UNLIMITED_MVA), rating, np.nan)
