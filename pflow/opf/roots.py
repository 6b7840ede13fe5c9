"""Whether an optimum is a normal power-flow solution, by the power flow's own rule, and the search for one that is.

The optimality conditions hold on every root of the balances. Where the objective hardly sees the voltages, as on a grid
without losses, a run may therefore end on the lower half of a P-V curve.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..interior_point import starts as interior
from ..interior_point.diagnosis import SolveOutcome
from ..interior_point.iterate import Iterate
from ..interior_point.settings import SolverSettings
from ..interior_point.solver import CONVERGED, solve
from ..model.merging import merge_all
from ..model.monitor import Monitor
from ..model.state import State
from ..notes import Note
from ..powerflow import roots, status
from ..powerflow.base import BaseFlow
from ..powerflow.point import Point
from ..table import Floats
from . import report, starts
from .limits import angle_limits
from .network import AcNetwork, OpfProblem

_ON_THE_NOSE = 1e-3  # pu: the two halves of a curve are one within this, at the solver's tolerance
_LIFTS = 1e-9, 1e-5, 1e-2  # of each s·π. The least is tried first, since a longer run may drift back
_COLD_SHARE, _COLD_BARRIER = 0.05, 0.1  # less than usual, for a run that stays near its start
_SMALL = 2000  # nodes. On a larger grid the search for the upper half takes many times as long as the optimum did
_SAME_OBJECTIVE = 1e-6  # relative


class _Fault(NamedTuple):
    status: str
    reason: str
    normal: Floats | None  # the power flow's point at the same dispatch
    worth_retry: bool = True


def unwind(network: AcNetwork, x: Floats) -> None:
    """Take whole turns out of the angles across branches, unless an angle limit or a loop needs them."""
    case, angle, (start, end) = network.case, x[network.angle], network.grid.ends.T
    turned = case.closed & (np.abs(angle[start] - angle[end] - case.shift) > np.pi)
    if turned.any():
        turns = np.round((starts.unwrapped(case, angle) - angle) / (2 * np.pi))
        if not (turns[network.reference].any() or (turns[start] != turns[end])[angle_limits(case)[1]].any()):
            x[network.angle] += 2 * np.pi * turns


class NormalOptimum:
    """Checks the optimum that an iterate holds. What the user should know goes to `notes`."""

    def __init__(self, problem: OpfProblem, monitor: Monitor, it: Iterate, notes: list[str]) -> None:
        self.problem, self.network, self.monitor, self.it, self.notes = problem, problem.network, monitor, it, notes

    def ensure(self, outcome: SolveOutcome, settings: SolverSettings, retry: bool) -> SolveOutcome:
        """Put a normal optimum in the place of an abnormal one. Without `retry`, only tell of it."""
        it, runs = self.it, list(outcome.runs)
        if not (fault := self._fault()):
            return outcome
        z, objective = it.z.copy(), it.objective
        for _ in self._starts(z, fault.normal) if retry and fault.worth_retry else ():
            runs.append(solve(it, dataclasses.replace(settings, barrier=it.mean_gap or 1.0)))
            if runs[-1].status in CONVERGED and not self._fault():
                if it.objective > objective + _SAME_OBJECTIVE * abs(objective):
                    value = self.problem.offset + self.problem.factor * objective
                    text = f"an optimum of {value:.8g} is no normal operating point, and was left: {fault.reason}"
                    self.notes.append(Note("root_passed_over", text))
                return SolveOutcome(runs[-1], runs)
        it.z[:] = z
        it.evaluate()
        text = f"the optimum is no normal operating point: {fault.reason}"
        if fault.normal is not None:
            text += f"; the power flow of its dispatch lies {self._distance(fault.normal):.2g} pu away"
        self.notes.append(Note(fault.status, text))
        return SolveOutcome(outcome.last, runs)

    def _fault(self) -> _Fault | None:
        """What is abnormal about the iterate's point. On the nose the determinant's sign is chance, and no fault."""
        network, x = self.network, self.it.point.x
        found = roots.verdict(Point(report.case_at(network, x, demand=True), State(network.voltages(x)), 0))
        if found is None:
            return None
        if found[0] == status.SUSPECT_ROOT and network.grid.size > _SMALL:
            return None if network.growth else _Fault(*found, None, worth_retry=False)
        normal = self._power_flow()
        # The power flow may fail on the very nose, which is where a largest load factor is expected.
        on_the_nose = network.growth is not None if normal is None else self._distance(normal) < _ON_THE_NOSE
        return None if on_the_nose and found[0] == status.SUSPECT_ROOT else _Fault(*found, normal)

    def _distance(self, x: Floats) -> float:
        return float(np.abs(self.network.voltages(x) - self.network.voltages(self.it.point.x)).max())

    def _power_flow(self) -> Floats | None:
        """The normal point with the optimum's dispatch and set points, if there is one."""
        network, x = self.network, self.it.point.x.copy()
        found = report.operating_point(network, self.monitor, x, np.zeros((network.grid.size, 2)))
        flow = BaseFlow.of(report.solved_network(network, found), merge=merge_all, start="flat").solve().result
        if flow.status != status.SOLVED:
            return None
        taken = np.concatenate([network.angle, network.vm, network.p, network.q])
        solved = starts.stored(self.problem, flow.bus.vm_pu, flow.bus.va_deg, flow.gen.p_mw, flow.gen.q_mvar)
        x[taken] = solved[taken]
        if network.growth:
            x[network.p] -= (network.load_factor(x) - 1) * network.growth.output
        return x

    def _starts(self, z: Floats, normal: Floats | None) -> Iterator[None]:
        """Put the iterate at one start after another: the normal point with the optimum's multipliers, then cold."""
        it, sides = self.it, self.it.sides
        for lift in _LIFTS if normal is not None else ():
            it.z[:], it.point.x[:] = z, normal
            it.point.x[it.fixed] = it.structure.lower[it.fixed]
            it.evaluate()
            it.point.s[:] = sides.sign * (it.items[sides.item] - sides.bound)
            interior.resume(it, it.z, it.scale, lift)
            yield
        for x in starts.smoothed(self.problem), starts.of_network(self.problem):
            it.z[:], it.point.x[:] = 0.0, x
            it.point.x[it.fixed] = it.structure.lower[it.fixed]
            it.evaluate()
            interior.clamp_slacks(it, _COLD_SHARE, _COLD_BARRIER)
            yield
