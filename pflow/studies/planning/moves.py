"""What it costs to move the controls from one interval to the next, and how far each may travel in a day.

A move is the difference of two unknowns of 0 or more, a rise and a fall. Their sum is its size wherever it has a price
or counts against a cap that binds. A cap may be exceeded at a price far above any saving, so security comes first.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ... import options
from ...errors import InputError
from ...opf.assembler import Assembler
from ...opf.blocks import Polynomials, Quantities
from ...table import Bools, Floats, Ints
from .system import PlanSystem

ByControl = float | Mapping[str, float] | None

STILL = 1e-5  # pu: a smaller move, or a smaller excess over a cap, counts as none
_KINDS = {"gen_vm": "bus", "tap": "branch", "shunt": "bus"}
_OUTWEIGHS = 100.0  # the price of an excess, beside the largest of a move and 1 pu of losses for 1 pu


class Moves:
    """`price` and `cap` go by control, per unit. The `managed` controls have either."""

    def __init__(self, system: PlanSystem, move_price: ByControl, max_travel: ByControl) -> None:
        count, base = len(system.stored), system.grid.net.base_mva
        self.price, self.cap = np.zeros(count), np.full(count, np.inf)
        if move_price is not None:
            price = _by_setting(system, "move_price", move_price, 0.0, lambda value: value * system.unit)
            np.maximum.at(self.price, system.control, price / base)
        if max_travel is not None:
            cap = _by_setting(system, "max_travel", max_travel, np.inf, lambda value: value / system.unit)
            np.minimum.at(self.cap, system.control, cap)
        self.managed: Bools = ((self.price > 0) | np.isfinite(self.cap)) & (system.box.lower < system.box.upper)

    def excess(self, settings: Floats) -> Floats:
        """How far each control's travel over some settings, as intervals x controls, is beyond its cap."""
        return np.maximum(travel(settings) - self.cap, 0.0)


def travel(settings: Floats) -> Floats:
    """The sum of the sizes of the moves along the first axis."""
    return np.abs(np.diff(settings, axis=0)).sum(axis=0)


class MoveTerms:
    """Adds the moves of the `chosen` controls to an assembler. `controls` are unknowns, as intervals x controls."""

    def __init__(self, assembler: Assembler, controls: Ints, chosen: Bools, price: Floats, cap: Floats) -> None:
        self._controls, price, cap = controls[:, chosen], price[chosen], cap[chosen]
        self._capped, shape = np.isfinite(cap), (len(controls) - 1, len(cap))
        self._cap = cap[self._capped]
        rise, fall = assembler.unknowns(*_positive(shape[0] * shape[1], "rise", "fall"))
        self._rise, self._fall = rise.reshape(shape), fall.reshape(shape)
        move = assembler.equalities(self._rise)
        for unknown, sign in ((self._controls[1:], 1), (self._controls[:-1], -1), (self._rise, -1), (self._fall, 1)):
            assembler.add_linear(move, unknown, sign)

        # As a row, a cap would couple all the intervals to each other. As an equality it only borders them.
        self._spare, self._excess = assembler.unknowns(*_positive(len(self._cap), "spare_travel", "excess_travel"))
        total = assembler.equalities(self._spare)
        assembler.add_constant(total, -self._cap)
        for unknown in (self._rise[:, self._capped], self._fall[:, self._capped], self._spare):
            assembler.add_linear(total, unknown, 1.0)
        dear = _OUTWEIGHS * (1 + price.max(initial=0.0)) * len(controls)
        assembler.add_linear(total, self._excess, -1.0)
        slopes = np.append(np.tile(price, 2 * shape[0]), np.full(len(self._cap), dear))
        assembler.add(Polynomials(np.concatenate([rise, fall, self._excess]), np.array([0 * slopes, slopes])))

    def place(self, x: Floats) -> None:
        """Complete a start that has its controls."""
        moved = np.diff(x[self._controls], axis=0)
        x[self._rise], x[self._fall] = np.maximum(moved, 0.0), np.maximum(-moved, 0.0)
        left = self._cap - np.abs(moved[:, self._capped]).sum(axis=0)
        x[self._spare], x[self._excess] = np.maximum(left, 0.0), np.maximum(-left, 0.0)


def _positive(count: int, *kinds: str) -> list[Quantities]:
    return [Quantities(kind, np.arange(count), np.zeros(count), np.full(count, np.inf)) for kind in kinds]


def _by_setting(
    system: PlanSystem, name: str, given: Any, default: float, per_unit: Callable[[Floats], Floats]
) -> Floats:
    """A value for each setting. One number is per unit already. A single control's key overrides that of its kind."""
    if not isinstance(given, Mapping):
        return np.full(len(system.kind), options.positive(name, given, or_zero=True))
    values = np.full(len(system.kind), default)
    for key in sorted(given, key=lambda key: ":" in str(key)):
        kind, colon, element = str(key).partition(":")
        if kind not in _KINDS or (colon and not (element.isdecimal() and len(element) < 16)):
            raise InputError(f"{name}: the keys are gen_vm, tap and shunt, or one control such as tap:12; got {key!r}")
        chosen = (system.kind == kind) & (system.element == int(element) if colon else True)
        if not chosen.any():
            where = f" at {_KINDS[kind]} {element}" if colon else ""
            hint = "" if kind in system.kind else f": it needs {kind}_control, and such a device"
            raise InputError(f"{name} names {key}, but the plan moves no {kind}{where}{hint}")
        is_uncapped = default == np.inf and given[key] == np.inf
        values[chosen] = np.inf if is_uncapped else options.positive(f"{name} of {key}", given[key], or_zero=True)
    return per_unit(values)
