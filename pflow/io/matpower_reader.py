"""A network from a MATPOWER case: a `.m` file, a `.mat` file, or PYPOWER's dictionary."""

from typing import Any

import numpy as np

from ..errors import DataError, InputError
from ..network.columns import declared
from ..network.model import Network
from ..network.tables import ISOLATED, Costs
from ..network.validation import find_buses
from ..notes import Note
from ..table import some, sum_by
from . import hvdc, limits, matpower_equipment, matpower_stand_ins
from .draft import Reading
from .matlab.binary import read_variables
from .matlab.interpreter import Script, interpret
from .matlab.scanner import ScriptError
from .matpower_layout import SIDE_COLUMNS, TABLES
from .records import last_line

_VERSION_1_FIELDS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_DC_GRID_FIELDS = ("dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc")
_HARMLESS_FIELDS = ("areas", "dclinecost", "dcpol")
_RESULT_FIELDS = (
    "order",
    "et",
    "success",
    "iterations",
    "om",
    "x",
    "mu",
    "f",
    "var",
    "nle",
    "nli",
    "lin",
    "qdc",
    "raw",
)


def read_m(text: str, name: str, dc_lines: bool = False) -> Reading:
    """Read a `.m` file of version 1 or 2."""
    return _Case(interpret(text), [], last_line(text)).read(name, dc_lines)


def read_mat(data: bytes, name: str, dc_lines: bool = False) -> Reading:
    """Read a `.mat` file: a struct of any name, solved or not, or the loose variables of version 1."""
    script, skipped = read_variables(data)
    structs = [key.removesuffix(".bus") for key in script.values if key.endswith(".bus") and key.count(".") == 1]
    if len(structs) > 1 and "mpc" not in structs:
        raise InputError(f"the file holds several cases ({some(structs)}); save one alone, or name it mpc")
    script.outputs = structs if len(structs) == 1 else []
    return read_script(script, skipped, name, dc_lines)


def read_script(script: Script, skipped: list[str], name: str, dc_lines: bool) -> Reading:
    """Read variables that came from no text. `skipped` names those that could not be taken."""
    return _Case(script, skipped, 0).read(name, dc_lines)


class _Case:
    """The fields of a case, taken one by one. What is left at the end becomes `Network.extra`."""

    def __init__(self, script: Script, skipped: list[str], last_line: int) -> None:
        self.script, self.last_line = script, last_line
        self.notes: list[str] = []
        struct = script.outputs[0] if len(script.outputs) == 1 else "mpc"
        self.prefix = struct + "." if any(name.startswith(struct + ".") for name in script.values) else ""
        results = _RESULT_FIELDS if self.prefix + "success" in script.values else ()
        own = {
            name.removeprefix(self.prefix): value
            for name, value in (dict.fromkeys(skipped) | script.values).items()
            if name.startswith(self.prefix)
            and (self.prefix or name in _VERSION_1_FIELDS)
            and name.removeprefix(self.prefix).split(".")[0] not in results
        }
        self.fields = {name: value for name, value in own.items() if value is not None}
        self.skipped = [name for name, value in own.items() if value is None]
        self.version_1 = not self.prefix or np.ravel(self.fields.pop("version", "2")).tolist() in (["1"], [1.0])

    def error(self, field: str, message: str) -> ScriptError:
        return ScriptError(message, self.script.line_of(self.prefix + field))

    def read(self, name: str, dc_lines: bool) -> Reading:
        self.check_version()
        self.require_tables()
        base = self.matrix("baseMVA", 1)
        if base.size != 1 or not 0 < base.item() < np.inf:
            raise self.error("baseMVA", "baseMVA must be one number above 0")
        try:
            columns = {table: self.columns(table, base.item()) for table in TABLES}
            has_folded = self.add_side_columns(columns)
            parts: dict[str, Any] = {table: TABLES[table].table(**values) for table, values in columns.items()}
            parts |= self.costs(len(parts["gen"]))
            lines = self.matrix("dcline", 17) if dc_lines else np.zeros((0, 17))
            warnings = self.set_aside_stale_equipment(parts)
            equipment = {field: self.fields.pop(field) for field in matpower_equipment.FIELDS if field in self.fields}
            changes = {field: self.fields.pop(field) for field in matpower_stand_ins.FIELDS if field in self.fields}
            warnings += self.note_unused_fields()
            parts |= {"base_mva": base.item(), "name": name, "notes": tuple(self.notes), "extra": self.fields}
            net = matpower_equipment.with_equipment(parts, equipment) if equipment or has_folded else Network(**parts)
            if len(lines):
                net = self.with_dc_lines(net, lines)
                warnings.append(net.notes[-1])
            net = matpower_stand_ins.restored(net, changes)
        except DataError as error:
            error.line = self.line_of_row(error.table, error.row)
            raise
        except InputError as error:
            error.line = error.line or self.script.line_of(self.prefix + "bus")
            raise
        return Reading(net, warnings)

    def line_of_row(self, table: str, row: int) -> int:
        """An equipment table has no one place, so it is found by its first column."""
        columns = [field for field, place in matpower_equipment.FIELDS.items() if place[0] == table]
        fields = TABLES[table].field if table in TABLES else table, *columns, "bus"
        return next(filter(None, (self.script.line_of(self.prefix + field, row) for field in fields)), 0)

    def check_version(self) -> None:
        field = matpower_equipment.VERSION_FIELD
        try:
            matpower_equipment.check_version(self.fields.pop(field, 1.0))
        except InputError as error:
            raise self.error(field, str(error)) from None

    def set_aside_stale_equipment(self, tables: dict[str, Any]) -> list[str]:
        """Drop the equipment if another program has added, removed or moved rows. Returns the warning, if any."""
        check = self.fields.pop(matpower_equipment.CHECK_FIELD, None)
        if check is None or np.ravel(check).tolist() == [matpower_equipment.rows_check(tables)]:
            return []
        for field in matpower_equipment.FIELDS:
            self.fields.pop(field, None)
        text = (
            "buses, units or branches were added, removed or moved after pflow saved the case, so the struct pflow is "
            "left out, with its identifiers, emergency limits and equipment tables; the bus totals are kept, "
            "and all load counts as scalable"
        )
        self.notes.append(Note("stale_equipment", text))
        return self.notes[-1:]

    def require_tables(self) -> None:
        if "bus" not in self.fields and "chgtab" in self.script.values:
            message = "this is a MATPOWER change table (a list of outages or scenarios), not a case"
            raise ScriptError(message, self.script.line_of("chgtab"))
        for field in ("bus", "baseMVA", "gen", "branch"):
            if field in self.skipped:
                raise InputError(f"{field} must be a full table of real numbers")
            if field not in self.fields:
                message = f"this is not a whole MATPOWER case: it defines no {self.prefix or 'mpc.'}{field}"
                raise ScriptError(message, self.last_line)

    def matrix(self, field: str, least: int) -> Any:
        value = self.fields.pop(field, np.zeros((0, 0)))
        if isinstance(value, str) or value.dtype == object:
            raise self.error(field, f"{field} must hold numbers")
        if value.size and value.shape[1] < least:
            raise self.error(field, f"the {field} table has {value.shape[1]} columns, but needs {least}")
        if len(value) > limits.MAX_ROWS:
            raise self.error(field, f"the {field} table has more rows than the limit of {limits.MAX_ROWS:,}")
        return value.astype(float, copy=False) if value.size else np.zeros((0, least))

    def columns(self, table: str, base_mva: float) -> dict[str, Any]:
        layout = TABLES[table]
        values = self.matrix(layout.field, layout.least)
        # In version 1 the result columns follow straight after the short tables.
        if self.version_1 and values.shape[1] < {"gen": 21, "branch": 21}.get(table, 0) and values.shape[1] != 13:
            values = values[:, : layout.least]
        columns = dict(zip(layout.columns, values.T, strict=False))
        if table == "gen":
            columns["in_service"] = np.maximum(columns["in_service"], 0)
            # pandapower's converter writes NaN for a unit with no rating.
            columns["base_mva"] = np.where(np.isnan(columns["base_mva"]), base_mva, columns["base_mva"])
        return columns

    def add_side_columns(self, columns: dict[str, dict[str, Any]]) -> bool:
        """Take the fields that are columns, and tell whether any of them holds numbers."""
        any_numbers = False
        for field, (table, column) in SIDE_COLUMNS.items():
            if field in self.fields:
                values, rows = np.ravel(self.fields[field]), len(next(iter(columns[table].values())))
                numbers = declared(TABLES[table].table)[column].kind is not str
                if (np.shape(self.fields[field]) or (1, 1)) in ((rows, 1), (1, rows)):
                    columns[table][column] = self.matrix(field, 1).ravel() if numbers else values
                    self.fields.pop(field, None)
                    any_numbers |= numbers
                elif numbers:
                    raise self.error(field, f"{field} has {len(values)} entries, but {table} has {rows} rows")
        return any_numbers

    def with_dc_lines(self, net: Network, lines: Any) -> Network:
        """Each line is a link that takes PF and delivers that less its losses. Its ends inject QF and QT."""
        known = np.isin(lines[:, :2], net.bus.id).all(axis=1) & np.isfinite(lines[:, [2, 3, 5, 6, 15, 16]]).all(axis=1)
        if not known.all():
            row = int(np.argmin(known)) + 1
            raise DataError(f"dcline row {row}: it names an unknown bus, or its power is not a number", "dcline", row)
        ends = find_buses(net.bus.id, lines[:, :2].astype(np.int64))
        on = (lines[:, 2] > 0) & (net.bus.type[ends] != ISOLATED).all(axis=1)
        p = np.column_stack([-lines[:, 3], lines[:, 3] * (1 - lines[:, 16]) - lines[:, 15]]).ravel()
        q, live, bus = lines[:, 5:7].ravel(), on.repeat(2), net.bus
        bus = bus.replace(
            fixed_p_mw=bus.fixed_p_mw + sum_by(ends.ravel(), p * live, len(bus)),
            fixed_q_mvar=bus.fixed_q_mvar + sum_by(ends.ravel(), q * live, len(bus)),
        )
        is_from = np.tile([True, False], len(lines))
        low, high = lines[:, [11, 13]].ravel(), lines[:, [12, 14]].ravel()
        converter = net.converter.append(
            link=len(net.link) + 1 + np.arange(len(lines)).repeat(2),
            bus=lines[:, :2].ravel(),
            p_mw=p + 0,
            q_mvar=q,
            control=np.where(is_from, "power", "dc_voltage"),
            p_set_mw=np.where(is_from, p + 0, 0),
            vm_set_pu=np.nan_to_num(lines[:, 7:9].ravel()),
            q_min_mvar=np.where(low <= high, low, -np.inf),
            q_max_mvar=np.where(low <= high, high, np.inf),
            loss_mw=np.where(is_from, 0, lines[:, 15].repeat(2)),
        )
        idle = f"; {np.count_nonzero(~on)} out of service supply nothing" * (not on.all())
        note = hvdc.links_note(on.sum(), "DC line", -p[live & (p < 0)].sum(), p[live & (p > 0)].sum(), idle)
        extra = {field: value for field, value in net.extra.items() if field != "dclinecost"}
        link = net.link.append(in_service=on)
        return net.replace(bus=bus, link=link, converter=converter, notes=(*net.notes, note), extra=extra)

    def costs(self, generators: int) -> dict[str, Costs]:
        """The cost tables. A faulty one is set aside with a note: power flow does not need it."""
        table = self.fields.get("gencost")
        if table is None or not np.size(table):
            self.fields.pop("gencost", None)
            return {}
        try:
            values = self.matrix("gencost", 5)
            if len(values) not in (generators, 2 * generators):
                raise InputError(f"it has {len(values)} rows for {generators} generators")
            costs = Costs(
                model=values[:, 0], startup=values[:, 1], shutdown=values[:, 2], count=values[:, 3], data=values[:, 4:]
            )
        except InputError as error:
            self.fields["gencost"] = table
            line = self.script.line_of(self.prefix + "gencost")
            self.notes.append(
                Note("faulty_costs", f"the cost table{f' in line {line}' if line else ''} is faulty: {error}")
            )
            return {}
        active = np.arange(len(costs)) < generators
        return {"cost_p": costs.take(active), "cost_q": costs.take(~active)}

    def note_unused_fields(self) -> list[str]:
        """Note every field that no study uses, and return the notes about equipment that carries power."""
        left_out: list[str] = []
        lines = np.atleast_2d(self.fields.get("dcline", []))
        if lines.size:
            on = lines[lines[:, 2] > 0] if lines.dtype == float and lines.shape[1] > 3 else np.zeros((0, 4))
            text = (
                f"the dcline table is left out: {len(lines)} DC line(s), {len(on)} in service, "
                f"carrying {np.abs(on[:, 3]).sum():.1f} MW (dc_lines=True, or pflow convert --dc-lines, makes them "
                "links of fixed power)"
            )
            left_out.append(Note("dc_lines_left_out", text))
        if grid := [field for field in _DC_GRID_FIELDS if np.size(self.fields.get(field, []))]:
            text = f"the DC grid ({', '.join(grid)}) is left out: results cover the AC network alone"
            left_out.append(Note("dc_grid_left_out", text))
        self.notes += left_out
        known = ("dcline", "gencost", *_DC_GRID_FIELDS, *_HARMLESS_FIELDS)
        if others := [field for field in self.fields if field not in known]:
            self.notes.append(
                Note("fields_unused", f"fields kept for saving, but used by no study: {', '.join(others)}")
            )
        if self.skipped:
            text = f"fields that are neither a plain table nor text are skipped: {some(self.skipped)}"
            self.notes.append(Note("fields_skipped", text))
        return left_out
