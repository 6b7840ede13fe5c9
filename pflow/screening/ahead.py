"""The lanes' loop compiled by a second process, while the first compiles the power flow that comes before it.

Each is about half of a first screen's wait. Numba compiles a kernel for the types of its arguments, so the second
process needs no grid. It leaves the machine code in the shared cache. If it fails, the screen compiles the loop itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from .engine import loop_of_outages
from .signature import signature_of_loop


class _SecondProcess(event.Listener):
    """It starts when the first process finds any kernel missing from the cache."""

    def __init__(self, buses: int, q_limits: bool) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.loop, self._has_begun = loop_of_outages(buses).run, False
        self._command = [sys.executable, "-P", "-m", __name__, str(buses), str(int(q_limits))]

    def on_start(self, _: object) -> None:
        if not self._has_begun and not self.loop.signatures and os.access(self.loop.stats.cache_path, os.W_OK):
            self._has_begun, nowhere = True, subprocess.DEVNULL
            with suppress(OSError):
                self.process = subprocess.Popen(self._command, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compiling_ahead(buses: int, q_limits: bool) -> Iterator[None]:
    """Around a screen without controls. With a full cache it starts nothing."""
    second = _SecondProcess(buses, q_limits)
    load_or_compile = second.loop.compile

    def after_waiting(signature: tuple[Any, ...]) -> Any:
        if second.process and signature == signature_of_loop(buses, q_limits):
            second.process.wait()
        return load_or_compile(signature)

    second.loop.compile = after_waiting
    try:
        with event.install_listener("numba:compile", second):
            yield
    finally:
        second.loop.compile = load_or_compile
        if second.process:
            second.process.terminate()
            second.process.wait()


if __name__ == "__main__":
    loop_of_outages(int(sys.argv[1])).run.compile(signature_of_loop(int(sys.argv[1]), sys.argv[2] == "1"))
