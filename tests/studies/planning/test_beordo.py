"""The example of Beordo and Alberto. Losses, controls and shortfalls are Ipopt's, on a model written in CasADi."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from tests.studies.planning.plain import OUTAGES, applied, example, example_network, state, worst_breach

NARROW = {"gen_vm_min_pu": 0.94, "gen_vm_max_pu": 1.06}
NO = np.nan
COLUMNS = {
    "A": (
        {},
        [12.3762, 13.3028, 14.2427, 15.2677, 16.3811, 17.5828, 18.8411, 20.2499, 21.7784, 23.4538, 25.2418],
        1.4119,
    ),
    "A narrow": (NARROW, [13.3635, 14.3840, 15.4446, 16.6196, 17.8812, 19.2556, 20.7236, 22.3951, NO, NO, NO], 1.3013),
    "B": (
        {"reading": "B"},
        [12.3750, 13.3003, 14.2369, 15.2403, 16.3071, 17.4509, 18.6355, 19.9363, 21.3282, 22.8381, 24.4182],
        1.4621,
    ),
    "B narrow": (
        {"reading": "B", **NARROW},
        [13.3605, 14.3743, 15.4103, 16.5470, 17.7557, 19.0484, 20.3994, 21.9101, 23.5467, NO, NO],
        1.3398,
    ),
    "C narrow": (
        {"reading": "C", **NARROW},
        [13.3328, 14.3420, 15.3622, 16.4562, 17.5971, 18.7888, 20.0019, 21.3103, 22.6887, 24.1659, 25.7259],
        1.4414,
    ),
    "no outages": (
        {"outages": ()},
        [12.3543, 13.2741, 14.2049, 15.2018, 16.2385, 17.3209, 18.4489, 19.6849, 20.9980, 22.4006, 23.8528],
        None,
    ),
}


@pytest.mark.parametrize("column", COLUMNS)
def test_losses_and_the_largest_secure_load(column):
    options, losses, largest = COLUMNS[column]
    own = example(**options).interval
    assert_allclose(own.loss_mw, losses, atol=2e-4)
    assert own.secure.tolist() == own.checked.tolist() == np.isfinite(losses).tolist()
    assert set(own.status[~own.secure]) <= {"infeasible"}
    if largest:
        assert_allclose(own.max_load_factor[~own.secure], largest, atol=1e-3)
        beyond = example(load_factor=(1.45, 1.5), **options).interval
        assert beyond.max_load_factor[0] == pytest.approx(largest, abs=1e-4)
        assert beyond.max_load_mw[0] == pytest.approx(259 * largest, abs=0.03)


def test_load_factors():
    own, exact = example().interval, 1 + 0.03474 * np.arange(12)
    assert_allclose(
        [own.start_factor, own.end_factor, own.margin_factor], [exact[:-1], exact[1:], 1.05 * exact[1:]], atol=5e-4
    )


def test_the_day_is_secure_if_generators_may_reach_1_09():
    assert example().secure and example().secure_until == 11
    assert example(gen_vm_max_pu=1.09, check=False).secure
    assert not example(gen_vm_max_pu=1.08, check=False).secure
    assert example(**NARROW).secure_until == 8


def test_no_network_has_a_violation():
    result, own = example(), example().interval
    for k in range(11):
        net = applied(example_network(), result, k + 1)
        ends = own.start_factor[k], own.end_factor[k]
        assert worst_breach(net, OUTAGES, (*ends, np.mean(ends)), own.margin_factor[k]) < 1e-6
        assert state(net.scaled(ends[0]))[3] == pytest.approx(own.loss_mw[k], abs=1e-5)
    assert result.check.passed.all() and len(result.check) == 11 * 12
    assert max(result.check.vm_excess_pu.max(), result.check.q_excess_mvar.max() / 100) < 1e-6


def test_the_voltage_envelope():
    net, own = applied(example_network(), example(), 11), example().interval
    vm = [state(net.scaled(factor), outage)[0] for factor in (1.347, 1.382) for outage in (None, *OUTAGES)]
    assert_allclose([own.vm_min_pu[10], own.vm_max_pu[10]], [np.min(vm), np.max(vm)], atol=1e-7)


def test_first_reactive_limits():
    check, last = example().check, example().check.interval == 11
    reach = check.max_load_factor[last]
    assert reach[0] == pytest.approx(1.4794, abs=2e-3)
    assert_allclose(
        [reach.min(), reach[1], reach[6], reach[5], reach.max()], [1.451, 1.451, 1.451, 1.4511, 1.497], atol=2e-4
    )
    assert set(reach.argsort()[:2]) == {1, 6} and reach.argsort()[2] == 5
    assert example().interval.margin_pct[10] == pytest.approx(100 * (1.451 / 1.382 - 1), abs=1e-3)
    net = applied(example_network(), example(), 11)
    for outage, factor in zip((None, *OUTAGES), reach, strict=True):
        assert abs(state(net.scaled(factor), outage)[2]) < 1e-5


def test_binding_limits():
    binding = example().binding
    rows = (binding.interval == 11) & (binding.level != "")
    columns = binding.kind, binding.element, binding.outage_branch, binding.level, binding.limit.round(6)
    assert set(zip(*(column[rows] for column in columns), strict=True)) == {
        ("q_max", 3, 4, "margin", 40),
        ("q_max", 6, 4, "margin", 24),
        ("q_max", 8, 4, "margin", 24),
        ("q_max", 2, 15, "margin", 50),
        ("vm_max", 9, 16, "start", 1.06),
    }


@pytest.mark.parametrize(("kind", "option", "value"), [("q_max", "extra_mvar", 0), ("vm_max", "vm_max_pu", 1.06)])
def test_shadow_prices_are_the_slopes_of_the_losses(kind, option, value):
    step, options = 1e-5 if value else 1e-3, {"load_factor": (1.3, 1.35), "check": False}
    here, there = example(**options), example(**options, **{option: value + step})
    slope = (here.interval.loss_mw[0] - there.interval.loss_mw[0]) / step
    assert here.binding.shadow_price[here.binding.kind == kind].sum() == pytest.approx(slope, rel=0.01)


def test_controls():
    expected = np.array([
        [1.1000, 1.0816, 1.0494, 1.0608, 1.0578, 1.0037, 1.1100, 0.9810, 0.3982],
        [1.1000, 1.0723, 1.0257, 1.0659, 1.0754, 1.0357, 1.0371, 0.9457, 0.4000],
        [1.1000, 1.0454, 0.9705, 1.0582, 1.0716, 0.9744, 0.9766, 0.9000, 0.4000],
    ])  # fmt: skip
    schedule = example().schedule
    assert schedule.element[:9].tolist() == [1, 2, 3, 6, 8, 8, 9, 10, 9]
    found = schedule.setting.reshape(11, 9)[::5] / np.append(np.ones(8), 100)
    assert_allclose(found[:, :5], expected[:, :5], atol=2e-3)
    assert_allclose(found[:, 5:], expected[:, 5:], atol=0.01)


def test_missing_mvar():
    result = example(**NARROW)
    assert_allclose(result.interval.missing_mvar, [0] * 8 + [1.192, 4.982, 8.782], atol=0.01)
    assert not result.interval.missing_vm_pu.any()
    assert np.isnan(result.schedule.setting[result.schedule.interval > 8]).all()
    for number in (9, 10, 11):
        rows = result.critical.interval == number
        assert result.critical.branch[rows][0] == 4 and np.nansum(result.critical.share[rows]) == pytest.approx(
            1, abs=1e-4
        )
    assert example(**NARROW, extra_mvar=4.99, largest_load=False).secure_until == 10
    assert example(**NARROW, extra_mvar=4.97, largest_load=False).secure_until == 9


def test_the_plain_power_flow_of_the_file():
    assert pflow.PowerFlow(example_network()).solve().loss_mw == pytest.approx(13.4177, abs=1e-3)


@pytest.mark.parametrize("options", [{}, NARROW])
def test_all_outages_at_once_give_the_same_losses(options):
    whole, added = example(all_at_once=True, check=False, **options).interval, example(**options).interval
    assert_allclose([added.loss_mw, added.missing_mvar], [whole.loss_mw, whole.missing_mvar], atol=1e-4)
    assert (whole.scenarios == 36).all() and added.scenarios.max() < 15
