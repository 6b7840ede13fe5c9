"""The fill of an elimination, found once for a graph and shared by every factorisation on it.

With n nodes and m entries in the strict triangle, a factor is stored as n + 2m blocks, by *slot*: the diagonal, then
the lower triangle by columns, then the upper triangle by rows. Both triangles follow `start` and `node`.

Near the top of the elimination tree, a column often has the rows of its parent and the parent itself, and no others.
A run of such columns is a *supernode*. They all update the same slots, so the LU adds their updates up first.
"""

from typing import NamedTuple

import numpy as np

from .graph import Graph
from .jit import INDEX, Array, inline, integer, kernel

_LEAST_IN_SUPERNODE = 12  # entries of a column: a shorter one is quicker by itself


class Pattern(NamedTuple):
    """Column k of the lower triangle has the rows node[start[k]:start[k + 1]], ascending. The first is k's parent."""

    start: Array
    node: Array
    target: Array  # for each pivot, and each (row, column) pair of its entries: the slot that it updates
    before: Array  # the child that comes before each column in its supernode, or -1


def analyse(graph: Graph, targets: bool = True) -> Pattern:
    """The pattern of the factors when the nodes are eliminated as they are numbered. The LU needs `targets`."""
    nodes = len(graph.start) - 1
    parent, mark = np.full((2, nodes), -1, np.int64)
    start = np.zeros(nodes + 2, INDEX)
    _climb(graph, parent, mark, start[2:], np.empty(0, INDEX))
    updates = int((start.astype(np.int64) ** 2).sum()) if targets else 0
    np.cumsum(start, out=start)
    pattern = Pattern(start[:-1], np.empty(start[-1], INDEX), np.empty(updates, INDEX), np.full(nodes, -1, np.int32))
    mark.fill(-1)
    _climb(graph, parent, mark, start[1:], pattern.node)
    if targets:
        _list_targets(pattern)
    return pattern


def slot_count(pattern: Pattern) -> int:
    """How many blocks a factor has."""
    return len(pattern.start) - 1 + 2 * len(pattern.node)


@kernel
def _climb(graph: Graph, parent: Array, mark: Array, cursor: Array, node: Array) -> None:
    """Row i has an entry in each column on the tree paths from its earlier neighbours. Count them, or list them."""
    for i in range(len(parent)):
        mark[i] = i
        for p in range(graph.start[i], graph.start[i + 1]):
            k = integer(graph.node[p])
            while k < i and mark[k] != i:
                mark[k] = i
                if len(node):
                    node[cursor[k]] = i
                cursor[k] += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]


@kernel
def _list_targets(pattern: Pattern) -> None:
    start, node, target, before = pattern
    nodes, entries = len(start) - 1, len(node)
    used = 0
    for k in range(nodes):
        first, count = integer(start[k]), integer(start[k + 1]) - integer(start[k])
        for a in range(count):
            i = node[first + a]
            target[used + a * count + a] = i
            p = integer(start[i])
            for b in range(a + 1, count):
                while node[p] != node[first + b]:
                    p += 1
                target[used + b * count + a] = nodes + p
                target[used + a * count + b] = nodes + entries + p
        used += count * count
        if count >= _LEAST_IN_SUPERNODE and count - 1 == start[node[first] + 1] - start[node[first]]:
            before[node[first]] = k


@inline
def slot_of(pattern: Pattern, row: int, column: int) -> int:
    """The slot of an entry that the pattern holds."""
    if row == column:
        return integer(row)
    low, high = integer(pattern.start[min(row, column)]), integer(pattern.start[min(row, column) + 1])
    while high - low > 1:
        middle = (low + high) // 2
        if pattern.node[middle] > max(row, column):
            high = middle
        else:
            low = middle
    return len(pattern.start) - 1 + low + (len(pattern.node) if row < column else 0)


@kernel
def find_slots(pattern: Pattern, start: Array, column: Array, slot: Array) -> None:
    """The slot of every entry of a CSR matrix."""
    for i in range(len(start) - 1):
        for p in range(start[i], start[i + 1]):
            slot[p] = slot_of(pattern, i, integer(column[p]))
