"""A network from a MATPOWER `.m` file."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError, DataWarning, InputError
from ..network.model import Network
from ..network.tables import Costs
from .matlab.interpreter import Script, interpret
from .matlab.scanner import ScriptError
from .matpower_layout import SIDE_COLUMNS, TABLES
from .text import read_text

_VERSION_1_FIELDS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_DC_GRID_FIELDS = ("dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc")
_HARMLESS_FIELDS = ("areas", "dclinecost", "dcpol")


def read_matpower(path: Path) -> Network:
    """Read a case of version 1 or 2. Errors name the file, the line and the element."""
    source = read_text(path)
    try:
        return _Case(interpret(source)).network(path.stem)
    except InputError as error:
        error.args = (f"{path}, line {error.line}: {error}" if error.line else f"{path}: {error}",)
        raise error from None


class _Case:
    """The fields of a case, taken one by one. What is left at the end becomes `Network.extra`."""

    def __init__(self, script: Script) -> None:
        self.script = script
        self.notes: list[str] = []
        struct = script.outputs[0] if len(script.outputs) == 1 else "mpc"
        self.prefix = struct + "." if any(name.startswith(struct + ".") for name in script.values) else ""
        self.fields = {
            name.removeprefix(self.prefix): value
            for name, value in script.values.items()
            if name.startswith(self.prefix) and (self.prefix or name in _VERSION_1_FIELDS)
        }
        self.version_1 = not self.prefix or np.ravel(self.fields.pop("version", "2")).tolist() in (["1"], [1.0])

    def error(self, field: str, message: str) -> ScriptError:
        return ScriptError(message, self.script.line_of(self.prefix + field))

    def network(self, name: str) -> Network:
        if "bus" not in self.fields and "chgtab" in self.script.values:
            raise InputError("this is a MATPOWER change table (a list of outages or scenarios), not a case")
        for field in ("bus", "baseMVA", "gen", "branch"):
            if field not in self.fields:
                raise InputError(f"this is not a whole MATPOWER case: it defines no {self.prefix or 'mpc.'}{field}")
        base = self.matrix("baseMVA", 1)
        if base.size != 1 or not 0 < base.item() < np.inf:
            raise self.error("baseMVA", "baseMVA must be one number above 0")
        try:
            columns = {table: self.columns(table) for table in TABLES}
            self.add_side_columns(columns)
            parts: dict[str, Any] = {table: TABLES[table].table(**values) for table, values in columns.items()}
            parts |= self.costs(len(parts["gen"]))
            left_out = self.note_unused_fields()
            net = Network(**parts, base_mva=base.item(), name=name, notes=tuple(self.notes), extra=self.fields)
        except DataError as error:
            error.line = self.script.line_of(self.prefix + error.table, error.row)
            raise
        for note in left_out:
            warnings.warn(f"{name}: {note}", DataWarning, stacklevel=4)
        return net

    def matrix(self, field: str, least: int) -> Any:
        value = self.fields.pop(field, np.zeros((0, 0)))
        if isinstance(value, str) or value.dtype == object:
            raise self.error(field, f"{field} must hold numbers")
        if value.size and value.shape[1] < least:
            raise self.error(field, f"the {field} table has {value.shape[1]} columns, but needs {least}")
        return value.astype(float) if value.size else np.zeros((0, least))

    def columns(self, table: str) -> dict[str, Any]:
        layout = TABLES[table]
        values = self.matrix(table, layout.least)
        # In version 1 the result columns follow straight after the short tables.
        if self.version_1 and values.shape[1] < {"gen": 21, "branch": 21}.get(table, 0) and values.shape[1] != 13:
            values = values[:, : layout.least]
        columns = dict(zip(layout.columns, values.T, strict=False))
        if table == "gen":
            columns["in_service"] = np.maximum(columns["in_service"], 0)
        return columns

    def add_side_columns(self, columns: dict[str, dict[str, Any]]) -> None:
        for field, (table, column) in SIDE_COLUMNS.items():
            if field in self.fields:
                values, rows = np.ravel(self.fields[field]), len(next(iter(columns[table].values())))
                if np.shape(self.fields[field]) in ((rows, 1), (1, rows)):
                    columns[table][column] = values
                    del self.fields[field]
                elif column == "regulated_bus":
                    raise self.error(field, f"{field} has {len(values)} entries for {rows} generators")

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
            self.notes.append(
                f"the cost table in line {self.script.line_of(self.prefix + 'gencost')} is faulty: {error}"
            )
            return {}
        active = np.arange(len(costs)) < generators
        return {"cost_p": costs.take(active), "cost_q": costs.take(~active)}

    def note_unused_fields(self) -> list[str]:
        """Note every field that no study uses, and return the notes about equipment that carries power."""
        left_out = []
        lines = np.atleast_2d(self.fields.get("dcline", []))
        if lines.size:
            on = lines[lines[:, 2] > 0] if lines.dtype == float and lines.shape[1] > 3 else np.zeros((0, 4))
            left_out.append(
                f"the dcline table is left out: {len(lines)} DC line(s), {len(on)} in service, "
                f"carrying {np.abs(on[:, 3]).sum():.1f} MW"
            )
        if grid := [field for field in _DC_GRID_FIELDS if np.size(self.fields.get(field, []))]:
            left_out.append(f"the DC grid ({', '.join(grid)}) is left out: results cover the AC network alone")
        self.notes += left_out
        known = ("dcline", "gencost", *_DC_GRID_FIELDS, *_HARMLESS_FIELDS)
        if others := [field for field in self.fields if field not in known]:
            self.notes.append(f"fields kept for saving, but used by no study: {', '.join(others)}")
        return left_out
