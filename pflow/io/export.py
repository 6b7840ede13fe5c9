"""Results as JSON and CSV, under their Python names."""

import csv
import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..table import Table, label_columns
from .text import writing


def plain(value: Any) -> Any:
    """A result as lists, dictionaries and scalars. A table is an object of columns; NaN and infinity are None."""
    if isinstance(value, Table):
        labels = set(label_columns(value))
        return {name: _cells(column, name in labels) for name, column in value.columns().items()}
    if dataclasses.is_dataclass(value):
        return plain(_shown(value))
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(result: Any) -> dict[str, Any]:
    """A result's fields, but for private ones and networks, which are saved as case files."""
    return {name: value for name, value in vars(result).items() if name[0] != "_" and name != "network"}


def _cells(column: Any, whole: bool) -> list[Any]:
    if column.dtype.kind != "f":
        return column.tolist()
    known, cells = np.isfinite(column), np.full(len(column), None)
    cells[known] = column[known].astype(np.int64) if whole else column[known]
    return cells.tolist()


class CsvTarget:
    """Where a result's tables go: into a folder, or, for a name that ends in .csv, into that file and beside it."""

    def __init__(self, out: Path, main_table: str, overwrite: bool) -> None:
        """Refuse, before any work is done, a place that cannot be written or that holds results already."""
        self.out, self.main_table, self.overwrite = out, main_table, overwrite
        self.single = out.suffix.lower() == ".csv"
        try:
            (out.parent if self.single else out).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: cannot make the folder: {error.strerror}") from None
        self._refuse_existing([main_table, "summary"])

    def path(self, table: str) -> Path:
        """The file of one table."""
        if not self.single:
            return self.out / f"{table}.csv"
        return self.out if table == self.main_table else self.out.with_stem(f"{self.out.stem}_{table}")

    def write(self, result: Any) -> None:
        """Write every table of a result, and a summary of its single values and notes."""
        tables = _tables(result, "")
        self._refuse_existing(list(tables))
        for name, columns in tables.items():
            with writing(self.path(name)) as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(columns)
                writer.writerows(zip(*columns.values(), strict=True))

    def _refuse_existing(self, tables: list[str]) -> None:
        for path in map(self.path, tables):
            if path.exists() and not self.overwrite:
                raise InputError(f"{path} exists already; choose another --out, or pass --overwrite")


def _tables(result: Any, prefix: str) -> dict[str, dict[str, list[Any]]]:
    tables, summary = {}, []
    for name, value in _shown(result).items():
        if isinstance(value, Table):
            tables[prefix + name] = plain(value)
        elif dataclasses.is_dataclass(value):
            tables |= _tables(value, f"{prefix}{name}_")
        elif isinstance(value, dict):
            for key, item in value.items():
                tables |= _tables(item, f"{prefix}{name}_{key}_")
        else:
            summary += [(name, item) for item in (value if isinstance(value, tuple) else [plain(value)])]
    return tables | {
        prefix + "summary": {"name": [name for name, _ in summary], "value": [value for _, value in summary]}
    }
