"""Lines, transformers and series compensators, with their shunts and controls."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...notes import Note
from ...table import Bools, Floats, Ints
from ..draft import Draft, held_voltage
from .sections import PwfFile, Section


class Circuits:
    """Finds the branch that a record names by its buses, in either order, and its circuit."""

    def __init__(self, draft: Draft) -> None:
        self.draft, branch = draft, draft.branch
        keys = zip(branch["from_bus"].tolist(), branch["to_bus"].tolist(), branch["circuit"], strict=True)
        self.rows: dict[tuple[int, int, str], int] = {}
        for row, (start, end, circuit) in enumerate(keys):
            for key in (circuit, ""):  # a blank circuit is the first
                self.rows.setdefault((min(start, end), max(start, end), key), row)

    def find(self, records: Section) -> tuple[Ints, Bools]:
        """The branches' indices, and whether each record names its branch backwards."""
        start, end, circuit = records.whole("from bus", None), records.whole("to bus", None), records.label("circuit")
        keys = zip(np.minimum(start, end).tolist(), np.maximum(start, end).tolist(), circuit, strict=True)
        rows = np.array([self.rows.get(key, -1) for key in keys], dtype=np.int64)
        records.refuse(rows < 0, lambda k: f"there is no circuit {circuit[k] or 1} from bus {start[k]} to {end[k]}")
        return rows, self.draft.branch["from_bus"][rows] != start

    def add_end_shunts(self, records: Section, near_mvar: Floats, far_mvar: Floats) -> None:
        """Add shunts at the ends of the branches, as the records name those ends."""
        rows, backwards = self.find(records)
        np.add.at(self.draft.branch["b_from_pu"], rows, np.where(backwards, far_mvar, near_mvar) / self.draft.base_mva)
        np.add.at(self.draft.branch["b_to_pu"], rows, np.where(backwards, near_mvar, far_mvar) / self.draft.base_mva)


def _number_blank_circuits(draft: Draft) -> None:
    """A branch without a circuit takes the lowest number that is free between its buses."""
    start, end, circuit = (draft.branch[column] for column in ("from_bus", "to_bus", "circuit"))
    pairs = list(zip(np.minimum(start, end).tolist(), np.maximum(start, end).tolist(), strict=True))
    taken = set(zip(pairs, circuit, strict=True))
    tried: dict[tuple[int, int], Iterator[int]] = defaultdict(lambda: itertools.count(1))
    for row in np.flatnonzero(circuit == "").tolist():
        circuit[row] = next(name for name in map(str, tried[pairs[row]]) if (pairs[row], name) not in taken)


def add_branches(draft: Draft, file: PwfFile, lines: Section) -> Circuits:
    """Add DLIN's rows, then DCSC's."""
    _add(
        draft,
        lines,
        r_pu=lines.number("R") / 100,
        x_pu=lines.number("X") / 100,
        b_pu=lines.number("charging") / draft.base_mva,
        tap=lines.number("tap"),
        shift_deg=0 - lines.number("shift"),
    )
    if series := file.records("DCSC"):
        _add(draft, series, x_pu=np.where(series.letter("bypass") == "L", 0, series.number("X") / 100))
        text = f"{len(series)} series compensator(s) became branches of their stored reactance"
        draft.notes.append(Note("fixed_series_compensators", text))
    _number_blank_circuits(draft)
    circuits = Circuits(draft)
    _add_line_shunts(draft, file.records("DSHL"), circuits)
    _add_transformers(draft, lines, file.records("DCTR"), circuits)
    return circuits


def _add(draft: Draft, records: Section, **columns: Floats) -> None:
    draft.add(
        "branch",
        records.lines,
        from_bus=draft.bus["id"][draft.rows(records, "from bus")],
        to_bus=draft.bus["id"][draft.rows(records, "to bus")],
        circuit=records.label("circuit"),
        in_service=records.on(),
        rate_a_mva=records.number("normal"),
        rate_b_mva=records.number("emergency"),
        rate_c_mva=records.number("equipment"),
        **columns,
    )


def _add_line_shunts(draft: Draft, shunts: Section, circuits: Circuits) -> None:
    mvar = np.array([shunts.number("from Mvar"), shunts.number("to Mvar")])
    on = np.array([shunts.on("from status"), shunts.on("to status")])
    circuits.add_end_shunts(shunts, *(mvar * on))
    if count := np.count_nonzero(mvar[~on]):
        text = f"{count} line shunt(s) out of service are left out: {mvar[~on].sum():z.1f} Mvar"
        draft.notes.append(Note("idle_line_shunts", text))


def _add_transformers(draft: Draft, lines: Section, controls: Section, circuits: Circuits) -> None:
    """A branch is a transformer if it has a tap, a shift or a range of either."""
    branch = draft.branch
    rows, (named, _) = np.arange(len(branch["tap"])), circuits.find(controls)

    def of_lines(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, len(rows) - len(lines)))

    def of_controls(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(rows), values.dtype)
        spread[named] = values
        return spread

    ratios = of_lines(lines.number("lowest tap")), of_lines(lines.number("highest tap"))
    moves, positions = ratios[0] != ratios[1], of_lines(lines.whole("positions"))
    wanted = moves * of_lines(lines.whole("controlled bus", branch["from_bus"][: len(lines)]))
    held = draft.regulated(wanted)
    # A tap holds its bus's stored voltage, unless DCTR gives a band.
    low = draft.bus["vm_pu"][draft.find(held)]
    high = low.copy()
    low[named], high[named] = controls.number("Vmin", low[named]), controls.number("Vmax", high[named])
    draft.add_tap_changers(rows, moves, ratios, bus=held, positions=positions, **held_voltage(low, high))

    at_start = controls.whole("metered bus", controls.whole("from bus")) == branch["from_bus"][named]
    target, control = np.where(at_start, 1, -1) * controls.number("target"), controls.letter("control")
    shifts = 0 - controls.number("lowest shift"), 0 - controls.number("highest shift")
    draft.add_phase_shifters(named, control == "P", shifts, target)
    if count := np.count_nonzero(control == "C"):
        text = f"{count} phase shifter control(s) that hold a current are not kept"
        draft.notes.append(Note("shifter_controls_unused", text))

    holds_mw, holds_voltage, turns = of_controls(control == "P"), held != 0, of_controls(shifts[0] != shifts[1])
    mw = of_controls((control == "P") * target) + 0
    draft.add_two_winding(
        rows,
        (branch["tap"] != 0) | (branch["shift_deg"] != 0) | moves | turns | holds_mw,
        positions=np.where(moves, positions, of_controls(controls.whole("positions", strict=False))),
        tap_min=np.minimum(*ratios),
        tap_max=np.maximum(*ratios),
        shift_min_deg=of_controls(np.minimum(*shifts)),
        shift_max_deg=of_controls(np.maximum(*shifts)),
        control=np.where(holds_mw, "mw", np.where(holds_voltage, "voltage", "")),
        control_on=holds_mw | holds_voltage,
        regulated_bus=held,
        # A minus sign puts a remote bus beyond the transformer, as seen from its tap.
        regulates_own_side=holds_voltage & ((held == branch["from_bus"]) | ((wanted > 0) & (held != branch["to_bus"]))),
        band_min_pu=holds_voltage * np.minimum(low, high),
        band_max_pu=holds_voltage * np.maximum(low, high),
        band_min_mva=mw,
        band_max_mva=mw,
    )


def open_ends(draft: Draft, lines: Section) -> None:
    """A line that is open at one end carries nothing through, but still charges from the other."""
    start, end, on = lines.on("from end"), lines.on("to end"), lines.on()
    draft.branch["in_service"][np.flatnonzero(~start & ~end)] = False
    rows = np.flatnonzero(on & (start != end))
    yff, yft, ytf, ytt = draft.two_ports(rows)
    shunts = np.where(start[rows], yff - yft * ytf / ytt, ytt - yft * ytf / yff)
    buses = np.where(start[rows], draft.branch["from_bus"][rows], draft.branch["to_bus"][rows])
    draft.replace_by_shunts(rows, buses, shunts, "open at one end")
