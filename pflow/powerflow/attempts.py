"""One run of one method on a case, and the record of all the runs that a solve took."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.iteration import Stop
from ..kernels.reactive import AT_MAX, HOLDING
from ..model.case import Case
from ..model.state import State
from . import roots, senses, status, switching
from .methods import DAMPING_FLOOR, Method
from .point import Point
from .switching import Schedule

_LIMIT_ROUNDS = 40  # iterations added to a method's default for switching


class Attempt(NamedTuple):
    """How one run ended."""

    method: str
    start: str
    status: str
    point: Point
    doubt: str = ""  # why its root is not a normal one


class Outcome(NamedTuple):
    """How one case ended, and every attempt on the way."""

    final: Attempt
    attempts: list[Attempt]
    reach: float = np.nan  # after a failure, the largest load factor that was solved on the way up from a lighter load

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
    dense_measures: bool = False


def attempt(
    name: str, method: Method, case: Case, start: State, schedule: Schedule, settings: Settings, is_second: bool = False
) -> Attempt:
    """Run a method, and check the root that it finds. It runs again if a bus is at a limit that it need not be at."""
    limited = len(case.limits.bus)
    rounds = (6 * min(limited, 200) * schedule.cautious + _LIMIT_ROUNDS) if limited else 0
    stop = Stop(settings.tol, settings.step_tol, settings.max_iterations or method.iterations + rounds)
    point = Point(case, start, stop.last)
    outcome = switching.iterate(_measured(method) if settings.dense_measures else method, point, stop, schedule)
    outcome, doubt = (outcome in status.HAS_VALUES and roots.verdict(point)) or (outcome, "")
    found = Attempt(name, start.origin, outcome, point, doubt)
    if limited and outcome in status.HAS_VALUES and not is_second and len(entries := senses.wrongly_limited(point)):
        turned = senses.with_senses_turned(point.case, entries)
        second = attempt(name, method, turned, point.state(start.origin), switching.CAUTIOUS, settings, is_second=True)
        return second if second.status in status.FOUND else found
    return found


def _measured(method: Method) -> Method:
    from .jacobians import Measured  # which needs SciPy

    return Measured(method)


def pinned(case: Case, start: State) -> State:
    """Units without any reactive range never hold a voltage, and to try can ask absurd flows of the grid."""
    limits = case.limits
    if not len(limits.bus) or not (no_range := limits.q_min == limits.q_max).any():
        return start
    given = start.limit_states_at(limits.bus)
    return start._replace(limit_bus=limits.bus, limit_state=np.where(no_range & (given == HOLDING), AT_MAX, given))
