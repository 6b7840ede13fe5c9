"""The result of a `ReactiveCompensation`."""

from dataclasses import dataclass

import numpy as np

from ...table import Floats, Ints, Result, ResultTable


class CompensatedBuses(ResultTable):
    """A row for each bus. The added shunt is in Mvar at 1 pu, positive if capacitive, on top of the network's own."""

    id: Ints
    vm_pu: Floats
    va_deg: Floats
    added_b_mvar: Floats


class CompensatedUnits(ResultTable):
    """A row for each generator. `excess_mvar` is its output beyond its limits: the support that it would need."""

    bus: Ints
    q_mvar: Floats
    excess_mvar: Floats


@dataclass(frozen=True, eq=False, repr=False)
class CompensationResult(Result):
    """The result of `ReactiveCompensation.solve`. With no bounds it is the most that shunts can do, and no design.

    Attributes:
        method: Whether Newton's method sufficed, or the interior-point solver took over.
        iterations: The iterations that the search took.
        max_load_factor: The largest load factor with the added shunts, without reactive limits.
        base_load_factor: The same before any shunt is added.
        base_load_factor_with_limits: The largest load factor before any shunt is added, with reactive limits.
        gain: `max_load_factor` less `base_load_factor`.
        max_load_factor_with_limits: The largest load factor with the added shunts and reactive limits. It is NaN unless
            every shunt has an upper bound.
    """

    converged: bool
    status: str
    diagnosis: str
    method: str
    iterations: int
    max_load_factor: float
    base_load_factor: float
    base_load_factor_with_limits: float
    gain: float
    bus: CompensatedBuses
    gen: CompensatedUnits
    notes: tuple[str, ...]
    max_load_factor_with_limits: float = np.nan

    def __repr__(self) -> str:
        return (
            f"CompensationResult({self.status}: load factor {self.base_load_factor:.7g} to {self.max_load_factor:.7g})"
        )
