"""The targets of the objective `voltage_deviation`."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import pflow
from tests import twin
from tests.cli.test_commands import run
from tests.support import case, side_by_side


def solve(net, **options):
    return pflow.OptimalPowerFlow(net, objective="voltage_deviation", **options).solve()


@pytest.mark.parametrize("name", ["case14", "case_ieee30", "case118"])
@pytest.mark.parametrize("taps", [False, True])
def test_a_feasible_schedule_is_met(name, taps):
    best = pflow.OptimalPowerFlow(case(name), objective="losses", tap_control=taps).solve()
    found = solve(
        case(name), vm_target_pu=best.bus.vm_pu, tap_control=taps, tap_target=best.branch.tap if taps else None
    )
    assert found.objective == pytest.approx(0, abs=1e-7)
    assert_allclose(found.bus.vm_pu, best.bus.vm_pu, atol=1e-3)
    assert_allclose(found.branch.tap, best.branch.tap, atol=1e-3)


def test_the_optimum_is_that_of_a_search_on_the_twin():
    net = case("case9").with_branch(1, tap=1.02)
    vm = np.array([1.03, np.nan, 1, 1, 1.04, 1, 0.98, 1, np.nan])

    def deviations(x):
        moved = net.replace(gen=net.gen.replace(vm_set_pu=x[:3])).with_branch(1, tap=x[3])
        return np.append(np.nan_to_num(abs(twin.power_flow(moved)[0]) - vm), x[3] - 0.97)

    best = least_squares(deviations, np.ones(4), diff_step=1e-6)
    for target in (vm, {1: 1.03, 2: np.nan, 5: 1.04, 7: 0.98, 9: np.nan}):
        found = solve(net, tap_control=True, vm_target_pu=target, tap_target={1: 0.97})
        assert found.objective == pytest.approx(2 * best.cost, abs=1e-8)
        assert_allclose([*found.bus.vm_pu[:3], found.branch.tap[0]], best.x, atol=1e-4)


def test_merged_and_dead_buses():
    net = (
        side_by_side(case("case9"), case("case9")).with_gen([4, 5, 6], in_service=False).with_branch(2, r_pu=0, x_pu=0)
    )
    net = net.replace(branch=net.branch.replace(rate_a_mva=0, rate_b_mva=0, rate_c_mva=0))
    target = np.append(np.linspace(0.98, 1.04, 9), np.full(9, -1.0))
    found = solve(net, vm_target_pu=target)
    assert found.bus.vm_pu[3] == found.bus.vm_pu[4]
    assert found.objective == pytest.approx(np.nansum((found.bus.vm_pu - target) ** 2), abs=1e-10)


def test_the_stored_values_as_targets():
    net = pflow.OptimalPowerFlow(case("case14"), objective="losses", tap_control=True).solve().network
    assert solve(net, tap_control=True, vm_target_pu="case", tap_target="case").objective == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vm_target_pu": [1, 1]}, "each of the 14 rows"),
        ({"vm_target_pu": "flat"}, "must be a number"),
        ({"vm_target_pu": True}, "must be a number"),
        ({"vm_target_pu": [[1], [1, 2]]}, "must be a number"),
        ({"vm_target_pu": {99: 1}}, "vm_target_pu: case14 has no bus 99"),
        ({"vm_target_pu": {"4": 1}}, "whole numbers"),
        ({"vm_target_pu": {4: 0}}, "above 0, or NaN for none; got 0 for bus 4"),
        ({"vm_target_pu": np.nan}, "nothing to aim for"),
        ({"tap_target": 1}, "needs tap_control"),
        ({"tap_target": {1: 1}, "tap_control": True}, "branch 1 does not move"),
        ({"tap_target": np.inf, "tap_control": True}, "got inf for branch"),
        ({"vm_target_pu": 1, "objective": "losses"}, "belong to the objective voltage_deviation"),
    ],
)
def test_bad_targets(options, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.OptimalPowerFlow(case("case14"), **{"objective": "voltage_deviation"} | options)


def test_the_flags():
    words = "opf", "case14", "--objective", "voltage_deviation", "--tap-control", "--json"
    found = json.loads(run(*words, "--vm-target-pu", "4=1.02,9-11=1.05", "--tap-target", "0.98").stdout)
    vm, tap = np.array(found["bus"]["vm_pu"]), np.array(found["branch"]["tap"])[7:10]
    target = [1, 1, 1, 1.02, 1, 1, 1, 1, 1.05, 1.05, 1.05, 1, 1, 1]
    assert found["objective"] == pytest.approx(np.sum((vm - target) ** 2) + np.sum((tap - 0.98) ** 2), abs=1e-10)
    run(*words, "--vm-target-pu", "case")
    assert "such as 4=1.02" in run(*words, "--vm-target-pu", "4=high", status=2).stderr
