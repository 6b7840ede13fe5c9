"""The commands of docs/sources.md run, and print the figures that the page gives as pflow's.

Under each heading, the `sh` blocks hold the commands. In a table there, every number in a column whose heading starts
with "pflow" must be one that those commands print, rounded to its digits. tests/test_package.py runs the Python blocks.
"""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pflow.cli import app

PAGE = (Path(__file__).parents[1] / "docs" / "sources.md").read_text(encoding="utf-8")
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def commands(section):
    script = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL)).replace("\\\n", " ")
    return [words for line in script.splitlines() if (words := shlex.split(line, comments=True))]


def claimed_figures(section):
    for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        headings, _, *rows = ([cell.strip() for cell in line.split("|")] for line in table.splitlines())
        for row in rows:
            for heading, cell in zip(headings, row, strict=True):
                if heading.startswith("pflow"):
                    yield from (figure.replace(",", "") for figure in NUMBER.findall(cell))


def is_among(figure, printed):
    digits, _, exponent = figure.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return any(abs(float(figure) - value) <= 0.551 * last_digit for value in printed)  # what is printed is rounded too


SECTIONS = {section.partition("\n")[0]: section for section in re.split(r"^##+ ", PAGE, flags=re.MULTILINE)}


@pytest.mark.parametrize("title", [title for title, section in SECTIONS.items() if commands(section)])
def test_the_commands_print_the_figures_of_the_page(title, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = []
    for program, *words in commands(SECTIONS[title]):
        ended = CliRunner().invoke(app, words, catch_exceptions=False)
        assert (program, ended.exit_code) == ("pflow", 0), ended.output
        printed += [float(number.replace(",", "")) for number in NUMBER.findall(ended.stdout)]
    assert [figure for figure in claimed_figures(SECTIONS[title]) if not is_among(figure, printed)] == []


def test_no_two_headings_are_alike():
    assert len(SECTIONS) == 1 + len(re.findall(r"^##+ ", PAGE, flags=re.MULTILINE))
