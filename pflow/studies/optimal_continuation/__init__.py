"""Optimal continuation and Pareto fronts, after M. F. Bedriñana Aronés (doctoral thesis, UNICAMP, 2009).

`formulation`, `control` and `problems` state the problems, and `corrector` solves one, from a guess by `flow`.
`trajectory` and `fronts` go from one loading to the next, `tracer` chooses the steps, and `events` looks between them.
"""

from .pareto import ParetoContinuation
from .result import OptimalContinuationResult, ParetoResult
from .solver import OptimalContinuation

__all__ = ["OptimalContinuation", "OptimalContinuationResult", "ParetoContinuation", "ParetoResult"]
