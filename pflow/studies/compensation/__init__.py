"""Optimal reactive compensation (Bedriñana Aronés, UNICAMP, 2009, section 4.3.2).

With a free shunt at every PQ bus the Q balances have zero multipliers, and the load factor is bounded by the P balances
alone. Newton's method solves those optimality conditions, and the interior-point loop takes over if it fails. That
loop alone solves the problem with bounds on the shunts or on the voltages.
"""

from .result import CompensationResult
from .study import ReactiveCompensation

__all__ = ["CompensationResult", "ReactiveCompensation"]
