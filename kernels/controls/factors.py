"""Factors of each lane's own, on the pattern that has the regulators' nodes.

They are laid out as those of `block_lu`, with a block of lanes in two rows of an array. So the devices' rules, which
are written for one case, read and write a lane through a view. A masked row is that of the identity. Its unknown is
then zero, and its column needs no mask.
"""

from ..jit import Array, inline, integer, part, unsigned
from ..lanes.state import Base, Lanes
from ..lanes.vectors import converted
from ..power import add_current, load_slope, power
from ..simd import Vector, exceeds, keep_rolled, like, pair, set_pair, where
from ..symbolic import Pattern

Block = tuple[Vector, Vector, Vector, Vector]


@inline
def _get(blocks: Array, slot: int) -> Block:
    (a, b), (c, d) = pair(blocks, slot + slot), pair(blocks, slot + slot + unsigned(1))
    return a, b, c, d


@inline
def _put(blocks: Array, slot: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    set_pair(blocks, slot + slot, a, b)
    set_pair(blocks, slot + slot + unsigned(1), c, d)


@part
def assemble(base: Base, lanes: Lanes, slot: Array, fill: Array, blocks: Array) -> None:
    """The Jacobian of the intact Ybus at each lane's voltages. `fill` lists the slots that Ybus has no entry for."""
    ybus, zero = base.system.ybus, like(pair(blocks, 0)[0], 0.0)
    for empty in fill:
        _put(blocks, unsigned(empty), zero, zero, zero, zero)
    for i in range(unsigned(len(lanes.live))):
        p_row, q_row = where(lanes.p_given[i], 1.0, zero), where(lanes.q_given[i], 1.0, zero)
        (e, f), p_sum, q_sum, first = pair(lanes.v, i), zero, zero, unsigned(ybus.start[i])
        e, f = converted(e, zero), converted(f, zero)
        for entry in range(first + unsigned(1), unsigned(ybus.start[i + unsigned(1)])):
            keep_rolled()
            other_e, other_f = pair(lanes.v, ybus.column[entry])
            real, imag = add_current(ybus.value[entry], converted(other_e, zero), converted(other_f, zero), zero, zero)
            p, q = power(e, f, real, imag)
            _put(blocks, unsigned(slot[entry]), q * p_row, p * p_row, zero - p * q_row, q * q_row)
            p_sum, q_sum = p_sum + p, q_sum + q
        twice_square = 2.0 * (e * e + f * f)
        by_p, by_q = p_sum + twice_square * ybus.value[first].real, q_sum - twice_square * ybus.value[first].imag
        if len(base.system.dependent):  # loads keep the slope that they have in the base case
            slope_p, slope_q = load_slope(base.system.dependent, i, base.v[i].real, base.v[i].imag)
            by_p, by_q = by_p + slope_p, by_q + slope_q
        a, d = where(lanes.p_given[i], zero - q_sum, 1.0), where(lanes.q_given[i], by_q, 1.0)
        _put(blocks, unsigned(slot[first]), a, by_p * p_row, p_sum * q_row, d)


@part
def factorise(pattern: Pattern, blocks: Array, x: Array) -> int:
    """Factorise, with x <- (L·D)⁻¹·x. Returns the lanes whose determinant is negative."""
    nodes, odd, update = unsigned(len(x)), integer(0), unsigned(0)
    zero = like(pair(x, 0)[0], 0.0)
    for k in range(nodes):
        first = unsigned(pattern.start[k])
        count, lower = unsigned(pattern.start[k + unsigned(1)]) - first, nodes + first
        upper = lower + unsigned(len(pattern.node))
        a, b, c, d = _get(blocks, k)
        scale = 1.0 / (a * d - b * c)
        odd ^= exceeds(0.0, scale)
        i0, i1, i2, i3 = d * scale, zero - b * scale, zero - c * scale, a * scale
        _put(blocks, k, i0, i1, i2, i3)
        r0, r1 = pair(x, k)
        r0, r1 = i0 * r0 + i1 * r1, i2 * r0 + i3 * r1
        set_pair(x, k, r0, r1)
        for p in range(count):
            keep_rolled()
            u0, u1, u2, u3 = _get(blocks, upper + p)
            _put(blocks, upper + p, i0 * u0 + i1 * u2, i0 * u1 + i1 * u3, i2 * u0 + i3 * u2, i2 * u1 + i3 * u3)
        for p in range(count):
            keep_rolled()
            for row in range(unsigned(2)):  # a row of the block at a time, which is what the registers hold
                keep_rolled()
                a, b = pair(blocks, lower + p + lower + p + row)
                for q in range(count):
                    keep_rolled()
                    target = unsigned(pattern.target[update + q])
                    (u0, u1, u2, u3), (t0, t1) = _get(blocks, upper + q), pair(blocks, target + target + row)
                    set_pair(blocks, target + target + row, t0 - a * u0 - b * u2, t1 - a * u1 - b * u3)
            update += count
            (a, b, c, d), (y0, y1) = _get(blocks, lower + p), pair(x, pattern.node[first + p])
            set_pair(x, pattern.node[first + p], y0 - a * r0 - b * r1, y1 - c * r0 - d * r1)
            _put(blocks, lower + p, a * i0 + b * i2, a * i1 + b * i3, c * i0 + d * i2, c * i1 + d * i3)
    return odd


@part
def backward(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- U⁻¹·x."""
    upper = unsigned(len(x) + len(pattern.node))
    for i in range(len(x) - 1, -1, -1):
        k = unsigned(i)
        x0, x1 = pair(x, k)
        for p in range(pattern.start[k], pattern.start[k + unsigned(1)]):
            keep_rolled()
            (a, b, c, d), (y0, y1) = _get(blocks, upper + unsigned(p)), pair(x, pattern.node[p])
            x0, x1 = x0 - a * y0 - b * y1, x1 - c * y0 - d * y1
        set_pair(x, k, x0, x1)
