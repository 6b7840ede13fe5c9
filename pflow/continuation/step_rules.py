"""The source's step rules (sections 4.1 to 4.4). Each proposes a length along the curve's tangent, and a border row.

The tracer cuts their steps at events; `published` follows them as printed.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..kernels import continuation
from ..table import Floats
from .curve import Curve

CLOSE = 1e-4  # the source's stopping tolerance


def _local(curve: Curve, tangent: Floats, with_load: bool) -> tuple[Floats, float]:
    """The border row that fixes the unknown that moves most, and how fast that moves."""
    bus, column = divmod(int(np.argmax(np.abs(tangent.ravel()[: -1 if with_load else -2]))), 2)
    return curve.long(bus, column, np.sign(tangent[bus, column])), float(abs(tangent[bus, column]))


class Rule(ABC):
    """`estimate` is set once the rule's own test says that it has arrived."""

    estimate: float | None = None

    @abstractmethod
    def __call__(self, curve: Curve) -> tuple[float, Floats] | None:
        """The next step, or None if the rule has none to offer."""


class LocalParameter(Rule):
    """A fixed step in the unknown that moves most, or gain/(t_ρ·‖t_y‖₁), capped at 1."""

    def __init__(self, step: float, gain: float | None) -> None:
        self.step, self.gain, self.first = step, gain, True

    def __call__(self, curve: Curve) -> tuple[float, Floats] | None:
        tangent = curve.absolute(curve.tangent)
        border, speed = (curve.long(), curve.rise) if self.first else _local(curve, tangent, with_load=True)
        self.first, tangent = False, tangent / speed
        step = (
            self.step if self.gain is None else min(self.gain / abs(tangent[-1, 0] * np.abs(tangent[:-1]).sum()), 1.0)
        )
        return step / speed, border


class TangentIndex(Rule):
    """Near the nose ρ ≈ c + α·index², where index = 1/|dV/dρ| at the critical bus. Two points give c."""

    def __init__(self) -> None:
        self.last: tuple[float, Floats] | None = None

    def __call__(self, curve: Curve) -> tuple[float, Floats] | None:
        by_load = curve.absolute(curve.tangent)[:-1] / curve.rise
        column = 1 if by_load[:, 1].any() else 0
        last, self.last = self.last, (curve.load_factor, by_load)
        bus = int(np.argmax(np.abs(by_load[:, column])))
        if last is None:
            return 0.1 / curve.rise, curve.long()
        now, before = by_load[bus, column] ** -2, last[1][bus, column] ** -2
        gain = -now * (curve.load_factor - last[0]) / (now - before)
        if 0 < gain < CLOSE:
            self.estimate = curve.load_factor + gain
        if self.estimate or not gain > 0:
            return None
        return gain / curve.rise, curve.long(bus, column, np.sign(by_load[bus, column]))


class Hybrid(Rule):
    """A Newton step on the collapse detection function, with a border row that leaves out the load factor.

    The function is the slope of the total injection along the curve, P's or Q's. It is a multiple of the load factor's
    slope, which the default form uses with its exact derivative. The printed derivative leaves out the curve's bend.
    """

    def __init__(self, printed: bool, detection: str) -> None:
        self.printed, self.column = printed, "pq".index(detection)

    def __call__(self, curve: Curve) -> tuple[float, Floats] | None:
        tangent, path = curve.absolute(curve.tangent), curve.path
        if not self.printed:
            border, bend = curve.absolute(tangent), curve.bend
            border[-1] = 0.0
            turning = bend[-1, 0] - curve.rise * (border * bend).sum() / (border * curve.tangent).sum()
            return (-curve.rise / turning if turning < 0 else np.inf), border
        (border, speed), terms = _local(curve, tangent, with_load=False), curve.long()
        continuation.curvature_terms(path, curve.tangent, terms)
        slope = curve.rise * (path.columns[0] * path.system.free)[:, self.column].sum()
        length = float(-slope / (2 * terms[:-1, self.column].sum()))
        if abs(length) * speed < CLOSE:
            self.estimate = curve.load_factor
        return length, border
