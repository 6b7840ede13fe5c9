"""Branch ratings as limits, and outages of units and of several elements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow import Outage
from tests import twin
from tests.powerflow.plain import split
from tests.studies.planning.plain import applied, example_network, plan, ring, screened, state, widened
from tests.support import case

CONTROLS = {"tap_control": True, "shunt_control": True}
HEAVY = {"load_factor": [0.83, 0.87], "tap_control": True, "branch_limits": True, "largest_load": False}


def rated_ring(rating, **columns):
    """50 MW at unity power factor behind two rated lines, from a source of 0.8 to 1.1 pu."""
    net = ring(vm_min_pu=[0.8, 0.5], vm_max_pu=[1.1, 1.2])
    return net.replace(branch=net.branch.replace(rate_a_mva=rating, **columns))


def sending_mva(vm, lines):
    """Into each lossless line of j0.5 that carries its share of 50 MW: P = V²·sin(2δ)/(2x), and |S| = P/cos δ."""
    p = 0.5 / lines
    return 100 * p / np.cos(np.arcsin(p / vm**2) / 2)


def test_the_least_widening_of_the_ratings_in_closed_form():
    result = plan(rated_ring(45), branch_limits=True, outages=[1], required_margin_pct=0)
    own = result.interval
    assert own.status[0] == "infeasible" and (own.missing_mvar[0], own.missing_vm_pu[0]) == (0, 0)
    assert own.missing_rating_pct[0] == pytest.approx(100 * (sending_mva(1.1, 1) / 45 - 1), abs=1e-3)
    assert "ratings at fault are those of branch 2" in own.diagnosis[0]
    assert (result.critical.branch.tolist(), result.critical.cause.tolist()) == ([1], ["rating"])
    assert result.critical.share[0] == pytest.approx(1, abs=1e-3)
    flows = result.binding.kind == "flow_max"
    assert set(zip(result.binding.element[flows], result.binding.limit[flows], strict=True)) == {(2, 45)}
    assert result.binding.shadow_price[flows].sum() == pytest.approx(100 * sending_mva(1.1, 1) / 45**2, rel=1e-3)
    # With |S| = 0.45 at the source, sin δ = x·|S|/V², and the load is |S|·cos δ.
    assert own.max_load_factor[0] == pytest.approx(0.9 * np.sqrt(1 - (0.225 / 1.21) ** 2), abs=1e-5)


def test_the_intact_network_and_the_outages_have_their_own_ratings():
    net = rated_ring(26, rate_b_mva=55)
    assert plan(net, branch_limits=True, outage_rating="B").secure
    assert not plan(net, branch_limits=True, largest_load=False).secure
    result = plan(rated_ring(24, rate_b_mva=55), branch_limits=True, outage_rating="b", largest_load=False)
    assert result.interval.missing_rating_pct[0] == pytest.approx(100 * (sending_mva(1.1, 2) / 24 - 1), abs=1e-3)
    assert result.critical.outage_name.tolist() == [""]
    assert plan(rated_ring(24, rate_b_mva=55), branch_limits=True, rating="B").secure


def test_a_rating_that_binds_costs_what_its_price_says():
    net, options = case("case39"), HEAVY | {"load_factor": [0.86, 0.885], "set_aside": [23, 28, 35, 38]}
    free, held = plan(net, **options | {"branch_limits": False}), plan(net, **options)
    assert free.interval.max_loading_pct[0] > 100.1 and "branch_limits" in free.notes[-1]
    assert held.secure and held.interval.max_loading_pct[0] == pytest.approx(100, abs=1e-3)
    assert screened(held, 1) == [] and screened(free, 1) != []
    wider = plan(net.replace(branch=net.branch.replace(rate_a_mva=net.branch.rate_a_mva + 0.01)), **options)
    slope = (held.interval.loss_mw[0] - wider.interval.loss_mw[0]) / 0.01
    assert held.binding.shadow_price[held.binding.kind == "flow_max"].sum() == pytest.approx(slope, rel=0.02)
    whole = plan(net, all_at_once=True, check=False, **options)
    assert whole.interval.loss_mw[0] == pytest.approx(held.interval.loss_mw[0], abs=1e-4)


def test_the_critical_outages_and_the_missing_rating_are_each_enough():
    net = case("case39")
    result = plan(net, **HEAVY)
    assert not result.secure and {"rating", "overload"} == set(result.critical.cause)
    blamed = result.critical.branch[(result.critical.cause == "overload") | (result.critical.share > 0)]
    assert plan(net, set_aside=blamed.astype(int), **HEAVY).secure
    for share, secure in ((1.01, True), (0.98, False)):
        ratings = net.branch.rate_a_mva * (1 + share * result.interval.missing_rating_pct[0] / 100)
        assert plan(net.replace(branch=net.branch.replace(rate_a_mva=ratings)), **HEAVY).secure == secure


def test_the_rating_of_a_switch_is_held():
    """Bus 2 hangs on a switch, and the unit at bus 3 can relieve that of its Mvar, at the price of losses."""
    net = pflow.Network(
        bus=pflow.Buses(id=[1, 2, 3], type=[3, 1, 2], load_p_mw=[0, 40, 0], load_q_mvar=[0, 30, 0]),
        gen=pflow.Generators(bus=[1, 3]),
        branch=pflow.Branches(from_bus=[1, 2], to_bus=[2, 3], r_pu=[0, 0.05], x_pu=[0, 0.1], rate_a_mva=[45, 0]),
    )
    result = plan(net, outages=[], branch_limits=True)
    flow = pflow.PowerFlow(result.network_at(1)).solve()
    assert result.secure and flow.branch.flow_mva[0] == pytest.approx(45, abs=1e-3)
    assert result.binding.element[result.binding.kind == "flow_max"].tolist()[:1] == [1]


def test_ties_with_ratings_change_nothing():
    net = widened(example_network(), 500)
    nets = [own.replace(branch=own.branch.replace(rate_a_mva=400)) for own in (net, split(net, 3))]
    whole, sections = (plan(own, outages=[4, 5], branch_limits=True, **CONTROLS) for own in nets)
    assert sections.secure and sections.interval.loss_mw[0] == pytest.approx(whole.interval.loss_mw[0], abs=1e-3)


def without(net, outage):
    return net.with_gen(list(outage.gens), in_service=False).with_branch(list(outage.branches), in_service=False)


MIXED = [Outage(gens=2), Outage(gens=4), Outage(gens=5, branches=4), Outage(branches=(5, 15)), Outage(gens=6)]


def two_units_at_bus_3():
    net = example_network().replace(cost_p=pflow.Costs())
    return net.replace(gen=net.gen.append(bus=3, p_mw=10, q_min_mvar=-10, q_max_mvar=30, vm_set_pu=1.01))


@pytest.mark.parametrize("all_at_once", [False, True])
def test_outages_of_units_and_of_several_elements_hold_their_limits(all_at_once):
    net = two_units_at_bus_3()
    result = plan(net, load_factor=[1, 1.1], outages=MIXED, extra_mvar=2, all_at_once=all_at_once, **CONTROLS)
    assert result.secure and result.outage.name.tolist() == [outage.name for outage in MIXED]
    assert result.check.outage_name.tolist() == ["", *result.outage.name] and np.isnan(result.outage.branch).all()
    planned, worst = widened_by_bus(applied(net, result, 1), 2), -np.inf
    for factor in (1, 1.1, 1.155):
        for outage in MIXED:
            _, vm, q, _ = state(without(planned, outage).scaled(factor))
            worst = max(worst, q, vm if factor < 1.15 else -np.inf)
    assert abs(worst) < 1e-6 and set(result.binding.outage_name) > {""}


def widened_by_bus(net, mvar):
    """`extra_mvar` widens the range of a bus once, however many units it has."""
    first = np.unique(net.gen.bus, return_index=True)[1] + 1
    return net.with_gen(
        first, q_min_mvar=net.gen.q_min_mvar[first - 1] - mvar, q_max_mvar=net.gen.q_max_mvar[first - 1] + mvar
    )


def test_the_unit_that_is_left_on_a_bus_has_only_its_own_range():
    net, options = two_units_at_bus_3(), {"load_factor": [1.2, 1.25], "outages": [Outage(gens=3)], **CONTROLS}
    result = plan(net.with_gen(6, q_max_mvar=5), **options)
    rows = (result.binding.kind == "q_max") & (result.binding.outage_name == "gen 3") & (result.binding.element == 3)
    assert result.secure and result.binding.limit[rows].tolist() == [5]
    assert result.check.max_load_factor[1] == pytest.approx(1.25 * 1.05, abs=1e-4)


@pytest.mark.parametrize("pickup", ["slack", "participation"])
def test_the_loss_of_any_unit_passes_a_screen_with_the_same_pickup(pickup):
    """Those of the reference are among them, and by participation some units reach their highest output."""
    net = widened(case("case39"), 200)
    options = {"load_factor": [0.7, 0.76], "outages": "gens", "pickup": pickup, "tap_control": True}
    result = plan(net, **options)
    assert result.secure and result.check.passed.all() and len(result.check) == 11
    assert screened(result, 1, "gens", ignored=("overload",), pickup=pickup) == []
    assert (result.binding.outage_name != "").any()
    assert any(note.code == "slack_pickup" for note in result.notes) == (pickup == "slack")
    whole = plan(net, all_at_once=True, check=False, **options)
    assert whole.interval.loss_mw[0] == pytest.approx(result.interval.loss_mw[0], abs=1e-4)


def test_the_largest_load_under_the_loss_of_units_is_secure_and_no_more():
    net = widened(case("case39"), 150)
    options = {"outages": "gens", "pickup": "participation", "branch_limits": True}
    largest = plan(net, load_factor=[1, 1], **options).interval.max_load_factor[0]
    assert 0.5 < largest < 1
    for share, secure in ((0.999, True), (1.005, False)):
        assert plan(net, load_factor=[share * largest] * 2, largest_load=False, **options).secure == secure


def test_what_a_plan_cannot_cover_is_set_aside_and_named():
    outages = [(17, 20), Outage(loads=4), Outage(shunts=9), Outage(gens=3), 4, (5, 11), Outage(gens=2)]
    result = plan(example_network(), outages=outages, set_aside=["gen 2", (5, 11)], extra_mvar=20, **CONTROLS)
    assert result.secure and result.outage.set_aside.tolist() == [True, True, True, False, False, True, True]
    assert {note.code: note.split(": ")[1] for note in result.notes} == {
        "outages_split": "branch 17 + branch 20",
        "outages_set_aside": "branch 5 + branch 11, gen 2",
        "outages_lose_load": "load 4",
        "outages_of_controls": "shunt 9",
    }
    assert_allclose(result.check.outage_branch, [np.nan, np.nan, 4])


def test_a_fixed_shunt_can_be_lost_and_outages_can_be_paired():
    net = widened(example_network(), 20)
    result = plan(net, outages=[Outage(shunts=9), 4, 13], pairs=True, tap_control=True, details=["shunt 9 + branch 4"])
    assert result.secure and len(result.outage) == 3
    left = result.network_at(1).with_bus(9, shunt_b_mvar=0).with_branch(4, in_service=False)
    assert_allclose(result.bus.start_vm_pu[result.bus.outage_name != ""], abs(twin.power_flow(left)[0]), atol=1e-7)


def test_a_generator_bus_with_a_fixed_set_point_may_float_without_its_unit():
    net = widened(example_network(), 30).with_bus(8, vm_min_pu=1.05, vm_max_pu=1.05).with_gen(5, q_min_mvar=10)
    result = plan(net, outages=[Outage(gens=5)], details=["gen 5"], **CONTROLS)
    vm = result.bus.start_vm_pu[result.bus.id == 8]
    assert result.secure and vm[0] == pytest.approx(1.05) and abs(vm[1] - 1.05) > 1e-4
