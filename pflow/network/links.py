"""The rule for HVDC links and series devices: one that loses any of its ends stops, with all its converters."""

from typing import NamedTuple

import numpy as np

from ..notes import Note
from ..table import Bools, Floats, Ints, some, sum_by
from .equipment import switched_off
from .model import Network
from .topology import Topology
from .totals import contribution


class LinkEnds(NamedTuple):
    """The converters that are running. Everything goes by the network's rows, from 0."""

    converter: Ints
    bus: Ints
    link: Ints
    gen: Ints  # the unit that stands for its voltage control, or -1
    carried_mw: Floats  # by link: what its ends take from the AC grid

    @classmethod
    def of(cls, net: Network) -> "LinkEnds":
        """Those of a network."""
        (bus, on, _), table = contribution(net, "converter"), net.converter
        link, gen = table.link[on] - 1, table.gen[on] - 1
        supplied = table.p_mw[on] + np.append(net.gen.p_mw * net.gen.in_service, 0.0)[gen]
        return cls(np.flatnonzero(on), bus[on], link, gen, sum_by(link, np.maximum(-supplied, 0), len(net.link)))

    def stopping(self, lost: Bools) -> Bools:
        """The ends that stop when these are lost."""
        return np.isin(self.link, self.link[lost])


def with_stranded_links_stopped(topology: Topology) -> Topology:
    """The topology of the same network without the links that have a dead end. The network gets a note."""
    while len(topology.net.converter):
        net, ends = topology.net, LinkEnds.of(topology.net)
        links = np.unique(ends.link[~topology.energised[ends.bus]])
        if not len(links):
            break
        text = (
            f"{len(links)} link(s) have an end at a dead bus, so they stop and do not carry their "
            f"{ends.carried_mw[links].sum():.6g} MW: {some(net.link.id[links])}"
        )
        net = switched_off(net, net.link.id[links].tolist())
        topology = Topology(net.replace(notes=(*net.notes, Note("link_stopped", text))))
    return topology
