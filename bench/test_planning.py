"""Reactive planning: how an iteration's cost grows with the scenarios, and the bundled studies."""

import numpy as np
import pytest

import pflow
from pflow.interior_point import starts
from pflow.interior_point.iterate import Iterate
from pflow.interior_point.settings import Settings
from pflow.interior_point.solver import CONVERGED, solve
from pflow.studies.planning.stack import LOSSES, Goal, Spring, Stack
from pflow.studies.planning.system import INTACT

from .tables import ms, ratio

SIZES = [("beordo14", 3), ("case118_day", 3), ("case118_day", 30), ("case1354pegase_night", 3)]


@pytest.mark.parametrize("times", [1, 10])
@pytest.mark.parametrize(("study", "fewer"), SIZES)
def test_iteration(timed, benchmark, study, fewer, times):
    recipe = pflow.ReactivePlanning.from_file(study)._recipe
    system, own = recipe.system, recipe.day.intervals[0]
    scenarios = [(row, level) for row in (INTACT, *system.outages) for level in (own.start, own.end, own.margin)]
    scenarios = scenarios[: fewer * times]
    setting = np.clip(system.stored, *system.box)
    flow = pflow.PowerFlow(recipe.day.network(own.start, system.network(setting))).solve()
    state = system.state_of(flow, own.start.output)
    problem = Stack(system, recipe.day, Goal(LOSSES, system.box), scenarios, Spring(setting, 0.0))
    it, x = Iterate(problem), problem.point([state] * len(scenarios), setting, 1.0)

    def run():
        starts.place(it, x, scaled=True)
        starts.clamp_slacks(it, 0.02, 0.1)
        return solve(it, Settings(barrier=0.1))

    row = f"{system.grid.net.name}, {fewer} and {10 * fewer}"
    found = timed("plan_iteration", row, f"{times}x", run, rounds=7 if len(x) < 50_000 else 1)
    benchmark.extra_info["per"] = len(found.log) - 1
    assert found.status in CONVERGED and problem.count == fewer * times


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("study", ["beordo14", "case118_day", "case1354pegase_night"])
def test_study(timed, benchmark, study, threads):
    planning = pflow.ReactivePlanning.from_file(study, threads=threads)
    result = timed("plan_study", study, str(threads), planning.solve, rounds=1)
    own = result.interval
    assert own.secure.any() and own.checked[own.secure].all()
    assert np.array_equal(np.unique(result.critical.interval), own.interval[~own.secure])
    benchmark.extra_info.update(
        secure=f"{own.secure.sum()} of {len(own)}",
        outages=int((~result.outage.set_aside).sum()),
        scenarios=int(own.scenarios.max()),
    )


def table_plan_iteration(rows):
    yield "Grid and scenarios", "An iteration with the fewer, ms", "With ten times as many, ms", "Ratio"
    for name, cell in rows.items():
        yield name, ms(cell["1x"]), ms(cell["10x"]), ratio(cell["10x"], cell["1x"])


def table_plan_study(rows):
    yield "Study", "Outages", "Secure intervals", "Most scenarios needed", "Seconds", "On two threads"
    for name, cell in rows.items():
        one = cell["1"]
        times = (f"{cell[threads]['seconds']:.2f}" for threads in "12")
        yield name, f"{one['outages']:,}", one["secure"], one["scenarios"], *times
