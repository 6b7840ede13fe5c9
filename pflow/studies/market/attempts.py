"""The runs of the solver on a dispatch problem, until one converges or the problem is shown to be infeasible."""

import dataclasses

import numpy as np

from ...interior_point import starts
from ...interior_point.diagnosis import SolveOutcome, persist
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, ITERATION_LIMIT, OPTIMAL, SolverRun, solve
from ...table import Floats
from .problem import DispatchProblem
from .shares import UserShares

_LARGE_BARRIER = 1e3  # deviations that cannot be avoided make prices far above any cost
_HOT_BARRIER, _HOT_SHARE = 1e-2, 1e-3
_SHAKE_PU = 0.06  # the most that a search moves a unit's voltage by. Half of this does not get out of every optimum
_SEARCH_PATIENCE, _MOST_SEARCHES = 8, 32
_SAME_OPTIMUM = 1e-6  # relative


def run(it: Iterate, x: Floats, settings: SolverSettings, share: float = starts.SHARE) -> SolverRun:
    """One run from x."""
    starts.place(it, x, scaled=True)
    starts.clamp_slacks(it, share, settings.barrier)
    return solve(it, settings)


def optimise(
    it: Iterate, dispatch: DispatchProblem, shares: UserShares, settings: SolverSettings, is_limited: bool
) -> SolveOutcome:
    """All runs, which leave the iterate at the answer. `is_limited` says that the user set the limit on iterations.

    The complete model starts from the simplified one's optimum in two cases. From afar, the users' voltages drive huge
    flows through a stand-in reactance, and the solver loses its way. And where waste may pay there are many optima, of
    which the simplified model can search more. Elsewhere that start is its last resort.
    """
    is_complete, users = dispatch.circuits is not None, dispatch.users
    starts_simplified = is_complete and (len(users.grid.zero_impedance) > 0 or users.all_weigh_q)
    if starts_simplified:
        runs = _from_simplified(it, dispatch, shares, settings, is_limited)
    else:
        runs = [run(it, dispatch.start(), settings)]
    outcome = SolveOutcome(runs[-1], runs)
    if not (outcome.converged or (runs[-1].status == ITERATION_LIMIT and is_limited)):
        outcome = _follow_up(it, dispatch, runs, settings)
        if is_complete and not (outcome.converged or outcome.least or starts_simplified):
            runs = _from_simplified(it, dispatch, shares, settings, is_limited)
            outcome = SolveOutcome(runs[-1], [*outcome.runs, *runs])
    if outcome.converged and not is_complete and dispatch.rewards_waste(it.point.x):
        return _search(it, dispatch, outcome, settings)
    return outcome


def optima_found(outcome: SolveOutcome) -> Floats:
    """The distinct values of the model's objective at which a search ended, from the least."""
    if not any(tried.method == "search" for tried in outcome.runs):
        return np.empty(0)
    own = [tried for tried in outcome.runs if tried.method not in ("feasibility", "branch_limits")]
    values = np.sort([tried.log[-1].objective for tried in own if tried.status == OPTIMAL])
    return values[np.diff(values, prepend=-np.inf) > _SAME_OPTIMUM * np.abs(values)]


def _search(it: Iterate, dispatch: DispatchProblem, outcome: SolveOutcome, settings: SolverSettings) -> SolveOutcome:
    """Solve again from the best optimum so far, with the units' voltages shaken, while that finds better ones."""
    rng, held = np.random.default_rng(0), dispatch.network.vm[np.unique(dispatch.users.case.gen_bus)]
    best, runs, fruitless = outcome.last, list(outcome.runs), 0
    z, scale, least = it.z.copy(), it.scale, it.objective
    for _ in range(_MOST_SEARCHES):
        x = it.split(z).x.copy()
        x[held] += rng.uniform(-_SHAKE_PU, _SHAKE_PU, len(held))
        runs.append(dataclasses.replace(run(it, x, settings), method="search"))
        if runs[-1].status == OPTIMAL and it.objective < least - _SAME_OPTIMUM * abs(least):
            best, z, scale, least, fruitless = runs[-1], it.z.copy(), it.scale, it.objective, 0
        elif (fruitless := fruitless + 1) == _SEARCH_PATIENCE:
            break
    starts.resume(it, z, scale, lift=0.0)
    return SolveOutcome(best, runs)


def _from_simplified(
    it: Iterate, dispatch: DispatchProblem, shares: UserShares, settings: SolverSettings, is_limited: bool
) -> list[SolverRun]:
    """The runs of the simplified model, and then one of the complete model from that optimum."""
    assert dispatch.circuits
    simplified = DispatchProblem(dispatch.market, complete=False)
    easier = Iterate(simplified.problem.model)
    outcome = optimise(easier, simplified, shares, settings, is_limited)
    runs = [dataclasses.replace(outcome.runs[0], method="simplified"), *outcome.runs[1:]]
    if not outcome.converged:
        return [*runs, run(it, dispatch.start(), settings)]
    x = dispatch.circuits.extended(easier.point.x)
    v, (p, q) = dispatch.network.voltages(x), x[dispatch.part]
    dispatch.circuits.voltages(x)[:] = shares.among(dispatch.users_at(x)).voltages(v, p + 1j * q)
    lam = dispatch.circuits.multipliers(x, easier.point.lam)
    starts.resume(it, np.concatenate([x, easier.point.s, lam, easier.point.pi]), easier.scale, lift=0.0)
    return [*runs, solve(it, dataclasses.replace(settings, barrier=it.mean_gap))]


def _follow_up(it: Iterate, problem: DispatchProblem, runs: list[SolverRun], settings: SolverSettings) -> SolveOutcome:
    """Go on after a run that failed.

    Ratings that were lifted keep the iterates near real states, and the optimum that holds them is a feasible start.
    """
    runs = [*runs, run(it, problem.start(), dataclasses.replace(settings, barrier=_LARGE_BARRIER))]
    last, market = runs[-1], problem.market
    if market.monitor.has_ratings and not market.branch_limits and last.status not in CONVERGED:
        limited = DispatchProblem(market._replace(branch_limits=True), complete=problem.circuits is not None)
        held = Iterate(limited.problem.model)
        runs.append(dataclasses.replace(run(held, limited.start(), settings), method="branch_limits"))
        if runs[-1].status in CONVERGED:
            x = limited.without_branch_limits(held.point.x)
            last = run(it, x, dataclasses.replace(settings, barrier=_HOT_BARRIER), _HOT_SHARE)
            return SolveOutcome(last, [*runs, last])
    # Both models have the same feasible dispatches, and the simplified one tells in MW what is lacking.
    outcome = persist(it, last, settings, problem.start, problem.simplified.model)
    return outcome._replace(runs=[*runs, *outcome.runs[1:]])
