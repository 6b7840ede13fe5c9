"""The power-flow equations with a load factor ρ, and a shared slack K, as further unknowns:

    given + (ρ - 1)·d + K·a - S(y) = 0         with the reference's P row too, if there is a K

A *long* vector is (n + 1, 2): a row of polar unknowns or of residuals for each bus, then (ρ, K) or, as a residual,
(the border row's, the reference's). Every solve is with the bordered matrix

    [ J      -d    -a ]
    [ normal       0  ]        by block elimination on the factors of J. That matrix is regular at a nose, where J is
    [ J_ref  -d    -a ]        not: there the elimination cancels large terms, and a step of refinement repairs it.

Where loads that depend on the voltage grow with ρ, d is the direction at the present voltages.
"""

import math
from typing import NamedTuple

from .block_lu import factorise, solve
from .equations import POLAR, System, computed_power, coupling, mismatch, move, own_term
from .iteration import Work, copy_pairs
from .jit import Array, boolean, inline, integer, kernel, part
from .multiplier import second_order
from .newton import linearise
from .power import excess_load, load_slope, power
from .simd import block, element, make_block, pair, peak, set_pair, total
from .symbolic import Pattern

_LOAD_SPAN = 3.0  # a change of the load factor by this many times itself counts like one radian
_SAME_FACTORS = 1e-3  # a corrector keeps its factors after a move this small
_NEAR_NOSE = 1e4  # the size of J⁻¹·d from which solves are refined
_NUDGE = 1e-9  # added to the diagonal when a static pivot fails


class Path(NamedTuple):
    system: System  # whose injections follow ρ and K
    work: Work
    pattern: Pattern
    blocks: Array
    direction: Array  # (n, 2): d at 1 pu
    growth: Array  # of system.dependent with ρ; it may have no rows
    columns: Array  # (2, n, 2): d and a
    solved: Array  # J⁻¹ of them, masked
    parameters: Array  # ρ and K
    reference: int  # the bus whose P row comes with K, or -1
    scratch: Array  # three long vectors
    terms: Array  # (2, n) complex, for `second_order`


@inline
def _change_at(path: Path, x: Array, i: int) -> tuple[float, float]:
    """Row i of the unmasked J·x."""
    ybus, v, current = path.system.ybus, path.work.v, path.work.current[i]
    p, q = power(v[i].real, v[i].imag, current.real, current.imag)
    a, b, c, d = own_term(p, q)
    if len(path.system.dependent):
        p, q = load_slope(path.system.dependent, i, v[i].real, v[i].imag)
        b, d = b + p, d + q
    p, q = a * x[i, 0] + b * x[i, 1], c * x[i, 0] + d * x[i, 1]
    for entry in range(ybus.start[i], ybus.start[i + 1]):
        by, (x0, x1) = coupling(ybus.value[entry], pair(v, i), pair(v, ybus.column[entry])), pair(x, ybus.column[entry])
        p, q = p + element(by, 0) * x0 + element(by, 1) * x1, q + element(by, 2) * x0 + element(by, 3) * x1
    return p, q


@part
def _dot(a: Array, b: Array, rows: int) -> float:
    even = odd = make_block(0.0, 0.0, 0.0, 0.0)  # eight sums side by side, so that none waits for another
    for k in range(rows // 4):
        even, odd = even + block(a, 2 * k) * block(b, 2 * k), odd + block(a, 2 * k + 1) * block(b, 2 * k + 1)
    rest = 0.0
    for i in range(rows - rows % 4, rows):
        rest += a[i, 0] * b[i, 0] + a[i, 1] * b[i, 1]
    return total(even + odd) + rest


@kernel
def residual(path: Path, out: Array) -> float:
    """The long mismatch, and its largest entry."""
    v, n, i = path.work.v, len(path.work.v), path.reference
    worst = mismatch(path.system, integer(POLAR), v, path.work.current, out)[0]
    gap = path.system.injection[i].real - computed_power(path.system, v, i)[0] if i >= 0 else 0.0
    set_pair(out, n, 0.0, gap)
    for k in range(len(path.growth)):
        p, q = excess_load(path.growth, k, v[k].real, v[k].imag)
        set_pair(path.columns[0], k, path.direction[k, 0] - p, path.direction[k, 1] - q)
    return peak(worst, gap)


@kernel
def prepare(path: Path) -> bool:
    """Factorise at the point of the last `residual`. False if the pivots are poor, so that solves need refinement."""
    system, blocks = path.system, path.blocks
    linearise(system, integer(POLAR), path.work, blocks)
    sound = factorise(path.pattern, blocks)
    if not sound:
        linearise(system, integer(POLAR), path.work, blocks)
        for i in range(len(system.free)):
            blocks[i, 0] += _NUDGE
            blocks[i, 3] += _NUDGE
        factorise(path.pattern, blocks)
    for k in range(2 if path.reference >= 0 else 1):
        column, solved = path.columns[k], path.solved[k]
        for i in range(len(solved)):
            (p, q), (p_given, q_given) = pair(column, i), pair(system.free, i)
            set_pair(solved, i, p * p_given, q * q_given)
        solve(path.pattern, blocks, solved)
    return sound


@part
def _eliminate(path: Path, normal: Array, x: Array, homogeneous: bool) -> None:
    n, i, by_load, by_slack = len(x) - 1, path.reference, path.solved[0], path.solved[1]
    if not homogeneous:
        solve(path.pattern, path.blocks, x[:n])
    a, first = _dot(normal, by_load, n) + normal[n, 0], x[n, 0] - _dot(normal, x, n)
    load, slack = first / a, 0.0
    if i >= 0:
        b, second = _dot(normal, by_slack, n), x[n, 1] - _change_at(path, x, i)[0]
        c = _change_at(path, by_load, i)[0] - path.columns[0, i, 0]
        d = _change_at(path, by_slack, i)[0] - path.columns[1, i, 0]
        load, slack = (first * d - b * second) / (a * d - b * c), (a * second - c * first) / (a * d - b * c)
    for k in range(n):
        (x0, x1), (d0, d1), (a0, a1) = pair(x, k), pair(by_load, k), pair(by_slack, k)
        set_pair(x, k, x0 + load * d0 + slack * a0, x1 + load * d1 + slack * a1)
    set_pair(x, n, load, slack)


@kernel
def subtract_product(path: Path, normal: Array, x: Array, out: Array) -> None:
    """out -= (the bordered matrix)·x."""
    n, (d, a), free = len(x) - 1, (path.columns[0], path.columns[1]), path.system.free
    for i in range(n):
        p, q = _change_at(path, x, i)
        p, q = p - x[n, 0] * d[i, 0] - x[n, 1] * a[i, 0], q - x[n, 0] * d[i, 1]
        set_pair(out, i, out[i, 0] - p * free[i, 0], out[i, 1] - q * free[i, 1])
        if i == path.reference:
            out[n, 1] -= p
    out[n, 0] -= _dot(normal, x, n) + normal[n, 0] * x[n, 0]


@kernel
def solve_bordered(path: Path, normal: Array, x: Array, refine: bool, homogeneous: bool) -> None:
    """Solve in place. `homogeneous` says that the buses' rows of x are zero, which saves the solve with J."""
    left = path.scratch[0]
    for i in range(len(x) if refine else 0):
        set_pair(left, i, x[i, 0], x[i, 1])
    _eliminate(path, normal, x, homogeneous)
    if refine:
        subtract_product(path, normal, x, left)
        _eliminate(path, normal, left, boolean(False))
        for i in range(len(x)):
            set_pair(x, i, x[i, 0] + left[i, 0], x[i, 1] + left[i, 1])


@kernel
def shift(path: Path, x: Array) -> float:
    """Move the point by a long vector. Returns the largest move of a voltage."""
    n, injection, d, a = len(x) - 1, path.system.injection, path.direction, path.columns[1]
    load, slack = pair(x, n)
    for i in range(n):
        (p, q), (d0, d1) = pair(injection, i), pair(d, i)
        set_pair(injection, i, p + load * d0 + slack * pair(a, i)[0], q + load * d1)
    for i in range(len(path.growth)):
        for kind in range(2):
            path.system.dependent[i, kind] += load * path.growth[i, kind]
    path.parameters[0] += load
    path.parameters[1] += slack
    return move(path.system, integer(POLAR), path.work.v, x, 1.0)


@kernel
def correct(path: Path, normal: Array, tol: float, most: int, reach: float) -> int:
    """Newton's method in the plane through the point that is normal to `normal`. It leaves fresh factors.

    Returns the iterations, negated if it failed: by their number, or by moving further than `reach`.
    """
    x, moved, last, sound = path.scratch[1], 0.0, math.inf, True
    worst = residual(path, x)
    for done in range(1, most + 1):
        if last > _SAME_FACTORS:
            sound = prepare(path)
        solve_bordered(
            path, normal, x, not sound or abs(_dot(normal, path.solved[0], len(x) - 1)) > _NEAR_NOSE, boolean(False)
        )
        last = shift(path, x)
        moved += last
        before, worst = worst, residual(path, x)
        if not moved <= reach or (done > 2 and worst > before > tol and reach < math.inf):
            return -done
        if worst < tol:
            return done
        last = last if worst < 0.1 * before else math.inf
    return -most


@kernel
def curvature_terms(path: Path, x: Array, out: Array) -> None:
    """The long vector of the m² terms of the computed powers along m·x."""
    n, work, i = len(x) - 1, path.work, path.reference
    copy_pairs(x[:n], work.step)
    if i >= 0:
        path.system.free[i, 0] = 1.0
    second_order(path.system, integer(POLAR), work, path.terms[0], path.terms[1], out)
    for k in range(len(path.growth)):
        (p, q), both = load_slope(path.growth, k, work.v[k].real, work.v[k].imag), x[n, 0] * x[k, 1]
        set_pair(out, k, out[k, 0] + both * p * path.system.free[k, 0], out[k, 1] + both * q * path.system.free[k, 1])
    set_pair(out, n, 0.0, 0.0)
    if i >= 0:
        path.system.free[i, 0], out[n, 1], out[i, 0] = 0.0, out[i, 0], 0.0


@kernel
def differentiate(path: Path, normal: Array, tangent: Array, bend: Array) -> tuple[float, int]:
    """The curve's first two derivatives, on the side of `normal`, which is then renewed for the next step.

    The tangent's size is 1. The new normal is its cube: like a local parameter it follows the few buses that
    collapse, but it changes smoothly. Returns the largest entry of `bend`, and how many pivots have a negative sign.
    """
    n = len(tangent) - 1
    for i in range(n + 1):
        set_pair(tangent, i, 1.0 * (i == n), 0.0)
    solve_bordered(path, normal, tangent, boolean(False), boolean(True))
    span = _LOAD_SPAN * max(abs(path.parameters[0]), 1.0)
    size, sharpest, negative = abs(tangent[n, 0]) / span, 0.0, 0
    for i in range(n):
        t0, t1 = pair(tangent, i)
        size = peak(size, peak(abs(t0), t1))
    for i in range(n):
        negative += path.blocks[i, 0] * path.blocks[i, 3] < path.blocks[i, 1] * path.blocks[i, 2]
    for i in range(n + 1):
        t0, t1 = pair(tangent, i)
        t0, t1 = t0 / size, t1 / size
        set_pair(tangent, i, t0, t1)
        set_pair(normal, i, t0 * t0 * t0, t1 * t1 * t1)
    normal[n, 0] /= span**4
    curvature_terms(path, tangent, bend)
    for i in range(n + 1):
        b0, b1 = pair(bend, i)
        set_pair(bend, i, -2.0 * b0, -2.0 * b1)
    solve_bordered(path, normal, bend, abs(tangent[n, 0]) < 1e-4, boolean(False))
    for i in range(n):
        b0, b1 = pair(bend, i)
        sharpest = peak(sharpest, peak(abs(b0), b1))
    return sharpest, negative


@part
def predict(path: Path, derivatives: Array, length: float) -> None:
    """Move along the parabola of the first two `derivatives`."""
    x, tangent, bend, half_square = path.scratch[1], derivatives[0], derivatives[1], 0.5 * length * length
    for i in range(len(x)):
        (t0, t1), (b0, b1) = pair(tangent, i), pair(bend, i)
        set_pair(x, i, t0 * length + b0 * half_square, t1 * length + b1 * half_square)
    shift(path, x)


@kernel
def advance(
    path: Path, derivatives: Array, border: Array, length: float, tol: float, most: int
) -> tuple[int, float, int]:
    """Move along the parabola of the `derivatives` (tangent, bend and normal), come back to the curve, and renew them.

    Returns what `correct` does, and then what `differentiate` does.
    """
    tangent, bend = derivatives[0], derivatives[1]
    predict(path, derivatives, length)
    done = correct(path, border, tol, most, abs(length) + 1e-4)
    sharpest, negative = differentiate(path, derivatives[2], tangent, bend) if done > 0 else (math.nan, 0)
    return done, sharpest, negative


@kernel
def hessian_product(path: Path, w: Array, x: Array, out: Array) -> None:
    """out += H·x for the Hessian H of Σ w·(P, Q), and a long vector x.

    Entry (k, m) of Ybus adds Re(M·exp(jδ))·(1 + a_k)·(1 + a_m) to that sum, with M = conj(w_k)·V_k·conj(Y·V_m),
    δ = dθ_k - dθ_m and a = d|V|/|V|.
    """
    ybus, v = path.system.ybus, path.work.v
    for k in range(len(path.system.dependent)):
        y = path.system.dependent[k, 1] * (v[k] * v[k].conjugate())
        out[k, 1] += 2.0 * (w[k, 0] * y.real + w[k, 1] * y.imag) * x[k, 1]
    for k in range(len(path.growth)):
        p, q = load_slope(path.growth, k, v[k].real, v[k].imag)
        out[k, 1] += (w[k, 0] * p + w[k, 1] * q) * x[len(v), 0]
    for k in range(len(v)):
        for entry in range(ybus.start[k], ybus.start[k + 1]):
            m = ybus.column[entry]
            term = complex(w[k, 0], -w[k, 1]) * v[k] * (ybus.value[entry] * v[m]).conjugate()
            turn = x[k, 0] - x[m, 0]
            by_angle = -term.real * turn - term.imag * (x[k, 1] + x[m, 1])
            out[k, 0] += by_angle
            out[m, 0] -= by_angle
            out[k, 1] += term.real * x[m, 1] - term.imag * turn
            out[m, 1] += term.real * x[k, 1] - term.imag * turn
