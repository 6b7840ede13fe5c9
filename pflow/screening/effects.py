"""What outages and their actions do at the buses that stay, and who makes up the power.

Screens merge no buses, so each node here is one bus.
"""

import numpy as np

from ..kernels.lanes import state
from ..kernels.reactive import HOLDING
from ..lists import Lists, starts
from ..model.change import Change, NewValues
from ..model.slack import SharedSlack
from ..model.state import State
from ..model.totals import BusTotals
from ..network.tables import PQ, REFERENCE
from ..powerflow import senses
from ..powerflow.base import Solution
from ..table import Bools, Floats, Ints, sum_by
from .amounts import Amounts, as_totals
from .engine import no_outage
from .ranges import UnitsLeft, started_mvar
from .splits import Splits


class Effects:
    """A list of outages at one solution. With a `shared_slack`, the units share what is lost."""

    def __init__(self, base: Solution, splits: Splits, shared_slack: SharedSlack | None) -> None:
        self.base, self.case, self.splits, self.shared_slack = base, base.case, splits, shared_slack
        case, result = base.case, base.result
        output_mw = result.gen.p_mw if result.converged else case.inputs.p_mw
        self.output_mw = output_mw[case.gen_row]
        self.amounts = Amounts(case, splits, output_mw) if splits.rewiring else None
        self.limits = base.point.case.limits  # the buses that the lanes may switch
        self.is_ambiguous = splits.touch(senses.ambiguous_nodes(case))
        self.needs_newton = splits.loses_reference | splits.frees_set_point | self.is_ambiguous
        if self.amounts:
            self.needs_newton |= self._beyond_lanes(self.amounts)
        if np.count_nonzero(self.limits.sense < 0):
            self.needs_newton |= self._may_turn_a_sense()
        self.at_buses = no_outage().changes._replace(start=np.zeros(splits.count + 1, np.int64))
        self._freed_mw = np.empty(0)
        if self.amounts or any(len(lists.item) for lists in (splits.units, splits.loads, splits.shunts, splits.items)):
            self.at_buses, self._freed_mw = self._at_buses()
        self.units_left = UnitsLeft(base, splits, self.needs_newton)
        self.limits = self.units_left.limits

    def for_kernels(self, band: Floats) -> state.Outages:
        """The outages as the lanes read them. `band` is that of `Ranges`."""
        branches, cuts = self.splits.switched()
        return state.Outages(*branches, *cuts, self.splits.order, self.at_buses, self.units_left.for_kernels(band))

    def change(self, outage: int) -> Change:
        """An outage with its pick-up."""
        change = self.splits.change(outage, self.start(outage).v)
        change = change._replace(p_mw=NewValues(self.case.gen_row, self.output_mw + self.pickup_mw(outage)))
        return self.amounts.changed(change, outage) if self.amounts else change

    def start(self, outage: int) -> State:
        """The base solution, as a start for an outage. A bus at which a unit starts holds its voltage."""
        solved, splits = self.base.state, self.splits
        if not splits.rewiring:
            return solved
        by_bus = solved.by_bus()
        by_bus[self.case.grid.bus_index[self.case.topology.gen_bus[splits.starting.at(outage)]]] = HOLDING
        return State.of(splits.rewiring.aligned(outage, splits.branches.at(outage), solved.v), by_bus, solved.origin)

    def lost_load_mw(self) -> Floats:
        """The load that each outage cuts off, names or sheds, less any that it restores."""
        lost = self.splits.lost_load_mw(self.case)
        return lost + self.amounts.shed_mw if self.amounts else lost

    def lost_generation_mw(self) -> Floats:
        """What the units that each outage loses gave, and the static generators that it names."""
        case, splits = self.case, self.splits
        lost = splits.lost(sum_by(case.gen_bus, self.output_mw, case.grid.size)) + splits.units.sums(self.output_mw)
        if len(splits.items.item):
            lost -= splits.items.sums(case.grid.items.totals.load.real * case.grid.items.are_in("static_gen"))
        return lost

    def pickup_mw(self, outage: int) -> Floats:
        """What each unit adds to its output. The slack takes what their limits leave over, and the change in losses."""
        case, splits, entries = self.case, self.splits, slice(*self.at_buses.start[outage : outage + 2])
        if self.shared_slack is None or not (
            splits.lost_nodes[outage] or entries.stop > entries.start or splits.island(outage) is not case.island
        ):
            return np.zeros(len(case.gen_row))
        running, live = splits.running(outage), splits.live(outage)
        dead = case.live & ~live
        missing = sum_by(case.island[case.gen_bus[~running]], self.output_mw[~running], case.islands)
        missing -= sum_by(case.island[dead], case.demand.real[dead], case.islands) * case.grid.net.base_mva
        island = splits.island(outage)
        if splits.rewiring and (regrouping := splits.rewiring.regrouped.get(outage)):
            missing = sum_by(regrouping.home, missing, case.islands)
            drawn = case.demand.real * case.grid.net.base_mva
            drawn -= sum_by(case.gen_bus, self.output_mw * running, case.grid.size)
            missing += sum_by(island[live], drawn[live], case.islands)
            missing -= sum_by(regrouping.home[case.island[live & case.live]], drawn[live & case.live], case.islands)
        missing -= sum_by(island[self.at_buses.bus[entries]], self._freed_mw[entries], case.islands)
        if self.amounts:  # a unit keeps the output that an action gives it
            running &= ~np.isin(case.gen_row, self.amounts.at_units.rows.at(outage))
        return self.shared_slack.share(missing, self.output_mw, running, island[case.gen_bus]).added_mw

    def schedules(self, outages: Ints) -> state.Injections | None:
        """The pick-ups of some outages, as a scenario for each."""
        if self.shared_slack is None:
            return None
        case, load = self.case, self.case.inputs.totals.constant_power
        gen_p, rows = np.tile(case.inputs.p_mw, (len(outages), 1)), np.outer([0, 0, 1], np.arange(len(outages)))
        for row, outage in zip(gen_p, outages.tolist(), strict=True):
            row[case.gen_row] += self.pickup_mw(outage)
        return state.Injections(load.real[None].copy(), load.imag[None].copy(), gen_p, rows)

    def _beyond_lanes(self, amounts: Amounts) -> Bools:
        """The outages whose actions the lanes cannot take."""
        case, grid, splits, gen = self.case, self.case.grid, self.splits, self.case.grid.net.gen
        assert splits.rewiring
        found, gen_node = np.zeros(splits.count, dtype=bool), grid.bus_index[case.topology.gen_bus]
        found[[*splits.rewiring.regrouped, *amounts.settings]] = True
        is_remote = (gen.regulated_bus != 0) & (gen.regulated_bus != gen.bus)
        delicate = case.bus_type == REFERENCE
        delicate[grid.ends[case.q_limits & (grid.series.imag > 0)]] = True  # it may have the other sense
        is_disputed = delicate[gen_node] | is_remote
        if controls := self.base.flow.controls:
            is_disputed |= controls.involved[gen_node] & (case.inputs.bus_type[case.topology.gen_bus] != PQ)
        found |= splits.starting.sums(is_disputed) > 0
        if len(grid.zero_impedance):  # a switch that joins two voltage controls leaves one of them
            weight = np.zeros(grid.size)
            weight[case.group_leader[case.bus_type != PQ]] = 1
            weight[case.group_leader[case.gen_bus[is_remote[case.gen_row]]]] = 2
            switches = splits.closing.only(np.isin(splits.closing.item, grid.zero_impedance))
            groups = Lists.of(
                switches.owner.repeat(2), case.group_leader[grid.ends[switches.item]].ravel(), splits.count
            )
            found |= groups.sums(weight) > 1
        if self.base.flow.wanted.shared_slack:  # all lanes give a governor the same room
            is_idle = np.zeros(len(gen), dtype=bool)
            is_idle[case.gen_row] = (SharedSlack(case).factor == 0) & ~delicate[case.gen_bus]
            found |= amounts.at_units.rows.sums(~is_idle) > 0
        return found

    def _may_turn_a_sense(self) -> Bools:
        """The lanes keep the base case's senses, which depend on the branches near a reversed bus.

        They also depend on the limit states of another such bus, or of one across its capacitor. Then any outage may
        turn them.
        """
        grid, buses = self.case.grid, self.limits.bus[self.limits.sense < 0]
        capacitors, at_bus = grid.series.imag > 0, np.isin(grid.ends, buses).any(axis=1)
        coupled = len(buses) > 1 or np.isin(grid.ends[capacitors & at_bus], self.limits.bus).all(axis=1).any()
        return coupled | (self.splits.switched()[0].sums(capacitors | at_bus) > 0)

    def _at_buses(self) -> tuple[state.BusChanges, Floats]:
        """An entry for each thing that is lost, and for each the MW of load, less fixed injection, that it frees."""
        case, grid, splits = self.case, self.case.grid, self.splits
        units, loads, shunts, items = splits.units, splits.loads, splits.shunts, splits.items
        at = case.gen_bus[units.item]
        q_mvar = np.where(case.bus_type[at] == PQ, case.scheduled_q[case.gen_row[units.item]], 0.0)
        parts = [
            (units.owner, at, BusTotals(fixed=self.output_mw[units.item] + 1j * q_mvar)),
            (loads.owner, grid.bus_index[loads.item], case.totals.loads().take(loads.item)),
            (shunts.owner, grid.bus_index[shunts.item], BusTotals(shunt=case.totals.shunt[shunts.item])),
        ]
        if len(items.item):
            lost = grid.items.totals.take(items.item)
            parts.append(
                (items.owner, grid.bus_index[grid.items.bus[items.item]], lost.limited() if case.q_limits else lost)
            )
        if self.amounts:  # what an action adds is lost with the other sign
            (buses_at, added), (units_at, mw) = self.amounts.at_buses, self.amounts.at_units
            parts.append((buses_at.owner, grid.bus_index[buses_at.item], as_totals(-added)))
            mvar = started_mvar(case, units_at.item)
            at_units = grid.bus_index[case.topology.gen_bus[units_at.item]]
            parts.append((units_at.owner, at_units, BusTotals(fixed=-mw - 1j * mvar)))
        owners, buses, totals = zip(*parts, strict=True)
        owner, lost = np.concatenate(owners), BusTotals.stacked(list(totals), list(map(len, owners)))
        freed, drawn = lost.load - lost.fixed, lost.shunt.conj()  # a shunt is a load of constant admittance
        dependent = -(lost.dependent + np.outer(drawn, [0, 1])) / grid.net.base_mva
        order, freed_mw = np.argsort(owner, kind="stable"), np.where(np.arange(len(owner)) < len(at), 0.0, freed.real)
        columns = np.concatenate(buses), (freed + drawn) / grid.net.base_mva, dependent
        return state.BusChanges(starts(owner, splits.count), *(column[order] for column in columns)), freed_mw[order]
