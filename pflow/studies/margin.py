"""The loading margin under every outage."""

import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import options
from ..continuation import report
from ..continuation.curve import Curve
from ..continuation.loading import Loading
from ..continuation.result import ContinuationResult
from ..continuation.tracer import NO_END, Event, Trace, trace
from ..errors import InputError
from ..model.grid import Grid
from ..network.loads import whole_load
from ..network.model import Network, whole_numbers
from ..powerflow import starts
from ..powerflow.fallbacks import Start
from ..powerflow.methods import Workspace
from ..runs.inputs import Inputs
from ..runs.runner import Progress, Runner
from ..screening.contingencies import BLACKOUT, identified
from ..screening.outages import OutageList
from ..screening.report import joined
from ..screening.splits import Splits
from ..table import Bools, Chunk, Columns, Floats, Ints, Labels, Result, ResultTable, Texts, texts
from .continuation import ContinuationPowerFlow
from .screen import requested

# An outage's curve is joined at the first of these that has a solution: shares of the intact largest load factor.
_JOIN_AT = (0.999, 0.99, 0.96, 0.9, 0.8)
_CHUNK_BUSES, _MOST_CHUNK = 20_000, 16

_End = tuple[str, float, float, float]  # the kind of end, its load factor, its bus, and the weakest bus


class OutageMargins(ResultTable):
    """A row for each outage, in the order of the request. `status` is the kind of end, or why none was found."""

    name: Texts
    branch: Labels
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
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
class MarginScreenResult(Result):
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
    """The largest load factor under each outage in turn, each traced with exact events.

    Args:
        outages, pairs: As in `ContingencyScreen`. Its rule for splits holds too, and the slack makes up what is lost.
        required_margin_pct: An outage with less, or with no answer, is not `secure`.
        q_limits, direction, buses, areas, tol: As in `ContinuationPowerFlow`.
        threads, client, out, resume, overwrite: As in `ContingencyScreen`.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Any = "branches",
        pairs: bool = False,
        required_margin_pct: float = 0.0,
        q_limits: bool = True,
        direction: str | Network = "all",
        buses: Iterable[int] | None = None,
        areas: Iterable[int] | None = None,
        tol: float = 1e-8,
        threads: int | None = None,
        client: Any = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> None:
        self._runner = Runner(threads, client, out, resume, overwrite)
        self._required = options.positive("required_margin_pct", required_margin_pct, or_zero=True)
        listed = {
            name: None if given is None else whole_numbers(element, given)
            for name, element, given in (("buses", "bus", buses), ("areas", "area", areas))
        }
        self._intact = _Intact(net, {"q_limits": q_limits, "direction": direction, "tol": tol} | listed, outages, pairs)
        self._inputs = Inputs.of(MarginScreen, locals(), outages=self._intact.outages.content, **listed)

    def solve(self, progress: Progress | None = None) -> MarginScreenResult:
        """Trace the intact grid, and then every outage from near its end."""
        intact, chunks = self._intact, list[Chunk]()
        count = intact.outages.size
        run = self._runner.start(MarginScreenResult, self._inputs, count, progress)
        tracing = _Tracing(intact)
        most = min(_CHUNK_BUSES // intact.splits.grid.size, _MOST_CHUNK)
        run.each(tracing, self._runner.split(np.arange(count), most, 1), chunks.append)
        table, base = self._table(joined(chunk["row"] for chunk in chunks)), tracing.base
        notes = base.notes + intact.outages.notes + run.notes
        return run.finish(MarginScreenResult(base.converged, base.status, base.diagnosis, table, base, notes))

    def _table(self, rows: Columns) -> OutageMargins:
        intact, splits, factor = self._intact, self._intact.splits, rows["max_load_factor"]
        growing = intact.study._growth.load_p_mw[splits.grid.bus_row]
        rank = np.empty(len(factor), np.int64)
        rank[np.argsort(np.nan_to_num(factor, nan=-np.inf), kind="stable")] = np.arange(1, len(factor) + 1)
        derived = {
            "converged": np.isfinite(factor),
            "rank": rank,
            "margin_mw": (factor - 1) * (growing.sum() - splits.lost_load(growing)),
            "margin_pct": 100 * (factor - 1),
            "secure": 100 * (factor - 1) >= self._required,
            "lost_load_mw": splits.lost_load(whole_load(intact.net).real[splits.grid.bus_row]),
        }
        return OutageMargins.of(rows | derived | identified(intact.outages, splits))


class _Intact:
    """The continuation of the intact grid, and its outages."""

    def __init__(self, net: Network, options: dict[str, Any], outages: Any, pairs: bool = False) -> None:
        self.net, self.options, self.study = net, options, ContinuationPowerFlow(net, **options)
        case = self.study._loading.case
        self.outages = outages if isinstance(outages, OutageList) else requested(case.grid, outages, pairs)
        self.splits = Splits(case, self.outages)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Intact, (self.net, self.options, self.outages)


class _Tracing:
    """The outages' curves, each joined near the end of the intact one."""

    def __init__(self, intact: _Intact) -> None:
        self._source, self._intact, self._splits, self._grid = intact, intact.study, intact.splits, intact.splits.grid
        curve, found, cuts = self._intact._trace()
        self._starts = self._joins(found) if np.isfinite(report.largest(found)) else []
        self.base, self._local = self._intact._result(curve, found, cuts), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tracing, (self._source,)

    def do(self, outages: Ints, _: None) -> Chunk:
        """Trace some outages."""
        if not hasattr(self._local, "space"):
            self._local.space = Workspace(self._grid)
        found = [self._margin(outage, self._starts, self._local.space) for outage in outages.tolist()]
        numbers = np.array([row[1:] for row in found], dtype=np.float64).reshape(-1, 3).T
        rows = {"item": outages, "status": texts(*(row[0] for row in found))}
        return {"row": rows | dict(zip(("max_load_factor", "end_bus", "weakest_bus"), numbers, strict=True))}

    def _joins(self, found: Trace) -> list[tuple[float, Start]]:
        """Solutions on the intact curve, from near its end down to where it started."""
        loading, end, first = self._intact._loading, report.largest(found), found.points[0]

        def start_at(point: Any) -> Start:
            states = np.zeros(self._grid.size, np.int64)
            states[loading.case.limits.bus] = point.state
            return Start("intact", point.v, states)

        joins = []
        for load_factor in (share * end for share in _JOIN_AT if share * end > first.load_factor):
            below = [point for point in found.points if point.load_factor <= load_factor][-1]
            attempt = loading.route(load_factor).retry(start_at(below), False)
            if attempt.status == "solved":
                joins.append((load_factor, Start("intact", attempt.point.v, attempt.point.bus_states())))
        return [*joins, (first.load_factor, start_at(first))]

    def _margin(self, outage: int, joins: list[tuple[float, Start]], space: Workspace) -> _End:
        intact, grid, splits = self._intact._loading, self._grid, self._splits
        if not joins or splits.lost_buses[outage] == grid.size:
            return BLACKOUT if joins else "not_run", np.nan, np.nan, np.nan
        if not splits.only_opens(outage):
            return self._from_base_load(outage)
        case = splits.problem_of(intact.case, outage, joins[-1][1].v)
        if not splits.lost_buses[outage]:
            case.cache["unloaded"] = starts.unloaded(intact.case)
        loading = Loading(case, intact.direction, None, space, intact.tol)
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
        return _end_of(grid, found)

    def _from_base_load(self, outage: int) -> _End:
        """An outage that changes what the buses hold and how they grow, as a continuation of its own."""
        net, given = self._source.net, self._source.options
        if isinstance(given["direction"], Network):
            given = given | {"direction": self._splits.network(outage, given["direction"])}
        left = self._splits.network(outage, net)
        try:
            study = ContinuationPowerFlow(left, **given)
        except InputError:  # nothing that grows is left: the intact grid passed every other check
            return NO_END, np.nan, np.nan, np.nan
        return _end_of(study._loading.case.grid, study._trace()[1])


def _end_of(grid: Grid, found: Trace) -> _End:
    factor = report.largest(found)
    if found.tangent is None or np.isnan(factor):
        return found.end.kind, np.nan, np.nan, np.nan
    weakest = grid.net.bus.id[grid.bus_row[np.argmax(report.weakness(found))]]
    bus = report.element(grid, found.end)
    return found.end.kind, factor, np.nan if bus is None else bus, weakest
