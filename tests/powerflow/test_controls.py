"""Each answer is checked by the twin, on the network with the settings that the result reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from tests import twin
from tests.support import case, side_by_side


def solve(net, **options):
    result = pflow.PowerFlow(net, **options).solve()
    assert result.converged, result.diagnosis
    table = result.regulator
    for kind, element, setting in zip(table.kind, table.element, table.setting, strict=True):
        if kind != "remote_control":
            net = net.with_branch(element, **{"tap" if kind == "tap_changer" else "shift_deg": setting})
    assert twin.imbalance(net, result) < 2e-8
    return result


def with_taps(net=None, **columns):
    return (net or case("case14")).replace(tap_changer=pflow.TapChangers(**columns))


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_tap_stops_at_its_limit(method):
    result = solve(with_taps(branch=9, bus=9, vm_set_pu=1.09, tap_min=0.95), method=method, tap_control=True)
    assert (result.regulator.setting[0], result.regulator.at_limit[0]) == (pytest.approx(0.95), True)
    assert pytest.approx(result.regulator.value[0]) == result.bus.vm_pu[8] < 1.09


def test_a_tap_that_overshoots_its_limit_on_the_way_comes_back():
    net = with_taps(branch=9, bus=9, vm_set_pu=1.05, tap_max=1.003)
    result = solve(net, method="newton", start="flat", tap_control=True)
    assert (result.regulator.setting[0], result.regulator.at_limit[0]) == (pytest.approx(1.001578, abs=1e-6), False)


def test_parallel_taps_move_together():
    net = with_taps(case("case57"), branch=[19, 20], bus=18, vm_set_pu=1.02)
    result = solve(net, tap_control=True)
    moved = result.regulator.setting - net.branch.tap[[18, 19]]
    assert result.bus.vm_pu[17] == pytest.approx(1.02)
    assert moved[0] == pytest.approx(moved[1])


def test_many_taps_hold_their_bus_or_push_against_a_limit():
    net = case("case1354pegase")
    rows = np.flatnonzero((net.branch.tap != 0) & (net.bus.type[twin.rows_of(net, net.branch.from_bus)] == 1))
    rows = rows[np.unique(net.branch.from_bus[rows], return_index=True)[1]]
    taps, buses = net.branch.tap[rows], net.branch.from_bus[rows]
    target = pflow.PowerFlow(net).solve().bus.vm_pu[twin.rows_of(net, buses)] + np.resize([0.004, -0.004], len(rows))
    net = with_taps(net, branch=rows + 1, bus=buses, vm_set_pu=target, tap_min=taps - 0.03, tap_max=taps + 0.03)
    table = solve(net, tap_control=True, q_limits=True).regulator
    assert 0 < table.at_limit.sum() < len(table)
    assert_allclose(table.value[~table.at_limit], target[~table.at_limit], atol=1e-8)
    assert_allclose(abs(table.setting - taps)[table.at_limit], 0.03)


def test_a_shifter_stops_at_its_limit():
    net = case("case14").replace(phase_shifter=pflow.PhaseShifters(branch=10, p_set_mw=50, shift_min_deg=-1))
    result = solve(net, shifter_control=True)
    assert (result.regulator.setting[0], result.regulator.at_limit[0]) == (pytest.approx(-1), True)
    assert result.branch.p_from_mw[9] < 50


def test_remote_control_and_its_reactive_limit():
    net = case("case14").with_gen(4, regulated_bus=12, vm_set_pu=1.06)
    assert solve(net, remote_control=True).bus.vm_pu[11] == pytest.approx(1.06)
    limited = solve(net.with_gen(4, vm_set_pu=1.1), remote_control=True, q_limits=True)
    assert (limited.bus.state[5], limited.gen.q_mvar[3]) == ("q_max", pytest.approx(24))
    assert limited.bus.vm_pu[11] < 1.1
    again = solve(net, remote_control=True, q_limits=True, start=limited, method="newton")
    assert (again.bus.state[5], again.bus.vm_pu[11]) == ("pv", pytest.approx(1.06))


def test_units_that_regulate_one_bus_share_by_range():
    net = case("case14").with_gen([4, 5], regulated_bus=9, vm_set_pu=1.06, q_max_mvar=[24, 54])
    result = solve(net, remote_control=True)
    assert result.bus.vm_pu[8] == pytest.approx(1.06)
    assert (result.gen.q_mvar[3] + 6) / 30 == pytest.approx((result.gen.q_mvar[4] + 6) / 60)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_the_slack_is_shared_by_participation(method):
    net = case("case14").with_gen([1, 2, 3], participation=[1, 2, 5]).with_bus(14, load_p_mw=45)
    result = solve(net, shared_slack=True, method=method)
    added = result.gen.p_mw - net.gen.p_mw
    assert_allclose(added, added.sum() * np.array([1, 2, 5, 0, 0]) / 8, atol=1e-6)
    assert (result.status, result.unshared_mw) == ("solved", 0)


def test_what_cannot_be_shared_shows_in_the_status():
    net = case("case14").with_gen([2, 3], participation=1, p_max_mw=[45, 100]).with_bus(14, load_p_mw=45)
    partly = solve(net, shared_slack=True)
    assert (partly.status, *partly.gen.p_mw[:2]) == ("solved", pytest.approx(232.4), pytest.approx(45))
    short = solve(net.with_gen(3, p_max_mw=10), shared_slack=True)
    assert (short.status, *short.gen.p_mw[1:3]) == ("solved_with_remainder", 45, 10)
    assert short.unshared_mw == pytest.approx(short.gen.p_mw[0] - 232.4)


def test_each_island_shares_its_own_slack_by_size():
    net = side_by_side(case("case9"), case("case9").scaled(1.1))
    added = (solve(net, shared_slack=True).gen.p_mw - net.gen.p_mw) / net.gen.p_max_mw
    assert_allclose(added, added[[0, 0, 0, 3, 3, 3]], atol=1e-8)
    assert added[0] != pytest.approx(added[3])


def test_all_controls_together_converge_like_newton():
    net = with_taps(branch=[8, 10], bus=[7, 11], vm_set_pu=[1.05, 1.055], tap_min=0.7, tap_max=1.3)
    net = net.with_gen(3, regulated_bus=4, vm_set_pu=1.015).with_bus(6, type=1)
    net = net.replace(phase_shifter=pflow.PhaseShifters(branch=[10, 1], p_set_mw=[50, 140]))
    on = dict.fromkeys(["tap_control", "shifter_control", "remote_control", "shared_slack"], True)
    result = solve(net, method="newton", tol=1e-11, **on)
    assert_allclose([*result.bus.vm_pu[[6, 10, 3]], *result.branch.p_from_mw[[9, 0]]], [1.05, 1.055, 1.015, 50, 140])
    assert result.iterations <= 5


def test_controls_that_are_off_are_noted():
    net = with_taps(branch=9, bus=9, vm_set_pu=1.05).with_gen(4, regulated_bus=12)
    notes = " ".join(pflow.PowerFlow(net).solve().notes)
    assert "tap_control is off" in notes
    assert "remote_control is off" in notes


def test_controls_that_cannot_work_rest():
    held = solve(with_taps(branch=10, bus=6, vm_set_pu=1.05), tap_control=True).regulator
    assert (held.reason[0], held.setting[0]) == ("bus_held", 0.932)
    rivals = solve(with_taps(branch=[9, 8], bus=9, vm_set_pu=[1.05, 1.0]), tap_control=True)
    assert (*rivals.regulator.reason, rivals.bus.vm_pu[8]) == ("", "outranked", pytest.approx(1.05))
    radial = case("case14").replace(phase_shifter=pflow.PhaseShifters(branch=14, p_set_mw=5))
    assert solve(radial, shifter_control=True).regulator.reason[0] == "no_parallel_path"


def test_shifters_that_alone_feed_a_load_share_it():
    net = pflow.Network(
        bus=pflow.Buses(id=[1, 2, 3], type=[3, 1, 1], load_p_mw=[0, 10, 70]),
        gen=pflow.Generators(bus=1),
        branch=pflow.Branches(from_bus=[1, 2, 2], to_bus=[2, 3, 3], x_pu=0.1),
        phase_shifter=pflow.PhaseShifters(branch=[2, 3], p_set_mw=[25, 45]),
    )
    assert_allclose(solve(net, shifter_control=True).branch.p_from_mw, [80, 25, 45])


def test_without_remote_control_a_unit_holds_its_stored_voltage():
    net = case("case14").with_gen(2, regulated_bus=5, vm_set_pu=1.01).with_bus(2, vm_pu=1.03)
    off, on = (pflow.PowerFlow(net, remote_control=wanted, start="flat").solve() for wanted in (False, True))
    assert (off.bus.vm_pu[1], on.bus.vm_pu[4]) == pytest.approx((1.03, 1.01))
    assert any("stored voltage" in note for note in off.notes)
