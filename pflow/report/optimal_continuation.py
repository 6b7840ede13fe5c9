"""The summaries of an optimal continuation, and of the fronts of cost against emission."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..plot import anchor_curves, fronts, optimal_curve, optimal_dispatch
from ..table import Ints
from . import wording
from .summary import KeyFigure, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..studies.optimal_continuation import OptimalContinuationResult, ParetoResult


def optimal_continuation_summary(result: "OptimalContinuationResult") -> Summary:
    """Points that breach soft limits are findings, and so is a trace that stops short of its end."""
    answered, status = np.isfinite(result.max_load_factor), wording.spelled(result.status)
    followed = f"the best dispatch was followed to a load factor of {result.max_load_factor:.5f}"
    factors = {"largest load factor": result.max_load_factor, "first fold contact": result.fold_load_factor}
    breaching = (result.point.violations > 0).sum()
    return Summary(
        result=result,
        study="Optimal continuation",
        headline=result.status,
        failure="" if answered else f"no answer: {status}",
        findings=[
            f"{followed}, and not to its end: {status}" if answered and not result.converged else "",
            wording.counted(breaching, "point breaches soft limits", "points breach soft limits"),
        ],
        success=followed,
        explanations=[result.diagnosis],
        figures=[KeyFigure(label, f"{factor:.6f}") for label, factor in factors.items() if np.isfinite(factor)],
        short_tables=partial(_trace_tables, result),
        open_tables=("point", "event"),
        pictures={"pv": partial(optimal_curve, result), "dispatch": partial(optimal_dispatch, result)},
    )


def pareto_summary(result: "ParetoResult") -> Summary:
    """That of the main trajectory, with the fronts. A point of a front that is not solved is a finding too."""
    main, unsolved = optimal_continuation_summary(result.main), (~result.front.converged).sum()
    return replace(
        main,
        result=result,
        study="Cost and emission",
        findings=[
            *main.findings,
            wording.counted(unsolved, "point of the fronts is not solved", "points of the fronts are not solved"),
        ],
        short_tables=lambda top: [_payoffs(result, top), _first_front(result, top)],
        open_tables=("payoff", "front"),
        pictures={"fronts": partial(fronts, result), "anchors": partial(anchor_curves, result), **main.pictures},
    )


def _evenly_spread(count: int, top: int) -> Ints:
    """At most `top` of `count` rows, with the last among them."""
    if count <= top:
        return np.arange(count)
    return np.unique(count - 1 - np.arange(top) * (count - 1) // max(top - 1, 1))


def _trace_tables(result: "OptimalContinuationResult", top: int) -> Iterator[ShortTable]:
    point, event = result.point, result.event
    rows = _evenly_spread(len(point), top)
    objectives = [format(value, ".7g" if abs(value) < 1000 else ".2f") for value in point.objective[rows]]
    columns = [
        number_column("load factor", point.load_factor[rows], ".6f"),
        number_column("objective", objectives),
        number_column("loss, MW", point.loss_mw[rows], "z.2f"),
        number_column("lowest V", point.vm_min_pu[rows], ".4f"),
        number_column("at a Q limit", point.limited_buses[rows]),
        number_column("violations", point.violations[rows]),
        text_column("", np.where(point.on_fold[rows], "on the fold", "")),
    ]
    yield ShortTable("Points", columns, len(point))
    columns = [
        number_column("load factor", event.load_factor[-top:], ".5f"),
        text_column("kind", event.kind[-top:]),
        text_column("element", map(wording.event_place, event.kind[-top:], event.element[-top:])),
    ]
    yield ShortTable("Last events", columns, len(event))


def _payoffs(result: "ParetoResult", top: int) -> ShortTable:
    payoff, main = result.payoff, result.main.point
    rows, pair = _evenly_spread(len(payoff), top), "{:.2f} / {:.0f}".format
    columns = [
        number_column("load factor", payoff.load_factor[rows], ".6f"),
        number_column("cheapest", map(pair, payoff.economic_cost[rows], payoff.economic_emission[rows])),
        number_column("main", map(pair, main.cost[rows], main.emission[rows])),
        number_column("cleanest", map(pair, payoff.environmental_cost[rows], payoff.environmental_emission[rows])),
    ]
    return ShortTable("Cost ($/h) / emission (kg/h)", columns, len(payoff))


def _first_front(result: "ParetoResult", top: int) -> ShortTable:
    front = result.front
    count = int((front.load_factor == front.load_factor[:1]).sum())
    rows = _evenly_spread(count, top)
    columns = [
        number_column("cost weight", front.cost_weight[rows], ".3f"),
        number_column("cost", front.cost[rows], ".2f"),
        number_column("emission", front.emission[rows], ".1f"),
        number_column("distance", front.distance[rows], ".5f"),
        text_column("", np.select([front.dominated[rows], ~front.converged[rows]], ["dominated", "not solved"], "")),
    ]
    return ShortTable("The first front", columns, count)
