"""A MATPOWER case (version 2) from a network: its fields, a `.m` file or a `.mat` file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..network.equipment import DETAIL_TABLES
from ..network.identifiers import are_default
from ..network.model import Network
from ..notes import Note
from .matpower_layout import SIDE_COLUMNS, TABLES, folded
from .text import replacing, writing

_HEADERS = {layout.field: layout.columns for layout in TABLES.values()}
_HEADERS["gencost"] = ["model", "startup", "shutdown", "count", "data"]


def case_fields(net: Network) -> dict[str, Any]:
    """Each field as a string or a 2-D array. A dot in a name stands for a struct."""
    fields: dict[str, Any] = {"version": "2", "baseMVA": np.array([[net.base_mva]])}
    for name, layout in TABLES.items():
        columns = getattr(net, name).columns()
        if name == "bus":
            columns |= {column: columns[column] + part for column, part in folded(net).items()}
        if len(getattr(net, name)) or name in ("bus", "gen", "branch"):
            fields[layout.field] = np.column_stack([columns[column] for column in layout.columns]).astype(float)
    if len(net.cost_p):
        fields["gencost"] = np.column_stack(list(net.cost_p.append(**net.cost_q.columns()).columns().values()))
    for field, (name, column) in SIDE_COLUMNS.items():
        values = getattr(getattr(net, name), column)
        if not are_default(net, name) if column == "id" else values.astype(bool).any():
            fields[field] = values[:, None].astype(object if values.dtype == object else float)
    return fields | {field: value for field, value in net.extra.items() if field not in fields}


def nested(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields with a dictionary for each struct."""
    top: dict[str, Any] = {}
    for name, value in fields.items():
        *structs, last = name.split(".")
        level = top
        for struct in structs:
            if not isinstance(level.get(struct), dict):
                level[struct] = {}
            level = level[struct]
        level[last] = value
    return top


def not_held(net: Network, program: str = "MATPOWER") -> list[str]:
    """What pflow reads back from a case's own fields, but the other program sees otherwise."""
    bus, branch = net.bus, net.branch
    ends = branch.g_from_pu, branch.b_from_pu, branch.g_to_pu, branch.b_to_pu
    regulators = np.count_nonzero(net.gen.regulated_bus) + len(net.tap_changer)
    regulators += len(net.phase_shifter) + len(net.switched_shunt)
    notes = [
        f"{program} sees the {kind} of {count} bus(es) as {seen} ({p.sum():.1f} MW)"
        for kind, seen, p, q in (
            ("constant-current load", "constant power", bus.load_current_p_mw, bus.load_current_q_mvar),
            ("constant-admittance load", "a shunt", bus.load_admittance_p_mw, bus.load_admittance_q_mvar),
            ("fixed injection", "negative load", bus.fixed_p_mw, bus.fixed_q_mvar),
        )
        if (count := np.count_nonzero(p + 1j * q))
    ]
    if count := np.count_nonzero(np.any(ends, axis=0) & branch.in_service):
        notes.append(f"{program} sees the end shunts of {count} branch(es) as bus shunts, which stay in an outage")
    if count := np.count_nonzero((branch.r_pu == 0) & (branch.x_pu == 0)):
        notes.append(f"{program} cannot solve the {count} branch(es) of zero impedance")
    if regulators:
        notes.append(f"{program} ignores {regulators} control(s) of taps, shifts, shunts and remote voltages")
    if lost := [name for name in DETAIL_TABLES if len(getattr(net, name))]:
        text = f"the tables {', '.join(lost)} are lost: what they add to buses and branches stays, and all load scales"
        notes.append(Note("equipment_lost", text))
    return notes


def write_mat(net: Network, path: Path, comment: str) -> list[str]:
    """Write the struct `mpc`, and `comment` as a variable beside it."""
    from scipy.io import savemat

    variables = {"mpc": nested(case_fields(net))} | ({"comment": comment} if comment else {})
    with replacing(path) as partial, partial.open("wb") as file:
        savemat(file, variables, long_field_names=True, do_compression=True)
    return not_held(net)


def write_m(net: Network, path: Path, comment: str) -> list[str]:
    """Write the case, with `comment` under its first line."""
    with writing(path) as file:
        file.writelines(line + "\n" for line in _lines(net, path.stem, comment))
    return not_held(net)


def _lines(net: Network, stem: str, comment: str) -> Iterator[str]:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    yield f"function mpc = {name if name[:1].isalpha() else 'case_' + name}"
    yield from (f"% {line}".rstrip() for line in comment.splitlines())
    for field, value in case_fields(net).items():
        yield from _field(field, value, _HEADERS.get(field))


def _field(name: str, value: Any, header: list[str] | None) -> Iterator[str]:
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
