"""Which buses a diagram shows, and where. NetworkX, of the `plot` extra, lays them out."""

import networkx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from ...table import Floats, Ints
from .scene import Scene

MOST_BUSES, _DEEPEST = 16, 3
_MOST_ORIGINS, _LONGEST_PATH = 6, 8
_FADING = 0.5  # what a branch's interest counts for each step that it lies further out
_WIDEST = 7.5  # branches


def neighbourhood(scene: Scene, focus: Ints) -> Ints:
    """The bus rows of the outage and of `focus`, the paths to the worst violations, and the ways that power takes."""
    size, is_there = len(scene.bus.vm_pu), scene.branch.is_there
    ends, interest = scene.branch.ends[is_there], scene.interest[is_there]
    # Of two paths with as many branches, the one that takes up more power is the shorter.
    pairs, first = np.unique(np.minimum(*ends.T) * size + np.maximum(*ends.T), return_index=True)
    length = 1 + 0.1 / (1 + interest[first])
    graph = coo_array((length, np.array(np.divmod(pairs, size), np.int32)), (size, size)).tocsr()
    depth = np.full(size, np.inf)
    depth[scene.origin[:_MOST_ORIGINS]] = 0
    for place, target in enumerate([focus, *scene.harmed]):
        if not len(target):
            continue
        chosen, path = np.flatnonzero(np.isfinite(depth)), []
        if len(chosen):
            far, previous, _ = dijkstra(graph, False, chosen, True, limit=1.1 * _LONGEST_PATH, min_only=True)
            bus = target[far[target].argmin()]
            while (bus := previous[bus]) >= 0:
                path.append(bus)
        if place == 0 or len(np.union1d(chosen, [*path, *target])) <= MOST_BUSES - 3:
            depth[path], depth[target] = np.minimum(depth[path], 2), np.minimum(depth[target], min(place, 1))
    is_near = np.isfinite(depth)
    for _ in range(_DEEPEST):  # which spares the loop below the rest of a large grid
        kept = np.logical_or(*is_near[ends.T])
        is_near[ends[kept]] = True
    ends, interest = ends[kept], interest[kept]
    for _ in range(MOST_BUSES - np.isfinite(depth).sum()):
        at_ends = depth[ends]
        frontier = np.flatnonzero(np.isinf(at_ends.max(axis=1)) & (at_ends.min(axis=1) < _DEEPEST))
        if not len(frontier):
            break
        near = at_ends[frontier].min(axis=1)
        best = (interest[frontier] * _FADING**near).argmax()
        depth[ends[frontier[best], at_ends[frontier[best]].argmax()]] = near[best] + 1
    return np.flatnonzero(np.isfinite(depth))


def places(count: int, ends: Ints) -> Floats:
    """A point for each bus, a branch being about 1 long. Parts that no branch joins lie in rows, the largest first."""
    graph = networkx.empty_graph(count)
    graph.add_edges_from(ends.tolist())
    points, left, top = np.zeros((count, 2)), 0.0, 0.0
    for buses in sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True):
        own = _spread(networkx.relabel_nodes(graph.subgraph(buses), dict(zip(buses, range(count), strict=False))))
        if left and left + np.ptp(own[:, 0]) > _WIDEST:
            left, top = 0.0, points[:, 1].max() + 1
        points[buses] = own - own.min(axis=0) + [left, top]
        left = points[buses, 0].max() + 1.5
    return points


def _spread(graph: networkx.Graph) -> Floats:
    """Kamada and Kawai's layout of a connected graph whose nodes count from 0, turned to lie along x."""
    if (count := len(graph)) < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    # From its own start, a circle, twice as many branches would cross. This one also parts buses that are placed alike.
    hops = networkx.floyd_warshall_numpy(graph, range(count))
    start = _main_axes(hops) / np.sqrt(count) + np.random.default_rng(0).normal(0, 0.1, (count, 2))
    found = networkx.kamada_kawai_layout(graph, pos=dict(enumerate(start)))
    points = _main_axes(np.array([found[node] for node in range(count)]))
    return points / np.mean([np.hypot(*(points[one] - points[other])) for one, other in graph.edges])


def _main_axes(points: Floats) -> Floats:
    """The coordinates of some points along the two axes on which they differ most."""
    along, size, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return along[:, :2] * size[:2]
