"""A minimum-degree elimination order, arranged for the cache and the branch predictor."""

import numpy as np

from .graph import Graph
from .jit import Array, inline, integer, kernel

_GROUP = 256  # nodes whose vectors stay in the first-level caches together
_NODE_BITS = 27


def minimum_degree(graph: Graph) -> Array:
    """The nodes in an order of elimination that makes little fill."""
    nodes = len(graph.start) - 1
    room = 4 * len(graph.node) + 2 * nodes + 64
    while True:
        order, parent, degree = np.full((3, nodes), -1, np.int32)
        if _eliminate(graph, order, parent, degree, np.full((7, nodes + 1), -1, np.int32), np.empty(room, np.int32)):
            break
        room *= 4
    # Any order that puts children before their parent in the elimination tree gives the same fill. Take subtrees in
    # groups, for locality. Inside a group go by level, for independent work, and then by degree, so that neighbouring
    # loops have the same length.
    place, level = np.zeros((2, nodes), np.int32)
    key = np.empty(nodes, np.int64)
    _postorder(order, parent, place, level, np.ones(nodes, np.int32), degree, key)
    key.sort()
    return key & (2**_NODE_BITS - 1)


@inline
def _enlist(head: Array, after: Array, before: Array, i: int, degree: int) -> None:
    after[i], before[i] = head[degree], -1
    if head[degree] >= 0:
        before[head[degree]] = i
    head[degree] = i


@inline
def _delist(head: Array, after: Array, before: Array, i: int, degree: int) -> None:
    if before[i] >= 0:
        after[before[i]] = after[i]
    else:
        head[degree] = after[i]
    if after[i] >= 0:
        before[after[i]] = before[i]


@kernel
def _eliminate(graph: Graph, order: Array, parent: Array, degree: Array, work: Array, pool: Array) -> bool:
    """Eliminate on the explicit graph, which costs as much as one factorisation. False if `pool` is too small."""
    nodes = len(order)
    first, room, head, after, before, mark, rank = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    used = 0
    for i in range(nodes):
        first[i] = used
        mark[i] = i
        for p in range(graph.start[i], graph.start[i + 1]):
            if mark[graph.node[p]] != i:
                mark[graph.node[p]] = i
                pool[used] = graph.node[p]
                used += 1
        room[i] = degree[i] = used - first[i]
    for i in range(nodes - 1, -1, -1):
        _enlist(head, after, before, i, degree[i])
    least, stamp = 0, nodes
    for step in range(nodes):
        while head[least] < 0:
            least += 1
        pivot = head[least]
        _delist(head, after, before, pivot, least)
        order[step], rank[pivot] = pivot, step
        clique = pool[first[pivot] : first[pivot] + degree[pivot]]
        for i in clique:
            _delist(head, after, before, i, degree[i])
            source = pool[first[i] : first[i] + degree[i]]
            if degree[i] + len(clique) - 2 > room[i]:
                room[i] = 2 * (degree[i] + len(clique))
                if used + room[i] > len(pool):
                    return False
                first[i] = used
                used += room[i]
            stamp += 1
            mark[i] = stamp
            end = first[i]
            for j in source:
                if j != pivot:
                    mark[j] = stamp
                    pool[end] = j
                    end += 1
            for j in clique:
                if mark[j] != stamp:
                    pool[end] = j
                    end += 1
            degree[i] = end - first[i]
            _enlist(head, after, before, i, degree[i])
            least = min(least, degree[i])
    for i in range(nodes):
        for j in pool[first[i] : first[i] + degree[i]]:
            if parent[i] < 0 or rank[j] < rank[parent[i]]:
                parent[i] = j
    return True


@kernel
def _postorder(order: Array, parent: Array, place: Array, level: Array, size: Array, degree: Array, key: Array) -> None:
    """Each node's place in a postorder of the elimination tree, its height above the leaves, and its sorting key."""
    for i in order:
        if parent[i] >= 0:
            size[parent[i]] += size[i]
            level[parent[i]] = max(level[parent[i]], level[i] + 1)
    top = len(order) - 1
    for step in range(len(order) - 1, -1, -1):
        i = order[step]
        # Once a node is placed, its `size` entry holds the highest place that is free for its children.
        if parent[i] < 0:
            place[i] = top
            top -= size[i]
        else:
            place[i] = size[parent[i]]
            size[parent[i]] -= size[i]
        size[i] = place[i] - 1
        # Where the level is too high for its bits, the place alone keeps children before their parents.
        rank = level[i] * 256 + min(degree[i], 255) if level[i] < 511 else 511 * 256 + place[i] % _GROUP
        key[i] = ((integer(place[i]) // _GROUP << 17 | rank) << _NODE_BITS) | i
