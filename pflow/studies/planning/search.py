"""One interval's stack of scenarios: solving it, and finding the scenarios that it lacks."""

import numpy as np

from ...interior_point.solver import CONVERGED
from ...model.case import Case
from ...opf.assembler import Assembler, Model
from ...powerflow.result import PowerFlowResult
from ...powerflow.status import SOLVED
from ...table import Floats
from ..filtering import ranked
from .day import Day, Interval, LoadLevel
from .optimum import ATTEMPTS, TOLERANCE, Effort, Optimum, Run, Scenario, active_limits, optimise
from .outages import INTACT
from .problem import LOAD, REACH, PlanGoal, PlanProblem, Posed, ProximalTerm
from .screening import Breaches, PlanScreen
from .system import PlanSystem, Room

LEAST_ADDED = 12  # scenarios in a round, if so many are violated; a larger problem may double
_ASTRAY = 1e-4  # pu: a larger breach in a scenario of the problem shows that it stands on another root
_SAME_MW = 1e-6  # of what the units pick up, from one optimum to the next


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
        self.setting, self._scale = np.clip(system.stored, *system.box), 1.0
        self._cases: dict[Scenario, Case] = {}
        self._pickups: dict[Scenario, Floats] = {}  # that those cases have, for each unit of scale
        self._state: dict[Scenario, Floats] = {}
        if not self._flow((INTACT, 0), 1.0):
            self.setting = system.guess[0]

    def has_power_flow(self, scenario: Scenario) -> bool:
        """False if the largest load that any setting lets the scenario carry is less than its own."""
        if scenario not in self._reached:
            reached = self._flow(scenario, 1.0) is not None
            if not reached:
                found = self._reach([scenario])
                reached = not found.converged or found.extra >= 1 - TOLERANCE
            self._reached[scenario] = reached
            if not reached:
                self.unsolvable.add(scenario)
                self._state.pop(scenario, None)
        return self._reached[scenario]

    def forget_verdicts(self) -> None:
        """Drop what `has_power_flow` has ruled out."""
        self._reached = {scenario: True for scenario, reached in self._reached.items() if reached}
        self.unsolvable.clear()

    def _reach(self, scenarios: list[Scenario]) -> Optimum:
        """The largest share of their load that one setting lets them all carry, from a share that this one does."""
        shares = (0.9, 0.7, 0.45, 0.2)
        scale = next((s for s in shares if all(self._flow(scenario, s) for scenario in scenarios)), 0.1)
        return self.solve(
            PlanGoal(REACH, self.system.box), scenarios, len(ATTEMPTS), ProximalTerm(self.setting, 1e-3), scale
        )

    def gather(self, scenarios: list[Scenario]) -> bool:
        """Move to a setting at which they all have a power flow, dropping the outages that rule one out."""
        while (found := self._reach(scenarios)).converged:
            if found.extra >= 1 - TOLERANCE:
                self.setting = found.setting
                return True
            limiting = [k for k in found.binding.scenario if scenarios[k][0] != INTACT]
            if not limiting:
                break
            worst = scenarios.pop(max(limiting, key=lambda k: found.pressure[k]))
            self.unsolvable.add(worst)
            self.at_odds.add(worst)
        return False

    def revise_pickups(self, found: Optimum) -> bool:
        """What units pick up depends a little on the setting and on the scale. Tell whether it has changed."""
        changed, scale = False, found.extra if found.goal.scales else 1.0
        for place in {place for outage, place in found.scenarios if self.screen.shares(outage)} if scale > 0 else ():
            outages = [outage for outage, own in found.scenarios if own == place]
            for outage, added in self.screen.pickups(self._planned(found.setting, place, scale), outages).items():
                if np.abs(added - scale * self._pickups[outage, place]).max() > _SAME_MW:
                    changed, self._pickups[outage, place] = True, added / scale
                    del self._cases[outage, place]
        return changed

    def astray(self, found: Optimum) -> list[Scenario]:
        """Its own scenarios whose ordinary power flow breaches a limit. That becomes their start."""
        system, goal, astray = self.system, found.goal, []
        scale = found.extra if goal.scales else 1.0
        for place in sorted({place for _, place in found.scenarios}):
            outages = [outage for outage, own in found.scenarios if own == place]
            room = Room(*np.add(goal.room(self.levels[place], found.extra), _ASTRAY))
            planned = self._planned(found.setting, place, scale)
            seen = self.screen.screen(planned, room, np.setdiff1d(outages, INTACT), self.effort.threads)
            for outage in np.intersect1d(outages, np.append(seen.unsolved, seen.breaches.outage)).tolist():
                if flow := self._flow((outage, place), scale):
                    value, (_, lower, upper) = self._state[outage, place][:, 1], system.bus_limits(outage).widened(room)
                    loading = (
                        flow.branch.flow_mva[system.grid.branch_row] / system.grid.net.base_mva / system.rating(outage)
                    )
                    if ((value < lower) | (value > upper)).any() or (
                        system.branch_limits and (loading > 1 + room.flow).any()
                    ):
                        astray.append((outage, place))
        self.pending.update(astray)
        return astray

    def overloading(self, found: Optimum) -> list[int]:
        """The networks in which a setting overloads a branch at either end of the interval, the worst first."""
        room, outages = Room(np.inf, np.inf), self.system.outages.all
        seen = [
            self.screen.screen(self._planned(found.setting, k, 1.0), room, outages, self.effort.threads) for k in (0, 1)
        ]
        breaches = Breaches._make(map(np.append, seen[0].breaches, seen[1].breaches))
        return list(dict.fromkeys(breaches.outage[np.argsort(-breaches.excess, kind="stable")].tolist()))

    def solve(
        self,
        goal: PlanGoal,
        scenarios: list[Scenario],
        tries: int,
        proximal: ProximalTerm | None = None,
        scale: float = 1.0,
    ) -> Optimum:
        """One problem, by the first `tries` of the attempts. Failing is slow, and may be the right answer."""
        assembler = Assembler()
        problem, model = self.pose(assembler, goal, scenarios, proximal), assembler.model()
        x = np.zeros(model.structure.unknowns)
        self.place(problem, model, x, scenarios, self._scale if goal.kind == LOAD else scale)
        run = optimise(model, x, self.system.grid, self.effort, tries, impatient=tries == 1 or goal.kind == LOAD)
        return self.accept(problem, scenarios, run)

    def pose(
        self, assembler: Assembler, goal: PlanGoal, scenarios: list[Scenario], proximal: ProximalTerm | None = None
    ) -> PlanProblem:
        """Add the problem of some scenarios to an assembler, which may hold others too."""
        posed = [Posed(outage, self._case((outage, place)), self.levels[place]) for outage, place in scenarios]
        return PlanProblem(assembler, self.system, goal, posed, proximal or ProximalTerm(self.setting, 0.0))

    def place(
        self, problem: PlanProblem, model: Model, x: Floats, scenarios: list[Scenario], scale: float = 1.0
    ) -> None:
        """Put that problem's start into x."""
        states = [self._start(scenario, scale) for scenario in scenarios]
        problem.place(model, x, states, np.clip(self.setting, *problem.goal.box), scale)

    def accept(self, problem: PlanProblem, scenarios: list[Scenario], run: Run) -> Optimum:
        """That problem's part of a run. If it converged, the next one starts there."""
        goal, x = problem.goal, run.it.point.x
        self.rounds, self.iterations = self.rounds + 1, self.iterations + run.iterations
        setting, extra = np.clip(x[problem.controls], *goal.box), float(x[problem.extra])
        if run.status in CONVERGED:
            self._state.update(zip(scenarios, x[problem.stack.state], strict=True))
            if goal.kind != REACH:
                self.pending.difference_update(scenarios)
                self.setting, self._scale = setting, extra if goal.scales else 1.0
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            return Optimum(
                run.status, goal, list(scenarios), problem.objective(x), extra, setting, *active_limits(problem, run)
            )

    def _at(self, case: Case, level: LoadLevel) -> Case:
        return case.changed(self.day.change(level))

    def _planned(self, setting: Floats, place: int, scale: float) -> Case:
        """The intact network at a setting, and at a multiple of a level."""
        return self._at(self.system.case.changed(self.system.change(setting)), self.levels[place].scaled(scale))

    def _case(self, scenario: Scenario) -> Case:
        """A scenario with the stored controls, which a stack replaces by its unknowns."""
        if scenario not in self._cases:
            outage, place = scenario
            intact = self._at(self.system.case, self.levels[place]) if outage == INTACT else self._case((INTACT, place))
            if self.screen.shares(outage) and scenario not in self._pickups:
                self._pickups[scenario] = self.screen.pickups(self._planned(self.setting, place, 1.0), [outage])[outage]
            self._cases[scenario] = self.system.outages.applied(intact, outage, self._pickups.get(scenario))
        return self._cases[scenario]

    def _start(self, scenario: Scenario, scale: float) -> Floats:
        outage, place = scenario
        if scenario in self._state or (not self.system.outages.keeps_buses(outage) and self._flow(scenario, scale)):
            return self._state[scenario]
        known = [self._state[key] for key in ((INTACT, place), (INTACT, 0)) if key in self._state]
        return self.system.fitted(known[0] if known else self.system.guess[1], outage)

    def violated(self, found: Optimum) -> list[Scenario]:
        """Scenarios without a power flow at this setting, and then the worst for each breached limit, worst first."""
        system, goal, present = self.system, found.goal, set(found.scenarios)
        planned, unsolved, breaches = system.case.changed(system.change(found.setting)), [], []
        for place in [place for outage, place in found.scenarios if outage == INTACT]:
            level = self.levels[place].scaled(found.extra if goal.scales else 1.0)
            taken = [outage for outage, own in present | (set() if goal.scales else self.unsolvable) if own == place]
            if len(outages := np.setdiff1d(system.outages.all, taken)):
                room = goal.room(level, found.extra)
                seen = self.screen.screen(self._at(planned, level), room, outages, self.effort.threads)
                unsolved += [(outage, place) for outage in seen.unsolved.tolist() if outage != INTACT]
                new = seen.breaches.only(seen.breaches.outage != INTACT)
                breaches.append([new.outage, np.full(len(new.outage), place), 8 * new.place + new.kind, new.excess])
        most, added = max(LEAST_ADDED, len(present)), list[Scenario]()
        for scenario in unsolved:
            if len(added) < most and (goal.kind == LOAD or self.has_power_flow(scenario)):
                added.append(scenario)
        if breaches:
            outages, places, limit, excess = map(np.concatenate, zip(*breaches, strict=True))
            order, rank = ranked(limit, excess)
            worst = np.sort(order[rank == 0])
            worst = worst[np.argsort(-excess[worst], kind="stable")]
            added += dict.fromkeys(zip(outages[worst].tolist(), places[worst].tolist(), strict=True))
        self.pending.update(added[:most])
        return added[:most]

    def _flow(self, scenario: Scenario, scale: float) -> PowerFlowResult | None:
        """The scenario's power flow, if any, at this setting and a multiple of its load. That becomes its start."""
        outage, place = scenario
        intact = self._planned(self.setting, place, scale)
        case = self.system.outages.applied(intact, outage, self.screen.pickups(intact, [outage]).get(outage))
        flow = self.screen.power_flow(case).result
        if flow.status != SOLVED:
            return None
        self._state[scenario] = self.system.state_of(case, flow)
        return flow
