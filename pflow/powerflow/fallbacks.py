"""The ways to a solution: one named method, or a sequence in which each runs only if those before it failed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.iteration import MISMATCH, NORM, Stop
from ..kernels.reactive import AT_MAX, HOLDING
from ..model.case import Case
from ..model.linear import SingularMatrixError
from ..model.state import State
from . import roots, starts, status, switching
from .dc import dc_injection, dc_model
from .methods import DAMPING_FLOOR, METHODS, Levenberg, Method, Newton
from .point import Point
from .switching import Schedule

_WARM_UP = 3  # fast decoupled iterations before Newton, from a flat start
_LIMIT_ROUNDS = 40  # iterations added to a method's default for switching
_QUICK_NEWTON = Newton(reuse=True, iterations=25)
_RETRY_NEWTON = Newton(iterations=12)
_LEAST_RAMP_STEP = 1e-3


class Attempt(NamedTuple):
    """One run of one method."""

    method: str
    start: str
    status: str
    point: Point
    doubt: str = ""  # why its root is not a normal one


class Outcome(NamedTuple):
    """How one case ended, and every attempt on the way."""

    final: Attempt
    attempts: list[Attempt]

    @property
    def iterations(self) -> int:
        """Those of all attempts."""
        return sum(attempt.point.iterations for attempt in self.attempts)


@dataclass(frozen=True)
class Settings:
    """How a case is solved."""

    tol: float = 1e-8
    step_tol: float = 0.0
    max_iterations: int | None = None  # for each attempt
    schedule: Schedule | None = None
    method: str = "auto"
    damping_floor: float = DAMPING_FLOOR


class Fallbacks:
    """The attempts at one case, in order."""

    def __init__(self, case: Case, settings: Settings) -> None:
        self.case, self.settings = case, settings
        self.attempts: list[Attempt] = []

    def chosen(self, start: State) -> Attempt:
        """By the method of the settings."""
        name = self.settings.method
        if name in ("auto", "dc"):
            return self.auto(start) if name == "auto" else self._dc()
        method = METHODS[name]
        if isinstance(method, Levenberg):
            method = Levenberg(method.form, self.settings.damping_floor)
        return self.named(name, method, start)

    def named(self, name: str, method: Method, start: State) -> Attempt:
        """One method and no other."""
        return self._try(name, start, method, self.settings.schedule or switching.SCHEDULES["late"])

    def quick(self, method: Method, start: State) -> Attempt:
        """One attempt with the quickest switching, for a caller that has fallbacks of its own."""
        return self._try("newton", start, method)

    def auto(self, start: State) -> Attempt:
        """The whole sequence."""
        return self._first_success(self._sequence(start))

    def retry(self, start: State, all_fallbacks: bool) -> Attempt:
        """For a start that is known to be near, such as the base case for an outage."""

        def attempts() -> Iterator[Attempt]:
            yield from self._with_schedules("newton", start, _RETRY_NEWTON)
            yield self._try("optimal_multiplier", start)
            if all_fallbacks:
                yield from self._sequence(State(starts.unloaded(self.case), origin="flat"))

        return self._first_success(attempts())

    def controlled(self, method: Method, case: Case, start: State) -> Attempt:
        """Newton with regulating devices, on their version of the case. "auto" first solves without them."""
        if auto := self.settings.method == "auto":
            plain = self.auto(start)
            start = plain.point.state() if plain.status in status.CONVERGED else self.warmed_up()
        self.case = case
        if auto:
            return self._first_success(self._with_schedules("newton_with_controls", start, method))
        return self.named("newton_with_controls", method, start)

    def warmed_up(self) -> State:
        """A flat start that follows the phase shifts, improved by a few fast decoupled iterations."""
        start = self._pinned(State(starts.unloaded(self.case)))
        if len(start.limit_bus):
            start = start._replace(v=np.where(start.by_bus(), start.v / np.abs(start.v), start.v))
        point = Point(self.case, start, _WARM_UP)
        outcome = METHODS["fast_decoupled_xb"].run(point, Stop(self.settings.tol, 0.0, _WARM_UP))
        outcome = "warmed_up" if outcome in (status.ITERATION_LIMIT, status.SOLVED) else outcome
        self.attempts.append(Attempt("fast_decoupled_xb", "flat", outcome, point))
        return State(point.work.best)

    def _sequence(self, start: State) -> Iterator[Attempt]:
        case = self.case
        if start.origin != "flat":
            yield from self._with_schedules("newton", start, _QUICK_NEWTON)
        yield from self._with_schedules("newton", self.warmed_up(), _QUICK_NEWTON)
        unloaded = State(starts.unloaded(case), origin="flat")
        yield self._try("optimal_multiplier", unloaded if start.origin == "flat" else start)
        yield self._try("levenberg_marquardt", State(starts.dc(case), origin="dc"))
        if any(attempt.status in (status.SUSPECT_ROOT, status.FALSE_ROOT, status.CYCLING) for attempt in self.attempts):
            yield from self._ramp(unloaded)
        yield self._try("levenberg_marquardt_complex", unloaded)

    def _with_schedules(self, name: str, start: State, method: Method) -> Iterator[Attempt]:
        """An attempt, and then slower ways of switching if it was the switching that failed."""
        attempt = self._try(name, start, method)
        yield attempt
        limits = self.case.limits
        if self.settings.schedule is None and attempt.point.limited.max() > np.count_nonzero(
            limits.q_min == limits.q_max
        ):
            attempt = self._try(name, start, method, switching.CAREFUL)
            yield attempt
            if attempt.status == status.CYCLING:
                yield self._try(name, start, method, switching.ONE_BY_ONE)

    def _ramp(self, start: State) -> Iterator[Attempt]:
        """Follow the normal root up from no load. It comes back only if it reaches the full load."""
        whole, reached, step = self.case, 0.0, 0.25
        growth = whole.injection.real + 1j * np.where(whole.free[:, 1], whole.injection.imag, -whole.demand.imag)
        while step > _LEAST_RAMP_STEP:
            load = min(reached + step, 1.0)
            lighter = whole.growing(whole.dependent).loaded(growth, load - 1) if load < 1 else whole
            fallbacks = Fallbacks(lighter, self.settings)
            attempt = fallbacks._try("load_ramp", start, _RETRY_NEWTON, switching.CAREFUL)
            if attempt.status != status.SOLVED:
                step /= 2
            elif load < 1:
                reached, start = load, attempt.point.state()
            else:
                self.attempts.append(attempt)
                yield attempt
                return

    def _try(self, name: str, start: State, method: Method | None = None, schedule: Schedule | None = None) -> Attempt:
        settings, limited = self.settings, len(self.case.limits.bus)
        start = start if schedule in switching.SCHEDULES.values() else self._pinned(start)
        method, schedule = method or METHODS[name], schedule or settings.schedule or switching.QUICK
        rounds = (_LIMIT_ROUNDS if schedule.at_once else 6 * min(limited, 200) + _LIMIT_ROUNDS) if limited else 0
        last = settings.max_iterations or method.iterations + rounds
        point = Point(self.case, start, last)
        outcome = switching.iterate(method, point, Stop(settings.tol, settings.step_tol, last), schedule)
        outcome, doubt = (outcome in status.HAS_VALUES and roots.verdict(point)) or (outcome, "")
        self.attempts.append(Attempt(name, start.origin, outcome, point, doubt))
        return self.attempts[-1]

    def _dc(self) -> Attempt:
        case = self.case
        point, outcome = Point(case, State(np.ones(case.grid.size, np.complex128)), 1), status.SINGULAR
        with suppress(SingularMatrixError):
            model, injection = dc_model(case), dc_injection(case)
            angle, flow = model.solve(injection)
            point.v[:] = np.exp(1j * angle)
            for row, left in enumerate(np.array([injection, injection - model.outflow(flow)]) * case.free[:, 0]):
                point.work.history[row, [MISMATCH, NORM]] = np.abs(left).max(), np.linalg.norm(left)
            point.work.done[0], outcome = 1, status.SOLVED
        self.attempts.append(Attempt("dc", "flat", outcome, point))
        return self.attempts[-1]

    def _pinned(self, start: State) -> State:
        """Units without any reactive range never hold a voltage, and to try can ask absurd flows of the grid."""
        limits = self.case.limits
        if not len(limits.bus) or not (pinned := limits.q_min == limits.q_max).any():
            return start
        given = start.limit_states_at(limits.bus)
        return start._replace(limit_bus=limits.bus, limit_state=np.where(pinned & (given == HOLDING), AT_MAX, given))

    def _first_success(self, attempts: Iterator[Attempt]) -> Attempt:
        """The first attempt that succeeds, or else the one that says most about the failure."""
        failed = []
        for attempt in attempts:
            if attempt.status in (status.SOLVED, status.ROUND_OFF):
                return attempt
            failed.append(attempt)
        for outcome in (status.SUSPECT_ROOT, status.CYCLING, status.LEAST_SQUARES, status.STALLED, status.FALSE_ROOT):
            if telling := [attempt for attempt in failed if attempt.status == outcome]:
                return telling[0 if outcome == status.SUSPECT_ROOT else -1]
        return min(failed, key=lambda attempt: np.fmin.reduce(attempt.point.work.history[:, NORM], initial=np.inf))
