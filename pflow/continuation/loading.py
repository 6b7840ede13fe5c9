"""A problem with its direction of growth: power flows at any load factor, and curves that start from them."""

from dataclasses import dataclass

from ..model.case import Case
from ..powerflow import starts, status
from ..powerflow.fallbacks import Attempt, Fallbacks, Settings, Start
from ..powerflow.methods import Newton, Workspace
from ..powerflow.point import Point
from ..table import Complexes, Floats
from .curve import Curve

_LIGHTER = (0.95, 0.85, 0.7, 0.5, 0.3, 0.1, 0.0)
_NEAR = Newton(iterations=8)


@dataclass(frozen=True)
class Loading:
    case: Case  # at load factor 1
    direction: Complexes
    share: Floats | None
    space: Workspace
    tol: float

    def route(self, load_factor: float, settings: Settings | None = None) -> Fallbacks:
        return Fallbacks(self.case.loaded(self.direction, load_factor - 1), self.space, settings or Settings(self.tol))

    def curve(self, attempt: Attempt, load_factor: float) -> Curve | None:
        """The curve through a normal solution, or None."""
        if attempt.status != status.SOLVED:
            return None
        curve = Curve(attempt.point, load_factor, self.direction, self.share, self.space, self.tol)
        return curve if self.share is None or curve.settle(curve.long()) else None

    def restarted(self, curve: Curve) -> Curve:
        """Another curve at the same point, which can move without moving the first."""
        point = Point(curve.case, curve.point.v, curve.point.bus_states(), 0)
        return Curve(point, curve.load_factor, self.direction, self.share, self.space, self.tol)

    def near(self, start: Start, load_factor: float) -> Curve | None:
        """The curve at a load factor by Newton alone, from a start that should be near."""
        return self.curve(self.route(load_factor).quick(_NEAR, start), load_factor)

    def lighter(self, start: Start | None = None) -> Curve | None:
        """The curve at the highest of some lighter loads that has a solution."""
        for load_factor in _LIGHTER:
            route = self.route(load_factor)
            attempt = route.retry(start, False) if start else None
            if attempt is None or attempt.status != status.SOLVED:
                attempt = route.retry(route.warmed_up(), False) if not start or load_factor <= 0.5 else attempt
            if attempt and (curve := self.curve(attempt, load_factor)):
                return curve
        return self.curve(self.route(0.5).auto(Start("flat", starts.flat(self.case))), 0.5)
