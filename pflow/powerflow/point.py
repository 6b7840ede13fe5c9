"""Where an iteration stands."""

from typing import Any

import numpy as np

from ..kernels import reactive
from ..kernels.equations import System
from ..kernels.iteration import Work
from ..kernels.levenberg import FIRST_DAMPING
from ..kernels.reactive import Limits
from ..model.case import Case
from ..network.zero_impedance import BusGroups, complex_ratio
from ..table import Bools, Complexes, Ints

_TIE_DROP = 1e-4  # pu: a start with more than this across a tie sends Newton's method astray


class Point:
    """Voltages and limit states on the way to a solution, with the history of how they were reached."""

    def __init__(self, case: Case, v: Complexes, states: Ints | None, iterations: int) -> None:
        """Start from a copy of `v` and of each bus's limit state, with room for `iterations` in the history."""
        size = case.grid.size
        self.case = case
        self.two_ports, self.tap, self.shift = case.two_ports, case.grid.tap, case.grid.shift  # controls move these
        self.system = System(
            case.ybus, case.injection.copy(), case.grid.vm_set, case.free.copy(), case.dependent.copy()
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
        self.state = np.zeros(len(case.limits.bus), np.int64)  # by entry of problem.limits
        self.factorised = False  # whether the workspace holds the factors of a Jacobian near this point
        self.controls: Any = None  # the settings of regulating devices, when there are any
        self.damping = np.array([FIRST_DAMPING])  # Levenberg-Marquardt keeps its μ across changes of state
        if states is not None and len(self.state):
            wanted, limits = states[case.limits.bus], case.limits
            reachable = np.isfinite(np.where(wanted == reactive.AT_MAX, limits.q_max, limits.q_min))
            self.switch(wanted * reachable)
        if iterations and len(case.grid.zero_impedance):
            self._level_groups()

    @property
    def iterations(self) -> int:
        """Iterations done."""
        return self.work.done.item()

    def switch(self, state: Ints) -> None:
        """Take new limit states."""
        self.impose(self.case.limits, state)
        self.limited[self.iterations :] = np.count_nonzero(state)
        self.work.best_norm[0] = np.inf
        self.factorised = False

    def impose(self, limits: Limits, state: Ints) -> None:
        """Make the equations follow new states, under limits that may have moved with the load."""
        returned = (
            limits.bus[(state == reactive.HOLDING) & (self.state != state)]
            if len(self.case.grid.zero_impedance)
            else ()
        )
        self.state = state
        if not len(returned):
            reactive.impose(self.system, limits, state, self.v)
            return
        # A bus that goes back to its set point takes along those tied to it, unless one of them is there already.
        before, adrift, leader = self.v[returned], ~self.held_by_group(), self.case.group_leader
        reactive.impose(self.system, limits, state, self.v)
        stretch = np.ones(len(self.v))
        stretch[leader[returned]] = np.abs(self.v[returned] / before)
        self.v *= np.where(adrift & (self.system.free[:, 1] > 0), stretch[leader], 1.0)

    def held_by_group(self) -> Bools:
        """The buses that hold their voltage, or are tied to one that does."""
        leader = self.case.group_leader
        return np.isin(leader, leader[self.system.free[:, 1] == 0])

    def _level_groups(self) -> None:
        """If tied buses are apart, give them the angle and the magnitude of one that is not free to move it."""
        zero_impedance = self.case.closed_zero_impedance
        ends, ratio = (
            self.two_ports.ends[zero_impedance],
            complex_ratio(self.tap[zero_impedance], self.shift[zero_impedance]),
        )
        if (np.abs(self.v[ends[:, 0]] - ratio * self.v[ends[:, 1]]) > _TIE_DROP).any():
            by_angle, by_magnitude = (BusGroups(ends, ratio, -free) for free in self.system.free.T)
            turn = by_angle.ratio * self.v[by_angle.leader]
            self.v[:] = turn * np.abs(by_magnitude.ratio * self.v[by_magnitude.leader] / turn)

    def bus_states(self) -> Ints:
        """The limit state of every bus."""
        states = np.zeros(len(self.v), np.int64)
        states[self.case.limits.bus] = self.state
        return states
