import itertools

import numpy as np
import pytest

import pflow
from tests.io.samples import SAMPLES, assert_close_networks, edited, imbalance, read, text_of, ybus

FOUR, DEVICES = "four_bus_33.raw", "devices.raw"


def row(table):
    return [column.item() for column in table.columns().values()]


def test_the_sample():
    net = read(FOUR)
    bus, gen, branch = net.bus, net.gen, net.branch
    assert (bus.id.tolist(), bus.name.tolist()) == ([1, 2, 30, 4], ["São João", "O/Hare, N", "MILL", "TOWN"])
    assert (bus.area.tolist(), bus.zone[0], bus.base_kv[3], bus.va_deg[3], net.notes) == ([1, 1, 2, 2], 7, 69, -7, ())
    assert (bus.load_p_mw.tolist(), bus.load_q_mvar.tolist()) == ([0, 0, 50, 35], [0, 0, 20, 11])
    assert [column[2] for name, column in bus.columns().items() if "current" in name or "admit" in name] == [
        10,
        4,
        6,
        3,
    ]
    assert (bus.shunt_g_mw.tolist(), bus.shunt_b_mvar.tolist()) == ([0, 0, 1.5, 0], [0, 0, 10, 6])
    assert (gen.unit_id.tolist(), gen.regulated_bus.tolist()) == (["G1", "G2", "G3"], [0, 30, 0])
    assert (gen.in_service.tolist(), gen.p_max_mw[0], gen.p_min_mw[0]) == ([True, True, False], 140, 10)
    assert (branch.circuit.tolist(), branch.to_bus[1]) == (["1", "A", "B", "@1", "T1"], 30)
    assert branch.in_service.tolist() == [True, True, False, True, True]
    assert [column[0] for column in (branch.g_from_pu, branch.b_from_pu, branch.b_to_pu)] == [0.001, -0.05, -0.03]
    assert (branch.rate_c_mva[4], branch.tap[4], branch.b_from_pu[4], branch.name[4]) == (
        80,
        0.975,
        -0.004,
        "STEP DOWN",
    )
    assert row(net.tap_changer) == pytest.approx([5, 4, 1, 0.9, 1.1, 0.04, 17, "branch 30-4:T1"])
    assert row(net.switched_shunt) == pytest.approx([4, -4, 18, 0, 1, 0.06])
    assert (net.area.name.tolist(), net.area.export_mw.tolist()) == (["NORTH", "SOUTH"], [95, -95])


def expected(bands, flags):
    """The sample, as a file without emergency bands or without the header's flags for ratings gives it."""
    net = read(FOUR)
    net = net if bands else net.with_bus(net.bus.id, vm_emergency_min_pu=0, vm_emergency_max_pu=0)
    return net if flags else net.replace(branch=net.branch.replace(rated_by_current=False))


@pytest.mark.parametrize("version", [29, 30, 34, 35, 36])
def test_every_version_gives_the_same_network(version):
    assert_close_networks(read(f"four_bus_{version}.raw"), expected(bands=version > 30, flags=version > 30))


def test_versions_31_and_32():
    cut = text_of(FOUR).replace("0 / end of induction machines\n", "")
    assert_close_networks(read(FOUR, cut.replace(" 33,", " 32,", 1)), read(FOUR))
    older = cut.replace(" 33,", " 31,", 1).replace("4, 1, 0, 1, 1.03", "4, 1, 1.03").replace("0 / end of GNE\n", "")
    assert_close_networks(read(FOUR, older), read(FOUR))


@pytest.mark.parametrize("version", [30, 33, 34])
def test_a_missing_version_is_inferred(version):
    name = f"four_bus_{version}.raw"
    header = next(line for line in text_of(name).split("\n") if "four buses" in line)
    net = edited(name, header, "0, 100.0")
    assert_close_networks(net, expected(bands=version > 30, flags=False))
    assert f"read as RAW {version}" in net.notes[0]


def test_a_slash_in_the_first_name_does_not_hide_the_version():
    net = edited("four_bus_30.raw", ", 30 / four buses", "", "São João", "A/B")
    assert (net.bus.name[0], net.bus.shunt_b_mvar.tolist()) == ("A/B", [0, 0, 10, 6])


@pytest.mark.parametrize("missing", range(1, 7))
def test_a_shunt_is_never_lost_to_another_section(missing):
    shunt = "4, 1, 0, 1, 1.03, 0.97, 0, 100, '', 6, 1, 6"
    start = text_of(FOUR).split("0 / end of areas")[0]
    text = start + "0\n" * (10 - missing) + shunt + "\n0\nQ\n"
    assert read(FOUR, start + "0\n" * 10 + shunt + "\n0\nQ\n").bus.shunt_b_mvar[3] == 6
    with pytest.raises(pflow.InputError):
        read(FOUR, text)


def test_units_in_the_layout_of_another_version_are_refused():
    with pytest.raises(pflow.InputError, match="generator: STAT must be 0 or 1"):
        edited("four_bus_35.raw", "1.02, 0, 0, 150", "1.02, 0, 150")


def test_blanks_as_separators_and_double_quotes():
    text = text_of(FOUR).replace(",,,,", " 1 2 7").replace("Hare,", "Hare#").replace(",", " ").replace("'", '"')
    assert_close_networks(read(FOUR, text.replace("#", ",")), read(FOUR))


KV, NOMINAL, RATIOS, SHIFTS = np.array([230, 115, 13.8]), np.array([220, 121, 13.2]), [1.03, 0.96, 1.05], [5, 0, -30]
PAIRS, BASES = np.array([0.004 + 0.1j, 0.01 + 0.15j, 0.02 + 0.3j]), np.array([250, 40, 60])
MAGNETISING = 0.002 - 0.006j


def transformer(windings, cw=1, cz=1, cm=1, status=1, pairs=PAIRS, table=0):
    """A file with one transformer, whose data on the system's base are those above, in the given forms."""
    z = pairs if cz == 1 else pairs * BASES / 100
    z = np.column_stack([z.real * BASES * 1e6, abs(z), BASES] if cz == 3 else [z.real, z.imag, BASES])
    y = MAGNETISING * 100 * (NOMINAL[0] / KV[0]) ** 2  # MVA at the winding's nominal voltage
    magnetising = (MAGNETISING.real, MAGNETISING.imag) if cm == 1 else (y.real * 1e6, abs(y) / BASES[0])
    ratios = RATIOS * {1: np.ones(3), 2: KV, 3: KV / NOMINAL}[cw]
    lines = [
        ["0, 100, 33\n\n"],
        *([k + 1, "'B'", KV[k], 1] for k in range(3)),
        *[[0]] * 5,
        [1, 2, 3 * (windings == 3), "'1'", cw, cz, cm, *magnetising, 2, "'T'", status],
        z[: 2 * windings - 3].ravel(),
        *([ratios[k], NOMINAL[k], SHIFTS[k], *[0] * 10, table * (k == 0)] for k in range(windings)),
        *[[0]] * 4,
        ["1, 1, 1, 1.1, 2\n2, -10, 1, 10, 3\n0\nQ"],
    ]
    return read("t.raw", "\n".join(", ".join(map(str, line)) for line in lines))


def behind_ratios(inner):
    """Ybus of a network of impedances whose first nodes stand behind the ideal ratios."""
    ratio = np.append(RATIOS * np.exp(1j * np.deg2rad(SHIFTS)), 1)[: len(inner)]
    return inner / np.outer(ratio.conj(), ratio) + np.diag([MAGNETISING] + [0] * (len(inner) - 1))


def star(on=(1, 1, 1)):
    y = np.array(on) / np.linalg.solve([[1, 1, 0], [0, 1, 1], [1, 0, 1]], PAIRS)
    return behind_ratios(np.block([[np.diag(y), -y[:, None]], [-y, y.sum()]]))


@pytest.mark.parametrize("forms", list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))))
def test_transformers_in_every_form(forms):
    two = behind_ratios(np.array([[1, -1], [-1, 1]]) / PAIRS[0])
    np.testing.assert_allclose(ybus(transformer(2, *forms))[:2, :2], two, atol=1e-10)
    np.testing.assert_allclose(ybus(transformer(3, *forms)), star(), atol=1e-10)


def test_the_status_of_three_windings():
    on = {status: transformer(3, status=status).branch.in_service.tolist() for status in (0, 2, 3, 4)}
    assert on == {0: [0, 0, 0], 2: [1, 0, 1], 3: [1, 1, 0], 4: [0, 1, 1]}
    assert (transformer(3, status=0).bus.type[3], transformer(3).bus.name[3]) == (4, "T star")


def test_a_star_leg_may_be_zero():
    assert transformer(3, pairs=np.array([0.1j, 0.3j, 0.2j])).branch.x_pu.tolist() == [
        0,
        *[pytest.approx(x) for x in (0.1, 0.2)],
    ]


def test_correction_tables_by_ratio_and_by_angle():
    plain = transformer(2).branch.x_pu[0]
    assert [transformer(2, table=k).branch.x_pu[0] / plain for k in (1, 2, 9)] == pytest.approx([1.3, 2.5, 1])
    assert "table that the file lacks" in transformer(2, table=9).notes[0]
    corrected, uncorrected = (net.branch for net in (read(DEVICES), edited(DEVICES, "33, 1\n", "33, 0\n")))
    factors = (corrected.r_pu + 1j * corrected.x_pu) / (uncorrected.r_pu + 1j * uncorrected.x_pu)
    assert factors[3:6] == pytest.approx([0.95 + 0.01j, 1, 1])


def test_controls_follow_the_form_of_the_ratio():
    taps = edited(DEVICES, "0, 0, 440", "1, -4, 440").tap_changer
    assert (taps.branch.tolist(), taps.bus[0], taps.tap_min[0], taps.tap_max[0]) == ([4], 4, 0.9, pytest.approx(1.1))
    shifters = edited(FOUR, "1, 4, 1.1, 0.9, 1.02, 0.98", "3, 0, 20, -10, 35, 25").phase_shifter
    assert row(shifters) == [5, 30, -10, 20, "branch 30-4:T1"]


def fixed(net):
    return net.bus.fixed_p_mw + 1j * net.bus.fixed_q_mvar


@pytest.mark.parametrize(
    ("setting", "sent", "received"),
    [("1, 10, 100, 250", 100, 98.4492), ("1, 10, -100, 250", 101.6, 100), ("2, 10, 400, 250, 0, 10", 100, 98.4)],
)
def test_a_two_terminal_link(setting, sent, received):
    off = edited(DEVICES, "'LINK', 1", "'LINK', 0")
    link = fixed(edited(DEVICES, "1, 10, 100, 250", setting)) - fixed(off)
    assert link.real == pytest.approx([-sent, 0, 0, 0, 0, received, 0], abs=1e-4)
    # The power factor is close to the DC voltage over the no-load voltage.
    amperes = np.sqrt((sent - received) / 10)
    assert -link[0].real / abs(link[0]) == pytest.approx(sent / amperes / (1.3505 * 400 * 0.5), rel=0.005)
    assert (link[5].imag < 0, off.link.in_service[0]) == (True, False)


def test_other_devices():
    net = read(DEVICES)
    vsc = fixed(net) - fixed(edited(DEVICES, "'LIGHT', 1", "'LIGHT', 0"))
    assert vsc[1:3] == pytest.approx([-50.2 - 4 * 0.2523**2 - 0.1, 50 + 37.5j], abs=1e-3)
    ring = fixed(net) - fixed(edited(DEVICES, "3, 3, 2, 1", "3, 3, 2, 0"))
    assert ring.real == pytest.approx([-30, 10, 0, 0, 0, 20, 0])
    upfc = fixed(net) - fixed(edited(DEVICES, "3, 6, 1, 25", "3, 6, 0, 25"))
    assert upfc[[2, 5]] == pytest.approx([-25 - 5j, 25 + 5j])
    assert (net.branch.name[-1], net.branch.x_pu[-1], net.bus.load_p_mw[4], len(net.gen)) == ("TCSC", 0.3, 8, 2)


def test_all_that_is_approximated_is_told_with_its_power():
    with pytest.warns(pflow.DataWarning) as caught:
        net = pflow.load(SAMPLES[DEVICES])
    told = "\n".join(str(warning.message) for warning in caught)
    for words in ("1 two-terminal", "100.0 MW", "1 VSC", "1 multi-terminal", "3 FACTS", "25.0 MW", "8.0 MW", "1 GNE"):
        assert words in told
    assert all(words in "".join(net.notes) for words in ("multi-section", "substation", "not a solution"))
    assert pflow.PowerFlow(net).solve().notes[: len(net.notes)] == net.notes


def test_solved_voltages_tell_what_a_statcom_supplies(tmp_path):
    net = read(FOUR).with_bus(4, fixed_q_mvar=12.5)
    result = pflow.PowerFlow(net).solve()
    bus = net.bus.replace(vm_pu=result.bus.vm_pu, va_deg=result.bus.va_deg, fixed_q_mvar=0)
    gen = net.gen.replace(p_mw=np.nan_to_num(result.gen.p_mw), q_mvar=np.nan_to_num(result.gen.q_mvar))
    pflow.save(net.replace(bus=bus, gen=gen), tmp_path / "solved.raw")
    text = (tmp_path / "solved.raw").read_text(encoding="utf-8")
    again = read(FOUR, text.replace("0 / END OF FACTS", "'S', 4, 0, 1, 0, 0, 1, 50\n0 / END OF FACTS"))
    assert (again.bus.fixed_q_mvar[3], abs(imbalance(again)).max()) == pytest.approx((12.5, 0), abs=1e-4)


def test_repairs():
    bare = edited(FOUR, "1, 'G1'", "30, 'G1'")
    assert (bare.gen.bus[-1], bare.gen.vm_set_pu[-1], len(bare.notes)) == (1, 1.02, 2)
    loop = edited(FOUR, "1, -30", "30, -30")
    assert (loop.branch.in_service[1], loop.bus.shunt_b_mvar[2]) == (False, pytest.approx(12))
    assert "unknown buses are ignored: 31" in edited(FOUR, "0.99, 30,", "0.99, 31,").notes[0]
    assert edited(FOUR, "0.975", "0").branch.tap[4] == 1
    wind = edited(FOUR, "70, 0\n", "70, 0" + ", 0" * 8 + ", 2, 0.8\n").gen
    assert (wind.q_min_mvar[1], wind.q_max_mvar[1]) == pytest.approx((-30, 30))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 37,", "line 1: this is RAW version 37"),
        ("100.0", "0", "line 1: header: SBASE"),
        (" 33,", " 30,", "line \\d+: "),
        ("230, 2", "230, 7", "line 5: bus row 2: bus 2 has type 7"),
        ("4, 'TOWN'", "4, 'TOWN", "line 7: bus: the quotation mark of NAME"),
        ("7, 50, 20", "7, 5O, 20", "line 9: load: PL is '5O'"),
        ("7, 50, 20", "7, nan, 20", "line 9: load: PL is 'nan'"),
        ("2, 'G2'", "3, 'G2'", "line 16: generator: unknown bus 3"),
        ("0, 1e-4, 0, 200", "0", "line 22: branch: X is missing"),
        ("'T1', 1", "'T1', 4", "line 24: transformer: CW is 4"),
        ("0.975", "-1", "line 26: transformer winding: WINDV"),
        ("\n1, 0\n", "\n,,\n", "line 28: the section ends within a transformer record"),
        ("Q\n", "1, 2\n", "line 46: a record follows the last section"),
    ],
)
def test_bad_files_name_the_line_and_the_cause(old, new, message):
    with pytest.raises(pflow.InputError, match=f"{FOUR}, {message}"):
        edited(FOUR, old, new)
