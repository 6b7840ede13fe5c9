"""From the internal solution to the user's tables."""

import numpy as np

from ..kernels.iteration import MISMATCH
from ..kernels.tables import LOSS, P, Q
from ..model import limit_states
from ..model.case import Case
from ..model.change import NO_ROWS
from ..model.monitor import Monitor
from ..notes import Note
from ..table import Ints, Texts, some, texts
from . import diagnosis, status
from .attempts import Attempt, Outcome
from .dc import dc_injection, dc_model, end_losses, shunt_losses
from .regulators import Regulating
from .result import Attempts, History, IslandResults, NearestPoint, PowerFlowResult, RegulatorResults
from .tables import RowValues, Tables

_NONE = np.empty(0)
_NO_REGULATORS = RegulatorResults(texts(), np.empty(0, np.int64), _NONE, _NONE, _NONE, _NONE > 0)
_NO_NEAREST = NearestPoint(np.empty(0, np.int64), *np.empty((4, 0)))


class Reporter:
    """Fills the results of one case."""

    def __init__(self, case: Case, monitor: Monitor, tol: float, notes: tuple[str, ...]) -> None:
        self.case, self.grid, self.tol, self.notes = case, case.grid, tol, notes
        self.tables = Tables(case, monitor, tol)

    def result(self, outcomes: list[Outcome]) -> PowerFlowResult:
        """The result of outcomes that together cover the case."""
        tables, notes = self.tables, self.notes
        finals = [outcome.final for outcome in outcomes]
        failed = [final for final in finals if final.status != status.SOLVED]
        failed.sort(key=lambda final: final.status in status.CONVERGED)
        controls = [
            final.point.controls for final in finals if final.point.controls and final.status in status.HAS_VALUES
        ]
        values = self._joined(finals)
        for control in controls:
            values.outputs[0, control.settings.p_mw.rows] = control.settings.p_mw.values
        bus, gen, branch, loss = tables.fill(values, self._states(finals))

        unshared = float(sum(control.remainder_mw for control in controls))
        if hunting := [row for control in controls for row in control.hunting()]:
            notes += (Note("hunting", f"devices that hunted were left on a limit: branches {some(hunting)}"),)
        reach = {id(outcome.final): outcome.reach for outcome in outcomes} if failed else {}
        explained = [self._explain(final, reach[id(final)], len(finals) > 1) for final in failed]
        if self.case.q_limits and len(buses := _reversed_buses(finals)):
            text = "a series capacitor makes the voltage fall as the Mvar rise, so at a reactive limit it lies on the"
            notes += (
                Note("reversed_sense", f"{text} other side of its set point: buses {some(self.grid.bus_id(buses))}"),
            )
        if unshared > 0:
            explained.append(
                f"{unshared:.6g} MW could not be shared within the units' limits and fell to the reference."
            )
        dc = finals[0].method == "dc"  # whose voltages are an assumption, and no finding
        attempts, history = _progress([attempt for outcome in outcomes for attempt in outcome.attempts])
        return PowerFlowResult(
            converged=all(final.status in status.CONVERGED for final in failed),
            status=failed[0].status if failed else status.UNSHARED if unshared > 0 else status.SOLVED,
            diagnosis=" ".join(explained),
            iterations=len(history.attempt) - len(attempts.method),
            mismatch_pu=max(final.point.mismatch for final in finals),
            loss_mw=loss,
            unserved_load_mw=tables.unserved_mw,
            unshared_mw=unshared,
            bus=bus,
            gen=gen,
            branch=branch,
            island=self._islands(finals) if failed else tables.all_solved,
            violation=tables.violations(values, voltages=not dc),
            regulator=_regulators(controls) if controls and not dc else _NO_REGULATORS,
            attempt=attempts,
            history=history,
            nearest=self._nearest([final for final in failed if final.status not in status.HAS_VALUES]),
            notes=notes,
            _source=(self.grid.net, [*self.case.changes, *(control.settings for control in controls)]),
        )

    def _joined(self, finals: list[Attempt]) -> RowValues:
        whole = self._values(finals[0])
        for final in finals[1:]:
            part, case = self._values(final), final.point.case
            buses, branches = self.grid.bus_row[case.live], self.grid.branch_row[case.closed]
            whole.buses[:, buses], whole.flows[:, branches] = part.buses[:, buses], part.flows[:, branches]
        return whole

    def _values(self, final: Attempt) -> RowValues:
        grid, case, base = self.grid, final.point.case, self.grid.net.base_mva
        v = final.point.v if final.status in status.HAS_VALUES else np.full(grid.size, complex(np.nan, np.nan))
        values = self.tables.at(case, v)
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

    def _states(self, finals: list[Attempt]) -> Texts:
        points = [final.point for final in finals if len(final.point.limit_state) and final.status in status.HAS_VALUES]
        if not points:
            return self.tables.type_names
        by_node = np.zeros(self.grid.size, np.int64)
        for point in points:
            by_node[point.case.limits.bus] = point.limit_state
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


def _reversed_buses(finals: list[Attempt]) -> Ints:
    points = [final.point for final in finals if final.status in status.HAS_VALUES and len(final.point.limit_state)]
    at_limits = [p.case.limits.bus[(p.case.limits.sense < 0) & (p.limit_state != 0)] for p in points]
    return np.concatenate(at_limits) if at_limits else NO_ROWS


def _regulators(controls: list[Regulating]) -> RegulatorResults:
    parts = [control.columns() for control in controls]
    return RegulatorResults.of({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _progress(attempts: list[Attempt]) -> tuple[Attempts, History]:
    counts = [attempt.point.iterations for attempt in attempts]
    words, last = np.empty((3, len(attempts)), object), np.empty(len(attempts))
    values, labels, first = (
        np.empty((5, sum(counts) + len(counts))),
        np.empty((3, sum(counts) + len(counts)), np.int64),
        0,
    )
    for k, ((method, start, outcome, point, _), count) in enumerate(zip(attempts, counts, strict=True)):
        rows, first = slice(first, first + count + 1), first + count + 1
        words[0, k], words[1, k], words[2, k] = method, start, outcome
        labels[0, rows], labels[1, rows], labels[2, rows] = k + 1, np.arange(count + 1), point.limited[: count + 1]
        values[:4, rows], values[4, rows] = point.work.history[: count + 1].T, np.nan
        for row, condition in point.conditions.items():
            values[4, rows.start + row] = condition
        last[k] = values[MISMATCH, first - 1]
    return (
        Attempts(words[0], words[1], words[2], np.array(counts), last),
        History(labels[0], labels[1], values[0], values[1], values[2], values[3], labels[2], values[4]),
    )
