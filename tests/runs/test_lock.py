"""One run at a time writes a folder."""

import errno
import fcntl
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import pflow
from pflow.io import lock
from tests.cli.test_commands import run
from tests.support import assert_same, case

HOLDER = """
import os, sys
from pathlib import Path
from pflow.io.folder import Folder
folder = Folder(Path(sys.argv[1]), overwrite=True)
if not os.fork():  # a child that outlives the run
    sys.stdin.read()
    sys.exit()
print("locked", flush=True)
sys.stdin.read()
"""


def screen(out, progress=None, **where):
    return pflow.ContingencyScreen(case("case14"), out=out, **where).solve(progress)


def test_another_process_is_refused_until_it_is_killed(tmp_path):
    first = screen(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        assert holder.stdout.readline() == b"locked\n"
        for where in ({}, {"overwrite": True}, {"resume": True}):
            with pytest.raises(pflow.InputError, match="being written by another run"):
                screen(tmp_path, **where)
        assert "another run" in run("pf", "case9", "--out", tmp_path, "--overwrite", status=2).stderr
        assert_same(pflow.load_result(tmp_path), first)
        holder.kill()
        holder.wait()
        assert (tmp_path / lock.LOCK).exists()
        assert_same(screen(tmp_path, resume=True), first)
    assert not (tmp_path / lock.LOCK).exists()


def test_a_run_of_the_same_process_is_refused_under_any_name_of_the_folder(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "out", target_is_directory=True)
    refusals = []

    def intrude(*_):
        with pytest.raises(pflow.InputError, match="another run") as refusal:
            screen(tmp_path / "link", overwrite=True)
        refusals.append(refusal)

    result = screen(tmp_path / "out", intrude)
    assert refusals
    assert_same(pflow.load_result(tmp_path / "out"), result)


def test_a_run_that_fails_lets_go_while_its_traceback_lives(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as interrupted:
        screen(tmp_path, interrupt)
    with pytest.raises(pflow.InputError, match="exists already") as existing:
        screen(tmp_path)
    with pytest.raises(pflow.InputError, match="cannot be resumed") as other:
        screen(tmp_path, resume=True, q_limits=True)
    failed = run("pf", "case9", "--method", "none", "--out", tmp_path, "--overwrite", status=2)
    assert len(screen(tmp_path, resume=True).outage) == 20
    assert all((interrupted.tb, existing.tb, other.tb, failed.exc_info))


def test_a_file_system_without_locks_is_noted(tmp_path, monkeypatch):
    def unable(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", unable)
    assert "has no locks" in screen(tmp_path).notes[-1]


def test_the_lock_of_windows(tmp_path, monkeypatch):
    """As Microsoft describes _locking: a region that is locked already gives EACCES."""
    answers = [OSError(errno.EACCES, "Permission denied"), None]

    def locking(file, mode, count):
        assert (os.lseek(file, 0, os.SEEK_CUR), mode, count) == (0, 2, 1)
        if answer := answers.pop(0):
            raise answer

    monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with pytest.raises(pflow.InputError, match="another run"):
        lock.FolderLock(tmp_path)
    lock.FolderLock(tmp_path).release()
    assert not answers and not os.listdir(tmp_path)
