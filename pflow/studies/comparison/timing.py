"""One entrant on one problem: its answer, and its time without compiling."""

import dataclasses
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from ...errors import InputError
from ...model.case import Case
from ...network.model import Network
from ...powerflow import starts
from .answer import Answer, answer_of
from .entrants import Entrant, wanted_by
from .kinds import KINDS, has_controls
from .result import ERROR, REFUSED

_ENOUGH_SECONDS = 1.0  # after which a run is not repeated


class Job(NamedTuple):
    """One row of the comparison. It can be pickled, if the entrant can."""

    study: str
    net: Network
    objective: str
    entrant: Entrant
    start: str
    repeats: int


class _Stopwatch(event.Listener):
    """It stands still while Numba compiles a function or loads one from its cache, and says so to `running`."""

    def __init__(self, running: Callable[[bool], None]) -> None:
        self._running, self._depth, self._since, self.seconds = running, 1, 0.0, 0.0

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self.seconds += time.perf_counter() - self._since
            self._running(False)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._running(True)
            self._since = time.perf_counter()

    def time(self, call: Callable[[], Any]) -> Any:
        """Make a call, and add its time to `seconds`."""
        with event.install_listener("numba:compiler_lock", self):
            self.on_end(None)
            try:
                return call()
            finally:
                self.on_start(None)


class Timer:
    """Runs jobs in this process. `begins` is told of each run of a method, and `running` whether its time counts."""

    def __init__(
        self, begins: Callable[[], None] = lambda: None, running: Callable[[bool], None] = lambda _: None
    ) -> None:
        self._begins, self._running, self._warm = begins, running, set[str]()

    def run(self, job: Job) -> Answer:
        """The first answer, with the least time of some runs. Whatever a method raises becomes a status."""
        try:
            return self._timed(job)
        except InputError as error:
            return Answer(status=REFUSED if isinstance(job.entrant.solver, str) else ERROR, diagnosis=str(error))
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            text = f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            return Answer(status=ERROR, diagnosis=text)

    def _timed(self, job: Job) -> Answer:
        label, solver, options = job.entrant
        measures = isinstance(solver, str) and options.get("dense_measures")
        call = _call(job, {**options, "dense_measures": False} if measures else options)
        # An entrant's first run also pays for imports and whatever else it does only once, so it is always repeated.
        least = 1 if label in self._warm or not job.repeats else 2
        times, answer = list[float](), None
        while len(times) < least or (len(times) < job.repeats and sum(times) < _ENOUGH_SECONDS):
            self._begins()
            watch = _Stopwatch(self._running)
            found = watch.time(call)
            times.append(watch.seconds)
            answer = answer or answer_of(found, job.net, job.study == "pf" and has_controls(options))
        self._warm.add(label)
        assert answer
        if measures:
            answer = dataclasses.replace(answer, history=answer_of(_call(job, options)(), job.net, False).history)
        return dataclasses.replace(answer, seconds=min(times))


def _call(job: Job, options: Any) -> Callable[[], Any]:
    """All that is timed: from a loaded network to the answer."""
    solver, net = job.entrant.solver, job.net
    given = {**options, "start": job.start} | ({"objective": job.objective} if job.objective else {})
    if isinstance(solver, str):
        return lambda: KINDS[job.study].study(net, method=solver, **given).solve()
    wanted = wanted_by(solver, given)
    if job.study != "opf" and job.start != "case":
        net = _starting_from(net, job.start)
    return lambda: solver(net, **wanted)


def _starting_from(net: Network, start: str) -> Network:
    """The network with a start as its stored voltages."""
    case = Case.of(net)
    v, rows, vm, va = starts.named(case, start, False).v, case.grid.bus_row, net.bus.vm_pu.copy(), net.bus.va_deg.copy()
    moves = case.free[:, 0] > 0
    vm[rows], va[rows[moves]] = np.abs(v), np.angle(v[moves], deg=True)
    remote = case.topology.gen_bus[case.remote_units]
    vm[remote] = net.bus.vm_pu[remote]  # which is their set point
    return net.replace(bus=net.bus.replace(vm_pu=vm, va_deg=va))
