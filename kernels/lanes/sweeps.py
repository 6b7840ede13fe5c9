"""The passes over all buses that make one iteration of every lane."""

from ..block_lu import backward_row, subtract_product
from ..jit import Array, inline, integer, part
from ..power import bus_power, excess_load, tan_of_half, turn
from ..simd import Vector, exceeds, like, narrow, pair, peak, prefetch, set_pair, store, where, widen
from ..simd import lanes as all_lanes
from .state import Base, Lanes, Preconditioner

# A bus's neighbours lie anywhere in its group of the order, which the processor cannot foresee, so fetch past that.
AHEAD, _NEXT = 320, 16


@inline
def patched_power(base: Base, lanes: Lanes, i: int) -> tuple[Vector, Vector]:
    """The power of bus i through the intact Ybus, less all that the lanes add to its given injection."""
    p, q = bus_power(base.system.ybus, lanes.v, i)
    if len(base.system.dependent):
        e, f = pair(lanes.v, i)
        excess_p, excess_q = excess_load(base.system.dependent, i, e, f)
        p, q = p + excess_p, q + excess_q
        if len(lanes.growth):
            excess_p, excess_q = excess_load(base.own.scalable, i, e, f)
            growth = all_lanes(lanes.growth, i)
            p, q = p + growth * excess_p, q + growth * excess_q
    if len(lanes.shift):
        shift_p, shift_q = pair(lanes.shift, i)
        p, q = p - shift_p, q - shift_q
    patch_p, patch_q = pair(lanes.patch, lanes.patch_of[i])
    return p - patch_p, q - patch_q


@part
def forward(base: Base, lanes: Lanes, x: Array) -> None:
    """x = L⁻¹·mismatch, and lanes.worst = the largest mismatch."""
    preconditioner, injection = base.preconditioner, base.system.injection
    worst = like(pair(x, 0)[0], 0.0)
    for i in range(len(injection)):
        prefetch(lanes.v, i + AHEAD)
        prefetch(x, i + _NEXT)
        p, q = patched_power(base, lanes, i)
        y0 = where(lanes.p_given[i], narrow(injection[i].real - p), 0.0)
        y1 = where(lanes.q_given[i], narrow(injection[i].imag - q), 0.0)
        worst = peak(peak(worst, y0), y1)
        y0, y1 = _forward_row(preconditioner, x, i, y0, y1)
        set_pair(x, i, y0, y1)
    store(lanes.worst, 0, worst)


@inline
def _forward_row(preconditioner: Preconditioner, x: Array, i: int, y0: Vector, y1: Vector) -> tuple[Vector, Vector]:
    for k in range(preconditioner.start[i], preconditioner.start[i + 1]):
        x0, x1 = pair(x, preconditioner.node[k])
        y0, y1 = subtract_product(preconditioner.lower, k, x0, x1, y0, y1)
    return y0, y1


@part
def forward_shifts(base: Base, lanes: Lanes, x: Array, chosen: int) -> None:
    """In the chosen lanes, x = L⁻¹·shift: at the base voltages that is a scenario's mismatch, with no need of Ybus."""
    for i in range(len(lanes.shift)):
        p, q = pair(lanes.shift, i)
        y0, y1 = where(lanes.p_given[i], narrow(p), 0.0), where(lanes.q_given[i], narrow(q), 0.0)
        (y0, y1), (x0, x1) = _forward_row(base.preconditioner, x, i, y0, y1), pair(x, i)
        set_pair(x, i, where(chosen, y0, x0), where(chosen, y1, x1))


@part
def backward(base: Base, x: Array, last: Array) -> Vector:
    """x <- (D·U)⁻¹·x. Returns Anderson's weight: the w that minimises ‖x - w·(x - last)‖."""
    along = across = like(pair(x, 0)[0], 0.0)
    for k in range(len(x) - 1, -1, -1):
        x0, x1 = backward_row(base.pattern, base.preconditioner.upper, len(x), x, k)
        last0, last1 = pair(last, k)
        d0, d1 = x0 - last0, x1 - last1
        along += d0 * x0 + d1 * x1
        across += d0 * d0 + d1 * d1
    return where(exceeds(across, 0.0), along / across, 0.0)


@part
def advance(lanes: Lanes, x: Array, last: Array, weight: Vector, running: int, accelerated: int) -> None:
    """Move the running lanes by x, or by x - w·(last step + x - last) in those that have a history."""
    for i in range(len(x)):
        x0, x1 = pair(x, i)
        last0, last1 = pair(last, i)
        s0, s1 = pair(lanes.step, i)
        s0 = where(accelerated, x0 - weight * (s0 + x0 - last0), x0)
        s1 = where(accelerated, x1 - weight * (s1 + x1 - last1), x1)
        s0, s1 = where(running & lanes.p_given[i], s0, 0.0), where(running & lanes.q_given[i], s1, 0.0)
        set_pair(lanes.step, i, s0, s1)
        turn(lanes.v, i, widen(tan_of_half(s0)), widen(s1))


@part
def reset(lanes: Lanes, v: Array, x: Array, chosen: int) -> None:
    """Give the chosen lanes the voltages `v`, and clear their x."""
    for i in range(len(v)):
        e, f = pair(lanes.v, i)
        set_pair(lanes.v, i, where(chosen, v[i].real, e), where(chosen, v[i].imag, f))
        x0, x1 = pair(x, i)
        set_pair(x, i, where(chosen, 0.0, x0), where(chosen, 0.0, x1))


@inline
def clear_patches(lanes: Lanes) -> None:
    """Remove every patch."""
    zero = like(pair(lanes.patch, 0)[0], 0.0)
    for row in range(1, lanes.patched[0] + 1):
        lanes.patch_of[lanes.patched[row]] = 0
        set_pair(lanes.patch, row, zero, zero)
    lanes.patched[0] = 0


@inline
def add_patch(lanes: Lanes, lane: int, bus: int, p: float, q: float) -> None:
    """Add to one lane's given injection at a bus."""
    row = integer(lanes.patch_of[bus])
    if row == 0:
        row = lanes.patch_of[bus] = lanes.patched[0] = lanes.patched[0] + 1
        lanes.patched[row] = bus
    lanes.patch[row, 0, lane] += p
    lanes.patch[row, 1, lane] += q
