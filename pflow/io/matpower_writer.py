"""A MATPOWER `.m` file (version 2) from a network. Numbers read back exactly."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..network.model import Network
from .matpower_layout import SIDE_COLUMNS, TABLES
from .text import writing


def write_matpower(net: Network, path: Path, comment: str) -> None:
    """Write the case, with `comment` under its first line."""
    with writing(path) as file:
        file.writelines(line + "\n" for line in _lines(net, path.stem, comment))


def _lines(net: Network, stem: str, comment: str) -> Iterator[str]:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    yield f"function mpc = {name if name[:1].isalpha() else 'case_' + name}"
    yield from (f"% {line}".rstrip() for line in comment.splitlines())
    yield from _field("version", "2")
    yield from _field("baseMVA", np.array([[net.base_mva]]))
    for field, layout in TABLES.items():
        table = getattr(net, field)
        if len(table) or field in ("bus", "gen", "branch"):
            values = np.column_stack([getattr(table, column) for column in layout.columns])
            yield from _field(field, values, layout.columns)
    if len(net.cost_p):
        costs = net.cost_p.append(**net.cost_q.columns())
        values = np.column_stack(list(costs.columns().values()))
        yield from _field("gencost", values, list(costs.columns()))
    for field, (table_name, column) in SIDE_COLUMNS.items():
        values = getattr(getattr(net, table_name), column)
        if values.astype(bool).any():
            yield from _field(field, values[:, None])
    for field, value in net.extra.items():
        if field != "gencost" or not len(net.cost_p):
            yield from _field(field, value)


def _field(name: str, value: Any, header: list[str] | None = None) -> Iterator[str]:
    yield ""
    if header:
        yield "%\t" + "\t".join(header)
    if isinstance(value, str):
        yield f"mpc.{name} = {_cell(value)};"
    elif value.shape == (1, 1) and value.dtype != object:
        yield f"mpc.{name} = {_cell(value.item())};"
    else:
        opener, closer = "{}" if value.dtype == object else "[]"
        yield f"mpc.{name} = {opener}"
        yield from ("\t" + "\t".join(map(_cell, row)) + ";" for row in value.tolist())
        yield closer + ";"


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return "'" + re.sub(r"[\r\n\0]", " ", value).replace("'", "''") + "'"
    text = repr(float(value)).removesuffix(".0")
    return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text, text)
