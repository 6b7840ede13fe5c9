"""The page. Its tables travel as JSON, which page.js shows a screenful at a time and only ever as text."""

import base64
import hashlib
import importlib.util
import io
import json
import os
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError, how_to_install
from ..io.text import writing
from ..table import Result, Table
from .summary import KeyFigure, Summary

_MOST_CELLS = 3_000_000  # of one table
_MOST_LINES = 6  # under the verdict
_MOST_DECIMALS, _DIGITS = 22, 7
_LEADING = ("rank", "name", "from_bus", "to_bus", "status", "severity", "violations", "max_loading_pct", "vm_min_pu")
_LESS = "\\u003c"  # stands for "<" in JSON, so that no name can end its script element


def save_report(result: Any, path: str | os.PathLike[str], *, title: str = "") -> None:
    """Write any study's result as one self-contained HTML page: its verdict, pictures and tables.

    `title` stands beside the study's name. The pictures need the `plot` extra; without it the page says so.
    """
    from .catalogue import summarise

    write_page(summarise(result), Path(path), title)


def write_page(summary: Summary, path: Path, title: str) -> None:
    """Write a summary, and below it the whole tables of its result."""
    result, first = summary.result, summary.open_tables
    heading = escape(f"{summary.study}: {title}" if title else summary.study)
    script, style = (Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    tables = dict(_tables(result, ""))
    names = [*first, *(name for name in tables if name not in first and len(tables[name]))]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        f"style-src 'unsafe-inline'; script-src 'sha256-{digest}'\">",
        f"<title>{heading}</title><style>{style}</style><h1>{heading}</h1>",
        f'<p class="headline">{escape(summary.headline)}</p>',
        f'<section class="verdict {summary.level}"><strong>{escape(summary.verdict)}</strong>',
        *_explanations(summary.explanations),
        "</section><dl>",
        *map(_key_figure, summary.figures),
        '</dl><ul class="notes">',
        *(f"<li>{escape(note)}</li>" for note in result.notes),
        '</ul><div class="pictures">',
        *_images(summary),
        "</div><noscript>The tables need JavaScript.</noscript>",
        *(_section(name, _with_names(result, name, tables[name]), name in first) for name in names),
        f"<footer>Made with pflow {__version__}. Click a heading to sort. A filter takes text, or a comparison such as "
        f"&gt;100 or =7. Numbers are rounded to {_DIGITS} digits.</footer><script>{script}</script></html>",
    ]
    with writing(path) as file:
        file.write("\n".join(parts))


def _explanations(lines: Sequence[str]) -> Iterator[str]:
    """Of many, the later ones are folded away."""
    paragraphs = [f"<p>{escape(line)}</p>" for line in lines]
    yield from paragraphs[:_MOST_LINES]
    if later := paragraphs[_MOST_LINES:]:
        yield f"<details><summary>{len(later):,} more</summary>{''.join(later)}</details>"


def _key_figure(figure: KeyFigure) -> str:
    label, value, detail = map(escape, figure)
    return f"<div><dt>{label}</dt><dd>{value}<small>{detail}</small></dd></div>"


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
    data = json.dumps([{"name": key} | _cells(values[:kept]) for key, values in columns.items()], separators=(",", ":"))
    return (
        f"<details{' open' if is_open and rows else ''}><summary>{escape(name)} <span>{count}</span></summary>"
        f'<script type="application/json">{data.replace("<", _LESS)}</script></details>'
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
        scale = 10.0 ** np.clip(_DIGITS - 1 - size, 0, _MOST_DECIMALS)
        cells[known] = np.round(numbers * scale) / scale
    return {"cells": cells.tolist()}


def _images(summary: Summary) -> Iterator[str]:
    if not importlib.util.find_spec("matplotlib"):
        yield f"<p>Pictures need Matplotlib: {escape(how_to_install('plot'))}.</p>"
        return
    for kind, draw in summary.pictures.items():
        try:
            figure, image = draw(), io.BytesIO()
        except InputError:  # there is nothing to draw
            continue
        figure.savefig(image, format="png", dpi=110)
        yield f'<img alt="{kind}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
