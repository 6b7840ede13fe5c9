"""The folders import one way, in no cycle, and no module reaches into another's private members."""

import re
import tomllib

import pytest

from tests.structure import ROOT, ROW, Package, folder, sources


def test_every_folder_has_a_row_and_is_installed():
    assert set(map(folder, sources())) <= ROW.keys()
    found = {f"pflow.{module}".removesuffix(".__init__") for module in sources() if module.endswith("__init__")}
    assert found <= set(tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"])


def test_the_layout_holds():
    assert Package(sources()).breaches() == []


def test_the_guide_lists_the_folders_in_their_order():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), re.MULTILINE)
    listed = [name for cell in table for name in re.findall(r"`(?:pflow/)?(\w+)`", cell)]
    assert [ROW[name] for name in listed] == sorted(ROW[name] for name in listed)
    assert {folder(module) for module in sources() if "." in module} <= set(listed)


SOUND = {
    "__init__": "",
    "studies.flow": "from ..model.case import Case\nclass Flow:\n def f(self, other): self._grid = other._grid",
    "model.case": "from .. import __version__\nfrom . import grid\nclass Case:\n _cache = 0\n def _prepare(self): ...",
    "model.grid": "if TYPE_CHECKING:\n from .case import Case\n_LIMIT = 1\ndef f(row): return row._replace(a=_LIMIT)",
    "io.files": "from ..powerflow.result import Result",
    "powerflow.result": "",
}


@pytest.mark.parametrize(
    ("module", "added", "breach"),
    [
        ("io.files", "from ..studies.flow import Flow", "io.files imports studies.flow"),
        ("io.files", "def f():\n from ..studies import flow", "io.files imports studies.flow"),
        ("io.files", "if TYPE_CHECKING:\n from pflow.studies.flow import Flow", "io.files imports studies.flow"),
        ("io.files", "import pflow.studies.flow", "io.files imports studies.flow"),
        ("io.files", "def f():\n import pflow", "io.files imports __init__"),
        ("io.files", "from .. import PowerFlow", "io.files imports __init__"),
        ("interior_point.kkt", "from ..model import grid", "interior_point.kkt imports model.grid"),
        ("powerflow.other", "from ..io import files", "a cycle joins the folders io powerflow"),
        ("model.grid", "def g():\n from .case import Case", "a cycle joins the modules model.case model.grid"),
        ("model.case", "from .grid import _LIMIT", "model.case uses _LIMIT"),
        ("model.case", "size = grid._LIMIT", "model.case uses _LIMIT"),
        ("studies.flow", "def g(case): case._cache = {}", "studies.flow uses _cache"),
        ("studies.flow", "def g(case): return getattr(case, '_cache')", "studies.flow uses _cache"),
        ("studies.flow", "class More(Case):\n def g(self): self._prepare()", "studies.flow uses _prepare"),
        ("studies.flow", "class Own:\n def g(self, case): self._cache = case._cache", "studies.flow uses _cache"),
    ],
)
def test_each_kind_of_breach_is_found(module, added, breach):
    assert Package(SOUND).breaches() == []
    assert Package(SOUND | {module: f"{SOUND.get(module, '')}\n{added}"}).breaches() == [breach]
