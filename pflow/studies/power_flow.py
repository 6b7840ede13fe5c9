"""The `PowerFlow` study."""

import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels import reactive
from ..kernels.iteration import MISMATCH, NORM
from ..model.case import Case, scheduled_q
from ..model.grid import Grid
from ..model.linear import SingularMatrixError
from ..model.monitor import Monitor
from ..network.model import Network
from ..network.tables import PQ
from ..network.validation import find_buses
from ..network.zero_impedance import LEAST_TOL
from ..powerflow import starts, status
from ..powerflow.dc import DcModel, dc_injection
from ..powerflow.fallbacks import Attempt, Fallbacks, Settings, Start
from ..powerflow.methods import DAMPING_FLOOR, METHODS, Levenberg, Workspace
from ..powerflow.point import Point
from ..powerflow.regulators import ControlOptions, Regulators, unused_controls
from ..powerflow.report import Outcome, Reporter
from ..powerflow.result import PowerFlowResult
from ..powerflow.switching import SCHEDULES

_STARTS = {"case": starts.stored, "flat": starts.flat, "dc": starts.dc}
_RAISED_TOL = f"tol is raised to {LEAST_TOL:g}, the least that rounding allows where ties are not merged"


class PowerFlow:
    """AC power flow. The constructor prepares the network once, and every `solve` starts anew.

    Args:
        method: "auto" takes the fastest safe route and falls back on slower ones. Or exactly one of "newton",
            "newton_rectangular", "newton_complex", "optimal_multiplier", "iwamoto", "levenberg_marquardt",
            "levenberg_marquardt_complex", "fast_decoupled_xb", "fast_decoupled_bx" and "dc".
        start: "case" (the stored voltages), "flat", "dc", or an earlier result.
        tol: The largest P or Q mismatch of a solution, per unit.
        max_iterations: The limit for each method that runs; by default the method's own.
        step_tol: Make a named method stop on the size of its step instead. Only `tol` can call that point solved.
        damping_floor: The least damping factor of the Levenberg-Marquardt methods.
        q_limits: Hold each bus's units within their total reactive range. A bus may return to holding its voltage.
        q_schedule: Test the limits after every step, from the first ("early") or from the first solution ("late").
        slack_q_limits: With `q_limits`, limit reference buses too. They keep their angle and their slack power.
        tap_control: Let `net.tap_changer` hold voltages.
        shifter_control: Let `net.phase_shifter` hold flows.
        remote_control: Let units hold the voltage of their `regulated_bus`.
        shared_slack: Share each island's imbalance by `net.gen.participation`, within the units' active limits.
        rating: The rating set for loadings: "A", "B" or "C".
        vm_min_pu, vm_max_pu: A voltage band to check instead of each bus's own.

    A solver is for one thread at a time. Separate solvers may run side by side.
    """

    def __init__(
        self,
        net: Network,
        *,
        method: str = "auto",
        start: "str | PowerFlowResult" = "case",
        tol: float = 1e-8,
        max_iterations: int | None = None,
        step_tol: float | None = None,
        damping_floor: float = DAMPING_FLOOR,
        q_limits: bool = False,
        q_schedule: str | None = None,
        slack_q_limits: bool = False,
        tap_control: bool = False,
        shifter_control: bool = False,
        remote_control: bool = False,
        shared_slack: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
    ) -> None:
        self._name = options.choice("method", method, ("auto", *METHODS, "dc"))
        self._settings = Settings(
            tol=options.positive("tol", tol),
            step_tol=0.0 if step_tol is None else options.positive("step_tol", step_tol),
            max_iterations=None if max_iterations is None else options.count("max_iterations", max_iterations),
            schedule=None if q_schedule is None else SCHEDULES[options.choice("q_schedule", q_schedule, SCHEDULES)],
        )
        self._method, floor = METHODS.get(method), options.positive("damping_floor", damping_floor)
        if isinstance(self._method, Levenberg):
            self._method = Levenberg(self._method.form, floor)
        self._wanted = ControlOptions(
            *map(options.flag, ControlOptions._fields, (tap_control, shifter_control, remote_control, shared_slack))
        )
        q_limits, slack_q_limits = options.flag("q_limits", q_limits), options.flag("slack_q_limits", slack_q_limits)
        for refused, message in (
            (step_tol is not None and method in ("auto", "dc"), "step_tol needs a named AC method"),
            (
                floor != DAMPING_FLOOR and not isinstance(self._method, Levenberg),
                "damping_floor needs its method named",
            ),
            (q_limits and method == "dc", "the dc method has no reactive power to limit"),
            (not q_limits and (slack_q_limits or q_schedule), "slack_q_limits and q_schedule need q_limits"),
            (any(self._wanted) and method not in ("auto", "newton"), "controls need the method auto or newton"),
        ):
            if refused:
                raise InputError(message)

        self._grid = grid = Grid(net)
        self._case = Case.of(grid, q_limits, slack_q_limits)
        self._regulators = Regulators(self._case, self._wanted) if any(self._wanted) else None
        self._space = Workspace(grid)
        self._start = self._starting_point(start)
        self._bounds = Monitor(grid, rating, vm_min_pu, vm_max_pu)
        notes = unused_controls(grid, self._wanted)
        if q_limits and (moved := _held_to_range(grid)):
            notes.append(f"{moved} unit(s) on PQ buses were scheduled outside their reactive range, and are held to it")
        if len(grid.zero_impedance) and method != "dc" and tol < LEAST_TOL:
            self._settings = dataclasses.replace(self._settings, tol=LEAST_TOL)
            notes.append(_RAISED_TOL)
        self._reporter = Reporter(grid, self._bounds, q_limits, self._settings.tol, notes)
        if len(grid.zero_impedance):
            shared = {
                "method": method,
                "start": start,
                "tol": tol,
                "max_iterations": max_iterations,
                "step_tol": step_tol,
            }
            limits = {"q_limits": q_limits, "q_schedule": q_schedule, "slack_q_limits": slack_q_limits}
            given: dict[str, Any] = shared | limits | self._wanted._asdict()
            self._alike: Callable[[Network], PowerFlow] = partial(PowerFlow, damping_floor=damping_floor, **given)
            if self._regulators:
                _ = self._merged  # so that controls which clash across a tie are refused now

    def solve(self) -> PowerFlowResult:
        """Solve. A failure is a result with a status and a diagnosis, not an exception."""
        if len(self._grid.zero_impedance) and self._merged:
            return self._merged()
        return self._reporter.result(self._outcomes())

    @cached_property
    def _merged(self) -> Callable[[], PowerFlowResult] | None:
        """The solve with tied buses merged. The DC model is exact without it."""
        from ..model.merging import Merger
        from ..powerflow.tied import Unmerger, merged_ties

        zero_impedance = merged_ties(self._grid, self._wanted)
        if self._name == "dc" or not len(zero_impedance):
            return None
        merger = Merger(self._grid, zero_impedance, self._reporter.tables.scheduled[1])
        flow, unmerger = self._alike(merger.net), Unmerger(merger, self._reporter.tables)
        tables = flow._reporter.tables  # the slack stays with the unit that has it here, whatever is tied to its bus
        tables.holding = tables.holding._replace(slack_row=self._reporter.tables.holding.slack_row)
        flow._reporter.notes = tuple(note for note in flow._reporter.notes if note == _RAISED_TOL)
        notes = tuple(note for note in self._reporter.notes if note != _RAISED_TOL)
        return lambda: unmerger.result(flow._reporter.result(flow._outcomes()), notes)

    def _outcomes(self) -> list[Outcome]:
        """All islands together; if that fails, each on its own, so that one does not cost the others their answer."""
        whole = self._outcome(self._case, self._regulators)
        if whole.final.status == status.SOLVED or len(islands := np.flatnonzero(self._grid.topology.live_island)) == 1:
            return [whole]
        parts = [self._case.without(islands[:0], self._grid.island == island) for island in islands]
        outcomes = [self._outcome(part, self._regulators and Regulators(part, self._wanted)) for part in parts]
        outcomes[0].attempts[:0] = whole.attempts
        return outcomes

    def _joint_point(self, outcomes: list[Outcome]) -> Point:
        """The solved islands as one point of the whole grid."""
        points = [outcome.final.point for outcome in outcomes]
        if len(points) == 1:
            return points[0]
        v = np.sum([point.v * point.case.live for point in points], axis=0)
        return Point(self._case, v, np.sum([point.bus_states() for point in points], axis=0), 0)

    def _outcome(self, case: Case, regulators: Regulators | None) -> Outcome:
        if self._name == "dc":
            return _dc_outcome(case)
        route = Fallbacks(case, self._space, self._settings)
        if regulators:
            from ..powerflow.controls import Controlled

            final = route.controlled(Controlled(regulators), regulators.case, self._start, self._name == "auto")
        else:
            final = route.named(self._name, self._method, self._start) if self._method else route.auto(self._start)
        return Outcome(final, route.attempts)

    def _starting_point(self, start: "str | PowerFlowResult") -> Start:
        case, grid = self._case, self._grid
        if not isinstance(start, PowerFlowResult):
            v = _STARTS[options.choice("start", start, _STARTS)](case)
            # A file with no solution in it is a flat start in all but name, and is best treated as one.
            unsolved = (
                start == "case"
                and self._name == "auto"
                and np.abs((v - starts.flat(case)).view(np.float64)).max() < 1e-14
            )
            return Start("flat" if unsolved else start, v)
        rows = find_buses(start.bus.id, grid.net.bus.id[grid.bus_row])
        known = (rows >= 0) & np.isfinite(start.bus.vm_pu[rows])
        if not known.any():
            raise InputError("the result given as start has no voltage for any energised bus of this network")
        va = np.where(known, np.deg2rad(start.bus.va_deg[rows]), starts.flat_angles(case))
        vm, state = np.where(known, start.bus.vm_pu[rows], 1.0), start.bus.state[rows]
        states = known * (reactive.AT_MAX * (state == "q_max") + reactive.AT_MIN * (state == "q_min"))
        v = starts.from_polar(case, vm, va)
        limited = case.limits.bus[states[case.limits.bus] != 0]
        v[limited] *= vm[limited] / np.abs(v[limited])
        return Start("result", v, states)


def _held_to_range(grid: Grid) -> int:
    moved = (scheduled_q(grid, True) != grid.net.gen.q_mvar)[grid.gen_row]
    return int(np.count_nonzero(moved & (grid.bus_type[grid.gen_bus] == PQ)))


def _dc_outcome(case: Case) -> Outcome:
    point, outcome = Point(case, np.ones(case.grid.size, np.complex128), None, 1), status.SINGULAR
    try:
        model, injection = DcModel.of(case), dc_injection(case)
    except SingularMatrixError:
        pass
    else:
        angle, flow = model.solve(injection)
        point.v[:] = np.exp(1j * angle)
        for row, left in enumerate(np.array([injection, injection - model.outflow(flow)]) * case.free[:, 0]):
            point.work.history[row, [MISMATCH, NORM]] = np.abs(left).max(), np.linalg.norm(left)
        point.work.done[0], outcome = 1, status.SOLVED
    attempt = Attempt("dc", "flat", outcome, point)
    return Outcome(attempt, [attempt])
