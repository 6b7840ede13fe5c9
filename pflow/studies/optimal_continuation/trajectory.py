"""The optima of one objective, from loading to loading."""

import numpy as np

from .control import COMPLEMENTARITY, SWITCHING
from .corrector import HOT, WARM, Corrector
from .problems import Goal
from .sample import Sample

EDGE = 1e-6  # how near to the largest loading a trace ends
_OUTWEIGHS = 1e5  # a unit of load factor beside the whole objective, in the search for that loading
_LIGHTER = (0.9, 0.7, 0.4)  # shares of a loading, to climb from if it cannot be solved at once
_CLIMB = 0.05


class Trajectory:
    def __init__(self, corrector: Corrector, goal: Goal, warm_start: bool = True) -> None:
        self.corrector, self.goal, self.warm_start = corrector, goal, warm_start
        self.short: Sample | None = None  # where the climb to a first point ended, if short of it

    def start(self, load_factor: float) -> Sample | None:
        """The first point. If a cold start finds none, or one on the fold, the way up from a lighter load may."""
        corrector, first = self.corrector, len(self.corrector.runs)
        found = corrector.cold(self.goal, load_factor)
        if found is None or found.stability.on_fold:
            lighter = (corrector.cold(self.goal, share * load_factor) for share in _LIGHTER)
            last, before = next((sample for sample in lighter if sample and not sample.stability.on_fold), None), None
            while last and not last.edge and last.load_factor < load_factor:
                self.short = last
                before, last = last, self.advance(last, before, min(last.load_factor + _CLIMB, load_factor))
            if last and last.edge:
                self.short = last
            elif last:
                self.short = None
                found = found if found and last.stability.on_fold and found.objective < last.objective else last
        if found:
            found.runs = corrector.runs[first:]
        return found

    def advance(self, last: Sample, before: Sample | None, load_factor: float) -> Sample | None:
        """The optimum at a loading; or, with an `edge`, at the largest one on the way there."""
        corrector, first = self.corrector, len(self.corrector.runs)
        found = None if self.warm_start else corrector.cold(self.goal, load_factor)
        if found is None and (guess := corrector.flow.predict(last, before, load_factor)):
            found = corrector.near(guess)
        if found is None and load_factor > last.load_factor:
            with corrector.by_default():
                found = self._approach(last, load_factor)
        if found:
            found.runs = corrector.runs[first:]
        return found

    def reaching(self, near: Sample, until: float) -> Goal:
        """The goal of the largest loading. The objective stays in it, to choose among the dispatches that get there."""
        curves, priced = self.corrector.form.curves, self.corrector.form.priced
        size = np.abs(np.dot(self.goal.weights, curves(near.x, 1)) * near.x[priced]).sum()
        return self.goal._replace(reach=_OUTWEIGHS * float(size) or 1.0, until=until)

    def confirmed(self, edge: Sample) -> Sample | None:
        """Search on from a largest loading, with next to no weight on the objective, until no more is gained."""
        goal = edge.goal._replace(reach=1e3 * edge.goal.reach, until=edge.goal.until + 10 * EDGE)
        guess = edge.guess(goal=goal, lam=1e3 * edge.lam, pi=1e3 * edge.pi)
        for _ in range(5):
            further = self.corrector.near(guess, 0.1 * HOT)
            if further is None or further.load_factor < edge.load_factor - EDGE:
                return edge if edge.stationary and edge.load_factor < edge.goal.until - EDGE / 2 else None
            if further.load_factor < edge.load_factor + EDGE / 4:
                return edge
            edge, guess = further, further.guess()
        return edge

    def _approach(self, last: Sample, load_factor: float) -> Sample | None:
        """Make the load factor an unknown. That problem stays feasible and regular where the corrector's is neither."""
        corrector, goal = self.corrector, self.reaching(last, load_factor)
        guess = corrector.flow.creep(last, load_factor).guess(goal=goal)
        searches = [lambda: corrector.near(guess, WARM), lambda: corrector.near(guess, HOT, hurry=False)]
        if corrector.form.control.rule in (SWITCHING, COMPLEMENTARITY):
            searches.append(lambda: corrector.penalised(guess, WARM))
        for search in searches:
            edge = search()
            if edge and edge.load_factor > load_factor - EDGE / 2:
                found = corrector.near(edge.guess(goal=self.goal, load_factor=load_factor), WARM)
                if found:
                    return found
            edge = edge and self.confirmed(edge)
            if edge and edge.load_factor > load_factor + EDGE:
                return corrector.near(
                    edge.guess(goal=self.goal, load_factor=load_factor, lam=last.lam, pi=last.pi), WARM
                )
            if edge and edge.load_factor > guess.load_factor - EDGE:
                return self._ending(edge, last)
        return None

    def _ending(self, edge: Sample, last: Sample) -> Sample:
        """The optimum just inside the largest loading, or else the point that was found on it."""
        corrector, share = self.corrector, self.reaching(last, 0.0).reach / edge.goal.reach
        inside = edge.guess(goal=self.goal, load_factor=edge.load_factor - EDGE / 2)
        found = corrector.near(inside.guess(lam=last.lam, pi=last.pi), hurry=False)
        found = found or corrector.near(inside.guess(lam=share * edge.lam, pi=share * edge.pi), hurry=False)
        found = found or edge.guess(stability=corrector.flow.stability(edge))
        found.edge = edge
        return found
