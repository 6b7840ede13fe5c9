"""The direction in which loads and outputs grow with the load factor."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import InputError
from ..model.case import Case
from ..network.loads import dependent_load, whole_load
from ..network.model import Network, bus_rows
from ..network.tables import PQ
from ..table import Complexes, Floats


class Growth(NamedTuple):
    """The change for one unit of load factor."""

    injection: Complexes  # by internal bus, per unit
    load_p_mw: Floats  # by the network's rows, at 1 pu
    dependent: Complexes  # for `Case.growing`


def growth(
    case: Case, direction: str | Network, buses: Iterable[int] | None, areas: Iterable[int] | None, shared: bool
) -> Growth:
    """Everything or the loads scaled, on chosen buses and areas; or the way to a target, which lies at factor 2."""
    grid, net = case.grid, case.grid.net
    bus, gen = net.bus, net.gen
    load, dependent, fixed = whole_load(net), dependent_load(net), np.zeros(1, np.complex128)
    if isinstance(direction, Network):
        _check_target(net, direction)
        load, wanted = whole_load(direction) - load, dependent_load(direction)
        if len(dependent) or len(wanted):
            dependent = (wanted if len(wanted) else 0) - (dependent if len(dependent) else np.zeros_like(wanted))
        fixed = direction.bus.fixed_p_mw - bus.fixed_p_mw + 1j * (direction.bus.fixed_q_mvar - bus.fixed_q_mvar)
        gen_p, gen_q = direction.gen.p_mw - gen.p_mw, direction.gen.q_mvar - gen.q_mvar
    else:
        loads_only = options.choice("direction", direction, ("all", "loads")) == "loads"
        gen_p, gen_q = gen.p_mw * (not loads_only), np.zeros(len(gen))

    chosen = np.full(len(bus), buses is None and areas is None)
    if buses is not None:
        chosen[bus_rows(net, buses)] = True
    for area in () if areas is None else areas:
        if not (bus.area == options.count("an area", area, -(2**53), 2**53)).any():
            raise InputError(f"{net.name} has no area {area}")
        chosen |= bus.area == area
    given = grid.bus_total(gen_p) + 1j * grid.bus_total(gen_q) * (grid.bus_type == PQ)
    injection = (given - (load - fixed)[grid.bus_row] / net.base_mva) * chosen[grid.bus_row]
    if len(dependent):
        dependent = (dependent * chosen[:, None])[grid.bus_row] / net.base_mva

    felt = case.free.copy()
    felt[case.limits.bus, 1], felt[:, 0] = 1.0, np.maximum(felt[:, 0], shared)
    if not (injection.view(np.float64) * felt.ravel()).any() and not dependent.any():
        raise InputError(f"{net.name}: this direction changes nothing that the network feels, so it has no margin")
    return Growth(injection, load.real * chosen * grid.topology.energised, dependent)


def _check_target(net: Network, target: Network) -> None:
    same = {
        "bus": ("id", "type", "shunt_g_mw", "shunt_b_mvar"),
        "gen": ("bus", "in_service", "vm_set_pu", "q_min_mvar", "q_max_mvar"),
    }
    same["branch"] = ("from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "tap", "shift_deg", "in_service")
    same["branch"] += ("g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
    for table, columns in same.items():
        for column in columns:
            if not np.array_equal(getattr(getattr(net, table), column), getattr(getattr(target, table), column)):
                raise InputError(f"a target may differ in loads and outputs only, but its {table}.{column} differs")
