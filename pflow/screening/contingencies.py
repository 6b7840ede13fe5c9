"""The outages of one solved case: the vector path first, then Newton for what it left."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import options
from ..model.slack import SharedSlack
from ..powerflow import status
from ..powerflow.base import BaseFlow, Solution
from ..powerflow.result import PowerFlowResult
from ..table import Chunk, Columns, Complexes, Floats, Ints, sum_by
from . import report
from .conditions import Conditions
from .effects import Effects
from .engine import Engine, ScreenBuffers, queue_of
from .outages import OutageList
from .splits import Splits
from .watch import Thresholds, Watchlist

BLACKOUT = "blackout"


@dataclass(frozen=True)
class Rules:
    """How outages are solved and judged."""

    thresholds: Thresholds | None  # None lists every violation under every outage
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
    """A list of outages, prepared for a case and for those that differ from it in their injections."""

    def __init__(self, conditions: Conditions, outages: OutageList, rules: Rules, flow: BaseFlow | None = None) -> None:
        self.conditions, self.outages, self.rules, self.flow = conditions, outages, rules, flow or conditions.flow()
        self.splits = Splits(self.flow.case, outages)
        self.shared_slack = SharedSlack(self.flow.case) if rules.pickup != "slack" else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Contingencies, (self.conditions, self.outages, self.rules)


class Screening:
    """Contingencies on a solution of their case, or of one with other injections."""

    def __init__(self, listed: Contingencies, base: Solution | None = None) -> None:
        self.listed, self.splits = listed, listed.splits
        self.base = base = base or listed.flow.solve()
        self.effects = Effects(base, listed.splits, listed.shared_slack)
        self.watchlist = Watchlist(base, listed.rules.thresholds)
        outages = self.effects.for_kernels(self.watchlist.band(self.effects.units_left))
        self.engine = Engine(base, outages, self.watchlist.for_kernels(base), self.effects.limits)

    def __reduce__(self) -> tuple[Any, ...]:
        return Screening, (self.listed,)

    def hardest_first(self) -> Ints:
        """The outages by the power that they displace. Those of like effort share the lanes; it changes no result."""
        splits, changes = self.splits, self.effects.at_buses
        flow = self.base.result.branch.flow_mva[self.base.grid.branch_row]
        effort = splits.branches.sums(flow)
        if len(changes.bus):
            owner = np.repeat(np.arange(splits.count), np.diff(changes.start))
            effort += sum_by(owner, np.abs(changes.injection), splits.count) * self.base.grid.net.base_mva
        return np.argsort(-effort)

    def do(self, outages: Ints, _: None = None) -> Chunk:
        """Solve some outages: a table of them, and one of their violations."""
        found = ScreenBuffers(len(outages), self.base.grid.size, False)
        if self.base.result.converged:
            new = self.effects.schedules(outages)
            self.engine.run(queue_of(outages, np.flatnonzero(~self.effects.needs_newton[outages]), new), found)
            for place in np.flatnonzero(~found.solved).tolist():
                v = self._retry(int(outages[place]), found, place)
                if v is not None:
                    self.engine.record(queue_of(outages, np.array([place]), new), found, v)
        violations, totals = self.watchlist.violations(found, outages, self.effects.units_left)
        rows = report.summary(self.base.grid, found, self.base.flow.monitor.has_ratings)
        return {"row": {"item": outages} | rows | totals, "violation": violations}

    def described(self) -> Columns:
        """What is known of every outage before it is solved."""
        return identified(self.listed.outages, self.splits) | {
            "lost_buses": self.splits.lost_buses.copy(),
            "lost_load_mw": self.splits.lost_load_mw(self.base.case),
            "lost_generation_mw": self.effects.lost_generation_mw(),
        }

    def power_flow(self, outage: int, method: str) -> PowerFlowResult:
        """The whole power flow of the case as an outage leaves it."""
        return self.base.changed(self.effects.change(outage), method).solve().result

    def _retry(self, outage: int, found: ScreenBuffers, place: int) -> Complexes | None:
        """One outage as a power flow of its own, from the base solution. Gives its voltages if it converges."""
        if self.splits.lost_nodes[outage] == self.base.grid.size:
            found.note(place, "", BLACKOUT, 0, np.nan)
            return None
        outcome = self.base.changed(self.effects.change(outage)).retry(self.listed.rules.full_ladder)
        final = outcome.final
        found.note(place, final.method, final.status, outcome.iterations, final.point.mismatch)
        return final.point.v if final.status in status.CONVERGED else None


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
        "lost_link_mw": splits.lost_link_mw.copy(),
        "new_reference_bus": splits.new_reference_buses(),
    }
