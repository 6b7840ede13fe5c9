"""The power-flow equations, their Jacobian, and the step from one point to the next.

Every bus owns two rows and two unknowns x = (x0, x1), which move its voltage by dV = u·(x1 + j·x0):

    form            u     x0, x1          rows at a PQ bus    rows at a PV bus
    POLAR           V     dθ, d|V|/|V|    P, Q                P, (masked)
    RECTANGULAR     1     df, de          P, Q                P, |V|²

COMPLEX is the Wirtinger form with rows (S, conj S) or (2P, |V|²) and unknowns (V, conj V). Its 2x2 complex blocks hold
the same four numbers as the rectangular ones, so it runs in real arithmetic and differs in its norms alone.
A masked row has a 1 on the diagonal, so that a change of bus type changes values and never the pattern.

Injections are given at 1 pu. What a load draws beyond that at another voltage counts as part of the computed power.
"""

import math
from typing import NamedTuple

import numpy as np

from .admittance import TwoPorts, Ybus
from .jit import Array, inline, integer, kernel
from .power import (
    PADE_RANGE,
    add_current,
    bus_current,
    bus_power,
    end_power,
    exact_tan_of_half,
    excess_load,
    load_slope,
    pade_tan_of_half,
    power,
    turn,
)
from .simd import Vector, block, make_block, pair, peak, set_pair, store

POLAR, RECTANGULAR, COMPLEX = range(3)
CONSTANT_POWER = np.empty((0, 2), np.complex128)  # the `dependent` of a grid whose loads are all of that kind


class System(NamedTuple):
    """What is given at each bus."""

    ybus: Ybus
    injection: Array  # complex, per unit
    vm_set: Array
    free: Array  # (n, 2): 1.0 where P is given and the angle free, and where Q is given and |V| free; else 0.0
    dependent: Array = CONSTANT_POWER  # (n, 2) complex: the constant-current and constant-admittance parts of the load


@inline
def computed_power(system: System, v: Array, i: int) -> tuple[float, float]:
    """What the injection of bus i has to match."""
    p, q = bus_power(system.ybus, v, i)
    return _with_excess(system, v, i, p, q)


@inline
def _with_excess(system: System, v: Array, i: int, p: float, q: float) -> tuple[float, float]:
    if len(system.dependent):
        e, f = pair(v, i)
        more_p, more_q = excess_load(system.dependent, i, e, f)
        return p + more_p, q + more_q
    return p, q


@inline
def has_magnitude_row(system: System, form: int, i: int) -> bool:
    """Whether the bus's second row is |V|²."""
    return form != POLAR and system.free[i, 0] > system.free[i, 1]


@inline
def weights(system: System, form: int, i: int) -> tuple[float, float]:
    """The row weights under which the real rows have the norm of the form's own."""
    if form != COMPLEX:
        return 1.0, 1.0
    return (2.0, 1.0) if has_magnitude_row(system, form, i) else (math.sqrt(2.0), math.sqrt(2.0))


@inline
def basis(system: System, form: int, v: Array, i: int) -> tuple[float, float]:
    """The u of bus i. A reference bus moves along its own voltage in every form, which keeps its angle."""
    return pair(v, i) if form == POLAR or system.free[i, 0] == 0.0 else (1.0, 0.0)


@kernel
def mismatch(system: System, form: int, v: Array, current: Array, out: Array) -> tuple[float, float]:
    """out = given - computed, and current = Y·V. Returns the largest entry of `out` and its weighted 2-norm."""
    if form == POLAR and not len(
        system.dependent
    ):  # a copy of the loop for the usual case, with its tests compiled away
        return _mismatch(system, integer(POLAR), v, current, out)
    return _mismatch(system, form, v, current, out)


@inline
def _mismatch(system: System, form: int, v: Array, current: Array, out: Array) -> tuple[float, float]:
    worst = total = 0.0
    for i in range(len(v)):
        e, f = pair(v, i)
        real, imag = bus_current(system.ybus, v, i)
        set_pair(current, i, real, imag)
        p, q = power(e, f, real, imag)
        p, q = _with_excess(system, v, i, p, q)
        dp = (system.injection[i].real - p) * system.free[i, 0]
        dq = (system.injection[i].imag - q) * system.free[i, 1]
        if has_magnitude_row(system, form, i):
            dq = system.vm_set[i] * system.vm_set[i] - e * e - f * f
        set_pair(out, i, dp, dq)
        worst = peak(worst, peak(abs(dp), dq))
        w0, w1 = weights(system, form, i)
        total += w0 * w0 * dp * dp + w1 * w1 * dq * dq
    return worst, math.sqrt(total)


@inline
def _coupling_terms(own: tuple[float, float]) -> tuple[Vector, Vector]:
    """What the real and the imaginary part of y·u multiply in `coupling`."""
    e, f = own
    return make_block(f, e, -e, f), make_block(-e, f, -f, -e)


@inline
def coupling(y: complex, own: tuple[float, float], u: tuple[float, float]) -> Vector:
    """The block d(P, Q)/d(x0, x1) for the term V_own·conj(y·V) when V moves along u."""
    real, imag = add_current(y, u[0], u[1], -0.0, -0.0)  # adding -0.0 compiles to nothing
    by_real, by_imag = _coupling_terms(own)
    return by_real * real + by_imag * imag


@inline
def own_term(p: float, q: float) -> tuple[float, float, float, float]:
    """Likewise for V·conj(I) when V moves and I stays, from (p, q) = u·conj(I)."""
    return -q, p, p, q


@inline
def end_derivatives(y: Array, branch: int, side: int, own: Vector, other: Vector) -> tuple[Vector, Vector]:
    """The polar blocks of the power into one side of a branch: by that end's voltage, and by the other end's."""
    p, q = end_power(y, branch, side, own, other)
    a, b, c, d = own_term(p, q)
    by_own = make_block(a, b, c, d) + coupling(y[branch, 3 * side], own, own)
    return by_own, coupling(y[branch, 1 + side], own, other)


@kernel
def flow_derivatives(two_ports: TwoPorts, v: Array, branches: Array, out: Array) -> None:
    """out[k, side, end] = the polar block of the power into that side of branches[k], by the voltage at that end."""
    for k, branch in enumerate(branches):
        for side in range(2):
            own, other = pair(v, two_ports.ends[branch, side]), pair(v, two_ports.ends[branch, 1 - side])
            by_own, by_other = end_derivatives(two_ports.y, branch, side, own, other)
            store(out, 4 * k + 3 * side, by_own)
            store(out, 4 * k + 1 + side, by_other)


@kernel
def jacobian(system: System, form: int, v: Array, current: Array, slot: Array, blocks: Array) -> None:
    """Write the block of each entry p of Ybus to blocks[slot[p]]. `current` is Y·V."""
    if form == POLAR:
        _jacobian(system, integer(POLAR), v, current, slot, blocks)
    else:
        _jacobian(system, form, v, current, slot, blocks)
    for i in range(len(system.dependent)):
        (e, f), u, diagonal = pair(v, i), basis(system, form, v, i), slot[system.ybus.start[i]]
        p, q = load_slope(system.dependent, i, e, f)
        p, q = p * system.free[i, 0], q * system.free[i, 1]
        by_x1, by_x0 = power(e, f, u[0], u[1])  # |V|² times the derivatives of ln|V|
        by_x0, by_x1 = by_x0 * (form != POLAR), by_x1 * (form != POLAR or system.free[i, 1] > 0.0)
        extra = make_block(p * by_x0, p * by_x1, q * by_x0, q * by_x1) / (e * e + f * f)
        store(blocks, diagonal, block(blocks, diagonal) + extra)


@inline
def _jacobian(system: System, form: int, v: Array, current: Array, slot: Array, blocks: Array) -> None:
    ybus, free = system.ybus, system.free
    for i in range(len(v)):
        own = pair(v, i)
        row0, row1 = pair(free, i)
        rows = make_block(row0, row0, row1, row1)
        by_real, by_imag = _coupling_terms(own)
        by_real, by_imag = by_real * rows, by_imag * rows
        for p in range(ybus.start[i], ybus.start[i + 1]):
            k = ybus.column[p]
            column0, column1 = pair(free, k)
            if form != POLAR:
                column1 = max(column0, column1)
            u = basis(system, form, v, k)
            real, imag = add_current(ybus.value[p], u[0], u[1], -0.0, -0.0)
            store(blocks, slot[p], (by_real * real + by_imag * imag) * make_block(column0, column1, column0, column1))
        u = basis(system, form, v, i)
        p_term, q_term = power(u[0], u[1], current[i].real, current[i].imag)
        a, b, c, d = own_term(p_term, q_term)
        if has_magnitude_row(system, form, i):
            extra = make_block(a, b, 2.0 * own[1], 2.0 * own[0])
        else:
            extra = make_block(a * row0 + 1.0 - row0, b * row0 * row1, c * row0 * row1, d * row1 + 1.0 - row1)
        diagonal = slot[ybus.start[i]]
        store(blocks, diagonal, block(blocks, diagonal) + extra)


@inline
def shift_along(u: tuple[float, float], x0: float, x1: float) -> tuple[float, float]:
    """u·(x1 + j·x0)."""
    return u[0] * x1 - u[1] * x0, u[0] * x0 + u[1] * x1


@kernel
def move(system: System, form: int, v: Array, step: Array, length: float) -> float:
    """Move the voltages by length·step. Returns the size of the move in the form's own unknowns (largest entry)."""
    size = widest = 0.0
    for i in range(len(v)):
        widest = peak(widest, length * step[i, 0])
    if form == POLAR and widest < PADE_RANGE:  # a loop without branches, which compiles to vector code
        for i in range(len(v)):
            (x0, x1), (e, f) = pair(step, i), pair(v, i)
            turn(v, i, pade_tan_of_half(length * x0), length * x1)
            size = peak(size, length * length * x1 * x1 * (e * e + f * f))
        return peak(widest, math.sqrt(size))
    for i in range(len(v)):
        x0, x1 = length * step[i, 0], length * step[i, 1]
        e, f = pair(v, i)
        if form == POLAR:
            turn(v, i, exact_tan_of_half(x0), x1)
            square = max(x0 * x0, x1 * x1 * (e * e + f * f))
        else:
            de, df = shift_along(basis(system, form, v, i), x0, x1)
            set_pair(v, i, e + de, f + df)
            square = de * de + df * df if form == COMPLEX else max(de * de, df * df)
        size = peak(size, square)
    return math.sqrt(size)
