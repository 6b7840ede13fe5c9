"""From a trace to the user's tables."""

from typing import Any

import numpy as np

from ..kernels.power import bus_values, values_at
from ..model.case import Case
from ..model.grid import Grid
from ..powerflow.tables import BUS_STATES
from ..table import Complexes, Floats, Ints, texts
from .curtailment import Curtailment
from .curve import Curve
from .direction import Growth
from .published import ESTIMATE
from .result import BoundaryPattern, ContinuationResult, CurveEvents, CurvePoints, CurveValues, EndBuses, Trials
from .tracer import LIMIT_INDUCED, NO_END, SADDLE_NODE, STEP_FLOOR, STEP_LIMIT, Event, Trace

NO_SOLUTION, DIVERGED = "no_solution", "diverged"
FAILURES = {
    STEP_FLOOR: "The step fell below its floor",
    STEP_LIMIT: "The limit on steps was reached",
    NO_END: "The curve has no end in this direction; it was left",
    DIVERGED: "The published route did not converge; the last solved point is",
}
_WEAKEST = 10


def element(grid: Grid, event: Event) -> int | None:
    """The user's number of an event's bus or branch."""
    if event.place < 0:
        return None
    return int(
        grid.branch_row[event.place] + 1 if event.kind == "overload" else grid.net.bus.id[grid.bus_row[event.place]]
    )


def largest(trace: Trace) -> float:
    """The load factor of a trace's end, or NaN if it found none."""
    if trace.end.kind in (*FAILURES, NO_SOLUTION):
        return np.nan
    return trace.points[trace.end.point].load_factor if trace.estimate is None else trace.estimate


def weakness(trace: Trace) -> Floats:
    """How fast each voltage moves at the end, the fastest being 1. If none moves, the angles."""
    assert trace.tangent is not None
    moves = np.abs(trace.tangent[:-1, 1]) * np.abs(trace.points[trace.end.point].v)
    moves = moves if moves.max() > 1e-9 else np.abs(trace.tangent[:-1, 0])
    return moves / (moves.max() or 1.0)


def end_normal(curve: Curve, trace: Trace) -> Floats:
    """The boundary's normal where a trace turns, with the curve put back there."""
    assert trace.tangent is not None
    curve.restore(trace.points[trace.end.point])
    curve.tangent[:] = trace.tangent
    corner = int(np.searchsorted(curve.case.limits.bus, trace.end.place)) if trace.end.kind == LIMIT_INDUCED else None
    return curve.boundary_normal(corner)


def result(
    case: Case,
    growth: Growth,
    curve: Curve | None,
    trace: Trace,
    cuts: Curtailment,
    shown: Ints | None,
    notes: list[str],
) -> ContinuationResult:
    """`shown` is the rows of the buses whose curves are wanted; by default the weakest, and the one at the end."""
    grid, net, factor = case.grid, case.grid.net, largest(trace)
    served, added = float(grid.load.real.sum()) * net.base_mva, float(growth.load_p_mw.sum())
    bus = _end_buses(case, curve, trace)
    moving = np.flatnonzero(bus.weakness > 1e-9)
    if len(moving) > _WEAKEST:
        moving = np.sort(moving[np.argpartition(-bus.weakness[moving], _WEAKEST)[:_WEAKEST]])
    weakest = moving[np.argsort(-bus.weakness[moving])]
    if shown is None:
        shown = weakest if len(weakest) else grid.bus_row[:_WEAKEST]
        if trace.end.kind == LIMIT_INDUCED and grid.bus_row[trace.end.place] not in shown:
            shown = np.append(shown, grid.bus_row[trace.end.place])

    factors = np.array([point.load_factor for point in trace.points])
    vm, va, q = _curves(case, trace, shown)
    numbers = np.arange(1, len(factors) + 1)
    lowest = np.array([np.abs(point.v).min() for point in trace.points])
    limited = np.array([np.count_nonzero(point.state) for point in trace.points], dtype=np.int64)
    at = np.array([event.point for event in trace.events], dtype=np.int64)
    elements = np.array([element(grid, event) for event in trace.events], dtype=np.float64)
    if trace.lower_end in FAILURES:
        notes = [*notes, f"the lower half is cut short: {trace.lower_end}"]
    return ContinuationResult(
        converged=bool(np.isfinite(factor)),
        status=trace.end.kind,
        diagnosis=_diagnosis(trace, factor, added),
        max_load_factor=factor,
        margin_mw=(factor - 1) * added,
        margin_pct=100 * (factor - 1),
        end_element=element(grid, trace.end),
        weakest_buses=tuple(net.bus.id[weakest].tolist()),
        iterations=(curve.iterations if curve else 0) + sum(trial.iterations for trial in cuts.trials),
        bus=bus,
        point=CurvePoints(factors, served + (factors - 1) * added, lowest, limited),
        curve=CurveValues(
            numbers.repeat(len(shown)),
            factors.repeat(len(shown)),
            net.bus.id[shown][None].repeat(len(factors), axis=0).ravel(),
            vm,
            va,
            q,
        ),
        event=CurveEvents(at + 1, factors[at], texts(*(event.kind for event in trace.events)), elements),
        trial=_trials(cuts),
        boundary=_boundary(case, cuts),
        notes=tuple(notes),
    )


def _curves(case: Case, trace: Trace, shown: Ints) -> tuple[Floats, Floats, Floats]:
    """|V|, the angle and the Mvar of some bus rows, point after point."""
    buses = case.grid.bus_index[shown]
    values = np.full((len(trace.points), 5, len(shown)), np.nan)
    for point, out in zip(trace.points, values, strict=True):
        values_at(case.ybus, point.v, buses, case.grid.net.base_mva, out)
    e, f, vm, _, q = values.transpose(1, 0, 2).reshape(5, -1)
    return vm, np.arctan2(f, e) * (180 / np.pi), q


def _by_row(case: Case, v: Complexes) -> Floats:
    grid = case.grid
    values = np.full((5, len(grid.bus_index)), np.nan)
    bus_values(case.ybus, v, grid.bus_row, grid.net.base_mva, values)
    return values


def _end_buses(case: Case, curve: Curve | None, trace: Trace) -> EndBuses:
    grid, net = case.grid, case.grid.net
    columns = np.full((5, len(net.bus)), np.nan)
    kinds = np.where(grid.topology.energised, grid.topology.bus_type, 0)
    if curve and trace.tangent is not None and np.isfinite(largest(trace)):
        end, rows = trace.points[trace.end.point], grid.bus_row
        columns[0][rows], columns[1][rows], columns[2][rows] = np.abs(end.v), np.angle(end.v, deg=True), weakness(trace)
        kinds[rows[case.limits.bus[end.state != 0]]] = 4 + (end.state[end.state != 0] > 0)
        if trace.end.kind in (SADDLE_NODE, LIMIT_INDUCED) and curve.path.reference < 0:
            columns[3][rows], columns[4][rows] = (end_normal(curve, trace) / net.base_mva).T
    vm, va, weak, by_p, by_q = columns
    return EndBuses(net.bus.id, vm, va, BUS_STATES[kinds], weak, by_p, by_q, net.bus.name)


def _diagnosis(trace: Trace, factor: float, added: float) -> str:
    kind = trace.end.kind
    if kind == NO_SOLUTION:
        return "No power flow was found at the base load or at any lighter one."
    if kind in FAILURES:
        return f"{FAILURES[kind]} at load factor {trace.points[trace.end.point].load_factor:.7g}."
    if factor < 1 and kind in (SADDLE_NODE, LIMIT_INDUCED, ESTIMATE):
        fall = f"{100 * (1 - factor):.4g} %, or {(1 - factor) * added:.5g} MW"
        return f"The base case has no solution: the load must fall by {fall}."
    return (
        "The limit is already breached where the curve starts."
        if len(trace.points) == 1 and kind.startswith(("over", "under"))
        else ""
    )


def _trials(cuts: Curtailment) -> Trials:
    kinds = (float, object, np.int64, float, float, float, float)
    columns: list[Any] = [np.array([trial[k] for trial in cuts.trials], dtype=kind) for k, kind in enumerate(kinds)]
    return Trials(*columns)


def _boundary(case: Case, cuts: Curtailment) -> BoundaryPattern:
    grid = case.grid
    if cuts.stall is None:
        return BoundaryPattern(grid.net.bus.id[:0], *np.empty((4, 0)))
    base = np.append(case.injection * grid.net.base_mva, complex(np.nan, np.nan))[grid.bus_index]
    p, q = _by_row(case, cuts.stall.point.v)[3:]
    return BoundaryPattern(grid.net.bus.id, p, q, base.real, base.imag)
