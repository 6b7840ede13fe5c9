"""What MATPOWER cannot solve, a bus number below 1 and a branch of zero impedance, and what a case holds instead.

Two fields of the struct `pflow` list the changes, so that reading undoes those that nobody has edited since.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..network.model import Network
from ..network.validation import find_buses
from ..network.zero_impedance import is_exactly_zero, stand_in_pu
from ..notes import Note
from ..table import Ints, positions, some

_BUSES = "pflow.renumbered"  # rows of the written number and the bus's own
_BRANCHES = "pflow.zero_impedance"  # rows of the branch's row and its written reactance
FIELDS = (_BUSES, _BRANCHES)


def solvable(net: Network) -> tuple[Network, list[str]]:
    """The network to write, with those fields among its extra ones, and a note on each change."""
    notes: list[str] = []
    ids, unfit, ties = net.bus.id.copy(), net.bus.id < 1, np.flatnonzero(is_exactly_zero(net.branch))
    if unfit.any():
        ids[unfit] = max(ids.max(), 0) + 1 + np.arange(unfit.sum())
        pairs = np.column_stack([ids[unfit], net.bus.id[unfit]])
        changes = some([f"{own} as {new}" for new, own in pairs])
        notes.append(Note("buses_renumbered", f"MATPOWER needs bus numbers from 1, and sees bus {changes}"))
        net = _renumbered(net, ids).replace(extra=net.extra | {_BUSES: pairs.astype(float)})
    if len(ties):
        x = stand_in_pu(net)
        text = f"MATPOWER sees {len(ties)} branch(es) of zero impedance with a reactance of {x:.3g} pu"
        notes.append(Note("zero_impedance", text))
        listed = np.column_stack([ties + 1, np.full(len(ties), x)])
        net = net.with_branch(ties + 1, x_pu=x).replace(extra=net.extra | {_BRANCHES: listed})
    return net, notes


def restored(net: Network, fields: Mapping[str, Any]) -> Network:
    """The network that `solvable` was given."""
    for field, value in fields.items():
        if isinstance(value, str) or value.dtype != float or value.size % 2 or not np.isfinite(value).all():
            raise InputError(f"{field} must hold pairs of numbers")
    if _BRANCHES in fields:
        (rows, x), branch = fields[_BRANCHES].reshape(-1, 2).T, net.branch
        place = positions(rows, np.arange(len(branch)) + 1.0)
        ties = (branch.x_pu == np.append(x, np.nan)[place]) & (branch.r_pu == 0)
        net = net.replace(branch=branch.replace(x_pu=np.where(ties, 0, branch.x_pu)))
    if _BUSES in fields:
        written, own = fields[_BUSES].reshape(-1, 2).T
        place = positions(written, net.bus.id.astype(float))
        ids = np.where(place < 0, net.bus.id, np.append(own, 0)[place])
        net = _renumbered(net, net.bus.replace(id=ids).id)
    return net


def _renumbered(net: Network, ids: Ints) -> Network:
    """The other tables follow by themselves."""

    def new(numbers: Ints) -> Ints:
        return ids[find_buses(net.bus.id, numbers)]

    gen, branch = net.gen, net.branch
    return net.replace(
        bus=net.bus.replace(id=ids),
        gen=gen.replace(bus=new(gen.bus), regulated_bus=np.where(gen.regulated_bus, new(gen.regulated_bus), 0)),
        branch=branch.replace(from_bus=new(branch.from_bus), to_bus=new(branch.to_bus)),
    )
