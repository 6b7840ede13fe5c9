"""The master problem: the base case's optimal power flow, with priced cuts and with some outages whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...interior_point import starts
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, INTERRUPTED, ITERATION_LIMIT, NEARLY_OPTIMAL, STALLED, solve
from ...kernels.secure.tables import OF_POWER
from ...opf.blocks import Bounds
from ...opf.network import reachable
from ...opf.starts import smoothed
from ...table import Floats, Ints
from .base_case import BaseCase, Optimum, Softened
from .builder import Builder
from .choice import Pairs, floor, shortening
from .corners import Corners
from .cut_rows import CutRows, branches_of
from .embedding import Embedded
from .passes import Cuts, Passes
from .responses import Memory, Question, Solved
from .rises import Margins
from .stranded import add_stranded
from .trust import BackOff

_ATTEMPTS = ("auto", 0.0, 0.0), ("auto", 10.0, 0.1), ("monotone", 10.0, 0.1)  # method, first μ and least slack if cold
_USUAL_PRICE, _MOST_SCALINGS = 300.0, 5  # the objective is scaled down so that no balance has a far larger multiplier
_LIFT, _GAP = 1e-2, 1e-7
_MOST_TURNS = 20
_HUGE = 1e8  # outages times buses, beyond which even a warm start may take many iterations
_ACTIVE = 1e-4  # the least multiplier of an active limit, as the solver scales it


class Region(NamedTuple):
    """Where a master problem may go."""

    box: Bounds  # of the base case's unknowns
    reach: float  # of the moves after outages
    soft: Softened
    back_off: BackOff
    margins: Margins | None = None


class Answer(NamedTuple):
    """What a master problem gives."""

    optimum: Optimum
    active: Pairs
    gain: float  # that it predicts, from its centre
    memory: Mapping[int, Memory]  # where the embedded outages stand
    cuts: int


class Master:
    """One master problem around a centre. It embeds the outages in `whole`, and prices what the `stranded` cut off."""

    def __init__(
        self,
        base: BaseCase,
        centre: Optimum,
        region: Region,
        cuts: Cuts,
        whole: Sequence[Solved] = (),
        stranded: Sequence[Solved] = (),
    ) -> None:
        self._base, self._system, self._centre, self._cuts, self._whole = base, base.system, centre, cuts, whole
        self._builder, self._dispatch = Builder(base, centre.x), base.dispatch(centre.x)
        self._builder.parts.bound(np.arange(len(centre.x)), *region.box)
        self._dearest = np.abs(centre.equality).max() + 1e-300
        opened = [base.system.splits.branches.at(solved.outage) for solved in stranded]
        spared = [region.margins.branches(base.system)] if region.margins else []
        power = self._add_flows(region.soft, np.concatenate([branches_of(base, cuts), *opened, *spared]))
        flows, imbalances = power[:, 0], self._add_imbalances(region.soft)
        self._rows = CutRows(
            self._builder, base, self._dispatch, cuts, flows, imbalances, region.reach, region.back_off
        )
        self._embedded = [Embedded(self._builder, base, self._dispatch, solved) for solved in whole]
        self._margins = region.margins.add_to(self._builder, base, self._dispatch, power) if region.margins else []
        for solved in stranded:
            add_stranded(self._builder, base, self._dispatch, power, imbalances, solved)
        model = self._builder.model()
        upper = model.structure.upper.copy()
        upper[model.items("flow")[region.soft.branches[base.network.rated].repeat(2)]] = np.inf
        self.model, self.x = model.within(model.structure.lower, upper), self._builder.x

    def _add_flows(self, soft: Softened, wanted: Ints) -> Ints:
        """Unknowns for the flows of the `wanted` branches and of those with soft ratings, as branches x ends x 2."""
        base, builder, system, softened = self._base, self._builder, self._system, np.flatnonzero(soft.branches)
        power = np.full((len(soft.branches), 2, 2), -1)
        polar = np.column_stack([base.network.angle, base.network.vm])[system.grid.ends]
        if len(own := np.union1d(wanted, softened)):
            power[own] = builder.flows(polar[own], base.two_ports.y[own], base.flows(self._dispatch)[own])
        if len(own := softened):
            rating = base.network.limits.rating
            overload = builder.priced(base.overloads(self._dispatch, rating)[own], OF_POWER, system.base_weight)
            builder.soft_ratings(power[own], polar[own, :, 1], system.plant.by_current[own], rating[own], overload)
        return power

    def _add_imbalances(self, soft: Softened) -> Ints:
        unknowns = np.full((len(soft.nodes), 2), -1)
        if soft.nodes.any():
            now, balance = self._base.value(self._centre.x)[2][soft.nodes], self._base.network.balance[soft.nodes]
            unknowns[soft.nodes] = self._builder.imbalances(balance, now, self._system.base_weight)
        return unknowns

    def solve(self, interrupt: Callable[[], bool] = lambda: False, is_warm: bool = True) -> Answer:
        """From the centre's multipliers if it `is_warm`, and else from its x alone."""
        it, structure = Iterate(self.model), self.model.structure
        corners = Corners.joined([own for whole in self._embedded for own in whole.corners]) if self._whole else None
        if corners:
            it.bound(*corners.held(structure.lower, structure.upper))
        starts.place(it, self.x, scaled=False)
        before, scale = it.objective, min(self._base.scale, _USUAL_PRICE / self._dearest)
        _resume(it, self.x, *self._multipliers(it), scale)
        answer, idle = self._optimised(it, before, interrupt, is_warm), 0
        least_gain = max(_GAP, self._system.precision / 10) * abs(before)
        for _ in range(_MOST_TURNS):
            if not corners or answer.optimum.status not in CONVERGED or idle > 1:
                break
            side, corners = corners.side, corners.turned(it.point.x, it.net)
            if np.array_equal(side, corners.side):
                break
            point = it.point.x.copy(), it.point.lam / it.scale, it.net / it.scale
            it.bound(*corners.held(structure.lower, structure.upper))
            _resume(it, *point, it.scale)
            other = self._optimised(it, before, interrupt, True)
            if other.optimum.status not in CONVERGED:
                break
            idle = 0 if other.gain > answer.gain + least_gain else idle + 1
            answer = other if other.gain > answer.gain else answer
        return answer

    def _optimised(self, it: Iterate, before: float, interrupt: Callable[[], bool], is_warm: bool) -> Answer:
        x, iterations, status = it.point.x.copy(), 0, STALLED
        for method, barrier, share in _ATTEMPTS[not is_warm : 2 if self._whole else None]:
            if barrier:
                scale = it.scale
                starts.place(it, x, scaled=False)
                it.scale = scale
                starts.clamp_slacks(it, share, barrier)
            is_slow = (barrier or self._system.size > _HUGE) and not self._whole
            status, steps = self._run(it, method, 150 if is_slow else 80, interrupt)
            iterations += steps
            if status in (*CONVERGED, INTERRUPTED):
                break
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            return self._answer(it, status, iterations, before - it.objective)

    def _run(self, it: Iterate, method: str, most: int, interrupt: Callable[[], bool]) -> tuple[str, int]:
        """Penalties can make the multipliers grow by orders of magnitude. The objective is then scaled down."""

        def is_dear() -> bool:
            return bool(np.abs(it.point.lam[: len(self._centre.equality)]).max() > 30 * _USUAL_PRICE)

        steps = 0
        for _ in range(_MOST_SCALINGS):
            # A dispatch that is still far from secure needs few digits of its objective.
            share = self._system.precision * (it.scale < self._base.scale / 30)
            settings = SolverSettings(
                method, 1e-9 if self._system.terms.is_go else 1e-8, most, it.mean_gap, gap_tol=max(_GAP, share / 1000)
            )
            run = solve(it, reachable(settings, self._system.grid), lambda: is_dear() or interrupt())
            steps += len(run.log) - 1
            last = run.log[-1]
            if run.status == ITERATION_LIMIT and last.infeasibility < 1e-8 and last.gap < 1e-4 * abs(last.objective):
                return NEARLY_OPTIMAL, steps  # which is enough for a step, as the outages judge it
            if not (run.status == INTERRUPTED and is_dear()):
                return run.status, steps
            starts.rescale(it, _USUAL_PRICE / np.abs(it.point.lam).max())
        return STALLED, steps

    def _multipliers(self, it: Iterate) -> tuple[Floats, Floats]:
        """A guess at those of the equalities and of the items, from the centre's. The iterate must be at the start."""
        own, centre, count = self._base.model.structure, self._centre, len(self.x)
        net, rows = np.zeros(len(it.net)), self.model.indices(self._rows.rows)
        net[:count], net[rows] = -it.values.gradient, self._cuts.found.multiplier
        net[: own.unknowns], net[count : count + own.rows] = centre.item[: own.unknowns], centre.item[own.unknowns :]
        net[self._rows.blocks] += net[rows][self._rows.owner]
        return np.pad(centre.equality, (0, len(it.point.lam) - own.equalities)), net

    def _answer(self, it: Iterate, status: str, iterations: int, gain: float) -> Answer:
        """A load is there in every outage too, so a balance's multiplier gets those of the embedded outages."""
        own, x, net, lam = self._base.model.structure, it.point.x, it.net / it.scale, it.point.lam / it.scale
        equality, memory = lam[: own.equalities].copy(), {}
        parts = [Pairs(self._cuts.outage, self._cuts.limit, net[self.model.indices(self._rows.rows)])]
        parts += [Pairs(outage, limit, net[self.model.indices(rows)]) for rows, outage, limit in self._margins]
        for whole, solved in zip(self._embedded, self._whole, strict=True):
            equality[self._base.network.balance] += lam[whole.balance]
            memory[whole.outage] = whole.memory(x, solved.memory)
            parts += [
                Pairs(np.full(len(limit), whole.outage), limit, net[self.model.indices(rows)])
                for rows, limit in whole.watched
            ]
        pairs = Pairs.summed(parts)
        item = np.append(net[: own.unknowns], net[len(x) : len(x) + own.rows])
        optimum = Optimum(status, x[: own.unknowns].copy(), equality, item, it.scale, iterations)
        return Answer(optimum, pairs.only(pairs.multiplier * it.scale > _ACTIVE), gain, memory, len(self._cuts.limit))


def _resume(it: Iterate, x: Floats, equality: Floats, item: Floats, scale: float) -> None:
    """Start at x with the multipliers of an unscaled objective, moved a little off the limits."""
    starts.place(it, x, scaled=False)
    z, sides = it.split(np.zeros_like(it.z)), it.sides
    z.x[:], z.s[:] = it.point.x, sides.sign * (it.items[sides.item] - sides.bound)
    z.lam[:], z.pi[:] = equality * scale, np.maximum(-sides.sign * item[sides.item], 0.0) * scale
    starts.resume(it, np.concatenate(z), scale, _LIFT)


def softest(base: BaseCase, passes: Passes) -> tuple[Optimum, Softened]:
    """The optimum without outages if every balance and rating may be broken, and those that it needs to."""
    structure, rating, x = base.model.structure, base.network.limits.rating, smoothed(base.problem)
    soft, dispatch = Softened(np.isfinite(rating) & base.system.case.closed, ~base.hard().nodes), base.dispatch(x)
    question = Question(dispatch, base.system.rules, floor(base, dispatch), {}, False)
    cuts = passes.linearise(*Pairs.none(), question, shortening(base, 0, 1.0, soft.nodes))
    start = Optimum("", x, np.zeros(structure.equalities), np.zeros(len(structure.lower)), base.scale, 0)
    found = Master(base, start, Region(base.model.bounds, 1.0, soft, BackOff(0)), cuts).solve(is_warm=False).optimum
    with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
        unbalanced = np.abs(base.value(found.x)[2]).max(axis=1) > 1e-7
        return found, Softened(base.overloads(base.dispatch(found.x), rating) > -1e-5, unbalanced)
