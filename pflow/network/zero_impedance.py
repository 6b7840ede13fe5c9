"""Branches with next to no impedance, such as closed switches. The voltages at their ends differ by their ratio alone.

`model.merging` makes one node of the buses that they join. One that a study opens or watches has to stay a branch, and
gets a tiny stand-in reactance.
"""

import numpy as np

from ..table import Bools, Complexes, Floats, Ints
from .model import Network
from .tables import Branches

STAND_IN_PER_MVA = 1e-8  # the voltage in pu across a stand-in, for each MVA that it carries
_OF_SMALLEST = 1e-5  # a stand-in is at least this share of the smallest real impedance, which matters on feeders
NEAR_ZERO_PER_MVA = 1e-9  # below this drop, rounding would spoil a branch's flow more than leaving it out does


def is_exactly_zero(branch: Branches) -> Bools:
    """Which rows have r = x = 0, which other programs cannot take."""
    return (branch.r_pu == 0) & (branch.x_pu == 0)


def has_zero_impedance(net: Network) -> Bools:
    """Which branch rows count as having no impedance."""
    return np.abs(net.branch.r_pu) + np.abs(net.branch.x_pu) < NEAR_ZERO_PER_MVA * net.base_mva


def stand_in_pu(net: Network) -> float:
    """The stand-in reactance. It is the same number of ohms on any MVA base."""
    impedance = np.hypot(net.branch.r_pu, net.branch.x_pu)[~has_zero_impedance(net)]
    return max(STAND_IN_PER_MVA * net.base_mva, _OF_SMALLEST * float(impedance.min()) if len(impedance) else 0.0)


def least_tol(stand_in: float) -> float:
    """The least mismatch that can be asked for. Rounding leaves about 4e-16 over the stand-in reactance."""
    return float(f"{1e-14 / stand_in:.3g}")


def complex_ratio(tap: Floats, shift: Floats) -> Complexes:
    """tap·exp(j·shift), with the shift in radians."""
    ratio = tap.astype(np.complex128)
    if len(shifted := (shift != 0).nonzero()[0]):
        ratio[shifted] *= np.exp(1j * shift[shifted])
    return ratio


def ratios(branch: Branches, rows: Ints) -> Complexes:
    """The complex ratios of some branch rows."""
    return complex_ratio(np.where(branch.tap[rows] == 0, 1.0, branch.tap[rows]), np.deg2rad(branch.shift_deg[rows]))
