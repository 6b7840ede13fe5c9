"""Curves with the fast controls. A power flow with the same controls has to end where they do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.notes import code_of
from tests import twin_controls
from tests.powerflow.controlled import random_controls, unlimited, with_emulator, with_shunt, with_svc, with_tap
from tests.support import case, two_bus


def curve(net, controls="fast", **options):
    result = pflow.ContinuationPowerFlow(net, controls=controls, **options).solve()
    assert result.converged, result.diagnosis
    return result


def assert_ends_with_the_power_flow(net, factor):
    below, above = (pflow.PowerFlow(net.scaled(factor * step), controls="fast").solve() for step in (0.998, 1.002))
    assert below.status == "solved"
    assert above.status != "solved" or "hunting" in above.regulator.reason


@pytest.mark.parametrize(("most", "ending"), [(100, "saddle_node"), (300, "limit_induced")])
def test_an_svc_meets_its_limit_and_the_curve_ends_in_closed_form(most, ending):
    """Behind j0.25 the SVC holds 1 pu until B = 4 - sqrt(16 - P²). As a capacitor, it lets P reach 2/(1 - B/4)."""
    net = with_svc(two_bus(100, 0), bus=2, vm_set_pu=1, slope_pu_per_mvar=0, q_max_mvar=most)
    result, b = curve(net), most / 100
    corner = np.sqrt(16 - (4 - b) ** 2)
    assert (result.event.kind[0], result.event.element[0]) == ("q_max", 2)
    assert result.event.load_factor[0] == pytest.approx(corner, abs=1e-6)
    assert result.status == ending
    assert result.max_load_factor == pytest.approx(2 / (1 - b / 4) if ending == "saddle_node" else corner, abs=1e-6)


def test_a_shunt_leaves_its_band_and_then_meets_its_limit():
    net = with_shunt(two_bus(100, 0), bus=2, mode="continuous", band_min_pu=0.95, band_max_pu=1.05)
    event = curve(net).event
    assert event.kind.tolist() == ["pv", "q_max", "saddle_node"]
    at = [np.sqrt((4 * 0.95) ** 2 - ((4 - b) * 0.95**2) ** 2) for b in (0, 0.2)]
    assert_allclose(event.load_factor, [*at, 2 / 0.95], atol=1e-6)


def test_units_that_share_a_bus_meet_their_limits_one_by_one():
    net = case("case14").with_gen([4, 5], regulated_bus=9, vm_set_pu=1.05, q_share_pct=[30, 70])
    result = curve(net)
    for bus, unit in ((8, 4), (6, 3)):
        (factor,) = result.event.load_factor[(result.event.element == bus) & (result.event.kind == "q_max")]
        q = [
            pflow.PowerFlow(net.scaled(factor + step), controls="fast").solve().gen.q_mvar[unit]
            for step in (-1e-3, 1e-5)
        ]
        assert q[0] < 23.999 < q[1]
    assert result.bus.state[[5, 7]].tolist() == ["q_max"] * 2
    assert_ends_with_the_power_flow(net, result.max_load_factor)


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_end_with_their_power_flow_at_any_step(seed):
    net = random_controls(seed)
    result = curve(net, curve_buses="all")
    assert curve(net, step=0.02).max_load_factor == pytest.approx(result.max_load_factor, abs=1e-6)
    assert_ends_with_the_power_flow(net, result.max_load_factor)
    middle = len(result.point) // 2
    flow = pflow.PowerFlow(scaled := net.scaled(result.point.load_factor[middle]), controls="fast").solve()
    assert_allclose(
        result.curve.vm_pu[result.curve.point == middle + 1], abs(twin_controls.fast(scaled, start=flow.bus)), atol=1e-6
    )


def test_the_sensitivity_at_the_nose_is_that_of_the_margin():
    net = with_svc(with_emulator(), q_max_mvar=200)
    result = curve(net)
    more = curve(net.replace(static_gen=pflow.StaticGenerators(bus=12, p_mw=-0.01)))
    assert (more.max_load_factor - result.max_load_factor) / 0.01 == pytest.approx(
        result.bus.sensitivity_p[11], rel=1e-2
    )


def test_steps_are_taken_in_the_base_case_and_kept():
    result = curve(with_tap(), "all")
    assert result.max_load_factor == pytest.approx(curve(unlimited().with_branch(9, tap=1), "none").max_load_factor)
    assert [code_of(note) for note in result.notes] == ["steps_kept"]


def test_margins_are_those_of_each_outage_s_own_curve():
    net, outages = with_svc(case("case14")).with_gen(4, regulated_bus=12, vm_set_pu=1.05), [3, 12, 17, 20]
    found = pflow.MarginScreen(net, outages=[*outages, "svc 14:1"], controls="fast").solve().outage.max_load_factor
    nets = [
        *(net.with_branch(row, in_service=False) for row in outages),
        net.replace(svc=pflow.StaticVarCompensators()),
    ]
    assert_allclose(found, [curve(other).max_load_factor for other in nets], atol=1e-6)


def test_a_curve_stops_at_a_current():
    net = two_bus().with_branch(1, rate_a_mva=100, rated_by_current=True)
    factor = curve(net, "none", stop_at_flow=True, current_ratings=True).max_load_factor
    flow = pflow.PowerFlow(net.scaled(factor), current_ratings=True).solve()
    assert factor * np.hypot(50, 30) / flow.bus.vm_pu[1] == pytest.approx(100)
    assert flow.branch.loading_pct[0] == pytest.approx(100)


@pytest.mark.parametrize("options", [{"method": "hybrid"}, {"shared_slack": True}])
def test_what_cannot_have_controls_refuses_them(options):
    with pytest.raises(pflow.InputError, match="controls need"):
        pflow.ContinuationPowerFlow(with_svc(), controls="fast", **options)
