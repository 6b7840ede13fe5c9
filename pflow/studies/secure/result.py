"""What a secure dispatch returns. docs/secure-opf.md describes every field."""

from dataclasses import dataclass

from ...network.model import Network
from ...opf.result import OpfBranchResults, OpfBusResults
from ...powerflow.result import GenResults
from ...table import Bools, Floats, Ints, Result, ResultTable, Texts


class SecuredOutages(ResultTable):
    """A row for each outage. The columns with `before` are those of the plain optimal power flow."""

    name: Texts
    secure: Bools
    reason: Texts
    penalty: Floats
    overload_mva: Floats
    vm_violation_pu: Floats
    imbalance_mva: Floats
    pickup_mw: Floats
    lost_load_mw: Floats
    secure_before: Bools
    overload_before_mva: Floats
    vm_violation_before_pu: Floats


class RemainingViolations(ResultTable):
    """The limits that outages still break. `outage` is a row of the outage table, from 1, or 0 for the base case."""

    outage: Ints
    kind: Texts
    element: Ints
    value: Floats
    limit: Floats


class BindingPairs(ResultTable):
    """The limits that hold the optimum. `shadow_price` is the gain per unit eased."""

    outage: Ints
    kind: Texts
    element: Ints
    limit: Floats
    shadow_price: Floats


class OutageMoves(ResultTable):
    """What is done after each outage beside the response of governors and voltage controls, in MW or Mvar."""

    outage: Ints
    kind: Texts
    element: Ints
    change: Floats


class Redispatch(ResultTable):
    """A row for each generator: how its output and its bus's voltage differ from the plain optimal power flow's."""

    p_mw: Floats
    vm_pu: Floats


class SecureRounds(ResultTable):
    """The points that were tried. A round that solves only some outages estimates the penalties of the others."""

    round: Ints
    objective: Floats
    cost: Floats
    penalty: Floats
    outages: Ints
    cuts: Ints
    seconds: Floats


@dataclass(frozen=True, eq=False, repr=False)
class SecureOptimalPowerFlowResult(Result):
    """The result of `SecureOptimalPowerFlow.solve`. Without `converged` it holds no dispatch.

    Attributes:
        secure: Whether the dispatch holds every limit, in the base case and after every outage.
        objective: The cost plus the penalty, in $/h.
        cost: The cost of the dispatch, in $/h.
        penalty: The price of the limits that are still broken, in $/h.
        security_cost: How much more the dispatch costs than the optimum without outages, in $/h.
        imbalance_mva: What the base case leaves unbalanced, which only the rules of the GO Competition allow.
        loss_mw: The loss in all branches of the base case.
        unserved_load_mw: The load on buses that are not energised, at 1 pu.
        network: The network with this dispatch, or None without `converged`.
    """

    converged: bool
    status: str
    secure: bool
    diagnosis: str
    objective: float
    cost: float
    penalty: float
    security_cost: float
    imbalance_mva: float
    loss_mw: float
    unserved_load_mw: float
    bus: OpfBusResults
    gen: GenResults
    branch: OpfBranchResults
    outage: SecuredOutages
    violation: RemainingViolations
    binding: BindingPairs
    move: OutageMoves
    redispatch: Redispatch
    history: SecureRounds
    network: Network | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        if not self.converged:
            return f"SecureOptimalPowerFlowResult({self.status}: {self.diagnosis})"
        secured = f"{self.outage.secure.sum()} of {len(self.outage)} outages secure"
        return f"SecureOptimalPowerFlowResult({self.status}: objective {self.objective:.10g}, {secured})"
