"""The limits that a trajectory reaches, passes and leaves, and the loadings at which it does."""

import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...kernels.reactive import AT_MAX, AT_MIN, HOLDING
from ...model.limit_states import LIMIT_NAMES
from ...powerflow.tables import Tables
from ...table import Bools, Floats
from .formulation import Formulation
from .sample import Sample
from .trajectory import Trajectory

_MOST_PROBES = 14
_NEAREST = 3e-4  # of load factor: closer to a limit, the barrier bends the trajectory
_STRAIGHT = 3e-6  # the product of two points' distances from an event, below which a line through them finds it
_Q_KINDS = LIMIT_NAMES[AT_MIN], LIMIT_NAMES[AT_MAX]
_ENDS = dict.fromkeys(_Q_KINDS, LIMIT_NAMES[HOLDING])


class LimitEvent(NamedTuple):
    load_factor: float
    kind: str
    element: float


class LimitStatus(NamedTuple):
    """Each limit's margin, and whether it is reached. The margin of one that is held says nothing once it is."""

    margin: Floats
    reached: Bools
    loss_mw: float
    max_loading_pct: float


class LimitWatch:
    """Reactive limits by bus, active limits by unit, voltages and flows, side by side."""

    def __init__(self, form: Formulation) -> None:
        self.form, grid, rules, outputs = form, form.grid, form.rules, form.network.limits.p
        self._moving = np.flatnonzero(outputs.lower < outputs.upper)
        rows = np.argsort(grid.bus_index, kind="stable")[np.count_nonzero(grid.bus_index < 0) :]  # live, node by node
        self._vm = form.network.vm[grid.bus_index[rows]]
        self._band = np.array([form.monitor.vm_min[rows], form.monitor.vm_max[rows]])
        self._tables = Tables(form.network.case, form.monitor, 0.0)
        vm_kinds = ("vm_min", "vm_max") if rules.voltage_limits else ("undervoltage", "overvoltage")
        groups = [
            (_Q_KINDS, grid.bus_id(form.control.bus), True),
            (("p_min", "p_max"), outputs.element[self._moving], True),
            (vm_kinds, grid.net.bus.id[rows], rules.voltage_limits),
            (("flow_max" if rules.branch_limits else "overload",), grid.branch_row + 1, rules.branch_limits),
        ]
        self.kind = np.concatenate([np.repeat(kinds, len(elements)) for kinds, elements, _ in groups])
        self.element = np.concatenate([np.tile(elements, len(kinds)) for kinds, elements, _ in groups])
        self.held = np.concatenate([np.full(len(kinds) * len(elements), held) for kinds, elements, held in groups])
        self._watched = {kind: self.kind == kind for kinds, _, held in groups if not held for kind in kinds}
        self._statuses: dict[Sample, LimitStatus] = {}

    def read(self, sample: Sample) -> LimitStatus:
        """How a point stands to every limit."""
        if sample not in self._statuses:
            self._statuses[sample] = self._status(sample)
        return self._statuses[sample]

    def _status(self, sample: Sample) -> LimitStatus:
        """A limit that is held is reached when it binds. Any other is, when a power flow would list it as violated."""
        form, x, network, control, tables = self.form, sample.x, self.form.network, self.form.control, self._tables
        values = tables.at(network.case, network.voltages(x))
        _, _, branch, loss_mw = tables.fill(values, tables.type_names)
        violations, loading = tables.violations(values), branch.loading_pct[form.grid.branch_row]

        p, inward = network.p[self._moving], np.array([[1], [-1]])
        q_margin = inward * (x[control.q] - [control.q_min, control.q_max])
        p_margin = inward * (x[p] - [bound[p] for bound in form.model.bounds])
        vm_margin = inward * (x[self._vm] - self._band)
        margin = np.concatenate([q_margin, p_margin, vm_margin, 1 - loading / 100], axis=None)

        at_q_limit = control.shown(x, sample.state) == [[AT_MIN], [AT_MAX]]
        vm_binds, flow_binds = sample.active[:, self._vm] & (np.abs(vm_margin) < 1e-3), np.zeros(len(loading), bool)
        flow_binds[network.rated] = sample.active[1, form.model.items("flow")].reshape(-1, 2).any(axis=1)
        reached = np.concatenate([at_q_limit, sample.active[:, p], vm_binds, flow_binds], axis=None) & self.held
        for kind, watched in self._watched.items():
            if len(violated := violations.element[violations.kind == kind]):
                reached[watched] = np.isin(self.element[watched], violated)
        return LimitStatus(margin, reached, loss_mw, np.fmax.reduce(loading, initial=np.nan))

    def events(self, samples: list[Sample], path: Trajectory | None) -> list[LimitEvent]:
        """What changes from each point to the next. With `path`, further solves find where; else it is at the later."""
        found = []
        for earlier, later in pairwise(samples):
            between, reached = [earlier, later], self.read(later).reached
            for k in np.flatnonzero(self.read(earlier).reached != reached):
                at = self._locate(path, between, int(k)) if path else later.load_factor
                kind = str(self.kind[k])
                found.append(LimitEvent(at, kind if reached[k] else _ENDS.get(kind, f"{kind}_ends"), self.element[k]))
        return sorted(found, key=lambda event: (event.load_factor, event.kind != LIMIT_NAMES[HOLDING]))

    def _locate(self, path: Trajectory, between: list[Sample], k: int) -> float:
        """Follow the margin to zero by secants, from the side where it has a slope. `between` gains the probes."""
        for _ in range(_MOST_PROBES):
            at = np.array([sample.load_factor for sample in between])
            margin, reached = np.array([(status.margin[k], status.reached[k]) for status in map(self.read, between)]).T
            after = int(np.argmax(reached != reached[0]))
            free, other = (after, after - 1) if reached[0] else (after - 1, after)
            second = 2 * free - other if self.held[k] else other
            low, high, estimate = at[after - 1], at[after], np.nan
            if 0 <= second < len(at) and margin[second] != margin[free] and not (self.held[k] and reached[second]):
                estimate = at[free] - margin[free] * (at[second] - at[free]) / (margin[second] - margin[free])
            if low - _NEAREST <= estimate <= high + _NEAREST:
                distance, estimate = estimate - at[free], min(max(estimate, low), high)
                if abs(distance * (estimate - at[second])) < _STRAIGHT:
                    break
                wanted = estimate - np.sign(distance) * min(max(0.03 * abs(distance), _NEAREST), abs(distance) / 2)
            else:
                estimate = wanted = (low + high) / 2
            wanted = wanted if low < wanted < high else (low + high) / 2
            with path.corrector.by_default(sharp=True):
                probe = path.advance(between[after - 1], between[after], wanted) if high - low > 2e-5 else None
            if probe is None or probe.edge:
                break
            bisect.insort(between, probe, key=lambda sample: sample.load_factor)
        return float(estimate)
