"""The voltage that the units of each bus hold. Everything here goes by the network's own rows."""

from typing import NamedTuple

import numpy as np

from ..network.tables import PQ
from ..network.topology import Topology
from ..network.validation import find_buses
from ..table import Floats, Ints
from .change import NO_ROWS


class SetPoints(NamedTuple):
    vm_pu: Floats  # by bus; 1 where there is no unit
    wanted: Floats  # by running unit: what it would hold if it were alone
    remote: Ints  # the units whose set point is for another bus
    overruled: Ints  # the units that ask for another voltage than their bus holds


def set_points(topology: Topology, vm_set_pu: Floats) -> SetPoints:
    """The last running unit decides for its bus, and for all buses that zero impedances join to it.

    A unit that regulates another bus holds the voltage that is stored for its own, until remote control moves it.
    """
    rows, groups = topology.running.nonzero()[0], topology.groups
    bus, wanted = topology.gen_bus[rows], vm_set_pu[rows]
    holds = topology.bus_type[bus] != PQ
    remote = _remote(topology, rows, bus, holds)
    if len(remote):
        stored = topology.net.bus.vm_pu[bus[remote]]
        wanted[remote] = np.where(stored > 0, stored, wanted[remote])
    vm = np.ones(len(topology.bus_type))
    vm[bus] = np.where(wanted > 0, wanted, 1.0)  # the last to be written stays
    if groups:
        held = bus[holds]
        leader, ratio = groups.leader[held], np.abs(groups.ratio[held])
        vm[leader] = vm[held] / ratio
        vm[held] = vm[leader] * ratio
    overruled = NO_ROWS
    if np.count_nonzero(excess := wanted - vm[bus]):
        overruled = rows[(np.abs(excess) > 1e-12) & holds & (wanted > 0)]
    return SetPoints(vm, wanted, rows[remote], overruled)


def _remote(topology: Topology, rows: Ints, bus: Ints, holds: np.ndarray) -> Ints:
    """The places in `rows` of the units that regulate a bus whose voltage is not their own."""
    net, groups = topology.net, topology.groups
    if not np.count_nonzero(net.gen.regulated_bus):
        return NO_ROWS
    regulated = net.gen.regulated_bus[rows]
    other = find_buses(net.bus.id, regulated)
    apart = other != bus
    if groups:
        apart = (groups.leader[other] != groups.leader[bus]) | (groups.ratio[other] != groups.ratio[bus])
    return np.flatnonzero((regulated != 0) & apart & holds)


class HeldVoltages(NamedTuple):
    """The nodes that follow the set points of some units: each holds `ratio` times that of its `unit`."""

    node: Ints
    unit: Ints
    ratio: Floats

    @classmethod
    def of(cls, topology: Topology, bus_row: Ints, units: Ints | None) -> "HeldVoltages":
        """The rule of `set_points` is linear, so two trials tell whose each node takes. None means all units."""
        rows, nodes = np.arange(len(topology.gen_bus)), np.flatnonzero(topology.bus_type[bus_row] != PQ)
        ratio, marked = (
            set_points(topology, trial).vm_pu[bus_row[nodes]] for trial in (np.ones(len(rows)), rows + np.float64(2))
        )
        unit = np.rint(marked / ratio).astype(np.int64) - 2
        follows = np.isin(unit, rows if units is None else units)
        return cls(nodes[follows], unit[follows], ratio[follows])

    def values(self, vm_set_pu: Floats) -> Floats:
        """Scenarios x nodes, from scenarios x generators."""
        return np.ascontiguousarray(vm_set_pu[:, self.unit] * self.ratio)
