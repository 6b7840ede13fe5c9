"""A MATPOWER case (version 2) from a network: its fields, a `.m` file or a `.mat` file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..network.model import Network
from ..notes import Note
from ..table import some
from .matpower_equipment import VERSION, VERSION_FIELD, as_field, struct_fields
from .matpower_layout import SIDE_COLUMNS, TABLES, folded
from .matpower_stand_ins import solvable
from .text import replacing, writing

_HEADERS = {layout.field: layout.columns for layout in TABLES.values()}
_HEADERS["gencost"] = ["model", "startup", "shutdown", "count", "data"]
_STANDARD_FIELDS = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "bus_name", "gentype", "genfuel"}
_LINE_BREAK = re.compile(r"[\r\n\0]")


def case_fields(net: Network) -> dict[str, Any]:
    """Each field as a string or a 2-D array. A dot in a name stands for a struct."""
    fields: dict[str, Any] = {"version": "2", "baseMVA": np.array([[net.base_mva]])}
    for name, layout in TABLES.items():
        columns = {column: getattr(getattr(net, name), column) for column in layout.columns}
        if name == "bus":
            parts = folded(net.bus, net.branch, net.base_mva)
            columns |= {column: columns[column] + part for column, part in parts.items()}
        if len(getattr(net, name)) or name in ("bus", "gen", "branch"):
            fields[layout.field] = np.column_stack(list(columns.values())).astype(float)
    if len(net.cost_p):
        fields["gencost"] = np.column_stack(list(net.cost_p.append(**net.cost_q.columns()).columns().values()))
    for field, (name, column) in SIDE_COLUMNS.items():
        if (values := getattr(getattr(net, name), column)).astype(bool).any():
            fields[field] = as_field(values)
    struct = struct_fields(net)
    if struct or not fields.keys() <= _STANDARD_FIELDS:
        fields |= {VERSION_FIELD: np.array([[float(VERSION)]])} | struct
    taken = {*fields, *["pflow"] * (VERSION_FIELD in fields)}
    return fields | {field: value for field, value in net.extra.items() if field not in taken}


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


def not_held(net: Network, fields: dict[str, Any], program: str = "MATPOWER") -> list[str]:
    """What pflow reads back from a case's own `fields`, but the other program sees otherwise; and what is lost."""
    bus, branch, load, source = net.bus, net.branch, net.load, net.static_gen
    notes: list[str] = [
        Note(code, f"{program} sees the {kind} of {count} bus(es) as {seen} ({p.sum():.1f} MW)")
        for code, kind, seen, p, q in (
            (
                "current_loads_folded",
                "constant-current load",
                "constant power",
                bus.load_current_p_mw,
                bus.load_current_q_mvar,
            ),
            (
                "admittance_loads_folded",
                "constant-admittance load",
                "a shunt",
                bus.load_admittance_p_mw,
                bus.load_admittance_q_mvar,
            ),
            ("injections_as_loads", "fixed injection", "negative load", bus.fixed_p_mw, bus.fixed_q_mvar),
        )
        if (count := np.count_nonzero(p + 1j * q))
    ]
    ends = np.any([branch.g_from_pu, branch.b_from_pu, branch.g_to_pu, branch.b_to_pu], axis=0) & branch.in_service
    controls = np.count_nonzero(net.gen.regulated_bus) + len(net.tap_changer)
    controls += len(net.phase_shifter) + len(net.switched_shunt)
    constant = source.in_service.sum() + np.sum(load.in_service & ~load.scalable)
    for code, number, text in (
        (
            "end_shunts_folded",
            ends.sum(),
            "sees the end shunts of {} branch(es) as bus shunts, which stay in an outage",
        ),
        ("controls_ignored", controls, "ignores {} control(s) of taps, shifts, shunts and remote voltages"),
        ("unscalable_folded", constant, "scales {} static generator(s) and unscalable load(s) with the other load"),
        ("stars_as_buses", np.count_nonzero(net.transformer.star_bus), "sees {} star point(s) as ordinary buses"),
    ):
        if number:
            notes.append(Note(code, f"{program} {text.format(number)}"))
    if lost := [field for field, value in net.extra.items() if fields.get(field) is not value]:
        notes.append(
            Note("fields_lost", f"these fields are lost, since the network's own take their place: {some(lost)}")
        )
    return notes


def write_mat(net: Network, path: Path, comment: str) -> list[str]:
    """Write the struct `mpc`, and `comment` as a variable beside it."""
    from scipy.io import savemat

    net, notes = solvable(net)
    fields = case_fields(net)
    variables = {"mpc": nested(fields)} | ({"comment": comment} if comment else {})
    with replacing(path) as partial, partial.open("wb") as file:
        savemat(file, variables, long_field_names=True, do_compression=True)
    return notes + not_held(net, fields)


def write_m(net: Network, path: Path, comment: str) -> list[str]:
    """Write the case, with `comment` under its first line."""
    net, notes = solvable(net)
    fields = case_fields(net)
    with writing(path) as file:
        file.writelines(line + "\n" for line in _lines(fields, path.stem, comment))
    notes += not_held(net, fields)
    texts = {
        field: np.ravel(value) for field, value in fields.items() if isinstance(value, str) or value.dtype == object
    }
    if broken := [field for field, cells in texts.items() if _LINE_BREAK.search("".join(map(str, cells.tolist())))]:
        notes.append(Note("line_breaks_lost", f"line breaks in text become blanks: {some(broken)}"))
    return notes


def _lines(fields: dict[str, Any], stem: str, comment: str) -> Iterator[str]:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    yield f"function mpc = {name if name[:1].isalpha() else 'case_' + name}"
    yield from (f"% {line}".rstrip() for line in comment.splitlines())
    for field, value in fields.items():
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
        return "'" + _LINE_BREAK.sub(" ", value).replace("'", "''") + "'"
    text = repr(float(value)).removesuffix(".0")
    return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text, text)
