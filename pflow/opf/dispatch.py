"""What only a dispatch at least cost may move: flexible loads and static generators, and the angles of slacks."""

import numpy as np

from ..network.model import Network
from ..network.tables import PV, REFERENCE
from ..network.topology import Topology


def for_dispatch(net: Network) -> Network:
    """The network to optimise. It is `net` itself unless units have a `stands_for` or a `slack_share`."""
    if (net.gen.stands_for != "").any():
        net = _with_items_as_units(net)
    return _with_free_angles(net) if np.count_nonzero(net.gen.slack_share) > 1 else net


def _with_items_as_units(net: Network) -> Network:
    """Each unit that stands for a load or a static generator in service runs instead of it."""
    gen, parts = net.gen, {}
    running, bus = gen.in_service.copy(), gen.bus.copy()
    for name in ("load", "static_gen"):
        items = getattr(net, name)
        on = items.in_service.copy()
        _, units, rows = np.intersect1d(gen.stands_for, items.id[on], return_indices=True)
        rows = np.flatnonzero(on)[rows]
        running[units], bus[units], on[rows] = True, items.bus[rows], False
        parts[name] = items.replace(in_service=on)
    return net.replace(gen=gen.replace(in_service=running, bus=bus), **parts)


def _with_free_angles(net: Network) -> Network:
    """An island keeps its first reference. A later one whose units have a `slack_share` becomes a PV bus."""
    topology = Topology(net)
    references = np.flatnonzero((topology.bus_type == REFERENCE) & topology.energised)
    later = np.delete(references, np.unique(topology.island[references], return_index=True)[1])
    later = later[np.isin(later, topology.gen_bus[topology.running & (net.gen.slack_share > 0)])]
    kinds = net.bus.type.copy()
    kinds[later] = PV
    return net.replace(bus=net.bus.replace(type=kinds))
