"""The power flow at a given dispatch: the predictor, and the Jacobian that tells how near the fold is."""

from functools import partial

import numpy as np

from ...kernels import newton
from ...kernels.equations import POLAR, mismatch
from ...model.case import Case
from ...model.linear import SingularMatrixError
from ...model.state import State
from ...powerflow import roots, starts, status
from ...powerflow.attempts import Settings
from ...powerflow.dc import wrapped
from ...powerflow.fallbacks import Fallbacks
from ...powerflow.methods import Newton
from ...powerflow.point import Point
from ...table import Floats, sum_by
from .control import COMPLEMENTARITY, SWITCHING
from .formulation import Formulation
from .sample import Sample, Stability

_NEAR = Newton(iterations=8)
_SINGULAR = 2.5e-4  # of the least singular value without load
_BISECTIONS = 10
_MOST_ROUNDS, _STILL = 40, 1e-4  # of the inverse iteration


class Flow:
    def __init__(self, form: Formulation) -> None:
        self.form, grid = form, form.grid
        self._follows = form.control.rule in (SWITCHING, COMPLEMENTARITY)  # the states obey the power flow's table
        self._decides = self._follows and form.rules.scaled
        self._given = form.case.bus_total(grid.net.gen.p_mw)
        self._seed = self._mode = np.random.default_rng(0).standard_normal((grid.size, 2))
        self._floor = _SINGULAR * self._measure(Point(form.case, State(starts.unloaded(form.case)), 0))[0]

    def _problem(self, x: Floats) -> Case:
        form, grid = self.form, self.form.grid
        base = form.case.loaded(form.growth.injection, x[form.loading])
        moved = sum_by(base.gen_bus, x[form.network.p], grid.size) - self._given
        return base.replace(injection=base.injection + moved)

    def predict(self, last: Sample, before: Sample | None, load_factor: float) -> Sample | None:
        """A guess at another loading: the dispatch goes on as it came, and a power flow gives the rest."""
        form, network, x = self.form, self.form.network, last.x.copy()
        change, island = load_factor - last.load_factor, form.case.island
        wanted = sum_by(island, -change * form.growth.injection.real, island.max() + 1)
        if before is not None and abs(change) < 20 * abs(last.load_factor - before.load_factor):
            x += (last.x - before.x) * (change / (last.load_factor - before.load_factor))
            wanted = sum_by(island[form.case.gen_bus], (x - last.x)[network.p], len(wanted))
        x[form.loading] = load_factor - 1
        np.clip(x, *form.model.bounds, out=x)
        if not form.rules.scaled:
            self._share(x, last, wanted)
        guess = last.guess(load_factor=load_factor, x=x)
        if self._decides:
            return self.settled(guess)
        return guess if last.stability.on_fold else self.settled(guess) or guess

    def creep(self, last: Sample, beyond: float) -> Sample:
        """Where the power flow alone decides, its last solution on the way to a loading, by bisection."""
        for _ in range(_BISECTIONS if self._decides else 0):
            middle = (last.load_factor + beyond) / 2
            found = self.predict(last, None, middle)
            last, beyond = (found, beyond) if found else (last, middle)
        return last

    def _share(self, x: Floats, last: Sample, wanted: Floats) -> None:
        """Spread what is left of each island's change over the units with room, first those that were moving."""
        (lower, upper), p, island = (
            self.form.model.bounds,
            self.form.network.p,
            self.form.case.island[self.form.case.gen_bus],
        )
        for moving in (~last.active[:, p].any(axis=0), True):
            left = (wanted - sum_by(island, (x - last.x)[p], len(wanted)))[island]
            room = np.minimum(np.where(left > 0, upper[p] - x[p], x[p] - lower[p]), np.abs(left)) * moving
            total = sum_by(island, room, len(wanted))[island]
            x[p] += room * np.clip(left / np.maximum(total, 1e-12), -1, 1)

    def settled(self, guess: Sample, thorough: bool = False) -> Sample | None:
        """The guess with the voltages and states of a normal power flow at its dispatch, if there is one."""
        form, network, control, x = self.form, self.form.network, self.form.control, guess.x.copy()
        if not (self._follows or thorough):
            return None
        case, v = self._problem(x), network.voltages(x)
        start = starts.fitted(case, State.of(v, control.by_bus(x, guess.state)))
        fallbacks = Fallbacks(case, Settings(1e-6))
        attempt = fallbacks.auto(start) if thorough else fallbacks.once("newton", _NEAR, start)
        if attempt.status != status.SOLVED:
            return None
        x[network.angle] += wrapped(np.angle(attempt.point.v * v.conj()))
        x[network.vm] = np.abs(attempt.point.v)
        lacking = form.balances(x)
        x[control.holding_q] += lacking[control.holding, 1]
        x[form.slack_p] += lacking[form.slack_bus, 0]
        return guess.guess(x=x, state=attempt.point.state().by_bus()[control.bus])

    def stability(self, sample: Sample, is_sharp: bool = False) -> Stability:
        """The Jacobian's measures, with a bus on a corner taken at its limit. A sharp optimum lies right on that."""
        form, x = self.form, sample.x
        states = form.control.by_bus(x, sample.state, None if is_sharp else sample.active)
        point = Point(self._problem(x), State.of(form.network.voltages(x), states), 0)
        least, speed, lower = self._measure(point)
        return Stability(least, speed, lower or least < self._floor)

    def false_root(self, sample: Sample) -> str:
        """Why a solution is a false root, or nothing. A point of least mismatch may have any voltage above 0."""
        x = sample.x
        if (x[self.form.network.vm] <= 0).any():
            return "a voltage is negative"
        point = Point(self.form.case, State(self.form.network.voltages(x)), 0)
        point.factorised = True  # the factors only tell the two halves apart, which is not asked here
        found = None if sample.goal.mismatch else roots.verdict(point)
        return found[1] if found and found[0] == status.FALSE_ROOT else ""

    def _measure(self, point: Point) -> tuple[float, float, bool]:
        """The least singular value by inverse iteration, the tangent's length, and whether it is the lower half."""
        factor, work, free = self.form.grid.workspace.factor, point.work, point.system.free
        if not free.any():
            return np.nan, 1.0, False
        mismatch(point.system, POLAR, point.v, work.current, work.mismatch)
        try:
            static = factor.factorise(partial(newton.linearise, point.system, POLAR, work))
        except SingularMatrixError:
            return 0.0, np.inf, False
        absolute = free * np.column_stack([np.ones(len(free)), np.abs(point.v)])  # the factors' unknown is dV/V
        tangent = absolute * factor.solve(free * self.form.growth.injection.view(np.float64).reshape(-1, 2))
        mode, gain = (self._mode + 1e-3 * self._seed / np.linalg.norm(self._seed)) * free, 0.0
        for _ in range(_MOST_ROUNDS):
            response = absolute * factor.solve(mode / np.linalg.norm(mode))
            mode, before, gain = (
                free * factor.solve_transposed(absolute * response),
                gain,
                float(np.linalg.norm(response)),
            )
            if not gain - before > _STILL * gain:
                break
        if not np.isfinite(mode).all():
            return 0.0, np.inf, False
        self._mode = mode / np.linalg.norm(mode)
        speed = float(np.hypot(1.0, np.linalg.norm(tangent)))
        return float(1 / gain), speed, static and roots.on_lower_half(point)
