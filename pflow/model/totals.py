"""What loads, shunts and fixed injections add up to at each bus."""

from typing import NamedTuple, Self

import numpy as np

from ..kernels.equations import CONSTANT_POWER
from ..network.loads import dependent_load, excess_load, whole_load
from ..network.model import Network
from ..network.tables import ACTIVE_LOADS, REACTIVE_LOADS
from ..network.totals import contribution
from ..table import Bools, Columns, Complexes, Floats, Ints

_ZERO = np.empty(0, np.complex128)
_SCALING = ("unscalable", "unscalable_dependent", "held_back")
_LOAD_FIELDS = ("load", "dependent", *_SCALING)


class BusTotals(NamedTuple):
    """Columns in MW + j·Mvar at 1 pu, with a row for each of some buses. A column without rows is zero everywhere."""

    load: Complexes = _ZERO  # all of it, net of static generation
    dependent: Complexes = CONSTANT_POWER  # (rows, 2): its parts of constant current and of constant admittance
    unscalable: Complexes = _ZERO  # the part of `load` that no load factor scales
    unscalable_dependent: Complexes = CONSTANT_POWER  # and that part of `dependent`
    held_back: Complexes = _ZERO  # what reactive limits take off static generators, and so add to `load`
    fixed: Complexes = _ZERO  # what converters and FACTS devices supply
    shunt: Complexes = _ZERO  # G + jB

    @classmethod
    def of(cls, net: Network) -> Self:
        """A row for each bus of a network."""
        bus = net.bus
        totals = cls(
            load=whole_load(net),
            dependent=dependent_load(net),
            fixed=as_complex(bus.fixed_p_mw, bus.fixed_q_mvar),
            shunt=as_complex(bus.shunt_g_mw, bus.shunt_b_mvar),
        )
        for table, has_unscalable in (
            ("load", np.count_nonzero(net.load.scalable) < len(net.load)),
            ("static_gen", len(net.static_gen) > 0),
        ):
            if has_unscalable:
                items = cls.of_items(net, table)
                totals = totals.plus(
                    contribution(net, table).bus, cls(**{key: getattr(items, key) for key in _SCALING})
                )
        if len(totals.unscalable_dependent) and not len(totals.dependent):  # loads that cancel until they are scaled
            return totals._replace(dependent=np.zeros_like(totals.unscalable_dependent))
        return totals

    @classmethod
    def of_items(cls, net: Network, table: str) -> Self:
        """A row for each row of a table of items, with what it adds to its bus."""
        items, (_, on, added) = getattr(net, table), contribution(net, table)

        def column(real: str, imag: str) -> Complexes:
            return as_complex(added.get(real, np.zeros(len(on))), added.get(imag, np.zeros(len(on))))

        if table == "shunt":
            return cls(shunt=column("shunt_g_mw", "shunt_b_mvar"))
        if table in ("svc", "converter"):
            return cls(fixed=column("fixed_p_mw", "fixed_q_mvar"))
        parts = np.column_stack(list(map(column, ACTIVE_LOADS, REACTIVE_LOADS)))
        load = parts.sum(axis=1)
        if table == "static_gen":
            beyond = items.q_mvar - np.minimum(np.maximum(items.q_mvar, items.q_min_mvar), items.q_max_mvar)
            return cls(load=load, unscalable=load, held_back=1j * beyond * on)
        dependent, stays = np.ascontiguousarray(parts[:, 1:]), ~items.scalable
        return cls(load, dependent, load * stays, dependent * stays[:, None])

    @property
    def constant_power(self) -> Complexes:
        """The part of the load that does not depend on the voltage."""
        return self.load - self.dependent.sum(axis=1) if len(self.dependent) else self.load

    @property
    def scalable(self) -> Self:
        """The load that a load factor scales, and nothing else."""
        load = self.load - self.unscalable if len(self.unscalable) else self.load
        stays = self.unscalable_dependent
        return type(self)(load, self.dependent - stays if len(stays) else self.dependent)

    def demand(self, vm: Floats) -> Complexes:
        """What units and branches supply to each bus at these voltages, shunts aside. NaN where the voltage is."""
        return np.where(np.isnan(vm), complex(np.nan, np.nan), self.load - self.fixed + excess_load(self.dependent, vm))

    def limited(self) -> Self:
        """The totals with static generators held to their reactive ranges."""
        if not len(self.held_back):
            return self
        return self._replace(
            load=self.load + self.held_back, unscalable=self.unscalable + self.held_back, held_back=_ZERO
        )

    def take(self, rows: Ints | slice) -> Self:
        """Some of the rows."""
        return type(self)._make(column[rows] if len(column) else column for column in self)

    def times(self, factor: float | Floats | Bools) -> Self:
        """Every value multiplied by one factor, or by that of its row."""
        return type(self)._make(
            np.ascontiguousarray((column.T * factor).T) if len(column) else column for column in self
        )

    def plus(self, rows: Ints, added: "BusTotals") -> Self:
        """These totals, with others added at some rows. A row may be named several times."""
        columns, size = list(self), max(map(len, self))
        for k, more in enumerate(added):
            if more.any():
                own = columns[k]
                columns[k] = own.copy() if len(own) else np.zeros((size, *own.shape[1:]), np.complex128)
                np.add.at(columns[k], rows, more)
        return type(self)._make(columns)

    def loads(self) -> Self:
        """The columns of loads and static generators alone."""
        return type(self)(**{key: getattr(self, key) for key in _LOAD_FIELDS})

    def without(self, loads: Ints, shunts: Ints) -> Self:
        """These totals without any load at some rows, and without any shunt at others."""
        unloaded = self.plus(loads, self.loads().take(loads).times(-1.0))
        return unloaded.plus(shunts, type(self)(shunt=self.shunt).take(shunts).times(-1.0))

    def bus_columns(self) -> Columns:
        """The columns of a bus table that has these totals."""
        dependent = self.dependent if len(self.dependent) else np.zeros((len(self.load), 2))
        names = [*zip(ACTIVE_LOADS, REACTIVE_LOADS, strict=True), ("fixed_p_mw", "fixed_q_mvar")]
        parts = zip(
            [*names, ("shunt_g_mw", "shunt_b_mvar")],
            [self.constant_power, *dependent.T, self.fixed, self.shunt],
            strict=True,
        )
        return {
            name: values
            for pair, part in parts
            for name, values in zip(pair, (part.real, part.imag), strict=True)
            if len(part)
        }

    @classmethod
    def stacked(cls, parts: list["BusTotals"], sizes: list[int]) -> Self:
        """The rows of several parts, one below the other. Every column gets all rows."""
        return cls._make(
            np.concatenate(
                [
                    piece if len(piece) else np.zeros((size, *piece.shape[1:]), np.complex128)
                    for piece, size in zip(pieces, sizes, strict=True)
                ]
            )
            for pieces in zip(*parts, strict=True)
        )


def as_complex(real: Floats, imag: Floats) -> Complexes:
    """real + j·imag, without the cost of complex arithmetic."""
    values = np.empty(len(real), np.complex128)
    values.real, values.imag = real, imag
    return values
