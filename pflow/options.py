"""Checks of the options that users give to studies."""

import math
import os
import warnings
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

# With the plain types first, because a test against an abstract one is slow.
_NUMBER, _WHOLE = float | int | Real, int | Integral
_MOST_VM_PU = 2.0
_MOST_KV = 1200.0  # an upper limit from here on is plainly meant as none


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """One of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")
    return value


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    number = float(value) if isinstance(value, _NUMBER) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and (number > 0 or (or_zero and number == 0))):
        raise InputError(f"{name} must be a number {'of 0 or more' if or_zero else 'above 0'}; got {value!r}")
    return number


def finite(name: str, value: object) -> float:
    """A finite number of either sign."""
    if not isinstance(value, _NUMBER) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}")
    return float(value)


def voltage(name: str, value: object) -> float:
    """A voltage or a limit of one, per unit. A value that can only be a percentage or kV is refused."""
    number = positive(name, value, or_zero=True)
    if number > _MOST_VM_PU:
        raise InputError(f"{name} is per unit, such as 1.05, and not a percentage or kV; got {value!r}")
    return number


def upper_voltage(name: str, value: object) -> float:
    """The same for an upper limit. A large one may be meant as none, so it is only questioned."""
    number = positive(name, value, or_zero=True)
    question(name, number, (_MOST_VM_PU, _MOST_KV), "per unit, such as 1.05")
    return number


def question(name: str, values: ArrayLike, doubtful: tuple[float, float], unit: str) -> None:
    """Warn if a value lies inside the `doubtful` range, where it is valid but was more likely meant in another unit."""
    if doubts := [value for value in np.asarray(values).ravel().tolist() if doubtful[0] < value < doubtful[1]]:
        warnings.warn(f"{name} is {unit}, so is {doubts[0]:g} meant? It was taken as it is", stacklevel=2)


def question_percent(name: str, values: ArrayLike) -> None:
    """For a margin that looks like a fraction."""
    question(name, values, (0.0, 0.25), "a percentage, such as 5 for 5 %")


def question_factor(name: str, values: ArrayLike) -> None:
    """For a factor that looks like a percentage."""
    question(name, values, (20.0, math.inf), "a factor, such as 1.05 for 105 %")


def band(low_name: str, low: object, high_name: str, high: object) -> tuple[float | None, float | None]:
    """The two ends of a voltage band, of which None is one that was not given."""
    least = None if low is None else voltage(low_name, low)
    most = None if high is None else upper_voltage(high_name, high)
    ordered(low_name, least, high_name, most)
    return least, most


def voltage_change(name: str, value: object) -> float:
    """A difference of voltages, per unit."""
    number = positive(name, value, or_zero=True)
    if number >= 1:
        raise InputError(f"{name} is per unit, such as 0.05 for 5 %; got {value!r}")
    return number


def ordered(low_name: str, low: float | None, high_name: str, high: float | None) -> None:
    """Refuse a range that holds nothing. None is an end that was not given."""
    if low is not None and high is not None and low >= high:
        raise InputError(f"{low_name} ({low}) must be below {high_name} ({high})")


def count(name: str, value: object, least: int = 1, most: int = 1_000_000) -> int:
    """A whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, _WHOLE) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}; got {value!r}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """True or False. The text 'false' is not taken for true."""
    if isinstance(value, bool):
        return value
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def threads(value: object) -> int:
    """A number of threads; for None, the cores that this process may use."""
    if value is not None:
        return count("threads", value, most=4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
