"""One run of the interior-point solver on a plan's model, and the optimum that it gives, with its binding limits."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...interior_point import starts
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, solve
from ...kernels.barrier import largest
from ...kernels.tables import OVERLOAD
from ...model.grid import Grid
from ...opf.assembler import Model
from ...opf.binding import active_items
from ...opf.network import reachable
from ...table import Floats, Ints
from .problem import LOSSES, PlanGoal, PlanProblem, ScenarioLimits

NOSE = -1  # in place of a kind of limit, where a scenario stands at its nose
TOLERANCE = 1e-6  # pu: a smaller breach, or a smaller shortfall, counts as none
ATTEMPTS = ("auto", 0.1, 0.02), ("monotone", 1.0, 0.1), ("auto", 10.0, starts.SHARE)  # method, first μ, least slack
_RUNAWAY = 1e4  # the objective's change for 1 pu of injection

Scenario = tuple[int, int]  # an outage or INTACT, and a place in `Search.levels`


class Effort(NamedTuple):
    max_iterations: int
    threads: int


class Binding(NamedTuple):
    """Active limits, side by side and per unit. `kind` and `place` are as in `Breaches`."""

    scenario: Ints
    kind: Ints
    place: Ints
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


class Run(NamedTuple):
    """The end of the attempts at one model."""

    status: str
    iterations: int
    model: Model
    it: Iterate


def optimise(model: Model, x: Floats, grid: Grid, effort: Effort, tries: int, impatient: bool) -> Run:
    """Solve from x by the first `tries` of the attempts. If `impatient`, each ends once it looks infeasible."""
    it, iterations = Iterate(model), 0
    for method, barrier, share in ATTEMPTS[:tries]:
        starts.place(it, x, scaled=True)
        starts.clamp_slacks(it, share, barrier)
        settings = SolverSettings(method, barrier=barrier, max_iterations=effort.max_iterations)
        run = solve(it, reachable(settings, grid), partial(_runs_away, it) if impatient else None)
        iterations += len(run.log) - 1
        if run.status in CONVERGED:
            break
    return Run(run.status, iterations, model, it)


def _runs_away(it: Iterate) -> bool:
    """Whether the multipliers grow as they do where there is no feasible point."""
    return largest(it.point.lam) > _RUNAWAY * it.scale and it.infeasibility() > TOLERANCE


def active_limits(problem: PlanProblem, run: Run) -> tuple[Binding, Floats, Floats]:
    """The scenarios' and the controls' limits that bind, and the pressures."""
    it, limits, active = run.it, problem.limits(run.model), active_items(run.it)
    net = np.where(active, it.net / it.scale, 0.0)
    items, scenario, kind, place, rating = ScenarioLimits._make(own[active[limits.item]] for own in limits)
    high, is_flow = net[items] > 0, kind == OVERLOAD
    value = np.where(high, it.structure.upper[items], it.structure.lower[items])
    price = np.abs(net[items]) * np.where(is_flow, 2 * value / rating, 1.0)  # a flow's row is a multiple of its square
    kind, value = kind + (high & ~is_flow), np.where(is_flow, rating, value)

    # A scenario that restricts the optimum with no active limit does so by the fold of its equations.
    pressure = np.abs(run.model.multipliers(it.point.lam)[problem.stack.balance]).max(axis=(1, 2)) / it.scale
    pressed = pressure > 1e-3
    pressed[scenario] = False
    if problem.goal.kind == LOSSES:  # the first scenario's balances have the prices of the losses
        pressed[0] = False
    noses = np.flatnonzero(pressed)
    at_noses = noses, *np.full((2, len(noses)), NOSE), *np.full((2, len(noses)), np.nan)
    binding = Binding._make(map(np.append, (scenario, kind, place, value, price), at_noses))
    return binding, net[problem.controls], pressure
