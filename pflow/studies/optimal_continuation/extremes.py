"""Maximum loading by optimisation, and the least mismatch (the source's section 6.1)."""

import dataclasses

import numpy as np

from ...continuation.tracer import NO_SOLUTION, STEP_FLOOR, STEP_LIMIT
from .control import COMPLEMENTARITY, SWITCHING
from .corrector import WARM
from .problems import Goal
from .sample import Sample
from .tracer import COLLAPSE, COMPLETED, HARD_LIMIT, LoadSteps, OptimalTrace, Progress, hard_limits, trace
from .trajectory import EDGE, Trajectory

_TWO_WAY = (SWITCHING, COMPLEMENTARITY)
_FAR_LIGHTER = (1.0, 0.2, 0.04)  # shares of a loading to start from: it may lie far beyond the nose
_FURTHEST = 1e4  # a load factor that stands for no end


def _any_start(path: Trajectory, most: float = 1.0) -> Sample | None:
    return path.start(most) or path.short


def largest_loading(path: Trajectory, steps: LoadSteps, progress: Progress | None) -> OptimalTrace:
    """The penalty form, straight from the base case. A trace backs it up, and with a free dispatch competes with it."""
    corrector, first, found = path.corrector, _any_start(path), OptimalTrace()
    if first is None:  # a feasible loading may still lie above the base case
        edges = [corrector.cold(Goal((0.0, 0.0, 0.0), 1.0, _FURTHEST), 1.0)]
    else:
        guess, penalised = first.guess(goal=path.reaching(first, _FURTHEST)), corrector.form.control.rule in _TWO_WAY
        direct = corrector.penalised(guess, WARM) if penalised else None
        edges = [direct and path.confirmed(direct)]
        if not (edges[0] and corrector.form.rules.scaled and edges[0].load_factor > first.load_factor):
            found = trace(path, steps, first, progress)
            edges.append(found.samples[-1].edge)
    reached = found.samples[-1].load_factor - EDGE if found.samples else -np.inf
    ends = [edge for edge in edges if edge and reached <= edge.load_factor < 0.99 * _FURTHEST]
    if not ends:
        last = found.samples[-1:] or ([first] if first else [])
        return OptimalTrace(found.status if found.samples or not last else STEP_LIMIT, last, last)
    edge = max(ends, key=lambda sample: sample.load_factor)
    edge = dataclasses.replace(edge, runs=list(corrector.runs), stability=corrector.flow.stability(edge), edge=edge)
    return OptimalTrace(HARD_LIMIT if len(hard_limits(corrector.form, edge)) else COLLAPSE, [edge], [edge])


def least_mismatches(path: Trajectory, steps: LoadSteps, progress: Progress | None) -> OptimalTrace:
    """The power flow at each loading that has one, and beyond them the nearest point, found from the nose."""
    corrector, form, asked = path.corrector, path.corrector.form, steps.load_factors or (1.0,)
    starts = (_any_start(path, share * min(1.0, asked[0])) for share in _FAR_LIGHTER)
    found = trace(path, steps._replace(load_factors=asked), next(filter(None, starts), None), progress)
    if not found.samples:
        return found
    stored, goal = [sample for sample in found.stored if sample.load_factor in asked], path.goal._replace(mismatch=True)
    last = found.samples[-1]
    for load_factor in asked[len(stored) :]:
        x = last.x.copy()
        x[form.loading] = load_factor - 1
        x[form.mismatch] += form.balances(x).ravel()
        lam, pi = np.zeros_like(last.lam), np.zeros_like(last.pi)
        lam[form.network.balance.ravel()] = -2 * x[form.mismatch]
        guess = last.guess(load_factor=load_factor, x=x, goal=goal, lam=lam, pi=pi)
        nearest = corrector.near(guess, WARM) or corrector.penalised(guess, WARM)
        if nearest is None:
            return OptimalTrace(STEP_FLOOR if stored else NO_SOLUTION, found.samples, stored, found.contact)
        stored.append(last := nearest)
    return OptimalTrace(COMPLETED, found.samples, stored, found.contact)
