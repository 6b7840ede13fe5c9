"""ANAREDE PWF and the IEEE Common Data Format."""

import numpy as np
import pytest

import pflow
from tests.io.samples import assert_close_networks, edited, read, text_of, ybus

PWF, CDF = "five_bus.pwf", "four_bus.cdf"


def row(table):
    return np.ravel([column for column in table.columns().values() if column.dtype != object])


def test_pwf_buses_and_units():
    net = read(PWF)
    bus, gen = net.bus, net.gen
    assert (net.base_mva, bus.type.tolist(), bus.name[0], net.area.name[0]) == (
        50,
        [3, 2, 1, 1, 4],
        "São João",
        "Norte",
    )
    assert (bus.vm_pu.tolist(), bus.base_kv.tolist()) == ([1.02, 1.01, 0.995, 1, 1], [230, 230, 230, 69, 1])
    assert (bus.vm_min_pu[[0, 2]].tolist(), bus.va_deg[1], bus.area.tolist()) == ([0.95, 0.8], -2.1, [1, 1, 2, 2, 1])
    assert (gen.bus.tolist(), gen.p_mw.tolist(), gen.q_mvar[1]) == ([1, 2, 4], [80, 40.25, 3], -10.5)
    assert (gen.q_max_mvar.tolist(), gen.regulated_bus[1], gen.vm_set_pu[1]) == ([np.inf, 50, 1], 3, 0.995)
    assert (gen.p_min_mw[1], gen.p_max_mw[1], gen.participation[1]) == (5, 70, 25)


def test_pwf_loads():
    bus = read(PWF).bus
    assert (bus.load_p_mw[2:4], bus.load_q_mvar[2:4]) == (pytest.approx([30, 32]), pytest.approx([0, 11]))
    assert bus.load_current_p_mw[2:4] == pytest.approx([12 / 0.98, 2])
    assert (bus.load_admittance_p_mw[2], bus.load_admittance_q_mvar[2]) == pytest.approx(np.array([18, 20]) / 0.98**2)
    spanned = edited(PWF, "AREA     2              X BARR     4", "BARR     1 A BARR     4 S TENS    69").bus
    assert spanned.load_admittance_p_mw[2:4].tolist() == [0, 9]


def test_pwf_branches_and_controls():
    net = read(PWF)
    branch = net.branch
    assert branch.x_pu == pytest.approx([0.08, 0.1, 0.1, 0.06, 0.2, 0.05, 0.075])
    assert (branch.r_pu[0], branch.b_pu[0], branch.rate_b_mva[0], branch.rate_a_mva[6]) == (0.01, 0.04, 110, 70)
    assert (branch.tap[3], branch.shift_deg[4], branch.in_service.tolist()) == (0.975, -3, [1, 1, 0, 1, 1, 0, 1])
    assert (branch.b_from_pu.any(), branch.b_to_pu[:2].tolist()) == (False, [-0.08, -0.06])
    assert net.bus.shunt_b_mvar == pytest.approx([50 * (0.1 + 1 / (10 - 0.1)), 0, 9, 4, 0])
    assert row(net.tap_changer) == pytest.approx([4, 4, 1, 0.9, 1.1, 0, 17])
    assert row(net.phase_shifter).tolist() == [5, 12, -20, 10]
    assert row(net.switched_shunt) == pytest.approx([4, -2, 12, 3, 1.01, 0.06])
    assert edited(PWF, "    2        3 1   ", "    2        3 1  L").branch.x_pu[6] == 0


def test_pwf_links_and_compensators():
    bus = read(PWF).bus
    assert bus.fixed_p_mw == pytest.approx([-20, 0, 19.8, 0, 0])
    # With the drop 3X/π·I of two bridges, cos φ is close to V·cos α/(V + drop).
    cosine = 100 * np.cos(np.deg2rad(15)) / (100 + 2 * 3 / np.pi * 0.15 * 42**2 / 12 * 0.2)
    assert bus.fixed_q_mvar[0] == pytest.approx(-20 * np.tan(np.arccos(cosine)), rel=0.04)
    off = edited(PWF, "100.                              L", "100.                              D")
    assert (off.bus.fixed_q_mvar.tolist(), off.bus.fixed_p_mw.any()) == ([0, 0, 7.5, 0, 0], False)


def test_pwf_records_change_earlier_ones():
    patch = "DBAR\n    4M" + " " * 52 + "  44.\n99999\nDLIN\n    1  E      3 2\n99999\nFIM"
    net = edited(PWF, "FIM", patch)
    assert (net.bus.load_p_mw[3], net.bus.load_q_mvar[3], net.bus.name[3], len(net.branch)) == (46, 11, "Cidade", 6)


def test_pwf_circuits_that_are_blank_or_spelled_otherwise():
    net = edited(PWF, "    1         3 1", "    1         3  ", "D    3 2", "D    3  ", "1       3  1", "1       3  2")
    assert (net.branch.circuit[1:3].tolist(), net.branch.b_to_pu[1:3].tolist()) == (["1", "2"], [0, -0.06])
    for circuit in ("  ", "01"):
        patched = edited(PWF, "FIM", f"DLIN\n    1  M      3{circuit}           12.\n99999\nFIM")
        assert patched.branch.x_pu[1:3].tolist() == [0.12, 0.1]


def test_pwf_banks_without_a_present_value_supply_their_units_that_are_on():
    net = edited(PWF, "3     4. C S", "3        C S", "3   1     4.", "3   2     4.", "  -3.      ", " " * 11)
    assert (net.bus.shunt_b_mvar[3], net.branch.b_to_pu[1]) == (8, -0.06)


def test_pwf_says_which_changes_it_does_not_apply():
    after = edited(PWF, "FIM", "FIM\nDBAR\n    4MD\n99999\nFIM")
    assert (after.bus.type[3], "after the FIM of line 86 are not read" in after.notes[0]) == (1, True)
    banks = edited(PWF, "FIM", "DBSH\n    4 M\n10  M         2\nFBAN\n99999\nFIM")
    assert "single banks under line 87 are skipped" in banks.notes[0]


@pytest.mark.parametrize("moved", [" 50.0 2000", "  50.0 2000", "   50.0 2000"])
def test_a_cdf_base_that_has_moved_is_not_cut(moved):
    assert edited(CDF, "50.0 2000", moved.replace("50.0", "125.")).base_mva == 125


def test_pwf_says_what_it_skips():
    extra = "DMOT\n    4\n    3\n99999\nDGEI\n    2     1 L  2  2     15.\n99999\nEXLF NEWT\nULOG\n2\ncase.sav\n"
    notes = "\n".join(edited(PWF, "FIM\n", extra).notes)
    assert all(words in notes for words in ("DMOT is skipped: 2 record", "(30.0 MW)", "EXLF, ULOG", "end in FIM"))


def test_pwf_in_lower_case_and_with_decimal_commas():
    assert_close_networks(read(PWF, text_of(PWF).replace(".", ",")), read(PWF))
    np.testing.assert_array_equal(ybus(read(PWF, text_of(PWF).lower())), ybus(read(PWF)))


def test_cdf():
    net = read(CDF)
    bus, gen, branch = net.bus, net.gen, net.branch
    assert (net.base_mva, bus.type.tolist(), bus.name[0], net.notes) == (50, [3, 2, 1, 1], "São João  HV", ())
    assert (bus.shunt_g_mw[2], bus.shunt_b_mvar[2], bus.vm_max_pu[2], bus.load_p_mw[2]) == (0.5, 10, 1.05, 60)
    assert (gen.bus.tolist(), gen.p_mw[1], gen.q_mvar[1], gen.q_max_mvar[0]) == ([1, 2, 4], 40.123456, -8.12345, np.inf)
    assert (gen.regulated_bus.tolist(), gen.vm_set_pu[1], net.area.name[0]) == ([0, 30, 0], 0.995, "North")
    assert (branch.tap.tolist(), branch.shift_deg[3], branch.circuit[1]) == ([0, 0, 0.975, 1], -3, "2")
    assert [column[0] for column in (branch.r_pu, branch.x_pu, branch.b_pu, branch.rate_c_mva)] == [
        0.01,
        0.08,
        0.04,
        120,
    ]
    assert row(net.tap_changer) == pytest.approx([3, 4, 1, 0.9, 1.1, 0.04, 17])
    assert row(net.phase_shifter).tolist() == [4, 12, -20, 10]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (PWF, "40.25", "4O.25", "line 13: DBAR: Pg is '4O.25'"),
        (PWF, "    2 L1", "    2 X1", "line 13: DBAR: status is 'X'"),
        (PWF, "    2 L1", "    2ML1", "line 13: DBAR: this record changes 2, which the file has not defined"),
        (PWF, "    2 L1", "\t2 L1", "line 13: DBAR: the line holds a tab"),
        (PWF, "99999\nDLIN", "DLIN", "line 17: the section DBAR of line 10 is not closed"),
        (PWF, "    3         4 1", "99999\n    3         4 1", "line 24: this record stands outside"),
        (PWF, "    3         4 1", "    3         9 1", "line 23: DLIN: unknown bus 9"),
        (PWF, "    2        1 1", "    2        1 7", "line 31: DSHL: there is no circuit 7"),
        (PWF, "Usina        N1010-2.140.25-10.5", "Usina       N1010 -2.  40. -10. ", "line 13: DBAR: voltage is 0.01"),
        (PWF, "-2.\nFBAN", "-2.", "line 37: DBSH: the banks of line 34 are not closed by FBAN"),
        (PWF, "99999\nDLIN", "9999\nDLIN", "line 17: DBAR is closed by 9999, as in ANAREDE's old layout"),
        (CDF, "São João  HV", "São João   HV", "line 3: bus: column 27 must be blank"),
        (CDF, "50.0 2000", "     2000", "line 1: title: columns 32-37 is missing"),
        (CDF, "  30    4", "  31    4", "line 11: branch: unknown bus 31"),
        (CDF, "  30    4", "-999\n  30    4", "line 12: this record stands after"),
        (CDF, "BRANCH DATA", "DATA", "line 11: this record stands after"),
    ],
)
def test_bad_files_name_the_line_and_the_cause(name, old, new, message):
    with pytest.raises(pflow.InputError, match=f"{name}, {message}"):
        edited(name, old, new)
