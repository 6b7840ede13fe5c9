"""Streams that fail, and names that a terminal library could take for its own codes."""

import errno
import inspect
import io
import os
import re
import subprocess
import sys

import pytest
import typer

from pflow.cli import app
from tests.cli.test_commands import run

NAMES = ["SUB:A:1", "L:100:2", ":warning:", "[bold]x[/bold]", "[/]", "[link=a]b", "[red]", "end\\", "\\[x]"]


def test_names_are_printed_as_they_are(tmp_path):
    (tmp_path / "a.csv").write_text("name,branch\n" + "".join(f"{name},{k}\n" for k, name in enumerate(NAMES, 1)))
    text = run("screen", "case14", "--outages", tmp_path / "a.csv").stdout
    assert [name for name in NAMES if name not in text] == []


@pytest.mark.parametrize("name", NAMES[2:5])
def test_errors_quote_names_as_they_are(name):
    assert name in run("pf", name, status=2).stderr
    assert name in run("pf", "case9", name, status=2).stderr


@pytest.mark.parametrize("name", list(typer.main.get_command(app).commands))
def test_the_help_loses_no_word_to_markup(name):
    command, shown = typer.main.get_command(app).commands[name], run(name, "--help").stdout
    texts = [inspect.cleandoc(command.help), *(getattr(flag, "help", "") or "" for flag in command.params)]
    marked = [word for text in texts for word in re.findall(r"\[[^\] ]+\]|:\w+:", text)]
    assert "Usage" in shown
    assert [word for word in marked if word not in shown] == []


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL, None], ids=["posix", "windows", "no stream"])
def test_closed_pipes_cost_neither_the_files_nor_the_status(number, tmp_path, monkeypatch):
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, number and Failing(number))
    for words, status in (
        (["pf", "case118", "--strict", "--report", tmp_path / "r.html"], 3),
        (["convert", "case9", tmp_path / "c.raw"], None),
        (["info", "case9"], None),
        (["pf", "no_such_case"], 2),
    ):
        assert app(list(map(str, words)), standalone_mode=False) == status
    assert sorted(os.listdir(tmp_path)) == ["c.raw", "r.html"]


def test_a_full_disk_under_stdout_is_an_error(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", Failing(errno.ENOSPC))
    assert app(["pf", "case9", "--json"], standalone_mode=False) == 2
    assert "cannot write to stdout: No space left" in capsys.readouterr().err


@pytest.mark.parametrize(("words", "status"), [("--help", 0), ("--version", 0), ("pf --no-such-flag", 2)])
def test_a_real_pipe_that_is_closed_before_any_command(words, status):
    read, write = os.pipe()
    os.close(read)
    ended = subprocess.run([sys.executable, "-m", "pflow", *words.split()], stdout=write, stderr=write, check=False)
    os.close(write)
    assert ended.returncode == status
