"""Hard starts, wrong roots, and grids with no solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.model.linear import Factor
from tests import twin
from tests.support import case, two_bus, two_bus_roots


@pytest.mark.parametrize("start", ["flat", "case"])
@pytest.mark.parametrize("shifts", [(150, 150, 150), (-150, 210, -150), (330, -30, 330)])
def test_transformers_that_shift_a_whole_region(start, shifts):
    plain = twin.power_flow(case("case14"))[0]
    result = pflow.PowerFlow(case("case14").with_branch([8, 9, 10], shift_deg=shifts), start=start).solve()
    assert result.status == "solved"
    assert_allclose(
        twin.voltages(result.bus), plain * np.exp(-1j * np.deg2rad(shifts[0]) * (np.arange(14) >= 5)), atol=1e-7
    )


@pytest.mark.parametrize("start", ["flat", "case"])
def test_a_shift_at_the_head_of_a_feeder(start):
    result = pflow.PowerFlow(case("case33bw").with_branch(1, shift_deg=150), start=start).solve()
    assert_allclose(result.bus.vm_pu, abs(twin.power_flow(case("case33bw"))[0]), atol=1e-7)


def test_a_flat_start_reads_no_stored_voltage_but_the_reference_angle():
    net, rng = case("case118"), np.random.default_rng(0)
    angles = np.where(net.bus.type == 3, net.bus.va_deg, rng.uniform(-180, 180, 118))
    spoiled = net.replace(bus=net.bus.replace(vm_pu=rng.uniform(-1, 2, 118), va_deg=angles))
    for factor in (1, 4):  # the second runs the whole ladder
        first, second = (pflow.PowerFlow(each.scaled(factor), start="flat").solve() for each in (net, spoiled))
        np.testing.assert_array_equal(first.history.mismatch_pu, second.history.mismatch_pu)
    assert_allclose(twin.voltages(pflow.PowerFlow(spoiled).solve().bus), twin.power_flow(net)[0], atol=1e-7)


@pytest.mark.parametrize(("p_mw", "status"), [(50, "false_root"), (110, "suspect_root")])
def test_a_stored_lower_root_is_flagged_or_left(p_mw, status):
    upper, lower = two_bus_roots(p_mw / 100, 0.6)
    net = two_bus(p_mw, 60).with_bus(2, vm_pu=lower, va_deg=-np.rad2deg(np.arcsin(p_mw / 400 / lower)))
    flagged, auto = (pflow.PowerFlow(net, method=method).solve() for method in ("newton", "auto"))
    assert (flagged.status, flagged.converged) == (status, status == "suspect_root")
    assert "not at a normal operating point" in flagged.diagnosis
    assert (auto.status, auto.bus.vm_pu[1]) == ("solved", pytest.approx(upper))
    assert auto.attempt.status[0] == status


def test_angles_that_wind_round_a_ring_are_no_solution():
    ids = np.arange(1, 13)
    net = pflow.Network(
        bus=pflow.Buses(id=ids, type=[3] + [2] * 11, va_deg=30.0 * (ids - 1)),
        gen=pflow.Generators(bus=ids),
        branch=pflow.Branches(from_bus=ids, to_bus=np.roll(ids, 1), x_pu=0.1),
    )
    assert "wind" in pflow.PowerFlow(net, method="newton").solve().diagnosis
    assert_allclose(pflow.PowerFlow(net).solve().bus.va_deg, 0, atol=1e-6)


def test_auto_finds_the_upper_root_where_a_flat_start_leads_to_the_lower():
    net = case("ill11").with_branch(8, r_pu=0.1621)
    shunts = {
        "shunt_b_mvar": [-79.1, 75, 0.1, -123.2, 7.7, 113.3, -55.9, 3.3, 33.7, -120.5, 95.7],
        "shunt_g_mw": [0, 0, 0, -0.1, 0, 0, 42.1, -30.9, -3.4, 12.1, -9.1],
    }
    net = net.replace(bus=net.bus.replace(**shunts)).scaled(0.97)
    lower, auto = (pflow.PowerFlow(net, method=method, start="flat").solve() for method in ("newton", "auto"))
    assert (lower.status, auto.status) == ("suspect_root", "solved")
    assert auto.bus.vm_pu[9] > lower.bus.vm_pu[9] + 0.1
    assert twin.imbalance(net, auto) < 1e-8


def test_no_solution_gives_the_nearest_point_and_no_numbers():
    result = pflow.PowerFlow(case("case14").with_bus(14, load_p_mw=250)).solve()
    assert (result.converged, result.status) == (False, "least_squares")
    assert "are at bus 14" in result.diagnosis
    assert np.isnan([*result.bus.vm_pu, *result.gen.p_mw, *result.branch.flow_mva, result.loss_mw]).all()
    assert len(result.violation) == 0
    v, m = twin.voltages(result.nearest), twin.model(case("case14").with_bus(14, load_p_mw=250))
    assert_allclose(result.nearest.mismatch_p_mw[1:], 100 * (m.injection - v * (m.ybus @ v).conj()).real[1:], atol=1e-9)
    assert result.attempt.method[-1] == "levenberg_marquardt_complex"
    assert len(result.history) == result.iterations + len(result.attempt)


def test_the_step_test_alone_is_not_convergence():
    result = pflow.PowerFlow(case("ill11"), method="levenberg_marquardt_complex", step_tol=1e-3).solve()
    assert (result.status, result.converged) == ("small_step", False)


def test_the_iteration_limit():
    result = pflow.PowerFlow(case("case118"), method="newton", start="flat", max_iterations=2).solve()
    assert (result.status, result.iterations) == ("iteration_limit", 2)


def test_round_off_is_named_with_its_branch():
    result = pflow.PowerFlow(case("case14").with_branch(7, r_pu=1e-7, x_pu=1e-6), tol=1e-13).solve()
    assert (result.status, result.converged) == ("round_off", False)
    assert "on branch 7." in result.diagnosis
    assert result.bus.vm_pu[3] == pytest.approx(result.bus.vm_pu[4])


@pytest.mark.parametrize("method", ["auto", "fast_decoupled_xb", "fast_decoupled_bx", "dc"])
def test_a_branch_without_reactance(method):
    net = case("case14").with_branch(19, x_pu=0)
    result = pflow.PowerFlow(net, method=method, start="flat").solve()
    assert result.status == "solved"
    assert_allclose(result.bus.va_deg, np.angle(twin.power_flow(net)[0], deg=True), atol=2 if method == "dc" else 1e-5)


def resonant():
    """Bus 2 lies between reactances that cancel, so its pivot is zero at a flat start in a regular matrix."""
    return pflow.Network(
        bus=pflow.Buses(id=[1, 2, 3, 4, 5], type=[3, 1, 1, 1, 1], load_p_mw=[0, 5, 10, 10, 10]),
        gen=pflow.Generators(bus=1),
        branch=pflow.Branches(
            from_bus=[3, 2, 1, 1, 1, 3, 4, 3], to_bus=[2, 4, 3, 4, 5, 5, 5, 4], x_pu=[0.1, -0.1] + [0.1] * 6
        ),
    )


@pytest.mark.parametrize(
    ("method", "flat_jacobians"), [("auto", 1), ("newton", 1), ("optimal_multiplier", 1), ("fast_decoupled_xb", 0)]
)
def test_a_zero_pivot_falls_back_on_pivoting(method, flat_jacobians, monkeypatch):
    """The pivot is exactly zero where the angles are equal. The fast decoupled method has a cure of its own."""
    calls, pivoting = [], Factor.factorise_with_pivoting
    monkeypatch.setattr(Factor, "factorise_with_pivoting", lambda *given: calls.append(pivoting(*given)))
    level = pflow.PowerFlow(resonant().scaled(0.0), method="dc").solve()  # from "flat", auto would warm up first
    calls.clear()
    result = pflow.PowerFlow(resonant(), method=method, start=level).solve()
    assert_allclose(twin.voltages(result.bus), twin.power_flow(resonant())[0], atol=1e-8)
    assert result.attempt.method[0] == method.replace("auto", "newton")
    assert len(calls) == flat_jacobians


@pytest.mark.parametrize("method", ["newton", "dc"])
def test_a_singular_matrix_is_a_status(method):
    net = two_bus()
    net = net.replace(branch=net.branch.append(from_bus=1, to_bus=2, x_pu=-0.25))
    assert pflow.PowerFlow(net, method=method).solve().status == "singular"
