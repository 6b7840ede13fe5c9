"""Scenarios of the GO Competition, judged by the scorer, which shares no code with the solver."""

import numpy as np
import pytest

import pflow
from pflow.io.go.scenario import read_scenario
from pflow.studies.secure.study import outage_states
from tests.go.files import FOLDER, needs_files
from tests.go.sample import SAMPLE
from tests.go.scorer import Problem, State, price


def scored(folder):
    """The study's result, and the scorer's verdict on its states as they come, with nothing made legal afterwards."""
    scenario, problem = read_scenario(folder), Problem(folder)
    study = pflow.SecureOptimalPowerFlow(scenario.network, outages=scenario.outages, rules="go")
    found = study.solve()

    def state(vm, va_deg, shunt, *outputs):
        return State(np.nan_to_num(vm, nan=1.0), np.nan_to_num(va_deg), shunt - problem.fixed.imag, *outputs)

    base = state(found.bus.vm_pu, found.bus.va_deg, found.bus.shunt_b_mvar, found.gen.p_mw, found.gen.q_mvar, 0.0)
    after = zip(found.outage.name, (state(*own) for own in outage_states(study)), strict=True)
    return found, problem.score(base, after)


@needs_files
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("case2", np.inf),
        ("ieee14", np.inf),
        ("Network_01R-10/scenario_1", 32_100),
        ("Network_03R-10/scenario_1", 22_250),
    ],
)
def test_a_scenario_scores_as_the_study_says_without_any_of_the_tolerance(name, most):
    found, score = scored(FOLDER / name)
    assert score.feasible
    assert score.breach < 1e-8
    assert found.objective == pytest.approx(score.objective, rel=1e-7)
    assert score.objective < most


@pytest.mark.parametrize(("load", "rating"), [(1.0, 1.0), (1.0, 0.3), (4.0, 1.0)])
def test_a_base_case_that_cannot_keep_its_limits_pays_for_them(load, rating):

    net = read_scenario(SAMPLE).network.scaled(load)
    net = net.replace(branch=net.branch.replace(rate_a_mva=net.branch.rate_a_mva * rating))
    found = pflow.SecureOptimalPowerFlow(net, outages=[], rules="go").solve()
    plain = pflow.OptimalPowerFlow(net, shunt_control=True).solve()
    assert found.status == "optimal" and found.secure == plain.converged == (load == rating == 1)
    assert (found.imbalance_mva > 1) == (load > 1) or rating < 1
    assert (found.penalty > 100) != plain.converged


def test_a_unit_that_an_outage_cuts_off_is_run_as_low_as_it_can():
    net = pflow.load("case9")
    net = net.replace(gen=net.gen.replace(participation=np.array([1.0, 0.0, 1.0])))
    found = pflow.SecureOptimalPowerFlow(net, outages=[7], rules="go").solve()
    assert found.gen.p_mw[1] == pytest.approx(net.gen.p_min_mw[1], abs=1e-4)
    assert found.penalty == pytest.approx(0.5 * price(net.gen.p_min_mw[1]), rel=1e-5)


def test_the_search_settles_on_its_best_point_without_governors_and_with_islands():
    net = pflow.load("case30")
    net = net.replace(gen=net.gen.replace(participation=0.0))
    found = pflow.SecureOptimalPowerFlow(net, outages=[10, 13, 16, 34, 36], rules="go").solve()
    history = found.history.objective
    assert found.status == "optimal" and found.objective == history.min() == pytest.approx(history[-1], rel=1e-3)
    assert found.gen.p_mw[5] < 2.001  # branch 16 is its only one, and beyond 2 MW the price is fivefold
