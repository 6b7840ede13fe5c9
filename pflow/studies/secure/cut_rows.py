"""The cuts as rows of a master problem. `kernels.secure.cuts` derives them."""

import numpy as np

from ...kernels.equations import flow_derivatives
from ...kernels.secure.cut_tables import OF_BASE_IMBALANCE, OF_SHUNT_MOVE, OF_UNIT_MOVE, OF_VM
from ...kernels.secure.tables import OF_POWER, Dispatch
from ...opf.blocks import LinearRows, Quantities, Term
from ...table import Floats, Ints, sum_by
from .base_case import BaseCase
from .builder import Builder
from .passes import Cuts
from .responses import feature_starts
from .system import MARGIN
from .trust import BackOff

_FREE = 1e-3  # of the first block's price: room that is cheaper costs nothing


def branches_of(base: BaseCase, cuts: Cuts) -> Ints:
    """The branches whose flows the cuts refer to."""
    feature = cuts.found.feature
    return np.unique(feature[feature < 2 * len(base.two_ports.y)] // 2)


class CutRows:
    """Each cut may be passed by the sum of its `blocks`, whose cuts are their `owner`.

    `flows` and `imbalances` have the unknowns of the base case's, as branches or nodes x 2, and -1 where there is none.
    """

    def __init__(
        self,
        builder: Builder,
        base: BaseCase,
        dispatch: Dispatch,
        cuts: Cuts,
        flows: Ints,
        imbalances: Ints,
        reach: float,
        back_off: BackOff,
    ) -> None:
        self._builder, self._base, self._system, self._dispatch, self._cuts = builder, base, base.system, dispatch, cuts
        self._first, network = feature_starts(base.system), base.network
        self._unknown = np.full(self._first[-1], -1)  # of each feature
        for kind, unknowns in enumerate((flows, network.vm, network.p, network.q, network.shunt, imbalances)):
            self._unknown[self._first[kind] : self._first[kind] + unknowns.size] = unknowns.ravel()
        self._add_rows(reach, back_off)
        self._add_correction()
        self._add_curvature(flows)

    def _add_rows(self, reach: float, back_off: BackOff) -> None:
        builder, found, count = self._builder, self._cuts.found, len(self._cuts.limit)
        row, plain = np.arange(count).repeat(found.length), found.feature < self._first[OF_SHUNT_MOVE]
        own = Term(row[plain], self._unknown[found.feature[plain]], found.slope[plain])
        terms = Term.joined([own, *self._add_moves(row, reach)])
        at_centre = terms.times(builder.x, count)

        is_free = (found.price < _FREE * self._system.plant.price[OF_POWER, 0]) & np.isfinite(found.width)
        needed = found.excess + found.used - np.where(is_free, found.width, 0.0).sum(axis=1)
        room, price = back_off.room[self._cuts.limit], found.price * self._system.weight
        cheapest = np.where(is_free | (found.width == 0), np.inf, price).min(axis=1, initial=np.inf)
        room = room * (back_off.price[self._cuts.limit] < cheapest)
        width, needed = np.column_stack([room, np.where(is_free, 0.0, found.width)]), needed + room
        price = np.column_stack([back_off.price[self._cuts.limit], price])
        below = np.column_stack([np.zeros(count), np.cumsum(width[:, :-1], axis=1)])
        self.owner, block = np.nonzero(width > 0)
        filled = np.clip(needed[self.owner] - below[self.owner, block], 0.0, width[self.owner, block])
        self.blocks = builder.new(filled, 0.0, width[self.owner, block], self.owner)
        builder.add_terms(self.blocks, 0.0, price[self.owner, block])

        terms = Term.joined([terms, Term.of(self.owner, self.blocks, -1.0)])
        self.rows = Quantities("cut", np.arange(count), np.full(count, -np.inf), at_centre - needed - MARGIN)
        builder.parts.add(LinearRows(self.rows, builder.merged(terms, count)))

    def _add_moves(self, row: Ints, reach: float) -> list[Term]:
        """An unknown for each free move in a cut. For a shunt it is the susceptance after the outage."""
        found, first, plant, network = self._cuts.found, self._first, self._system.plant, self._base.network
        terms = np.flatnonzero(found.feature >= first[OF_SHUNT_MOVE])
        outage = self._cuts.outage[row[terms]]
        _, some, which = np.unique(outage * first[-1] + found.feature[terms], return_index=True, return_inverse=True)
        feature, now, governed = (column[terms[some]] for column in (found.feature, found.value, found.governed))
        is_shunt, (low, high) = feature < first[OF_UNIT_MOVE], np.zeros((2, len(some)))
        shunt, unit = feature[is_shunt] - first[OF_SHUNT_MOVE], feature[~is_shunt] - first[OF_UNIT_MOVE]
        now[is_shunt] += self._dispatch.shunt[shunt]
        low[is_shunt], high[is_shunt] = plant.shunts["low"][shunt], plant.shunts["high"][shunt]
        low[~is_shunt], high[~is_shunt] = -plant.units["ramp"][unit], plant.units["ramp"][unit]
        moves = self._builder.new(now, np.clip(low, now - reach, now), np.clip(high, now, now + reach), outage[some])
        if len(unit):
            self._hold_set_points(unit, moves[~is_shunt], now[~is_shunt], governed[~is_shunt])
        of_shunts = terms[is_shunt[which]]
        before = network.shunt[found.feature[of_shunts] - first[OF_SHUNT_MOVE]]
        return [
            Term(row[terms], moves[which], found.slope[terms]),
            Term(row[of_shunts], before, -found.slope[of_shunts]),
        ]

    def _hold_set_points(self, unit: Ints, moves: Ints, now: Floats, governed: Floats) -> None:
        """Each moved set point leaves room for what the unit's governor adds."""
        units, own, at = self._system.plant.units[unit], np.arange(len(unit)), self._dispatch.p[unit] + now
        lower = np.minimum(units["p_min"] - np.minimum(governed, 0.0), at)
        upper = np.maximum(units["p_max"] - np.maximum(governed, 0.0), at)
        terms = Term.of(own, moves, 1.0), Term.of(own, self._base.network.p[unit], 1.0)
        self._builder.parts.add(LinearRows(Quantities("set_point", unit, lower, upper), *terms))

    def _add_correction(self) -> None:
        """The terms that the cuts leave out, as a linear function that is 0 at the centre."""
        correction, grid, network = self._cuts.found.correction, self._system.grid, self._base.network
        x, others = self._builder.x, np.flatnonzero(self._unknown >= 0)
        others = others[others >= self._first[OF_VM]]
        slope = sum_by(self._unknown[others], correction[others], len(x))
        blocks = np.empty((len(grid.ends), 2, 2, 2, 2))
        flow_derivatives(self._base.two_ports, self._dispatch.v, np.arange(len(blocks)), blocks.reshape(-1, 2, 2, 4))
        by_end = np.einsum("bf,befu->beu", correction[: 2 * len(grid.ends)].reshape(-1, 2), blocks[:, 0])
        slope[network.angle] += sum_by(grid.ends.ravel(), by_end[..., 0].ravel(), grid.size)
        slope[network.vm] += sum_by(grid.ends.ravel(), by_end[..., 1].ravel(), grid.size) / x[network.vm]
        used = np.flatnonzero(slope)
        self._builder.add_terms(used, -slope[used] * x[used], slope[used])

    def _add_curvature(self, flows: Ints) -> None:
        """A cut on a flow is a tangent to its circle. The objective gets the curvature, by the last multiplier."""
        found, limit, x = self._cuts.found, self._cuts.limit, self._builder.x
        own = np.flatnonzero(limit < len(flows))
        own = own[flows[limit[own], 0] >= 0]
        for c in range(2):
            bend = sum_by(limit[own], found.multiplier[own] * found.bend[own, c], len(flows))
            unknown, bend = flows[bend > 0, c], bend[bend > 0]
            self._builder.add_terms(unknown, bend * x[unknown] ** 2 / 2, -bend * x[unknown], bend / 2)


def by_imbalances(base: BaseCase, cuts: Cuts) -> Floats:
    """What one more unit of each node's imbalance in the base case adds to the cuts that have no term for it."""
    first = feature_starts(base.system)
    return cuts.found.correction[first[OF_BASE_IMBALANCE] : first[OF_SHUNT_MOVE]].reshape(-1, 2)
