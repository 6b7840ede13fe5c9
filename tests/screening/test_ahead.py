"""The lanes' loop compiled by a second process."""

import subprocess
import sys

import pytest

import pflow
from pflow.kernels.lanes import local, whole
from pflow.screening.signature import signature_of_loop
from tests.support import case


@pytest.mark.parametrize(
    ("name", "loop"), [("case14", whole.run), ("case1354pegase", local.run)], ids=["whole", "local"]
)
@pytest.mark.parametrize("q_limits", [False, True])
def test_the_example_has_the_types_of_a_screen(name, loop, q_limits):
    pflow.ContingencyScreen(case(name), outages=[3], q_limits=q_limits, threads=1).solve()
    assert signature_of_loop(len(case(name).bus), q_limits) in loop.signatures


# The second process only sleeps, and then leaves a file.
PROGRAM = """
import subprocess, sys
from pathlib import Path
from types import SimpleNamespace as Stub
from pflow.screening import ahead

done = Path(sys.argv[1])
sleeper = [sys.executable, "-c", "import sys, time; time.sleep(0.5); open(sys.argv[1], 'w')", done]
ahead.subprocess = Stub(Popen=lambda *_, **__: subprocess.Popen(sleeper), DEVNULL=None)
loop = Stub(compile=lambda _: print(done.exists()), signatures=[], stats=Stub(cache_path=done.parent))
ahead.loop_of_outages, ahead.signature_of_loop, own = lambda _: Stub(run=loop), lambda *_: "types", loop.compile
with ahead.compiling_ahead(9, False):
    if done.name == "empty":
        ahead.event.start_event("numba:compile")
    loop.compile("types")
assert loop.compile is own
"""


@pytest.mark.parametrize("cache", ["empty", "full"])
def test_the_screen_waits_for_a_second_process_only_if_it_has_to_compile(cache, tmp_path):
    done = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path / cache], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str(cache == "empty")
