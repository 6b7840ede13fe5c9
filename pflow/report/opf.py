"""The summary of an optimal power flow."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..plot.histories import convergence
from ..plot.profile import at_real_buses, buses
from . import wording
from .power_flow import operating_point
from .summary import KeyFigure, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..opf.result import OptimalPowerFlowResult

_OBJECTIVE_UNITS = {"cost": "$/h", "losses": "MW", "least_shunt": "Mvar", "largest_shunt": "Mvar"}
_LOGGED = ("infeasibility", "dual_infeasibility", "gap", "primal_step", "dual_step")


def opf_summary(result: "OptimalPowerFlowResult", objective: str = "objective", log: bool = False) -> Summary:
    """The result does not hold the name of its objective, so give that. `log` adds a table of the iterations."""
    headline = f"{result.status} after {result.iterations} iterations"
    return Summary(
        result=result,
        study="Optimal power flow",
        headline=headline if result.verdict == result.status else f"{headline}, {result.verdict}",
        failure=wording.no_answer(result),
        findings=[inexact_optimum(result)],
        caveats=[wording.unserved(result)],
        success="a local optimum was found, within every limit that was asked for",
        explanations=[result.diagnosis],
        figures=list(_figures(result, objective)) if result.converged else [],
        short_tables=partial(_tables, result, log),
        open_tables=("binding", "gen"),
        pictures=({"buses": partial(buses, result)} if result.converged else {})
        | {"convergence": partial(convergence, result)},
    )


def inexact_optimum(result: Any) -> str:
    """The finding of an optimisation that has an answer, with a status other than "optimal"."""
    return wording.spelled(result.status) if result.converged and result.status != "optimal" else ""


def _figures(result: "OptimalPowerFlowResult", objective: str) -> Iterator[KeyFigure]:
    yield KeyFigure(objective, f"{result.objective:.10g} {_OBJECTIVE_UNITS.get(objective, '')}".rstrip())
    yield from operating_point(result, result.network)
    if objective == "cost":
        yield from prices(result)


def prices(result: Any) -> Iterator[KeyFigure]:
    """The lowest and the highest price of a dispatch at least cost."""
    price = at_real_buses(result.bus.price_p, result.network)
    for label, row in (("lowest price", np.nanargmin(price)), ("highest price", np.nanargmax(price))):
        yield KeyFigure(label, f"{price[row]:.4f} $/MWh", f"at {wording.named('bus', result.bus.id[row], result)}")


def _tables(result: "OptimalPowerFlowResult", log: bool, top: int) -> Iterator[ShortTable]:
    limits, history = result.binding, result.history
    if result.converged:
        title, rows = "Binding limits", np.argsort(-limits.shadow_price)[:top]
    else:
        title, rows = "Limits that prevent a solution", np.arange(len(limits))[:top]
    columns = [
        text_column("kind", limits.kind[rows]),
        number_column("element", limits.element[rows]),
        *([text_column("end", limits.end[rows])] if any(limits.end[rows]) else []),
        number_column("limit", limits.limit[rows], ".6g"),
        number_column("shadow price", limits.shadow_price[rows], ".4g"),
    ]
    yield ShortTable(title, columns, len(limits))
    if log:
        columns = [
            number_column("run", history.attempt),
            number_column("", history.iteration),
            number_column("objective", history.objective, ".8g"),
            *(number_column(name, getattr(history, name), ".1e") for name in _LOGGED),
        ]
        yield ShortTable("Iterations", columns)
