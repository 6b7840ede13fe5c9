"""The loading margin under every outage."""

import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import options
from ..continuation import report
from ..continuation.curve import Curve
from ..continuation.loading import Loading
from ..continuation.result import ContinuationResult
from ..continuation.solver import ContinuationPowerFlow
from ..continuation.tracer import Event, Trace, trace
from ..network.model import Network
from ..powerflow import starts
from ..powerflow.methods import Workspace
from ..powerflow.routes import Start
from ..screening.engine import Progress
from ..screening.splits import Splits, outage_rows
from ..table import Bools, Floats, Ints, Labels, ResultTable, Texts, texts

# An outage's curve is joined at the first of these that has a solution: shares of the intact largest load factor.
_JOIN_AT = (0.999, 0.99, 0.96, 0.9, 0.8)


class OutageMargins(ResultTable):
    """A row for each outage, in the order of the request. `status` is the kind of end, or why none was found."""

    branch: Ints
    from_bus: Ints
    to_bus: Ints
    converged: Bools
    status: Texts
    rank: Ints
    max_load_factor: Floats
    margin_mw: Floats
    margin_pct: Floats
    secure: Bools
    end_bus: Labels
    weakest_bus: Labels
    islanding: Bools
    lost_load_mw: Floats
    new_reference_bus: Labels


@dataclass(frozen=True, eq=False, repr=False)
class MarginScreenResult:
    """The result of `MarginScreen.solve`. `converged`, `status` and `diagnosis` are the intact grid's."""

    converged: bool
    status: str
    diagnosis: str
    outage: OutageMargins
    base: ContinuationResult
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"MarginScreenResult({len(self.outage)} outages, {(~self.outage.secure).sum()} not secure)"


class MarginScreen:
    """The largest load factor under the outage of each branch in turn, each traced with exact events.

    Args:
        outages, threads: As in `ContingencyScreen`, whose rule for splits holds too.
        required_margin_pct: An outage with less, or with no answer, is not `secure`.
        q_limits, direction, buses, areas, tol: As in `ContinuationPowerFlow`.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Iterable[int] | None = None,
        threads: int | None = None,
        required_margin_pct: float = 0.0,
        q_limits: bool = True,
        direction: str | Network = "all",
        buses: Iterable[int] | None = None,
        areas: Iterable[int] | None = None,
        tol: float = 1e-8,
    ) -> None:
        self._threads = options.threads(threads)
        self._required = options.positive("required_margin_pct", required_margin_pct, or_zero=True)
        self._intact = ContinuationPowerFlow(
            net, q_limits=q_limits, direction=direction, buses=buses, areas=areas, tol=tol
        )
        problem = self._intact._loading.problem
        self._grid, self._rows = problem.grid, outage_rows(problem.grid, outages)
        self._splits = Splits(problem, problem.grid.branch_index[self._rows])

    def solve(self, progress: Progress | None = None) -> MarginScreenResult:
        """Trace the intact grid, and then every outage from near its end."""
        curve, found, cuts = self._intact._trace()
        joins = self._joins(found) if np.isfinite(report.largest(found)) else []
        base, local = self._intact._result(curve, found, cuts), threading.local()

        def work(outage: int) -> tuple[str, float, float, float]:
            if not hasattr(local, "space"):
                local.space = Workspace(self._grid)
            return self._margin(outage, joins, local.space) if joins else ("not_run", np.nan, np.nan, np.nan)

        rows, outages = [], range(len(self._rows))
        pool = ThreadPoolExecutor(self._threads, "pflow")
        try:
            for row in pool.map(work, outages) if self._threads > 1 else map(work, outages):
                rows.append(row)
                if progress:
                    progress(len(rows), len(outages))
        finally:
            pool.shutdown(cancel_futures=True)
        return MarginScreenResult(base.converged, base.status, base.diagnosis, self._table(rows), base, base.notes)

    def _joins(self, found: Trace) -> list[tuple[float, Start]]:
        """Solutions on the intact curve, from near its end down to where it started."""
        loading, end, first = self._intact._loading, report.largest(found), found.points[0]

        def start_at(point: Any) -> Start:
            states = np.zeros(self._grid.size, np.int64)
            states[loading.problem.limits.bus] = point.state
            return Start("intact", point.v, states)

        joins = []
        for load_factor in (share * end for share in _JOIN_AT if share * end > first.load_factor):
            below = [point for point in found.points if point.load_factor <= load_factor][-1]
            attempt = loading.route(load_factor).retry(start_at(below), False)
            if attempt.status == "solved":
                joins.append((load_factor, Start("intact", attempt.point.v, attempt.point.bus_states())))
        return [*joins, (first.load_factor, start_at(first))]

    def _margin(
        self, outage: int, joins: list[tuple[float, Start]], space: Workspace
    ) -> tuple[str, float, float, float]:
        """The kind of end, its load factor, its bus, and the weakest bus."""
        intact, grid, splits = self._intact._loading, self._grid, self._splits
        problem = splits.problem_of(outage, joins[-1][1].v)
        if not splits.islanding[outage]:
            problem.cache["unloaded"] = starts.unloaded(intact.problem)
        loading = Loading(problem, intact.direction, None, space, intact.tol)
        curve: Curve | None = None
        for load_factor, start in joins:
            start = start._replace(v=splits.start_of(outage, start.v))
            if curve := loading.near(start, load_factor):
                break
        curve = (
            curve
            or loading.curve(loading.route(load_factor).retry(start, False), load_factor)
            or loading.lighter(start)
        )
        found = trace(curve, self._intact._steps) if curve else Trace(end=Event(-1, report.NO_SOLUTION, -1))
        factor = report.largest(found)
        if found.tangent is None or np.isnan(factor):
            return found.end.kind, np.nan, np.nan, np.nan
        weakest = grid.net.bus.id[grid.bus_row[np.argmax(report.weakness(found))]]
        bus = report.element(grid, found.end)
        return found.end.kind, factor, np.nan if bus is None else bus, weakest

    def _table(self, found: list[tuple[str, float, float, float]]) -> OutageMargins:
        grid, net, rows, splits = self._grid, self._grid.net, self._rows, self._splits
        factor, end_bus, weakest = np.array([row[1:] for row in found], dtype=np.float64).reshape(-1, 3).T
        growing = self._intact._growth.load_p_mw[grid.bus_row]
        rank = np.empty(len(rows), np.int64)
        rank[np.lexsort((rows, np.nan_to_num(factor, nan=-np.inf)))] = np.arange(1, len(rows) + 1)
        return OutageMargins(
            branch=rows + 1,
            from_bus=net.branch.from_bus[rows],
            to_bus=net.branch.to_bus[rows],
            converged=np.isfinite(factor),
            status=texts(*(row[0] for row in found)),
            rank=rank,
            max_load_factor=factor,
            margin_mw=(factor - 1) * (growing.sum() - splits.lost(growing)),
            margin_pct=100 * (factor - 1),
            secure=100 * (factor - 1) >= self._required,
            end_bus=end_bus,
            weakest_bus=weakest,
            islanding=splits.islanding.copy(),
            lost_load_mw=splits.lost(net.bus.load_p_mw[grid.bus_row]),
            new_reference_bus=splits.new_reference_buses(),
        )
