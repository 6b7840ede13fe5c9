"""What tells a normal operating point from the other roots of the power-flow equations."""

import math

from .jit import Array, inline, kernel
from .simd import Vector, pair

# Normal points keep above this voltage and inside this angle across a branch even at the nose. Other roots mostly have
# a bus near 0 or a branch near 180 degrees; those that do not show in the sign of the Jacobian's determinant.
LOWEST_VM = 0.3
WIDEST_COSINE = math.cos(math.radians(120))


@inline
def alignment(a: Vector, b: Vector) -> Vector:
    """Re(a·conj(b)) of two (e, f) pairs."""
    return a[0] * b[0] + a[1] * b[1]


@kernel
def inspect(
    v: Array, live: Array, ends: Array, closed: Array, shift: Array, unloaded: Array, blocks: Array
) -> tuple[int, int, bool, int]:
    """Look at a solution, and at the factors of its Jacobian in `blocks`.

    Returns the lowest bus if it is too low, else -1; a branch that is too wide, else -1; whether any angle is over 90
    degrees from its `unloaded` value, without which no loop can wind; and how many pivots have a negative determinant.
    """
    low, wide, far, negative = -1, -1, False, 0
    least = LOWEST_VM * LOWEST_VM
    for i in range(len(v)):
        square = alignment(pair(v, i), pair(v, i))
        if live[i] and square < least:
            low, least = i, square
        far |= alignment(pair(v, i), pair(unloaded, i)) < 0.0
        negative += blocks[i, 0] * blocks[i, 3] < blocks[i, 1] * blocks[i, 2]
    for branch in range(len(ends)):
        start, end = v[ends[branch, 0]], v[ends[branch, 1]]
        if shift[branch] != 0.0:
            end *= complex(math.cos(shift[branch]), math.sin(shift[branch]))
        a, b = (start.real, start.imag), (end.real, end.imag)
        along = alignment(a, b)
        if along < 0.0 and closed[branch] and along < WIDEST_COSINE * math.sqrt(alignment(a, a) * alignment(b, b)):
            wide = branch
    return low, wide, far, negative


@kernel
def is_within(v: Array, other: Array, live: Array, ends: Array, closed: Array, reach: float) -> bool:
    """Whether two solutions differ by less than `reach` (pu) in every |V|, and thrice that across a closed branch.

    A turn of all angles together does not count.
    """
    is_near = True
    for i in range(len(v)):
        magnitudes = math.sqrt(alignment(pair(v, i), pair(v, i))), math.sqrt(alignment(pair(other, i), pair(other, i)))
        is_near &= abs(magnitudes[0] - magnitudes[1]) < reach or not live[i]
    for branch in range(len(ends)):
        i, j = ends[branch, 0], ends[branch, 1]
        apart = v[i] * v[j].conjugate() - other[i] * other[j].conjugate()
        is_near &= apart.real * apart.real + apart.imag * apart.imag < 9.0 * reach * reach or not closed[branch]
    return is_near
