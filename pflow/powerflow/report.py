"""From the internal solution to the user's tables."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels import reactive
from ..kernels.iteration import MISMATCH
from ..kernels.power import branch_flows, bus_powers
from ..network.grid import Grid
from ..network.tables import PQ, REFERENCE
from ..table import Complexes, Floats, Ints, texts
from . import bounds, diagnosis, status
from .bounds import Bounds
from .dc import DcModel, dc_injection
from .problem import Point, scheduled_q
from .result import (
    Attempts,
    BranchResults,
    BusResults,
    GenResults,
    History,
    IslandResults,
    NearestPoint,
    PowerFlowResult,
    RegulatorResults,
    Violations,
)
from .routes import Attempt

_STATES = texts("dead", "pq", "pv", "reference", "q_min", "q_max")
_REGULATORS = texts("tap_changer", "phase_shifter", "remote_control")
_NO_VALUE = complex(np.nan, np.nan)


class Outcome(NamedTuple):
    """How one problem ended: the whole grid's, or one island's."""

    final: Attempt
    attempts: list[Attempt]


@dataclass
class _Solution:
    """Bus values by internal index and per unit; flows by branch row, as `branch_flows` lays them out."""

    v: Complexes
    power: Complexes
    flows: Floats


class Reporter:
    """Fills results for one grid. What does not depend on the solution is prepared once."""

    def __init__(self, grid: Grid, limits: Bounds, q_limits: bool, tol: float, notes: list[str]) -> None:
        net, topology = grid.net, grid.topology
        self.grid, self.limits, self.tol = grid, limits, tol
        self.notes = (*grid.notes, *limits.notes, *notes)
        self.gen_p = net.gen.p_mw * topology.running
        self.gen_q = np.where(topology.running, scheduled_q(grid, q_limits), 0.0)
        self.percent_per_mva = 100 / limits.rating_mva
        self.state_code = np.where(topology.energised, topology.bus_type, 0)
        self.states = _STATES[self.state_code]
        self.island_of_bus = np.where(topology.island >= 0, topology.island + 1, np.nan)
        self.island_buses = np.bincount(topology.island + 1)[1:]
        self.island_load = np.bincount(topology.island + 1, net.bus.load_p_mw)[1:]
        self.island_reference = np.where(topology.live_island, net.bus.id[topology.reference], np.nan)
        self.unserved_mw = float(net.bus.load_p_mw[~topology.energised].sum())

        # The units that hold a voltage, bus by bus. The first one on a reference bus takes the slack.
        holding = np.flatnonzero(grid.bus_type[grid.gen_bus] != PQ)
        holding = holding[np.argsort(grid.gen_bus[holding], kind="stable")]
        self.holding_row = grid.gen_row[holding]
        self.holding_bus, first = np.unique(grid.gen_bus[holding], return_index=True)
        self.holding_start = np.append(first, len(holding))
        self.holding_range = net.gen.q_min_mvar[self.holding_row], net.gen.q_max_mvar[self.holding_row]
        slack = grid.bus_type[self.holding_bus] == REFERENCE
        self.slack_bus, self.slack_row = self.holding_bus[slack], self.holding_row[first[slack]]

    def result(self, outcomes: list[Outcome]) -> PowerFlowResult:
        """The result of problems that together cover the grid."""
        grid, net = self.grid, self.grid.net
        finals = [outcome.final for outcome in outcomes]
        failed = [final for final in finals if final.status not in status.CONVERGED]
        controls = [final.point.controls for final in finals if final.point.controls and final.status in status.HAS_VALUES]
        solution = self._merged(finals)
        bus = self._buses(solution, finals)
        gen = self._generators(solution, sum(control.shared_mw for control in controls) if controls else None)
        p_from, q_from, p_to, q_to, flow = solution.flows
        loss, loading = p_from + p_to, flow * self.percent_per_mva
        branch = BranchResults(net.branch.from_bus, net.branch.to_bus, p_from, q_from, p_to, q_to, flow, loss, loading)

        unshared = float(sum(control.remainder_mw for control in controls))
        explained = [self._explain(final, len(finals) > 1) for final in failed]
        if unshared > 0:
            explained.append(f"{unshared:.6g} MW could not be shared within the units' limits and fell to the reference.")
        island_status = np.where(grid.topology.live_island, finals[0].status, "dead").astype(object)
        for final in finals[1:]:
            island_status[grid.island[final.point.problem.references]] = final.status
        attempts, history = _progress([attempt for outcome in outcomes for attempt in outcome.attempts])
        return PowerFlowResult(
            converged=not failed,
            status=failed[0].status if failed else status.UNSHARED if unshared > 0 else status.SOLVED,
            diagnosis=" ".join(explained),
            iterations=int(attempts.iterations.sum()),
            mismatch_pu=max(map(_last_mismatch, finals)),
            loss_mw=float(loss.sum()),
            unserved_load_mw=self.unserved_mw,
            unshared_mw=unshared,
            bus=bus,
            gen=gen,
            branch=branch,
            island=IslandResults(island_status, self.island_buses, self.island_load, self.island_reference),
            violation=self._violations(bus, gen, branch, dc=finals[0].method == "dc"),
            regulator=self._regulators(controls),
            attempt=attempts,
            history=history,
            nearest=self._nearest([final for final in failed if final.status not in status.HAS_VALUES]),
            notes=self.notes,
        )

    def _merged(self, finals: list[Attempt]) -> _Solution:
        whole = self._solution(finals[0])
        for final in finals[1:]:
            part, problem = self._solution(final), final.point.problem
            rows = self.grid.branch_row[problem.closed]
            whole.v[problem.live], whole.power[problem.live] = part.v[problem.live], part.power[problem.live]
            whole.flows[:, rows] = part.flows[:, rows]
        return whole

    def _solution(self, final: Attempt) -> _Solution:
        grid, point = self.grid, final.point
        v = point.v.copy() if final.status in status.HAS_VALUES else np.full(grid.size, _NO_VALUE)
        solution = _Solution(v, np.empty_like(v), np.zeros((5, len(grid.net.branch))))
        if final.method == "dc" and final.status == status.SOLVED:
            model = DcModel.of(point.problem)
            flow = model.solve(dc_injection(point.problem))[1]
            solution.power.real, solution.power.imag = model.outflow(flow) + grid.shunt.real, np.nan
            flow, none = flow * grid.net.base_mva, flow * np.nan
            solution.flows[:, grid.branch_row] = flow, none, -flow, none, np.abs(flow)
        else:
            bus_powers(point.system.ybus, v, solution.power)
            branch_flows(point.links, v, grid.branch_row, grid.net.base_mva, solution.flows)
        return solution

    def _buses(self, solution: _Solution, finals: list[Attempt]) -> BusResults:
        grid, net = self.grid, self.grid.net
        v, power = np.append(solution.v, _NO_VALUE)[grid.bus_index], np.append(solution.power, _NO_VALUE)[grid.bus_index]
        states = self.states.copy()
        for final in finals:
            if len(final.point.state) and final.status in status.HAS_VALUES:
                limited = final.point.state != reactive.HOLDING
                rows = grid.bus_row[final.point.problem.limits.bus[limited]]
                states[rows] = _STATES[4 + (final.point.state[limited] == reactive.AT_MAX)]
        angle = np.arctan2(v.imag, v.real) * (180 / np.pi)
        p, q = power.real * net.base_mva, power.imag * net.base_mva
        return BusResults(net.bus.id, np.abs(v), angle, p, q, states, self.island_of_bus)

    def _generators(self, solution: _Solution, shared_mw: Any) -> GenResults:
        grid, base = self.grid, self.grid.net.base_mva
        p, q = self.gen_p.copy(), self.gen_q.copy()
        if shared_mw is not None:
            p[grid.gen_row] += shared_mw
        output = solution.power + grid.load
        p[self.slack_row] += (output.real[self.slack_bus] - grid.bus_total(p)[self.slack_bus]) * base
        parts = np.empty(len(self.holding_row))
        reactive.split(self.holding_start, output.imag[self.holding_bus] * base, *self.holding_range, parts)
        q[self.holding_row] = parts
        p[grid.gen_row[np.isnan(output.real[grid.gen_bus])]] = np.nan
        q[grid.gen_row[np.isnan(output.imag[grid.gen_bus])]] = np.nan
        return GenResults(grid.net.gen.bus, grid.topology.running, p, q)

    def _violations(self, bus: BusResults, gen: GenResults, branch: BranchResults, dc: bool) -> Violations:
        net, limits = self.grid.net, self.limits
        vm = bus.vm_pu * np.nan if dc else bus.vm_pu
        q, p = bus.q_mvar + net.bus.load_q_mvar, np.where(gen.running, gen.p_mw, np.nan)
        checks: list[tuple[Floats, Floats, Ints | None]] = [
            (branch.loading_pct, np.full(len(branch), 100.0), None),
            (vm, limits.vm_min, bus.id),
            (vm, limits.vm_max, bus.id),
            (q, limits.q_min, bus.id),
            (q, limits.q_max, bus.id),
            (p, net.gen.p_min_mw, None),
            (p, net.gen.p_max_mw, None),
        ]
        found = []
        for kind, (value, limit, names) in enumerate(checks):
            margin = bounds.MARGIN[kind]
            rows = (value + margin < limit if kind % 2 else value - margin > limit).nonzero()[0]
            found.append((rows + 1 if names is None else names[rows], value[rows], limit[rows]))
        kinds = bounds.KINDS.repeat([len(rows) for rows, _, _ in found])
        return Violations(kinds, *map(np.concatenate, zip(*found, strict=True)))

    def _regulators(self, controls: list[Any]) -> RegulatorResults:
        grid, rows = self.grid, []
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
        kind, element, setting, target, value, at_limit = np.array(rows, dtype=float).reshape(-1, 6).T
        return RegulatorResults(_REGULATORS[kind.astype(int)], element.astype(int), setting, target, value, at_limit > 0)

    def _explain(self, final: Attempt, name_island: bool) -> str:
        bus = self.grid.net.bus.id[self.grid.bus_row[final.point.problem.references[0]]]
        return (f"Island of bus {bus}: " if name_island else "") + diagnosis.explain(final, self.tol)

    def _nearest(self, failed: list[Attempt]) -> NearestPoint:
        """Rows in the network's order, for the buses of the problems that failed."""
        if not failed:
            return NearestPoint(np.empty(0, np.int64), *np.empty((4, 0)))
        grid = self.grid
        values, shown = np.zeros((4, len(grid.net.bus))), np.zeros(len(grid.net.bus), dtype=bool)
        for final in failed:
            (v, left), live = diagnosis.nearest_point(final), final.point.problem.live
            values[:, grid.bus_row[live]] = np.abs(v[live]), np.angle(v[live], deg=True), *left[live].T
            shown[grid.bus_row[live]] = True
        values[2:] *= grid.net.base_mva
        return NearestPoint(grid.net.bus.id[shown], *values[:, shown])


def _last_mismatch(attempt: Attempt) -> float:
    return float(attempt.point.work.history[attempt.point.iterations, MISMATCH])


def _progress(attempts: list[Attempt]) -> tuple[Attempts, History]:
    points: list[Point] = [attempt.point for attempt in attempts]
    counts = np.array([point.iterations for point in points])
    names = np.array([(attempt.method, attempt.start, attempt.status) for attempt in attempts], dtype=object)
    values = np.concatenate([point.work.history[: point.iterations + 1] for point in points])
    history = History(
        np.arange(1, len(points) + 1).repeat(counts + 1),
        np.concatenate([np.arange(count + 1) for count in counts]),
        *values.T,
        np.concatenate([point.limited[: point.iterations + 1] for point in points]),
    )
    return Attempts(*names.T, counts, np.array([_last_mismatch(attempt) for attempt in attempts])), history
