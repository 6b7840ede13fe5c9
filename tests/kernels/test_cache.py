import os
import shutil
import subprocess
import sys

import pytest

from pflow.kernels import cache, jit, linking

CALLER = """
from .callee import value
from .jit import kernel

@kernel
def call():
    return value()

@kernel
def first(x):
    return x[0]
"""
CALLEE = """
from .jit import inline

@inline
def value():
    return {}
"""
FORMS = """
import sys
import numpy as np
from toy.caller import first
kinds = [np.float64, np.int32, np.complex128]
kinds = kinds[int(sys.argv[1]) :] + kinds[: int(sys.argv[1])]
assert [first(np.array([7], kind)) for kind in kinds] == [7, 7, 7]
print(len(first.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "toy").mkdir()
    for module in (jit, cache, linking):
        shutil.copy(module.__file__, tmp_path / "toy")
    (tmp_path / "toy" / "caller.py").write_text(CALLER)
    (tmp_path / "toy" / "callee.py").write_text(CALLEE.format(1))
    return tmp_path / "toy"


def start(package, code, *arguments, **settings):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(package.parent), "XDG_CACHE_HOME": str(package.parent / "cache")} | settings
    command = [sys.executable, "-B", "-c", code, *arguments]
    return subprocess.Popen(command, cwd=package.parent, env=environment, text=True, stdout=subprocess.PIPE)


def call(package, before="", **settings):
    """The kernel's value, and whether it came from the cache."""
    code = f"{before}\nfrom toy.caller import call; print(call(), len(call.stats.cache_hits))"
    return tuple(map(int, start(package, code, **settings).communicate()[0].split()))


def test_an_edit_to_a_callee_in_another_file_is_seen(package):
    (package / "__pycache__").write_text("in the way, as if the install were read-only")
    assert [call(package), call(package)] == [(1, 0), (1, 1)]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert call(package) == (2, 0)
    assert len(list((package.parent / "cache").rglob("*.nbc"))) == 1


def refusing(*words):
    """Code after which Numba finds that it cannot write to folders with these words. Root ignores file modes."""
    return f"""
import tempfile
def refuse(*arguments, dir, make=tempfile.TemporaryFile, **options):
    if any(word in dir for word in {words!r}):
        raise PermissionError
    return make(*arguments, dir=dir, **options)
tempfile.TemporaryFile = refuse
"""


def warned(package, before):
    """The kernels' value, whether it came from the cache, and the warnings."""
    code = f"""{before}
import warnings
import numpy as np
with warnings.catch_warnings(record=True) as given:
    warnings.simplefilter("always")
    from toy.caller import call, first
    print(first(np.array([call()])), len(call.stats.cache_hits), *(warning.message for warning in given), sep="\\n")
"""
    value, hits, *messages = start(package, code).communicate()[0].splitlines()
    return int(value), int(hits), messages


def test_an_install_that_was_compiled_and_then_locked_serves_its_kernels(package):
    locked = refusing("__pycache__")
    assert [call(package), call(package, locked)] == [(1, 0), (1, 1)]
    (path,) = package.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    assert [call(package, locked), call(package, locked)] == [(1, 0), (1, 1)]


def test_processes_that_compile_at_once_each_get_their_own_form(package):
    processes = [start(package, FORMS, str(first)) for first in range(3)]
    assert all(process.communicate()[0] for process in processes)
    assert start(package, FORMS, "0").communicate()[0] == "3\n"


@pytest.mark.parametrize("filled", ["install", "home", "chosen"])
def test_a_filled_cache_serves_where_nothing_can_be_written(package, filled):
    settings = {"NUMBA_CACHE_DIR": str(package.parent / "elsewhere")} if filled == "chosen" else {}
    assert call(package, refusing("__pycache__") if filled == "home" else "", **settings) == (1, 0)
    assert call(package, refusing(""), **settings) == (1, 1)
    if settings:
        assert call(package, refusing("elsewhere"), **settings) == (1, 1)


def test_kernels_that_can_be_kept_nowhere_run_with_one_warning(package):
    value, _, (message,) = warned(package, refusing(""))
    assert value == 1
    assert "set NUMBA_CACHE_DIR" in message
    assert not list(package.parent.rglob("*.nbc"))


def test_the_switch_that_disables_numba_holds_for_the_program_and_not_for_kernels(package):
    (package / "callee.py").write_text("import numpy as np" + CALLEE.format("int(np.hypot(3.0, max(4.0, 1.0)))"))
    code = """
import numba
from toy.caller import call
print(call(), len(call.signatures), type(numba.njit(lambda: 0)).__name__)
"""
    for _ in ("compiled", "cached"):
        assert start(package, code, NUMBA_DISABLE_JIT="1").communicate()[0] == "5 1 function\n"


def renaming(old, within="numba."):
    """Code after which Numba works as ever, but has another name for something private."""
    return rf"""
import re
from importlib.machinery import SourceFileLoader
def get_code(self, name, usual=SourceFileLoader.get_code):
    source, count = re.subn(r"\b({old})\b", r"\1_renamed", self.get_source(name) if {within!r} in name else "")
    return compile(source, self.path, "exec") if count else usual(self, name)
SourceFileLoader.get_code = get_code
"""


@pytest.mark.parametrize(
    "other_numba",
    [
        renaming("_optimize_final_module"),
        renaming("_final_module"),
        renaming("_cache", "numba.core.dispatcher"),
        renaming("NullCache|JITCodeLibrary"),
    ],
    ids=["method", "attribute", "cache", "both"],
)
def test_a_numba_that_differs_inside_gives_one_warning_and_never_stale_code(package, other_numba):
    value, hits, (message,) = warned(package, other_numba)
    assert (value, hits) == (1, 0)
    assert "plain Numba" in message
    assert warned(package, other_numba)[:2] == (1, 1)
    (package / "callee.py").write_text(CALLEE.format(2))
    assert warned(package, other_numba)[:2] == (2, 0)


def test_the_installed_numba_is_as_expected(package):
    assert warned(package, "") == (1, 0, [])
