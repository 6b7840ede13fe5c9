"""`pflow batch`, richer outages, result folders and clusters from the command line."""

import json

import numpy as np
import pytest

import pflow
from pflow.io.export import plain
from pflow.runs.cluster import local_cluster
from tests.cli.test_commands import run
from tests.support import case


@pytest.fixture
def hours(tmp_path):
    (tmp_path / "hours.csv").write_text("name,load_factor\nnight,0.6\nnoon,1.5\nnever,9\n")
    return tmp_path / "hours.csv"


def test_batch_prints_json_and_series(hours, tmp_path):
    expected = pflow.ScenarioBatch(case("case30"), voltages=True).solve(hours, follow_load=True)
    printed = run("batch", "case30", hours, "--follow-load", "--voltages", "--json", "--out", tmp_path / "out").stdout
    assert json.loads(printed) == plain(expected)
    written = np.genfromtxt(tmp_path / "out" / "bus_vm_pu.csv", delimiter=",")
    np.testing.assert_array_equal(written, [case("case30").bus.id, *expected.bus.vm_pu])
    assert "3 scenarios, 2 solved, 1 unsolved" in run("batch", "case30", hours, "--strict", status=3).stdout


def test_batch_with_outages(hours):
    text = run("batch", "case30", hours, "--outages", "1-5,6+7").stdout
    assert "3 scenarios x 6 outages" in text
    assert "branch 6 + branch 7" in text
    assert "need --outages" in run("batch", "case30", hours, "--pairs", status=2).stderr
    assert "cannot be used with" in run("batch", "case30", hours, "--outages", "gens", "--flows", status=2).stderr


def test_a_folder_resumes_and_refuses(tmp_path):
    command = "screen", "case14", "--outages", "gens", "--pairs", "--details", "gen 2 + gen 3", "--out", tmp_path
    first = run(*command).stdout
    assert "10 outages" in first
    assert "--resume or --overwrite" in run(*command, status=2).stderr
    assert run(*command, "--resume").stdout == first
    assert "cannot be resumed" in run(*command, "--resume", "--q-limits", status=2).stderr
    assert "needs --out" in run("screen", "case14", "--resume", status=2).stderr
    assert len(pflow.load_result(tmp_path).outage) == 10


def test_workers_and_scheduler_give_what_threads_give():
    expected = run("screen", "case14", "--json").stdout
    assert run("screen", "case14", "--json", "--workers", 1).stdout == expected
    with local_cluster(1) as cluster:
        assert run("screen", "case14", "--json", "--scheduler", cluster.scheduler_address).stdout == expected
    assert "only one of" in run("margin", "case14", "--workers", 1, "--threads", 1, status=2).stderr
    assert "cannot join" in run("screen", "case14", "--scheduler", "nothing://", status=2).stderr
