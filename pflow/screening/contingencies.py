"""The outages of one solved case: the vector path first, then Newton for what it left."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import options
from ..kernels.lanes.extremes import NO_EXTREMES
from ..kernels.lanes.local import postorder
from ..lists import Lists
from ..model.change import NO_ROWS
from ..model.controls.choice import ControlOptions, Steps, kinds_of
from ..model.grid import topology_of
from ..model.slack import SharedSlack
from ..model.state import State
from ..powerflow import status
from ..powerflow.base import BaseFlow, Solution
from ..powerflow.point import Point
from ..powerflow.result import PowerFlowResult
from ..table import Chunk, Columns, Floats, Ints, sum_by, texts
from . import report
from .active_power import ActivePower, SlackOutputs
from .conditions import Conditions
from .effects import Effects
from .elements import WorstCases
from .engine import Engine, ScreenBuffers, queue_of
from .interfaces import EVERY, NEVER, Meters, with_flowgate_outages
from .outages import OutageList
from .result import OutageActions
from .splits import Splits
from .twins import Twins
from .watch import Thresholds, Watchlist

if TYPE_CHECKING:
    from .unsolved import Explanation

BLACKOUT, REFUSED, NOT_RUN = "blackout", "refused", "not_run"
_GOVERNORS = ("governor", "area_governor")
_LEAST_FOR_TWINS = 500  # buses: in a smaller grid, finding identical branches costs more than it saves
_LIKE_EFFORT = 16.0  # within this factor of MVA, sharing paths saves more than sharing the number of passes


@dataclass(frozen=True)
class Rules:
    """How outages are solved and judged."""

    thresholds: Thresholds | None  # None lists every violation under every outage
    full_ladder: bool
    pickup: str
    slack_limits: bool = False
    lost_load_threshold_mw: float | None = None
    outage_controls: tuple[str, ...] | None = None  # None for those of the base case

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Rules":
        """From the `locals()` of a study's constructor."""
        names = "loading_threshold_pct", "vm_threshold_pu", "q_threshold_mvar"
        most_lost = arguments["lost_load_threshold_mw"]
        thresholds = Thresholds._make(options.positive(name, arguments[name], or_zero=True) for name in names)
        options.question(names[1], thresholds.vm_pu, (0.2, 10.0), "per unit, such as 0.005 for 0.5 %")
        return cls(
            thresholds,
            options.flag("full_ladder", arguments["full_ladder"]),
            options.choice("pickup", arguments["pickup"], ("slack", "participation", *_GOVERNORS)),
            options.flag("slack_limits", arguments["slack_limits"]),
            None if most_lost is None else options.positive("lost_load_threshold_mw", most_lost, or_zero=True),
            None if (kinds := arguments["outage_controls"]) is None else kinds_of("outage_controls", kinds),
        )


class Contingencies:
    """A list of outages, prepared for a case and for those that differ from it in their injections."""

    def __init__(
        self,
        conditions: Conditions,
        outages: OutageList,
        rules: Rules,
        flow: BaseFlow | None = None,
        flowgates: Ints | None = None,
    ) -> None:
        """`flowgates` has the place of each interface's outage, for a list that is not to be searched for them."""
        interfaces, self._flowgates = conditions.criteria.interfaces, flowgates
        if interfaces.given and flowgates is None:
            topology = flow.case.topology if flow else topology_of(conditions.net)
            outages, self._flowgates = with_flowgate_outages(topology, outages, interfaces)
        if flow is None or (outages.actions and (flow.case.grid.branch_index[outages.closable] < 0).any()):
            flow = conditions.flow(outages.closable)
        self.conditions, self.outages, self.rules, self.flow = conditions, outages, rules, flow
        self.meters = (
            Meters(interfaces, flow.case.grid, self._flowgates, outages.size) if self._flowgates is not None else None
        )
        self.splits = Splits(self.flow.case, outages)
        shared_slack = SharedSlack(self.flow.case) if rules.pickup != "slack" else None  # which checks the factors
        self.shared_slack = shared_slack if rules.pickup == "participation" else None
        governors = shared_slack if rules.pickup in _GOVERNORS else None
        self.idle_units = tuple(self.flow.case.gen_row[governors.factor == 0].tolist()) if governors else ()

    def flowgates_after(self, outage: int) -> Ints | None:
        """The `flowgates` of a list of changes that follow one of these outages."""
        return None if self._flowgates is None else np.where(np.isin(self._flowgates, (EVERY, outage)), EVERY, NEVER)

    def departure(self, base: Solution) -> Solution:
        """What outages start from: the base case with its solved settings, and with the controls that act on them.

        Its `result` is that of the base case itself.
        """
        before, governs = self.conditions.controls or ControlOptions(), self.rules.pickup in _GOVERNORS
        kinds = before.kinds if self.rules.outage_controls is None else self.rules.outage_controls
        after = ControlOptions.of(kinds or "none", shared_slack=governs)
        has_limits = self.conditions.q_limits or "q_limits" in kinds
        is_same = (
            not (base.flow.controls or (after.has_devices and after != before)) and has_limits == base.case.q_limits
        )
        if is_same or not (net := base.result.network if governs else base.scheduled_network):
            return base
        conditions = self.conditions._replace(net=net, start=base.result, controls=after)
        solution = conditions.flow(self.outages.closable).without_steps().solve()
        if not solution.is_whole:
            solution.state = solution.flow.start
        solution.result = base.result
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        return Contingencies, (self.conditions, self.outages, self.rules)


class Screening:
    """Contingencies on a solution of their case, or of one with other injections."""

    def __init__(
        self,
        listed: Contingencies,
        base: Solution | None = None,
        by_element: bool = False,
        reference: Solution | None = None,
    ) -> None:
        """With `by_element`, chunks also have the table "extreme" of `worst_cases`.

        Violations are old or new as against the `reference`, which is by default the base case.
        """
        self.listed, self.splits = listed, listed.splits
        self.base = base = listed.departure(base or listed.flow.solve())
        self.effects = Effects(base, listed.splits, listed.shared_slack)
        self._is_refused = listed.outages.is_refused
        self.effects.needs_newton |= self._is_refused  # which keeps them out of the lanes
        self.watchlist = Watchlist(base, listed.rules.thresholds, listed.meters, reference)
        self.worst_cases = WorstCases(self.watchlist) if by_element else None
        rules, self.lost_load_mw = listed.rules, self.effects.lost_load_mw()
        threshold = rules.thresholds.q_mvar if rules.thresholds else 0.0
        self.active = ActivePower(base, rules.slack_limits, threshold, rules.lost_load_threshold_mw, reference)
        self._twins: Twins | None = None
        self._areas: Lists | None = None
        self._prepare_lanes(threshold)

    @property
    def has_factors(self) -> bool:
        """Whether the lanes can run."""
        return self.engine.has_factors

    def _prepare_lanes(self, threshold: float) -> None:
        """`threshold` is the least move of a source's Mvar that is listed."""
        base, rules = self.base, self.listed.rules
        outages = self.effects.for_kernels(self.watchlist.band(self.effects.units_left))
        watch = self.watchlist.for_kernels(base)
        if controls := base.flow.controls:
            from .controls import ControlledEngine, areas_of, needs_newton

            self.effects.needs_newton |= needs_newton(controls, self.splits)
            self._areas = areas_of(self.splits) if rules.pickup == "area_governor" else None
        if base.grid.size >= _LEAST_FOR_TWINS:
            plain = ~self.effects.needs_newton & (np.diff(self.splits.closing.start) == 0)
            moving = controls.devices.transformers["branch"] if controls else NO_ROWS
            self._twins = Twins(base.case.two_ports, watch, outages, plain, moving)
            outages, watch = self._twins.outages, self._twins.watch
        shared = base, outages, watch, self.effects.limits
        self.engine = ControlledEngine(*shared, threshold, self.splits, self._areas) if controls else Engine(*shared)

    def __reduce__(self) -> tuple[Any, ...]:
        return Screening, (self.listed, None, self.worst_cases is not None)

    def hardest_first(self) -> Ints:
        """The outages by the power that they displace, and in a large grid those of like effort by where they are.

        Outages that follow each other share the lanes. It changes no result.
        """
        splits, changes = self.splits, self.effects.at_buses
        flow = self.base.result.branch.flow_mva[self.base.grid.branch_row]
        effort = splits.branches.sums(flow)
        if len(changes.bus):
            owner = np.repeat(np.arange(splits.count), np.diff(changes.start))
            effort += sum_by(owner, np.abs(changes.injection), splits.count) * self.base.grid.net.base_mva
        if not self.engine.is_local or not len(splits.branches.item):
            return (-effort).argsort()
        node = np.append(self.base.grid.ends.min(axis=1)[splits.branches.item], 0)[splits.branches.start[:-1]]
        place = postorder(self.base.grid.pattern)[node]
        return np.lexsort((-effort, place, -np.floor(np.log(effort + 1.0) / np.log(_LIKE_EFFORT))))

    def do(self, outages: Ints, _: None = None) -> Chunk:
        """Solve some outages: a table of them, and one of their violations."""
        found, slacks = self._buffers(len(outages)), []
        if self.base.result.converged:
            new = self.effects.schedules(outages)
            for_lanes = ~self.effects.needs_newton[outages]
            sources = self._twins.sources(outages) if self._twins else None
            if sources is not None:
                for_lanes &= sources == np.arange(len(outages))
            self.engine.run(queue_of(outages, for_lanes.nonzero()[0], new), found)
            if sources is not None:
                found.copy(sources)
            solved = found.solved
            slacks.append(self.active.in_lanes(self.effects, outages, solved.nonzero()[0], found.slack))
            for place in (~solved).nonzero()[0].tolist():
                if point := self._retried(int(outages[place]), found, place):
                    self._recorder(int(outages[place])).record(
                        queue_of(outages, np.array([place]), new),
                        found,
                        point.v,
                        [point.controls.readings] if point.controls else None,
                    )
                    slacks.append(SlackOutputs.at(place, point))
            if self._twins:
                self._twins.rename(outages, found)
        return self._chunk(outages, found, slacks)

    def unsolved(self, outages: Ints, outcome: str) -> Chunk:
        """The chunk of some outages that cannot even be tried, with this status."""
        found = self._buffers(len(outages))
        found.status[:], found.status[self._is_refused[outages]] = outcome, REFUSED
        return self._chunk(outages, found, [])

    def _buffers(self, count: int) -> ScreenBuffers:
        meters, worst = self.listed.meters, self.worst_cases
        kept = meters.columns if meters else 0, worst.extremes() if worst else NO_EXTREMES
        return ScreenBuffers(count, self.base.case, False, *kept)

    def _chunk(self, outages: Ints, found: ScreenBuffers, slacks: list[SlackOutputs]) -> Chunk:
        worst = self.worst_cases
        violations, totals = self.watchlist.violations(found, outages, self.effects.units_left)
        lost_mw = self.lost_load_mw[outages]
        of_power, more = self.active.findings(outages, slacks, found.solved, lost_mw, self.effects.amounts)
        if len(of_power["item"]):
            violations = report.joined([violations, of_power])
            totals = {name: total + more[name] for name, total in totals.items()}
        rows = report.summary(self.base.grid, found, self.watchlist.monitor.has_ratings)
        chunk = {"row": {"item": outages} | rows | more | totals, "violation": violations} | report.actions(
            found, outages
        )
        return chunk | {"extreme": worst.moved(outages, found, self._twins)} if worst else chunk

    def in_base_case(self) -> Columns:
        """The base case's own violations."""
        return report.joined([self.watchlist.in_base_case(), self.active.in_base_case()])

    def described(self) -> Columns:
        """What is known of every outage before it is solved."""
        return identified(self.listed.outages, self.splits) | self.losses()

    def losses(self) -> Columns:
        """Of that, what each takes out of the grid."""
        return {
            "lost_buses": self.splits.lost_buses.copy(),
            "lost_load_mw": self.lost_load_mw,
            "lost_generation_mw": self.effects.lost_generation_mw(),
        }

    def power_flow(self, outage: int, method: str, action: OutageActions | None = None) -> PowerFlowResult:
        """The whole power flow of the case as an outage leaves it, with the steps that a screen's `action` lists."""
        return self.whole_solution(outage, method, action).result

    def whole_solution(self, outage: int, method: str, action: OutageActions | None = None) -> Solution:
        """Its solution."""
        (own, place), steps = self.last_step(outage), None
        if action is not None and own.base.flow.controls:
            from .controls import steps_of

            steps = steps_of(action, outage + 1, own.base.result)
        return own._afresh(place, method, steps) or own._after(place, own.effects.start(place), method, steps).solve()

    def last_step(self, outage: int) -> tuple["Screening", int]:
        """The screening that solves an outage, and its place there. One of several steps has another."""
        return self, outage

    def solution(self, outage: int) -> Solution | str:
        """The normal solution of an outage, with no more effort than a screen makes; or else its status."""
        tried = self._retry(outage, False)
        if isinstance(tried, str) or tried.outcomes[0].final.status == status.SOLVED:
            return tried
        return tried.outcomes[0].final.status

    def explanation(self, outage: int) -> "Explanation":
        """Why an outage has no solution."""
        from .unsolved import explained

        return explained(self.base.case, self._after(outage, self.effects.start(outage)))

    def _after(self, outage: int, start: State | None, method: str | None = None, steps: Steps = None) -> BaseFlow:
        """The flow of an outage, from a state or else from where the base case started."""
        flow = self.base.flow
        if self._areas or self.listed.idle_units or steps is not None:
            flow, areas = copy.copy(flow), tuple(self._areas.at(outage).tolist()) if self._areas else None
            flow.wanted = flow.wanted._replace(sharing_areas=areas, idle_units=self.listed.idle_units, steps=steps)
        flow = flow.changed(self.effects.change(outage), start and start.called("result"), method)
        flow.monitor = self.watchlist.monitor
        return flow

    def _recorder(self, outage: int) -> Engine:
        """The engine that has the outage's taps and shifts."""
        if not (settings := self.effects.amounts and self.effects.amounts.settings.get(outage)):
            return self.engine
        around = copy.copy(self.base)
        around.case = around.case.changed(settings)
        return self.engine.with_taps(around.case, self.watchlist.for_kernels(around))

    def _afresh(self, outage: int, method: str | None = None, steps: Steps = None) -> Solution | None:
        """Where the limit states may depend on the start, the solution from the start that a power flow would take."""
        if not self.effects.is_ambiguous[outage]:
            return None
        solution = self._after(outage, None, method, steps).solve()
        return solution if [outcome.final.status for outcome in solution.outcomes] == [status.SOLVED] else None

    def _retry(self, outage: int, is_hard: bool) -> Solution | str:
        """One outage as a power flow of its own, from the base solution; or the reason why there is none to solve."""
        if self._is_refused[outage] or self.splits.is_blackout[outage]:
            return REFUSED if self._is_refused[outage] else BLACKOUT
        if afresh := self._afresh(outage):
            return afresh
        flow = self._after(outage, self.effects.start(outage))
        return Solution(flow, [flow.retry(self.listed.rules.full_ladder, is_hard)])

    def _retried(self, outage: int, found: ScreenBuffers, place: int) -> Point | None:
        """Note how an outage that the lanes left ends. Gives its point if it converges."""
        tried = self._retry(outage, self.engine.has_factors and not self.effects.needs_newton[outage])
        if isinstance(tried, str):
            found.note(place, "", tried, 0, np.nan)
            return None
        final = tried.outcomes[0].final
        found.note(place, final.method, final.status, tried.outcomes[0].iterations, final.point.mismatch)
        return final.point if final.status in status.CONVERGED else None


def identified(outages: OutageList, splits: Splits) -> Columns:
    """The columns that name each outage and tell whether it splits the grid."""
    branch, rows = splits.grid.net.branch, outages.single_branch()
    are_single = (rows >= 0).all()

    def of_branch(values: Ints) -> Ints | Floats:
        return values[rows] if are_single else np.append(values, np.nan)[rows]

    return {
        "name": outages.name.copy(),
        "branch": of_branch(np.arange(1, len(branch) + 1)),
        "from_bus": of_branch(branch.from_bus),
        "to_bus": of_branch(branch.to_bus),
        "circuit": np.append(branch.circuit, "")[rows],
        "islanding": splits.islanding.copy(),
        "lost_link_mw": splits.lost_link_mw.copy(),
        "refusal": texts("").repeat(outages.size) if outages.refusal is None else outages.refusal.copy(),
        "new_reference_bus": splits.new_reference_buses(),
    }
