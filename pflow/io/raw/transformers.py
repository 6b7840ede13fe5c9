"""PSS/E's transformers as branches.

Each winding has an ideal ratio t at its bus, and the impedance z lies between the ratios. Two windings become one
branch with the tap t1/t2 and the impedance z·t2². Three become a branch from each winding's bus to a new star bus.
"""

from typing import Any

import numpy as np

from ...network.tables import ISOLATED, PQ
from ...notes import Note
from ...table import Bools, Complexes, Floats, Ints, texts
from ..draft import Draft, held_voltage
from ..text import error_at
from . import layout
from .dead_records import with_known_buses
from .sections import Fields, RawFile
from .tokens import split

_PAIRS = ("1-2", "2-3", "3-1")
STATUS_WITHOUT_WINDING = np.array([4, 2, 3])
HOLDS_VOLTAGE, HOLDS_MVAR, HOLDS_MW = 1, 2, (3, 5)  # values of COD
_LONGEST_TABLE = 1000  # numbers; PSS/E allows 99 points
_STAR_VOLTAGES = {"vm_min_pu": 0.5, "vm_max_pu": 1.5}  # no real bus, so no limit that should bind


def add_transformers(draft: Draft, file: RawFile) -> None:
    """Add the branches in the file's order, and the star buses after all others."""
    head, body = file.records("transformer"), file.records("transformer impedance")
    triple, kept = head.whole("K") != 0, with_known_buses(draft, head, head.whole("STAT", 1) != 0, "I", "J", "K")
    records = file.records("transformer winding").take(kept.repeat(2 + triple))
    head, body, triple = head.take(kept), body.take(kept), triple[kept]
    windings = _Windings(draft, head, records, triple)
    unit, place, first = windings.unit, windings.place, windings.first
    status = head.code("STAT", range(5), 1)
    on = (status[unit] != 0) & ~(triple[unit] & (status[unit] == STATUS_WITHOUT_WINDING[place]))

    far = np.where(triple, 1, windings.ratio[first + 1])
    between_buses = (head.whole("ZCOD") == 1) & (file.version > 33) & triple
    used = triple[unit] | (place == 0)
    tables, factor = add_corrections(draft, file, records, windings.ratio, windings.shift, used)
    impedance = _impedances(draft, head, body, windings, factor, between_buses) * far[unit] ** 2
    magnetising = _magnetising(draft, head, body, windings)[unit] * (place == 0)
    ids, names = draft.bus["id"][windings.bus], head.text("NAME")
    ends = ids[first + 1]
    ends[triple] = _add_stars(draft, body.take(triple), windings.bus[first[triple]], names[triple], status[triple])

    rows = draft.add(
        "branch",
        head.lines[unit],
        used,
        from_bus=ids,
        to_bus=ends[unit],
        circuit=head.text("CKT", "1")[unit],
        name=names[unit],
        r_pu=impedance.real,
        x_pu=impedance.imag,
        tap=windings.ratio / far[unit],
        shift_deg=windings.shift,
        rate_a_mva=records.number("RATE1"),
        rate_b_mva=records.number("RATE2"),
        rate_c_mva=records.number("RATE3"),
        g_from_pu=magnetising.real,
        b_from_pu=magnetising.imag,
        in_service=on,
        rated_by_current=file.transformer_ratings_are_currents,
    )
    columns = {"name": names, "vector_group": head.text("VECGRP", strict=False), "corrects_pairs": between_buses}
    wholes = draft.add("transformer", head.lines, star_bus=ends * triple, **columns)
    rated_kv = records.number("NOMV")
    draft.add(
        "winding",
        records.lines[used],
        transformer=wholes[unit[used]] + 1,
        branch=rows + 1,
        rated_kv=rated_kv[used],
        other_rated_kv=np.where(triple, 0, rated_kv[first + 1])[unit[used]],
        other_ratio_pu=far[unit[used]],
        correction=tables[used],
        **add_controls(draft, records.take(used), rows, (windings.scale / far[unit])[used], windings.rated[used]),
    )


class _Windings:
    """All windings in the file's order. `unit` is each one's transformer, and `place` its place in that, from 0."""

    def __init__(self, draft: Draft, head: Fields, records: Fields, triple: Bools) -> None:
        counts = 2 + triple
        self.triple = triple
        self.first = np.cumsum(counts) - counts
        self.unit = np.repeat(np.arange(len(head)), counts)
        self.place = np.arange(len(self.unit)) - self.first[self.unit]
        self.bus = np.zeros(len(self.unit), dtype=np.int64)
        self.bus[self.first], self.bus[self.first + 1] = draft.rows(head, "I"), draft.rows(head, "J")
        self.bus[self.first[triple] + 2] = draft.rows(head.take(triple), "K")

        form, kv, nominal = (
            head.code("CW", (1, 2, 3), 1)[self.unit],
            draft.bus["base_kv"][self.bus],
            records.number("NOMV"),
        )
        kv = np.where(kv > 0, kv, nominal)
        records.refuse((form == 2) & (kv <= 0), "WINDV is in kV (CW = 2), but its bus has no base voltage")
        self.nominal = np.where(nominal > 0, nominal / kv, 1)  # over the bus's base
        self.scale = np.choose(form - 1, [1, 1 / kv, self.nominal])  # from the unit of WINDV to pu of the bus's base
        self.rated = np.where(form == 2, kv, 1)
        given = records.number("WINDV")
        self.ratio = self.scale * np.where(given == 0, self.rated, given)  # MATPOWER writes 0 for a plain shifter
        records.refuse(~(self.ratio > 0), "WINDV must be above 0")
        self.shift = records.number("ANG")


def _pair_base(draft: Draft, body: Fields, pair: str) -> Floats:
    base = body.number(f"SBASE{pair}")
    return np.where(base > 0, base, draft.base_mva)


def _impedances(
    draft: Draft, head: Fields, body: Fields, windings: _Windings, factor: Complexes, corrects_pairs: Bools
) -> Complexes:
    """For each winding on the system's base: the star leg, or the whole impedance if there are two windings."""
    form, pairs = head.code("CZ", (1, 2, 3), 1), []
    for pair in _PAIRS:
        base, r, x = _pair_base(draft, body, pair), body.number(f"R{pair}"), body.number(f"X{pair}", np.nan)
        needed = windings.triple | (pair == "1-2")
        body.refuse(needed & np.isnan(x), f"X{pair} is missing")
        r = np.where(form == 3, r / 1e6 / base, r)
        body.refuse(needed & (form == 3) & (np.abs(x) < np.abs(r)), f"the load loss R{pair} exceeds |Z| (CZ = 3)")
        x = np.where(form == 3, np.sign(x) * np.sqrt(x**2 - r**2), x)
        pairs.append(np.where(needed, (r + 1j * x) * np.where(form == 1, 1, draft.base_mva / base), 0))
    z, place, unit = np.array(pairs), windings.place, windings.unit
    between_buses = (corrects_pairs | ~windings.triple)[unit]
    z[place, unit] *= np.where(between_buses, factor, 1)
    legs = (z + np.roll(z, 1, axis=0) - np.roll(z, -1, axis=0)) / 2
    legs[np.abs(legs) < 1e-12 * np.abs(z).max(axis=0)] = 0  # what rounding leaves of a zero leg
    return np.where(windings.triple, legs, z)[place, unit] * np.where(between_buses, 1, factor)


def _magnetising(draft: Draft, head: Fields, body: Fields, windings: _Windings) -> Complexes:
    first, second = head.number("MAG1"), head.number("MAG2")
    loss, size = first / 1e6 / draft.base_mva, second * _pair_base(draft, body, "1-2") / draft.base_mva
    measured = (loss - 1j * np.sqrt(np.maximum(size**2 - loss**2, 0))) / windings.nominal[windings.first] ** 2
    return np.where(head.code("CM", (1, 2), 1) == 1, first + 1j * second, measured)


def add_corrections(
    draft: Draft, file: RawFile, records: Fields, ratio: Floats, shift: Floats, used: Bools
) -> tuple[Ints, Complexes]:
    """Add the tables. Returns each winding's table, or 0, and its factor at the stored ratio or shift."""
    tables = _tables(file)
    for number, (points, values) in tables.items():
        columns = {"setting": points[None], "factor_real": values.real[None], "factor_imag": values.imag[None]}
        line = np.array([file.lines["impedance correction"][0][0]])
        draft.add("correction", line, number=number, count=len(points), **columns)
    wanted = records.whole("TAB") * used
    shifts = np.isin(np.abs(records.whole("COD")), HOLDS_MW)
    factor, known = np.ones(len(wanted), dtype=complex), np.isin(wanted, list(tables))
    for k in np.flatnonzero(known):
        factor[k] = correction_factor(*tables[wanted[k]], ratio[k], shift[k], shifts[k])
    if known.any():
        text = f"{known.sum()} impedance(s) are corrected for the stored tap, and follow it only if it moves by steps"
        draft.notes.append(Note("impedances_corrected", text))
    if count := np.count_nonzero(wanted[~known]):
        text = f"{count} winding(s) name a correction table that the file lacks, and are not corrected"
        draft.warn(Note("unknown_correction_table", text))
    applied = records.whole("applied_table")
    return np.where(known, wanted, applied * np.isin(applied, list(tables))), factor


def correction_factor(
    points: Floats, values: Complexes | Floats, ratio: float, shift: float, holds_mw: bool
) -> complex:
    """A table's factor for a winding. The points are angles if it holds MW, or if they cannot be ratios."""
    by_angle = holds_mw or points[0] < 0.5 or points[-1] > 2
    return complex(np.interp(shift if by_angle else ratio, points, values))


def _tables(file: RawFile) -> dict[int, tuple[Floats, Complexes]]:
    """The correction tables. From version 34 factors are complex, and a table runs on to a point of zeros."""
    tables, width = {}, 3 if file.version > 33 else 2
    cells: list[float] = []
    for number, line in file.lines["impedance correction"]:
        try:
            cells += [float(cell) for cell in split(line) if cell]
            if len(cells) > _LONGEST_TABLE:
                raise ValueError
            if width == 3 and len(cells) % 18 == 1 and any(cells[-3:]):
                continue
            points = np.pad(cells[1:], (0, -len(cells[1:]) % width)).reshape(-1, width)
            points = points[np.logical_and.accumulate(points[:, 1:].any(axis=1))]
            if not np.isfinite(points).all() or not 1 <= cells[0] < 1e9:
                raise ValueError
        except (ValueError, IndexError):
            raise error_at(number, "impedance correction: a table holds its number, then its points") from None
        if len(points):
            points = points[np.argsort(points[:, 0])]
            tables[int(cells[0])] = points[:, 0], points[:, 1:] @ np.array([1, 1j])[: width - 1]
        cells = []
    if cells:
        raise error_at(number, "impedance correction: the table does not end in a point of zeros")
    return tables


def _add_stars(draft: Draft, body: Fields, first_bus: Ints, names: np.ndarray, status: Ints) -> Ints:
    ids = draft.bus["id"].max() + 1 + np.arange(len(body))
    vm = body.number("VMSTAR", 1)
    draft.add(
        "bus",
        body.lines,
        id=ids,
        type=np.where(status == 0, ISOLATED, PQ),
        name=np.array([f"{name} star".strip() for name in names], dtype=object),
        vm_pu=np.where(vm > 0, vm, 1),
        va_deg=body.number("ANSTAR"),
        **{column: draft.bus[column][first_bus] for column in ("area", "zone", "owner", "base_kv")},
        **_STAR_VOLTAGES,
    )
    if len(ids):
        text = f"{len(ids)} three-winding transformer(s) became three branches each, around star buses from {ids[0]} on"
        draft.notes.append(Note("star_buses", text))
    return ids


def add_controls(draft: Draft, winding: Fields, rows: Ints, scale: Floats, rated: Floats) -> dict[str, Any]:
    """Add the tap changers and phase shifters, and return the columns that say what every winding's control is."""
    code, target, positions = winding.whole("COD"), winding.whole("CONT"), winding.whole("NTP", 33)
    holds, shifts = code == HOLDS_VOLTAGE, np.isin(code, HOLDS_MW)
    ends = winding.number("RMI", 0.9 * rated), winding.number("RMA", 1.1 * rated)
    ratios, band = (scale * ends[0], scale * ends[1]), (winding.number("VMI", 0.9), winding.number("VMA", 1.1))
    regulated = draft.regulated(target, 0, holds)
    draft.add_tap_changers(rows, holds, ratios, bus=regulated, positions=positions, **held_voltage(*band))
    draft.add_phase_shifters(rows, shifts, ends, (band[0] + band[1]) / 2)
    if count := np.count_nonzero((code > 0) & ~holds & ~shifts):
        text = f"{count} tap control(s) that hold Mvar or a DC line stay at their stored ratio"
        draft.notes.append(Note("tap_controls_unused", text))

    kind = np.where(np.abs(code) < len(layout.WINDING_CONTROLS), np.abs(code), 0)
    in_degrees = np.isin(kind, HOLDS_MW) | ((kind == 0) & (np.minimum(*ends) < 0))
    in_mva = np.isin(kind, (HOLDS_MVAR, *HOLDS_MW))
    columns: dict[str, Any] = {
        "control": texts(*layout.WINDING_CONTROLS)[kind],
        "control_on": (code > 0) & (kind != 0),
        "regulated_bus": regulated,
        "regulates_own_side": (target < 0) & (regulated != 0),
        "positions": positions,
    }
    for pattern, pair, applies in (
        ("tap_{}", ratios, ~in_degrees),
        ("shift_{}_deg", ends, in_degrees),
        ("band_{}_pu", band, ~in_mva),
        ("band_{}_mva", band, in_mva),
    ):
        columns[pattern.format("min")], columns[pattern.format("max")] = np.where(applies, np.sort(pair, axis=0), 0)
    return columns
