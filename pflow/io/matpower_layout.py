"""Where each column of a network stands in a MATPOWER case. The reader and the writer share it."""

from typing import NamedTuple

import numpy as np

from ..network.columns import DataTable, declared
from ..network.tables import ISOLATED, Areas, Branches, Buses, Generators, PhaseShifters, SwitchedShunts, TapChangers
from ..network.validation import find_buses
from ..table import Floats, sum_by


class Layout(NamedTuple):
    field: str
    table: type[DataTable]
    least: int  # columns that a file must have
    most: int  # columns that are data; later ones hold a solution

    @property
    def columns(self) -> list[str]:
        """The file's columns, which the tables declare in the same order."""
        return list(declared(self.table))[: self.most]


TABLES = {
    "bus": Layout("bus", Buses, 13, 13),
    "gen": Layout("gen", Generators, 10, 21),
    "branch": Layout("branch", Branches, 11, 13),
    "tap_changer": Layout("tap_changer", TapChangers, 5, 7),
    "phase_shifter": Layout("phase_shifter", PhaseShifters, 4, 4),
    "switched_shunt": Layout("switched_shunt", SwitchedShunts, 3, 6),
    "area": Layout("area_schedule", Areas, 3, 3),
}

# Columns that a case holds as fields of their own: field -> (table, column). Two have MATPOWER's names.
_NAMED = {("gen", "technology"): "gentype", ("gen", "fuel"): "genfuel"}
# Later columns are in the struct `pflow`, where they cannot meet a field that a user has added to a case.
STRUCT_COLUMNS = {
    "bus": ["owner", "vm_emergency_max_pu", "vm_emergency_min_pu"],
    "gen": ["id", "slack_share", "p_fixed", "vm_fixed", "stands_for"],
    "branch": ["id", "rated_by_current", "limits_dispatch", "dispatch_by_current"],
}
SIDE_COLUMNS = {
    _NAMED.get((table, column), f"{table}_{column}"): (table, column)
    for table, layout in TABLES.items()
    for column in list(declared(layout.table))[layout.most :]
    if column not in STRUCT_COLUMNS.get(table, ["branch_id"])  # a control's row says as much as `branch_id`
}


def folded(bus: Buses, branch: Branches, base_mva: float) -> dict[str, Floats]:
    """What MATPOWER has no columns for, as additions to the bus columns that it has.

    A case's PD, QD, GS and BS include these, so that MATPOWER solves the same network, or the nearest that it can.
    The side columns say what they were, and reading takes them out again.
    """
    ends = find_buses(bus.id, np.concatenate([branch.from_bus, branch.to_bus]))
    weight = base_mva * np.tile(branch.in_service & (bus.type[ends] != ISOLATED).reshape(2, -1).all(axis=0), 2)
    g = sum_by(ends, weight * np.concatenate([branch.g_from_pu, branch.g_to_pu]), len(bus))
    b = sum_by(ends, weight * np.concatenate([branch.b_from_pu, branch.b_to_pu]), len(bus))
    return {
        "load_p_mw": bus.load_current_p_mw - bus.fixed_p_mw,
        "load_q_mvar": bus.load_current_q_mvar - bus.fixed_q_mvar,
        "shunt_g_mw": g + bus.load_admittance_p_mw,
        "shunt_b_mvar": b - bus.load_admittance_q_mvar,
    }
