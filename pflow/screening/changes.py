"""What outages of units, loads and shunts change at the buses that stay, and who makes up the power."""

import numpy as np

from ..kernels.lanes import state
from ..kernels.reactive import Limits
from ..model.case import scheduled_q
from ..network.loads import whole_load
from ..network.model import Network
from ..network.tables import PQ, PV
from ..powerflow.regulators import share
from ..table import Floats, Ints, sum_by
from .case import Solution
from .engine import no_outage
from .outages import Lists, starts
from .splits import Splits


class Changes:
    """A list of outages at one solution. With `participation`, a factor for each unit, the units share what is lost."""

    def __init__(self, solution: Solution, splits: Splits, participation: Floats | None) -> None:
        self.solution, self.splits, self.participation = solution, splits, participation
        grid, base = solution.grid, solution.result
        self.output_mw = (base.gen.p_mw if base.converged else grid.net.gen.p_mw)[grid.gen_row]
        self.limits = solution.case.case.limits  # the buses that the lanes may switch
        self.needs_newton = splits.loses_reference | splits.frees_set_point
        nothing, start = no_outage(), np.zeros(splits.count + 1, np.int64)
        changed = len(splits.units.item) + len(splits.loads.item) + len(splits.shunts.item)
        self.at_buses = self._at_buses() if changed else nothing.changes._replace(start=start)
        ranged = self._ranged_buses()
        self.ranges = self._ranges(ranged) if len(ranged.item) else nothing.ranges._replace(start=start)

    def for_kernels(self, band: Floats) -> state.Outages:
        """The outages as the lanes read them. `band` is that of `Ranges`."""
        splits, ranges = self.splits, self.ranges._replace(band=band)
        return state.Outages(*splits.branches, splits.cut_start, splits.cut, splits.order, self.at_buses, ranges)

    def only_opens(self, outage: int) -> bool:
        """Whether the buses that stay keep their equipment and their schedules."""
        return self.participation is None and self.splits.only_opens(outage)

    def lost_mw(self) -> tuple[Floats, Floats]:
        """The load and the generation that each outage loses."""
        grid, splits = self.solution.grid, self.splits
        load, output = whole_load(grid.net).real[grid.bus_row], self.output_mw
        return (
            splits.lost_load(load),
            splits.lost(sum_by(grid.gen_bus, output, grid.size))
            + sum_by(splits.units.owner, output[splits.units.item], splits.count),
        )

    def pickup_mw(self, outage: int) -> Floats:
        """What each unit adds to its output. The slack takes what their limits leave over, and the change in losses."""
        grid, splits, gen = self.solution.grid, self.splits, self.solution.grid.net.gen
        added = np.zeros(len(grid.gen_row))
        if self.participation is None or (not splits.lost_buses[outage] and not len(self._changed_buses(outage))):
            return added
        running, dead, dropped = splits.running(outage), ~splits.live(outage), splits.loads.at(outage)
        island, islands = grid.island[grid.gen_bus], grid.topology.islands
        missing = sum_by(island[~running], self.output_mw[~running], islands)
        for buses, demand in ((dead, grid.demand), (dropped, grid.load)):
            missing -= sum_by(grid.island[buses], demand.real[buses], islands) * grid.net.base_mva
        down, up = (limit[grid.gen_row] - self.output_mw for limit in (gen.p_min_mw, gen.p_max_mw))
        for k in np.flatnonzero(missing):
            added += share(missing[k], self.participation * (running & (island == k)), down, up)[0]
        return added

    def schedules(self, outages: Ints) -> state.Injections | None:
        """The pick-ups of some outages, as a scenario for each."""
        if self.participation is None:
            return None
        grid, net = self.solution.grid, self.solution.grid.net
        gen_p, rows = np.tile(net.gen.p_mw, (len(outages), 1)), np.outer([0, 0, 1], np.arange(len(outages)))
        for row, outage in zip(gen_p, outages.tolist(), strict=True):
            row[grid.gen_row] += self.pickup_mw(outage)
        return state.Injections(net.bus.load_p_mw[None], net.bus.load_q_mvar[None], gen_p, rows)

    def network(self, outage: int) -> Network:
        """The network as an outage leaves it, with the buses that it cuts off isolated."""
        grid, net = self.solution.grid, self.splits.network(outage, self.solution.grid.net)
        angle, output = net.bus.va_deg.copy(), net.gen.p_mw.copy()
        new = grid.bus_row[self.splits.new_references(outage)]
        angle[new] = self.solution.result.bus.va_deg[new]
        output[grid.gen_row] = self.output_mw + self.pickup_mw(outage)
        return net.replace(bus=net.bus.replace(va_deg=angle), gen=net.gen.replace(p_mw=output))

    def _changed_buses(self, outage: int) -> Ints:
        return self.at_buses.bus[self.at_buses.start[outage] : self.at_buses.start[outage + 1]]

    def _at_buses(self) -> state.Changes:
        grid, splits = self.solution.grid, self.splits
        units, loads, shunts = splits.units, splits.loads, splits.shunts
        rows, at = grid.gen_row[units.item], grid.gen_bus[units.item]
        q_mvar = scheduled_q(grid, self.solution.case.conditions.q_limits)[rows] * (grid.bus_type[at] == PQ)
        drawn = grid.shunt[shunts.item].conj()
        injection = [-(self.output_mw[units.item] + 1j * q_mvar) / grid.net.base_mva, grid.load[loads.item], drawn]
        dependent = [np.zeros((len(lists.item), 2), np.complex128) for lists in (units, loads, shunts)]
        if len(grid.dependent):
            dependent[1] -= grid.dependent[loads.item]
        dependent[2][:, 1] -= drawn
        owner = np.concatenate([units.owner, loads.owner, shunts.owner])
        order = np.argsort(owner, kind="stable")
        columns = (np.concatenate(parts)[order] for parts in ([at, loads.item, shunts.item], injection, dependent))
        return state.Changes(starts(owner, splits.count), *columns)

    def _ranged_buses(self) -> Lists:
        """Where the base case's watch on reactive output does not hold: at lost units, and at a PQ bus turned slack."""
        grid, splits = self.solution.grid, self.splits
        owner, bus = [splits.units.owner], [grid.gen_bus[splits.units.item]]
        if (grid.bus_type[grid.gen_bus] == PQ).any():
            for outage in np.flatnonzero(splits.loses_reference).tolist():
                new = splits.new_references(outage)
                bus.append(new[grid.bus_type[new] == PQ])
                owner.append(np.full(len(bus[-1]), outage))
        return Lists.of(np.concatenate(owner), np.concatenate(bus), splits.count)

    def _ranges(self, buses: Lists) -> state.Ranges:
        """It also marks the outages that move a set point, and lets the lanes switch the buses that lose every unit."""
        grid, units, gen = self.solution.grid, self.splits.units, self.solution.grid.net.gen
        outage, bus, count = buses.owner, buses.item, len(grid.gen_row)
        place, unit = Lists.of(grid.gen_bus, np.arange(count), grid.size).gather(bus)
        left = ~np.isin(outage[place] * count + unit, units.owner * count + units.item)
        place, rows = place[left], grid.gen_row[unit[left]]
        q_min, q_max = (
            sum_by(place, q[rows], len(bus)) / grid.net.base_mva - grid.demand.imag[bus]
            for q in (gen.q_min_mvar, gen.q_max_mvar)
        )
        vm_set = np.where(grid.bus_type[bus] == PQ, np.nan, np.inf)  # with no unit left: infinity frees a held voltage
        vm_set[place] = gen.vm_set_pu[rows]  # the last row wins
        moves = np.isfinite(vm_set) & (vm_set != grid.vm_set[bus])
        moves |= np.isin(bus, grid.two_ports.ends[grid.zero_impedance])
        self.needs_newton[outage[moves & (grid.bus_type[bus] != PQ)]] = True

        limited = self.solution.case.conditions.q_limits
        switches = (grid.bus_type[bus] == PV) & (limited | np.isinf(vm_set))
        if not limited:
            freed = np.unique(bus[switches])
            unlimited = np.full(len(freed), np.inf)
            self.limits = Limits(freed, -unlimited, unlimited, freed, grid.vm_set[freed])
        entry = np.where(switches, np.searchsorted(self.limits.bus, bus), -1)
        return state.Ranges(buses.start, Limits(bus, q_min, q_max, bus, vm_set), entry, np.empty((0, 2)))
