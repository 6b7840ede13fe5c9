"""The struct `pflow` of a MATPOWER case: the version of pflow's additions, and the equipment tables.

Each column is a field `pflow.TABLE_COLUMN`, unless it holds only its default.
A case without the struct is of version 1.
"""

import dataclasses
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import DataError, InputError
from ..network import identifiers
from ..network.columns import Column, DataTable, declared, refers_to
from ..network.equipment import DETAIL_TABLES
from ..network.model import Network
from ..network.totals import ITEM_COLUMNS, LOAD_TOTALS
from ..table import Columns
from .matpower_layout import STRUCT_COLUMNS, folded

VERSION = 2
VERSION_FIELD = "pflow.version"
CHECK_FIELD = "pflow.rows_check"  # of the buses, units and branches that the columns describe
_FOLDED_TOTALS = ("load_p_mw", "load_q_mvar", "shunt_g_mw", "shunt_b_mvar")

_KINDS: dict[str, Any] = {item.name: item.type for item in dataclasses.fields(Network)}


def _saved_columns(table: str) -> list[str]:
    """A reference is saved as its row."""
    named = [f"{target}_id" for target in refers_to(_KINDS[table])]
    return [column for column in declared(_KINDS[table]) if column not in named]


_COLUMNS = STRUCT_COLUMNS | {table: _saved_columns(table) for table in DETAIL_TABLES}
FIELDS = {f"pflow.{table}_{column}": (table, column) for table, columns in _COLUMNS.items() for column in columns}
# Taking out again what was added to PD, QD, GS or BS can change a total's last digit. Then the total is saved too.
FIELDS |= {f"pflow.total_{column}": ("total", column) for column in _FOLDED_TOTALS}


def struct_fields(net: Network) -> dict[str, Any]:
    """The fields that hold columns, and their check."""
    fields = {}
    # A default identifier must give way to those that were given, so either all are saved or none.
    keeps_ids = not all(identifiers.are_default(net, table) for table in identifiers.IDENTIFIED)
    for table, names in _COLUMNS.items():
        rows, specs = getattr(net, table), declared(_KINDS[table])
        kept = [name for name in names if (keeps_ids if name == "id" else _informs(getattr(rows, name), specs[name]))]
        for name in (kept or (["id"] if table in DETAIL_TABLES else [])) if len(rows) else ():
            fields[f"pflow.{table}_{name}"] = getattr(rows, name)
    for name, part in folded(net.bus, net.branch, net.base_mva).items():
        if ((total := getattr(net.bus, name)) + part - part != total).any():
            fields[f"pflow.total_{name}"] = total
    if fields:
        fields = {CHECK_FIELD: np.array([rows_check(vars(net))])} | fields
    return {field: as_field(values) for field, values in fields.items() if values.size}


def as_field(values: Any) -> Any:
    """A column as a case holds it: a matrix of floats or a cell array."""
    return values.reshape(len(values), -1).astype(object if values.dtype == object else float)


def _informs(values: Any, spec: Column) -> bool:
    return spec.default is None or values.shape[1:] > (1,) or not (values == spec.default).all()


def rows_check(tables: Mapping[str, Any]) -> int:
    """A checksum of where the buses, units and branches are, in their order."""
    places = tables["bus"].id, [-1], tables["gen"].bus, [-1], tables["branch"].from_bus, tables["branch"].to_bus
    return zlib.crc32(np.concatenate(places).astype("<i8").tobytes())


def check_version(value: Any) -> None:
    """Refuse additions that this version cannot know."""
    version = np.ravel(value)
    if version.dtype != float or version.size != 1 or not (version[0] >= 1 and version[0].is_integer()):
        raise InputError(f"{VERSION_FIELD} must be one whole number from 1")
    if version[0] > VERSION:
        raise InputError(
            f"the case was saved by a newer pflow, in format {version[0]:g}, and this one reads formats up to "
            f"{VERSION}; upgrade pflow"
        )


def with_equipment(parts: dict[str, Any], fields: Mapping[str, Any]) -> Network:
    """The network of a case's own tables and of the `FIELDS` that it has.

    The case's totals decide: if someone has edited PD since it was saved, the loads follow as in any edit.
    """
    columns: dict[str, Columns] = {}
    for field, value in fields.items():
        columns.setdefault(FIELDS[field][0], {})[FIELDS[field][1]] = value
    exact, parts = columns.pop("total", {}), dict(parts)
    for table, given in columns.items():
        parts[table] = _table(table, given, parts.get(table))
    bus = parts["bus"]
    totals = {name: getattr(bus, name) for name in (*LOAD_TOTALS, *ITEM_COLUMNS["shunt"])}
    # Totals that are zero start as the sums of their items.
    net = Network(**parts | {"bus": bus.replace(**dict.fromkeys(totals, 0))})
    for name, part in folded(bus, net.branch, net.base_mva).items():
        saved = np.ravel(exact.get(name, ()))
        own = totals[name] - part
        totals[name] = np.where(saved + part == totals[name], saved, own) if _fits(saved, own) else own
    return net.replace(bus=net.bus.replace(**totals), switched_shunt=parts["switched_shunt"])


def _fits(saved: Any, own: Any) -> bool:
    return bool(saved.dtype == float and saved.shape == own.shape)


def _table(name: str, given: Columns, base: DataTable | None) -> DataTable:
    """A table of these columns, or `base` with them."""
    specs = declared(_KINDS[name])
    rows = len(base) if base is not None else next((np.size(given[key]) for key in given if not specs[key].matrix), 1)
    shaped = {}
    for key, value in given.items():
        values: Any = np.ravel(value)
        if specs[key].kind is not str and values.dtype != float:
            raise DataError(f"pflow.{name}_{key} must hold numbers", name, 0)
        if specs[key].matrix and rows and len(values) and not len(values) % rows:
            values = values.reshape(rows, -1)
        if len(values) != rows:
            raise DataError(f"pflow.{name}_{key} has {len(values)} entries, but {name} has {rows} rows", name, 0)
        shaped[key] = values
    return base.replace(**shaped) if base is not None else _KINDS[name](**shaped)
