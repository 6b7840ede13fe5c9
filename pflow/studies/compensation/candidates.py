"""The buses that may get a shunt, and the bounds on what each may get."""

from collections.abc import Iterable, Mapping

import numpy as np

from ... import options
from ...errors import InputError
from ...model.case import Case
from ...network.model import bus_rows
from ...network.tables import PQ
from ...network.topology import Topology
from ...opf.blocks import NO_INDICES, Bounds, Quantities
from ...opf.devices import MovingDevices
from ...table import Bools, Ints

ShuntBound = float | Mapping[int, float] | None


def buses_named_in(*bounds: ShuntBound) -> list[int]:
    return [bus for bound in bounds if isinstance(bound, Mapping) for bus in bound]


def candidates_of(
    topology: Topology, buses: Iterable[int] | None, least: ShuntBound, most: ShuntBound
) -> tuple[Bools, Bounds]:
    """By bus row: the candidates, and the bounds on what each may get, in Mvar."""
    net = topology.net
    possible = topology.energised & (topology.bus_type == PQ) & ~topology.is_star

    def rows_of(name: str, numbers: Iterable[int], among: Bools, what: str) -> Ints:
        try:
            rows = bus_rows(net, numbers)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if len(wrong := rows[~among[rows]]):
            raise InputError(f"{name}: bus {net.bus.id[wrong[0]]} is {what}")
        return rows

    chosen, added = possible, Bounds(np.full(len(possible), -np.inf), np.full(len(possible), np.inf))
    if buses is not None or buses_named_in(least, most):
        name, numbers = ("buses", buses) if buses is not None else ("the shunts' bounds", buses_named_in(least, most))
        chosen = np.isin(np.arange(len(possible)), rows_of(name, numbers, possible, "not an energised PQ bus"))
    if not chosen.any():
        raise InputError(f"{net.name} has no PQ bus to compensate" if buses is None else "buses is empty")
    for name, given, bound in (("shunt_min_mvar", least, added.lower), ("shunt_max_mvar", most, added.upper)):
        if isinstance(given, Mapping):
            rows = rows_of(name, list(given), chosen, "not among buses")
            bound[rows] = [options.finite(name, value) for value in given.values()]
        elif given is not None:
            bound[:] = options.finite(name, given)
    capacitors = np.isinf(added.lower) & np.isfinite(added.upper)
    added.lower[capacitors] = np.minimum(added.upper[capacitors], 0.0)
    if len(wrong := np.flatnonzero(chosen & (added.lower > added.upper))):
        raise InputError(f"shunt_min_mvar is above shunt_max_mvar at bus {net.bus.id[wrong[0]]}")
    return chosen, added


def moving_shunts(case: Case, chosen: Bools, added: Bounds, every_bus: bool) -> MovingDevices:
    """A moving shunt for each candidate. A node has one, unless the user named and bounded each of several."""
    grid, net = case.grid, case.grid.net
    rows = np.sort(grid.bus_row[chosen[grid.bus_row]]) if every_bus else np.flatnonzero(chosen)
    if len(held := rows[case.bus_type[grid.bus_index[rows]] != PQ]):
        raise InputError(f"bus {net.bus.id[held[0]]} is joined without impedance to one that holds its voltage")
    if not len(rows):
        raise InputError(f"{net.name} has no PQ bus to compensate")
    is_first = np.isin(np.arange(len(rows)), np.unique(grid.bus_index[rows], return_index=True)[1])
    rows = rows[is_first | np.isfinite(np.array(added)[:, rows]).any(axis=0)]
    lower, upper = ((net.bus.shunt_b_mvar + bound)[rows] / net.base_mva for bound in added)
    shunts = Quantities("shunt", net.bus.id[rows], lower, upper)
    return MovingDevices(Quantities.free("tap", NO_INDICES), NO_INDICES, shunts, grid.bus_index[rows], rows, ())
