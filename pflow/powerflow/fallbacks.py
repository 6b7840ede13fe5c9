"""The ways to a solution: one named method, or a sequence in which each runs only if those before it failed."""

import dataclasses
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.iteration import MISMATCH, NORM, Stop
from ..model.case import Case
from ..model.linear import SingularMatrixError
from ..model.state import State
from . import starts, status, switching
from .attempts import Attempt, Outcome, Settings, attempt, pinned
from .dc import dc_injection, dc_model
from .methods import METHODS, Levenberg, Method, Newton
from .point import Point
from .ramp import LIGHTER, LIGHTEST, Ramp, Start
from .switching import Schedule

if TYPE_CHECKING:
    from ..model.controls.control_set import ControlSet
    from .controls import Controlled

_WARM_UP = 3  # fast decoupled iterations before Newton, from a flat start
_RAMP_TOL = 1e-3  # enough for the lighter loads of a ramp, which are only starts
_MANY_LIMITS, _MOST_IN_A_STEP = 40, 60  # with more buses that can switch, a step of a ramp gets so many iterations
_QUICK_NEWTON = Newton(reuse=True, iterations=25)
_NEAR_NEWTON = Newton(iterations=12, must_fall=True)
_TO_THE_NOSE = Newton(stall=0.1, iterations=12)


class Fallbacks:
    """The attempts at one case, in order."""

    def __init__(self, case: Case, settings: Settings) -> None:
        self.case, self.settings = case, settings
        self.attempts: list[Attempt] = []
        self._reach = np.nan

    def outcome(self, final: Attempt) -> Outcome:
        """The record of all that was tried."""
        return Outcome(final, self.attempts, self._reach)

    def chosen(self, start: State) -> Attempt:
        """By the method of the settings."""
        name = self.settings.method
        if name in ("auto", "dc"):
            return self.auto(start) if name == "auto" else self._dc()
        return self.named(name, self._chosen_method(), start)

    def with_transformers(self, controls: "ControlSet", start: State) -> Attempt:
        """The method of the settings, with Chagas's PQV buses."""
        from .pqv import WithTransformers  # which needs SciPy

        self.case, plain = controls.case, self._chosen_method()
        assert isinstance(plain, Newton | Levenberg)
        return self.named(self.settings.method, WithTransformers(plain, controls), start)

    def _chosen_method(self) -> Method:
        method = METHODS[self.settings.method]
        return Levenberg(method.form, self.settings.damping_floor) if isinstance(method, Levenberg) else method

    def named(self, name: str, method: Method, start: State) -> Attempt:
        """One method and no other. If its switching fails, it runs once more with cautious switching."""
        first = self.once(name, method, start, self.settings.schedule or switching.SCHEDULES["late"])
        if self._has_failed_switching(first, start) and first.status != status.SMALL_STEP:
            second = self.once(name, method, pinned(self.case, start), switching.CAUTIOUS)
            return second if second.status in status.FOUND else first
        return first

    def once(self, name: str, method: Method, start: State, schedule: Schedule | None = None) -> Attempt:
        """One attempt. Without a schedule it has the quickest."""
        if schedule is None:
            start, schedule = pinned(self.case, start), self.settings.schedule or switching.QUICK
        self.attempts.append(attempt(name, method, self.case, start, schedule, self.settings))
        return self.attempts[-1]

    def auto(self, start: State, least_squares: bool = True) -> Attempt:
        """The whole sequence, with or without the slow Levenberg-Marquardt methods."""
        return _first_success(self._sequence(start, least_squares))

    def near(self, start: State) -> Attempt:
        """Newton and the optimal multiplier from a start that is known to be near. A failure is no evidence."""
        return _first_success(self._from_near(start))

    def retry(self, start: State, all_fallbacks: bool = False, is_hard: bool = False) -> Attempt:
        """The same, and then a ramp from a lighter load: enough for a verdict on an outage.

        A case that `is_hard` has failed in the lanes, so it most likely has no solution.
        """

        def attempts() -> Iterator[Attempt]:
            if is_hard and not (all_fallbacks or len(self.case.limits.bus)):
                yield from self._expecting_none(start)
                if not np.isnan(self._reach):
                    return
            else:
                yield from self._from_near(start)
            yield from self._ramp(Ramp.of_loads(self.case), [lambda _: start], LIGHTER[:3], narrow=False)
            has_root = any(tried.status == status.SUSPECT_ROOT for tried in self.attempts)
            if has_root and np.isnan(self._reach):  # the start may lead to abnormal roots alone
                yield from self._ramp(Ramp.of_loads(self.case), [self._warm_start], narrow=False)
            if has_root and np.isnan(self._reach) and len(self.case.totals.unscalable):
                yield from self._ramp(Ramp.of_everything(self.case), [self._warm_start], narrow=False)
            if all_fallbacks or (np.isnan(self._reach) and not has_root):
                yield from self._sequence(State(starts.unloaded(self.case), origin="flat"), all_fallbacks)

        return _first_success(attempts())

    def controlled(self, method: "Controlled", start: State, is_near: bool = False) -> Attempt:
        """Newton with regulating devices, and then the rounds of those that move by steps."""
        self.case, name = method.controls.case, "newton_with_controls"
        if self.settings.method == "auto":
            found = _first_success(self._with_controls(name, method, start, is_near))
        else:
            found = self.named(name, method, start)

        def after_round(moved: State, thorough: bool) -> Iterator[Attempt]:
            yield from self._with_schedules("control_round", method, moved)
            if thorough:
                level = moved._replace(v=found.point.v)
                yield from self._ramp(Ramp.of_loads(self.case), [lambda _: level], LIGHTER[:3], False, method)

        final = method.rounds(found, lambda moved, thorough: _first_success(after_round(moved, thorough)))
        self._reach = np.nan if final.status in status.FOUND else self._reach
        return final

    def _with_controls(self, name: str, method: "Controlled", start: State, is_near: bool) -> Iterator[Attempt]:
        """From the start, then from the solution without controls, and then up from a lighter load."""
        if start.origin != "flat":
            yield from self._with_schedules(name, method, start)
        plain = Fallbacks(method.controls.uncontrolled, self.settings)
        plain.attempts = self.attempts
        tried = plain.near(start) if is_near else plain.auto(start)
        if tried.status in status.CONVERGED:
            yield from self._with_schedules(name, method, tried.point.state())
        elif not is_near:
            yield from self._with_schedules(name, method, self.warmed_up())
        lighter = LIGHTER[:3] if is_near else LIGHTER
        first: Start = (lambda _: start) if is_near else self._warm_start
        yield from self._ramp(Ramp.of_loads(self.case), [first], lighter, not is_near, method)
        if self._reach < 1 and tried.status in (status.STALLED, status.LEAST_SQUARES):
            yield tried  # the controls have not saved the case, and this says most about why it fails

    def warmed_up(self, fit_ratios: bool = False) -> State:
        """A flat start that follows the phase shifts, improved by a few fast decoupled iterations."""
        start = pinned(self.case, State(starts.unloaded(self.case)))
        if len(start.limit_bus):
            start = start._replace(v=np.where(start.by_bus(), start.v / np.abs(start.v), start.v))
        point = Point(
            self.case, start._replace(v=starts.relaxed(self.case, start.v)) if fit_ratios else start, _WARM_UP
        )
        outcome = METHODS["fast_decoupled_xb"].run(point, Stop(self.settings.tol, 0.0, _WARM_UP))
        outcome = "warmed_up" if outcome in (status.ITERATION_LIMIT, status.SOLVED) else outcome
        self.attempts.append(Attempt("fast_decoupled_xb", "flat", outcome, point))
        return State(point.work.best)

    def _from_near(self, start: State) -> Iterator[Attempt]:
        yield from self._with_schedules("newton", _NEAR_NEWTON, start)
        yield self.once("optimal_multiplier", METHODS["optimal_multiplier"], start)

    def _expecting_none(self, start: State) -> Iterator[Attempt]:
        """The optimal multiplier first, since it stalls sooner than Newton fails. Only for a case without limits.

        A stall tells where the curve of the load ends. It is confirmed by a normal solution just below that, from
        which the way on to the full load stalls too. Only then is the reach set.
        """
        yield (first := self.once("optimal_multiplier", METHODS["optimal_multiplier"], start))
        if first.status == status.STALLED:
            ramp, below, load_factor = Ramp.of_loads(self.case), first, 1.0
            while below.status == status.STALLED and load_factor > LIGHTEST[0]:
                load_factor = ramp.below_the_end(below.point, load_factor)
                case = ramp.at(load_factor)
                below = attempt("load_ramp", _TO_THE_NOSE, case, start, switching.QUICK, self._on_the_way())
                self.attempts.append(below)
            if below.status in status.FOUND:
                yield (last := self.once("optimal_multiplier", _TO_THE_NOSE, below.point.state(start.origin)))
                if last.status == status.STALLED:
                    self._reach = load_factor
                    return
        if first.status != status.SUSPECT_ROOT:
            yield self.once("newton", _NEAR_NEWTON, start)

    def _on_the_way(self) -> Settings:
        return dataclasses.replace(self.settings, tol=max(self.settings.tol, _RAMP_TOL))

    def _sequence(self, start: State, least_squares: bool = True) -> Iterator[Attempt]:
        case = self.case
        if start.origin != "flat":
            yield from self._with_schedules("newton", _QUICK_NEWTON, start)
            if (v := starts.relaxed(case, start.v)) is not start.v:
                start = start._replace(v=v, origin="relaxed")
                yield from self._with_schedules("newton", _QUICK_NEWTON, start)
        yield from self._with_schedules("newton", _QUICK_NEWTON, self.warmed_up())
        unloaded = State(starts.unloaded(case), origin="flat")
        if starts.relaxed(case, unloaded.v) is not unloaded.v:
            yield from self._with_schedules("newton", _QUICK_NEWTON, self.warmed_up(fit_ratios=True))
        yield self.once(
            "optimal_multiplier", METHODS["optimal_multiplier"], unloaded if start.origin == "flat" else start
        )
        if least_squares:
            yield self.once("levenberg_marquardt", METHODS["levenberg_marquardt"], State(starts.dc(case), origin="dc"))
        yield from self._ramp(Ramp.of_loads(case), [self._warm_start, lambda _: start])
        if np.isnan(self._reach):
            yield from self._ramp(Ramp.of_everything(case), [self._warm_start])
            if np.isnan(self._reach) and len(case.limits.bus):
                yield from self._ramp(Ramp.of_loads(case), [self._reviewed_start])
        elif len(case.limits.bus):  # the limit states at a heavy load may have been those of another curve
            yield from self._ramp(Ramp.of_loads(case), [self._warm_start], LIGHTEST)
        if least_squares:
            yield self.once("levenberg_marquardt_complex", METHODS["levenberg_marquardt_complex"], unloaded)

    def _with_schedules(self, name: str, method: Method, start: State) -> Iterator[Attempt]:
        """An attempt, and then a cautious one if it may have been the switching that failed."""
        first = self.once(name, method, start)
        yield first
        if self._has_failed_switching(first, start):
            yield self.once(name, method, pinned(self.case, start), switching.CAUTIOUS)

    def _has_failed_switching(self, failed: Attempt, start: State) -> bool:
        """Whether another order could have helped. With only one bus at a limit, that takes a cycle."""
        limits = self.case.limits
        if not len(limits.bus) or failed.status in status.FOUND:
            return False
        switched = failed.point.limited.max() - np.count_nonzero(limits.q_min == limits.q_max)
        if switched > 1 or failed.status == status.CYCLING:
            return True
        return switching.has_opposed_set_points(self.case, start)

    def _warm_start(self, case: Case) -> State:
        return Fallbacks(case, self.settings).warmed_up(fit_ratios=True)

    def _reviewed_start(self, case: Case) -> State:
        """The limit states that the optimal multiplier's last point asks for. The set points may allow no solution."""
        method = METHODS["optimal_multiplier"]
        point = Point(case, pinned(case, State(starts.unloaded(case))), method.iterations)
        method.run(point, Stop(_RAMP_TOL, 0.0, method.iterations))
        switching.switch(point)
        return point.state("flat")._replace(v=starts.unloaded(case))

    def _ramp(
        self,
        ramp: Ramp,
        starts: Iterable[Start],
        lighter: Iterable[float] = LIGHTER,
        narrow: bool = True,
        method: Method = _NEAR_NEWTON,
    ) -> Iterator[Attempt]:
        """Its last attempt is recorded, and comes back only if it has solved the case itself."""

        on_the_way = self._on_the_way()

        def solve(case: Case, start: State, is_first: bool) -> Attempt:
            settings = self.settings if case.injection is self.case.injection else on_the_way
            start = pinned(case, start)
            if len(case.limits.bus) > _MANY_LIMITS:
                if is_first:  # far from the start hundreds of buses switch, which cautiously takes as many solves
                    quick = attempt("load_ramp", method, case, start, switching.QUICK, settings)
                    if quick.status in status.FOUND:
                        return quick
                settings = dataclasses.replace(settings, max_iterations=settings.max_iterations or _MOST_IN_A_STEP)
            return attempt("load_ramp", method, case, start, switching.CAUTIOUS, settings)

        last, reach = ramp.follow(solve, starts, lighter, narrow)
        self._reach = np.fmax(self._reach, reach)
        self.attempts.append(last)
        if reach == 1:
            yield last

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


def _first_success(attempts: Iterator[Attempt]) -> Attempt:
    """The first attempt that succeeds, or else the one that says most about the failure."""
    failed = []
    for tried in attempts:
        if tried.status in status.FOUND:
            return tried
        failed.append(tried)
    for outcome in (status.SUSPECT_ROOT, status.CYCLING, status.LEAST_SQUARES, status.STALLED, status.FALSE_ROOT):
        if telling := [tried for tried in failed if tried.status == outcome]:
            if outcome == status.CYCLING:  # the one that narrows it down to the fewest buses
                return min(reversed(telling), key=lambda tried: len(tried.point.cycling) or np.inf)
            return telling[0 if outcome == status.SUSPECT_ROOT else -1]
    return min(failed, key=lambda tried: np.fmin.reduce(tried.point.work.history[:, NORM], initial=np.inf))
