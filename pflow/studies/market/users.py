"""The users of a network: the contracts in their order, then the pool."""

import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from ... import options
from ...errors import InputError
from ...model.case import Case
from ...network.loads import excess_load
from ...network.model import bus_rows, row_indices
from ...notes import Note
from ...table import Bools, Complexes, Floats, Ints, some, texts
from .contract import Contract, distinct_numbers

POOL = "pool"
ROUNDING_MW = 1e-6  # by which parts may miss their total


class Users:
    """Who owns which load, and who may use which unit.

    `load` is per unit at 1 pu, as users x the grid's buses. A *pair* is a user and one of its running units, which
    goes by its index among the running units. Pairs are sorted by user, then by unit.
    """

    def __init__(self, case: Case, contracts: Iterable[Contract], pool: bool, pool_gens: Sequence[int] | None) -> None:
        self.case, self.grid = case, case.grid
        self.pool, self.notes = options.flag("pool", pool), list[str]()
        listed = list(contracts) if isinstance(contracts, Iterable) else [contracts]
        if not all(isinstance(contract, Contract) for contract in listed):
            raise InputError("contracts must be a list of pflow.Contract")
        self.name = texts(*(contract.name for contract in listed), *([POOL] if self.pool else []))
        self.count, self.contracts = len(self.name), len(listed)
        if not self.count:
            raise InputError("a market needs contracts, a pool, or both")
        for name, times in Counter(self.name).items():
            if times > 1:
                raise InputError(f"{times} users have the name {name!r}")
        if pool_gens is not None and not self.pool:
            raise InputError("pool_gens needs a pool")

        grid, net = case.grid, case.grid.net
        self.weight = np.zeros((2, self.count))  # of P and Q, for deviations per unit
        allowed = np.zeros((self.count, len(net.gen)), dtype=bool)
        load = np.zeros((self.count, len(net.bus)), np.complex128)
        whole = case.totals.load
        for k, contract in enumerate(listed):
            self.weight[:, k] = contract.weight_p * net.base_mva**2, contract.weight_q * net.base_mva**2
            try:
                allowed[k, row_indices("generator", contract.gens, len(net.gen))] = True
                self._take_load(contract, whole, load[k])
            except InputError as error:
                raise InputError(f"{self.title(k)}: {error}") from None
        if self.pool:
            allowed[-1, self._pool_rows(pool_gens)] = True
        self.pair_user, self.pair_unit = self._pairs(allowed)
        self.sharers = np.bincount(self.pair_unit)  # of each unit
        self._settle(whole, load)
        self.load: Complexes = np.take(load, grid.bus_row, axis=1) / net.base_mva
        self.curtailed: Complexes = np.zeros_like(self.load)
        self._note_stranded(load != 0)
        self._give_rest_to_pool()

    def after(self, case: Case, curtailed: Complexes) -> Self:
        """The same users on a case with other taps and shunts, and without the load that was curtailed."""
        users = copy.copy(self)
        users.case, users.load, users.curtailed = case, self.load - curtailed, curtailed
        return users

    @property
    def all_weigh_q(self) -> bool:
        """Whether the reactive losses have to show as deviations, since no user's Mvar are free."""
        return bool(self.weight[1].all())

    def drawn(self, vm: Floats) -> Complexes:
        """The loads at these voltage magnitudes. A contract's do not change."""
        load = self.load.copy()
        load[-1] += excess_load(self.case.dependent, vm)
        return load

    def title(self, user: int | np.integer) -> str:
        """A user, for a message."""
        return f"contract {self.name[user]!r}" if user < self.contracts else "the pool"

    def _pool_rows(self, gens: Sequence[int] | None) -> Ints:
        units = len(self.grid.net.gen)
        if gens is None:
            return np.arange(units)
        rows = distinct_numbers("pool_gens", gens)
        try:
            return row_indices("generator", rows, units)
        except InputError as error:
            raise InputError(f"pool_gens: {error}") from None

    def _take_load(self, contract: Contract, whole: Complexes, load: Complexes) -> None:
        ids = contract.buses, contract.load_p_mw, contract.load_q_mvar
        rows = bus_rows(self.grid.net, [bus for part in ids for bus in part])
        owned, active, reactive = np.split(rows, np.cumsum([len(ids[0]), len(ids[1])]))
        p, total = np.array(list(contract.load_p_mw.values())), whole[active]
        load[owned] = whole[owned]
        load[active] = p + 1j * total.imag * np.divide(p, total.real, out=np.zeros(len(p)), where=total.real != 0)
        load.imag[reactive] = list(contract.load_q_mvar.values())

    def _pairs(self, allowed: Bools) -> tuple[Ints, Ints]:
        case = self.case
        running, idle = allowed[:, case.gen_row], allowed[: self.contracts] & ~case.topology.running
        if len(without := np.flatnonzero(~running.any(axis=1))):
            raise InputError(f"{self.title(without[0])} has no generator in service")
        if len(unused := case.gen_row[~running.any(axis=0)]):
            raise InputError(f"generator {some(unused + 1)} has no user: give it to a contract or to the pool")
        for k in np.flatnonzero(idle.any(axis=1)):
            text = f"{self.title(k)} cannot use generator {some(np.flatnonzero(idle[k]) + 1)}: not running"
            self.notes.append(Note("idle_generator", text))
        user, unit = np.nonzero(running)
        return user, unit

    def _settle(self, whole: Complexes, load: Complexes) -> None:
        """Give the pool what the contracts leave, and refuse loads that do not add up."""
        live, ids = self.case.topology.energised, self.grid.net.bus.id
        for part, total, unit in ((load.real, whole.real, "MW"), (load.imag, whole.imag, "Mvar")):
            taken = part.sum(axis=0)
            left = total - taken
            wrong = np.abs(left) > ROUNDING_MW
            owner = np.where(wrong | (taken == 0), self.count - 1, np.abs(part).argmax(axis=0))
            if self.pool:  # Reactive loads of either sign may share a bus, so there any remainder is possible.
                wrong &= (taken * left < 0) & (np.abs(taken) > ROUNDING_MW) & (unit == "MW")
            if len(rows := np.flatnonzero(wrong & (live | (taken != 0)))):
                row = rows[0]
                names = some([repr(name) for name in self.name[part[:, row] != 0]])
                raise InputError(
                    f"the loads at bus {ids[row]} do not add up: it has {total[row]:.9g} {unit}, and "
                    + (f"the contracts take {taken[row]:.9g} ({names})" if names else "no contract or pool takes it")
                    + (f"; likewise at bus {some(ids[rows[1:]])}" if len(rows) > 1 else "")
                )
            part[owner, np.arange(len(left))] += left * live

    def _give_rest_to_pool(self) -> None:
        """A contract is for a set power, so it can own neither a fixed injection nor a load's change with voltage."""
        grid, case = self.grid, self.case
        for what, buses in (
            ("fixed injections", np.flatnonzero(case.demand != case.load)),
            ("the change of loads with voltage", np.flatnonzero(case.dependent.any(axis=1))),
        ):
            if len(buses):
                where = f"{what} at bus {some(np.sort(grid.net.bus.id[grid.bus_row[buses]]))}"
                if not self.pool:
                    raise InputError(f"only a pool can own {where}")
                self.notes.append(Note("pool_load", f"the pool's load includes {where}"))
        self.load[-1] += case.demand - case.load

    def _note_stranded(self, loaded: Bools) -> None:
        """Contracted load that is dead, or that none of the contract's units can reach."""
        grid, topology = self.grid, self.case.topology
        supplied = np.zeros((self.count, topology.islands + 1), dtype=bool)
        supplied[self.pair_user, self.case.island[self.case.gen_bus[self.pair_unit]]] = True
        stranded = (loaded & ~supplied[:, topology.island])[: self.contracts]
        for where, fate in ((~topology.energised, "is not served"), (topology.energised, "lies on another island")):
            for k in np.flatnonzero((stranded & where).any(axis=1)):
                buses = some(grid.net.bus.id[stranded[k] & where])
                self.notes.append(Note("stranded_load", f"the load of {self.title(k)} at bus {buses} {fate}"))
