"""The immutable network and its edits."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import options
from ..errors import InputError
from ..table import Ints
from .tables import (
    ACTIVE_LOADS,
    REACTIVE_LOADS,
    Areas,
    Branches,
    Buses,
    Costs,
    Generators,
    PhaseShifters,
    SwitchedShunts,
    TapChangers,
)
from .validation import find_buses, validate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """A power network. It is checked when built and never changes: every edit returns a new one.

    Buses go by their `id`; generators and branches by their row, counted from 1. `notes` says what a reader repaired
    or left out. `extra` keeps the fields of a file that no study uses, so that saving loses nothing.
    """

    bus: Buses
    gen: Generators
    branch: Branches = field(default_factory=Branches)
    base_mva: float = 100.0
    cost_p: Costs = field(default_factory=Costs)
    cost_q: Costs = field(default_factory=Costs)
    tap_changer: TapChangers = field(default_factory=TapChangers)
    phase_shifter: PhaseShifters = field(default_factory=PhaseShifters)
    switched_shunt: SwitchedShunts = field(default_factory=SwitchedShunts)
    area: Areas = field(default_factory=Areas)
    name: str = "network"
    notes: tuple[str, ...] = ()
    extra: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            kind = item.type
            if isinstance(kind, type) and kind is not float and not isinstance(getattr(self, item.name), kind):
                raise InputError(f"{item.name} must be of type {kind.__name__}")
        object.__setattr__(self, "base_mva", options.positive("base_mva", self.base_mva))
        validate(self)

    def replace(self, **parts: Any) -> "Network":
        """A network with whole tables or fields replaced: `net.replace(bus=net.bus.replace(load_p_mw=p))`."""
        return dataclasses.replace(self, **parts)

    def with_bus(self, ids: ArrayLike, /, **values: ArrayLike) -> "Network":
        """A network with columns changed at some buses: `net.with_bus(14, load_p_mw=20)`."""
        return self.replace(bus=self.bus._edit(bus_rows(self, ids), values))

    def with_gen(self, rows: ArrayLike, /, **values: ArrayLike) -> "Network":
        """A network with columns changed at some generators: `net.with_gen([2, 3], p_mw=[40, 0])`."""
        return self.replace(gen=self.gen._edit(row_indices("generator", rows, len(self.gen)), values))

    def with_branch(self, rows: ArrayLike, /, **values: ArrayLike) -> "Network":
        """A network with columns changed at some branches: `net.with_branch(7, in_service=False)`."""
        return self.replace(branch=self.branch._edit(row_indices("branch", rows, len(self.branch)), values))

    def scaled(self, factor: float) -> "Network":
        """A network with every load and every unit's active output multiplied by `factor`."""
        factor = options.positive("factor", factor, or_zero=True)
        loads = {part: factor * getattr(self.bus, part) for part in ACTIVE_LOADS + REACTIVE_LOADS}
        return self.replace(bus=self.bus.replace(**loads), gen=self.gen.replace(p_mw=factor * self.gen.p_mw))

    def __repr__(self) -> str:
        return f"Network({self.name}: {len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches)"


def bus_rows(net: Network, ids: Any) -> Ints:
    """Array indices for the user's bus numbers."""
    wanted = whole_numbers("bus", ids)
    rows = find_buses(net.bus.id, wanted)
    if (rows < 0).any():
        raise InputError(f"{net.name} has no bus {wanted[rows < 0][0]}")
    return rows


def row_indices(element: str, rows: Any, count: int) -> Ints:
    """Array indices for the user's rows, which count from 1."""
    wanted = whole_numbers(element, rows)
    unknown = (wanted < 1) | (wanted > count)
    if unknown.any():
        raise InputError(f"there is no {element} {wanted[unknown][0]}: rows run from 1 to {count}")
    return wanted - 1


def whole_numbers(element: str, values: Any) -> Ints:
    """The user's number, or list of numbers, as an array."""
    try:
        array = np.atleast_1d(np.asarray(values if np.isscalar(values) or hasattr(values, "shape") else list(values)))
    except (TypeError, ValueError):
        array = np.array([None])
    numeric = array.dtype.kind in "iuf" and array.ndim == 1
    if not numeric or not ((np.abs(array) < 2**53) & (array == np.round(array))).all():
        raise InputError(f"a {element} is named by a whole number, and several by a flat list; got {values!r:.80}")
    return array.astype(np.int64)
