"""What all intervals share: the controls, the limits, the outages, and one copy of the network's equations."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels import opf
from ...model.case import Case
from ...model.grid import Grid
from ...model.monitor import Monitor
from ...network.model import Network, row_indices
from ...network.tables import PQ, REFERENCE
from ...opf import starts
from ...opf.layout import Controls, Layout
from ...opf.model import Model
from ...opf.objectives import Objective
from ...powerflow.result import PowerFlowResult
from ...screening.outages import outage_rows
from ...screening.splits import bridges
from ...table import Floats, Ints, some, texts
from .day import one_each

INTACT = -1  # in place of an outage's branch row


class Box(NamedTuple):
    """The range of each control, per unit."""

    lower: Floats
    upper: Floats


@contextmanager
def about(option: str) -> Iterator[None]:
    """Name the option in an error, so that the fault of a flag is not laid on a study file."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{option}: {error}") from None


class PlanSystem:
    """The controls are the voltages of the buses in `holding`, then the taps, then the shunts.

    Every bus has one limited quantity, within `lower` and `upper`: the Q of its units if it is holding, else its V.
    """

    def __init__(
        self,
        net: Network,
        controls: Controls,
        outages: Iterable[int] | None,
        set_aside: Iterable[int],
        extra_mvar: float,
        slack_q_limits: bool,
    ) -> None:
        self.grid = grid = Grid(net)
        self.holds, self.reference = grid.bus_type != PQ, np.flatnonzero(grid.bus_type == REFERENCE)
        self.holding = np.flatnonzero(self.holds)
        self.layout = layout = Layout(grid, Monitor(Case(grid), "A", None, None), controls)
        layout.rating = layout.rating * np.nan
        layout.free(layout.p)
        self._list_controls(case := Case(grid))
        self.model = Model(layout, Objective(np.empty(0, np.int64), np.empty((1, 0))))

        # The shunt at the from end of a moving tap is outside the ratio, so it is kept apart from the branch's terms.
        ratio, self.outer_shunt = grid.tap.copy(), np.zeros(len(layout.tap_branch), np.complex128)
        ratio[layout.tap_branch] = 1.0
        y = grid.admittances(ratio, grid.shift)
        if grid.end_shunt is not None:
            self.outer_shunt = grid.end_shunt[layout.tap_branch, 0]
            y[layout.tap_branch, 0] -= self.outer_shunt
        self.terms = opf.terms(y)

        extra = extra_mvar / net.base_mva
        self.lower = np.where(self.holds, grid.bus_total(net.gen.q_min_mvar) - extra, layout.lower[layout.vm])
        self.upper = np.where(self.holds, grid.bus_total(net.gen.q_max_mvar) + extra, layout.upper[layout.vm])
        if not slack_q_limits:
            self.lower[self.reference], self.upper[self.reference] = -np.inf, np.inf

        with about("outages"):
            rows = outage_rows(grid.topology, outages)
        with about("set_aside"):
            aside = row_indices("branch", set_aside, len(net.branch))
        self.listed = rows[np.sort(np.unique(rows, return_index=True)[1])]
        self.islanding = np.append(bridges(case), False)[grid.branch_index[self.listed]]
        self.set_aside = self.islanding | np.isin(self.listed, aside)
        self.outages: Ints = self.listed[~self.set_aside & (grid.branch_index[self.listed] >= 0)]
        self.notes = [*grid.notes, *(note for note in layout.notes if "tap" in note or "shunt" in note)]
        if self.islanding.any():
            self.notes.append(
                f"{self.islanding.sum()} outage(s) split the grid and are set aside: "
                f"branch {some(self.listed[self.islanding] + 1)}"
            )
        if len(asked := self.listed[self.set_aside & ~self.islanding]):
            self.notes.append(f"the plan does not cover the outages that set_aside names: branch {some(asked + 1)}")

    def _list_controls(self, case: Case) -> None:
        """`kind` and `element` name each setting, `unknown` is its place in the layout, and `control` its control."""
        grid, layout, net, holding = self.grid, self.layout, self.grid.net, self.holding
        self.bus_ids = net.bus.id[grid.bus_row]
        self.unknown = np.concatenate([layout.vm[holding], layout.tap, layout.shunt])
        self.kind = texts("gen_vm", "tap", "shunt").repeat([len(holding), len(layout.tap), len(layout.shunt)])
        self.unit = np.where(self.kind == "shunt", net.base_mva, 1.0)
        tap_rows = grid.branch_row[layout.tap_branch]
        self.element = np.concatenate([self.bus_ids[holding], tap_rows + 1, self.bus_ids[layout.shunt_bus]])
        for bus in self.bus_ids[holding][np.isinf(layout.upper[layout.vm[holding]])]:
            raise InputError(f"generator bus {bus} has no highest voltage; give gen_vm_max_pu")

        # Generator buses that ties join have one voltage between them.
        tied, label = grid.topology.groups, self.unknown.copy()
        if tied:
            label[: len(holding)] = layout.vm[grid.bus_index[tied.leader[grid.bus_row[holding]]]]
        _, first, self.control = np.unique(label, return_index=True, return_inverse=True)
        self.box = Box(np.full(len(first), -np.inf), np.full(len(first), np.inf))
        np.maximum.at(self.box.lower, self.control, layout.lower[self.unknown])
        np.minimum.at(self.box.upper, self.control, layout.upper[self.unknown])
        stored = np.concatenate([grid.vm_set[holding], grid.tap[layout.tap_branch], grid.shunt.imag[layout.shunt_bus]])
        torn = (np.abs(stored - stored[first][self.control]) > 1e-9) | (self.box.lower > self.box.upper)[self.control]
        for bus in self.element[torn]:
            raise InputError(f"generator bus {bus} is tied to another through a ratio, or shares no voltage with it")
        self.stored, self.shunts = stored[first], self.control[self.kind == "shunt"]
        near = np.concatenate([holding, grid.two_ports.ends[layout.tap_branch, 0], layout.shunt_bus])
        self.by_place = np.argsort(case.forest.rank[near[first]], kind="stable")

    @cached_property
    def guess(self) -> tuple[Floats, Floats]:
        """Controls, and a state for any scenario, that make the flows least."""
        x, setting = starts.smoothed(self.layout), np.empty(len(self.stored))
        setting[self.control], state = x[self.unknown], x[: 2 * self.grid.size].reshape(-1, 2)
        state[self.holding, 1] = state[self.reference, 0] = 0.0
        return np.clip(setting, *self.box), state

    def state_of(self, flow: PowerFlowResult, scheduled_mw: Floats) -> Floats:
        """A power flow as a scenario's unknowns."""
        grid, rows = self.grid, self.grid.bus_row
        angle = starts.tree_unwrapped(self.layout, np.deg2rad(flow.bus.va_deg[rows]))
        state = np.column_stack([angle, flow.bus.vm_pu[rows]])
        state[self.holding, 1] = grid.bus_total(flow.gen.q_mvar)[self.holding]
        state[self.reference, 0] = grid.bus_total(flow.gen.p_mw - scheduled_mw)[self.reference]
        return state

    def steps(self, tap_step: Any, shunt_step_mvar: Any) -> Floats:
        """Each control's step, per unit; 0 for a continuous one."""
        net, step = self.grid.net, np.zeros(len(self.stored))
        for name, value, kind, listed in (
            ("tap_step", tap_step, "tap", net.tap_changer.branch),
            ("shunt_step_mvar", shunt_step_mvar, "shunt", net.switched_shunt.bus),
        ):
            own = self.kind == kind
            if value is not None:
                each = one_each(name, value, len(listed) or 1, "rows of its table")
                by_element = dict(zip(listed.tolist(), each, strict=False))
                found = [by_element.get(element, each[0]) for element in self.element[own].tolist()]
                step[self.control[own]] = found / self.unit[own]
        return step

    def network(self, setting: Floats) -> Network:
        """The network with these controls. Every unit holds its own bus."""
        grid, net, value = self.grid, self.grid.net, setting[self.control] * self.unit
        vm, tap, shunt = np.full(len(net.bus), np.nan), net.branch.tap.copy(), net.bus.shunt_b_mvar.copy()
        vm[grid.bus_row[self.holding]] = value[self.kind == "gen_vm"]
        tap[grid.branch_row[self.layout.tap_branch]] = value[self.kind == "tap"]
        shunt[grid.bus_row[self.layout.shunt_bus]] = value[self.kind == "shunt"]
        wanted = vm[grid.topology.gen_bus]
        return net.replace(
            bus=net.bus.replace(shunt_b_mvar=shunt),
            gen=net.gen.replace(vm_set_pu=np.where(np.isnan(wanted), net.gen.vm_set_pu, wanted), regulated_bus=0),
            branch=net.branch.replace(tap=tap),
        )
