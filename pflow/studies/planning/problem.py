"""The optimisation of some scenarios: a stack of their cases, the controls that they share, and a goal.

One *extra* unknown is there for the goal to optimise: it widens some limits, or scales every level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...interior_point.problem import Values
from ...kernels.tables import OVERLOAD, Q_MIN, UNDERVOLTAGE
from ...model.case import Case
from ...opf.assembler import Assembler, Model
from ...opf.blocks import NO_INDICES, Bounds, LinearRows, Polynomials, Quantities, Term, horner
from ...opf.stack import Scaling, SharedControls, Stack
from ...table import Floats, Ints
from .day import BETWEEN, LoadLevel
from .system import PlanSystem, Room

LOSSES = "losses"  # of the first scenario
VOLTAGE = "voltage"  # the least widening of the voltage limits, with no reactive limits and no ratings
REACTIVE = "reactive"  # the least widening of the reactive limits, with no ratings
RATING = "rating"  # the least widening of the ratings. The extra unknown is what the squared loading may exceed 1 by
LOAD = "load"  # the largest multiple of every level
REACH = "reach"  # likewise, with no limits but the controls', and no further than just past 1

_GUARD = 0.5, 1.5  # for a voltage that has no limits, pu
_BACK_OFF = 1e-4  # inside the reactive limits and the ratings between two levels, so that nearby loads hold them too
_INSIDE = 1 - 1e-6  # of a rating, so that the last digits of a power flow show no overload
_LARGEST_REACH = 1.01


class PlanGoal(NamedTuple):
    kind: str
    box: Bounds
    given: Room = Room()  # by which the limits are wider than the user's

    @property
    def scales(self) -> bool:
        return self.kind in (LOAD, REACH)

    def room(self, level: LoadLevel, extra: float) -> Room:
        """How much wider the limits are at a level, with the extra unknown at that value."""
        vm, q, flow = {
            VOLTAGE: Room(extra, np.inf, np.inf),
            REACTIVE: self.given._replace(q=extra, flow=np.inf),
            RATING: self.given._replace(flow=np.sqrt(1 + max(extra, 0.0)) - 1),
            REACH: Room(np.inf, np.inf, np.inf),
        }.get(self.kind, self.given)
        if level.name == BETWEEN:
            q, flow = q - _BACK_OFF, flow - _BACK_OFF
        return Room(vm, q, flow) if level.banded else Room(np.inf, q, np.inf)


class ProximalTerm(NamedTuple):
    """Adds stiffness/2·|controls - anchor|² to any goal but the losses. Controls with a wide range count less."""

    anchor: Floats
    stiffness: float


class Posed(NamedTuple):
    """A scenario as a problem takes it."""

    outage: int
    case: Case
    level: LoadLevel


class ScenarioLimits(NamedTuple):
    """The limits of a problem's scenarios, side by side."""

    item: Ints  # of the model
    scenario: Ints
    kind: Ints  # the kind of violation at its lower end, or OVERLOAD
    place: Ints  # a node, or a branch
    rating: Floats  # NaN at a node


class PlanProblem:
    """Adds the scenarios of one interval to an assembler. `controls` and `extra` are among its unknowns."""

    def __init__(
        self,
        assembler: Assembler,
        system: PlanSystem,
        goal: PlanGoal,
        scenarios: Sequence[Posed],
        proximal: ProximalTerm,
    ) -> None:
        self.goal = goal
        # Neighbouring controls share a pivot group, so that few groups couple to any part of a scenario.
        order, group = system.by_place, np.empty(len(system.stored), np.int64)
        group[order] = np.cumsum((goal.box.lower < goal.box.upper)[order]) // 4
        (self.controls,) = assembler.unknowns(Quantities("control", np.arange(len(group)), *goal.box), group=group)
        most = {LOSSES: 0.0, REACH: _LARGEST_REACH}.get(goal.kind, np.inf)
        (extra,) = assembler.unknowns(Quantities("extra", np.zeros(1, np.int64), np.zeros(1), np.array([most])))
        self.extra = int(extra[0])

        # A bus's limit that the extra unknown widens is a row, own ± extra. Any other is a bound.
        rooms = [goal.room(own.level, 0.0) for own in scenarios]
        limits = [system.bus_limits(own.outage).widened(room) for own, room in zip(scenarios, rooms, strict=True)]
        self._holds = holds = np.array([own.holds for own in limits])
        limit = np.array([own[1:] for own in limits]).transpose(0, 2, 1)  # scenarios x buses x (lower, upper)
        widened = {VOLTAGE: ~holds, REACTIVE: holds}.get(goal.kind, np.zeros_like(holds))
        is_row = np.isfinite(limit) & widened[..., None]
        bounds = np.where(is_row, [-np.inf, np.inf], limit)
        bounds = np.where(np.isinf(bounds) & ~holds[..., None], _GUARD, bounds)

        of_setting, vm = self.controls[system.control], np.full(system.grid.size, -1)
        vm[system.holding] = of_setting[system.kind == "gen_vm"]
        taps, shunts = of_setting[system.kind == "tap"], of_setting[system.kind == "shunt"]
        self._rating = None
        if system.branch_limits:
            pairs = zip(scenarios, rooms, strict=True)
            self._rating = np.array([system.rating(own.outage) * (1 + room.flow) for own, room in pairs])
        self.stack = Stack(
            assembler,
            [own.case for own in scenarios],
            SharedControls(vm, taps, shunts, system.devices),
            Bounds(bounds[..., 0], bounds[..., 1]),
            Scaling(extra, np.array([own.level.per_unit(own.case) for own in scenarios])) if goal.scales else None,
            None if self._rating is None else _INSIDE * self._rating,
            extra if goal.kind == RATING else None,
        )

        self._row_scenario, bus, is_upper = np.nonzero(is_row)
        self._widened, self._limit = self.stack.state[self._row_scenario, bus, 1], limit[is_row]
        self._sign, own = np.where(is_upper, -1.0, 1.0), np.arange(len(bus))
        lower, upper = np.where(is_upper, -np.inf, self._limit), np.where(is_upper, self._limit, np.inf)
        self._rows = Quantities("widened", bus, lower, upper)
        if len(own):
            assembler.add(LinearRows(self._rows, Term.of(own, self._widened, 1.0), Term.of(own, extra, self._sign)))
        self._objective = assembler.add(
            self.stack.branch_losses(0) if goal.kind == LOSSES else self._pull(system, proximal)
        )

    def _pull(self, system: PlanSystem, proximal: ProximalTerm) -> Polynomials:
        stiffness = proximal.stiffness / np.clip(5 * (system.box.upper - system.box.lower), 1, 10) ** 2
        pull = stiffness * [proximal.anchor**2 / 2, -proximal.anchor, np.full(len(stiffness), 0.5)]
        optimised = Polynomials.alike(np.array([self.extra]), 0.0, -1.0 if self.goal.scales else 1.0)
        return Polynomials.summed([optimised, Polynomials(self.controls, pull)])

    def objective(self, x: Floats) -> float:
        """Its own part of the model's objective."""
        return float(horner(self._objective.coefficients, x[self._objective.unknown]).sum())

    def limits(self, model: Model) -> ScenarioLimits:
        """Where they are in the finished model."""
        scenario, bus = np.hstack(
            [np.indices(self._holds.shape).reshape(2, -1), [self._row_scenario, self._rows.element]]
        )
        item = np.append(self.stack.state[..., 1], model.indices(self._rows) if len(self._limit) else NO_INDICES)
        kind = np.where(self._holds[scenario, bus], Q_MIN, UNDERVOLTAGE)
        found = ScenarioLimits(item, scenario, kind, bus, np.full(len(item), np.nan))
        if self._rating is None:
            return found
        item, scenario, branch = self.stack.flow_rows(model)
        flows = item, scenario, np.full(len(item), OVERLOAD), branch, self._rating[scenario, branch]
        return ScenarioLimits._make(map(np.append, found, flows))

    def place(self, model: Model, x: Floats, states: list[Floats], setting: Floats, scale: float) -> None:
        """Put a start from each scenario's state into x, with the limits widened to hold it."""
        x[self.stack.state], x[self.controls] = states, setting
        x[self.extra] = scale if self.goal.scales else (self._sign * (self._limit - x[self._widened])).max(initial=0.0)
        if self.goal.kind == RATING:
            values, items = Values.of(model.structure), self.stack.flow_rows(model)[0]
            model.evaluate(x, values)
            x[self.extra] = (values.rows[items - len(x)] / model.structure.upper[items]).max(initial=1.0) - 1
