"""The buses between a device and the bus that it regulates."""

from ..graph import Graph
from ..jit import Array, integer, kernel


@kernel
def find_routes(graph: Graph, closed: Array, held: Array, ends: Array, via: Array, queue: Array, routes: Array) -> int:
    """For each pair of `ends`, a shortest route over closed branches that passes no bus whose voltage is `held`.

    `held` gives such a bus's group, else -1, and a route may pass the group at its end. `via` is scratch that holds -1.
    Writes (pair, branch) to `routes` for as long as there is room, and returns how many there are.
    """
    count = 0
    for pair in range(len(ends)):
        start, goal = ends[pair, 0], ends[pair, 1]
        queue[0], via[start, 0], taken, size = start, start, 0, 1
        while taken < size and via[goal, 0] < 0:
            i, taken = queue[taken], taken + 1
            for p in range(graph.start[i], graph.start[i + 1]):
                j = integer(graph.node[p])
                if closed[graph.edge[p]] and via[j, 0] < 0 and (held[j] < 0 or held[j] == held[goal]):
                    queue[size], via[j, 0], via[j, 1], size = j, i, graph.edge[p], size + 1
        i = goal
        while via[goal, 0] >= 0 and i != start:
            if count < len(routes):
                routes[count, 0], routes[count, 1] = pair, via[i, 1]
            i, count = via[i, 0], count + 1
        for i in queue[:size]:
            via[i, 0] = -1
    return count
