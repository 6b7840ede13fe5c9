"""The vector path from Python: one factorisation, and each thread's lanes on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kernels import border
from ..kernels.lanes import monitor, state
from ..kernels.lanes.run import Job, run
from ..kernels.reactive import Limits, own_limits
from ..kernels.simd import LANES
from ..model.case import Case
from ..model.linear import Factor
from ..model.workspace import PerThread
from ..powerflow import roots, status
from ..powerflow.base import Solution
from ..table import Bools, Complexes, Floats, Ints, texts

# A lane that needs more panels for its open branches, or for its switched buses, leaves its work to Newton.
_BRANCH_PANELS, _SWITCH_PANELS = 32, 48
_FIRST_ROOM = 1 << 16


class ScreenBuffers:
    """What became of a queue, by place and in internal terms: see `kernels.lanes.monitor`."""

    def __init__(self, count: int, case: Case, keep_voltages: bool) -> None:
        self.summary = np.full((count, monitor.COLUMNS), np.nan)
        self.slack = np.zeros((count, len(case.references)))
        self.v = np.full((count if keep_voltages else 0, case.grid.size), np.nan, np.complex128)
        self.method, self.status = texts("")[np.zeros(count, int)], texts("not_run")[np.zeros(count, int)]
        self.listed, self.value = [np.empty((0, 3), np.int64)], [np.empty(0)]

    @property
    def solved(self) -> Bools:
        """The places that have a solution."""
        return np.isfinite(self.summary[:, monitor.LOSS])

    def note(self, place: int, method: str, outcome: str, iterations: int, mismatch: float) -> None:
        """How a place ended outside the lanes."""
        self.method[place], self.status[place] = method, outcome
        self.summary[place, [monitor.PASSES, monitor.MISMATCH]] = iterations, mismatch


class Engine:
    """Outages and scenarios around one solution. Several threads may use it at once."""

    def __init__(self, solution: Solution, outages: state.Outages, watch: monitor.Watch, limits: Limits) -> None:
        self.solution, self.outages, self.watch = solution, outages, watch
        case, grid, point, factor = solution.case, solution.grid, solution.point, Factor(solution.grid.pattern)
        self.has_factors = solution.result.converged and roots.factorise_at(point, factor)
        blocks = factor.blocks if self.has_factors else np.zeros_like(factor.blocks)
        preconditioner = state.preconditioner(grid.pattern, blocks)
        self.base = state.Base(
            point.system, case.two_ports, point.v, grid.pattern, blocks, preconditioner, _schedule(case)
        )
        states = solution.state.by_bus()[limits.bus]
        self.switchable = state.Switchable(limits, states, grid.graph, case.shunt) if len(limits.bus) else None
        self._buffers = PerThread[_Buffers]()

    def run(self, queue: state.Queue, found: ScreenBuffers) -> None:
        """Take a queue through the lanes. What they cannot solve stays as it was in `found`."""
        if self.has_factors and len(queue.place):
            self._listing(queue, found, lambda job, switches: run(self.base, job, queue, self.switchable, switches))
            solved = queue.place[found.solved[queue.place]]
            found.method[solved], found.status[solved] = "vector", status.SOLVED

    def record(self, queue: state.Queue, found: ScreenBuffers, v: Complexes) -> None:
        """Summarise the queue's first entry at voltages that were found elsewhere."""

        def kernel(job: Job, _: object) -> None:
            monitor.record_solution(self.base, job.outages, job.watch, job.lanes, job.findings, queue, v)

        self._listing(queue, found, kernel)

    def _listing(
        self, queue: state.Queue, found: ScreenBuffers, kernel: Callable[[Job, state.LimitStates | None], None]
    ) -> None:
        """Keep the violations that a kernel lists. If they overflow the buffer, it runs again on a larger one."""
        own, tol = self._buffers.get(lambda: self._allocate(queue)), self.solution.flow.settings.tol
        while True:
            findings = monitor.Findings(
                found.summary, found.v, found.slack, own.listed, own.value, np.zeros(1, np.int64)
            )
            kernel(Job(self.outages, self.watch, own.lanes, *own.storage, findings, tol), own.switches)
            count = int(findings.size[0])
            if count <= len(own.value):
                break
            own.listed, own.value = np.empty((4 * count, 3), np.int64), np.empty(4 * count)
        found.listed.append(own.listed[:count].copy())
        found.value.append(own.value[:count].copy())

    def _allocate(self, queue: state.Queue) -> "_Buffers":
        size, outages, switchable = self.solution.grid.size, self.outages, self.switchable
        branches, changes, ranges = (
            int(np.diff(start).max(initial=0))
            for start in (outages.branch_start, outages.changes.start, outages.ranges.start)
        )
        switch_panels = _SWITCH_PANELS if self.solution.case.q_limits else min(ranges, _SWITCH_PANELS)
        most = border.PANEL * switch_panels * bool(switchable)
        panels = min(max(branches, 1), _BRANCH_PANELS) + most // border.PANEL
        return _Buffers(
            state.new_lanes(self.base, 2 * branches + changes + most, queue.new.row.size > 0, len(queue.growth) > 0),
            state.new_switches(switchable, most) if switchable else None,
            border.allocate(size, LANES, panels, panels * min(size, 32 + 4 * int(size**0.5))),
            np.empty((_FIRST_ROOM, 3), np.int64),
            np.empty(_FIRST_ROOM),
        )


@dataclass
class _Buffers:
    lanes: state.Lanes
    switches: state.LimitStates | None
    storage: tuple[border.Border, border.Scratch]
    listed: Ints
    value: Floats


def _schedule(case: Case) -> state.OwnInjections:
    grid, totals, gen = case.grid, case.inputs.totals, np.full(len(case.inputs.p_mw), -1)
    gen[case.gen_row] = case.gen_bus
    load, scalable = totals.constant_power, grid.per_unit(grid.totals.scalable.dependent)
    per_unit = 1 / grid.net.base_mva
    return state.OwnInjections(
        np.array([load.real, load.imag]), case.inputs.p_mw.copy(), grid.bus_index, gen, per_unit, scalable
    )


def queue_of(
    outage: Ints, place: Ints, new: state.Injections | None = None, growth: Floats | None = None
) -> state.Queue:
    """Some places of a `ScreenBuffers` as work for the lanes. The other arguments have a row for every place."""
    no_rows = np.empty((0, 0))
    new = new or state.Injections(no_rows, no_rows, no_rows, np.empty((3, 0), np.int64))
    views = [values.view() for values in new[:3]]
    for view in views:
        view.flags.writeable = False  # some are so already, and each mixture would be compiled anew
    return state.Queue(place, outage, state.Injections._make([*views, new.row]), no_rows if growth is None else growth)


def no_outage() -> state.Outages:
    """A list with one outage, which takes out nothing."""
    start, index, values = np.zeros(2, np.int64), np.empty(0, np.int64), np.empty(0)
    pairs = np.empty((0, 2))
    changes = state.BusChanges(start, index, values + 0j, pairs + 0j)
    ranges = state.Ranges(start, own_limits(index, values, values, values), index, pairs)
    return state.Outages(start, index, start, np.empty((0, 2), np.int64), index, changes, ranges)
