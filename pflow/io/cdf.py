"""A network from the IEEE Common Data Format (IEEE Trans. PAS-92, 1973, pp. 1916-1925)."""

import re

import numpy as np

from ..network.tables import PQ, REFERENCE
from ..notes import Note
from ..table import texts
from .draft import Draft, Reading, base_mva, held_voltage
from .records import FixedRecords, Line, last_line, split_lines
from .text import error_at

# fmt: off
_LAYOUTS: dict[str, dict[str, tuple[int, ...]]] = {
    "bus": {
        "number": (1, 4), "name": (6, 17), "area": (19, 20), "zone": (21, 23), "type": (25, 26), "gap": (27, 27),
        "voltage": (28, 33), "angle": (34, 40), "load MW": (41, 49), "load Mvar": (50, 58),
        "generation MW": (59, 67), "generation Mvar": (68, 75), "base kV": (77, 83), "set point": (85, 90),
        "maximum": (91, 98), "minimum": (99, 106), "G": (107, 114), "B": (115, 122), "controlled bus": (124, 127),
    },
    "branch": {
        "tap bus": (1, 4), "Z bus": (6, 9), "circuit": (17, 17), "type": (19, 19), "R": (20, 29), "X": (30, 39),
        "B": (40, 50), "rating 1": (51, 55), "rating 2": (57, 61), "rating 3": (63, 67), "controlled bus": (69, 72),
        "side": (74, 74), "ratio": (77, 82), "shift": (84, 90), "lowest tap": (91, 97), "highest tap": (98, 104),
        "step": (106, 111), "minimum": (113, 119), "maximum": (120, 126),
    },
    "interchange": {"area": (1, 2), "slack bus": (4, 7), "export": (21, 28), "name": (46, 75)},
}
# fmt: on
_HEADING = re.compile(r"\s*(bus|branch|interchange) data\b", re.IGNORECASE)
_END = re.compile(r"\s*-9")
_VOLTAGE_LIMITED = 1  # a bus type
_FIXED_TAP, _HOLDS_VOLTAGE, _HOLDS_MVAR, _HOLDS_MW = 1, 2, 3, 4  # branch types
_NEAR_TAP_SIDE = 1  # where a controlled bus lies


def read_cdf(text: str, name: str) -> Reading:
    """Read buses, branches and areas. Loss zones and tie lines only repeat what those say."""
    title, sections = _sections(text)
    draft = Draft(_base(title))
    _add_buses(draft, sections["bus"])
    _add_branches(draft, sections["branch"])
    if areas := sections.get("interchange"):
        draft.add(
            "area",
            areas.lines,
            id=areas.whole("area", strict=False),
            slack_bus=areas.whole("slack bus", strict=False),
            export_mw=areas.number("export", strict=False),
            name=areas.text("name"),
        )
    return draft.finish(name)


def _base(title: Line) -> float:
    """The number in columns 32-37, whole even if an edited title has pushed part of it out."""
    spans = [found.span() for found in re.finditer(r"\d*[.,]?\d+\.?", title[1])]
    first, last = next(((start + 1, end) for start, end in spans if start < 37 and end > 31), (32, 37))
    return base_mva(FixedRecords("title", [title], {"columns 32-37": (first, last)}), "columns 32-37", None)


def _sections(text: str) -> tuple[Line, dict[str, FixedRecords]]:
    lines = ((number, line) for number, line in enumerate(split_lines(text), 1) if line.strip())
    title, sections = (1, ""), {}
    for number, line in lines:
        if heading := _HEADING.match(line):
            kind, rows = heading[1].casefold(), []
            if kind in sections:
                raise error_at(number, f"the {kind} data come a second time; a file holds one case")
            for row in lines:
                if _END.match(row[1]):
                    break
                rows.append(row)
            else:
                raise error_at(last_line(text), f"the {kind} data are not closed by -999; is the file cut short?")
            sections[kind] = FixedRecords(kind, rows, _LAYOUTS[kind])
        elif not sections:
            title = (number, line)
        elif list(sections)[-1] != "interchange" and len(line.split()) > 12 and line[:4].strip().isdigit():
            raise error_at(number, "this record stands after the -999 that closes its section")
    if not sections.get("bus") or "branch" not in sections:
        missing = "BRANCH" if sections.get("bus") else "BUS"
        raise error_at(last_line(text), f"the file ends, and no {missing} DATA FOLLOWS; is it cut short?")
    return title, sections


def _add_buses(draft: Draft, bus: FixedRecords) -> None:
    ids, kind, vm = bus.whole("number", None), bus.code("type", range(5), 0), bus.number("voltage", 1)
    bus.refuse(bus.text("gap") != "", "column 27 must be blank; has the name pushed the columns out of place?")
    high, low = bus.number("maximum"), bus.number("minimum")
    banded = (kind == _VOLTAGE_LIMITED) & (low > 0) & (high > low)
    draft.add(
        "bus",
        bus.lines,
        id=ids,
        type=np.maximum(kind, PQ),
        name=bus.text("name"),
        area=bus.whole("area", 1),
        zone=bus.whole("zone", 1),
        base_kv=bus.number("base kV"),
        vm_pu=vm,
        va_deg=bus.number("angle"),
        load_p_mw=bus.number("load MW"),
        load_q_mvar=bus.number("load Mvar"),
        shunt_g_mw=draft.base_mva * bus.number("G"),
        shunt_b_mvar=draft.base_mva * bus.number("B"),
        vm_max_pu=np.where(banded, high, 1.1),
        vm_min_pu=np.where(banded, low, 0.9),
    )
    p, q, wanted = bus.number("generation MW"), bus.number("generation Mvar"), bus.number("set point")
    holds, unlimited = kind > PQ, (kind == REFERENCE) & (high == 0) & (low == 0)
    draft.add(
        "gen",
        bus.lines,
        holds | (p != 0) | (q != 0),
        bus=ids,
        p_mw=p,
        q_mvar=q,
        q_max_mvar=np.where(unlimited, np.inf, np.where(holds, high, q)),
        q_min_mvar=np.where(unlimited, -np.inf, np.where(holds, low, q)),
        p_min_mw=np.minimum(p, 0),
        vm_set_pu=np.where(wanted > 0, wanted, vm),
        base_mva=draft.base_mva,
        regulated_bus=draft.regulated(holds * bus.whole("controlled bus", strict=False), ids),
    )


def _add_branches(draft: Draft, branch: FixedRecords) -> None:
    rows = draft.add(
        "branch",
        branch.lines,
        from_bus=draft.bus["id"][draft.rows(branch, "tap bus")],
        to_bus=draft.bus["id"][draft.rows(branch, "Z bus")],
        circuit=branch.text("circuit"),
        r_pu=branch.number("R"),
        x_pu=branch.number("X", None),
        b_pu=branch.number("B"),
        rate_a_mva=branch.number("rating 1"),
        rate_b_mva=branch.number("rating 2"),
        rate_c_mva=branch.number("rating 3"),
        tap=branch.number("ratio"),
        shift_deg=branch.number("shift"),
    )
    # Files often fill the control columns carelessly, and the network does not depend on them.
    first, last, step, low, high = (
        branch.number(field, strict=False) for field in ("lowest tap", "highest tap", "step", "minimum", "maximum")
    )
    kind = branch.whole("type", strict=False)
    held = draft.regulated((kind == _HOLDS_VOLTAGE) * branch.whole("controlled bus", strict=False))
    positions = np.where(step > 1e-6, np.round(np.abs(last - first) / step) + 1, 0)
    draft.add_tap_changers(
        rows,
        np.isin(kind, (_HOLDS_VOLTAGE, _HOLDS_MVAR)) & (first != last),
        (first, last),
        bus=held,
        positions=positions,
        **held_voltage(np.where(held, low, 1), np.where(held, high, 1)),
    )
    draft.add_phase_shifters(rows, kind == _HOLDS_MW, (first, last), (low + high) / 2)
    if count := np.count_nonzero(kind == _HOLDS_MVAR):
        text = f"{count} tap control(s) of reactive flow keep their range, but no study holds their target"
        draft.notes.append(Note("tap_controls_unused", text))

    controlled, columns = np.isin(kind, (_HOLDS_VOLTAGE, _HOLDS_MVAR, _HOLDS_MW)), {}
    for pattern, pair, applies in (
        ("tap_{}", (first, last), kind != _HOLDS_MW),
        ("shift_{}_deg", (first, last), kind == _HOLDS_MW),
        ("band_{}_pu", (low, high), kind == _HOLDS_VOLTAGE),
        ("band_{}_mva", (low, high), controlled & (kind != _HOLDS_VOLTAGE)),
    ):
        columns[pattern.format("min")], columns[pattern.format("max")] = np.where(applies, np.sort(pair, axis=0), 0)
    own_side = (held == draft.branch["from_bus"]) | (branch.whole("side", strict=False) == _NEAR_TAP_SIDE)
    draft.add_two_winding(
        rows,
        controlled | (kind == _FIXED_TAP) | (draft.branch["tap"] != 0) | (draft.branch["shift_deg"] != 0),
        positions=positions,
        control=texts("", "", "voltage", "mvar", "mw")[kind * controlled],
        control_on=controlled,
        regulated_bus=held,
        regulates_own_side=own_side & (held != 0) & (held != draft.branch["to_bus"]),
        **columns,
    )
