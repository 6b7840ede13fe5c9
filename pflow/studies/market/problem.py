"""The dispatch: an optimal power flow whose generation is split among the users.

A unit with several users gets an unknown for each one's part, and an equality that sums the parts to its output. A
weighted contract gets an unknown for its deviation, which follows from its parts. So the objective's Hessian stays
diagonal.
"""

from typing import NamedTuple

import numpy as np

from ...model.monitor import Monitor
from ...opf import report, starts
from ...opf.assembler import Assembler
from ...opf.blocks import NO_INDICES, Damping, Polynomials, Quantities
from ...opf.costs import generation_cost
from ...opf.devices import MovingDevices
from ...opf.limits import OperatingLimits
from ...opf.network import AcNetwork, OpfProblem
from ...table import Floats, Ints
from .complete import UserCircuits, user_voltages
from .curtailment import Curtailable
from .users import Users

OBJECTIVES = ("cost", "losses", "deviation")

# Parts can be swapped round a cycle of users and units at no cost. This curvature, which enters the Newton matrix and
# not the objective, keeps the matrix regular in those directions.
_CURVATURE = 1e-7
_FLAT_CURVATURE = 1e-4  # likewise for every unknown, if only deviations count: then whole dispatches cost the same
_LARGEST_WEIGHT = 100.0  # as the solver sees it, where no gradient at the start tells the objective's scale


class Market(NamedTuple):
    """All that a dispatch is posed from, in either model."""

    users: Users
    monitor: Monitor
    objective: str
    loss_weight: float
    branch_limits: bool
    devices: MovingDevices
    curtailable: Curtailable


class DispatchProblem:
    """`problem` is the one to solve. `simplified` has the same unknowns, and ignores the users' own voltages.

    `part` holds the unknowns of each pair's P and Q, as 2 x pairs.
    """

    def __init__(self, market: Market, complete: bool) -> None:
        users, monitor, objective, loss_weight, branch_limits, devices, curtailable = self.market = market
        self.users, assembler, limits = users, Assembler(), OperatingLimits.of(users.case, monitor)
        limits = limits if branch_limits else limits.unrated()
        self.network = network = AcNetwork(assembler, users.case, limits, devices)
        if branch_limits:
            network.add_angle_limits(assembler)
        network.add_capability_curves(assembler)
        voltages = user_voltages(assembler, users) if complete else None
        self.output = np.array([network.p, network.q])
        self.floor = np.minimum([limits.p.lower, limits.q.lower], 0.0)  # under each user's part of a unit
        if objective == "cost":
            central = generation_cost(assembler, network)
        else:
            price = loss_weight * network.grid.net.base_mva if objective == "losses" else 0.0
            central = Polynomials.alike(network.p, 0.0, price)
        self.part, self.shared = self._add_parts(assembler)
        self.curtailment, lost = curtailable.add_to(assembler, network.balance)
        self._deviation, weight = self._add_deviations(assembler)

        flat = not central.coefficients[1:].any()
        factor = float(weight.max()) / _LARGEST_WEIGHT if flat and len(weight) else 1.0
        whole = Polynomials.summed([central, lost, Polynomials(self._deviation, np.outer([0.0, 0.0, 0.5], weight))])
        assembler.add(Polynomials(whole.unknown, whole.coefficients / factor))
        if flat:
            assembler.add(Damping(np.arange(len(assembler.group)), _FLAT_CURVATURE))
        else:
            assembler.add(Damping(self.part[:, self.shared].ravel(), _CURVATURE))
        self.problem = self.simplified = OpfProblem(network, assembler.model(), factor)
        self.circuits: UserCircuits | None = None
        if voltages is not None:
            self.circuits = assembler.add(UserCircuits(assembler, network, users, voltages, self.part))
            own_balance = self.circuits.balance[curtailable.user, curtailable.bus]
            assembler.add_linear(own_balance, self.curtailment[:, None], -curtailable.parts)
            self.problem = OpfProblem(network, assembler.model(), factor)

    def _add_parts(self, assembler: Assembler) -> tuple[Ints, Ints]:
        """A unit's equalities join the group of its last part, since its own output may be fixed."""
        users, limits = self.users, self.network.limits
        part, shared = self.output[:, users.pair_unit], np.flatnonzero(users.sharers[users.pair_unit] > 1)
        unit, none = users.pair_unit[shared], np.full(len(shared), np.inf)
        idle = [((own.lower == 0) & (own.upper == 0))[unit] for own in (limits.p, limits.q)]
        kinds = (
            Quantities("part", unit, floor[unit], none).fixed(off, 0.0)
            for floor, off in zip(self.floor, idle, strict=True)
        )
        part[:, shared] = assembler.unknowns(*kinds)
        for output, parts, off in zip(self.output, part[:, shared], idle, strict=True):
            units, place = np.unique(unit[~off], return_inverse=True)
            last = np.zeros(len(units), np.int64)
            np.maximum.at(last, place, parts[~off])
            equality = assembler.equalities(last)
            assembler.add_linear(equality, output[units], -1.0)
            assembler.add_linear(equality[place], parts[~off], 1.0)
        return part, shared

    def _add_deviations(self, assembler: Assembler) -> tuple[Ints, Floats]:
        """Each is what a contract generates less its served load. A contract's P and Q fill one pivot group."""
        users = self.users
        (kind, user), total = np.nonzero(users.weight), users.load.sum(axis=1)
        (deviation,) = assembler.unknowns(Quantities.free("deviation", user), group=user)
        equality = np.full(users.weight.shape, -1)
        equality[kind, user] = own = assembler.equalities(deviation)
        of_pair = equality[:, users.pair_user]
        assembler.add_linear(of_pair[of_pair >= 0], self.part[of_pair >= 0], 1.0)
        of_load, curtailable = equality[:, self.market.curtailable.user], self.market.curtailable
        side, load = np.nonzero(of_load >= 0)
        assembler.add_linear(of_load[side, load], self.curtailment[load], curtailable.parts[load, side])
        assembler.add_linear(own, deviation, -1.0)
        assembler.add_constant(own, -np.array([total.real, total.imag])[kind, user])
        return deviation, users.weight[kind, user]

    def start(self) -> Floats:
        """The optimal power flow's start, with each unit and each voltage shared equally, and nothing given up."""
        x, unit = starts.smoothed(self.problem), self.users.pair_unit
        x[self.part] = x[self.output[:, unit]] / self.users.sharers[unit]
        x[self._deviation] = x[self.curtailment] = 0.0
        if self.circuits:
            self.circuits.voltages(x)[:] = self.network.voltages(x) / self.users.count
        return x

    def users_at(self, x: Floats) -> Users:
        """The users on the network as x has set it, with the load that is served there."""
        if not np.isfinite(x).all():  # a failed run
            return self.users.after(self.users.case, self.users.curtailed)
        case, curtailed = (
            report.case_at(self.network, x, demand=True),
            self.market.curtailable.curtailed(x[self.curtailment]),
        )
        return self.users.after(case, curtailed)

    def rewards_waste(self, x: Floats) -> bool:
        """Whether all users weigh their Mvar and together make less than their loads, so that losing more would pay."""
        deviation_q = x[self._deviation[len(self._deviation) - self.users.count :]]
        return self.users.all_weigh_q and bool(deviation_q.sum() < 0)

    def without_branch_limits(self, x: Floats) -> Floats:
        """A point of this problem, as one of the same dispatch without branch limits."""
        return np.delete(x, self.network.zero_impedance.flow if self.network.zero_impedance else NO_INDICES)

    def prices(self, multipliers: Floats) -> Floats:
        """Each bus's multipliers of P and Q. At an optimum of the complete model, all users have the same."""
        prices = self.problem.prices(multipliers)
        if self.circuits:
            prices = prices + self.problem.model.multipliers(multipliers)[self.circuits.balance].mean(axis=0)
        return prices
