"""Every outage against MATPOWER or a plain re-solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pflow
from tests import twin
from tests.support import assert_same_table, case, random_grid, reference, side_by_side


def assert_agrees_with_the_twin(net, q_limits=False, outages=None, details=False):
    outages = np.flatnonzero(twin.model(net).on) + 1 if outages is None else outages
    screen = pflow.ContingencyScreen(net, q_limits=q_limits, outages=outages, details=outages if details else ())
    result, base = screen.solve(), twin.power_flow(net, q_limits)
    table, rating = result.outage, np.where(net.branch.rate_a_mva > 0, net.branch.rate_a_mva, np.nan)
    for k, branch in enumerate(table.branch):
        expected = twin.outage(net, branch, base, q_limits)
        assert (table.converged[k], table.islanding[k]) == (expected.converged, expected.cut.any()), branch
        assert (table.lost_buses[k], table.lost_load_mw[k]) == (
            expected.cut.sum(),
            pytest.approx(expected.lost_load_mw),
        )
        if not expected.converged:
            assert np.isnan(
                [table.vm_min_pu[k], table.max_loading_pct[k], table.severity[k], table.violations[k]]
            ).all()
            continue
        vm = abs(expected.v)
        assert_allclose([table.vm_min_pu[k], table.vm_max_pu[k]], [np.nanmin(vm), np.nanmax(vm)], rtol=0, atol=1e-6)
        assert_allclose(
            [table.loss_mw[k], table.max_flow_mva[k]], [expected.loss_mw, expected.flow_mva.max()], atol=1e-4
        )
        assert_allclose(table.max_loading_pct[k], np.fmax.reduce(100 * expected.flow_mva / rating), atol=1e-4)
        if details:
            assert_allclose(twin.voltages(result.details[branch].bus), expected.v, atol=1e-6)
    return result


def test_case118_matches_matpower():
    table, expected = pflow.ContingencyScreen(case("case118")).solve().outage, reference("n1_case118")[1:]
    for ours, theirs, tolerance in (
        (table.branch, "branch", 0),
        (table.converged, "converged", 0),
        (table.islanding, "islanding", 0),
        (table.lost_buses, "buses_cut_off", 0),
        (table.lost_load_mw, "load_cut_off_mw", 1e-9),
        (table.vm_min_pu, "vm_min", 1e-7),
        (table.vm_min_bus, "bus_of_vm_min", 0),
        (table.vm_max_pu, "vm_max", 1e-7),
        (table.max_flow_mva, "max_flow_mva", 1e-4),
        (table.max_flow_branch, "branch_of_max_flow", 0),
        (table.max_loading_pct, "max_loading_pct", 0),
        (table.loss_mw, "loss_mw", 1e-4),
    ):
        assert_allclose(ours, expected[theirs], rtol=0, atol=tolerance, err_msg=theirs)
    assert (table.method == "vector").all()


@pytest.mark.parametrize("name", ["case300", "case1354pegase"])
def test_every_outage_of_a_real_grid(name):
    table = assert_agrees_with_the_twin(case(name)).outage
    assert (table.method[table.converged & np.isnan(table.new_reference_bus)] == "vector").mean() > 0.99


@pytest.mark.parametrize(("name", "every"), [("case118", 1), ("case300", 2), ("case1354pegase", 8)])
def test_reactive_limits_stay_on_the_vector_path(name, every):
    outages = np.arange(1, len(case(name).branch) + 1, every)
    table = assert_agrees_with_the_twin(case(name), q_limits=True, outages=outages).outage
    assert (table.method[table.converged] == "vector").mean() > 0.98


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("q_limits", [False, True])
def test_random_grids_with_whole_solutions(seed, q_limits):
    assert_agrees_with_the_twin(random_grid(seed), q_limits, details=True)


def test_islands_dead_parts_and_several_references():
    first = case("case14").with_branch([11, 16], in_service=False).with_bus(8, type=3)
    assert_agrees_with_the_twin(side_by_side(first, case("case9")), details=True)


def test_a_feeder_keeps_the_part_that_has_the_unit():
    table = assert_agrees_with_the_twin(case("case33bw"), details=True).outage
    assert (table.lost_buses[0], table.lost_load_mw[0]) == (32, pytest.approx(3.715))
    assert (table.method == "vector").all()


def test_the_largest_pv_bus_takes_over_from_a_slack_that_is_cut_off():
    result = assert_agrees_with_the_twin(case("case9"), details=True)
    assert_array_equal(result.outage.new_reference_bus, [2] + [np.nan] * 8)
    assert result.outage.lost_generation_mw[[0, 3, 6]] == pytest.approx([result.base.gen.p_mw[0], 85, 163])
    assert result.details[1].bus.state[:2].tolist() == ["dead", "reference"]


def test_in_a_tie_the_slack_keeps_its_part():
    net = pflow.Network(
        bus=pflow.Buses(id=[1, 2, 3, 4], type=[2, 1, 1, 3], load_p_mw=[0, 10, -4, 0]),
        gen=pflow.Generators(bus=[1, 4], p_mw=3),
        branch=pflow.Branches(from_bus=[1, 2, 3], to_bus=[2, 3, 4], x_pu=0.1),
    )
    table = assert_agrees_with_the_twin(net).outage
    assert table.lost_load_mw.tolist() == [0, 10, 0]
    assert_array_equal(table.new_reference_bus, [np.nan, np.nan, 1])


@pytest.mark.parametrize("q_limits", [False, True])
def test_results_are_the_same_bits_in_any_order_on_any_threads(q_limits):
    net = case("case1354pegase")
    order = np.random.default_rng(1).permutation(len(net.branch))[:700]
    whole = pflow.ContingencyScreen(net, threads=1, q_limits=q_limits).solve()
    screen = pflow.ContingencyScreen(net, threads=3, q_limits=q_limits, outages=order + 1)
    part = screen.solve()
    for name, column in part.outage.columns().items():
        if name != "rank":
            assert_array_equal(column, getattr(whole.outage, name)[order], err_msg=name)
    assert_array_equal(np.argsort(part.outage.rank), np.argsort(whole.outage.rank[order]))
    assert_same_table(screen.solve().violation, part.violation)


def test_an_outage_whose_nearest_root_is_abnormal_is_led_to_the_normal_one():
    net = case("case9241pegase")
    result, left = pflow.ContingencyScreen(net, outages=[7938]).solve(), net.with_branch(7938, in_service=False)
    assert pflow.PowerFlow(left, start=result.base, method="newton").solve().status == "suspect_root"
    assert (result.outage.status[0], result.outage.method[0]) == ("solved", "load_ramp")
    normal = pflow.PowerFlow(left).solve()
    assert normal.status == "solved"
    assert twin.imbalance(left, normal) < 1e-7
    assert result.outage.loss_mw[0] == pytest.approx(normal.loss_mw)


def test_the_whole_ladder_is_an_option():
    quick, thorough = (
        pflow.ContingencyScreen(case("case9").scaled(2), full_ladder=on).solve().outage for on in (False, True)
    )
    assert set(quick.status[~quick.converged]) == {"stalled"}
    assert set(thorough.status[~quick.converged]) == {"least_squares"}
