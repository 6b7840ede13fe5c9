"""Islands, and the reference bus of each. Everything here goes by the network's own rows."""

import numpy as np

from ..errors import InputError
from ..kernels.graph import adjacency, search
from ..table import Ints, some
from .loads import whole_load
from .model import Network
from .tables import ISOLATED, PQ, PV, REFERENCE
from .validation import find_buses
from .zero_impedance import BusGroups, has_zero_impedance, ratios


class Topology:
    """What is connected to what, and which type each bus has once the file's oddities are repaired."""

    def __init__(self, net: Network) -> None:
        bus = net.bus
        self.notes: list[str] = []
        present = bus.type != ISOLATED
        rows = find_buses(bus.id, np.concatenate([net.gen.bus, net.branch.from_bus, net.branch.to_bus]))
        self.gen_bus, self.ends = rows[: len(net.gen)], rows[len(net.gen) :].reshape(2, -1).T.copy()
        self.running = net.gen.in_service & present[self.gen_bus]
        self.in_service = net.branch.in_service & present[self.ends[:, 0]] & present[self.ends[:, 1]]
        self.has_unit = np.bincount(self.gen_bus[self.running], minlength=len(bus)) > 0

        self.graph = adjacency(len(bus), self.ends.compress(self.in_service, axis=0))
        forest = search(self.graph, present.nonzero()[0])
        self.island = np.where(present, forest.tree, -1)  # from 0, in the order of their first buses; -1 if isolated
        self.islands = int(self.island.max()) + 1
        self.live_island = np.bincount(self.island[self.has_unit], minlength=self.islands) > 0
        self.energised = np.append(self.live_island, False)[self.island]

        self.bus_type = np.where(self.has_unit, bus.type, PQ)
        self.reference = np.full(self.islands, -1)  # the row of each island's first reference bus
        self._choose_references(net)
        self.zero_impedance = (has_zero_impedance(net.branch) & self.in_service).nonzero()[0]
        self.zero_impedance = self.zero_impedance[self.energised[self.ends[self.zero_impedance, 0]]]
        self.tied = self.groups(net, self.zero_impedance) if len(self.zero_impedance) else None
        if self.tied:  # tied references cannot each hold an angle
            self.bus_type[self.tied.follows & (self.bus_type == REFERENCE)] = PV
        self._note_repairs(net)

    def groups(self, net: Network, zero_impedance: Ints) -> BusGroups:
        """The buses that these branch rows join, led by a reference or else by one that holds its voltage."""
        return BusGroups(self.ends[zero_impedance], ratios(net.branch, zero_impedance), self.bus_type * 1.0)

    def require_generation(self, net: Network) -> None:
        """Refuse a network in which nothing can be solved."""
        if not self.running.any():
            raise InputError(f"{net.name}: no generator is in service, so no bus is energised")

    def _choose_references(self, net: Network) -> None:
        # The file's own reference first. Without one MATPOWER takes the first PV bus; without that, any unit will do.
        rows = self.has_unit.nonzero()[0][::-1]
        for kind in (PQ, PV, REFERENCE):
            of_kind = rows[self.bus_type[rows] == kind]
            self.reference[self.island[of_kind]] = of_kind  # the last to be written stays
        chosen = self.reference[self.live_island]
        promoted = chosen[self.bus_type[chosen] != REFERENCE]
        self.bus_type[promoted] = REFERENCE
        if len(promoted):
            self.notes.append(
                f"an island had no reference with a running unit; it takes bus {some(net.bus.id[promoted])}"
            )

    def _note_repairs(self, net: Network) -> None:
        bus = net.bus
        references = (self.bus_type == REFERENCE).nonzero()[0]
        shared = references[np.bincount(self.island[references])[self.island[references]] > 1]
        idle = self.energised & ~self.has_unit & (bus.type != PQ)
        dead = ~self.energised
        if len(shared):
            self.notes.append(
                f"an island has several references, and each holds its angle: buses {some(bus.id[shared])}"
            )
        if idle.any():
            self.notes.append(f"PV or reference buses with no running unit are solved as PQ: {some(bus.id[idle])}")
        if dead.any():
            self.notes.append(
                f"{dead.sum()} bus(es) are isolated or have no path to a running unit, and their "
                f"{whole_load(net).real[dead].sum():.6g} MW of load is not served: {some(bus.id[dead])}"
            )
