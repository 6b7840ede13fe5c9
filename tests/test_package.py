"""The shape of the package, and the examples in its manual."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pflow

ROOT = Path(__file__).parents[1]
COMMON = {"kernels", "errors", "table", "options"}
MAY_IMPORT = {
    "kernels": set(),
    "network": COMMON,
    "io": COMMON | {"network", "cases"},
    "powerflow": COMMON | {"network"},
    "interior_point": COMMON,
    "opf": COMMON | {"network", "powerflow", "interior_point"},
    "continuation": COMMON | {"network", "powerflow"},
    "studies": COMMON | {"network", "powerflow", "screening", "continuation", "opf", "interior_point", "io"},
    "screening": COMMON | {"network", "powerflow"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    folder, imported = ROOT / layer if layer == "kernels" else ROOT / "pflow" / layer, set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > len(path.relative_to(folder).parts):
                imported |= {node.module.split(".")[0]} if node.module else {alias.name for alias in node.names}
    assert imported <= MAY_IMPORT[layer]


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
    assert all(getattr(pflow, name).__doc__ for name in pflow.__all__)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_the_manual_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []
