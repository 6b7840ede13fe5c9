"""A cluster that fails under a study."""

import subprocess
import sys
import threading
from concurrent import futures
from unittest.mock import Mock

import pytest
from distributed import Client

import pflow
from tests.support import assert_same, case

CLUSTER = """
import sys
from distributed import LocalCluster
here = "127.0.0.1:0"
cluster = LocalCluster(
    n_workers=int(sys.argv[1]), threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
    dashboard_address=here, worker_dashboard_address=here, scheduler_kwargs={"dashboard": False},
)
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""


def cluster(workers):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", CLUSTER, str(workers)], text=True, **pipes)


def screen(progress=None, **where):
    return pflow.ContingencyScreen(case("case57"), pairs=True, **where).solve(progress)


def test_a_dead_scheduler_is_named_and_the_folder_resumes(tmp_path):
    whole = screen()
    with cluster(1) as process, Client(process.stdout.readline().strip(), timeout=5) as client:
        with pytest.raises(pflow.InputError, match=r"scheduler was lost\. The finished chunks are kept"):
            screen(lambda *_: process.kill(), client=client, out=tmp_path)
        with pytest.raises(pflow.InputError, match=r"scheduler was lost|client is closed"):
            screen(client=client)
    assert list(tmp_path.glob("chunks/*.npz"))
    assert_same(screen(out=tmp_path, resume=True), whole)


def test_a_command_that_waits_for_workers_ends_with_the_scheduler():
    with cluster(0) as process:
        words = "screen", "case14", "--scheduler", process.stdout.readline().strip()
        with subprocess.Popen([sys.executable, "-m", "pflow", *words], stderr=subprocess.PIPE, text=True) as command:
            assert "no worker yet" in command.stderr.readline()
            process.kill()
            said = command.stderr.read()
    assert said == "error: the cluster could not finish the study: the connection to its scheduler was lost\n"
    assert command.returncode == 2


def test_tasks_that_were_cancelled_are_said_to_be():
    def cancelled(*_):
        future = futures.Future()
        future.cancel()
        future.set_running_or_notify_cancel()
        return future

    client = Mock(status="running", nthreads=lambda: {"worker": 1})
    client.get_executor().submit = cancelled
    with pytest.raises(pflow.InputError, match="study: its tasks were cancelled"):
        screen(client=client)


def test_no_wait_is_endless(monkeypatch):
    """Windows acts on Ctrl-C only between waits, and a client that closes may leave its futures pending."""
    client, wait = Mock(status="running", nthreads=dict), threading.Event.wait
    client.get_executor().submit = lambda *_: futures.Future()

    def waiting(event, timeout=None):
        assert timeout is not None
        client.status = "closed"
        return wait(event, 0)

    monkeypatch.setattr(threading.Event, "wait", waiting)
    with pytest.raises(pflow.InputError, match="scheduler was lost"):
        screen(client=client)
