"""Optima under a long list of outages: solve with a few scenarios, screen the rest, add the violated ones, repeat."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...interior_point import starts
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, STALLED, solve
from ...kernels.barrier import largest
from ...model.case import Case
from ...opf.binding import active_items
from ...opf.blocks import Bounds
from ...opf.network import reachable
from ...powerflow.status import SOLVED
from ...table import Floats, Ints
from .day import Day, Interval, LoadLevel
from .problem import LOAD, LOSSES, REACH, PlanGoal, PlanProblem, ProximalTerm
from .screening import PlanScreen
from .system import INTACT, PlanSystem, without_branch

TOLERANCE = 1e-6  # pu: a smaller breach, or a smaller shortfall, counts as none
_LEAST_ADDED = 12  # scenarios in a round, if so many are violated; a larger problem may double
_ATTEMPTS = ("auto", 0.1, 0.02), ("monotone", 1.0, 0.1), ("auto", 10.0, starts.SHARE)  # method, first μ, least slack
_RUNAWAY = 1e4  # the objective's change for 1 pu of injection
_STIFFEST, _SOFTEST = 1.0, 1e-2
_ASTRAY = 1e-4  # pu: a larger breach in a scenario of the problem shows that it stands on another root
_GAIN = 5e-3  # relative: a softer proximal term that gains less ends the search

Scenario = tuple[int, int]  # a branch row or INTACT, and a place in `Search.levels`


class Effort(NamedTuple):
    max_iterations: int
    threads: int


class Binding(NamedTuple):
    """Active limits, side by side. `limit` is as in `ScreeningPass`, or -1 where a scenario stands at its nose."""

    scenario: Ints
    limit: Ints
    value: Floats
    price: Floats  # the objective's gain for one more per unit of room


@dataclass(frozen=True)
class Optimum:
    """The end of a run. All but `status` is meaningless unless it converged."""

    status: str
    goal: PlanGoal
    scenarios: list[Scenario]
    objective: float
    extra: float
    setting: Floats
    binding: Binding
    control_price: Floats  # positive at the upper end of a range, negative at the lower, else 0
    pressure: Floats  # each scenario's largest price of an injection

    @property
    def converged(self) -> bool:
        return self.status in CONVERGED


class Search:
    """The optimisations of one interval. Each starts where the last one that converged has ended."""

    def __init__(self, system: PlanSystem, screen: PlanScreen, day: Day, interval: Interval, effort: Effort) -> None:
        self.system, self.screen, self.day, self.effort = system, screen, day, effort
        self.levels = [interval.start, interval.end, interval.margin]
        self.unsolvable: set[Scenario] = set()  # no setting gives these a power flow
        self.at_odds: set[Scenario] = set()  # those of them that have one, but at no setting that suits the others
        self.pending: set[Scenario] = set()  # added as violated, and in no problem that has converged since
        self.iterations = self.rounds = 0
        self._reached: dict[Scenario, bool] = {}
        self._setting, self._scale = np.clip(system.stored, *system.box), 1.0
        self._cases: dict[Scenario, Case] = {}
        self._state: dict[Scenario, Floats] = {}
        if not self._has_flow((INTACT, 0), 1.0):
            self._setting = system.guess[0]

    def least_losses(self, box: Bounds, scenarios: list[Scenario], tries: int = 1) -> Optimum:
        """The optimum under every outage that has a power flow; `scenarios` grows. It ends early if one has none."""
        while True:
            found, added = self._round(PlanGoal(LOSSES, box), scenarios, tries)
            if self.unsolvable or not added:
                return found
            scenarios += added

    def extreme(self, goal: PlanGoal, scenarios: list[Scenario]) -> Optimum:
        """Likewise, for a goal that optimises the extra unknown.

        Few controls matter to such a goal, and the rest would drift. So a proximal term pulls each to its last value,
        and is eased until that gains no more. A failure is most often a start at which some scenarios have no power
        flow, so a setting that gives them all one is sought first.
        """
        best, stiffness, anchor, gathered = None, _STIFFEST, self._setting, set[Scenario]()
        while True:
            found, added = self._round(goal, scenarios, 2, ProximalTerm(anchor, stiffness))
            if not found.converged:
                if best or goal.kind == LOAD:
                    return best or found
                if not gathered.issuperset(scenarios) and self._gather(scenarios):
                    stiffness, anchor = _STIFFEST, self._setting
                elif stiffness > _STIFFEST:
                    return found
                else:
                    stiffness *= 30
                gathered.update(scenarios)
            elif added:
                scenarios += added
                # An anchor that followed every round would keep the controls moving, and so breaking new limits.
                anchor = found.setting if len(added) >= _LEAST_ADDED and not best else anchor
            elif found.extra < TOLERANCE or (best and abs(found.extra - best.extra) < 1e-5 + _GAIN * found.extra):
                return found
            else:
                best, stiffness, anchor = found, max(stiffness / 10, _SOFTEST), found.setting

    def has_power_flow(self, scenario: Scenario) -> bool:
        """False if the largest load that any setting lets the scenario carry is less than its own."""
        if scenario not in self._reached:
            reached = self._has_flow(scenario, 1.0)
            if not reached:
                found = self._reach([scenario])
                reached = not found.converged or found.extra >= 1 - TOLERANCE
            self._reached[scenario] = reached
            if not reached:
                self.unsolvable.add(scenario)
                self._state.pop(scenario, None)
        return self._reached[scenario]

    def _reach(self, scenarios: list[Scenario]) -> Optimum:
        """The largest share of their load that one setting lets them all carry, from a share that this one does."""
        shares = (0.9, 0.7, 0.45, 0.2)
        scale = next((s for s in shares if all(self._has_flow(scenario, s) for scenario in scenarios)), 0.1)
        return self._solve(
            PlanGoal(REACH, self.system.box), scenarios, len(_ATTEMPTS), ProximalTerm(self._setting, 1e-3), scale
        )

    def _gather(self, scenarios: list[Scenario]) -> bool:
        """Move to a setting at which they all have a power flow, dropping the outages that rule one out."""
        while (found := self._reach(scenarios)).converged:
            if found.extra >= 1 - TOLERANCE:
                self._setting = found.setting
                return True
            limiting = [k for k in found.binding.scenario if scenarios[k][0] != INTACT]
            if not limiting:
                break
            worst = scenarios.pop(max(limiting, key=lambda k: found.pressure[k]))
            self.unsolvable.add(worst)
            self.at_odds.add(worst)
        return False

    def _round(
        self, goal: PlanGoal, scenarios: list[Scenario], tries: int, proximal: ProximalTerm | None = None
    ) -> tuple[Optimum, list[Scenario]]:
        """An optimum, and the scenarios to add. One that needs the lower half of a P-V curve, twice, has stalled."""
        for _ in range(2):
            found = self._solve(goal, scenarios, tries, proximal)
            if not found.converged:
                return found, []
            if (added := self._violated(found)) or not (astray := self._astray(found)):
                return found, added
            self.pending.update(astray)
        return replace(found, status=STALLED), []

    def _astray(self, found: Optimum) -> list[Scenario]:
        """Its own scenarios whose ordinary power flow breaches a limit. That becomes their start."""
        system, goal, astray = self.system, found.goal, []
        planned, scale = system.case.changed(system.change(found.setting)), found.extra if goal.scales else 1.0
        for place in sorted({place for _, place in found.scenarios}):
            level, rows = self.levels[place].scaled(scale), [row for row, own in found.scenarios if own == place]
            lower, upper = goal.limits(system, level, found.extra)
            lower, upper, outages = lower - _ASTRAY, upper + _ASTRAY, np.setdiff1d(rows, INTACT)
            seen = self.screen.screen(self._at(planned, level), (lower, upper), outages, self.effort.threads)
            for row in np.intersect1d(rows, np.append(seen.unsolved, seen.outage)).tolist():
                if self._has_flow((row, place), scale):
                    value = self._state[row, place][:, 1]
                    if ((value < lower) | (value > upper)).any():
                        astray.append((row, place))
        return astray

    def _solve(
        self,
        goal: PlanGoal,
        scenarios: list[Scenario],
        tries: int,
        proximal: ProximalTerm | None = None,
        scale: float = 1.0,
    ) -> Optimum:
        """One problem, by the first `tries` of the attempts. Failing is slow, and may be the right answer."""
        setting, scale = np.clip(self._setting, *goal.box), self._scale if goal.kind == LOAD else scale
        pairs = [(self._case(scenario), self.levels[scenario[1]]) for scenario in scenarios]
        problem = PlanProblem(self.system, goal, pairs, proximal or ProximalTerm(setting, 0.0))
        it, x = Iterate(problem.model), problem.point([self._start(scenario) for scenario in scenarios], setting, scale)
        for method, barrier, share in _ATTEMPTS[:tries]:
            starts.place(it, x, scaled=True)
            starts.clamp_slacks(it, share, barrier)
            settings = SolverSettings(method, barrier=barrier, max_iterations=self.effort.max_iterations)
            run = solve(
                it,
                reachable(settings, self.system.grid),
                partial(_runs_away, it) if tries == 1 or goal.kind == LOAD else None,
            )
            self.iterations += len(run.log) - 1
            if run.status in CONVERGED:
                break
        self.rounds += 1
        x, converged = it.point.x, run.status in CONVERGED
        setting, extra = np.clip(x[problem.controls], *goal.box), float(x[problem.extra])
        if converged:
            self._state.update(zip(scenarios, x[problem.stack.state], strict=True))
            if goal.kind != REACH:
                self.pending.difference_update(scenarios)
                self._setting, self._scale = setting, extra if goal.scales else 1.0
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            return Optimum(run.status, goal, list(scenarios), it.objective, extra, setting, *_active(problem, it))

    def _at(self, case: Case, level: LoadLevel) -> Case:
        return case.changed(self.day.change(level))

    def _case(self, scenario: Scenario) -> Case:
        """A scenario with the stored controls, which a stack replaces by its unknowns."""
        if scenario not in self._cases:
            row, place = scenario
            intact = self._at(self.system.case, self.levels[place]) if row == INTACT else self._case((INTACT, place))
            self._cases[scenario] = without_branch(intact, row)
        return self._cases[scenario]

    def _start(self, scenario: Scenario) -> Floats:
        known = [self._state[key] for key in (scenario, (INTACT, scenario[1]), (INTACT, 0)) if key in self._state]
        return known[0] if known else self.system.guess[1]

    def _violated(self, found: Optimum) -> list[Scenario]:
        """Scenarios without a power flow at this setting, and then the worst for each breached limit, worst first."""
        system, goal, present = self.system, found.goal, set(found.scenarios)
        planned, unsolved, breaches = system.case.changed(system.change(found.setting)), [], []
        for place in [place for row, place in found.scenarios if row == INTACT]:
            level = self.levels[place].scaled(found.extra if goal.scales else 1.0)
            taken = [row for row, own in present | (set() if goal.scales else self.unsolvable) if own == place]
            outages = system.outages[~np.isin(system.outages, taken)]
            if len(outages):
                limits = goal.limits(system, level, found.extra)
                seen = self.screen.screen(self._at(planned, level), limits, outages, self.effort.threads)
                unsolved += [(row, place) for row in seen.unsolved.tolist() if row != INTACT]
                new = seen.outage != INTACT
                breaches.append(
                    [seen.outage[new], np.full(new.sum(), place), seen.limit[new], seen.excess(*limits)[new]]
                )
        most, added = max(_LEAST_ADDED, len(present)), list[Scenario]()
        for scenario in unsolved:
            if len(added) < most and (goal.kind == LOAD or self.has_power_flow(scenario)):
                added.append(scenario)
        if breaches:
            rows, places, limit, excess = map(np.concatenate, zip(*breaches, strict=True))
            order = np.argsort(-excess, kind="stable")
            worst = order[np.sort(np.unique(limit[order], return_index=True)[1])]
            added += dict.fromkeys(zip(rows[worst].tolist(), places[worst].tolist(), strict=True))
        self.pending.update(added[:most])
        return added[:most]

    def _has_flow(self, scenario: Scenario, scale: float) -> bool:
        """Whether the scenario has a power flow at this setting and a multiple of its load. That becomes its start."""
        system, (row, place) = self.system, scenario
        planned = system.case.changed(system.change(self._setting))
        case = without_branch(self._at(planned, self.levels[place].scaled(scale)), row)
        flow = self.screen.power_flow(case).result
        if flow.status == SOLVED:
            self._state[scenario] = system.state_of(case, flow)
        return flow.status == SOLVED


def _runs_away(it: Iterate) -> bool:
    """Whether the multipliers grow as they do where there is no feasible point."""
    return largest(it.point.lam) > _RUNAWAY * it.scale and it.infeasibility() > TOLERANCE


def _active(problem: PlanProblem, it: Iterate) -> tuple[Binding, Floats, Floats]:
    """The scenarios' and the controls' limits that bind, and the pressures."""
    active = active_items(it)
    price, binds = np.where(active, it.net / it.scale, 0.0), active[problem.limited]
    items, scenario = problem.limited[binds], problem.scenario[binds]
    high = price[items] > 0
    value = np.where(high, it.structure.upper[items], it.structure.lower[items])

    # A scenario that restricts the optimum with no active limit does so by the fold of its equations.
    pressure = np.abs(it.point.lam[problem.stack.balance]).max(axis=(1, 2)) / it.scale
    pressed = pressure > 1e-3
    pressed[scenario] = False
    if problem.goal.kind == LOSSES:  # the first scenario's balances have the prices of the losses
        pressed[0] = False
    noses = np.flatnonzero(pressed)
    none = np.full(len(noses), np.nan)
    limit = np.append(2 * problem.bus[binds] + high, np.full(len(noses), -1))
    binding = Binding(np.append(scenario, noses), limit, np.append(value, none), np.append(np.abs(price[items]), none))
    return binding, price[problem.controls], pressure
