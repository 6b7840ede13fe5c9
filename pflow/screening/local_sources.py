"""A short cut for grids whose only devices hold their own bus: to the ordinary lanes, those are PV buses.

That is exact for as long as no device meets a limit that it is not at in the base case, since only there does its Mvar
follow the voltage. So such a limit is watched instead of held, and an outage that breaks it is solved again.
"""

import numpy as np

from ..kernels.controls.tables import REACTIVE, RESTING, VOLTAGE, Settings
from ..kernels.lanes import monitor, state
from ..kernels.reactive import AT_MAX, AT_MIN, Limits, own_limits
from ..kernels.tables import Q_MIN
from ..model.controls.control_set import ControlSet
from ..powerflow.base import Solution
from ..table import Bools, Complexes, Floats, Ints, sum_by
from .engine import Engine, ScreenBuffers


def are_all_local(controls: ControlSet, settings: Settings) -> bool:
    """Whether every device is such a source, and the case itself has the power of those that stand still."""
    devices, members, rules = controls.devices, controls.devices.members, controls.devices.regulators
    if len(devices.steppers) or len(settings.converters_on) or not controls.case.q_limits:
        return False
    stands = settings.regulators["mode"][members["regulator"]] != 0
    is_counted = (members["kind"] == REACTIVE) | (np.abs(settings.members["setting"] - members["counted_b"]) < 1e-13)
    is_plain = (rules["measure"] == VOLTAGE) & (rules["slope"] == 0) & (rules["low"] == rules["high"])
    at_own_bus = (members["place"] == rules["bus"][members["regulator"]]) & ~np.isin(
        members["place"], controls.case.references
    )
    return bool(is_plain.all() and at_own_bus.all() and is_counted[stands].all())


class LocalSources:
    """The ordinary lanes around a solution whose devices `are_all_local`. `given` is its injections without them."""

    def __init__(
        self,
        solution: Solution,
        outages: state.Outages,
        watch: monitor.Watch,
        limits: Limits,
        settings: Settings,
        given: Complexes,
        is_shunt: Bools,
        least_move: float,
    ) -> None:
        assert solution.flow.controls
        devices, system, size = solution.flow.controls.devices, solution.point.system, solution.grid.size
        members, rules, mode = devices.members, devices.regulators, settings.regulators["mode"]
        bus, target, owner = rules["bus"].astype(np.int64), rules["low"], members["regulator"]
        scale, margin = target[owner] ** members["kind"], 2 * solution.flow.settings.tol + 1e-8
        # What the sources of each bus can add to `given` at their set point.
        self._reach = np.array(
            [
                sum_by(owner, (members[end] - members["counted_b"]) * scale - members["counted"], 0)
                for end in ("low", "high")
            ]
        ).T + np.array([-margin, margin])
        self._members, self._first, self._is_alone = members, rules["first"], rules["end"] - rules["first"] == 1
        self._per_setting = np.where(is_shunt, scale, 1.0)[self._first]
        self._offset, self._rule_at = (given + watch.demand).imag[bus], np.full(size, -1)
        self._rule_at[bus] = np.arange(len(bus))
        listed = least_move * self._per_setting[:, None]
        band = np.clip(self._reach, -listed - margin, listed + margin) + self._offset[:, None]
        kept = self._rule_at[watch.q_bus] < 0
        watch = watch._replace(q_bus=np.append(watch.q_bus[kept], bus), q=np.concatenate([watch.q[kept], band]))

        stopped = np.flatnonzero((mode != 0) & (mode != RESTING))
        now, side = system.injection.imag[bus[stopped]], mode[stopped]
        more = own_limits(
            bus[stopped], np.where(side == AT_MIN, now, -np.inf), np.where(side == AT_MAX, now, np.inf), target[stopped]
        )
        self._engine = engine = Engine(solution, outages, watch, Limits._make(map(np.append, limits, more)))
        vm_set = system.vm_set.copy()
        vm_set[bus] = target
        engine.base = engine.base._replace(system=system._replace(vm_set=vm_set))
        if engine.switchable:
            engine.switchable.state[len(limits.bus) :] = side

    def run(self, queue: state.Queue, found: ScreenBuffers) -> tuple[Ints, Ints, Floats]:
        """Solve what the short cut can. Returns the place, member and new setting of each source that moved."""
        before = len(found.listed)
        self._engine.run(queue, found)
        listed = np.concatenate([np.empty((0, 3), np.int64), *found.listed[before:]])
        value = np.concatenate([np.empty(0), *found.value[before:]])
        is_own = listed[:, 1] >= Q_MIN
        is_own[is_own] = self._rule_at[listed[is_own, 2]] >= 0
        place, rule = listed[is_own, 0], self._rule_at[listed[is_own, 2]]
        added = value[is_own] - self._offset[rule]
        again = place[(added < self._reach[rule, 0]) | (added > self._reach[rule, 1]) | ~self._is_alone[rule]]
        found.summary[again], found.method[again], found.status[again] = np.nan, "", "not_run"
        kept, moved = ~is_own & found.solved[listed[:, 0]], found.solved[place]
        found.listed[before:], found.value[before:] = [listed[kept]], [value[kept]]
        member = self._first[rule]
        setting = (
            added / self._per_setting[rule] + self._members["counted"][member] + self._members["counted_b"][member]
        )
        return place[moved], member[moved], setting[moved]
