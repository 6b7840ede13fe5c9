"""Optima under a long list of outages: solve with a few scenarios, screen the rest, add the violated ones, repeat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...interior_point import starts
from ...interior_point.iterate import Iterate
from ...interior_point.settings import Settings
from ...interior_point.solver import CONVERGED, solve
from ...powerflow.solver import PowerFlow
from ...table import Floats, Ints
from .day import Day, Interval
from .stack import LOAD, LOSSES, REACH, Goal, Stack
from .survey import survey
from .system import INTACT, Box, System
import os,time
DBG=os.environ.get("DBG")
MU=float(os.environ.get("MU",.1));SH=float(os.environ.get("SH",.02));TOL=float(os.environ.get("TOL",1e-8));ADD=int(os.environ.get("ADD",12))

RHO=float(os.environ.get("RHO",.1));PF=int(os.environ.get("PF",1));SHR=float(os.environ.get("SHR",4))
TOLERANCE = 1e-6  # pu: a smaller breach, or a smaller shortfall, counts as none
_LEAST_ADDED = ADD  # scenarios in a round, if so many are violated; a larger problem may double

Scenario = tuple[int, int]  # a branch row or INTACT, and a place in `Search.levels`


class Effort(NamedTuple):
    max_iterations: int
    threads: int


class Binding(NamedTuple):
    """Active limits, side by side. `limit` is as in `Survey`, or -1 where a scenario stands at its nose."""

    scenario: Ints
    limit: Ints
    value: Floats
    price: Floats  # the objective's gain for one more per unit of room


@dataclass(frozen=True)
class Optimum:
    """The end of a run. All but `status` is meaningless unless it converged."""

    status: str
    goal: Goal
    scenarios: list[Scenario]
    objective: float
    extra: float
    setting: Floats
    binding: Binding
    control_price: Floats  # positive at the upper end of a range, negative at the lower, else 0

    @property
    def converged(self) -> bool:
        return self.status in CONVERGED


class Search:
    """The optimisations of one interval. Each starts where the last one that converged has ended."""

    def __init__(self, system: System, day: Day, interval: Interval, effort: Effort) -> None:
        self.system, self.day, self.effort = system, day, effort
        self.levels = [interval.start, interval.end, interval.margin]
        self.unsolvable: set[Scenario] = set()  # no setting gives these a power flow
        self.iterations = self.rounds = 0
        self._reached: dict[Scenario, bool] = {}
        self._setting, self._scale, self.rho = np.clip(system.stored, *system.box), 1.0, RHO
        state = self._flow_state((INTACT, 0), 1.0)
        if state is None:
            self._setting, state = system.first_guess()
        self._state = {(INTACT, 0): state}

    def solve(self, goal: Goal, scenarios: list[Scenario], persist: bool = True) -> Optimum:
        """One problem. Without `persist` it gets a single run, since failing is slow and may be the right answer."""
        stack = Stack(self.system, self.day, goal, [(row, self.levels[level]) for row, level in scenarios])
        it, known = Iterate(stack), self._state
        stack.anchor = np.clip(self._setting, *goal.box)
        if goal.kind != LOSSES:
            stack.stiffness = self.rho / np.maximum(5 * (self.system.box.upper - self.system.box.lower), 1.0).clip(max=10) ** 2
        scale = self._scale if goal.kind == LOAD else 1.0
        if goal.kind == REACH:
            for scale in (0.9, 0.7, 0.45, 0.2):
                if (state := self._flow_state(scenarios[0], scale)) is not None:
                    known[scenarios[0]] = state
                    break
        for key in scenarios:
            if key not in known and PF and (state := self._flow_state(key, scale)) is not None:
                known[key] = state
        states = [known.get(key, known.get((INTACT, key[1]), known[INTACT, 0])) for key in scenarios]
        x = np.concatenate([*states, np.clip(self._setting, *goal.box), [scale * goal.scales, 0.0]], axis=None)
        ladder = [("auto", MU, SH), ("monotone", 1.0, 0.1), ("auto", 10.0, starts.SHARE)]
        for method, barrier, share in ladder if persist else ladder[:1]:
            t=time.process_time()
            starts.place(it, x, scaled=True)
            starts.clamp_slacks(it, share, barrier)
            run = solve(it, Settings(method, barrier=barrier, tol=TOL if goal.kind!=LOSSES else 1e-8, max_iterations=self.effort.max_iterations))
            if DBG: print("  ",goal.kind,len(scenarios),method,run.status,len(run.log),it.objective,it.point.x[stack.extra],sum(r.regularisation>0 for r in run.log),f"{time.process_time()-t:.2f}s",flush=True)
            if DBG=="2":
                for r in run.log: print(" ".join(f"{v:9.2e}" for v in r[:12]))
            self.iterations += len(run.log) - 1
            if run.status in CONVERGED:
                break
        self.rounds += 1
        x = it.point.x
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            setting = np.clip(x[stack.controls], *goal.box)
            found = Optimum(run.status, goal, list(scenarios), it.objective, x[stack.extra], setting, *_active(stack, it))
        if found.converged and goal.kind != REACH:
            self._setting, self._scale = setting, found.extra if goal.scales else 1.0
            known.update(zip(scenarios, x[: stack.size].reshape(len(scenarios), -1, 2), strict=True))
        return found

    def settle(self, goal: Goal, scenarios: list[Scenario], persist: bool = True) -> Optimum:
        """The optimum under every outage, at the levels that the intact network has in `scenarios`, which grows."""
        last, self.rho = np.nan, RHO
        while True:
            found = self.solve(goal, scenarios, persist)
            added = self._violated(found) if found.converged else []
            if not found.converged or (goal.kind == LOSSES and (self.unsolvable or not added)):
                return found
            if not added and (abs(found.extra - last) < 1e-5 or found.extra < TOLERANCE):
                return found
            if not added: self.rho=max(self.rho/SHR,1e-3)
            last = found.extra
            scenarios += added

    def has_power_flow(self, scenario: Scenario) -> bool:
        """False if the largest load that any setting lets the scenario carry is less than its own."""
        if scenario not in self._reached:
            reach = self.solve(Goal(REACH, self.system.box), [scenario])
            self._reached[scenario] = not reach.converged or reach.extra >= 1 - TOLERANCE
            if not self._reached[scenario]:
                self.unsolvable.add(scenario)
        return self._reached[scenario]

    def _violated(self, found: Optimum) -> list[Scenario]:
        """Scenarios without a power flow at this setting, and then the worst for each breached limit, worst first."""
        system, goal, present = self.system, found.goal, set(found.scenarios)
        net, unsolved, breaches = system.network(found.setting), [], []
        for place in [place for row, place in found.scenarios if row == INTACT]:
            level = self.levels[place].scaled(found.extra if goal.scales else 1.0)
            taken = [row for row, own in present | (set() if goal.scales else self.unsolvable) if own == place]
            outages = system.outages[~np.isin(system.outages, taken)]
            if len(outages):
                limits = goal.limits(system, level, found.extra)
                seen = survey(system, self.day.network(level, net), limits, outages, self.effort.threads)
                unsolved += [(row, place) for row in seen.unsolved.tolist() if row != INTACT]
                new = seen.outage != INTACT
                breaches.append([seen.outage[new], np.full(new.sum(), place), seen.limit[new], seen.excess[new]])
        most, added = max(_LEAST_ADDED, len(present)), []
        for scenario in unsolved:
            if len(added) < most and (goal.kind == LOAD or self.has_power_flow(scenario)):
                added.append(scenario)
        if breaches:
            row, place, limit, excess = map(np.concatenate, zip(*breaches, strict=True))
            order = np.argsort(-excess, kind="stable")
            worst = order[np.sort(np.unique(limit[order], return_index=True)[1])]
            added += dict.fromkeys(zip(row[worst].tolist(), place[worst].tolist(), strict=True))
            if DBG: print("   violated",len(added),len(unsolved),excess.max(initial=0))
        return added[:most]

    def _flow_state(self, scenario: Scenario, scale: float) -> Floats | None:
        """A scenario's power flow at the present setting and a multiple of its load, if it has a normal one."""
        system, grid, (row, place) = self.system, self.system.grid, scenario
        level = self.levels[place].scaled(scale)
        net = self.day.network(level, system.network(self._setting))
        flow = PowerFlow(net if row == INTACT else net.with_branch(row + 1, in_service=False)).solve()
        if flow.status != "solved":
            return None
        from ...opf.starts import tree_unwrapped
        bus, rows = flow.bus, grid.bus_row
        state = np.column_stack([tree_unwrapped(system.layout, np.deg2rad(bus.va_deg[rows])), bus.vm_pu[rows]])
        state[system.holding, 1] = grid.bus_total(flow.gen.q_mvar)[system.holding]
        state[system.reference, 0] = grid.bus_total(flow.gen.p_mw - level.output)[system.reference]
        return state


def _active(stack: Stack, it: Iterate) -> tuple[Binding, Floats]:
    """The limits whose multiplier is larger than their slack: those of the scenarios, and those of the controls."""
    active = np.zeros(len(it.net), dtype=bool)
    active[it.sides.item[it.point.pi > it.point.s]] = True
    active[it.fixed] = np.abs(it.net[it.fixed]) > TOLERANCE
    price = it.net * active / it.scale
    unknown = np.concatenate([np.arange(stack.size), np.full(stack.extra + 2 - stack.size, -1), stack.row_unknown])
    items = np.flatnonzero(active & (unknown >= 0))
    scenario, own = np.divmod(unknown[items], stack.size // stack.count)
    high = price[items] > 0
    value = np.where(high, it.structure.upper[items], it.structure.lower[items])

    # A scenario that restricts the optimum with no active limit does so by the fold of its equations.
    pressed = np.abs(it.point.lam).reshape(stack.count, -1).max(axis=1) > 1e-3 * it.scale
    pressed[scenario], pressed[0] = False, pressed[0] and stack.goal.kind != LOSSES and 0 not in scenario
    noses = np.flatnonzero(pressed)
    none = np.full(len(noses), np.nan)
    limit = np.append(own - 1 + high, np.full(len(noses), -1))
    binding = Binding(np.append(scenario, noses), limit, np.append(value, none), np.append(np.abs(price[items]), none))
    return binding, price[stack.controls]
