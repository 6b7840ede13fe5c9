"""What all intervals share: the controls, the limits, the outages, and one copy of the network's equations."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ... import options
from ...errors import InputError
from ...network.grid import Grid
from ...network.model import Network
from ...network.tables import PQ, REFERENCE
from ...opf import starts
from ...opf.layout import Controls, Layout
from ...opf.model import Model
from ...opf.objectives import Objective
from ...powerflow.bounds import Bounds
from ...powerflow.problem import Problem
from ...screening.splits import Splits, outage_rows
from ...table import Floats, Ints, some, texts
from .day import one_each

INTACT = -1  # in place of an outage's branch row


class Box(NamedTuple):
    """The range of each control, per unit."""

    lower: Floats
    upper: Floats


class System:
    """The controls are the voltages of the buses in `holding`, then the taps, then the shunts.

    Every bus has one limited quantity, within `lower` and `upper`: the Q of its units if it is holding, else its V.
    """

    def __init__(self, net: Network, controls: Controls, outages: Iterable[int] | None, slack_q_limits: bool) -> None:
        self.grid = grid = Grid(net)
        self.holds, self.reference = grid.bus_type != PQ, np.flatnonzero(grid.bus_type == REFERENCE)
        self.holding = np.flatnonzero(self.holds)
        self.layout = layout = Layout(grid, Bounds(grid, "A", None, None), controls)
        layout.rating = layout.rating * np.nan
        layout.free(layout.p)
        self.model = Model(layout, Objective(np.empty(0, np.int64), np.empty((1, 0))))

        self.unknown = np.concatenate([layout.vm[self.holding], layout.tap, layout.shunt])  # in the layout
        self.box = Box(layout.lower[self.unknown], layout.upper[self.unknown])
        counts = len(self.holding), len(layout.tap), len(layout.shunt)
        self.taps, self.shunts = slice(counts[0], sum(counts[:2])), slice(sum(counts[:2]), None)
        self.kind = texts("gen_vm", "tap", "shunt").repeat(counts)
        self.stored = np.concatenate(
            [grid.vm_set[self.holding], grid.tap[layout.tap_branch], grid.shunt.imag[layout.shunt_bus]]
        )
        self.unit = np.repeat([1.0, 1.0, net.base_mva], counts)
        self.bus_ids = net.bus.id[grid.bus_row]
        tap_rows = grid.branch_row[layout.tap_branch]
        self.element = np.concatenate([self.bus_ids[self.holding], tap_rows + 1, self.bus_ids[layout.shunt_bus]])
        near = np.concatenate([self.holding, grid.links.ends[layout.tap_branch, 0], layout.shunt_bus])
        problem = Problem.of(grid)
        self.by_place = np.argsort(problem.forest.rank[near], kind="stable")
        for k in np.flatnonzero(~np.isfinite(self.box.upper[: counts[0]])):
            raise InputError(f"generator bus {self.element[k]} has no highest voltage; give gen_vm_max_pu")

        self.lower = np.where(self.holds, grid.bus_total(net.gen.q_min_mvar), layout.lower[layout.vm])
        self.upper = np.where(self.holds, grid.bus_total(net.gen.q_max_mvar), layout.upper[layout.vm])
        if not options.flag("slack_q_limits", slack_q_limits):
            self.lower[self.reference], self.upper[self.reference] = -np.inf, np.inf

        rows = outage_rows(grid, outages)
        self.listed = rows[np.sort(np.unique(rows, return_index=True)[1])]
        self.islanding = Splits(problem, grid.branch_index[self.listed]).islanding
        self.outages: Ints = self.listed[~self.islanding & (grid.branch_index[self.listed] >= 0)]
        self.notes = [*grid.notes, *(note for note in layout.notes if "tap" in note or "shunt" in note)]
        if self.islanding.any():
            self.notes.append(
                f"{self.islanding.sum()} outage(s) split the grid and are set aside: "
                f"branch {some(self.listed[self.islanding] + 1)}"
            )

    def first_guess(self) -> tuple[Floats, Floats]:
        """Controls, and a state for any scenario, that make the flows least."""
        x = starts.smoothed(self.layout)
        state = x[: 2 * self.grid.size].reshape(-1, 2).copy()
        state[self.holding, 1] = state[self.reference, 0] = 0.0
        return x[self.unknown], state

    def steps(self, tap_step: Any, shunt_step_mvar: Any) -> Floats:
        """Each control's step, per unit; 0 for a continuous one."""
        net, step = self.grid.net, np.zeros(len(self.unknown))
        for name, value, part, listed in (
            ("tap_step", tap_step, self.taps, net.tap_changer.branch),
            ("shunt_step_mvar", shunt_step_mvar, self.shunts, net.switched_shunt.bus),
        ):
            if value is not None:
                each = one_each(name, value, len(listed) or 1, "rows of its table")
                by_element = dict(zip(listed.tolist(), each, strict=False))
                step[part] = [by_element.get(element, each[0]) for element in self.element[part].tolist()]
        return step / self.unit

    def network(self, setting: Floats) -> Network:
        """The network with these controls."""
        grid, net = self.grid, self.grid.net
        vm, tap, shunt = np.full(len(net.bus), np.nan), net.branch.tap.copy(), net.bus.shunt_b_mvar.copy()
        vm[grid.bus_row[self.holding]] = setting[: len(self.holding)]
        tap[self.element[self.taps] - 1] = setting[self.taps]
        shunt[grid.bus_row[self.layout.shunt_bus]] = setting[self.shunts] * net.base_mva
        wanted = vm[grid.topology.gen_bus]
        return net.replace(
            bus=net.bus.replace(shunt_b_mvar=shunt),
            gen=net.gen.replace(vm_set_pu=np.where(np.isnan(wanted), net.gen.vm_set_pu, wanted)),
            branch=net.branch.replace(tap=tap),
        )
