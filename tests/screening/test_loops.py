"""Each loop of the lanes, and each short cut of a large screen, against the slow twin or the plain way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pflow
from pflow.screening import contingencies, engine
from tests import twin
from tests.screening.test_solutions import assert_agrees_with_the_twin
from tests.support import assert_same_table, case, random_grid


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(engine, "_LEAST_LOCAL", 0)
    monkeypatch.setattr(contingencies, "_LEAST_FOR_TWINS", 0)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_local_loop_agrees_with_the_twin(as_if_large, seed, q_limits):
    result = assert_agrees_with_the_twin(random_grid(seed), q_limits)
    assert (result.outage.method == "vector").mean() > 0.8


@pytest.mark.parametrize("q_limits", [False, True])
def test_the_local_loop_takes_every_kind_of_outage(request, q_limits):
    def screens():
        lists = [{"outages": kind} for kind in ("gens", "loads", "shunts", "buses")]
        lists.append({"outages": range(1, 186, 9), "pairs": True})
        return [pflow.ContingencyScreen(case("case118"), q_limits=q_limits, **each).solve().outage for each in lists]

    plain = screens()
    request.getfixturevalue("as_if_large")
    for ours, theirs in zip(screens(), plain, strict=True):
        assert_array_equal(ours.status, theirs.status)
        assert_array_equal(ours.violations, theirs.violations)
        assert_allclose([ours.vm_min_pu, ours.loss_mw / 100], [theirs.vm_min_pu, theirs.loss_mw / 100], atol=1e-6)
        assert ours.iterations.mean() < theirs.iterations.mean()


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_large_screen_does_not_depend_on_what_else_is_listed(q_limits):
    net = case("case1354pegase")
    whole = pflow.ContingencyScreen(net, q_limits=q_limits).solve().outage
    rows = np.random.default_rng(0).permutation(len(whole))[:300]
    part = pflow.ContingencyScreen(net, q_limits=q_limits, outages=rows + 1, threads=1).solve().outage
    for name in ("vm_min_pu", "loss_mw", "max_loading_pct", "max_loading_branch", "iterations", "mismatch_pu"):
        assert_array_equal(getattr(part, name), getattr(whole, name)[rows], name)


def test_acceleration_is_not_drawn_to_a_root_that_repels_the_plain_iteration():
    """With weights of 1 or more, this outage ends on the lower half of its curve, at 0.55 pu."""
    net = case("case_ACTIVSg70k")
    table = pflow.ContingencyScreen(net, outages=[31400]).solve().outage
    alone = pflow.PowerFlow(net.with_branch(31400, in_service=False)).solve()
    assert table.status[0] == alone.status == "solved"
    assert table.vm_min_pu[0] == pytest.approx(np.nanmin(alone.bus.vm_pu), abs=1e-6)
    assert table.vm_min_pu[0] > 0.9


@pytest.mark.parametrize("is_stiff", [False, True])
def test_lanes_with_their_own_factors_agree_with_the_twin(monkeypatch, is_stiff):
    """At an optimum many units sit on a limit. A stiff grid takes double precision."""
    monkeypatch.setattr(engine, "_most_in_border", lambda buses: 0)
    net = pflow.OptimalPowerFlow(case("case118")).solve().network
    net = net.with_branch(3, r_pu=0, x_pu=2e-6) if is_stiff else net
    result = assert_agrees_with_the_twin(net, True, outages=range(1, 187, 6))
    assert (result.outage.method == "vector").all()


def test_scenarios_with_their_own_factors_equal_those_with_a_border(monkeypatch):
    def solve():
        batch = pflow.ScenarioBatch(case("case118"), q_limits=True, voltages=True)
        return batch.solve(load_factor=np.linspace(0.95, 1.05, 12), follow_load=True)

    monkeypatch.setattr(engine, "_most_in_border", lambda buses: 1000)
    bordered = solve()
    monkeypatch.setattr(engine, "_most_in_border", lambda buses: 0)
    own = solve()
    assert set(own.scenario.method) == set(bordered.scenario.method) == {"vector"}
    assert_allclose(own.bus.vm_pu, bordered.bus.vm_pu, atol=1e-7)


def test_identical_circuits_are_solved_once_and_keep_their_own_numbers(as_if_large):
    """Rows 1, 21 and 22 are twins. Row 23 has their impedance, and another rating."""
    net = case("case14")
    branch = net.branch.take([*range(20), 0, 0, 0])
    net = net.replace(branch=branch.replace(rate_a_mva=[40.0, *[0.0] * 19, 40.0, 40.0, 500.0], circuit="", id=""))
    result = assert_agrees_with_the_twin(net)
    listed, table = result.violation, result.outage
    for out, others in ((1, [21, 22]), (21, [1, 22]), (22, [1, 21]), (23, [1, 21, 22])):
        assert listed.element[(listed.outage_branch == out) & (listed.kind == "overload")].tolist() == others
        assert table.max_loading_branch[out - 1] == others[0]
    alone = pflow.ContingencyScreen(net, outages=[22]).solve().outage
    assert alone.loss_mw[0] == table.loss_mw[21] == table.loss_mw[0]
    assert alone.max_loading_branch[0] == 1


@pytest.mark.parametrize("is_large", [False, True])
def test_a_full_buffer_of_violations_loses_and_repeats_none(request, monkeypatch, is_large):
    if is_large:
        request.getfixturevalue("as_if_large")
    screen = pflow.ContingencyScreen(case("case300"), vm_min_pu=0.97, q_limits=True, outages=range(1, 412, 4))
    roomy = screen.solve()
    monkeypatch.setattr(engine, "_FIRST_ROOM", 2)
    tight = screen.solve()
    assert len(roomy.violation) > 100
    assert_same_table(tight.violation, roomy.violation)
    assert_same_table(tight.outage, roomy.outage)


def test_the_monitor_misses_no_flow_behind_its_bound():
    """Taps far from 1, shifts, heavy charging and end shunts all enter the bound, or switch it off."""
    net, rng = random_grid(5), np.random.default_rng(5)
    count = len(net.branch)
    some = rng.random((3, count)) < 0.3
    branch = net.branch.replace(
        tap=np.where(some[0], rng.uniform(0.92, 1.08, count), 0), b_from_pu=-0.05 * some[1], g_to_pu=0.01 * some[2]
    )
    net = net.replace(branch=branch)
    base = twin.power_flow(net)
    net = net.replace(branch=branch.replace(rate_a_mva=1.05 * pflow.PowerFlow(net).solve().branch.flow_mva + 0.01))
    result = assert_agrees_with_the_twin(net)
    for row in result.outage.branch[result.outage.converged]:
        over = np.flatnonzero(twin.outage(net, row, base).flow_mva > net.branch.rate_a_mva) + 1
        own = (result.violation.outage_branch == row) & (result.violation.kind == "overload")
        assert_array_equal(result.violation.element[own], over)
