"""Equipment tables, and how they stay in step with the totals of buses."""

import numpy as np
import pytest

import pflow
from pflow.network import equipment, loads
from pflow.network.totals import contribution
from tests.support import case

LOAD_PARTS = ("p_mw", "q_mvar", "current_p_mw", "current_q_mvar", "admittance_p_mw", "admittance_q_mvar")


def grid():
    """Buses 1 to 3 meet at the star point 9. A link joins 1 and 4, and bus 4 has a load that no table lists."""
    return pflow.Network(
        bus=pflow.Buses(id=[1, 2, 3, 4, 9], type=[3, 1, 1, 1, 1], load_p_mw=[0, 0, 0, 7, 0]),
        gen=pflow.Generators(bus=1, p_mw=50),
        branch=pflow.Branches(from_bus=[1, 2, 3, 1, 2, 3], to_bus=[9, 9, 9, 2, 4, 4], x_pu=0.1),
        load=pflow.Loads(
            bus=[2, 2, 2, 2, 3],
            p_mw=[30, 10, 20, 99, 5],
            q_mvar=[6, 2, 4, 9, 1],
            current_p_mw=[3, 0, 2, 0, 0],
            scalable=[True, True, False, True, True],
            in_service=[True, True, True, False, True],
        ),
        static_gen=pflow.StaticGenerators(bus=2, p_mw=15, q_mvar=1),
        shunt=pflow.Shunts(bus=3, b_mvar=[4, 10], mode=["fixed", "discrete"], block_steps=[[0], [3]], block_mvar=10),
        transformer=pflow.Transformers(star_bus=9),
        winding=pflow.Windings(transformer=1, branch=[1, 2, 3]),
        svc=pflow.StaticVarCompensators(bus=4, q_mvar=3),
        link=pflow.Links(name="A"),
        converter=pflow.Converters(link=1, bus=[1, 4], p_mw=[-12, 11], q_mvar=-5),
        switch=pflow.Switches(branch=6),
    )


def assert_in_step(net):
    """Each listed bus's totals are the sums of its items in service, added up one by one."""
    for row, bus in enumerate(net.bus.id):
        if bus in net.load.bus or bus in net.static_gen.bus:
            for part in LOAD_PARTS:
                total = getattr(net.load, part)[(net.load.bus == bus) & net.load.in_service].sum()
                if part in ("p_mw", "q_mvar"):
                    total -= getattr(net.static_gen, part)[
                        (net.static_gen.bus == bus) & net.static_gen.in_service
                    ].sum()
                assert getattr(net.bus, f"load_{part}")[row] == pytest.approx(total, abs=1e-8)
        if bus in net.shunt.bus:
            total = net.shunt.b_mvar[(net.shunt.bus == bus) & net.shunt.in_service].sum()
            assert net.bus.shunt_b_mvar[row] == pytest.approx(total, abs=1e-8)


def test_totals_are_the_items_in_service():
    bus = grid().bus
    assert (bus.load_p_mw.tolist(), bus.load_q_mvar.tolist()) == ([0, 45, 5, 7, 0], [0, 11, 1, 0, 0])
    assert (bus.load_current_p_mw[1], bus.shunt_b_mvar[2]) == (5, 14)
    assert (bus.fixed_p_mw.tolist(), bus.fixed_q_mvar.tolist()) == ([-12, 0, 0, 11, 0], [-5, 0, 0, -2, 0])
    assert [column[0] for column in grid().switched_shunt.columns().values()][:3] == [3, 4, 34]


def test_editing_items_moves_the_totals():
    net = grid()
    assert net.replace(load=net.load.replace(in_service=True)).bus.load_p_mw[1] == 144
    assert net.replace(load=net.load.take([4])).bus.load_p_mw.tolist() == [0, -15, 5, 7, 0]
    assert net.replace(load=net.load.replace(bus=[1, 2, 2, 2, 3])).bus.load_p_mw.tolist() == [30, 15, 5, 7, 0]
    assert net.replace(static_gen=pflow.StaticGenerators()).bus.load_p_mw[1] == 60
    assert net.replace(link=net.link.replace(in_service=False)).bus.fixed_q_mvar.tolist() == [0, 0, 0, 3, 0]


def test_a_first_item_adds_to_what_its_bus_had():
    net = grid().replace(static_gen=grid().static_gen.append(bus=4, p_mw=2))
    assert (net.bus.load_p_mw[3], net.load.bus[-1], net.load.p_mw[-1]) == (5, 4, 7)
    assert net.scaled(2).bus.load_p_mw[3] == 12


@pytest.mark.parametrize(
    ("total", "items"), [(85, [60, 20, 20, 99]), (25, [15, 5, 20, 99]), (-5, [0, 0, 10, 99]), (-15, [0, 0, 0, 99])]
)
def test_editing_a_load_total_moves_the_scalable_loads_first(total, items):
    net = grid().with_bus(2, load_p_mw=total)
    assert (net.bus.load_p_mw[1], net.static_gen.p_mw[0]) == (total, 15)
    assert net.load.p_mw[:4] == pytest.approx(items)


def test_editing_a_shunt_total_moves_the_bank_as_far_as_it_reaches():
    assert [grid().with_bus(3, shunt_b_mvar=b).shunt.b_mvar.tolist() for b in (24, 50, 0)] == [
        [4, 20],
        [20, 30],
        [0, 0],
    ]


def test_the_range_of_a_bus_follows_its_shunts():
    net = grid()
    assert net.replace(shunt=net.shunt.replace(in_service=[False, True])).switched_shunt.b_max_mvar.tolist() == [30]
    assert len(net.replace(shunt=net.shunt.replace(mode="locked")).switched_shunt) == 0


@pytest.mark.parametrize("seed", range(8))
def test_totals_and_items_agree_after_any_edits(seed):
    rng, net = np.random.default_rng(seed), grid()
    for _ in range(25):
        name = rng.choice(["load", "static_gen", "shunt"])
        table, own = getattr(net, name), "b_mvar" if name == "shunt" else "p_mw"
        kind, bus, value = rng.integers(6), rng.integers(1, 5), rng.choice([0, rng.uniform(-30, 60)])
        if kind == 0:
            total = rng.choice(["load_p_mw", "load_current_p_mw", "shunt_b_mvar"])
            net = net.with_bus(bus, **{total: value})
            assert getattr(net.bus, total)[net.bus.id == bus] == value
        elif kind == 1:
            net = net.replace(bus=net.bus.take(rng.permutation(5))).scaled(rng.uniform(0, 2))
        else:
            edits = (
                table.append(bus=bus, **{own: value}),
                table.take(rng.random(len(table)) < 0.8),
                table.replace(in_service=rng.random(len(table)) < 0.7),
                table.replace(bus=rng.integers(1, 5, len(table))),
            )
            new = edits[kind - 2]
            change = getattr(new, own)[new.in_service].sum() - getattr(table, own)[table.in_service].sum()
            total = "shunt_b_mvar" if name == "shunt" else "load_p_mw"
            expected = getattr(net.bus, total).sum() + (-change if name == "static_gen" else change)
            net = net.replace(**{name: new})
            assert getattr(net.bus, total).sum() == pytest.approx(expected, abs=1e-8)
        assert_in_step(net)


def test_a_load_factor_scales_only_the_scalable_loads():
    net = grid().scaled(2)
    assert (net.bus.load_p_mw.tolist(), net.bus.load_current_p_mw[1]) == ([0, 85, 10, 14, 0], 8)
    assert (net.load.p_mw.tolist(), net.static_gen.p_mw[0], net.gen.p_mw[0]) == ([60, 20, 20, 198, 10], 15, 100)
    assert net.bus.fixed_p_mw.tolist() == [-12, 0, 0, 11, 0]
    assert (loads.whole_load(net) - loads.whole_load(grid())).tolist() == [0, 43 + 8j, 5 + 1j, 7, 0]
    assert (loads.dependent_load(net) - loads.dependent_load(grid()))[1].tolist() == [3, 0]


def test_without_items_all_load_scales():
    net = case("case14")
    assert loads.whole_load(net.scaled(2)).tolist() == (2 * net.bus.load_p_mw + 2j * net.bus.load_q_mvar).tolist()
    assert (len(loads.dependent_load(net.scaled(2))), len(net.scaled(2).load)) == (0, 0)


def test_what_each_item_contributes():
    parts = {name: contribution(grid(), name) for name in ("load", "static_gen", "converter")}
    assert parts["load"].totals["load_p_mw"].tolist() == [30, 10, 20, 0, 5]
    assert parts["static_gen"].totals["load_p_mw"].tolist() == [-15]
    assert (parts["converter"].bus.tolist(), parts["converter"].totals["fixed_p_mw"].tolist()) == ([0, 3], [-12, 11])


@pytest.mark.parametrize(
    ("id", "column", "values"),
    [
        ("load 2:3", "bus.load_p_mw", [0, 25, 5, 7, 0]),
        ("load 2:4", "bus.load_p_mw", [0, 45, 5, 7, 0]),
        ("static gen 2:1", "bus.load_p_mw", [0, 60, 5, 7, 0]),
        ("switched shunt 3:1", "bus.shunt_b_mvar", [0, 0, 4, 0, 0]),
        ("svc 4:1", "bus.fixed_q_mvar", [-5, 0, 0, -5, 0]),
        ("link 1-4:A", "bus.fixed_q_mvar", [0, 0, 0, 3, 0]),
        ("converter 4:A", "bus.fixed_p_mw", [0, 0, 0, 0, 0]),
        ("transformer 1-2-3:1", "branch.in_service", [0, 0, 0, 1, 1, 1]),
        ("transformer 1-2-3:1", "bus.type", [3, 1, 1, 1, 4]),
        ("winding 2-9:1", "branch.in_service", [1, 0, 1, 1, 1, 1]),
        ("switch 3-4:1", "branch.in_service", [1, 1, 1, 1, 1, 0]),
        ("branch 1-2:1", "branch.in_service", [1, 1, 1, 0, 1, 1]),
        ("gen 1:1", "gen.in_service", [0]),
    ],
)
def test_any_item_can_be_switched_off(id, column, values):
    table, name = column.split(".")
    assert getattr(getattr(equipment.switched_off(grid(), [id]), table), name).tolist() == values


def test_finding_equipment():
    assert (equipment.find(grid(), "load 3:1"), equipment.star_points(grid()).tolist()) == (
        ("load", 4),
        [0, 0, 0, 0, 1],
    )
    with pytest.raises(pflow.InputError, match="did you mean 'branch 1-2:1'"):
        equipment.find(grid(), "branch 2-1")


def test_items_follow_their_bus():
    net = grid()
    renumbered = net.replace(
        bus=net.bus.replace(id=[1, 2, 3, 40, 9]), branch=net.branch.replace(to_bus=[9, 9, 9, 2, 40, 40])
    )
    assert (renumbered.converter.bus.tolist(), renumbered.bus.fixed_p_mw[3]) == ([1, 40], 11)
    fewer = net.replace(bus=net.bus.take(net.bus.id != 3), branch=net.branch.take(net.branch.from_bus != 3))
    assert (len(fewer.load), len(fewer.shunt), len(fewer.switch), fewer.winding.branch.tolist()) == (4, 0, 0, [1, 2])
    assert (fewer.bus.load_p_mw.tolist(), "load rows are dropped" in fewer.notes[0]) == ([0, 45, 7, 0], True)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: {"load": pflow.Loads(bus=8)}, "load row 1: unknown bus 8"),
        (lambda: {"shunt": pflow.Shunts(bus=2, mode="stepped")}, "mode is 'stepped', but must be one of"),
        (lambda: {"shunt": pflow.Shunts(bus=2, block_steps=-1)}, "must not be negative"),
        (lambda: {"converter": pflow.Converters(bus=2, link=2)}, "unknown link 2"),
        (lambda: {"switch": pflow.Switches(branch=[1, 1])}, "branch 1 is repeated"),
        (lambda: {"winding": pflow.Windings(transformer=1, branch=1, correction=3)}, "unknown correction table 3"),
        (lambda: {"tap_changer": pflow.TapChangers(branch_id="x")}, "unknown branch 'x'"),
        (lambda: {"tap_changer": pflow.TapChangers(bus=2)}, "give branch, a row from 1, or branch_id"),
    ],
)
def test_bad_equipment_is_refused(parts, message):
    with pytest.raises(pflow.InputError, match=message):
        grid().replace(**parts())
