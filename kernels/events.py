"""Where a curve stands among its events: functions that are negative so far, each with its slope along the curve."""

import math

from .jit import Array, kernel

TOLERANCE = 1e-7  # how near to zero an event function must come
_NEAR = 1e-9  # or how near along the curve, for one so steep that rounding moves it by more
RISING = 1e-6  # the least slope that counts
BEND = 0.25  # the most that length·bend may be in a step
CORRECTIONS = 12  # the most iterations of a corrector, and the most moves back to an event
_NOSE_GAIN = 1e-11  # what the load factor may still gain, by the curve's bend, at a point that counts as the nose


@kernel
def nose_ahead(rise: float, bend: float) -> float:
    """How far along the curve the load factor turns, by its first two derivatives; infinite if it does not."""
    return -rise / bend if bend < 0.0 else math.inf


@kernel
def is_at_nose(rise: float, bend: float, load_factor: float) -> bool:
    """Whether that is near enough."""
    ahead = nose_ahead(rise, bend)
    return abs(ahead * rise) < _NOSE_GAIN * max(load_factor, 1.0) and abs(ahead) < 1e-4


@kernel
def most_overdue(values: Array, slopes: Array, before: Array) -> tuple[int, float, float]:
    """The event that was reached first, or -1; then the least and the largest way back to those passed since `before`.

    Without any, the ways back are infinity and minus infinity.
    A function just above zero and falling is only what a switch has left behind, and does not count.
    """
    first, earliest, least, largest = -1, -math.inf, math.inf, -math.inf
    for k in range(len(values)):
        value, slope = values[k], slopes[k]
        tolerance = max(TOLERANCE, _NEAR * abs(slope))
        if (value > -tolerance and slope > RISING) or value > max(1e3 * TOLERANCE, 2.0 * tolerance):
            if value / max(slope, RISING) > earliest:
                first, earliest = k, value / max(slope, RISING)
            if value > max(before[k], 0.0) + tolerance:
                least, largest = min(least, value / slope), max(largest, value / slope)
    return first, least, largest


@kernel
def nearest_ahead(values: Array, slopes: Array) -> float:
    """How far it is to the next event, by the slopes."""
    nearest = math.inf
    for k in range(len(values)):
        if slopes[k] > RISING:
            nearest = min(nearest, -values[k] / slopes[k])
    return nearest
