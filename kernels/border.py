"""A few sparse columns U and rows Vᵀ around a factorised matrix A, without touching its factors:

    A·x + U·s = r           (G - Vᵀ·A⁻¹·U)·s = t - Vᵀ·A⁻¹·r
    Vᵀ·x + G·s = t          x = A⁻¹·(r - U·s)

G = -I makes it the low-rank change A + U·Vᵀ. With W = L⁻¹·U and Zᵀ = Vᵀ·(D·U)⁻¹ all the work falls between the forward
and the backward solve, and W and Z are nonzero only on the elimination-tree paths above their entries.
A column with its row is a *term*. Terms come in *panels* of four, one to each element of a block.
"""

from typing import NamedTuple

import numpy as np

from .block_lu import subtract_product
from .jit import INDEX, Array, inline, integer, kernel, part, unsigned
from .simd import Vector, aligned, block, element, make_block, store, total
from .symbolic import Pattern

PANEL = 4
COLUMN, ROW = 0, 2  # a node has four blocks: its two rows of W, then its two rows of Z


class Border(NamedTuple):
    """Borders of several owners; the first index of every array is the owner."""

    panels: Array
    start: Array  # where each panel's nodes begin
    node: Array
    paths: Array  # four blocks for each entry of `node`
    schur: Array  # G - Zᵀ·W over all terms
    active: Array  # a term that is not active has s = 0
    chosen: Array  # the number of active terms, then those terms, then their order as pivot rows
    lu: Array  # the factors of the active part of `schur`
    s: Array  # t going in, s coming out


class Scratch(NamedTuple):
    """The panel being written, spread out by node. It is all zeros between panels."""

    values: Array
    marked: Array
    stack: Array  # the marked nodes, children first, from stack[top[0]] to the end
    top: Array
    dense: Array  # scratch for the small solve


def allocate(nodes: int, owners: int, panels: int, room: int) -> tuple[Border, Scratch]:
    """Storage for up to `panels` panels an owner, with `room` path nodes between them."""
    terms = PANEL * panels
    border = Border(
        panels=np.zeros(owners, np.int64),
        start=np.zeros((owners, panels + 1), np.int64),
        node=np.zeros((owners, room), INDEX),
        paths=aligned((owners, 4 * room, 4)),
        schur=np.zeros((owners, terms, terms)),
        active=np.zeros((owners, terms), np.bool_),
        chosen=np.zeros((owners, 1 + 2 * terms), np.int64),
        lu=np.zeros((owners, terms * terms)),
        s=np.zeros((owners, terms)),
    )
    marked, stack = np.zeros(nodes, np.bool_), np.zeros(nodes, np.int64)
    return border, Scratch(aligned((4 * nodes, 4)), marked, stack, np.array([nodes]), np.zeros(terms))


@part
def write(pattern: Pattern, scratch: Scratch, side: int, term: int, node: int, x0: float, x1: float) -> None:
    """Add (x0, x1) at `node` to a term's COLUMN or ROW."""
    scratch.values[4 * node + side, term % PANEL] += x0
    scratch.values[4 * node + side + 1, term % PANEL] += x1
    length = 0
    while not scratch.marked[node]:
        scratch.marked[node] = True
        scratch.stack[length] = node
        length += 1
        if pattern.start[node] < pattern.start[node + 1]:
            node = integer(pattern.node[pattern.start[node]])
    for k in range(length - 1, -1, -1):
        scratch.top[0] -= 1
        scratch.stack[scratch.top[0]] = scratch.stack[k]


@inline
def open_panel(border: Border, owner: int) -> int:
    """The first term of a new panel, with its G cleared for the caller to fill; -1 if there is no room."""
    first = PANEL * border.panels[owner]
    if first == border.active.shape[1]:
        return -1
    for term in range(first, first + PANEL):
        border.active[owner, term] = False
        border.s[owner, term] = 0.0
        for other in range(first + PANEL):
            border.schur[owner, term, other] = border.schur[owner, other, term] = 0.0
    return first


@part
def close_panel(pattern: Pattern, blocks: Array, border: Border, owner: int, scratch: Scratch) -> bool:
    """Turn the draft into the open panel. False if its paths do not fit."""
    nodes, values = len(scratch.marked), scratch.values
    panel, paths = border.panels[owner], border.paths[owner]
    first = border.start[owner, panel]
    end = first + nodes - scratch.top[0]
    fits = end <= border.node.shape[1]
    if fits:
        for place in range(first, end):
            k = scratch.stack[scratch.top[0] + place - first]
            _eliminate(pattern, blocks, values, k)
            border.node[owner, place] = k
            for j in range(4):
                store(paths, 4 * place + j, block(values, 4 * k + j))
        border.start[owner, panel + 1] = end
        border.panels[owner] = panel + 1
        for other in range(panel + 1):
            _couple(border, owner, other, panel, scratch)
    for k in scratch.stack[scratch.top[0] :]:
        scratch.marked[k] = False
        for j in range(4):
            store(values, 4 * k + j, make_block(0.0, 0.0, 0.0, 0.0))
    scratch.top[0] = nodes
    return fits


@inline
def _eliminate(pattern: Pattern, blocks: Array, values: Array, k: int) -> None:
    """Step k of the forward solves with L (for W) and with (D·U)ᵀ (for Z)."""
    lower = len(pattern.start) - 1
    upper = lower + len(pattern.node)
    w0, w1, z0, z1 = block(values, 4 * k), block(values, 4 * k + 1), block(values, 4 * k + 2), block(values, 4 * k + 3)
    for p in range(pattern.start[k], pattern.start[k + 1]):
        i, u = 4 * pattern.node[p], upper + p
        y0, y1 = subtract_product(blocks, lower + p, w0, w1, block(values, i), block(values, i + 1))
        store(values, i, y0)
        store(values, i + 1, y1)
        store(values, i + 2, block(values, i + 2) - blocks[u, 0] * z0 - blocks[u, 2] * z1)
        store(values, i + 3, block(values, i + 3) - blocks[u, 1] * z0 - blocks[u, 3] * z1)
    store(values, 4 * k + 2, blocks[k, 0] * z0 + blocks[k, 2] * z1)
    store(values, 4 * k + 3, blocks[k, 1] * z0 + blocks[k, 3] * z1)


@inline
def _couple(border: Border, owner: int, old: int, new: int, scratch: Scratch) -> None:
    """Subtract Zᵀ·W between two panels, of which the new one is still spread out. Only their common nodes count."""
    paths, values, schur, zero = (
        border.paths[owner],
        scratch.values,
        border.schur[owner],
        make_block(0.0, 0.0, 0.0, 0.0),
    )
    rows = columns = (zero, zero, zero, zero)
    for place in range(border.start[owner, old], border.start[owner, old + 1]):
        node = border.node[owner, unsigned(place)]
        for k in range(2 if scratch.marked[node] else 0):
            rows = _plus_outer(rows, block(paths, 4 * place + ROW + k), block(values, 4 * node + COLUMN + k))
            columns = _plus_outer(columns, block(paths, 4 * place + COLUMN + k), block(values, 4 * node + ROW + k))
    for a in range(PANEL):
        for b in range(PANEL):
            schur[PANEL * old + a, PANEL * new + b] -= element(rows[a], b)
            if old != new:
                schur[PANEL * new + b, PANEL * old + a] -= element(columns[a], b)


@inline
def _plus_outer(rows: tuple[Vector, ...], a: Vector, b: Vector) -> tuple[Vector, ...]:
    """The rows of a 4x4 matrix, plus a·bᵀ."""
    a0, a1, a2, a3 = element(a, 0), element(a, 1), element(a, 2), element(a, 3)
    return rows[0] + a0 * b, rows[1] + a1 * b, rows[2] + a2 * b, rows[3] + a3 * b


@inline
def _subtract_multiple(row: Array, factor: float, other: Array, count: int) -> None:
    """row -= factor·other, in their first `count` entries."""
    for k in range(count // 4):
        store(row, k, block(row, k) - factor * block(other, k))
    for k in range(unsigned(count - count % 4), unsigned(count)):
        row[k] -= factor * other[k]


@inline
def _dot(row: Array, other: Array, count: int) -> float:
    """Of their first `count` entries."""
    sums, rest = make_block(0.0, 0.0, 0.0, 0.0), 0.0
    for k in range(count // 4):
        sums += block(row, k) * block(other, k)
    for k in range(unsigned(count - count % 4), unsigned(count)):
        rest += row[k] * other[k]
    return total(sums) + rest


@part
def factorise_active(border: Border, owner: int) -> bool:
    """LU with row pivoting of the active terms' Schur complement. If it is singular, solves give NaN.

    Returns whether det(-Schur) > 0, which for a low-rank change means that the determinant of A keeps its sign.
    """
    chosen, lu = border.chosen[owner], border.lu[owner]
    m = 0
    for term in range(PANEL * border.panels[owner]):
        if border.active[owner, term]:
            m += 1
            chosen[m] = term
    chosen[0] = m
    for a in range(m):
        chosen[1 + m + a] = chosen[1 + a]
        for b in range(m):
            lu[a * m + b] = border.schur[owner, chosen[1 + a], chosen[1 + b]]
    positive = True
    for k in range(m):
        best = k
        for a in range(k + 1, m):
            if abs(lu[a * m + k]) > abs(lu[best * m + k]):
                best = a
        chosen[1 + m + k], chosen[1 + m + best] = chosen[1 + m + best], chosen[1 + m + k]
        for b in range(m):
            lu[k * m + b], lu[best * m + b] = lu[best * m + b], lu[k * m + b]
        positive ^= (best != k) != (lu[k * m + k] > 0.0)
        for a in range(k + 1, m):
            factor = lu[a * m + k] = lu[a * m + k] / lu[k * m + k]
            _subtract_multiple(lu[a * m + k + 1 :], factor, lu[k * m + k + 1 :], m - k - 1)
    return positive


@part
def apply(border: Border, owner: int, y: Array, dense: Array) -> None:
    """Solve for border.s, and take W·s from y[:, :, owner], which holds L⁻¹·r."""
    paths, node, start = border.paths[owner], border.node[owner], border.start[owner]
    s, lu, chosen = border.s[owner], border.lu[owner], border.chosen[owner]
    panels, m, lane = border.panels[owner], chosen[0], unsigned(owner)
    for panel in range(panels):
        t0, t1 = block(s, panel), make_block(0.0, 0.0, 0.0, 0.0)
        for place in range(start[panel], start[panel + 1]):
            i = node[unsigned(place)]
            t0 -= block(paths, 4 * place + 2) * y[i, 0, lane]
            t1 -= block(paths, 4 * place + 3) * y[i, 1, lane]
        store(s, panel, t0 + t1)
    for a in range(m):
        dense[a] = s[chosen[1 + m + a]] - _dot(lu[a * m :], dense, a)
    for panel in range(panels):
        store(s, panel, make_block(0.0, 0.0, 0.0, 0.0))
    for a in range(m - 1, -1, -1):
        known = _dot(lu[a * m + a + 1 :], dense[a + 1 :], m - a - 1)
        dense[a] = s[chosen[1 + a]] = (dense[a] - known) / lu[a * m + a]
    for panel in range(panels):
        weights = block(s, panel)
        for place in range(start[panel], start[panel + 1]):
            i = node[unsigned(place)]
            y[i, 0, lane] -= total(block(paths, 4 * place) * weights)
            y[i, 1, lane] -= total(block(paths, 4 * place + 1) * weights)


class Sparse(NamedTuple):
    """Terms as a compressed matrix over the 2n scalar rows or columns of A."""

    start: Array
    place: Array
    value: Array


@kernel
def couple_terms(
    pattern: Pattern, blocks: Array, columns: Sparse, rows: Sparse, border: Border, scratch: Scratch
) -> bool:
    """Leave -Vᵀ·A⁻¹·U in border.schur[0]. False if the paths do not fit."""
    terms, owner = len(columns.start) - 1, integer(0)
    for first in range(0, terms, PANEL):
        open_panel(border, owner)
        for term in range(first, min(first + PANEL, terms)):
            for side, matrix in ((COLUMN, columns), (ROW, rows)):
                for p in range(matrix.start[term], matrix.start[term + 1]):
                    node, second = divmod(matrix.place[p], 2)
                    write(pattern, scratch, side, term, node, matrix.value[p] * (1 - second), matrix.value[p] * second)
        if not close_panel(pattern, blocks, border, owner, scratch):
            return False
    return True
