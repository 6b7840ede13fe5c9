"""Maximum loading with voltage control kept, after M. F. Bedriñana Aronés (UNICAMP, 2009, section 5.5)."""

import numpy as np
import pytest

import pflow
from tests.support import case, two_bus


def t1(shunt=0.0):
    return two_bus().with_gen(1, q_min_mvar=-100, q_max_mvar=100).with_bus(2, shunt_b_mvar=100 * shunt)


def t14():
    return case("case14").with_gen([1, 3, 4], q_min_mvar=[-np.inf, -50, -10]).with_gen(1, q_max_mvar=np.inf)


def t57():
    limits = np.array([np.inf, 300, 200, 300, 300])
    return case("case57").with_gen([1, 2, 4, 5, 6], q_min_mvar=-limits, q_max_mvar=limits)


def most(net, **options):
    return pflow.OptimalPowerFlow(net, objective="max_loading", **options).solve()


def critical(net, bus, objective):
    net = net.replace(switched_shunt=pflow.SwitchedShunts(bus=bus))
    return pflow.OptimalPowerFlow(net, objective=objective, shunt_control=True).solve()


@pytest.mark.parametrize(
    "options", [{}, {"method": "step_optimised", "published": True, "tol": 1e-8, "barrier_tol": 1e-8}]
)
def test_the_fold(options):
    result = most(t1(2), **options)
    assert (np.deg2rad(result.bus.va_deg[1]), result.bus.vm_pu[1], result.objective) == pytest.approx(
        (-0.515188, 1.149161, 4.529523), abs=1e-5
    )
    assert (100 * result.bus.price_p[1], 100 * result.bus.price_q[1]) == pytest.approx((-0.971, -1.715), rel=0.01)
    assert (result.verdict, result.load_factor) == ("regular", result.objective)


@pytest.mark.parametrize(
    ("shunt", "factor", "limit"),
    [(-1, 0.547063, "q_max"), (0, 1.814262, "q_max"), (1, 2.983850, "q_max"), (3, 8.068050, "q_min")],
)
def test_on_a_reactive_limit(shunt, factor, limit):
    result = most(t1(shunt))
    assert (result.objective, result.verdict) == (pytest.approx(factor, abs=1e-5), "regular")
    assert limit in result.binding.kind


@pytest.mark.parametrize(("shunt", "factor"), [(4 / 3, 3.397142), (2.4, 5.661904)])
def test_where_the_limit_meets_the_fold(shunt, factor):
    result = most(t1(shunt))
    assert (result.objective, result.verdict) == (pytest.approx(factor, abs=1e-4), "weakly_active")


def test_the_least_feasible_shunt():
    result = critical(t1(), 2, "least_shunt")
    assert result.objective == pytest.approx(-177.6508, abs=1e-2)
    assert (np.deg2rad(result.bus.va_deg[1]), result.bus.vm_pu[1], result.load_factor) == pytest.approx(
        (0.2702, 0.7782, -1.6619), abs=1e-3
    )


def test_the_largest_feasible_shunt():
    assert critical(t1(), 2, "largest_shunt").objective == pytest.approx(444.32, abs=0.1)
    assert most(t1(4)).objective == pytest.approx(16.6667, abs=1e-3)


def test_the_normalised_multiplier_falls_to_zero_at_the_critical_shunt():
    regular = most(t1(0))
    results = [most(t1(shunt), start=regular) for shunt in (0, -1.7, -1.776, -1.7765)]
    assert [result.regularity for result in results] == sorted((result.regularity for result in results), reverse=True)
    assert (results[0].regularity, results[-1].regularity) == (pytest.approx(1, abs=1e-4), pytest.approx(0, abs=0.01))
    assert results[-1].objective == pytest.approx(-1.6547, abs=1e-3)
    assert most(t1(-1.8)).status == "infeasible"


@pytest.mark.parametrize(
    ("net", "bus", "shunt", "factor", "unit", "at_zero"),
    [(t14, 5, -178.5791, -0.6148, 2, 1.076920), (t57, 15, -585.5829, -2.537, 3, 1.171435)],
)
def test_ieee_systems(net, bus, shunt, factor, unit, at_zero):
    result = critical(net(), bus, "least_shunt")
    assert (result.objective, result.load_factor) == (pytest.approx(shunt, abs=1e-2), pytest.approx(factor, abs=1e-3))
    assert unit in result.binding.element[result.binding.kind == "q_max"]
    assert most(net()).objective == pytest.approx(at_zero, abs=1e-5)
    beyond = most(
        net().with_bus(bus, shunt_b_mvar=shunt - 1), method="step_optimised", published=True, dense_measures=True
    )
    first = beyond.history.attempt == 1
    assert beyond.status == "infeasible"
    assert beyond.history.multiplier[first][-1] < 0.05
    assert beyond.history.least_singular_value[first][-1] < 0.2 * beyond.history.least_singular_value[0]
