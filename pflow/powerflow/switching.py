"""Reactive limits around any AC method: when the states are tested, and when switching has become a cycle."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..kernels.iteration import Stop
from ..model import limit_states
from . import status
from .methods import Method
from .point import Point

_REPEATS = 3  # arrivals at the same states that make a cycle


class Schedule(NamedTuple):
    """Below which mismatch the states are tested: 0 for solutions only, infinity for after every step."""

    first: float
    later: float
    at_once: bool = True  # switch every bus that breaks its state, or only the worst


SCHEDULES = {"late": Schedule(0.0, np.inf), "early": Schedule(np.inf, np.inf)}
QUICK = Schedule(1e-2, 1e-2)
CAREFUL = Schedule(0.0, 0.0)
ONE_BY_ONE = Schedule(0.0, 0.0, at_once=False)

_PAUSED = "paused"


def iterate(method: Method, point: Point, stop: Stop, schedule: Schedule) -> str:
    """Run a method until its point also obeys the state table of `kernels.reactive`, or cannot."""
    if not len(point.limit_state):
        return method.run(point, stop)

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
        if switch(point, schedule.at_once):
            arrivals[point.limit_state.tobytes()] += 1
            if arrivals[point.limit_state.tobytes()] >= _REPEATS:
                method.run(point, stop._replace(last=0))  # only to record the mismatch of these states
                return status.CYCLING
            outcome = run_to(schedule.later)
        elif outcome == _PAUSED:
            outcome = run_to(np.inf if schedule.later == np.inf else 0.0)
        else:
            break
    return outcome


def switch(point: Point, at_once: bool = True) -> bool:
    """Switch the buses that break their state, or only the worst. Tells whether there were any."""
    wanted, excess = limit_states.review(point.system, point.case.limits, point.limit_state, point.v)
    broken = wanted != point.limit_state
    if not broken.any():
        return False
    if not at_once:
        worst = np.argmax(np.where(broken, excess, -np.inf))
        wanted = np.where(np.arange(len(wanted)) == worst, wanted, point.limit_state)
    point.switch(wanted)
    return True
