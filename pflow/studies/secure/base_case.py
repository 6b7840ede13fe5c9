"""The base case's optimal power flow, which every master problem extends."""

from typing import NamedTuple

import numpy as np

from ...interior_point import diagnosis, starts
from ...interior_point.iterate import Iterate
from ...interior_point.problem import Values
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import solve
from ...kernels.power import branch_flows
from ...kernels.secure.tables import OF_POWER, Q_MIN, Dispatch
from ...opf import roots
from ...opf.assembler import Assembler
from ...opf.binding import LimitNames
from ...opf.costs import require_costs
from ...opf.limits import OperatingLimits
from ...opf.network import reachable
from ...opf.objectives import cost
from ...opf.starts import smoothed
from ...table import Bools, Floats
from .system import MARGIN, SecureSystem


class Optimum(NamedTuple):
    """The base case's part of a master problem's answer. Multipliers are those of the unscaled objective."""

    status: str
    x: Floats
    equality: Floats  # the multipliers of its equalities
    item: Floats  # and of its items, positive at an upper limit
    scale: float  # of the objective in the solver
    iterations: int


class Softened(NamedTuple):
    """The limits of the base case that may be broken at a price."""

    branches: Bools
    nodes: Bools


class BaseCase:
    """The plain problem, with what is read from a point of it."""

    def __init__(self, system: SecureSystem) -> None:
        self.system, case, devices, plant = system, system.case, system.devices, system.plant
        require_costs(system.net, "Give cost_p")
        limits = OperatingLimits.of(case, system.monitor).with_currents(system.monitor.by_current)
        if system.terms.is_go:  # the base voltages must do as those of an outage
            low, high = plant.band.T
            inside = np.fmax(limits.vm.lower, low + 2 * MARGIN), np.fmin(limits.vm.upper, high - 2 * MARGIN)
            is_open = inside[0] <= inside[1]
            limits = limits._replace(vm=limits.vm.bounded(is_open, inside[0][is_open], inside[1][is_open]))
        if not system.terms.shunt_control:
            devices = devices._replace(shunt=devices.shunt.fixed(slice(None), devices.stored_shunts(case)))
        assembler = Assembler()
        self.problem = cost(assembler, case, limits, devices).problem(assembler)
        self.network, self.model = self.problem.network, self.problem.model
        self.two_ports, self._values = case.as_if_closed, Values.of(self.model.structure)
        self.scale = 1.0  # of the objective, as the solver has chosen it for the plain problem

    def optimise(self, notes: list[str]) -> tuple[Optimum, str]:
        """The plain optimum and its diagnosis. Where the base case's limits are soft, a failure is not followed up."""
        it, settings = Iterate(self.model), reachable(SolverSettings(), self.system.grid)
        starts.place(it, smoothed(self.problem), scaled=True)
        starts.clamp_slacks(it, starts.SHARE, settings.barrier)
        self.scale, run = it.scale, solve(it, settings)
        outcome = diagnosis.SolveOutcome(run, [run])
        if not self.system.terms.is_go:
            outcome = diagnosis.persist(it, run, settings, lambda: smoothed(self.problem))
            outcome = diagnosis.second_opinion(it, outcome, settings, lambda: smoothed(self.problem))
            if outcome.converged:
                outcome = roots.NormalOptimum(self.problem, self.system.monitor, it, notes).ensure(
                    outcome, settings, True
                )
                roots.unwind(self.network, it.point.x)
        point, text = it.point, LimitNames(self.problem).explain(it, outcome, 1.0)[1]
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            multipliers = point.lam / it.scale, it.net / it.scale
        return Optimum(outcome.status, point.x.copy(), *multipliers, it.scale, len(run.log) - 1), text

    def hard(self) -> Softened:
        """No limit is soft."""
        return Softened(np.zeros(len(self.two_ports.y), bool), np.zeros(self.system.grid.size, bool))

    def softened(self, soft: Softened, optimum: Optimum, by_outages: Floats) -> Softened:
        """With the limits that are dearer than their penalty. `by_outages` is what each imbalance adds to the cuts."""
        system, rated = self.system, self.network.rated
        price = system.base_weight * system.plant.price[OF_POWER, 0]
        dear_nodes = np.abs(by_outages + self.problem.prices(optimum.equality)).max(axis=1) > price
        by_row = optimum.item[self.model.items("flow")].reshape(-1, 2).sum(axis=1)
        branches = soft.branches.copy()
        branches[rated] |= 2 * np.minimum(self.network.limits.rating[rated], 1.0) * by_row > price
        return Softened(branches, soft.nodes | dear_nodes)

    def dispatch(self, x: Floats) -> Dispatch:
        """A point as the kernels read it. A unit that only some outage starts has no MW, and its stored Mvar."""
        network, x = self.network, np.clip(x, *self.model.bounds)
        q_started = self.system.net.gen.q_mvar[self.system.gen_row[len(network.q) :]] / self.system.base_mva
        p, q = np.append(x[network.p], np.zeros(len(q_started))), np.append(x[network.q], q_started)
        return Dispatch(network.voltages(x), p, q, x[network.shunt])

    def flows(self, dispatch: Dispatch) -> Floats:
        """The P and Q into each branch if it is closed, as branches x ends x 2."""
        flows = np.empty((5, len(self.two_ports.y)))
        branch_flows(self.two_ports, dispatch.v, np.arange(len(self.two_ports.y)), 1.0, flows)
        return flows[:4].T.reshape(-1, 2, 2)

    def overloads(self, dispatch: Dispatch, rating: Floats) -> Floats:
        """Each branch's excess over a rating, at its worse end."""
        vm = np.where(self.system.plant.by_current[:, None], np.abs(dispatch.v)[self.system.grid.ends], 1.0)
        sizes = np.hypot(*self.flows(dispatch).transpose(2, 0, 1)) * self.system.case.closed[:, None]
        return (sizes - np.fmin(rating, np.inf)[:, None] * vm).max(axis=1)

    def excess(self, dispatch: Dispatch) -> Floats:
        """How far the base case is beyond each rating and voltage limit of the outages. Other limits get -inf."""
        plant, vm = self.system.plant, np.abs(dispatch.v)
        others = np.full(plant.first[-1] - plant.first[Q_MIN], -np.inf)
        return np.concatenate(
            [self.overloads(dispatch, plant.rating), plant.band[:, 0] - vm, vm - plant.band[:, 1], others]
        )

    def items(self, x: Floats) -> Floats:
        """The unknowns and the rows at a point."""
        self.model.evaluate(x, self._values)
        return np.append(x, self._values.rows)

    def value(self, x: Floats) -> tuple[float, float, Floats]:
        """The cost at a point, its weighted penalty, and each node's imbalance."""
        system, structure, x = self.system, self.model.structure, np.clip(x, *self.model.bounds)
        cost, items = self.model.evaluate(x, self._values), self.model.items("cost")
        if len(items):  # the height of a piecewise-linear cost stands a little above its curve
            heights, lines, spare = items[items < len(x)], items[items >= len(x)] - len(x), np.full(len(x), np.inf)
            above = self._values.rows[lines] - structure.lower[len(x) + lines]
            np.minimum.at(spare, structure.row_column[structure.row_start[lines]], above)
            cost -= float(self._values.gradient[heights] @ spare[heights])
        if not system.terms.is_go:
            return cost, 0.0, np.zeros((system.grid.size, 2))
        imbalance = self._values.equalities[self.network.balance]
        amounts = np.append(np.abs(imbalance), self.overloads(self.dispatch(x), self.network.limits.rating))
        return cost, system.base_weight * float(system.charge(amounts).sum()), imbalance
