"""What a contingency screen returns. docs/screening.md describes every field."""

from dataclasses import dataclass

from ..powerflow.result import PowerFlowResult
from ..table import Bools, Floats, Ints, Labels, ResultTable, Texts


class OutageResults(ResultTable):
    """A row for each outage, in the order of the request. An unsolved one holds NaN for all that needs a solution."""

    branch: Ints
    from_bus: Ints
    to_bus: Ints
    converged: Bools
    status: Texts
    rank: Ints
    severity: Floats
    violations: Labels
    islanding: Bools
    lost_buses: Ints
    lost_load_mw: Floats
    lost_generation_mw: Floats
    new_reference_bus: Labels
    vm_min_pu: Floats
    vm_min_bus: Labels
    vm_max_pu: Floats
    vm_max_bus: Labels
    max_loading_pct: Floats
    max_loading_branch: Labels
    max_flow_mva: Floats
    max_flow_branch: Labels
    loss_mw: Floats
    method: Texts
    iterations: Ints
    mismatch_pu: Floats


class OutageViolations(ResultTable):
    """Breached limits. `outage` is the row of the outage table, from 1; 0 is the base case.

    `element` is a branch row for "overload", and a bus number for the other kinds.
    """

    outage: Ints
    outage_branch: Labels
    kind: Texts
    element: Ints
    value: Floats
    limit: Floats
    base_value: Floats
    new: Bools


@dataclass(frozen=True, eq=False, repr=False)
class ScreenResult:
    """The result of `ContingencyScreen.solve`. `converged` and `status` are the base case's."""

    converged: bool
    status: str
    diagnosis: str
    outage: OutageResults
    violation: OutageViolations
    base: PowerFlowResult
    details: dict[int, PowerFlowResult]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        if not self.converged:
            return f"ScreenResult(the base case is not solved: {self.status})"
        unsolved = (~self.outage.converged).sum()
        return f"ScreenResult({len(self.outage)} outages, {unsolved} unsolved, {len(self.violation)} violations)"
