"""What an optimal power flow returns. docs/opf.md describes every field."""

from dataclasses import dataclass
from typing import NamedTuple

from ..network.model import Network
from ..powerflow.result import BranchResults, GenResults
from ..table import Floats, Ints, Result, ResultTable, Texts


class OpfBusResults(ResultTable):
    """A row for each bus. A price is the objective's change for one more MW or Mvar of load."""

    id: Ints
    vm_pu: Floats
    va_deg: Floats
    price_p: Floats
    price_q: Floats
    shunt_b_mvar: Floats
    name: Texts


class OpfBranchResults(BranchResults):
    """A row for each branch, as in a power flow, with the ratio that it has."""

    tap: Floats


class BindingLimits(ResultTable):
    """The limits that hold the optimum or, without one, those at fault. `shadow_price` is the gain per unit eased."""

    kind: Texts
    element: Ints
    limit: Floats
    shadow_price: Floats
    end: Texts  # "from" or "to" for the flow of a branch, which is limited at both


class OpfAttempts(ResultTable):
    """The runs of the solver, in order."""

    method: Texts
    status: Texts
    iterations: Ints


class OpfHistory(ResultTable):
    """Every point of every run, with the step that led to it."""

    attempt: Ints
    iteration: Ints
    objective: Floats
    infeasibility: Floats
    dual_infeasibility: Floats
    gap: Floats
    multiplier_norm: Floats
    barrier: Floats
    primal_step: Floats
    dual_step: Floats
    multiplier: Floats
    distance: Floats
    regularisation: Floats
    wrong_inertia: Floats
    least_singular_value: Floats
    least_eigenvalue: Floats
    condition_number: Floats


class Resumable(NamedTuple):
    """The solver's own points, for a later hot or warm start."""

    shape: bytes  # what the entries mean
    scale: float
    last: Floats
    early: Floats


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPowerFlowResult(Result):
    """The result of `OptimalPowerFlow.solve`. Without `converged` it holds no values, and `diagnosis` says why.

    Attributes:
        verdict: Whether the optimum is regular, or which condition of regularity fails.
        objective: The value of the objective, in its own unit.
        load_factor: The factor on the loads, for an objective that changes them.
        loss_mw: The loss in all branches.
        unserved_load_mw: The load on buses that are not energised, at 1 pu.
        iterations: The interior-point iterations of all attempts together.
        infeasibility_pu: The largest violation of a constraint at the last point.
        multiplier_norm: The 2-norm of all Lagrange multipliers.
        regularity: With an earlier result as `start`, its `multiplier_norm` over this one's.
        network: The network at the optimum, which any study can take, or None without `converged`.
    """

    converged: bool
    status: str
    verdict: str
    diagnosis: str
    objective: float
    load_factor: float
    loss_mw: float
    unserved_load_mw: float
    iterations: int
    infeasibility_pu: float
    multiplier_norm: float
    regularity: float
    bus: OpfBusResults
    gen: GenResults
    branch: OpfBranchResults
    binding: BindingLimits
    attempt: OpfAttempts
    history: OpfHistory
    network: Network | None
    notes: tuple[str, ...]
    _resume: Resumable | None

    def __repr__(self) -> str:
        detail = f"objective {self.objective:.10g}" if self.converged else self.diagnosis
        return f"OptimalPowerFlowResult({self.status} after {self.iterations} iterations: {detail})"


def resumable_of(result: OptimalPowerFlowResult) -> Resumable | None:
    """The solver's own points. A result keeps them out of its public fields."""
    return result._resume
