"""The steps that `kernels.stepping` takes from one anchor: those that change neither islands nor bus types."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels import stepping
from ...kernels.admittance import TwoPorts
from ...kernels.equations import System
from ...kernels.reactive import own_limits
from ...kernels.simd import aligned
from ...kernels.stepping import ASSEMBLED, HAS_FACTORS, NEGATIVE, NORMAL_NEGATIVE, RATIOS_MOVED, RECONNECTED
from ...kernels.symbolic import slot_count
from ...model.state import State
from ...network.tables import PQ
from ...powerflow import senses, starts
from ...powerflow.attempts import pinned
from ...powerflow.base import BaseFlow
from ...table import Complexes, Floats, Ints
from .columns import Edited, Unedited

_ITERATIONS, _ITERATIONS_WITH_LIMITS = 30, 60


class Anchor:
    """A power flow, with the values of the columns that it has. Copies of a simulator and its results share it.

    `root` is the flow of the unedited network on the same grid.
    """

    def __init__(self, unedited: Unedited, root: BaseFlow, flow: BaseFlow, values: Floats) -> None:
        self.unedited, self.root, self.flow = unedited, root, flow
        case, grid = flow.case, flow.case.grid
        self.columns = unedited.viewed(values.copy())
        node = np.where(case.topology.energised, grid.bus_index, -1)
        gen_node, setter = np.full(len(grid.net.gen), -1), np.full(grid.size, -1)
        gen_node[case.gen_row] = case.gen_bus
        holds = case.topology.bus_type[case.topology.gen_bus[case.gen_row]] != PQ
        setter[case.gen_bus[holds]] = case.gen_row[holds]  # the last to be written stays
        if len(remote := case.remote_units):  # which hold the stored voltage of their own bus
            setter[np.isin(setter, remote[grid.net.bus.vm_pu[case.topology.gen_bus[remote]] > 0])] = -1
        switchable, (start, end) = grid.branch_index.copy(), grid.ends.T
        switchable[grid.branch_row[~case.live[start] | (case.island[start] != case.island[end])]] = -1
        self.arrays = stepping.Anchor(
            columns=self.columns,
            node=node,
            shunt_weight=np.abs(grid.merging.ratio) ** 2 if grid.merging else np.ones(len(node)),
            gen_node=gen_node,
            setter=setter,
            switchable=switchable,
            injection=case.injection,
            shunt=case.shunt,
            vm_set=case.vm_set,
            q_range=np.array([case.limits.q_min, case.limits.q_max]),
            live=case.live,
            graph=grid.graph,
            pattern=grid.pattern,
            bus_row=grid.bus_row,
            branch_row=grid.branch_row,
            percent_per_mva=flow.monitor.loading_pct(1.0),
            base_mva=grid.net.base_mva,
            tol=flow.settings.tol,
        )

    def flow_at(self, values: Floats, start: State | None = None) -> BaseFlow:
        """The whole power flow of other values of the columns."""
        return self.root.changed(self.unedited.change(values), start)

    def as_start(self, state: State) -> State:
        """A state with a limit state for each of this case's limits, and none at a limit that is infinite."""
        limits = self.flow.case.limits
        wanted = pinned(self.flow.case, state).limit_states_at(limits.bus)
        reachable = np.isfinite(np.where(wanted > 0, limits.q_max, limits.q_min))
        return State(state.v, limits.bus, wanted * reachable, origin=state.origin)

    @cached_property
    def dc_start(self) -> State:
        """A start that owes nothing to earlier steps."""
        return self.as_start(State(starts.dc(self.flow.case), origin="dc"))


class Step(NamedTuple):
    """All that one call of the kernel found."""

    anchor: Anchor
    outcome: int
    values: Floats  # of the columns
    origin: str
    v: Complexes  # two rows: the last voltages and the best
    limit_state: Ints
    history: Floats
    iterations: int
    buses: Floats
    flows: Floats


class Stepper:
    """One simulator's own equations and factors on an anchor."""

    def __init__(self, anchor: Anchor) -> None:
        self.anchor = anchor
        case, grid, limits = anchor.flow.case, anchor.flow.case.grid, anchor.flow.case.limits
        ybus, count = case.ybus._replace(value=case.ybus.value.copy()), len(limits.bus)
        self._scratch = stepping.Scratch(
            system=System(ybus, case.injection.copy(), case.vm_set.copy(), case.free.copy(), case.dependent.copy()),
            two_ports=TwoPorts(grid.ends, case.two_ports.y.copy(), grid.entry),
            limits=own_limits(limits.bus, np.empty(count), np.empty(count), np.empty(count)),
            branch=anchor.columns.branch.copy(),
            when_closed=case.two_ports.y.copy() if case.is_whole else grid.admittances(case.tap, case.shift),
            shift=case.shift.copy(),
            closed=case.closed.copy(),
            shunt=np.array([case.shunt, case.shunt]),
            blocks=aligned((slot_count(grid.pattern), 4)),
            current=np.empty(grid.size, np.complex128),
            mismatch=np.empty((grid.size, 2)),
            steps=np.zeros((stepping.KEPT_STEPS, grid.size + grid.size % 2, 2)),
            squares=np.empty(stepping.KEPT_STEPS),
            best_norm=np.empty(1),
            done=np.zeros(1, np.int64),
            nodes=np.zeros((2, grid.size), np.int64),
            wanted=np.empty(count, np.int64),
            excess=np.empty(count),
            flags=np.zeros(5, np.int64),
        )
        self._home: Complexes | None = None  # the first solution that a step started from
        self._kernel: Callable[..., int] = stepping.step
        self._history = np.full(((_ITERATIONS_WITH_LIMITS if count else _ITERATIONS) + 1, 4), np.nan)
        self._shapes = (2, grid.size), (8, len(grid.net.bus)), (7, len(grid.net.branch))
        self._flows = np.empty if len(grid.branch_row) == len(grid.net.branch) else np.zeros
        # Behind a series capacitor, only the full rules can tell at which limit a bus belongs.
        self._doubts_limits = count > 0 and bool((grid.series.imag > 0).any())
        if senses.has_series_capacitors(case):
            self._scratch.flags[NORMAL_NEGATIVE] = -1

    def step(self, edited: Edited, start: State) -> Step:
        """Solve from a state that is `as_start`. After RECONNECTED this stepper is of no further use."""
        scratch, (of_v, of_buses, of_flows) = self._scratch, self._shapes
        v, buses, flows = np.empty(of_v, np.complex128), np.empty(of_buses), self._flows(of_flows)
        states, history = start.limit_state.copy(), self._history.copy()
        normal = start.v if start.origin == "previous" else starts.unloaded(self.anchor.flow.case)
        home = start.v if self._home is None else self._home
        given = self.anchor.arrays, scratch, edited.columns, start.v, home, normal, v, states, history, buses, flows
        outcome = self._kernel(*given)
        if self._kernel is stepping.step:
            self._kernel = _entry_point()
        if outcome == RATIOS_MOVED:
            outcome = self._kernel(*given) if self._take_ratios(edited.columns.branch) else RECONNECTED
        if self._doubts_limits and outcome != RECONNECTED and states.any():
            outcome = stepping.DOUBTFUL
        if self._home is None and start.origin == "previous":
            self._home = start.v
        values, done = edited.values.copy(), scratch.done.item()
        return Step(self.anchor, outcome, values, start.origin, v, states, history, done, buses, flows)

    def trust(self, step: Step, v: Complexes) -> None:
        """If a doubtful step stood at this normal solution, take as many negative pivots for normal from now on.

        A series capacitor can turn the sign of the determinant at any load.
        """
        if step.outcome == stepping.DOUBTFUL and np.abs(step.v[0] - v)[self.anchor.flow.case.live].max() < 1e-5:
            self._scratch.flags[NORMAL_NEGATIVE] = self._scratch.flags[NEGATIVE]

    def _take_ratios(self, branch: Floats) -> bool:
        """Work out the admittances again, unless a ratio has moved that the grid holds in another way."""
        scratch, grid = self._scratch, self.anchor.flow.case.grid
        if (grid.branch_index[(branch[1:] != scratch.branch[1:]).any(axis=0)] < 0).any():
            return False
        tap, scratch.shift[:] = grid.settings(branch[stepping.TAP], branch[stepping.SHIFT])
        scratch.when_closed[:] = grid.admittances(tap, scratch.shift)
        scratch.two_ports.y[:] = scratch.when_closed * scratch.closed[:, None]
        scratch.branch[1:] = branch[1:]
        scratch.flags[[HAS_FACTORS, ASSEMBLED]] = 0
        return True


def _entry_point() -> Callable[..., int]:
    """The kernel without Numba's look at the types of its sixty arrays, which takes as long as a step on a small grid.

    A stepper's first call has that look. The types of its later calls are the same.
    """
    compiled = list(getattr(stepping.step, "overloads", {}).values())
    return getattr(compiled[0], "entry_point", stepping.step) if len(compiled) == 1 else stepping.step
