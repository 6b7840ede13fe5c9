"""What a run that found no optimum means, and how regular an optimum is (Bedriñana Aronés, 2009, chapter 5)."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..table import Floats
from . import starts
from .elastic import Elastic
from .iterate import Iterate
from .problem import Problem
from .settings import SolverSettings
from .solver import CONVERGED, INFEASIBLE, SolverRun, solve

FEASIBLE = 1e-6  # the largest violation of a point that counts as feasible
# A saddle needs little added curvature. Much of it, step after step, is a sign of minima that lie far apart.
_MANY_CURVED_STEPS, _MUCH_CURVATURE = 50, 0.1
_BETTER = 1e-6  # the relative gain that makes another optimum
_SEARCHES = ("auto", 0.0), ("monotone", 0.0), ("auto", 1e4)  # for a feasible point: method and stiffness


class LeastViolation(NamedTuple):
    """A local minimum of the constraints' total violation."""

    x: Floats
    relief: Floats  # what each equality and row lacks
    pressure: Floats  # each item's multiplier: positive at its upper limit, negative at its lower

    @property
    def feasible(self) -> bool:
        return bool(np.abs(self.relief).max(initial=0.0) <= FEASIBLE)


def least_violation(problem: Problem, x: Floats) -> tuple[LeastViolation | None, list[SolverRun]]:
    """Look for a feasible point from x. None if that search fails too."""
    n, runs = len(x), []
    for method, stiffness in _SEARCHES:
        elastic, settings = Elastic(problem, stiffness), SolverSettings(method)
        it = Iterate(elastic)
        starts.place(it, elastic.extend(x), scaled=True)
        starts.clamp_slacks(it, starts.SHARE, settings.barrier)
        runs.append(solve(it, settings))
        if runs[-1].status in CONVERGED:
            pressure = np.delete(it.net, np.s_[n : elastic.structure.unknowns]) / it.scale
            return LeastViolation(it.point.x[:n].copy(), elastic.relief(it.point.x), pressure), runs
    return None, runs


class SolveOutcome(NamedTuple):
    """The run that counts, all runs, and the nearest point if the problem was shown to be infeasible."""

    last: SolverRun
    runs: list[SolverRun]
    least: LeastViolation | None = None

    @property
    def converged(self) -> bool:
        return self.last.status in CONVERGED

    @property
    def status(self) -> str:
        return INFEASIBLE if self.least else self.last.status


def persist(
    it: Iterate,
    first: SolverRun,
    settings: SolverSettings,
    start: Callable[[], Floats],
    feasibility: Problem | None = None,
) -> SolveOutcome:
    """Follow up a run that failed: test for feasibility from `start()`, and for the method auto try the other ways.

    `feasibility` is a cheaper problem with the same unknowns and feasible set, if there is one.
    """
    last, runs, least = first, [first], None
    if first.status in CONVERGED:
        return SolveOutcome(last, runs)
    if not any(row.infeasibility <= FEASIBLE for row in first.log):
        least, searches = least_violation(feasibility or it.problem, start())
        runs += _as_feasibility(searches)
    breached = least if least and not least.feasible else None  # a local verdict, which a solution overrules
    for method, x in [("monotone", start()), *([("auto", least.x)] if least and not breached else [])]:
        if settings.method == "auto" and last.status not in CONVERGED:
            last = _solve_from(it, x, settings, method)
            runs.append(last)
    return (
        SolveOutcome(first, runs, breached) if breached and last.status not in CONVERGED else SolveOutcome(last, runs)
    )


def second_opinion(
    it: Iterate, found: SolveOutcome, settings: SolverSettings, start: Callable[[], Floats]
) -> SolveOutcome:
    """The better of a first run's optimum and one from a feasible point, if that run met many signs of other minima."""
    curved = sum(row.regularisation > _MUCH_CURVATURE for row in found.last.log)
    if settings.method != "auto" or len(found.runs) > 1 or not found.converged or curved < _MANY_CURVED_STEPS:
        return found
    z, scale, objective = it.z.copy(), it.scale, it.objective
    least, searches = least_violation(it.problem, start())
    runs = [*found.runs, *_as_feasibility(searches)]
    if least and least.feasible:
        runs.append(other := _solve_from(it, least.x, settings, "auto"))
        if other.status in CONVERGED and it.objective < objective - _BETTER * abs(objective):
            return SolveOutcome(other, runs)
        starts.resume(it, z, scale, 0.0)
    return found._replace(runs=runs)


def _as_feasibility(searches: list[SolverRun]) -> list[SolverRun]:
    return [dataclasses.replace(search, method="feasibility") for search in searches]


def _solve_from(it: Iterate, x: Floats, settings: SolverSettings, method: str) -> SolverRun:
    starts.place(it, x, scaled=True)
    starts.clamp_slacks(it, starts.SHARE, settings.barrier)
    return solve(it, dataclasses.replace(settings, method=method))


def verdict(it: Iterate, run: SolverRun) -> str:
    """Which condition of regularity fails at the end of a run on a feasible problem. docs/opf.md has the thresholds."""
    log, converged = run.log, run.status in CONVERGED
    norms = np.array([row.multiplier_norm for row in log[-5:]])
    large = norms[-1] > 10 * np.sqrt(np.square(it.values.gradient).sum())
    if large and len(norms) == 5 and (np.diff(norms) > 0).all() and norms[-1] > 1.005 * norms[-2]:
        return "dependent_constraints"
    if log[-1].wrong_inertia > 0:
        return "singular_hessian"
    if converged:
        s, pi = it.point.s, it.point.pi
        return "weakly_active" if (np.maximum(s, pi) < np.minimum(1e-2, 1e3 * np.minimum(s, pi))).any() else "regular"
    bounded = len(norms) == 5 and norms.max() < 2 * norms.min()
    creeping = (
        bounded
        and log[-1].primal_step < min(0.5, log[-5].primal_step)
        and log[-1].infeasibility < log[-5].infeasibility
    )
    return "singular_hessian" if creeping else "undetermined"
