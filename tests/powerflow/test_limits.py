"""Reactive limits, and the optimal-multiplier figures of M. F. Bedriñana Aronés (UNICAMP, 2009) as recomputed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.powerflow.methods import METHODS
from tests import twin
from tests.support import IEEE, case, two_bus, two_bus_roots

CONDENSER = {"vm_set_pu": 0.6, "q_min_mvar": -150, "q_max_mvar": 150}


def published(net, method="optimal_multiplier", schedule="early"):
    return pflow.PowerFlow(net, method=method, start="flat", tol=1e-4, q_limits=True, q_schedule=schedule).solve()


def test_system_b1():
    solved, beyond = (published(two_bus(50, 200, **CONDENSER).scaled(factor)) for factor in (1.2, 1.3))
    assert (solved.status, solved.iterations) == ("solved", pytest.approx(3, abs=1))
    assert solved.bus.vm_pu[1] == pytest.approx(0.57009, abs=1e-4)
    assert (beyond.status, beyond.iterations) == ("stalled", pytest.approx(3, abs=1))


@pytest.mark.parametrize("factor", [4.2, 5])
def test_system_b2_cycles_past_its_limit_induced_collapse(factor):
    assert published(two_bus(50, 30, **CONDENSER).scaled(factor)).status == "cycling"


def test_auto_solves_up_to_a_limit_induced_collapse_and_not_past_it():
    def auto(factor):
        return pflow.PowerFlow(two_bus(50, 30, **CONDENSER).scaled(factor), q_limits=True).solve()

    assert (auto(4.1679).status, auto(4.1681).converged) == ("solved", False)


@pytest.mark.parametrize("method", ["newton", "optimal_multiplier"])
def test_case118_at_heavy_load(method):
    result = published(case("case118").scaled(1.8), method, "late")
    assert (result.status, result.iterations) == ("solved", pytest.approx(7, abs=1))
    assert np.isin(result.bus.state, ["q_max", "q_min"]).sum() == result.history.limited_buses[-1] == 28


@pytest.mark.parametrize(("factor", "schedule"), [(2.115, "late"), (2.115, "early"), (3, "late"), (3, "early")])
def test_case118_past_its_maximum_loading(factor, schedule):
    assert published(case("case118").scaled(factor), schedule=schedule).status in ("cycling", "stalled")


@pytest.mark.parametrize(
    ("name", "nose"), list(zip((*IEEE, "case300"), (4.060253, 2.958815, 1.892091, 3.1871, 1.429341), strict=True))
)
def test_optimal_multiplier_round_the_nose(name, nose):
    for factor, status in ((0.999, "solved"), (1.001, "stalled"), (1.5, "stalled")):
        result = pflow.PowerFlow(case(name).scaled(factor * nose), method="optimal_multiplier", start="flat").solve()
        assert result.status == status
        assert result.iterations <= 10


@pytest.mark.parametrize(
    ("name", "most"), list(zip((*IEEE, "case300"), (1.777995, 1.546751, 1.616845, 2.080933, 1.05899), strict=True))
)
def test_auto_solves_just_below_the_maximum_loading(name, most):
    net = case(name).scaled(most - 1e-4)
    result = pflow.PowerFlow(net, start="flat", q_limits=True).solve()
    assert result.status == "solved"
    assert twin.state_table_breach(twin.model(net), twin.voltages(result.bus)) < 1e-7
    assert not pflow.PowerFlow(case(name).scaled(most + 1e-4), start="flat", q_limits=True).solve().converged


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("schedule", ["early", "late"])
def test_both_schedules_with_every_method(method, schedule):
    net = case("case118").scaled(1.4)
    result = pflow.PowerFlow(net, method=method, start="flat", q_limits=True, q_schedule=schedule).solve()
    assert_allclose(twin.voltages(result.bus), twin.power_flow(net, q_limits=True)[0], atol=1e-7)


def test_a_bus_returns_to_holding_its_voltage():
    base = pflow.PowerFlow(case("case118"), q_limits=True).solve()
    heavy = pflow.PowerFlow(case("case118").scaled(1.8), q_limits=True, start=base).solve()
    assert (base.bus.state == "q_min").sum() == 5
    assert heavy.history.limited_buses[0] == 6
    assert not (heavy.bus.state == "q_min").any()


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_limited_slack_keeps_its_angle_and_frees_its_voltage(method):
    net = case("case14")
    result = pflow.PowerFlow(net, method=method, q_limits=True, slack_q_limits=True).solve()
    assert (result.bus.state[0], result.bus.va_deg[0]) == ("q_min", pytest.approx(0, abs=1e-12))
    assert twin.state_table_breach(twin.model(net), twin.voltages(result.bus), kinds=(2, 3)) < 1e-7
    assert twin.imbalance(net, result) < 1e-8


def test_limits_are_on_the_bus_total():
    net = two_bus(50, 60, q_min_mvar=0, q_max_mvar=5)
    net = net.replace(
        gen=net.gen.append(bus=[2, 2], q_min_mvar=[-10, 0], q_max_mvar=[15, 99], in_service=[True, False])
    )
    result = pflow.PowerFlow(net, q_limits=True).solve()
    assert_allclose(result.gen.q_mvar[1:], [5, 15, 0], atol=1e-6)
    assert result.bus.vm_pu[1] == pytest.approx(two_bus_roots(0.5, 0.4)[0])
    breach = pflow.PowerFlow(net).solve().violation
    assert (breach.kind.tolist(), breach.element.tolist(), breach.limit.tolist()) == (["q_max"], [2], [20])


@pytest.mark.parametrize("seed", range(30))
def test_no_unit_is_outside_its_range_while_its_bus_is_inside(seed):
    rng = np.random.default_rng(seed)
    low = rng.uniform(-30, 20, 3)
    high = np.where(rng.random(3) < 0.25, np.inf, low + rng.choice([0, 10, 40], 3))
    low[rng.random(3) < 0.25] = -np.inf
    net = two_bus(50, rng.uniform(-20, 60), q_min_mvar=low[0], q_max_mvar=high[0])
    net = net.replace(gen=net.gen.append(bus=[2, 2], q_min_mvar=low[1:], q_max_mvar=high[1:]))
    result = pflow.PowerFlow(net, q_limits=True).solve()
    assert ((low - 1e-5 <= result.gen.q_mvar[1:]) & (result.gen.q_mvar[1:] <= high + 1e-5)).all()
    assert twin.imbalance(net, result) < 1e-8


def test_a_unit_on_a_pq_bus_is_held_to_its_range():
    net = two_bus(q_mvar=30, q_max_mvar=10).with_gen(2, q_mvar=25).with_bus(2, type=1)
    free, held = (pflow.PowerFlow(net, q_limits=on).solve() for on in (False, True))
    assert (free.gen.q_mvar[1], held.gen.q_mvar[1]) == (25, 10)
    assert held.bus.vm_pu[1] == pytest.approx(two_bus_roots(0.5, 0.2)[0])
    assert "held to it" in held.notes[-1]


def test_reversed_limits_are_refused():
    with pytest.raises(pflow.InputError, match="gen row 2 at bus 2"):
        pflow.PowerFlow(two_bus(q_min_mvar=5, q_max_mvar=-5), q_limits=True)


def test_units_without_a_range_start_at_their_limit():
    net = two_bus(q_min_mvar=0, q_max_mvar=0, vm_set_pu=0.9)
    net = net.replace(
        bus=net.bus.append(id=3, type=2),
        gen=net.gen.append(bus=3, q_min_mvar=0, q_max_mvar=0, vm_set_pu=1.1),
        branch=net.branch.append(from_bus=2, to_bus=3, r_pu=1e-4, x_pu=1e-4),
    )
    result = pflow.PowerFlow(net, q_limits=True, start="flat").solve()
    assert list(result.attempt.status) == ["warmed_up", "solved"]
    assert result.bus.vm_pu[1:] == pytest.approx(two_bus_roots(0.5, 0.3)[0])


def test_a_loose_tolerance_lists_no_bus_that_is_held_at_its_limit():
    result = pflow.PowerFlow(case("case1354pegase"), q_limits=True, slack_q_limits=True, tol=1e-3).solve()
    assert result.converged
    assert not {"q_min", "q_max"} & set(result.violation.kind)
