"""The transformers of the oldest versions: a branch with a RATIO or an ANGLE, and perhaps a record that adjusts it."""

import numpy as np

from ...notes import Note
from ...table import Ints, some
from ..draft import Draft
from . import layout
from .sections import Fields, RawFile
from .transformers import HOLDS_MVAR, HOLDS_MW, HOLDS_VOLTAGE, add_controls, add_corrections


def add_adjusted_transformers(draft: Draft, file: RawFile) -> None:
    """Give these branches, which are there already, their rows of `transformer` and `winding`, and their controls."""
    branch, adjustments = draft.branch, file.records("transformer adjustment")
    adjusted = _branch_rows(draft, adjustments)
    if (adjusted < 0).any():
        text = f"adjustments of branches that the file lacks are ignored: lines {some(adjustments.lines[adjusted < 0])}"
        draft.notes.append(Note("record_without_branch", text))
    adjustments, adjusted = adjustments.take(adjusted >= 0), adjusted[adjusted >= 0]
    rows = np.union1d(np.flatnonzero((branch["tap"] != 0) | (branch["shift_deg"] != 0)), adjusted)
    lines, place = draft.lines["branch"][rows], np.searchsorted(rows, adjusted)
    lines[place] = adjustments.lines
    cells = np.full(len(rows), "", dtype=object)
    cells[place] = _as_windings(adjustments, branch["from_bus"][adjusted])
    windings = Fields("transformer winding", list(zip(lines.tolist(), cells, strict=True)), layout.FIRST_WITH_WINDINGS)

    ratio, ones = np.where(branch["tap"][rows] == 0, 1, branch["tap"][rows]), np.ones(len(rows))
    tables, factor = add_corrections(draft, file, windings, ratio, branch["shift_deg"][rows], ones > 0)
    branch["tap"][rows] = ratio
    branch["r_pu"][rows] *= factor.real
    branch["x_pu"][rows] *= factor.real
    wholes = draft.add("transformer", lines, star_bus=np.zeros(len(rows), dtype=np.int64))
    controls = add_controls(draft, windings, rows, ones, ones)
    draft.add("winding", lines, transformer=wholes + 1, branch=rows + 1, correction=tables, **controls)


def _branch_rows(draft: Draft, adjustments: Fields) -> Ints:
    """The branch of each adjustment, which may name it from either end, or -1."""
    start, end, circuit = (draft.branch[name].tolist() for name in ("from_bus", "to_bus", "circuit"))
    known = {
        key: row for ends in ((end, start), (start, end)) for row, key in enumerate(zip(*ends, circuit, strict=True))
    }
    buses = (np.abs(adjustments.whole(field, None)).tolist() for field in "IJ")
    return np.array([known.get(key, -1) for key in zip(*buses, adjustments.text("CKT", "1"), strict=True)], dtype=int)


def _as_windings(adjustments: Fields, tapped_bus: Ints) -> list[str]:
    """The same controls as records of windings. No field says what is held, so that follows from the ranges."""
    high, low, step = (
        adjustments.number("RMA", 1.5),
        adjustments.number("RMI", 0.51),
        adjustments.number("STEP", 0.00625),
    )
    upper, lower, target = adjustments.number("VMA", 1.5), adjustments.number("VMI", 0.51), adjustments.whole("ICONT")
    in_degrees = (np.minimum(low, high) <= 0) | (np.maximum(low, high) > 2)
    in_mvar = (target == 0) & ((lower < 0.5) | (upper > 1.5))
    code = np.select([in_degrees & (low != high), target != 0, in_mvar], [HOLDS_MW[0], HOLDS_VOLTAGE, HOLDS_MVAR], 0)
    code *= np.where(adjustments.whole("CNTRL", 1) == 0, -1, 1)
    target = np.where(np.abs(target) == tapped_bus, -tapped_bus, target)
    steps = np.abs(high - low) / step
    count = np.where((step > 0) & (steps < 9999), steps.round() + 1, 9999)  # a step of 0 means no steps at all
    columns = code, target, high, low, upper, lower, count, adjustments.whole("TABLE")
    return [",,,,,," + ",".join(map(str, row)) for row in zip(*(column.tolist() for column in columns), strict=True)]
