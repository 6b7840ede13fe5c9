"""The optimisations of a plan as problems for contingency filtering. Each round solves a stack of scenarios."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...interior_point.solver import STALLED
from ...opf.blocks import Bounds
from ...runs.threads import in_threads
from ..filtering import filter_outages
from .optimum import TOLERANCE, Optimum, Scenario
from .problem import LOAD, LOSSES, PlanGoal, ProximalTerm
from .search import LEAST_ADDED, Search

_STIFFEST, _SOFTEST = 1.0, 1e-2
_GAIN = 5e-3  # relative: a softer proximal term that gains less ends the search
_MOST_REVISIONS = 12  # of what the units pick up, for one list of scenarios

Added = list[list[Scenario]]  # by interval


class Rounds:
    """One or more intervals, which `optimise` solves together. Their lists of scenarios grow.

    `found` has each interval's last optimum. The rounds stop early if some outage has no power flow.
    """

    def __init__(
        self, parts: Sequence[tuple[Search, list[Scenario]]], optimise: Callable[[], list[Optimum]], threads: int = 1
    ) -> None:
        self._searches, self._scenarios = [search for search, _ in parts], [scenarios for _, scenarios in parts]
        self._optimise, self._threads, self.found = optimise, threads, list[Optimum]()
        self._is_hopeless = False
        self._begin_checks()

    def _begin_checks(self) -> None:
        self._revisions = self._strays = 0

    def must_stop(self) -> bool:
        return self._is_hopeless

    def solve(self) -> list[Optimum] | None:
        """An optimum that needs the lower half of a P-V curve, twice, has stalled."""
        self.found = self._optimise() if self._strays < 2 else [replace(own, status=STALLED) for own in self.found]
        return self.found if all(own.converged for own in self.found) else None

    def recovers(self) -> bool:
        return False

    def screen(self, found: list[Optimum]) -> Added:
        pairs = list(zip(self._searches, found, strict=True))
        return list(in_threads(lambda pair: pair[0].violated(pair[1]), pairs, self._threads))

    def add(self, added: Added) -> bool:
        self._is_hopeless = any(added) and self._gives_up()
        if any(added) and not self._is_hopeless:
            self._begin_checks()
            for scenarios, more in zip(self._scenarios, added, strict=True):
                scenarios.extend(more)
        return any(added)

    def _gives_up(self) -> bool:
        return any(search.unsolvable for search in self._searches)

    def settles(self, added: Added) -> bool:
        """What the units pick up must be that of the optimum, and no scenario may stand on another root."""
        pairs, self._revisions = list(zip(self._searches, self.found, strict=True)), self._revisions + 1
        if any([search.revise_pickups(own) for search, own in pairs]) and self._revisions < _MOST_REVISIONS:
            return False
        if not any([search.astray(own) for search, own in pairs]):
            return True
        self._revisions, self._strays = 0, self._strays + 1
        return False


def least_losses(search: Search, box: Bounds, scenarios: list[Scenario], tries: int = 1) -> Optimum:
    """The optimum under every outage that has a power flow; `scenarios` grows. It ends early if one has none."""
    rounds = Rounds([(search, scenarios)], lambda: [search.solve(PlanGoal(LOSSES, box), scenarios, tries)])
    filter_outages(rounds)
    return rounds.found[0]


def extreme(search: Search, goal: PlanGoal, scenarios: list[Scenario]) -> Optimum:
    """Likewise, for a goal that optimises the extra unknown. It goes on without the outages that have no power flow."""
    rounds = _Extreme(search, goal, scenarios)
    filter_outages(rounds)
    return rounds.best or rounds.found[0]


class _Extreme(Rounds):
    """Few controls matter to such a goal, and the rest would drift.

    So a proximal term pulls each to its last value, and is eased until that gains no more.
    """

    def __init__(self, search: Search, goal: PlanGoal, scenarios: list[Scenario]) -> None:
        super().__init__(
            [(search, scenarios)],
            lambda: [search.solve(goal, scenarios, 2, ProximalTerm(self._anchor, self._stiffness))],
        )
        self._goal, self._stiffness, self._anchor, self._gathered = goal, _STIFFEST, search.setting, set[Scenario]()
        self.best: Optimum | None = None

    def _gives_up(self) -> bool:
        return False

    def recovers(self) -> bool:
        """Most often some scenarios had no power flow at the start. So a setting that gives them all one is sought."""
        [search], [scenarios] = self._searches, self._scenarios
        if self.best or self._goal.kind == LOAD:
            return False
        if not self._gathered.issuperset(scenarios) and search.gather(scenarios):
            self._stiffness, self._anchor = _STIFFEST, search.setting
        elif self._stiffness > _STIFFEST:
            return False
        else:
            self._stiffness *= 30
        self._gathered.update(scenarios)
        self._begin_checks()
        return True

    def add(self, added: Added) -> bool:
        """An anchor that followed every round would keep the controls moving, and so breaking new limits."""
        if len(added[0]) >= LEAST_ADDED and not self.best:
            self._anchor = self.found[0].setting
        return super().add(added)

    def settles(self, added: Added) -> bool:
        if not super().settles(added):
            return False
        before, [found] = self.best, self.found
        self.best, self._stiffness, self._anchor = found, max(self._stiffness / 10, _SOFTEST), found.setting
        self._begin_checks()
        gain = abs(found.extra - before.extra) if before else math.inf
        return found.extra < TOLERANCE or gain < 1e-5 + _GAIN * found.extra
