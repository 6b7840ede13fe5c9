"""The network equations in rectangular voltages V = e + jf, each written once for scalars and for lanes."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .admittance import TwoPorts, Ybus
from .jit import Array, inline, kernel
from .simd import Vector, keep_rolled, like, pair, set_pair

PADE_RANGE = 0.9  # rad


@inline
def add_current(y: complex, e: Vector, f: Vector, real: Vector, imag: Vector) -> tuple[Vector, Vector]:
    """I + y·V."""
    return real + y.real * e - y.imag * f, imag + y.real * f + y.imag * e


@inline
def bus_current(ybus: Ybus, v: Array, i: int) -> tuple[Vector, Vector]:
    """Row i of Y·V."""
    e, f = pair(v, i)
    first, one = np.uint64(ybus.start[np.uint64(i)]), np.uint64(1)
    zero = like(e, -0.0)  # adding -0.0 compiles to nothing
    real, imag = add_current(ybus.value[first], e, f, zero, zero)
    for p in range(first + one, np.uint64(ybus.start[np.uint64(i) + one])):
        keep_rolled()
        e, f = pair(v, ybus.column[p])
        real, imag = add_current(ybus.value[p], e, f, real, imag)
    return real, imag


@inline
def power(e: Vector, f: Vector, real: Vector, imag: Vector) -> tuple[Vector, Vector]:
    """(P, Q) = V·conj(I)."""
    return e * real + f * imag, f * real - e * imag


@inline
def bus_power(ybus: Ybus, v: Array, i: int) -> tuple[Vector, Vector]:
    """The power that bus i gives to the network."""
    e, f = pair(v, i)
    real, imag = bus_current(ybus, v, i)
    return power(e, f, real, imag)


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    """Of a double, or of each in a vector."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        name = f"llvm.sqrt.v{kind.count}f64" if isinstance(kind, ir.VectorType) else "llvm.sqrt.f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args)

    return value(value), lower


@inline
def excess_load(dependent: Array, i: int, e: Vector, f: Vector) -> tuple[Vector, Vector]:
    """What bus i draws beyond its load at 1 pu: c·(|V| - 1) + y·(|V|² - 1), with (c, y) = dependent[i]."""
    c, y, square = dependent[i, 0], dependent[i, 1], e * e + f * f
    by_c, by_y = square_root(square) - 1.0, square - 1.0
    return c.real * by_c + y.real * by_y, c.imag * by_c + y.imag * by_y


@inline
def load_slope(dependent: Array, i: int, e: float, f: float) -> tuple[float, float]:
    """The derivative of `excess_load` by ln|V|."""
    c, y, square = dependent[i, 0], dependent[i, 1], e * e + f * f
    vm = math.sqrt(square)
    return c.real * vm + 2.0 * y.real * square, c.imag * vm + 2.0 * y.imag * square


@inline
def end_power(y: Array, branch: int, side: int, own: Vector, other: Vector) -> tuple[Vector, Vector]:
    """The power into a branch at one side (0 from, 1 to). `own` and `other` are the (e, f) of its two ends."""
    zero = like(own[0], -0.0)
    real, imag = add_current(y[branch, 3 * side], own[0], own[1], zero, zero)
    real, imag = add_current(y[branch, 1 + side], other[0], other[1], real, imag)
    return power(own[0], own[1], real, imag)


@inline
def pade_tan_of_half(angle: float) -> float:
    """tan(angle/2) by a Padé approximant, which within PADE_RANGE is exact to rounding and faster than `tan`."""
    square = angle * angle
    above = angle * (8648640.0 + square * (-277200.0 + square * (1512.0 - square)))
    return above / (17297280.0 + square * (-1995840.0 + square * (25200.0 - 56.0 * square)))


@inline
def exact_tan_of_half(angle: float) -> float:
    """tan(angle/2) to rounding."""
    return pade_tan_of_half(angle) if abs(angle) < PADE_RANGE else math.tan(0.5 * angle)


@inline
def turn(v: Array, i: int, tangent: Vector, stretch: Vector) -> None:
    """V <- V·(1 + stretch)·exp(j·angle) with tangent = tan(angle/2). It needs no sine, and stretch 0 keeps |V|."""
    e, f = pair(v, i)
    square = tangent * tangent
    scale = (1.0 + stretch) / (1.0 + square)
    cosine, sine = (1.0 - square) * scale, (tangent + tangent) * scale
    set_pair(v, i, e * cosine - f * sine, e * sine + f * cosine)


@kernel
def branch_flows(two_ports: TwoPorts, v: Array, rows: Array, base: float, out: Array) -> None:
    """Fill column rows[branch] of `out` with P and Q at the from end, at the to end, and the larger |S|, times base."""
    for branch in range(len(rows)):
        start, end = pair(v, two_ports.ends[branch, 0]), pair(v, two_ports.ends[branch, 1])
        p_from, q_from = end_power(two_ports.y, branch, 0, start, end)
        p_to, q_to = end_power(two_ports.y, branch, 1, end, start)
        row = np.uint64(rows[branch])
        out[0, row], out[1, row], out[2, row], out[3, row] = base * p_from, base * q_from, base * p_to, base * q_to
        out[4, row] = base * math.sqrt(max(p_from * p_from + q_from * q_from, p_to * p_to + q_to * q_to))


@kernel
def bus_values(ybus: Ybus, v: Array, rows: Array, base: float, out: Array) -> None:
    """Fill column rows[bus] of `out` with e, f, |V|, and the bus's P and Q times base."""
    for i in range(len(rows)):
        _write_values(ybus, v, i, base, out, rows[i])


@kernel
def values_at(ybus: Ybus, v: Array, buses: Array, base: float, out: Array) -> None:
    """Likewise column k for buses[k], unless that is -1."""
    for k in range(len(buses)):
        if buses[k] >= 0:
            _write_values(ybus, v, buses[k], base, out, k)


@inline
def _write_values(ybus: Ybus, v: Array, i: int, base: float, out: Array, column: int) -> None:
    (e, f), (p, q), k = pair(v, i), bus_power(ybus, v, i), np.uint64(column)
    out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = e, f, math.sqrt(e * e + f * f), base * p, base * q
