"""The taps and shunts that an optimisation may move."""

from typing import NamedTuple, Self

import numpy as np

from ..model.case import Case
from ..network.equipment import star_points
from ..network.model import Network
from ..network.validation import find_buses
from ..notes import Note
from ..table import Floats, Ints
from .blocks import Quantities


class MovingDevices(NamedTuple):
    """The range of each device, and where it is on the grid."""

    tap: Quantities
    tap_branch: Ints
    shunt: Quantities
    shunt_bus: Ints
    shunt_row: Ints  # the bus rows whose whole susceptance moves. Several may belong to one node
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, tap_control: bool | None = None, shunt_control: bool | None = None) -> Self:
        """An option is None for a study that does not have it, so that no note names it."""
        grid, net = case.grid, case.grid.net
        (branch_rows, *tap_range), (bus_rows, *shunt_range) = tap_ranges(net), _shunt_ranges(net)
        taps = np.flatnonzero(grid.branch_index[branch_rows] >= 0)
        shunts = np.flatnonzero(grid.bus_index[bus_rows] >= 0)
        if not len(net.tap_changer):
            taps = taps[np.argsort(grid.branch_index[branch_rows[taps]])]
        if not len(net.switched_shunt):
            shunts = shunts[np.argsort(grid.bus_index[bus_rows[shunts]], kind="stable")]

        notes = []
        if tap_control and not len(net.tap_changer):
            text = f"with no tap_changer table, the {len(taps)} off-nominal ratios move from 0.9 to 1.1"
            notes.append(Note("default_taps", text))
        if not tap_control and len(net.tap_changer):
            text = f"{len(net.tap_changer)} tap changer(s) keep their stored ratio"
            notes.append(control_off(text, "tap_control", tap_control))
        if shunt_control and not len(net.switched_shunt):
            text = f"with no switched_shunt table, the {len(shunts)} shunts move between 0 and their stored value"
            notes.append(Note("default_shunts", text))
        if not shunt_control and len(net.switched_shunt):
            text = f"{len(net.switched_shunt)} switched shunt(s) keep their stored value"
            notes.append(control_off(text, "shunt_control", shunt_control))

        taps, shunts = taps if tap_control else taps[:0], shunts if shunt_control else shunts[:0]
        (tap_min, tap_max), (b_min, b_max), base = tap_range, shunt_range, net.base_mva
        return cls(
            tap=Quantities("tap", branch_rows[taps] + 1, tap_min[taps], tap_max[taps]),
            tap_branch=grid.branch_index[branch_rows[taps]],
            shunt=Quantities("shunt", net.bus.id[bus_rows[shunts]], b_min[shunts] / base, b_max[shunts] / base, base),
            shunt_bus=grid.bus_index[bus_rows[shunts]],
            shunt_row=bus_rows[shunts],
            notes=tuple(notes),
        )

    def stored_shunts(self, case: Case) -> Floats:
        """The susceptance that each moving shunt has in a case, per unit."""
        return case.totals.shunt.imag[self.shunt_row] / case.grid.net.base_mva


def control_off(text: str, option: str, value: bool | None) -> Note:
    """A note on what stays as it is. It names the option only if the study has it."""
    return Note("control_off", text if value is None else f"{text}: {option} is off")


def tap_ranges(net: Network) -> tuple[Ints, Floats, Floats]:
    """The branch rows of the tap changers with their ranges; without that table, every off-nominal ratio."""
    if len(table := net.tap_changer):
        return table.branch - 1, table.tap_min, table.tap_max
    rows = np.flatnonzero((net.branch.tap != 0) & (net.branch.tap != 1))
    return rows, np.full(len(rows), 0.9), np.full(len(rows), 1.1)


def _shunt_ranges(net: Network) -> tuple[Ints, Floats, Floats]:
    """The bus rows of the switched shunts with their ranges in Mvar; without that table, every shunt."""
    if len(table := net.switched_shunt):
        return find_buses(net.bus.id, table.bus), table.b_min_mvar, table.b_max_mvar
    rows = np.flatnonzero((net.bus.shunt_b_mvar != 0) & ~star_points(net))
    return rows, np.minimum(net.bus.shunt_b_mvar[rows], 0), np.maximum(net.bus.shunt_b_mvar[rows], 0)
