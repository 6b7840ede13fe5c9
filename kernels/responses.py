"""Parts of the inverse of a matrix, from its factors A = L·D·U: many solves at once, and the entries on its pattern.

The entries of Z = A⁻¹ on the pattern follow from the last pivot back to the first (Takahashi, Fagan and Chen, 1973).
With p and q over the entries of column k,

    Z[p, k] = -Σq Z[p, q]·L[q, k]        Z[k, q] = -Σp U[k, p]·Z[p, q]        Z[k, k] = D[k]⁻¹ - Σp U[k, p]·Z[p, k]
"""

from typing import NamedTuple

from .block_lu import backward_row, product, subtract_product
from .jit import Array, integer, kernel
from .simd import LANES, block, lanes, like, make_block, pair, set_pair, store
from .symbolic import Pattern


class Rows(NamedTuple):
    """A CSR matrix with two columns for each node."""

    start: Array
    column: Array
    value: Array


@kernel
def respond(
    pattern: Pattern, blocks: Array, readings: Rows, sources: Rows, x: Array, reached: Array, out: Array
) -> None:
    """out = readings·A⁻¹·sourcesᵀ, with a source in each lane. `x` is (nodes + 1, 2, LANES) scratch."""
    nodes, zero = len(reached), like(pair(x, 0)[0], 0.0)
    for first in range(0, out.shape[1], LANES):
        count = min(LANES, out.shape[1] - first)
        for i in range(nodes):
            set_pair(x, i, zero, zero)
            reached[i] = False
        for lane in range(count):
            for p in range(sources.start[first + lane], sources.start[first + lane + 1]):
                x[sources.column[p] // 2, sources.column[p] % 2, lane] += sources.value[p]
                reached[sources.column[p] // 2] = True
        for k in range(nodes):
            if reached[k]:
                x0, x1 = pair(x, k)
                for p in range(pattern.start[k], pattern.start[k + 1]):
                    y0, y1 = pair(x, pattern.node[p])
                    y0, y1 = subtract_product(blocks, nodes + p, x0, x1, y0, y1)
                    set_pair(x, pattern.node[p], y0, y1)
                    reached[pattern.node[p]] = True
        for k in range(nodes - 1, -1, -1):
            backward_row(pattern, blocks, nodes + len(pattern.node), x, x, k)
        for row in range(out.shape[0]):
            value = zero
            for p in range(readings.start[row], readings.start[row + 1]):
                value += lanes(x, readings.column[p]) * readings.value[p]
            store(x, 2 * nodes, value)
            target = out[row, first : first + count]
            for lane in range(count):
                target[lane] = x[nodes, 0, lane]


@kernel
def invert_on_pattern(pattern: Pattern, blocks: Array, inverse: Array) -> None:
    """Fill each slot of `inverse` with that block of A⁻¹."""
    nodes, update, zero = len(pattern.start) - 1, len(pattern.target), make_block(0.0, 0.0, 0.0, 0.0)
    for k in range(nodes - 1, -1, -1):
        count, lower = integer(pattern.start[k + 1]) - integer(pattern.start[k]), nodes + integer(pattern.start[k])
        upper, diagonal = lower + len(pattern.node), block(blocks, k)
        update -= count * count
        for p in range(count):
            below, beside = zero, zero
            for q in range(count):
                below -= product(block(inverse, pattern.target[update + p * count + q]), block(blocks, lower + q))
                beside -= product(block(blocks, upper + q), block(inverse, pattern.target[update + q * count + p]))
            store(inverse, lower + p, below)
            store(inverse, upper + p, beside)
            diagonal -= product(block(blocks, upper + p), below)
        store(inverse, k, diagonal)
