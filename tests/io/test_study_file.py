"""Study files: finding the network, edits, typed values, and the place in every refusal."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import pflow
from pflow import options
from pflow.io.study_file import StudyFile, TomlTable
from pflow.io.toml_lines import Lines
from tests.support import assert_same_table

HEAD = 'format = 1\nnetwork = "case9"\n'


def study(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return StudyFile(folder / "s.toml")


def test_edits_are_those_of_python(tmp_path):
    net = study(
        tmp_path,
        HEAD
        + """
        branch = [{row = 2, in_service = false}]
        [[bus]]
        vm_min_pu = 0.8
        [[bus]]
        id = [7, 5]
        load_p_mw = [1, 2.5]
        name = "Süd"
        [gen]
        row = 3
        q_max_mvar = inf
        [[cost_p]]
        row = [3, 1]
        model = [1, 2]
        data = [[0, 0, 100, 900], [7, 1]]
        [[switched_shunt]]
        bus = [4, 6]
        b_max_mvar = 30
        """,
    ).network
    case = pflow.load("case9")
    wanted = case.with_bus(case.bus.id, vm_min_pu=0.8).with_bus([7, 5], load_p_mw=[1, 2.5], name="Süd")
    wanted = wanted.with_gen(3, q_max_mvar=np.inf).with_branch(2, in_service=False)
    for table in ("bus", "gen", "branch"):
        np.testing.assert_equal(getattr(net, table).columns(), getattr(wanted, table).columns())
    assert net.cost_p.data.tolist() == [[7, 1, 0, 0], [*case.cost_p.data[1], 0], [0, 0, 100, 900]]
    assert (net.cost_p.model.tolist(), net.cost_p.count.tolist()) == ([2, 2, 1], [2, 3, 2])
    assert net.switched_shunt.b_max_mvar.tolist() == [30, 30]


@pytest.mark.parametrize("name", ["case9", "case9.m", "../in/case9.m"])
def test_the_network_is_found_from_the_file_and_not_the_working_folder(tmp_path, monkeypatch, name):
    (tmp_path / "in").mkdir()
    pflow.save(pflow.load("case14"), tmp_path / "in" / "case9.m")
    pflow.save(pflow.load("case57"), tmp_path / "case9.m")
    monkeypatch.chdir(tmp_path)
    assert len(study(tmp_path / "in", f'format = 1\nnetwork = "{name}"').network.bus) == 14


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(tmp_path, encoding):
    text = (HEAD + '[[bus]]\nname = "Süd"\n').replace("\n", "\r\n")
    assert study(tmp_path, text, encoding).network.bus.name[0] == "Süd"


def test_a_plain_case_has_empty_sections():
    case = StudyFile("case9")
    assert case.section("ocpf").read(step=float) == {}
    with pytest.raises(pflow.InputError, match=r"needs a study file with a \[plan\] section"):
        case.section("plan", required=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnovel = 1", "line 1: format: .*upgrade pflow"),
        ('network = "case9"', "format = 1"),
        ("format = 1", "the key network is missing"),
        ('format = 1\nnetwork = "gone.m"', "line 2: network: .*no such file"),
        (HEAD + "[ocfp]", "line 3: ocfp: unknown key; did you mean ocpf"),
        (HEAD + "x = = 1\n\ny = 1", "line 3: this is not valid TOML"),
        (HEAD + "[[gen]]\n[[gen]]\nq_max_mvr = 1", r"line 5: gen\[2\].q_max_mvr: unknown key"),
        (HEAD + "[[gen]]\np_mw = [1,\n'2', 3]", r"line 5: gen\[1\].p_mw\[2\]: must be a number"),
        (HEAD + "[[gen]]\np_mw = nan", "line 4: .*must be a number"),
        (HEAD + "[[gen]]\np_mw = true", "line 4: .*must be a number or a list; got true"),
        (HEAD + "[[gen]]\nrow = 1\np_mw = inf", "line 5: .*finite"),
        (HEAD + "[[gen]]\nrow = 1\np_mw = [1, 2]", "line 5: .*2 values were given for 1 rows"),
        (HEAD + "[[gen]]\np_mw = 1\nrow = 4", "line 5: .*no generator 4"),
        (HEAD + "[[bus]]\nid = [4, 4]", "line 4: .*4 is listed twice"),
        (HEAD + "[[bus]]\nid = 10", "line 4: .*no bus 10"),
        (HEAD + "[[cost_p]]\ndata = [[1], [2]]", "line 4: .*one for each of the 3 rows"),
        (HEAD + "[[cost_p]]\nmodel = 1\ndata = [1, 2, 3]", "line 5: .*pairs"),
    ],
)
def test_refusals_name_their_place(tmp_path, text, message):
    with pytest.raises(pflow.InputError, match=rf"s\.toml.*{message}"):
        study(tmp_path, text)


def test_sections_give_typed_values_and_place_a_studys_own_errors(tmp_path):
    text = "[plan]\nstep = -1\ncurve = 'day.csv'\nload = {4 = 1, 5 = 2}\n[[plan.unit]]\n[[plan.unit]]\nrow = 1.5"
    section = study(tmp_path, HEAD + text).section("plan")
    given = section.read(step=float, curve=Path, load=dict[int, float], unit=list[TomlTable], absent=int)
    units = given.pop("unit")
    assert given == {"step": -1.0, "curve": tmp_path / "day.csv", "load": {4: 1.0, 5: 2.0}}
    with pytest.raises(pflow.InputError, match=r"line 9: plan.unit\[2\].row: must be a whole number"):
        units[1].read(row=int)
    with pytest.raises(pflow.InputError, match=r"line 4: plan\.step: step must be") as caught, section.blame():
        options.positive("step", given["step"])
    assert caught.value.line == 4
    with pytest.raises(pflow.InputError, match=r"^step must be"), section.blame({"step"}):
        options.positive("step", 0)


def test_lines_are_not_misled_by_strings_and_comments():
    text = '''a = """
[b] # \\"""
c = 1"""  # d = [
"e.f" . g = 1979-05-27 07:32:00
[[h]]
[[h.i]]
[[h]]
[[h.i]]
j = [ # ]
  {k = '}'},
  {k = 2}]
'''
    assert tomllib.loads(text)["h"][1]["i"][0]["j"][1]["k"] == 2
    places = [("a",), ("b",), ("e.f", "g"), ("h", 1), ("h", 1, "i", 0, "x"), ("h", 1, "i", 0, "j", 1, "k")]
    assert [Lines(text).of(place) for place in places] == [1, 0, 4, 7, 8, 11]


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "cases" / "studies").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_network_of_a_bundled_study_loads_by_its_name(path):
    net, expected = pflow.load(path.stem), StudyFile(path).network
    assert net.name == path.stem
    for table in ("bus", "gen", "branch", "tap_changer", "cost_p"):
        assert_same_table(getattr(net, table), getattr(expected, table))


def test_the_cases_of_the_studies_load_by_name():
    assert [len(pflow.load(name).bus) for name in ("cortiano5", "cortiano14", "cortiano182")] == [5, 14, 182]
    assert pflow.load("cortiano5-heavy").bus.load_p_mw.sum() == pytest.approx(559)  # Cortiano's Table 5.2
