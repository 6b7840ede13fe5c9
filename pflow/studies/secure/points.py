"""Dispatches with their scores.

Most dispatches are tried only against a *pool* of outages, those that matter. Now and then a *sweep* solves all, which
gives a point its true score and chooses the pool anew. Only a point that has been swept can be the answer.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...screening.result import ScreenResult
from . import choice, screened
from .base_case import BaseCase, Optimum
from .choice import Pairs
from .master import Answer
from .passes import Found, Passes
from .responses import LISTED, Memory, Question
from .rises import Rises

_SMALL, _MANY, LARGE = (
    1e5,
    1e6,
    1e7,
)  # outages times buses: every round sweeps below, rises count above, few sweep above
_MOST_FLAGGED = 500  # outages that a screen finds insecure, for all to be solved again here
# The rules for the pool of a large grid, beside large penalties.
_ROUGH: dict[str, Any] = {"tol": 1e-5, "q_margin": 1e-3, "v_margin": 3e-5, "programs": 3}


class Point(NamedTuple):
    """A dispatch, with what was found there."""

    optimum: Optimum
    active: Pairs  # the limits that hold it
    cost: float
    penalty: float
    found: Found
    memory: Mapping[int, Memory]
    is_swept: bool
    screen: ScreenResult | None
    is_marginal: bool  # some outage is insecure by so little that the objective hardly shows it

    @property
    def objective(self) -> float:
        """Cost and penalties."""
        return self.cost + self.penalty

    @property
    def merit(self) -> float:
        """What points are compared by. A last trace of a violation counts for more than its price."""
        return self.objective + self.is_marginal * _trace(self.cost)


def _trace(cost: float) -> float:
    return 1e-5 * abs(cost) + 1e-6


class Points:
    """`screen` screens a dispatch in the lanes, if they can model the response. Large sweeps then go by it.

    `first` is the plain optimum, `best` the best point that has been swept, and `recent` has those since the last
    sweep. `penalties` has each outage's last one. A row of `history` is as in the result.
    """

    def __init__(
        self, base: BaseCase, passes: Passes, screen: Callable[[Optimum], ScreenResult] | None, began: float
    ) -> None:
        self.base, self.system, self.passes, self._screen, self._began = base, base.system, passes, screen, began
        self.history: list[tuple[int, float, float, float, int, int, float]] = []
        self.all = np.flatnonzero(~self.system.outages.is_refused)
        self.pool = self._pressed = self.all[:0]  # the second have held some point
        self.penalties, self._memory = np.zeros(self.system.outages.size), dict[int, Memory]()
        self.rises = Rises.none() if screen and self.system.size > _MANY else None
        self._beside_rises = np.zeros(self.system.outages.size)  # the part of each penalty that they do not explain
        self.recent, self._swept = list[Point](), list[Point]()  # the second, if they are yet to be screened
        self.sweep_seconds, self._cuts = 0.0, 0

    def begin(self, plain: Optimum) -> None:
        """Sweep the plain optimum."""
        self.first = self.best = self._sweep(plain, Pairs.none())

    @property
    def leader(self) -> Point:
        """The best point since the pool was chosen."""
        return min(self.recent, key=lambda point: point.merit)

    def question(self, optimum: Optimum, keeps_voltages: bool) -> Question:
        """What to ask of the outages at a dispatch."""
        dispatch, memory, rules = self.base.dispatch(optimum.x), self._memory, self.system.rules
        if self._screen and self.system.size <= _SMALL:  # to reach the solution that a screen does, start where it does
            memory = {outage: own for outage, own in memory.items() if len(own.moved)}
        is_large_pool = keeps_voltages and self._screen and self.system.size > LARGE and len(self.pool) < len(self.all)
        if is_large_pool and self.best.penalty > 0.1 * abs(self.best.cost):
            # Steps are long here, so freeing the units from their last limits takes longer than starting without any.
            rules, free = rules._replace(**_ROUGH), Memory.blank(self.system).state
            memory = {k: own if len(own.moved) else own._replace(state=free) for k, own in memory.items()}
        return Question(dispatch, rules, choice.floor(self.base, dispatch), memory, keeps_voltages)

    def visit(self, answer: Answer) -> Point:
        """Solve the pool at a dispatch. The other outages count with the penalties that they last had."""
        self._memory, self._cuts = {**self._memory, **answer.memory}, answer.cuts
        self._pressed = np.union1d(self._pressed, answer.active.outage)
        found = self.passes.solve(self.pool, self.question(answer.optimum, True))
        self.recent.append(self._scored(answer.optimum, answer.active, found, None))
        return self.recent[-1]

    def _sweep(self, optimum: Optimum, active: Pairs) -> Point:
        """Solve every outage at a dispatch, and choose the pool."""
        system, began, outages, screen = self.system, time.monotonic(), self.all, None
        if self._screen and system.size > _SMALL:
            unsolved, insecure = screened.flagged(screen := self._screen(optimum))
            again = [unsolved, active.outage, insecure[: len(insecure) * (len(insecure) <= _MOST_FLAGGED)]]
            outages = np.intersect1d(np.concatenate(again), self.all)
        found = self.passes.solve(outages, self.question(optimum, system.size <= _SMALL))
        if screen:
            found = screened.reconciled(system, screen, found, self.all, self.first.found if self.history else None)
        point = self._scored(optimum, active, found, screen)
        self.sweep_seconds, self.recent = time.monotonic() - began, [point]
        dear = np.flatnonzero(self.penalties > 0.1 * system.precision * point.penalty + 1e-6 * abs(point.cost))
        near = choice.chosen(system, point.found.limits, active, widening=2).outage
        self.pool = np.unique(np.concatenate([near, dear, self._pressed]) if system.size < 10 * LARGE else near)
        if len(self.pool) > 0.7 * len(self.all) or system.size <= _SMALL:
            self.pool = self.all
        return point

    def sweep_leader(self) -> Point:
        """The best point since the last sweep, swept."""
        if (point := self.leader).is_swept:
            return point
        self._memory = dict(point.memory)
        return self._sweep(point.optimum, point.active)

    def screen_best(self) -> None:
        """Give the best point its screen. If that raises its price, an earlier point may be the better one."""
        if not self._screen or self.best.screen:
            return
        best, rivals = None, sorted(self._swept, key=lambda point: point.merit)
        for point in [*(rivals[k] for k in (0, 1, 2, 4, 8, 16) if k < len(rivals) - 1), rivals[-1], self.first]:
            if best is None or point.merit < best.merit - _trace(best.cost):
                screen = self._screen(point.optimum)
                found = screened.reconciled(self.system, screen, point.found, self.all, self.first.found)
                point = point._replace(found=found, screen=screen, penalty=float(found.outages["score"].sum()))
                self.best = best = point if best is None or point.merit < best.merit else best

    def _scored(self, optimum: Optimum, active: Pairs, found: Found, screen: ScreenResult | None) -> Point:
        system, outages = self.system, found.outages["item"]
        self._memory = {**self._memory, **found.memory}
        if self.rises:
            excess = self.base.excess(self.base.dispatch(optimum.x))
            self.rises = self.rises.updated(system, found, excess)
            of_rises = self.rises.penalties(system, excess)
            self._beside_rises[outages] = found.outages["score"] - of_rises[outages]
            self.penalties = self._beside_rises + of_rises
        self.penalties[outages] = found.outages["score"] * system.weight
        cost, own_penalty, _ = self.base.value(optimum.x)
        penalty, is_swept = own_penalty + float(self.penalties.sum()), len(outages) == len(self.all)
        broken = np.unique(found.limits["item"][found.limits["excess"] > LISTED / 10])
        is_marginal = not system.terms.is_go and bool((self.penalties[broken] < _trace(cost)).any())
        point = Point(optimum, active, cost, penalty, found, self._memory, is_swept, screen, is_marginal)
        if is_swept and (not self.history or point.merit <= self.best.merit):
            self.best = point
        if is_swept and self._screen and not screen:
            self._swept.append(point)
        row = point.objective, cost, penalty, len(outages), self._cuts, time.monotonic() - self._began
        self.history.append((len(self.history), *row))
        return point
