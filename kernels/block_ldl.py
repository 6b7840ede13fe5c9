"""A = L·D·Lᵀ of a symmetric indefinite matrix in 4x4 blocks, with its inertia.

The order of the blocks is static. Inside a diagonal block the pivots are chosen as Bunch and Parlett do, which gives
M·A·Mᵀ = D with M a permuted unit triangle of small entries, and D of 1x1 and 2x2 pivots. The block's inverse Mᵀ·D⁻¹·M
is never formed: that loses every digit once the block mixes very large and very small entries.

Arrays are (slots, 4, 4), indexed [slot, column, row], on the diagonal and the lower triangle of a `Pattern`.
"""

import math

from .jit import Array, inline, integer, kernel, unsigned
from .simd import Vector, block, element, keep_rolled, make_block, prefetch_slot, store, total
from .symbolic import Pattern

_ALPHA = (1 + math.sqrt(17)) / 8  # how large a diagonal entry must be, beside the others, to be a 1x1 pivot

# Large factors come from memory, in more streams than the processor follows. These are the slots to fetch ahead: of a
# sweep; and of the diagonal and the columns that a pivot updates, which lie anywhere in its group of the order.
AHEAD, _DIAGONAL_AHEAD, _COLUMNS_AHEAD = 48, 256, 1536


@inline
def columns(blocks: Array, slot: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The four vectors of a slot."""
    return (
        block(blocks, 4 * slot),
        block(blocks, 4 * slot + 1),
        block(blocks, 4 * slot + 2),
        block(blocks, 4 * slot + 3),
    )


@inline
def combine(vectors: Vector, a: float, b: float, c: float, d: float) -> Vector:
    """A block times a vector."""
    return (vectors[0] * a + vectors[1] * b) + (vectors[2] * c + vectors[3] * d)


@inline
def times(vectors: Vector, x: Vector) -> Vector:
    """Likewise, with the vector in one piece."""
    return combine(vectors, element(x, 0), element(x, 1), element(x, 2), element(x, 3))


@inline
def transposed_times(vectors: Vector, x: Vector) -> Vector:
    """A block's transpose times a vector."""
    return make_block(total(vectors[0] * x), total(vectors[1] * x), total(vectors[2] * x), total(vectors[3] * x))


@inline
def _pivot(a: Array, m: Array, inverse: Array) -> int:
    """Reduce the symmetric 4x4 `a`, leaving M (by rows) and D⁻¹. Returns its negative pivots, or -1 if singular."""
    for i in range(4):
        store(m, i, make_block(i == 0, i == 1, i == 2, i == 3))
        store(inverse, i, make_block(0.0, 0.0, 0.0, 0.0))
    left, negative = 15, 0
    while left:
        diagonal = off = 0.0
        k = p = q = unsigned(0)
        for i in range(4):
            is_left = left >> i & 1 != 0  # the search has no branches, since none could be foreseen
            size = abs(element(block(a, i), i))
            is_larger = is_left & (size > diagonal)
            diagonal, k = size if is_larger else diagonal, unsigned(i) if is_larger else k
            for j in range(i):
                size = abs(element(block(a, i), j))
                is_larger = is_left & (left >> j & 1 != 0) & (size > off)
                off, p, q = size if is_larger else off, unsigned(i) if is_larger else p, unsigned(j) if is_larger else q
        if not 0.0 < diagonal + off < math.inf:
            return -1
        if diagonal >= _ALPHA * off:
            p = q = k
            pp, pq, qq = 1.0 / a[k, k], 0.0, 0.0
            inverse[k, k] = pp
            negative += pp < 0.0
        else:
            scale = 1.0 / (a[p, p] * a[q, q] - a[p, q] * a[p, q])  # negative, so one eigenvalue has each sign
            pp, pq, qq = a[q, q] * scale, -a[p, q] * scale, a[p, p] * scale
            inverse[p, p], inverse[p, q], inverse[q, p], inverse[q, q] = pp, pq, pq, qq
            negative += 1
        left &= ~(1 << integer(p) | 1 << integer(q))
        for i in range(4):
            if left >> i & 1:
                by_p, by_q = a[i, p] * pp + a[i, q] * pq, a[i, p] * pq + a[i, q] * qq
                store(a, i, block(a, i) - by_p * block(a, p) - by_q * block(a, q))
                store(m, i, block(m, i) - by_p * block(m, p) - by_q * block(m, q))
    return negative


@kernel
def factorise(pattern: Pattern, blocks: Array, reducers: Array, scratch: Array) -> int:
    """Factorise in place. Diagonal slots receive D⁻¹ and `reducers` each M. `scratch` holds one column, plus a block.

    Returns the number of negative eigenvalues, or -1 if a pivot block is singular.
    """
    start, node = pattern.start, pattern.node
    nodes, negative, spare = len(start) - 1, 0, scratch[-1]
    for k in range(nodes):
        prefetch_slot(blocks, k + _DIAGONAL_AHEAD)
        prefetch_slot(reducers, k + AHEAD)
        for c in range(4):
            store(spare, c, block(blocks, 4 * k + c))
        m, inverse = reducers[k], blocks[k]
        found = _pivot(spare, m, inverse)
        if found < 0:
            return -1
        negative += found
        first, end = integer(start[k]), integer(start[k + 1])
        for p in range(first, end):  # W = A·Mᵀ goes to the scratch, and L = W·D⁻¹ in its place
            prefetch_slot(blocks, nodes + p + _COLUMNS_AHEAD)
            entry = columns(blocks, nodes + p)
            for c in range(4):
                store(scratch, 4 * (p - first) + c, combine(entry, m[c, 0], m[c, 1], m[c, 2], m[c, 3]))
            entry = columns(scratch, p - first)
            for c in range(4):
                store(
                    blocks,
                    4 * (nodes + p) + c,
                    combine(entry, inverse[c, 0], inverse[c, 1], inverse[c, 2], inverse[c, 3]),
                )
        for p in range(first, end):
            w, slot, cursor = scratch[p - first], integer(node[p]), integer(start[node[p]])
            for q in range(p, end):
                if q > p:
                    while node[unsigned(cursor)] != node[unsigned(q)]:
                        cursor += 1
                    slot = nodes + cursor
                l0, l1, l2, l3 = columns(blocks, nodes + q)
                for c in range(4):
                    old = block(blocks, 4 * slot + c)
                    store(blocks, 4 * slot + c, old - l0 * w[0, c] - l1 * w[1, c] - l2 * w[2, c] - l3 * w[3, c])
    return negative


@kernel
def solve(pattern: Pattern, blocks: Array, reducers: Array, x: Array) -> None:
    """x <- A⁻¹·x, for x of length 4n."""
    start, node = pattern.start, pattern.node
    nodes = len(start) - 1
    for k in range(nodes):
        prefetch_slot(reducers, k + AHEAD)
        prefetch_slot(blocks, k + AHEAD)
        y = transposed_times(columns(reducers, k), block(x, k))
        for p in range(start[k], start[k + 1]):
            keep_rolled()
            prefetch_slot(blocks, nodes + p + AHEAD)
            store(x, node[p], block(x, node[p]) - times(columns(blocks, nodes + p), y))
        store(x, k, times(columns(blocks, k), y))
    for k in range(nodes - 1, -1, -1):
        prefetch_slot(reducers, k - AHEAD)
        s0 = s1 = s2 = s3 = make_block(0.0, 0.0, 0.0, 0.0)
        for p in range(start[k], start[k + 1]):
            keep_rolled()
            prefetch_slot(blocks, nodes + p - AHEAD)
            (l0, l1, l2, l3), known = columns(blocks, nodes + p), block(x, node[p])
            s0, s1, s2, s3 = s0 + l0 * known, s1 + l1 * known, s2 + l2 * known, s3 + l3 * known
        y = block(x, k) - make_block(total(s0), total(s1), total(s2), total(s3))
        store(x, k, times(columns(reducers, k), y))
