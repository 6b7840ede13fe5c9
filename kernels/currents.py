"""The currents at the ends of branches, for many sets of voltages."""

import math

from .admittance import TwoPorts
from .jit import Array, kernel
from .power import end_power
from .simd import pair


@kernel
def end_currents(two_ports: TwoPorts, v: Array, rows: Array, as_power: Array, out: Array) -> None:
    """out[k, side, rows[branch]] = |I| into that side at the voltages v[k], or |S| for the rows that are `as_power`."""
    for k in range(len(v)):
        for branch in range(len(rows)):
            for side in range(2):
                own, other = pair(v[k], two_ports.ends[branch, side]), pair(v[k], two_ports.ends[branch, 1 - side])
                p, q = end_power(two_ports.y, branch, side, own, other)
                square = 1.0 if as_power[rows[branch]] else own[0] * own[0] + own[1] * own[1]
                out[k, side, rows[branch]] = math.sqrt((p * p + q * q) / square)
