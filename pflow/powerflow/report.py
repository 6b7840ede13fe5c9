"""From the internal solution to the user's tables."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels import reactive
from ..kernels.iteration import MISMATCH
from ..kernels.power import branch_flows, bus_values
from ..network.grid import Grid
from ..network.loads import dependent_load, excess_load, whole_load
from ..table import Floats, Texts, some, sum_by, texts
from . import diagnosis, status
from .bounds import Bounds
from .dc import DcModel, dc_injection, end_losses, shunt_losses
from .problem import Point, scheduled_q
from .result import (
    Attempts,
    BusResults,
    History,
    IslandResults,
    NamedBranchResults,
    NamedGenResults,
    NearestPoint,
    PowerFlowResult,
    RegulatorResults,
)
from .routes import Attempt
from .units import HoldingUnits

BUS_STATES = texts("dead", "pq", "pv", "reference", "q_min", "q_max")
_REGULATORS = texts("tap_changer", "phase_shifter", "remote_control")
_NONE = np.empty(0)
_NO_REGULATORS = RegulatorResults(_REGULATORS[:0], np.empty(0, np.int64), _NONE, _NONE, _NONE, _NONE > 0)
_NO_NEAREST = NearestPoint(np.empty(0, np.int64), *np.empty((4, 0)))


class Outcome(NamedTuple):
    """How one problem ended: the whole grid's, or one island's."""

    final: Attempt
    attempts: list[Attempt]


class _Solution(NamedTuple):
    """By the network's rows and in its units, as `bus_values` and `branch_flows` lay them out."""

    buses: Floats
    flows: Floats


class Reporter:
    """Fills results for one grid. What does not depend on the solution is prepared once."""

    def __init__(self, grid: Grid, limits: Bounds, q_limits: bool, tol: float, notes: list[str]) -> None:
        net, topology = grid.net, grid.topology
        self.grid, self.limits, self.tol = grid, limits, tol
        self.notes = (*grid.notes, *limits.notes, *notes)
        load, self.dependent = whole_load(net), dependent_load(net)
        self.load = np.array([load.real, load.imag])
        self.gen_p = net.gen.p_mw * topology.running
        self.gen_q = np.where(topology.running, scheduled_q(grid, q_limits), 0.0)
        self.percent_per_mva = 100 / limits.rating_mva
        self.running, self.running_bus = topology.running.copy(), topology.gen_bus[grid.gen_row]
        self.states = BUS_STATES[np.where(topology.energised, topology.bus_type, 0)]
        self.island_of_bus = np.where(topology.island >= 0, topology.island + 1, np.nan)
        self.island_buses = np.bincount(topology.island + 1)[1:]
        self.island_load = sum_by(topology.island + 1, load.real, topology.islands + 1)[1:]
        self.island_reference = np.where(topology.live_island, net.bus.id[topology.reference], np.nan)
        self.unserved_mw = float(load.real[~topology.energised].sum())
        shared = (
            self.running,
            self.states,
            self.island_of_bus,
            self.island_buses,
            self.island_load,
            self.island_reference,
        )
        for column in shared:  # by every result
            column.flags.writeable = False
        self.holding = HoldingUnits(grid, net.gen)

    def result(self, outcomes: list[Outcome]) -> PowerFlowResult:
        """The result of problems that together cover the grid."""
        grid, net = self.grid, self.grid.net
        finals = [outcome.final for outcome in outcomes]
        failed = [final for final in finals if final.status != status.SOLVED]
        failed.sort(key=lambda final: final.status in status.CONVERGED)
        controls = [
            final.point.controls for final in finals if final.point.controls and final.status in status.HAS_VALUES
        ]
        solution = self._merged(finals)
        bus = self._buses(solution, finals)
        q_total = bus.q_mvar + bus.load_q_mvar - net.bus.fixed_q_mvar
        gen = self._generators(bus, q_total, sum(control.shared_mw for control in controls))
        branch = self.branches(solution.flows)

        unshared = float(sum(control.remainder_mw for control in controls))
        hunting = [row for control in controls for row in control.hunting()]
        explained = [self._explain(final, len(finals) > 1) for final in failed]
        if unshared > 0:
            explained.append(
                f"{unshared:.6g} MW could not be shared within the units' limits and fell to the reference."
            )
        island_status = np.where(grid.topology.live_island, finals[0].status, "dead").astype(object)
        for final in finals[1:]:
            island_status[grid.island[final.point.problem.references]] = final.status
        dc = finals[0].method == "dc"  # whose voltages are an assumption, and no finding
        attempts, history = _progress([attempt for outcome in outcomes for attempt in outcome.attempts])
        return PowerFlowResult(
            converged=all(final.status in status.CONVERGED for final in failed),
            status=failed[0].status if failed else status.UNSHARED if unshared > 0 else status.SOLVED,
            diagnosis=" ".join(explained),
            iterations=int(attempts.iterations.sum()),
            mismatch_pu=max(map(_last_mismatch, finals)),
            loss_mw=float(branch.loss_mw.sum()),
            unserved_load_mw=self.unserved_mw,
            unshared_mw=unshared,
            bus=bus,
            gen=gen,
            branch=branch,
            island=self.islands(island_status),
            violation=self.limits.violations(
                branch.loading_pct, bus.vm_pu * np.nan if dc else bus.vm_pu, q_total, gen.p_mw
            ),
            regulator=self._regulators(controls) if controls else _NO_REGULATORS,
            attempt=attempts,
            history=history,
            nearest=self._nearest([final for final in failed if final.status not in status.HAS_VALUES]),
            notes=(*self.notes, f"devices that hunted were left on a limit: branches {some(hunting)}")
            if hunting
            else self.notes,
        )

    def branches(self, flows: Floats) -> NamedBranchResults:
        """The table of flows that are laid out as by `branch_flows`."""
        branch, (p_from, q_from, p_to, q_to, flow) = self.grid.net.branch, flows
        values = p_from, q_from, p_to, q_to, flow, p_from + p_to, flow * self.percent_per_mva
        return NamedBranchResults(branch.from_bus, branch.to_bus, *values, branch.circuit, branch.name)

    def islands(self, statuses: Texts) -> IslandResults:
        """The table of islands that ended like this."""
        return IslandResults(statuses, self.island_buses, self.island_load, self.island_reference)

    def drawn(self, vm: Floats) -> Floats:
        """The MW and the Mvar of every bus's load at these voltages."""
        if not len(self.dependent):
            return self.load + 0 * vm
        excess = excess_load(self.dependent, vm)
        return self.load + np.array([np.real(excess), np.imag(excess)])

    def _merged(self, finals: list[Attempt]) -> _Solution:
        whole = self._solution(finals[0])
        for final in finals[1:]:
            part, problem = self._solution(final), final.point.problem
            buses, branches = self.grid.bus_row[problem.live], self.grid.branch_row[problem.closed]
            whole.buses[:, buses], whole.flows[:, branches] = part.buses[:, buses], part.flows[:, branches]
        return whole

    def _solution(self, final: Attempt) -> _Solution:
        grid, point, base = self.grid, final.point, self.grid.net.base_mva
        v = point.v if final.status in status.HAS_VALUES else np.full(grid.size, complex(np.nan, np.nan))
        solution = _Solution(np.full((5, len(grid.bus_index)), np.nan), np.zeros((5, len(grid.branch_index))))
        bus_values(point.system.ybus, v, grid.bus_row, base, solution.buses)
        branch_flows(point.links, v, grid.branch_row, base, solution.flows)
        if final.method == "dc" and final.status == status.SOLVED:
            model = DcModel.of(point.problem)
            flow = model.solve(dc_injection(point.problem))[1] * base
            solution.buses[3, grid.bus_row] = model.outflow(flow) + shunt_losses(point.problem) * base
            solution.buses[4] = np.nan
            at_from, at_to = end_losses(point.problem).T * base + [flow, -flow]
            larger = np.maximum(np.abs(at_from), np.abs(at_to))
            solution.flows[:, grid.branch_row] = at_from, flow * np.nan, at_to, flow * np.nan, larger
        return solution

    def _buses(self, solution: _Solution, finals: list[Attempt]) -> BusResults:
        states = self.states
        for final in finals:
            if len(final.point.state) and final.status in status.HAS_VALUES:
                limited, states = final.point.state != reactive.HOLDING, states.copy()
                rows = self.grid.bus_row[final.point.problem.limits.bus[limited]]
                states[rows] = BUS_STATES[4 + (final.point.state[limited] == reactive.AT_MAX)]
        e, f, vm, p, q = solution.buses
        bus, va, (load_p, load_q) = self.grid.net.bus, np.arctan2(f, e) * (180 / np.pi), self.drawn(vm)
        return BusResults(bus.id, vm, va, p, q, states, self.island_of_bus, load_p, load_q, bus.name)

    def _generators(self, bus: BusResults, q_total: Floats, shared_mw: Any) -> NamedGenResults:
        grid, net = self.grid, self.grid.net
        # Adding zero times a bus's value carries its NaN, if it has no solution, over to its units.
        p, q = self.gen_p.copy(), self.gen_q.copy()
        p[grid.gen_row] += 0 * bus.p_mw[self.running_bus] + shared_mw
        q[grid.gen_row] += 0 * q_total[self.running_bus]
        slack = self.holding.slack_bus
        scheduled = np.bincount(grid.topology.gen_bus, p)[slack]
        p[self.holding.slack_row] += bus.p_mw[slack] + bus.load_p_mw[slack] - net.bus.fixed_p_mw[slack] - scheduled
        self.holding.split(q_total, q)
        return NamedGenResults(net.gen.bus, self.running, p, q, net.gen.unit_id, net.gen.name)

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
        bus = self.grid.net.bus.id[self.grid.bus_row[final.point.problem.references[0]]]
        return (f"Island of bus {bus}: " if name_island else "") + diagnosis.explain(final, self.tol)

    def _nearest(self, failed: list[Attempt]) -> NearestPoint:
        """Rows in the network's order, for the buses of the problems that failed."""
        if not failed:
            return _NO_NEAREST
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
    method, start, outcome = np.array([attempt[:3] for attempt in attempts], dtype=object).T
    mismatch, norm, step, multiplier = np.concatenate(
        [point.work.history[: point.iterations + 1] for point in points]
    ).T
    history = History(
        np.arange(1, len(points) + 1).repeat(counts + 1),
        np.concatenate([np.arange(count + 1) for count in counts]),
        mismatch,
        norm,
        step,
        multiplier,
        np.concatenate([point.limited[: point.iterations + 1] for point in points]),
    )
    return Attempts(
        method, start, outcome, counts, np.array([_last_mismatch(attempt) for attempt in attempts])
    ), history
