"""How tables in words call the elements and the outages of one result, and which card each opens."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..table import Floats, Ints, positions
from ..violations import VIOLATION_KINDS
from . import wording
from .summary import ShownColumn, text_column

if TYPE_CHECKING:
    from ..network.model import Network

_LONGEST_LIST = 120  # characters, of the equipment that an outage takes out


class Names:
    """For a result with a `base` power flow. Voltage levels come from the network, or else from the result's tables."""

    def __init__(self, result: Any, net: "Network | None") -> None:
        self._result, self._base = result, result.base
        self.kv: Floats = net.bus.base_kv if net else _stored_kv(result)
        self._row = dict(zip(self._base.bus.id.tolist(), range(len(self.kv)), strict=True))
        self._at = cache(self._at_buses)

    def element(self, table: Any, row: int) -> str:
        """That of a row of violations."""
        return wording.violated_element(table, row, self._base, self._row)

    def bus(self, number: Any) -> str:
        """'bus 14 (Olive)'."""
        return wording.named("bus", number, self._base, self._row)

    def elements(self, table: Any, rows: Ints) -> list[ShownColumn]:
        """The columns that tell which elements some violations are at, and where those are."""
        keys = [element_key(kind, element) for kind, element in zip(table.kind[rows], table.element[rows], strict=True)]
        first = dict(zip(keys, rows.tolist(), strict=True))
        labels = {key: self.element(table, row) for key, row in first.items()}
        places = {
            key: self._place(VIOLATION_KINDS[table.kind[row]].table, table.element[row]) for key, row in first.items()
        }
        return [
            text_column("element", map(labels.get, keys), keys),
            text_column("where", map(places.get, keys), spare=True),
        ]

    def outages(self, heading: str, numbers: Ints) -> ShownColumn:
        """A column of outages, given by their rows from 1. 0 stands for none."""
        labels = {number: self.outage(number) for number in set(numbers.tolist())}
        return text_column(
            heading, map(labels.get, numbers.tolist()), (f"outage-{n}" * bool(n) for n in numbers.tolist())
        )

    def outage(self, number: int) -> str:
        """One of them."""
        return wording.outage_label(self._result.outage, number - 1) if number else "-"

    def outage_places(self, rows: Ints) -> ShownColumn:
        """Where the outages of single elements are, and what the others do if their names do not tell."""
        return text_column("where", map(self._outage_place, rows.tolist()), spare=True)

    def _outage_place(self, row: int) -> str:
        outage = self._result.outage
        if outage.branch[row] > 0:
            return self._place("branch", int(outage.branch[row]))
        equipment = outage.equipment[row] * (outage.equipment[row] != outage.name[row])
        if hasattr(outage, "actions") and (actions := outage.actions[row]) not in outage.name[row]:
            count = actions.count(" + ") + 1
            equipment = " + ".join(filter(None, [equipment, actions if count == 1 else f"{count:,} actions"]))
        ends = " to ".join(" ".join(name.split()) for name in (outage.from_name[row], outage.to_name[row]) if name)
        words = [wording.shortened(equipment, _LONGEST_LIST), ends, _levels([outage.from_kv[row], outage.to_kv[row]])]
        return ", ".join(filter(None, words))

    def _place(self, table: str, element: int) -> str:
        if table == "branch":
            return self._at(self._base.branch.from_bus[element - 1], self._base.branch.to_bus[element - 1])
        if table == "gen":
            return self._at(self._base.gen.bus[element - 1])
        return _levels([self.kv[self._row[element]]]) if table == "bus" else ""

    def _at_buses(self, *buses: int) -> str:
        """'Olive to Kankakee, 345/138 kV'."""
        rows = [self._row[bus] for bus in buses]
        names = [" ".join(self._base.bus.name[row].split()) for row in rows]
        ends = " to ".join(name or str(bus) for name, bus in zip(names, buses, strict=True)) * any(names)
        return ", ".join(filter(None, [ends, _levels([self.kv[row] for row in rows])]))


def element_key(kind: str, element: Any) -> str:
    """The card of a violation's element."""
    return f"{VIOLATION_KINDS[kind].table or 'grid'}-{element}"


def _levels(kv: list[float]) -> str:
    known = dict.fromkeys(f"{level:.4g}" for level in kv if level > 0)
    return f"{'/'.join(known)} kV" if known else ""


def _stored_kv(result: Any) -> Floats:
    kv = np.full(len(result.base.bus) + 1, np.nan)  # the last place takes what belongs to no bus
    for table in (getattr(result, name) for name in ("outage", "violation", "element") if hasattr(result, name)):
        for end in ("from", "to"):
            if hasattr(table, f"{end}_kv"):
                known = np.isfinite(levels := getattr(table, f"{end}_kv"))
                kv[positions(result.base.bus.id, getattr(table, f"{end}_bus")[known])] = levels[known]
    return kv[:-1]
