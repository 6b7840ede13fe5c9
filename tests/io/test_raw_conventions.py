"""PSS/E's rules beyond the records, against the closed form of two buses joined by a reactance of 0.1 pu."""

import json
import pickle

import numpy as np
import pytest

import pflow
from pflow.io import folder_1
from pflow.io.rereading import as_spelt
from pflow.notes import code_of
from tests.io.samples import assert_close_networks, edited, read
from tests.support import assert_same_table

FOUR, DEVICES = "four_bus_33.raw", "devices.raw"


def voltage(p_mw, q_mvar):
    """At the bus that draws this, as 'VM, VA'."""
    half = 0.5 - q_mvar / 1000
    vm = np.sqrt(half + np.sqrt(half**2 - (p_mw**2 + q_mvar**2) / 1e6))
    return float(vm), float(-np.rad2deg(np.arcsin(p_mw / 1000 / vm)))


def two_buses(kind, stored, units, load="100, 40", header=""):
    sections = [
        f"1, 'A', 138, 3\n2, 'B', 138, {kind}, 1, 1, 1, {stored[0]}, {stored[1]}",
        f"2, '1', 1, 1, 1, {load}\n0",
        "1, '1', 0, 0\n" + "\n".join(f"2, '{k}', {unit}" for k, unit in enumerate(units)),
        "1, 2, '1', 0, 0.1",
    ]
    return read("a.raw", f"0, 100, 33 / {header}\n\n\n" + "\n0\n".join(sections) + "\n0\nQ")


def solved(net):
    bus = pflow.PowerFlow(net).solve().bus
    return pytest.approx((bus.vm_pu[1], bus.va_deg[1]), abs=1e-6)


@pytest.mark.parametrize(
    ("stored", "header", "runs"),
    [
        (voltage(100, 40), "", False),
        (voltage(50, 30), "", True),
        (voltage(20, 0), "", False),
        ((1, 0), "", False),
        ((1, 0), "MATPOWER 8.1", True),
        ((1, 0), "written by pflow", True),
    ],
)
def test_a_machine_on_a_load_bus_runs_only_if_its_writer_meant_that(stored, header, runs):
    net = two_buses(1, stored, ["50, 10"], header=header)
    assert solved(net) == (voltage(50, 30) if runs else voltage(100, 40))
    assert list(map(code_of, net.notes)) == ["units_on_load_buses" + "_stopped" * (not runs)]


def test_a_condenser_on_a_load_bus_is_judged_by_its_mvar():
    assert [two_buses(1, voltage(100, q), ["0, 30"]).gen.in_service[1] for q in (10, 40)] == [True, False]


WIND = "40, 0, 99, -99, 1, 0, 100, 0, 1, 0, 0, 1, 1, 100, 50, 0" + ", 0" * 8 + ", 3, 0.8"


@pytest.mark.parametrize(
    ("units", "drawn"),
    [
        (["20, 0, 0, 0"], (80, 40)),
        (["20, 0, 15, 15", "10, 5, 5, 5"], (70, 20)),
        (["20, 0, 0, 0", "10, 5, 50, -50, 1, 0, 100, 0, 1, 0, 0, 1, 0"], (80, 40)),
        ([WIND], (60, 10)),
    ],
)
def test_units_of_fixed_mvar_hold_no_voltage(units, drawn):
    assert solved(two_buses(2, (1, 0), units)) == voltage(*drawn)


def test_a_bus_that_still_holds_its_voltage():
    assert two_buses(2, (1, 0), ["20, 0, 0, 0", "10, 0, 50, -50"]).bus.type[1] == 2
    assert two_buses(2, (1, 0), ["20, 0, 0, 0"], header="written by pflow").bus.type[1] == 2
    state = voltage(80, 10)  # solved without limits
    assert solved(two_buses(2, state, [f"20, 30, 0, 0, {state[0]}"])) == state


def tied(name=FOUR, *changes):
    """The sample, with one voltage at the ends of its breaker."""
    return edited(name, "0.99, -4", "1.01, -2", *changes)


def test_the_zero_impedance_threshold():
    net = tied()
    assert (net.branch.x_pu[3], net.switch.branch[0], read(FOUR).branch.x_pu[3]) == (0, 4, 1e-4)
    bus = pflow.PowerFlow(net).solve().bus
    assert (bus.vm_pu[1], bus.va_deg[1]) == (bus.vm_pu[2], bus.va_deg[2])
    kept = [tied(FOUR, "0, 1e-4", other).branch.x_pu[3] for other in ("0, -5e-5", "0, 2e-4", "1e-5, 1e-4")]
    assert kept == [0, 2e-4, 1e-4]
    for threshold, x, expected in (("0.001", "0.0005", 0), ("0.00005", "0.0001", 1e-4), ("0", "0.0001", 1e-4)):
        net = tied("four_bus_35.raw", "THRSHZ=0.0001", f"THRSHZ={threshold}", "'@1', 0.0001", f"'@1', {x}")
        assert net.branch.x_pu[3] == expected


@pytest.mark.parametrize(("drawn_mvar", "b_pu"), [(10, 0.2), (20, 0)])
def test_the_stored_state_tells_charging_from_magnetising(drawn_mvar, b_pu):
    """The unit supplies 20 Mvar less if all of B stands at its bus, and 10 less if half does."""
    vm, va = voltage(50, 0)
    sent = 1000 * (1 - vm * np.cos(np.deg2rad(va)))
    far = (20 - drawn_mvar) * vm**2
    text = f"0 100\n\n\n1, 3, 0, 0, 0, 0, 1, 1, 0, 'A', 1, 1\n2, 1, 50, {far}, 0, 0, 1, {vm}, {va}, 'B', 1, 1\n0\n"
    text += f"1, '1', 50, {sent - drawn_mvar}\n0\n1, 2, '1', 0, 0.1, 0.2, 0, 0, 0, 1\n0\nQ"
    net = read("a.raw", text)
    assert (net.branch.b_pu[0], solved(net)) == (b_pu, (vm, va))


@pytest.mark.parametrize(
    ("end", "record"),
    [
        ("loads", "77, '1', {}, 1, 1, 5, 5"),
        ("fixed shunts", "77, '1', {}, 0, 5"),
        ("generators", "77, '1', 5, 0, 9, -9, 1, 0, 10, 0, 1, 0, 0, 1, {}"),
        ("branches", "77, 2, '1', 0, 0.1, 0, 0, 0, 0, 0, 0, 0, 0, {}"),
        ("branches", "2, 0, '1', 0, 0.1, 0, 0, 0, 0, 0, 0, 0, 0, {}"),
        ("transformers", "2, 77, 0, '1', 1, 1, 1, 0, 0, 2, '', {}\n0, 0.1\n1\n1"),
        ("transformers", "2, 4, 77, '1', 1, 1, 1, 0, 0, 2, '', {}\n0, 0.1, 9, 0, 0.1, 9, 0, 0.1\n1\n1\n1"),
        ("two-terminal DC", "'L', {}, 1, 50, 250\n1, 2, 20, 5\n77, 2, 20, 5"),
        ("two-terminal DC", "'L', {}, 1, 50, 250"),
        ("VSC DC", "'V', {}, 1\n77, 1, 1, 200\n2, 2, 1, 50"),
        ("switched shunts", "77, 1, 0, {}, 1.03, 0.97, 0, 100, '', 6, 1, 6"),
    ],
)
def test_a_record_at_an_unknown_bus_is_left_out_only_if_it_is_off(end, record):
    def with_status(status):
        return edited(FOUR, f"0 / end of {end}", f"{record.format(status)}\n0 / end of {end}")

    assert_close_networks(with_status(0), read(FOUR))
    assert list(map(code_of, with_status(0).notes)) == ["record_without_bus"]
    with pytest.raises(pflow.InputError, match=r"unknown bus|ends within"):
        with_status(1)


def test_converters_as_other_programs_write_them():
    def with_link(section, records):
        return edited(FOUR, f"0 / end of {section}", f"{records}\n0 / end of {section}").converter

    ends = with_link("VSC DC", "'V', 1, 1\n1, 2, 2, -10, 1\n4, 2, 2, 9.6, 0.8")
    assert (ends.p_mw + 1j * ends.q_mvar).tolist() == pytest.approx([-10, 9.6 + 7.2j])
    angle = np.rad2deg(np.arccos(0.7))  # a power factor of 0.6
    ends = with_link("two-terminal DC", f"'L', 1, 0, 60, 400\n1, 0, {angle}, 0, 0, 0, 0\n4, 1, 0, 0, 0, 0, 0")
    assert (ends.p_mw + 1j * ends.q_mvar).tolist() == pytest.approx([-60 - 80j, 60 - 30j])
    with pytest.raises(pflow.InputError, match="both converters hold the DC voltage"):
        with_link("VSC DC", "'V', 1, 1\n1, 1, 1, 200\n4, 1, 1, 200")


def reread():
    """A network to which all three rules apply, and the same as the first release read it."""
    changes = "40, 8, 50, -30", "40, 8, 9, 9", "2, 'G3'", "4, 'G3'", "1, 0, 100, 9", "1, 1, 100, 9"
    return tied(FOUR, *changes), tied(FOUR, *changes, "four buses", "written by pflow")


def test_the_rules_can_be_undone():
    net, spelt = reread()
    assert len(net.notes) == 3
    for table in ("bus", "gen", "branch"):
        assert_same_table(getattr(as_spelt(pickle.loads(pickle.dumps(net))), table), getattr(spelt, table))


def test_a_run_that_began_on_the_earlier_reading_is_never_mixed_in(tmp_path, monkeypatch):
    net, spelt = reread()
    pflow.ContingencyScreen(spelt, out=tmp_path).solve()
    with pytest.raises(pflow.InputError, match=r"differs in net\.bus\.type"):
        pflow.ContingencyScreen(net, out=tmp_path, resume=True).solve()

    # The folder as format 1 had it, with the digest that the earlier reading gives.
    manifest, digests, fingerprint = json.loads((tmp_path / "manifest.json").read_text()), [], folder_1.fingerprint
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format": 1}))
    monkeypatch.setattr(folder_1, "fingerprint", lambda *given: digests.append(fingerprint(*given)) or digests[-1])
    with pytest.raises(pflow.InputError, match=r"cannot be resumed$"):
        pflow.ContingencyScreen(spelt, out=tmp_path, resume=True).solve()
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format": 1, "fingerprint": digests[0]}))

    with pytest.raises(pflow.InputError, match=r"now read differently.*--overwrite"):
        pflow.ContingencyScreen(net, out=tmp_path, resume=True, tol=1e-7).solve()
    result = pflow.ContingencyScreen(net, out=tmp_path, resume=True).solve()
    assert "corrected for the way that the file is read" in "".join(result.notes)
    assert_same_table(result.outage, pflow.ContingencyScreen(net).solve().outage)
