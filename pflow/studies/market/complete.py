"""The complete dispatch: each user k is a circuit of its own, and its voltages Vᵏ = eᵏ + j·fᵏ are unknowns.

    V·conj(Y·Vᵏ) + loadᵏ - generationᵏ = 0    for each user and bus
    V - Σ Vᵏ = 0                              for each bus

The total V is an unknown too, so no entry couples two users and the matrices have K·nnz(Y) entries. It stays in polar
form, and the second line takes the place of the network's balances. So all limits are those of the simplified problem.
"""

import numpy as np

from ...interior_point.problem import Values
from ...opf.assembler import Assembler
from ...opf.blocks import Quantities, Slots
from ...opf.network import AcNetwork
from ...table import Complexes, Floats, Ints
from .users import Users


def user_voltages(assembler: Assembler, users: Users) -> Ints:
    """Add the unknowns e and f, and return them as users x buses x 2."""
    place = np.arange(users.load.size)
    return np.column_stack(assembler.unknowns(Quantities.free("e", place), Quantities.free("f", place))).reshape(
        users.count, -1, 2
    )


class UserCircuits:
    """The block of those equalities. `balance` holds the users' balances, as users x buses x (P, Q)."""

    def __init__(self, assembler: Assembler, network: AcNetwork, users: Users, voltages: Ints, part: Ints) -> None:
        self._network, self._users, case = network, users, network.case
        self._own, self._y = slice(voltages.min(), voltages.max() + 1), case.ybus.value
        self._start_of_row, self._column = case.ybus.start[:-1].astype(np.int64), case.ybus.column.astype(np.int64)
        self._row = np.repeat(np.arange(case.grid.size), np.diff(case.ybus.start))
        self._dependent = case.dependent.T if len(case.dependent) else np.zeros((2, case.grid.size))  # the pool's

        angle, vm = network.angle, network.vm
        assembler.set_aside(network.balance)
        self._total = total = assembler.equalities(np.column_stack([angle, vm]))
        self.balance = balance = assembler.equalities(voltages)
        self._balances = slice(balance.min(), balance.max() + 1)
        assembler.add_linear(total, voltages, -1.0)
        assembler.add_linear(balance[users.pair_user, case.gen_bus[users.pair_unit]], part.T, -1.0)

        # A complex derivative is two entries: the rows of P and Q, in one column.
        near, far = balance[:, self._row], voltages[:, self._column]
        by_polar = [(rows, column[:, None]) for rows in (total, balance) for column in (angle, vm)]
        across = [(own[self._row], far[..., k]) for own in (angle, vm) for k in range(2)]
        self.slots = Slots(
            equality=[*by_polar, (near, far[..., :1]), (near, far[..., 1:])],
            hessian=[(angle, angle), (angle, vm), (vm, vm), *across],
        )

    def voltages(self, x: Floats) -> Complexes:
        """Vᵏ, as a view of users x buses."""
        return x[self._own].view(np.complex128).reshape(self._users.count, -1)

    def multipliers(self, x: Floats, of_simplified: Floats) -> Floats:
        """The complete model's, from those at an optimum of the simplified one. Every user has the bus's price."""
        network, whole = self._network, np.append(of_simplified, np.zeros(self._total.size + self.balance.size))
        whole[self.balance] = price = of_simplified[network.balance]
        weighted = (price[:, 0] + 1j * price[:, 1]).conj() * network.voltages(x)
        by_total = np.zeros(len(price), np.complex128)
        np.add.at(by_total, self._column, weighted[self._row] * self._y.conj())
        whole[self._total] = by_total.view(np.float64).reshape(-1, 2)
        return np.delete(whole, network.balance)

    def settle(self, x: Floats) -> None:
        """Make V the sum of the Vᵏ. What the tolerance leaves between them would drive a flow in a small impedance."""
        network, island = self._network, self._network.case.island
        ratio = self.voltages(x).sum(axis=0) / network.voltages(x)
        turn = np.zeros(island.max() + 1)
        turn[island[network.reference]] = np.angle(ratio[network.reference])
        x[network.vm] *= np.abs(ratio)
        x[network.angle] += np.angle(ratio) - turn[island]

    def evaluate(self, x: Floats, out: Values) -> float:
        vm, self._turn = x[self._network.vm], np.exp(1j * x[self._network.angle])
        v, own = vm * self._turn, self.voltages(x)
        self._current = np.add.reduceat(self._y * own[:, self._column], self._start_of_row, axis=1).conj()  # conj(Y·Vᵏ)
        power = v * self._current
        out.equalities[self._total] += v.view(np.float64).reshape(-1, 2)
        out.equalities[self._balances] += np.ravel(power + self._users.drawn(vm)).view(np.float64)

        by_vm, by_e = self._turn * self._current, np.tile(v[self._row] * self._y.conj(), self._users.count)
        by_vm[-1] += self._dependent[0] + 2 * self._dependent[1] * vm
        entries = 1j * v, self._turn, 1j * power, by_vm, by_e, -1j * by_e
        np.concatenate([np.ravel(part).view(np.float64) for part in entries], out=out.equality_jacobian)
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        vm = x[self._network.vm]
        # With a bus's two multipliers as one complex m, its equalities add Re(conj(m)·g) to the Lagrangian.
        by_total = by_equality[self._total.ravel()].view(np.complex128).conj()
        by_balance = by_equality[self._balances].view(np.complex128).reshape(self._users.count, -1).conj()
        total = self._turn * (by_total + (by_balance * self._current).sum(axis=0))
        mixed, near = (by_balance * self._turn)[:, self._row] * self._y.conj(), vm[self._row]
        within = -vm * total.real, -total.imag, 2 * (by_balance[-1] * self._dependent[1]).real
        across = -near * mixed.imag, near * mixed.real, mixed.real, mixed.imag
        np.concatenate([np.ravel(part) for part in (*within, *across)], out=out)
