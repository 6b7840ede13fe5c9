"""What each outage cuts off, found from the graph before anything is solved.

The part of an island with the most buses that has a running unit is kept; in a tie, the one with the reference. A part
is a few runs of the depth-first order, so its totals come from running sums.
"""

import numpy as np

from ..kernels import cuts
from ..model.case import Case
from ..network.model import Network
from ..network.tables import ACTIVE_LOADS, ISOLATED, PQ, PV, REACTIVE_LOADS, REFERENCE
from ..table import Bools, Complexes, Floats, Ints, sum_by
from .outages import Lists, OutageList

_LOADS, _SHUNTS = (*ACTIVE_LOADS, *REACTIVE_LOADS), ("shunt_g_mw", "shunt_b_mvar")


def bridges(case: Case) -> Bools:
    """Whether the outage of each of the grid's branches splits its island."""
    forest, splits = case.forest, np.zeros(len(case.closed), dtype=bool)
    splits[forest.via[(forest.via >= 0) & (forest.low == forest.rank)]] = True
    return splits


class Splits:
    """A list of outages on a grid, by internal index. Elements that are not energised are left out."""

    def __init__(self, case: Case, outages: OutageList) -> None:
        self.grid = grid = case.grid
        self.count, self._forest = outages.size, case.forest
        unit_index = np.full(len(grid.net.gen), -1)
        unit_index[grid.gen_row] = np.arange(len(grid.gen_row))
        self.loads, self.shunts, buses = (self._internal(lists, grid.bus_index) for lists in outages[3:6])
        self.branches = self._internal(outages.branches, grid.branch_index)
        self.units = self._internal(outages.gens, unit_index)
        if len(buses.item):
            at_bus = Lists(grid.graph.start.astype(np.int64), grid.graph.edge.astype(np.int64))
            self.branches = self._with(self.branches, buses, at_bus)
            self.units = self._with(self.units, buses, Lists.of(grid.gen_bus, unit_index[grid.gen_row], grid.size))

        self.units_at = np.bincount(grid.gen_bus, minlength=grid.size)
        graph = cuts.ranked(self._forest, grid.two_ports.ends, self.units_at)
        lost_at = self._forest.rank[grid.gen_bus[self.units.item]]
        found = cuts.find(graph, *self.branches, self.units.start, lost_at)
        self.order, self.cut_start, self.cut = self._forest.order, found.cut_start, found.cut
        self._cut_owner = Lists(self.cut_start, self.cut).owner
        self.lost_buses = sum_by(self._cut_owner, self.cut[:, 1] - self.cut[:, 0], self.count).astype(np.int64)
        self.islanding = self.lost_buses > np.diff(buses.start)

        # From here on the lists hold only what the kept part loses.
        self.loads, self.shunts = (self._kept(lists, lists.item) for lists in (self.loads, self.shunts))
        self.units = self._kept(self.units, grid.gen_bus[self.units.item])
        self.loses_reference = self.lost(grid.bus_type == REFERENCE) > 0
        if len(self.units.item):
            key = self.units.owner * grid.size + grid.gen_bus[self.units.item]
            key, lost = np.unique(key, return_counts=True)
            outage, bus = np.divmod(key, grid.size)
            self.loses_reference[outage[(lost == self.units_at[bus]) & (grid.bus_type[bus] == REFERENCE)]] = True
        self.frees_set_point = self._frees_set_point()

    def only_opens(self, outage: int) -> bool:
        """Whether the buses that stay keep their equipment and their set points, so that `problem_of` holds."""
        lost = any(len(lists.at(outage)) for lists in (self.units, self.loads, self.shunts))
        return not lost and not self.frees_set_point[outage]

    def lost_load(self, values: Floats) -> Floats:
        """The sum of a bus quantity over the loads that each outage cuts off or names."""
        return self.lost(values) + sum_by(self.loads.owner, values[self.loads.item], self.count)

    def lost(self, values: Floats | Bools) -> Floats:
        """The sum of a bus quantity over what each outage cuts off."""
        # Running sums in two parts, the first exact, so that the loads of far buses leave no rounding in a difference.
        coarse = np.round(values * 2.0**16) / 2.0**16
        sums = (np.append(0.0, np.cumsum(part[self.order]))[self.cut] for part in (coarse, values - coarse))
        return np.add(*(sum_by(self._cut_owner, ends[:, 1] - ends[:, 0], self.count) for ends in sums))

    def live(self, outage: int) -> Bools:
        """The buses that an outage leaves energised."""
        live = np.ones(len(self.order), dtype=bool)
        for first, end in self.cut[self.cut_start[outage] : self.cut_start[outage + 1]]:
            live[self.order[first:end]] = False
        return live

    def running(self, outage: int) -> Bools:
        """The units that an outage leaves running."""
        running = self.live(outage)[self.grid.gen_bus]
        running[self.units.at(outage)] = False
        return running

    def new_references(self, outage: int) -> Ints:
        """The buses that take over a slack: in each island the PV bus with the largest total Pmax, or any unit's."""
        if not self.loses_reference[outage]:
            return np.empty(0, np.int64)
        grid, running = self.grid, self.running(outage)
        buses = np.unique(grid.gen_bus[running])
        buses = buses[~np.isin(grid.island[buses], grid.island[buses[grid.bus_type[buses] == REFERENCE]])]
        capacity = sum_by(grid.gen_bus[running], grid.net.gen.p_max_mw[grid.gen_row[running]], grid.size)[buses]
        buses = buses[np.lexsort((grid.bus_row[buses], -capacity, grid.bus_type[buses] != PV))]
        return buses[np.unique(grid.island[buses], return_index=True)[1]]

    def new_reference_buses(self) -> Floats:
        """The number of the first such bus for each outage; NaN where the references stay."""
        grid, numbers = self.grid, np.full(self.count, np.nan)
        for outage in np.flatnonzero(self.loses_reference).tolist():
            for bus in self.new_references(outage)[:1]:
                numbers[outage] = grid.net.bus.id[grid.bus_row[bus]]
        return numbers

    def problem_of(self, case: Case, outage: int, v: Complexes) -> Case:
        """What an outage of branches and buses leaves. A new reference keeps its angle in `v`."""
        case = case.without(self.branches.at(outage), self.live(outage))
        for bus in self.new_references(outage).tolist():
            case = case.with_reference(bus, float(np.angle(v[bus])))
        return case

    def start_of(self, outage: int, v: Complexes) -> Complexes:
        """Voltages of the intact grid as a start for that problem: a new reference goes back to its set point."""
        if self.loses_reference[outage]:
            buses, v = self.new_references(outage), v.copy()
            v[buses] *= self.grid.vm_set[buses] / abs(v[buses])
        return v

    def network(self, outage: int, net: Network) -> Network:
        """What an outage leaves of a network on this grid, with the buses that it cuts off isolated."""
        grid = self.grid
        bus = {name: getattr(net.bus, name).copy() for name in (*_LOADS, *_SHUNTS, "type")}
        bus["type"][grid.bus_row] = np.where(self.live(outage), grid.bus_type, ISOLATED)
        bus["type"][grid.bus_row[self.new_references(outage)]] = REFERENCE
        for names, lists in ((_LOADS, self.loads), (_SHUNTS, self.shunts)):
            for name in names:
                bus[name][grid.bus_row[lists.at(outage)]] = 0
        running, closed = net.gen.in_service.copy(), net.branch.in_service.copy()
        running[grid.gen_row[self.units.at(outage)]] = closed[grid.branch_row[self.branches.at(outage)]] = False
        return net.replace(
            bus=net.bus.replace(**bus),
            gen=net.gen.replace(in_service=running),
            branch=net.branch.replace(in_service=closed),
        )

    def _frees_set_point(self) -> Bools:
        """The outages that open a tie among buses where some unit's voltage is what it is because of the ties."""
        grid, gen, frees = self.grid, self.grid.net.gen, np.zeros(self.count, dtype=bool)
        if tied := grid.topology.tied:
            group, rows = tied.leader[grid.bus_row], grid.gen_row
            bound = np.abs(gen.vm_set_pu[rows] - grid.vm_set[grid.gen_bus]) > 1e-12
            bound |= (gen.regulated_bus[rows] != 0) & (gen.regulated_bus[rows] != gen.bus[rows])
            groups = group[grid.gen_bus[bound & (grid.bus_type[grid.gen_bus] != PQ)]]
            zero_impedance = grid.zero_impedance[np.isin(group[grid.two_ports.ends[grid.zero_impedance, 0]], groups)]
            frees[self.branches.owner[np.isin(self.branches.item, zero_impedance)]] = True
        return frees

    def _internal(self, lists: Lists, index: Ints) -> Lists:
        if not len(lists.item):
            return lists
        item = index[lists.item]
        return Lists.of(lists.owner[item >= 0], item[item >= 0], self.count)

    def _with(self, lists: Lists, buses: Lists, at_bus: Lists) -> Lists:
        """The lists, with the elements that stand at the outages' buses."""
        place, item = at_bus.gather(buses.item)
        return Lists.of(np.append(lists.owner, buses.owner[place]), np.append(lists.item, item), self.count)

    def _kept(self, lists: Lists, bus: Ints) -> Lists:
        """The lists, without the items whose bus is cut off."""
        if not len(bus):
            return lists
        width = self.grid.size + 1
        edges = (self._cut_owner[:, None] * width + self.cut).ravel()
        kept = np.searchsorted(edges, lists.owner * width + self._forest.rank[bus], side="right") % 2 == 0
        return Lists.of(lists.owner[kept], lists.item[kept], self.count)
