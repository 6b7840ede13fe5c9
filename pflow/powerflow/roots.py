"""The check that a solution is a normal operating point, and not another root of the same equations."""

import numpy as np

from ..kernels import block_lu, newton
from ..kernels.admittance import two_port
from ..kernels.equations import CONSTANT_POWER, POLAR, mismatch
from ..kernels.roots import inspect
from ..model.case import Case, per_case
from ..model.linear import Factor
from ..model.state import State
from ..table import Bools, Floats
from . import starts, status
from .dc import tree_angles, wrapped
from .point import Point

_MOST_SIGNS = 16


def verdict(point: Point) -> tuple[str, str] | None:
    """None for a normal point; else its status and the reason."""
    case, grid, factor = point.case, point.case.grid, point.case.grid.workspace.factor
    has_factors = point.factorised or factorise_at(point, factor)
    unloaded = starts.unloaded(case.wider or case)
    low, wide, far, negative = inspect(point.v, case.live, grid.ends, case.closed, case.shift, unloaded, factor.blocks)
    if low >= 0:
        return status.FALSE_ROOT, f"bus {grid.bus_id(low)} is at {abs(point.v[low]):.3f} pu"
    if wide >= 0:
        angle = abs(np.rad2deg(_drops(point)[wide]))
        return status.FALSE_ROOT, f"the angle across branch {grid.branch_row[wide] + 1} is {angle:.0f} degrees"
    if far and _winds(point):
        return status.FALSE_ROOT, "the angles wind a whole turn round a loop"
    if has_factors and (negative or _has_series_capacitors(case)) and on_lower_half(point):
        return status.SUSPECT_ROOT, "the Jacobian's determinant has the sign of the lower half of the P-V curve"
    return None


def on_lower_half(point: Point) -> bool:
    """Whether the factors in the workspace, which this may overwrite, have an abnormal sign in any island."""
    sign = _negative_islands(point.case)
    return bool(np.any(sign != _normal_sign(point)))


def factorise_at(point: Point, factor: Factor) -> bool:
    """Factorise the polar Jacobian at a point, and tell whether the static pivots held."""
    work = point.work
    mismatch(point.system, POLAR, point.v, work.current, work.mismatch)
    newton.linearise(point.system, POLAR, work, factor.blocks)
    return block_lu.factorise(factor.pattern, factor.blocks)


def _drops(point: Point) -> Floats:
    start, end = point.case.grid.ends.T
    return wrapped(np.angle(point.v[start] * point.v[end].conj()) - point.case.shift)


def _winds(point: Point) -> bool:
    """Whether the angle drops round some loop add up to more than its phase shifts explain."""
    case, (start, end) = point.case, point.case.grid.ends.T
    turned = np.angle(point.v * starts.unloaded(case.wider or case).conj())
    if (np.abs(turned[start] - turned[end]) * case.closed).max(initial=0.0) < np.pi / 2:
        return False  # no branch crosses the cut at half a turn

    def left_over(drop: Floats) -> Floats:
        angle = tree_angles(case, drop)
        return (angle[start] - angle[end] - drop)[case.closed]

    return bool((np.abs(left_over(_drops(point)) + wrapped(left_over(point.case.shift))) > np.pi).any())


@per_case
def _has_series_capacitors(case: Case) -> bool:
    return bool((case.grid.series.imag > 0).any())


def _negative_islands(case: Case) -> Bools:
    """Which islands have a negative determinant, by the factors in the workspace."""
    a, b, c, d = case.grid.workspace.factor.blocks[: case.grid.size].T
    return np.bincount(case.island[(a * d < b * c) & case.live], minlength=case.islands) % 2 == 1


@per_case
def _normal_signs(_: Case) -> dict[bytes, Bools]:
    """The normal sign of a case under each set of limit states for which it has been needed."""
    return {}


def _normal_sign(point: Point) -> Bools | bool:
    """Which islands have a negative determinant when normal: that of their series impedances alone, with no flow."""
    case, key = point.case, point.limit_state.tobytes()
    if not _has_series_capacitors(case):
        return False
    known = _normal_signs(case)
    if (sign := known.get(key)) is None:
        y = two_port(case.grid.series * case.closed, 0.0, 1.0)
        bare = Point(case, State(np.ones_like(point.v)), 0)
        bare.system = point.system._replace(ybus=case.matrices(y, np.zeros_like(point.v))[1], dependent=CONSTANT_POWER)
        factorise_at(bare, case.grid.workspace.factor)
        point.factorised = False
        if len(known) >= _MOST_SIGNS:
            known.clear()
        sign = known[key] = _negative_islands(case)
    return sign
