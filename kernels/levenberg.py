"""Fourth-order Levenberg-Marquardt (Chagas, 2018, section 3.5.1, after Yang).

One factorisation of JᵀJ + η·I serves three corrections d = (JᵀJ + η·I)⁻¹·Jᵀ·r, each from the mismatch r that the last
one left, with η = μ·‖r‖. The ratio of the actual to the predicted fall of ‖r‖² accepts them and steers μ.
The matrix is positive definite, so the block LU needs no pivoting on it.
"""

import math
from typing import NamedTuple

from .admittance import Ybus
from .block_lu import apply_block, clear, factorise, product, solve, transpose
from .equations import COMPLEX, POLAR, System, jacobian, mismatch, move, weights
from .iteration import GO_ON, LEAST_SQUARES, NORM, Stop, Work, copy_pairs, judge, record_step
from .jit import Array, integer, kernel, part
from .simd import block, make_block, pair, set_pair, store
from .symbolic import Pattern, slot_of

FIRST_DAMPING = 1e-5
ACCEPT, _POOR, _GOOD = 1e-4, 0.25, 0.75
FLAT_GRADIENT, MOST_DAMPING = 1e-5, 1e12


class Normal(NamedTuple):
    """The normal equations. They couple buses two branches apart, so they have an order and a pattern of their own."""

    pattern: Pattern
    place: Array  # each bus's node in that order
    slot: Array  # for each row of J and each pair of its entries
    identity: Array  # 0, 1, 2...: the slots that lay J out like Ybus
    jacobian: Array
    blocks: Array
    x: Array  # (n, 2) by node
    origin: Array  # the voltages at which J stands


@kernel
def find_pair_slots(ybus: Ybus, normal: Normal) -> None:
    """Fill normal.slot."""
    used = 0
    for i in range(len(normal.place)):
        for p in range(ybus.start[i], ybus.start[i + 1]):
            for q in range(ybus.start[i], ybus.start[i + 1]):
                normal.slot[used] = slot_of(normal.pattern, normal.place[ybus.column[p]], normal.place[ybus.column[q]])
                used += 1


@part
def _prepare(system: System, form: int, normal: Normal, work: Work, damping: float) -> None:
    """Weigh J, turn its polar columns from d|V|/|V| to d|V|, and factorise the damped normal matrix."""
    ybus, rows = system.ybus, normal.jacobian
    jacobian(system, form, work.v, work.current, normal.identity, rows)
    clear(normal.blocks)
    used = 0
    for i in range(len(work.v)):
        w0, w1 = weights(system, form, i)
        for p in range(ybus.start[i], ybus.start[i + 1]):
            scale = _column_scale(form, work.v, integer(ybus.column[p]))
            store(rows, p, block(rows, p) * make_block(w0, w0 * scale, w1, w1 * scale))
        for p in range(ybus.start[i], ybus.start[i + 1]):
            left = transpose(block(rows, p))
            for q in range(ybus.start[i], ybus.start[i + 1]):
                slot = normal.slot[used]
                store(normal.blocks, slot, block(normal.blocks, slot) + product(left, block(rows, q)))
                used += 1
        store(normal.blocks, i, block(normal.blocks, i) + make_block(damping, 0.0, 0.0, damping))
    factorise(normal.pattern, normal.blocks)  # a breakdown shows as a rejected step


@part
def _column_scale(form: int, v: Array, i: int) -> float:
    e, f = pair(v, i)
    return 1.0 / math.sqrt(e * e + f * f) if form == POLAR else 1.0


@part
def _correct(system: System, form: int, normal: Normal, work: Work) -> tuple[float, float, float]:
    """Make one correction from work.mismatch. Returns ‖Jᵀr‖, the predicted fall of ‖r‖², and the size of the move."""
    ybus, rows, x = system.ybus, normal.jacobian, normal.x
    for i in range(len(x)):
        set_pair(x, i, 0.0, 0.0)
    for i in range(len(x)):
        w0, w1 = weights(system, form, i)
        r0, r1 = w0 * work.mismatch[i, 0], w1 * work.mismatch[i, 1]
        for p in range(ybus.start[i], ybus.start[i + 1]):
            node = normal.place[ybus.column[p]]
            x[node, 0] += rows[p, 0] * r0 + rows[p, 2] * r1
            x[node, 1] += rows[p, 1] * r0 + rows[p, 3] * r1
    gradient = fall = 0.0
    for i in range(len(x)):
        gradient += x[i, 0] * x[i, 0] + x[i, 1] * x[i, 1]
    solve(normal.pattern, normal.blocks, x)
    for i in range(len(x)):
        j0 = j1 = 0.0
        for p in range(ybus.start[i], ybus.start[i + 1]):
            x0, x1 = pair(x, normal.place[ybus.column[p]])
            d0, d1 = apply_block(rows, p, x0, x1)
            j0, j1 = j0 + d0, j1 + d1
        w0, w1 = weights(system, form, i)
        # ‖r‖² - ‖r - J·d‖², without its cancellation
        fall += (2.0 * w0 * work.mismatch[i, 0] - j0) * j0 + (2.0 * w1 * work.mismatch[i, 1] - j1) * j1
        x0, x1 = pair(x, normal.place[i])
        set_pair(work.step, i, x0, x1 * _column_scale(form, work.v, i))
    return math.sqrt(gradient), fall, move(system, form, work.v, work.step, 1.0)


@kernel
def next_damping(mu: float, ratio: float, floor: float) -> float:
    """μ after a pass with this ratio of the actual to the predicted fall."""
    if ratio < _POOR:
        return 4.0 * mu
    return max(0.25 * mu, floor) if ratio > _GOOD else mu


@kernel
def iterate(system: System, form: int, normal: Normal, work: Work, stop: Stop, mu: Array, floor: float) -> int:
    """Iterate from the damping factor mu[0], which is kept up to date. A rejected pass counts as an iteration."""
    while True:
        status = judge(system, form, work, stop)
        if status != GO_ON:
            return status
        norm = after = work.history[work.done[0], NORM]
        # The complex unknowns count each voltage twice.
        _prepare(system, form, normal, work, mu[0] * norm * (2.0 if form == COMPLEX else 1.0))
        copy_pairs(work.v, normal.origin)
        predicted = size = 0.0
        for correction in range(3):
            gradient, fall, size = _correct(system, form, normal, work)
            if correction == 0 and (gradient <= FLAT_GRADIENT * norm or mu[0] > MOST_DAMPING):
                copy_pairs(normal.origin, work.v)
                return LEAST_SQUARES
            predicted += fall
            after = mismatch(system, form, work.v, work.current, work.mismatch)[1]
        ratio = (norm * norm - after * after) / predicted if predicted > 0.0 and math.isfinite(after) else -1.0
        if ratio < ACCEPT:
            copy_pairs(normal.origin, work.v)
        mu[0] = next_damping(mu[0], ratio, floor)
        record_step(work, size, 1.0 if ratio >= ACCEPT else 0.0)
