"""What series capacitors do to the signs by which a solution is judged.

On a grid of inductive branches the Jacobian's determinant is positive on the upper half of the P-V curve, and a bus's
voltage rises with its Mvar. A series capacitor can turn either sign at any load. Such a turn is told from one that
the load has caused by the *bare* Jacobian: that of the series impedances alone, with no flow.
"""

import numpy as np

from ..kernels import block_lu, newton
from ..kernels.admittance import two_port
from ..kernels.decoupled import place_matrices
from ..kernels.equations import CONSTANT_POWER, POLAR, System, mismatch
from ..kernels.reactive import HOLDING
from ..model.case import Case, per_case
from ..model.linear import Factor
from ..model.state import State
from ..table import Bools, Complexes, Floats, Ints
from .dc import inverse_reactance, laplacian
from .point import Point

_MOST_SIGNS = 16  # that a case keeps
_MOST_TRIED = 4  # buses whose senses are all tested. Of more, only those near an ambiguous place are
_NEIGHBOURHOOD = 10  # the least number of nodes that count as near an ambiguous place


@per_case
def has_series_capacitors(case: Case) -> bool:
    """Whether any closed branch has a negative reactance."""
    return bool(np.count_nonzero((case.grid.series.imag > 0) & case.closed))


def negative_islands(case: Case, factor: Factor) -> Bools:
    """Which islands have a negative determinant, by the factors of a Jacobian."""
    a, b, c, d = factor.blocks[: case.grid.size].T
    return np.bincount(case.island[(a * d < b * c) & case.live], minlength=case.islands) % 2 == 1


def abnormal_islands(point: Point, negative: Bools) -> Bools:
    """The islands whose determinant has the sign of the lower half, given those where it is `negative`."""
    case = point.case
    if not has_series_capacitors(case):
        return negative
    abnormal = negative != _bare_sign(case, point.system.free)
    if abnormal.any() and point.limit_state.any():
        # Under heavy load the bare Jacobian can turn at a switch where the true one does not. Then no turn is due.
        holding = _all_holding(case)
        normal = _bare_sign(case, holding)
        abnormal &= (negative != normal) | (_sign(case, point.system._replace(free=holding), point.v) != normal)
    return abnormal


def turn_senses(point: Point, entries: Bools) -> bool:
    """For buses that fit neither side of their corner: turn the sense of those that may have the other.

    A bus may be reversed if the bare Jacobian says so, under the present states or with all other buses holding their
    voltage. The point's case gets the new senses. Tells whether there were any.
    """
    case, limits = point.case, point.case.limits
    if not has_series_capacitors(case):
        return False
    if np.count_nonzero(entries) > _MOST_TRIED:  # each costs two factorisations
        entries = entries & ((limits.sense < 0) | ambiguous_nodes(case)[limits.bus])
    turned = []
    for k in np.flatnonzero(entries & (limits.q_min != limits.q_max)).tolist():
        others = point.system.free, _all_holding(case)
        if limits.sense[k] < 0 or any(len(_falling(case, *_bare(case, free), np.array([k]))) for free in others):
            turned.append(k)
    if turned:
        point.case = with_senses_turned(case, np.array(turned))
    return bool(turned)


def wrongly_limited(point: Point) -> Ints:
    """The entries that obey the usual state table at a limit, although their voltage falls as their Mvar rise.

    Such a bus has run away to the wrong limit, and the grid has another solution in which it has not.
    """
    case, limits = point.case, point.case.limits
    if not point.limit_state.any() or not has_series_capacitors(case):
        return limits.bus[:0]
    if np.array_equal(_bare_sign(case, point.system.free), _bare_sign(case, _all_holding(case))):
        return limits.bus[:0]
    entries = np.flatnonzero((point.limit_state != HOLDING) & (limits.sense > 0) & (limits.q_min != limits.q_max))
    return _falling(case, point.system, point.v, _falling(case, *_bare(case, point.system.free), entries))


@per_case
def ambiguous_nodes(case: Case) -> Bools:
    """The nodes near buses that can have several valid limit states, so that a solution depends on its start.

    The states are unique if the buses that can switch see a positive definite matrix of reactances. They do unless the
    bare B'' has more negative pivots with their voltages free than with them held.
    """
    near = np.zeros(case.grid.size, dtype=bool)
    if not len(case.limits.bus) or not has_series_capacitors(case):
        return near
    holding, at_limits = _all_holding(case), case.free.copy()
    at_limits[case.limits.bus, 1] = 1.0
    before, after = _negative_pivots(case, holding), _negative_pivots(case, at_limits)
    if after.sum() > before.sum():
        near, ends = after & ~before, case.grid.ends[case.closed]
        places = near.sum()
        for _ in range(_NEIGHBOURHOOD):
            if near.sum() < _NEIGHBOURHOOD * places:
                near[ends[near[ends].any(axis=1)]] = True
    return near


def with_senses_turned(case: Case, entries: Ints) -> Case:
    """The case in which some entries of the limits have the other sense."""
    sense = case.limits.sense.copy()
    sense[entries] *= -1
    return case.replace(limits=case.limits._replace(sense=sense))


def _falling(case: Case, system: System, v: Complexes, entries: Ints) -> Ints:
    """Those of some entries whose voltage falls as their Mvar rise, once they are all at a limit."""
    limits, free, falls = case.limits, system.free.copy(), np.zeros(len(entries), dtype=bool)
    free[limits.bus[entries], 1] = 1.0
    if factor := _factors(case, system._replace(free=free), v):
        for place, k in enumerate(entries.tolist()):
            more_q = np.zeros_like(free)
            more_q[limits.bus[k], 1] = 1.0
            falls[place] = factor.solve(more_q)[limits.watched[k], 1] < 0
    return entries[falls]


def _all_holding(case: Case) -> Floats:
    """The `System.free` in which every bus holds its voltage that has any range to do it with."""
    free, limits = case.free.copy(), case.limits
    free[limits.bus[limits.q_min == limits.q_max], 1] = 1.0
    return free


def _negative_pivots(case: Case, free: Floats) -> Bools:
    """The nodes at which the factors of the bare B'' have one. A slightly heavier diagonal keeps it regular."""
    weight, factor = inverse_reactance(case.grid.series), Factor(case.grid.pattern)
    matrix = laplacian(case, weight)
    place_matrices(System(case.ybus, case.injection, case.vm_set, free), matrix, matrix, factor.blocks)
    factor.blocks[: case.grid.size, ::3] += 1e-6
    block_lu.factorise(factor.pattern, factor.blocks)
    return (factor.blocks[: case.grid.size, 3] < 0) & case.live


def _bare(case: Case, free: Floats) -> tuple[System, Complexes]:
    level = np.ones(case.grid.size, np.complex128)
    ybus = case.matrices(two_port(case.grid.series * case.closed, 0.0, 1.0), np.zeros_like(level))[1]
    return System(ybus, case.injection.copy(), case.vm_set, free, CONSTANT_POWER.copy()), level


def _factors(case: Case, system: System, v: Complexes) -> Factor | None:
    """Only signs are read from these, so a failed pivot is cured by a slightly heavier diagonal."""
    work, factor = Point(case, State(v), 0).work, Factor(case.grid.pattern)
    mismatch(system, POLAR, work.v, work.current, work.mismatch)
    for weight in (0.0, 1e-6, 1e-3):
        newton.linearise(system, POLAR, work, factor.blocks)
        if weight:
            factor.blocks[: len(v), ::3] += weight * np.abs(case.grid.series).mean()
        if block_lu.factorise(factor.pattern, factor.blocks):
            return factor
    return None


def _sign(case: Case, system: System, v: Complexes) -> Bools:
    factor = _factors(case, system, v)
    return negative_islands(case, factor) if factor else np.zeros(case.islands, dtype=bool)


@per_case
def _bare_signs(_: Case) -> dict[bytes, Bools]:
    return {}


def _bare_sign(case: Case, free: Floats) -> Bools:
    known, key = _bare_signs(case), np.packbits(free[:, 1] > 0).tobytes()
    if (sign := known.get(key)) is None:
        if len(known) >= _MOST_SIGNS:
            known.clear()
        sign = known[key] = _sign(case, *_bare(case, free))
    return sign
