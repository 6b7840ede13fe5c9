"""The units that hold a voltage, bus by bus."""

import numpy as np

from ..kernels import reactive
from ..kernels.tables import Holding
from ..model.grid import Grid
from ..network.tables import PQ, REFERENCE, Generators
from ..table import Floats


class HoldingUnits:
    """Buses and units go by the network's rows. The first unit on a reference bus takes the slack."""

    def __init__(self, grid: Grid, gen: Generators) -> None:
        units = (grid.bus_type[grid.gen_bus] != PQ).nonzero()[0]
        buses, units = np.divmod(np.sort(grid.gen_bus[units] * len(gen) + grid.gen_row[units]), len(gen))
        start = np.concatenate([[True], buses[1:] != buses[:-1], [True]]).nonzero()[0]
        buses, first = buses[start[:-1]], units[start[:-1]]
        ranges = gen.q_min_mvar[units], gen.q_max_mvar[units]
        self.arrays = Holding(units, grid.bus_row[buses], start, *ranges, first[grid.bus_type[buses] == REFERENCE])

    def split(self, bus_q_mvar: Floats, q_mvar: Floats) -> None:
        """Write each unit's part of its bus's total into `q_mvar`."""
        units = self.arrays
        reactive.split(units.start, units.bus, units.row, bus_q_mvar, units.q_min, units.q_max, q_mvar)
