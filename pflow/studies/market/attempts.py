"""The runs of the solver on a dispatch problem, until one converges or the problem is shown to be infeasible."""

import dataclasses
from collections.abc import Callable

from ...interior_point import starts
from ...interior_point.diagnosis import SolveOutcome, persist
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, SolverRun, solve
from ...table import Floats
from .complete import Complete
from .simplified import Simplified

Dispatch = Simplified | Complete

_LARGE_BARRIER = 1e3  # deviations that cannot be avoided make prices far above any cost
_HOT_BARRIER, _HOT_SHARE = 1e-2, 1e-3


def run(it: Iterate, x: Floats, settings: SolverSettings, share: float = starts.SHARE) -> SolverRun:
    """One run from x."""
    starts.place(it, x, scaled=True)
    starts.clamp_slacks(it, share, settings.barrier)
    return solve(it, settings)


def follow_up(
    it: Iterate,
    problem: Dispatch,
    first: SolverRun,
    settings: SolverSettings,
    with_limits: Callable[[], Dispatch] | None,
) -> SolveOutcome:
    """Go on after a run that failed. `with_limits` poses the problem with the branch ratings, if those were lifted.

    Ratings keep the iterates near real states, and the optimum that holds them is a feasible start without them.
    """
    runs = [first, run(it, problem.start(), dataclasses.replace(settings, barrier=_LARGE_BARRIER))]
    last = runs[-1]
    if with_limits and last.status not in CONVERGED:
        limited = with_limits()
        held = Iterate(limited)
        runs.append(dataclasses.replace(run(held, limited.start(), settings), method="branch_limits"))
        if runs[-1].status in CONVERGED:
            x = held.point.x[: len(it.point.x)]  # rated ties add unknowns
            last = run(it, x, dataclasses.replace(settings, barrier=_HOT_BARRIER), _HOT_SHARE)
            return SolveOutcome(last, [*runs, last])
    # Both models have the same feasible dispatches, and the simplified one tells in MW what is lacking.
    outcome = persist(it, last, settings, problem.start, problem.inner if isinstance(problem, Complete) else problem)
    return outcome._replace(runs=[*runs, *outcome.runs[1:]])
