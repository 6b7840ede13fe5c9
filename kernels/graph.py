"""Adjacency lists, and a depth-first search that finds islands and bridges."""

from typing import NamedTuple

import numpy as np

from .jit import INDEX, Array, kernel


class Graph(NamedTuple):
    """The neighbours of node i are node[start[i]:start[i + 1]], reached by the edges at the same places."""

    start: Array
    node: Array
    edge: Array


class Forest(NamedTuple):
    """A depth-first forest. The subtree of node i is order[rank[i]:rank[i] + size[i]]."""

    order: Array
    rank: Array
    size: Array
    tree: Array  # which tree holds the node, counted in the order of the roots
    via: Array  # the edge from the node's parent; -1 at a root
    low: Array  # the least rank that the subtree reaches without `via`, which is a bridge if low == rank


def adjacency(nodes: int, ends: Array) -> Graph:
    """The graph of the edges `ends` (edges x 2). Parallel edges stay apart."""
    graph = Graph(np.zeros(nodes + 2, INDEX), np.empty(ends.size, INDEX), np.empty(ends.size, INDEX))
    _fill_adjacency(np.ascontiguousarray(ends, INDEX), graph)
    return graph._replace(start=graph.start[:-1])


@kernel
def _fill_adjacency(ends: Array, graph: Graph) -> None:
    start = graph.start  # counted two places up, so that it is right once each entry has served as a cursor
    for edge in range(len(ends)):
        start[ends[edge, 0] + 2] += 1
        start[ends[edge, 1] + 2] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    for edge in range(len(ends)):
        for side in range(2):
            place = start[ends[edge, side] + 1]
            start[ends[edge, side] + 1] += 1
            graph.node[place] = ends[edge, 1 - side]
            graph.edge[place] = edge


def search(graph: Graph, roots: Array) -> Forest:
    """Search from each of `roots` in turn, and then from every node that is still unseen."""
    nodes = len(graph.start) - 1
    forest = Forest(*np.full((6, nodes), -1, np.int64))
    _search(graph, np.concatenate([roots, np.arange(nodes)]), forest, graph.start.copy(), np.empty(nodes, np.int64))
    return forest


@kernel
def _search(graph: Graph, roots: Array, forest: Forest, cursor: Array, stack: Array) -> None:
    order, rank, size, tree, via, low = forest
    seen = trees = 0
    for root in roots:
        if rank[root] >= 0:
            continue
        depth = 0
        stack[0] = root
        while depth >= 0:
            i = stack[depth]
            if rank[i] < 0:
                rank[i] = low[i] = seen
                order[seen] = i
                tree[i] = trees
                seen += 1
            if cursor[i] < graph.start[i + 1]:
                other, edge = graph.node[cursor[i]], graph.edge[cursor[i]]
                cursor[i] += 1
                if rank[other] < 0:
                    via[other] = edge
                    depth += 1
                    stack[depth] = other
                elif edge != via[i]:
                    low[i] = min(low[i], rank[other])
            else:
                size[i] = seen - rank[i]
                depth -= 1
                if depth >= 0:
                    low[stack[depth]] = min(low[stack[depth]], low[i])
        trees += 1


@kernel
def accumulate_along(forest: Forest, ends: Array, drop: Array, value: Array) -> None:
    """Carry `value` from each root down the tree edges: value[end 1] = value[end 0] - drop[edge]."""
    for i in forest.order:
        edge = forest.via[i]
        if edge >= 0:
            value[i] = value[ends[edge, 0]] - drop[edge] if ends[edge, 1] == i else value[ends[edge, 1]] + drop[edge]
