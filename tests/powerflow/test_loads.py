"""Loads that follow the voltage, fixed injections and end shunts, in every method and study."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.kernels import equations, multiplier
from pflow.model.case import Case
from pflow.model.state import State
from pflow.powerflow.methods import METHODS
from pflow.powerflow.point import Point
from pflow.studies.continuation import METHODS as ROUTES
from tests import twin
from tests.powerflow import plain
from tests.support import case, random_grid, two_bus

NET = plain.mixed(case("case14"))


def frozen(net, vm):
    """The network whose constant-power loads draw what this one's do at `vm`."""
    load = plain.drawn(net.bus, vm)
    none = dict.fromkeys(
        ("load_current_p_mw", "load_current_q_mvar", "load_admittance_p_mw", "load_admittance_q_mvar"), 0
    )
    return net.replace(bus=net.bus.replace(load_p_mw=load.real, load_q_mvar=load.imag, **none))


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("net", [NET, plain.mixed(random_grid(1), 1)])
def test_every_method_matches_the_twin(net, method):
    result, expected = pflow.PowerFlow(net, method=method, start="flat", tol=1e-10).solve(), plain.solve(net)
    assert_allclose(twin.voltages(result.bus), expected.v, atol=1e-9)
    assert_allclose(
        result.bus.load_p_mw + 1j * result.bus.load_q_mvar, plain.drawn(net.bus, abs(expected.v)), atol=1e-7
    )
    assert plain.imbalance(net, result) < 1e-7


@pytest.mark.parametrize("form", [equations.POLAR, equations.RECTANGULAR])
def test_first_and_second_derivatives(form):
    rng, problem = np.random.default_rng(0), Case.of(NET)
    point = Point(problem, State(rng.uniform(0.8, 1.1, 14) * np.exp(1j * rng.uniform(-0.3, 0.3, 14))), 0)
    system, work, ybus = point.system, point.work, problem.ybus
    work.step[:] = rng.normal(size=(14, 2)) * (system.free if form == equations.POLAR else system.free[:, :1])

    def computed(length):
        v, out = point.v.copy(), np.empty((14, 2))
        equations.move(system, form, v, work.step, length)
        equations.mismatch(system, form, v, work.current, out)
        return -out

    ahead, behind, here = computed(1e-4), computed(-1e-4), computed(0.0)
    blocks, bend = np.empty((len(ybus.column), 4)), np.empty((14, 2))
    equations.jacobian(system, form, point.v, work.current, np.arange(len(blocks), dtype=np.uint32), blocks)
    slope = np.add.reduceat(np.einsum("kab,kb->ka", blocks.reshape(-1, 2, 2), work.step[ybus.column]), ybus.start[:-1])
    multiplier.second_order(system, form, work, *np.empty((2, 14), complex), bend)
    assert_allclose(slope, (ahead - behind) / 2e-4, atol=1e-5)
    assert_allclose(bend, (ahead + behind - 2 * here) / 2e-8, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"q_limits": True},
        {"q_limits": True, "method": "fast_decoupled_xb"},
        {"q_limits": True, "slack_q_limits": True, "shared_slack": True},
        {"tap_control": True, "remote_control": True, "shared_slack": True},
    ],
)
def test_limits_and_controls_see_the_load_as_drawn(options):
    net = NET.scaled(1.3).replace(tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.03))
    net = net.with_gen([2, 3], regulated_bus=4, vm_set_pu=1.02) if "remote_control" in options else net
    net = net.with_gen(1, q_min_mvar=-50, q_max_mvar=60)
    result = pflow.PowerFlow(net, **options).solve()
    same = pflow.PowerFlow(frozen(net, result.bus.vm_pu), **options).solve()
    moved = net.with_branch(9, tap=result.regulator.setting[0]) if "tap_control" in options else net
    assert plain.imbalance(moved, result) < 2e-6
    assert "q_max" in result.bus.state or "q_limits" not in options
    assert list(result.bus.state) == list(same.bus.state)
    assert_allclose(twin.voltages(result.bus), twin.voltages(same.bus), atol=1e-7)


def test_dc_takes_loads_and_shunts_at_1_pu():
    f, t = plain.ends(NET)
    taken = np.bincount(f, NET.branch.g_from_pu, 14) + np.bincount(t, NET.branch.g_to_pu, 14)
    load = plain.drawn(NET.bus, 1).real - NET.bus.fixed_p_mw + 100 * taken
    simple = case("case14").replace(bus=case("case14").bus.replace(load_p_mw=load))
    result, expected = (pflow.PowerFlow(net, method="dc").solve() for net in (NET, simple))
    assert_allclose(result.bus.va_deg, expected.bus.va_deg, atol=1e-10)
    assert_allclose(result.gen.p_mw, expected.gen.p_mw, atol=1e-9)
    assert_allclose(result.branch.p_to_mw, expected.branch.p_to_mw + 100 * NET.branch.g_to_pu, atol=1e-9)


def test_end_shunts_leave_with_their_branch():
    net = case("case14").with_branch([3, 8], b_from_pu=-0.2, g_to_pu=0.05)
    losses = pflow.ContingencyScreen(net, outages=[3, 8]).solve().outage.loss_mw
    for row, loss in zip((3, 8), losses, strict=True):
        expected = plain.solve(net.with_branch(row, in_service=False))
        assert loss == pytest.approx((expected.at_from + expected.at_to).real.sum(), abs=1e-5)


@pytest.mark.parametrize("method", ROUTES)
def test_nose_of_a_mixed_load_in_closed_form(method):
    net = two_bus(50, 10).with_bus(2, load_current_p_mw=20, load_current_q_mvar=5, load_admittance_q_mvar=15)
    vm = np.linspace(0.2, 1, 400_001)
    p, q = 0.25 * (0.5 + 0.2 * vm), 0.25 * (0.1 + 0.05 * vm + 0.15 * vm**2)
    # (ρ·p)² + (ρ·q + V²)² = V²
    factor = (np.sqrt((q * vm**2) ** 2 + (p**2 + q**2) * (vm**2 - vm**4)) - q * vm**2) / (p**2 + q**2)
    result = pflow.ContinuationPowerFlow(net, method=method).solve()
    assert result.max_load_factor == pytest.approx(factor.max(), abs=1e-7)
    assert result.bus.vm_pu[1] == pytest.approx(vm[factor.argmax()], abs=1e-4)
    assert result.margin_mw == pytest.approx(70 * (factor.max() - 1))
    if method == "direct":
        printed = pflow.ContinuationPowerFlow(net, method=method, published=True, first_load_factor=4).solve()
        assert printed.max_load_factor == pytest.approx(factor.max(), abs=1e-6)


@pytest.mark.parametrize("q_limits", [False, True])
def test_curve_is_that_of_the_scaled_network(q_limits):
    result = pflow.ContinuationPowerFlow(NET, q_limits=q_limits, curve_buses="all").solve()
    factors, vm = result.point.load_factor, result.curve.vm_pu.reshape(-1, 14)
    for factor, expected in zip(factors[:-2], vm, strict=False):
        assert_allclose(pflow.PowerFlow(NET.scaled(factor), q_limits=q_limits).solve().bus.vm_pu, expected, atol=1e-5)
    for step, solved in ((-1e-4, True), (1e-4, False)):
        assert pflow.PowerFlow(NET.scaled(result.max_load_factor + step), q_limits=q_limits).solve().converged == solved
    target = pflow.ContinuationPowerFlow(NET, q_limits=q_limits, direction=NET.scaled(3)).solve()
    assert 2 * target.max_load_factor - 1 == pytest.approx(result.max_load_factor, abs=1e-6)


def test_margins_under_outages_and_with_a_shared_slack():
    margins = pflow.MarginScreen(NET, outages=[2, 7]).solve().outage.max_load_factor
    each = [pflow.ContinuationPowerFlow(NET.with_branch(row, in_service=False)).solve() for row in (2, 7)]
    assert_allclose(margins, [result.max_load_factor for result in each], atol=1e-6)
    net = NET.replace(gen=NET.gen.replace(participation=1, p_min_mw=-np.inf, p_max_mw=np.inf))
    nose = pflow.ContinuationPowerFlow(net, shared_slack=True, q_limits=False).solve().max_load_factor
    for step, solved in ((-1e-3, True), (1e-3, False)):
        assert pflow.PowerFlow(net.scaled(nose + step), shared_slack=True).solve().converged == solved


def test_closest_collapse_adds_constant_power():
    result = pflow.ClosestCollapse(NET, q_limits=False, starts=1).solve()
    for share, solved in ((0.999, True), (1.001, False)):
        p, q = NET.bus.load_p_mw + share * result.bus.added_p_mw, NET.bus.load_q_mvar + share * result.bus.added_q_mvar
        assert pflow.PowerFlow(NET.replace(bus=NET.bus.replace(load_p_mw=p, load_q_mvar=q))).solve().converged == solved


def test_compensation_bounds_the_nose_of_the_compensated_network():
    result = pflow.ReactiveCompensation(NET).solve()
    net = NET.replace(
        bus=NET.bus.replace(shunt_b_mvar=NET.bus.shunt_b_mvar + result.bus.added_b_mvar),
        branch=NET.branch.replace(r_pu=np.where(NET.branch.r_pu == 0, 0.001, NET.branch.r_pu)),
    ).scaled(result.max_load_factor)
    v = twin.voltages(result.bus)
    left = plain.needed(net, v, *plain.flows(net, v, 0)) - plain.by_bus(net, net.gen.p_mw + 1j * result.gen.q_mvar)
    assert result.max_load_factor > result.base_load_factor
    assert max(abs(left.real[1:]).max(), abs(left.imag).max()) < 1e-5
