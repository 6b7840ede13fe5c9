"""Which summary each type of result has.

This module imports every study. A command knows what it ran, and imports only that summary.
"""

from functools import singledispatch

from ..continuation.result import ContinuationResult
from ..errors import InputError
from ..opf.result import OptimalPowerFlowResult
from ..powerflow.result import PowerFlowResult
from ..screening.result import ScreenResult
from ..screening.scenario_results import BatchResult, ScenarioScreenResult
from ..studies.collapse import ClosestCollapseResult
from ..studies.comparison import ComparisonResult
from ..studies.compensation import CompensationResult
from ..studies.diff import DiffResult
from ..studies.margin import MarginScreenResult
from ..studies.market import AllocationResult, MarketResult
from ..studies.optimal_continuation import OptimalContinuationResult, ParetoResult
from ..studies.planning import PlanResult
from ..studies.secure.result import SecureOptimalPowerFlowResult
from ..studies.sensitivities import SensitivityResult, TransferResult
from . import (
    comparison,
    diff,
    market,
    opf,
    optimal_continuation,
    plan,
    power_flow,
    scenarios,
    screen,
    secure,
    sensitivities,
    stability,
)
from .summary import Summary


@singledispatch
def summarise(result: object) -> Summary:
    """The summary of any study's result."""
    raise InputError(f"a report is made from a study's result; got {type(result).__name__}")


summarise.register(PowerFlowResult, power_flow.power_flow_summary)
summarise.register(ScreenResult, screen.screen_summary)
summarise.register(BatchResult, scenarios.batch_summary)
summarise.register(ScenarioScreenResult, scenarios.scenario_screen_summary)
summarise.register(ContinuationResult, stability.continuation_summary)
summarise.register(MarginScreenResult, stability.margin_summary)
summarise.register(CompensationResult, stability.compensation_summary)
summarise.register(ClosestCollapseResult, stability.collapse_summary)
summarise.register(OptimalPowerFlowResult, opf.opf_summary)
summarise.register(SecureOptimalPowerFlowResult, secure.secure_summary)
summarise.register(OptimalContinuationResult, optimal_continuation.optimal_continuation_summary)
summarise.register(ParetoResult, optimal_continuation.pareto_summary)
summarise.register(SensitivityResult, sensitivities.sensitivity_summary)
summarise.register(TransferResult, sensitivities.transfer_summary)
summarise.register(PlanResult, plan.plan_summary)
summarise.register(ComparisonResult, comparison.comparison_summary)
summarise.register(DiffResult, diff.diff_summary)
summarise.register(MarketResult, market.market_summary)
summarise.register(AllocationResult, market.allocation_summary)
