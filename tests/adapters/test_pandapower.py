"""The adapter's tables against those of pandapower's own functions."""

import copy
import gc
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower import contingency, control, timeseries

import pflow
from pflow.adapters.pandapower import power_flow, run_contingency, runopp, runpp
from tests.io.test_pandapower_dispatch import RANGE, ring
from tests.io.test_pandapower_equipment import substation
from tests.support import pandapower_network

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
PLAIN = {"numba": False, "lightsim2grid": False}


@cache
def built(name):
    return substation() if name == "substation" else pandapower_network(name)


def network(name):
    return copy.deepcopy(built(name))


def common_elements():
    """The substation without the elements whose results pandapower's own functions fill."""
    net = network("substation")
    for kind in ("ward", "xward", "motor", "dcline", "asymmetric_load", "asymmetric_sgen"):
        net[kind] = net[kind].iloc[:0]
    net.load[net.load.filter(like="const_").columns] = 0.0
    return net


def assert_tables_agree(ours, theirs, atol=1e-6):
    for name in theirs:
        if (
            name.startswith("res_")
            and isinstance(theirs[name], pd.DataFrame)
            and (len(theirs[name]) or len(ours[name]))
        ):
            pd.testing.assert_frame_equal(ours[name], theirs[name], check_exact=False, rtol=0, atol=atol, obj=name)
    assert (ours.converged, ours.OPF_converged) == (theirs.converged, theirs.OPF_converged)


def assert_solves_alike(net, **options):
    theirs, units = copy.deepcopy(net), net.gen.copy()
    pp.runpp(theirs, tolerance_mva=1e-10, max_iteration=40, **PLAIN, **options)
    runpp(net, **options)
    assert_tables_agree(net, theirs)
    pd.testing.assert_frame_equal(net.gen, units)


@pytest.mark.parametrize(
    "name", ["substation", "example_multivoltage", "case118", "case89pegase", "create_cigre_network_mv"]
)
def test_networks(name):
    assert_solves_alike(network(name))


@pytest.mark.parametrize(
    "options",
    [
        {"enforce_q_lims": True},
        {"distributed_slack": True, "enforce_q_lims": True},
        {"trafo_model": "pi", "trafo_loading": "power", "calculate_voltage_angles": False},
        {"enforce_p_lims": True, "neglect_open_switch_branches": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["common", "case39"])
def test_options(name, options):
    net = common_elements() if name == "common" else network(name)
    net.gen["slack_weight"], net.gen["max_q_mvar"] = np.arange(len(net.gen)) % 3, net.gen.max_q_mvar * 0.7
    assert_solves_alike(net, **options)


@pytest.mark.parametrize("make", [common_elements, lambda: network("substation")], ids=["common", "all"])
def test_edits_are_found(make, monkeypatch):
    net, conversions, convert = make(), [], power_flow._converted
    monkeypatch.setattr(power_flow, "_converted", lambda *arguments: conversions.append(1) or convert(*arguments))
    runpp(net)
    earlier, before = net.res_bus, net.res_bus.copy()
    net.load["p_mw"] *= 1.1
    net.sgen.q_mvar.values[0] += 0.5
    net.gen["p_mw"] *= 0.9
    for table, columns in (("gen", ["vm_pu"]), ("ext_grid", ["vm_pu"]), ("dcline", ["vm_from_pu", "vm_to_pu"])):
        net[table][columns] -= 0.002
    assert_solves_alike(net)
    assert len(conversions) == 1 + (len(net.dcline) > 0)
    pd.testing.assert_frame_equal(earlier, before)
    for table, column, value in (("line", "in_service", False), ("trafo", "tap_pos", 1), ("bus", "in_service", False)):
        net[table].loc[net[table].index[-1], column] = value
        assert_solves_alike(net)
    pp.create_load(net, net.load.bus.iloc[0], 1.0)
    assert_solves_alike(net)
    pp.set_user_pf_options(net, trafo_model="pi")
    assert_solves_alike(net)
    pp.rundcpp(net)
    assert_solves_alike(net)


def test_several_units_and_slacks_on_one_bus():
    """From its DC start, pandapower would first share the lossless imbalance equally."""
    net = ring()
    pp.create_gen(net, 0, 5, vm_pu=net.ext_grid.vm_pu[0], slack=True, slack_weight=2, min_q_mvar=-5, max_q_mvar=9)
    pp.create_gens(
        net, [0, 2, 2], [3, 4, 5], vm_pu=net.ext_grid.vm_pu[0], min_q_mvar=[-1, -2, -1], max_q_mvar=[1, 1, 3]
    )
    for weights in ((1, 2), (0, 0)):
        net.ext_grid["slack_weight"], net.gen.loc[0, "slack_weight"] = weights
        assert_solves_alike(net, init="flat")
        assert_solves_alike(net, init="flat", enforce_q_lims=True)


def test_a_failure_and_a_refused_edit_spoil_nothing():
    net = network("case9")
    runpp(net)
    net.load["scaling"] = 30.0
    with pytest.raises(pp.LoadflowNotConverged, match="evidence"):
        runpp(net)
    assert not net.converged and net.res_bus.vm_pu.isna().all()
    net.load["scaling"] = np.nan
    for _ in range(2):
        with pytest.raises(pflow.InputError, match="NaN"):
            runpp(net)
    net.load["scaling"] = 1.0
    assert_solves_alike(net)
    key = id(net)
    del net
    gc.collect()
    assert key not in power_flow._KEPT


def test_what_pflow_lacks_is_refused_by_name():
    net = network("case9")
    for options, name in (
        ({"tdpf": True}, "tdpf"),
        ({"algorithm": "gs"}, "algorithm"),
        ({"enforce_q_lims": 2}, "enforce"),
    ):
        with pytest.raises(pflow.InputError, match=name):
            runpp(net, **options)
    with pytest.raises(pflow.InputError, match="contingency_evaluation_function"):
        run_contingency(net, {}, contingency_evaluation_function=pp.rundcpp)
    with pytest.raises(pflow.InputError, match="line 99"):
        run_contingency(net, {"line": {"index": [99]}})
    runpp(net)
    pp.create_tcsc(net, 3, 4, 1, -10, 0, 140)
    for run in (runpp, runopp):
        with pytest.raises(pflow.InputError, match="tcsc"):
            run(net)


@pytest.mark.parametrize("logs_units", [False, True], ids=["read in a batch", "read at each step"])
def test_a_time_series(logs_units):
    outputs = []
    for options in ({"run": runpp}, PLAIN):
        net = network("case9")
        profile = timeseries.DFData(pd.DataFrame(np.outer([1, 0.7, 1.2], net.load.p_mw)))
        control.ConstControl(net, "load", "p_mw", net.load.index, net.load.index, profile)
        logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), *[("res_gen", "q_mvar")] * logs_units]
        writer = timeseries.OutputWriter(net, log_variables=logged)
        timeseries.run_timeseries(net, range(3), verbose=False, tolerance_mva=1e-9, **options)
        outputs.append(np.hstack([writer.output[".".join(name)] for name in logged]))
    np.testing.assert_allclose(*outputs, rtol=0, atol=1e-6)


def test_a_tap_controller():
    ours = network("create_cigre_network_mv")
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5}
    ours.trafo = ours.trafo.assign(**taps, tap_changer_type="Ratio")
    control.DiscreteTapControl(ours, 0, 1.03, 1.05)
    theirs = copy.deepcopy(ours)
    runpp(ours, run_control=True)
    pp.runpp(theirs, run_control=True, **PLAIN)
    assert ours.trafo.tap_pos[0] == theirs.trafo.tap_pos[0] < -1
    assert_tables_agree(ours, theirs)


def with_limits(net, limit):
    for kind in ("line", "trafo", "trafo3w"):
        net[kind]["max_loading_percent"] = limit
    return net


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: with_limits(common_elements(), 20.0), {}),
        (lambda: with_limits(network("substation"), 20.0), {"trafo_loading": "power"}),
        (lambda: with_limits(network("case14"), 1.6), {}),
        (lambda: with_limits(network("case9"), 70.0), {"enforce_q_lims": True}),
    ],
    ids=["common", "all", "case14", "case9"],
)
def test_contingencies(make, options):
    """Among them are outages that cut off units, and that leave the slack alone."""
    ours = make()
    theirs, cases = copy.deepcopy(ours), {kind: {"index": ours[kind].index} for kind in ("trafo3w", "trafo", "line")}
    found = run_contingency(ours, cases, **options)
    expected = contingency.run_contingency(theirs, cases, tolerance_mva=1e-10, **PLAIN, **options)
    assert list(found) == list(expected)
    for kind, table in expected.items():
        assert not found[kind].pop("unsolved", np.array(False)).any()
        assert found[kind].keys() == table.keys() <= {"index", *ours[f"res_{kind}"]}
        for name in table.keys() - {"cause_index", "cause_element"}:
            np.testing.assert_allclose(found[kind][name], table[name], rtol=0, atol=1e-6, err_msg=f"{kind} {name}")
    for row in np.flatnonzero(found["line"]["cause_index"] >= 0)[::4]:  # of equal causes pandapower may name another
        cause = found["line"]["cause_element"][row], found["line"]["cause_index"][row]
        theirs[cause[0]].loc[cause[1], "in_service"] = False
        pp.runpp(theirs, **PLAIN, **options)
        assert theirs.res_line.loading_percent.iloc[row] == pytest.approx(
            found["line"]["max_loading_percent"][row], abs=1e-4
        )
        theirs[cause[0]].loc[cause[1], "in_service"] = True


def test_unsolved_outages_and_lost_units(caplog):
    net = with_limits(network("case9"), 1000.0)
    net.load["scaling"] = 1.7
    found = run_contingency(net, {"line": {"index": [3, 8]}})
    assert found["line"]["index"][found["line"]["unsolved"]].tolist() == [8] and "line 8" in caplog.text
    with pytest.raises(pp.LoadflowNotConverged, match="line 8"):
        run_contingency(net, {"line": {"index": [8]}}, raise_errors=True)
    cases = {"gen": {"index": [1]}, "line": {"index": [2]}}
    expected = contingency.run_contingency(copy.deepcopy(net), cases, **PLAIN)
    np.testing.assert_allclose(run_contingency(net, cases)["bus"]["min_vm_pu"], expected["bus"]["min_vm_pu"], atol=1e-6)


def priced_ring():
    net = ring()
    pp.create_poly_cost(net, pp.create_gen(net, 2, 10, controllable=True, **RANGE), "gen", 20, cp2_eur_per_mw2=0.6)
    pp.create_poly_cost(net, pp.create_load(net, 1, 5, controllable=True, **RANGE), "load", -50.5)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 5, controllable=True, **RANGE), "sgen", 30, cp2_eur_per_mw2=1)
    return net


def costless():
    net = network("case9")
    net.poly_cost = net.poly_cost.iloc[:0]
    return net


@pytest.mark.parametrize("make", [lambda: network("case9"), priced_ring, costless], ids=["case9", "ring", "costless"])
def test_the_optimum(make):
    ours = make()
    theirs, inputs = copy.deepcopy(ours), ours.gen.copy()
    runopp(ours)
    pp.runopp(theirs, numba=False, PDIPM_COSTTOL=1e-12, PDIPM_GRADTOL=1e-10, PDIPM_COMPTOL=1e-10, PDIPM_FEASTOL=1e-10)
    assert ours.res_cost == pytest.approx(theirs.res_cost, rel=1e-7)
    assert_tables_agree(ours, theirs, atol=2e-3)
    pd.testing.assert_frame_equal(ours.gen, inputs)


def test_no_optimum():
    net = network("case9")
    net.load["scaling"] = 5.0
    with pytest.raises(pp.OPFNotConverged):
        runopp(net)
