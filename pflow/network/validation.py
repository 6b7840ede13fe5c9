"""The checks that every network passes, so that no kernel meets a bad index or a division by zero."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, InputError
from ..table import Bools, Ints, filled, positions
from .equipment_tables import BUS_COLUMNS
from .tables import ISOLATED, PQ, Buses

if TYPE_CHECKING:
    from .model import Network

_RANGES = (
    ("static_gen", "q_min_mvar", "q_max_mvar"),
    ("svc", "q_min_mvar", "q_max_mvar"),
    ("converter", "q_min_mvar", "q_max_mvar"),
    ("winding", "tap_min", "tap_max"),
    ("winding", "shift_min_deg", "shift_max_deg"),
)


def find_buses(ids: Ints, wanted: Ints) -> Ints:
    """The row (from 0) of each wanted bus number, or -1."""
    top = ids.item(ids.argmax())
    if ids.item(ids.argmin()) >= 0 and top < 64 * len(ids) + 100_000:
        row_of = filled(top + 3, -1)
        row_of[1:][ids] = np.arange(len(ids))
        return row_of.take(wanted + 1, mode="clip")
    return positions(ids, wanted)


def validate(net: "Network") -> None:
    """Raise an error for the first fault outside the bus table. What is out of service need only name real buses."""
    _check_generators(net)
    _check_branches(net)
    _check_costs(net)
    _check_regulators(net)
    _check_equipment(net)


def _refuse(table: str, bad: Bools, cause: Callable[[int], str]) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise DataError(f"{table} row {row + 1}: {cause(row)}", table, row + 1)


def _known_buses(net: "Network", table: str, column: str, used: Bools | bool = True) -> Ints:
    wanted = getattr(getattr(net, table), column)
    rows = find_buses(net.bus.id, wanted)
    _refuse(table, (rows < 0) & used, lambda k: f"unknown bus {wanted[k]} in {column}")
    return rows


def _repeated(values: Ints) -> Bools:
    again = np.ones(len(values), dtype=bool)
    again[np.unique(values, return_index=True)[1]] = False
    return again


def validate_buses(bus: Buses) -> None:
    """Raise an error for the first fault in the bus table."""
    if not len(bus):
        raise InputError("the network has no bus")
    _refuse("bus", bus.id < 0, lambda k: f"the bus number {bus.id[k]} is negative")
    _refuse(
        "bus",
        _repeated(bus.id),
        lambda k: f"bus {bus.id[k]} is repeated; it is also in row {np.argmax(bus.id == bus.id[k]) + 1}",
    )
    _refuse(
        "bus",
        (bus.type < PQ) | (bus.type > ISOLATED),
        lambda k: f"bus {bus.id[k]} has type {bus.type[k]}; types are 1 (PQ), 2 (PV), 3 (reference), 4 (isolated)",
    )


def _check_generators(net: "Network") -> None:
    gen = net.gen
    bus_type = net.bus.type[_known_buses(net, "gen", "bus")]
    _known_buses(net, "gen", "regulated_bus", gen.regulated_bus != 0)
    running = gen.in_service & (bus_type != ISOLATED)
    _refuse(
        "gen",
        running & (bus_type != PQ) & (gen.vm_set_pu <= 0),
        lambda k: f"the unit at bus {gen.bus[k]} has the voltage set point {gen.vm_set_pu[k]:g}, which must be above 0",
    )
    _refuse(
        "gen",
        running & ((gen.q_min_mvar == np.inf) | (gen.q_max_mvar == -np.inf)),
        lambda k: f"the unit at bus {gen.bus[k]} has an infinite reactive limit of the wrong sign",
    )


def _check_branches(net: "Network") -> None:
    branch = net.branch
    start, end = _known_buses(net, "branch", "from_bus"), _known_buses(net, "branch", "to_bus")
    used = branch.in_service & (net.bus.type[start] != ISOLATED) & (net.bus.type[end] != ISOLATED)

    def refuse(bad: Bools, cause: str) -> None:
        _refuse(
            "branch", used & bad, lambda k: f"the branch from bus {branch.from_bus[k]} to {branch.to_bus[k]} {cause}"
        )

    refuse(start == end, "joins a bus to itself")
    refuse(branch.tap < 0, "has a negative tap ratio")
    refuse((branch.rate_a_mva < 0) | (branch.rate_b_mva < 0) | (branch.rate_c_mva < 0), "has a negative rating")


def _check_costs(net: "Network") -> None:
    for name in ("cost_p", "cost_q"):
        rows = len(getattr(net, name))
        if rows not in (0, len(net.gen)):
            raise InputError(f"{name} has {rows} rows for {len(net.gen)} generators; give a row for each, or none")
    if len(net.cost_q) and not len(net.cost_p):
        raise InputError("cost_q needs cost_p too")


def _check_regulators(net: "Network") -> None:
    taps, shifters = net.tap_changer, net.phase_shifter
    _known_buses(net, "tap_changer", "bus", taps.bus != 0)
    shunts = net.switched_shunt
    _known_buses(net, "switched_shunt", "bus")
    _refuse("switched_shunt", _repeated(shunts.bus), lambda k: f"bus {shunts.bus[k]} is repeated")
    _refuse("switched_shunt", shunts.b_min_mvar > shunts.b_max_mvar, lambda _: "the range is reversed")
    _refuse("tap_changer", taps.vm_set_pu <= 0, lambda _: "vm_set_pu must be above 0")
    _refuse(
        "tap_changer", (taps.tap_min <= 0) | (taps.tap_min > taps.tap_max), lambda _: "needs 0 < tap_min <= tap_max"
    )
    _refuse("phase_shifter", shifters.shift_min_deg > shifters.shift_max_deg, lambda _: "the shift range is reversed")


def _check_equipment(net: "Network") -> None:
    for name, columns in BUS_COLUMNS.items():
        for column in columns if len(getattr(net, name)) else ():
            _known_buses(net, name, column, column == "bus" or getattr(getattr(net, name), column) != 0)
    for name in ("tap_changer", "phase_shifter", "winding", "switch"):
        _check_once(name, "branch", getattr(net, name).branch)
    _check_once("correction", "table", net.correction.number)
    for name, low, high in _RANGES:
        if len(table := getattr(net, name)):
            _check_range(name, getattr(table, low) > getattr(table, high), low, high)
    if len(net.shunt):
        _refuse("shunt", net.shunt.block_steps.min(axis=1, initial=0) < 0, lambda _: "block_steps must not be negative")
    if len(net.winding) or len(net.correction):
        _check_windings(net)
    if len(taps := net.tap_table):
        width, step = taps.tap.shape[1], taps.position - taps.first_position
        _refuse("tap_table", (taps.count < 1) | (taps.count > width), lambda _: f"count must be from 1 to {width}")
        _refuse("tap_table", (step < 0) | (step >= taps.count), lambda k: f"it has no position {taps.position[k]}")


def _check_once(table: str, word: str, numbers: Ints) -> None:
    if len(numbers):
        _refuse(table, _repeated(numbers), lambda k: f"{word} {numbers[k]} is repeated")


def _check_range(table: str, reversed_: Bools, low: str, high: str) -> None:
    _refuse(table, reversed_, lambda _: f"{low} is above {high}")


def _check_windings(net: "Network") -> None:
    winding, tables = net.winding, net.correction
    unknown = (winding.correction != 0) & ~np.isin(winding.correction, tables.number)
    _refuse("winding", unknown, lambda k: f"unknown correction table {winding.correction[k]}")
    _refuse("winding", winding.other_ratio_pu <= 0, lambda _: "other_ratio_pu must be above 0")
    width = tables.setting.shape[1]
    _refuse("correction", tables.number < 1, lambda _: "number must be above 0")
    _refuse("correction", (tables.count < 1) | (tables.count > width), lambda _: f"count must be from 1 to {width}")
    falls = (np.diff(tables.setting) < 0) & (np.arange(1, width) < tables.count[:, None])
    _refuse("correction", falls.sum(axis=1) > 0, lambda _: "the settings must rise")
