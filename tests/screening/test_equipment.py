"""Outages of equipment, and load factors on grids that have it, against the slow twin of the edited network."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow import Outage
from pflow.notes import code_of
from tests import twin
from tests.screening import slow, slow_equipment
from tests.screening.slow_equipment import TABLES, bare, equipped_grid, scaled
from tests.screening.test_contingencies import EVERY_BREACH
from tests.support import case


def every_id(net):
    return [id for table in TABLES for id in getattr(net, table).id]


def mixture(net, count, seed):
    rng, ids = np.random.default_rng(seed), every_id(net)
    special = [id for id in ids if not id.startswith("branch")]
    with_items = np.append(net.load.bus, net.shunt.bus)
    return [
        Outage(
            equipment=[rng.choice(ids), *rng.choice(special, 2)],
            **{kind: rng.choice(with_items) for kind in ("loads", "shunts", "buses") if rng.random() < 0.25},
        )
        for _ in range(count)
    ]


def check(net, outages, q_limits=False, pickup="slack", pu=1e-7, mva=1e-4):
    """Returns the outage table, and how many of its outages were compared with a solution of the twin."""
    result = pflow.ContingencyScreen(net, outages=outages, q_limits=q_limits, pickup=pickup, **EVERY_BREACH).solve()
    table, flat, compared = result.outage, bare(net, q_limits), 0
    base = slow.solved(flat, twin.voltages(net.bus), q_limits)
    before = slow.breaches(base)
    for k, outage in enumerate(outages):
        left = slow_equipment.edited(net, outage, base.gen_p, q_limits, pickup == "participation")
        if left is None or left == "ambiguous":
            assert left or table.status[k] == "blackout"
            continue
        cut = left.cut & left.real
        assert (table.lost_buses[k], table.islanding[k]) == (
            cut.sum(),
            (cut & ~np.isin(net.bus.id, outage.buses)).any(),
        )
        lost = table.lost_load_mw[k], table.lost_generation_mw[k], table.lost_link_mw[k]
        assert lost == pytest.approx((left.load, left.generation, left.link), abs=10 * mva), outage
        point = slow.solved(left.net, base.v, q_limits, base.state)
        if point is None:
            assert not table.converged[k] or q_limits, outage
            continue
        found, expected = slow.listed(result.violation, result.violation.outage == k + 1), slow.breaches(point, base)
        point.v = np.where(left.real, point.v, np.nan)
        slow.assert_row(table, k, point, pu, mva)
        for key, (value, limit) in expected.items():
            if key in found:
                assert found.pop(key) == pytest.approx((value, limit), abs=mva), outage
            else:  # no worse than in the base case
                assert abs(value - limit) < abs(before[key][0] - limit) + 2 * mva, outage
        assert all(abs(value - limit) < 2 * mva for value, limit in found.values()), outage
        compared += 1
    return table, compared


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_every_item_alone(seed, q_limits):
    net = equipped_grid(seed)
    outages = [Outage(equipment=id) for id in every_id(net)]
    table, compared = check(net, outages, q_limits)
    assert compared > 0.95 * len(outages)
    assert (table.method == "vector").mean() > 0.9
    assert (table.islanding & (table.lost_link_mw > 0)).any()


@pytest.mark.parametrize("pickup", ["slack", "participation"])
@pytest.mark.parametrize("seed", range(3))
def test_any_mixture_of_items(seed, pickup):
    net = equipped_grid(seed)
    assert check(net, mixture(net, 40, seed), seed == 1, pickup)[1] > 30


@pytest.mark.parametrize("q_limits", [False, True])
def test_outside_the_lanes(q_limits, monkeypatch):
    monkeypatch.setattr("pflow.screening.engine.Engine.run", lambda *_: None)
    net = equipped_grid(3)
    table, compared = check(net, mixture(net, 40, 0), q_limits, "participation")
    assert compared > 30
    assert "vector" not in table.method


def test_the_list_of_all_equipment():
    net = equipped_grid(0)
    net = net.replace(switch=pflow.Switches(branch=7), link=net.link.replace(in_service=[True] * 4 + [False]))
    table = pflow.ContingencyScreen(net, outages="equipment").solve().outage
    lines = [
        id
        for k, id in enumerate(net.branch.id, 1)
        if k not in (*net.winding.branch, 7) and net.branch.in_service[k - 1]
    ]
    unlisted = [f"shunt {bus}" for bus in net.bus.id[net.bus.shunt_b_mvar != 0] if bus not in net.shunt.bus]
    units = net.gen.id[:-1][net.gen.in_service[:-1]]
    assert table.name.tolist() == [
        *lines,
        *net.transformer.id,
        *units,
        *net.shunt.id,
        *net.svc.id,
        *net.link.id[:4],
        *unlisted,
    ]
    assert_allclose(table.branch[len(lines) :][:3], [np.nan, np.nan, 4])
    plain = pflow.ContingencyScreen(case("case14"), outages="equipment").solve().outage
    assert (len(plain), plain.name[0], plain.name[-1]) == (20 + 5 + 1, "branch 1-2:1", "shunt 9")


def test_a_branch_row_opens_one_leg_and_a_transformer_all():
    net = equipped_grid(0)
    legs, whole = net.winding.branch[:3].tolist(), net.transformer.id[0]
    result = pflow.ContingencyScreen(net, outages=[legs[0], whole], details=[legs[0], whole]).solve()
    assert (result.details[legs[0]].branch.flow_mva[np.array(legs) - 1] > 0).tolist() == [False, True, True]
    assert not result.details[whole].branch.flow_mva[np.array(legs) - 1].any()
    assert result.outage.lost_buses.tolist() == [0, 1]  # the bus behind it, and not its star point


def test_the_details_of_an_outage_have_its_network():
    net = equipped_grid(1)
    outages = mixture(net, 12, 2)
    result = pflow.ContingencyScreen(net, outages=outages, details=[one.name for one in outages], q_limits=True).solve()
    for flow in result.details.values():
        again = slow.solved(bare(flow.network, True), twin.voltages(flow.bus), True)
        assert_allclose(twin.voltages(flow.bus), again.v, atol=1e-7)
    assert len(result.details) == 12


def test_wrong_and_idle_identifiers():
    net = equipped_grid(0)
    with pytest.raises(pflow.InputError, match=r"row 2: .* has no equipment 'lod 1:1'"):
        pflow.ContingencyScreen(net, outages=[1, "lod 1:1"])
    with pytest.raises(pflow.InputError, match="named by its id"):
        Outage(equipment=7)
    result = pflow.ContingencyScreen(net, outages=[net.load.id[5]]).solve()
    assert [note.endswith(net.load.id[5]) for note in result.notes if code_of(note) == "absent_elements"] == [True]
    assert result.outage.loss_mw[0] == pytest.approx(result.base.loss_mw)


def test_a_link_with_a_dead_end_stops_in_the_base_case_too():
    net = equipped_grid(0)
    feeder = net.converter.bus[7]  # of the island, whose own link then stops as well
    outage = Outage(buses=feeder)
    left = slow_equipment.edited(net, outage, net.gen.p_mw)
    flow = pflow.PowerFlow(net.with_bus(net.bus.id[left.cut & ~np.isin(net.bus.id, [31, 32])], type=4)).solve()
    assert_allclose(twin.voltages(flow.bus), slow.solved(left.net, twin.voltages(flow.bus)).v, atol=1e-7)
    assert np.isnan(flow.bus.vm_pu[-2:]).all()
    assert [code_of(note) for note in flow.notes].count("link_stopped") == 2


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_load_factor_scales_only_the_scalable_loads(q_limits):
    net, factors = equipped_grid(2), np.append(np.linspace(1.2, 1.5, 20), [0.0, 1.0])
    for chosen in (factors, factors[-3:]):  # on factors of their own, and on those of the base case
        batch = pflow.ScenarioBatch(net, voltages=True, q_limits=q_limits).solve(load_factor=chosen)
        for k, factor in enumerate(chosen):
            wanted = bare(scaled(net, factor, outputs=False), q_limits)
            v = slow.solved(wanted, twin.voltages(batch.base.bus), q_limits).v
            assert_allclose(batch.bus.vm_pu[k], abs(v), atol=1e-7)
            assert batch.scenario.load_mw[k] == pytest.approx(
                sum(getattr(wanted.bus, n).sum() for n in slow.LOADS[::2])
            )
        assert (batch.scenario.method == "vector").all()


def test_loads_that_cancel_until_they_are_scaled():
    net = case("case9").replace(load=pflow.Loads(bus=4, admittance_p_mw=[20, -20], scalable=[True, False]))
    batch = pflow.ScenarioBatch(net, voltages=True).solve(load_factor=[1.5])
    assert_allclose(batch.bus.vm_pu[0], abs(twin.power_flow(bare(scaled(net, 1.5, outputs=False)))[0]), atol=1e-7)


def test_equipment_in_scenarios():
    net = equipped_grid(2)
    sweep = pflow.ScenarioScreen(net, outages="equipment").solve(load_factor=[1.3])
    alone = pflow.ContingencyScreen(scaled(net, 1.3, outputs=False), outages="equipment").solve().outage
    assert_allclose(sweep.outage.vm_min_pu, alone.vm_min_pu, atol=1e-7)
    assert_allclose(sweep.outage.max_loading_pct, alone.max_loading_pct, atol=1e-4)


@pytest.mark.parametrize("towards_target", [False, True])
@pytest.mark.parametrize("q_limits", [False, True])
def test_margins_under_outages_of_equipment(q_limits, towards_target):
    net = equipped_grid(1)
    ids = [getattr(net, table).id[0] for table in ("load", "static_gen", "shunt", "svc", "transformer", "link")]
    outages, target = (
        [*(Outage(equipment=id) for id in ids), Outage(equipment=net.load.id[1:4], loads=net.load.bus[2])],
        scaled(net, 2),
    )
    result = pflow.MarginScreen(
        net, outages=outages, q_limits=q_limits, direction=target if towards_target else "all"
    ).solve()
    start = twin.voltages(pflow.PowerFlow(net).solve().bus)
    for k, outage in enumerate(outages):
        left, aim = (slow_equipment.edited(given, outage, given.gen.p_mw, q_limits) for given in (net, target))
        expected = slow.margin(left.net, aim.net, start, q_limits)
        assert result.outage.max_load_factor[k] == pytest.approx(expected.factor, abs=1e-5), outage
        assert result.outage.margin_mw[k] == pytest.approx(expected.mw, rel=1e-5)
        assert result.outage.lost_link_mw[k] == pytest.approx(left.link)
    assert not np.isin([*result.outage.weakest_bus, *result.base.weakest_buses], net.transformer.star_bus).any()


def test_a_star_point_has_no_voltage_limits_and_stops_no_curve():
    net, band = equipped_grid(0), {"vm_min_pu": 0.96, "vm_max_pu": 1.06}
    flow = pflow.PowerFlow(net, **band).solve()
    assert flow.bus.vm_pu[-4] < 0.96 < 1.06 < flow.bus.vm_pu[-3]
    assert not np.isin(flow.violation.kind, ["undervoltage", "overvoltage"]).any()
    curve = pflow.ContinuationPowerFlow(net, stop_at_voltage=True, **band).solve()
    assert curve.max_load_factor > 1
    assert curve.point.vm_min_pu[-1] == pytest.approx(0.96, abs=1e-6)


@pytest.mark.skipif("PFLOW_TEST_FILES" not in os.environ, reason="PFLOW_TEST_FILES is not set")
@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
@pytest.mark.parametrize(("name", "every"), [("psse_sample_v35", 1), ("savnw_v34", 1), ("aeso_2011_v31", 160)])
def test_planners_files(name, every):
    net = pflow.load(Path(os.environ["PFLOW_TEST_FILES"]) / "planning" / f"{name}.raw")
    whole = pflow.ContingencyScreen(net, outages="equipment", q_limits=True).solve().outage
    assert (whole.method[whole.converged] == "vector").mean() > 0.9
    outages = [Outage(equipment=id) for id in whole.name[::every]]
    # The twin merges zero impedances exactly, where the screen keeps them as tiny reactances.
    assert check(net, outages, True, pu=1e-4, mva=0.1)[1] >= whole.converged[::every].sum() - 2
