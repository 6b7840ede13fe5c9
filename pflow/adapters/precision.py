"""The tolerance at which pflow's answers are as close as a host's."""

import numpy as np

from ..table import Floats

_ROUNDING = 5e-15  # of a mismatch, for each per unit of the largest admittance


def tightened(tol: float, impedance: Floats) -> float:
    """A host's last Newton step ends far below its tolerance, and a step on kept factors only just below.

    So go up to three digits further, as far as rounding allows across the least of these impedances.
    """
    spare = tol * max(float(impedance.min(initial=1.0)), 1e-300) / _ROUNDING
    return tol / 10 ** float(np.clip(np.floor(np.log10(spare)), 0, 3))
