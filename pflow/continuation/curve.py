"""A point on a P-V curve that can move along it. `kernels.continuation` has the equations and the long vectors."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import block_lu, continuation, reactive
from ..kernels.continuation import Path
from ..kernels.events import CORRECTIONS
from ..kernels.reactive import Limits
from ..model import limit_states
from ..model.case import Case
from ..model.change import NO_ROWS
from ..model.state import State
from ..powerflow import roots
from ..powerflow.point import Point
from ..table import Complexes, Floats, Ints


class Snapshot(NamedTuple):
    """A point of a curve, to come back to."""

    load_factor: float
    state: State
    injection: Complexes
    slack: float
    devices: tuple[Floats, Ints, Ints] = (np.empty(0), NO_ROWS, NO_ROWS)  # a curve's own, and `unit_states`

    def by_bus(self) -> Ints:
        """The limit state of every bus, also of those whose units are members of a regulator."""
        states = self.state.by_bus()
        states[self.devices[1]] = self.devices[2]
        return states


class Curve:
    """It takes over `point`, a solution at `load_factor` of its own case. `share` spreads the slack."""

    device_events = 0  # how many event functions its regulating devices have

    def __init__(
        self, point: Point, load_factor: float, direction: Complexes, share: Floats | None, tol: float
    ) -> None:
        self.point, self.tol = point, tol
        self.direction, self.first_load_factor = direction, load_factor
        size = len(point.v)
        columns = np.zeros((2, size, 2))
        columns[0] = nominal = direction.view(np.float64).reshape(-1, 2)
        if share is not None:
            columns[1, :, 0] = share
        reference = -1 if share is None else int(self.case.references[0])
        self.parameters, vectors = np.array([load_factor, 0.0]), np.zeros((6, size + 1, 2))
        self.tangent, self.bend, self.normal = self.derivatives = vectors[3:]
        factor, terms = self.case.grid.workspace.factor, np.empty((2, size), np.complex128)
        self.path = Path(
            point.system,
            point.work,
            factor.pattern,
            factor.blocks,
            nominal,
            self.case.dependent_growth,
            columns,
            np.zeros(columns.shape),
            self.parameters,
            reference,
            vectors[:3],
            terms,
        )
        self.iterations, self.sharpness, self.negative_pivots = 0, 0.0, 0

    @property
    def case(self) -> Case:
        return self.point.case

    @property
    def load_factor(self) -> float:
        return float(self.parameters[0])

    @property
    def rise(self) -> float:
        """The load factor's entry of the tangent."""
        return float(self.tangent[-1, 0])

    def long(self, bus: int = -1, column: int = 0, value: float = 1.0) -> Floats:
        """A long vector with one entry; by default the load factor's."""
        vector = np.zeros(self.tangent.shape)
        vector[bus, column] = value
        return vector

    def absolute(self, x: Floats, power: int = 1) -> Floats:
        """A long vector with d|V| in place of d|V|/|V|. A `power` of -1 converts back."""
        out = x.copy()
        out[:-1, 1] *= np.abs(self.point.v) ** power
        return out

    def save(self) -> Snapshot:
        return Snapshot(self.load_factor, self.point.state(), self.point.system.injection.copy(), self.parameters[1])

    def restore(self, snapshot: Snapshot) -> None:
        point, state = self.point, snapshot.state
        point.v[:], point.system.injection[:], point.limit_state = state.v, snapshot.injection, state.limit_state
        point.system.free[self.case.limits.bus, 1] = state.limit_state != reactive.HOLDING
        self.parameters[:] = snapshot.load_factor, snapshot.slack
        point.system.dependent[:] = self.case.dependent_after(snapshot.load_factor - self.first_load_factor)

    def shift(self, x: Floats) -> None:
        continuation.shift(self.path, x)

    def advance(self, length: float, border: Floats) -> bool:
        """Predict, correct with the states frozen, and differentiate. False on failure."""
        done, sharpness, negative = continuation.advance(
            self.path, self.derivatives, border, length, self.tol, CORRECTIONS
        )
        self.iterations += abs(done)
        if done > 0:
            self.sharpness, self.negative_pivots = sharpness, negative
        return math.isfinite(sharpness)

    def correct(self, normal: Floats, reach: float = np.inf) -> int:
        """Come back to the curve with the states frozen. Returns the iterations, or 0 on failure."""
        done = continuation.correct(self.path, normal, self.tol, CORRECTIONS, reach)
        self.iterations += abs(done)
        return max(done, 0)

    def settle(self, normal: Floats) -> bool:
        """Correct, and switch every bus that breaks its state, until none does."""
        for _ in range(CORRECTIONS):
            if not self.correct(normal):
                return False
            wanted = self.wanted_states()
            if np.array_equal(wanted, self.point.limit_state):
                return True
            self.switch(wanted)
        return False

    def factorise(self) -> None:
        continuation.residual(self.path, self.path.scratch[1])
        continuation.prepare(self.path)

    def differentiate(self, side: Floats | None = None) -> None:
        """Renew `tangent`, `bend` and `normal` from the last factors. The tangent points to `side`, or onwards."""
        if side is not None:
            self.normal[:] = side
        self.sharpness, self.negative_pivots = continuation.differentiate(
            self.path, self.normal, self.tangent, self.bend
        )

    def reverse(self) -> None:
        """Face the other way along the curve."""
        self.tangent *= -1
        self.normal *= -1

    def is_on_lower_half(self) -> bool:
        """By the last factors."""
        return roots.on_lower_half(self.point)

    def device_distances(self, ahead: float) -> Floats:
        """The devices' event functions, a little `ahead` along the tangent."""
        return np.empty(0)

    def pass_device_event(self, index: int) -> list[tuple[str, int]]:
        """Change the state that one of those events ends. Returns what to call it, at which nodes."""
        return []

    def limits(self, load_factor: float | None = None) -> Limits:
        """The limits on net injection, which move with the load."""
        change = (self.load_factor if load_factor is None else load_factor) - self.first_load_factor
        return self.case.limits_after(self.direction, change)

    def wanted_states(self) -> Ints:
        point = self.point
        return limit_states.review(point.system, self.limits(), point.limit_state, point.v)[0]

    def switch(self, state: Ints) -> None:
        self.point.impose(self.limits(), state)

    def left_solve(self, right: Floats) -> Floats:
        """J⁻ᵀ·right, on the last factors, for the buses' rows."""
        x = right[: len(self.point.v)] * self.point.system.free
        block_lu.solve_transposed(self.path.pattern, self.path.blocks, x)
        return x

    def boundary_normal(self, entry: int | None) -> Floats:
        """w with w·d = 1, normal to the loadability boundary: at a nose, or at that limit entry's corner."""
        right = self.tangent
        if entry is not None:
            bus = self.case.limits.bus[entry]
            self.point.system.free[bus, 1], right = 1.0, self.long(bus, 1)
        self.factorise()
        w = self.left_solve(right)
        if entry is not None:
            self.restore(self.save())
        return w / np.vdot(w, self.path.columns[0])
