"""The runs of the solver on a dispatch problem, until one converges or the problem is shown to be infeasible."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ...interior_point import starts
from ...interior_point.diagnosis import SolveOutcome, persist
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, SolverRun, solve
from ...table import Floats
from .problem import DispatchProblem
from .shares import UserShares

_LARGE_BARRIER = 1e3  # deviations that cannot be avoided make prices far above any cost
_HOT_BARRIER, _HOT_SHARE = 1e-2, 1e-3


def run(it: Iterate, x: Floats, settings: SolverSettings, share: float = starts.SHARE) -> SolverRun:
    """One run from x."""
    starts.place(it, x, scaled=True)
    starts.clamp_slacks(it, share, settings.barrier)
    return solve(it, settings)


def from_simplified(
    it: Iterate, dispatch: DispatchProblem, shares: UserShares, settings: SolverSettings
) -> list[SolverRun]:
    """Two runs on the complete model: its simplified form, and then itself from that optimum with its users' voltages.

    From afar, the users' voltages drive huge flows through a stand-in reactance, and the solver loses its way.
    """
    assert dispatch.circuits
    easier = Iterate(dispatch.simplified.model)
    runs = [dataclasses.replace(run(easier, dispatch.start(), settings), method="simplified")]
    if runs[0].status not in CONVERGED:
        return [*runs, run(it, dispatch.start(), settings)]
    x, part = easier.point.x, easier.point.x[dispatch.part]
    dispatch.circuits.voltages(x)[:] = shares.voltages(dispatch.network.voltages(x), part[0] + 1j * part[1])
    lam = dispatch.circuits.multipliers(x, easier.point.lam)
    starts.resume(it, np.concatenate([x, easier.point.s, lam, easier.point.pi]), easier.scale, lift=0.0)
    return [*runs, solve(it, dataclasses.replace(settings, barrier=it.mean_gap))]


def follow_up(
    it: Iterate,
    problem: DispatchProblem,
    runs: list[SolverRun],
    settings: SolverSettings,
    with_limits: Callable[[], DispatchProblem] | None,
) -> SolveOutcome:
    """Go on after a run that failed. `with_limits` poses the problem with the branch ratings, if those were lifted.

    Ratings keep the iterates near real states, and the optimum that holds them is a feasible start without them.
    """
    runs = [*runs, run(it, problem.start(), dataclasses.replace(settings, barrier=_LARGE_BARRIER))]
    last = runs[-1]
    if with_limits and last.status not in CONVERGED:
        limited = with_limits()
        held = Iterate(limited.problem.model)
        runs.append(dataclasses.replace(run(held, limited.start(), settings), method="branch_limits"))
        if runs[-1].status in CONVERGED:
            x = limited.without_branch_limits(held.point.x)
            last = run(it, x, dataclasses.replace(settings, barrier=_HOT_BARRIER), _HOT_SHARE)
            return SolveOutcome(last, [*runs, last])
    # Both models have the same feasible dispatches, and the simplified one tells in MW what is lacking.
    outcome = persist(it, last, settings, problem.start, problem.simplified.model)
    return outcome._replace(runs=[*runs, *outcome.runs[1:]])
