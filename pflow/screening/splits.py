"""What each outage cuts off and stops, found from the graph before anything is solved.

Of the parts of an island that have a running source, the one with the most buses is kept; of equal ones, that with the
reference. A part is a few runs of the depth-first order, so its totals come from running sums.
"""

from functools import cached_property

import numpy as np

from ..kernels import cuts, single_cuts
from ..lists import Lists
from ..model.case import Case
from ..model.change import NO_ROWS, Change, NewValues
from ..model.units import slack_units
from ..network.tables import ISOLATED, PQ, PV, REFERENCE
from ..table import Bools, Complexes, Floats, Ints, places_of, sum_by
from .outages import OutageList
from .rewiring import Rewiring, ranges_of


def bridges(case: Case) -> Bools:
    """Whether the outage of each of the grid's branches splits its island."""
    forest, splits = case.forest, np.zeros(len(case.closed), dtype=bool)
    splits[forest.via[(forest.via >= 0) & (forest.low == forest.rank)]] = True
    return splits


class Splits:
    """A list of outages on a case. It also serves the cases that differ from that one in their injections alone.

    `branches` holds the grid's branches, and `units` places in `case.gen_row`. `loads` and `shunts` hold bus rows. The
    lists other than `branches` have only what the kept part loses. `closing`, `starting` and `gained` are those of the
    `rewiring`, which only a list with actions has.
    """

    def __init__(self, case: Case, outages: OutageList) -> None:
        self.case, self.grid, self.count, self._forest = case, case.grid, outages.size, case.forest
        grid, unit_index = case.grid, places_of(case.gen_row, len(case.grid.net.gen) + 1)
        self.outages, self.rewiring = outages, Rewiring(case, outages) if outages.actions else None
        opened, stopped = (own.opened, own.stopped) if (own := self.rewiring) else (outages.branches, outages.gens)
        self.branches, self.units = opened.mapped(grid.branch_index), stopped.mapped(unit_index)
        self.closing = self.starting = self.gained = Lists.empty(self.count)
        self.loads, self.shunts, self.items = outages.loads, outages.shunts, outages.items
        buses = outages.dead_buses.mapped(grid.bus_index)
        if len(buses.item):
            edges = Lists(grid.graph.start.astype(np.int64), grid.graph.edge.astype(np.int64))
            self.branches = self.branches.plus(*buses.through(edges))
            self.units = self.units.plus(*buses.through(Lists.of(case.gen_bus, unit_index[case.gen_row], grid.size)))

        if not case.is_whole:
            self.branches, buses = (
                self.branches.only(case.closed[self.branches.item]),
                buses.only(case.live[buses.item]),
            )

        self._is_source = case.topology.is_source[case.gen_row]
        self.order, self._units_at = self._forest.order, np.bincount(case.gen_bus[self._is_source], minlength=grid.size)
        self._real_buses = grid.summed((~case.topology.is_star).astype(np.int64))
        self._find_cuts()
        self.lost_link_mw = self._stop_links(unit_index) if len(grid.net.converter) else np.zeros(self.count)
        self.lost_nodes = self.lost(np.ones(grid.size)).astype(np.int64)
        is_plain = not grid.merging and not len(grid.net.transformer)  # every node is one bus
        self.lost_buses = self.lost_nodes if is_plain else self.lost(self._real_buses).astype(np.int64)
        self.is_blackout = self.lost_nodes == np.count_nonzero(case.live)
        self.islanding = self.lost_buses > buses.sums(self._real_buses)

        self.units = self._kept(self.units, case.gen_bus)
        self.loads, self.shunts = self._kept(self.loads, grid.bus_index), self._kept(self.shunts, grid.bus_index)
        if len(self.items.item):
            self.items = self._kept(self._not_named_twice(self.items), grid.bus_index[grid.items.bus])
        self.loses_reference = self.lost(case.bus_type == REFERENCE) > 0
        self.replaces_slack = self.loses_reference.copy()
        if len(self.units.item):
            self.replaces_slack |= self.units.sums(np.isin(case.gen_row, slack_units(case))) > 0
        if len((sources := self._lost_sources()).item):
            key, lost = np.unique(sources.owner * grid.size + case.gen_bus[sources.item], return_counts=True)
            outage, bus = np.divmod(key, grid.size)
            self.loses_reference[outage[(lost == self._units_at[bus]) & (case.bus_type[bus] == REFERENCE)]] = True
        self.frees_set_point = self._frees_set_point()

    @cached_property
    def only_open(self) -> Bools:
        """The outages under which the buses that stay keep their equipment and their set points."""
        lost = sum(np.diff(lists.start) for lists in (self.units, self.loads, self.shunts, self.items))
        if actions := self.outages.actions:
            lost += np.diff(actions.steps.start + actions.closed.start)
        return (lost == 0) & ~self.frees_set_point

    def touch(self, nodes: Bools) -> Bools:
        """The outages that open a branch at one of some nodes, or take anything else from it."""
        if not np.count_nonzero(nodes):
            return np.zeros(self.count, dtype=bool)
        grid, rows = self.grid, self.grid.by_row(nodes, False)
        count = self.branches.sums(nodes[grid.ends].any(axis=1)) + self.units.sums(nodes[self.case.gen_bus])
        if self.rewiring:
            count += self.closing.sums(nodes[grid.ends].any(axis=1)) + self.starting.sums(rows[grid.topology.gen_bus])
        return count + self.loads.sums(rows) + self.shunts.sums(rows) + self.items.sums(rows[grid.items.bus]) > 0

    def lost_load(self, by_row: Floats, by_item: Floats | None) -> Floats:
        """The sum of a quantity of loads over those that each outage cuts off or names, by bus row and by item."""
        lost = self.lost(self.grid.summed(by_row)) + self.loads.sums(by_row)
        return lost if by_item is None else lost + self.items.sums(by_item)

    def lost_load_mw(self, case: Case) -> Floats:
        """The load that each outage loses, less any that it restores. A whole bus counts net of static generation."""
        by_item = self.grid.items.totals.load.real * self.grid.items.are_in("load") if len(self.items.item) else None
        lost = self.lost_load(case.totals.load.real, by_item)
        return lost - self.gained.sums(self.grid.summed(case.totals.load.real)) if self.rewiring else lost

    def lost(self, values: Floats | Ints | Bools) -> Floats:
        """The sum of a quantity of nodes over what each outage cuts off."""
        return single_cuts.sum_over(self.cut_start, self.cut, values[self.order])

    def live(self, outage: int) -> Bools:
        """The nodes that an outage leaves energised."""
        live = self.case.live.copy()
        live[self.gained.at(outage)] = True
        for first, end in self.cut[self.cut_start[outage] : self.cut_start[outage + 1]]:
            live[self.order[first:end]] = False
        return live

    def switched(self) -> tuple[Lists, Lists]:
        """The branches that each outage opens or closes, and the ranges of `order` that go dead or come alive."""
        cuts, gained = Lists(self.cut_start, self.cut), self.gained
        if not self.rewiring:
            return self.branches, cuts
        owners = np.unique(gained.owner).tolist()
        more = [(outage, ranges_of(np.sort(self._forest.rank[gained.at(outage)]))) for outage in owners]
        return self.branches.plus(self.closing.owner, self.closing.item), cuts.extended(more)

    def island(self, outage: int) -> Ints:
        """The island of each node that an outage leaves live, by the numbers of the case's islands."""
        regrouping = self.rewiring and self.rewiring.regrouped.get(outage)
        return regrouping.island if regrouping else self.case.island

    def running(self, outage: int) -> Bools:
        """The units that an outage leaves running."""
        running = self.live(outage)[self.case.gen_bus]
        running[self.units.at(outage)] = False
        return running

    def new_references(self, outage: int) -> Ints:
        """The buses that take over a slack: in each island the PV bus with the largest total Pmax, or any unit's."""
        if not self.loses_reference[outage]:
            return NO_ROWS
        case, grid, island, types = self.case, self.grid, self.island(outage), self._types(outage)[self.grid.bus_row]
        rows = np.append(case.gen_row[self.running(outage)], self.starting.at(outage))
        rows = rows[case.topology.is_source[rows]]
        at = grid.bus_index[case.topology.gen_bus[rows]]
        buses = np.unique(at)
        buses = buses[~np.isin(island[buses], island[buses[types[buses] == REFERENCE]])]
        capacity = sum_by(at, grid.net.gen.p_max_mw[rows], grid.size)[buses]
        buses = buses[np.lexsort((grid.bus_row[buses], -capacity, types[buses] != PV))]
        return buses[np.unique(island[buses], return_index=True)[1]]

    def new_reference_buses(self) -> Floats:
        """The number of the first such bus for each outage; NaN where the references stay."""
        numbers = np.full(self.count, np.nan)
        for outage in self.loses_reference.nonzero()[0].tolist():
            if len(buses := self.new_references(outage)):
                numbers[outage] = self.grid.bus_id(buses[0])
        return numbers

    def change(self, outage: int, v: Complexes) -> Change:
        """An outage as a change, with the buses that it cuts off isolated. A new reference keeps its angle in `v`."""
        case, grid, branches, units = self.case, self.grid, self.branches.at(outage), self.units.at(outage)
        change = Change(
            opened=grid.branch_row[branches],
            stopped=case.gen_row[units],
            removed=self.items.at(outage),
            unloaded=self.loads.at(outage),
            unshunted=self.shunts.at(outage),
            keeps_islands=not self.lost_nodes[outage],
        )
        parts_group = len(grid.zero_impedance) and np.isin(branches, grid.zero_impedance).any()
        closed, started = grid.branch_row[self.closing.at(outage)], self.starting.at(outage)
        if not (self.lost_nodes[outage] or len(units) or parts_group or len(closed) or len(started)):
            return change
        if self.rewiring:  # what is dead now may come alive, so what is named there counts too
            opened, stopped = self.rewiring.opened.at(outage), self.rewiring.stopped.at(outage)
            change = change._replace(closed=closed, opened=np.union1d(change.opened, opened))
            change = change._replace(started=started, stopped=np.union1d(change.stopped, stopped))
        given, new, types = case.inputs.bus_type, self.new_references(outage), self._types(outage)
        types[~grid.by_row(self.live(outage), True)] = ISOLATED
        types[grid.bus_row[new]] = REFERENCE
        rows = np.flatnonzero(types != given)
        angles = NewValues(grid.bus_row[new], np.angle(v[new], deg=True))
        return change._replace(bus_type=NewValues(rows, types[rows]), va_deg=angles)

    def _types(self, outage: int) -> Ints:
        """By bus row. The buses that stay keep the types that the case has given them, whatever the network says."""
        topology = self.case.topology
        types = np.where(topology.has_unit, topology.bus_type, self.case.inputs.bus_type)
        if self.rewiring:
            self.rewiring.types(outage, types)
        return types

    def _lost_sources(self) -> Lists:
        return self.units.only(self._is_source[self.units.item]) if len(self.units.item) else self.units

    def _find_cuts(self) -> None:
        case, sources = self.case, self._lost_sources()
        weights = self._real_buses, self._units_at
        if self.branches.are_single and not len(sources.item):
            self.cut_start, self.cut = single_cuts.find(self._forest, *weights, len(case.closed), *self.branches)
        else:  # to this search, an open branch leads from a bus back to itself
            ends = (
                self.grid.ends
                if case.is_whole
                else np.where(case.closed[:, None], self.grid.ends, self.grid.ends[:, :1])
            )
            at = self._forest.rank[case.gen_bus[sources.item]]
            found = cuts.find(cuts.ranked(self._forest, ends, *weights), *self.branches, sources.start, at)
            self.cut_start, self.cut = found.cut_start, found.cut
        if rewiring := self.rewiring:
            self.cut_start, self.cut = rewiring.cuts(Lists(self.cut_start, self.cut), self.units)
            self.closing, self.starting, self.gained = rewiring.closing, rewiring.starting, rewiring.gained

    @property
    def _cut_owner(self) -> Ints:
        return Lists(self.cut_start, self.cut).owner

    def _stop_links(self, unit_index: Ints) -> Floats:
        """Add the ends of the links that lose one, and the units that stand for them. Returns the MW that stop.

        The loss of such a unit can leave a part of the grid without any, and that part can hold further ends.
        """
        grid, ends = self.grid, self.grid.link_ends
        item, rank = grid.items.of_rows("converter", ends.converter), self._forest.rank[grid.bus_index[ends.bus]]
        link_at_rank = Lists.of(rank, ends.link, grid.size)
        ends_of_link = Lists.of(ends.link, np.arange(len(item)), len(ends.carried_mw))
        link_of_item = np.full(len(grid.items.bus), -1)
        link_of_item[item] = ends.link
        links = self.items.mapped(link_of_item)
        while True:
            place, link = link_at_rank.between(*self.cut.T)
            links = links.plus(self._cut_owner[place], link)
            outage, end = links.through(ends_of_link)
            unit, before = unit_index[ends.gen[end]], len(self.units.item)
            self.items, self.units = (
                self.items.plus(outage, item[end]),
                self.units.plus(outage[unit >= 0], unit[unit >= 0]),
            )
            if len(self.units.item) == before:
                return links.sums(ends.carried_mw)
            self._find_cuts()

    def _not_named_twice(self, lists: Lists) -> Lists:
        """The lists of items, without those at a bus that loses all of their kind."""
        items, size, twice = self.grid.items, len(self.grid.bus_index), np.zeros(len(lists.item), dtype=bool)
        for whole, tables in ((self.loads, ("load", "static_gen")), (self.shunts, ("shunt",))):
            at_bus = np.isin(lists.owner * size + items.bus[lists.item], whole.owner * size + whole.item)
            twice |= at_bus & items.are_in(*tables)[lists.item]
        return lists.only(~twice)

    def _frees_set_point(self) -> Bools:
        """The outages that part a group of buses in which some unit's voltage is what it is because they are one."""
        case, grid, gen, frees = self.case, self.grid, self.grid.net.gen, np.zeros(self.count, dtype=bool)
        if groups := case.topology.groups:
            group, rows = groups.leader[grid.bus_row], case.gen_row
            bound = np.abs(case.vm_wanted - case.vm_set[case.gen_bus]) > 1e-12
            elsewhere = (gen.regulated_bus[rows] != 0) & (gen.regulated_bus[rows] != gen.bus[rows])
            bound |= elsewhere & ~np.isin(rows, case.remote_units)
            bound_groups = group[case.gen_bus[bound & (case.bus_type[case.gen_bus] != PQ)]]
            parting = grid.zero_impedance[np.isin(group[grid.ends[grid.zero_impedance, 0]], bound_groups)]
            frees[self.branches.owner[np.isin(self.branches.item, parting)]] = True
        return frees

    def _kept(self, lists: Lists, node_of: Ints) -> Lists:
        """The lists, without the elements whose node is dead or cut off."""
        if not len(lists.item):
            return lists
        width, node = self.grid.size + 1, node_of[lists.item]
        edges = (self._cut_owner[:, None] * width + self.cut).ravel()
        outside = np.searchsorted(edges, lists.owner * width + self._forest.rank[node], side="right") % 2 == 0
        is_live = self.case.live[node] | (self.gained.has(lists.owner, node) if len(self.gained.item) else False)
        return lists.only(outside & (node >= 0) & is_live)
