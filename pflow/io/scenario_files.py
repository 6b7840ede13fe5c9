"""Scenarios from a CSV or Parquet table: a row for each scenario, and a column for each quantity and element."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, optional
from ..table import Floats
from .delimited import Sheet, heading

_KNOWN = r"name|(load_factor|gen_factor)(:-?\d{1,15})?|(load_p_mw|load_q_mvar|gen_p_mw):-?\d{1,15}"
_EXPECTED = "name, load_p_mw:BUS, load_q_mvar:BUS, gen_p_mw:ROW, load_factor[:AREA] or gen_factor[:AREA]"


def read_scenarios(path: Path) -> dict[str, Any]:
    """The table as the arguments of `ScenarioBatch.solve`."""
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    names, columns = _from_parquet(path) if is_parquet or path.suffix.lower() == ".parquet" else _from_csv(path)
    if not columns or not len(next(iter(columns.values()))):
        raise InputError(f"{path}: the table holds no scenario; it needs rows, and columns such as {_EXPECTED[6:]}")
    arguments: dict[str, Any] = {}
    for name, values in columns.items():
        quantity, _, element = name.partition(":")
        known = arguments.setdefault(quantity, {} if element else values)
        if known is not values and (not element or not isinstance(known, dict) or int(element) in known):
            raise InputError(f"{path}: the column {name} overlaps another of {quantity}")
        if element:
            known[int(element)] = values
    return arguments | {"names": names}


def _from_csv(path: Path) -> tuple[list[str] | None, dict[str, Floats]]:
    sheet, names, rows = Sheet(path, _KNOWN, _EXPECTED), [], []
    numeric = [name for name in sheet.header if name != "name"]
    named = sheet.header.index("name") if "name" in sheet.header else None
    for cells in sheet:
        if named is not None:
            names.append(sheet.name(cells.pop(named)))
        rows.append(sheet.numbers(cells, numeric))
    values = np.array(rows).reshape(len(rows), len(numeric))
    return None if named is None else names, dict(zip(numeric, values.T, strict=True))


def _from_parquet(path: Path) -> tuple[list[str] | None, dict[str, Floats]]:
    arrow, parquet = optional("pyarrow", "frames"), optional("pyarrow.parquet", "frames")
    try:
        with path.open("rb") as file:
            table = parquet.ParquetFile(file).read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: this is not a whole Parquet file: {error}") from None
    names, columns = None, {}
    for title, column in zip(table.column_names, table.columns, strict=True):
        name = heading(title)
        is_index = name == "__index_level_0__" or (index == [title] and not re.fullmatch(_KNOWN, name))  # a frame's
        if name == "name" or (is_index and names is None):
            names = [str(cell) for cell in column.to_pylist()]
        elif is_index:
            continue
        elif not re.fullmatch(_KNOWN, name) or name in columns:
            raise InputError(f"{path}: the column {title!r} is unknown or appears twice; expected {_EXPECTED}")
        elif not (arrow.types.is_integer(column.type) or arrow.types.is_floating(column.type)):
            raise InputError(f"{path}: the column {title} must hold numbers; it holds {column.type}")
        else:
            columns[name] = np.asarray(column.to_numpy(), np.float64)
    return names, columns
