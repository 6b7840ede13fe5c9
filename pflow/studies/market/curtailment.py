"""Load that users give up at a price. Each unknown is the fraction that one user loses at one bus."""

import math
from collections.abc import Mapping

import numpy as np

from ... import options
from ...errors import InputError
from ...notes import Note
from ...opf.assembler import Assembler
from ...opf.blocks import Polynomials, Quantities
from ...table import Complexes, Floats, Ints, some
from .users import ROUNDING_MW, Users

CurtailmentPrice = float | Mapping[str, float] | None


class Curtailable:
    """The loads that can be curtailed, each at its own power factor: a `user`, a `bus` and a `load` per unit.

    Only constant power is curtailed, so neither a fixed injection nor a load that follows the voltage.
    """

    def __init__(self, users: Users, price: CurtailmentPrice) -> None:
        self._shape, case, base = users.load.shape, users.case, users.grid.net.base_mva
        self.price = _by_user(users, price)  # $/MWh, and infinite for a user whose load is firm
        load, dependent = users.load.copy(), case.dependent.sum(axis=1)
        load[-1] -= case.demand - case.load
        priced, self.notes = np.isfinite(self.price)[:, None], list[str]()
        if len(dependent):
            if len(buses := np.flatnonzero((priced & (load.real > 0)).any(axis=0) & (dependent != 0))):
                where = some(np.sort(users.grid.bus_id(buses)))
                self.notes.append(Note("not_curtailed", f"load that follows the voltage is not curtailed: bus {where}"))
            load.real *= _constant_share(case.load.real, dependent.real)
            load.imag *= _constant_share(case.load.imag, dependent.imag)
        self.user, self.bus = np.nonzero(priced & (load.real * base > ROUNDING_MW))
        self.load: Complexes = load[self.user, self.bus]
        self._cost = self.price[self.user] * self.load.real * base

    def add_to(self, assembler: Assembler, balance: Ints) -> tuple[Ints, Polynomials]:
        """Add the unknowns to the balances of the buses, and return them with their cost."""
        count = len(self.load)
        (fraction,) = assembler.unknowns(Quantities("curtailment", self.bus, np.zeros(count), np.ones(count)))
        assembler.add_linear(balance[self.bus], fraction[:, None], -self.parts)
        return fraction, Polynomials(fraction, np.array([np.zeros(count), self._cost]))

    @property
    def parts(self) -> Floats:
        """P and Q of each load."""
        return np.column_stack([self.load.real, self.load.imag])

    def curtailed(self, fraction: Floats) -> Complexes:
        """What is given up, as users x buses."""
        load = np.zeros(self._shape, np.complex128)
        load[self.user, self.bus] = fraction * self.load
        return load

    def cost(self, fraction: Floats) -> Floats:
        """What that costs each user, in $/h."""
        return np.bincount(self.user, fraction * self._cost, len(self.price)).astype(np.float64)


def _constant_share(whole: Floats, dependent: Floats) -> Floats:
    return np.clip(np.divide(whole - dependent, whole, out=1.0 * (dependent == 0), where=whole != 0), 0, 1)


def _by_user(users: Users, given: CurtailmentPrice) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(users.count, math.inf if given is None else options.positive("curtailment_price", given))
    for name in given:
        if name not in list(users.name):
            raise InputError(f"curtailment_price: there is no user {name!r}; there are {some(users.name)}")
    prices = {name: options.positive(f"curtailment_price of {name!r}", price) for name, price in given.items()}
    return np.array([prices.get(name, math.inf) for name in users.name])
