"""Files that pflow writes, as MATPOWER's rules and PowSyBl's load flow take them."""

import numpy as np
import pytest
from scipy.io import loadmat

import pflow
from tests.io.samples import TABLES, assert_close_networks, edited, read
from tests.support import case

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning")


def from_zero():
    net = case("case14")
    ends = net.branch.replace(from_bus=net.branch.from_bus - 1, to_bus=net.branch.to_bus - 1)
    net = net.replace(bus=net.bus.replace(id=net.bus.id - 1), gen=net.gen.replace(bus=net.gen.bus - 1), branch=ends)
    net = net.replace(load=pflow.Loads(bus=0, p_mw=4))
    return net.with_branch(7, r_pu=0, x_pu=0)


def test_matpower_gets_positive_bus_numbers_and_no_zero_impedance(tmp_path):
    net = from_zero()
    assert "bus 0 as 14" in pflow.save(net, tmp_path / "a.mat")[0]
    fields = loadmat(tmp_path / "a.mat", simplify_cells=True)["mpc"]
    assert (fields["bus"][:, 0].min(), fields["gen"][0, 0], fields["branch"][6, 3]) == (1, 14, 1e-6)
    seen = pflow.from_pypower({name: fields[name] for name in ("baseMVA", "bus", "gen", "branch")})
    np.testing.assert_allclose(*(pflow.PowerFlow(one).solve().bus.vm_pu for one in (seen, net)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_pflow_reads_those_back_as_they_were(suffix, tmp_path):
    pflow.save(from_zero(), tmp_path / f"a{suffix}")
    again = pflow.load(tmp_path / f"a{suffix}")
    assert_close_networks(again, from_zero(), (*TABLES, "load"))
    assert again.extra == from_zero().extra


def test_a_stand_in_that_was_edited_stays(tmp_path):
    pflow.save(from_zero(), tmp_path / "a.m")
    text = (tmp_path / "a.m").read_text()
    assert read("a.m", text + "mpc.branch(7, 4) = 0.5;").branch.x_pu[6] == 0.5
    with pytest.raises(pflow.InputError, match="must hold pairs"):
        read("a.m", text + "mpc.pflow.renumbered = 'x';")
    pflow.save(from_zero(), tmp_path / "a.raw")
    assert read("a.raw", (tmp_path / "a.raw").read_text().replace("0, 1e-09,", "0, 0.5,")).branch.x_pu[6] == 0.5


def with_bank(record):
    net = edited(
        "four_bus_33.raw", "4, 1, 0, 1, 1.03, 0.97, 0, 100, '', 6, 1, -4, 3, 6", record, "10, 4, 6, -3", "0, 0, 0, 0"
    )
    return net.with_gen(2, regulated_bus=0).with_branch(5, tap=1)


def odd_units():
    """One on a PQ bus, one with no range, one at 0 MW below its minimum, and two that disagree."""
    net = case("case14").with_gen(2, q_min_mvar=5, q_max_mvar=5).with_gen(3, p_min_mw=10)
    gen = net.gen.append(bus=[14, 8], p_mw=5, q_mvar=3, q_min_mvar=-9, q_max_mvar=9, vm_set_pu=1.07, p_max_mw=9)
    return net.replace(gen=gen, cost_p=pflow.Costs())


def devices():
    net = edited("devices.raw", "0.9, 0.02", "0.9, 0")
    return net.replace(svc=net.svc.replace(q_mvar=7.5))


NETWORKS = {
    "case118": lambda: case("case118"),
    "units": odd_units,
    "ties": lambda: case("case14").with_branch([6, 7], r_pu=0, x_pu=0),
    "charged transformers": lambda: case("case14").with_branch([8, 9], b_pu=0.1, g_from_pu=0.01, g_to_pu=0.02),
    "devices": devices,
    "continuous": lambda: with_bank("4, 2, 0, 1, 1.03, 0.97, 0, 100, '', 7.3, 1, 20"),
    "both signs": lambda: with_bank("4, 2, 0, 1, 1.03, 0.97, 0, 100, '', 17.3, 1, -15, 1, 20"),
    "after reactors": lambda: with_bank("4, 1, 0, 1, 1.03, 0.97, 0, 100, '', 6, 1, -4, 3, 6"),
    "between steps": lambda: with_bank("4, 0, 1, 1, 1.03, 0.97, 0, 100, '', -9, 1, -4, 1, -9"),
    "no blocks": lambda: with_bank("4, 0, 0, 1, 1.03, 0.97, 0, 100, '', 5"),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_powsybl_solves_a_raw_file_to_our_voltages(name, tmp_path):
    powsybl, net = pytest.importorskip("pypowsybl"), NETWORKS[name]()
    pflow.save(net, tmp_path / "a.raw")
    theirs, tight = powsybl.network.load(tmp_path / "a.raw"), {"newtonRaphsonConvEpsPerEq": "1e-8"}
    parameters = powsybl.loadflow.Parameters(
        distributed_slack=False, use_reactive_limits=False, provider_parameters=tight
    )
    assert powsybl.loadflow.run_ac(theirs, parameters)[0].status.name == "CONVERGED"
    real = ~np.isin(net.bus.id, net.transformer.star_bus)
    buses = theirs.get_bus_breaker_view_buses().loc[[f"B{id}" for id in net.bus.id[real]]]
    kv = theirs.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    ours = pflow.PowerFlow(net).solve().bus
    np.testing.assert_allclose(buses.v_mag / kv, ours.vm_pu[real], rtol=0, atol=1e-7)
    assert np.ptp(buses.v_angle - ours.va_deg[real]) < 1e-5


@pytest.mark.parametrize("name", [name for name in NETWORKS if name not in ("case118", "devices")])
def test_what_is_written_for_others_reads_back_as_it_was(name, tmp_path):
    net = NETWORKS[name]()
    pflow.save(net, tmp_path / "a.raw")
    again = pflow.load(tmp_path / "a.raw")
    for column in ("q_min_mvar", "q_max_mvar", "vm_set_pu", "p_min_mw", "in_service"):
        assert getattr(again.gen, column).tolist() == getattr(net.gen, column).tolist()
    assert (again.bus.type.tolist(), sorted(again.branch.x_pu)) == (net.bus.type.tolist(), sorted(net.branch.x_pu))
    if len(net.shunt):
        assert_close_networks(again, net, ("shunt", *TABLES[-2:]))


def test_a_case_that_powsybl_solved_and_wrote(tmp_path):
    powsybl = pytest.importorskip("pypowsybl")
    theirs = powsybl.network.create_four_substations_node_breaker_network()
    powsybl.loadflow.run_ac(theirs)
    theirs.save(tmp_path / "a.raw", "PSS/E")
    net, stations = pflow.load(tmp_path / "a.raw"), theirs.get_vsc_converter_stations()
    assert net.gen.in_service.all()
    assert net.converter.p_mw[net.converter.kind == "vsc"] == pytest.approx(-stations.p.to_numpy(), abs=1e-3)
    assert net.converter.q_mvar[3] == pytest.approx(120, abs=0.1)
    assert net.converter.q_mvar[0] == pytest.approx(-80 * 4 / 3, abs=0.1)
