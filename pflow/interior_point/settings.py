"""The solver's parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The defaults are those of the safeguarded runs. `as_published` gives the sources' own."""

    method: str = "auto"
    published: bool = False  # no scaling, no inertia correction, and the source's own step and stopping rules
    tol: float = 1e-8
    barrier_tol: float = 1e-5  # as published: the bound on μ (Coelho) or on the scaled gap (Bedriñana Aronés)
    max_iterations: int = 200
    barrier: float = 10.0  # μ at the start
    centring: float = 0.1  # μ = centring·gap/sides
    step_fraction: float = 0.995  # of the way to the boundary
    distance: float | str = "middle"  # ξ of the largest-step method: a number, "middle" or "near_least"
    corrections: int | str = 2  # K of the centrality corrections: a number or "auto"
    step_gain: float | None = None  # their δ; by default (1 - step)/K, between 0.1 and 0.2
    dense_measures: bool = False
    gap_tol: float | None = None  # the relative gap, if not `tol`


def as_published(method: str, barrier: float) -> Settings:
    """A method with its source's parameters. `barrier` is Coelho's first μ, which depends on the objective."""
    if method in ("separate_steps", "step_optimised"):
        return Settings(method, True, 1e-4, 1e-2, 100, barrier=0.1, centring=0.2, step_fraction=0.99995)
    return Settings(method, True, 1e-3, 1e-5, 100, barrier=barrier, step_fraction=0.9995)
