"""Which pictures each kind of result has."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .continuation import KINDS, curves
from .market import market_shares
from .optimal import fronts, optimal_curve, optimal_dispatch
from .plan import day
from .rankings import buses, margins, outages, scenarios

Picture = Callable[[Any], Any]

_OF_RESULT: dict[str, dict[str, Picture]] = {
    "ScreenResult": {"outages": outages},
    "BatchResult": {"scenarios": scenarios},
    "ScenarioScreenResult": {"scenarios": scenarios},
    "MarginScreenResult": {"margins": margins},
    "ContinuationResult": {kind: partial(curves, kind=kind) for kind in KINDS},
    "OptimalContinuationResult": {"pv": optimal_curve, "dispatch": optimal_dispatch},
    "ParetoResult": {
        "fronts": fronts,
        "pv": lambda result: optimal_curve(result.main),
        "dispatch": lambda result: optimal_dispatch(result.main),
    },
    "PlanResult": {"day": day},
    "MarketResult": {"shares": market_shares},
    "AllocationResult": {"shares": market_shares},
}
# These have rows to draw even when their `converged` is false.
_PARTIAL = ("BatchResult", "ScenarioScreenResult", "ContinuationResult", "OptimalContinuationResult", "ParetoResult")


def pictures(result: Any) -> dict[str, Picture]:
    """The functions that draw a result, by kind and the usual one first. A result without values has none."""
    name = type(result).__name__
    has_values = getattr(result, "converged", True) or name in _PARTIAL
    return _OF_RESULT.get(name, {"buses": buses}) if has_values else {}
