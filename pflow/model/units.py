"""The units that hold a voltage, node by node."""

import numpy as np

from ..kernels import reactive
from ..kernels.tables import Holding
from ..network.tables import PQ, REFERENCE, Generators
from ..table import Floats
from .case import Case


class HoldingUnits:
    """Buses and units go by the network's rows, and a node by its leader's. A reference's first unit is its slack.

    `gen` gives the reactive ranges.
    """

    def __init__(self, case: Case, gen: Generators) -> None:
        own_type = case.topology.bus_type[case.topology.gen_bus]
        units = (own_type[case.gen_row] != PQ).nonzero()[0]
        nodes, units = np.divmod(np.sort(case.gen_bus[units] * len(gen) + case.gen_row[units]), len(gen))
        start = np.concatenate([[True], nodes[1:] != nodes[:-1], [True]]).nonzero()[0]
        at_reference = (own_type[units] == REFERENCE).nonzero()[0]
        slack = at_reference[np.append(True, np.diff(nodes[at_reference]) > 0)]
        ranges = gen.q_min_mvar[units], gen.q_max_mvar[units]
        self.arrays = Holding(units, case.grid.bus_row[nodes[start[:-1]]], start, *ranges, units[slack])

    def split(self, bus_q_mvar: Floats, q_mvar: Floats) -> None:
        """Write each unit's part of its bus's total into `q_mvar`."""
        units = self.arrays
        reactive.split(units.start, units.bus, units.row, bus_q_mvar, units.q_min, units.q_max, q_mvar)
