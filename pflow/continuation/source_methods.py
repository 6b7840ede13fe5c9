"""The source's own ways to the end of a curve. Each is finished by an exact trace, or else run as it was published."""

from dataclasses import dataclass

import numpy as np

from ..model.state import State
from ..powerflow import status
from . import curtailment, direct, published, step_rules
from .curtailment import Curtailment
from .curve import Curve
from .loading import Loading
from .tracer import DIVERGED, Event, Steps, Trace, trace

FROM_BEYOND = ("curtailment", "direct")  # the methods that start from a load that has no solution
_FIRST_LOAD_FACTOR, _MOST_CUTS = 4.0, 40

Found = tuple[Curve, Trace, Curtailment]


@dataclass(frozen=True)
class SourceMethod:
    """A method with the options of `ContinuationPowerFlow` that belong to it."""

    name: str
    published: bool
    gain: float | None
    detection: str
    cut: str
    first_load_factor: float | None

    def run(self, loading: Loading, curve: Curve, steps: Steps) -> Found:
        """From a solved point to the end. An estimate that the route's own power flows refute is a failure."""
        curve, found, cuts = self._follow(loading, curve, steps)
        if found.end.kind == published.ESTIMATE and (reason := _contradiction(found, cuts)):
            found.end, found.contradiction = found.end._replace(kind=DIVERGED), reason
        return curve, found, cuts

    def _follow(self, loading: Loading, curve: Curve, steps: Steps) -> Found:
        if self.name in FROM_BEYOND:
            run = self._from_beyond_as_published if self.published else self._from_beyond
            return run(loading, curve, steps)
        rule: step_rules.Rule = step_rules.TangentIndex()
        if self.name == "local_parameter":
            rule = step_rules.LocalParameter(steps.largest, self.gain)
        elif self.name == "hybrid":
            rule = step_rules.Hybrid(self.published, self.detection)
        return curve, (published.follow if self.published else trace)(curve, steps, rule), Curtailment()

    def _from_beyond(self, loading: Loading, curve: Curve, steps: Steps) -> Found:
        """Curtailment, then for "direct" the point of collapse from its last stall, and an exact trace from below."""
        base, least = curve.point.state("base"), curve.load_factor
        cuts = self._curtail(loading, base, least, guarded=True, runs=_MOST_CUTS)
        estimate, back_off, spent = cuts.estimate, curtailment.CLOSE, 0
        if self.name == "direct" and cuts.stall:
            at = _cut_back(loading, cuts.stall, cuts)
            if direct.collapse_point(at):
                estimate, back_off = at.load_factor, 1e-4
            spent = at.iterations
        near = None if estimate is None else curtailment.approach(loading, base, least, estimate, back_off)
        curve = near or curve
        curve.iterations += spent
        return curve, trace(curve, steps), cuts

    def _from_beyond_as_published(self, loading: Loading, curve: Curve, _: Steps) -> Found:
        """An estimate of the end, with no curve up to it."""
        base, points, cuts = curve.point.state("base"), [curve.save()], Curtailment()
        if self.name == "curtailment":
            cuts = self._curtail(loading, base, curve.load_factor, guarded=False, runs=_MOST_CUTS)
            estimate = cuts.estimate
        else:
            if self.first_load_factor is not None:
                cuts = self._curtail(loading, base, curve.load_factor, guarded=True, runs=1)
            curve = _cut_back(loading, cuts.stall, cuts) if cuts.stall else curve
            estimate = curve.load_factor if direct.collapse_point(curve) else None
            if estimate is not None:
                points.append(curve.save())
        end = Event(len(points) - 1, DIVERGED if estimate is None else published.ESTIMATE, -1)
        return (
            curve,
            Trace(points, end=end, tangent=curve.tangent if len(points) > 1 else None, estimate=estimate),
            cuts,
        )

    def _curtail(self, loading: Loading, base: State, least: float, guarded: bool, runs: int) -> Curtailment:
        first = self.first_load_factor or _FIRST_LOAD_FACTOR
        return curtailment.curtail(loading, base, least, first, self.cut, guarded, runs)


def _contradiction(found: Trace, cuts: Curtailment) -> str:
    """The end of a sentence on why an estimate is wrong by more than its route's tolerance, or nothing."""
    if found.estimate is None:  # the end is the heaviest point that was solved
        return ""
    start, solved = found.points[0].load_factor, [point.load_factor for point in found.points]
    heaviest = max(solved + [trial.load_factor for trial in cuts.trials if trial.status == status.SOLVED])
    if found.estimate < max(start, heaviest - curtailment.CLOSE):
        return f"is below the load factor {heaviest:.7g}, which has a solution"
    if heaviest < 1 <= found.estimate:
        return "is above the base load, at which no power flow was found"
    failed = min((trial.load_factor for trial in cuts.trials if trial.load_factor > heaviest), default=np.inf)
    if found.estimate > failed + curtailment.CLOSE:
        return f"is above the load factor {failed:.7g}, at which no power flow was found"
    return ""


def _cut_back(loading: Loading, stall: Curve, cuts: Curtailment) -> Curve:
    """The last stall, moved to the load factor that its cut proposed."""
    at = loading.restarted(stall)
    trial = next(trial for trial in reversed(cuts.trials) if trial.load_factor == at.load_factor)
    at.shift(at.long(value=trial.next_load_factor - at.load_factor))
    return at
