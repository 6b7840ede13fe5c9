"""PSS/E's transformers as branches.

Each winding has an ideal ratio t at its bus, and the impedance z lies between the ratios. Two windings become one
branch with the tap t1/t2 and the impedance z·t2². Three become a branch from each winding's bus to a new star bus.
"""

import numpy as np

from ...network.tables import ISOLATED, PQ
from ...table import Bools, Complexes, Floats, Ints
from ..draft import Draft, held_voltage
from ..text import error_at
from .sections import Fields, RawFile, split

_PAIRS = ("1-2", "2-3", "3-1")
_STATUS_WITHOUT_WINDING = np.array([4, 2, 3])
_HOLDS_VOLTAGE, _HOLDS_MW = 1, (3, 5)  # values of COD
_LONGEST_TABLE = 1000  # numbers; PSS/E allows 99 points
_STAR_VOLTAGES = {"vm_min_pu": 0.5, "vm_max_pu": 1.5}  # no real bus, so no limit that should bind


def add_transformers(draft: Draft, file: RawFile) -> None:
    """Add the branches in the file's order, and the star buses after all others."""
    head, body = file.records("transformer"), file.records("transformer impedance")
    triple = head.whole("K") != 0
    windings = _Windings(draft, head, file.records("transformer winding"), triple)
    unit, place, first = windings.unit, windings.place, windings.first
    status = head.code("STAT", range(5), 1)
    on = (status[unit] != 0) & ~(triple[unit] & (status[unit] == _STATUS_WITHOUT_WINDING[place]))

    far = np.where(triple, 1, windings.ratio[first + 1])
    impedance = _impedances(draft, file, head, body, windings) * far[unit] ** 2
    magnetising = _magnetising(draft, head, body, windings)[unit] * (place == 0)
    ids, names = draft.bus["id"][windings.bus], head.text("NAME")
    ends = ids[first + 1]
    ends[triple] = _add_stars(draft, body.take(triple), windings.bus[first[triple]], names[triple], status[triple])

    used = triple[unit] | (place == 0)
    records = windings.records
    rows = np.zeros(len(unit), dtype=np.int64)
    rows[used] = draft.add(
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
    )
    _add_controls(draft, records.take(used), rows[used], (windings.scale / far[unit])[used], windings.rated[used])


class _Windings:
    """All windings in the file's order. `unit` is each one's transformer, and `place` its place in that, from 0."""

    def __init__(self, draft: Draft, head: Fields, records: Fields, triple: Bools) -> None:
        counts = 2 + triple
        self.records, self.triple = records, triple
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


def _impedances(draft: Draft, file: RawFile, head: Fields, body: Fields, windings: _Windings) -> Complexes:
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
    z, factor = np.array(pairs), _corrections(draft, file, windings)
    place, unit = windings.place, windings.unit
    between_buses = ((head.whole("ZCOD") == 1) & (file.version > 33) | ~windings.triple)[unit]
    z[place, unit] *= np.where(between_buses, factor, 1)
    legs = (z + np.roll(z, 1, axis=0) - np.roll(z, -1, axis=0)) / 2
    legs[np.abs(legs) < 1e-12 * np.abs(z).max(axis=0)] = 0  # what rounding leaves of a zero leg
    return np.where(windings.triple, legs, z)[place, unit] * np.where(between_buses, 1, factor)


def _magnetising(draft: Draft, head: Fields, body: Fields, windings: _Windings) -> Complexes:
    first, second = head.number("MAG1"), head.number("MAG2")
    loss, size = first / 1e6 / draft.base_mva, second * _pair_base(draft, body, "1-2") / draft.base_mva
    measured = (loss - 1j * np.sqrt(np.maximum(size**2 - loss**2, 0))) / windings.nominal[windings.first] ** 2
    return np.where(head.code("CM", (1, 2), 1) == 1, first + 1j * second, measured)


def _corrections(draft: Draft, file: RawFile, windings: _Windings) -> Complexes:
    """Each winding's factor, read off its table at its stored ratio or shift."""
    records, tables = windings.records, _tables(file)
    wanted = records.whole("TAB") * (windings.triple[windings.unit] | (windings.place == 0))
    shifts = np.isin(np.abs(records.whole("COD")), _HOLDS_MW)
    factor, known = np.ones(len(wanted), dtype=complex), np.isin(wanted, list(tables))
    for k in np.flatnonzero(known):
        points, values = tables[wanted[k]]
        by_angle = shifts[k] or points[0] < 0.5 or points[-1] > 1.5
        factor[k] = np.interp(windings.shift[k] if by_angle else windings.ratio[k], points, values)
    if known.any():
        draft.notes.append(f"{known.sum()} impedance(s) are corrected for the stored tap, and stay so if it moves")
    if count := np.count_nonzero(wanted[~known]):
        draft.warn(f"{count} winding(s) name a correction table that the file lacks, and are not corrected")
    return factor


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
            if not np.isfinite(points).all() or not 0 < cells[0] < 1e9:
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
        **{column: draft.bus[column][first_bus] for column in ("area", "zone", "base_kv")},
        **_STAR_VOLTAGES,
    )
    if len(ids):
        draft.notes.append(
            f"{len(ids)} three-winding transformer(s) became three branches each, around star buses from {ids[0]} on"
        )
    return ids


def _add_controls(draft: Draft, winding: Fields, rows: Ints, scale: Floats, rated: Floats) -> None:
    mode = winding.whole("COD")
    holds, shifts = mode == _HOLDS_VOLTAGE, np.isin(mode, _HOLDS_MW)
    ends = winding.number("RMI", 0.9 * rated), winding.number("RMA", 1.1 * rated)
    low, high = winding.number("VMI", 0.9), winding.number("VMA", 1.1)
    draft.add_tap_changers(
        rows,
        holds,
        (scale * ends[0], scale * ends[1]),
        bus=draft.regulated(holds * winding.whole("CONT")),
        positions=winding.whole("NTP", 33),
        **held_voltage(low, high),
    )
    draft.add_phase_shifters(rows, shifts, ends, (low + high) / 2)
    if count := np.count_nonzero((mode != 0) & ~holds & ~shifts):
        draft.notes.append(f"{count} tap control(s) that are switched off, or hold Mvar or a DC line, are not kept")
