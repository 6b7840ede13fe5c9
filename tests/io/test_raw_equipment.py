"""The equipment tables that the RAW reader fills."""

import pytest

import pflow
from pflow.network import equipment
from pflow.notes import code_of
from tests.io.samples import SAMPLES, edited, read

FOUR, LATEST, DEVICES = "four_bus_33.raw", "four_bus_35.raw", "devices.raw"


def values(table, names):
    return [getattr(table, name).tolist() for name in names.split()]


def test_each_load_is_a_row():
    load = read(FOUR).load
    assert values(load, "id p_mw area") == [["load 30:1", "load 4:1", "load 4:2"], [50, 30, 5], [2, 2, 2]]
    assert values(load.take([0]), "current_p_mw admittance_q_mvar") == [[10], [3]]
    assert values(read(DEVICES).load, "id p_mw in_service") == [
        ["load 4:1", "load 6:1", "load 6:2", "motor 5:1"],
        [150, 200, 12, 8],
        [True, True, False, True],
    ]


def test_fixed_loads_and_distributed_generation_do_not_scale():
    net = edited(LATEST, "5, 1 /", "5, 1, 0, 0, 0, 0, 1, 0 /")
    assert values(net.static_gen, "id p_mw q_mvar") == [["static gen 30:1"], [5], [2]]
    assert net.scaled(2).bus.load_p_mw.tolist() == [0, 0, 2 * 55 - 5, 2 * 30 + 5]
    idle = edited(LATEST, "5, 2, 1\n", "5, 2, 0\n")
    assert (idle.static_gen.in_service.tolist(), idle.bus.load_p_mw[2]) == ([False], 55)


def test_shunts_keep_their_blocks():
    for name in ("four_bus_30.raw", FOUR):
        assert values(read(name).shunt, "id mode b_mvar block_steps block_mvar band_min_pu") == [
            ["shunt 30:1", "switched shunt 4:1"],
            ["fixed", "discrete"],
            [10, 6],
            [[0, 0], [1, 3]],
            [[0, 0], [-4, 6]],
            [0, 0.97],
        ]
    assert read(LATEST).shunt.block_out[1].tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("code", "mode", "control"),
    [
        (0, "locked", "voltage"),
        (2, "continuous", "voltage"),
        (3, "discrete", "gen_mvar"),
        (4, "discrete", "converter_mvar"),
        (5, "discrete", "shunt_mvar"),
        (6, "discrete", "svc_mvar"),
    ],
)
def test_the_modes_of_a_switched_shunt(code, mode, control):
    shunt = edited(FOUR, "4, 1, 0, 1, 1.03, 0.97, 0, 100, ''", f"4, {code}, 1, 0, 0.6, 0.4, 2, 80, 'X'").shunt.take([1])
    expected = [[mode], [control], [False], [False], [2], ["X"], [80]]
    assert values(shunt, "mode control in_order in_service regulated_bus regulated_device q_share_pct") == expected


def test_buses_and_ratings():
    net = edited(FOUR, "69, 1, 2, 7, 1,", "69, 1, 2, 7, 5,")
    assert values(net.bus, "owner vm_emergency_min_pu vm_emergency_max_pu") == [[1, 1, 1, 5], [0.8] * 4, [1.2] * 4]
    assert net.branch.rated_by_current.tolist() == [True] * 4 + [False]
    assert edited(FOUR, "33, 0, 1,", "33, 1, 0,").branch.rated_by_current.tolist() == [False] * 4 + [True]


def test_switches():
    assert values(read(FOUR).switch, "branch_id kind") == [["branch 2-30:@1"], ["breaker"]]
    net = edited(LATEST, "1, 1, 1, 2, ''", "2, 0, 1, 3, ''")
    assert values(net.switch, "branch kind normally_open stuck") == [[4], ["disconnector"], [True], [True]]


def test_transformers_and_their_windings():
    net = edited(DEVICES, "0, 0, 440", "-1, -4, 440")
    assert values(net.transformer, "id star_bus name") == [["transformer 3-4-5:1"], [7], ["AUTO"]]
    assert values(net.winding, "branch rated_kv correction") == [[4, 5, 6], [400, 132, 13.8], [1, 0, 0]]
    first = values(net.winding.take([0]), "control control_on regulated_bus regulates_own_side tap_min positions")
    assert (first, len(net.tap_changer)) == ([["voltage"], [False], [4], [True], [0.9], [33]], 0)
    assert (net.correction.count.tolist(), net.correction.factor_imag[0, 5]) == ([7], 0.02)
    shifter = edited(FOUR, "1, 4, 1.1, 0.9, 1.02, 0.98", "3, 0, 20, -10, 35, 25").winding
    assert values(shifter, "control shift_min_deg band_max_mva tap_max band_max_pu") == [["mw"], [-10], [35], [0], [0]]


def test_links_and_their_converters():
    net = read(DEVICES)
    assert values(net.link, "id kind r_ohm") == [
        ["link 1-6:LINK", "link 2-3:LIGHT", "link 1-2-6:RING", "link 3-6:UPFC"],
        ["hvdc", "hvdc", "multi_terminal", "series"],
        [10, 4, 0, 0],
    ]
    assert values(net.converter, "link bus") == [[1, 1, 2, 2, 3, 3, 3, 4, 4], [1, 6, 2, 3, 1, 2, 6, 3, 6]]
    assert net.converter.p_mw == pytest.approx([-100, 98.4492, -50.5546, 50, -30, 10, 20, -25, 25], abs=1e-3)
    assert values(net.converter.take([0, 1, 2, 3]), "control p_set_mw dc_set_kv x_ohm vm_set_pu") == [
        ["power", "dc_voltage", "dc_voltage", "power"],
        [-100, 0, 0, 50],
        [0, 250, 200, 0],
        [12, 12, 0, 0],
        [0, 0, 1, 0],
    ]
    assert values(net.svc, "id kind q_max_mvar") == [["svc 4:STATCOM"], ["statcom"], [50]]


@pytest.mark.parametrize(
    ("id", "on", "off"),
    [
        ("link 1-6:LINK", "'LINK', 1", "'LINK', 0"),
        ("link 2-3:LIGHT", "'LIGHT', 1", "'LIGHT', 0"),
        ("link 1-2-6:RING", "3, 3, 2, 1", "3, 3, 2, 0"),
        ("link 3-6:UPFC", "3, 6, 1, 25", "3, 6, 0, 25"),
        ("svc 4:STATCOM", "4, 0, 1, 0", "4, 0, 0, 0"),
        ("motor 5:1", "5, '1', 1, 1, 2", "5, '1', 0, 1, 2"),
        ("shunt 1:1", "1, '1', 1, 0, 100", "1, '1', 0, 0, 100"),
    ],
)
def test_what_is_out_of_service_is_kept_and_adds_nothing(id, on, off):
    net, expected = edited(DEVICES, on, off), equipment.switched_off(read(DEVICES), [id])
    table, row = equipment.find(net, id)
    assert not getattr(net, table).in_service[row]
    for total in ("fixed_p_mw", "fixed_q_mvar", "load_p_mw", "load_q_mvar", "shunt_b_mvar"):
        assert getattr(net.bus, total) == pytest.approx(getattr(expected.bus, total), abs=1e-12)


def test_a_link_with_an_isolated_bus_carries_nothing():
    net = edited(DEVICES, "'PORT', 400, 1", "'PORT', 400, 4")
    assert (net.link.in_service.tolist(), net.bus.fixed_p_mw[[0, 2]].tolist()) == ([False, True, False, False], [0, 50])
    assert [code_of(note) for note in net.notes].count("link_at_isolated_bus") == 3


def test_a_dead_device_may_name_a_bus_that_is_gone():
    net = edited(DEVICES, "3, 6, 1, 25", "3, 66, 0, 25")
    assert (len(net.link), "record_without_bus" in map(code_of, net.notes)) == (3, True)
    with pytest.raises(pflow.InputError, match="unknown bus 66"):
        edited(DEVICES, "3, 6, 1, 25", "3, 66, 1, 25")


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith(".raw")])
def test_every_note_has_a_code(name):
    assert all(map(code_of, edited(name, "0, 100.0", "1, 100.0").notes))
