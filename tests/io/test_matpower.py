import codecs
import re
from pathlib import Path

import numpy as np
import pytest

import pflow
from tests.support import assert_same_table, case, random_grid

SAMPLE = Path(__file__).parents[1] / "data" / "three_bus.m"
TEXT = SAMPLE.read_text(encoding="utf-8")
TABLES = ("bus", "gen", "branch", "cost_p", "cost_q", "tap_changer", "phase_shifter", "switched_shunt")


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "edited.m").write_bytes(content.encode() if isinstance(content, str) else content)
        return pflow.load(tmp_path / "edited.m")

    return read


def assert_same_network(first, second):
    assert first.base_mva == second.base_mva
    for name in TABLES:
        assert_same_table(getattr(first, name), getattr(second, name))


def test_the_sample():
    net = pflow.load(SAMPLE)
    assert (net.bus.id.tolist(), net.bus.name.tolist()) == ([30, 7, 1200], ["São João", "O'Hare 50% ];", "Load"])
    assert (net.gen.q_max_mvar.tolist(), net.gen.participation.tolist()) == ([np.inf, 30], [0, 0])
    assert (net.branch.tap[2], net.branch.shift_deg[2], net.cost_p.data[1, 3], net.notes) == (0.98, 2, 2000, ())


@pytest.mark.parametrize(
    "variant",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("latin-1"),
        re.sub(r"(?<=\d)\t", ", ", TEXT),
        TEXT.replace(";\n\t", "\n\t"),
        TEXT.replace("0.9;\n", "0.9; "),
        TEXT.replace("\t138", " ... it's continued ]\n138"),
        TEXT.replace("0.9;\n", "0.9; % it's a ] comment\n%\t9\t1\t0;\n\n"),
        TEXT + "%{\nmpc.baseMVA = 1;\n%{\n%}\nmpc.bus = [];\n%}\n",
        TEXT.replace("\t90\t30", "\t180/2 sqrt(900)").replace("\t-30", " -60/2").replace("\t200\t", " 250 - 50 "),
        TEXT.replace("= 100;", "= -(-2^2) * 50 * 2^-1;").replace("0.08", "8d-2"),
        TEXT.replace("mpc", "s") + "end\n",
        TEXT.split("\n", 1)[1],
        TEXT.replace("0.9;", "0.9 1 2 3 4;").replace("360;", "360 7;"),
        TEXT + "flag = 0;\nif flag\n mpc.bus(:, 3) = unknown(1);\nelseif ~flag, x = 1; else, mpc.baseMVA = 1; end\n",
        TEXT + "return\nmpc.baseMVA = 1;\n",
    ],
    ids=lambda _: "",
)
def test_other_spellings_read_the_same(read, variant):
    assert_same_network(read(variant), pflow.load(SAMPLE))


def test_statements_after_the_tables(read):
    net = read(
        TEXT
        + """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
            GS, BS, BUS_AREA, VM, VA, BASE_KV] = idx_bus;
        define_constants;
        ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
        mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
        mpc.gen(find(isinf(mpc.gen(:, QMAX)) & mpc.gen(:, PG) <= 0), QMAX) = 99;
        mpc.bus(2:end, PD) = [1 2]';
        mpc.branch(end + 1, :) = mpc.branch(1, :);
        mpc.branch(1, :) = [];
        mpc.branch(1, ANGMAX) = 45;
        """
    )
    assert net.branch.x_pu == pytest.approx(np.array([0.1, 0.12, 0.08]) / 190.44)
    assert (net.bus.load_p_mw.tolist(), net.bus.load_q_mvar) == ([0, 1, 2], pytest.approx([0, 15, 67.5]))
    assert (net.gen.q_max_mvar.tolist(), net.branch.angle_max_deg[0]) == ([99, 30], 45)


def test_version_1(read):
    old = TEXT.replace("mpc = ", "[baseMVA, bus, gen, branch, areas, gencost] = ").replace("mpc.", "")
    net = read(
        old.replace("\t-360\t360", " 11 12 13 14")
        .replace("80\t0;", "80 0 1 2 3 4;")
        .replace("200\t0;", "200 0 1 2 3 4;")
    )
    assert_same_table(net.branch, pflow.load(SAMPLE).branch)
    assert_same_table(net.gen, pflow.load(SAMPLE).gen)


def test_a_status_below_zero_stops_a_unit_but_not_a_branch(read):
    net = read(TEXT.replace("100\t1\t80", "100\t-1\t80").replace("2\t1\t-360", "2\t-1\t-360"))
    assert (net.gen.in_service.tolist(), net.branch.in_service.all()) == ([True, False], True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t20\t5", "\t20", "line 7: row 2 has 12 columns"),
        ("\t1.1\t0.9", "", "line 5: the bus table has 11 columns"),
        ("\t90", "\tNaN", "line 8: bus row 3: load_p_mw is NaN"),
        ("\t90", "\tInf", "line 8: bus row 3: load_p_mw is inf"),
        ("\t90", "\tabc", "line 8: 'abc' is not a number"),
        ("\t90", "\t9.0.1", "line 8: unexpected"),
        ("\t90", "\t9,5", "line 8: .* decimal commas"),
        ("\t7\t2", "\t30\t2", "line 7: bus row 2: bus 30 is repeated"),
        ("\t7\t2", "\t7.5\t2", "line 7: bus row 2: id is 7.5"),
        ("\t7\t2", "\t7\t5", "line 7: bus row 2: bus 7 has type 5"),
        ("\t7\t40", "\t8\t40", "line 12: gen row 2: unknown bus 8"),
        ("\t1.01", "\t0", "line 12: gen row 2: the unit at bus 7 has the voltage set point 0"),
        ("\t7\t1200", "\t7\t99", "line 16: branch row 2: unknown bus 99"),
        ("\t7\t1200", "\t7\t7", "line 16: branch row 2: .* joins a bus to itself"),
        ("= 100;", "= 0;", "line 4: baseMVA"),
        ("mpc.gen =", "mpc.generators =", "defines no mpc.gen"),
        ("0.9;\n];", "0.9;", "line 5: this table has no closing"),
        ("mpc.version", "system('ls'); mpc.version", "line 3: 'system' is not"),
        ("mpc.version", "for k = 1:2\nend\nmpc.version", "line 3: 'for' is not supported"),
        ("mpc.version", "x = [1 2; 3 4] * [1 0; 0 1]; mpc.version", "line 3: .* between matrices"),
        ("mpc.version", "x = 1:1e12; mpc.version", "line 3: .* more than"),
        ("mpc.version", "x = " + "(" * 500 + "1; mpc.version", "line 3: .* nested"),
        ("mpc.bus_name", "mpc = scale_load(2, mpc); mpc.bus_name", "line 23: 'scale_load' is not"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_name_the_file_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(pflow.InputError, match=f"edited.m.*{message}"):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(("content", "message"), [("", "defines no"), (b"\x89PNG\0\0\0\0", "not a text file")])
def test_files_that_are_no_case(read, content, message):
    with pytest.raises(pflow.InputError, match=message):
        read(content)


def test_a_fault_deep_in_a_long_table_has_its_line(read):
    rows = [f"{k} 1 0 0 0 0 1 1 0 138 1 1.1 0.9; % {k}\n" for k in range(2000, 12000)]
    for row, message in (("5 1 0;\n", "line 9006: row 9001 has 3 columns"), (rows[0], "line 9006: .* is repeated")):
        with pytest.raises(pflow.InputError, match=message):
            read(TEXT.replace("mpc.bus = [\n", "mpc.bus = [\n" + "".join([*rows[:9000], row, *rows[9000:]])))


def test_missing_files(tmp_path):
    for name, message in (("case14.m", "no such file"), ("case141x", "Similar names: case14"), (tmp_path, "folder")):
        with pytest.raises(pflow.InputError, match=message):
            pflow.load(name)


def test_mutated_files_give_a_network_or_our_own_error(read):
    rng, outcomes = np.random.default_rng(0), set()
    source = TEXT + "x = mpc.bus(1:end, [3 4])' .* 2;\nif x(1, 1) > 0, mpc.gen(2, :) = mpc.gen(1, :); end\n"
    for _ in range(1500):
        at = rng.integers(len(source))
        new = (
            source[:at]
            + rng.choice([*"[](){};:,.'\"=-+*/^%~e9 \n", "", "end", "[]"])
            + source[at + rng.choice([0, 1, 5, 999]) :]
        )
        try:
            outcomes.add(type(read(new)))
        except pflow.InputError:
            outcomes.add(pflow.InputError)
    assert outcomes == {pflow.Network, pflow.InputError}


def test_dc_lines_are_left_out_with_a_warning_and_kept_for_saving(read, tmp_path):
    with pytest.warns(pflow.DataWarning, match="dcline.*1 in service, carrying 25.0 MW"):
        net = read(TEXT + "mpc.dcline = [30 7 1 25 24 0 0 1 1 0 99 -Inf Inf -9 9 0 0];\nmpc.owner.name = 'us';\n")
    assert pflow.PowerFlow(net).solve().notes[:2] == net.notes
    pflow.save(net, tmp_path / "again.m")
    with pytest.warns(pflow.DataWarning):
        again = pflow.load(tmp_path / "again.m")
    assert (again.extra["dcline"].tolist(), again.extra["owner.name"]) == (net.extra["dcline"].tolist(), "us")


def test_a_faulty_cost_table_does_not_stop_a_power_flow(read):
    net = read(TEXT.replace("\t1\t0\t0\t2\t0\t0\t80\t2000;\n", ""))
    assert (len(net.cost_p), "1 rows for 2 generators" in net.notes[0]) == (0, True)


@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
@pytest.mark.parametrize("make", [lambda: pflow.load(SAMPLE), lambda: random_grid(0), lambda: case("case30Q")])
def test_saving_and_loading_changes_nothing(make, tmp_path):
    net = make()
    net = net.with_gen(1, regulated_bus=net.bus.id[2], name="G'1").replace(
        tap_changer=pflow.TapChangers(branch=3, bus=net.bus.id[2], vm_set_pu=1 / 3),
        switched_shunt=pflow.SwitchedShunts(bus=net.bus.id[0], b_min_mvar=0),
        phase_shifter=pflow.PhaseShifters(branch=[1, 2], p_set_mw=5),
    )
    pflow.save(net, tmp_path / "2 copies.m", comment="two\nlines")
    assert_same_network(pflow.load(tmp_path / "2 copies.m"), net)


def test_saving_where_it_cannot_be_done(tmp_path):
    for path in (tmp_path / "missing" / "case.m", tmp_path / "case.pwf"):
        with pytest.raises(pflow.InputError, match=path.name):
            pflow.save(case("case9"), path)
