"""All regulating devices of a case, as the arrays that kernels read."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...kernels.controls import converters, modes, tables
from ...kernels.controls.tables import ACTIVE, CURRENT, RATIO, SHIFT, SUSCEPTANCE, Devices, Settings
from ...kernels.graph import adjacency
from ...kernels.symbolic import analyse, find_slots
from ...network.model import Network
from ...network.validation import find_buses
from ...table import Bools, Floats, Ints
from ..case import Case
from . import switched
from .balance import add_balances
from .choice import ControlOptions, Step
from .draft import Draft
from .links import add_converters
from .sources import add_sources


class ControlSet:
    """The devices that are on and live, and the pattern of the matrix that has a node for each regulator.

    Nothing writes to it once it is built. `case` is the given one, in which only the buses that no regulator has taken
    over may switch at their reactive limits. `listed` has a row for each device, also for those that rest for good.
    By node, `taken` marks the places of reactive members, and `contested` those of sources that compete for a target.
    """

    def __init__(self, case: Case, wanted: ControlOptions) -> None:
        draft = Draft(case, wanted)
        self.wanted, self.grid, self.uncontrolled = wanted, case.grid, case
        moving = switched.moving_branches(draft)
        if wanted.moves_voltages:
            add_sources(draft, add_converters(draft))
            switched.add_taps(draft, moving)
            switched.add_shifters(draft, moving)
            switched.add_discrete_shunts(draft)
        add_balances(draft, moving)
        self.listed, self.routes = draft.records("listed"), draft.records("routes")
        self.of_members, self.of_commutated, self.of_emulators = map(draft.more, ("members", "commutated", "emulators"))
        steppers, members = self._in_order(draft), draft.records("members")
        self.devices = Devices(
            regulators=draft.records("regulators"),
            members=members,
            meters=draft.records("meters"),
            transformers=_transformers(case, moving, steppers, members),
            steppers=steppers,
            positions=draft.records("positions"),
            commutated=draft.records("commutated"),
            emulators=draft.records("emulators"),
            node=np.arange(case.grid.size),
        )
        self.contested, self._on_routes = draft.contested, draft.on_routes
        self.taken = taken = np.isin(np.arange(case.grid.size), members["place"][members["kind"] < ACTIVE])
        self.case = case.replace(limits=case.limits_at(~taken)) if taken.any() else case
        self.pattern, self.slot = case.grid.pattern, case.ybus.slot
        if len(self.devices.regulators) or len(self.devices.emulators):
            self._analyse(draft.more("regulators")["after"])
        self.start = self._first_settings(draft)
        if self.acts:
            modes.begin(self.devices, self.start, self.pattern)
            self._keep_capacitors()

    @property
    def acts(self) -> bool:
        """Whether any device can do anything."""
        return any(map(len, self.start))

    @property
    def stand_ins(self) -> Ints:
        """The rows of the units that stand for SVCs, whose range then follows the voltage."""
        return self.of_members["gen"][
            (self.of_members["gen"] >= 0) & np.isin(self.devices.members["kind"], (CURRENT, SUSCEPTANCE))
        ]

    @property
    def involved(self) -> Bools:
        """The nodes at which another source of voltage would change what some device does."""
        case, net, devices = self.case, self.grid.net, self.devices
        found = np.append(self.taken | self.contested | self._on_routes, False)  # the last serves the node -1
        for table in (self.listed, devices.regulators, devices.steppers, devices.commutated):
            found[table["bus"]] = True
        found[self.grid.bus_index[find_buses(net.bus.id, np.append(net.svc.bus, net.converter.bus))]] = True
        found[case.gen_bus[np.isin(case.gen_row, case.remote_units)]] = True
        return np.isin(case.group_leader, case.group_leader[found[:-1]])

    @cached_property
    def given_steps(self) -> dict[int, Step]:
        """The steps of the options, by stepper."""
        if not self.wanted.steps:
            return {}
        listed = self.listed[self.listed["stepper"] >= 0]
        names = zip(listed["kind"], listed["element"].tolist(), identifiers(self.grid.net, listed), strict=True)
        steps = {step[:3]: step for step in self.wanted.steps}
        return {k: steps[name] for k, name in zip(listed["stepper"].tolist(), names, strict=True) if name in steps}

    def on_cases(self, changed: Callable[[Case], Case]) -> Self:
        """The same devices, on cases that differ only in their injections and loads."""
        other = copy.copy(self)
        other.case, other.uncontrolled = changed(self.case), changed(self.uncontrolled)
        return other

    def _in_order(self, draft: Draft) -> NDArray[Any]:
        """The steppers: shifters first, and then by regulated bus from the highest voltage down, taps before shunts."""
        steppers = draft.records("steppers")
        shifts, place = steppers["kind"] == SHIFT, draft.group[steppers["bus"]]
        steppers["regulator"] = np.where(shifts, -1, draft.regulator_at[place])
        place = np.where(shifts, -1 - np.arange(len(place)), place)
        kv = np.where(shifts, np.inf, draft.net.bus.base_kv[self.grid.bus_row[np.maximum(place, 0)]])
        order = np.lexsort([steppers["kind"] != RATIO, place, -kv])
        steppers, self.of_steppers = steppers[order], draft.more("steppers")[order]
        run = np.append(0, np.cumsum(np.diff(place[order]) != 0))[: len(order)]
        steppers["first_rival"], steppers["end_rival"] = np.searchsorted(run, run), np.searchsorted(run, run, "right")
        self.listed["stepper"] = np.append(np.argsort(order), -1)[self.listed["stepper"]]
        return steppers

    def _analyse(self, after: Ints) -> None:
        """Put each regulator's node after its bus, join it to what it acts on and measures, and find the fill."""
        grid, devices = self.grid, self.devices
        rules, members, moving = devices.regulators, devices.members, devices.transformers
        place = np.argsort(np.argsort(np.append(2 * np.arange(grid.size), 2 * after + 1), kind="stable"))
        devices.node[:], rules["node"] = place[: grid.size], place[grid.size :]
        owner, at_bus = grid.size + members["regulator"], members["kind"] <= ACTIVE
        turned, measures = moving[members["place"][~at_bus]], np.flatnonzero(rules["measure"] != tables.FLOW)
        counts = rules["end_meter"] - rules["first_meter"]
        reader = np.repeat(np.arange(len(rules)), counts)
        meters = devices.meters[np.arange(len(reader)) + (rules["end_meter"] - counts.cumsum())[reader]]
        edges = [
            grid.ends.T,
            (devices.emulators["start"], devices.emulators["end"]),
            (members["place"][at_bus], owner[at_bus]),
            (rules["bus"][measures], grid.size + measures),
            *((turned[end], owner[~at_bus]) for end in ("start", "end")),
            *((end, grid.size + reader) for end in grid.ends[meters["branch"]].T),
        ]
        for name in ("tap_member", "shift_member"):
            member = np.append(moving[name], -1)[meters["transformer"]]
            edges.append((owner[member[member >= 0]], grid.size + reader[member >= 0]))
        ends = place[np.concatenate([np.column_stack(pair).astype(np.int64) for pair in edges])]
        self.pattern = analyse(adjacency(len(place), ends[ends[:, 0] != ends[:, 1]]))
        ybus, counts = grid.ybus_layout, np.zeros(len(place) + 1, np.int64)
        counts[devices.node + 1], self.slot = np.diff(ybus.start), np.empty_like(ybus.slot)
        rows, columns = counts.cumsum().astype(ybus.start.dtype), devices.node[ybus.column].astype(ybus.column.dtype)
        find_slots(self.pattern, rows, columns, self.slot)

    def _first_settings(self, draft: Draft) -> Settings:
        devices = self.devices
        start = Settings(
            np.zeros(len(devices.regulators), tables.REGULATOR_STATE),
            np.zeros(len(devices.members), tables.MEMBER_STATE),
            np.zeros(len(devices.steppers), tables.STEPPER_STATE),
            np.ones(len(devices.commutated) + len(devices.emulators), bool),
        )
        start.regulators["mode"] = draft.more("regulators")["mode"]
        start.members["on"], start.steppers["on"] = 1, 1
        start.members["setting"], start.members["share"] = devices.members["start"], self.of_members["share"]
        start.steppers["position"] = devices.steppers["home"]
        for k, step in self.given_steps.items():
            if not np.isnan(step.setting):
                first, end = devices.steppers["first"][k], devices.steppers["end"][k]
                settings = devices.positions["setting"][first:end] * setting_unit(step.kind, self.grid.net.base_mva)
                start.steppers["position"][k] = first + np.abs(settings - step.setting).argmin()
        return self.awake(start)

    def awake(self, settings: Settings) -> Settings:
        """The same settings, in which every stepper that is out of band will be looked at again."""
        settings.steppers["quiet_low"], settings.steppers["quiet_high"] = (
            self.devices.steppers[end] for end in ("low", "high")
        )
        return settings

    def _keep_capacitors(self) -> None:
        """A converter with commutation capacitors has its stored Mvar at its stored voltage: they supply the rest."""
        net, table = self.grid.net, self.devices.commutated
        if len(table):
            stored, drawn = net.bus.vm_pu[self.grid.bus_row], np.empty(len(table))
            v = np.column_stack([np.where(stored > 0, stored, 1.0), np.zeros(len(stored))])
            converters.powers(self.devices, v, drawn, np.empty((len(self.devices.emulators), 2)))
            rows = self.of_commutated["item"] - self.grid.items.of_rows("converter", np.array(0))
            table["counted"] = np.where(net.converter.capacitor_ohm[rows] > 0, -drawn, table["counted"])


def copied(settings: Settings) -> Settings:
    """Settings that can be written to."""
    return Settings._make(column.copy() for column in settings)


def identifiers(net: Network, listed: Any) -> Any:
    """The `id` of each device's equipment. An area has none."""
    ids = np.full(len(listed), "", object)
    for table in set(listed["table"].tolist()) - {"area"}:
        rows = listed["table"] == table
        ids[rows] = getattr(net, table).id[listed["row"][rows]]
    return ids


def setting_unit(kind: Any, base_mva: float) -> Floats:
    """What turns the settings of some kinds of device into the user's: a ratio, degrees, or Mvar and MW."""
    return np.where(kind == "tap_changer", 1.0, np.where(kind == "phase_shifter", 180 / np.pi, base_mva))


def _transformers(case: Case, moving: Ints, steppers: NDArray[Any], members: NDArray[Any]) -> NDArray[Any]:
    grid, table = case.grid, np.zeros(len(moving), tables.TRANSFORMER)
    table["branch"], (table["start"], table["end"]) = moving, grid.ends[moving].T
    table["ratio"] = case.tap[moving] * np.exp(1j * case.shift[moving])
    table["series"], table["charging"] = grid.series[moving], grid.charging[moving]
    if grid.end_shunt is not None:
        table["from_shunt"], table["to_shunt"] = grid.end_shunt[moving].T
    for name, kind in (("tap", RATIO), ("shift", SHIFT)):
        for role, devices in (("stepper", steppers), ("member", members)):
            column, rows = table[f"{name}_{role}"], np.flatnonzero(devices["kind"] == kind)
            column[:] = -1
            column[devices["place"][rows]] = rows
    return table
