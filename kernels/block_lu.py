"""A = L·D·U in 2x2 blocks with static pivots, in place on the slots of a `Pattern`.

L and U have unit diagonals. After `factorise` the diagonal slots hold the inverses of D.
"""

from typing import Any

import numpy as np

from .jit import Array, inline, integer, kernel, part, unsigned
from .simd import Vector, block, element, keep_rolled, make_block, pair, peak, set_pair, shuffler, store, total
from .symbolic import Pattern

# Without pivoting, an entry of L or U of this size costs about half the digits of a solve.
MAX_GROWTH = 1e8

_left_column, _right_column = shuffler(0, 0, 2, 2), shuffler(1, 1, 3, 3)
_top_row, _bottom_row = shuffler(0, 1, 0, 1), shuffler(2, 3, 2, 3)
transpose, _adjugate, _reversed = shuffler(0, 2, 1, 3), shuffler(3, 1, 2, 0), shuffler(3, 2, 1, 0)
_first, _second, _swapped = shuffler(0, 0, 0, 0), shuffler(1, 1, 1, 1), shuffler(1, 0, 3, 2)
_diagonal, _crosswise, _upside_down = shuffler(0, 0, 3, 3), shuffler(2, 2, 1, 1), shuffler(2, 3, 0, 1)


@inline
def product(a: Vector, b: Vector) -> Vector:
    """The matrix product of two blocks."""
    return _left_column(a) * _top_row(b) + _right_column(a) * _bottom_row(b)


@inline
def twice(x: Array, row: int) -> Vector:
    """The block whose two rows are both that row of x."""
    x0, x1 = pair(x, row)
    return make_block(x0, x1, x0, x1)


@inline
def subtract_product(blocks: Array, slot: int, x0: Vector, x1: Vector, y0: Vector, y1: Vector) -> tuple[Vector, Vector]:
    """y - B·x for the block B in `slot`, where x and y are pairs of scalars or of vectors."""
    return y0 - blocks[slot, 0] * x0 - blocks[slot, 1] * x1, y1 - blocks[slot, 2] * x0 - blocks[slot, 3] * x1


@inline
def apply_block(blocks: Array, slot: int, x0: Vector, x1: Vector) -> tuple[Vector, Vector]:
    """B·x, likewise."""
    return blocks[slot, 0] * x0 + blocks[slot, 1] * x1, blocks[slot, 2] * x0 + blocks[slot, 3] * x1


@kernel
def factorise(pattern: Pattern, blocks: Array) -> bool:
    """Factorise, and tell whether the static pivots held. If not, the caller needs an LU that pivots."""
    growth = make_block(0.0, 0.0, 0.0, 0.0)
    update = np.uint64(0)
    for k in range(len(pattern.start) - 1):
        first = np.uint64(pattern.start[k])
        count = np.uint64(pattern.start[k + 1]) - first
        # Most columns are this short, and a copy of the code for each length has no loops left.
        if count == 1:
            growth = _pivot(pattern, blocks, k, first, np.uint64(1), update, growth)
        elif count == 2:
            growth = _pivot(pattern, blocks, k, first, np.uint64(2), update, growth)
        elif count == 3:
            growth = _pivot(pattern, blocks, k, first, np.uint64(3), update, growth)
        elif count == 4:
            growth = _pivot(pattern, blocks, k, first, np.uint64(4), update, growth)
        elif count and (pattern.before[k] >= 0 or pattern.before[pattern.node[first]] == k):
            growth = _pivot_in_supernode(pattern, blocks, k, first, count, update, growth)
        else:
            growth = _pivot(pattern, blocks, k, first, count, update, growth)
        update += count * count
    return total(growth) < MAX_GROWTH


@inline
def _scale_row(blocks: Array, k: int, upper: Any, count: Any, growth: Vector) -> tuple[Vector, Vector]:
    """Invert pivot k and finish its row of U. Returns the inverse, and the largest entries of L and U so far."""
    pivot = block(blocks, k)
    crossed = pivot * _reversed(pivot)
    inverse = _adjugate(pivot) * make_block(1.0, -1.0, -1.0, 1.0) / (_first(crossed) - _second(crossed))
    store(blocks, k, inverse)
    growth = peak(growth, inverse * 0.0)  # NaN at a zero pivot, which a root's empty column would not show
    for p in range(count):
        scaled = product(inverse, block(blocks, upper + p))
        store(blocks, upper + p, scaled)
        growth = peak(growth, scaled)
    return inverse, growth


@inline
def _pivot(pattern: Pattern, blocks: Array, k: int, first: Any, count: Any, update: Any, growth: Vector) -> Vector:
    """Eliminate node k, whose `count` entries start at `first`. Returns the largest entries of L and U so far."""
    lower = np.uint64(len(pattern.start) - 1) + first
    upper = lower + np.uint64(len(pattern.node))
    inverse, growth = _scale_row(blocks, k, upper, count, growth)
    for q in range(count):  # in this order the slow shuffles, those across a vector's halves, are in the outer loop
        u = block(blocks, upper + q)
        top, bottom = _top_row(u), _bottom_row(u)
        for p in range(count):
            entry, slot = block(blocks, lower + p), pattern.target[update + p * count + q]
            store(blocks, slot, block(blocks, slot) - _left_column(entry) * top - _right_column(entry) * bottom)
    return _scale_column(blocks, inverse, lower, count, growth)


@inline
def _scale_column(blocks: Array, inverse: Vector, lower: Any, count: Any, growth: Vector) -> Vector:
    for p in range(count):
        scaled = product(block(blocks, lower + p), inverse)
        store(blocks, lower + p, scaled)
        growth = peak(growth, scaled)
    return growth


@part
def _pivot_in_supernode(
    pattern: Pattern, blocks: Array, k: int, first: Any, count: Any, update: Any, growth: Vector
) -> Vector:
    """The same for a column of a supernode. It takes the updates of those before it, and the last passes them all on.

    The last `count` entries of each of those columns have the rows of column k, and the entry above them has row k.
    Their part of L stays unscaled until the end.
    """
    start, before, nodes, across = pattern.start, pattern.before, len(pattern.before), len(pattern.node)
    lower, size, earlier = nodes + integer(first), integer(count), integer(before[k])
    for q in range(0, size if earlier >= 0 else 0, 4):
        at = min(q, size - 4)  # the last four overlap those before them
        for j, term in enumerate(_four_updates(pattern, blocks, earlier, size, integer(-1), at)):
            if at + j >= q:
                _subtract(blocks, across + lower + at + j, term)
    while earlier >= 0:
        tail = nodes + start[unsigned(earlier + 1)] - size
        above = block(blocks, across + tail - 1)
        _subtract(blocks, k, product(block(blocks, tail - 1), above))
        for p in range(size):
            keep_rolled()
            _subtract(blocks, lower + p, product(block(blocks, tail + p), above))
        earlier = integer(before[unsigned(earlier)])
    growth = _scale_row(blocks, k, unsigned(across + lower), count, growth)[1]
    if before[pattern.node[first]] == k:
        return growth

    for p in range(size):
        for q in range(0, size, 4):
            at = min(q, size - 4)
            for j, term in enumerate(_four_updates(pattern, blocks, k, size, p, at)):
                if at + j >= q:
                    _subtract(blocks, pattern.target[update + unsigned(p * size + at + j)], term)
    while k >= 0:
        first, end = unsigned(nodes + start[k]), unsigned(nodes + start[k + 1])
        growth, k = _scale_column(blocks, block(blocks, k), first, end - first, growth), integer(before[k])
    return growth


@inline
def _four_updates(pattern: Pattern, blocks: Array, column: int, size: int, p: int, q: int) -> tuple[Vector, ...]:
    """What a column and those before it take from (p, q) to (p, q + 3), counted within their last `size` entries.

    The diagonal and the other two elements of L's block have a sum each, so that U's blocks need no shuffle.
    """
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = make_block(0.0, 0.0, 0.0, 0.0)
    while column >= 0:
        tail = len(pattern.before) + pattern.start[unsigned(column + 1)] - size
        entry, row = block(blocks, tail + p), len(pattern.node) + tail + q
        a, b = _diagonal(entry), _crosswise(entry)
        u0, u1, u2, u3 = block(blocks, row), block(blocks, row + 1), block(blocks, row + 2), block(blocks, row + 3)
        a0, a1, a2, a3 = a0 + a * u0, a1 + a * u1, a2 + a * u2, a3 + a * u3
        b0, b1, b2, b3 = b0 + b * u0, b1 + b * u1, b2 + b * u2, b3 + b * u3
        column = integer(pattern.before[unsigned(column)])
    return a0 + _upside_down(b0), a1 + _upside_down(b1), a2 + _upside_down(b2), a3 + _upside_down(b3)


@inline
def _subtract(blocks: Array, slot: int, value: Vector) -> None:
    store(blocks, slot, block(blocks, slot) - value)


@kernel
def forward(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- L⁻¹·x, for x of shape (n, 2)."""
    start, node = pattern.start, pattern.node
    nodes = len(start) - 1
    for k in range(nodes):
        known = twice(x, k)
        for p in range(start[k], start[k + 1]):
            (y0, y1), terms = pair(x, node[p]), block(blocks, nodes + p) * known
            terms += _swapped(terms)
            set_pair(x, node[p], y0 - element(terms, 0), y1 - element(terms, 2))


@inline
def backward_row(pattern: Pattern, blocks: Array, upper: int, y: Array, x: Array, k: int) -> tuple[Vector, Vector]:
    """Row k of x = (D·U)⁻¹·y once the later rows are done, for scalars or lanes. U's blocks start at slot `upper`."""
    y0, y1 = pair(y, k)
    x0, x1 = apply_block(blocks, k, y0, y1)
    for p in range(pattern.start[k], pattern.start[unsigned(k) + unsigned(1)]):
        keep_rolled()
        y0, y1 = pair(x, pattern.node[p])
        x0, x1 = subtract_product(blocks, unsigned(upper) + p, y0, y1, x0, x1)
    set_pair(x, k, x0, x1)
    return x0, x1


@kernel
def backward(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- (D·U)⁻¹·x."""
    nodes = len(pattern.start) - 1
    for k in range(nodes - 1, -1, -1):
        terms = block(blocks, k) * twice(x, k)  # `backward_row`, with the four products of a block side by side
        for p in range(pattern.start[k], pattern.start[k + 1]):
            terms -= block(blocks, nodes + len(pattern.node) + p) * twice(x, pattern.node[p])
        terms += _swapped(terms)
        set_pair(x, k, element(terms, 0), element(terms, 2))


@inline
def solve(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- A⁻¹·x."""
    forward(pattern, blocks, x)
    backward(pattern, blocks, x)


@inline
def clear(blocks: Array) -> None:
    """Zero every slot."""
    for slot in range(len(blocks)):
        store(blocks, slot, make_block(0.0, 0.0, 0.0, 0.0))


@kernel
def solve_transposed(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- A⁻ᵀ·x."""
    start, node = pattern.start, pattern.node
    nodes = len(start) - 1
    for k in range(nodes):
        x0, x1 = pair(x, k)
        for p in range(start[k], start[k + 1]):
            u = nodes + len(node) + p
            x[node[p], 0] -= blocks[u, 0] * x0 + blocks[u, 2] * x1
            x[node[p], 1] -= blocks[u, 1] * x0 + blocks[u, 3] * x1
        set_pair(x, k, blocks[k, 0] * x0 + blocks[k, 2] * x1, blocks[k, 1] * x0 + blocks[k, 3] * x1)
    for k in range(nodes - 1, -1, -1):
        for p in range(start[k], start[k + 1]):
            x0, x1 = pair(x, node[p])
            x[k, 0] -= blocks[nodes + p, 0] * x0 + blocks[nodes + p, 2] * x1
            x[k, 1] -= blocks[nodes + p, 1] * x0 + blocks[nodes + p, 3] * x1
