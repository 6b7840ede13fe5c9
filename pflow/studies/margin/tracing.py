"""The P-V curve of each outage: by `kernels.margins` where that can follow it, and otherwise by the full tracer."""

from functools import partial
from typing import Any

import numpy as np

from ...continuation import ends, report
from ...continuation.curve import Curve
from ...continuation.direction import Direction
from ...continuation.loading import Loading
from ...continuation.setup import Continuation, loading_of
from ...continuation.tracer import LIMIT_INDUCED, NO_END, NO_SOLUTION, SADDLE_NODE, WITHOUT_Q_MIN, Steps, Trace
from ...kernels.margins import tracer as compiled
from ...kernels.roots import is_within
from ...model.controls.choice import ControlOptions
from ...model.grid import Grid, topology_of
from ...model.merging import merge_unused
from ...model.state import State
from ...model.workspace import PerThread
from ...network.model import Network
from ...powerflow import senses, starts
from ...powerflow.base import BaseFlow
from ...powerflow.status import SUSPECT_ROOT
from ...screening.contingencies import BLACKOUT, REFUSED
from ...screening.outages import OutageList
from ...screening.splits import Splits
from ...table import Bools, Chunk, Floats, Ints, texts

# An outage's curve is joined at the first of these that has a solution: shares of the intact largest load factor.
_JOIN_AT = (0.999, 0.99, 0.96, 0.9, 0.8)

_End = tuple[str, float, float, float]  # the kind of end, its load factor, its bus, and the weakest bus


class IntactGrid:
    """The continuation of the intact grid, and its outages."""

    def __init__(self, net: Network, options: dict[str, Any], outages: OutageList) -> None:
        self.net, self.options, topology = net, options, topology_of(net)
        self.outages = outages
        merge = partial(merge_unused, used=self.outages.opened_branches(topology))
        wanted, shared = ControlOptions.of(options["controls"]), {name: options[name] for name in ("q_limits", "tol")}
        if wanted.has_devices:
            from ...continuation.controlled import with_steps_taken

            net, wanted = with_steps_taken(net, wanted, **shared)
        flow = BaseFlow.of(net, merge=merge, controls=wanted, **shared)
        direction = Direction(flow.case, options["direction"], options["buses"], options["areas"])
        self.continuation, self.splits = Continuation(flow, direction, Steps()), Splits(flow.case, self.outages)

    def __reduce__(self) -> tuple[Any, ...]:
        return IntactGrid, (self.net, self.options, self.outages)


class OutageTracing:
    """The outages' curves, each joined near the end of the intact one."""

    def __init__(self, intact: IntactGrid) -> None:
        self._source, self._intact, self._splits = intact, intact.continuation, intact.splits
        self._is_ambiguous = self._splits.touch(senses.ambiguous_nodes(self._splits.case))
        curve = self._intact.first_curve()
        found = self._intact.trace(curve)
        self._joins = self._find_joins(found) if np.isfinite(report.largest(found)) else []
        self.base = self._intact.result(curve, found)
        case = self._intact.loading.case
        is_compiled = self._joins and ends.can_follow(case) and (curve is None or (curve.case.limits.sense > 0).all())
        is_compiled = is_compiled and not self._intact.flow.controls
        self._for_kernel = ends.joins_of(self._intact.loading, self._joins, found) if is_compiled else None
        self._is_delicate = self._is_ambiguous | (self._splits.branches.sums(case.grid.series.imag > 0) > 0)
        self._is_refused = intact.outages.is_refused
        self._is_plain = self._plain_openings() & ~self._is_refused
        self._tracers = PerThread[ends.OpeningTracer]()

    def __reduce__(self) -> tuple[Any, ...]:
        return OutageTracing, (self._source,)

    def do(self, outages: Ints, _: None) -> Chunk:
        """Trace some outages."""
        rows = np.zeros((len(outages), 4))
        if self._for_kernel and (plain := self._is_plain[outages]).any():
            rows[plain] = self._tracers.get(self._opening_tracer).ends(outages[plain])
        found = [self._named(row) or self._margin(k) for k, row in zip(outages.tolist(), rows, strict=True)]
        numbers = np.array([row[1:] for row in found], dtype=np.float64).reshape(-1, 3).T
        columns = {"item": outages, "status": texts(*(row[0] for row in found))}
        return {"row": columns | dict(zip(("max_load_factor", "end_bus", "weakest_bus"), numbers, strict=True))}

    def _plain_openings(self) -> Bools:
        """The outages that change nothing but branches with an impedance, and leave every reference in place."""
        splits, grid = self._splits, self._splits.grid
        is_tie = np.isin(np.arange(len(grid.ends)), grid.zero_impedance)
        is_plain = splits.only_open & ~splits.loses_reference & (splits.branches.sums(is_tie) == 0)
        return is_plain & ~self._is_delicate & (splits.lost_nodes < grid.size)

    def _opening_tracer(self) -> ends.OpeningTracer:
        assert self._for_kernel
        splits, lists = self._splits, (*self._splits.branches, self._splits.cut_start, self._splits.cut)
        return ends.OpeningTracer(
            self._intact.loading, self._intact.steps.largest, self._for_kernel, (*lists, splits.order)
        )

    def _named(self, row: Floats) -> _End | None:
        """A row of the kernel's ends in the user's terms, unless it is undecided."""
        if row[compiled.KIND] == compiled.UNDECIDED:
            return None
        grid, is_nose = self._splits.grid, row[compiled.KIND] == compiled.SADDLE_NODE
        bus, weakest = grid.bus_id(row[compiled.END_NODE :].astype(np.int64))
        return SADDLE_NODE if is_nose else LIMIT_INDUCED, row[compiled.LOAD_FACTOR], np.nan if is_nose else bus, weakest

    def _find_joins(self, found: Trace) -> list[tuple[float, State]]:
        """Solutions on the intact curve, from near its end down to where it started."""
        loading, end, first, joins = self._intact.loading, report.largest(found), found.points[0], []
        shares = () if self._intact.flow.controls else _JOIN_AT  # the settings of one case's devices fit no other
        for load_factor in (share * end for share in shares if share * end > first.load_factor):
            below = [point for point in found.points if point.load_factor <= load_factor][-1]
            attempt = loading.at(load_factor).near(below.state)
            if attempt.status == "solved":
                joins.append((load_factor, attempt.point.state()))
        return [*joins, (first.load_factor, first.state)]

    def _margin(self, outage: int) -> _End:
        grid = self._splits.grid
        if self._is_refused[outage]:
            return REFUSED, np.nan, np.nan, np.nan
        if not self._joins or self._splits.lost_nodes[outage] == grid.size:
            return BLACKOUT if self._joins else "not_run", np.nan, np.nan, np.nan
        intact, (load_factor, base) = self._intact, self._joins[-1]
        case, only_opens = (
            intact.flow.case.changed(self._splits.change(outage, base.v)),
            self._splits.only_open[outage],
        )
        growth = intact.growth if only_opens else intact.direction.growth(case)
        if not growth.is_felt(case, False):
            return NO_END, np.nan, np.nan, np.nan
        loading = loading_of(case, intact.flow.controls_of(case), growth, None, intact.loading.tol)
        if self._for_kernel and not (self._is_plain[outage] or self._is_delicate[outage] or len(grid.zero_impedance)):
            row = ends.end_of(loading, intact.steps.largest, self._for_kernel, starts.fitted(case, base))
            if end := self._named(row):
                return end
        if self._is_ambiguous[outage]:  # its limit states may depend on the start, so it takes a continuation's own
            curve = loading.from_base_load(starts.fitted(case, intact.flow.start))[0]
        else:
            curve = self._joined(loading, not self._splits.loses_reference[outage]) if only_opens else None
        if curve is None:
            curve, first = loading.from_base_load(starts.fitted(case, base), is_near=load_factor == 1)
            if curve is None and first.status != SUSPECT_ROOT:
                return self._without_q_min(loading, base)
        return _end_of(grid, intact.trace(curve))

    def _without_q_min(self, loading: Loading, base: State) -> _End:
        """A load that is light enough for an outage can drive the voltages of the rest of the grid away upwards.

        What the outage itself allows is then found with units that absorb any Mvar. It counts only if it is below 1.
        """
        case = loading.case
        if len(case.limits.bus):
            end = _end_of(case.grid, self._intact.trace(loading.without_q_min().lighter(starts.fitted(case, base))))
            if end[1] < 1:
                return WITHOUT_Q_MIN, *end[1:]
        return NO_SOLUTION, np.nan, np.nan, np.nan

    def _joined(self, loading: Loading, same_set_points: bool) -> Curve | None:
        """The curve of a mild outage, near the intact end.

        Mild means that its voltages stay close to those of the intact curve, which has not turned since the base load.
        Any other solution that far out may lie on another sheet, beyond a turn of the outage's own curve.
        """
        for load_factor, start in self._joins[:-1] if same_set_points else ():
            if curve := loading.near(start, load_factor):
                case = curve.case
                is_mild = is_within(curve.point.v, start.v, case.live, case.grid.ends, case.closed, ends.MILD_PU)
                return curve if is_mild else None
        return None


def _end_of(grid: Grid, found: Trace) -> _End:
    factor = report.largest(found)
    if found.tangent is None or np.isnan(factor):
        return found.end.kind, np.nan, np.nan, np.nan
    bus = report.element(grid, found.end)
    return found.end.kind, factor, np.nan if bus is None else bus, grid.bus_id(np.argmax(report.weakness(grid, found)))
