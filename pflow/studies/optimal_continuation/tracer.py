"""The steps along a trajectory, its first contact with the fold, and its end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...continuation.tracer import NO_SOLUTION, STEP_FLOOR, STEP_LIMIT
from ...powerflow.dc import wrapped
from .control import KEPT
from .formulation import Formulation
from .sample import Sample
from .trajectory import EDGE, Trajectory

HARD_LIMIT, COLLAPSE, FOLD, COMPLETED = "hard_limit", "collapse", "fold", "completed"
Progress = Callable[[int, int], None]

_LEAST_STEP = 1e-5
_FAR_VM, _FAR_ANGLE = 0.1, 0.5  # pu at a bus, and radians across a branch: a step that moves more may have jumped
_JUMP = 0.25  # of that, for two points at all but the same loading
_PRESSES = 1e-4  # of the load factor per unit eased, for a limit that counts as the cause of the end


class LoadSteps(NamedTuple):
    step: float
    gain: float | None
    load_factors: tuple[float, ...]  # rising
    max_steps: int
    stop_at_fold: bool


@dataclass
class OptimalTrace:
    """`samples` is every step, and `stored` those that were asked for."""

    status: str = NO_SOLUTION
    samples: list[Sample] = field(default_factory=list)
    stored: list[Sample] = field(default_factory=list)
    contact: tuple[Sample, Sample] | None = None  # the last point short of the fold, and the first on it
    jumps: list[float] = field(default_factory=list)  # the load factors at which the optimum changes its sheet


def first_load_factor(steps: LoadSteps) -> float:
    """The base case, unless a lighter load is asked for."""
    return min((1.0, *steps.load_factors))


def first_point(path: Trajectory, steps: LoadSteps) -> Sample | None:
    """The optimum there or, if that load is too light for the limits, at the first of those asked for that has one."""
    for load_factor in sorted({first_load_factor(steps), *steps.load_factors}):
        if (found := path.start(load_factor)) or path.short:
            break
    return found


def trace(path: Trajectory, steps: LoadSteps, first: Sample | None, progress: Progress | None = None) -> OptimalTrace:
    """Follow the optima from the first one until something ends them."""
    if first is None:
        return OptimalTrace()
    found, form = (
        OptimalTrace("", [first], [], (first, first) if first.stability.on_fold else None),
        path.corrector.form,
    )
    samples, bound = found.samples, min(_capacity(form), max(steps.load_factors, default=np.inf))
    while not (status := _status(form, found, steps)):
        sample = _step(path, samples, steps)
        if sample is None:
            status = STEP_FLOOR
            break
        if sample.stability.on_fold and not found.contact:
            sample, found.contact = _contact(path, samples[-1], sample)
            ends = [samples[-1], *(found.contact or ()), sample]
        else:
            ends = [samples[-1], sample]
        found.jumps += [at for pair in pairwise(ends) if (at := _jump(path, *pair)) is not None]
        if sample.load_factor <= samples[-1].load_factor + EDGE / 2 and sample.edge:
            samples[-1].edge = sample.edge
        else:
            samples.append(sample)
        if progress:
            left = np.ceil(max(bound - sample.load_factor, 0) / steps.step) if np.isfinite(bound) else 1
            progress(len(samples), len(samples) + int(min(left, steps.max_steps)))
    if progress:
        progress(len(samples), len(samples))
    if status == COLLAPSE and not found.contact:
        found.contact = samples[-1], samples[-1]
    asked = [sample for sample in samples[:-1] if not steps.load_factors or sample.load_factor in steps.load_factors]
    found.status, found.stored = status, [*asked, samples[-1]]
    return found


def _status(form: Formulation, found: OptimalTrace, steps: LoadSteps) -> str:
    last = found.samples[-1]
    if last.edge:
        return HARD_LIMIT if len(hard_limits(form, last.edge)) else COLLAPSE
    if steps.load_factors and last.load_factor >= steps.load_factors[-1]:
        return COMPLETED
    if steps.stop_at_fold and found.contact:
        return FOLD
    return STEP_LIMIT if len(found.samples) > steps.max_steps else ""


def _step(path: Trajectory, samples: list[Sample], steps: LoadSteps) -> Sample | None:
    last, before, length = samples[-1], samples[-2] if len(samples) > 1 else None, steps.step
    if steps.gain and not last.stability.on_fold:
        length = max(steps.gain / last.stability.speed, 100 * _LEAST_STEP)
    asked = next((given for given in steps.load_factors if given > last.load_factor), np.inf)
    while True:
        wanted = asked if last.load_factor + 1.001 * length >= asked else round(last.load_factor + length, 12)
        sample = path.advance(last, before, wanted)
        length = (wanted - last.load_factor) / 4
        if sample or length < _LEAST_STEP:
            return sample


def _contact(path: Trajectory, last: Sample, reached: Sample) -> tuple[Sample, tuple[Sample, Sample] | None]:
    """Bisect for the first contact. If there is none, the step had jumped to the lower half, and is made again."""
    good, before, bad, beyond = last, None, reached, reached.load_factor
    with path.corrector.by_default(sharp=True):
        while beyond - good.load_factor > EDGE:
            middle = (good.load_factor + beyond) / 2
            probe = path.advance(good, before, middle)
            if probe and not probe.stability.on_fold and not probe.edge:
                before, good = good, probe
            else:
                bad, beyond = probe or bad, middle
    if beyond == reached.load_factor and not reached.edge:
        again = path.advance(good, before, beyond)
        if again and not again.stability.on_fold:
            return again, None
    return reached, (good, bad)


def _jump(path: Trajectory, near: Sample, far: Sample) -> float | None:
    """Where the voltages jump between two points, if they do. On one sheet, halving brings the ends together."""
    form, before = path.corrector.form, None
    while far.load_factor - near.load_factor > _LEAST_STEP:
        if _apart(form, near, far) <= 1:
            return None
        probe = path.advance(near, before, (near.load_factor + far.load_factor) / 2)
        if probe is None or probe.edge:
            break
        if _apart(form, near, probe) > _apart(form, probe, far):
            far = probe
        else:
            before, near = near, probe
    # Towards the largest loading the dispatch changes ever faster, so that last bit is allowed more.
    return near.load_factor if _apart(form, near, far) > (1.0 if far.edge else _JUMP) else None


def _apart(form: Formulation, first: Sample, second: Sample) -> float:
    """How far the voltages of two points differ, where 1 is far."""
    moved, network = second.x - first.x, form.network
    start, end = moved[network.angle][form.grid.ends[form.case.closed].T]
    return float(
        max(np.abs(moved[network.vm]).max() / _FAR_VM, np.abs(wrapped(start - end)).max(initial=0) / _FAR_ANGLE)
    )


def _capacity(form: Formulation) -> float:
    """The load factor at which the units would run out if there were no losses."""
    rising = -form.growth.injection.real.sum()
    spare = form.network.limits.p.upper.sum() - form.case.demand.real.sum()
    return 1 + spare / rising if rising > 0 else np.inf


def hard_limits(form: Formulation, edge: Sample) -> np.ndarray:
    """The limits that end a trace before the network does: an island's whole generation, or limits that are held."""
    network, case, control = form.network, form.case, form.control
    presses, island = edge.active & (edge.pi > _PRESSES * edge.goal.reach), case.island[case.gen_bus]
    hard = np.zeros(presses.shape[1], dtype=bool)
    for side in presses:
        spare = ~side[network.p] & (network.limits.p.lower < network.limits.p.upper)
        hard[network.p] |= side[network.p] & ~np.isin(island, island[spare])
    at_set_point = np.abs(edge.x[network.vm] - case.vm_set) < 1e-6
    hard[network.vm] = presses[:, network.vm].any(axis=0) & ~(
        at_set_point & np.isin(np.arange(form.grid.size), control.bus)
    )
    flows = form.model.items("flow")
    hard[flows] = presses[1, flows]
    hard[control.q] = presses[:, control.q].any(axis=0) & (control.rule == KEPT)
    return np.flatnonzero(hard)
