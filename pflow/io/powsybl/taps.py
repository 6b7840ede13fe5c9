"""Tap changers: their tables of steps, the position in use, and their controls.

A winding may have a ratio changer and a phase changer. A step multiplies ρ, adds to α, and changes r, x, g and b by
percentages.
"""

from typing import Any, NamedTuple

import numpy as np

from ...notes import Note
from ...table import Bools, Columns, Floats, Ints, Texts, positions, some
from ..data_frames import column, no_lines, words
from ..draft import Draft
from .buses import Places
from .frames import flag, holds_mvar, ids, regulates, target_kv

_QUANTITIES = ("rho", "alpha", "r", "x", "g", "b")
_CONTROLS = ("control", "control_on", "regulated_bus", "band_min_pu", "band_max_pu", "band_min_mva", "band_max_mva")


class WindingData(NamedTuple):
    """The branches of some transformers. `side` is pypowsybl's word for one leg of three, and else blank."""

    transformer: Texts
    side: str
    branch: Ints
    ends: tuple[Ints, Ints]


class _Changers(NamedTuple):
    """Tap changers of one kind, with a matrix for each quantity. Rows are padded with the step in use."""

    kind: str
    frame: Any
    winding: Ints
    size: Ints  # the number of positions
    position: Ints
    steps: Columns
    in_use: Columns  # for every winding, with no effect where it has no such changer


class StepTables:
    """Adds the tables of steps to a draft, and tells each winding what its taps make of it."""

    def __init__(self, places: Places, solved_settings: bool) -> None:
        self.places, self.draft, self.frames = places, places.draft, places.frames
        self._solved = solved_settings
        self.differing: list[str] = []  # the transformers whose solved position is not the input's

    def add(self, windings: WindingData, rated: Columns) -> tuple[Columns, Columns]:
        """From the quantities without taps, those at the positions in use, and the columns of the `winding` table."""
        ratio, phase = self._changers("ratio", windings), self._changers("phase", windings)
        size = len(windings.branch)
        columns: Columns = {name: np.zeros(size) for name in _CONTROLS} | {"control": np.full(size, "", dtype=object)}
        columns |= {name: np.zeros(size) for name in ("positions", "tap_min", "tap_max")}
        columns |= {name: np.zeros(size) for name in ("shift_min_deg", "shift_max_deg")}
        for own, other in ((phase, ratio), (ratio, phase)):
            rows, rest = own.winding, _combined(rated, other.in_use)
            tap, shift = self._add_table(windings, own, {name: values[rows, None] for name, values in rest.items()})
            # The changer that is on speaks for the winding. If neither is, the ratio changer does.
            leads = regulates(own.frame) | (columns["control_on"][rows] == 0)
            for name, values in (self._control(windings, own) | {"positions": own.size}).items():
                columns[name][rows[leads]] = values[leads]
            low, high, values = (
                ("tap_min", "tap_max", tap) if own is ratio else ("shift_min_deg", "shift_max_deg", shift)
            )
            columns[low][rows], columns[high][rows] = values.min(axis=1), values.max(axis=1)
        return _combined(_combined(rated, ratio.in_use), phase.in_use), columns

    def _changers(self, kind: str, windings: WindingData) -> _Changers:
        def of_windings(frame: Any) -> Any:
            return frame[(words(frame, "side") == windings.side) & (positions(windings.transformer, ids(frame)) >= 0)]

        frame, steps = (of_windings(self.frames[f"{kind}_tap_changer{ending}"]) for ending in ("s", "_steps"))
        low, count = column(frame, "low_tap", 0).astype(np.int64), column(frame, "step_count", 1).astype(np.int64)
        given = column(frame, "tap", low)
        solved = column(frame, "solved_tap_position", given)
        solved = np.where((solved >= low) & (solved < low + count), solved, given)
        self.differing += ids(frame)[solved != given].tolist()
        position = (solved if self._solved else given).astype(np.int64)

        winding, changer = positions(windings.transformer, ids(frame)), positions(ids(frame), ids(steps))
        place = steps.index.get_level_values(1).to_numpy(dtype=np.int64) - low[changer]
        step_row = np.full((len(frame), count.max(initial=1)), -1)
        step_row[changer, place] = np.arange(len(steps))
        used = step_row[np.arange(len(frame)), position - low]
        step_row = np.where(step_row < 0, used[:, None], step_row)
        matrices, in_use = {}, {}
        for name in _QUANTITIES:
            values = column(steps, name, name == "rho")
            values = values if name in ("rho", "alpha") else 1 + values / 100
            in_use[name] = np.full(len(windings.branch), float(name != "alpha"))
            matrices[name], in_use[name][winding] = values[step_row], values[used]
        return _Changers(kind, frame, winding, count, position, matrices, in_use)

    def _add_table(self, windings: WindingData, changers: _Changers, rest: Columns) -> tuple[Floats, Floats]:
        """Add what the branch would be at each position. Returns the taps and the shifts."""
        at, rows = _combined(rest, changers.steps), changers.winding
        from_kv, to_kv = (self.places.kv[end[rows], None] for end in windings.ends)
        base_ohm, tap, shift = to_kv**2 / self.draft.base_mva, to_kv / (at["rho"] * from_kv), 0 - at["alpha"]
        matrices = {"tap": tap, "shift_deg": shift, "r_pu": at["r"] / base_ohm, "x_pu": at["x"] / base_ohm}
        matrices |= {"g_pu": at["g"] * base_ohm, "b_pu": at["b"] * base_ohm}
        exists = np.arange(tap.shape[1]) < changers.size[:, None]
        self.draft.add(
            "tap_table",
            no_lines(len(rows)),
            branch=windings.branch[rows] + 1,
            kind=changers.kind,
            on_load=flag(changers.frame, "oltc"),
            first_position=column(changers.frame, "low_tap", 0),
            position=changers.position,
            count=changers.size,
            **{name: np.where(exists, values, 0) for name, values in matrices.items()},
        )
        return tap, shift

    def _control(self, windings: WindingData, changers: _Changers) -> Columns:
        """What the changers hold. A flow is counted into the from end, and a current as its MVA at 1 pu."""
        frame, kv = changers.frame, np.append(self.places.kv, np.nan)
        bus, side = self.places.of_view(frame, "regulating_bus_id"), words(frame, "regulated_side")
        value, half = column(frame, "regulation_value", np.nan), column(frame, "target_deadband", 0) / 2
        if changers.kind == "ratio":
            control = np.where(holds_mvar(frame), "mvar", "voltage")
        else:
            control = np.where(words(frame, "regulation_mode") == "CURRENT_LIMITER", "current", "mw")
        is_voltage, is_current = control == "voltage", control == "current"
        # A flow can be held only at the winding's own terminals. That at the to end is the opposite, less the losses.
        sign = np.select([side == (windings.side or "ONE"), (side == "TWO") & (not windings.side)], [1, -1], np.nan)
        middle = np.where(is_voltage, target_kv(frame), sign * value)
        low, high = (np.where(is_voltage, edge / kv[bus], edge) for edge in (middle - half, middle + half))
        low, high = np.where(is_current, 0, low), np.where(is_current, np.abs(middle) * 3**0.5 * kv[bus] / 1e3, high)
        known = np.isfinite(high) & (~is_voltage | (middle > 0))
        if (lost := regulates(frame) & ~known).any():
            text = f"{lost.sum()} tap control(s) of a dead bus or of another branch's flow are ignored"
            self.draft.notes.append(Note("unusable_tap_control", f"{text}: {some(ids(frame)[lost], 3)}"))
        of_voltage, of_flow = known & is_voltage, known & ~is_voltage
        values = [np.where(known, control, ""), known & regulates(frame), of_voltage * self.places.numbers(bus)]
        values += [np.where(chosen, edge, 0) for chosen in (of_voltage, of_flow) for edge in (low, high)]
        return dict(zip(_CONTROLS, values, strict=True))


def add_acting_changers(draft: Draft, held: Bools) -> None:
    """List the changers that studies may move. A bus that units hold, as marked in `held`, needs no tap to hold it."""
    winding = draft.table("winding")
    branch = winding["branch"] - 1
    on = winding["control_on"] & draft.branch["in_service"][branch]
    low, high = winding["band_min_pu"], winding["band_max_pu"]
    draft.add_tap_changers(
        branch,
        on & (winding["control"] == "voltage") & ~held[draft.find(winding["regulated_bus"])],
        (winding["tap_min"], winding["tap_max"]),
        bus=winding["regulated_bus"],
        vm_set_pu=(low + high) / 2,
        vm_band_pu=high - low,
        positions=winding["positions"],
    )
    shifts, p_set = (
        (winding["shift_min_deg"], winding["shift_max_deg"]),
        winding["band_min_mva"] + winding["band_max_mva"],
    )
    draft.add_phase_shifters(branch, on & (winding["control"] == "mw"), shifts, p_set / 2)


def _combined(first: Columns, second: Columns) -> Columns:
    return {name: first[name] + second[name] if name == "alpha" else first[name] * second[name] for name in first}
