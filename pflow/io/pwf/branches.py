"""Lines, transformers and series compensators, with their shunts and controls."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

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
        start, end, circuit = records.whole("from bus", None), records.whole("to bus", None), _circuit(records)
        keys = zip(np.minimum(start, end).tolist(), np.maximum(start, end).tolist(), circuit, strict=True)
        rows = np.array([self.rows.get(key, -1) for key in keys], dtype=np.int64)
        records.refuse(rows < 0, lambda k: f"there is no circuit {circuit[k] or 1} from bus {start[k]} to {end[k]}")
        return rows, self.draft.branch["from_bus"][rows] != start

    def add_end_shunts(self, records: Section, near_mvar: Floats, far_mvar: Floats) -> None:
        """Add shunts at the ends of the branches, as the records name those ends."""
        rows, backwards = self.find(records)
        np.add.at(self.draft.branch["b_from_pu"], rows, np.where(backwards, far_mvar, near_mvar) / self.draft.base_mva)
        np.add.at(self.draft.branch["b_to_pu"], rows, np.where(backwards, near_mvar, far_mvar) / self.draft.base_mva)


def _circuit(records: Section) -> np.ndarray:
    return np.array([cell.lstrip("0") for cell in records.cells("circuit")], dtype=object)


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
    rows = _add(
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
        draft.notes.append(f"{len(series)} series compensator(s) became branches of their stored reactance")
    _number_blank_circuits(draft)
    circuits = Circuits(draft)
    shunts = file.records("DSHL")
    circuits.add_end_shunts(
        shunts, *(shunts.number(f"{end} Mvar") * shunts.on(f"{end} status") for end in ("from", "to"))
    )
    _add_controls(draft, lines, rows, file.records("DCTR"), circuits)
    return circuits


def _add(draft: Draft, records: Section, **columns: Floats) -> Ints:
    return draft.add(
        "branch",
        records.lines,
        from_bus=draft.bus["id"][draft.rows(records, "from bus")],
        to_bus=draft.bus["id"][draft.rows(records, "to bus")],
        circuit=_circuit(records),
        in_service=records.on(),
        rate_a_mva=records.number("normal"),
        rate_b_mva=records.number("emergency"),
        rate_c_mva=records.number("equipment"),
        **columns,
    )


def _add_controls(draft: Draft, lines: Section, rows: Ints, controls: Section, circuits: Circuits) -> None:
    ratios = lines.number("lowest tap"), lines.number("highest tap")
    moves = ratios[0] != ratios[1]
    held = draft.regulated(moves * lines.whole("controlled bus", draft.branch["from_bus"][rows]))
    # A tap holds its bus's stored voltage, unless DCTR gives a band.
    low = np.concatenate([draft.bus["vm_pu"][draft.find(held)], np.ones(len(draft.branch["tap"]) - len(rows))])
    high = low.copy()
    named, _ = circuits.find(controls)
    low[named], high[named] = controls.number("Vmin", low[named]), controls.number("Vmax", high[named])
    band = held_voltage(low[rows], high[rows])
    draft.add_tap_changers(rows, moves, ratios, bus=held, positions=lines.whole("positions"), **band)

    start = draft.branch["from_bus"][named]
    sign = np.where(controls.whole("metered bus", controls.whole("from bus")) == start, 1, -1)
    shifts = 0 - controls.number("lowest shift"), 0 - controls.number("highest shift")
    draft.add_phase_shifters(named, controls.letter("control") == "P", shifts, sign * controls.number("target"))
    if count := np.count_nonzero(controls.letter("control") == "C"):
        draft.notes.append(f"{count} phase shifter control(s) that hold a current are not kept")


def open_ends(draft: Draft, lines: Section) -> None:
    """A line that is open at one end carries nothing through, but still charges from the other."""
    start, end, on = lines.on("from end"), lines.on("to end"), lines.on()
    draft.branch["in_service"][np.flatnonzero(~start & ~end)] = False
    rows = np.flatnonzero(on & (start != end))
    yff, yft, ytf, ytt = draft.two_ports(rows)
    shunts = np.where(start[rows], yff - yft * ytf / ytt, ytt - yft * ytf / yff)
    buses = np.where(start[rows], draft.branch["from_bus"][rows], draft.branch["to_bus"][rows])
    draft.replace_by_shunts(rows, buses, shunts, "open at one end")
