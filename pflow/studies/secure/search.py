"""The search for the best dispatch, as a problem for contingency filtering.

The master problem holds the worst outages as cuts, which are made afresh in every round. Once the cuts keep
mispredicting, the outages that hold the point are embedded whole, if they are few enough.
"""

import math
import time

import numpy as np

from ...interior_point.solver import CONVERGED, INTERRUPTED, OPTIMAL
from ...kernels.secure.tables import MOST_ROWS, NEEDS_IMBALANCE
from ...table import Ints, sum_by
from ..filtering import Ending, filter_outages
from . import choice
from .base_case import Optimum, Softened
from .choice import Pairs
from .cut_rows import by_imbalances
from .master import Answer, Master, Region
from .points import LARGE, Point, Points
from .stranded import stranding
from .trust import BackOff, TrustRegion

ROUND_LIMIT, TIME_LIMIT = "round_limit", "time_limit"

_MOST_ROUNDS, _PATIENCE, _MOST_POLISHES, _MOST_EMBEDDINGS = 100, 3, 8, 8
_POOL_WORK, _LARGE_SWEEPS = 1e8, 3  # without a time limit: outages times buses in all pools, and sweeps if large
_ROUGH_SHARE = 0.03  # of the penalty of an outage whose recourse is rough, for a gain to count
_EMBEDDED_WORK = 8000  # nodes, each counted the more the more controls they share


class Search:
    """The answer is the best of the `points`. `deadline` is a time of the monotonic clock."""

    def __init__(self, points: Points, soft: Softened, deadline: float) -> None:
        self.points, self.base, self.system = points, points.base, points.system
        self._soft, self._deadline, self._stranding = soft, deadline, stranding(self.system)
        self._trust, self._back_off = TrustRegion(self.base), BackOff(self.system.plant.first[-1])
        self._whole = points.all[:0]  # the outages that are embedded
        self._rounds = self._misses = self._embeddings = self._polishes = 0
        self._may_surprise = True  # another sweep may well find outages that matter
        self._predicted = 0.0  # the gain of the last step, by its master problem

    def run(self, plain: Optimum) -> str:
        """Search from the plain optimum, and return why the search ended."""
        points, status = self.points, OPTIMAL
        points.begin(plain)
        self._last = self._centre = points.first
        try:
            if (points.first.penalty or self.system.terms.is_go) and filter_outages(self) is not Ending.SETTLED:
                status = TIME_LIMIT if self._is_late() else ROUND_LIMIT
        except KeyboardInterrupt:
            status = INTERRUPTED
        try:
            points.sweep_leader()
            points.screen_best()
        except KeyboardInterrupt:
            status = INTERRUPTED
        return status

    def must_stop(self) -> bool:
        """A very large problem with many breaches could go on for hours. Only a time limit lets it."""
        counts, every = np.array([row[4] for row in self.points.history]), len(self.points.all)
        is_long = int(counts[counts < every].sum()) * self.system.grid.size > _POOL_WORK
        is_long |= int(np.sum(counts == every)) >= _LARGE_SWEEPS and self.system.size > 10 * LARGE
        return self._rounds + 1 >= _MOST_ROUNDS or (is_long if self._deadline == math.inf else self._is_late())

    def solve(self) -> Answer | None:
        """A step from the last point, or from the best if the last few have not beaten that."""
        self._rounds, leader = self._rounds + 1, self.points.leader
        is_lost = self._rounds > 4 and all(own is not leader for own in self.points.recent[-3:])
        self._centre = leader if is_lost or len(self._whole) else self._last
        answer = self._step(self._centre, self._last)
        self._embeddings += len(self._whole) > 0
        return answer if answer.optimum.status in CONVERGED else None

    def recovers(self) -> bool:
        """A shorter step with cuts alone is an easier problem."""
        self._whole = self._whole[:0]
        self._trust.narrow(0.3)
        return True

    def screen(self, answer: Answer) -> Point:
        """Solve the pool."""
        self._trust.moved(self._centre.optimum.x, answer.optimum.x, is_smooth=len(self._whole) > 0)
        self._predicted, self._last = answer.gain, self.points.visit(answer)
        return self._last

    def add(self, point: Point) -> bool:
        """Judge the step, and choose what to embed. True if another round is wanted, however little it may gain."""
        if self._rounds == 1:
            return False
        gain, predicted = self._centre.objective - point.objective, self._predicted
        before, has_settled = self._whole, self._has_settled()
        if len(before):
            is_done = self._embeddings >= _MOST_EMBEDDINGS or max(abs(gain), predicted) < self._tolerance(point)
            self._whole = before[:0] if is_done else self._hard(point)
        else:
            self._misses += gain < 0.1 * predicted
            if not self._embeddings and self._misses > (0 if has_settled else 2):
                self._whole = self._hard(point)
        if np.array_equal(before, self._whole):
            self._trust.judge(gain, predicted)
        elif not len(before):
            self._trust.widen(1.0)
        if len(self._whole):
            return True
        if polishes := has_settled and self.points.leader.is_marginal and self._polishes < self._most_polishes():
            self._polishes += 1
            self._trust.narrow(0.3)
        return polishes

    def settles(self, point: Point) -> bool:
        """Sweep, if the pool has little more to give. The search is over if that finds nothing new."""
        has_settled, expected = self._has_settled(), self.points.leader.merit
        if not (has_settled or self._is_due()):
            return False
        self._last = self.points.sweep_leader()
        surprise = (self._last.merit - expected) / self._tolerance(self._last)
        self._trust.widen(0.1)
        self._may_surprise = surprise > 10 and self.system.size < LARGE
        return has_settled and surprise <= 1

    def _most_polishes(self) -> int:
        """Short steps clear the last traces of breaches. A large grid that stays far from secure is not worth many."""
        leader = self.points.leader
        return 1 if self.system.size > LARGE and leader.penalty > abs(leader.cost) else _MOST_POLISHES

    def _is_late(self) -> bool:
        """Whether only the time for a last sweep is left."""
        return time.monotonic() + self.points.sweep_seconds > self._deadline

    def _tolerance(self, point: Point) -> float:
        """A gain that is not worth more rounds."""
        share, security = self.system.precision, max(point.objective - self.points.first.cost, 0.0)
        tolerance = (min(share, 1e-5) * abs(point.objective) + share * security) / 2 + 1e-9
        if self._deadline == math.inf:  # recourse is rough and slow if it has more broken limits than rows for them
            rows = point.found.outages
            is_rough = np.array([len(own.row) == MOST_ROWS for own in rows["memory"]], bool)
            tolerance += _ROUGH_SHARE * self.system.weight * float(rows["score"][is_rough].sum())
        return tolerance

    def _is_due(self) -> bool:
        """Whether the pool's own gains have become small, so that the other outages may matter more."""
        points = self.points
        is_slow = self._predicted < 0.3 * (points.leader.objective - points.first.cost)
        return self._may_surprise and len(points.pool) < len(points.all) and len(points.recent) > 3 and is_slow

    def _has_settled(self) -> bool:
        """Whether the master problem promised little and was right, or the last few rounds have gained little."""
        recent, predicted = self.points.recent, self._predicted
        values, tolerance = [point.objective for point in recent], self._tolerance(recent[-1])
        if len(values) > 1 and max(predicted, abs(values[-2] - values[-1])) < tolerance / 2:
            return True
        is_calm = len(values) > _PATIENCE and min(predicted, values[-1] - min(values)) < 10 * tolerance
        return is_calm and min(values[:-_PATIENCE]) - min(values) < tolerance and predicted < 8 * tolerance

    def _hard(self, point: Point) -> Ints:
        """The outages to embed: those that hold a point or pay there, if the dearest that fit are most of them."""
        system, count = self.system, self.system.outages.size
        weight = sum_by(point.active.outage, point.active.multiplier, count)
        weight[self._whole] += 1e-9
        weight += 1e-9 * (self.points.penalties > 0)
        weight[point.found.outages["item"][point.found.outages["status"] > NEEDS_IMBALANCE]] = 0.0
        room = int(_EMBEDDED_WORK / (system.grid.size * (1 + len(system.gen_row) / 10) * (1 + system.terms.is_go)))
        hardest = np.argsort(-weight, kind="stable")[: min(room, np.count_nonzero(weight))]
        is_worth_it = weight[hardest].sum() > 0.9 * weight.sum() and not len(system.grid.zero_impedance)
        return np.sort(hardest[: len(hardest) * is_worth_it])

    def _step(self, centre: Point, last: Point) -> Answer:
        """The master problem around a point. It also cuts what mattered at the last one."""
        system, points, trust, passes = self.system, self.points, self._trust, self.points.passes
        pairs = choice.chosen(system, centre.found.limits, centre.active)
        if last is not centre:
            others = choice.chosen(system, last.found.limits, last.active)
            pairs = Pairs.summed([pairs, others._replace(multiplier=0.0 * others.multiplier)])
        if not system.terms.is_go:
            budget = min(system.precision, 1e-5) / 2 * abs(last.cost) * 2**self._polishes
            if points.rises:
                budget += system.precision / 2 * max(last.cost - points.first.cost, 0.0)
            self._back_off.learn(last.found.limits, last.active, budget)
        margins = points.rises.margins(system, pairs) if points.rises else None
        pairs = pairs.only(~np.isin(pairs.outage, self._whole))
        question = points.question(centre.optimum, True)._replace(memory=centre.memory)
        while True:
            how = choice.shortening(self.base, len(pairs.limit), min(trust.reach, 1.0) / 2, self._soft.nodes)
            cuts, was = passes.linearise(*pairs, question, how), self._soft.nodes
            if system.terms.is_go:
                self._soft = self.base.softened(self._soft, centre.optimum, by_imbalances(self.base, cuts))
            if (was == self._soft.nodes).all():  # or else the cuts need terms for the new imbalances
                break
        whole, stranded = (
            [passes.responses.solved(outage, question.dispatch, centre.memory) for outage in outages.tolist()]
            for outages in (self._whole, self._stranding)
        )
        region = Region(trust.box(centre.optimum.x), trust.reach, self._soft, self._back_off, margins)
        return Master(self.base, centre.optimum, region, cuts, whole, stranded).solve(self._is_late)
