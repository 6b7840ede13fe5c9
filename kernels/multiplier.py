"""The optimal multiplier: the step length that minimises a quadratic model of the mismatch.

Along the Newton step the mismatch is (1 - m)·a + m²·c, exactly in rectangular form (Iwamoto and Tamura), and to second
order in polar form (Bedriñana Aronés, 2009, section 3.2.5) or with constant-current loads.
With p = a·c/a·a and q = c·c/a·a its norm is stationary at

    2q·m³ - 3p·m² + (1 + 2p)·m - 1 = 0
"""

import math

import numpy as np

from .equations import POLAR, System, basis, has_magnitude_row, shift_along
from .iteration import Work
from .jit import Array, inline, kernel
from .power import bus_current, power
from .simd import pair, set_pair


@kernel
def smallest_root(p: float, q: float) -> float:
    """The smallest positive root m. Cardan's formula is applied to s = 1/m, whose cubic is monic even as q -> 0."""
    a, b, c = -(1.0 + 2.0 * p), 3.0 * p, -2.0 * q
    spread = (a * a - 3.0 * b) / 9.0
    skew = (2.0 * a * a * a - 9.0 * a * b + 27.0 * c) / 54.0
    discriminant = skew * skew - spread * spread * spread
    # A double root is a touching point, where either side of the test is right.
    if discriminant <= 0.0 and spread > 0.0:
        angle = math.acos(min(1.0, max(-1.0, skew / (spread * math.sqrt(spread)))))
        s = -2.0 * math.sqrt(spread) * math.cos((angle + 2.0 * math.pi) / 3.0)
    else:
        u = -math.copysign(np.cbrt(abs(skew) + math.sqrt(discriminant)), skew)
        s = u + spread / u if u != 0.0 else 0.0
    return 1.0 / (s - a / 3.0)


@inline
def _load_term(dependent: Array, i: int, v: complex, first: complex, second: complex) -> complex:
    """The m² term of c·|V| + y·|V|² along V + m·first + m²·second."""
    square, along = (v * v.conjugate()).real, (v * first.conjugate()).real
    of_square = (first * first.conjugate() + 2.0 * v * second.conjugate()).real
    return (
        dependent[i, 0] * (0.5 * (of_square - along * along / square) / math.sqrt(square)) + dependent[i, 1] * of_square
    )


@kernel
def second_order(system: System, form: int, work: Work, first: Array, second: Array, out: Array) -> None:
    """out = the m² term of the computed rows along m·work.step. `first` and `second` receive those terms of V."""
    v = work.v
    for i in range(len(v)):
        x0, x1 = pair(work.step, i)
        de, df = shift_along(basis(system, form, v, i), x0, x1)
        set_pair(first, i, de, df)
        de, df = shift_along(pair(v, i), x0 * x1, -0.5 * x0 * x0) if form == POLAR else (0.0, 0.0)
        set_pair(second, i, de, df)
    for i in range(len(v)):
        de, df = pair(first, i)
        real, imag = bus_current(system.ybus, first, i)
        p, q = power(de, df, real, imag)
        if form == POLAR:
            real, imag = bus_current(system.ybus, second, i)
            p1, q1 = power(v[i].real, v[i].imag, real, imag)
            p2, q2 = power(second[i].real, second[i].imag, work.current[i].real, work.current[i].imag)
            p, q = p + p1 + p2, q + q1 + q2
        if len(system.dependent):
            more = _load_term(system.dependent, i, v[i], first[i], second[i])
            p, q = p + more.real, q + more.imag
        q = de * de + df * df if has_magnitude_row(system, form, i) else q * system.free[i, 1]
        set_pair(out, i, p * system.free[i, 0], q)


@kernel
def optimal_multiplier(mismatch: Array, curvature: Array) -> float:
    """The multiplier for a = mismatch and c = -curvature."""
    aa = ac = cc = 0.0
    for i in range(len(mismatch)):
        for k in range(2):
            aa += mismatch[i, k] * mismatch[i, k]
            ac -= mismatch[i, k] * curvature[i, k]
            cc += curvature[i, k] * curvature[i, k]
    return smallest_root(ac / aa, cc / aa) if aa > 0.0 else 1.0
