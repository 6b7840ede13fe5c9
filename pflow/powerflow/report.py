"""From the internal solution to the user's tables."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels.iteration import MISMATCH
from ..kernels.tables import LOSS, P, Q
from ..model import limit_states
from ..model.case import Case
from ..model.change import NO_ROWS, NewValues
from ..model.monitor import Monitor
from ..notes import Note
from ..table import Columns, Floats, Ints, Texts, some, texts
from . import diagnosis, status
from .attempts import Attempt, Outcome
from .dc import dc_injection, dc_model, end_losses, shunt_losses
from .result import Attempts, History, IslandResults, NearestPoint, PowerFlowResult, RegulatorResults
from .tables import RowValues, Tables

if TYPE_CHECKING:
    from ..model.controls.readings import Readings

_NONE = np.empty(0)
_NO_REGULATORS = RegulatorResults(
    texts(), np.empty(0, np.int64), _NONE, _NONE, _NONE, _NONE > 0, _NONE, _NONE, texts(), texts()
)
_NO_NEAREST = NearestPoint(np.empty(0, np.int64), *np.empty((4, 0)))


class Reporter:
    """Fills the results of one case."""

    def __init__(self, case: Case, monitor: Monitor, tol: float, notes: tuple[str, ...]) -> None:
        self.case, self.grid, self.tol, self.notes = case, case.grid, tol, notes
        self.monitor, self.tables = monitor, Tables(case, monitor, tol)

    def result(self, outcomes: list[Outcome]) -> PowerFlowResult:
        """The result of outcomes that together cover the case."""
        tables, notes = self.tables, self.notes
        finals = [outcome.final for outcome in outcomes]
        failed = [final for final in finals if final.status != status.SOLVED]
        failed.sort(key=lambda final: final.status in status.CONVERGED)
        controls, regulator = readings_of(finals), _NO_REGULATORS
        if controls:
            tables, regulator = self._tables_with(controls), _regulators(controls)
            notes += _unsettled(regulator)
        values = self._joined(tables, finals)
        bus, gen, branch, loss = tables.fill(values, self._states(finals, controls))

        unshared = float(sum(control.remainder_mw for control in controls))
        reach = {id(outcome.final): outcome.reach for outcome in outcomes} if failed else {}
        explained = [self._explain(final, reach[id(final)], len(finals) > 1) for final in failed]
        if self.case.q_limits and len(buses := _reversed_buses(finals)):
            text = "a series capacitor makes the voltage fall as the Mvar rise, so at a reactive limit it lies on the"
            notes += (
                Note("reversed_sense", f"{text} other side of its set point: buses {some(self.grid.bus_id(buses))}"),
            )
        if unshared > 0:
            explained.append(
                f"{unshared:.6g} MW could not be shared within the units' limits and were taken by the reference bus."
            )
        dc = finals[0].method == "dc"  # whose voltages are an assumption, and no finding
        attempts, history = _progress([attempt for outcome in outcomes for attempt in outcome.attempts])
        return PowerFlowResult(
            converged=all(final.status in status.CONVERGED for final in failed),
            status=failed[0].status if failed else status.UNSHARED if unshared > 0 else status.SOLVED,
            diagnosis=" ".join(explained),
            iterations=sum(outcome.iterations for outcome in outcomes),
            mismatch_pu=max(final.point.mismatch for final in finals),
            loss_mw=loss,
            unserved_load_mw=tables.unserved_mw,
            unshared_mw=unshared,
            bus=bus,
            gen=gen,
            branch=branch,
            island=self._islands(finals) if failed else tables.all_solved,
            violation=tables.violations(values, voltages=not dc),
            regulator=regulator,
            attempt=attempts,
            history=history,
            nearest=self._nearest([final for final in failed if final.status not in status.HAS_VALUES]),
            notes=notes,
            _source=(
                self.grid.net,
                list(self.case.changes),
                [edit for control in controls for edit in control.edits()],
            ),
        )

    def _tables_with(self, controls: list["Readings"]) -> Tables:
        """The tables of the case that has the devices' settings."""
        case = self.case
        for control in controls:
            case = case.changed(control.change)
        outputs = NewValues(*map(np.concatenate, zip(*(control.unit_mvar for control in controls), strict=True)))
        return Tables(case, self.monitor, self.tol, outputs)

    def _joined(self, tables: Tables, finals: list[Attempt]) -> RowValues:
        whole = self._values(tables, finals[0])
        for final in finals[1:]:
            part, case = self._values(tables, final), final.point.case
            buses, branches = self.grid.bus_row[case.live], self.grid.branch_row[case.closed]
            whole.buses[:, buses], whole.flows[:, branches] = part.buses[:, buses], part.flows[:, branches]
        return whole

    def _values(self, tables: Tables, final: Attempt) -> RowValues:
        grid, case, base = self.grid, final.point.case, self.grid.net.base_mva
        v = final.point.v if final.status in status.HAS_VALUES else np.full(grid.size, complex(np.nan, np.nan))
        if own := final.status in status.HAS_VALUES and final.point.controls:
            case = case.replace(ybus=final.point.system.ybus, two_ports=own.readings.two_ports)
        values = tables.at(case, v)
        if own:
            values.buses[Q, grid.bus_row] -= own.readings.continuous_shunt_mvar
        if final.method == "dc" and final.status == status.SOLVED:
            model = dc_model(case)
            flow = model.solve(dc_injection(case))[1] * base
            values.buses[P, grid.bus_row[case.live]] = (model.outflow(flow) + shunt_losses(case) * base)[case.live]
            values.buses[Q] = np.nan
            at_from, at_to = end_losses(case).T * base + [flow, -flow]
            larger, unknown = np.maximum(np.abs(at_from), np.abs(at_to)), np.full(len(flow), np.nan)
            flows = np.array([at_from, unknown, at_to, unknown, larger])
            values.flows[:LOSS, grid.branch_row] = np.where(case.closed, flows, 0.0)
        return values

    def _states(self, finals: list[Attempt], controls: list["Readings"]) -> Texts:
        points = [final.point for final in finals if len(final.point.limit_state) and final.status in status.HAS_VALUES]
        if not points and not controls:
            return self.tables.type_names
        by_node = np.zeros(self.grid.size, np.int64)
        for point in points:
            by_node[point.case.limits.bus] = point.limit_state
        for nodes, states in (control.limit_states() for control in controls):
            by_node[nodes] = states
        return limit_states.spelled(self.case, by_node)

    def _islands(self, finals: list[Attempt]) -> IslandResults:
        statuses = self.tables.all_solved.status.copy()
        for final in finals:
            statuses[self.case.island[final.point.case.references]] = final.status
        return self.tables.islands(statuses)

    def _explain(self, final: Attempt, reach: float, name_island: bool) -> str:
        bus = self.grid.bus_id(final.point.case.references[0])
        return (f"Island of bus {bus}: " if name_island else "") + diagnosis.explain(final, self.tol, reach)

    def _nearest(self, failed: list[Attempt]) -> NearestPoint:
        """Rows in the network's order, for the buses of the cases that failed."""
        if not failed:
            return _NO_NEAREST
        grid = self.grid
        values, shown = np.zeros((4, len(grid.net.bus))), np.zeros(len(grid.net.bus), dtype=bool)
        for final in failed:
            (v, left), live = diagnosis.nearest_point(final), final.point.case.live
            values[:, grid.bus_row[live]] = np.abs(v[live]), np.angle(v[live], deg=True), *left[live].T
            shown[grid.bus_row[live]] = True
        values[2:] *= grid.net.base_mva
        return NearestPoint(grid.net.bus.id[shown], *values[:, shown])


def readings_of(finals: list[Attempt]) -> list["Readings"]:
    """The devices of those attempts that have values."""
    return [own.readings for final in finals if (own := final.point.controls) and final.status in status.HAS_VALUES]


def _reversed_buses(finals: list[Attempt]) -> Ints:
    points = [final.point for final in finals if final.status in status.HAS_VALUES and len(final.point.limit_state)]
    at_limits = [p.case.limits.bus[(p.case.limits.sense < 0) & (p.limit_state != 0)] for p in points]
    return np.concatenate(at_limits) if at_limits else NO_ROWS


def _unsettled(table: RegulatorResults) -> tuple[str, ...]:
    """Notes on the devices that should have moved further."""
    return tuple(
        Note(reason, f"{text}: {some(np.where(table.id == '', table.element, table.id)[table.reason == reason])}")
        for reason, text in status.UNSETTLED.items()
        if reason in table.reason
    )


def _regulators(controls: list["Readings"]) -> RegulatorResults:
    parts = [control.columns() for control in controls]
    return RegulatorResults.of({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


class _Record(NamedTuple):
    """What the tables of attempts need of one. Its point may move on before they are read."""

    words: tuple[str, str, str]
    history: Floats
    limited: Ints
    conditions: dict[int, float]


def _progress(attempts: list[Attempt]) -> tuple[Attempts, History]:
    records = []
    for method, start, outcome, point, _ in attempts:
        rows = slice(point.iterations + 1)
        kept = point.work.history[rows].copy(), point.limited[rows].copy(), dict(point.conditions)
        records.append(_Record((method, start, outcome), *kept))
    return Attempts.of({}, partial(_attempt_columns, records)), History.of({}, partial(_history_columns, records))


def _attempt_columns(records: list[_Record]) -> Columns:
    method, start, outcome = np.array([record.words for record in records], object).T.copy()
    iterations = np.array([len(record.history) - 1 for record in records])
    last = np.array([record.history[-1, MISMATCH] for record in records])
    return {"method": method, "start": start, "status": outcome, "iterations": iterations, "mismatch_pu": last}


def _history_columns(records: list[_Record]) -> Columns:
    points = [(k, row, own) for k, own in enumerate(records, 1) for row in range(len(own.history))]
    values = np.concatenate([record.history for record in records]).T.copy()
    return dict(zip(("mismatch_pu", "norm_pu", "step", "multiplier"), values, strict=True)) | {
        "attempt": np.array([k for k, _, _ in points]),
        "iteration": np.array([row for _, row, _ in points]),
        "limited_buses": np.concatenate([record.limited for record in records]),
        "condition_number": np.array([own.conditions.get(row, np.nan) for _, row, own in points]),
    }
