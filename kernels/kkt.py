"""The reduced Newton system of an interior-point method, in 4x4 blocks:

    [ H + Jcᵀ·diag(w)·Jc + diag(w_x)   -Jgᵀ ] [dx]
    [ -Jg                               0   ] [dλ]

The weights come from eliminating slacks and inequality multipliers. Every unknown and every equality has a *position*
4·group + member; an unknown that is fixed has -1, and its entries go to a spare block that nothing reads.
"""

import math
from typing import NamedTuple

from . import block_ldl
from .barrier import USUAL_ROW, row_span
from .block_ldl import AHEAD, columns, times, transposed_times
from .jit import Array, inline, integer, kernel, unsigned
from .simd import block, keep_rolled, make_block, peak, prefetch_item, prefetch_slot, store
from .symbolic import Pattern, slot_of

_CELLS_AHEAD, _CACHED_CELLS = 256, 200_000  # fetching ahead pays only for more cells than that


class Matrix(NamedTuple):
    """The assembled blocks, without fill: all diagonal ones, then those below, then the spare one."""

    blocks: Array
    row: Array
    column: Array
    slot: Array  # in the factor, ascending


class Factors(NamedTuple):
    pattern: Pattern
    blocks: Array
    reducers: Array
    scratch: Array


@kernel
def list_entries(start: Array, column: Array, opens_pair: Array, first: Array, second: Array) -> None:
    """The entries of Jcᵀ·diag(w)·Jc: every two columns of a row, each once. A pair of rows shares them."""
    used = 0
    for row in range(len(start) - 1):
        if opens_pair[row]:
            continue
        for p in range(start[row], start[row + 1]):
            for q in range(start[row], p + 1):
                first[used], second[used] = column[p], column[q]
                used += 1


@kernel
def list_edges(position: Array, first: Array, second: Array, recent: Array, ends: Array) -> int:
    """The pairs of groups that entries couple, and their count. Most repeats are left out."""
    used = 0
    for k in range(len(first)):
        a, b = position[first[k]] >> 2, position[second[k]] >> 2
        a, b = max(a, b), min(a, b)
        if b >= 0 and a != b and recent[a] != b:
            recent[a] = b
            ends[used, 0], ends[used, 1] = a, b
            used += 1
    return used


@kernel
def find_cells(pattern: Pattern, position: Array, first: Array, second: Array, block_of: Array, cell: Array) -> None:
    """Where each entry goes in the flattened `Matrix.blocks`. `block_of` maps slots, and its last item is the spare."""
    blocks, found = integer(-1), integer(0)  # the last pair of two groups, and its block: most entries repeat it
    for k in range(len(first)):
        row, column = max(position[first[k]], position[second[k]]), min(position[first[k]], position[second[k]])
        if column < 0:
            cell[k] = 16 * block_of[-1]
            continue
        if row >> 2 != column >> 2 and (row >> 2 << 32 | column >> 2) != blocks:
            blocks, found = row >> 2 << 32 | column >> 2, block_of[slot_of(pattern, row >> 2, column >> 2)]
        cell[k] = 16 * (row >> 2 if row >> 2 == column >> 2 else found) + 4 * (column & 3) + (row & 3)


@inline
def _scatter(cells: Array, cell: Array, values: Array, sign: float) -> None:
    is_large = len(cells) > _CACHED_CELLS
    for k in range(len(values)):
        if is_large:
            prefetch_item(cells, integer(cell[min(k + _CELLS_AHEAD, len(cell) - 1)]))
        cells[cell[k]] += sign * values[k]


@inline
def _add_products(cells: Array, cell: Array, used: int, row: Array, first: int, count: int, weight: float) -> int:
    for a in range(count):
        scaled = weight * row[first + a]
        for b in range(a + unsigned(1)):
            keep_rolled()
            cells[cell[used]] += scaled * row[first + b]
            used += unsigned(1)
    return used


@inline
def _add_pair(cells: Array, cell: Array, used: int, row: Array, first: int, weight: float, other: float) -> int:
    second = first + unsigned(USUAL_ROW)
    for a in range(unsigned(USUAL_ROW)):
        of_first, of_second = weight * row[first + a], other * row[second + a]
        for b in range(a + unsigned(1)):
            keep_rolled()
            cells[cell[used]] += of_first * row[first + b] + of_second * row[second + b]
            used += unsigned(1)
    return used


@kernel
def assemble(
    cells: Array, cell: Array, groups: int, hessian: Array, equality: Array, rows: tuple[Array, ...], weight: Array
) -> None:
    """Sum the entries into `cells`, in turn: H, -Jg, the rows' products, and the unknowns' own weights.

    `rows` has the `start`, the `row` and the `opens_pair` of a `Linear`.
    """
    start, row, opens_pair = rows
    for k in range(len(cells)):
        cells[k] = 0.0
    _scatter(cells, cell, hessian, 1.0)
    cell = cell[len(hessian) :]
    _scatter(cells, cell, equality, -1.0)
    used, unknowns = unsigned(len(equality)), len(weight) - (len(start) - 1)
    r, by_row = unsigned(0), weight[unknowns:]
    while r < len(by_row):
        first, count = row_span(start, r)
        if opens_pair[r]:
            used = _add_pair(cells, cell, used, row, first, by_row[r], by_row[r + unsigned(1)])
            r += unsigned(2)
        else:
            used = _add_products(cells, cell, used, row, first, count, by_row[r])
            r += unsigned(1)
    _scatter(cells, cell[used:], weight[:unknowns], 1.0)
    for group in range(groups):
        prefetch_slot(cells, group + AHEAD)
        for a in range(4):
            for b in range(a):
                cells[unsigned(16 * group + 4 * a + b)] = cells[unsigned(16 * group + 4 * b + a)]


@kernel
def factorise(matrix: Matrix, shift: Array, factors: Factors) -> int:
    """Factorise matrix + diag(shift). Returns the number of negative eigenvalues, or -1 if it is singular."""
    blocks, k, zero = factors.blocks, integer(0), make_block(0.0, 0.0, 0.0, 0.0)
    for slot in range(len(shift) // 4):
        prefetch_slot(blocks, slot + AHEAD)
        prefetch_slot(matrix.blocks, slot + AHEAD)
        for c in range(4):
            diagonal = make_block(c == 0, c == 1, c == 2, c == 3) * block(shift, slot)
            store(blocks, 4 * slot + c, block(matrix.blocks, 4 * slot + c) + diagonal)
        k += 1
    for slot in range(len(shift) // 4, len(blocks)):
        prefetch_slot(blocks, slot + AHEAD)
        is_used = k < len(matrix.slot) and matrix.slot[unsigned(k)] == slot
        prefetch_slot(matrix.blocks, k + AHEAD)
        for c in range(4):
            store(blocks, 4 * slot + c, block(matrix.blocks, 4 * k + c) if is_used else zero)
        k += is_used
    return block_ldl.factorise(factors.pattern, blocks, factors.reducers, factors.scratch)


@inline
def _residual(matrix: Matrix, shift: Array, right: Array, x: Array, out: Array) -> float:
    groups, worst = len(x) // 4, 0.0
    for k in range(groups):
        prefetch_slot(matrix.blocks, k + AHEAD)
        store(out, k, block(right, k) - block(shift, k) * block(x, k) - times(columns(matrix.blocks, k), block(x, k)))
    for k in range(groups, len(matrix.slot)):
        prefetch_slot(matrix.blocks, k + AHEAD)
        i, j, entry = integer(matrix.row[k]), integer(matrix.column[k]), columns(matrix.blocks, k)
        store(out, i, block(out, i) - times(entry, block(x, j)))
        store(out, j, block(out, j) - transposed_times(entry, block(x, i)))
    for k in range(len(out)):
        worst = peak(worst, out[k])
    return worst


@kernel
def solve(matrix: Matrix, shift: Array, factors: Factors, work: Array, goal: float, rounds: int) -> float:
    """Solve (matrix + diag(shift))·x = work[0] into work[1], refining while that helps, down to a residual of `goal`.

    The factors may be those of a slightly different shift. Returns the largest residual, or NaN with no `rounds`.
    """
    right, x, correction, left = work[0], work[1], work[2], work[3]
    for k in range(len(x)):
        x[k] = right[k]
    block_ldl.solve(factors.pattern, factors.blocks, factors.reducers, x)
    worst = _residual(matrix, shift, right, x, left) if rounds else math.nan
    for _ in range(rounds):
        if not worst > goal:
            break
        block_ldl.solve(factors.pattern, factors.blocks, factors.reducers, left)
        for k in range(len(x)):
            correction[k] = x[k] + left[k]
        before, worst = worst, _residual(matrix, shift, right, correction, left)
        if not worst < before:
            return before
        for k in range(len(x)):
            x[k] = correction[k]
        if worst > 0.7 * before:
            break
    return worst
