"""The vector path from Python: one factorisation, and each thread's lanes on it."""

import copy
from collections.abc import Callable
from functools import cache, cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Self

import numpy as np

from ..kernels import border
from ..kernels.lanes import factors, local, monitor, newton, state, whole
from ..kernels.lanes.extremes import NO_EXTREMES, Extremes
from ..kernels.lanes.job import Job
from ..kernels.lanes.sources import Sources
from ..kernels.reactive import AT_MAX, Limits, own_limits
from ..kernels.simd import LANES
from ..lists import Lists, longest
from ..model.case import Case
from ..model.change import NO_ROWS
from ..model.linear import Factor
from ..model.workspace import PerThread
from ..powerflow import roots, status
from ..powerflow.base import Solution
from ..table import Bools, Columns, Complexes, Floats, Ints, filled, texts

if TYPE_CHECKING:
    from ..model.controls.readings import Readings

_BRANCH_PANELS = 32  # a lane that opens more branches leaves its outage to Newton
_LEAST_LOCAL = 1000  # buses: in a smaller grid, the paths above an outage take in too much of it
_FIRST_ROOM = 1 << 16


class ScreenBuffers:
    """What became of a queue, by place and in internal terms: see `kernels.lanes.monitor`."""

    def __init__(
        self, count: int, case: Case, keep_voltages: bool, interfaces: int = 0, extremes: Extremes = NO_EXTREMES
    ) -> None:
        """`extremes` belongs to the calling thread, and outlasts the queue."""
        self.summary, self.extremes = filled((count, monitor.COLUMNS + interfaces), np.nan), extremes
        self.slack = np.zeros((count, len(case.references)))
        self.v = filled((count if keep_voltages else 0, case.grid.size), complex(np.nan))
        self.method, self.status = texts("").repeat(count), texts("not_run").repeat(count)
        self.listed, self.value = [np.empty((0, 3), np.int64)], [np.empty(0)]
        self.actions: list[Columns] = []  # parts of the table of devices that moved, with the place as `item`
        self.moved: list[tuple[Ints, Ints, Complexes]] = []  # places, their moved transformers, and the new admittances

    @property
    def solved(self) -> Bools:
        """The places that have a solution."""
        return np.isfinite(self.summary[:, monitor.LOSS])

    def copy(self, sources: Ints) -> None:
        """Give every place what was found for its source, which may be itself."""
        if not len(places := np.flatnonzero(sources != np.arange(len(sources)))):
            return
        for table in (self.summary, self.slack, self.method, self.status):
            table[places] = table[sources[places]]
        listed, value = np.concatenate(self.listed), np.concatenate(self.value)
        of_source = Lists.of(sources[places], places, len(sources))
        rows, copies = of_source.gather(listed[:, 0])
        self.listed, self.value = [listed, np.column_stack([copies, listed[rows, 1:]])], [value, value[rows]]
        for part in list(self.actions):
            rows, copies = of_source.gather(part["item"])
            self.actions.append({name: column[rows] for name, column in part.items()} | {"item": copies})

    def note(self, place: int, method: str, outcome: str, iterations: int, mismatch: float) -> None:
        """How a place ended outside the lanes."""
        self.method[place], self.status[place] = method, outcome
        self.summary[place, [monitor.PASSES, monitor.MISMATCH]] = iterations, mismatch


class Engine:
    """Outages and scenarios around one solution. Several threads may use it at once."""

    more_patches = 0  # the buses at which devices change the injections of all lanes

    def __init__(self, solution: Solution, outages: state.Outages, watch: monitor.Watch, limits: Limits) -> None:
        self.solution, self.outages, self.watch = solution, outages, watch
        case, grid, point, factor = solution.case, solution.grid, solution.point, Factor(solution.grid.pattern)
        converged = all(outcome.final.status in status.CONVERGED for outcome in solution.outcomes)
        self.has_factors = converged and roots.factorise_at(point, factor)
        blocks = factor.blocks if self.has_factors else np.zeros_like(factor.blocks)
        preconditioner = state.preconditioner(grid.pattern, blocks)
        shared, masks = (grid.pattern, blocks, preconditioner), (case.live, case.closed)
        self.base = state.Base(point.system, case.as_if_closed, point.v, *shared, _schedule(case), *masks)
        self.switchable = self._switchable(limits) if len(limits.bus) else None
        self.is_local = loop_of_outages(grid.size) is local
        self._buffers = PerThread[_Buffers]()

    def _switchable(self, limits: Limits) -> state.Switchable:
        """It also gives `base` the set points of the buses at which outages start a first unit."""
        states, system = self.solution.state.by_bus()[limits.bus], self.base.system
        if (idle := np.isinf(limits.vm_set)).any():
            ranges, vm_set, states[idle] = self.outages.ranges, system.vm_set.copy(), AT_MAX
            starts = np.append(idle, False)[ranges.entry]
            vm_set[ranges.limits.bus[starts]] = ranges.limits.vm_set[starts]
            self.base = self.base._replace(system=system._replace(vm_set=vm_set))
        return state.Switchable(limits, states, self.solution.grid.graph, self.solution.case.shunt)

    def run(self, queue: state.Queue, found: ScreenBuffers) -> None:
        """Take a queue through the lanes. What they cannot solve stays as it was in `found`."""
        if not (self.has_factors and len(queue.place)):
            return
        self.run_bordered(queue, found)
        if self.switchable and self.solution.case.q_limits and len(places := queue.place[~found.solved[queue.place]]):
            own, left = self._buffers.get(lambda: _Buffers(self, queue)), queue._replace(place=places)
            switchable, (storage, switches) = self.switchable, own.for_newton
            self.listing(own, found, lambda job: newton.run(self.base, job, left, storage, switchable, switches))
        solved = queue.place[found.solved[queue.place]]
        found.method[solved], found.status[solved] = "vector", status.SOLVED

    def run_bordered(self, queue: state.Queue, found: ScreenBuffers, sources: Sources | None = None) -> None:
        """The first stage of `run`, on the base factors."""
        own = self._buffers.get(lambda: _Buffers(self, queue))
        (loop, storage), states = own.bordered, (self.switchable, own.few_switches)
        self.listing(own, found, lambda job: loop(self.base, job._replace(sources=sources), queue, storage, *states))

    def record(
        self, queue: state.Queue, found: ScreenBuffers, v: Complexes, devices: "list[Readings] | None" = None
    ) -> None:
        """Summarise the queue's first entry at voltages that were found elsewhere, with those devices' settings."""

        def kernel(job: Job) -> bool:
            monitor.record_solution(self.base, job.outages, job.watch, job.lanes, job.findings, queue, v)
            fits = bool(job.findings.size[0] <= len(job.findings.value))
            job.findings.size[0] *= fits
            return fits

        self.listing(self._buffers.get(lambda: _Buffers(self, queue)), found, kernel)

    def with_taps(self, case: Case, watch: monitor.Watch) -> Self:
        """An engine that records solutions at the taps and shifts of another case. It must not be run."""
        engine, system = copy.copy(self), self.base.system._replace(ybus=case.ybus)
        engine.base, engine.watch = self.base._replace(system=system, two_ports=case.as_if_closed), watch
        return engine

    def listing(self, own: "Listing", found: ScreenBuffers, kernel: Callable[[Job], bool]) -> None:
        """Keep the violations that a kernel lists. Whenever its buffer is full, it goes on in an empty one."""
        progress, is_done = np.zeros(4, np.int64), False
        while not is_done:
            size = np.zeros(1, np.int64)
            findings = monitor.Findings(
                found.summary, found.v, found.slack, own.listed, own.value, size, found.extremes
            )
            is_done = kernel(
                Job(self.outages, self.watch, own.lanes, findings, progress, self.solution.flow.settings.tol)
            )
            found.listed.append(own.listed[: size[0]].copy())
            found.value.append(own.value[: size[0]].copy())
            if not (is_done or size[0]):
                own.listed, own.value = np.empty((4 * len(own.value), 3), np.int64), np.empty(4 * len(own.value))


class Listing:
    """One thread's lanes, and room for the violations that they list."""

    def __init__(self, engine: Engine, queue: state.Queue, shifted: bool) -> None:
        outages = engine.outages
        self.branches, changes, self.ranges = (
            longest(start) for start in (outages.branch_start, outages.changes.start, outages.ranges.start)
        )
        self.entries = len(engine.switchable.state) if engine.switchable else 0
        patches = 2 * self.branches + changes + self.entries + engine.more_patches
        self.lanes = state.new_lanes(engine.base, patches, shifted, len(queue.growth) > 0, len(queue.held) > 0)
        self.listed, self.value = np.empty((_FIRST_ROOM, 3), np.int64), np.empty(_FIRST_ROOM)


class _Buffers(Listing):
    """With the storage of each loop that the thread comes to use."""

    def __init__(self, engine: Engine, queue: state.Queue) -> None:
        has_scenarios, size = queue.new.row.size > 0, len(engine.base.v)
        super().__init__(engine, queue, has_scenarios)
        self._base, self._switchable = engine.base, engine.switchable
        branches, ranges, entries = self.branches, self.ranges, self.entries
        most = min(entries, ranges + engine.solution.case.q_limits * _most_in_border(size))
        self.few_switches = state.new_switches(self._switchable, most) if self._switchable else None
        panels = min(max(branches, 1), _BRANCH_PANELS) + min(most, most // 2 + 4)
        borders = border.allocate(size, LANES, panels, panels * min(size, 32 + 4 * int(size**0.5)))
        loop = whole if has_scenarios or not engine.is_local else local
        self.bordered = loop.run, loop.allocate(self._base, *borders)

    @cached_property
    def for_newton(self) -> tuple[factors.OwnFactors, state.LimitStates]:
        assert self._switchable
        own = factors.allocate(self._base, self._base.pattern, self._base.blocks)
        return own, state.new_switches(self._switchable, len(self._switchable.state))


def loop_of_outages(buses: int) -> ModuleType:
    """The loop that solves the outages of a grid on its base factors."""
    return local if buses >= _LEAST_LOCAL else whole


def _most_in_border(buses: int) -> int:
    """The switches beyond which a lane's own factors are cheaper than its border.

    Measured on grids of 2,000 to 10,000 buses: at three times this, those at their optimum take twice as long.
    """
    return int(0.5 * buses**0.5) + 4


def _schedule(case: Case) -> state.OwnInjections:
    grid, totals, gen = case.grid, case.inputs.totals, filled(len(case.inputs.p_mw), -1)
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
    new, growth = _NO_INJECTIONS if new is None else _read_only(new), _NO_VALUES if growth is None else growth
    return state.Queue(place, outage, new, growth, _NO_VALUES, NO_ROWS)


def _read_only(new: state.Injections) -> state.Injections:
    views = [values.view() for values in new[:3]]
    for view in views:
        view.flags.writeable = False  # some are so already, and each mixture would be compiled anew
    return state.Injections._make([*views, new.row])


_NO_VALUES = np.empty((0, 0))
_NO_INJECTIONS = _read_only(state.Injections(_NO_VALUES, _NO_VALUES, _NO_VALUES, np.empty((3, 0), np.int64)))


@cache
def no_outage() -> state.Outages:
    """A list with one outage, which takes out nothing."""
    start, index, values = np.zeros(2, np.int64), np.empty(0, np.int64), np.empty(0)
    pairs = np.empty((0, 2))
    changes = state.BusChanges(start, index, values + 0j, pairs + 0j)
    ranges = state.Ranges(start, own_limits(index, values, values, values), index, pairs)
    return state.Outages(start, index, start, np.empty((0, 2), np.int64), index, changes, ranges)
