"""The intervals of a day as one optimisation, in which moving a control has a price or a cap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...opf.assembler import Assembler
from ...opf.blocks import Bounds
from ...table import Floats
from ..filtering import Ending, filter_outages
from .moves import STILL, Moves, MoveTerms, travel
from .optimum import Optimum, Scenario, optimise
from .problem import LOSSES, PlanGoal
from .rounds import Rounds
from .search import Search
from .steps import Positions, dive, on_steps

_MOST_TRIALS = 20  # of a dive, each of which solves the whole day


class Part(NamedTuple):
    """An interval that has a plan of its own. Its list of scenarios grows."""

    search: Search
    scenarios: list[Scenario]
    alone: Optimum


class JointSearch:
    """The least sum of the intervals' losses and the prices of the moves. Boxes go by interval and control."""

    def __init__(self, parts: list[Part], moves: Moves, positions: Positions | None, threads: int) -> None:
        self._parts, self._moves, self._positions, self._threads = parts, moves, positions, threads
        self._system, self._effort = parts[0].search.system, parts[0].search.effort
        box = positions.box if positions else self._system.box
        self._box = Bounds(*(np.tile(end, (len(parts), 1)) for end in box))
        self._cap = positions.whole_steps(moves.cap) if positions else moves.cap

    def solve(self) -> tuple[list[Optimum], list[Optimum]] | None:
        """Each interval's part of the plan, and of the optimum before steps. None if the optimisation failed."""
        relaxed = self._least(self._box, tries=3)
        if relaxed is None or self._positions is None:
            return (relaxed, relaxed) if relaxed else None
        found = self._on_steps(self._positions, relaxed) or self._each_on_steps(self._positions, relaxed)
        return (found, relaxed) if found else None

    def _least(self, box: Bounds, tries: int) -> list[Optimum] | None:
        """The optimum under every outage of every interval."""
        rounds = Rounds([part[:2] for part in self._parts], lambda: self._solve(box, tries), self._threads)
        if filter_outages(rounds) is Ending.SETTLED and not any(part.search.unsolvable for part in self._parts):
            return rounds.found
        for part in self._parts:  # its own plan shows that such a verdict was a local one
            part.search.forget_verdicts()
        return None

    def _solve(self, box: Bounds, tries: int) -> list[Optimum]:
        assembler = Assembler()
        problems = [
            part.search.pose(assembler, PlanGoal(LOSSES, Bounds(lower, upper)), part.scenarios)
            for part, lower, upper in zip(self._parts, *box, strict=True)
        ]
        chosen = self._moves.managed & (box.lower < box.upper).any(axis=0)
        terms = MoveTerms(assembler, np.array([own.controls for own in problems]), chosen, self._moves.price, self._cap)
        model = assembler.model()
        x = np.zeros(model.structure.unknowns)
        for part, problem in zip(self._parts, problems, strict=True):
            part.search.place(problem, model, x, part.scenarios)
        terms.place(x)
        run = optimise(model, x, self._system.grid, self._effort, tries, impatient=tries == 1)
        return [part.search.accept(own, part.scenarios, run) for part, own in zip(self._parts, problems, strict=True)]

    def _on_steps(self, positions: Positions, relaxed: list[Optimum]) -> list[Optimum] | None:
        """A dive that puts each control on its steps for the whole day at once, and breaks no cap that was kept."""
        kept = self._moves.excess(_settings(relaxed)) < STILL

        def attempt(box: Bounds) -> list[Optimum] | None:
            found = self._least(box, tries=1)
            return found if found and (self._moves.excess(_settings(found))[kept] < STILL).all() else None

        def choices(box: Bounds, found: list[Optimum]) -> Iterator[Bounds]:
            exact = positions.of(_settings(found))
            free = np.flatnonzero(positions.stepped & (box.lower < box.upper).any(axis=0))
            nearest = self._rounded(positions, exact)
            free = free[np.argsort(np.abs(exact - nearest)[:, free].max(axis=0, initial=0.0), kind="stable")]
            yield from positions.halving(box, free, nearest)
            for others in (np.ceil(exact - 1e-4), np.floor(exact + 1e-4)):
                yield positions.fixed(box, free[:1], others)

        return dive(attempt, choices, self._box, relaxed, positions.stepped, _MOST_TRIALS)

    def _rounded(self, positions: Positions, exact: Floats) -> Floats:
        """Positions near these that travel no further.

        A control's positions are rounded up from one threshold all day. Over all thresholds the mean travel is that of
        the exact positions, so one of them will do. That nearest a half is taken.
        """
        nearest = np.round(exact)
        for k in np.flatnonzero(self._moves.managed & positions.stepped):
            own = np.where(np.abs(exact[:, k] - nearest[:, k]) < 1e-4, nearest[:, k], exact[:, k])
            edges = np.unique(np.append(own % 1, [0.0, 1.0]))
            thresholds = np.append(0.5, (edges[1:] + edges[:-1]) / 2)
            options = np.ceil(own[:, None] - thresholds[np.argsort(np.abs(thresholds - 0.5), kind="stable")])
            allowed = min(np.round(travel(own)), self._cap[k] / positions.step[k] + 1e-6)
            nearest[:, k] = options[:, np.maximum(travel(options), allowed).argmin()]
        return nearest

    def _each_on_steps(self, positions: Positions, relaxed: list[Optimum]) -> list[Optimum] | None:
        """Each interval on steps beside its part of the optimum, or else on those of its own plan; then the rest."""
        settings = []
        for part, own in zip(self._parts, relaxed, strict=True):
            found = on_steps(part.search, positions, own, part.scenarios, positions.around(own.setting))
            settings.append((found if found and not part.search.unsolvable else part.alone).setting)
            part.search.forget_verdicts()
        stepped = np.flatnonzero(positions.stepped)
        return self._least(positions.fixed(self._box, stepped, np.round(positions.of(np.array(settings)))), tries=3)


def _settings(found: list[Optimum]) -> Floats:
    return np.array([own.setting for own in found])
