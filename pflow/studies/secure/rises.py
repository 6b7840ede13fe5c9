"""The many small breaches of a large grid, which are too many to get cuts.

An optimum rides hundreds of limits, and nearly every outage takes it a little past some. What an outage adds to a far
voltage or flow, its *rise*, changes little with the dispatch. So the last rise that was seen stands in for a power flow
and a cut. All the rises of one limit together put a price on the margin that the base case keeps from it.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.secure.tables import OF_POWER, VM_MAX, VM_MIN, Dispatch
from ...opf.blocks import LinearRows, Quantities, Term
from ...table import Floats, Ints, sum_by
from ..filtering import ranked
from .base_case import BaseCase
from .builder import Builder
from .choice import Pairs, nearness
from .passes import Found
from .system import SecureSystem

_RANKS = np.array([0, 1, 4, 16, 64])  # of a limit's rises, at which the price of its margin changes
_SMALL = 2.0  # times a limit's nearness: a larger rise depends too much on the dispatch
_SAFETY, _LEAST_SAFETY = 1.2, 2e-3  # the margin for a rise: a factor, and a share of the nearness besides


class Margins(NamedTuple):
    """For some limits, the margin that is free of any price, and blocks of the price for giving it up."""

    limit: Ints
    outage: Ints  # that with the largest rise
    margin: Floats
    width: Floats
    price: Floats

    def branches(self, system: SecureSystem) -> Ints:
        """Those whose ratings are among the limits."""
        return self.limit[self.limit < system.plant.first[VM_MIN]]

    def add_to(
        self, builder: Builder, base: BaseCase, dispatch: Dispatch, power: Ints
    ) -> list[tuple[Quantities, Ints, Ints]]:
        """Add them to a master problem with these unknowns for flows. Returns the rows, with their pairs."""
        system, plant, vm = base.system, base.system.plant, base.network.vm
        given_up = base.excess(dispatch)[self.limit] + self.margin
        below = np.column_stack([np.zeros(len(self.limit)), np.cumsum(self.width[:, :-1], axis=1)])
        blocks = builder.new(np.clip(given_up[:, None] - below, 0.0, self.width), 0.0, self.width)
        builder.add_terms(blocks, 0.0, self.price)
        (kind, place), added = system.kinds(self.limit), []
        if len(own := np.flatnonzero(kind < VM_MIN)):
            branch = place[own]
            rating = plant.rating[branch] - self.margin[own]
            ends = vm[system.grid.ends[branch]]
            rows = builder.soft_ratings(power[branch], ends, plant.by_current[branch], rating, blocks[own])
            added.append((rows, self.outage[own].repeat(2), self.limit[own].repeat(2)))
        if len(own := np.flatnonzero(kind >= VM_MIN)):
            sign, row = np.where(kind[own] == VM_MAX, 1.0, -1.0), np.arange(len(own))
            upper = sign * plant.band[place[own], kind[own] - VM_MIN] - self.margin[own]
            rows = Quantities("margin", self.limit[own], np.full(len(own), -np.inf), upper)
            terms = Term.of(row, vm[place[own]], sign), Term.of(row[:, None], blocks[own], -1.0)
            builder.parts.add(LinearRows(rows, *terms))
            added.append((rows, self.outage[own], self.limit[own]))
        return added


class Rises(NamedTuple):
    """The small rises that are known, each of a pair of outage and limit."""

    outage: Ints
    limit: Ints
    rise: Floats

    @classmethod
    def none(cls) -> "Rises":
        """No pair."""
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    def updated(self, system: SecureSystem, found: Found, excess: Floats) -> "Rises":
        """With what was found where the base case has that excess. A pair that is no longer listed keeps its limit."""
        outage, limit = found.limits["item"], found.limits["limit"]
        rise, count = found.limits["excess"] - excess[limit], system.plant.first[-1]
        is_small = (rise > 0) & (rise < _SMALL * nearness(system)[limit])
        is_solved = np.isin(self.outage, found.outages["item"])
        old = self._replace(rise=np.where(is_solved, np.minimum(self.rise, -excess[self.limit]), self.rise))
        kept = ~np.isin(self.outage * count + self.limit, outage * count + limit) & (old.rise > 0)
        new = outage, limit, rise
        return Rises._make(np.append(a[kept], b[is_small]) for a, b in zip(old, new, strict=True))

    def penalties(self, system: SecureSystem, excess: Floats) -> Floats:
        """What they cost each outage, where the base case has that excess."""
        breach = excess[self.limit] + self.rise
        return sum_by(self.outage[breach > 0], system.charge(breach[breach > 0]), system.outages.size)

    def margins(self, system: SecureSystem, cut: Pairs) -> Margins:
        """The margins for the pairs that have no cut."""
        count, near = system.plant.first[-1], nearness(system)
        own = np.flatnonzero(~np.isin(self.outage * count + self.limit, cut.outage * count + cut.limit))
        order, rank = ranked(self.limit[own], self.rise[own])
        own, rank = own[order][rank <= _RANKS[-1]], rank[rank <= _RANKS[-1]]
        first, row = own[rank == 0], np.cumsum(rank == 0) - 1
        margin = np.zeros((len(first), _RANKS[-1] + 1))
        margin[row, rank] = _SAFETY * self.rise[own] + _LEAST_SAFETY * near[self.limit[own]]

        # Giving up the margin from one rise to the next breaches the limit under that many more outages.
        steps, outages = -np.diff(margin), np.arange(1, _RANKS[-1] + 1)
        width = np.add.reduceat(steps, _RANKS[:-1], axis=1)
        mean = np.add.reduceat(steps * outages, _RANKS[:-1], axis=1) / np.where(width > 0, width, 1.0)
        width = np.column_stack([width, np.full(len(first), np.inf)])
        price = np.column_stack([mean, np.bincount(row)]) * system.plant.price[OF_POWER, 0]
        return Margins(self.limit[first], self.outage[first], margin[:, 0], width, price)
