"""The optimisation of some scenarios: a stack of their cases, the controls that they share, and a goal.

One *extra* unknown is there for the goal to optimise: it widens some limits, or scales every level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.case import Case
from ...opf.assembler import Assembler
from ...opf.blocks import Bounds, LinearRows, Polynomials, Quantities, Term
from ...opf.stack import Scaling, SharedControls, Stack
from ...table import Floats
from .day import BETWEEN, LoadLevel
from .system import PlanSystem

LOSSES = "losses"  # of the first scenario
VOLTAGE = "voltage"  # the least widening of the voltage limits, with no reactive limits
REACTIVE = "reactive"  # the least widening of the reactive limits
LOAD = "load"  # the largest multiple of every level
REACH = "reach"  # likewise, with no limits but the controls', and no further than just past 1

_GUARD = 0.5, 1.5  # for a voltage that has no limits, pu
_BACK_OFF = 1e-4  # pu inside the reactive limits between two levels, so that the loads nearby hold them too
_LARGEST_REACH = 1.01


class PlanGoal(NamedTuple):
    kind: str
    box: Bounds
    vm_room: float = 0.0  # by which the voltage limits are wider than given

    @property
    def scales(self) -> bool:
        return self.kind in (LOAD, REACH)

    def limits(self, system: PlanSystem, level: LoadLevel, extra: float) -> tuple[Floats, Floats]:
        """Each bus's limits at a level, with the extra unknown at that value."""
        q_room = {VOLTAGE: np.inf, REACH: np.inf, REACTIVE: extra}.get(self.kind, 0.0)
        if level.name == BETWEEN:
            q_room -= _BACK_OFF
        vm_room = {VOLTAGE: extra, REACH: np.inf}.get(self.kind, self.vm_room) if level.banded else np.inf
        room = np.where(system.holds, q_room, vm_room)
        return system.lower - room, system.upper + room


class ProximalTerm(NamedTuple):
    """Adds stiffness/2·|controls - anchor|² to any goal but the losses. Controls with a wide range count less."""

    anchor: Floats
    stiffness: float


class PlanProblem:
    """For scenarios given as (case, level). `controls` and `extra` are unknowns of its `model`."""

    def __init__(
        self, system: PlanSystem, goal: PlanGoal, scenarios: Sequence[tuple[Case, LoadLevel]], proximal: ProximalTerm
    ) -> None:
        self.goal, assembler, (cases, levels) = goal, Assembler(), zip(*scenarios, strict=True)
        # Neighbouring controls share a pivot group, so that few groups couple to any part of a scenario.
        order, group = system.by_place, np.empty(len(system.stored), np.int64)
        group[order] = np.cumsum((goal.box.lower < goal.box.upper)[order]) // 4
        (self.controls,) = assembler.unknowns(Quantities("control", np.arange(len(group)), *goal.box), group=group)
        most = {LOSSES: 0.0, REACH: _LARGEST_REACH}.get(goal.kind, np.inf)
        (extra,) = assembler.unknowns(Quantities("extra", np.zeros(1, np.int64), np.zeros(1), np.array([most])))
        self.extra = int(extra[0])

        # A limit that the extra unknown widens is a row, own ± extra. Any other is a bound.
        distinct = {id(level): level for level in levels}
        by_level = {key: np.column_stack(goal.limits(system, level, 0.0)) for key, level in distinct.items()}
        limit = np.array([by_level[id(level)] for level in levels])  # scenarios x buses x (lower, upper)
        widened = {VOLTAGE: ~system.holds, REACTIVE: system.holds}.get(goal.kind, np.zeros_like(system.holds))
        is_row = np.isfinite(limit) & widened[:, None]
        bounds = np.where(is_row, [-np.inf, np.inf], limit)
        bounds = np.where(np.isinf(bounds) & ~system.holds[:, None], _GUARD, bounds)

        of_setting, vm = self.controls[system.control], np.full(system.grid.size, -1)
        vm[system.holding] = of_setting[system.kind == "gen_vm"]
        shared = SharedControls(
            vm, of_setting[system.kind == "tap"], of_setting[system.kind == "shunt"], system.devices
        )
        scaling = None
        if goal.scales:
            scaled = {key: level.per_unit(system.case) for key, level in distinct.items()}
            scaling = Scaling(extra, np.array([scaled[id(level)] for level in levels]))
        self.stack = Stack(assembler, cases, shared, Bounds(bounds[..., 0], bounds[..., 1]), scaling)

        scenario, bus, is_upper = np.nonzero(is_row)
        self._widened, self._limit = self.stack.state[scenario, bus, 1], limit[is_row]
        self._sign, own = np.where(is_upper, -1.0, 1.0), np.arange(len(bus))
        if len(own):
            lower, upper = np.where(is_upper, -np.inf, self._limit), np.where(is_upper, self._limit, np.inf)
            terms = Term.of(own, self._widened, 1.0), Term.of(own, extra, self._sign)
            assembler.add(LinearRows(Quantities("widened", bus, lower, upper), *terms))

        if goal.kind == LOSSES:
            assembler.add(self.stack.branch_losses(0))
        else:
            stiffness = proximal.stiffness / np.clip(5 * (system.box.upper - system.box.lower), 1, 10) ** 2
            pull = stiffness * [proximal.anchor**2 / 2, -proximal.anchor, np.full(len(stiffness), 0.5)]
            optimised = Polynomials.alike(extra, 0.0, -1.0 if goal.scales else 1.0)
            assembler.add(Polynomials.summed([optimised, Polynomials(self.controls, pull)]))
        self.model = assembler.model()

        # The limits of the scenarios, as items of the model, with the scenario and the bus of each.
        of_unknowns = np.indices(self.stack.state.shape[:2]).reshape(2, -1)
        self.limited = np.append(self.stack.state[..., 1], self.model.items("widened"))
        self.scenario, self.bus = np.hstack([of_unknowns, [scenario, bus]])

    def point(self, states: list[Floats], setting: Floats, scale: float) -> Floats:
        """A start from each scenario's state, with the limits widened to hold it."""
        x = np.zeros(self.model.structure.unknowns)
        x[self.stack.state], x[self.controls] = states, setting
        x[self.extra] = scale if self.goal.scales else (self._sign * (self._limit - x[self._widened])).max(initial=0.0)
        return x
