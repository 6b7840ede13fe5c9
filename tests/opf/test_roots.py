"""An optimum is a normal power-flow solution, or says that it is not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.opf import roots, starts
from tests.opf.test_opf import solve, with_prices
from tests.support import two_bus, two_bus_roots


def feeder(vm_max_pu=1.1):
    """Without losses both roots cost the same. The network stores the lower one."""
    lower = two_bus_roots(1.2, 0.3)[1]
    net = with_prices(two_bus(120, 30), 10).with_bus(1, vm_min_pu=1, vm_max_pu=1)
    return net.with_bus(2, vm_min_pu=0.1, vm_max_pu=vm_max_pu, vm_pu=lower, va_deg=-np.rad2deg(np.arcsin(0.3 / lower)))


def codes(result):
    return [note.code for note in result.notes if "root" in note.code]


def test_a_run_that_ends_on_the_lower_root_is_moved_to_the_upper():
    result = solve(feeder(), start="case")
    assert (result.status, len(result.attempt), codes(result)) == ("optimal", 2, [])
    assert (result.objective, result.bus.vm_pu[1]) == pytest.approx((1200, two_bus_roots(1.2, 0.3)[0]))


def test_an_optimum_that_only_the_lower_root_allows_says_so():
    result = solve(feeder(vm_max_pu=0.6), start="case")
    assert (result.bus.vm_pu[1], codes(result)) == (pytest.approx(two_bus_roots(1.2, 0.3)[1]), ["suspect_root"])


def test_whole_turns_leave_the_angles_unless_a_limit_asks_for_them():
    for limits, turns in (({}, 0), ({"angle_min_deg": -359, "angle_max_deg": -300}, 1)):
        problem = pflow.OptimalPowerFlow(feeder().with_branch(1, **limits))._problem
        x, load = starts.flat(problem), problem.network.angle[problem.network.grid.bus_index[1]]
        x[load] = 2 * np.pi - 0.3
        roots.unwind(problem.network, x)
        assert_allclose(x[load], 2 * np.pi * turns - 0.3)


def test_a_second_opinion_that_is_no_better_leaves_the_first_optimum(monkeypatch):
    plain = pflow.OptimalPowerFlow(pflow.load("case30")).solve()
    monkeypatch.setattr("pflow.interior_point.diagnosis._MANY_CURVED_STEPS", 0)
    twice = pflow.OptimalPowerFlow(pflow.load("case30")).solve()
    assert twice.attempt.method.tolist() == ["auto", "feasibility", "auto"]
    assert twice.objective == pytest.approx(576.8923, abs=1e-3)
    assert twice.bus.price_p.tolist() == plain.bus.price_p.tolist()
