"""A load curve from CSV or Excel: a row for each instant."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.delimited import Sheet
from ...network.model import Network, bus_rows, row_indices

_HEADING = r"time|load_factor|(load_p_mw|load_q_mvar|gen_p_mw):\d{1,15}"
_EXPECTED = "time, load_factor, load_p_mw:BUS, load_q_mvar:BUS or gen_p_mw:ROW"


def read_curve(path: Path, net: Network) -> tuple[list[str] | None, dict[str, Any], list[str]]:
    """The instants' names, the curve as `ReactivePlanning`'s options, and notes. What is not given is NaN."""
    sheet = Sheet(path, _HEADING, _EXPECTED, label="time")
    numeric = [k for k, name in enumerate(sheet.header) if name != "time"]
    names, places = [sheet.header[k] for k in numeric], []
    if not names:
        raise sheet.error(f"there is no column of loads; expected {_EXPECTED}")
    for name in names:
        kind, _, number = name.partition(":")
        try:
            if kind == "gen_p_mw":
                place = (kind, int(row_indices("generator", int(number), len(net.gen))[0]))
            else:
                place = (kind, int(bus_rows(net, int(number))[0]) if number else -1)
        except InputError as error:
            raise sheet.error(f"{name}: {error}") from None
        places.append(place)
    if len(set(places)) < len(places):
        raise sheet.error("two columns name the same bus or unit")

    times, rows = [], []
    for cells in sheet:
        rows.append(sheet.numbers([cells[k] for k in numeric], names))
        times += [sheet.name(cells[sheet.header.index("time")])] if "time" in sheet.header else []
        if "load_factor" in names and rows[-1][names.index("load_factor")] <= 0:
            raise sheet.error("load_factor must be above 0")
    if len(rows) < 2:
        raise sheet.error("an interval needs a row for its start and one for its end")
    values: dict[str, Any] = {}
    for (kind, index), column in zip(places, np.transpose(rows), strict=True):
        if index < 0:
            values[kind] = column
        else:
            if kind not in values:
                values[kind] = np.full((len(rows), len(net.gen if kind == "gen_p_mw" else net.bus)), np.nan)
            values[kind][:, index] = column
    return times or None, values, sheet.notes
