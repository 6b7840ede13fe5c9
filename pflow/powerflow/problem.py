"""A power-flow problem (what is given) and a point (where an iteration stands)."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels import reactive
from ..kernels.admittance import Links, Ybus, assemble
from ..kernels.equations import CONSTANT_POWER, System
from ..kernels.graph import Forest, adjacency, search
from ..kernels.iteration import Work
from ..kernels.levenberg import FIRST_DAMPING
from ..kernels.reactive import Limits
from ..network.grid import Grid
from ..network.tables import PQ, PV, REFERENCE
from ..network.ties import TieGroups, complex_ratio
from ..table import Bools, Complexes, Floats, Ints

_TIE_DROP = 1e-4  # pu: a start with more than this across a tie sends Newton's method astray


@dataclass(frozen=True, eq=False)
class Problem:
    """The equations on a grid, or on what an outage leaves of it. Buses that are not `live` keep their voltage."""

    grid: Grid
    links: Links
    ybus: Ybus
    injection: Complexes
    bus_type: Ints
    angle: Floats  # read at the reference buses
    limits: Limits
    live: Bools
    closed: Bools  # branches that are in, and live
    dependent: Complexes  # as in `System`
    dependent_growth: Complexes  # what `loaded` adds to it for a change of 1; no rows for nothing
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # what methods prepare for this problem

    @classmethod
    def of(cls, grid: Grid, q_limits: bool = False, limit_slack: bool = False) -> "Problem":
        """The intact grid's problem."""
        gen = grid.net.gen
        buses, q_min, q_max = np.empty(0, np.int64), np.empty(0), np.empty(0)
        if q_limits:
            _refuse_reversed_limits(grid)
            buses = np.flatnonzero((grid.bus_type == PV) | (limit_slack & (grid.bus_type == REFERENCE)))
            q_min, q_max = ((grid.bus_total(q) - grid.demand.imag)[buses] for q in (gen.q_min_mvar, gen.q_max_mvar))
        return cls(
            grid=grid,
            links=grid.links,
            ybus=grid.ybus,
            injection=grid.bus_total(gen.p_mw) + 1j * grid.bus_total(scheduled_q(grid, q_limits)) - grid.demand,
            bus_type=grid.bus_type,
            angle=grid.net.bus.va_deg[grid.bus_row] * (np.pi / 180),
            limits=Limits(buses, q_min, q_max, buses, grid.vm_set[buses]),
            live=np.ones(grid.size, dtype=bool),
            closed=np.ones(len(grid.branch_row), dtype=bool),
            dependent=grid.dependent,
            dependent_growth=CONSTANT_POWER,
        )

    def without(self, branches: Ints, live: Bools) -> "Problem":
        """The problem with some branches open, on the buses that stay live."""
        closed = self.closed & live[self.links.ends[:, 0]]
        closed[branches] = False
        links, ybus = self.matrices(self.links.y * closed[:, None])
        limits = self.limits_at(live)
        return dataclasses.replace(self, links=links, ybus=ybus, limits=limits, live=live, closed=closed)

    def with_reference(self, bus: int, angle: float) -> "Problem":
        """The problem with one more reference bus, which has no reactive limits."""
        bus_type, angles = self.bus_type.copy(), self.angle.copy()
        bus_type[bus], angles[bus] = REFERENCE, angle
        limits = self.limits_at(np.arange(self.grid.size) != bus)
        return dataclasses.replace(self, bus_type=bus_type, angle=angles, limits=limits)

    def growing(self, growth: Complexes) -> "Problem":
        """The problem whose current and admittance loads grow like this, in `loaded` and on curves."""
        if not len(growth):
            return self
        dependent = self.dependent if len(self.dependent) else np.zeros_like(growth)
        return dataclasses.replace(self, dependent=dependent, dependent_growth=growth)

    def loaded(self, direction: Complexes, change: float) -> "Problem":
        """The problem with change·direction added to its injections. It shares what has been prepared."""
        if not change:
            return self
        limits, dependent = self.limits_after(direction, change), self.dependent_after(change)
        injection = self.injection + change * direction
        problem = dataclasses.replace(self, injection=injection, limits=limits, dependent=dependent)
        vars(problem).update(cache=self.cache, free=self.free, references=self.references)
        return problem

    def limits_after(self, direction: Complexes, change: float) -> Limits:
        """The limits on net injection move with the reactive load of their bus."""
        limits, moved = self.limits, change * direction.imag[self.limits.bus]
        return Limits(limits.bus, limits.q_min + moved, limits.q_max + moved, limits.watched, limits.vm_set)

    def dependent_after(self, change: float) -> Complexes:
        """The loads that depend on the voltage, after a change of the load factor."""
        return self.dependent + change * self.dependent_growth if len(self.dependent_growth) else self.dependent

    def limits_at(self, buses: Bools) -> Limits:
        """The reactive limits of some buses only."""
        kept = buses[self.limits.bus]
        return Limits(*(column[kept] for column in self.limits))

    def matrices(self, y: Complexes, shunt: Complexes | None = None) -> tuple[Links, Ybus]:
        """Branches and Ybus on the grid's pattern, with other admittances."""
        links, ybus = self.links._replace(y=y), self.ybus._replace(value=np.empty_like(self.ybus.value))
        assemble(ybus, links, self.grid.shunt if shunt is None else shunt)
        return links, ybus

    @cached_property
    def free(self) -> Floats:
        """The `System.free` of the buses' own types."""
        free = np.empty((len(self.live), 2))
        free[:, 0], free[:, 1] = self.live & (self.bus_type != REFERENCE), self.live & (self.bus_type == PQ)
        return free

    @cached_property
    def references(self) -> Ints:
        """The live reference buses."""
        return (self.live & (self.bus_type == REFERENCE)).nonzero()[0]

    @property
    def closed_ties(self) -> Ints:
        """The ties that are in."""
        return self.grid.ties[self.closed[self.grid.ties]]

    @property
    def tie_leader(self) -> Ints:
        """For each bus, one bus of those that closed ties join it to; the same for them all."""
        if not len(self.grid.ties):
            return np.arange(self.grid.size)
        if "leader" not in self.cache:
            ends = self.links.ends[self.closed_ties]
            self.cache["leader"] = TieGroups(ends, np.ones(len(ends), np.complex128), np.zeros(self.grid.size)).leader
        return self.cache["leader"]

    @cached_property
    def forest(self) -> Forest:
        """A spanning forest of the closed branches, rooted at references. `via` counts the grid's branches."""
        edges = np.flatnonzero(self.closed)
        forest = search(adjacency(self.grid.size, self.links.ends[edges]), self.references)
        return forest._replace(via=np.append(edges, -1)[forest.via])


def scheduled_q(grid: Grid, q_limits: bool) -> Floats:
    """Every unit's given Mvar. It counts only on a PQ bus, where limits hold it inside its range."""
    gen = grid.net.gen
    return np.minimum(np.maximum(gen.q_mvar, gen.q_min_mvar), gen.q_max_mvar) if q_limits else gen.q_mvar


def _refuse_reversed_limits(grid: Grid) -> None:
    gen = grid.net.gen
    for row in grid.gen_row[(gen.q_min_mvar > gen.q_max_mvar)[grid.gen_row]]:
        raise InputError(
            f"{grid.net.name}: gen row {row + 1} at bus {gen.bus[row]} has q_min_mvar {gen.q_min_mvar[row]:g} "
            f"above q_max_mvar {gen.q_max_mvar[row]:g}, so reactive limits cannot be held"
        )


class Point:
    """Voltages and limit states on the way to a solution, with the history of how they were reached."""

    def __init__(self, problem: Problem, v: Complexes, states: Ints | None, iterations: int) -> None:
        """Start from a copy of `v` and of each bus's limit state, with room for `iterations` in the history."""
        size = problem.grid.size
        self.problem = problem
        self.links, self.tap, self.shift = problem.links, problem.grid.tap, problem.grid.shift  # controls move these
        self.system = System(
            problem.ybus, problem.injection.copy(), problem.grid.vm_set, problem.free.copy(), problem.dependent.copy()
        )
        self.v = v.copy()
        self.work = Work(
            v=self.v,
            current=np.empty(size, np.complex128),
            mismatch=np.empty((size, 2)),
            step=np.empty((size, 2)),
            best=v.copy(),
            best_norm=np.array([np.inf]),
            done=np.zeros(1, np.int64),
            history=np.empty((iterations + 1, 4)),
        )
        self.work.history.fill(np.nan)
        self.limited = np.zeros(iterations + 1, np.int64)  # buses at a limit, by row of the history
        self.state = np.zeros(len(problem.limits.bus), np.int64)  # by entry of problem.limits
        self.factorised = False  # whether the workspace holds the factors of a Jacobian near this point
        self.controls: Any = None  # the settings of regulating devices, when there are any
        self.damping = np.array([FIRST_DAMPING])  # Levenberg-Marquardt keeps its μ across changes of state
        if states is not None and len(self.state):
            wanted, limits = states[problem.limits.bus], problem.limits
            reachable = np.isfinite(np.where(wanted == reactive.AT_MAX, limits.q_max, limits.q_min))
            self.switch(wanted * reachable)
        if iterations and len(problem.grid.ties):
            self._level_ties()

    @property
    def iterations(self) -> int:
        """Iterations done."""
        return self.work.done.item()

    def switch(self, state: Ints) -> None:
        """Take new limit states."""
        self.impose(self.problem.limits, state)
        self.limited[self.iterations :] = np.count_nonzero(state)
        self.work.best_norm[0] = np.inf
        self.factorised = False

    def impose(self, limits: Limits, state: Ints) -> None:
        """Make the equations follow new states, under limits that may have moved with the load."""
        returned = (
            limits.bus[(state == reactive.HOLDING) & (self.state != state)] if len(self.problem.grid.ties) else ()
        )
        self.state = state
        if not len(returned):
            reactive.impose(self.system, limits, state, self.v)
            return
        # A bus that goes back to its set point takes along those tied to it, unless one of them is there already.
        before, adrift, leader = self.v[returned], ~self.held_by_ties(), self.problem.tie_leader
        reactive.impose(self.system, limits, state, self.v)
        stretch = np.ones(len(self.v))
        stretch[leader[returned]] = np.abs(self.v[returned] / before)
        self.v *= np.where(adrift & (self.system.free[:, 1] > 0), stretch[leader], 1.0)

    def held_by_ties(self) -> Bools:
        """The buses that hold their voltage, or are tied to one that does."""
        leader = self.problem.tie_leader
        return np.isin(leader, leader[self.system.free[:, 1] == 0])

    def _level_ties(self) -> None:
        """If tied buses are apart, give them the angle and the magnitude of one that is not free to move it."""
        ties = self.problem.closed_ties
        ends, ratio = self.links.ends[ties], complex_ratio(self.tap[ties], self.shift[ties])
        if (np.abs(self.v[ends[:, 0]] - ratio * self.v[ends[:, 1]]) > _TIE_DROP).any():
            by_angle, by_magnitude = (TieGroups(ends, ratio, -free) for free in self.system.free.T)
            turn = by_angle.ratio * self.v[by_angle.leader]
            self.v[:] = turn * np.abs(by_magnitude.ratio * self.v[by_magnitude.leader] / turn)

    def bus_states(self) -> Ints:
        """The limit state of every bus."""
        states = np.zeros(len(self.v), np.int64)
        states[self.problem.limits.bus] = self.state
        return states
