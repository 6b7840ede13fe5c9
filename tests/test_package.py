"""What importing the package loads, and the examples in its manual."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import pflow
import pflow.plot
from tests import surface

ROOT = Path(__file__).parents[1]


def test_importing_and_asking_for_help_load_little():
    code = """
import sys, pflow
pflow.load("case9")
assert not {"numba", "scipy", "typer", "rich"} & sys.modules.keys()
from pflow.cli import app
app(["screen", "--help"], standalone_mode=False)
assert "numba" not in sys.modules
"""
    assert "--outages" in re.sub(r"\x1b\[[\d;]*m", "", subprocess.check_output([sys.executable, "-c", code], text=True))


def test_every_public_name_is_documented():
    public = [getattr(module, name) for module in (pflow, pflow.plot) for name in module.__all__]
    public += [member for kind in public if isinstance(kind, type) for _, member in surface.members("", kind)]
    assert [value for value in public if not value.__doc__ or value.__doc__.startswith(f"{value.__name__}(")] == []


def test_type_checkers_see_every_public_name():
    source = Path(pflow.__file__).read_text(encoding="utf-8")
    assert sorted(re.findall(r"import (\w+) as \1", source)) == sorted(pflow.__all__)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_the_manual_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    if page.name != "first-study.md":  # test_tutorial.py runs that page, whose examples need its commands
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []
