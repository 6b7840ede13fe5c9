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
    return SetPoints(vm, wanted, rows[remote], rows[(np.abs(wanted - vm[bus]) > 1e-12) & holds & (wanted > 0)])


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
