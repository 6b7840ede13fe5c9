"""Reactive planning: how an iteration's cost grows with the scenarios, and the bundled studies."""

import numpy as np
import pytest

import pflow
from pflow.interior_point import starts
from pflow.interior_point.iterate import Iterate
from pflow.interior_point.settings import SolverSettings
from pflow.interior_point.solver import CONVERGED, solve
from pflow.opf.assembler import Assembler
from pflow.studies.planning.outages import INTACT
from pflow.studies.planning.problem import LOSSES, PlanGoal, PlanProblem, Posed, ProximalTerm

from .tables import ms, ratio

SIZES = [("beordo14", 3), ("case118_day", 3), ("case118_day", 30), ("case1354pegase_night", 3)]


def solver(options, count):
    """A function that solves the first interval with so many scenarios."""
    system, own = options.system, options.day.intervals[0]
    scenarios = [(k, level) for k in (INTACT, *system.outages.all) for level in (own.start, own.end, own.margin)]
    scenarios = [
        Posed(k, system.outages.applied(system.case.changed(options.day.change(at)), k), at)
        for k, at in scenarios[:count]
    ]
    setting = np.clip(system.stored, *system.box)
    first = scenarios[0].case.changed(system.change(setting))
    state = system.state_of(first, options.screen.power_flow(first).result)
    assembler = Assembler()
    problem = PlanProblem(assembler, system, PlanGoal(LOSSES, system.box), scenarios, ProximalTerm(setting, 0.0))
    model = assembler.model()
    it, x = Iterate(model), np.zeros(model.structure.unknowns)
    problem.place(model, x, [state] * len(scenarios), setting, 1.0)

    def run():
        starts.place(it, x, scaled=True)
        starts.clamp_slacks(it, 0.02, 0.1)
        return solve(it, SolverSettings(barrier=0.1))

    assert len(problem.stack.state) == count
    return run


@pytest.mark.parametrize(("study", "fewer"), SIZES)
def test_iteration(in_turns, study, fewer):
    options = pflow.ReactivePlanning.from_file(study)._options
    sides = {f"{times}x": solver(options, fewer * times) for times in (1, 10)}
    row, rounds = (
        f"{options.system.grid.net.name}, {fewer} and {10 * fewer}",
        5 if fewer * options.system.grid.size < 1000 else 1,
    )
    found = in_turns("plan_iteration", row, sides, rounds, lambda run: len(run.log) - 1)
    assert all(run.status in CONVERGED for run in found.values())


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("study", ["beordo14", "case118_day", "case1354pegase_night"])
def test_study(benchmark, study, threads):
    planning = pflow.ReactivePlanning.from_file(study, threads=threads)
    pflow.ReactivePlanning.from_file("beordo14").solve()
    result = benchmark.pedantic(planning.solve)
    own = result.interval
    assert own.secure.any() and own.checked[own.secure].all()
    assert np.array_equal(np.unique(result.critical.interval), own.interval[~own.secure])
    benchmark.extra_info.update(
        table="plan_study",
        row=study,
        column=str(threads),
        per=1,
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
