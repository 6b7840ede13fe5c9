"""Scenarios through the lanes, on the factors of the base case or of a point nearer to them."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.lanes import monitor
from ..kernels.lanes.state import Queue
from ..kernels.power import branch_flows
from ..lists import Lists
from ..model.monitor import larger_current
from ..model.set_points import HeldVoltages
from ..model.workspace import PerThread
from ..network.model import Network
from ..network.tables import PQ
from ..powerflow.base import BaseFlow, Solution
from ..table import Chunk, Columns, Floats, Ints, positions
from . import report
from .conditions import Conditions
from .effects import Effects
from .engine import Engine, ScreenBuffers, no_outage, queue_of
from .interfaces import EVERY, NEVER, Meters
from .scenarios import Patterns, Scenarios
from .schedules import RareStatuses, is_switched_alike, networks, own_networks
from .splits import Splits
from .watch import Watchlist

# Scenarios get factors of their own, at their mean, if that moves this share of the injections. Each twentieth costs
# about one pass more, and new factors as much as two hundred passes.
_DRIFT, _LEAST_TO_SHARE, _SAMPLE = 0.08, 16, 8
_FRUITLESS = 2  # times that a scenario's own factors may solve none of those that are left
_LEAST_MOVE_MVAR = 5.0  # of a continuous device, to be listed
_FLOWS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "flow_mva")


class Batching:
    """Scenarios on one case. The case itself need not have a solution."""

    def __init__(
        self,
        conditions: Conditions,
        voltages: bool,
        flows: bool,
        flow: BaseFlow | None = None,
        reference: Solution | None = None,
    ) -> None:
        """Violations are old or new as against the `reference`, which is by default the case itself."""
        self.conditions, self.voltages, self.flows = conditions, voltages, flows
        self.base = (flow or conditions.flow()).solve()
        self._reference, self._last = reference, PerThread[list[Batching]]()
        self.watchlist = Watchlist(self.base, None, self._meters(1), reference)
        self.engine = self._engine(self._without_steps(self.base.flow) if self.base.flow.controls else self.base)
        self.engine.has_factors &= self.engine.solution.result.status == "solved"  # a suspect root would lead to others

    def __reduce__(self) -> tuple[Any, ...]:
        return Batching, (self.conditions, self.voltages, self.flows)

    def do(self, items: Ints, scenarios: Scenarios) -> Chunk:
        """Solve some scenarios: a table of them, and one of their violations."""
        quantities = own_networks(self.base.flow)
        if not scenarios.given.keys() & quantities:
            return self._on_this_network(items, scenarios)
        chunks, given = [], self.conditions.net
        rare = None if self.base.flow.controls else RareStatuses.among(given, scenarios)
        with suppress(InputError):  # which their elements may cause only when they are all in service together
            if rare and (chunk := self._on(rare.net)._as_outages(items[rare.places], rare, self.watchlist)):
                left = np.flatnonzero(~np.isin(items, chunk["row"]["item"]))
                chunks, items, scenarios = [chunk], items[left], scenarios.take(left)
        for net, places in networks(given, scenarios, quantities) if len(items) else ():
            batching, own = self._on(net), scenarios.take(places)
            chunks.append(batching._on_this_network(items[places], own))
            chunks[-1]["row"]["load_mw"] = own.load_mw(batching.base.case)
        return report.tables(chunks)

    def _on(self, net: Network) -> "Batching":
        """The batching of a network with other statuses. Each thread keeps its last one."""
        if net is self.conditions.net:
            return self
        last = self._last.get(list)
        if not (last and is_switched_alike(last[0].conditions.net, net)):
            start = self.base.result if self.base.result.converged else self.conditions.start
            last[:] = [
                Batching(self.conditions._replace(net=net, start=start), self.voltages, self.flows, None, self.base)
            ]
        return last[0]

    def _on_this_network(self, items: Ints, scenarios: Scenarios) -> Chunk:
        patterns, places, found = self._patterns(scenarios), np.arange(len(items)), self._buffers(len(items))
        from_base = self._queue(patterns, places, None)
        if len(items) >= _LEAST_TO_SHARE and self._is_far(patterns.mean(places[:: len(places) // _SAMPLE])):
            self._run_around(self._without_steps(self._flow(patterns, places)), patterns, places, found)
        else:
            self.engine.run(from_base, found)

        fruitless = 0
        for place in np.flatnonzero(~found.solved).tolist():
            if found.solved[place]:
                continue
            alone = np.array([place])
            solution = self._flow(patterns, alone).solve()
            result = solution.result
            found.note(place, solution.outcomes[-1].final.method, result.status, result.iterations, result.mismatch_pu)
            if result.converged:
                self.engine.record(from_base._replace(place=alone), found, solution.state.v, solution.readings)
                if (
                    fruitless < _FRUITLESS
                    and not found.moved
                    and (left := np.count_nonzero(found.status == "not_run")) > 1
                ):
                    self._run_around(solution, patterns, alone, found)
                    fruitless += left == np.count_nonzero(found.status == "not_run")

        return self._chunk(items, found, *self.watchlist.violations(found, items)) | report.actions(found, items)

    def _as_outages(self, items: Ints, rare: RareStatuses, of_given: Watchlist) -> Chunk | None:
        """The chunk of those that the lanes solve as outages of this network, on the factors at their mean.

        They leave the scenarios that cut off a bus, stop a slack unit or hand a bus to another set point.
        """
        patterns, places = self._patterns(rare.scenarios), np.arange(len(items))
        around = self._flow(rare.with_output(patterns, 0.0), places).solve()
        if around.result.status != "solved":
            return None
        splits, grid = Splits(around.case, rare.outages), around.grid
        effects = Effects(around, splits, None)
        is_left = effects.needs_newton | splits.replaces_slack | (splits.lost_nodes > 0) | (splits.lost_link_mw != 0)
        is_left |= np.diff(splits.items.start) > 0
        ranges = Lists(effects.units_left.ranges.start, effects.units_left.ranges.limits.bus)
        is_freed = np.isinf(effects.units_left.ranges.limits.vm_set)
        if patterns.held:  # a bus that keeps some of its units may then follow another one
            is_left[ranges.owner[~is_freed & (around.case.bus_type[ranges.item] != PQ)]] = True
        watchlist = Watchlist(around, None, self._meters(len(items)), self._reference or self.base)
        outages = effects.for_kernels(watchlist.band(effects.units_left))
        # The lanes take off what a unit gives at the mean, so a scenario in which it is off must give just that.
        patterns = rare.with_output(patterns, around.result.gen.p_mw)
        queue = self._queue(patterns, places[~is_left], places)._replace(outage=places)
        if patterns.held:
            column = positions(queue.held, ranges.item[is_freed])
            queue.vm_set[ranges.owner[is_freed][column >= 0], column[column >= 0]] = np.inf
        found = self._buffers(len(items))
        Engine(around, outages, watchlist.for_kernels(around), effects.limits).run(queue, found)
        if not (solved := np.flatnonzero(found.solved)).size:
            return None

        violations, totals = watchlist.violations(found, places, effects.units_left)
        rare.judge_units(violations, of_given)
        chunk = self._chunk(items, found, violations | {"item": items[violations["item"]]}, totals)
        for name in chunk["row"].keys() & _FLOWS:
            chunk["row"][name][splits.branches.owner, grid.branch_row[splits.branches.item]] = 0.0
        chunk["row"]["max_loading_pct"][np.isnan(chunk["row"]["max_loading_branch"])] = np.nan  # no rated one is left
        chunk["row"]["load_mw"] = rare.scenarios.load_mw(self.base.case)
        return chunk | {"row": {name: column[solved] for name, column in chunk["row"].items()}}

    def _patterns(self, scenarios: Scenarios) -> Patterns:
        patterns, case = scenarios.patterns(self.base.case), self.base.case
        if "gen_vm_set_pu" not in scenarios.given or self.base.flow.controls:
            return patterns
        units = scenarios.given["gen_vm_set_pu"].place
        return patterns._replace(held=HeldVoltages.of(case.topology, case.grid.bus_row, units))

    def _meters(self, outages: int) -> Meters | None:
        interfaces = self.conditions.criteria.interfaces
        under = np.where(interfaces.is_flowgate, NEVER, EVERY)
        return Meters(interfaces, self.base.grid, under, outages) if len(under) else None

    def _buffers(self, count: int) -> ScreenBuffers:
        interfaces = self.watchlist.meters.columns if self.watchlist.meters else 0
        return ScreenBuffers(count, self.base.case, self.voltages or self.flows, interfaces)

    def _chunk(self, items: Ints, found: ScreenBuffers, violations: Columns, totals: Columns) -> Chunk:
        rows = report.summary(self.base.grid, found, self.base.flow.monitor.has_ratings) | totals
        rows["imbalance_mw"] = found.summary[:, monitor.SLACK] * self.base.grid.net.base_mva
        return {"row": {"item": items} | rows | self._series(found), "violation": violations}

    def _engine(self, around: Solution) -> Engine:
        arguments = around, no_outage(), self.watchlist.for_kernels(around), around.point.case.limits
        if not around.flow.controls:
            return Engine(*arguments)
        from .controls import ControlledEngine

        return ControlledEngine(*arguments, _LEAST_MOVE_MVAR)

    def _flow(self, patterns: Patterns, scenarios: Ints) -> BaseFlow:
        return self.base.changed(patterns.change(self.base.case, scenarios))

    @staticmethod
    def _without_steps(flow: BaseFlow) -> Solution:
        """Every scenario takes its own steps, from the stored settings."""
        return flow.without_steps().solve()

    def _is_far(self, mean: list[Floats]) -> bool:
        net = self.base.grid.net
        own = np.concatenate([net.bus.load_p_mw, net.bus.load_q_mvar, net.gen.p_mw])
        return not self.engine.has_factors or bool(
            np.abs(np.concatenate(mean[:3]) - own).sum() > _DRIFT * np.abs(own).sum()
        )

    def _run_around(self, solution: Solution, patterns: Patterns, scenarios: Ints, found: ScreenBuffers) -> None:
        """Run what has not been tried alone on the factors at some scenarios' solution, or else on the base case's."""
        left = np.flatnonzero(found.status == "not_run")
        if solution.result.status == "solved":
            self._engine(solution).run(self._queue(patterns, left, scenarios), found)
        else:
            self.engine.run(self._queue(patterns, left, None), found)

    def _queue(self, patterns: Patterns, places: Ints, around: Ints | None) -> Queue:
        """Work for lanes that stand at the mean of some scenarios, or at the base case."""
        growth = None
        if patterns.scale is not None and len(self.base.case.dependent):
            present = 1.0 if around is None else patterns.mean(around)[3]
            growth = np.ascontiguousarray((patterns.scale - present)[:, self.base.grid.bus_row])
        queue = queue_of(np.zeros(patterns.injections.row.shape[1], np.int64), places, patterns.injections, growth)
        if patterns.held is None or patterns.vm_set_pu is None:
            return queue
        return queue._replace(vm_set=patterns.held.values(patterns.vm_set_pu), held=patterns.held.node)

    def _series(self, found: ScreenBuffers) -> Columns:
        """The voltages and flows that were asked for, by the network's rows."""
        grid, net, columns = self.base.grid, self.base.grid.net, Columns()
        v = found.v
        if self.voltages:
            by_row = np.full((len(v), len(net.bus)), np.nan, np.complex128)
            by_row[:, grid.bus_row] = v
            columns |= {"vm_pu": np.abs(by_row), "va_deg": np.angle(by_row, deg=True)}
        if self.flows:
            flows = np.zeros((len(v), len(_FLOWS), len(net.branch)))
            for voltages, out in zip(v, flows, strict=True):
                branch_flows(self.base.case.two_ports, voltages, grid.branch_row, net.base_mva, out)
            for places, branches, y in found.moved:
                (start, end), rows = v[places, grid.ends[branches].T], grid.branch_row[branches]
                power = np.array(
                    [start * (y[:, 0] * start + y[:, 1] * end).conj(), end * (y[:, 2] * start + y[:, 3] * end).conj()]
                )
                parts = power[0].real, power[0].imag, power[1].real, power[1].imag, np.abs(power).max(axis=0)
                flows[places, :, rows] = np.column_stack(parts) * net.base_mva
            if len(rows := np.flatnonzero(self.base.flow.monitor.by_current & (grid.branch_index >= 0))):
                vm = np.abs(v[:, grid.ends[grid.branch_index[rows]].T]).transpose(1, 0, 2)
                flows[:, -1, rows] = larger_current(flows[:, :, rows].transpose(1, 0, 2), vm)  # only loadings read it
            flows[np.isnan(v[:, 0])] = np.nan
            columns |= dict(zip(_FLOWS, flows.transpose(1, 0, 2), strict=True))
        return columns
