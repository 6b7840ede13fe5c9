"""What is watched, and its limits. Every study that lists or meets a violation reads them here."""

import copy
from typing import Any, Self

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.tables import LOST_LOAD
from ..network.model import Network, bus_rows, row_indices
from ..notes import Note
from ..table import Bools, Floats, Ints, filled, sum_by, texts
from ..violations import VIOLATION_KINDS
from .case import Case, per_case
from .change import NO_ROWS
from .criteria import EMERGENCY, NO_CRITERIA, Criteria, rating_set
from .temporary_limits import TemporaryLimits

KINDS = texts(*VIOLATION_KINDS)
SIGN = np.array([kind.sign for kind in VIOLATION_KINDS.values()])  # 1 for an upper limit
VOLTAGE_DROP, VOLTAGE_RISE, INTERFACE_MIN, INTERFACE_MAX = range(LOST_LOAD + 1, len(KINDS))  # no kernel lists these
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
    return np.array([1e-6, 1e-7, 1e-7, mvar, mvar, 1e-4, 1e-4, 1e-4, 1e-7, 1e-7, 1e-4, 1e-4])


def ratings(net: Network, which: str) -> Floats:
    """Rating A, B or C of every branch row in MVA, NaN where there is no limit. An unset B or C falls back to A."""
    rating = _rate(net, which)
    if rating is not net.branch.rate_a_mva:
        rating = np.where(rating > 0, rating, net.branch.rate_a_mva)
    return np.where((rating > 0) & (rating < _UNLIMITED_MVA), rating, np.nan)


def larger_current(flows: Floats, vm: Floats) -> Floats:
    """Each branch's larger current, as MVA at 1 pu, from the four rows of P and Q and the two of |V| at its ends."""
    current = np.maximum(np.hypot(flows[0], flows[1]) / vm[0], np.hypot(flows[2], flows[3]) / vm[1])
    return np.where((flows[0] == 0) & np.isnan(current), 0.0, current)  # an open branch at a dead bus


def selection(net: Network, branches: Any, buses: Any, or_all: bool = True) -> tuple[Bools, Bools]:
    """Masks of the branch rows and the bus numbers that a user chose to watch. None chooses all, or else none."""
    of_branches = filled(len(net.branch), branches is None and or_all)
    of_buses = filled(len(net.bus), buses is None and or_all)
    if branches is not None:
        of_branches[row_indices("branch", branches, len(net.branch))] = True
    if buses is not None:
        of_buses[bus_rows(net, buses)] = True
    return of_branches, of_buses


class Monitor:
    """Limits by the network's own rows, in its units. NaN or infinity means none, and a star point has none.

    It serves the case that it was built for, and every case that a change makes of it. `current_ratings` is None for a
    study that has no such option. The `criteria` of a screen add to it, and give `after_outage` its own limits.
    """

    def __init__(
        self,
        case: Case,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        watched: tuple[Bools, Bools] | None = None,
        current_ratings: bool | None = None,
        criteria: Criteria = NO_CRITERIA,
    ) -> None:
        self._net = net = case.grid.net
        self.criteria, self.notes, rating = criteria, list(criteria.notes), rating_set("rating", rating)
        self._stars = case.topology.is_star if len(net.transformer) else None
        self.rating_mva = ratings(net, rating)
        own = net.bus.vm_min_pu, np.where(net.bus.vm_max_pu > 0, net.bus.vm_max_pu, np.inf)
        self.vm_min, self.vm_max = self._band(own, "", *options.band("vm_min_pu", vm_min_pu, "vm_max_pu", vm_max_pu))
        # Screens and batches list the violations of these branches and buses alone.
        self.watched_branches, self.watched_buses = watched or selection(net, None, None)

        rows = case.grid.branch_row
        if case.grid.merging:
            rows = np.append(rows, case.grid.merging.inside)
        self._rows, rated = rows, np.isfinite(self.rating_mva).take(rows)
        self.has_ratings = bool(np.count_nonzero(rated))
        self._outage_limits = self._limits_after_outage() if criteria.differs_after_outage else None
        if not self.after_outage().has_ratings and not self.has_ratings:
            self.notes.append(Note("no_ratings", "no branch has a rating, so no overload can be found"))
        for letter in dict.fromkeys((rating, criteria.outage_rating or rating)):
            if letter != "A" and (unset := np.isfinite(ratings(net, letter)) & (_rate(net, letter) == 0))[rows].any():
                text = f"{unset[rows].sum()} branch(es) have no rating {letter}, and are held to rating A"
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

    def _band(self, own: tuple[Floats, Floats], when: str, *given: float | str | None) -> tuple[Floats, Floats]:
        """The limits of a `Watch` come before the study's, and those before the buses' `own`."""
        bus, band = self._net.bus, list(own)
        for side, (end, value) in enumerate(zip(("min", "max"), given, strict=True)):
            if value == EMERGENCY:
                emergency = getattr(bus, f"vm_emergency_{end}_pu")
                band[side] = np.where(emergency > 0, emergency, band[side])
                if not emergency.any():
                    text = f"no bus has a vm_emergency_{end}_pu, so the normal limit holds after an outage too"
                    self.notes.append(Note("no_emergency_band", text))
            elif value is not None:
                band[side] = np.full(len(bus), value)
            if (watched := self.criteria.by_bus.get(f"{when}vm_{end}_pu")) is not None:
                band[side] = np.where(np.isnan(watched), band[side], watched)
        if (when or self.criteria.by_bus) and (empty := (band[0] >= band[1]) & (own[0] < own[1])).any():
            row, limits = np.argmax(empty), f"{when}vm_min_pu and {when}vm_max_pu"
            ends = f"{band[0][row]:g} and {band[1][row]:g}"
            raise InputError(f"bus {bus.id[row]} has no voltage between its {limits}, which are {ends}")
        if self._stars is not None and self._stars.any():
            return np.where(self._stars, 0.0, band[0]), np.where(self._stars, np.inf, band[1])
        return band[0], band[1]

    def _limits_after_outage(self) -> tuple[Floats, Floats, Floats]:
        net, criteria = self._net, self.criteria
        rating = self.rating_mva if criteria.outage_rating is None else ratings(net, criteria.outage_rating)
        if criteria.outage_duration_s is not None:
            timed = TemporaryLimits(net).rating_mva(criteria.outage_duration_s)
            if np.isnan(timed).all():
                text = "no branch has a temporary limit, so outage_duration_s changes nothing"
                self.notes.append(Note("no_temporary_limits", text))
            rating = np.where(np.isnan(timed), rating, np.where(timed < _UNLIMITED_MVA, timed, np.nan))
        given = criteria.outage_vm_min_pu, criteria.outage_vm_max_pu
        return rating, *self._band((self.vm_min, self.vm_max), "outage_", *given)

    def after_outage(self) -> Self:
        """The monitor whose ratings and band are those that hold after an outage. It may be this one."""
        if self._outage_limits is None:
            return self
        other = copy.copy(self)
        (other.rating_mva, other.vm_min, other.vm_max), other._outage_limits = self._outage_limits, None
        other.has_ratings = bool(np.isfinite(other.rating_mva[self._rows]).any())
        return other

    def without_mvar_limits(self, buses: Ints) -> Self:
        """A monitor that does not check the units' Mvar at some bus rows."""
        other = copy.copy(self)
        other._free_buses = buses
        return other

    def bus_limits(self, case: Case) -> Floats:
        """Four rows: the least and the largest voltage, and the least and the largest Mvar of the running units."""
        limits = np.array([self.vm_min, self.vm_max, *_reactive_ranges(case)])
        if len(self._free_buses):
            limits[2:, self._free_buses] = np.nan
        return limits

    def gen_limits(self, case: Case) -> Floats:
        """Two rows: the least and the largest MW of each running unit."""
        return np.where(case.topology.running, [self._net.gen.p_min_mw, self._net.gen.p_max_mw], np.nan)

    def loading_pct(self, flow_mva: Floats | float) -> Floats:
        """The loading of every branch row, from the flow at its larger end. The last axis goes by branch."""
        return flow_mva * (100 / self.rating_mva)


@per_case
def _reactive_ranges(case: Case) -> Floats:
    gen, size = case.grid.net.gen, len(case.grid.bus_index)
    bus, ranges = case.grid.topology.gen_bus[case.gen_row], filled((2, size), np.nan)
    for side, q_mvar in zip(ranges, (gen.q_min_mvar, gen.q_max_mvar), strict=True):
        side[bus] = sum_by(bus, q_mvar[case.gen_row], size)[bus]
    return ranges


def _rate(net: Network, letter: str) -> Floats:
    return getattr(net.branch, f"rate_{letter.lower()}_mva")
