"""Routes to a solution: one named method, or a ladder of them in which each rung runs only if those before failed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.iteration import NORM, Stop
from ..kernels.reactive import AT_MAX, HOLDING
from ..model.case import Case
from ..table import Complexes, Ints
from . import roots, starts, status, switching
from .methods import METHODS, Method, Newton, Workspace
from .point import Point
from .switching import Schedule

_WARM_UP = 3  # fast decoupled iterations before Newton, from a flat start
_LIMIT_ROUNDS = 40  # iterations added to a method's default for switching
_QUICK_NEWTON = Newton(reuse=True, iterations=25)
_RETRY_NEWTON = Newton(iterations=12)
_LEAST_RAMP_STEP = 1e-3


class Start(NamedTuple):
    name: str
    v: Complexes
    states: Ints | None = None


class Attempt(NamedTuple):
    method: str
    start: str
    status: str
    point: Point
    doubt: str = ""  # why its root is not a normal one


@dataclass(frozen=True)
class Settings:
    tol: float = 1e-8
    step_tol: float = 0.0
    max_iterations: int | None = None  # for each attempt
    schedule: Schedule | None = None


class Fallbacks:
    """The attempts at one problem, in order."""

    def __init__(self, case: Case, space: Workspace, settings: Settings) -> None:
        self.case, self.space, self.settings = case, space, settings
        self.attempts: list[Attempt] = []

    def named(self, name: str, method: Method, start: Start) -> Attempt:
        """One method and no other."""
        return self._try(name, start, method, self.settings.schedule or switching.SCHEDULES["late"])

    def quick(self, method: Method, start: Start) -> Attempt:
        """One attempt with the quickest switching, for a caller that has fallbacks of its own."""
        return self._try("newton", start, method)

    def auto(self, start: Start) -> Attempt:
        """The whole ladder."""
        return self._first_success(self._sequence(start))

    def retry(self, start: Start, all_fallbacks: bool) -> Attempt:
        """For a start that is known to be near, such as the base case for an outage."""

        def attempts() -> Iterator[Attempt]:
            yield from self._with_schedules("newton", start, _RETRY_NEWTON)
            yield self._try("optimal_multiplier", start)
            if all_fallbacks:
                yield from self._sequence(Start("flat", starts.unloaded(self.case)))

        return self._first_success(attempts())

    def controlled(self, method: Method, case: Case, start: Start, auto: bool) -> Attempt:
        """Newton with regulating devices, on their version of the problem. `auto` first solves without them."""
        if auto:
            plain = self.auto(start)
            solved = plain.status in status.CONVERGED
            start = Start("previous", plain.point.v, plain.point.bus_states()) if solved else self.warmed_up()
        self.case = case
        if auto:
            return self._first_success(self._with_schedules("newton_with_controls", start, method))
        return self.named("newton_with_controls", method, start)

    def warmed_up(self) -> Start:
        """A flat start that follows the phase shifts, improved by a few fast decoupled iterations."""
        v, states = starts.unloaded(self.case), self._pinned(None)
        point = Point(self.case, v if states is None else np.where(states, v / np.abs(v), v), states, _WARM_UP)
        outcome = METHODS["fast_decoupled_xb"].run(point, self.space, Stop(self.settings.tol, 0.0, _WARM_UP))
        outcome = "warmed_up" if outcome in (status.ITERATION_LIMIT, status.SOLVED) else outcome
        self.attempts.append(Attempt("fast_decoupled_xb", "flat", outcome, point))
        return Start("previous", point.work.best)

    def _sequence(self, start: Start) -> Iterator[Attempt]:
        case = self.case
        if start.name != "flat":
            yield from self._with_schedules("newton", start, _QUICK_NEWTON)
        yield from self._with_schedules("newton", self.warmed_up(), _QUICK_NEWTON)
        unloaded = Start("flat", starts.unloaded(case))
        yield self._try("optimal_multiplier", unloaded if start.name == "flat" else start)
        yield self._try("levenberg_marquardt", Start("dc", starts.dc(case)))
        if any(attempt.status in (status.SUSPECT_ROOT, status.FALSE_ROOT, status.CYCLING) for attempt in self.attempts):
            yield from self._ramp(unloaded)
        yield self._try("levenberg_marquardt_complex", unloaded)

    def _with_schedules(self, name: str, start: Start, method: Method) -> Iterator[Attempt]:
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

    def _ramp(self, start: Start) -> Iterator[Attempt]:
        """Follow the normal root up from no load. It comes back only if it reaches the full load."""
        whole, reached, step = self.case, 0.0, 0.25
        growth = whole.injection.real + 1j * np.where(whole.free[:, 1], whole.injection.imag, -whole.grid.demand.imag)
        while step > _LEAST_RAMP_STEP:
            load = min(reached + step, 1.0)
            lighter = whole.growing(whole.dependent).loaded(growth, load - 1) if load < 1 else whole
            route = Fallbacks(lighter, self.space, self.settings)
            attempt = route._try("load_ramp", start, _RETRY_NEWTON, switching.CAREFUL)
            if attempt.status != status.SOLVED:
                step /= 2
            elif load < 1:
                reached, start = load, Start("previous", attempt.point.v, attempt.point.bus_states())
            else:
                self.attempts.append(attempt)
                yield attempt
                return

    def _try(self, name: str, start: Start, method: Method | None = None, schedule: Schedule | None = None) -> Attempt:
        settings, limited = self.settings, len(self.case.limits.bus)
        states = start.states if schedule in switching.SCHEDULES.values() else self._pinned(start.states)
        method, schedule = method or METHODS[name], schedule or settings.schedule or switching.QUICK
        rounds = (_LIMIT_ROUNDS if schedule.at_once else 6 * min(limited, 200) + _LIMIT_ROUNDS) if limited else 0
        last = settings.max_iterations or method.iterations + rounds
        point = Point(self.case, start.v, states, last)
        outcome = switching.iterate(method, point, self.space, Stop(settings.tol, settings.step_tol, last), schedule)
        outcome, doubt = (outcome in status.HAS_VALUES and roots.verdict(point, self.space)) or (outcome, "")
        self.attempts.append(Attempt(name, start.name, outcome, point, doubt))
        return self.attempts[-1]

    def _pinned(self, states: Ints | None) -> Ints | None:
        """Units without any reactive range never hold a voltage, and to try can ask absurd flows of the grid."""
        limits = self.case.limits
        if not len(limits.bus) or not len(pinned := limits.bus[limits.q_min == limits.q_max]):
            return states
        states = np.zeros(self.case.grid.size, np.int64) if states is None else states.copy()
        states[pinned] = np.where(states[pinned] == HOLDING, AT_MAX, states[pinned])
        return states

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
