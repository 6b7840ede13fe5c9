"""The reactive ranges and set points that outages leave at the buses where they stop or start units."""

import numpy as np

from ..kernels.lanes import state
from ..kernels.reactive import Limits, own_limits
from ..lists import Lists
from ..model.case import Case
from ..network.tables import PQ, PV
from ..powerflow.base import Solution
from ..table import Bools, Floats, Ints, sum_by
from .engine import no_outage
from .splits import Splits


def started_mvar(case: Case, rows: Ints) -> Floats:
    """The given Mvar of those of some generator rows that start on a PQ bus."""
    on_pq = case.inputs.bus_type[case.topology.gen_bus[rows]] == PQ
    return np.where(on_pq & ~case.topology.running[rows], case.scheduled_q[rows], 0.0)


class UnitsLeft:
    """`ranges` has those buses as the lanes read them, and `limits` all the buses that the lanes may switch.

    Those include each bus that loses every unit or gains its first. `lost_mvar` is, for each entry of `ranges`, the
    output that the lanes still count although it is gone. An outage that moves a set point `needs_newton`.
    """

    def __init__(self, base: Solution, splits: Splits, needs_newton: Bools) -> None:
        self._case, self._splits, self.limits = base.case, splits, base.point.case.limits
        self.ranges, self.lost_mvar = (
            no_outage().ranges._replace(start=np.zeros(splits.count + 1, np.int64)),
            np.empty(0),
        )
        if len(splits.units.item) or len(splits.starting.item) or np.count_nonzero(splits.loses_reference):
            # The units of some buses are members of a regulator.
            taken = base.flow.controls.taken if base.flow.controls else np.zeros(base.grid.size, dtype=bool)
            if len((buses := self._buses()).item):
                self._find_ranges(buses, taken, needs_newton)

    def for_kernels(self, band: Floats) -> state.Ranges:
        """With their `band`. Without reactive limits, the range of a started unit is only watched."""
        ranges, limits = self.ranges._replace(band=band), self.ranges.limits
        if self._case.q_limits or not len(self._splits.starting.item):
            return ranges
        is_free = (ranges.entry >= 0) & np.isfinite(limits.vm_set)
        q_min, q_max = np.where(is_free, -np.inf, limits.q_min), np.where(is_free, np.inf, limits.q_max)
        return ranges._replace(limits=limits._replace(q_min=q_min, q_max=q_max))

    def _buses(self) -> Lists:
        """Where the base case's watch on reactive output fails: where units stop or start, or a PQ bus turns slack."""
        case, splits = self._case, self._splits
        owner = [splits.units.owner, splits.starting.owner]
        bus = [case.gen_bus[splits.units.item], case.grid.bus_index[case.topology.gen_bus[splits.starting.item]]]
        if (case.bus_type[case.gen_bus] == PQ).any():
            for outage in np.flatnonzero(splits.loses_reference).tolist():
                new = splits.new_references(outage)
                bus.append(new[case.bus_type[new] == PQ])
                owner.append(np.full(len(bus[-1]), outage))
        return Lists.of(np.concatenate(owner), np.concatenate(bus), splits.count)

    def _running(self, buses: Lists) -> tuple[Ints, Ints, Floats]:
        """The units that then run there, by row: each one's entry, its row and its set point. Sets `lost_mvar`."""
        case, grid, units, starting = self._case, self._case.grid, self._splits.units, self._splits.starting
        outage, bus, count = buses.owner, buses.item, len(case.gen_row)
        place, unit = Lists.of(case.gen_bus, np.arange(count), grid.size).gather(bus)
        lost = units.has(outage[place], unit)
        lost_mvar = sum_by(place[lost], case.scheduled_q[case.gen_row[unit[lost]]], len(bus))
        node = grid.bus_index[case.topology.gen_bus[starting.item]]
        at = np.searchsorted(outage * grid.size + bus, starting.owner * grid.size + node)
        self.lost_mvar = lost_mvar * (case.bus_type[bus] == PQ) - sum_by(
            at, started_mvar(case, starting.item), len(bus)
        )
        rows, own = np.append(case.gen_row[unit[~lost]], starting.item), case.inputs.vm_set_pu[starting.item]
        order, wanted = rows.argsort(kind="stable"), np.append(case.vm_wanted[unit[~lost]], np.where(own > 0, own, 1.0))
        return np.append(place[~lost], at)[order], rows[order], wanted[order]

    def _find_ranges(self, buses: Lists, taken: Bools, needs_newton: Bools) -> None:
        case, grid, gen = self._case, self._case.grid, self._case.grid.net.gen
        outage, bus, is_pq = buses.owner, buses.item, case.bus_type[buses.item] == PQ
        place, rows, wanted = self._running(buses)
        q_min, q_max = (
            sum_by(place, q[rows], len(bus)) / grid.net.base_mva - case.demand.imag[bus]
            for q in (gen.q_min_mvar, gen.q_max_mvar)
        )
        vm_set = np.where(is_pq, np.nan, np.inf)  # with no unit left: infinity frees a held voltage
        vm_set[place] = wanted  # the last row wins
        gains = ~case.topology.has_unit[grid.bus_row[bus]] & (case.inputs.bus_type[grid.bus_row[bus]] != PQ)
        held = case.vm_set.copy()
        held[bus[gains]] = vm_set[gains]  # the lanes have one set point for each bus
        moves = np.isfinite(vm_set) & (vm_set != held[bus])
        moves |= np.isin(bus, grid.ends[grid.zero_impedance])
        needs_newton[outage[moves & (gains | ~is_pq)]] = True

        vm_set[taken[bus] & np.isinf(vm_set)] = np.nan
        switches = (case.bus_type[bus] == PV) & ~taken[bus] & (case.q_limits | np.isinf(vm_set))
        if not case.q_limits:
            freed = np.unique(bus[switches])
            unlimited = np.full(len(freed), np.inf)
            self.limits = own_limits(freed, -unlimited, unlimited, case.vm_set[freed])
        if (gains := gains & ~needs_newton[outage]).any():
            idle, switches = np.unique(bus[gains]), switches | gains
            more = own_limits(idle, case.injection.imag[idle], case.injection.imag[idle], np.full(len(idle), np.inf))
            order = np.argsort(np.append(self.limits.bus, idle))
            self.limits = Limits._make(np.append(*pair)[order] for pair in zip(self.limits, more, strict=True))
        entry = np.where(switches, np.searchsorted(self.limits.bus, bus), -1)
        self.ranges = state.Ranges(buses.start, own_limits(bus, q_min, q_max, vm_set), entry, np.empty((0, 2)))
