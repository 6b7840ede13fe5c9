"""The competition's penalty on the buses that an outage cuts off, as a part of a master problem.

Those buses keep their base voltages. So each is left with the power that it sent into the opened branches, with its
imbalance in the base case, and with what its own units' governors add. That follows the dispatch if a unit is cut off.
"""

import numpy as np

from ...kernels.secure.tables import OF_IMBALANCE, Dispatch
from ...opf.blocks import LinearRows, Quantities, Term
from ...table import Floats, Ints, sum_by
from .base_case import BaseCase
from .builder import Builder
from .responses import Solved
from .system import SecureSystem


def stranding(system: SecureSystem) -> Ints:
    """The outages that cut off a unit, if the rules charge for that."""
    has_unit = np.bincount(system.case.gen_bus, minlength=system.grid.size) > 0
    is_charged = ~system.splits.is_blackout & ~system.outages.is_refused & system.terms.is_go
    return np.flatnonzero((system.splits.lost(has_unit) > 0) & is_charged)


def add_stranded(
    builder: Builder, base: BaseCase, dispatch: Dispatch, power: Ints, lacking: Ints, solved: Solved
) -> None:
    """Price the surplus of each bus that one outage cuts off.

    `power` has the unknowns of the base case's flows, and `lacking` those of its imbalances, or -1.
    """
    system, units, state, nodes = base.system, base.system.plant.units, solved.units, base.system.grid.size
    opened = system.splits.branches.at(solved.outage)
    is_dead = ~solved.live[system.grid.ends[opened]]
    node, sent = system.grid.ends[opened][is_dead], power[opened][is_dead]

    # The governors make up the MW that the rest of the grid has lost, and those that are cut off join in.
    is_cut_off = ~solved.live[units["node"]]
    follows = is_cut_off & (state["low"] < state["output"]) & (state["output"] < state["high"])
    slope = solved.islands["slope"][units["island"]]
    share = sum_by(units["node"], follows * state["share"] / np.where(slope > 0, slope, np.inf), nodes)
    added = sum_by(units["node"], is_cut_off * (state["output"] - dispatch.p), nodes)
    joining = np.flatnonzero(share)

    # The rows are the MW and the Mvar of each node in turn. Units take up the Mvar of their own bus.
    rows, soft = np.arange(2 * nodes).reshape(-1, 2), ~solved.live & (lacking[:, 0] >= 0)
    direct = Term.joined([Term.of(rows[node], sent, 1.0), Term.of(rows[soft], lacking[soft], -1.0)])
    direct = Term._make(column[~np.isin(direct.row, rows[system.plant.site_node, 1])] for column in direct)
    surplus = direct.times(builder.x, 2 * nodes)
    surplus[::2] += added
    _price(
        builder, Term.joined([direct, Term.of(2 * joining[:, None], sent[:, 0], share[joining, None])]), surplus, system
    )


def _price(builder: Builder, slopes: Term, now: Floats, system: SecureSystem) -> None:
    """Charge for the size of some linear functions, which have the values `now` at the start."""
    used, row = np.unique(slopes.row, return_inverse=True)
    slopes, now, own = builder.merged(slopes._replace(row=row), len(used)), now[used], np.arange(len(used))
    offset = now - slopes.times(builder.x, len(used))
    blocks = Term.of(own[:, None], builder.priced(np.abs(now), OF_IMBALANCE, system.weight), -1.0)
    for sign in (1.0, -1.0):
        rows = Quantities("stranded", used, np.full(len(used), -np.inf), -sign * offset)
        builder.parts.add(LinearRows(rows, slopes._replace(value=sign * slopes.value), blocks))
