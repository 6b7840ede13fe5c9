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


def start(package, code, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(package.parent), "XDG_CACHE_HOME": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", code, *arguments]
    return subprocess.Popen(command, cwd=package.parent, env=environment, text=True, stdout=subprocess.PIPE)


def call(package, before=""):
    """The kernel's value, and whether it came from the cache."""
    code = f"{before}\nfrom toy.caller import call; print(call(), len(call.stats.cache_hits))"
    return tuple(map(int, start(package, code).communicate()[0].split()))


def test_an_edit_to_a_callee_in_another_file_is_seen(package):
    (package / "__pycache__").write_text("in the way, as if the install were read-only")
    assert [call(package), call(package)] == [(1, 0), (1, 1)]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert call(package) == (2, 0)
    assert len(list((package.parent / "cache").rglob("*.nbc"))) == 1


def test_an_install_that_was_compiled_and_then_locked_serves_its_kernels(package):
    locked = """
import tempfile
def refuse(*arguments, dir, make=tempfile.TemporaryFile, **options):
    if "__pycache__" in dir:
        raise PermissionError
    return make(*arguments, dir=dir, **options)
tempfile.TemporaryFile = refuse
"""
    assert [call(package), call(package, locked)] == [(1, 0), (1, 1)]
    (path,) = package.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    assert [call(package, locked), call(package, locked)] == [(1, 0), (1, 1)]


def test_processes_that_compile_at_once_each_get_their_own_form(package):
    processes = [start(package, FORMS, str(first)) for first in range(3)]
    assert all(process.communicate()[0] for process in processes)
    assert start(package, FORMS, "0").communicate()[0] == "3\n"
