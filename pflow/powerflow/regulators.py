"""Which regulating devices act on a problem: tap changers, phase shifters, remote voltage control, a shared slack."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.case import Case
from ..model.grid import Grid
from ..network.tables import PQ
from ..network.validation import find_buses
from ..table import Floats, Ints


class ControlOptions(NamedTuple):
    """The kinds of control that the user turned on."""

    tap_control: bool = False
    shifter_control: bool = False
    remote_control: bool = False
    shared_slack: bool = False


class Devices(NamedTuple):
    """Devices of one kind. Each moves a setting at `element` (a branch or a bus) to hold `target` at `place`."""

    element: Ints
    place: Ints
    target: Floats
    low: Floats
    high: Floats

    def only(self, kept: np.ndarray) -> "Devices":
        return Devices(*(column[kept] for column in self))


def unused_controls(grid: Grid, wanted: ControlOptions) -> list[str]:
    """Notes on the controls that the network has and that are off."""
    net = grid.net
    counts = {
        "tap_control": (np.count_nonzero(net.tap_changer.bus), "tap changer(s) keep their stored ratio"),
        "shifter_control": (len(net.phase_shifter), "phase shifter(s) keep their stored shift"),
        "remote_control": (
            len(grid.remote_units),
            "unit(s) hold their own bus's stored voltage instead of a remote one's",
        ),
    }
    return [
        f"{n} {effect}: {option} is off" for option, (n, effect) in counts.items() if n and not getattr(wanted, option)
    ]


class Regulators:
    """The devices that are on and live, checked so that their equations are regular."""

    def __init__(self, case: Case, wanted: ControlOptions) -> None:
        self.grid = grid = case.grid
        net = grid.net
        closed = np.append(case.closed, False)

        table = net.tap_changer
        branch = grid.branch_index[table.branch - 1]
        self.taps = Devices(branch, self._index(table.bus), table.vm_set_pu, table.tap_min, table.tap_max)
        self.taps = self.taps.only(closed[branch] & (table.bus != 0) & wanted.tap_control)

        shifters = net.phase_shifter
        branch = grid.branch_index[shifters.branch - 1]
        limits = np.deg2rad(shifters.shift_min_deg), np.deg2rad(shifters.shift_max_deg)
        self.shifters = Devices(branch, branch, shifters.p_set_mw / net.base_mva, *limits)
        self.shifters = self.shifters.only(closed[branch] & wanted.shifter_control)

        self.remote = self._remote_buses(case, wanted.remote_control)
        references = case.references[: len(case.references) * wanted.shared_slack]
        self.slacks = _unbounded(references, references, np.zeros(len(references)))
        self._check(case)
        self.case = self._watching(case)
        self.participation = self._participation()

    def __len__(self) -> int:
        return sum(len(devices.element) for devices in self.kinds)

    @property
    def kinds(self) -> tuple[Devices, ...]:
        return self.taps, self.shifters, self.remote, self.slacks

    def _index(self, ids: Ints) -> Ints:
        return self.grid.bus_index[find_buses(self.grid.net.bus.id, ids)]

    def _name(self, bus: int) -> int:
        return int(self.grid.net.bus.id[self.grid.bus_row[bus]])

    def _refuse(self, message: str) -> InputError:
        return InputError(f"{self.grid.net.name}: {message}")

    def _remote_buses(self, case: Case, on: bool) -> Devices:
        grid, gen = self.grid, self.grid.net.gen
        units = grid.remote_units
        buses, first = np.unique(grid.gen_bus[units], return_index=True)
        held = gen.regulated_bus[grid.gen_row[units[first]]]
        target = np.zeros(grid.size)
        target[grid.gen_bus[units]] = gen.vm_set_pu[grid.gen_row[units]]  # the last row wins
        devices = _unbounded(buses, self._index(held), target[buses]).only(case.live[buses] & on)
        agreed = np.zeros(grid.size, np.int64)
        agreed[buses] = held
        torn = np.isin(grid.gen_bus, devices.element) & (gen.regulated_bus[grid.gen_row] != agreed[grid.gen_bus])
        for bus in grid.gen_bus[torn]:
            raise self._refuse(f"the units at bus {self._name(bus)} regulate different buses")
        return devices

    def _check(self, case: Case) -> None:
        grid, ends = self.grid, case.two_ports.ends
        holders = [(f"the tap changer on branch {grid.branch_row[k] + 1}", ends[k, 0]) for k in self.taps.element]
        holders += [(f"the unit at bus {self._name(bus)}", bus) for bus in self.remote.element]
        held = np.concatenate([self.taps.place, self.remote.place])
        targets = np.concatenate([self.taps.target, self.remote.target])
        first: dict[int, int] = {}
        for k, ((holder, own), bus) in enumerate(zip(holders, held, strict=True)):
            if bus < 0 or grid.island[bus] != grid.island[own]:
                raise self._refuse(f"{holder} regulates a bus outside its island")
            if case.bus_type[bus] != PQ:
                raise self._refuse(f"{holder} regulates bus {self._name(bus)}, whose own units already hold a voltage")
            other = first.setdefault(bus, k)
            if targets[other] != targets[k] or (other < len(self.taps.element) <= k):
                raise self._refuse(
                    f"{holders[other][0]} and {holder} both regulate bus {self._name(bus)}; "
                    "only devices of one kind with one set point can share a bus"
                )
        if len(self.shifters.element):
            forest = case.forest
            for k in np.intersect1d(self.shifters.element, forest.via[forest.low == forest.rank]):
                raise self._refuse(
                    f"the phase shifter on branch {grid.branch_row[k] + 1} is in no loop, so it cannot change its flow"
                )
        islands = grid.island[self.slacks.element]
        if len(np.unique(islands)) < len(islands):
            raise self._refuse("a shared slack needs one reference bus in each island, and one island has several")

    def _watching(self, case: Case) -> Case:
        """The problem in which a unit at its reactive limit watches the bus that it regulates."""
        watched, vm_set, buses = np.arange(self.grid.size), self.grid.vm_set.copy(), case.limits.bus
        watched[self.remote.element], vm_set[self.remote.element] = self.remote.place, self.remote.target
        return dataclasses.replace(case, limits=case.limits._replace(watched=watched[buses], vm_set=vm_set[buses]))

    def _participation(self) -> Floats:
        """Each running unit's factor: the network's own; in an island without any, Pmax; failing that, all equal."""
        grid, gen = self.grid, self.grid.net.gen
        factor, size = gen.participation[grid.gen_row], np.maximum(gen.p_max_mw[grid.gen_row], 0)
        for reference in self.slacks.element:
            units = grid.island[grid.gen_bus] == grid.island[reference]
            for row in grid.gen_row[units & (factor < 0)]:
                raise self._refuse(f"gen row {row + 1} has a negative participation factor")
            if not factor[units].any():
                factor[units] = size[units] if 0 < size[units].sum() < np.inf else 1.0
        return factor


def _unbounded(element: Ints, place: Ints, target: Floats) -> Devices:
    return Devices(element, place, target, np.full(len(element), -np.inf), np.full(len(element), np.inf))


def share(total: float, factor: Floats, down: Floats, up: Floats) -> tuple[Floats, Floats]:
    """Each unit's part of `total`, by its factor and inside down..up, and how the parts grow with the total.

    What a unit at its limit cannot take goes to the others. If all are at their limits, the parts fall short.
    """
    room = up if total >= 0 else -down
    moving = (factor > 0) & (room > 0)
    part = np.zeros(len(factor))
    while moving.any():
        slope = factor * moving / factor[moving].sum()
        part[moving] = slope[moving] * (abs(total) - part[~moving].sum())
        full = moving & (part > room)
        if not full.any():
            return np.copysign(part, total), slope
        part[full] = room[full]
        moving &= ~full
    return np.copysign(part, total), np.zeros(len(factor))
