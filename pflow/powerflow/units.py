"""The units that hold a voltage, bus by bus."""

import numpy as np

from ..kernels import reactive
from ..network.grid import Grid
from ..network.tables import PQ, REFERENCE, Generators
from ..table import Floats, Ints


class HoldingUnits:
    """Buses and units go by the network's rows. The first unit on a reference bus takes the slack."""

    def __init__(self, grid: Grid, gen: Generators) -> None:
        units = np.flatnonzero(grid.bus_type[grid.gen_bus] != PQ)
        units = units[np.argsort(grid.gen_bus[units], kind="stable")]
        buses, first = np.unique(grid.gen_bus[units], return_index=True)
        self.row, self.bus, self.start = grid.gen_row[units], grid.bus_row[buses], np.append(first, len(units))
        self.ranges = gen.q_min_mvar[self.row], gen.q_max_mvar[self.row]
        slack = grid.bus_type[buses] == REFERENCE
        self.slack_bus, self.slack_row = self.bus[slack], self.row[first[slack]]

    def give_slack_to(self, rows: Ints, bus_of_unit: Ints) -> None:
        """Name the units that take the slack, one on each reference bus."""
        self.slack_row, self.slack_bus = rows, bus_of_unit[rows]

    def split(self, bus_q_mvar: Floats, q_mvar: Floats) -> None:
        """Write each unit's part of its bus's total into `q_mvar`."""
        parts = np.empty(len(self.row))
        reactive.split(self.start, bus_q_mvar[self.bus], *self.ranges, parts)
        q_mvar[self.row] = parts
