"""The AC methods. Each moves a `Point` until a `Stop` holds, and returns a status."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ..kernels import block_lu, decoupled, iteration, levenberg, multiplier, newton, susceptances
from ..kernels.equations import COMPLEX, POLAR, RECTANGULAR, move
from ..kernels.iteration import Stop
from ..model.case import Case, per_case
from ..model.linear import SingularMatrixError
from ..table import Floats
from . import status
from .point import Point

DAMPING_FLOOR = 1e-8
_COLLAPSED_PU = 0.02  # a voltage from which Newton does not come back to a normal root


class Method(Protocol):
    """A way to iterate. `run` may be called again on the same point, after limit states have changed."""

    @property
    def iterations(self) -> int:
        """The default limit on iterations."""

    def run(self, point: Point, stop: Stop) -> str:
        """Iterate, and say how it ended."""


def record_step(point: Point, size: float, length: float) -> None:
    """Count an iteration that was made outside a kernel's loop."""
    point.work.done[0] += 1
    point.work.history[point.iterations, [iteration.STEP, iteration.MULTIPLIER]] = size, length


@dataclass(frozen=True)
class Newton:
    """Newton's method. With `stall` above 0 it uses the optimal multiplier, and stops when that falls below `stall`.

    With `must_fall` it gives up as soon as two steps have not brought the mismatch down.
    """

    form: int = POLAR
    stall: float = 0.0
    reuse: bool = False
    iterations: int = 30
    must_fall: bool = False

    def run(self, point: Point, stop: Stop) -> str:
        while self.must_fall:
            first = point.iterations
            outcome = self._run(point, stop._replace(last=min(first + 2, stop.last)))
            if outcome != status.ITERATION_LIMIT or point.iterations >= stop.last:
                return outcome
            if not point.work.history[point.iterations, iteration.NORM] < point.work.history[first, iteration.NORM]:
                return status.DIVERGED
        return self._run(point, stop)

    def _run(self, point: Point, stop: Stop) -> str:
        system, work, factor = point.system, point.work, point.case.grid.workspace.factor
        while True:
            before = point.iterations
            code = newton.iterate(
                system, self.form, factor.pattern, factor.blocks, work, stop, self.reuse, not self.stall
            )
            if code == iteration.BAD_PIVOT:
                point.factorised = False
                if self.must_fall and point.iterations and not np.abs(point.v).min() > _COLLAPSED_PU:
                    return status.DIVERGED  # and not worth a factorisation that takes thirty times as long
                try:
                    factor.factorise_with_pivoting(partial(newton.linearise, system, self.form, work))
                except SingularMatrixError:
                    return status.SINGULAR
                work.step[:] = factor.solve(work.mismatch)
            else:
                point.factorised |= point.iterations > before or code == iteration.GO_ON
                if code != iteration.GO_ON:
                    return status.OF_KERNEL[code]
            length = self._multiplier(point) if self.stall else 1.0
            if not length >= self.stall:
                record_step(point, np.nan, length)
                work.history[point.iterations, :2] = work.history[point.iterations - 1, :2]
                return status.STALLED
            record_step(point, move(system, self.form, point.v, work.step, length), length)

    def _multiplier(self, point: Point) -> float:
        first, second = np.empty((2, len(point.v)), np.complex128)
        curvature = np.empty_like(point.work.step)
        multiplier.second_order(point.system, self.form, point.work, first, second, curvature)
        return multiplier.optimal_multiplier(point.work.mismatch, curvature)


@per_case
def _own_halves(_: Case) -> dict[str, decoupled.Halves | None]:
    """Each scheme's factors for a case's own bus types, once they have been needed."""
    return {}


@dataclass(frozen=True)
class Decoupled:
    """The fast decoupled method. XB leaves resistance out of B', and BX out of B''."""

    scheme: str
    iterations: int = 100

    def run(self, point: Point, stop: Stop) -> str:
        kept = {} if point.limit_state.any() else _own_halves(point.case)
        if self.scheme not in kept:
            kept[self.scheme] = self._factors(point)
        halves = kept[self.scheme]
        if halves is None:
            return status.SINGULAR
        return status.OF_KERNEL[decoupled.iterate(point.system, halves, point.work, stop, *np.empty((2, len(point.v))))]

    def _factors(self, point: Point) -> decoupled.Halves | None:
        """The factors for the point's bus types."""
        (first, second), factor = self._matrices(point), point.case.grid.workspace.factor
        point.factorised = False
        # B' and B'' only steer the iteration, so a failed pivot is cured by a slightly heavier diagonal.
        for weight in (0.0, 1e-6, 1e-3):
            decoupled.place_matrices(point.system, first, second, factor.blocks)
            if weight:
                factor.blocks[: len(point.v), ::3] += weight * np.abs(first).mean()
            if block_lu.factorise(factor.pattern, factor.blocks):
                return decoupled.unpack(factor.pattern, factor.blocks)
        return None

    def _matrices(self, point: Point) -> tuple[Floats, Floats]:
        """B' and B''. Neither has the phase shifts: near a solution the angles have taken them up.

        B'' has the slope of the loads at 1 pu.
        """
        case, grid = point.case, point.case.grid
        matrices, is_xb = np.zeros((2, len(case.ybus.value))), self.scheme == "xb"
        susceptances.add_branches(grid.series, grid.charging, case.tap, case.closed, grid.entry, is_xb, matrices)
        shunt = case.shunt + (case.dependent @ [1.0, 2.0]).conj() if len(case.dependent) else case.shunt
        first, second = matrices
        second[case.ybus.start[:-1]] -= shunt.imag
        if grid.end_shunt is not None:
            np.subtract.at(second, grid.entry[case.closed, ::3], grid.end_shunt.imag[case.closed])
        return first, second


@dataclass(frozen=True)
class Levenberg:
    """Fourth-order Levenberg-Marquardt."""

    form: int
    floor: float = DAMPING_FLOOR
    iterations: int = 100

    def run(self, point: Point, stop: Stop) -> str:
        normal = point.case.grid.workspace.normal
        code = levenberg.iterate(point.system, self.form, normal, point.work, stop, point.damping, self.floor)
        return status.OF_KERNEL[code]


METHODS: dict[str, Method] = {
    "newton": Newton(),
    "newton_rectangular": Newton(RECTANGULAR),
    "newton_complex": Newton(COMPLEX),
    "optimal_multiplier": Newton(POLAR, stall=0.01, iterations=40),
    "iwamoto": Newton(RECTANGULAR, stall=1e-5, iterations=50),
    "levenberg_marquardt": Levenberg(POLAR),
    "levenberg_marquardt_complex": Levenberg(COMPLEX),
    "fast_decoupled_xb": Decoupled("xb"),
    "fast_decoupled_bx": Decoupled("bx"),
}
# Beside polar Newton, these can have regulating transformers in their system.
WITH_TRANSFORMERS = ("newton_rectangular", "newton_complex", "levenberg_marquardt", "levenberg_marquardt_complex")
