"""The columns that a simulator edits in place, and the network and the change that they amount to."""

import sys
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...kernels.stepping import IN_SERVICE, LOAD_P, LOAD_Q, P_MW, SHIFT, SHUNT_B, SHUNT_G, TAP, VM_SET, Columns
from ...model.change import Change, NewValues
from ...model.totals import BusTotals, as_complex
from ...network.columns import with_stored
from ...network.model import Network, bus_rows, row_indices
from ...table import Bools, Floats

_MOST = sys.float_info.max
# For each table, its rows of `Columns` in order, each with the least value that needs no further check.
_LEAST = {
    "bus": dict.fromkeys(("load_p_mw", "load_q_mvar", "shunt_g_mw", "shunt_b_mvar"), -_MOST),
    "gen": {"in_service": 0.0, "p_mw": -_MOST, "vm_set_pu": sys.float_info.min},
    "branch": {"in_service": 0.0, "tap": 0.0, "shift_deg": -_MOST},
}
_WHOLE = frozenset({int, np.int64, np.int32})
_NUMBERS = _WHOLE | {float, bool, np.float64, np.bool_}


class Unedited:
    """A network, and what is needed to check edits of it quickly. Copies of a simulator share it."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.values = np.concatenate([getattr(getattr(net, table), name) for table in _LEAST for name in _LEAST[table]])
        self.columns = self.viewed(self.values)

    def viewed(self, values: Floats) -> Columns:
        """The columns that a flat array holds."""
        first = len(_LEAST["bus"]) * len(self.net.bus)
        second = first + len(_LEAST["gen"]) * len(self.net.gen)
        parts = values[:first], values[first:second], values[second:]
        return Columns._make(part.reshape(len(names), -1) for part, names in zip(parts, _LEAST.values(), strict=True))

    @cached_property
    def bus_row(self) -> dict[int, int]:
        """The row of each bus number."""
        return dict(zip(self.net.bus.id.tolist(), range(len(self.net.bus)), strict=True))

    @cached_property
    def may_serve(self) -> dict[str, Bools]:
        """The units and branches that are sure to pass the network's checks when they are put in service."""
        gen, branch = self.net.gen, self.net.branch
        least = np.min([branch.tap, branch.rate_a_mva, branch.rate_b_mva, branch.rate_c_mva], axis=0)
        return {
            "gen": (gen.vm_set_pu > 0) & (gen.q_min_mvar < np.inf) & (gen.q_max_mvar > -np.inf),
            "branch": (branch.from_bus != branch.to_bus) & (least >= 0),
        }

    def network(self, values: Floats) -> Network:
        """The network that has these values."""
        parts = {}
        for (table, names), now, before in zip(_LEAST.items(), self.viewed(values), self.columns, strict=True):
            edited = {name: now[k] for k, name in enumerate(names) if (now[k] != before[k]).any()}
            if edited:
                typed = {name: own.astype(bool if name == "in_service" else float) for name, own in edited.items()}
                parts[table] = with_stored(getattr(self.net, table), **typed)
        return self.net.replace(**parts) if parts else self.net

    def change(self, values: Floats) -> Change:
        """What takes the network's case to these values."""
        now, before = self.viewed(values), self.columns
        added, gen, branch = now.bus - before.bus, now.gen - before.gen, now.branch - before.branch
        buses = np.flatnonzero(added.any(axis=0))
        load, shunt = (as_complex(added[a, buses], added[b, buses]) for a, b in ((LOAD_P, LOAD_Q), (SHUNT_G, SHUNT_B)))

        def new(column: Floats, difference: Floats) -> NewValues:
            rows = (difference != 0).nonzero()[0]
            return NewValues(rows, column[rows])

        return Change(
            opened=(branch[IN_SERVICE] < 0).nonzero()[0],
            closed=(branch[IN_SERVICE] > 0).nonzero()[0],
            tap=new(now.branch[TAP], branch[TAP]),
            shift_deg=new(now.branch[SHIFT], branch[SHIFT]),
            stopped=(gen[IN_SERVICE] < 0).nonzero()[0],
            started=(gen[IN_SERVICE] > 0).nonzero()[0],
            p_mw=new(now.gen[P_MW], gen[P_MW]),
            vm_set_pu=new(now.gen[VM_SET], gen[VM_SET]),
            buses=buses,
            added=BusTotals(load=load, shunt=shunt),
        )


class Edited:
    """The present values of those columns. One flat array holds them all, so that a copy is one call."""

    def __init__(self, unedited: Unedited, values: Floats | None = None) -> None:
        self.unedited, self.values = unedited, (unedited.values if values is None else values).copy()
        self.columns = unedited.viewed(self.values)
        self._named = {
            table: {name: (own[k], least) for k, (name, least) in enumerate(names.items())}
            for (table, names), own in zip(_LEAST.items(), self.columns, strict=True)
        }

    def __copy__(self) -> Self:
        return type(self)(self.unedited, self.values)

    def write(self, table: str, keys: Any, values: dict[str, Any]) -> bool:
        """Write an edit if all of it is plainly valid. If not, write nothing and leave it to the network's checks."""
        if type(keys) not in _WHOLE:
            return self._write_many(table, keys, values)
        named, row = self._named[table], self.unedited.bus_row.get(keys, -1) if table == "bus" else keys - 1
        for name, value in values.items():
            if name not in named or type(value) not in _NUMBERS:
                return self._write_many(table, keys, values)
            column, least = named[name]
            if not (0 <= row < len(column) and least <= value <= _MOST):
                return False
            if name == "in_service" and value and not (value == 1 and self.unedited.may_serve[table][row]):
                return False
        for name, value in values.items():
            named[name][0][row] = value
        return True if values else self._write_many(table, keys, values)

    def _write_many(self, table: str, keys: Any, values: dict[str, Any]) -> bool:
        net, named, checked = self.unedited.net, self._named[table], []
        if table == "bus":
            rows = np.arange(len(keys)) if keys is net.bus.id else bus_rows(net, keys)
        else:
            rows = row_indices("generator" if table == "gen" else table, keys, len(getattr(net, table)))
        for name, value in values.items():
            try:
                (column, least), array = named[name], np.asarray(value)
            except (KeyError, ValueError):
                return False
            if array.dtype.kind not in "biuf" or (array.ndim and array.shape != rows.shape):
                return False
            if array.size and not (least <= float(array.min()) and float(array.max()) <= _MOST):
                return False
            if name == "in_service":
                array = array != 0
                if (array & ~self.unedited.may_serve[table][rows]).any():
                    return False
            checked.append((column, array))
        for column, array in checked:
            column[rows] = array
        return True
