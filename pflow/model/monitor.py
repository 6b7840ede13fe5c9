"""What is watched, and its limits. Every study that lists or meets a violation reads them here."""

import copy
from typing import Any, Self

import numpy as np

from .. import options
from ..errors import InputError
from ..network.model import Network, bus_rows, row_indices
from ..notes import Note
from ..table import Bools, Floats, Ints, sum_by, texts
from ..violations import VIOLATION_KINDS
from .case import Case
from .change import NO_ROWS

KINDS = texts(*VIOLATION_KINDS)
SIGN = np.array([kind.sign for kind in VIOLATION_KINDS.values()])  # 1 for an upper limit
LEAST_BREACH_MVAR = 1e-4
RATING_NOTES = (
    "no_ratings",
    "rating_unset",
    "current_ratings",
)  # the codes of notes that matter only where flows are checked
_UNLIMITED_MVA = 1e10


def margins(tol_mva: float) -> Floats:
    """How far past its limit a value of each kind must be to count as a breach, so that one on its limit does not."""
    mvar = max(LEAST_BREACH_MVAR, 2 * tol_mva)  # a bus that is held at a reactive limit stands off it by its mismatch
    return np.array([1e-6, 1e-7, 1e-7, mvar, mvar, 1e-4, 1e-4])


def ratings(net: Network, which: str) -> Floats:
    """Rating A, B or C of every branch row in MVA, NaN where there is no limit. An unset B or C falls back to A."""
    rating = getattr(net.branch, f"rate_{which.lower()}_mva")
    if rating is not net.branch.rate_a_mva:
        rating = np.where(rating > 0, rating, net.branch.rate_a_mva)
    return np.where((rating > 0) & (rating < _UNLIMITED_MVA), rating, np.nan)


def larger_current(flows: Floats, vm: Floats) -> Floats:
    """Each branch's larger current, as MVA at 1 pu, from the four rows of P and Q and the two of |V| at its ends."""
    current = np.maximum(np.hypot(flows[0], flows[1]) / vm[0], np.hypot(flows[2], flows[3]) / vm[1])
    return np.where((flows[0] == 0) & np.isnan(current), 0.0, current)  # an open branch at a dead bus


def selection(net: Network, branches: Any, buses: Any) -> tuple[Bools, Bools]:
    """Masks of the branch rows and the bus numbers that a user chose to watch. None chooses all."""
    of_branches, of_buses = np.full(len(net.branch), branches is None), np.full(len(net.bus), buses is None)
    if branches is not None:
        of_branches[row_indices("branch", branches, len(net.branch))] = True
    if buses is not None:
        of_buses[bus_rows(net, buses)] = True
    return of_branches, of_buses


class Monitor:
    """Limits by the network's own rows, in its units. NaN or infinity means none, and a star point has none.

    It serves the case that it was built for, and every case that a change makes of it. `current_ratings` is None for a
    study that has no such option.
    """

    def __init__(
        self,
        case: Case,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        watched: tuple[Bools, Bools] | None = None,
        current_ratings: bool | None = None,
    ) -> None:
        self._net = net = case.grid.net
        rating = options.choice("rating", rating.upper() if isinstance(rating, str) else rating, ("A", "B", "C"))
        self.rating_mva = ratings(net, rating)
        self.vm_min = _band(net.bus.vm_min_pu, "vm_min_pu", vm_min_pu)
        self.vm_max = _band(np.where(net.bus.vm_max_pu > 0, net.bus.vm_max_pu, np.inf), "vm_max_pu", vm_max_pu)
        if len(net.transformer) and (stars := case.topology.is_star).any():
            self.vm_min, self.vm_max = np.where(stars, 0.0, self.vm_min), np.where(stars, np.inf, self.vm_max)
        if vm_min_pu is not None and vm_max_pu is not None and vm_min_pu >= vm_max_pu:
            raise InputError(f"vm_min_pu ({vm_min_pu}) must be below vm_max_pu ({vm_max_pu})")
        # Screens and batches list the violations of these branches and buses alone.
        self.watched_branches, self.watched_buses = watched or selection(net, None, None)

        rows = case.grid.branch_row
        if case.grid.merging:
            rows = np.append(rows, case.grid.merging.inside)
        rated = np.isfinite(self.rating_mva).take(rows)
        self.has_ratings, self.notes = bool(rated.any()), list[str]()
        if not self.has_ratings:
            self.notes.append(Note("no_ratings", "no branch has a rating, so no overload can be found"))
        elif rating != "A" and (unset := rated & (getattr(net.branch, f"rate_{rating.lower()}_mva")[rows] == 0)).any():
            text = f"{unset.sum()} branch(es) have no rating {rating}, and are held to rating A"
            self.notes.append(Note("rating_unset", text))
        as_currents = current_ratings is not None and options.flag("current_ratings", current_ratings)
        self.by_current: Bools = net.branch.rated_by_current & as_currents
        self._free_buses = NO_ROWS
        if (
            current_ratings is not None
            and not as_currents
            and (count := np.count_nonzero(rated & net.branch.rated_by_current[rows]))
        ):
            text = f"the ratings of {count} branch(es) are currents, and are checked as MVA: current_ratings is off"
            self.notes.append(Note("current_ratings", text))

    def without_mvar_limits(self, buses: Ints) -> Self:
        """A monitor that does not check the units' Mvar at some bus rows."""
        other = copy.copy(self)
        other._free_buses = buses
        return other

    def bus_limits(self, case: Case) -> Floats:
        """Four rows: the least and the largest voltage, and the least and the largest Mvar of the running units."""
        gen, size = self._net.gen, len(self.vm_min)
        bus, limits = case.grid.topology.gen_bus[case.gen_row], np.full((4, size), np.nan)
        limits[0], limits[1] = self.vm_min, self.vm_max
        for row, q_mvar in ((2, gen.q_min_mvar), (3, gen.q_max_mvar)):
            limits[row, bus] = sum_by(bus, q_mvar[case.gen_row], size)[bus]
        limits[2:, self._free_buses] = np.nan
        return limits

    def gen_limits(self, case: Case) -> Floats:
        """Two rows: the least and the largest MW of each running unit."""
        return np.where(case.topology.running, [self._net.gen.p_min_mw, self._net.gen.p_max_mw], np.nan)

    def loading_pct(self, flow_mva: Floats | float) -> Floats:
        """The loading of every branch row, from the flow at its larger end. The last axis goes by branch."""
        return flow_mva * (100 / self.rating_mva)


def _band(own: Floats, name: str, value: float | None) -> Floats:
    return own if value is None else np.full(len(own), options.positive(name, value, or_zero=True))
