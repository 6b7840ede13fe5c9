"""Networks of pypowsybl against its own load flow, and what is kept of them."""

import numpy as np
import pandas
import pytest

import pflow
from pflow.network.equipment import DETAIL_TABLES
from tests.io.powsybl_peer import flow_gap, outage_gaps, pypowsybl, solve_both, voltage_gap
from tests.support import assert_same_table

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated")

create = pypowsybl.network
FOUR, TIED = "four_substations_node_breaker_network", "eurostag_tutorial_example1_with_tie_lines_and_areas"
EUROSTAG, BELGIUM = "eurostag_tutorial_example1_network", "micro_grid_be_network"
BUNDLED = (
    *(f"ieee{size}" for size in (9, 14, 30, 57, 118, 300)),
    *(f"eurostag_tutorial_example1_with_{kind}_network" for kind in ("more_generators", "power_limits")),
    *(EUROSTAG, TIED, FOUR, f"{FOUR}_with_extensions", "metrix_tutorial_six_buses_network"),
    *(BELGIUM, "micro_grid_nl_network"),
)
LOSSES = {"ieee14": 13.3933, "ieee118": 132.8629, "ieee300": 408.6964, EUROSTAG: 5.5555, FOUR: 0.0638}
LOSSES |= {BELGIUM: 41.1751, "micro_grid_nl_network": 23.5434, "metrix_tutorial_six_buses_network": 102.9607}


def bundled(name):
    return getattr(create, f"create_{name}")()


def row(table, id):
    (found,) = np.flatnonzero(table.id == id)
    return table.take([found])


def codes(net):
    return [note.code for note in net.notes]


def assert_agrees(network, net=None, **changes):
    net, result = solve_both(network, net, **changes)
    assert voltage_gap(network, net, result) < 1e-7
    assert flow_gap(network, net, result) < 1e-5
    return net, result


@pytest.mark.parametrize("name", BUNDLED)
def test_a_bundled_network_matches_its_own_load_flow(name):
    _, result = assert_agrees(bundled(name))
    if name in LOSSES:
        assert result.loss_mw == pytest.approx(LOSSES[name], abs=1e-3)


@pytest.mark.parametrize("name", [BELGIUM, TIED, FOUR])
def test_every_identifier_is_kept(name):
    network = bundled(name)
    net, types = pflow.from_pypowsybl(network), network.get_identifiables()["type"]
    ours = {id for table in ("gen", "branch", *DETAIL_TABLES) for id in getattr(net, table).columns().get("id", ())}
    halves = network.get_tie_lines()[["boundary_line1_id", "boundary_line2_id"]].to_numpy().ravel()
    equipment = types[~types.isin(["NETWORK", "SUBSTATION", "VOLTAGE_LEVEL", "AREA"])].index
    assert set(equipment) - set(halves) <= ours | set(net.bus.source_id)
    assert [row(net.branch, id).name[0] for id in network.get_lines().index] == network.get_lines().name.tolist()


def test_numbered_buses_keep_their_numbers():
    net = pflow.from_pypowsybl(create.create_ieee300())
    assert sorted(net.bus.id) == sorted(pflow.load("case300").bus.id)


@pytest.mark.parametrize(
    "edit",
    [
        lambda n: n.update_lines(id="L1-5-1", connected2=False),
        lambda n: n.update_lines(id="L2-3-1", connected1=False, connected2=False),
        lambda n: n.update_2_windings_transformers(id="T4-9-1", connected1=False, b=-1e-3),
        lambda n: n.update_2_windings_transformers(id="T4-9-1", connected2=False, b=-1e-3),
        lambda n: n.update_lines(id="L4-5-1", r=0.0, x=1e-9),
        lambda n: n.update_lines(id="L2-4-1", g1=1e-4, b1=3e-4, g2=2e-4, b2=0.0),
        lambda n: n.update_generators(id="B2-G", connected=False),
        lambda n: n.update_generators(id="B6-G", target_v=1.0),
        lambda n: n.update_loads(id="B9-L", connected=False),
        lambda n: n.update_shunt_compensators(id="B9-SH", section_count=0),
        lambda n: n.update_buses(id="VL4_0", fictitious_p0=7.0, fictitious_q0=3.0),
        lambda n: n.create_batteries(
            id="B", voltage_level_id="VL2", bus_id="B2", min_p=-9.0, max_p=9.0, target_p=-5.0, target_q=4.0
        ),
    ],
)
def test_an_edited_network_matches(edit):
    network = create.create_ieee14()
    edit(network)
    assert_agrees(network, provider={"minNominalVoltageTargetVoltageCheck": "0"})


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        (TIED, lambda n: n.update_boundary_lines(id="XNODE1_NHV2", connected=False)),
        (FOUR, lambda n: n.update_hvdc_lines(id="HVDC2", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")),
        (FOUR, lambda n: n.update_static_var_compensators(id="SVC", target_q=30.0, regulation_mode="REACTIVE_POWER")),
        (FOUR, lambda n: n.update_static_var_compensators(id="SVC", regulating=False)),
        (FOUR, lambda n: n.update_phase_tap_changers(id="TWT", tap=3)),
        (FOUR, lambda n: n.update_switches(id="S1VL2_VSC1_BREAKER", open=True)),
        (FOUR, lambda n: n.update_switches(id="S3VL1_LCC2_BREAKER", open=True)),
        (FOUR, lambda n: n.update_switches(id="S1VL2_COUPLER", open=True)),
        (
            BELGIUM,
            lambda n: n.update_3_windings_transformers(id=n.get_3_windings_transformers().index[0], connected2=False),
        ),
    ],
)
def test_edited_devices_match(name, edit):
    network = bundled(name)
    edit(network)
    assert_agrees(network)


def test_split_shunts_are_those_of_the_load_flow():
    network = create.create_ieee14()
    network.update_2_windings_transformers(id="T4-9-1", g=2e-3, b=-2e-2)
    assert_agrees(network, pflow.from_pypowsybl(network, split_shunts=True), twt_split_shunt_admittance=True)


def test_a_tie_line_with_split_charging_is_its_two_halves():
    network = bundled(TIED)
    whole = pflow.from_pypowsybl(network, split_shunts=True)
    tie, ohms = row(whole.branch, "NHV1_NHV2_1"), 380**2 / 100
    halves = network.get_boundary_lines().loc[["NHV1_XNODE1", "XNODE1_NHV2"]]
    apart = whole.with_branch(whole.branch.id.tolist().index("NHV1_NHV2_1") + 1, in_service=False)
    ends = {"from_bus": [tie.from_bus[0], 9], "to_bus": [9, tie.to_bus[0]]}
    branch = apart.branch.append(**ends, r_pu=halves.r / ohms, x_pu=halves.x / ohms, b_pu=halves.b * ohms)
    one, two = (
        pflow.PowerFlow(net).solve() for net in (whole, apart.replace(bus=apart.bus.append(id=9), branch=branch))
    )
    np.testing.assert_allclose(one.bus.vm_pu, two.bus.vm_pu[:-1], atol=1e-9)
    assert tie.circuit[0] == "XNODE1"


def test_control_areas_keep_their_schedule():
    net = pflow.from_pypowsybl(bundled(TIED))
    assert dict(zip(net.area.name, net.area.export_mw, strict=True)) == {
        "Control Area A": 602.6,
        "Control Area B": -602.6,
    }
    assert net.bus.source_id[net.bus.area == 1].tolist() == ["NGEN", "NHV1"]


def test_a_unit_of_fixed_mvar_keeps_them_beside_one_that_regulates():
    network = create.create_ieee14()
    unit = {"min_p": 0.0, "max_p": 9.0, "target_p": 5.0, "target_q": 7.0, "target_v": 90.0}
    network.create_generators(id="fixed", voltage_level_id="VL2", bus_id="B2", voltage_regulator_on=False, **unit)
    net, result = assert_agrees(network)
    assert (net.static_gen.id.tolist(), net.static_gen.q_mvar.tolist()) == (["fixed"], [7])
    assert result.gen.q_mvar[net.gen.id == "B2-G"] == pytest.approx(-network.get_generators().q["B2-G"], abs=1e-6)


def test_an_island_without_a_regulating_unit_keeps_its_stored_voltage():
    network = bundled(EUROSTAG)
    pypowsybl.loadflow.run_ac(network)
    network.update_generators(id=["GEN", "GEN2"], voltage_regulator_on=[False, False])
    net = pflow.from_pypowsybl(network)
    assert "reference_forced" in codes(net)
    assert voltage_gap(network, net, pflow.PowerFlow(net).solve()) < 1e-4


def test_a_switch_does_what_it_does_in_pypowsybl():
    network = bundled("metrix_tutorial_six_buses_network")
    net, switches = pflow.from_pypowsybl(network), network.get_switches()
    assert net.switch.id.tolist() == switches.index.tolist()
    assert net.switch.kind.tolist() == switches.kind.str.lower().tolist()
    line = network.get_lines(all_attributes=True).loc["NE_N_1"]
    nodes = network.get_switches(attributes=["voltage_level_id", "node1", "node2"])
    beside = (nodes.voltage_level_id == line.voltage_level1_id) & nodes.isin([line.node1]).any(axis=1)
    name = nodes.index[beside][0]
    network.update_switches(id=name, open=True)
    before = pflow.PowerFlow(net).solve().loss_mw
    _, result = assert_agrees(network, net.with_branch(row(net.switch, name).branch, in_service=False))
    assert abs(result.loss_mw - before) > 0.01


def test_outages_match_the_security_analysis():
    network = bundled(TIED)
    assert max(outage_gaps(network, pflow.from_pypowsybl(network), ["NHV1_NHV2_1", "NHV1_NHV2_2"])) < 1e-4


@pytest.mark.parametrize("name", [FOUR, BELGIUM])
def test_a_tap_table_gives_the_branch_at_every_position(name):
    network = bundled(name)
    net = pflow.from_pypowsybl(network)
    assert len(net.tap_table) == len(network.get_ratio_tap_changers()) + len(network.get_phase_tap_changers())
    for k in range(len(net.tap_table)):
        table = net.tap_table.take([k])
        id, _, leg = table.branch_id[0].partition(" ")
        update = getattr(network, f"update_{table.kind[0]}_tap_changers")
        if leg:
            continue
        for step in (0, table.count[0] - 1):
            update(id=id, tap=int(table.first_position[0] + step))
            theirs = network.get_2_windings_transformers(all_attributes=True).loc[id]
            u1, u2 = network.get_voltage_levels().nominal_v[[theirs.voltage_level1_id, theirs.voltage_level2_id]]
            ours = [getattr(table, column)[0, step] for column in ("tap", "shift_deg", "x_pu", "b_pu")]
            expected = u2 / u1 / theirs.rho, -theirs.alpha, theirs.x_at_current_tap * 100 / u2**2
            assert ours == pytest.approx([*expected, theirs.b_at_current_tap * u2**2 / 100], rel=1e-12)
        update(id=id, tap=int(table.position[0]))


def test_tap_controls_keep_their_band():
    network = bundled(EUROSTAG)
    network.update_ratio_tap_changers(id="NHV2_NLOAD", target_deadband=3.0)
    net = pflow.from_pypowsybl(network)
    winding, changer = row(net.winding, "NHV2_NLOAD winding"), net.tap_changer
    assert (winding.band_min_pu[0], winding.band_max_pu[0]) == pytest.approx((156.5 / 150, 159.5 / 150))
    assert (changer.branch_id.tolist(), changer.positions.tolist()) == (["NHV2_NLOAD"], [3])
    held = pflow.PowerFlow(net, tap_control=True).solve().bus.vm_pu[net.bus.source_id == "NLOAD"]
    assert held * 150 == pytest.approx(158)


def test_the_solved_settings_are_those_that_pypowsybl_applies():
    network = bundled(BELGIUM)
    assert "solved_settings_differ" in codes(pflow.from_pypowsybl(network))
    net = pflow.from_pypowsybl(network, solved_settings=True)
    assert "solved_settings_differ" not in codes(net)
    network.apply_solved_tap_position_and_section_count_values()
    assert_agrees(network, net)


def test_unequal_sections_become_blocks():
    network = create.create_ieee14()
    shunt = {
        "id": ["bank"],
        "model_type": ["NON_LINEAR"],
        "section_count": [2],
        "voltage_level_id": ["VL4"],
        "bus_id": ["B4"],
    }
    sections = pandas.DataFrame({"id": "bank", "g": [1e-5, 2e-5, 3e-5], "b": [1e-4, 3e-4, 7e-4]})
    network.create_shunt_compensators(
        pandas.DataFrame(shunt).set_index("id"), non_linear_model_df=sections.set_index("id")
    )
    bank = row(assert_agrees(network)[0].shunt, "bank")
    np.testing.assert_allclose(bank.block_mvar[0], np.array([1e-4, 2e-4, 4e-4]) * 135**2)
    assert (bank.block_steps.tolist(), bank.mode[0]) == ([[1, 1, 1]], "locked")


def test_limits_keep_their_ends_and_durations():
    net = pflow.from_pypowsybl(bundled(FOUR))
    own = net.limit.take(net.limit.branch_id == "LINE_S3S4")
    listed = set(zip(own.end, own.value, own.duration_s, strict=True))
    assert listed == {("from", 931, np.inf), ("to", 931, np.inf), ("to", 1640, 2**31 - 1), ("to", np.inf, 60)}
    line = row(net.branch, "LINE_S3S4")
    assert line.rated_by_current[0]
    # End 1 has no temporary limit, so its permanent one still binds.
    assert (line.rate_a_mva[0], line.rate_b_mva[0]) == pytest.approx([3**0.5 * 400 * 0.931] * 2)


def test_ratings_take_the_weaker_end_and_follow_their_branch():
    network = create.create_ieee14()
    limits = {"side": ["ONE"] * 3 + ["TWO"] * 3, "value": [100.0, 120.0, 150.0, 1200.0, 1300.0, 1400.0]}
    limits |= {"acceptable_duration": [-1, 1200, 60] * 2, "name": ["a", "b", "c"] * 2}
    network.create_loading_limits(element_id=["T4-9-1"] * 6, type=["CURRENT"] * 6, **limits)
    net = pflow.from_pypowsybl(network)
    branch, amperes = row(net.branch, "T4-9-1"), 3**0.5 / 1000
    ratings = [branch.rate_a_mva[0], branch.rate_b_mva[0], branch.rate_c_mva[0]]
    assert ratings == pytest.approx(amperes * np.array([100 * 135, 1300 * 12, 1400 * 12]))
    fewer = net.replace(branch=net.branch.take(net.branch.id != "L1-2-1"))
    assert set(fewer.branch.id[fewer.limit.branch - 1]) == {"T4-9-1"}
    assert not len(net.replace(branch=net.branch.take(net.branch.id != "T4-9-1")).limit)


def test_capability_curves_and_devices_are_kept():
    network = bundled(FOUR)
    net, points = pflow.from_pypowsybl(network), network.get_reactive_capability_curve_points()
    assert net.capability.equipment_id.tolist() == points.index.get_level_values(0).tolist()
    np.testing.assert_array_equal(net.capability.p_mw, points.p)
    unit = row(net.gen, "GH1")
    assert unit.q_max_mvar[0] == pytest.approx(np.interp(unit.p_mw[0], points.p["GH1"], points.max_q["GH1"]))
    assert (net.svc.q_max_mvar.tolist(), net.svc.gen_id.tolist()) == ([0.05 * 400**2], ["SVC unit"])
    assert dict(zip(net.converter.id, net.converter.link_id, strict=True)) == {
        "VSC1": "HVDC1",
        "VSC2": "HVDC1",
        "LCC1": "HVDC2",
        "LCC2": "HVDC2",
    }


def test_what_is_not_simulated_gives_a_warning():
    network = bundled(FOUR)
    network.create_extensions("hvdcAngleDroopActivePowerControl", id="HVDC1", droop=2.0, p0=5.0, enabled=True)
    with pytest.warns(pflow.DataWarning, match="emulate an AC line"):
        link = row(pflow.from_pypowsybl(network).link, "HVDC1")
    assert (link.emulation_mw_per_deg[0], link.emulation_p_mw[0]) == (2, 5)
    with pytest.warns(pflow.DataWarning, match="detailed DC grid"):
        pflow.from_pypowsybl(create.create_ac_dc_monopolar_network())


def test_a_network_in_per_unit_is_read_alike_and_stays_so():
    network = bundled(BELGIUM)
    expected, network.per_unit = pflow.from_pypowsybl(network), True
    assert_same_table(pflow.from_pypowsybl(network).branch, expected.branch)
    assert network.per_unit


@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
@pytest.mark.parametrize("name", [BELGIUM, FOUR])
def test_saved_networks_keep_the_tables_or_say_so(name, tmp_path):
    net = pflow.from_pypowsybl(bundled(name))
    pflow.save(net, tmp_path / "grid.m")
    for table in ("bus", "tap_table", "limit", "capability", "link", "converter"):
        assert_same_table(getattr(pflow.load(tmp_path / "grid.m"), table), getattr(net, table))
    lost = {note.code for note in pflow.save(net, tmp_path / "grid.raw")}
    assert {"tap_tables_lost", "end_limits_lost", "curves_lost", "bus_ids_lost"} <= lost
    ours, again = (pflow.PowerFlow(one).solve().bus.vm_pu for one in (net, pflow.load(tmp_path / "grid.raw")))
    np.testing.assert_allclose(again, ours, atol=1e-8)


def test_bad_arguments_are_refused():
    with pytest.raises(pflow.InputError, match="takes a network of pypowsybl; got str"):
        pflow.from_pypowsybl("grid.zip")
    with pytest.raises(pflow.InputError, match="has no bus"):
        pflow.from_pypowsybl(create.create_empty())
    with pytest.raises(pflow.InputError, match="solved_settings"):
        pflow.from_pypowsybl(create.create_ieee9(), solved_settings="SV")
    with pytest.raises(pflow.InputError, match="tap_table row 1: it has no position 9"):
        pflow.load("case14").replace(tap_table=pflow.TapTables(branch=8, position=9, count=1, tap=1, x_pu=0.2))
