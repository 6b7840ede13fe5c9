"""Long runs: on a Dask cluster, into a folder, killed and resumed; and studies embedded in other programs."""

import errno
import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

import pflow
from pflow.runs.cluster import local_cluster
from tests.support import assert_same, case

HOURS = {"load_factor": 1 + 0.3 * np.sin(np.arange(1500)), "follow_load": True}
STUDIES = ("screen", "batch", "sweep", "margin")


def solve(study, progress=None, **where):
    net = case("case57")
    if study == "screen":
        return pflow.ContingencyScreen(net, pairs=True, details="branch 1 + branch 2", **where).solve(progress)
    if study == "batch":
        return pflow.ScenarioBatch(net, voltages=True, **where).solve(**HOURS, progress=progress)
    if study == "sweep":
        return pflow.ScenarioScreen(net, **where).solve(load_factor=HOURS["load_factor"][:24], progress=progress)
    return pflow.MarginScreen(net, outages=range(1, 25), **where).solve(progress)


@cache
def expected(study):
    return solve(study, threads=1)


@pytest.fixture(scope="module")
def client():
    for study in STUDIES:
        expected(study)  # so that the workers find the kernels compiled
    with local_cluster(2) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("study", STUDIES)
def test_a_cluster_gives_what_threads_give(study, client):
    assert_same(solve(study, client=client), expected(study))


def test_a_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [
        link.laddr.ip for process in processes for link in process.net_connections() if link.status == "LISTEN"
    ]
    assert set(listening) == {"127.0.0.1"}


def test_a_worker_prepares_the_network_once(client):
    def count_grids():
        from pflow.model.grid import Grid

        original = Grid.__init__
        Grid.built = 0

        def counted(self, *arguments, **named):
            Grid.built += 1
            original(self, *arguments, **named)

        Grid.__init__ = counted

    client.run(count_grids)
    done = []
    solve("screen", lambda count, _: done.append(count), client=client)
    assert len(done) > 10
    assert max(client.run(lambda: sys.modules["pflow.model.grid"].Grid.built).values()) == 1


@pytest.mark.parametrize("victims", [1, 2])
def test_killed_workers_lose_nothing(client, victims):
    client.wait_for_workers(2)
    before = list(client.run(os.getpid).values())
    doomed = before[:victims]

    def kill(done, total):
        while doomed and done > total // 10:
            os.kill(doomed.pop(), signal.SIGKILL)

    assert_same(solve("screen", kill, client=client), expected("screen"))
    client.wait_for_workers(2)
    assert len(set(before) - set(client.run(os.getpid).values())) == victims


@pytest.mark.parametrize("study", STUDIES)
def test_a_run_killed_outright_resumes_to_the_same_result(study, tmp_path):
    whole = expected(study)
    code = f"""
import os
from tests.runs.test_runs import solve
solve({study!r}, lambda done, total: done > total / 3 and os.kill(os.getpid(), 9), out={str(tmp_path)!r}, threads=2)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == -9
    with pytest.raises(pflow.InputError, match="not finished"):
        pflow.load_result(tmp_path)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunks/*.npz")}
    assert_same(solve(study, out=tmp_path, resume=True, threads=1), whole)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert 0 < len(kept) < len(list(tmp_path.glob("chunks/*.npz")))
    assert_same(pflow.load_result(tmp_path), whole)
    assert not list(tmp_path.rglob("*.part"))


def test_a_folder_is_neither_overwritten_nor_mixed_unasked(tmp_path):
    net = case("case14")
    (tmp_path / "mine.csv").write_text("kept")
    first = pflow.ContingencyScreen(net, details=[3], out=tmp_path).solve()
    with pytest.raises(pflow.InputError, match="exists already"):
        pflow.ContingencyScreen(net, out=tmp_path).solve()
    for other, options in (
        (net.with_bus(5, load_p_mw=7.7), {}),
        (net, {"q_limits": True}),
        (net, {"vm_threshold_pu": 0.01}),
        (net, {"outages": range(20, 0, -1)}),
        (net, {"monitor_buses": [1]}),
    ):
        with pytest.raises(pflow.InputError, match="cannot be resumed"):
            pflow.ContingencyScreen(other, out=tmp_path, resume=True, details=[3], **options).solve()
    assert_same(pflow.load_result(tmp_path), first)
    assert_same(
        pflow.ContingencyScreen(net.replace(name="moved"), details=[3], out=tmp_path, resume=True).solve(), first
    )

    second = pflow.ScenarioBatch(net, out=tmp_path, overwrite=True).solve(load_factor=[1, 1.1])
    assert_same(pflow.load_result(tmp_path), second)
    assert not list(tmp_path.glob("details*")) + list(tmp_path.glob("outage*"))
    assert (tmp_path / "mine.csv").read_text() == "kept"
    with pytest.raises(pflow.InputError, match="cannot be resumed"):
        pflow.ScenarioBatch(net, out=tmp_path, resume=True).solve(load_factor=[1, 1.2])


def test_a_full_disk_leaves_the_finished_chunks_whole(tmp_path, monkeypatch):
    write, calls = np.lib.format.write_array, iter(range(100))

    def until_full(*args, **options):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*args, **options)

    with monkeypatch.context() as patch, pytest.raises(pflow.InputError, match=r"No space left.*chunks are safe"):
        patch.setattr(np.lib.format, "write_array", until_full)
        solve("screen", out=tmp_path)
    assert {path.suffix for path in (tmp_path / "chunks").iterdir()} == {".npz"}
    assert_same(solve("screen", out=tmp_path, resume=True), expected("screen"))


def test_a_damaged_chunk_is_solved_again_and_a_newer_folder_refused(tmp_path):
    solve("batch", out=tmp_path)
    chunk = sorted(tmp_path.glob("chunks/*"))[1]
    chunk.write_bytes(chunk.read_bytes()[:-300])
    again = solve("batch", out=tmp_path, resume=True)
    assert_same(again.scenario, expected("batch").scenario)
    assert "damaged" in again.notes[-1]

    (tmp_path / "result.npz").write_bytes(b"PK")
    with pytest.raises(pflow.InputError, match="damaged"):
        pflow.load_result(tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 3}))
    with pytest.raises(pflow.InputError, match="up to format 2, not 3"):
        pflow.load_result(tmp_path)


@pytest.mark.parametrize("name", [*(name for name in pflow.__all__ if name.endswith("Result")), "Network"])
def test_a_folder_may_hold_every_public_result_and_nothing_else(name, tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format": 2, "result": name}))
    (tmp_path / "result.npz").write_bytes(b"")
    with pytest.raises(pflow.InputError, match="does not know" if name == "Network" else "damaged"):
        pflow.load_result(tmp_path)


def test_an_empty_list_gives_empty_tables(tmp_path):
    result = pflow.ContingencyScreen(case("case9"), outages=[], out=tmp_path).solve()
    assert len(result.outage) == len(pflow.MarginScreen(case("case9"), outages=[]).solve().outage) == 0
    assert len(pflow.ScenarioScreen(case("case9"), outages=[]).solve(load_factor=[1]).outage) == 0
    assert_same(pflow.load_result(tmp_path), result)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"resume": True}, "resume needs out"),
        ({"out": "x", "resume": True, "overwrite": True}, "choose one"),
        ({"client": "127.0.0.1:8786"}, "must be a Dask client"),
        ({"out": 3}, "path of a folder"),
        ({"out": ""}, "path of a folder"),
    ],
)
def test_bad_places_are_refused(where, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ContingencyScreen(case("case9"), **where)


@pytest.mark.parametrize(("name", "is_shared"), [("case118", False), ("case300", True)])
def test_a_screen_of_a_few_milliseconds_is_not_parted_for_threads(name, is_shared):
    chunks = []
    pflow.ContingencyScreen(case(name), threads=2).solve(lambda done, total: chunks.append(done))
    assert (len(chunks) > 1) == is_shared


def several_studies(net):
    screen = pflow.ContingencyScreen(net, threads=2)
    studies = pflow.PowerFlow(net), screen, pflow.ContinuationPowerFlow(net), pflow.OptimalPowerFlow(net)
    return [study.solve() for study in studies] + [pflow.ScenarioBatch(net).solve(**HOURS)]


@pytest.mark.parametrize("how", ["threads", "fork", "spawn"])
def test_studies_run_side_by_side_and_results_pickle(how):
    nets = [case(name) for name in ("case14", "case57", "case118", "case57")]
    alone = list(map(several_studies, nets))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking a process that has threads
        pool = ThreadPoolExecutor(4) if how == "threads" else ProcessPoolExecutor(2, multiprocessing.get_context(how))
        with pool:
            for results, others in zip(alone, pool.map(several_studies, nets), strict=True):
                for result, other in zip(results, others, strict=True):
                    assert_same(result, other)


def test_networks_and_studies_pickle():
    net = pickle.loads(pickle.dumps(case("case57")))
    assert_same(net, case("case57"))
    assert not net.bus.load_p_mw.flags.writeable
    for study in (pflow.ContingencyScreen(net, outages="gens"), pflow.MarginScreen(net, outages=[1, 2])):
        assert_same(pickle.loads(pickle.dumps(study)).solve(), study.solve())


def test_a_file_in_the_way_is_refused_before_the_work(tmp_path):
    (tmp_path / "scenario.csv").write_text("load_factor\n1\n")
    with pytest.raises(pflow.InputError, match=r"scenario\.csv exists already"):
        pflow.ScenarioBatch(case("case9"), out=tmp_path).solve(tmp_path / "scenario.csv")
    assert os.listdir(tmp_path) == ["scenario.csv"]


def test_a_folder_that_another_version_began_is_noted(tmp_path):
    pflow.ContingencyScreen(case("case9"), out=tmp_path).solve()
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"pflow": "0.0.1"}))
    assert "pflow 0.0.1 began" in pflow.ContingencyScreen(case("case9"), out=tmp_path, resume=True).solve().notes[-1]


def test_a_closed_client_is_refused(client):
    with Client(client.scheduler.address, set_as_default=False) as other:
        study = pflow.ContingencyScreen(case("case9"), client=other)
    with pytest.raises(pflow.InputError, match="client is closed"):
        study.solve()
