"""The plan of one interval, or why it has none."""

from dataclasses import dataclass, field

import numpy as np

from ...interior_point.solver import INFEASIBLE
from ...opf.blocks import Bounds
from .check import Check, check
from .day import Day, Interval, LoadLevel
from .problem import LOAD, REACTIVE, VOLTAGE, PlanGoal
from .screening import PlanScreen
from .search import TOLERANCE, Effort, Optimum, Scenario, Search
from .steps import Positions, on_steps
from .system import INTACT, PlanSystem

CHECK_FAILED, NO_STEPS = "check_failed", "no_secure_steps"
_CUSHION = 1e-5  # pu beyond the least widening of the voltage limits, which leaves no interior to solve in
_MOST_REPAIRS = 5
_MOST_RESCUES = 3


@dataclass(frozen=True)
class PlanOptions:
    """How every interval is planned."""

    system: PlanSystem
    screen: PlanScreen
    day: Day
    positions: Positions | None
    all_at_once: bool
    check: bool
    largest_load: bool
    max_iterations: int


@dataclass
class Shortfall:
    """What an interval lacks. An optimum that is None was not found."""

    voltage: Optimum | None = None
    reactive: Optimum | None = None

    @property
    def vm_pu(self) -> float:
        if self.voltage is None:
            return np.nan
        return self.voltage.extra + _CUSHION if self.voltage.extra > TOLERANCE else 0.0

    @property
    def q_pu(self) -> float:
        if self.reactive is None:
            return np.nan
        return self.reactive.extra if self.reactive.extra > TOLERANCE else 0.0


@dataclass
class IntervalOutcome:
    """`plan` is the setting, if there is one. The lists of scenarios are as in `Search`."""

    levels: list[LoadLevel]
    status: str = ""
    plan: Optimum | None = None
    continuous_loss: float = np.nan
    checked: Check | None = None
    shortfall: Shortfall = field(default_factory=Shortfall)
    unsolvable: list[Scenario] = field(default_factory=list)
    at_odds: list[Scenario] = field(default_factory=list)
    pending: list[Scenario] = field(default_factory=list)
    largest_factor: float = np.nan
    scenarios: int = 0
    rounds: int = 0
    iterations: int = 0


def plan_interval(options: PlanOptions, interval: Interval, threads: int) -> IntervalOutcome:
    """Optimise, put the controls on their steps, and check; or explain the failure."""
    return _Planner(options, interval, threads).run()


class _Planner:
    def __init__(self, options: PlanOptions, interval: Interval, threads: int) -> None:
        self.options, self.system, self.interval, self.threads = options, options.system, interval, threads
        self.search = Search(
            self.system, options.screen, options.day, interval, Effort(options.max_iterations, threads)
        )
        self.outcome = IntervalOutcome(self.search.levels)
        rows = [INTACT, *(self.system.outages.tolist() if options.all_at_once else ())]
        self.scenarios = [(row, place) for row in rows for place in range(3)]

    def run(self) -> IntervalOutcome:
        out, search = self.outcome, self.search
        # A reactive output can turn between two levels. Where the check sees it leave its range, that load is added.
        for _ in range(_MOST_REPAIRS):
            out.plan, out.checked = self._optimum(), None
            if out.plan is None or not self.options.check:
                break
            out.checked = check(
                self.system, self.options.screen, self.options.day, self.interval, out.plan.setting, self.threads
            )
            out.status = out.status if out.checked.passed.all() else CHECK_FAILED
            if not out.checked.between:
                break
            for row, level in out.checked.between:
                if not any(level is known for known in search.levels):
                    search.levels.append(level)
                self.scenarios.append((row, [level is known for known in search.levels].index(True)))
        out.unsolvable, out.at_odds = sorted(search.unsolvable), sorted(search.at_odds)
        if out.plan is None and not (out.shortfall.voltage and out.shortfall.reactive):
            out.pending = sorted(search.pending - search.unsolvable)
        if out.status == INFEASIBLE and self.options.largest_load:
            out.largest_factor = self._largest_load()
        out.scenarios, out.rounds, out.iterations = len(self.scenarios), search.rounds, search.iterations
        return out

    def _optimum(self) -> Optimum | None:
        out, positions, found = self.outcome, self.options.positions, self._continuous()
        out.continuous_loss = found.objective if found else np.nan
        if found and positions:
            nearest = positions.nearest(found.setting)
            found = on_steps(self.search, positions, found, self.scenarios)
            out.status, out.shortfall = (found.status, Shortfall()) if found else (NO_STEPS, self._shortfall(nearest))
        return found

    def _continuous(self) -> Optimum | None:
        """A failure is a local verdict. Only the least shortfall tells "infeasible" from "did not converge"."""
        out, search, box = self.outcome, self.search, self.system.box
        found, size = search.least_losses(box, self.scenarios), -1
        for _ in range(_MOST_RESCUES):
            if (found.converged and not search.unsolvable) or size == len(self.scenarios):
                break
            out.shortfall = lack = self._shortfall(box)
            if search.unsolvable or lack.vm_pu > 0 or lack.q_pu > 0:
                out.status = INFEASIBLE
                return None
            size = len(self.scenarios)
            found = search.least_losses(box, self.scenarios, tries=3)
        out.status = INFEASIBLE if search.unsolvable else found.status
        return found if found.converged and not search.unsolvable else None

    def _shortfall(self, box: Bounds) -> Shortfall:
        """First the voltage limits, as if there were no reactive ones; then those, with that much room."""
        search, lack = self.search, Shortfall()
        scenarios = [(INTACT, place) for place in range(3) if search.has_power_flow((INTACT, place))]
        between = [scenario for scenario in self.scenarios if scenario[1] >= 3]
        if scenarios:
            found = search.extreme(PlanGoal(VOLTAGE, box), scenarios + between)
            lack.voltage = found if found.converged else None
            scenarios += between + (_binding(found, scenarios + between) if lack.vm_pu > 0 else [])
            found = search.extreme(PlanGoal(REACTIVE, box, np.nan_to_num(lack.vm_pu)), scenarios)
            lack.reactive = found if found.converged else None
        return lack

    def _largest_load(self) -> float:
        """The heavier end and the margin point grow or shrink together, and the lighter end is dropped."""
        heavier, lack = self.interval.heavier, self.outcome.shortfall
        places = (int(heavier is self.interval.end), 2)
        scenarios = [(INTACT, place) for place in places]
        for known in (
            self.outcome.unsolvable,
            *(_binding(found, []) for found in (lack.voltage, lack.reactive) if found),
        ):
            scenarios += [scenario for scenario in known[:12] if scenario[1] in places and scenario not in scenarios]
        found = self.search.extreme(PlanGoal(LOAD, self.system.box), scenarios)
        return found.extra * heavier.factor if found.converged and found.extra > 1e-3 else np.nan


def _binding(found: Optimum, but: list[Scenario]) -> list[Scenario]:
    """The scenarios with a binding limit, the dearest first."""
    order = np.argsort(-np.nan_to_num(found.binding.price, nan=np.inf), kind="stable")
    return [own for k in dict.fromkeys(found.binding.scenario[order]) if (own := found.scenarios[k]) not in but]
