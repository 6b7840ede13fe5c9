"""The complete dispatch: each user k is a circuit of its own, and its voltages Vᵏ = eᵏ + j·fᵏ are unknowns.

    V·conj(Y·Vᵏ) + loadᵏ - generationᵏ = 0    for each user and bus
    V - Σ Vᵏ = 0                              for each bus

The total V is an unknown too, so no entry couples two users and the matrices have K·nnz(Y) entries. It stays in polar
form, and the second line takes the place of the simplified problem's balances. So all limits are that problem's.
"""

from typing import Any

import numpy as np

from ...interior_point.problem import Structure, Values
from ...opf.layout import Items, Layout
from ...table import Complexes, Floats, Ints
from .simplified import Simplified
from .users import Users


class Complete:
    """Implements `interior_point.problem.Problem`. The users' balances come last, by user, bus and part.

    `inner` is the simplified problem in the same unknowns; it ignores the users' voltages.
    """

    def __init__(self, layout: Layout, users: Users, **options: Any) -> None:
        self.users, self.grid, self.shape = users, layout.grid, users.load.shape
        grid, place, none = self.grid, np.arange(users.load.size), np.full(users.load.size, np.inf)
        self.e = layout.add(*(Items(kind, place, -none, none) for kind in ("e", "f")))[0].reshape(self.shape)
        self.own = slice(self.e[0, 0], self.e[-1, -1] + 2)
        self.inner = Simplified(layout, users, **options)
        old = self.inner.structure
        self.values, self.kept = Values.of(old), np.flatnonzero(old.equality_row >= 2 * grid.size)
        self.start_of_row, self.column = grid.ybus.start[:-1].astype(np.int64), grid.ybus.column.astype(np.int64)
        self.row = np.repeat(np.arange(grid.size), np.diff(grid.ybus.start))
        self.pair_place = 2 * (users.pair_user * grid.size + grid.gen_bus[users.pair_unit]) + np.array([[0], [1]])
        self.dependent = grid.dependent.T if len(grid.dependent) else np.zeros((2, grid.size))  # the pool's loads
        self.structure = self._structure(old)

    def _structure(self, old: Structure) -> Structure:
        angle, vm, e, tie = self.inner.layout.angle, self.inner.layout.vm, self.e, 2 * np.arange(self.grid.size)
        balance = old.equalities + e - self.own.start
        near, far = balance[:, self.row], e[:, self.column]
        # A complex derivative is two entries: the rows of P and Q, in one column.
        in_twos = [(tie, angle), (tie, vm), (balance, angle), (balance, vm), (near, far), (near, far + 1)]
        equality_row, equality_column = _entries(
            *((row[..., None] + np.arange(2), column[..., None]) for row, column in in_twos),
            (old.equality_row[self.kept], old.equality_column[self.kept]),
            (tie, e),
            (tie + 1, e + 1),
            (old.equalities + self.pair_place, self.inner.part),
        )
        hessian_row, hessian_column = _entries(
            (old.hessian_row, old.hessian_column),
            (angle, angle),
            (angle, vm),
            (vm, vm),
            *((total[self.row], far + part) for total in (angle, vm) for part in (0, 1)),
        )
        return old._replace(
            group=np.append(old.group, old.group[self.own]),
            equality_row=equality_row,
            equality_column=equality_column,
            hessian_row=hessian_row,
            hessian_column=hessian_column,
        )

    def start(self) -> Floats:
        """The simplified problem's start, with each voltage shared equally."""
        x, layout = self.inner.start(), self.inner.layout
        self.voltages(x)[:] = x[layout.vm] * np.exp(1j * x[layout.angle]) / self.users.count
        return x

    def voltages(self, x: Floats) -> Complexes:
        """Vᵏ, as a view of users x buses."""
        return x[self.own].view(np.complex128).reshape(self.shape)

    def settle(self, x: Floats) -> None:
        """Make V the sum of the Vᵏ. What the tolerance leaves between them would drive a flow in a small impedance."""
        layout, island = self.inner.layout, self.grid.island
        ratio = self.voltages(x).sum(axis=0) / (x[layout.vm] * np.exp(1j * x[layout.angle]))
        turn = np.zeros(island.max() + 1)
        turn[island[layout.reference]] = np.angle(ratio[layout.reference])
        x[layout.vm] *= np.abs(ratio)
        x[layout.angle] += np.angle(ratio) - turn[island]

    def prices(self, multipliers: Floats) -> Floats:
        """Each bus's multipliers of P and Q. At an optimum all users have the same."""
        by_user = multipliers[self.inner.structure.equalities :].reshape(self.users.count, -1)
        return np.asarray(by_user.mean(axis=0) + self.inner.model.through_ties(multipliers))

    def evaluate(self, x: Floats, out: Values) -> float:
        old, values, layout, y = self.inner.structure, self.values, self.inner.layout, self.grid.ybus.value
        objective = self.inner.evaluate(x, values)
        out.gradient[:], out.rows[:], out.row_jacobian[:] = values.gradient, values.rows, values.row_jacobian

        own, self.turn = self.voltages(x), np.exp(1j * x[layout.angle])
        v = x[layout.vm] * self.turn
        self.current = np.add.reduceat(y * own[:, self.column], self.start_of_row, axis=1).conj()  # conj(Y·Vᵏ)
        power, balances = v * self.current, out.equalities[old.equalities :]
        out.equalities[: old.equalities] = values.equalities
        out.equalities[: 2 * len(v)] = (v - own.sum(axis=0)).view(np.float64)
        balances[:] = np.ravel(power + self.users.drawn(x[layout.vm])).view(np.float64)
        np.subtract.at(balances, self.pair_place, x[self.inner.part])

        by_vm, by_e = self.turn * self.current, np.tile(v[self.row] * y.conj(), self.users.count)
        by_vm[-1] += self.dependent[0] + 2 * self.dependent[1] * x[layout.vm]
        in_twos = 1j * v, self.turn, 1j * power, by_vm, by_e, -1j * by_e
        entries = [*(np.ravel(part).view(np.float64) for part in in_twos), values.equality_jacobian[self.kept]]
        used = sum(map(len, entries))
        np.concatenate(entries, out=out.equality_jacobian[:used])
        out.equality_jacobian[used:] = -1.0
        return objective

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        old, vm = self.inner.structure, x[self.inner.layout.vm]
        linear, used = by_equality[: old.equalities].copy(), len(old.hessian_row)
        linear[: 2 * len(vm)] = 0.0
        self.inner.hessian(x, by_objective, linear, by_row, out[:used])

        # With a bus's two multipliers as one complex m, its equalities add Re(conj(m)·g) to the Lagrangian.
        by_tie = by_equality[: 2 * len(vm)].view(np.complex128).conj()
        by_balance = by_equality[old.equalities :].view(np.complex128).reshape(self.shape).conj()
        total = self.turn * (by_tie + (by_balance * self.current).sum(axis=0))
        mixed, near = (by_balance * self.turn)[:, self.row] * self.grid.ybus.value.conj(), vm[self.row]
        within = -vm * total.real, -total.imag, 2 * (by_balance[-1] * self.dependent[1]).real
        across = -near * mixed.imag, near * mixed.real, mixed.real, mixed.imag
        np.concatenate([np.ravel(part) for part in (*within, *across)], out=out[used:])


def _entries(*blocks: tuple[Ints, Ints]) -> tuple[Ints, Ints]:
    """The rows and the columns of blocks whose two parts broadcast together."""
    rows, columns = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    return np.concatenate([part.ravel() for part in rows]), np.concatenate([part.ravel() for part in columns])
