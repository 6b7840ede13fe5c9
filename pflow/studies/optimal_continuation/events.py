"""The limits that a trajectory reaches, passes and leaves, and the loadings at which it does."""

import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...kernels.power import branch_flows
from ...table import Bools, Floats
from .formulation import Formulation
from .sample import Sample
from .trajectory import Trajectory

_PASSED = 1e-7  # pu, by which a limit that is only watched must be broken
_MOST_PROBES = 14
_NEAREST = 3e-4  # of load factor: closer to a limit, the barrier bends the trajectory
_STRAIGHT = 3e-6  # the product of two points' distances from an event, below which a line through them finds it
_ENDS = {"q_min": "pv", "q_max": "pv"}


class LimitEvent(NamedTuple):
    load_factor: float
    kind: str
    element: float


class LimitStatus(NamedTuple):
    """Each limit's margin, and whether it is reached. The margin of one that is held says nothing once it is."""

    margin: Floats
    reached: Bools


class LimitWatch:
    """Reactive limits by bus, active limits by unit, voltages and flows, side by side."""

    def __init__(self, form: Formulation) -> None:
        self.form, grid, layout, rules = form, form.grid, form.layout, form.rules
        ids, self._moving = grid.net.bus.id[grid.bus_row], np.flatnonzero((layout.lower < layout.upper)[layout.p])
        self._band = np.array([form.bounds.vm_min[grid.bus_row], form.bounds.vm_max[grid.bus_row]])
        self._rating = form.bounds.rating_mva[grid.branch_row]
        groups = [
            (("q_min", "q_max"), ids[form.control.bus], True),
            (("p_min", "p_max"), grid.gen_row[self._moving] + 1, True),
            (
                ("vm_min", "vm_max") if rules.voltage_limits else ("undervoltage", "overvoltage"),
                ids,
                rules.voltage_limits,
            ),
            (("flow_max" if rules.branch_limits else "overload",), grid.branch_row + 1, rules.branch_limits),
        ]
        self.kind = np.concatenate([np.repeat(kinds, len(elements)) for kinds, elements, _ in groups])
        self.element = np.concatenate([np.tile(elements, len(kinds)) for kinds, elements, _ in groups])
        self.held = np.concatenate([np.full(len(kinds) * len(elements), held) for kinds, elements, held in groups])
        self._readings: dict[Sample, LimitStatus] = {}

    def flows(self, sample: Sample) -> Floats:
        """The four flows and the larger MVA of each of the grid's branches."""
        grid, flows = self.form.grid, np.zeros((5, len(self._rating)))
        branch_flows(grid.two_ports, self.form.voltages(sample.x), np.arange(flows.shape[1]), grid.net.base_mva, flows)
        return flows

    def read(self, sample: Sample) -> LimitStatus:
        """How a point stands to every limit."""
        if sample not in self._readings:
            form, x, layout, control = self.form, sample.x, self.form.layout, self.form.control
            p, inward, shown = layout.p[self._moving], np.array([[1], [-1]]), control.shown(x, sample.state)
            q_margin = inward * (x[control.q] - [control.q_min, control.q_max])
            p_margin = inward * (x[p] - [layout.lower[p], layout.upper[p]])
            vm_margin, flow_margin = inward * (x[layout.vm] - self._band), 1 - self.flows(sample)[4] / self._rating
            vm_reached, flow_reached = vm_margin < -_PASSED, flow_margin < -_PASSED
            if form.rules.voltage_limits:
                vm_reached = sample.active[:, layout.vm] & (np.abs(vm_margin) < 1e-3)
            if form.rules.branch_limits:
                ends = sample.active[1, len(x) :][: 2 * len(form.model.rated)]
                flow_reached[form.model.rated] = ends.reshape(-1, 2).any(axis=1)
            self._readings[sample] = LimitStatus(
                np.concatenate([q_margin, p_margin, vm_margin, flow_margin], axis=None),
                np.concatenate([shown == -inward, sample.active[:, p], vm_reached, flow_reached], axis=None),
            )
        return self._readings[sample]

    def events(self, samples: list[Sample], path: Trajectory | None) -> list[LimitEvent]:
        """What changes from each point to the next. With `path`, further solves find where; else it is at the later."""
        found = []
        for earlier, later in pairwise(samples):
            between, reached = [earlier, later], self.read(later).reached
            for k in np.flatnonzero(self.read(earlier).reached != reached):
                at = self._locate(path, between, int(k)) if path else later.load_factor
                kind = str(self.kind[k])
                found.append(LimitEvent(at, kind if reached[k] else _ENDS.get(kind, f"{kind}_ends"), self.element[k]))
        return sorted(found, key=lambda event: (event.load_factor, event.kind != "pv"))

    def _locate(self, path: Trajectory, between: list[Sample], k: int) -> float:
        """Follow the margin to zero by secants, from the side where it has a slope. `between` gains the probes."""
        for _ in range(_MOST_PROBES):
            at = np.array([sample.load_factor for sample in between])
            margin, reached = np.array([[part[k] for part in self.read(sample)] for sample in between]).T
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
