"""How far switched shunts can move: each by its blocks, and together as the `switched_shunt` table of their buses."""

from typing import TYPE_CHECKING

import numpy as np

from ..table import Bools, Floats, positions, sum_by
from .equipment_tables import Shunts
from .tables import SwitchedShunts
from .validation import find_buses

if TYPE_CHECKING:
    from .model import Network


def movable(shunt: Shunts) -> Bools:
    """The shunts in service that are neither fixed nor locked."""
    return shunt.in_service & ((shunt.mode == "discrete") | (shunt.mode == "continuous"))


def reach(shunt: Shunts) -> tuple[Floats, Floats]:
    """The least and the most Mvar of each shunt. The range includes its present value, even beyond its blocks."""
    low, high = np.zeros((2, len(shunt)))
    for block in (shunt.block_steps * shunt.block_mvar * ~shunt.block_out).T:
        low, high = low + np.minimum(block, 0), high + np.maximum(block, 0)
    return np.minimum(low, shunt.b_mvar), np.maximum(high, shunt.b_mvar)


def ranges(net: "Network") -> SwitchedShunts:
    """The range of the whole shunt of each bus that has a movable one. The bus's first gives the control."""
    if not len(net.shunt):
        return SwitchedShunts()
    shunt = net.shunt.take(movable(net.shunt))
    rows, first, index = np.unique(find_buses(net.bus.id, shunt.bus), return_index=True, return_inverse=True)
    fixed = net.bus.shunt_b_mvar[rows] - sum_by(index, shunt.b_mvar, len(rows))
    low, high = (fixed + sum_by(index, end, len(rows)) for end in reach(shunt))
    lead = shunt.take(first)
    holds = lead.control == "voltage"
    return SwitchedShunts(
        bus=lead.bus,
        b_min_mvar=low,
        b_max_mvar=high,
        regulated_bus=lead.regulated_bus * (holds & (lead.regulated_bus != lead.bus)),
        vm_set_pu=np.where(holds, (lead.band_min_pu + lead.band_max_pu) / 2, 0),
        vm_band_pu=holds * np.abs(lead.band_max_pu - lead.band_min_pu),
    )


def ranges_after_edit(net: "Network", old: "Network") -> SwitchedShunts:
    """The `switched_shunt` table, made anew for the buses whose range an edit of the shunts has changed."""
    before, after, table = ranges(old), ranges(net), net.switched_shunt
    changed = np.union1d(before.bus[~found_in(before, after)], after.bus[~found_in(after, before)])
    if not len(changed):
        return table
    joined = table.take(~np.isin(table.bus, changed)).append(**after.take(np.isin(after.bus, changed)).columns())
    place = positions(table.bus, joined.bus)  # rows keep their order, and new ones come last
    return joined.take(np.argsort(np.where(place < 0, len(table), place), kind="stable"))


def found_in(table: SwitchedShunts, other: SwitchedShunts) -> Bools:
    """The rows that another table has too, but for rounding."""
    rows = positions(other.bus, table.bus)
    same = rows >= 0
    for name, values in table.columns().items() if len(other) else ():
        same &= np.isclose(values, getattr(other, name)[rows], rtol=1e-12, atol=1e-9)
    return same
