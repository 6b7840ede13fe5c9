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
from ...network.tables import PQ, REFERENCE
from ...opf.layout import Layout
from ...table import Floats, Ints

SWITCHING, ONE_WAY, COMPLEMENTARITY, KEPT = RULES = "switching", "one_way", "complementarity", "kept"

_STIFFNESS = 10.0, 3000.0  # pu
_ON_LIMIT = 1e-6  # pu
_LEAST_PULL = 1e-5  # of a multiplier, where the objective's gradient is 100


class Control:
    """The first unit on a bus carries the bus's whole Q. `bus` lists those that can switch, and the rest go by it."""

    def __init__(self, layout: Layout, rule: str, slack_q_limits: bool) -> None:
        grid, gen, self.rule = layout.grid, layout.grid.net.gen, rule
        buses, first = np.unique(grid.gen_bus, return_index=True)
        holds = grid.bus_type[buses] != PQ
        self.holding, self.holding_q = buses[holds], layout.q[first[holds]]
        unlimited = (grid.bus_type[self.holding] == REFERENCE) & (not slack_q_limits)
        low = np.where(unlimited, -np.inf, grid.bus_total(gen.q_min_mvar)[self.holding])
        high = np.where(unlimited, np.inf, grid.bus_total(gen.q_max_mvar)[self.holding])
        given = Case(grid, True).scheduled_q[grid.gen_row] / grid.net.base_mva
        layout.fix(layout.q, np.where(grid.bus_type[grid.gen_bus] == PQ, given, 0.0))
        layout.lower[self.holding_q], layout.upper[self.holding_q] = low, high

        limited, vm = np.isfinite(low) | np.isfinite(high), layout.vm[self.holding]
        vm_set, switches = grid.vm_set[self.holding], limited & (low < high)
        # A band that leaves out a set point would forbid the unit to hold it.
        layout.lower[vm], layout.upper[vm] = np.minimum(layout.lower[vm], vm_set), np.maximum(layout.upper[vm], vm_set)
        layout.fix(vm[~limited], vm_set[~limited])
        self.rigid = self.holding[low == high]  # with no range, a bus is always at a limit
        self.bus, self.vm, self.q = self.holding[switches], vm[switches], self.holding_q[switches]
        # A voltage counts as the reactive power that it drives into the bus's admittance.
        self.stiffness = np.clip(np.abs(grid.ybus.value[grid.ybus.start[self.bus]]), *_STIFFNESS)
        self.vm_set, self.q_min, self.q_max = vm_set[switches], low[switches], high[switches]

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
        side = np.where(held, reached[self.q], state * (reached[self.vm] == state))
        if self.rule == ONE_WAY:
            return np.where(held, side, state)
        pulls_away = side * it.net[np.where(held, self.vm, self.q)] < -_LEAST_PULL
        return np.where(pulls_away, side * held, state)

    def nearest(self, x: Floats) -> Ints:
        """The states of a point that nearly obeys the table."""
        fall, q = self.stiffness * (self.vm_set - x[self.vm]), x[self.q]
        return np.where(fall > self.q_max - q, AT_MAX, np.where(-fall > q - self.q_min, AT_MIN, HOLDING))

    def shown(self, x: Floats, state: Ints) -> Ints:
        """The states as they are reported: a bus on a corner is at its limit."""
        on_limit = (x[self.q] > self.q_max - _ON_LIMIT) * AT_MAX + (x[self.q] < self.q_min + _ON_LIMIT) * AT_MIN
        return np.where(state == HOLDING, on_limit, state)

    def by_bus(self, layout: Layout, x: Floats, state: Ints) -> Ints:
        """The reported state of every bus."""
        states = np.zeros(layout.grid.size, np.int64)
        states[self.bus] = self.shown(x, state)
        states[self.rigid] = np.where(x[layout.vm[self.rigid]] > layout.grid.vm_set[self.rigid], AT_MIN, AT_MAX)
        return states
