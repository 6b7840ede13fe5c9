"""Which regulating devices act on a case: tap changers, phase shifters, remote voltage control, a shared slack."""

from typing import NamedTuple, Protocol

import numpy as np

from ..errors import InputError
from ..model.case import Case
from ..model.change import Change
from ..model.slack import SharedSlack
from ..network.tables import PQ
from ..network.validation import find_buses
from ..notes import Note
from ..table import Columns, Floats, Ints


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


class Regulating(Protocol):
    """The devices of a point that is solved with controls."""

    remainder_mw: float  # the imbalance that the units' limits leave to the references

    @property
    def settings(self) -> Change:
        """The taps, shifts and outputs that they have moved to."""

    def hunting(self) -> Ints:
        """The branch rows, from 1, of the devices that were left on a limit to end their hunting."""

    def columns(self) -> Columns:
        """Their rows of a result's `regulator` table."""


def unused_controls(case: Case, controls: ControlOptions | None) -> list[str]:
    """Notes on the controls that the network has and that are off. They name options only if the study has them."""
    net, remote, notes = case.grid.net, len(case.remote_units), list[str]()
    for option, count, effect in (
        ("tap_control", np.count_nonzero(net.tap_changer.bus), "tap changer(s) keep their stored ratio"),
        ("shifter_control", len(net.phase_shifter), "phase shifter(s) keep their stored shift"),
        ("remote_control", remote, "unit(s) hold their own bus's stored voltage instead of a remote one's"),
    ):
        if count and controls is None:
            notes.append(Note("control_off", f"{count} {effect}"))
        elif count and not getattr(controls, option):
            notes.append(Note("control_off", f"{count} {effect}: {option} is off"))
    return notes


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
        references = case.references if wanted.shared_slack else case.references[:0]
        self.slacks = _unbounded(references, references, np.zeros(len(references)))
        self._check(case)
        self.case = self._watching(case)
        self.shared_slack = SharedSlack(case) if wanted.shared_slack else None

    def __len__(self) -> int:
        return sum(len(devices.element) for devices in self.kinds)

    @property
    def kinds(self) -> tuple[Devices, ...]:
        return self.taps, self.shifters, self.remote, self.slacks

    def _index(self, ids: Ints) -> Ints:
        return self.grid.bus_index[find_buses(self.grid.net.bus.id, ids)]

    def _name(self, bus: int) -> int:
        return int(self.grid.bus_id(bus))

    def _refuse(self, message: str) -> InputError:
        return InputError(f"{self.grid.net.name}: {message}")

    def _remote_buses(self, case: Case, on: bool) -> Devices:
        grid, gen = self.grid, self.grid.net.gen
        units, own = case.remote_units, grid.bus_index[case.topology.gen_bus]
        regulated = own.copy()
        regulated[units] = self._index(gen.regulated_bus[units])
        held, target = np.arange(grid.size), np.zeros(grid.size)
        held[own[units]], target[own[units]] = regulated[units], case.inputs.vm_set_pu[units]  # the last row wins
        buses = np.unique(own[units]) if on else units[:0]
        holding = case.gen_row[case.topology.bus_type[case.topology.gen_bus[case.gen_row]] != PQ]
        torn = own[holding][np.isin(own[holding], buses) & (regulated[holding] != held[own[holding]])]
        if len(torn):
            raise self._refuse(f"the units at bus {self._name(torn[0])} regulate different buses")
        return _unbounded(buses, held[buses], target[buses])

    def _check(self, case: Case) -> None:
        grid, ends = self.grid, case.two_ports.ends
        holders = [(f"the tap changer on branch {grid.branch_row[k] + 1}", ends[k, 0]) for k in self.taps.element]
        holders += [(f"the unit at bus {self._name(bus)}", bus) for bus in self.remote.element]
        held = np.concatenate([self.taps.place, self.remote.place])
        targets = np.concatenate([self.taps.target, self.remote.target])
        first: dict[int, int] = {}
        for k, ((holder, own), bus) in enumerate(zip(holders, held, strict=True)):
            if bus < 0 or case.island[bus] != case.island[own]:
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
            radial = np.intersect1d(self.shifters.element, forest.via[forest.low == forest.rank])
            if len(radial):
                row = grid.branch_row[radial[0]] + 1
                raise self._refuse(f"the phase shifter on branch {row} is in no loop, so it cannot change its flow")

    def _watching(self, case: Case) -> Case:
        """The case in which a unit at its reactive limit watches the bus that it regulates."""
        watched, vm_set, buses = np.arange(self.grid.size), case.vm_set.copy(), case.limits.bus
        watched[self.remote.element], vm_set[self.remote.element] = self.remote.place, self.remote.target
        return case.replace(limits=case.limits._replace(watched=watched[buses], vm_set=vm_set[buses]))


def _unbounded(element: Ints, place: Ints, target: Floats) -> Devices:
    return Devices(element, place, target, np.full(len(element), -np.inf), np.full(len(element), np.inf))
