"""Between the user's limits and the lanes: what they are to list, in their own terms.

Limits and values are (kind, element) arrays, by internal index and in the user's units. NaN lists nothing.
"""

import math

from .jit import Array, inline, integer, kernel
from .tables import OVERLOAD, OVERVOLTAGE, Q_MAX, Q_MIN, UNDERVOLTAGE


@kernel
def find_thresholds(limit: Array, value: Array, by_kind: Array, of_limit: int, old: Array, past: Array) -> None:
    """Keep in `old` the limits that the base values breach, and write the values `past` which an outage is listed.

    The rows of `by_kind` are the sign, the margin, and how much worse an old violation must get, or NaN for not at all.
    From the kind `of_limit` on, that is a percentage of the limit.
    """
    for kind in range(len(limit)):
        sign, margin, worse = by_kind[0, kind], by_kind[1, kind], by_kind[2, kind]
        for i in range(limit.shape[1]):
            old[kind, i] &= sign * value[kind, i] - margin > sign * limit[kind, i]
            past[kind, i] = limit[kind, i] + sign * margin
            if old[kind, i] and worse >= 0.0:
                share = abs(limit[kind, i]) / 100 if kind >= of_limit else 1.0
                past[kind, i] = value[kind, i] + sign * (worse * share + margin)


@kernel
def watch_buses(past: Array, moves: Array, base_mva: float, vm: Array, q_bus: Array, q: Array) -> int:
    """Fill those arrays of a `Watch`. Only where it `moves` is the units' output watched. Returns how often it is."""
    count = integer(0)
    for i in range(len(vm)):
        low, high = past[UNDERVOLTAGE, i], past[OVERVOLTAGE, i]
        vm[i, 0], vm[i, 1] = low * abs(low), high * abs(high)
        low, high = past[Q_MIN, i], past[Q_MAX, i]
        if moves[i] and (abs(low) < math.inf or abs(high) < math.inf):
            q_bus[count], q[count, 0], q[count, 1] = i, low / base_mva, high / base_mva
            count += 1
    return count


@kernel
def watch_branches(
    past: Array, rating_mva: Array, base_mva: float, y: Array, tap: Array, squares: Array, bounds: Array
) -> None:
    """Fill the `per_rating` and the `loading` of a `Watch`, as two rows, and its `bounds`. `y` is viewed as reals.

    The drop d = V_from/tap - V_to tells a branch's loss g·|d|², and bounds its flow: at either end
    |S| <= (|d|/impedance + charging·|V|)·|V|, where V is the voltage behind the tap. That bounds the currents too, if
    each bus counts as 1 pu at least. A branch whose loss has other terms, such as a phase shifter, gets an impedance of
    0, so that its exact flow is always found.
    """
    for k in range(len(tap)):
        g, b, rating, listed = -y[k, 2] * tap[k], -y[k, 3] * tap[k], rating_mva[k] / base_mva, past[OVERLOAD, k] / 100
        g_from, b_from, g_to, b_to = y[k, 0] + y[k, 2] / tap[k], y[k, 1] + y[k, 3] / tap[k], y[k, 6] - g, y[k, 7] - b
        size, per_rating = _size(g, b), base_mva / rating_mva[k]
        is_plain = (y[k, 2] == y[k, 4]) & (y[k, 3] == y[k, 5]) & (size > 0) & (abs(g_from) + abs(g_to) <= 1e-15 * size)
        charging = max(_size(g_from, b_from) * tap[k] * tap[k], _size(g_to, b_to))
        squares[0, k], squares[1, k] = per_rating * per_rating, listed * listed
        bounds[k, 0], bounds[k, 1], bounds[k, 2] = 1.0 / tap[k], g * is_plain, 1.0 / size if is_plain else 0.0
        bounds[k, 3] = charging + 1e-14 * size  # with the rounding of an exact flow
        bounds[k, 4], bounds[k, 5] = _known_or(rating, math.inf), _known_or(rating * listed, math.inf)


@kernel
def start_extremes(vm: Array, flow: Array, unmoved_vm: float, unmoved_flow: float, value: Array) -> None:
    """The `Extremes.value` that only an outage can pass which moves these base values, per unit, by more than that."""
    for i in range(len(value) - len(flow)):
        low, high = vm[i] - unmoved_vm, vm[i] + unmoved_vm
        value[i, 0], value[i, 1] = _known_or(low * low, math.inf), _known_or(high * high, 0.0)
    for k in range(len(flow)):
        row, most = len(value) - len(flow) + k, _known_or(flow[k], 0.0) + unmoved_flow
        value[row, 0], value[row, 1] = most, most * most


@inline
def _size(real: float, imag: float) -> float:
    return math.sqrt(real * real + imag * imag)


@inline
def _known_or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value
