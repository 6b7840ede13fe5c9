"""What the outage of several branches and units cuts off, without a search of the graph for each.

Opening k edges of a depth-first forest breaks it into pieces, each a run of its order less the runs nested in it.
Every edge outside the forest has a random label, and a forest edge the XOR of the labels that leave its subtree. The
labels of any cut then XOR to zero. So if the opened edges, bridges aside, have independent labels, only the bridges
split anything. Otherwise one pass over the edges outside the forest joins the pieces. Labels that are
dependent by chance only cause that slower pass, so the answer is always exact.
"""

from typing import NamedTuple

import numpy as np

from .graph import Forest
from .jit import Array, inline, kernel


class Ranked(NamedTuple):
    """A graph in the terms of its forest: nodes go by rank."""

    ends: Array
    below: Array  # the rank of the node that each edge leads down to; -1 outside the forest
    loose: Array  # the edges outside the forest
    label: Array
    size: Array  # of each node's subtree
    root: Array  # of its tree
    low: Array
    buses_before: Array  # how many buses the nodes of lower rank stand for
    units_before: Array  # and how many units they have


class Cuts(NamedTuple):
    """In CSR form: each outage's edges, the nodes of its lost units, and the ranges of ranks that it cuts off."""

    edge_start: Array
    edge: Array
    unit_start: Array
    unit: Array
    cut_start: Array
    cut: Array


class _Scratch(NamedTuple):
    top: Array  # of each piece: the rank at its top,
    group: Array  # a piece that it is joined to,
    buses: Array  # its group's buses and units,
    units: Array
    kept: Array  # and, for a piece at a root, the group that its island keeps
    point: Array  # the ranks at which the piece changes, sorted
    owner: Array  # the piece that starts at each of them, or -1
    basis: Array
    piece_at: Array  # by rank; -1 between uses
    opened: Array  # by edge; False between uses


def ranked(forest: Forest, ends: Array, buses: Array, units: Array) -> Ranked:
    """Prepare a graph whose node i stands for buses[i] buses, with units[i] units."""
    via = forest.via[forest.order]
    below = np.full(len(ends) + 1, -1)
    below[via] = np.arange(len(via))
    graph = Ranked(
        ends=forest.rank[ends],
        below=below[:-1],
        loose=np.flatnonzero(below[:-1] < 0),
        label=np.zeros(len(ends), np.uint64),
        size=forest.size[forest.order],
        root=np.flatnonzero(via < 0)[forest.tree[forest.order]],
        low=forest.low[forest.order],
        buses_before=np.append(0, np.cumsum(buses[forest.order])),
        units_before=np.append(0, np.cumsum(units[forest.order])),
    )
    _label(graph, via, np.zeros(len(via), np.uint64))
    return graph


@kernel
def _label(graph: Ranked, via: Array, leaving: Array) -> None:
    for edge in graph.loose:
        label = np.uint64(edge + 1)
        for _ in range(3):
            label *= np.uint64(0x9E3779B97F4A7C15)
            label ^= label >> np.uint64(29)
        graph.label[edge] = label
        leaving[graph.ends[edge, 0]] ^= label
        leaving[graph.ends[edge, 1]] ^= label
    for node in range(len(via) - 1, -1, -1):
        if via[node] >= 0:
            graph.label[via[node]] = leaving[node]
            leaving[_above(graph, via[node])] ^= leaving[node]


def find(graph: Ranked, edge_start: Array, edge: Array, unit_start: Array, unit: Array) -> Cuts:
    """An island keeps its part with the most buses that has a unit; of equal ones, that nearest its root."""
    room = 2 * len(edge) + len(unit)  # a range for each piece, and one more for each that lies within another
    cuts = Cuts(edge_start, edge, unit_start, unit, np.zeros_like(edge_start), np.empty((2 * room, 2), np.int64))
    most = 2 * int(np.diff(2 * edge_start + unit_start).max(initial=0))
    top, group, buses, units, kept, point, owner = np.zeros((7, most), np.int64)
    spread = np.full(len(graph.size), -1), np.zeros(len(graph.ends), np.bool_)
    _find(graph, cuts, _Scratch(top, group, buses, units, kept, point, owner, np.zeros(most, np.uint64), *spread))
    return cuts._replace(cut=cuts.cut[: cuts.cut_start[-1]].copy())


@kernel
def _find(graph: Ranked, cuts: Cuts, scratch: _Scratch) -> None:
    ranges = 0
    for outage in range(len(cuts.cut_start) - 1):
        edges = cuts.edge[cuts.edge_start[outage] : cuts.edge_start[outage + 1]]
        lost = cuts.unit[cuts.unit_start[outage] : cuts.unit_start[outage + 1]]
        pieces = 0
        for edge in edges:
            if graph.below[edge] >= 0:
                pieces = _add_piece(scratch, pieces, graph.root[graph.below[edge]])
                pieces = _add_piece(scratch, pieces, graph.below[edge])
        for node in lost:
            pieces = _add_piece(scratch, pieces, graph.root[node])
        runs = _lay_out(graph, scratch, pieces)
        _join(graph, scratch, edges, runs)
        _weigh(graph, scratch, lost, runs)
        for run in range(runs):
            if scratch.owner[run] >= 0:
                first = scratch.point[run]
                if scratch.kept[_piece(scratch, runs, graph.root[first])] != _group(scratch, scratch.owner[run]):
                    cuts.cut[ranges, 0], cuts.cut[ranges, 1] = first, scratch.point[run + 1]
                    ranges += 1
        cuts.cut_start[outage + 1] = ranges


@inline
def _above(graph: Ranked, edge: int) -> int:
    return min(graph.ends[edge, 0], graph.ends[edge, 1])


@inline
def _add_piece(scratch: _Scratch, pieces: int, top: int) -> int:
    for piece in range(pieces):
        if scratch.top[piece] == top:
            return pieces
    scratch.top[pieces], scratch.group[pieces] = top, pieces
    scratch.buses[pieces], scratch.units[pieces], scratch.kept[pieces] = 0, 0, -1
    return pieces + 1


@inline
def _lay_out(graph: Ranked, scratch: _Scratch, pieces: int) -> int:
    """Divide the order into runs that each lie in one piece, the innermost. Returns their number."""
    point, count = scratch.point, 0
    for k in range(2 * pieces):
        new = scratch.top[k // 2] + k % 2 * graph.size[scratch.top[k // 2]]
        place = 0
        while place < count and point[place] < new:
            place += 1
        if place == count or point[place] != new:
            for later in range(count, place, -1):
                point[later] = point[later - 1]
            point[place] = new
            count += 1
    for run in range(count - 1):
        scratch.owner[run] = innermost = -1
        for piece in range(pieces):
            top = scratch.top[piece]
            if innermost < top <= point[run] < top + graph.size[top]:
                scratch.owner[run], innermost = piece, top
    return max(count - 1, 0)


@inline
def _piece(scratch: _Scratch, runs: int, node: int) -> int:
    run = 0
    while run + 1 < runs and scratch.point[run + 1] <= node:
        run += 1
    return scratch.owner[run]


@inline
def _group(scratch: _Scratch, piece: int) -> int:
    while scratch.group[piece] != piece:
        piece = scratch.group[piece]
    return piece


@inline
def _is_bridge(graph: Ranked, edge: int) -> bool:
    return graph.below[edge] >= 0 and graph.low[graph.below[edge]] == graph.below[edge]


@inline
def _independent(graph: Ranked, basis: Array, edges: Array) -> bool:
    count = 0
    for edge in edges:
        if not _is_bridge(graph, edge):
            label = graph.label[edge]
            for k in range(count):
                label = min(label, label ^ basis[k])
            if label == 0:
                return False
            basis[count] = label
            count += 1
    return True


@inline
def _join(graph: Ranked, scratch: _Scratch, edges: Array, runs: int) -> None:
    """Group the pieces that stay connected."""
    if _independent(graph, scratch.basis, edges):
        for edge in edges:
            if graph.below[edge] >= 0 and not _is_bridge(graph, edge):
                upper, lower = _piece(scratch, runs, _above(graph, edge)), _piece(scratch, runs, graph.below[edge])
                scratch.group[_group(scratch, lower)] = _group(scratch, upper)
        return
    for marking in (True, False):
        for edge in edges:
            scratch.opened[edge] = marking
        for run in range(runs):
            for node in range(scratch.point[run], scratch.point[run + 1]):
                scratch.piece_at[node] = scratch.owner[run] if marking else -1
        if not marking:
            return
        for edge in graph.loose:
            one, other = scratch.piece_at[graph.ends[edge, 0]], scratch.piece_at[graph.ends[edge, 1]]
            if one != other and not scratch.opened[edge]:
                scratch.group[_group(scratch, one)] = _group(scratch, other)


@inline
def _weigh(graph: Ranked, scratch: _Scratch, lost: Array, runs: int) -> None:
    """Count each group's buses and units, and choose the group that each island keeps."""
    for node in lost:
        scratch.units[_group(scratch, _piece(scratch, runs, node))] -= 1
    for choosing in (False, True):
        for run in range(runs):
            if scratch.owner[run] < 0:
                continue
            group, first, end = _group(scratch, scratch.owner[run]), scratch.point[run], scratch.point[run + 1]
            if not choosing:
                scratch.buses[group] += graph.buses_before[end] - graph.buses_before[first]
                scratch.units[group] += graph.units_before[end] - graph.units_before[first]
            elif scratch.units[group] > 0:
                island = _piece(scratch, runs, graph.root[first])
                if scratch.kept[island] < 0 or scratch.buses[group] > scratch.buses[scratch.kept[island]]:
                    scratch.kept[island] = group
