"""The page's tables. They travel as JSON, which page.js shows a screenful at a time and only ever as text."""

import base64
import json
import zlib
from collections.abc import Iterator
from html import escape
from itertools import repeat
from typing import Any

import numpy as np

from ..table import Result, Table
from .summary import Cards, ShortTable, ShownColumn, Summary

_MOST_CELLS = 3_000_000  # of one table
_MOST_DECIMALS, DIGITS = 22, 7
_LEADING = ("rank", "name", "from_bus", "to_bus", "status", "severity", "violations", "max_loading_pct", "vm_min_pu")
_LESS = "\\u003c"  # stands for "<" in JSON, so that no name can end its script element
_LONGEST_PLAIN = 200_000  # characters of JSON; a longer one of the result's own tables is compressed


def in_words(table: ShortTable) -> str:
    """A table in words, or nothing if it has no rows."""
    if not table.rows:
        return ""
    count = f"{table.rows:,} of {table.total:,}" if table.total > table.rows else f"{table.rows:,}"
    data = _script([_worded(column) for column in table.filled])
    heading = f"<h2>{escape(table.title)} <span>{count}</span></h2>"
    return f'<section class="short{" has-cards" * table.has_cards}">{heading}{data}</section>'


def _worded(column: ShownColumn) -> dict[str, Any]:
    """Each text once, with the card that it opens."""
    cells = list(zip(column.cells, column.links or repeat(""), strict=False))
    codes = {cell: code for code, cell in enumerate(sorted(set(cells)))}
    data = {"name": column.heading, "words": [word for word, _ in codes], "cells": [codes[cell] for cell in cells]}
    return data | {"amounts": not column.align_left} | ({"links": [link for _, link in codes]} if column.links else {})


def cards(cards: Cards) -> Iterator[str]:
    """The dialog, with the tables and diagrams of which it shows a part."""
    tables = [
        {"title": table.title, "columns": list(map(_worded, table.filled)), "ifNone": if_none, "ofCause": of_cause}
        | {"cut": f"This page holds only {table.rows:,} of {table.total:,} such rows." * (table.total > table.rows)}
        for table, if_none, of_cause in cards.tables
    ]
    yield f'<dialog aria-labelledby="chosen"></dialog><div id="cards" hidden>{_script(tables)}'
    yield from (f'<template data-of="{escape(key)}">{html}</template>' for key, html in cards.diagrams.items())
    yield "</div>"


def _script(data: Any, may_pack: bool = False) -> str:
    text = json.dumps(data, separators=(",", ":")).replace("<", _LESS)
    if may_pack and len(text) > _LONGEST_PLAIN:
        return f'<script type="application/zlib">{base64.b64encode(zlib.compress(text.encode(), 3)).decode()}</script>'
    return f'<script type="application/json">{text}</script>'


def own_tables(summary: Summary) -> Iterator[str]:
    """All the tables of the result itself."""
    result, first = summary.result, summary.open_tables
    tables = dict(_tables(result, ""))
    for name in [*first, *(name for name in tables if name not in first and len(tables[name]))]:
        yield _section(name, _with_names(result, name, tables[name]), name in first and not summary.cards)


def _tables(result: Any, prefix: str) -> Iterator[tuple[str, Table]]:
    for name, value in vars(result).items():
        if isinstance(value, Table):
            yield prefix + name, value
        elif isinstance(value, Result):
            yield from _tables(value, f"{prefix}{name}.")
        elif name == "details":
            for key, detail in value.items():
                yield from _tables(detail, f"{prefix}{name}[{key}].")


def _with_names(result: Any, name: str, table: Table) -> dict[str, Any]:
    """The columns, worst row first. Where one holds rows of the outage or scenario table, their names stand beside."""
    columns, order = {}, None
    if name.rpartition(".")[2] in ("gen", "branch") and not table.columns().keys() & {"row", "point"}:
        columns["row"] = np.arange(1, len(table) + 1)  # by which the other tables name them
    for heading, values in table.columns().items():
        if values.dtype != object or values.astype(bool).any():  # names that the network does not give are left out
            columns[heading] = values
        owner = getattr(result, heading, None) if heading in ("outage", "scenario") and "." not in name else None
        if owner is not None and hasattr(owner, "name"):
            columns[f"{heading} name"] = np.append("base case", owner.name)[values]
            if hasattr(owner, "rank"):
                order = np.argsort(np.append(0, owner.rank)[values], kind="stable")
    if "rank" in columns:
        columns = {key: columns[key] for key in _LEADING if key in columns} | columns
        order = np.argsort(columns["rank"])
    return columns if order is None else {heading: values[order] for heading, values in columns.items()}


def _section(name: str, columns: dict[str, Any], is_open: bool) -> str:
    rows = len(next(iter(columns.values())))
    kept = min(rows, _MOST_CELLS // len(columns))
    count = "1 row" if rows == 1 else f"{rows:,} rows"
    if kept < rows:
        count += f", of which this page holds the first {kept:,}"
    data = _script([{"name": key} | _cells(values[:kept]) for key, values in columns.items()], may_pack=True)
    return (
        f'<details class="own"{" open" if is_open and rows else ""}>'
        f"<summary>{escape(name)} <span>{count}</span></summary>{data}</details>"
    )


def _cells(values: Any) -> dict[str, Any]:
    if values.dtype.kind == "b":
        return {"words": ["no", "yes"], "cells": values.astype(int).tolist()}
    if values.dtype.kind in "OU":
        codes = {word: code for code, word in enumerate(sorted(set(values.tolist())))}
        return {"words": list(codes), "cells": [codes[word] for word in values.tolist()]}
    known, cells = np.isfinite(values), np.full(len(values), None)
    numbers = values[known]
    if (numbers == np.round(numbers)).all() and (np.abs(numbers) < 2**53).all():
        cells[known] = numbers.astype(np.int64)
    else:
        size = np.floor(np.log10(np.maximum(np.abs(numbers), 1e-300)))
        scale = 10.0 ** np.clip(DIGITS - 1 - size, 0, _MOST_DECIMALS)
        cells[known] = np.round(numbers * scale) / scale
    return {"cells": cells.tolist()}
