"""From the internal solution to the user's tables."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels import reactive
from ..kernels.iteration import MISMATCH
from ..kernels.power import branch_flows, bus_values
from ..kernels.tables import LOSS, P, Q
from ..model.grid import Grid
from ..model.monitor import Monitor
from ..table import Texts, some, texts
from . import diagnosis, status
from .dc import DcModel, dc_injection, end_losses, shunt_losses
from .fallbacks import Attempt
from .result import (
    Attempts,
    History,
    IslandResults,
    NearestPoint,
    PowerFlowResult,
    RegulatorResults,
)
from .tables import BUS_STATES, Solution, Tables

_REGULATORS = texts("tap_changer", "phase_shifter", "remote_control")
_NONE = np.empty(0)
_NO_REGULATORS = RegulatorResults(_REGULATORS[:0], np.empty(0, np.int64), _NONE, _NONE, _NONE, _NONE > 0)
_NO_NEAREST = NearestPoint(np.empty(0, np.int64), *np.empty((4, 0)))


class Outcome(NamedTuple):
    """How one problem ended: the whole grid's, or one island's."""

    final: Attempt
    attempts: list[Attempt]


class Reporter:
    """Fills results for one grid."""

    def __init__(self, grid: Grid, limits: Monitor, q_limits: bool, tol: float, notes: list[str]) -> None:
        self.grid, self.limits, self.q_limits, self.tol = grid, limits, q_limits, tol
        self.notes = (*grid.notes, *limits.notes, *notes)

    @cached_property
    def tables(self) -> Tables:
        """Prepared for the first result: a study that only starts from a power flow needs none."""
        return Tables(self.grid, self.limits, self.q_limits, self.tol)

    def result(self, outcomes: list[Outcome]) -> PowerFlowResult:
        """The result of problems that together cover the grid."""
        grid, tables = self.grid, self.tables
        finals = [outcome.final for outcome in outcomes]
        failed = [final for final in finals if final.status != status.SOLVED]
        failed.sort(key=lambda final: final.status in status.CONVERGED)
        controls = [
            final.point.controls for final in finals if final.point.controls and final.status in status.HAS_VALUES
        ]
        solution = self._joined(finals)
        for control in controls:
            solution.outputs[0, grid.gen_row] += control.shared_mw
        bus, gen, branch, loss = tables.fill(solution, self._states(finals), tables.holding)

        unshared = float(sum(control.remainder_mw for control in controls))
        hunting = [row for control in controls for row in control.hunting()]
        explained = [self._explain(final, len(finals) > 1) for final in failed]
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
            mismatch_pu=max(map(_last_mismatch, finals)),
            loss_mw=loss,
            unserved_load_mw=tables.unserved_mw,
            unshared_mw=unshared,
            bus=bus,
            gen=gen,
            branch=branch,
            island=self._islands(finals) if failed else tables.all_solved,
            violation=tables.violations(solution, voltages=not dc),
            regulator=self._regulators(controls) if controls else _NO_REGULATORS,
            attempt=attempts,
            history=history,
            nearest=self._nearest([final for final in failed if final.status not in status.HAS_VALUES]),
            notes=(*self.notes, f"devices that hunted were left on a limit: branches {some(hunting)}")
            if hunting
            else self.notes,
        )

    def _joined(self, finals: list[Attempt]) -> Solution:
        whole = self._solution(finals[0])
        for final in finals[1:]:
            part, case = self._solution(final), final.point.case
            buses, branches = self.grid.bus_row[case.live], self.grid.branch_row[case.closed]
            whole.buses[:, buses], whole.flows[:, branches] = part.buses[:, buses], part.flows[:, branches]
        return whole

    def _solution(self, final: Attempt) -> Solution:
        grid, point, base, solution = self.grid, final.point, self.grid.net.base_mva, self.tables.blank()
        v = point.v if final.status in status.HAS_VALUES else np.full(grid.size, complex(np.nan, np.nan))
        bus_values(point.system.ybus, v, grid.bus_row, base, solution.buses)
        branch_flows(point.two_ports, v, grid.branch_row, base, solution.flows)
        if final.method == "dc" and final.status == status.SOLVED:
            model = DcModel.of(point.case)
            flow = model.solve(dc_injection(point.case))[1] * base
            solution.buses[P, grid.bus_row] = model.outflow(flow) + shunt_losses(point.case) * base
            solution.buses[Q] = np.nan
            at_from, at_to = end_losses(point.case).T * base + [flow, -flow]
            larger = np.maximum(np.abs(at_from), np.abs(at_to))
            solution.flows[:LOSS, grid.branch_row] = at_from, flow * np.nan, at_to, flow * np.nan, larger
        return solution

    def _states(self, finals: list[Attempt]) -> Texts:
        states = self.tables.states
        for final in finals:
            if len(final.point.state) and final.status in status.HAS_VALUES:
                limited, states = final.point.state != reactive.HOLDING, states.copy()
                rows = self.grid.bus_row[final.point.case.limits.bus[limited]]
                states[rows] = BUS_STATES[4 + (final.point.state[limited] == reactive.AT_MAX)]
        return states

    def _islands(self, finals: list[Attempt]) -> IslandResults:
        statuses = self.tables.all_solved.status.copy()
        for final in finals:
            statuses[self.grid.island[final.point.case.references]] = final.status
        return self.tables.islands(statuses)

    def _regulators(self, controls: list[Any]) -> RegulatorResults:
        grid = self.grid
        rows: list[tuple[float, ...]] = []
        for control in controls:
            measured, acting, devices = control.measured(), control.acting(), control.regulators
            for kind, places, elements, per_setting, per_value in (
                (0, control.taps, grid.branch_row[devices.taps.element] + 1, 1.0, 1.0),
                (1, control.shifters, grid.branch_row[devices.shifters.element] + 1, 180 / np.pi, grid.net.base_mva),
                (2, control.remote, grid.net.bus.id[grid.bus_row[devices.remote.element]], 1.0, 1.0),
            ):
                setting = np.abs(control.point.v[devices.remote.element]) if kind == 2 else control.value[places]
                values = setting * per_setting, control.target[places] * per_value, measured[places] * per_value
                rows += zip([kind] * len(places), elements, *values, ~acting[places], strict=True)
        kinds, element, setting, target, value, at_limit = np.array(rows, dtype=np.float64).reshape(-1, 6).T
        return RegulatorResults(
            _REGULATORS[kinds.astype(int)], element.astype(int), setting, target, value, at_limit > 0
        )

    def _explain(self, final: Attempt, name_island: bool) -> str:
        bus = self.grid.net.bus.id[self.grid.bus_row[final.point.case.references[0]]]
        return (f"Island of bus {bus}: " if name_island else "") + diagnosis.explain(final, self.tol)

    def _nearest(self, failed: list[Attempt]) -> NearestPoint:
        """Rows in the network's order, for the buses of the problems that failed."""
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


def _last_mismatch(attempt: Attempt) -> float:
    return float(attempt.point.work.history[attempt.point.iterations, MISMATCH])


def _progress(attempts: list[Attempt]) -> tuple[Attempts, History]:
    counts, words = [attempt.point.iterations for attempt in attempts], np.empty((3, len(attempts)), object)
    values, labels, first = (
        np.empty((4, sum(counts) + len(counts))),
        np.empty((3, sum(counts) + len(counts)), np.int64),
        0,
    )
    for k, (attempt, count) in enumerate(zip(attempts, counts, strict=True)):
        rows, first = slice(first, first + count + 1), first + count + 1
        words[0, k], words[1, k], words[2, k] = attempt[:3]
        labels[0, rows], labels[1, rows], labels[2, rows] = (
            k + 1,
            np.arange(count + 1),
            attempt.point.limited[: count + 1],
        )
        values[:, rows] = attempt.point.work.history[: count + 1].T
    return (
        Attempts(words[0], words[1], words[2], np.array(counts), np.array(list(map(_last_mismatch, attempts)))),
        History(labels[0], labels[1], values[0], values[1], values[2], values[3], labels[2]),
    )
