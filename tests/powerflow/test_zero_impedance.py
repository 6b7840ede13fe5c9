"""Branches with no impedance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.powerflow.methods import METHODS
from tests import twin
from tests.powerflow import plain
from tests.support import case, random_grid, side_by_side, two_bus

AWKWARD = plain.awkward()


def whole(net, tied, column):
    """A column of the unsplit network's buses, for each section."""
    return column[twin.rows_of(net, tied.bus.id % (net.bus.id.max() + 1))]


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_every_method_matches_the_twin(method):
    result, expected = pflow.PowerFlow(AWKWARD, method=method, start="flat", tol=1e-11).solve(), plain.solve(AWKWARD)
    assert result.status == "solved"
    assert_allclose(twin.voltages(result.bus), expected.v, atol=1e-10)
    assert_allclose(result.branch.p_from_mw[-4:], expected.at_from.real[-4:], atol=0.2)  # a loop, whose split is a rule
    assert_allclose(result.branch.p_from_mw[:21], expected.at_from.real[:21], atol=1e-7)
    assert plain.imbalance(AWKWARD, result) < 1e-8
    assert (result.gen.p_mw[5], result.gen.q_mvar[7]) == (20, pytest.approx(2))
    assert list(result.bus.state[[0, 14, 15, 16]]) == ["reference", "pv", "pv", "pq"]
    assert 21 in result.violation.element[result.violation.kind == "overload"]


@pytest.mark.parametrize("options", [{}, {"q_limits": True}, {"shared_slack": True}, {"method": "dc"}])
@pytest.mark.parametrize("net", [case("case118"), plain.mixed(random_grid(2)), plain.mixed(random_grid(3))])
def test_split_buses_change_nothing(net, options):
    tied = plain.split(net, 12)
    result, expected = (pflow.PowerFlow(each, tol=1e-11, **options).solve() for each in (tied, net))
    assert_allclose(twin.voltages(result.bus), whole(net, tied, twin.voltages(expected.bus)), atol=1e-10)
    assert_allclose(result.branch.flow_mva[: len(net.branch)], expected.branch.flow_mva, atol=1e-6)
    assert_allclose(result.gen.q_mvar, expected.gen.q_mvar, atol=1e-6)
    assert_allclose(result.gen.p_mw.sum(), expected.gen.p_mw.sum(), atol=1e-6)
    assert result.island.buses.sum() == len(tied.bus)
    assert "method" in options or plain.imbalance(tied, result) < 1e-7


def test_ties_in_a_loop_share_like_equal_impedances():
    net = two_bus(0, 0)
    net = net.replace(
        bus=net.bus.append(id=[3, 4], load_p_mw=[30, 0]),
        branch=net.branch.append(from_bus=[2, 2, 4], to_bus=[3, 4, 3], x_pu=0),
    )
    for method in ("auto", "dc"):
        assert_allclose(pflow.PowerFlow(net, method=method).solve().branch.p_from_mw, [30, 20, 10, 10], atol=1e-6)
    with pytest.raises(pflow.InputError, match="loop of zero impedance"):
        pflow.PowerFlow(net.with_branch(2, tap=1.05))


def test_tied_references_and_set_points_that_disagree():
    net = two_bus().with_branch(1, x_pu=0).with_bus(2, type=3, va_deg=10)
    result = pflow.PowerFlow(net.replace(gen=net.gen.append(bus=2, p_mw=20, vm_set_pu=1.02))).solve()
    assert_allclose(twin.voltages(result.bus), 1.02)
    assert_allclose([*result.gen.p_mw, *result.branch.p_to_mw], [30, 20, -30])
    assert any("buses with no impedance between them" in note for note in result.notes)


def test_an_island_that_fails_or_is_dead_leaves_the_other_its_ties():
    for other in (AWKWARD.scaled(30), AWKWARD.replace(gen=AWKWARD.gen.replace(in_service=False))):
        result = pflow.PowerFlow(side_by_side(other, AWKWARD)).solve()
        assert result.island.status[0] != result.island.status[1] == "solved"
        assert np.isnan(result.bus.vm_pu[:18]).all()
        assert_allclose(result.branch.flow_mva[29:], pflow.PowerFlow(AWKWARD).solve().branch.flow_mva, atol=1e-5)


def test_controls_act_across_ties():
    net = AWKWARD.replace(tap_changer=pflow.TapChangers(branch=9, bus=10, vm_set_pu=1.05))
    result = pflow.PowerFlow(net, tap_control=True, q_limits=True).solve()
    assert_allclose(result.bus.vm_pu[[8, 9]], 1.05, atol=1e-8)
    assert plain.imbalance(net.with_branch(9, tap=result.regulator.setting[0]), result) < 1e-4


@pytest.mark.parametrize("q_limits", [False, True])
def test_outages_of_ties_and_beside_them(q_limits):
    net = plain.split(case("case_ieee30"), 8)
    screen = pflow.ContingencyScreen(net, q_limits=q_limits).solve().outage
    for k in np.flatnonzero(~screen.islanding):
        result = pflow.PowerFlow(net.with_branch(k + 1, in_service=False), q_limits=q_limits).solve()
        assert screen.converged[k] == result.converged
        assert_allclose(screen.vm_min_pu[k], result.bus.vm_pu.min(), atol=1e-5)
        assert_allclose(screen.loss_mw[k], result.loss_mw, atol=1e-3)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("net", [case("case118"), plain.mixed(random_grid(2))])
def test_margin_is_that_of_the_merged_network(net, q_limits):
    found, expected = (
        pflow.ContinuationPowerFlow(each, q_limits=q_limits).solve() for each in (plain.split(net, 12), net)
    )
    assert found.max_load_factor == pytest.approx(expected.max_load_factor, rel=1e-4)


def test_compensation_counts_tied_buses_as_one():
    net = case("case14")
    tied = plain.split(net, 4)
    found, expected = (pflow.ReactiveCompensation(each).solve() for each in (tied, net))
    assert found.max_load_factor == pytest.approx(expected.max_load_factor, abs=1e-7)
    assert_allclose(found.bus.vm_pu, whole(net, tied, expected.bus.vm_pu), atol=1e-6)
    assert found.bus.added_b_mvar.sum() == pytest.approx(expected.bus.added_b_mvar.sum(), abs=1e-3)


def test_a_tight_tolerance_is_raised_only_where_ties_are_not_merged():
    assert not any("tol" in note for note in pflow.PowerFlow(AWKWARD, tol=1e-12).solve().notes)
    result = pflow.ContinuationPowerFlow(AWKWARD, tol=1e-12).solve()
    assert result.converged
    assert any("tol is raised" in note for note in result.notes)
