"""The check that a solution is a normal operating point, and not another root of the same equations."""

import numpy as np

from ..kernels import block_lu, newton
from ..kernels.admittance import two_port
from ..kernels.equations import CONSTANT_POWER, POLAR, mismatch
from ..kernels.roots import inspect
from ..table import Bools, Floats
from . import starts, status
from .dc import tree_angles, wrapped
from .methods import Workspace
from .point import Point


def verdict(point: Point, space: Workspace) -> tuple[str, str] | None:
    """None for a normal point; else its status and the reason."""
    case, grid, blocks = point.case, space.grid, space.factor.blocks
    has_factors = point.factorised or factorise_at(point, space)
    unloaded = starts.unloaded(case)
    low, wide, far, negative = inspect(
        point.v, case.live, point.two_ports.ends, case.closed, point.shift, unloaded, blocks
    )
    if low >= 0:
        return status.FALSE_ROOT, f"bus {grid.net.bus.id[grid.bus_row[low]]} is at {abs(point.v[low]):.3f} pu"
    if wide >= 0:
        angle = abs(np.rad2deg(_drops(point)[wide]))
        return status.FALSE_ROOT, f"the angle across branch {grid.branch_row[wide] + 1} is {angle:.0f} degrees"
    if far and _winds(point):
        return status.FALSE_ROOT, "the angles wind a whole turn round a loop"
    if has_factors and (negative or _has_series_capacitors(point)) and on_lower_half(point, space):
        return status.SUSPECT_ROOT, "the Jacobian's determinant has the sign of the lower half of the P-V curve"
    return None


def on_lower_half(point: Point, space: Workspace) -> bool:
    """Whether the factors in the workspace, which this may overwrite, have an abnormal sign in any island."""
    sign = _negative_islands(point, space.factor.blocks)
    return bool(np.any(sign != _normal_sign(point, space)))


def factorise_at(point: Point, space: Workspace) -> bool:
    """Factorise the polar Jacobian at a point, and tell whether the static pivots held."""
    work = point.work
    mismatch(point.system, POLAR, point.v, work.current, work.mismatch)
    newton.linearise(point.system, POLAR, work, space.factor.blocks)
    return block_lu.factorise(space.grid.pattern, space.factor.blocks)


def _drops(point: Point) -> Floats:
    start, end = point.two_ports.ends.T
    return wrapped(np.angle(point.v[start] * point.v[end].conj()) - point.shift)


def _winds(point: Point) -> bool:
    """Whether the angle drops round some loop add up to more than its phase shifts explain."""
    case, (start, end) = point.case, point.two_ports.ends.T
    turned = np.angle(point.v * starts.unloaded(case).conj())
    if (np.abs(turned[start] - turned[end]) * case.closed).max(initial=0.0) < np.pi / 2:
        return False  # no branch crosses the cut at half a turn

    def left_over(drop: Floats) -> Floats:
        angle = tree_angles(case, drop)
        return (angle[start] - angle[end] - drop)[case.closed]

    return bool((np.abs(left_over(_drops(point)) + wrapped(left_over(point.shift))) > np.pi).any())


def _has_series_capacitors(point: Point) -> bool:
    cache = point.case.cache
    if "capacitors" not in cache:
        cache["capacitors"] = bool((point.case.grid.series.imag > 0).any())
    return cache["capacitors"]


def _negative_islands(point: Point, blocks: Floats) -> Bools:
    grid = point.case.grid
    a, b, c, d = blocks[: grid.size].T
    return np.bincount(grid.island[a * d < b * c], minlength=grid.topology.islands) % 2 == 1


def _normal_sign(point: Point, space: Workspace) -> Bools | bool:
    """Which islands have a negative determinant when normal: that of their series impedances alone, with no flow."""
    if not _has_series_capacitors(point):
        return False
    case, key = point.case, point.state.tobytes()
    if case.cache.get("sign", (None,))[0] != key:
        y = two_port(case.grid.series * case.closed, 0.0, 1.0)
        bare = Point(case, np.ones_like(point.v), None, 0)
        bare.system = point.system._replace(ybus=case.matrices(y, np.zeros_like(point.v))[1], dependent=CONSTANT_POWER)
        factorise_at(bare, space)
        point.factorised = False
        case.cache["sign"] = key, _negative_islands(point, space.factor.blocks)
    return case.cache["sign"][1]
