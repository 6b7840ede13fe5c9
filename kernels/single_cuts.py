"""What the outage of one branch cuts off, and sums over what any outages cut off.

A single branch splits its island only if it is a bridge. One part is then the subtree below it, which is a range of the
depth-first order, and the other is the rest of its tree. `cuts` has the method for outages of several elements.
"""

import numpy as np

from .graph import Forest
from .jit import Array, integer, kernel

_COARSE = 2.0**16


def find(forest: Forest, buses: Array, units: Array, edges: int, edge_start: Array, edge: Array) -> tuple[Array, Array]:
    """The `cut_start` and `cut` of `cuts.find`, for outages that each open one of the `edges` or none.

    Node i stands for buses[i] buses, with units[i] units. Every tree that loses an edge must have a unit.
    """
    cut_start, cut = np.zeros(len(edge_start), np.int64), np.empty((2 * len(edge), 2), np.int64)
    before, parts = np.zeros((len(buses) + 1, 2), np.int64), np.zeros((edges, 4), np.int64)
    _find(forest, buses, units, before, parts, edge_start, edge, cut_start, cut)
    return cut_start, cut[: cut_start[-1]].copy()


@kernel
def _find(
    forest: Forest,
    buses: Array,
    units: Array,
    before: Array,
    parts: Array,
    edge_start: Array,
    edge: Array,
    cut_start: Array,
    cut: Array,
) -> None:
    root = end = ranges = integer(0)
    for rank in range(len(buses)):
        node = forest.order[rank]
        before[rank + 1, 0], before[rank + 1, 1] = before[rank, 0] + buses[node], before[rank, 1] + units[node]
        via = forest.via[node]
        if via < 0:
            root, end = rank, rank + forest.size[node]
        elif forest.low[node] == rank:
            parts[via, 0], parts[via, 1], parts[via, 2], parts[via, 3] = root, rank, rank + forest.size[node], end
    for outage in range(len(edge_start) - 1):
        for entry in range(edge_start[outage], edge_start[outage + 1]):
            k = edge[entry]  # its parts are all empty unless it is a bridge
            root, first, last, end = parts[k, 0], parts[k, 1], parts[k, 2], parts[k, 3]
            is_larger = 2 * (before[last, 0] - before[first, 0]) > before[end, 0] - before[root, 0]
            below = before[last, 1] - before[first, 1]
            keeps_subtree = below > 0 and (is_larger or below == before[end, 1] - before[root, 1])
            for run in range(3):  # the tree's ranks before the subtree, in it, and after it
                if (run == 1) != keeps_subtree and parts[k, run] < parts[k, run + 1]:
                    cut[ranges, 0], cut[ranges, 1] = parts[k, run], parts[k, run + 1]
                    ranges += 1
        cut_start[outage + 1] = ranges


def sum_over(cut_start: Array, cut: Array, by_rank: Array) -> Array:
    """For each outage, the sum of some values over its ranges."""
    sums = np.empty(len(cut_start) - 1)
    _sum_over(cut_start, cut, by_rank.astype(np.float64), np.zeros((len(by_rank) + 1, 2)), sums)
    return sums


@kernel
def _sum_over(cut_start: Array, cut: Array, by_rank: Array, before: Array, sums: Array) -> None:
    # Running sums in two parts, the first exact, so that the loads of far buses leave no rounding in a difference.
    coarse = fine = 0.0
    for rank in range(len(by_rank)):
        rounded = np.rint(by_rank[rank] * _COARSE) / _COARSE
        coarse, fine = coarse + rounded, fine + (by_rank[rank] - rounded)
        before[rank + 1, 0], before[rank + 1, 1] = coarse, fine
    for outage in range(len(sums)):
        coarse = fine = 0.0
        for k in range(cut_start[outage], cut_start[outage + 1]):
            coarse += before[cut[k, 1], 0] - before[cut[k, 0], 0]
            fine += before[cut[k, 1], 1] - before[cut[k, 0], 1]
        sums[outage] = coarse + fine
