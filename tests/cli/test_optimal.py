"""`pflow ocpf` and `pflow pareto`, and their pictures."""

import json
from pathlib import Path

import pytest

import pflow
from pflow import plot
from tests.cli.test_commands import rows, run
from tests.support import case


def test_a_study_file_as_json():
    result = json.loads(run("ocpf", Path(__file__).parents[2] / "cases/studies/ieee57-a.toml", "--json").stdout)
    assert (round(result["point"]["objective"][0], 2), round(result["max_load_factor"], 5)) == (41845.80, 1.53017)
    assert (result["status"], result["fold_load_factor"]) == ("hard_limit", None)


def test_flags_override_the_file():
    result = json.loads(run("ocpf", "t2-s2", "--no-stop-at-fold", "--load-factor", "1.6,1", "--json").stdout)
    assert (result["status"], result["point"]["load_factor"]) == ("completed", [1, 1.6])
    assert "1.500000" in run("ocpf", "t2-hard", "--step", 0.5).stdout


@pytest.mark.parametrize("kind", ["pv", "dispatch"])
def test_a_plain_case(tmp_path, kind):
    shown = run(
        "ocpf", "case9", "--top", 3, "--out", tmp_path, "--plot", tmp_path / "p.svg", "--plot-kind", kind
    ).stdout
    assert "case9: hard_limit" in shown
    assert "Points (3 of 31)" in shown
    assert (len(rows(tmp_path / "point.csv")), (tmp_path / "p.svg").exists()) == (31, True)


def test_fronts(tmp_path):
    shown = run("pareto", "t2", "--load-factor", "1,2", "--out", tmp_path, "--plot", tmp_path / "f.svg").stdout
    assert "2284.80 / 79065" in shown
    assert (len(rows(tmp_path / "front.csv")), len(rows(tmp_path / "main_point.csv"))) == (22, 2)
    given = "--emission", "1,900,0;3,400,0;1,500,0", "--load-factor", 1, "--divisions", 2
    assert len(json.loads(run("pareto", "case9", *given, "--json").stdout)["front"]["cost"]) == 3


def test_exit_statuses(tmp_path):
    pflow.save(case("case9").scaled(3), tmp_path / "heavy.m")
    for words in (["ocpf"], ["pareto", "--emission", "1,0"]):
        assert "no_solution" in run(*words, tmp_path / "heavy.m", "--plot", tmp_path / "p.svg", status=1).stdout
    assert "needs emission" in run("pareto", "case9", status=2).stderr
    assert "ieee57-a" in run("ocpf", "ieee57a", status=2).stderr
    assert "--load-factor" in run("ocpf", "t2", "--load-factor", "1;2", status=2).stderr


def test_the_ordinary_curve_is_that_of_the_first_dispatch():
    result = pflow.OptimalContinuation.from_file("t2", step=0.5).solve()
    ordinary, optimal = plot.optimal_curve(result).axes[0].lines[:2]
    # Past the reactive limit, the fold of the line is 1 - Q = P²/4.
    end = ordinary.get_xdata().max()
    assert 1 - (0.6 * end - 1.5) == pytest.approx((33.35 / 35 * end) ** 2 / 4, abs=1e-5)
    assert optimal.get_ydata().tolist() == result.point.vm_min_pu.tolist()


def test_candidates_and_bounds_of_a_compensation():
    words = "compensate", "case9", "--buses", "5,7", "--shunt-min-mvar", "-5", "--shunt-max-mvar", "5=20,7=30"
    printed = json.loads(run(*words, "--vm-min-pu", "0.9", "--vm-max-pu", "1.1", "--json").stdout)
    assert printed["bus"]["added_b_mvar"] == pytest.approx([0, 0, 0, 0, 20, 0, 30, 0, 0], abs=1e-3)
    assert min(printed["bus"]["vm_pu"]) == pytest.approx(0.9)
    assert "finite number" in run(*words[:2], "--shunt-max-mvar", "many", status=2).stderr
