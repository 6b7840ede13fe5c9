"""The check that a solution is a normal operating point, and not another root of the same equations."""

import numpy as np

from ..kernels import block_lu, newton
from ..kernels.equations import POLAR, mismatch
from ..kernels.roots import LOWEST_VM, WIDEST_COSINE, inspect
from ..model.case import Case
from ..model.linear import Factor
from ..table import Complexes, Floats
from . import senses, starts, status
from .dc import tree_angles, wrapped
from .point import Point

_NOSE_VM = 0.7  # pu: the nose of a line with a load of no Mvar
# d ln V / d ln λ is at least 1 on the lower half of a line's P-V curve, and below 1/2 on the upper half.
_LOWER_ELASTICITY = 0.75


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
    if has_factors and (negative or senses.has_series_capacitors(case)):
        if on_lower_half(point):
            return status.SUSPECT_ROOT, "the Jacobian's determinant has the sign of the lower half of the P-V curve"
        if (node := _carried_by_its_load(point)) is not None:
            return status.SUSPECT_ROOT, f"the low voltage of bus {grid.bus_id(node)} rises with the load"
    return None


def is_false(case: Case, v: Complexes) -> bool:
    """Whether some voltages have a bus that is too low, or a branch that is too wide."""
    grid = case.grid
    return max(inspect(v, case.live, grid.ends, case.closed, case.shift, v, grid.workspace.factor.blocks)[:2]) >= 0


def beyond_normal(case: Case, v: Complexes) -> float:
    """The same as a continuous function, which passes zero where a point turns false."""
    start, end = case.grid.ends[case.closed].T
    cosine = np.cos(np.angle(v[start] * v[end].conj()) - case.shift[case.closed])
    return max(LOWEST_VM - np.abs(v[case.live]).min(), WIDEST_COSINE - cosine.min(initial=1.0))


def on_lower_half(point: Point) -> bool:
    """Whether the factors in the workspace have an abnormal sign in any island."""
    return bool(
        senses.abnormal_islands(point, senses.negative_islands(point.case, point.case.grid.workspace.factor)).any()
    )


def factorise_at(point: Point, factor: Factor) -> bool:
    """Factorise the polar Jacobian at a point, and tell whether the static pivots held."""
    work = point.work
    mismatch(point.system, POLAR, point.v, work.current, work.mismatch)
    newton.linearise(point.system, POLAR, work, factor.blocks)
    return block_lu.factorise(factor.pattern, factor.blocks)


def _carried_by_its_load(point: Point) -> int | None:
    """The lowest node, if its voltage would vanish with the injections. Two lower halves cancel in the determinant."""
    vm, system = np.where(point.case.live, np.abs(point.v), np.inf), point.system
    if vm[node := int(vm.argmin())] > _NOSE_VM:
        return None
    growth = system.injection.view(np.float64).reshape(-1, 2) * system.free
    return node if point.case.grid.workspace.factor.solve(growth)[node, 1] > _LOWER_ELASTICITY else None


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
