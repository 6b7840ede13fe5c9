"""A changed case keeps its grid, and solves as the twin solves the edited network."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.model.case import Case
from pflow.model.change import Change, NewValues, edited
from pflow.model.grid import Grid
from pflow.model.merging import merge_all
from pflow.model.monitor import Monitor
from pflow.model.totals import BusTotals
from pflow.notes import code_of
from pflow.powerflow.attempts import Settings
from pflow.powerflow.base import BaseFlow
from tests import twin
from tests.powerflow import plain
from tests.screening import slow, slow_equipment
from tests.support import case, random_grid


def flow_of(net, q_limits=False, **grid):
    prepared = Case(Grid(net, **grid), q_limits)
    return BaseFlow(prepared, Monitor(prepared), "case", Settings(1e-10))


def assert_solves_like(solution, net, q_limits=False):
    assert solution.result.status == "solved"
    expected = slow.solved(net, twin.voltages(net.bus), q_limits)
    assert_allclose(twin.voltages(solution.result.bus), expected.v, atol=1e-8)
    assert_allclose(solution.result.branch.flow_mva, expected.flow, atol=1e-5)
    assert_allclose(solution.result.gen.p_mw, expected.gen_p, atol=1e-5)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_change_one_after_the_other(seed, q_limits):
    net, rows = random_grid(seed), np.array
    flow = flow_of(net, q_limits, closable=rows([30]))
    ordering, bus, same_bus = flow.case.grid, net.bus.id[5], np.flatnonzero(net.gen.bus == net.gen.bus[1])
    steps = [
        (Change(closed=rows([30])), lambda net: net.with_branch(31, in_service=True)),
        (Change(opened=rows([39])), lambda net: net.with_branch(40, in_service=False)),
        (Change(tap=NewValues(rows([2]), 1.03)), lambda net: net.with_branch(3, tap=1.03)),
        (Change(shift_deg=NewValues(rows([31]), -2.0)), lambda net: net.with_branch(32, shift_deg=-2)),
        (Change(started=rows([3])), lambda net: net.with_gen(4, in_service=True)),
        (Change(stopped=rows([2])), lambda net: net.with_gen(3, in_service=False)),
        (Change(p_mw=NewValues(rows([4]), 30.0)), lambda net: net.with_gen(5, p_mw=30)),
        (Change(vm_set_pu=NewValues(same_bus, 1.025)), lambda net: net.with_gen(same_bus + 1, vm_set_pu=1.025)),
        (Change(unloaded=rows([5])), lambda net: net.with_bus(bus, load_p_mw=0, load_q_mvar=0)),
        (Change(unshunted=rows([5])), lambda net: net.with_bus(bus, shunt_g_mw=0, shunt_b_mvar=0)),
        (
            Change(buses=rows([5]), added=BusTotals(rows([9 + 2j]), rows([[4, 2j]]), shunt=rows([3j]))),
            lambda net: net.with_bus(bus, load_p_mw=5, load_current_p_mw=4, load_admittance_q_mvar=2, shunt_b_mvar=3),
        ),
        (Change(opened=rows([30])), lambda net: net.with_branch(31, in_service=False)),
    ]
    solution = flow.solve()
    for change, edit in steps:
        solution, net = solution.changed(change).solve(), edit(net)
        assert solution.grid is ordering
        assert_solves_like(solution, net, q_limits)
    rebuilt = edited(ordering.net, solution.case.changes)
    for table in ("bus", "gen", "branch"):
        for name, column in getattr(net, table).columns().items():
            if column.dtype != object:
                assert_allclose(getattr(getattr(rebuilt, table), name), column, atol=1e-12, err_msg=name)


def test_closing_a_branch_energises_what_lies_behind_it():
    whole = case("case14")
    whole = whole.replace(
        bus=whole.bus.append(id=15, load_p_mw=9), branch=whole.branch.append(from_bus=4, to_bus=15, x_pu=0.1)
    )
    net = whole.with_branch(21, in_service=False)
    before = flow_of(net, closable=np.array([20])).solve()
    assert_solves_like(before, net)
    assert (before.result.unserved_load_mw, before.result.bus.state[14]) == (9, "dead")
    assert_solves_like(before.changed(Change(closed=np.array([20]))).solve(), whole)
    with pytest.raises(ValueError, match="closable"):
        Case.of(net).changed(Change(closed=np.array([20])))


def test_a_change_leaves_its_case_as_it_was():
    flow = flow_of(random_grid(0), True)
    first = flow.solve().result
    flow.changed(Change(opened=np.array([0, 7]), stopped=np.array([1]), unloaded=np.array([3]))).solve()
    np.testing.assert_array_equal(flow.solve().result.bus.vm_pu, first.bus.vm_pu)


def test_a_merged_branch_cannot_be_opened():
    net = plain.split(case("case14"), 2)
    with pytest.raises(ValueError, match="inside a merged node"):
        Case(Grid(net, merge_all)).changed(Change(opened=plain.ties(net)[:1]))


def test_removing_one_converter_stops_its_link_and_those_that_it_fed():
    net = slow_equipment.equipped_grid(0)
    flow = flow_of(net)
    solution = flow.changed(Change(removed=flow.case.grid.items.of_rows("converter", np.array([7])))).solve()
    left = slow_equipment.edited(net, pflow.Outage(equipment=net.converter.id[7]), net.gen.p_mw)
    assert left.link == 8
    assert_solves_like(solution, left.net)


def rebased(net, base_mva):
    ratio, branch = base_mva / net.base_mva, net.branch
    branch = branch.replace(r_pu=branch.r_pu * ratio, x_pu=branch.x_pu * ratio, b_pu=branch.b_pu / ratio)
    return net.replace(base_mva=base_mva, branch=branch)


@pytest.mark.parametrize("base_mva", [1, 10_000])
def test_no_answer_depends_on_the_mva_base(base_mva):
    net = plain.split(case("case14"), 3)
    other = rebased(net, base_mva)
    first, second = (pflow.ContingencyScreen(one, tol=1e-6 / one.base_mva).solve().outage for one in (net, other))
    assert_allclose(second.max_flow_mva, first.max_flow_mva, atol=1e-4)
    first, second = (pflow.MarginScreen(one, outages=[3, *plain.ties(net)[:2] + 1]).solve() for one in (net, other))
    assert_allclose(second.outage.max_load_factor, first.outage.max_load_factor, atol=1e-6)


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_curve_with_merged_buses_has_every_bus(q_limits):
    net = plain.split(plain.mixed(case("case14")), 2)
    curve = pflow.ContinuationPowerFlow(net, q_limits=q_limits, curve_buses="all").solve()
    start = twin.voltages(net.bus)
    assert curve.max_load_factor == pytest.approx(slow.margin(net, slow.doubled(net), start, q_limits).factor, abs=1e-6)
    second = curve.curve.point == 2
    there = net.scaled(curve.curve.load_factor[second][0])
    point = slow.solved(there, start, q_limits)
    assert_allclose(curve.curve.vm_pu[second], abs(point.v), atol=1e-7)
    demand = (point.model.load + twin.drawn(point.model.dependent, point.v)) * net.base_mva
    assert_allclose(curve.curve.q_mvar[second], (point.output - demand).imag, atol=1e-4)


CONTROLLED = case("case14").replace(
    tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.04),
    phase_shifter=pflow.PhaseShifters(branch=8, p_set_mw=35),
    gen=case("case14").gen.replace(regulated_bus=[0, 0, 0, 12, 0], vm_set_pu=[1.06, 1.045, 1.01, 1.05, 1.09]),
)


def test_the_solved_network_has_the_settings_and_needs_no_controls():
    controls = dict.fromkeys(("tap_control", "shifter_control", "remote_control", "shared_slack"), True)
    flow = pflow.PowerFlow(CONTROLLED, **controls).solve()
    solved = slow.solved(slow_equipment.bare(flow.network), twin.voltages(CONTROLLED.bus))
    assert_allclose(abs(solved.v[[8, 11]]), [1.04, 1.05], atol=1e-8)
    assert solved.imbalance == pytest.approx(0, abs=1e-5)
    assert_allclose(solved.v, twin.voltages(flow.bus), atol=1e-8)
    assert pflow.PowerFlow(flow.network).solve().iterations == 0
    assert_allclose(pickle.loads(pickle.dumps(flow)).network.branch.tap, flow.network.branch.tap)
    assert pflow.PowerFlow(CONTROLLED.scaled(9)).solve().network is None
    assert_allclose(pflow.PowerFlow(CONTROLLED, method="dc").solve().network.bus.vm_pu, CONTROLLED.bus.vm_pu)


def test_notes_name_only_the_options_that_a_study_has():
    flow = pflow.PowerFlow(CONTROLLED, tap_control=True).solve()
    (note,) = (note for note in flow.notes if code_of(note) == "control_off")
    assert re.findall(r"\w+_control is off|controls=\S+", note) == [
        "shifter_control is off",
        "remote_control is off",
        'controls="all"',
    ]
    screen = pflow.ContingencyScreen(CONTROLLED, outages=[1], start=flow).solve()
    assert [code_of(note) for note in screen.notes].count("start_settings") == 1
    others = pflow.ContinuationPowerFlow(CONTROLLED).solve(), pflow.ScenarioBatch(CONTROLLED).solve(load_factor=[1])
    for result in (screen, *others):
        assert [code_of(note) for note in result.notes].count("control_off") == 1
        assert not any("_control" in note for note in result.notes)
    kept = pflow.ContingencyScreen(flow.network, outages=[1], start=flow).solve()
    assert "start_settings" not in map(code_of, kept.notes)
