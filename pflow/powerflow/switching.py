"""Reactive limits around any AC method: when the states are tested, and in which order buses switch."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..kernels.iteration import Stop
from ..kernels.reactive import AT_MAX, AT_MIN, HOLDING
from ..model import limit_states
from ..model.case import Case
from ..model.state import State
from ..table import Bools, Complexes, Ints
from . import senses, starts, status
from .methods import Method
from .point import Point

_REPEATS = 3  # arrivals at the same states that make a cycle
_PAUSED = "paused"


class Schedule(NamedTuple):
    """Below which mismatch the states are tested: 0 for solutions only, infinity for after every step."""

    first: float
    later: float
    cautious: bool = False  # switch as `_Cautious` does, and not all at once


SCHEDULES = {"late": Schedule(0.0, np.inf), "early": Schedule(np.inf, np.inf)}
QUICK = Schedule(1e-2, 1e-2)
CAUTIOUS = Schedule(0.0, 0.0, cautious=True)


def iterate(method: Method, point: Point, stop: Stop, schedule: Schedule) -> str:
    """Run a method until its point also obeys the state table of `kernels.reactive`, or cannot."""
    if not len(point.limit_state):
        return method.run(point, stop)
    if schedule.cautious:
        return _Cautious(method, point, stop).run()

    def run_to(threshold: float) -> str:
        if threshold == np.inf:
            outcome = method.run(point, stop._replace(last=min(point.iterations + 1, stop.last)))
            return _PAUSED if outcome == status.ITERATION_LIMIT and point.iterations < stop.last else outcome
        outcome = method.run(point, stop._replace(tol=max(stop.tol, threshold)))
        return _PAUSED if outcome == status.SOLVED and threshold > stop.tol else outcome

    outcome = run_to(schedule.first)
    if outcome == status.STALLED and schedule == SCHEDULES["late"] and switch(point):
        outcome = run_to(schedule.later)  # a stall with the limits off only turns them on
    arrivals: Counter[bytes] = Counter()
    while outcome in (_PAUSED, status.SOLVED, status.ROUND_OFF):
        if switch(point):
            arrivals[point.limit_state.tobytes()] += 1
            if arrivals[point.limit_state.tobytes()] >= _REPEATS:
                return _cycling(method, point, stop, arrivals)
            outcome = run_to(schedule.later)
        elif outcome == _PAUSED:
            outcome = run_to(np.inf if schedule.later == np.inf else 0.0)
        else:
            break
    return outcome


def switch(point: Point) -> bool:
    """Switch every bus that breaks its state. Tells whether there were any."""
    wanted = limit_states.review(point.system, point.case.limits, point.limit_state, point.v)[0]
    if np.array_equal(wanted, point.limit_state):
        return False
    point.switch(wanted)
    return True


def has_opposed_set_points(case: Case, start: State) -> bool:
    """Whether some bus would have to give an absurd Mvar at a start."""
    return bool(_absurdly_beyond(Point(case, start, 0)).any())


def _absurdly_beyond(point: Point) -> Ints:
    """For each bus that holds its voltage, the limit that it is far beyond; else HOLDING."""
    wanted, excess = limit_states.review(point.system, point.case.limits, point.limit_state, point.v)
    far = (point.limit_state == HOLDING) & (excess * point.case.grid.net.base_mva > starts.ABSURD_MVA)
    return np.where(far, wanted, HOLDING)


def _cycling(method: Method, point: Point, stop: Stop, arrivals: Counter[bytes]) -> str:
    visited = np.array([np.frombuffer(states, np.int64) for states, count in arrivals.items() if count > 1])
    point.cycling = point.case.limits.bus[(visited != visited[0]).any(axis=0)]
    method.run(point, stop._replace(last=0))  # only to record the mismatch of these states
    return status.CYCLING


class _Cautious:
    """Switching from solution to solution, which never asks more of the grid than it must.

    A bus that meets its lower limit gives more Mvar and raises its neighbours' voltages; one at its upper limit lowers
    them. Two close buses with opposed set points break both at once, and pinned together they can have no solution. So
    buses meet their upper limits first. If a solve still fails, those at their lower limits are released, since
    falling voltages would release them anyway. Behind a series capacitor no output may reach a bus's set point, so if a
    release fails there, the bus takes its other limit. After a repeat of states, one bus switches at a time.
    """

    def __init__(self, method: Method, point: Point, stop: Stop) -> None:
        self.method, self.point, self.stop = method, point, stop
        self.arrivals: Counter[bytes] = Counter()
        self.has_returned = np.zeros(len(point.limit_state), dtype=bool)
        self.turns = np.zeros(len(point.limit_state), np.int64)  # of each bus's sense
        self.one_by_one = False
        self.last_solved: Ints | None = None  # the states, until a failure has been answered

    def run(self) -> str:
        point, stop = self.point, self.stop
        self._part_opposed()
        while True:
            before, last = point.v.copy(), min(point.iterations + self.method.iterations, stop.last)
            outcome = self.method.run(point, stop._replace(last=last))
            solved = outcome in (status.SOLVED, status.ROUND_OFF)
            wanted = self._after_solution() if solved else self._after_failure(before)
            if wanted is None:
                return outcome
            self.last_solved = point.limit_state if solved else None
            self.has_returned |= (wanted == HOLDING) & (point.limit_state != HOLDING)
            before = point.v.copy()
            point.switch(wanted)
            point.v[:] = starts.dragged(point.case, point.system.free, before, point.v)
            self.arrivals[wanted.tobytes()] += 1
            if self.arrivals[wanted.tobytes()] >= 2 and not self.one_by_one:
                self.one_by_one = True
                self.arrivals.clear()
            elif self.arrivals[wanted.tobytes()] >= _REPEATS:
                return _cycling(self.method, point, stop, self.arrivals)

    def _part_opposed(self) -> None:
        """Set points that drive an absurd flow may leave no solution to start from, so such buses switch beforehand."""
        point = self.point
        for limit in (AT_MAX, AT_MIN):
            if (chosen := _absurdly_beyond(point) == limit).any():
                point.switch(np.where(chosen, limit, point.limit_state))
                point.v[:] = starts.relaxed(point.case, point.v, point.system.free)

    def _after_solution(self) -> Ints | None:
        """The states to try next, or None if these are valid."""
        point, now = self.point, self.point.limit_state
        wanted, excess = limit_states.review(point.system, point.case.limits, now, point.v)
        # A bus that is to leave its limit a second time may be one whose voltage falls as its Mvar rise.
        sense = point.case.limits.sense
        if senses.turn_senses(point, self.has_returned & (wanted == HOLDING) & (now != HOLDING) & (self.turns < 2)):
            turned = point.case.limits.sense != sense
            self.turns[turned] += 1
            self.has_returned[turned] = False
            self.arrivals.clear()
            wanted, excess = limit_states.review(point.system, point.case.limits, now, point.v)
        chosen: Bools = wanted != now
        if not chosen.any():
            return None
        if (chosen & (now == HOLDING) & (wanted == AT_MAX)).any():
            chosen &= (now != HOLDING) | (wanted != AT_MIN)
        if self.one_by_one:
            first = chosen & (now != HOLDING) if (chosen & (now != HOLDING)).any() else chosen
            chosen = np.arange(len(now)) == np.argmax(np.where(first, excess, -np.inf))
        return np.where(chosen, wanted, now)

    def _after_failure(self, before: Complexes) -> Ints | None:
        """Go back to the last solution, with no bus at its lower limit. None if that has been tried."""
        point, limits = self.point, self.point.case.limits
        wanted = np.where((point.limit_state == AT_MIN) & (limits.q_min != limits.q_max), HOLDING, point.limit_state)
        if self.last_solved is not None and senses.has_series_capacitors(point.case):
            switched = point.limit_state != self.last_solved
            other = np.where(self.last_solved == AT_MAX, limits.q_min, limits.q_max)
            if (point.limit_state[switched] == HOLDING).all() and np.isfinite(other[switched]).all():
                wanted = np.where(switched, -self.last_solved, point.limit_state)
        if (
            np.array_equal(wanted, point.limit_state)
            or self.arrivals[wanted.tobytes()]
            or point.iterations >= self.stop.last
        ):
            return None
        point.v[:] = before
        return wanted
