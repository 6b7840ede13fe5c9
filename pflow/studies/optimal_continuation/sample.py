"""An optimum at one loading, or a guess at one."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...interior_point.solver import SolverRun
from ...table import Bools, Floats, Ints
from .problems import Goal


class Stability(NamedTuple):
    """What the power flow's Jacobian says about a point."""

    least_singular_value: float = np.nan
    speed: float = 1.0  # the length of the tangent (dθ/dρ, dV/dρ, 1) with the dispatch frozen
    on_fold: bool = False  # singular, or with the determinant of the lower half


@dataclass(eq=False)
class Sample:
    """Multipliers are in the objective's own units. `pi` and `active` have a row for lower and for upper limits."""

    load_factor: float
    x: Floats
    state: Ints
    goal: Goal
    lam: Floats
    pi: Floats
    active: Bools
    objective: float = np.nan  # of the goal
    stationary: bool = False  # no bus asks to switch
    runs: list[SolverRun] = field(default_factory=list)
    stability: Stability = field(default_factory=Stability)
    anchors: tuple["Sample", ...] = ()  # for a point of a main trajectory
    edge: "Sample | None" = None  # for the last point: the solve for the largest loading, which knows what limits it

    def guess(self, **changes: Any) -> "Sample":
        """A start for another solve."""
        return replace(replace(self, objective=np.nan, runs=[], anchors=(), edge=None), **changes)
