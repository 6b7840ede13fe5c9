"""The real matrices of the DC model and of the fast decoupled method, on the pattern of Ybus."""

import math

from .jit import Array, inline, kernel
from .simd import pair

_LEAST_REACTANCE = 1e-6  # times the resistance


@inline
def _inverse_reactance(g: float, b: float) -> float:
    square = g * g + b * b
    return square / (-b if abs(b) > _LEAST_REACTANCE * abs(g) else math.sqrt(square))


@kernel
def inverse_reactances(series: Array, out: Array) -> None:
    """1/x of each series admittance. A branch with next to no reactance counts with 1/|z|."""
    for k in range(len(out)):
        out[k] = _inverse_reactance(series[k].real, series[k].imag)


@kernel
def add_branches(series: Array, charging: Array, tap: Array, closed: Array, entry: Array, xb: bool, out: Array) -> None:
    """Add the closed branches to the two rows B' and B''. XB leaves resistance out of the first, and BX the second.

    B' has neither taps nor charging. `entry` is that of `TwoPorts`.
    """
    for k in range(len(series)):
        if closed[k]:
            g, b = pair(series, k)
            lossless = _inverse_reactance(g, b)
            lossy = -b if abs(b) > _LEAST_REACTANCE * abs(g) else lossless
            first, second, per_tap = lossless if xb else lossy, lossy if xb else lossless, 1.0 / tap[k]
            own, (ff, ft, tf, tt) = second - 0.5 * charging[k], (entry[k, 0], entry[k, 1], entry[k, 2], entry[k, 3])
            _add(out, ff, first, own * per_tap * per_tap)
            _add(out, ft, -first, -second * per_tap)
            _add(out, tf, -first, -second * per_tap)
            _add(out, tt, first, own)


@inline
def _add(out: Array, place: int, first: float, second: float) -> None:
    out[0, place] += first
    out[1, place] += second
