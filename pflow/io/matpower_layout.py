"""Where each column of a network stands in a MATPOWER case. The reader and the writer share it."""

from typing import NamedTuple

from ..network.columns import DataTable
from ..network.tables import Branches, Buses, Generators, PhaseShifters, SwitchedShunts, TapChangers


class Layout(NamedTuple):
    table: type[DataTable]
    least: int  # columns that a file must have
    most: int  # columns that are data; later ones hold a solution

    @property
    def columns(self) -> list[str]:
        """The file's columns, which the tables declare in the same order."""
        return list(self.table._declared)[: self.most]


TABLES = {
    "bus": Layout(Buses, 13, 13),
    "gen": Layout(Generators, 10, 21),
    "branch": Layout(Branches, 11, 13),
    "tap_changer": Layout(TapChangers, 5, 5),
    "phase_shifter": Layout(PhaseShifters, 4, 4),
    "switched_shunt": Layout(SwitchedShunts, 3, 3),
}

# Columns that a case holds as fields of their own: field -> (table, column).
SIDE_COLUMNS = {
    "bus_name": ("bus", "name"),
    "gen_name": ("gen", "name"),
    "gentype": ("gen", "technology"),
    "genfuel": ("gen", "fuel"),
    "gen_regulated_bus": ("gen", "regulated_bus"),
    "branch_name": ("branch", "name"),
}
