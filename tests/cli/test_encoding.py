"""--encoding, for every text file of every command."""

import json

import pytest
import typer

import pflow
from pflow.cli import app
from tests.cli.test_commands import run
from tests.support import case

NAME = "Пина"


@pytest.fixture
def net():
    return case("case9").with_bus(1, name=NAME)


def save(net, path, encoding):
    pflow.save(net, path)
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))


def test_every_command_that_reads_a_file_has_it():
    commands = typer.main.get_command(app).commands
    lacking = [name for name, command in commands.items() if "encoding" not in [p.name for p in command.params]]
    assert lacking == ["example", "compile"]
    assert "not an encoding" in run("market", "cortiano5-light", "--encoding", "base64", status=2).stderr


@pytest.mark.parametrize("other", ["cp1251", "utf-8", "utf-8-sig", "utf-16"])
def test_it_holds_for_each_file_that_is_not_unicode(net, other, tmp_path):
    save(net, tmp_path / "net.m", other)
    (tmp_path / "out.csv").write_text(f"name,branch\n{NAME},2\n", encoding="cp1251")
    (tmp_path / "day.csv").write_text(f"name,load_factor\n{NAME},1\n", encoding=other)
    files = tmp_path / "net.m", tmp_path / "day.csv", "--outages", tmp_path / "out.csv"
    result = json.loads(run("batch", *files, "--encoding", "cp1251", "--json").stdout)
    assert [result["scenario"]["name"], result["outage"]["name"], result["base"]["bus"]["name"][:1]] == [[NAME]] * 3


def test_it_reaches_the_files_that_a_study_file_names(net, tmp_path):
    save(net, tmp_path / f"{NAME}.m", "cp1251")
    (tmp_path / "day.csv").write_text(f"time,load_factor\n{NAME},1\nb,1\n", encoding="cp1251")
    study = f'format = 1\nnetwork = "{NAME}.m"\n[plan]\ncurve = "day.csv"\noutages = []\ncheck = false\n'
    (tmp_path / "a.toml").write_text(study, encoding="cp1251")
    assert NAME in run("plan", tmp_path / "a.toml", "--encoding", "cp1251").stdout
    run("plan", tmp_path / "a.toml", status=2)
