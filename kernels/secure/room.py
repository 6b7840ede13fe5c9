"""The price of breaking a cut.

It is what it costs to win each further unit of room, from the cheapest means to the dearest, while the outage's other
limits keep their multipliers. The means are the penalty itself, and the moves that have no term in the cut. Their
prices are gathered in bins, and that curve is merged into a few blocks.
"""

import math

from ..jit import Array, inline, part
from .cut_tables import BINS, BLOCKS, Tangents
from .limits import move_range
from .tables import FAR, OF_IMBALANCE, OF_POWER, Dispatch, Own, Plant, Rules

_BIN_RATIO, _CHEAPEST = 1.2, 1e-3  # the bins begin at that share of the first block's price
_DOUBTFUL = 0.02
_FAINT = 0.01  # of the best move's effect


@inline
def offer(plant: Plant, bins: Array, price: float, room: float) -> None:
    ratio = max(price / (_CHEAPEST * plant.price[OF_POWER, 0]), 1.0)
    place = min(int(math.log(ratio) / math.log(_BIN_RATIO)), BINS - 1)
    bins[place, 0] += room
    bins[place, 1] += room * max(price, 0.0)


@inline
def _offer_move(
    plant: Plant, bins: Array, is_free: bool, span: tuple[float, float, float], effect: float, others: float
) -> float:
    """Offer the room that a move can win. `others` is its worth to the other limits. Returns what it has won."""
    (low, now, high), blocks, used = span, 1 if is_free else plant.price.shape[1], 0.0
    if effect > 0.0:  # turned round, so that a rising move helps
        low, now, high, others = -high, -now, -low, -others
    low = max(low, now - 1.0 if is_free else min(now, 0.0))
    for signed in range(-blocks, blocks):
        b = signed if signed >= 0 else -1 - signed
        near, far = plant.edge[OF_IMBALANCE, b], FAR if is_free else plant.edge[OF_IMBALANCE, b + 1]
        slope = 0.0 if is_free else plant.price[OF_IMBALANCE, b]
        if signed < 0:
            near, far, slope = -far, -near, -slope
        near, far, price = max(near, low), min(far, high), (slope + others) / abs(effect)
        if price <= 0.0:  # the other limits' own program stopped short of this, so there is little to trust
            near = max(near, now)
            far = min(far, near + (1.0 if is_free else _DOUBTFUL))
        if near < far:
            offer(plant, bins, price, (far - near) * abs(effect))
            used += max(min(far, now) - near, 0.0) * abs(effect)
    return used


@inline
def merge(bins: Array, here: float, reach: float, width: Array, price: Array) -> None:
    """Join neighbouring bins until BLOCKS are left: first those whose error is least, seen from `here`."""
    count, position = 0, 0.0
    for b in range(BINS):
        if bins[b, 0] > 0.0 and position < max(here, 0.0) + 10.0:
            bins[count, 0], bins[count, 1] = bins[b, 0], bins[b, 1] / bins[b, 0]
            position, count = position + bins[count, 0], count + 1
    while count > BLOCKS:
        best, least, position = 0, math.inf, 0.0
        for b in range(count - 1):
            position += bins[b, 0]
            left, right = min(bins[b, 0], 10.0), min(bins[b + 1, 0], 10.0)
            distance = max(position - left - here, here - position - right, 0.0) + 0.02 * reach
            error = left * right / (left + right) * (1.0 - bins[b, 1] / bins[b + 1, 1]) / distance**1.5
            if error < least:
                best, least = b, error
            if position > here + 4.0 * reach and b >= BLOCKS - 1:  # out of reach
                best = -1
                break
        if best >= 0:
            left, right = min(bins[best, 0], 10.0), min(bins[best + 1, 0], 10.0)
            bins[best, 1] = (left * bins[best, 1] + right * bins[best + 1, 1]) / (left + right)
            bins[best, 0] += bins[best + 1, 0]
            for b in range(best + 1, count - 1):
                bins[b, 0], bins[b, 1] = bins[b + 1, 0], bins[b + 1, 1]
        count -= 1
    for b in range(BLOCKS):
        width[b], price[b] = (bins[b, 0], bins[b, 1]) if b < count else (0.0, 0.0)
    width[count - 1] = math.inf


@part
def offer_moves(
    plant: Plant, rules: Rules, base: Dispatch, own: Own, work: Tangents, own_price: float
) -> tuple[float, float]:
    """Offer the room that the moves outside a cut can win. Returns what they have won, and the best one's effect."""
    imbalances, largest, used = 2 * len(own.v), 0.0, 0.0
    for j in range(imbalances):
        largest = max(largest, abs(work.effect[j]))
    for j in range(len(own.move)):
        effect, is_free = work.effect[j], j >= imbalances
        if abs(effect) > _FAINT * largest or (own.move[j] != 0.0 and effect != 0.0):
            span, others = move_range(plant, rules, base.shunt, own, j), work.pressure[j] - own_price * effect
            used += _offer_move(plant, work.bins, is_free, span, effect, others)
    return used, largest
