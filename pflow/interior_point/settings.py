"""The solver's parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverSettings:
    """The defaults are those of the safeguarded runs. `published` has the sources' own."""

    method: str = "auto"
    tol: float = 1e-8
    max_iterations: int = 200
    barrier: float = 10.0  # μ at the start
    centring: float = 0.1  # μ = centring·gap/sides
    step_fraction: float = 0.995  # of the way to the boundary
    distance: float | str = "middle"  # ξ of the largest-step method: a number, "middle" or "near_least"
    corrections: int | str = 2  # K of the centrality corrections: a number or "auto"
    step_gain: float | None = None  # their δ; by default (1 - step)/K, between 0.1 and 0.2
    dense_measures: bool = False
    gap_tol: float | None = None  # the relative gap, if not `tol`
