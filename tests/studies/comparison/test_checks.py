"""Answers are judged apart from their methods: the twin's pass, and each kind of wrong one is caught."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from tests import twin
from tests.studies.market.test_dispatch import with_dependent_loads
from tests.support import case, random_grid, side_by_side, two_bus, two_bus_roots


def judged(net, answer, **options):
    """The one row of a function that gives this answer."""
    run = pflow.compare(net, methods=lambda net: answer, repeats=1, **options).run
    return {name: column[0] for name, column in run.columns().items()}


def odd_grids():
    yield random_grid(0)
    yield with_dependent_loads(random_grid(1))
    yield case("case_ieee30").with_branch([7, 21], r_pu=0, x_pu=0)
    yield side_by_side(case("case14"), case("case9")).with_gen([6, 7, 8], in_service=False)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("net", odd_grids())
def test_the_twin_passes(net, q_limits):
    v = twin.power_flow(net, q_limits)[0]
    row = judged(net, v * np.exp(0.3j), q_limits=q_limits)  # an island may be turned as a whole
    assert (row["status"], row["solved"], row["error_pu"] < 1e-8) == ("solved", True, True)
    assert row["value"] == pytest.approx(twin.flows(net, twin.model(net), v)[1], abs=1e-6)
    assert judged(net, v, q_limits=q_limits)["gap"] < 1e-7


def test_the_error_is_the_mismatch_that_the_twin_finds():
    net = case("case14")
    v, m = twin.power_flow(net)[0], twin.model(net)
    v[13] *= 1.01
    left = m.injection - v * (m.ybus @ v).conj()
    row = judged(net, {"vm_pu": abs(v), "va_deg": np.angle(v, deg=True), "iterations": 7})
    assert (row["status"], row["solved"], row["iterations"]) == ("wrong_answer", False, 7)
    assert (row["error_pu"], row["gap"]) == pytest.approx((abs(left[13].imag), 0.01 * abs(v[13]) / 1.01))
    assert "balance of Q at bus 14" in row["diagnosis"]
    assert judged(net, v, check_tol=0.1)["solved"]


def test_solutions_of_other_problems_are_caught():
    net = case("case_ieee30")
    free, limited = twin.power_flow(net)[0], twin.power_flow(net, q_limits=True)[0]
    assert judged(net, free, q_limits=True)["error_pu"] == pytest.approx(twin.state_table_breach(twin.model(net), free))
    assert "set point of bus 2" in judged(net, limited)["diagnosis"]
    assert judged(net, pflow.PowerFlow(net.scaled(1.01)).solve())["status"] == "wrong_answer"
    assert judged(net, np.where(np.arange(30) == 4, np.nan, free))["error_pu"] == np.inf
    held = net.with_bus(13, type=3)
    assert "angle of bus" in judged(held, free)["diagnosis"]


@pytest.mark.parametrize(("p", "status"), [(1.4, "suspect_root"), (0.5, "false_root")])
def test_the_lower_root_is_not_solved(p, status):
    for vm, expected in zip(two_bus_roots(p, 0.1), ("solved", status), strict=True):
        row = judged(two_bus(100 * p, 10), [1, vm * np.exp(-1j * np.arcsin(0.25 * p / vm))])
        assert (row["status"], row["solved"], row["error_pu"] < 1e-12) == (expected, expected == "solved", True)


def test_a_bus_behind_a_series_capacitor_may_lie_on_the_other_side_of_its_set_point():
    net = two_bus(10, 30, q_min_mvar=-5, q_max_mvar=5).with_branch(1, x_pu=-0.25)
    assert "reversed_sense" in [note.code for note in pflow.PowerFlow(net, q_limits=True).solve().notes]
    assert pflow.compare(net, methods="auto", q_limits=True).run.solved.all()


def test_the_end_of_a_curve():
    net = two_bus(100, 0)

    def point(factor):
        vm = two_bus_roots(factor, 0)[0]
        return {"v": [1, vm * np.exp(-1j * np.arcsin(0.25 * factor / vm))], "load_factor": factor}

    nose, early = (judged(net, point(factor), study="cpf") for factor in (2.0, 1.9))
    assert (nose["solved"], nose["gap"]) == (True, pytest.approx(0, abs=1e-8))
    assert (early["status"], early["gap"]) == ("suboptimal", pytest.approx(0.05))
    claimed = judged(net, point(2.0) | {"load_factor": 2.1}, study="cpf")
    assert (claimed["status"], claimed["error_pu"]) == ("wrong_answer", pytest.approx(0.1))
    assert "needs a load_factor" in judged(net, point(2.0)["v"], study="cpf")["diagnosis"]


def answer_of(optimum):
    bus, gen = optimum.bus, optimum.gen
    columns = {"vm_pu": bus.vm_pu, "va_deg": bus.va_deg, "p_mw": gen.p_mw, "q_mvar": gen.q_mvar}
    return columns | {"tap": optimum.branch.tap, "load_factor": optimum.load_factor}


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("case30pwl", "cost"),
        *product(["case9", "case_ieee30"], ["cost", "losses", "voltage_deviation", "loadability", "max_loading"]),
    ],
)
def test_an_optimum_passes_with_its_own_value(name, objective):
    optimum = pflow.OptimalPowerFlow(case(name), objective=objective, tap_control=True).solve()
    row = judged(case(name), answer_of(optimum), study="opf", objectives=objective, tap_control=True)
    assert (row["solved"], row["error_pu"] < 1e-7) == (True, True)
    assert row["value"] == pytest.approx(optimum.objective, rel=1e-7)


@pytest.mark.parametrize(
    ("tighter", "words"),
    [
        (lambda net: net.with_branch(7, rate_a_mva=100), "rating of branch 7"),
        (lambda net: net.with_bus(6, vm_max_pu=1.05), "vm at element 6"),
        (lambda net: net.with_gen(2, p_max_mw=100), "p at element 2"),
        (lambda net: net.with_gen(3, q_min_mvar=0), "q at element 3"),
        (lambda net: net.with_branch(8, angle_min_deg=-1, angle_max_deg=1), "angle_difference at element 8"),
        (lambda net: net.with_bus(5, load_p_mw=95), "balance of P at bus 5"),
    ],
)
def test_each_limit_of_an_optimum_is_checked(tighter, words):
    optimum = pflow.OptimalPowerFlow(case("case9")).solve()
    row = judged(tighter(case("case9")), answer_of(optimum), study="opf")
    assert (row["status"], words in row["diagnosis"]) == ("wrong_answer", True)
    assert row["error_pu"] == pytest.approx(twin.violation(tighter(optimum.network)), rel=1e-6)


def test_an_optimum_may_move_only_what_its_problem_lets_it():
    net = case("case14")
    moved = pflow.OptimalPowerFlow(net, tap_control=True).solve()
    assert judged(net, answer_of(moved), study="opf")["status"] == "wrong_answer"
    assert judged(net, answer_of(moved), study="opf", objectives="losses", tap_control=True)["status"] == "wrong_answer"
    dear = pflow.OptimalPowerFlow(net, objective="losses").solve()
    row = judged(net, answer_of(dear), study="opf")
    cost = sum(np.polyval(data, p) for data, p in zip(net.cost_p.data, dear.gen.p_mw, strict=True))
    assert (row["status"], row["solved"]) == ("suboptimal", False)
    assert_allclose([row["value"], row["gap"]], [cost, cost / 8081.525 - 1], rtol=1e-4)  # MATPOWER's optimum


def test_with_controls_the_solved_network_is_checked():
    net = case("case14").replace(tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.05))
    result = pflow.compare(net, methods=["all", lambda net: np.ones(14)], tap_control=True)
    assert list(result.run.solved) == [True] * 6 + [False]
    assert "only a PowerFlowResult" in result.run.diagnosis[-1]
    assert "iwamoto" in result.notes[0]
