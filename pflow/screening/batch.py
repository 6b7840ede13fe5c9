"""Scenarios through the lanes, on the factors of the base case or of a point nearer to them."""

from typing import Any

import numpy as np

from ..kernels.lanes import monitor
from ..kernels.lanes.scenario import Injections, differences
from ..kernels.lanes.state import Queue
from ..kernels.power import branch_flows
from ..table import Chunk, Columns, Complexes, Floats, Ints
from . import report
from .case import Case, Solution
from .engine import Engine, Found, no_outage, queue_of
from .scenarios import Patterns, Scenarios, mean
from .watch import Watchlist

# Scenarios get factors of their own, at their mean, if that moves this share of the injections. Each twentieth costs
# about one pass more, and new factors as much as two hundred passes.
_DRIFT, _LEAST_TO_SHARE = 0.08, 16
_FRUITLESS = 2  # times that a scenario's own factors may solve none of those that are left
_FLOWS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "flow_mva")


class Batching:
    """Scenarios on one case. The case itself need not have a solution."""

    def __init__(self, case: Case, voltages: bool, flows: bool) -> None:
        self.base, self.voltages, self.flows = Solution(case), voltages, flows
        self.watchlist = Watchlist(self.base, None)
        self.engine = self._engine(self.base)

    def __reduce__(self) -> tuple[Any, ...]:
        return Batching, (self.base.case, self.voltages, self.flows)

    def do(self, items: Ints, scenarios: Scenarios) -> Chunk:
        """Solve some scenarios: a table of them, and one of their violations."""
        grid, net = self.base.grid, self.base.grid.net
        patterns = scenarios.patterns(net, grid.topology)
        found = Found(len(items), grid.size, self.voltages or self.flows)
        from_base = self._queue(patterns, self.base, None)
        if len(items) >= _LEAST_TO_SHARE and self._is_far(from_base.shift):
            self._run_around(self._solution(patterns, slice(None)), patterns, slice(None), found)
        else:
            self.engine.run(from_base, found)

        fruitless = 0
        for place in np.flatnonzero(~found.solved).tolist():
            if found.solved[place]:
                continue
            solution = self._solution(patterns, place)
            result = solution.result
            found.note(place, solution.method, result.status, result.iterations, result.mismatch_pu)
            if result.converged:
                self.engine.record(from_base._replace(place=np.array([place])), found, solution.v)
                if fruitless < _FRUITLESS and (left := np.count_nonzero(found.status == "not_run")) > 1:
                    self._run_around(solution, patterns, place, found)
                    fruitless += left == np.count_nonzero(found.status == "not_run")

        violations, totals = self.watchlist.violations(found, items)
        rows = report.summary(grid, found, bool(np.isfinite(self.watchlist.rating_mva).any())) | totals
        rows["load_mw"] = patterns.load_mw(net, grid.topology.energised)
        rows["imbalance_mw"] = found.summary[:, monitor.SLACK] * net.base_mva
        return {"row": {"item": items} | rows | self._series(found.v), "violation": violations}

    def _engine(self, around: Solution) -> Engine:
        return Engine(around, no_outage(), self.watchlist.for_kernels(around), around.case.problem.limits)

    def _solution(self, patterns: Patterns, scenarios: int | slice) -> Solution:
        return Solution(self.base.near(patterns.network(self.base.grid.net, scenarios)))

    def _is_far(self, shift: Complexes) -> bool:
        if not self.engine.has_factors:
            return True
        return bool(np.abs(shift.mean(axis=0)).sum() > _DRIFT * np.abs(self.base.case.problem.injection).sum())

    def _run_around(self, solution: Solution, patterns: Patterns, scenarios: int | slice, found: Found) -> None:
        """Run what has not been tried alone on the factors at some scenarios' solution, or else on the base case's."""
        engine = self._engine(solution) if solution.result.status == "solved" else self.engine
        scale = None if engine is self.engine or patterns.scale is None else mean(patterns.scale, scenarios)
        queue = self._queue(patterns, engine.solution, scale)
        engine.run(queue._replace(place=np.flatnonzero(found.status == "not_run")), found)

    def _queue(self, patterns: Patterns, around: Solution, own_scale: Floats | None) -> Queue:
        """All the scenarios as changes to a network whose dependent loads are `own_scale` times the base case's."""
        grid, net, count = around.grid, around.grid.net, len(patterns.injections.load_p)
        own = Injections(*(np.array([column]) for column in (net.bus.load_p_mw, net.bus.load_q_mvar, net.gen.p_mw)))
        new = Injections(*(np.require(values, requirements="W") for values in patterns.injections))
        shift = np.empty((count, grid.size), np.complex128)
        differences(new, own, grid.bus_row, grid.gen_row, grid.gen_bus, 1 / net.base_mva, shift)
        scale = None
        if patterns.scale is not None and len(self.base.grid.dependent):
            wanted = patterns.scale[:, grid.bus_row]
            present = np.ones(grid.size) if own_scale is None else own_scale[grid.bus_row]
            shift -= (wanted - present) * self.base.grid.dependent.sum(axis=1)
            scale = np.ascontiguousarray(wanted / np.where(present == 0, np.nan, present))
            scale[wanted == present] = 1.0  # the NaN that are left fail in the lanes
        return queue_of(np.zeros(count, np.int64), np.arange(count), shift, scale)

    def _series(self, v: Complexes) -> Columns:
        """The voltages and flows that were asked for, by the network's rows."""
        grid, net, columns = self.base.grid, self.base.grid.net, Columns()
        if self.voltages:
            by_row = np.full((len(v), len(net.bus)), np.nan, np.complex128)
            by_row[:, grid.bus_row] = v
            columns |= {"vm_pu": np.abs(by_row), "va_deg": np.angle(by_row, deg=True)}
        if self.flows:
            flows = np.zeros((len(v), len(_FLOWS), len(net.branch)))
            for voltages, out in zip(v, flows, strict=True):
                branch_flows(grid.links, voltages, grid.branch_row, net.base_mva, out)
            flows[np.isnan(v[:, 0])] = np.nan
            columns |= dict(zip(_FLOWS, flows.transpose(1, 0, 2), strict=True))
        return columns
