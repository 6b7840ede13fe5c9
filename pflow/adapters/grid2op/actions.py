"""Many wirings of one state, solved at once: each is an outage of switches in a network that holds them all."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from grid2op.Exceptions import BackendError

from ...kernels.terminals import AMPERES
from ...network.switchyard import switchyard
from ...screening.states import OutageStates
from ...table import Bools, Floats, Ints, Texts, texts
from .grid import TOL_MVA, LiveGrid
from .wiring import Wiring

_LEAST_FOR_LANES = 8  # fewer wirings are solved sooner than their network is prepared
_TOL_MVA = 1000 * TOL_MVA


@dataclass(frozen=True, eq=False)
class ActionResults:
    """A row for each action. `a_or` and `rho` have a column for each line, and NaN where the game would be over."""

    converged: Bools
    max_rho: Floats
    rho: Floats
    a_or: Floats
    method: Texts  # "vector" in the lanes, or "newton"


def judged(grid: LiveGrid, wirings: list[Wiring], thermal_limit_a: Floats) -> ActionResults:
    """The lanes only open switches, so wirings go together if they close the same ones."""
    layout, now = grid.layout, grid.wiring
    a_or, in_lanes = np.full((len(wirings), layout.lines), np.nan), np.zeros(len(wirings), dtype=bool)
    present, groups = now.sides(layout), defaultdict(list)
    is_split = np.bincount(layout.station, present, layout.substations) > 0
    sides = np.array([wiring.sides(layout) for wiring in wirings])
    for place, wiring in enumerate(wirings):
        if np.array_equal(wiring.on[2 * layout.lines :], now.on[2 * layout.lines :]):
            closes, moves = wiring.on & ~now.on, wiring.on & (wiring.busbar != now.busbar)
            touched = np.unique(layout.station[(moves | closes) & is_split[layout.station]])
            groups[tuple(np.flatnonzero(closes).tolist()), tuple(touched.tolist())].append(place)
    for (closed, joined), members in groups.items():
        if len(members) >= _LEAST_FOR_LANES:
            places = np.array(members)
            on = now.on.copy()
            on[list(closed)] = True
            keeps = is_split[layout.station] & ~np.isin(layout.station, joined)
            lines_on = np.array([wirings[place].on[: layout.lines] for place in places])
            found = _in_lanes(grid, Wiring(np.where(keeps, now.busbar, 1), on), sides[places] * ~keeps, lines_on)
            a_or[places], in_lanes[places] = found

    alone = grid.copy()
    for place in np.flatnonzero(~in_lanes).tolist():
        alone.wiring = wirings[place]
        with suppress(BackendError):
            a_or[place] = alone.solve()[AMPERES, : layout.lines]
    rho = a_or / thermal_limit_a
    return ActionResults(
        ~np.isnan(a_or).any(axis=1), rho.max(axis=1), rho, a_or, texts("newton", "vector")[in_lanes * 1]
    )


def _in_lanes(grid: LiveGrid, base: Wiring, sides: Ints, lines_on: Bools) -> tuple[Floats, Bools]:
    """The currents of some wirings that differ from `base` only by what they open, and which of them are settled."""
    layout, lines = grid.layout, grid.layout.lines
    a_or, settled = np.full(lines_on.shape, np.nan), np.zeros(len(sides), dtype=bool)
    yard = switchyard(layout.size, layout.buses(base.busbar), sides)
    net = layout.network(yard.bus, base.on, grid.set_points, grid.vm_set_pu, len(yard.beside))
    net = net.replace(branch=net.branch.append(from_bus=yard.ends[:, 0], to_bus=yard.ends[:, 1], x_pu=0))
    opened = [
        (*(np.flatnonzero(base.on[:lines] & ~on) + 1).tolist(), *(lines + 1 + switch for switch in switches))
        for on, switches in zip(lines_on, yard.opened, strict=True)
    ]
    listed = np.flatnonzero([len(rows) for rows in opened])
    screen = OutageStates(net, [rows for rows in opened if rows], "dc", _TOL_MVA / layout.base_mva)
    island = screen.base.bus.island[yard.bus[base.on]]
    if not (
        screen.base.converged and (island == island[0]).all() and (layout.is_slack & base.on[layout.of["gen"]]).any()
    ):
        return a_or, settled

    on = np.column_stack([lines_on, lines_on, np.tile(base.on[2 * lines :], (len(sides), 1))])[listed]
    node, is_whole = screen.splits.grid.bus_index[yard.bus], np.ones(len(listed), dtype=bool)
    for outage in np.flatnonzero(screen.splits.lost_nodes).tolist():
        is_whole[outage] = screen.splits.live(outage)[node[on[outage]]].all()
    settled[listed[~is_whole]] = True
    amperes = 1000 * layout.base_mva / (np.sqrt(3) * layout.kv[:lines])
    for outages, solved, _, current in screen.of(
        np.flatnonzero(is_whole), np.zeros(len(net.branch), bool), retries=False
    ):
        a_or[listed[outages]], settled[listed[outages]] = current[:, 0, :lines] * amperes, solved
    return a_or, settled
