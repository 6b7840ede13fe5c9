"""Voltage control as bounds on the unknowns V and Q of each bus whose units can reach a reactive limit.

    state     fixed        bounded
    HOLDING   V = Vset     Qmin <= Q <= Qmax
    AT_MAX    Q = Qmax     V <= Vset
    AT_MIN    Q = Qmin     V >= Vset

Two states meet on a *corner*, where V = Vset and Q is on a limit. An optimum on a corner is one of both states only if
the multiplier of the fixed unknown does not pull into the other state. If it does, the bus switches.
"""

import numpy as np

from ...interior_point.iterate import Iterate
from ...kernels.reactive import AT_MAX, AT_MIN, HOLDING
from ...model.case import Case
from ...model.limit_states import past_corner
from ...network.tables import PQ
from ...opf.limits import OperatingLimits
from ...opf.network import AcNetwork
from ...opf.units import own_bus_type, voltage_holders
from ...table import Bools, Floats, Ints

SWITCHING, ONE_WAY, COMPLEMENTARITY, KEPT = RULES = "switching", "one_way", "complementarity", "kept"

_STIFFNESS = 10.0, 3000.0  # pu
_ON_LIMIT, _ON_ACTIVE_LIMIT = 1e-6, 1e-4  # pu
_LEAST_PULL = 1e-5  # of a multiplier, where the objective's gradient is 100


def under_control(case: Case, limits: OperatingLimits) -> OperatingLimits:
    """The limits before any state narrows them. The first unit on a bus carries the bus's whole Q."""
    holders = voltage_holders(case)
    holding, (low, high) = case.gen_bus[holders], case.reactive_range()
    may_switch = np.isin(holding, case.limits.bus)
    low, high = np.where(may_switch, low[holding], -np.inf), np.where(may_switch, high[holding], np.inf)
    given = np.where(own_bus_type(case) == PQ, case.scheduled_q[case.gen_row] / case.grid.net.base_mva, 0.0)
    # A band that leaves out a set point would forbid the unit to hold it.
    vm, vm_set, unlimited = limits.vm, case.vm_set[holding], np.isinf(low) & np.isinf(high)
    vm = vm.bounded(holding, np.minimum(vm.lower[holding], vm_set), np.maximum(vm.upper[holding], vm_set))
    return limits._replace(
        vm=vm.fixed(holding[unlimited], vm_set[unlimited]),
        q=limits.q.fixed(slice(None), given).bounded(holders, low, high),
    )


class VoltageControl:
    """For a network that is `under_control`. `bus` lists the buses that can switch, and most arrays go by it."""

    def __init__(self, network: AcNetwork, rule: str) -> None:
        self.network, self.rule, case = network, rule, network.case
        holders = voltage_holders(case)
        self.holding, self.holding_q = case.gen_bus[holders], network.q[holders]
        low, high = network.limits.q.lower[holders], network.limits.q.upper[holders]
        switches = (np.isfinite(low) | np.isfinite(high)) & (low < high)
        self.rigid = self.holding[low == high]  # with no range, a bus is always at a limit
        self.bus, self.q = self.holding[switches], self.holding_q[switches]
        self.vm, self.vm_set = network.vm[self.bus], case.vm_set[self.bus]
        self.q_min, self.q_max = low[switches], high[switches]
        # A voltage counts as the reactive power that it drives into the bus's admittance.
        self.stiffness = np.clip(np.abs(case.ybus.value[case.ybus.start[self.bus]]), *_STIFFNESS)

    def impose(self, state: Ints, lower: Floats, upper: Floats) -> None:
        """Narrow the bounds to those of the states."""
        held = state == HOLDING
        both_ways = self.rule != ONE_WAY
        lower[self.vm] = np.where(held | (both_ways & (state == AT_MIN)), self.vm_set, lower[self.vm])
        upper[self.vm] = np.where(held | (both_ways & (state == AT_MAX)), self.vm_set, upper[self.vm])
        lower[self.q] = np.where(state == AT_MAX, self.q_max, self.q_min)
        upper[self.q] = np.where(state == AT_MIN, self.q_min, self.q_max)

    def units(self, it: Iterate) -> Floats:
        """What makes each side's slack comparable with a power."""
        units = np.ones(len(it.items))
        units[self.vm] = self.stiffness
        return units[it.sides.item]

    def wanted(self, it: Iterate, state: Ints, firmness: float) -> Ints:
        """The states after switching. A bound counts as reached if its multiplier is `firmness` times its slack."""
        if self.rule == KEPT:
            return state
        held, reached = state == HOLDING, np.zeros(len(it.items), np.int64)
        firm = it.point.pi > firmness * it.point.s * self.units(it) ** 2
        reached[it.sides.item[firm]] = -it.sides.sign[firm]
        corner = np.where(held, reached[self.q], np.where(reached[self.vm] == state, state, HOLDING))
        if self.rule == ONE_WAY:
            passes = held & (corner != HOLDING)
        else:
            passes = corner * it.net[np.where(held, self.vm, self.q)] < -_LEAST_PULL
        wanted = state.copy()
        for k in np.flatnonzero(passes):
            wanted[k] = past_corner(state[k], corner[k], has_range=True)
        return wanted

    def nearest(self, x: Floats) -> Ints:
        """The states of a point that nearly obeys the table."""
        fall, q = self.stiffness * (self.vm_set - x[self.vm]), x[self.q]
        return np.where(fall > self.q_max - q, AT_MAX, np.where(-fall > q - self.q_min, AT_MIN, HOLDING))

    def shown(self, x: Floats, state: Ints, active: Bools | None = None) -> Ints:
        """The states as they are reported: a bus on a corner is at its limit.

        The barrier keeps an optimum a little off a limit with a small price. So to find the fold, where such a corner
        decides, a limit that is `active` counts from further away.
        """
        below, above = np.where(False if active is None else active[:, self.q], _ON_ACTIVE_LIMIT, [[_ON_LIMIT]] * 2)
        on_limit = (x[self.q] > self.q_max - above) * AT_MAX + (x[self.q] < self.q_min + below) * AT_MIN
        return np.where(state == HOLDING, on_limit, state)

    def by_bus(self, x: Floats, state: Ints, active: Bools | None = None) -> Ints:
        """The reported state of every bus."""
        states = np.zeros(self.network.grid.size, np.int64)
        states[self.bus] = self.shown(x, state, active)
        above = x[self.network.vm[self.rigid]] > self.network.case.vm_set[self.rigid]
        states[self.rigid] = np.where(above, AT_MIN, AT_MAX)
        return states
