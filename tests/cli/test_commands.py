import csv
import json
import os
import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import pflow
from pflow.cli import app
from pflow.powerflow.methods import METHODS
from tests.support import case, side_by_side


def run(*words, status=0):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_info():
    facts = json.loads(run("info", "case118", "--json").stdout)
    assert (facts["buses"], facts["branches"], facts["load_p_mw"], facts["reference_buses"]) == (118, 186, 4242, [69])
    assert re.search(r"^reference buses +69$", run("info", "case118").stdout, re.MULTILINE)


def test_power_flow_for_people():
    result = run("pf", "case14")
    assert "13.39 MW is lost" in result.stdout
    assert "no branch has a rating" in result.stderr


@pytest.mark.parametrize("method", [*METHODS, "dc"])
def test_every_method_by_name(method):
    result = json.loads(run("pf", "case14", "--method", method, "--start", "flat", "--json").stdout)
    assert (result["converged"], result["attempt"]["method"], result["branch"]["loading_pct"][0]) == (
        True,
        [method],
        None,
    )
    assert "solved" in run("pf", "case14", "--method", method).stdout


def test_controls_come_from_the_file(tmp_path):
    pflow.save(case("case14").replace(tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.05)), tmp_path / "c.m")
    assert "1.0016" in run("pf", tmp_path / "c.m", "--tap-control").stdout


@pytest.mark.parametrize("command", ["pf", "screen"])
def test_no_solution_exits_with_1_and_still_prints(command, tmp_path):
    pflow.save(side_by_side(case("case9"), case("ill11")), tmp_path / "two.m")
    assert "largest mismatches are at bus 1011" in run(command, tmp_path / "two.m", status=1).stdout
    assert json.loads(run(command, "ill11", "--json", status=1).stdout)["status"] == "least_squares"


def test_the_screen_prints_by_rank_with_unsolved_outages_first():
    text = run("screen", "case300", "--top", 3, "--details", 7).stdout
    assert text.index("Unsolved outages") < text.index("Solved outages") < text.index("without branch 7")
    assert "bus 9: 0.996 -> 0.839 pu" in run("screen", "case9").stdout


def test_the_screen_as_json_keeps_the_order_of_the_request():
    outage = json.loads(run("screen", "case9", "--outages", "9,1-2", "--json").stdout)["outage"]
    assert (outage["branch"], outage["islanding"]) == ([9, 1, 2], [False, True, False])
    assert outage["new_reference_bus"] == [None, 2, None]


def test_csv_into_a_folder_or_beside_a_file(tmp_path):
    run("screen", "case9", "--details", 9, "--out", tmp_path / "a")
    run("pf", "case9", "--out", tmp_path / "b.csv")
    expected = pflow.ContingencyScreen(case("case9")).solve()
    assert [
        float(row["vm_min_pu"]) for row in rows(tmp_path / "a" / "outage.csv")
    ] == expected.outage.vm_min_pu.tolist()
    assert rows(tmp_path / "a" / "violation.csv")[0]["outage_branch"] == "9"
    assert len(rows(tmp_path / "a" / "details_9_bus.csv")) == len(rows(tmp_path / "b.csv")) == 9
    assert {"name": "status", "value": "solved"} in rows(tmp_path / "b_summary.csv")
    assert "exists already" in run("screen", "case14", "--out", tmp_path / "a", status=2).stderr
    run("screen", "case14", "--out", tmp_path / "a", "--overwrite")
    assert len(rows(tmp_path / "a" / "outage.csv")) == 20


def test_strict_fails_on_findings_only():
    run("screen", "case9", "--strict", status=3)
    run("screen", "case9", "--strict", "--vm-min-pu", 0.8)
    run("pf", "case14", "--strict", status=3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("pf", "missing.m"), "missing.m: no such file"),
        (("info", "case1354"), "case1354pegase"),
        (("pf", "case9", "--method", "gauss"), "method must be one of"),
        (("screen", "case9", "--outages", "5-2"), "neither a number nor a range"),
        (("screen", "case9", "--outages", "1-99"), "no branch 10"),
        (("screen", "case9", "--out", __file__), "cannot make the folder"),
    ],
)
def test_bad_input_exits_with_2(words, message):
    result = run(*words, status=2)
    assert (message in result.stderr, result.stdout) == (True, "")


def test_the_first_run_says_why_it_waits_and_ctrl_c_ends_it(tmp_path):
    command, environment = [sys.executable, "-m", "pflow", "screen", "case9"], {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True) as process:
        assert "Compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("interrupted\n", 130)


def test_opf_saves_a_network_that_can_be_screened(tmp_path):
    text = run("opf", "case30", "--save", tmp_path / "solved.m", "--out", tmp_path / "tables", "--log").stdout
    assert "576.892" in text
    assert "flow_max" in text
    assert json.loads(run("screen", tmp_path / "solved.m", "--json").stdout)["base"]["violation"]["kind"] == []
    assert float(rows(tmp_path / "tables" / "bus.csv")[0]["price_p"]) == pytest.approx(3.6617, abs=1e-3)
    run("opf", "case30", "--save", tmp_path / "solved.m", status=2)


def test_opf_as_published_and_without_an_answer():
    words = "--objective", "losses", "--method", "largest_step", "--distance", 3, "--published", "--json"
    assert json.loads(run("opf", "case14", *words).stdout)["history"]["distance"][:2] == [None, 3]
    assert "infeasible" in run("opf", "case14", "--vm-min-pu", 0.5, "--vm-max-pu", 0.501, status=1).stdout


@pytest.mark.parametrize("kind", ["pv", "qv", "ptheta"])
def test_cpf_prints_and_plots(kind, tmp_path):
    text = run("cpf", "case118", "--lower-half", "--plot", tmp_path / "c.svg", "--plot-kind", kind).stdout
    assert "limit_induced at bus 10" in text
    assert "Largest load factor 2.08093" in (tmp_path / "c.svg").read_text()


def test_cpf_directions_and_an_unsolvable_base_case():
    result = json.loads(run("cpf", "case14", "--no-q-limits", "--curve-buses", "9,14", "--json").stdout)
    assert (result["max_load_factor"], result["curve"]["bus"][:2]) == (pytest.approx(4.060253), [9, 14])
    assert "saddle_node" in run("cpf", "case9", "--direction", "case9target", "--no-q-limits").stdout
    assert "the load must fall by 42.6" in run("cpf", "ill11", status=1).stdout
    assert "suffix" in run("cpf", "case9", "--plot", "c.doc", status=2).stderr


def test_margin_compensate_and_collapse():
    assert "NO" in run("margin", "case14", "--required-margin-pct", 40, "--strict", status=3).stdout
    assert "5.667758" in run("compensate", "case14").stdout
    assert "104.36" in run("collapse", "case14", "--buses", "4,5,9-14", "--no-q-limits").stdout
    for command in ("margin", "compensate", "collapse"):
        assert json.loads(run(command, "case9", "--json").stdout)["converged"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("opf case9 --save no/such.m", "folder that exists"),
        ("pf case9 --plot p.pgf", "suffix of --plot"),
        ("pf case9 --out t.csv --report t.csv/r.html", "folder that exists"),
        ("cpf case9 --direction load", "takes all, loads or a target case"),
        ("compensate case9 --pinned-vm-pu 4=1,4=1.1", "a bus twice"),
        ("plan beordo14 --outages 4+99", "case14 has no branch 99"),
        ("plan beordo14 --outages 99", "error: outages, row 1: there is no branch 99"),
        ("plan beordo14 --curve none.csv", "error: curve: none.csv"),
    ],
)
def test_a_bad_flag_is_named_before_any_work(command, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(*command.split(), status=2)
    assert words in result.stderr and not result.stdout and not list(tmp_path.iterdir())


def test_an_optimum_that_was_not_found_is_said_not_to_be_saved(tmp_path):
    assert "was not written" in run("opf", "case9", "--max-iterations", 1, "--save", tmp_path / "x.m", status=1).stderr


@pytest.mark.parametrize("flag", ["--json", "--top=200"])
def test_a_reader_that_leaves_costs_neither_the_files_nor_the_status(flag, tmp_path):
    read, write = os.pipe()
    os.close(read)
    words = "pf", "case118", flag, "--strict", "--report", tmp_path / "r.html"
    ended = subprocess.run([sys.executable, "-m", "pflow", *words], stdout=write, stderr=subprocess.PIPE, check=False)
    os.close(write)
    assert ended.returncode == 3 and (tmp_path / "r.html").exists() and b"Broken" not in ended.stderr
