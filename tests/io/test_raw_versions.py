"""The layouts before version 30 and after 35, and the solver settings of a file."""

import json

import numpy as np
import pytest

import pflow
from pflow.network.file_settings import matching_options
from pflow.notes import code_of
from tests.cli.test_commands import run
from tests.io.samples import SAMPLES, assert_close_networks, edited, read, text_of, ybus

OLDEST, OLD, NEWEST = "four_bus_23.raw", "four_bus_26.raw", "four_bus_36.raw"
ADJUSTMENT = "30, 4, 'T1', 4, 1.1, 0.9, 1.02, 0.98, 0.0125, 0, 1"


def version_30():
    """Without its transformer's name, which older versions have no field for."""
    return edited("four_bus_30.raw", "STEP DOWN", "")


@pytest.mark.parametrize("comment", ["PSS/E-24.1", "PSS/E-25", "PSS/E-26.2", "PSS(tm)E-27.0", ""])
def test_transformers_among_the_branches(comment):
    net = edited(OLD, "PSS/E-26.2", comment)
    assert_close_networks(net, version_30())
    assert_close_networks(net, version_30(), ["load", "shunt", "transformer", "winding"])


@pytest.mark.parametrize("comment", ["PSS/E-27", "PSS/E-28", ""])
@pytest.mark.parametrize("device", ["", "'', "])
def test_the_versions_with_windings_and_no_vsc(comment, device):
    net = edited("four_bus_29.raw", "PSS/E-29.0", comment, "0 / end of VSC DC\n", "", "'', 6", device + "6")
    assert_close_networks(net, read("four_bus_30.raw"))


def test_version_29_without_its_number():
    assert_close_networks(edited("four_bus_29.raw", "PSS/E-29.0", ""), read("four_bus_30.raw"))


def test_version_23_has_its_loads_in_the_buses():
    net = read(OLDEST)
    plain = dict.fromkeys(
        (f"load_{kind}_{part}" for kind in ("current", "admittance") for part in ("p_mw", "q_mvar")), 0
    )
    assert_close_networks(net, version_30().with_bus(30, **plain))
    assert (net.load.id.tolist(), list(map(code_of, net.notes))) == (["load 30:1", "load 4:1"], ["version_inferred"])


@pytest.mark.parametrize(
    ("adjustment", "control", "on"),
    [
        ("4, 30, 'T1', 30, 1.1, 0.9, 1.02, 0.98", "voltage", True),
        ("30, 4, 'T1', 4, 1.1, 0.9, 1.02, 0.98, 0.01, 0, 0", "voltage", False),
        ("30, 4, 'T1', 0, 1.1, 0.9, 20, -10", "mvar", True),
        ("30, 4, 'T1', 0, 20, -10, 35, 25", "mw", True),
        ("30, 4, 'T1', 0, 1.5, 0.51, 1.5, 0.51", "", False),
        ("30, 4, 'T9', 4, 1.1, 0.9, 1.02, 0.98", "", False),
    ],
)
def test_what_an_adjustment_holds(adjustment, control, on):
    net = edited(OLD, ADJUSTMENT, adjustment)
    assert (net.winding.control[0], net.winding.control_on[0]) == (control, on)
    assert net.phase_shifter.p_set_mw.tolist() == [30] * (control == "mw")
    assert net.tap_changer.bus.tolist() == [30] * (control == "voltage" and on)
    assert ("record_without_branch" in map(code_of, net.notes)) == ("T9" in adjustment)


def test_an_old_transformer_has_its_angle_and_its_correction():
    table = "1, 0.9, 2, 1, 3\n0 / end of corr"
    branch = edited(OLD, "0.975, 0,", "0.975, 5,", "0.0125, 0", "0.0125, 1", "0 / end of corr", table).branch
    assert (branch.shift_deg[4], branch.x_pu[4]) == (5, pytest.approx(0.12 * 2.75))


def test_the_facts_record_of_version_29():
    device = "1, 1, 2, 3, 0, 0, 1, 0, 9999, 0.9, 1.1, 1, 0, 0.05, 1, 0.01, 0.3\n0 / end of FACTS"
    branch = edited("four_bus_29.raw", "0 / end of FACTS", device).branch
    assert (branch.r_pu[-1], branch.x_pu[-1]) == (0.01, 0.3)


def test_what_version_36_adds():
    net = edited(
        NEWEST,
        *("140, 10\n", "140, 10, 0" + ", 0" * 8 + ", 0, 1, 'DROOP', 'DAM'\n"),
        *("0.0001, 'SF6'", "0.0001, 'OIL'"),
        *("0 / end of interfaces", "'WEST', 1, 1, 100\n0 / end of interfaces"),
        *("0 / end of induction", "4, '1', 1, 1, 2, 2, 7, 1, 'PUMP', 1, 1, 10, 69, 1, 3\n0 / end of induction"),
        *("-0.03, 1\n", "-0.03, 1, 1, 2, 10.0\n"),
    )
    names = net.load.name[0], net.load.name[-1], *net.shunt.name, net.gen.name[0]
    assert names == ("SAWS", "PUMP", "BANK", "STEPS", "DAM")
    assert (net.load.p_mw[-1], net.branch.rate_a_mva[3], net.branch.rate_c_mva[3]) == (3, 50, 70)
    assert {"droop_ignored", "interfaces_skipped", "branch_flag_ignored"} <= set(map(code_of, net.notes))
    assert list(map(code_of, edited(NEWEST, "0.0001, 'SF6'", "0.0001, 'AIR'").notes)) == ["unknown_rating_set"]


@pytest.mark.parametrize(("name", "old", "new"), [(NEWEST, " 36,", " 35,"), ("four_bus_35.raw", " 35,", " 36,")])
def test_a_wrong_version_is_refused(name, old, new):
    with pytest.raises(pflow.InputError, match=r"line \d+"):
        edited(name, old, new)


@pytest.mark.parametrize("name", ["ST JOHN'S", "MILLS' TAP", "MILLS'", "PIER' 2", "5'6 KV", "D'A D' B", "'TIL", "A''B"])
@pytest.mark.parametrize("separator", [", ", " "])
def test_a_name_may_hold_apostrophes(name, separator):
    line = "4, 'TOWN', 69, 1, 2, 7, 1, 1.0, -7"
    new = line.replace(", ", separator).replace("TOWN", name)
    net = edited("four_bus_33.raw", line, new, "'STEP DOWN'", f"'{name:12}'")
    assert (net.bus.name[3], net.branch.name[4], net.bus.va_deg[3]) == (name, name, -7)
    np.testing.assert_array_equal(ybus(net), ybus(read("four_bus_33.raw")))


def test_the_settings_of_a_file_are_kept_with_their_options():
    net = read(NEWEST)
    options, stops = matching_options(net.file_settings), {"tol": 1e-3, "max_iterations": 20}
    assert options == {"q_limits": True, "controls": ("tap_changer",), "area_interchange": True} | stops
    assert pflow.PowerFlow(net, **options).solve().converged
    other = edited(
        NEWEST, "ACTAPS=1, AREAIN=1, PHSHFT=0, FLATST=0, VARLIM=99", "actaps=x phshft = 1 flatst=1 varlim=-1"
    )
    assert list(matching_options(other.file_settings)) == ["controls", "start", "tol", "max_iterations"]
    assert read("four_bus_33.raw").file_settings == ()


def test_info_shows_flags_that_pf_takes():
    shown = run("info", SAMPLES[NEWEST]).stdout
    assert next(line for line in shown.split("\n") if line.startswith("AREAIN")).rstrip().endswith("--area-interchange")
    flags = shown.rpartition("these flags:")[2].split()
    assert flags == [
        "--q-limits",
        "--controls",
        "tap_changer",
        "--area-interchange",
        "--tol",
        "0.001",
        "--max-iterations",
        "20",
    ]
    assert json.loads(run("pf", SAMPLES[NEWEST], *flags, "--json").stdout)["converged"]
    listed = json.loads(run("info", SAMPLES[NEWEST], "--json").stdout)["file_settings"]
    assert {row["name"]: row["options"] for row in listed}["VARLIM"] == {"q_limits": True}
    assert "settings" not in run("info", "case9").stdout


def test_an_old_file_that_is_cut_short_is_told():
    assert "cut short" in read(OLDEST, text_of(OLDEST).split("4, 1, 1.03")[0]).notes[-1]
