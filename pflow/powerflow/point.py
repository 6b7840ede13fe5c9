"""Where an iteration stands."""

import copy
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..kernels import reactive
from ..kernels.equations import System
from ..kernels.iteration import MISMATCH, Work
from ..kernels.levenberg import FIRST_DAMPING
from ..kernels.reactive import Limits
from ..model.case import Case
from ..model.change import NO_ROWS
from ..model.state import State
from ..network.bus_groups import BusGroups
from ..network.zero_impedance import complex_ratio
from ..table import Bools, Ints

if TYPE_CHECKING:
    from ..kernels.controls.tables import Settings
    from ..model.controls.readings import Readings

_STAND_IN_DROP = 1e-4  # pu: a start with more than this across a stand-in reactance sends Newton's method astray


class Regulating(Protocol):
    """The devices of a point that is solved with controls."""

    @property
    def settings(self) -> "Settings":
        """Where they stand."""

    @property
    def readings(self) -> "Readings":
        """What that means, once the point has come to its end."""


class Point:
    """A state on its way to a solution, with the equations that it has there and the history of how it came."""

    def __init__(self, case: Case, start: State, iterations: int) -> None:
        """Start from a copy of a state, with room for `iterations` in the history."""
        size = case.grid.size
        self.case, self.first_settings = case, start.settings
        self.system = System(case.ybus, case.injection.copy(), case.vm_set, case.free.copy(), case.dependent.copy())
        self.v = start.v.copy()
        self.work = Work(
            v=self.v,
            current=np.empty(size, np.complex128),
            mismatch=np.empty((size, 2)),
            step=np.empty((size, 2)),
            best=start.v.copy(),
            best_norm=np.array([np.inf]),
            done=np.zeros(1, np.int64),
            history=np.empty((iterations + 1, 4)),
        )
        self.work.history.fill(np.nan)
        self.limited = np.zeros(iterations + 1, np.int64)  # buses at a limit, by row of the history
        self.limit_state = np.zeros(len(case.limits.bus), np.int64)  # by entry of the case's limits
        self.conditions: dict[int, float] = {}  # the Jacobian's condition number by row of the history, if asked for
        self.factorised = False  # whether the workspace holds the factors of a Jacobian near this point
        self.cycling = NO_ROWS  # the buses that switched back and forth, if it ended so
        self.controls: Regulating | None = None
        self.damping = np.array([FIRST_DAMPING])  # Levenberg-Marquardt keeps its μ across changes of state
        if len(start.limit_bus) and len(self.limit_state):
            limits = case.limits
            wanted = start.limit_states_at(limits.bus)
            reachable = np.isfinite(np.where(wanted == reactive.AT_MAX, limits.q_max, limits.q_min))
            self.switch(wanted * reachable)
        if iterations and len(case.grid.zero_impedance):
            self._level_groups()

    @property
    def iterations(self) -> int:
        """Iterations done."""
        return self.work.done.item()

    @property
    def mismatch(self) -> float:
        """The largest mismatch after the last of them."""
        return float(self.work.history[self.iterations, MISMATCH])

    def state(self, origin: str = "previous") -> State:
        """A copy of where it stands."""
        settings = copy.deepcopy(self.controls.settings) if self.controls else None
        return State(self.v.copy(), self.case.limits.bus, self.limit_state, settings, origin)

    def switch(self, limit_state: Ints) -> None:
        """Take new limit states."""
        self.impose(self.case.limits, limit_state)
        self.limited[self.iterations :] = np.count_nonzero(limit_state)
        self.work.best_norm[0] = np.inf
        self.factorised = False

    def impose(self, limits: Limits, limit_state: Ints) -> None:
        """Make the equations follow new limit states, under limits that may have moved with the load."""
        earlier, self.limit_state = self.limit_state, limit_state
        if not len(self.case.grid.zero_impedance):
            reactive.impose(self.system, limits, limit_state, self.v)
            return
        # A bus that goes back to its set point takes its group along, unless another of them is there already.
        returned = limits.bus[(limit_state == reactive.HOLDING) & (earlier != limit_state)]
        before, adrift, leader = self.v[returned], ~self.held_by_group(), self.case.group_leader
        reactive.impose(self.system, limits, limit_state, self.v)
        stretch = np.ones(len(self.v))
        stretch[leader[returned]] = np.abs(self.v[returned] / before)
        self.v *= np.where(adrift & (self.system.free[:, 1] > 0), stretch[leader], 1.0)

    def held_by_group(self) -> Bools:
        """The buses that hold their voltage, or have no impedance between them and one that does."""
        leader = self.case.group_leader
        held = np.zeros(len(leader), dtype=bool)
        held[leader[self.system.free[:, 1] == 0]] = True
        return held[leader]

    def _level_groups(self) -> None:
        """If the buses of a group are apart, give them the angle and the magnitude of one that is not free to move."""
        case, branches = self.case, self.case.closed_zero_impedance
        ends, ratio = case.grid.ends[branches], complex_ratio(case.tap[branches], case.shift[branches])
        if (np.abs(self.v[ends[:, 0]] - ratio * self.v[ends[:, 1]]) > _STAND_IN_DROP).any():
            by_angle, by_magnitude = (BusGroups(ends, ratio, -free) for free in self.system.free.T)
            turn = by_angle.ratio * self.v[by_angle.leader]
            self.v[:] = turn * np.abs(by_magnitude.ratio * self.v[by_magnitude.leader] / turn)
