"""The plan of one interval, or why it has none."""

from dataclasses import dataclass, field

import numpy as np

from ...interior_point.solver import INFEASIBLE
from ...opf.blocks import Bounds
from .check import Check, check
from .day import Day, Interval, LoadLevel
from .moves import Moves
from .optimum import TOLERANCE, Effort, Optimum, Scenario
from .outages import INTACT
from .problem import LOAD, RATING, REACTIVE, VOLTAGE, PlanGoal
from .rounds import extreme, least_losses
from .screening import PlanScreen
from .search import Search
from .steps import Positions, on_steps
from .system import PlanSystem, Room

CHECK_FAILED, NO_STEPS = "check_failed", "no_secure_steps"
_CUSHION = 1e-5  # pu beyond the least widening of the voltage limits, which leaves no interior to solve in
_Q_CUSHION = 1e-4  # likewise, for the reactive limits
_MOST_RESCUES = 3


@dataclass(frozen=True)
class PlanOptions:
    """How every interval is planned."""

    system: PlanSystem
    screen: PlanScreen
    day: Day
    positions: Positions | None
    moves: Moves
    details: list[int]  # the outages whose voltages and outputs the result keeps
    all_at_once: bool
    check: bool
    largest_load: bool
    max_iterations: int


@dataclass
class Shortfall:
    """What an interval lacks. An optimum that is None was not found."""

    voltage: Optimum | None = None
    reactive: Optimum | None = None
    rating: Optimum | None = None
    overloading: list[int] = field(default_factory=list)  # the networks with an overload at that last optimum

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

    @property
    def flow(self) -> float:
        """As a share of the ratings."""
        if self.rating is None:
            return np.nan
        return float(np.sqrt(1 + self.rating.extra)) - 1 if self.rating.extra > TOLERANCE else 0.0


@dataclass
class IntervalOutcome:
    """`plan` is the setting, if there is one. The lists of scenarios are as in `Search`."""

    levels: list[LoadLevel]
    status: str = ""
    plan: Optimum | None = None
    continuous_loss: float = np.nan
    independent_loss: float = np.nan
    checked: Check | None = None
    shortfall: Shortfall = field(default_factory=Shortfall)
    unsolvable: list[Scenario] = field(default_factory=list)
    at_odds: list[Scenario] = field(default_factory=list)
    pending: list[Scenario] = field(default_factory=list)
    largest_factor: float = np.nan
    scenarios: int = 0
    rounds: int = 0
    iterations: int = 0


class IntervalPlanner:
    """Optimises, puts the controls on their steps, and checks; or explains the failure."""

    def __init__(self, options: PlanOptions, interval: Interval, threads: int) -> None:
        self.options, self.system, self.interval, self.threads = options, options.system, interval, threads
        self.search = Search(
            self.system, options.screen, options.day, interval, Effort(options.max_iterations, threads)
        )
        self.outcome = IntervalOutcome(self.search.levels)
        self.relaxed_loss = np.nan  # of its own plan, before steps
        outages = [INTACT, *(self.system.outages.all.tolist() if options.all_at_once else ())]
        self.scenarios = [(outage, place) for outage in outages for place in range(3)]

    def optimise(self) -> Optimum | None:
        """The interval's own plan, which takes no account of the others."""
        out = self.outcome
        out.plan, out.checked = self._optimum(), None
        out.independent_loss = out.plan.objective if out.plan else np.nan
        return out.plan

    def needs_repair(self) -> bool:
        """Check the plan. A reactive output or a flow can turn between two levels: that load becomes a scenario."""
        out, levels, options = self.outcome, self.search.levels, self.options
        if out.plan is None or not options.check:
            return False
        out.checked = check(self.system, options.screen, options.day, self.interval, out.plan.setting, self.threads)
        out.status = out.status if out.checked.passed.all() else CHECK_FAILED
        for outage, level in out.checked.between:
            if not any(level is known for known in levels):
                levels.append(level)
            self.scenarios.append((outage, [level is known for known in levels].index(True)))
        return bool(out.checked.between)

    def finished(self) -> IntervalOutcome:
        """The outcome, with what is known of a failure."""
        out, search, lack = self.outcome, self.search, self.outcome.shortfall
        out.unsolvable, out.at_odds = sorted(search.unsolvable), sorted(search.at_odds)
        if out.plan is None and not (lack.voltage and lack.reactive and (lack.rating or not self.system.branch_limits)):
            out.pending = sorted(search.pending - search.unsolvable)
        if out.status == INFEASIBLE and self.options.largest_load:
            out.largest_factor = self._largest_load()
        out.scenarios, out.rounds, out.iterations = len(self.scenarios), search.rounds, search.iterations
        return out

    def _optimum(self) -> Optimum | None:
        out, positions, found = self.outcome, self.options.positions, self._continuous()
        out.continuous_loss = self.relaxed_loss = found.objective if found else np.nan
        if found and positions:
            nearest = positions.nearest(found.setting)
            found = on_steps(self.search, positions, found, self.scenarios)
            out.status, out.shortfall = (found.status, Shortfall()) if found else (NO_STEPS, self._shortfall(nearest))
        return found

    def _continuous(self) -> Optimum | None:
        """A failure is a local verdict. Only the least shortfall tells "infeasible" from "did not converge"."""
        out, search, box = self.outcome, self.search, self.system.box
        found, size = least_losses(search, box, self.scenarios), -1
        for _ in range(_MOST_RESCUES):
            if (found.converged and not search.unsolvable) or size == len(self.scenarios):
                break
            out.shortfall = lack = self._shortfall(box)
            if search.unsolvable or lack.vm_pu > 0 or lack.q_pu > 0 or lack.flow > 0:
                out.status = INFEASIBLE
                return None
            size = len(self.scenarios)
            found = least_losses(search, box, self.scenarios, tries=3)
        out.status = INFEASIBLE if search.unsolvable else found.status
        return found if found.converged and not search.unsolvable else None

    def _shortfall(self, box: Bounds) -> Shortfall:
        """The voltage limits, the reactive limits and the ratings in turn, each with the room of those before it."""
        search, lack = self.search, Shortfall()
        scenarios = [(INTACT, place) for place in range(3) if search.has_power_flow((INTACT, place))]
        between = [scenario for scenario in self.scenarios if scenario[1] >= 3]
        if scenarios:
            found = extreme(search, PlanGoal(VOLTAGE, box), scenarios + between)
            lack.voltage = found if found.converged else None
            scenarios += between + (_binding(found, scenarios + between) if lack.vm_pu > 0 else [])
            found = extreme(search, PlanGoal(REACTIVE, box, Room(np.nan_to_num(lack.vm_pu))), scenarios)
            lack.reactive = found if found.converged else None
        if lack.reactive and self.system.branch_limits:
            room = Room(np.nan_to_num(lack.vm_pu), lack.q_pu and lack.q_pu + _Q_CUSHION)
            found = extreme(search, PlanGoal(RATING, box, room), scenarios)
            lack.rating = found if found.converged else None
            lack.overloading = search.overloading(found) if lack.flow > 0 else []
        return lack

    def _largest_load(self) -> float:
        """The heavier end and the margin point grow or shrink together, and the lighter end is dropped."""
        heavier, lack = self.interval.heavier, self.outcome.shortfall
        places = (int(heavier is self.interval.end), 2)
        scenarios = [(INTACT, place) for place in places]
        for known in (
            self.outcome.unsolvable,
            *(_binding(found, []) for found in (lack.voltage, lack.reactive, lack.rating) if found),
        ):
            scenarios += [scenario for scenario in known[:12] if scenario[1] in places and scenario not in scenarios]
        found = extreme(self.search, PlanGoal(LOAD, self.system.box), scenarios)
        return found.extra * heavier.factor if found.converged and found.extra > 1e-3 else np.nan


def _binding(found: Optimum, but: list[Scenario]) -> list[Scenario]:
    """The scenarios with a binding limit, the dearest first."""
    order = np.argsort(-np.nan_to_num(found.binding.price, nan=np.inf), kind="stable")
    return [own for k in dict.fromkeys(found.binding.scenario[order]) if (own := found.scenarios[k]) not in but]
