import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow import Outage
from tests import twin
from tests.continuation.test_curve import LIMITED, NOSES
from tests.powerflow import plain
from tests.screening import slow
from tests.support import assert_same_table, case, random_grid, two_bus


def without(net, branch, base):
    """The network as the twin leaves it after an outage."""
    left = twin.outage(net, branch, base)
    return net.with_branch(branch, in_service=False).replace(
        bus=net.bus.replace(type=np.where(left.cut, 4, left.model.kind))
    )


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case9", "case14", "case118", "case300", 0, 1])
def test_every_margin_is_that_of_a_full_trace(name, q_limits):
    net = case(name) if isinstance(name, str) else random_grid(name)
    table, base = pflow.MarginScreen(net, q_limits=q_limits).solve().outage, twin.power_flow(net)
    full = [
        pflow.ContinuationPowerFlow(without(net, branch, base), q_limits=q_limits).solve() for branch in table.branch
    ]
    assert_allclose(table.max_load_factor, [result.max_load_factor for result in full], rtol=0, atol=1e-5)
    assert_allclose(table.margin_mw, [result.margin_mw for result in full], rtol=0, atol=0.3)
    assert table.status.tolist() == [result.status for result in full]


def assert_margins(net, outages, q_limits, target=None, tolerance=1e-5):
    """Against the slow twin's margin of each edited network."""
    options = {"q_limits": q_limits, "direction": target or "all"}
    table = pflow.MarginScreen(net, outages=outages, **options).solve().outage
    start = slow.solved(net, twin.voltages(net.bus), q_limits).v
    for k, outage in enumerate(outages):
        left, aim = (slow.edited(given, outage, given.gen.p_mw) for given in (net, target or slow.doubled(net)))
        expected = slow.margin(left.net, aim.net, start, q_limits)
        assert table.max_load_factor[k] == pytest.approx(expected.factor, abs=tolerance), outage
        assert table.margin_mw[k] == pytest.approx(expected.mw, abs=tolerance * expected.mw / (expected.factor - 1))
        assert table.lost_load_mw[k] == pytest.approx(left.load)
    return table


@pytest.mark.parametrize(("name", "q_limits"), [("case14", False), ("case14", True), ("case9", True), ("case39", True)])
def test_the_twin_finds_the_known_margins(name, q_limits):
    net, known = case(name), LIMITED[name][0] if q_limits else NOSES[name]
    assert slow.margin(net, slow.doubled(net), twin.voltages(net.bus), q_limits).factor == pytest.approx(
        known, abs=1e-6
    )


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(
    ("name", "every"), [("case9", 1), ("case14", 1), ("case57", 8), ("case118", 60), (0, 5), (1, 5)]
)
def test_margins_under_branch_outages_against_the_twin(name, every, q_limits):
    net = case(name) if isinstance(name, str) else random_grid(name)
    rows = np.flatnonzero(net.branch.in_service)[::-every] + 1
    assert_margins(net, [Outage(branches=row) for row in rows], q_limits)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("ties", [0, 2])
def test_margins_with_dependent_loads_and_ties_against_the_twin(ties, q_limits):
    net = plain.mixed(case("case14"))
    net = plain.split(net, ties) if ties else net
    outages = [Outage(branches=row) for row in (3, 10, 14, *plain.ties(net)[::3] + 1)]
    outages += [Outage(gens=3), Outage(loads=9), Outage(buses=11)]
    # A stand-in of 1e-6 pu beside reactances of 0.04 pu and more moves a factor of 4 by up to 1e-4.
    assert_margins(net, outages, q_limits, tolerance=1e-4 if ties else 1e-5)


def test_outages_with_no_solution_at_base_load_have_a_factor_below_one_and_rank_first():
    margins = pflow.MarginScreen(case("case57"), required_margin_pct=30).solve().outage
    solved = pflow.ContingencyScreen(case("case57"), q_limits=True).solve().outage.converged
    assert (margins.max_load_factor >= 1).tolist() == solved.tolist()
    assert margins.secure.tolist() == (margins.max_load_factor >= 1.3).tolist()
    assert (np.diff(margins.max_load_factor[margins.rank.argsort()]) >= 0).all()
    assert not solved.all()


def test_threads_change_nothing():
    one, three = (pflow.MarginScreen(case("case57"), threads=threads, direction="loads").solve() for threads in (1, 3))
    assert_same_table(one.outage, three.outage)


def test_a_lost_condenser_shunt_or_load_in_closed_form():
    # With b = 1 pu behind j0.25, the source is 4/3 pu behind j1/3. A load at unity power factor ends at E²/2x.
    net = two_bus(q_mvar=0, q_min_mvar=-999, q_max_mvar=999).with_bus(2, shunt_b_mvar=100)
    outages = [Outage(gens=2), Outage(gens=2, shunts=2), Outage(loads=2), Outage(gens=(1, 2))]
    table = pflow.MarginScreen(net, outages=outages).solve().outage
    assert_allclose(table.max_load_factor, [16 / 3, 4, np.nan, np.nan], rtol=1e-6)
    assert table.status.tolist() == ["saddle_node", "saddle_node", "no_end", "blackout"]
    assert table.lost_load_mw.tolist() == [0, 0, 50, 50]


@pytest.mark.parametrize("to_target", [False, True])
def test_outages_of_every_kind_give_the_margin_of_the_edited_network(to_target):
    net = case("case14")
    target = net.scaled(1.5).with_bus(14, load_p_mw=60)
    outages = [Outage(gens=1), Outage(gens=2), Outage(loads=14), Outage(shunts=9, branches=14), Outage(gens=3, buses=9)]
    assert_margins(net, outages, True, target if to_target else None, tolerance=1e-6)
