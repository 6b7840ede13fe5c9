"""Event functions: each is negative on the curve so far, and ends a step where it reaches zero."""

from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..kernels import reactive
from ..kernels.equations import POLAR, move
from ..kernels.power import branch_flows
from ..model.case import Case
from ..model.monitor import Monitor, larger_current
from ..powerflow import roots
from ..powerflow.status import FALSE_ROOT
from ..table import Bools, Complexes, Floats, sum_by
from .curve import Curve

_PROBE = 1e-6
_OUTSIDE = 2e-7  # pu: a voltage that is held on its limit stops nothing


class Stops(NamedTuple):
    """Where a trace ends before it turns. Arrays go by node or branch, and None means no such stop."""

    vm_min: Floats | None = None
    vm_max: Floats | None = None
    rating: Floats | None = None  # per unit, NaN for none
    by_current: Bools | None = None  # the ratings that are currents

    @classmethod
    def of(cls, case: Case, monitor: Monitor, voltage: bool, flow: bool) -> "Stops":
        """At the monitor's limits of voltage, of flow, or both. The case's grid must not merge any bus."""
        grid = case.grid
        return cls(
            monitor.vm_min[grid.bus_row] - _OUTSIDE if voltage else None,
            monitor.vm_max[grid.bus_row] + _OUTSIDE if voltage else None,
            monitor.rating_mva[grid.branch_row] / grid.net.base_mva if flow else None,
            monitor.by_current[grid.branch_row] if flow and monitor.by_current.any() else None,
        )


class Events:
    """In turn: two for each bus that can switch, the stops, the devices, a false root, and the load's two bounds."""

    def __init__(self, curve: Curve, stops: Stops, ceiling: float) -> None:
        self.curve, self.stops, self.floor, self.ceiling = curve, stops, -np.inf, ceiling
        sizes = [len(curve.point.limit_state)] * 2 + [0 if limit is None else len(limit) for limit in stops[:3]]
        sizes += [curve.device_events, 1, 1, 1]
        self.watches_roots = False  # it costs a pass over the branches, so it begins once a step has gone too far
        self.starts = [0, *accumulate(sizes)]
        self.admittance = admittance_of_limits(curve.case) if len(curve.point.limit_state) else np.empty(0)

    def name(self, index: int) -> tuple[str, int]:
        """The kind of an event, and its entry of the limits, its bus or its branch."""
        run = bisect_right(self.starts, index) - 1
        kinds = "q_max", "q_min", "undervoltage", "overvoltage", "overload", "device", FALSE_ROOT, "floor", "ceiling"
        return kinds[run], index - self.starts[run]

    def measure(self) -> tuple[Floats, Floats]:
        """The functions, and their slopes along the tangent."""
        curve, v = self.curve, self.curve.point.v
        here = self._values(v, 0.0)
        if len(here) == 3 and not self.watches_roots:
            return here, np.array([0.0, -curve.rise, curve.rise])
        ahead = v.copy()
        move(curve.point.system, POLAR, ahead, curve.tangent, _PROBE)
        change = np.subtract(
            self._values(ahead, _PROBE),
            here,
            out=np.zeros(len(here)),
            where=np.isfinite(here),
        )
        return here, change / _PROBE

    def _stiffness(self) -> Floats:
        """The reactive power that a bus at its limit would need for a unit change of its voltage, roughly."""
        point = self.curve.point
        if not len(point.case.grid.zero_impedance):
            return self.admittance
        return np.where(point.held_by_group()[point.case.limits.bus], 1 / point.case.grid.stand_in, self.admittance)

    def _values(self, v: Complexes, ahead: float) -> Floats:
        load_factor = self.curve.load_factor + ahead * self.curve.rise if ahead else self.curve.load_factor
        point, stops, values = self.curve.point, self.stops, np.empty(self.starts[-1])
        if len(point.limit_state):
            reactive.distances(
                point.system, self.curve.limits(load_factor), point.limit_state, v, self._stiffness(), values
            )
        if stops.vm_min is not None:
            vm = np.where(point.case.live, np.abs(v), np.nan)
            values[self.starts[2] : self.starts[3]] = np.fmax(stops.vm_min - vm, -np.inf)
            if stops.vm_max is not None:
                values[self.starts[3] : self.starts[4]] = np.fmax(vm - stops.vm_max, -np.inf)
        if stops.rating is not None:
            flows = np.empty((5, len(stops.rating)))
            branch_flows(point.case.two_ports, v, np.arange(len(stops.rating)), 1.0, flows)
            if stops.by_current is not None:
                flows[4] = np.where(
                    stops.by_current, larger_current(flows, np.abs(v[point.case.grid.ends.T])), flows[4]
                )
            values[self.starts[4] : self.starts[5]] = np.fmax(flows[4] / stops.rating - 1, -np.inf)
        if self.curve.device_events:
            values[self.starts[5] : self.starts[6]] = self.curve.device_distances(ahead)
        values[-3] = roots.beyond_normal(point.case, v) + _OUTSIDE if self.watches_roots else -np.inf
        values[-2], values[-1] = self.floor - load_factor, load_factor - self.ceiling
        return values


def admittance_of_limits(case: Case) -> Floats:
    """The admittance from each bus that can switch, with its whole group, to the rest of the grid. At least 10 pu."""
    grid, leader, size = case.grid, case.group_leader, np.abs(case.two_ports.y[:, ::3].imag)
    size[grid.zero_impedance] = 0.0
    return np.maximum(
        sum_by(leader[case.two_ports.ends].ravel(), size.ravel(), grid.size)[leader[case.limits.bus]], 10.0
    )
