"""What loads and shunts take from the bus balances. At each bus that is a polynomial in its voltage,

    S = s₀ + s₁·V + s₂·V² - j·B·V²

where B is the sum of its moving shunts, and every coefficient may grow in proportion to one unknown.
"""

from typing import NamedTuple

import numpy as np

from ..interior_point.problem import Values
from ..kernels import opf
from ..table import Complexes, Floats, Ints
from .assembler import Assembler
from .blocks import NO_INDICES, Slots
from .branches import BusIndices


class MovingShunts(NamedTuple):
    bus: Ints
    unknown: Ints


class GrowingDemand(NamedTuple):
    """What the coefficients, as 3 x buses, gain for each unit of an unknown."""

    unknown: Ints  # of length one
    coefficients: Complexes


def coefficients_of(at_one_pu: Complexes, dependent: Complexes) -> Complexes:
    """3 x buses, from the whole demand at 1 pu and its parts of constant current and admittance, if there are any."""
    coefficients = np.zeros((3, len(at_one_pu)), np.complex128)
    coefficients[0] = at_one_pu
    if len(dependent):
        coefficients[0] -= dependent.sum(axis=1)
        coefficients[1:] = dependent.T
    return coefficients


def add_demand(
    assembler: Assembler, buses: BusIndices, coefficients: Complexes, shunts: MovingShunts, growth: GrowingDemand | None
) -> None:
    """Add the demand to the balances. Few buses have terms in V, so only those go into a block."""
    assembler.add_constant(buses.balance.ravel(), _parts(coefficients[0]))
    varies = (coefficients[1] != 0) | (coefficients[2] != 0)
    varies[shunts.bus] = True
    if growth:
        constant_power = _parts(growth.coefficients[0])
        growing = np.flatnonzero(constant_power)
        assembler.add_linear(buses.balance.ravel()[growing], growth.unknown, constant_power[growing])
        varies |= growth.coefficients[1:].any(axis=0)
    if varies.any():
        assembler.add(VoltageDependentDemand(buses, np.flatnonzero(varies), coefficients, shunts, growth))


class VoltageDependentDemand:
    """The terms in V and V² at the buses `chosen`."""

    def __init__(
        self, buses: BusIndices, chosen: Ints, given: Complexes, shunts: MovingShunts, growth: GrowingDemand | None
    ) -> None:
        self._vm, self._given, self._shunt = (
            buses.polar[chosen, 1],
            np.ascontiguousarray(given[1:, chosen]),
            shunts.unknown,
        )
        self._balance, self._shunted = buses.balance[chosen].ravel(), np.searchsorted(chosen, shunts.bus)
        self._factor, self._growth = NO_INDICES, np.empty((2, 0), np.complex128)
        if growth and growth.coefficients[1:].any():
            self._factor, self._growth = growth.unknown, np.ascontiguousarray(growth.coefficients[1:, chosen])
        factor = self._factor[:, None]  # without growth it has no row, and so makes no slots
        self.slots = Slots(
            equality=[
                (self._balance, self._vm.repeat(2)),
                (buses.balance[shunts.bus, 1], self._shunt),
                (self._balance, factor),
            ],
            hessian=[(self._vm, self._vm), (self._vm[self._shunted], self._shunt), (self._vm, factor)],
        )

    def _at(self, x: Floats) -> tuple[Floats, Complexes, Complexes]:
        """V, and its coefficients s₁ and s₂ - j·B."""
        linear, square = self._given + x[self._factor] * self._growth if len(self._factor) else self._given
        if len(self._shunt):
            square = square - 1j * np.bincount(self._shunted, x[self._shunt], len(square))
        return x[self._vm], linear, square

    def evaluate(self, x: Floats, out: Values) -> float:
        vm, linear, square = self._at(x)
        opf.add_demand(vm, linear, square, self._balance, out.equalities, out.equality_jacobian)
        if len(self._shunt) or len(self._factor):
            entries = [-(vm[self._shunted] ** 2)]
            if len(self._factor):
                entries.append(_parts((self._growth[0] + self._growth[1] * vm) * vm))
            np.concatenate(entries, out=out.equality_jacobian[len(self._balance) :])
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        vm, _, square = self._at(x)
        # With a bus's two multipliers as one complex m, its balances add Re(conj(m)·S) to the Lagrangian.
        opf.demand_hessian(square, self._balance, by_equality, out)
        if len(self._shunt) or len(self._factor):
            weight = by_equality[self._balance].view(np.complex128).conj()
            entries = [2 * (weight.imag * vm)[self._shunted]]
            if len(self._factor):
                entries.append((weight * (self._growth[0] + 2 * self._growth[1] * vm)).real)
            np.concatenate(entries, out=out[len(vm) :])


def _parts(values: Complexes) -> Floats:
    """P and Q in turn."""
    return np.ascontiguousarray(values).view(np.float64)
