"""Solving a list of outages: the vector path in chunks over threads, then Newton for what it left."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels import border
from ..kernels.iteration import MISMATCH
from ..kernels.lanes import monitor, state
from ..kernels.lanes.run import Job, run
from ..kernels.simd import LANES
from ..powerflow import roots, status
from ..powerflow.methods import Workspace
from ..powerflow.problem import Point
from ..powerflow.routes import Attempt, Route, Settings, Start
from ..table import Floats, Ints
from .splits import Splits

Progress = Callable[[int, int], object]

# A chunk lasts a few hundredths of a second, so that threads end together and an interrupt is seen at once.
_CHUNK_BUSES, _LEAST_CHUNK, _MOST_CHUNK = 3_000_000, 4 * LANES, 32 * LANES
_SWITCH_PANELS = 48  # a lane that needs more leaves its outage to Newton


class Retried(NamedTuple):
    """How an outage that left the vector path ended."""

    method: str
    status: str


class Solved(NamedTuple):
    """All outages, in internal terms: see `kernels.lanes.monitor`."""

    summary: Floats
    listed: Ints
    value: Floats
    retried: dict[int, Retried]


class Engine:
    """The outages of one solved base case."""

    def __init__(self, point: Point, splits: Splits, watch: monitor.Watch, settings: Settings, ladder: bool) -> None:
        self.point, self.splits, self.watch, self.settings, self.ladder = point, splits, watch, settings, ladder
        self.grid = grid = point.problem.grid
        space = Workspace(grid)
        self.has_factors = roots.factorise_at(point, space)
        blocks = space.factor.blocks if self.has_factors else np.zeros_like(space.factor.blocks)
        self.base = state.Base(
            point.system, grid.links, point.v, grid.pattern, blocks, state.steering(grid.pattern, blocks)
        )
        limits = point.problem.limits
        self.switchable = state.Switchable(limits, point.state, grid.graph, grid.shunt) if len(limits.bus) else None
        self.outages = splits.for_kernels()

    def solve(self, effort: Floats, threads: int, progress: Progress | None) -> Solved:
        """Solve them all. Outages of like `effort` share the lanes, the hardest first; it changes no result."""
        count = len(self.splits.branches)
        summary = np.full((count, monitor.COLUMNS), np.nan)
        queue = np.argsort(-effort)
        queue = queue[~self.splits.loses_reference[queue] & self.has_factors]
        local = threading.local()
        retried: dict[int, Retried] = {}
        found, done = [(np.empty((0, 3), np.int64), np.empty(0))], 0

        def work(task: Any) -> tuple[Ints, Floats]:
            if not hasattr(local, "worker"):
                local.worker = _Worker(self, summary, retried)
            return local.worker.screen(task) if isinstance(task, np.ndarray) else local.worker.retry(task)

        def gather(tasks: list[Any], finished: Callable[[Any], int]) -> None:
            nonlocal done
            results: Iterable[tuple[Ints, Floats]] = pool.map(work, tasks) if threads > 1 else map(work, tasks)
            for task, result in zip(tasks, results, strict=True):
                found.append(result)
                done += finished(task)
                if progress:
                    progress(done, count)

        pool = ThreadPoolExecutor(threads, "pflow")
        try:
            gather(self._chunks(queue, threads), lambda chunk: int(np.isfinite(summary[chunk, monitor.LOSS]).sum()))
            gather(np.flatnonzero(np.isnan(summary[:, monitor.LOSS])).tolist(), lambda _: 1)
        finally:
            pool.shutdown(cancel_futures=True)
        listed, value = zip(*found, strict=True)
        return Solved(summary, np.concatenate(listed), np.concatenate(value), retried)

    def _chunks(self, queue: Ints, threads: int) -> list[Ints]:
        """Chunks that shrink towards the end."""
        chunks, most = [], min(_CHUNK_BUSES // self.grid.size, _MOST_CHUNK)
        while len(queue):
            size = max(min(most, len(queue) // (2 * threads - 1)) // LANES * LANES, _LEAST_CHUNK)
            chunks.append(queue[:size])
            queue = queue[size:]
        return chunks

    def by_newton(self, outage: int, space: Workspace) -> tuple[Attempt, list[Attempt]]:
        """One outage as a power flow of its own, from the base solution: the final attempt, and all of them."""
        v = self.splits.start_of(outage, self.point.v)
        route = Route(self.splits.problem_of(outage, v), space, self.settings)
        return route.retry(Start("base", v, self.point.bus_states()), self.ladder), route.attempts


class _Worker:
    """One thread's lanes and buffers."""

    def __init__(self, engine: Engine, summary: Floats, retried: dict[int, Retried]) -> None:
        self.engine, self.retried = engine, retried
        size, switchable = engine.grid.size, engine.switchable
        panels = 1 + (_SWITCH_PANELS if switchable else 0)
        most = border.PANEL * (panels - 1)
        self.switches = state.new_switches(switchable, most) if switchable else None
        lanes = state.new_lanes(engine.base, 2 + most)
        storage = border.allocate(size, LANES, panels, panels * min(size, 32 + 4 * int(size**0.5)))
        self.job = Job(engine.outages, engine.watch, lanes, *storage, _findings(summary, 1 << 16), engine.settings.tol)

    @cached_property
    def space(self) -> Workspace:
        return Workspace(self.engine.grid)

    def screen(self, chunk: Ints) -> tuple[Ints, Floats]:
        engine = self.engine
        return self._listing(lambda job: run(engine.base, job, chunk, engine.switchable, self.switches))

    def retry(self, outage: int) -> tuple[Ints, Floats]:
        final, attempts = self.engine.by_newton(outage, self.space)
        self.retried[outage] = Retried(final.method, final.status)
        row, point = self.job.findings.summary[outage], final.point
        row[monitor.PASSES] = sum(attempt.point.iterations for attempt in attempts)
        row[monitor.MISMATCH] = point.work.history[point.iterations, MISMATCH]

        def record(job: Job) -> None:
            if final.status in status.CONVERGED:
                monitor.record_solution(
                    self.engine.base, job.outages, job.watch, job.lanes, job.findings, outage, point.v
                )

        return self._listing(record)

    def _listing(self, kernel: Callable[[Job], None]) -> tuple[Ints, Floats]:
        """The violations that a kernel lists. If they overflow the buffer, it runs again on a larger one."""
        while True:
            findings = self.job.findings
            findings.size[0] = 0
            kernel(self.job)
            count = int(findings.size[0])
            if count <= len(findings.value):
                return findings.listed[:count].copy(), findings.value[:count].copy()
            self.job = self.job._replace(findings=_findings(findings.summary, 4 * count))


def _findings(summary: Floats, room: int) -> monitor.Findings:
    return monitor.Findings(summary, np.empty((room, 3), np.int64), np.empty(room), np.zeros(1, np.int64))
