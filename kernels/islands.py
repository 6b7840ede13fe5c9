"""The islands of a network, what runs in them, and the reference of each. Everything goes by the network's rows."""

from typing import NamedTuple

from .jit import Array, inline, integer, kernel


class Connection(NamedTuple):
    """The first three come in as the network gives them, and go out as they count."""

    in_service: Array
    running: Array
    bus_type: Array
    island: Array  # from 0, in the order of their first buses; -1 if isolated
    energised: Array
    has_unit: Array  # False going in
    reference: Array  # the row of each island's first reference bus, or -1. It has room for an island at every bus


@kernel
def connect(ends: Array, gen_bus: Array, is_source: Array, types: tuple[int, ...], found: Connection) -> int:
    """Returns the number of islands. `types` has the rising numbers of PQ, PV, reference and isolated buses."""
    pq, pv, slack, isolated = types
    in_service, running, bus_type, island, energised, has_unit, reference = found
    for i in range(len(island)):  # until they are numbered, `island` leads from each bus towards its island's first
        island[i], reference[i] = -1 if bus_type[i] == isolated else i, -1
    for k in range(len(ends)):
        in_service[k] &= (island[ends[k, 0]] >= 0) & (island[ends[k, 1]] >= 0)
        if in_service[k]:
            one, other = _first(island, ends[k, 0]), _first(island, ends[k, 1])
            island[max(one, other)] = min(one, other)
    islands = integer(0)
    for i in range(len(island)):
        if island[i] == i:
            island[i] = islands
            islands += 1
        elif island[i] >= 0:
            island[i] = island[island[i]]

    # The file's own reference first. Without one MATPOWER takes the first PV bus; without that, any source will do.
    for unit in range(len(gen_bus)):
        i = gen_bus[unit]
        if running[unit] and is_source[unit] and island[i] >= 0:
            has_unit[i], best = True, reference[island[i]]
            if best < 0 or bus_type[i] > bus_type[best] or (bus_type[i] == bus_type[best] and i < best):
                reference[island[i]] = i
    for i in range(len(island)):
        energised[i] = island[i] >= 0 and reference[island[i]] >= 0
        if bus_type[i] == slack and not has_unit[i]:  # which so far counts the sources alone
            bus_type[i] = pv
    for unit in range(len(gen_bus)):
        running[unit] &= energised[gen_bus[unit]]
        has_unit[gen_bus[unit]] |= running[unit]
    for i in range(len(island)):
        bus_type[i] = pq if not has_unit[i] else slack if reference[island[i]] == i else bus_type[i]
    return islands


@inline
def _first(towards: Array, i: int) -> int:
    """The first of the buses that are joined to this one so far. It halves the path on its way."""
    while towards[i] != i:
        towards[i] = towards[towards[i]]
        i = towards[i]
    return i
