"""A network while it is being read: tables that can still change, the line of each row, and the notes."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ..network.columns import DataTable, stacked
from ..network.file_settings import FileSetting
from ..network.model import Network
from ..network.tables import Costs
from ..network.totals import added_by
from ..network.validation import find_buses
from ..notes import Note
from ..table import Bools, Columns, Complexes, Floats, Ints, some, sum_by
from .records import Records
from .rereading import Cells
from .text import error_at

_TABLES: dict[str, type[DataTable]] = {
    item.name: item.type
    for item in dataclasses.fields(Network)
    if isinstance(item.type, type) and issubclass(item.type, DataTable) and item.type is not Costs
}


class Reading(NamedTuple):
    """What every reader returns. `warnings` are those of the notes that concern equipment which carries power."""

    net: Network
    warnings: list[str]


class Draft:
    """The columns of each table by name, as in `draft.bus["vm_pu"]` or `draft.table("load")["p_mw"]`.

    A row refers to a branch, unit, transformer or link by its row from 1, which is one more than what `add` returns.
    Identifiers that are left blank are made by the network.
    """

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.settings: list[FileSetting] = []
        self._tables = {name: table().columns() for name, table in _TABLES.items()}
        self.lines = {name: np.zeros(0, dtype=np.int64) for name in _TABLES}
        self.bus, self.gen, self.branch = (self._tables[name] for name in ("bus", "gen", "branch"))

    def table(self, name: str) -> Columns:
        """The columns of a table so far. Their values may be changed in place."""
        return self._tables[name]

    def warn(self, note: str) -> None:
        """Note that equipment which carries power is approximated or left out."""
        self.notes.append(note)
        self.warnings.append(note)

    def add(self, table: str, lines: Ints, where: Bools | None = None, /, **columns: ArrayLike) -> Ints:
        """Add a row for each of the file's `lines`, or only `where` it is wanted. Returns the indices of the rows."""
        chosen = slice(None) if where is None else where
        given = {
            key: np.broadcast_to(value, (len(lines), *np.shape(value)[1:]))[chosen] for key, value in columns.items()
        }
        with _pointing_to({table: lines[chosen]}):
            added = _TABLES[table](**given).columns()
        held, first = self._tables[table], len(self.lines[table])
        held.update({key: stacked(value, added[key]) for key, value in held.items()})
        self.lines[table] = np.concatenate([self.lines[table], lines[chosen]])
        return np.arange(first, len(self.lines[table]))

    def add_items(self, table: str, lines: Ints, where: Bools | None = None, /, **columns: ArrayLike) -> Ints:
        """`add` loads, static generators, shunts, SVCs or converters, and count those in service in their bus's totals.

        Their buses, and the links of converters, must be there already.
        """
        rows = self.add(table, lines, where, **columns)
        items = {key: value[rows] for key, value in self._tables[table].items()}
        on, buses = items["in_service"], self.find(items["bus"])
        if table == "converter":
            on = on & self._tables["link"]["in_service"][items["link"] - 1]
        known = buses >= 0  # `finish` refuses the others
        for total, values in added_by(table, items, on).items():
            self.bus[total] += sum_by(buses[known], values[known], len(self.bus[total]))
        return rows

    def overwrite(self, table: str, column: str, rows: Ints, values: ArrayLike) -> Cells:
        """Change some cells, and return what they held, for a `Reread` note."""
        former = self._tables[table][column][rows]
        self._tables[table][column][rows] = values
        return table, column, rows, former

    def find(self, ids: Ints) -> Ints:
        """The row of each bus number, or -1."""
        return find_buses(self.bus["id"], ids)

    def rows(self, records: Records, field: str) -> Ints:
        """The rows of the buses that a field names. A sign only marks an end."""
        ids = np.abs(records.whole(field, None))
        rows = self.find(ids)
        records.refuse(rows < 0, lambda k: f"unknown bus {ids[k]} in {field}")
        return rows

    def regulated(self, wanted: Ints, own: Ints | int = 0, acting: Bools | bool = True) -> Ints:
        """The numbers of regulated buses: 0 where it is the device's `own`, and where the file has no such bus.

        The latter gets a note if the control is `acting`.
        """
        wanted = np.abs(wanted)
        unknown = (wanted != 0) & (self.find(wanted) < 0)
        if (ignored := unknown & acting).any():
            text = f"{ignored.sum()} control(s) of unknown buses are ignored: {some(wanted[ignored])}"
            self.notes.append(Note("unknown_regulated_bus", text))
        return np.where(unknown | (wanted == own), 0, wanted)

    def add_power(self, part: str, rows: Ints, power: ArrayLike) -> None:
        """Add P + jQ to a pair of bus columns: 'load', 'load_current', 'load_admittance', 'fixed' or 'shunt'."""
        names = ("shunt_g_mw", "shunt_b_mvar") if part == "shunt" else (f"{part}_p_mw", f"{part}_q_mvar")
        values = np.broadcast_to(power, len(rows))
        for name, value in zip(names, (values.real, values.imag), strict=True):
            self.bus[name] += sum_by(rows, value, len(self.bus[name]))

    def add_tap_changers(self, branch: Ints, where: Bools, ratios: tuple[Floats, Floats], **columns: ArrayLike) -> None:
        """Add those tap changers whose data can be used. `branch` holds indices, and `ratios` the ends of the range."""
        low, high = np.minimum(*ratios), np.maximum(*ratios)
        usable = where & (low > 0) & np.isfinite(high) & (np.asarray(columns["vm_set_pu"]) > 0)
        if (where & ~usable).any():
            rows = branch[where & ~usable] + 1
            text = f"{len(rows)} tap control(s) with no usable range are ignored: branches {some(rows)}"
            self.notes.append(Note("unusable_tap_range", text))
        lines = self.lines["branch"][branch]
        self.add("tap_changer", lines, usable, branch=branch + 1, tap_min=low, tap_max=high, **columns)

    def add_phase_shifters(self, branch: Ints, where: Bools, shifts: tuple[Floats, Floats], p_set_mw: Floats) -> None:
        """Add phase shifters. `branch` holds indices, and `shifts` the ends of the range."""
        limits = {"shift_min_deg": np.minimum(*shifts), "shift_max_deg": np.maximum(*shifts)}
        self.add("phase_shifter", self.lines["branch"][branch], where, branch=branch + 1, p_set_mw=p_set_mw, **limits)

    def add_two_winding(self, branch: Ints, where: Bools, **columns: ArrayLike) -> None:
        """Make a transformer of each of some branches. `branch` holds indices, and the columns are the windings'."""
        lines, first = self.lines["branch"][branch], len(self.lines["transformer"])
        self.add("transformer", lines, where, star_bus=0)
        self.add("winding", lines, where, transformer=first + where.cumsum(), branch=branch + 1, **columns)

    def two_ports(self, rows: Ints) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Yff, Yft, Ytf and Ytt of some branches in MVA at 1 pu. A tie gets the least impedance that leaves digits."""
        at = {key: value[rows] for key, value in self.branch.items()}
        impedance = at["r_pu"] + 1j * at["x_pu"]
        series = self.base_mva / np.where(impedance == 0, 1e-7j, impedance)
        ratio = np.where(at["tap"] == 0, 1, at["tap"]) * np.exp(1j * np.deg2rad(at["shift_deg"]))
        own = series + 0.5j * self.base_mva * at["b_pu"]
        start, end = (self.base_mva * (at[f"g_{side}_pu"] + 1j * at[f"b_{side}_pu"]) for side in ("from", "to"))
        return own / np.abs(ratio) ** 2 + start, -series / ratio.conj(), -series / ratio, own + end

    def replace_by_shunts(self, rows: Ints, buses: Ints, shunts: Complexes, which: str) -> None:
        """Take branches out of service, and leave what they draw as shunts at the buses of these numbers."""
        if len(rows):
            self.branch["in_service"][rows] = False
            self.add_power("shunt", self.find(buses), shunts)
            text = (
                f"{len(rows)} branch(es) {which} are out of service, and what they draw stays as bus shunts "
                f"({shunts.real.sum() + 0:.1f} MW, {-shunts.imag.sum() + 0:.1f} Mvar): rows {some(rows + 1)}"
            )
            self.notes.append(Note("branches_as_shunts", text))

    def finish(self, name: str) -> Reading:
        """The checked network. If no `switched_shunt` row was added, that table follows from the `shunt` table."""
        loops = np.flatnonzero(self.branch["in_service"] & (self.branch["from_bus"] == self.branch["to_bus"]))
        shunts = np.sum(self.two_ports(loops), axis=0)
        self.replace_by_shunts(loops, self.branch["from_bus"][loops], shunts, "from a bus to itself")
        with _pointing_to(self.lines):
            parts: dict[str, Any] = {key: _TABLES[key](**columns) for key, columns in self._tables.items()}
            parts |= {"notes": tuple(self.notes), "file_settings": tuple(self.settings)}
            return Reading(Network(**parts, base_mva=self.base_mva, name=name), self.warnings)


def held_voltage(low: Floats, high: Floats) -> dict[str, Floats]:
    """The set point and the dead band of a control that files give by its band."""
    return {"vm_set_pu": (low + high) / 2, "vm_band_pu": np.abs(high - low)}


def base_mva(records: Records, field: str, default: float | None) -> float:
    """The system's base, from the last of the records."""
    values = records.number(field, default)
    records.refuse(values <= 0, f"{field}, the MVA base, must be above 0")
    return float(values[-1])


@contextmanager
def _pointing_to(lines: dict[str, Ints]) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if error.table not in lines or error.row > len(lines[error.table]):
            raise
        raise error_at(lines[error.table][error.row - 1], str(error)) from None
