"""What all study files have: a version, a network, and edits to it."""

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import cases
from ..errors import InputError
from ..network.model import Network, row_indices
from ..network.tables import Costs
from .study_section import TomlTable
from .text import read_text

FORMAT = 1
_STUDIES = ("ocpf", "pareto", "plan", "market")
_EDITED = {"bus": "id", "gen": "row", "branch": "row"}  # each with the key that chooses its rows
_COSTS = ("cost_p", "cost_q")
_ADDED = ("tap_changer", "phase_shifter", "switched_shunt")


def bundled_studies() -> dict[str, Path]:
    """By their names."""
    return {path.stem: path for path in sorted(Path(cases.__file__).with_name("studies").glob("*.toml"))}


def parse_study(path: Path) -> TomlTable:
    """The top table of a study file whose version this pflow reads."""
    text = read_text(path)
    try:
        top = TomlTable(path, text, tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        at = re.search(r" \(at line (\d+), column \d+\)| \(at end of document\)", str(error))
        line = int(at[1]) if at and at[1] else text.rstrip().count("\n") + 1
        refusal = InputError(f"{path}, line {line}: this is not valid TOML: {str(error)[: at.start() if at else 80]}")
        refusal.line = line
        raise refusal from None
    # The version comes first: a newer file has keys that would be refused as unknown.
    version = top.get("format", int)
    if version is None:
        raise top.error(f"a study file starts with its version: format = {FORMAT}")
    if version > FORMAT:
        raise top.error(f"this pflow reads format {FORMAT}, and the file has {version}; upgrade pflow", "format")
    if version < 1:
        raise top.error(f"must be {FORMAT}; got {version}", "format")
    return top


def edited_network(top: TomlTable, load: Callable[[str | Path], Network]) -> Network:
    """The case that a study file names, read by `load`, with the file's edits."""
    tables = (*_EDITED, *_COSTS, *_ADDED)
    kinds = dict.fromkeys(tables, list[TomlTable] | TomlTable) | dict.fromkeys(_STUDIES, TomlTable)
    given = top.read(["network"], format=int, network=str, **kinds)
    name, beside = given["network"], top.get("network", Path)
    with top.blame(key="network"):
        net = load(name if name.isidentifier() and not os.path.isfile(beside) and _by_name(name, beside) else beside)
    for table in tables:
        entries = given.get(table, [])
        entries = entries if isinstance(entries, list) else [entries]
        if table in _COSTS and entries:
            net = _with_costs(net, table, entries)
            continue
        for entry in entries:
            with entry.blame():
                net = _with_edit(net, table, entry) if table in _EDITED else _with_rows(net, table, entry)
    return net


def _by_name(name: str, beside: Path) -> bool:
    """Whether a bare name means a case of the collections, which no file of the working folder may stand in for."""
    if os.path.isfile(f"{beside}.m"):
        return False
    for path in (name, name + ".m"):
        if os.path.isfile(path):
            raise InputError(f"{path} in the working folder hides the case {name}; give its path from the study file")
    return True


def _column_kinds(net: Network, table: str) -> dict[str, Any]:
    """Each column takes one value, or a list with one for each row."""
    kinds: dict[str, Any] = {"f": float | list[float], "i": int | list[int], "b": bool | list[bool]}
    return {name: kinds.get(data.dtype.kind, str | list[str]) for name, data in getattr(net, table).columns().items()}


def _with_edit(net: Network, table: str, entry: TomlTable) -> Network:
    chooser = _EDITED[table]
    values = entry.read(**_column_kinds(net, table) | {chooser: int | list[int]})
    every = net.bus.id if table == "bus" else np.arange(1, len(getattr(net, table)) + 1)
    chosen, edit = values.pop(chooser, every), getattr(net, f"with_{table}")
    with entry.blame(key=chooser):
        edit(chosen)
        _refuse_repeats(chosen)
    return edit(chosen, **values)


def _refuse_repeats(chosen: Any) -> None:
    numbers, counts = np.unique(chosen, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{numbers[counts > 1][0]} is listed twice")


def _with_rows(net: Network, table: str, entry: TomlTable) -> Network:
    return net.replace(**{table: getattr(net, table).append(**entry.read(**_column_kinds(net, table)))})


def _with_costs(net: Network, table: str, entries: list[TomlTable]) -> Network:
    """Where the case has no such costs, a unit that no entry names costs nothing."""
    units, old = len(net.gen), getattr(net, table)
    costs = old if len(old) else Costs(count=np.ones(units), data=0.0)
    for entry in entries:
        numbers, wholes = float | list[float], int | list[int]
        curves = list[float] | list[list[float]]
        values = entry.read(["data"], row=wholes, model=wholes, startup=numbers, shutdown=numbers, data=curves)
        with entry.blame(key="row"):
            rows = row_indices("generator", values.pop("row", range(1, units + 1)), units)
            _refuse_repeats(rows + 1)
        data = values.pop("data")
        data = data if data and isinstance(data[0], list) else [data] * len(rows)
        if len(data) != len(rows) or not all(data):
            raise entry.error(f"give one curve, or one for each of the {len(rows)} rows", "data")
        if not np.isin(values.get("model", 2), (1, 2)).all():
            raise entry.error("must be 1 (points) or 2 (polynomial)", "model")
        sizes = np.array([len(curve) for curve in data], dtype=int)
        padded = np.zeros((len(rows), sizes.max(initial=1)))
        for target, curve in zip(padded, data, strict=True):
            target[: len(curve)] = curve
        with entry.blame():
            new = Costs(count=sizes, data=padded, **values)
            if ((new.model == 1) & ((sizes % 2 == 1) | (sizes < 4))).any():
                raise InputError("data must hold two or more pairs of output and cost")
            new = new.replace(count=np.where(new.model == 1, sizes // 2, sizes))
            order = np.arange(units)
            order[rows] = units + np.arange(len(rows))
            costs = costs.append(**new.columns()).take(order)
    with entries[0].blame():
        return net.replace(**{table: costs})
