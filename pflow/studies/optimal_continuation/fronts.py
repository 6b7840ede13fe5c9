"""The anchors at one loading, the compromises between them, and the trajectory of the middle one."""

import dataclasses

import numpy as np

from ...table import Floats
from . import report
from .corrector import WARM, Corrector
from .problems import Goal, NormalLine
from .sample import Sample
from .trajectory import Trajectory

_COINCIDE = 1e-6  # relative: anchors that differ by less in either objective leave nothing to trade
_MAIN = 0.5
_SECOND = 1e-5  # the weight that breaks an anchor's ties: the other objective's steepest slope over its own
_TIED = 1e-4  # relative: a gain in the other objective that shows a tie. Without one it is about _SECOND


class Compromise(Trajectory):
    """Each of its points carries the `anchors` of its loading: the cheapest dispatch, and the cleanest."""

    def __init__(self, corrector: Corrector, normal: bool, warm_start: bool) -> None:
        super().__init__(corrector, Goal((1.0, 0.0, 0.0)), warm_start)
        self.normal = normal
        self.paths = [Trajectory(corrector, Goal((w, 1 - w, 0.0)), warm_start) for w in (1.0, 0.0)]

    def start(self, load_factor: float) -> Sample | None:
        first = len(self.corrector.runs)
        anchors = [path.start(load_factor) for path in self.paths]
        self.short = None if any(anchors) else self.paths[0].short or self.paths[1].short
        return self._main(anchors, first) if any(anchors) else None

    def advance(self, last: Sample, before: Sample | None, load_factor: float) -> Sample | None:
        first, anchors = len(self.corrector.runs), list[Sample | None]()
        for k, path in enumerate(self.paths):
            found = path.advance(last.anchors[k], before.anchors[k] if before else None, load_factor)
            if found and found.edge:
                if anchors and not (anchors[0] and anchors[0].edge):
                    anchors[0] = self.paths[0].advance(last.anchors[0], None, found.load_factor)
                load_factor = found.load_factor
            anchors.append(found)
        least = min((anchor.load_factor for anchor in anchors if anchor), default=np.nan)
        anchors = [anchor if anchor and anchor.load_factor < least + 1e-6 else None for anchor in anchors]
        return self._main(anchors, first) if any(anchors) else None

    def payoff(self, anchors: tuple[Sample, ...]) -> Floats:
        """A row for each anchor: its cost and emission."""
        return np.array([report.totals(self.corrector.form, anchor) for anchor in anchors])

    def meaning(self, sample: Sample) -> tuple[float, float]:
        """The main trajectory's objective is the distance D, or the weighted sum."""
        if self.normal:
            return float(sample.x[self.corrector.form.distance[0]]), -1.0 if sample.goal.normal else np.nan
        value, price = report.weighted(self.corrector.form, _MAIN)(sample)
        return value, price if sample.goal.weights[0] == _MAIN else np.nan

    def front(self, main: Sample, weights: Floats) -> dict[float, Sample | None]:
        """The points at a main point's loading, by the cost's weight."""
        if self._span(main.anchors) is None:
            return {_MAIN: main}
        known = {1.0: main.anchors[0], 0.0: main.anchors[1], _MAIN: main}
        return {weight: known.get(weight) or self._between(main.anchors, weight) for weight in weights.tolist()}

    def _span(self, anchors: tuple[Sample, ...]) -> Floats | None:
        """From the utopia point to the nadir, or None if the anchors coincide."""
        payoff = self.payoff(anchors)
        span = payoff[::-1].diagonal() - payoff.diagonal()
        return span if (span > _COINCIDE * np.abs(payoff).max(axis=0)).all() else None

    def _main(self, found: list[Sample | None], first: int) -> Sample | None:
        anchors = tuple(self._anchor(k, found) for k in range(2))
        edge = next((anchor.edge for anchor in found if anchor and anchor.edge), None)
        if not edge and not all(anchor.goal == path.goal for anchor, path in zip(anchors, self.paths, strict=True)):
            return None
        anchors = anchors if edge else tuple(self._untied(k, anchors) for k in range(2))
        coincide = self._span(anchors) is None
        main = self._better(anchors) if coincide else self._between(anchors, _MAIN)
        if edge and (coincide or main is None):  # the last loading has so little room that only one point is known
            main = self._better(anchors)
            anchors = main, main
        return main and dataclasses.replace(main, anchors=anchors, edge=edge, runs=self.corrector.runs[first:])

    def _better(self, anchors: tuple[Sample, ...]) -> Sample:
        payoff = self.payoff(anchors)
        return anchors[int(np.argmin((payoff / np.abs(payoff).max(axis=0).clip(1e-300)).sum(axis=1)))]

    def _anchor(self, k: int, found: list[Sample | None]) -> Sample:
        """An optimum is a local one, so an anchor that is missing or beaten by the other is solved again from there."""
        own, other = found[k], found[1 - k]
        if other is None:
            assert own
            return own

        def value(sample: Sample) -> float:
            return float(report.totals(self.corrector.form, sample)[k])

        if own and value(own) <= value(other) + _COINCIDE * abs(value(other)):
            return own
        guess = other.guess(goal=self.paths[k].goal, lam=0 * other.lam, pi=0 * other.pi)
        return min(filter(None, (self.corrector.near(guess, WARM), own)), key=value, default=other)

    def _untied(self, k: int, anchors: tuple[Sample, ...]) -> Sample:
        """Of the dispatches that are equally good in one objective, the best in the other. The rest are dominated."""
        corrector, anchor, weights = self.corrector, anchors[k], np.ones(2)
        steepest = np.abs([corrector.form.curves(end.x, 1)[:2] for end in anchors]).max(axis=(0, 2))
        if not steepest.all():
            return anchor
        weights[1 - k] = _SECOND * steepest[k] / steepest[1 - k]
        guess = anchor.guess(goal=Goal((weights[0], weights[1], 0.0)))
        with corrector.by_default(sharp=True):
            found = corrector.near(guess, hurry=False)
        if found is None:
            return anchor
        before, after = self.payoff((anchor, found))
        tied = after[1 - k] < before[1 - k] - _TIED * abs(before[1 - k]) and weights @ after < weights @ before
        return dataclasses.replace(found, goal=anchor.goal) if tied else anchor

    def _between(self, anchors: tuple[Sample, ...], weight: float) -> Sample | None:
        """A compromise, from the blend of the anchors that would be exact for quadratic curves without a network."""
        span, shares = self._span(anchors), np.array([weight, 1 - weight])
        assert span is not None
        if self.normal:
            goal = Goal((0.0, 0.0, 0.0), normal=NormalLine(self.payoff(anchors).diagonal(), span, shares[::-1]))
            blend, prices = shares, shares / span
        else:
            goal, blend, prices = Goal((weight, 1 - weight, 0.0)), shares * span / (shares @ span), shares
        x = blend @ [anchor.x for anchor in anchors]
        x[self.corrector.form.distance] = self.normal * shares.prod()
        balances = self.corrector.form.model.structure.equalities
        lam = prices @ [anchor.lam[:balances] for anchor in anchors]
        pi = prices[0] * anchors[0].pi + prices[1] * anchors[1].pi
        guesses = [anchors[k].guess(x=x, goal=goal, lam=lam, pi=pi) for k in np.argsort(-blend, kind="stable")]
        found = self.corrector.near(self.corrector.flow.settled(guesses[0]) or guesses[0])
        for guess in guesses:
            found = found or self.corrector.near(guess, WARM)
        return found
