import os
import shutil
import subprocess
import sys

from pflow.kernels import jit

CALLER = """
from .callee import value
from .jit import kernel

@kernel
def call():
    return value()
"""
CALLEE = """
from .jit import inline

@inline
def value():
    return {}
"""


def test_an_edit_to_a_callee_in_another_file_is_seen(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    shutil.copy(jit.__file__, package)
    (package / "caller.py").write_text(CALLER)
    (package / "__pycache__").write_text("in the way, as if the install were read-only")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(number):
        (package / "callee.py").write_text(CALLEE.format(number))
        code = "from toy.caller import call; print(call(), len(call.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
