"""What pypowsybl passes over in a RAWX file, which is JSON with the field names and the rows of each table."""

import json
from typing import Any

import numpy as np

from ...network.model import Network
from ...notes import Note
from ...table import Floats, positions, some
from ..draft import Reading

_LEFT_OUT = {"indmach": "induction machine", "ntermdc": "multi-terminal DC line", "gne": "GNE device"}


def completed(reading: Reading, data: bytes) -> Reading:
    """The network with the parts of its loads and their generation, and a warning for the equipment that it lacks."""
    try:
        tables = {name.lower(): table for name, table in json.loads(data, strict=False)["network"].items()}
        records = {name: _records(tables.get(name)) for name in ("load", *_LEFT_OUT)}
        net = _with_load_parts(reading.net, records["load"])
        lost = [f"{len(records[name])} {word}(s)" for name, word in _LEFT_OUT.items() if records[name]]
        text = f"pypowsybl leaves out {some(lost)}; a RAW file of the case keeps more" if lost else ""
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        net, text = (
            reading.net,
            f"loads are constant power, without their generation, as their parts are unreadable ({error})",
        )
    notes = [Note("devices_left_out", text)] if text else []
    return Reading(net.replace(notes=(*net.notes, *notes)), [*reading.warnings, *notes])


def _records(table: Any) -> list[dict[str, Any]]:
    fields = [name.lower() for name in table["fields"]] if table else []
    return [dict(zip(fields, row, strict=False)) for row in table["data"]] if table else []


def _with_load_parts(net: Network, records: list[dict[str, Any]]) -> Network:
    """pypowsybl adds the three parts of a load into one of constant power. A positive YQ supplies Mvar."""
    names = np.array([f"B{record['ibus']}-L{record.get('loadid', '1')}".strip() for record in records], dtype=object)
    rows = positions(np.array([name.strip() for name in net.load.id], dtype=object), names)
    records = [record for record, row in zip(records, rows, strict=True) if row >= 0]
    rows = rows[rows >= 0]

    def field(name: str, default: float = 0.0) -> Floats:
        return np.array([default if record.get(name) is None else record[name] for record in records], dtype=float)

    parts = {"p_mw": field("pl"), "q_mvar": field("ql"), "current_p_mw": field("ip"), "current_q_mvar": field("iq")}
    parts |= {"admittance_p_mw": field("yp"), "admittance_q_mvar": 0 - field("yq"), "scalable": field("scale", 1)}
    columns = {name: getattr(net.load, name).astype(float) for name in parts}
    for name, values in parts.items():
        columns[name][rows] = values
    has_source = (field("dgenp") != 0) | (field("dgenq") != 0)
    owners = net.load.take(rows[has_source])
    sources = net.static_gen.append(
        id=owners.id + " generation",
        bus=owners.bus,
        p_mw=field("dgenp")[has_source],
        q_mvar=field("dgenq")[has_source],
        in_service=owners.in_service & (field("dgenm") != 0)[has_source],
    )
    return net.replace(load=net.load.replace(**columns), static_gen=sources)
