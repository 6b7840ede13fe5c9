import numpy as np
import pandapower as pp
import pandapower.networks
import pandapower.toolbox
import pytest
from pandapower.converter.pypower import to_ppc

import pflow
from tests.io.samples import assert_close_networks, read
from tests.support import case, pandapower_network

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning", "ignore::DeprecationWarning")


def test_to_and_from_pypower():
    net = read("five_bus.pwf")
    with pytest.warns(pflow.DataWarning, match="PYPOWER"):
        fields = pflow.to_pypower(net)
    assert_close_networks(pflow.from_pypower(fields), net)
    fields = pflow.to_pypower(case("case9"))
    assert (fields["version"], fields["baseMVA"], fields["gencost"].shape) == ("2", 100.0, (3, 7))
    assert fields["bus"][4].tolist() == [5, 1, 90, 30, 0, 0, 1, 1, 0, 345, 1, 1.1, 0.9]
    fields["bus"][4, 2] = 7
    solved = fields | {"gen": fields["gen"].tolist(), "success": 1, "order": {"x": None}, "userfcn": [print]}
    again = pflow.from_pypower(solved)
    assert (again.bus.load_p_mw[4], case("case9").bus.load_p_mw[4], again.extra) == (7, 90, {})
    assert again.notes == ("fields that are neither a plain table nor text are skipped: userfcn",)


@pytest.mark.parametrize(
    ("convert", "given", "message"),
    [
        (pflow.from_pypower, [1], "is a dictionary"),
        (pflow.from_pypower, {"baseMVA": 100, "bus": [[1], [1, 2]]}, "bus must be a full table"),
        (pflow.to_pypower, {}, "takes a Network"),
        (pflow.from_pandapower, {}, "takes a pandapowerNet"),
        (pflow.from_pandapower, pp.create_empty_network(), "No reference bus"),
    ],
)
def test_wrong_objects(convert, given, message):
    with pytest.raises(pflow.InputError, match=message):
        convert(given)


def feeder():
    """Scattered indices, every kind of switch, a DC line, loads that follow the voltage, and idle equipment."""
    net = pp.create_empty_network(name="feeder")
    for index in (70, 5, 0, 12, 9, 41, 3, 8):
        pp.create_bus(net, 110 if index == 70 else 20, index=index, name=f"B{index}", in_service=index != 8)
    pp.create_ext_grid(net, 70, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 70, 5, "25 MVA 110/20 kV", tap_pos=-2, index=4)
    for index, ends in {7: (0, 12), 2: (12, 9), 30: (0, 41), 1: (41, 9), 6: (3, 8), 11: (5, 41)}.items():
        pp.create_line(net, *ends, 2.5, "NA2XS2Y 1x185 RM/25 12/20 kV", index=index, in_service=index != 11)
    pp.create_switch(net, 5, 0, "b", index=10)
    pp.create_switch(net, 9, 3, "b", z_ohm=0.2, index=20)
    pp.create_switch(net, 12, 41, "b", closed=False, index=21)
    pp.create_switch(net, 9, 1, "l", closed=False)
    pp.create_loads(net, [0, 5, 9, 3], p_mw=[1, 0.5, 2, 1], q_mvar=0.4)
    pp.create_load(net, 12, 2, 1, const_z_p_percent=30, const_i_p_percent=20, const_i_q_percent=50)
    pp.create_sgen(net, 9, 0.8, 0.3, max_q_mvar=0.1)
    pp.create_gen(net, 12, 1, in_service=False)
    pp.create_dcline(net, 41, 3, 1, 2, 0.01, 1.04, 1.03)
    return net


BUNDLED = ("case14", "case_ieee30", "case118", "case300", "case1354pegase", "example_multivoltage")


@pytest.mark.parametrize("name", ["feeder", "feeder with options", *BUNDLED])
def test_voltages_match_pandapower(name):
    source = feeder() if name.startswith("feeder") else pandapower_network(name)
    if name.endswith("options"):
        pp.set_user_pf_options(source, trafo_model="pi", neglect_open_switch_branches=True, switch_rx_ratio=1)
    net = pflow.from_pandapower(source)
    pp.runpp(source, numba=False, tolerance_mva=1e-9, max_iteration=50)
    ours, theirs, count = pflow.PowerFlow(net).solve(), source.res_bus, len(source.bus)
    assert net.bus.id[:count].tolist() == source.bus.index.tolist()
    np.testing.assert_allclose(ours.bus.vm_pu[:count], theirs.vm_pu, rtol=0, atol=1e-7)
    np.testing.assert_allclose(ours.bus.va_deg[:count], theirs.va_degree, rtol=0, atol=1e-5)
    flows = dict(zip(net.branch.circuit, np.nan_to_num(ours.branch.p_from_mw), strict=True))
    wanted = source.res_line.p_from_mw.fillna(0)
    np.testing.assert_allclose([flows[f"line {index}"] for index in source.line.index], wanted, atol=1e-4)


def test_rows_are_traceable_and_the_source_is_untouched():
    source = feeder()
    net = pflow.from_pandapower(source)
    assert pandapower.toolbox.nets_equal(source, feeder())
    assert net.branch.circuit[-4:].tolist() == ["trafo 4", "switch 10", "switch 20", "switch 21"]
    assert (net.branch.in_service[-3:].tolist(), net.branch.x_pu[-3]) == ([True, True, False], 0)
    assert net.gen.unit_id.tolist() == ["ext_grid 0", "dcline 0 from", "dcline 0 to", "gen 0"]
    assert net.gen.in_service.tolist() == [True, True, True, False]
    assert (net.branch.rate_a_mva[-4], net.bus.name[0], net.name) == (25, "B70", "feeder")
    assert all(words in "".join(net.notes) for words in ("1 DC line", "1 sgen", "1 unit(s) out of service"))


def test_a_dictionary_from_pandapowers_converter_is_read():
    source = pandapower.networks.case9()
    pp.runpp(source, numba=False, tolerance_mva=1e-9)
    net = pflow.from_pypower(to_ppc(source, init="flat", mode="pf"))
    np.testing.assert_allclose(pflow.PowerFlow(net).solve().bus.vm_pu, source.res_bus.vm_pu, rtol=0, atol=1e-8)
    assert net.gen.base_mva[1] == source.sn_mva


def test_loads_that_pandapower_would_mix_are_told():
    source = feeder()
    assert "percentages" not in "".join(pflow.from_pandapower(source).notes)
    source.load.loc[source.load.bus == 5, "const_z_p_percent"] = 40
    assert "switches join: buses 5" in "".join(pflow.from_pandapower(source).notes)


def test_costs_and_limits_carry_over():
    source = pandapower.networks.case9()
    source.ext_grid["controllable"] = True  # MATPOWER does not hold the reference's voltage
    ours = pflow.OptimalPowerFlow(pflow.from_pandapower(source)).solve()
    assert ours.objective == pytest.approx(5296.69, abs=0.01)


def test_what_pandapower_solves_by_its_own_equations_is_told():
    source = feeder()
    pp.create_ssc(source, 9, 0.1, 1)
    with pytest.warns(pflow.DataWarning, match="1 ssc element|DC line") as caught:
        pflow.from_pandapower(source)
    assert "1 ssc element(s) are left out" in str(caught[0].message)
