"""The equipment tables of PWF and CDF files."""

import numpy as np
import pytest

import pflow
from pflow.network import equipment
from pflow.notes import code_of
from tests.io.samples import edited, read, text_of

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning")

PWF, CDF = "five_bus.pwf", "four_bus.cdf"
LINK_OFF = "100.                              L", "100.                              D"


def values(table, row, names):
    return [getattr(table, name)[row].tolist() if name != "id" else table.id[row] for name in names.split()]


def assert_same_totals(first, second):
    for name, column in first.bus.columns().items():
        if name.endswith(("_mw", "_mvar")):
            np.testing.assert_allclose(column, getattr(second.bus, name), rtol=0, atol=1e-12, err_msg=name)


def test_loads_are_those_of_the_buses_and_then_the_groups():
    load = read(PWF).load
    assert load.id.tolist() == ["load 3:0", "load 4:0", "load 4:1", "load 4:2"]
    assert (load.p_mw.tolist(), load.current_p_mw[2], load.in_service.tolist()) == ([30, 30, 2, 7], 2, [1, 1, 1, 0])


@pytest.mark.parametrize(
    ("id", "change"),
    [
        ("load 4:1", ("    4     1 L", "    4     1 D")),
        ("shunt 3:0", ("20.   9.", "20.     ")),
        ("switched shunt 4:1", ("3     4. C S", "3     0. C S")),
        ("svc 3:1", ("20.   L", "20.   D")),
        ("link 1", LINK_OFF),
        ("converter 2", LINK_OFF),
    ],
)
def test_switching_an_item_off_is_as_in_the_file(id, change):
    assert_same_totals(equipment.switched_off(read(PWF), [id]), edited(PWF, *change))


def test_what_is_off_can_be_switched_on():
    off = edited(PWF, *LINK_OFF, "20.   L", "20.   D")
    on = off.replace(**{name: getattr(off, name).replace(in_service=True) for name in ("load", "svc", "link")})
    assert_same_totals(on, edited(PWF, "    4     2 D", "    4     2 L"))


def test_banks_keep_their_blocks_and_control():
    shunt = read(PWF).shunt
    assert (shunt.id.tolist(), shunt.mode.tolist()) == (["shunt 3:0", "switched shunt 4:1"], ["fixed", "discrete"])
    names = "b_mvar block_steps block_mvar band_min_pu band_max_pu regulated_bus aims_at_centre"
    assert values(shunt, 1, names) == [4, [3, 1], [4, -2], 0.98, 1.04, 3, True]
    other = edited(PWF, "D 0980", "C 0980", "4. C S", "4. L  ", "20        1", "20    D   1")
    assert (other.shunt.id[1], other.shunt.mode[2], other.bus.shunt_b_mvar[3]) == ("shunt 4:0", "continuous", 9)
    assert values(other.shunt, 2, "block_out aims_at_centre") == [[False, True], False]
    assert (other.switched_shunt.b_min_mvar[0], other.switched_shunt.b_max_mvar[0]) == (5, 17)
    fixed = edited(PWF, "D 0980", "F 0980")
    assert (fixed.shunt.mode[1], fixed.shunt.block_steps[1].tolist(), len(fixed.switched_shunt)) == (
        "locked",
        [3, 1],
        0,
    )


def test_a_banks_range_includes_what_an_open_line_leaves_at_its_bus():
    net = edited(PWF, "    1    D    3 2", "    4    D    3 2")
    left = net.bus.shunt_b_mvar[3] - 4
    assert left > 10
    assert [net.switched_shunt.b_min_mvar[0], net.switched_shunt.b_max_mvar[0]] == pytest.approx([left - 2, left + 12])


def test_transformers_keep_their_steps_and_control():
    net = read(PWF)
    assert net.transformer.id.tolist() == ["transformer 3-4:1", "transformer 2-4:1"]
    assert (net.winding.branch.tolist(), net.winding.control.tolist()) == ([4, 5], ["voltage", "mw"])
    names = "positions tap_min tap_max regulated_bus regulates_own_side band_min_pu control_on"
    assert values(net.winding, 0, names) == [17, 0.9, 1.1, 4, False, 1, True]
    assert values(net.winding, 1, "shift_min_deg shift_max_deg band_min_mva band_max_mva") == [-20, 10, 12, 12]
    for bus, own_side in (("     3", True), ("      ", True), ("     4", False), ("     1", True), ("    -1", False)):
        assert edited(PWF, "    -4        17", bus + "        17").winding.regulates_own_side[0] == own_side


def test_a_compensator_keeps_its_control():
    names = "id q_mvar q_min_mvar q_max_mvar vm_set_pu regulated_bus slope_pu_per_mvar slope_by_current"
    assert values(read(PWF).svc, 0, names) == ["svc 3:1", 7.5, -20, 20, 0.995, 0, 0.02 / 50, True]
    remote = edited(PWF, "1     3     2.", "1     1     2.", "20.   L", "20. P L").svc
    assert values(remote, 0, "vm_set_pu regulated_bus slope_by_current") == [1.02, 1, False]


def test_a_link_keeps_its_settings():
    limits = "   15.    5.   85.    .9   1.2 12  950", "19.8   10.         18."
    capacitors = "42.   12.              500. 50\n99999"
    net = edited(PWF, "   15.\n", limits[0] + "\n", "19.8               18.", limits[1], "42.   12.\n99999", capacitors)
    assert values(net.link, 0, "id r_ohm compounding_ohm mode_switch_kv current_margin_pu") == ["link 1", 5, 5, 95, 0.1]
    ends = net.converter
    assert (ends.control.tolist(), ends.p_set_mw[0], ends.dc_set_kv[1]) == (["power", "dc_voltage"], -20, 100)
    names = "bridges x_ohm angle_min_deg angle_max_deg tap_min tap_max tap_step"
    assert values(ends, 0, names) == pytest.approx([2, 0.15 * 42**2 / 12, 5, 85, 0.9, 1.2, 0.025])
    assert ends.capacitor_ohm == pytest.approx([0, 1 / (2 * np.pi * 50 * 500e-6)])
    # At its tap, each converter gives its DC voltage at the specified angle and 200 A.
    valve_kv = net.bus.vm_pu[[0, 2]] * ends.base_kv * ends.ratio / ends.tap
    dc_kv = 2 * 3 / np.pi * (np.sqrt(2) * valve_kv * np.cos(np.deg2rad([15, 18])) - ends.x_ohm * 0.2)
    assert dc_kv == pytest.approx([100, 99])


@pytest.mark.parametrize("order", ["P   20.", "C  200."])
def test_a_link_is_written_to_raw_as_a_link(order, tmp_path):
    net = edited(PWF, "P   20.", order)
    assert "link 1" not in "".join(n for n in pflow.save(net, tmp_path / "a.raw") if code_of(n) == "devices_lost")
    again = pflow.load(tmp_path / "a.raw").converter
    assert again.p_mw == pytest.approx([-20, 19.8])
    assert again.q_mvar == pytest.approx(net.converter.q_mvar)


def test_a_link_at_a_bus_that_is_off_stops_and_one_that_is_off_may_lack_data():
    net = edited(PWF, "   2       3   20", "   2       5   20")
    assert (net.link.in_service[0], net.bus.fixed_p_mw.any()) == (False, False)
    assert "link_at_isolated_bus" in map(code_of, net.notes)
    no_voltage = "   1    100.", "   1      0.", "  100.      ", "    0.      "
    assert edited(PWF, *LINK_OFF, *no_voltage).converter.p_mw.tolist() == [0, 0]


def test_the_emergency_band():
    bus = edited(PWF, " N   .95  1.05", " N   .95  1.05    .9  1.08").bus
    assert (bus.vm_emergency_min_pu[[0, 2]].tolist(), bus.vm_emergency_max_pu[[0, 2]].tolist()) == ([0.9, 0], [1.08, 0])


def test_every_note_has_a_code():
    extra = "DMOT\n    4\n99999\nDGEI\n    2     1 L  2  2     15.\n99999\nDINJ\n    4        1.\n99999\nEXLF NEWT\n"
    notes = read(PWF, text_of(PWF).replace("FIM\n", extra)).notes
    assert all(map(code_of, notes))
    assert "1 line shunt(s) out of service are left out: -6.0 Mvar" in notes


def test_cdf_transformers():
    net = read(CDF)
    assert net.transformer.id.tolist() == ["transformer 30-4:1", "transformer 2-4:1"]
    assert (net.winding.branch.tolist(), net.winding.control.tolist()) == ([3, 4], ["voltage", "mw"])
    names = "positions tap_min tap_max regulated_bus regulates_own_side band_min_pu band_max_pu"
    assert values(net.winding, 0, names) == [17, 0.9, 1.1, 4, False, 0.98, 1.02]
    names = "positions tap_max shift_min_deg shift_max_deg band_min_mva band_max_mva"
    assert values(net.winding, 1, names) == [61, 0, -20, 10, 10, 14]
    assert edited(CDF, "    4     0.975", "    1 1   0.975").winding.regulates_own_side[0]
    mvar = edited(CDF, "1 2       0.0", "1 3       0.0").winding
    assert (mvar.control[0], mvar.band_max_mva[0], mvar.band_max_pu[0]) == ("mvar", 1.02, 0)
