"""Lines, tie lines, boundary lines and transformers.

pypowsybl puts an ideal transformer at end 1, which multiplies the voltage by ρ·exp(jα). Then come a shunt, the series
impedance and the shunt of end 2. With the nominal voltages U1 and U2 of the two buses and the base S, that is a branch
with the impedance z·S/U2², the tap U2/(ρ·U1) and the shift -α.
"""

from typing import Any, NamedTuple

import numpy as np

from ...notes import Note
from ...table import Bools, Complexes, Floats, Ints, Texts, some
from ..data_frames import column, no_lines, words
from .buses import Places, is_connected
from .frames import complex_column, ids
from .taps import StepTables, WindingData

_NO_IMPEDANCE_PU = 1e-8  # below this, pypowsybl too makes one node of the two ends
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}


class RatedEnds(NamedTuple):
    """Terminals that may have limits: pypowsybl's name for each, and the end of a branch that it has become."""

    element: Texts
    side: str
    branch: Ints
    end: str


class BranchReader:
    """Adds the branches to a draft. `split_shunts` puts half of a magnetising or boundary admittance at each end."""

    def __init__(self, places: Places, solved_settings: bool, split_shunts: bool) -> None:
        self.places, self.draft, self.frames = places, places.draft, places.frames
        self.taps = StepTables(places, solved_settings)
        self.rated: list[RatedEnds] = []
        self._far_share = 0.5 if split_shunts else 0.0
        self._open_at_one_end: list[str] = []
        self._add_lines()
        self._add_tie_lines()
        self.boundary_lines, self.boundary_buses = self._add_boundary_lines()
        self._add_two_windings()
        self._add_three_windings()
        if names := self._open_at_one_end:
            text = f"{len(names)} branch(es) are open at one end, which is a bus of its own: {some(names, 3)}"
            self.draft.notes.append(Note("open_ends", text))

    def _add_lines(self) -> None:
        frame = self.frames["lines"]
        ends, on = self._ends(frame, (frame, "1"), (frame, "2"))
        shunts = complex_column(frame, "g1", "b1"), complex_column(frame, "g2", "b2")
        rows = self._add(ids(frame), words(frame), ends, on, complex_column(frame, "r", "x"), shunts)
        self._rate_both_ends(frame, rows)

    def _add_tie_lines(self) -> None:
        """The two halves in series are one π section exactly, so a tie line is one branch and one outage."""
        frame = self.frames["tie_lines"]
        first, second = (self.frames["boundary_lines"].loc[frame[f"boundary_line{side}_id"]] for side in "12")
        ends, on = self._ends(frame, (first, ""), (second, ""))
        z1, z2 = (complex_column(half, "r", "x") for half in (first, second))
        y1, y2 = (complex_column(half, "g", "b") for half in (first, second))
        middle = self._far_share * (y1 + y2)
        z = z1 + z2 + z1 * z2 * middle
        parts = (np.divide(other, z, out=np.full(len(z), 0.5 + 0j), where=z != 0) for other in (z2, z1))
        shunts = [(1 - self._far_share) * own + middle * part for own, part in zip((y1, y2), parts, strict=True)]
        rows = self._add(ids(frame), words(frame), ends, on, z, (shunts[0], shunts[1]))
        self.draft.branch["circuit"][rows] = words(frame, "pairing_key")
        self.rated += [RatedEnds(ids(first), "NONE", rows, "from"), RatedEnds(ids(second), "NONE", rows, "to")]

    def _add_boundary_lines(self) -> tuple[Any, Ints]:
        """Those that have no other half. Each ends at a new bus, which stands for the neighbouring grid."""
        frame = self.frames["boundary_lines"]
        frame = frame[words(frame, "tie_line_id") == ""]
        near, on = self.places.at(frame)
        key = words(frame, "pairing_key")
        name = np.where(key != "", key, ids(frame, " boundary"))
        far = self.places.add_beside(near, self.places.kv[near], ids(frame, " boundary"), name)
        shunts = self._shared(complex_column(frame, "g", "b"))
        rows = self._add(ids(frame), words(frame), (near, far), on, complex_column(frame, "r", "x"), shunts)
        self.draft.branch["circuit"][rows] = key
        self.rated.append(RatedEnds(ids(frame), "NONE", rows, "from"))
        return frame, far

    def _add_two_windings(self) -> None:
        frame = self.frames["2_windings_transformers"]
        ends, on = self._ends(frame, (frame, "1"), (frame, "2"))
        wholes = self.draft.add("transformer", no_lines(len(frame)), id=ids(frame, " transformer"), name=words(frame))
        rated_kv = column(frame, "rated_u1", np.nan), column(frame, "rated_u2", np.nan)
        self._rate_both_ends(frame, self._add_windings(frame, "", wholes, ends, on, rated_kv))

    def _add_three_windings(self) -> None:
        frame, places = self.frames["3_windings_transformers"], self.places
        if not len(frame):
            return
        on = np.any([is_connected(frame, side) for side in _SIDES], axis=0)
        ends, star_kv = [places.branch_end(frame, side, on) for side in _SIDES], column(frame, "rated_u0", np.nan)
        stars = places.add_beside(ends[0], star_kv, ids(frame, " star"), words(frame))
        lines = no_lines(len(frame))
        wholes = self.draft.add("transformer", lines, id=ids(frame), name=words(frame), star_bus=places.numbers(stars))
        for side, end in zip(_SIDES, ends, strict=True):
            rated_kv = column(frame, f"rated_u{side}", np.nan), star_kv
            rows = self._add_windings(frame, side, wholes, (end, stars), on, rated_kv)
            self.rated.append(RatedEnds(ids(frame), _SIDES[side], rows, "from"))
            self._open_at_one_end += ids(frame, f" {side}")[on & ~is_connected(frame, side)].tolist()

    def _add_windings(
        self, frame: Any, leg: str, wholes: Ints, ends: tuple[Ints, Ints], on: Bools, rated_kv: tuple[Floats, Floats]
    ) -> Ints:
        """Add the branch of each two-winding transformer, or one `leg` of each three-winding one."""
        ending, first = f" {leg}".rstrip(), len(self.draft.branch["id"])
        windings = WindingData(ids(frame), _SIDES.get(leg, ""), first + np.arange(len(frame)), ends)
        r, x, g, b = (column(frame, name + leg, 0) for name in "rxgb")
        rated = {"rho": rated_kv[1] / rated_kv[0], "alpha": np.zeros(len(frame)), "r": r, "x": x, "g": g, "b": b}
        now, controls = self.taps.add(windings, rated)
        z, shunts = now["r"] + 1j * now["x"], self._shared(now["g"] + 1j * now["b"])
        rows = self._add(ids(frame, ending), words(frame), ends, on, z, shunts, (now["rho"], now["alpha"]))
        self.draft.add(
            "winding",
            no_lines(len(frame)),
            id=ids(frame, " winding" + ending),
            transformer=wholes + 1,
            branch=rows + 1,
            rated_kv=rated_kv[0],
            other_rated_kv=0 if leg else rated_kv[1],
            **controls,
        )
        return rows

    def _ends(self, frame: Any, *terminals: tuple[Any, str]) -> tuple[tuple[Ints, Ints], Bools]:
        """The buses of branches with two ends. A branch is in service while one end is connected."""
        first, second = (is_connected(*terminal) for terminal in terminals)
        self._open_at_one_end += ids(frame)[first != second].tolist()
        start, end = (self.places.branch_end(*terminal, first | second) for terminal in terminals)
        return (start, end), first | second

    def _shared(self, admittance: Complexes) -> tuple[Complexes, Complexes]:
        return (1 - self._far_share) * admittance, self._far_share * admittance

    def _rate_both_ends(self, frame: Any, rows: Ints) -> None:
        self.rated += [RatedEnds(ids(frame), "ONE", rows, "from"), RatedEnds(ids(frame), "TWO", rows, "to")]

    def _add(
        self,
        id: Texts,
        name: Texts,
        ends: tuple[Ints, Ints],
        on: Bools,
        z_ohm: Complexes,
        shunts: tuple[Complexes, Complexes],
        ratio: tuple[Floats, Floats] | None = None,
    ) -> Ints:
        """Add branches from pypowsybl's model. `ratio` is ρ with α in degrees, and lines have none."""
        rho, alpha = ratio or (1.0, 0.0)
        from_kv, to_kv = self.places.kv[ends[0]], self.places.kv[ends[1]]
        base_ohm, tap = to_kv**2 / self.draft.base_mva, to_kv / (rho * from_kv)
        z = z_ohm / base_ohm
        z[np.abs(z) < _NO_IMPEDANCE_PU] = 0
        # Equal susceptances at the two ends are the branch's charging, which every format can hold.
        charging = np.where(shunts[0].imag == shunts[1].imag, shunts[0].imag, 0)
        start, end = ((shunt - 1j * charging) * base_ohm for shunt in shunts)
        return self.draft.add(
            "branch",
            no_lines(len(id)),
            id=id,
            name=name,
            from_bus=self.places.numbers(ends[0]),
            to_bus=self.places.numbers(ends[1]),
            in_service=on,
            r_pu=z.real,
            x_pu=z.imag,
            b_pu=2 * charging * base_ohm,
            tap=tap if ratio else np.where(tap == 1, 0, tap),
            shift_deg=0 - alpha,
            g_from_pu=start.real / tap**2,
            b_from_pu=start.imag / tap**2,
            g_to_pu=end.real,
            b_to_pu=end.imag,
        )
