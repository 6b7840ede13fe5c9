"""Each user's share of a solved state (Cortiano, 2006, chapter 4).

A user's injections Sᵏ are currents Iᵏ = conj(Sᵏ/V) at the joint voltages, and they alone would raise Vᵏ = Z·Iᵏ. Its
share of any power is the joint voltage times its own current, so shares add up to the whole.
"""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ... import options
from ...errors import InputError
from ...network.model import Network, row_indices
from ...notes import Note
from ...table import Complexes, Floats, Ints, some, sum_by
from .contract import amounts
from .impedance import Impedance
from .result import AllocationResult, BranchShares, BusLosses, BusShares, GenShares, UserResults
from .users import Users

FixedCost = float | Mapping[int, float] | list[float] | Floats | None

_NOTHING_PU = 1e-6  # a flow or an output below this cannot be divided by


class UserShares:
    """The allocation among given users, ready for any state of their grid."""

    def __init__(self, users: Users, fixed_cost: FixedCost, fixed_cost_rule: str, generator_share: float) -> None:
        self.users, self.grid = users, users.grid
        self.fixed_cost = _branch_costs(self.grid.net, fixed_cost)
        self.by_net_flow = options.choice("fixed_cost_rule", fixed_cost_rule, ("absolute", "net")) == "net"
        self.generator_share = options.positive("generator_share", generator_share, or_zero=True)
        if self.generator_share > 1:
            raise InputError(f"generator_share must be from 0 to 1; got {generator_share!r}")
        self.impedance = Impedance(users.case)

    def among(self, users: Users) -> Self:
        """The same allocation after taps or shunts have moved, or load was curtailed."""
        shares = copy.copy(self)
        shares.users = users
        if users.case is not self.users.case:
            shares.impedance = Impedance(users.case)
        return shares

    @property
    def floating_buses(self) -> Ints:
        """One bus of each island whose Y is singular."""
        return self.grid.bus_id(self.impedance.floating)

    @property
    def notes(self) -> list[str]:
        """Those of the users, and what a singular Y means."""
        if not len(self.floating_buses):
            return self.users.notes
        text = (
            f"the island of bus {some(self.floating_buses)} has no measurable path to ground, so Y is singular "
            "and the pseudo-inverse is used: the users' voltages add up to the whole only up to a common part"
        )
        return [*self.users.notes, Note("floating_island", text)]

    def generation(self, parts: Complexes) -> Complexes:
        """What each user generates at each bus, from the parts of its pairs."""
        users, generation = self.users, np.zeros_like(self.users.load)
        np.add.at(generation, (users.pair_user, users.case.gen_bus[users.pair_unit]), parts)
        return generation

    def voltages(self, v: Complexes, parts: Complexes) -> Complexes:
        """The voltages that each user's currents raise alone, as users x buses."""
        return self.impedance.times(np.conj((self.generation(parts) - self.users.drawn(np.abs(v))) / v))

    def result(
        self, v: Complexes, parts: Complexes, price: Floats, notes: list[str], curtailment_cost: Floats | None = None
    ) -> AllocationResult:
        """The shares at voltages v, with prices in $/MWh, both by the grid's buses. NaN in gives NaN out."""
        users, grid, net, base = self.users, self.grid, self.grid.net, self.grid.net.base_mva
        generation, load = self.generation(parts), users.drawn(np.abs(v))
        injection = generation - load
        current = np.conj(injection / v)
        own = self.impedance.times(current)
        # With the Hermitian part of Z, which is Re Z unless phase shifters make Y unsymmetric.
        zbus = 0.5 * base * (current.sum(axis=0).conj() * (own + self.impedance.adjoint_times(current))).real

        branch, unallocated = self._branches(v, own, price)
        loss, fixed_cost, branch_cost = branch[4:].sum(axis=2)
        spread = loss[:, None] * self._spread(generation, load)
        bus = np.zeros((10, users.count, len(net.bus)))
        bus[4:6] = np.nan
        columns = injection.real * base, injection.imag * base, current.real, current.imag, own.real, own.imag
        curtailed = np.where(np.isnan(v), v, users.curtailed * base)
        for target, column in zip(bus, (*columns, spread, zbus, curtailed.real, curtailed.imag), strict=True):
            target[:, grid.bus_row] = column

        made, taken = generation.sum(axis=1) * base, load.sum(axis=1) * base
        deviation = np.where(np.arange(users.count) < users.contracts, made - taken, complex(np.nan, np.nan))
        totals = [part for total in (made, taken, deviation) for part in (total.real, total.imag)]
        cost, units = -base * (injection.real @ price), users.case.gen_row[users.pair_unit]
        by_user: list[Any] = [*totals, loss, zbus.sum(axis=1), fixed_cost, cost, cost - branch_cost]
        by_user += [curtailed.real.sum(axis=1), np.zeros(users.count) if curtailment_cost is None else curtailment_cost]
        return AllocationResult(
            loss_mw=float(loss.sum()),
            zbus_loss_mw=float(zbus.sum()),
            unallocated_cost=unallocated,
            user=UserResults(users.name, *by_user),
            gen_share=GenShares(
                users.name[users.pair_user], units + 1, net.gen.bus[units], parts.real * base, parts.imag * base
            ),
            bus_share=BusShares(*self._long(net.bus.id, bus)),
            branch_share=BranchShares(*self._long(np.arange(len(net.branch)) + 1, branch)),
            bus_loss=BusLosses(net.bus.id, *bus[6:8].sum(axis=1)),
            notes=(*notes, *self.notes),
        )

    def _long(self, elements: Any, columns: Floats) -> list[Any]:
        """Columns x users x elements, as the columns of a table."""
        names = self.users.name
        return [names.repeat(len(elements)), np.tile(elements, len(names)), *(column.ravel() for column in columns)]

    def _branches(self, v: Complexes, own: Complexes, price: Floats) -> tuple[Floats, float]:
        """The columns of `BranchShares` as users x branch rows, and the fixed cost that falls to nobody."""
        grid, case, base = self.grid, self.users.case, self.grid.net.base_mva
        order = np.argsort(grid.branch_row)
        rows, (start, end) = grid.branch_row[order], grid.ends[order].T.astype(np.int64)
        ff, ft, tf, tt = case.two_ports.y[order].T.copy()
        series, inverse = grid.series[order], np.exp(-1j * case.shift[order]) / case.tap[order]
        # A conductance at either end is the only loss outside the series element.
        g_from, g_to = (ff - series * np.abs(inverse) ** 2).real, (tt - series).real
        v_from, v_to = base * v[start], base * v[end]
        drop = (v_from * inverse - v_to) * series.conj()
        by_from, by_to = drop * inverse.conj() + g_from * v_from, g_to * v_to - drop
        price_from, price_to = price[start], price[end]

        out = np.zeros((7, len(own), len(grid.net.branch)))
        place = slice(None) if len(rows) == out.shape[2] else rows
        for k, voltages in enumerate(own):  # one user's arrays stay in the cache
            at_from, at_to = voltages[start], voltages[end]
            s_from, s_to = v_from * np.conj(ff * at_from + ft * at_to), v_to * np.conj(tf * at_from + tt * at_to)
            out[0, k, place], out[1, k, place] = s_from.real, s_from.imag
            out[2, k, place], out[3, k, place] = s_to.real, s_to.imag
            out[4, k, place] = (by_from * at_from.conj() + by_to * at_to.conj()).real
            out[6, k, place] = -(price_from * s_from.real + price_to * s_to.real)

        use = np.abs(out[0])
        whole = np.abs(out[0].sum(axis=0)) if self.by_net_flow else use.sum(axis=0)
        unused = whole < _NOTHING_PU * base
        np.multiply(use, self.fixed_cost / np.where(unused, np.inf, whole), out=out[5])
        return out, np.nan if np.isnan(whole).any() else float(self.fixed_cost @ unused)

    def _spread(self, generation: Complexes, load: Complexes) -> Floats:
        """Each bus's fraction of a user's loss: by its generation and its load, or by the one that it has."""
        weights = np.zeros(load.shape)
        for power, share in ((generation, self.generator_share), (load, 1 - self.generator_share)):
            size = np.abs(power.real)
            total = size.sum(axis=1, keepdims=True)
            weights += size * (max(share, 1e-100) / np.where(total < _NOTHING_PU, np.inf, total))
        reactive = ~weights.any(axis=1)
        weights[reactive] = np.abs(generation[reactive] - load[reactive])
        return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))


def _branch_costs(net: Network, given: FixedCost) -> Floats:
    """A cost for each branch row; NaN if none is given."""
    count = len(net.branch)
    if given is None:
        return np.full(count, np.nan)
    if isinstance(given, list | tuple) or getattr(given, "shape", ()) != ():
        listed: Any = given
        if len(listed) != count:
            raise InputError(f"fixed_cost has {len(listed)} values, but there are {count} branches")
        given = dict(enumerate(listed, 1))
    if not isinstance(given, Mapping):
        return np.full(count, options.positive("fixed_cost", given, or_zero=True))
    costs = amounts("fixed_cost", given)
    for row, cost in costs.items():
        if cost < 0 or not 1 <= row <= count:
            raise InputError(f"fixed_cost takes costs of 0 or more for rows 1 to {count}; got {cost:g} for row {row}")
    return sum_by(row_indices("branch", costs, count), np.array(list(costs.values())), count)
