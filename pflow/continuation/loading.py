"""A case with its direction of growth: power flows at any load factor, and curves that start from them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..model.case import Case
from ..model.state import State
from ..powerflow import starts, status
from ..powerflow.attempts import Attempt, Settings
from ..powerflow.fallbacks import Fallbacks
from ..powerflow.methods import Newton
from ..powerflow.point import Point
from ..table import Complexes, Floats
from .curve import Curve

LIGHTER = (0.95, 0.85, 0.7, 0.5, 0.3, 0.1, 0.0)
_NEAR = Newton(iterations=8)


@dataclass(frozen=True)
class Loading:
    """`case` is at load factor 1, and its injections grow by `direction`. `share` spreads the slack over the buses."""

    case: Case
    direction: Complexes
    share: Floats | None
    tol: float

    def at(self, load_factor: float, settings: Settings | None = None) -> Fallbacks:
        """The power flow at a load factor."""
        return Fallbacks(self.case.loaded(self.direction, load_factor - 1), settings or Settings(self.tol))

    def curve(self, attempt: Attempt, load_factor: float) -> Curve | None:
        """The curve through a normal solution, or None."""
        if attempt.status != status.SOLVED:
            return None
        curve = Curve(attempt.point, load_factor, self.direction, self.share, self.tol)
        return curve if self.share is None or curve.settle(curve.long()) else None

    def restarted(self, curve: Curve) -> Curve:
        """Another curve at the same point, which can move without moving the first."""
        point = Point(curve.case, curve.point.state(), 0)
        return Curve(point, curve.load_factor, self.direction, self.share, self.tol)

    def near(self, start: State, load_factor: float) -> Curve | None:
        """The curve at a load factor by Newton alone, from a start that should be near."""
        return self.curve(self.at(load_factor).once("newton", _NEAR, start), load_factor)

    def reached(self, start: State, load_factor: float) -> Curve | None:
        """The same by a screen's fallbacks."""
        return self.curve(self.at(load_factor).near(start), load_factor)

    def without_q_min(self) -> Self:
        """With units that absorb any Mvar, but for those whose output is fixed."""
        limits = self.case.limits
        q_min = np.where(limits.q_min == limits.q_max, limits.q_min, -np.inf)
        return replace(self, case=self.case.replace(limits=limits._replace(q_min=q_min)))

    def lighter(self, start: State | None = None) -> Curve | None:
        """The curve at the highest of some lighter loads that has a solution.

        A power flow's `Ramp` also starts from a lighter load, but it then steps up to the given one and only brackets
        the end. Here any solution will do, since the tracer finds the end exactly from there.
        """
        for load_factor in LIGHTER:
            fallbacks = self.at(load_factor)
            attempt = fallbacks.near(start) if start else None
            if attempt is None or (attempt.status != status.SOLVED and load_factor <= 0.5):
                attempt = fallbacks.near(fallbacks.warmed_up())
            if curve := self.curve(attempt, load_factor):
                return curve
        return self.curve(self.at(0.5).auto(State(starts.flat(self.case), origin="flat")), 0.5)

    def from_base_load(self, start: State, is_near: bool = False) -> tuple[Curve | None, Attempt]:
        """The curve through load factor 1 or, failing that, through a lighter load; and how the first try ended.

        That try is a power flow's, or from a start that `is_near` a screen's, so that the studies agree.
        """
        fallbacks = self.at(1.0)
        attempt = fallbacks.retry(start) if is_near else fallbacks.auto(start, least_squares=False)
        return self.curve(attempt, 1.0) or self.lighter(start if is_near else None) or self.curve(
            fallbacks.auto(start), 1.0
        ), attempt
