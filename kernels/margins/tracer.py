"""One thread's storage, and what is read from it both while a curve is joined and while it is followed."""

from typing import NamedTuple

from ..admittance import TwoPorts
from ..continuation import Path
from ..jit import Array, inline, part
from ..reactive import Limits
from ..roots import inspect
from ..simd import set_pair

# Columns of a row of ends, and the kinds of end.
KIND, LOAD_FACTOR, END_NODE, WEAKEST_NODE = range(4)
UNDECIDED, SADDLE_NODE, LIMIT_INDUCED = range(3)


class Outline(NamedTuple):
    """A case at load factor 1."""

    injection: Array
    dependent: Array
    limits: Limits
    stiffness: Array  # for `reactive.distances`
    two_ports: TwoPorts
    shift: Array
    live: Array
    closed: Array
    is_real: Array  # false for a star point


class Tracer(NamedTuple):
    """One thread's storage."""

    path: Path
    case: Outline
    limits: Limits  # at the present load
    state: Array
    wanted: Array
    derivatives: Array  # as in `continuation.advance`, and then a copy of them from before the step
    saved: Array  # (3, n) complex: the voltages and injections from before the step, and room for a probe
    events: Array  # the values, their slopes, and the values from before the step
    tol: float
    largest: float


@part
def set_load(tracer: Tracer, load_factor: float) -> None:
    """Give the dependent loads and the reactive limits a load factor."""
    path, case, change = tracer.path, tracer.case, load_factor - 1.0
    for i in range(len(path.growth)):
        for kind in range(2):
            path.system.dependent[i, kind] = case.dependent[i, kind] + change * path.growth[i, kind]
    move_limits(tracer, load_factor)
    path.parameters[0] = load_factor


@part
def move_limits(tracer: Tracer, load_factor: float) -> None:
    own, limits = tracer.case.limits, tracer.limits
    for k in range(len(own.bus)):
        moved = (load_factor - 1.0) * tracer.path.direction[own.bus[k], 1]
        limits.q_min[k], limits.q_max[k] = own.q_min[k] + moved, own.q_max[k] + moved


@part
def along_load(normal: Array) -> None:
    for i in range(len(normal)):
        set_pair(normal, i, 1.0 * (i == len(normal) - 1), 0.0)


@part
def negative_pivots(tracer: Tracer) -> int:
    """Those of the last factors; or -1 at a false root."""
    case, v = tracer.case, tracer.path.work.v
    low, wide, _, negative = inspect(v, case.live, case.two_ports.ends, case.closed, case.shift, v, tracer.path.blocks)
    return negative if max(low, wide) < 0 else -1


@inline
def rise_and_bend(tracer: Tracer) -> tuple[float, float]:
    n = len(tracer.path.work.v)
    return tracer.derivatives[0, n, 0], tracer.derivatives[1, n, 0]


@part
def weakest_node(tracer: Tracer) -> int:
    """The real bus whose voltage moves fastest, or -1 if none moves."""
    v, weakest, fastest = tracer.path.work.v, -1, 1e-18
    for i in range(len(v)):
        speed = tracer.derivatives[0, i, 1] * tracer.derivatives[0, i, 1] * (v[i] * v[i].conjugate()).real
        if speed > fastest and tracer.case.is_real[i]:
            weakest, fastest = i, speed
    return weakest
