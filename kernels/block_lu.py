"""A = L·D·U in 2x2 blocks with static pivots, in place on the slots of a `Pattern`.

L and U have unit diagonals. After `factorise` the diagonal slots hold the inverses of D.
"""

from .jit import Array, inline, kernel
from .simd import Vector, block, make_block, pair, peak, set_pair, shuffler, store, total
from .symbolic import Pattern

# Without pivoting, an entry of L or U of this size costs about half the digits of a solve.
MAX_GROWTH = 1e8

_left_column, _right_column = shuffler(0, 0, 2, 2), shuffler(1, 1, 3, 3)
_top_row, _bottom_row = shuffler(0, 1, 0, 1), shuffler(2, 3, 2, 3)
transpose = shuffler(0, 2, 1, 3)


@inline
def product(a: Vector, b: Vector) -> Vector:
    """The matrix product of two blocks."""
    return _left_column(a) * _top_row(b) + _right_column(a) * _bottom_row(b)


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
    start, node, target = pattern
    nodes = len(start) - 1
    lower, upper = nodes, nodes + len(node)
    growth = make_block(0.0, 0.0, 0.0, 0.0)
    update = 0
    for k in range(nodes):
        a, b, c, d = blocks[k, 0], blocks[k, 1], blocks[k, 2], blocks[k, 3]
        inverse = make_block(d, -b, -c, a) * (1.0 / (a * d - b * c))
        store(blocks, k, inverse)
        growth = peak(growth, inverse * 0.0)  # NaN at a zero pivot, which a root's empty column would not show
        for p in range(start[k], start[k + 1]):
            scaled = product(inverse, block(blocks, upper + p))
            store(blocks, upper + p, scaled)
            growth = peak(growth, scaled)
        for p in range(start[k], start[k + 1]):
            entry = block(blocks, lower + p)
            left, right = _left_column(entry), _right_column(entry)
            for q in range(start[k], start[k + 1]):
                u = block(blocks, upper + q)
                slot = target[update]
                store(blocks, slot, block(blocks, slot) - left * _top_row(u) - right * _bottom_row(u))
                update += 1
            scaled = product(entry, inverse)
            store(blocks, lower + p, scaled)
            growth = peak(growth, scaled)
    return total(growth) < MAX_GROWTH


@kernel
def forward(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- L⁻¹·x, for x of shape (n, 2)."""
    start, node, _ = pattern
    nodes = len(start) - 1
    for k in range(nodes):
        x0, x1 = pair(x, k)
        for p in range(start[k], start[k + 1]):
            y0, y1 = pair(x, node[p])
            y0, y1 = subtract_product(blocks, nodes + p, x0, x1, y0, y1)
            set_pair(x, node[p], y0, y1)


@inline
def backward_row(pattern: Pattern, blocks: Array, upper: int, x: Array, k: int) -> tuple[Vector, Vector]:
    """Row k of (D·U)⁻¹·x once the later rows are done, for scalars or lanes. U's blocks start at slot `upper`."""
    y0, y1 = pair(x, k)
    y0, y1 = apply_block(blocks, k, y0, y1)
    for p in range(pattern.start[k], pattern.start[k + 1]):
        x0, x1 = pair(x, pattern.node[p])
        y0, y1 = subtract_product(blocks, upper + p, x0, x1, y0, y1)
    set_pair(x, k, y0, y1)
    return y0, y1


@kernel
def backward(pattern: Pattern, blocks: Array, x: Array) -> None:
    """x <- (D·U)⁻¹·x."""
    nodes = len(pattern.start) - 1
    for k in range(nodes - 1, -1, -1):
        backward_row(pattern, blocks, nodes + len(pattern.node), x, k)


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
    start, node, _ = pattern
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
