"""Which pairs of outage and limit get a cut, and how long the cuts may be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.secure import cut_tables, tables
from ...kernels.secure.tables import Dispatch
from ...table import Bools, Columns, Floats, Ints, sum_by
from ..filtering import ranked
from .base_case import BaseCase
from .responses import feature_starts
from .system import VOLTAGE_SCALE, SecureSystem

_NEAR_RATING, _NEAR_VOLTAGE, _NEAR_OUTPUT = 0.05, 0.003, 0.1  # how near a limit must be for a cut
_PER_LIMIT, _VOLTAGES_PER_OUTAGE = 6, 2  # broken pairs, beside twice as many as were active
_TERMS = 6e4  # the sum of the cuts' squared lengths, which sets the work of a master problem
_CUT_NODES, _LEAST_OUTAGES = 5e6, 300  # the outages that get cuts: times the buses, and at least
_SHORTEST, _LONGEST = 16, 300


class Pairs(NamedTuple):
    """Pairs of outage and limit, sorted, each with its last multiplier."""

    outage: Ints
    limit: Ints
    multiplier: Floats

    @classmethod
    def none(cls) -> "Pairs":
        """No pair."""
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def summed(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """The pairs of all parts, with the sum of their multipliers."""
        outage, limit, multiplier = map(np.concatenate, zip(*parts, strict=True))
        _, first, which = np.unique(outage * (limit.max(initial=0) + 1) + limit, return_index=True, return_inverse=True)
        return cls(outage[first], limit[first], sum_by(which, multiplier, len(first)))

    def only(self, kept: Bools) -> "Pairs":
        """Some of them."""
        return Pairs(self.outage[kept], self.limit[kept], self.multiplier[kept])


def floor(base: BaseCase, dispatch: Dispatch) -> Floats:
    """The excess above which each limit is of interest: it is broken, or it is near and the outage brings it nearer."""
    return np.fmax(-nearness(base.system), np.minimum(base.excess(dispatch) + 1e-6, 0.0))


def nearness(system: SecureSystem) -> Floats:
    """How near each limit must be for a cut."""
    first, rating = system.plant.first, system.plant.rating
    voltages, others = first[tables.Q_MIN] - first[tables.VM_MIN], first[-1] - first[tables.Q_MIN]
    return np.concatenate([_NEAR_RATING * rating, np.full(voltages, _NEAR_VOLTAGE), np.full(others, _NEAR_OUTPUT)])


def chosen(system: SecureSystem, limits: Columns, active: Pairs, widening: int = 1) -> Pairs:
    """The active pairs, and the worst outages for each limit. An outage offers only its worst few voltages."""
    outage, limit, first = limits["item"], limits["limit"], system.plant.first
    urgency = limits["excess"] + 0.01 * np.sqrt(limits["pressure"])

    def worst(among: Ints, group: Ints, if_broken: Ints, if_near: int) -> Ints:
        order, rank = ranked(group[among], urgency[among])
        order = among[order]
        return order[rank < np.where(urgency[order] > 0, if_broken[group[order]], if_near)]

    is_voltage = (limit >= first[tables.VM_MIN]) & (limit < first[tables.Q_MIN])
    quota = _VOLTAGES_PER_OUTAGE + 2 * np.bincount(active.outage, minlength=system.outages.size)
    offered = np.append(np.flatnonzero(~is_voltage), worst(np.flatnonzero(is_voltage), outage, quota, 1))
    quota = _PER_LIMIT + 2 * np.bincount(active.limit, minlength=first[-1])
    taken = worst(offered, limit, widening * quota, widening)
    pairs = Pairs.summed([active, Pairs(outage[taken], limit[taken], np.zeros(len(taken)))])
    # In a very large grid, only the outages with the largest breaches and multipliers can be afforded.
    count, most = system.outages.size, int(max(_CUT_NODES / system.grid.size, _LEAST_OUTAGES) * np.sqrt(widening))
    weight = sum_by(outage[taken], np.maximum(urgency[taken], 1e-9), count)
    weight += sum_by(active.outage, 0.1 * active.multiplier / (system.weight * system.plant.price[0, 0]) + 1e-3, count)
    return pairs.only(np.isin(pairs.outage, np.argsort(-weight, kind="stable")[:most]))


def shortening(base: BaseCase, count: int, reach: float, soft_nodes: Bools) -> cut_tables.Features:
    """How to shorten `count` cuts. A term counts by how far its feature can be expected to move."""
    system, network, (lower, upper) = base.system, base.network, base.model.bounds
    span, units, shunts, first = upper - lower, system.plant.units, system.plant.shunts, feature_starts(system)
    scale = [
        np.ones(first[cut_tables.OF_VM]),
        np.full(system.grid.size, VOLTAGE_SCALE),
        *(
            np.pad(np.minimum(span[own], most), (0, len(units) - len(own)))
            for own, most in ((network.p, 1), (network.q, 0.5))
        ),
        np.minimum(span[network.shunt], 0.5),
        1.0 * soft_nodes.repeat(2),
        np.minimum(shunts["high"] - shunts["low"], 0.5),
        np.minimum(np.minimum(units["ramp"], units["p_max"] - units["p_min"]), 1.0) * units["on"],
    ]
    most = int(np.clip(np.sqrt(_TERMS / max(count, 1)), _SHORTEST, _LONGEST))
    return cut_tables.Features(first, np.concatenate(scale), 0.003, most, reach)
