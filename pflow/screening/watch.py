"""Which violations are listed, and how severe they are."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels import findings, watching
from ..kernels.lanes import monitor
from ..kernels.lanes.state import Ranges
from ..kernels.simd import ALL_LANES, LANE_SET
from ..kernels.tables import OVERLOAD, OVERVOLTAGE, Q_MAX, Q_MIN, UNDERVOLTAGE
from ..lists import Lists
from ..model.monitor import (
    INTERFACE_MIN,
    SIGN,
    VOLTAGE_DROP,
    VOLTAGE_RISE,
    Monitor,
    larger_current,
    margins,
)
from ..network.tables import PQ
from ..network.watch import DEVIATIONS
from ..powerflow.base import Solution
from ..table import Columns, Floats, Ints, filled, sum_by
from .engine import ScreenBuffers
from .interfaces import Meters
from .ranges import UnitsLeft
from .report import names_of

# By kind, as the kernels number them. A violation scores weight·(1 + excess/unit).
_WEIGHT = np.array([1.0, 1.0, 1.0, 0.1, 0.1, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0])
_UNIT = np.array([10.0, 0.02, 0.02, 100.0, 100.0, 100.0, 100.0, 100.0, 0.02, 0.02, 100.0, 100.0])
_THRESHOLD_OF = 0, 1, 1, 2, 2, 3, 3, 3, 3, 3, 0, 0  # which of the `Thresholds` applies; 3 for none
_AT_BUSES = slice(UNDERVOLTAGE, Q_MAX + 1)

_Rows = tuple[Ints, Ints, Ints, Floats]  # violations by place, kind, index and value


class Thresholds(NamedTuple):
    """How much worse an outage must make a violation of the base case for it to be listed again."""

    loading_pct: float
    vm_pu: float
    q_mvar: float


class Watchlist:
    """Limits and base values as (kind, element) arrays: by internal index, in the user's units, padded with NaN.

    They are those that hold after an outage, and have rows for deviations and interfaces only if any are watched.
    Without thresholds, every violation is listed each time.
    """

    def __init__(
        self,
        base: Solution,
        thresholds: Thresholds | None,
        meters: Meters | None = None,
        reference: Solution | None = None,
    ) -> None:
        """The base values are those of the `reference`, if there is one. It may have other statuses."""
        case, grid, normal, base = base.case, base.grid, base.flow.monitor, reference or base
        self.case, self.grid, self.monitor, self.meters = case, grid, normal.after_outage(), meters
        buses, branches, criteria = grid.bus_row, grid.branch_row, normal.criteria
        self.rating_mva, self._by_current = self.monitor.rating_mva[branches], normal.by_current[branches]
        self.base_flow_mva = self._base_flows(base)
        self._has_deviations = any(name in criteria.by_bus for name in DEVIATIONS)
        interfaces = len(criteria.interfaces.given)
        kinds = len(_UNIT) if interfaces or self._has_deviations else Q_MAX + 1
        self._shape = kinds, max(len(buses), len(branches), interfaces)
        self._margin = margins(base.flow.settings.tol * grid.net.base_mva)
        worse = [(*thresholds, 0.0)[k] if thresholds else np.nan for k in _THRESHOLD_OF]
        by_kind = np.array([SIGN, self._margin, worse])

        self._normal_limit = self.limit = self._limits(normal, False)
        self._normal_value = self.base_value = self._base_values(base)
        self._in_base_case = self.old = filled(self._shape, True)
        self.listed_past = np.empty(self._shape)
        watching.find_thresholds(self.limit, self.base_value, by_kind, INTERFACE_MIN, self.old, self.listed_past)
        if self.monitor is not normal or interfaces:
            self.limit, self.base_value, self.old = (
                self._limits(self.monitor, True),
                self.base_value.copy(),
                self.old.copy(),
            )
            if self.monitor.rating_mva is not normal.rating_mva:
                self.base_value[OVERLOAD, : len(branches)] = 100 * self.base_flow_mva / self.rating_mva
            watching.find_thresholds(self.limit, self.base_value, by_kind, INTERFACE_MIN, self.old, self.listed_past)
        self._lists_all = not thresholds  # also the units on PQ buses, whose output never moves

    @cached_property
    def element(self) -> Ints:
        """The user's number of each entry's element."""
        element, grid = np.zeros(self._shape, np.int64), self.grid
        element[OVERLOAD, : len(grid.branch_row)] = grid.branch_row + 1
        element[UNDERVOLTAGE:, : grid.size] = grid.bus_id(slice(None))
        element[INTERFACE_MIN:] = np.arange(1, self._shape[1] + 1)
        return element

    def _base_flows(self, base: Solution) -> Floats:
        """What each branch's rating applies to: its MVA, or its current."""
        table, flow_mva = base.result.branch, base.result.branch.flow_mva[self.grid.branch_row]
        if np.count_nonzero(self._by_current):
            rows = self.grid.branch_row[self._by_current]
            flows = np.array([table.p_from_mw, table.q_from_mvar, table.p_to_mw, table.q_to_mvar])[:, rows]
            flow_mva[self._by_current] = larger_current(flows, base.result.bus.vm_pu[self.case.topology.ends[rows].T])
        return flow_mva

    def _limits(self, limits: Monitor, after_outage: bool) -> Floats:
        buses, branches, criteria = self.grid.bus_row, self.grid.branch_row, limits.criteria
        limit, at_buses = (
            filled(self._shape, np.nan),
            np.where(limits.watched_buses, limits.bus_limits(self.case), np.nan),
        )
        limit[OVERLOAD, : len(branches)] = np.where(limits.watched_branches[branches], 100.0, np.nan)
        limit[_AT_BUSES, : len(buses)] = at_buses.take(buses, axis=1)
        for kind, name in zip((VOLTAGE_DROP, VOLTAGE_RISE), DEVIATIONS, strict=True):
            if name in criteria.by_bus:
                limit[kind, : len(buses)] = np.where(self.grid.is_star, np.nan, criteria.by_bus[name][buses])
        if count := len(criteria.interfaces.given):
            limit[INTERFACE_MIN:, :count] = criteria.interfaces.limits_mw(limits.rating_mva, after_outage)
        return limit

    def _base_values(self, base: Solution) -> Floats:
        buses, branches, interfaces = self.grid.bus_row, self.grid.branch_row, self.monitor.criteria.interfaces
        case, result, value = base.case, base.result, filled(self._shape, np.nan)
        if not result.converged:
            return value
        vm, q_mvar = result.bus.vm_pu, result.bus.q_mvar + result.bus.load_q_mvar - case.totals.fixed.imag
        if len(result.regulator):  # devices have moved the fixed injections
            q_mvar = sum_by(case.topology.gen_bus, result.gen.q_mvar, len(vm))
        if case is not self.case:  # other units have other limits
            q_mvar[case.topology.gen_bus[case.topology.running != self.case.topology.running]] = np.nan
        value[OVERLOAD, : len(branches)] = result.branch.loading_pct[branches]
        value[_AT_BUSES, : len(buses)] = np.array([vm, vm, q_mvar, q_mvar]).take(buses, axis=1)
        if len(value) > VOLTAGE_DROP:
            value[VOLTAGE_DROP : VOLTAGE_RISE + 1] = 0.0
        if count := len(interfaces.given):
            value[INTERFACE_MIN:, :count] = interfaces.flows_mw(result.branch.p_from_mw, result.branch.p_to_mw)
        return value

    def _voltage_squares(self, kind: int) -> Floats:
        """Two rows: the least and the largest |V|² that are not listed, as out of the band or as deviations."""
        vm = self.listed_past[kind : kind + 2, : self.grid.size]
        if kind == VOLTAGE_DROP:
            vm = self.base_value[UNDERVOLTAGE, : self.grid.size] + np.array([[-1.0], [1.0]]) * vm
        return vm * np.abs(vm)

    def for_kernels(self, around: Solution) -> monitor.Watch:
        """The thresholds in the terms that lanes compute around a solution of the same grid."""
        case, grid, base_mva = around.case, around.grid, self.grid.net.base_mva
        vm, q_bus, q = np.empty((grid.size, 2)), np.empty(grid.size, np.int64), np.empty((grid.size, 2))
        count = watching.watch_buses(self.listed_past, (case.bus_type != PQ) | self._lists_all, base_mva, vm, q_bus, q)
        if self._has_deviations:
            least, most = self._voltage_squares(VOLTAGE_DROP)
            vm[:, 0], vm[:, 1] = np.fmax(vm[:, 0], least), np.fmin(vm[:, 1], most)
        squares, bounds, y = np.empty((2, len(case.tap))), np.empty((len(case.tap), 6)), case.as_if_closed.y
        watching.watch_branches(
            self.listed_past, self.rating_mva, base_mva, y.view(np.float64), case.tap, squares, bounds
        )
        watch = monitor.Watch(
            per_rating=squares[0],
            loading=squares[1],
            vm=vm,
            real=~grid.is_star * LANE_SET(ALL_LANES),
            q_bus=q_bus[:count],
            q=q[:count],
            demand=np.ascontiguousarray(case.demand),
            references=case.references,
            by_current=self._by_current if np.count_nonzero(self._by_current) else self._by_current[:0],
            bounds=bounds,
        )
        return watch._replace(meters=self.meters.meters, meter_start=self.meters.start) if self.meters else watch

    def band(self, left: UnitsLeft) -> Floats:
        """The output, as the lanes count it, past which the units that an outage leaves on a bus are listed."""
        ranges, limits = left.ranges, left.ranges.limits
        if not len(limits.bus):
            return ranges.band
        awaits_unit = self.monitor.watched_buses & ~self.case.topology.has_unit  # which an outage may start
        watched = ~np.isnan(self.limit[Q_MAX, limits.bus]) | awaits_unit[self.grid.bus_row[limits.bus]]
        watched &= np.isfinite(limits.vm_set)
        band = self._range_mvar(ranges) + self._margin[Q_MAX] * SIGN[Q_MIN : Q_MAX + 1] + left.lost_mvar[:, None]
        return np.where(watched[:, None], band / self.grid.net.base_mva, np.nan)

    def in_base_case(self) -> Columns:
        """The base case's own violations."""
        entries = np.argwhere(self._in_base_case)
        listed, value = np.insert(entries, 0, -1, axis=1), self._normal_value[self._in_base_case]
        columns, index = self._columns(np.ascontiguousarray(listed), value, 0)
        limit, is_new = self._normal_limit[columns["kind"], index], np.zeros(len(index), bool)
        return columns | {"limit": limit, "base_value": columns["value"].copy(), "new": is_new}

    def violations(self, found: ScreenBuffers, items: Ints, left: UnitsLeft | None = None) -> tuple[Columns, Columns]:
        """What the lanes listed, sorted by place and named by `items`; and each place's severity and count.

        The items are outages if it is given the units that they leave, and otherwise scenarios.
        """
        listed, value = np.concatenate(found.listed), np.concatenate(found.value)
        findings.to_units(listed, self.grid.net.base_mva, value)
        if self._has_deviations or self.meters:
            rows: Any = listed[:, 0], listed[:, 1], listed[:, 2], value
            if self._has_deviations:
                rows = self._with_deviations(rows, np.concatenate(found.value))
            if self.meters:
                breaches = self._of_interfaces(self.meters, found, items if left else np.zeros_like(items))
                rows = tuple(map(np.append, rows, breaches))
            listed, value = np.column_stack(rows[:3]), rows[3]
        columns, index = self._columns(listed, value, len(items))
        place, kind = columns["item"], columns["kind"]
        columns["item"] = items[place]
        relative = ~columns["new"] & (not self._lists_all)  # where the excess counts from the base value
        if left and len((ranges := left.ranges).entry):
            keys = Lists(ranges.start, ranges.entry).owner * self.grid.size + ranges.limits.bus
            wanted = np.where((kind == Q_MIN) | (kind == Q_MAX), columns["item"] * self.grid.size + index, -1)
            entry = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            own = keys[entry] == wanted
            columns["limit"][own] = self._range_mvar(ranges)[entry[own], kind[own] - Q_MIN]
            columns["value"][own] -= left.lost_mvar[entry[own]]
            columns["new"][own], relative[own] = True, False

        excess = np.abs(columns["value"] - np.where(relative, columns["base_value"], columns["limit"]))
        severity = sum_by(place, scores(kind, excess), len(items))
        unsolved = np.where(found.solved, 0.0, np.nan)
        return columns, {"severity": severity + unsolved, "violations": np.bincount(place, None, len(items)) + unsolved}

    def _with_deviations(self, rows: _Rows, square: Floats) -> _Rows:
        """The lanes list a voltage that passes either of its limits. Give it a row for each that it does pass."""
        place, kind, index, value = rows
        at = np.flatnonzero((kind == UNDERVOLTAGE) | (kind == OVERVOLTAGE))
        side, kept = kind[at] - UNDERVOLTAGE, np.ones(len(kind), bool)
        kept[at], deviates = (
            SIGN[kind[at]] * (square[at] - self._voltage_squares(first)[side, index[at]]) > 0
            for first in (UNDERVOLTAGE, VOLTAGE_DROP)
        )
        at, side = at[deviates], side[deviates]
        more = place[at], VOLTAGE_DROP + side, index[at], np.abs(value[at] - self.base_value[UNDERVOLTAGE, index[at]])
        place, kind, index, value = (np.append(old[kept], new) for old, new in zip(rows, more, strict=True))
        return place, kind, index, value

    def _of_interfaces(self, meters: Meters, found: ScreenBuffers, outages: Ints) -> _Rows:
        place, index, mw = meters.flows_mw(found.summary, outages, np.flatnonzero(found.solved))
        side, at = np.nonzero(SIGN[INTERFACE_MIN:, None] * (mw - self.listed_past[INTERFACE_MIN:, index]) > 0)
        return place[at], INTERFACE_MIN + side, index[at], mw[at]

    def _range_mvar(self, ranges: Ranges) -> Floats:
        limits, case, grid = ranges.limits, self.case, self.grid
        return (np.column_stack([limits.q_min, limits.q_max]) + case.demand.imag[limits.bus, None]) * grid.net.base_mva

    def _columns(self, listed: Ints, value: Floats, places: int) -> tuple[Columns, Ints]:
        """The table of some (place, kind, index), in which the base case's place is -1; and each row's index."""
        net, count = self.grid.net, len(value)
        room = max(len(net.bus), len(net.branch), self._shape[1], (places + 1) * self._shape[0]) + 2
        labels, values, new = np.empty((5, count), np.int64), np.empty((2, count)), np.empty(count, bool)
        tables, start = (self.limit, self.base_value, self.old), np.zeros((2, room), np.int64)
        findings.tabulate(listed, names_of(self.grid), tables, start, labels, values, new)
        columns = {"item": labels[0], "kind": labels[1], "element": labels[3], "value": value[labels[4]]}
        return columns | {"limit": values[0], "base_value": values[1], "new": new}, labels[2]


def scores(kind: Ints, excess: Floats) -> Floats:
    """What each violation adds to the severity."""
    return _WEIGHT[kind] * (1 + excess / _UNIT[kind])
