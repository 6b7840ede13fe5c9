"""Costs, limits, slacks and controllers of a network from pandapower, against runopp and runpp."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl

import pflow
from pflow.io.folder import MANIFEST
from pflow.network import equipment
from pflow.notes import code_of
from pflow.opf import starts
from tests.io.test_pandapower_equipment import assert_solves_like, substation
from tests.opf.derivatives import assert_derivatives

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning", "ignore::DeprecationWarning")
RANGE = {"min_p_mw": 0, "max_p_mw": 40, "min_q_mvar": -10, "max_q_mvar": 15}


def ring(price=50):
    """An external grid at bus 0 feeds a ring with 50 MW of load."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=-200, max_p_mw=200, min_q_mvar=-200, max_q_mvar=200)
    for ends in ((0, 1), (1, 2), (2, 3), (1, 3)):
        pp.create_line(net, *ends, 30, "243-AL1/39-ST1A 110.0", max_loading_percent=100)
    pp.create_loads(net, [2, 3], [30, 20], 5)
    if price:
        pp.create_poly_cost(net, 0, "ext_grid", price)
    return net


def assert_optimum_like(source):
    net = pflow.from_pandapower(source)
    ours = pflow.OptimalPowerFlow(net).solve()
    pp.runopp(source, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9)
    assert ours.objective == pytest.approx(source.res_cost, abs=1e-3)
    np.testing.assert_allclose(ours.bus.vm_pu[: len(source.bus)], source.res_bus.vm_pu, rtol=0, atol=1e-4)
    for label, p_mw in zip(ours.gen.unit_id, ours.gen.p_mw, strict=True):
        kind, index = label.split()
        sign = -1 if kind in ("load", "storage") else 1
        assert sign * p_mw == pytest.approx(source[f"res_{kind}"].p_mw[int(index)], abs=5e-3)
    np.testing.assert_allclose(pflow.PowerFlow(ours.network).solve().bus.vm_pu, ours.bus.vm_pu, rtol=0, atol=1e-6)
    return net


def codes(source):
    return [code_of(note) for note in pflow.from_pandapower(source).notes]


@pytest.mark.parametrize("kind", ["gen", "sgen"])
@pytest.mark.parametrize("points", [[[0, 40, 90]], [[5, 15, 20], [15, 25, 45], [25, 40, 70]]])
def test_a_piecewise_cost(kind, points):
    source = ring()
    getattr(pp, f"create_{kind}")(source, 2, 10, controllable=True, index=7, **RANGE)
    pp.create_pwl_cost(source, 7, kind, points)
    assert_optimum_like(source)


def test_a_reactive_cost():
    source = ring()
    pp.create_gen(source, 2, 10, **RANGE)
    pp.create_poly_cost(source, 0, "gen", 30, 5, cp2_eur_per_mw2=0.5, cq2_eur_per_mvar2=0.3, cq1_eur_per_mvar=2)
    assert len(assert_optimum_like(source).cost_q) == 2


def test_a_piecewise_reactive_cost():
    """By hand, since runopp charges such a curve to the Mvar of the unit in the row before."""
    source = ring()
    pp.create_gen(source, 2, 10, **RANGE)
    pp.create_pwl_cost(source, 0, "gen", [[0, 20, 30], [20, 40, 60]])
    pp.create_pwl_cost(source, 0, "gen", [[-10, 2, -3], [2, 15, 4]], power_type="q")
    ours = pflow.OptimalPowerFlow(pflow.from_pandapower(source)).solve()
    assert [ours.gen.p_mw[1], ours.gen.q_mvar[1]] == pytest.approx([20, 2], abs=1e-4)
    assert ours.objective == pytest.approx(50 * ours.gen.p_mw[0] + 30 * 20 - 3 * 2, abs=1e-3)


@pytest.mark.parametrize("name", ["case6ww", "case9", "case24_ieee_rts", "case30", "case39", "GBreducednetwork"])
def test_on_bundled_networks_the_optimum_meets_pandapowers_limits_and_is_no_dearer(name):
    source = getattr(pandapower.networks, name)()
    ours = pflow.OptimalPowerFlow(pflow.from_pandapower(source)).solve()
    pp.runopp(source, numba=False)
    assert ours.objective <= source.res_cost * (1 + 1e-7)
    for row, label in enumerate(ours.gen.unit_id):
        kind, index = label.split()
        unit, p, q = source[kind].loc[int(index)], ours.gen.p_mw[row], ours.gen.q_mvar[row]
        assert unit.min_p_mw - 1e-5 <= p <= unit.max_p_mw + 1e-5
        assert unit.min_q_mvar - 1e-5 <= q <= unit.max_q_mvar + 1e-5
        if kind != "ext_grid":
            own = {"q_mvar": q} if kind == "sgen" else {"vm_pu": ours.network.gen.vm_set_pu[row]}
            source[kind].loc[int(index), ["p_mw", *own]] = p, *own.values()
    pp.runpp(source, numba=False, tolerance_mva=1e-7)
    np.testing.assert_allclose(source.res_bus.vm_pu, ours.bus.vm_pu, rtol=0, atol=1e-6)
    assert source.res_bus.vm_pu.between(source.bus.min_vm_pu - 1e-6, source.bus.max_vm_pu + 1e-6).all()
    lines = ours.branch.loading_pct[: len(source.line)]
    np.testing.assert_allclose(source.res_line.loading_percent, lines, rtol=0, atol=1e-3)
    for kind in ("line", "trafo"):
        assert not (
            source[f"res_{kind}"].loading_percent > source[kind].get("max_loading_percent", np.inf) + 1e-3
        ).any()


def test_the_current_of_a_switch_is_limited():
    source = ring()
    pp.create_switch(source, 2, bus := pp.create_bus(source, 110), "b", in_ka=0.1)
    pp.create_gen(source, bus, 10, **RANGE)
    study = pflow.OptimalPowerFlow(net := pflow.from_pandapower(source))
    ours = study.solve()
    ka = np.hypot(ours.gen.p_mw[1], ours.gen.q_mvar[1]) / (np.sqrt(3) * 110 * ours.bus.vm_pu[bus])
    assert (ka, ours.branch.loading_pct[-1]) == pytest.approx((0.1, 100))
    assert "current_ratings" not in " ".join(ours.notes)
    unmarked = net.replace(branch=net.branch.replace(dispatch_by_current=False))
    assert pflow.OptimalPowerFlow(unmarked, current_ratings=True).solve().objective == pytest.approx(ours.objective)
    by_mva = pflow.OptimalPowerFlow(unmarked).solve()
    assert by_mva.branch.flow_mva[-1] == pytest.approx(np.sqrt(3) * 110 * 0.1)
    assert "current_ratings is off" in by_mva.notes[-1]
    x = starts.flat(study._problem)
    assert_derivatives(study._problem.model, x + np.random.default_rng(0).normal(0, 0.02, len(x)), length=1e-5)


def test_a_killed_run_of_a_network_that_now_reads_differently_is_refused_with_the_reason(tmp_path):
    source = ring()
    pp.create_impedance(source, 0, 2, 0.01, 0.03, sn_mva=100)
    net = pflow.from_pandapower(source)
    pflow.ContingencyScreen(net, out=tmp_path).solve()
    manifest = json.loads((tmp_path / MANIFEST).read_text())
    (tmp_path / MANIFEST).write_text(json.dumps(manifest | {"format": 1}))  # with a digest that no longer fits
    with pytest.raises(pflow.InputError, match=r"cannot be resumed.*impedances have no rating"):
        pflow.ContingencyScreen(net, out=tmp_path, resume=True).solve()


@pytest.mark.parametrize("kind", ["load", "storage"])
@pytest.mark.parametrize(("linear", "square"), [(-80, 0), (-20, 0), (-80, -1)])
def test_a_controllable_consumer(kind, linear, square):
    source = ring()
    own = {"max_e_mwh": 10, "min_p_mw": -12} if kind == "storage" else {}
    index = getattr(pp, f"create_{kind}")(source, 3, 4, q_mvar=1, controllable=True, **RANGE | own)
    pp.create_poly_cost(source, index, kind, linear, cp2_eur_per_mw2=square)
    assert_optimum_like(source)
    assert ("consumer_costs_mirrored" in codes(source)) == bool(square)


def test_a_controllable_element_is_no_unit_in_a_power_flow_and_leaves_with_its_outage():
    source = ring()
    pp.create_gen(source, 2, 10, 1.03, **RANGE | {"max_q_mvar": 4})
    pp.create_sgen(source, 2, 5, 1, controllable=True, **RANGE)
    pp.create_poly_cost(source, 0, "sgen", 70)
    net = pflow.from_pandapower(source)
    assert_solves_like(net, source, q_limits=True)
    source.poly_cost.loc[1, "cp1_eur_per_mw"], source.sgen["in_service"] = 10, False
    assert pflow.OptimalPowerFlow(equipment.switched_off(net, ["sgen 0"])).solve().objective == pytest.approx(
        pflow.OptimalPowerFlow(assert_optimum_like(source)).solve().objective
    )


@pytest.mark.parametrize("grid_is_free", [False, True])
@pytest.mark.parametrize("unit", [{"controllable": False}, {"max_vm_pu": 1.005}, {"min_vm_pu": 1.02}])
def test_what_is_not_controllable_is_held_and_so_are_a_units_voltage_limits(unit, grid_is_free):
    source = ring()
    source.ext_grid["controllable"] = grid_is_free
    pp.create_gen(source, 2, 10, 1.0 if "min_vm_pu" not in unit else 1.02, **RANGE | {"max_q_mvar": 40}, **unit)
    net = assert_optimum_like(source)
    assert not len(pflow.PowerFlow(net).solve().violation)


def test_the_roles_of_units_are_saved(tmp_path):
    source = ring()
    pp.create_gen(source, 2, 10, controllable=False, **RANGE)
    pp.create_sgen(source, 3, 5, controllable=True, **RANGE)
    pp.create_pwl_cost(source, 0, "sgen", [[0, 20, 30], [20, 40, 60]])
    pflow.save(assert_optimum_like(source), tmp_path / "ring.m")
    assert pflow.OptimalPowerFlow(pflow.load(tmp_path / "ring.m")).solve().objective == pytest.approx(source.res_cost)


@pytest.mark.parametrize("points", [[[0, 10, 5], [12, 20, 6]], [[0, np.inf, 5]], [[10, 0, 5]], [[0, 1]], []])
def test_a_faulty_cost_stops_only_the_optimisation(points):
    source = ring()
    pp.create_gen(source, 2, 10, **RANGE)
    pp.create_pwl_cost(source, 0, "gen", points)
    with pytest.warns(pflow.DataWarning, match="all costs are left out"):
        net = pflow.from_pandapower(source)
    assert_solves_like(net, source)
    with pytest.raises(pflow.InputError, match="segments of gen 0"):
        pflow.OptimalPowerFlow(net)


def assert_outputs_like(ours, source):
    outputs = dict(zip(ours.gen.unit_id, ours.gen.p_mw, strict=True))
    for kind in ("ext_grid", "gen"):
        found = [outputs[f"{kind} {index}"] for index in source[kind].index]
        np.testing.assert_allclose(found, source[f"res_{kind}"].p_mw.fillna(0), rtol=0, atol=1e-5)


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("weights", [(0, 0), (1, 3)])
@pytest.mark.parametrize("kind", ["gen", "ext_grid"])
def test_the_slacks_of_one_bus_share_and_its_other_units_keep_their_output(kind, weights, joined):
    source = ring()
    source.ext_grid["in_service"] = False
    pp.create_gen(source, 0, 7)
    other = pp.create_bus(source, 110) if joined else 0
    if joined:
        pp.create_switch(source, 0, other, "b")
    for bus, weight in zip((0, other), weights, strict=True):
        own = {"p_mw": 0, "slack": True} if kind == "gen" else {}
        getattr(pp, f"create_{kind}")(source, bus, slack_weight=weight, **own)
    pp.runpp(source, numba=False, init="flat", tolerance_mva=1e-9)  # a DC start would share equally at first
    assert_outputs_like(pflow.PowerFlow(pflow.from_pandapower(source), tol=1e-10).solve(), source)


def test_several_external_grids_hold_their_angles_in_a_power_flow_alone():
    source = ring()
    pp.create_ext_grid(source, 3, 1.01, -1.5, min_p_mw=-200, max_p_mw=200, min_q_mvar=-200, max_q_mvar=200)
    pp.create_poly_cost(source, 1, "ext_grid", 30)
    pp.create_gen(source, 2, 10, **RANGE)
    pp.create_poly_cost(source, 0, "gen", 20, cp2_eur_per_mw2=0.5)
    assert_outputs_like(assert_solves_like(pflow.from_pandapower(source), source), source)
    assert_optimum_like(source)


def test_slack_weights_of_grids_units_and_extended_wards():
    source = ring()
    pp.create_gen(source, 2, 5, slack_weight=2)
    pp.create_xward(source, 3, 2, 1, 0, 0, 3, 20, 1.01, slack_weight=1.5)
    net = pflow.from_pandapower(source)
    assert net.gen.technology.tolist() == ["", "", "equivalent", "equivalent"]
    assert_solves_like(net, source)
    ours = pflow.PowerFlow(net, shared_slack=True, tol=1e-10).solve()
    pp.runpp(source, numba=False, distributed_slack=True, lightsim2grid=False, tolerance_mva=1e-9)
    assert_outputs_like(ours, source)
    np.testing.assert_allclose(ours.bus.vm_pu[:4], source.res_bus.vm_pu, rtol=0, atol=1e-8)
    assert pflow.OptimalPowerFlow(net).solve().gen.p_mw[2:] == pytest.approx([0, 0], abs=1e-6)


def test_an_impedance_has_no_rating():
    source = ring()
    pp.create_impedance(source, 0, 2, 1e-4, 3e-4, sn_mva=1, gf_pu=0.1, bf_pu=2, gt_pu=0.3, bt_pu=1)
    assert not len(assert_solves_like(pflow.from_pandapower(source), source).violation)
    assert "limits_unlike_runopp" in codes(source)


@pytest.mark.parametrize(("kind", "index", "side", "bus"), [("trafo", 5, "lv", 6), ("trafo3w", 3, "mv", 4)])
def test_a_continuous_tap_controller(kind, index, side, bus):
    source = substation()
    source.switch.loc[11, "closed"] = False
    ContinuousTapControl(source, index, 1.03, tol=1e-10, side=side, element=kind)
    net = pflow.from_pandapower(source)
    assert net.tap_changer.bus.tolist() == [bus]
    assert_solves_like(net, source)
    pp.runpp(source, numba=False, run_control=True, tolerance_mva=1e-9)
    ours = pflow.PowerFlow(net, tap_control=True, tol=1e-10).solve()
    np.testing.assert_allclose(ours.bus.vm_pu[:8], source.res_bus.vm_pu, rtol=0, atol=1e-7)


def test_discrete_idle_and_other_controllers():
    source = substation()
    second = pp.create_transformer(source, 3, 6, "25 MVA 110/20 kV")
    source.trafo["shift_degree"] = 0.0
    DiscreteTapControl(source, [5, second], np.array([1.0, 1.01]), np.array([1.04, 1.03]))
    DiscreteTapControl(source, 3, 0.98, 1.02, side="mv", element="trafo3w", in_service=False)
    ConstControl(source, "load", "p_mw", 0)
    with pytest.warns(pflow.DataWarning, match="1 controller.*without run_control: ConstControl"):
        net = pflow.from_pandapower(source)
    taps = net.tap_changer
    assert (taps.branch_id.tolist(), taps.positions.tolist()) == (["trafo 5 branch", "trafo 6 branch"], [19, 19])
    assert [*taps.vm_set_pu, *taps.vm_band_pu] == pytest.approx([1.02, 1.02, 0.04, 0.02])
    assert (net.winding.control[2], net.winding.control_on[2], net.winding.band_min_pu[2]) == ("voltage", False, 0.98)


def test_a_second_tap_changer_gives_the_range_that_the_first_lacks():
    source = substation()
    second = {"pos": 1, "neutral": 0, "min": -4, "max": 5, "side": "hv", "changer_type": "Ideal", "step_degree": 2.0}
    source.trafo = source.trafo.assign(tap2_step_percent=np.nan, **{f"tap2_{k}": value for k, value in second.items()})
    net = pflow.from_pandapower(source)
    winding = net.winding.take([0])
    assert [winding.shift_min_deg[0], winding.shift_max_deg[0], winding.tap_max[0]] == pytest.approx([-8, 10, 1.135])
    assert_solves_like(net, source)


def test_a_dc_grid_is_left_out_with_a_warning():
    source, plain = ring(), ring()
    ends = [pp.create_bus_dc(source, 150) for _ in range(2)]
    pp.create_line_dc_from_parameters(source, *ends, 50, 0.02, 1)
    pp.create_vsc(source, 1, ends[0], 0.1, 5, 0.1, control_mode_dc="vm_pu", control_value_dc=1.0)
    pp.create_vsc(source, 3, ends[1], 0.1, 5, 0.1, control_value_dc=5)
    with pytest.warns(pflow.DataWarning, match="2 vsc element.*without them"):
        assert_solves_like(pflow.from_pandapower(source), plain)
