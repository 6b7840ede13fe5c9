"""The outages of one solved case: the vector path first, then Newton for what it left."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import options
from ..powerflow import status
from ..powerflow.fallbacks import Fallbacks, Start
from ..powerflow.methods import Workspace
from ..powerflow.regulators import ControlOptions, Regulators
from ..powerflow.result import PowerFlowResult
from ..table import Chunk, Columns, Complexes, Floats, Ints, sum_by
from . import report
from .case import Ending, ScreenCase, Solution
from .changes import Changes
from .engine import Engine, ScreenBuffers, queue_of
from .outages import OutageList
from .splits import Splits
from .watch import Thresholds, Watchlist

BLACKOUT = "blackout"


@dataclass(frozen=True)
class Rules:
    """How outages are solved and judged."""

    thresholds: Thresholds
    full_ladder: bool
    pickup: str

    @classmethod
    def checked(cls, loading_pct: float, vm_pu: float, q_mvar: float, full_ladder: bool, pickup: str) -> "Rules":
        """From the options of a study."""
        thresholds = Thresholds(
            options.positive("loading_threshold_pct", loading_pct, or_zero=True),
            options.positive("vm_threshold_pu", vm_pu, or_zero=True),
            options.positive("q_threshold_mvar", q_mvar, or_zero=True),
        )
        pickup = options.choice("pickup", pickup, ("slack", "participation"))
        return cls(thresholds, options.flag("full_ladder", full_ladder), pickup)


class Contingencies:
    """A list of outages, prepared for a case and for any other with the same grid."""

    def __init__(self, case: ScreenCase, outages: OutageList, rules: Rules) -> None:
        self.case, self.outages, self.rules = case, outages, rules
        self.splits = Splits(case.case, outages)
        shared = ControlOptions(False, False, False, shared_slack=True)
        self.participation = Regulators(case.case, shared).participation if rules.pickup != "slack" else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Contingencies, (self.case, self.outages, self.rules)


class Screening:
    """Contingencies on a solution of their case, or of one with other injections."""

    def __init__(self, listed: Contingencies, base: Solution | None = None) -> None:
        self.listed, self.splits = listed, listed.splits
        self.base = base = base or Solution(listed.case)
        self.changes = Changes(base, listed.splits, listed.participation)
        self.watchlist = Watchlist(base, listed.rules.thresholds)
        outages = self.changes.for_kernels(self.watchlist.band(self.changes.ranges))
        self.engine = Engine(base, outages, self.watchlist.for_kernels(base), self.changes.limits)
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Screening, (self.listed,)

    def hardest_first(self) -> Ints:
        """The outages by the power that they displace. Those of like effort share the lanes; it changes no result."""
        splits, changes = self.splits, self.changes.at_buses
        flow = self.base.result.branch.flow_mva[self.base.grid.branch_row]
        effort = sum_by(splits.branches.owner, flow[splits.branches.item], splits.count)
        if len(changes.bus):
            owner = np.repeat(np.arange(splits.count), np.diff(changes.start))
            effort += sum_by(owner, np.abs(changes.injection), splits.count) * self.base.grid.net.base_mva
        return np.argsort(-effort)

    def do(self, outages: Ints, _: None = None) -> Chunk:
        """Solve some outages: a table of them, and one of their violations."""
        found = ScreenBuffers(len(outages), self.base.grid.size, False)
        if self.base.result.converged:
            new = self.changes.schedules(outages)
            self.engine.run(queue_of(outages, np.flatnonzero(~self.changes.needs_newton[outages]), new), found)
            for place in np.flatnonzero(~found.solved).tolist():
                v = self._retry(int(outages[place]), found, place)
                if v is not None:
                    self.engine.record(queue_of(outages, np.array([place]), new), found, v)
        violations, totals = self.watchlist.violations(found, outages, self.changes.ranges)
        rows = report.summary(self.base.grid, found, bool(np.isfinite(self.watchlist.rating_mva).any()))
        return {"row": {"item": outages} | rows | totals, "violation": violations}

    def described(self) -> Columns:
        """What is known of every outage before it is solved."""
        lost_load, lost_generation = self.changes.lost_mw()
        return identified(self.listed.outages, self.splits) | {
            "lost_buses": self.splits.lost_buses.copy(),
            "lost_load_mw": lost_load,
            "lost_generation_mw": lost_generation,
        }

    def power_flow(self, outage: int, method: str) -> PowerFlowResult:
        """The whole power flow of the network as an outage leaves it."""
        return self.base.near(self.changes.network(outage), method).flow.solve()

    def _retry(self, outage: int, found: ScreenBuffers, place: int) -> Complexes | None:
        """One outage as a power flow of its own, from the base solution. Gives its voltages if it converges."""
        base, splits, ladder = self.base, self.splits, self.listed.rules.full_ladder
        if splits.lost_buses[outage] == base.grid.size:
            found.note(place, "", BLACKOUT, 0, np.nan)
            return None
        if self.changes.only_opens(outage):
            if not hasattr(self._local, "space"):
                self._local.space = Workspace(base.grid)
            v = splits.start_of(outage, base.v)
            route = Fallbacks(splits.problem_of(base.case.case, outage, v), self._local.space, base.case.settings)
            ending = Ending(route.retry(Start("base", v, base.point.bus_states()), ladder), route.attempts)
            v = ending.point.v
        else:
            case = base.near(self.changes.network(outage))
            ending, v = case.retry(ladder), base.v.copy()
            v[base.grid.bus_index[case.grid.bus_row]] = ending.point.v
        found.note(place, ending.method, ending.status, ending.iterations, ending.mismatch)
        return v if ending.status in status.CONVERGED else None


def identified(outages: OutageList, splits: Splits) -> Columns:
    """The columns that name each outage and tell whether it splits the grid."""
    branch, rows = splits.grid.net.branch, outages.single_branch()

    def of_branch(values: Ints) -> Ints | Floats:
        return values[rows] if (rows >= 0).all() else np.append(values, np.nan)[rows]

    return {
        "name": outages.name.copy(),
        "branch": of_branch(np.arange(1, len(branch) + 1)),
        "from_bus": of_branch(branch.from_bus),
        "to_bus": of_branch(branch.to_bus),
        "circuit": np.append(branch.circuit, "")[rows],
        "islanding": splits.islanding.copy(),
        "new_reference_bus": splits.new_reference_buses(),
    }
