"""Ties: branches with r = x = 0, which make the voltage at their from end their ratio times that at their to end.

In a `Grid` a tie has a tiny reactance, so that every study can monitor it and open it like any other branch.
A power flow goes further, and solves the network in which tied buses are merged (see `merging`).
"""

import numpy as np

from ..kernels.graph import accumulate_along, adjacency, search
from ..table import Bools, Complexes, Floats, Ints
from .tables import Branches

# Voltages across a tie differ by this times its current. Rounding leaves about 4e-16 over this in the mismatch.
STAND_IN_PU, LEAST_TOL = 1e-6, 1e-8
_ZERO = 1e-100


def has_zero_impedance(branch: Branches) -> Bools:
    """Which rows have no impedance."""
    return np.abs(branch.r_pu) + np.abs(branch.x_pu) < _ZERO


def complex_ratio(tap: Floats, shift: Floats) -> Complexes:
    """tap·exp(j·shift), with the shift in radians."""
    ratio = tap.astype(np.complex128)
    shifted = (shift != 0).nonzero()[0]
    ratio[shifted] *= np.exp(1j * shift[shifted])
    return ratio


def ratios(branch: Branches, rows: Ints) -> Complexes:
    """The complex ratios of some branch rows."""
    return complex_ratio(np.where(branch.tap[rows] == 0, 1.0, branch.tap[rows]), np.deg2rad(branch.shift_deg[rows]))


class BusGroups:
    """The buses that ties join. Each has `ratio` times the voltage of its `leader`: its group's first in precedence."""

    def __init__(self, ends: Ints, ratio: Complexes, precedence: Floats) -> None:
        size = len(precedence)
        forest = search(adjacency(size, ends), np.argsort(-precedence, kind="stable"))
        self.leader: Ints = forest.order[forest.via[forest.order] < 0][forest.tree]
        self.follows: Bools = forest.via >= 0
        logarithm = np.zeros((2, size))
        for part, drop in zip(logarithm, (np.log(np.abs(ratio)), np.angle(ratio)), strict=True):
            accumulate_along(forest, np.ascontiguousarray(ends, np.uint32), drop, part)
        self.ratio: Complexes = np.exp(logarithm[0] + 1j * logarithm[1])
