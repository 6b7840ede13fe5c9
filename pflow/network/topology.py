"""Islands, and the reference bus of each. Everything here goes by the network's own rows."""

import copy
from typing import Self

import numpy as np

from ..errors import InputError
from ..kernels.islands import Connection, connect
from ..notes import Note
from ..table import Bools, Complexes, Ints, some
from .bus_groups import BusGroups
from .equipment import sources, star_points
from .loads import whole_load
from .model import Network
from .tables import ISOLATED, PQ, PV, REFERENCE
from .validation import find_buses
from .zero_impedance import NEAR_ZERO_PER_MVA, has_zero_impedance, ratios

_TYPES = PQ, PV, REFERENCE, ISOLATED


class Topology:
    """What is connected to what, and which type each bus has once the file's oddities are repaired."""

    def __init__(self, net: Network) -> None:
        self.net = net
        rows = find_buses(net.bus.id, np.concatenate([net.gen.bus, net.branch.from_bus, net.branch.to_bus]))
        self.gen_bus, self.ends = rows[: len(net.gen)].copy(), rows[len(net.gen) :].reshape(2, -1).T.copy()
        self.is_star = star_points(net) if len(net.transformer) else np.zeros(len(net.bus), dtype=bool)
        self.is_source = sources(net, self.gen_bus)
        self._without_impedance = has_zero_impedance(net).nonzero()[0]
        self._connect(net.bus.type, net.branch.in_service, net.gen.in_service)

    def switched(self, bus_type: Ints, branch_in_service: Bools, gen_in_service: Bools) -> Self:
        """The topology that the same equipment has with other bus types and statuses."""
        other = copy.copy(self)
        other._connect(bus_type, branch_in_service, gen_in_service)
        return other

    def _connect(self, bus_type: Ints, branch_in_service: Bools, gen_in_service: Bools) -> None:
        """`Connection` says what the arrays hold."""
        size, self._given_type = len(bus_type), bus_type
        self.in_service, self.running = branch_in_service.copy(), gen_in_service.copy()
        self.bus_type, self.island, reference = bus_type.copy(), np.empty(size, np.int64), np.empty(size, np.int64)
        self.energised, self.has_unit = np.empty(size, bool), np.zeros(size, bool)
        given = self.in_service, self.running, self.bus_type
        found = Connection(*given, self.island, self.energised, self.has_unit, reference)
        self.islands = connect(self.ends, self.gen_bus, self.is_source, _TYPES, found)
        self.reference = reference[: self.islands].copy()
        self.live_island = self.reference >= 0
        closed = self._without_impedance[self.in_service[self._without_impedance]]
        self.zero_impedance = closed[self.energised[self.ends[closed, 0]]] if len(closed) else closed
        self.groups = self.groups_of(self.zero_impedance) if len(self.zero_impedance) else None
        if self.groups:  # references with no impedance between them cannot each hold an angle
            self.bus_type[self.groups.follows & (self.bus_type == REFERENCE)] = PV

    def groups_of(self, zero_impedance: Ints) -> BusGroups:
        """The buses that these branch rows join, led by the highest in type, then by a unit, then by a real bus."""
        precedence = 4.0 * self.bus_type + 2.0 * self.has_unit - self.is_star
        return BusGroups(self.ends[zero_impedance], ratios(self.net.branch, zero_impedance), precedence)

    def relative_impedances(self, rows: Ints) -> Complexes:
        """For some zero-impedance branches, what sets their shares of the flow: j, but for a group with loops.

        There it is each one's own impedance, if it has any, over the least of its group.
        """
        branch, relative = self.net.branch, np.full(len(rows), 1j)
        own = branch.r_pu[rows] + 1j * branch.x_pu[rows]
        if own.any():
            leader, size = self.groups_of(rows).leader, len(self.bus_type)
            group = leader[self.ends[rows, 0]]
            own, least = np.where(own == 0, 1e-6j * np.abs(own[own != 0]).min(), own), np.full(size, np.inf)
            np.minimum.at(least, group, np.abs(own))
            has_loop = np.bincount(group, minlength=size) >= np.bincount(leader, minlength=size)
            relative = np.where(has_loop[group], own / least[group], relative)
        return relative

    def require_solvable(self) -> None:
        """Refuse a network in which nothing is energised, or in which a current would be infinite."""
        net = self.net
        if not np.count_nonzero(self.running):
            raise InputError(f"{net.name}: no generator is in service, so no bus is energised")
        if self.groups:
            start, end = self.groups.ratio[self.ends[self.zero_impedance].T]
            unequal = self.zero_impedance[np.abs(start - ratios(net.branch, self.zero_impedance) * end) > 1e-9]
            if len(unequal):
                raise InputError(
                    f"{net.name}: branch {unequal[0] + 1} closes a loop of zero impedance whose ratios and shifts do "
                    "not cancel, so its current would be infinite"
                )

    @property
    def notes(self) -> list[Note]:
        """What was repaired, and which buses are dead."""
        is_changed = np.count_nonzero((self.bus_type != self._given_type) | ~self.energised)
        if not (is_changed or len(self.zero_impedance) or np.count_nonzero(self.bus_type == REFERENCE) > self.islands):
            return []
        ids, notes, chosen = self.net.bus.id, [], self.reference[self.live_island]
        references = (self.bus_type == REFERENCE).nonzero()[0]
        shared = references[np.bincount(self.island[references])[self.island[references]] > 1]
        idle = self.energised & ~self.has_unit & (self._given_type != PQ)
        dead = ~self.energised & ~self.is_star
        if len(promoted := chosen[self._given_type[chosen] != REFERENCE]):
            text = (
                f"an island has no reference bus with a running unit, so its reference is now bus {some(ids[promoted])}"
            )
            notes.append(Note("reference_chosen", text))
        if len(shared):
            text = f"an island has several references, and each holds its angle: buses {some(ids[shared])}"
            notes.append(Note("several_references", text))
        if idle.any():
            text = f"PV or reference buses with no running unit are solved as PQ: {some(ids[idle])}"
            notes.append(Note("no_running_unit", text))
        branch = self.net.branch
        if len(
            rows := self.zero_impedance[
                (branch.r_pu[self.zero_impedance] != 0) | (branch.x_pu[self.zero_impedance] != 0)
            ]
        ):
            least = NEAR_ZERO_PER_MVA * self.net.base_mva
            text = f"branches below {least:g} pu count as having no impedance: {some(rows + 1)}"
            notes.append(Note("near_zero_impedance", text))
        if dead.any():
            text = (
                f"{dead.sum()} bus(es) are isolated or have no path to a running unit, and their "
                f"{whole_load(self.net).real[dead].sum():.6g} MW of load is not served: {some(ids[dead])}"
            )
            notes.append(Note("dead_buses", text))
        return notes
