"""The equipment tables of a network from pandapower, against what pandapower solves after the same edit."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pflow
from pflow.io import folder_1
from pflow.network import equipment, totals
from pflow.notes import code_of
from tests.io.test_interop import feeder

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning", "ignore::DeprecationWarning")


def substation():
    """One of every element that is read, and one more that is out of service."""
    net = pp.create_empty_network()
    for index, kv in {1: 110, 2: 110, 3: 110, 4: 20, 5: 10, 6: 20, 7: 20, 8: 110}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 1, vm_pu=1.02)
    for ends in ((1, 2), (2, 3), (1, 3), (3, 8)):
        pp.create_line(net, *ends, 20, "149-AL1/24-ST1A 110.0")
    pp.create_transformer3w(net, 2, 4, 5, "63/25/38 MVA 110/20/10 kV", tap_pos=2, index=3)
    pp.create_transformer(net, 3, 6, "25 MVA 110/20 kV", tap_pos=-1, index=5, name="T5")
    net.trafo["shift_degree"] = 0.0
    pp.create_switch(net, 6, 7, "b", type="CB", in_ka=1, index=9)
    pp.create_switch(net, 4, 7, "b", type="DS", z_ohm=0.5, index=11)
    pp.create_load(net, 5, 9, 3, const_z_p_percent=30, const_i_q_percent=50, scaling=0.9, name="works")
    pp.create_load(net, 5, 4, 1, const_z_p_percent=30, const_i_q_percent=50)
    pp.create_load(net, 5, 2, 1, const_z_p_percent=30, const_i_q_percent=50, in_service=False)
    pp.create_motor(net, 7, 2, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_asymmetric_load(net, 7, p_a_mw=1, p_b_mw=0.5, q_c_mvar=0.3)
    pp.create_asymmetric_sgen(net, 7, p_a_mw=0.2, q_b_mvar=0.1)
    pp.create_sgen(net, 4, 6, 3, min_q_mvar=-1, max_q_mvar=1.5, scaling=0.5)
    pp.create_sgen(net, 4, 5, 1, in_service=False)
    pp.create_storage(net, 6, 1.5, 10, q_mvar=0.2)
    pp.create_ward(net, 3, 4, 1, 0.5, -2)
    pp.create_shunt(net, 4, -1, 0.01, vn_kv=21, step=2, max_step=4)
    pp.create_shunt(net, 6, 0.7)
    pp.create_shunt(net, 6, -2, in_service=False)
    pp.create_gen(net, 2, 10, 1.01)
    pp.create_gen(net, 2, 6, 1.01, scaling=0.5, in_service=False)
    pp.create_dcline(net, 1, 8, 12, 2, 0.1, 1.02, 1.015, name="cable")
    pp.create_dcline(net, 8, 2, -3, 1, 0.1, 1.015, 1.01, in_service=False)
    return net


def assert_solves_like(net, source, q_limits=False):
    pp.runpp(source, numba=False, tolerance_mva=1e-9, max_iteration=50, enforce_q_lims=q_limits)
    ours, count = pflow.PowerFlow(net, q_limits=q_limits, tol=1e-10).solve(), len(source.bus)
    np.testing.assert_allclose(ours.bus.vm_pu[:count], source.res_bus.vm_pu, rtol=0, atol=1e-8)
    np.testing.assert_allclose(ours.bus.va_deg[:count], source.res_bus.va_degree, rtol=0, atol=1e-6)
    return ours


def test_every_row_is_named_by_its_element_and_no_total_has_a_rest():
    source = substation()
    pp.create_xward(source, 3, 1, 1, 1, 1, 0, 30, 1.0)
    net = pflow.from_pandapower(source)
    assert net.load.id.tolist() == ["load 0", "load 1", "load 2", "motor 0", "asymmetric_load 0", "ward 0", "xward 0"]
    assert net.static_gen.id.tolist() == ["sgen 0", "sgen 1", "asymmetric_sgen 0", "storage 0"]
    assert net.shunt.id.tolist() == ["shunt 0", "shunt 1", "shunt 2", "ward 0 shunt", "xward 0 shunt"]
    assert (net.transformer.id.tolist(), net.link.id.tolist()) == (["trafo 5", "trafo3w 3"], ["dcline 0", "dcline 1"])
    assert net.winding.branch_id.tolist() == ["trafo 5 branch", "trafo3w 3 hv", "trafo3w 3 mv", "trafo3w 3 lv"]
    assert (net.switch.id.tolist(), net.switch.kind.tolist()) == (
        ["switch 9", "switch 11"],
        ["breaker", "disconnector"],
    )
    assert (net.load.name[0], net.transformer.name[0], net.link.name[0]) == ("works", "T5", "cable")
    assert set(net.branch.circuit[~net.branch.rated_by_current]) == {"xward 0"}
    assert net.branch.to_bus[net.winding.branch[1] - 1] == net.transformer.star_bus[1]
    assert all(map(code_of, net.notes))
    assert_solves_like(net, source)


@pytest.mark.parametrize(
    "id",
    [
        *("load 0", "motor 0", "asymmetric_load 0", "asymmetric_sgen 0", "sgen 0", "storage 0", "shunt 0", "shunt 1"),
        *("gen 0", "line 1", "trafo 5", "trafo3w 3", "dcline 0", "switch 11"),
    ],
)
def test_taking_one_element_out(id):
    source, (kind, index) = substation(), id.split()
    net = equipment.switched_off(pflow.from_pandapower(source), [id])
    source[kind].loc[int(index), "closed" if kind == "switch" else "in_service"] = False
    assert_solves_like(net, source)


def test_putting_idle_elements_back():
    source = substation()
    net = pflow.from_pandapower(source)
    tables = ("load", "static_gen", "shunt", "link", "gen")
    net = net.replace(**{name: getattr(net, name).replace(in_service=True) for name in tables})
    for kind in ("load", "sgen", "shunt", "dcline", "gen"):
        source[kind]["in_service"] = True
    assert_solves_like(net, source)


def test_a_load_factor_scales_what_has_a_scaling_among_the_loads():
    source = substation()
    pp.create_sgen(source, 5, 7, 2)  # beside loads that follow the voltage, and so following it too
    net = pflow.from_pandapower(source)
    assert "sgen dependence 5" in net.load.id
    assert_solves_like(net, source)
    for kind in ("load", "motor", "asymmetric_load"):
        source[kind]["scaling"] *= 0.3
    assert_solves_like(net.replace(**totals.scaled_loads(net, 0.3)), source)


@pytest.mark.parametrize("curve", [False, True])
def test_a_static_generator_keeps_the_range_that_pandapower_enforces(curve):
    source = substation()
    if curve:
        points = {"p_mw": [0.0, 12.0], "q_min_mvar": [-4.0, 0.0], "q_max_mvar": [4.0, 0.0]}
        source["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
        columns = ["id_q_capability_characteristic", "curve_style", "reactive_capability_curve"]
        source.sgen.loc[0, columns] = 0, "straightLineYValues", True
        create_q_capability_characteristics_object(source)
    net = pflow.from_pandapower(source)
    assert_solves_like(net, source, q_limits=True)
    assert (net.static_gen.q_mvar[0], net.static_gen.q_min_mvar[0]) == (1.5, -1 if curve else -0.5)


@pytest.mark.parametrize("tabulated", [False, True])
def test_the_blocks_of_a_shunt_reach_each_of_its_steps(tabulated):
    source = substation()
    if tabulated:
        steps = {"step": [1, 2, 3, 4], "q_mvar": [-1.0, -1.5, -3, -3.5], "p_mw": 0.01}
        source["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": 7, **steps})
        source.shunt.loc[0, ["id_characteristic_table", "step_dependency_table"]] = 7, True
    net = pflow.from_pandapower(source)
    assert (net.shunt.mode.tolist(), len(net.switched_shunt)) == (["locked", "fixed", "fixed", "fixed"], 0)
    reached = np.repeat(net.shunt.block_mvar[0], net.shunt.block_steps[0]).cumsum()
    assert (len(reached), reached[1]) == (4, pytest.approx(net.shunt.b_mvar[0]))
    for step, mvar in enumerate(reached, 1):
        source.shunt.loc[0, "step"] = step
        pp.runpp(source, numba=False)
        assert mvar == pytest.approx(-source.res_shunt.q_mvar[0] / source.res_shunt.vm_pu[0] ** 2)


@pytest.mark.parametrize(
    ("kind", "side", "row", "to_end"),
    [("trafo", "hv", 0, False), ("trafo", "lv", 0, True), ("trafo3w", "hv", 1, False), ("trafo3w", "mv", 2, True)],
)
def test_a_winding_steps_through_pandapowers_positions(kind, side, row, to_end):
    source = substation()
    table = source[kind]
    table["tap_side"] = side
    net = pflow.from_pandapower(source)
    winding, branch = net.winding.take([row]), net.branch.take(net.winding.branch[row] - 1)
    assert (winding.positions[0], winding.steps_at_to_end[0]) == ((table.tap_max - table.tap_min).item() + 1, to_end)
    power = -1 if to_end else 1
    taps = np.sort(np.linspace(winding.tap_min[0] ** power, winding.tap_max[0] ** power, winding.positions[0])) ** power
    for place in (0, 3, len(taps) - 1):
        table["tap_pos"] = table.tap_min + place
        moved = {"tap": taps[place]}
        if to_end:  # the impedance is referred to that end
            moved |= {name: getattr(branch, name) * (branch.tap / taps[place]) ** 2 for name in ("r_pu", "x_pu")}
        theirs = pflow.from_pandapower(source).branch.take(winding.branch - 1)
        for name, value in moved.items():
            assert getattr(theirs, name) == pytest.approx(value)


def test_a_phase_shifter_keeps_its_range_of_angles():
    source = substation()
    source.trafo[["tap_changer_type", "tap_step_percent", "tap_step_degree"]] = "Ideal", np.nan, 2.0
    winding = pflow.from_pandapower(source).winding
    assert (winding.shift_min_deg[0], winding.shift_max_deg[0], winding.tap_max[0]) == (-18, 18, 0)
    assert (winding.positions.tolist(), winding.rated_kv[0], winding.other_rated_kv[0]) == ([19, 21, 0, 0], 110, 20)


@pytest.mark.parametrize("controllable", [False, True])
def test_an_svc(controllable):
    source = substation()
    pp.create_svc(source, 3, 200, -400, 1.005, 130, controllable=controllable)
    net = pflow.from_pandapower(source)
    ours = assert_solves_like(net, source)
    if controllable:
        assert ours.gen.q_mvar[net.svc.gen[0] - 1] == pytest.approx(-source.res_svc.q_mvar[0], abs=1e-5)
        # The reactor conducts fully at 90°, and not at all at 180°.
        assert [net.svc.q_min_mvar[0], net.svc.q_max_mvar[0]] == pytest.approx([-(110**2) / 400, 110**2 / 400])
    source.svc["in_service"] = False
    assert_solves_like(equipment.switched_off(net, ["svc 0"]), source)


def test_a_run_of_the_first_folder_format_knows_its_network_without_the_idle_units():
    source = feeder()
    with_idle = pflow.from_pandapower(source)
    source.gen = source.gen.iloc[:0]
    options = dict.fromkeys(("q_limits", "direction", "tol", "buses", "areas", "required_margin_pct"), 0)
    first, second = (
        folder_1.fingerprint("MarginScreenResult", {"net": net, "outages": {"name": []}}, options)
        for net in (with_idle, pflow.from_pandapower(source))
    )
    assert first == second is not None
