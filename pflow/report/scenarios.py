"""The summaries of a batch of scenarios, and of a screen in every scenario.

Scenarios are solved even if the network as it was given is not, so a failure can come with findings and a picture.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..plot import scenarios
from ..powerflow.status import SOLVED
from . import rankings, wording
from .options import left_out, options_in_words, partly_watched
from .summary import KeyFigure, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..screening.scenario_results import BatchResult, ScenarioScreenResult


def batch_summary(result: "BatchResult") -> Summary:
    """Scenarios that have violations or are not solved are findings."""
    scenario = result.scenario
    solved, breached = scenario.converged.sum(), (scenario.violations > 0).sum()
    return Summary(
        result=result,
        study="Scenario batch",
        headline=f"{len(scenario):,} scenarios, {solved:,} solved, {len(scenario) - solved:,} unsolved",
        failure=wording.no_answer(result, "base case"),
        findings=[
            *rankings.not_solved(scenario, "scenario"),
            wording.counted(breached, "scenario has violations", "scenarios have violations"),
        ],
        caveats=[
            *rankings.base_caveats(result.base),
            wording.unrated(result.base),
            partly_watched(result),
            left_out(result),
        ],
        success="every scenario is solved, and no limit is breached",
        explanations=[rankings.base_diagnosis(result.base), rankings.suspect_roots(scenario)],
        figures=[
            KeyFigure("violations", wording.tally(result.violation.kind)),
            *rankings.extremes(scenario, "in scenario"),
        ],
        options=options_in_words(result),
        short_tables=partial(_batch_tables, result),
        open_tables=("scenario", "violation"),
        pictures={"scenarios": partial(scenarios, result)},
    )


def _batch_tables(result: "BatchResult", top: int) -> Iterator[ShortTable]:
    scenario = result.scenario
    rows = np.argsort(scenario.rank)[:top]
    columns = [
        number_column("rank", scenario.rank[rows]),
        text_column("scenario", scenario.name[rows]),
        number_column("load, MW", scenario.load_mw[rows], ".1f"),
        number_column("severity", scenario.severity[rows], ".1f"),
        number_column("violations", scenario.violations[rows], ".0f"),
        number_column("lowest pu", scenario.vm_min_pu[rows], ".3f"),
        text_column("worst", ("; ".join(_effects(result, row)) for row in rows)),
    ]
    yield ShortTable("Scenarios, worst first", columns, len(scenario))


def _effects(result: "BatchResult", row: int) -> Iterator[str]:
    violation = result.violation
    if (worst := rankings.worst_violation(violation, violation.scenario, row)) is not None:
        value = wording.amount(violation.kind[worst], violation.value[worst])
        old = "" if violation.new[worst] else " (old)"
        yield f"{wording.violated_element(violation, worst, result.base)}: {value}{old}"
    if result.scenario.status[row] != SOLVED:
        yield wording.outcome(result.scenario.status[row], result.scenario.converged[row])


def scenario_screen_summary(result: "ScenarioScreenResult") -> Summary:
    """Breached limits are findings, and so are scenarios and outages that are not solved. Splits are a caveat."""
    scenario, outage = result.scenario, result.outage
    refused = rankings.is_refused(outage)
    not_run = outage.unsolved[refused].sum()
    unsolved = scenario.unsolved.sum() - not_run
    return Summary(
        result=result,
        study="Outages in every scenario",
        headline=f"{len(scenario):,} scenarios x {len(outage):,} outages, {unsolved:,} unsolved"
        + rankings.refused_count(outage),
        failure=wording.no_answer(result, "base case"),
        findings=[
            *rankings.not_solved(scenario, "scenario"),
            *rankings.refusals(result),
            wording.counted(
                len(result.unsolved) - not_run,
                "outage case has no normal solution",
                "outage cases have no normal solution",
            ),
            wording.counted(len(result.element), "limit is breached", "limits are breached"),
        ],
        caveats=[
            wording.counted(outage.islanding.sum(), "outage splits the grid", "outages split the grid"),
            rankings.stopping_links(outage),
            *rankings.base_caveats(result.base),
            wording.unrated(result.base),
            partly_watched(result),
            left_out(result),
        ],
        success="every outage is solved in every scenario, and no limit is breached",
        explanations=[rankings.base_diagnosis(result.base), rankings.suspect_roots(scenario)],
        figures=[
            KeyFigure("violations", f"{result.element.violations.sum():,}"),
            *rankings.extremes(scenario, "in scenario"),
            *rankings.largest_link_loss(outage),
        ],
        options=options_in_words(result),
        short_tables=lambda top: [
            _unscreened(result, top),
            rankings.refused_table(outage, top),
            _breached(result, top),
            _worst_outages(result, top),
        ],
        open_tables=("element", "outage", "scenario"),
        pictures={"scenarios": partial(scenarios, result)},
    )


def _unscreened(result: "ScenarioScreenResult", top: int) -> ShortTable:
    scenario = result.scenario
    failed = np.flatnonzero(~scenario.converged)
    rows = failed[:top]
    columns = [text_column("scenario", scenario.name[rows]), text_column("status", scenario.status[rows])]
    return ShortTable("Scenarios that have no solution, and were not screened", columns, len(failed))


def _breached(result: "ScenarioScreenResult", top: int) -> ShortTable:
    element = result.element
    base = result.base.violation
    old = set(zip(base.kind, base.element, strict=True))
    is_old = np.array([limit in old for limit in zip(element.kind, element.element, strict=True)], bool)
    rows = wording.worst_first(element)
    rows = rows[np.argsort(is_old[rows], kind="stable")][:top]
    columns = [
        text_column("violation", map(wording.kind_name, element.kind[rows])),
        text_column("element", (wording.violated_element(element, row, result.base) for row in rows)),
        text_column("in the base case", np.where(is_old[rows], "too", ""), spare=True),
        number_column("violations", element.violations[rows]),
        number_column("scenarios", element.scenarios[rows]),
        number_column("worst", map(wording.amount, element.kind[rows], element.value[rows])),
        text_column("in scenario", result.scenario.name[element.scenario[rows] - 1]),
        text_column("under outage", np.append("none", result.outage.name)[element.outage[rows]]),
    ]
    return ShortTable("Breached limits, the new and worst first", columns, len(element))


def _worst_outages(result: "ScenarioScreenResult", top: int) -> ShortTable:
    outage, names = result.outage, result.scenario.name
    rows = np.lexsort((-np.nan_to_num(outage.severity), -outage.unsolved))
    rows = rows[~rankings.is_refused(outage)[rows]]
    total, rows = len(rows), rows[:top]
    worst_in = [
        names[int(outage.severity_scenario[row]) - 1] if np.isfinite(outage.severity[row]) else "-" for row in rows
    ]
    columns = [
        text_column("outage", outage.name[rows]),
        number_column("unsolved", outage.unsolved[rows]),
        number_column("violations", outage.violations[rows]),
        number_column("scenarios", outage.scenarios[rows]),
        number_column("severity", outage.severity[rows], ".1f"),
        text_column("in scenario", worst_in),
    ]
    return ShortTable("Outages, worst first", columns, total)
