"""A solution by way of lighter loads: the last resort before a study says that there is none.

The load steps up from a point that has a normal solution, each step from the last. A step that fails is halved. So the
limit states change a few at a time, as they would on the grid, and the root stays the normal one.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..model.state import State
from ..table import Complexes
from . import status
from .attempts import Attempt
from .point import Point

LIGHTER, LIGHTEST = (0.9, 0.7, 0.4, 0.1, 0.0), (0.05,)
# The steps end at these. Without limits the curve is smooth, so a short step that fails has passed its end.
_LEAST_STEP, _LEAST_SMOOTH_STEP, _SHORT_STEP, _SHORT_SWITCHING_STEP = 1e-3, 2e-2, 0.15, 0.025
# After a stall, a solution is sought at a load that is lower by a little, and by a multiple of the estimated excess.
_SPARE, _SPARE_SHARE, _LONGEST_DROP = 0.02, 1.5, 0.4

Solver = Callable[[Case, State, bool], Attempt]  # it is told whether this is the first solution of the ramp
Start = Callable[[Case], State]


class Ramp(NamedTuple):
    """A case whose injections at load factor k are its own plus (k - 1)·direction."""

    case: Case
    direction: Complexes

    @classmethod
    def of_loads(cls, case: Case) -> "Ramp":
        """Scalable loads and all outputs fall together, as on the curve of a continuation."""
        scalable = case.totals.scalable
        load, dependent = case.grid.gather(scalable.load, scalable.dependent)
        return cls(case.growing(dependent), case.bus_total(case.inputs.p_mw) - load)

    @classmethod
    def of_everything(cls, case: Case) -> "Ramp":
        """Static generators, links and loads that do not scale fall too, so that nothing is left at 0."""
        reactive = np.where(case.free[:, 1], case.injection.imag, -case.demand.imag)
        return cls(case.growing(case.dependent), case.injection.real + 1j * reactive)

    def at(self, load_factor: float, last: Attempt | None = None) -> Case:
        """The case at a load factor, with the senses that the last solution has given to its buses."""
        case = self.case.loaded(self.direction, load_factor - 1)
        return case.replace(limits=case.limits._replace(sense=last.point.case.limits.sense)) if last else case

    def below_the_end(self, stalled: Point, load_factor: float) -> float:
        """A load factor a little below the end of the curve, from the last step and factors of a stall at another.

        There the Jacobian is nearly singular, and its left null vector is normal to the boundary of what is solvable.
        """
        factor, free = self.case.grid.workspace.factor, stalled.system.free
        normal = factor.solve_transposed(stalled.work.step * np.abs(stalled.work.step)) * free
        with np.errstate(all="ignore"):
            excess = np.vdot(normal, stalled.work.mismatch) / np.vdot(normal, self.direction.view(np.float64))
        drop = min(_SPARE + _SPARE_SHARE * max(float(np.nan_to_num(excess)), 0.0), _LONGEST_DROP)
        return max(load_factor - max(drop, 1 - load_factor), LIGHTEST[0])

    def follow(
        self, solve: Solver, starts: Iterable[Start], lighter: Iterable[float], narrow: bool
    ) -> tuple[Attempt, float]:
        """The last attempt, and the largest load factor that was solved: 1 on success, and NaN if there was none.

        Each of `starts` is tried at every `lighter` load, until one gives a solution. Without `narrow`, it stops
        as soon as the end of the curve is known to lie well below 1.
        """
        reached, attempt = self._first_solution(solve, starts, lighter)
        if np.isnan(reached):
            return attempt, reached
        last, step, has_failed = attempt, (1 - reached) / 2, False
        is_smooth = not len(self.case.limits.bus)
        least = _LEAST_SMOOTH_STEP if is_smooth else _LEAST_STEP
        while step > least:
            load_factor = 1.0 if reached + step > 1 - 1e-9 else reached + step
            attempt = solve(self.at(load_factor, last), last.point.state(), False)
            if attempt.status not in status.FOUND:
                left = 1 - load_factor
                short = min(_SHORT_STEP, left) if is_smooth else min(_SHORT_SWITCHING_STEP, left / 2)
                if not narrow and load_factor - reached <= short + 1e-9:
                    break
                step, has_failed = (load_factor - reached) / 2, True
            elif load_factor == 1:
                return attempt, 1.0
            else:  # the step grows again only after two that have held
                reached, last, step, has_failed = (
                    load_factor,
                    attempt,
                    step if has_failed else 2 * step,
                    False,
                )
        return attempt, reached

    def _first_solution(
        self, solve: Solver, starts: Iterable[Start], lighter: Iterable[float]
    ) -> tuple[float, Attempt]:
        for start in starts:
            for load_factor in lighter:
                case = self.at(load_factor)
                attempt = solve(case, start(case), True)
                if attempt.status in status.FOUND:
                    return load_factor, attempt
        return np.nan, attempt
