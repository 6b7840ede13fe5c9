"""The limits of an optimal power flow, per unit. An objective or a study derives its own from them."""

from typing import NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..model.case import Case
from ..model.monitor import Monitor
from ..network.model import Network
from ..table import Bools, Floats, Ints
from .blocks import Quantities

# What the element of each kind of limit is. A kind that is not listed here is never shown to the user.
ELEMENTS = {"vm": "bus", "shunt": "bus", "p": "gen", "q": "gen", "capability": "gen"}
ELEMENTS |= {"tap": "branch", "flow": "branch", "angle_difference": "branch"}


class OperatingLimits(NamedTuple):
    vm: Quantities  # by node
    p: Quantities  # by running unit
    q: Quantities
    rating: Floats  # by branch, NaN for none
    by_current: Bools | None = None  # the branch rows that are held to a current, if there are any

    @classmethod
    def of(cls, case: Case, monitor: Monitor) -> Self:
        """Those that a monitor watches."""
        grid, gen, rows, base = case.grid, case.grid.net.gen, case.gen_row, case.grid.net.base_mva
        p = Quantities("p", rows + 1, gen.p_min_mw[rows] / base, gen.p_max_mw[rows] / base, base)
        keeps_p, keeps_vm = gen.p_fixed[rows], gen.vm_fixed[rows]
        ratio = np.abs(grid.merging.ratio[case.topology.gen_bus[rows[keeps_vm]]]) if grid.merging else 1.0
        return cls(
            vm=_voltage_band(case, monitor).fixed(case.gen_bus[keeps_vm], gen.vm_set_pu[rows[keeps_vm]] / ratio),
            p=p.fixed(keeps_p, gen.p_mw[rows[keeps_p]] / base),
            q=Quantities("q", rows + 1, gen.q_min_mvar[rows] / base, gen.q_max_mvar[rows] / base, base),
            rating=monitor.rating_mva[grid.branch_row] / base,
        )

    def with_currents(self, rows: Bools) -> Self:
        """With some more branch rows held to a current."""
        if not rows.any():
            return self
        return self._replace(by_current=rows if self.by_current is None else rows | self.by_current)

    def unrated(self) -> Self:
        """Without any flow limit."""
        return self._replace(rating=np.full(len(self.rating), np.nan))


def _voltage_band(case: Case, monitor: Monitor) -> Quantities:
    """A node has the tightest limits of its buses, and each is named after the bus that has it."""
    grid, ids = case.grid, case.grid.net.bus.id
    lower, upper = np.fmax(monitor.vm_min, 0.0), np.fmin(monitor.vm_max, np.inf)
    at_lower = at_upper = grid.bus_row
    if merging := grid.merging:
        lower, upper = lower / np.abs(merging.ratio), upper / np.abs(merging.ratio)
        rows = np.flatnonzero(grid.bus_index >= 0)

        def least_of_each_node(values: Floats) -> Ints:
            order = rows[np.lexsort((merging.follows[rows], values[rows], grid.bus_index[rows]))]
            return order[np.searchsorted(grid.bus_index[order], np.arange(grid.size))]

        at_lower, at_upper = least_of_each_node(-lower), least_of_each_node(upper)
    return Quantities("vm", ids[at_lower], lower[at_lower], upper[at_upper], upper_element=ids[at_upper])


def angle_ranges(net: Network) -> tuple[Floats, Floats]:
    """The range of the angle across every branch row, in radians. (0, 0) and ±360 degrees mean no limit."""
    low, high = net.branch.angle_min_deg, net.branch.angle_max_deg
    unset = (low == 0) & (high == 0)
    low, high = np.where(unset | (low <= -360), -np.inf, low), np.where(unset | (high >= 360), np.inf, high)
    return np.deg2rad(low), np.deg2rad(high)


def angle_limits(case: Case) -> tuple[Quantities, Ints]:
    """The limits on angle differences, and the branches that have them."""
    grid, (low, high) = case.grid, angle_ranges(case.grid.net)
    branches = np.flatnonzero((np.isfinite(low) | np.isfinite(high))[grid.branch_row] & case.closed)
    rows = grid.branch_row[branches]
    return Quantities("angle_difference", rows + 1, low[rows], high[rows], 180 / np.pi), branches


def refuse_reversed(net: Network, *kinds: Quantities) -> None:
    """No point can lie between a lower limit and a smaller upper one."""
    for items in kinds:
        low, high = items.lower, items.upper
        if (reversed_limits := (low > high) | (low == np.inf) | (high == -np.inf)).any():
            k, kind = reversed_limits.argmax(), items.kind
            other = items.element[k] if items.upper_element is None else items.upper_element[k]
            joined = "" if other == items.element[k] else f"is joined without impedance to bus {other} with "
            raise InputError(
                f"{net.name}: {ELEMENTS[kind]} {items.element[k]} has {kind}_min {(low * items.unit)[k]:g} and "
                f"{joined}{kind}_max {(high * items.unit)[k]:g}, with no value between"
            )
