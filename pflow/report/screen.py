"""The summary of a contingency screen."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import is_installed
from ..network.equipment import star_points
from ..plot.rankings import outage_ranking
from ..plot.shifts import Shift, shifts
from ..powerflow.status import UNSETTLED
from ..table import Texts
from . import rankings, remedies, wording
from .options import left_out, options_in_words, partly_watched
from .power_flow import power_flow_summary
from .screen_tables import ScreenTables
from .summary import Cards, KeyFigure, Summary

if TYPE_CHECKING:
    from ..network.model import Network
    from ..screening.result import ScreenResult

_STUDY, _OPEN_TABLES = "Contingency screen", ("outage", "violation")
_LONGEST_NAME = 60
_MOST_DRAWN = 200  # of the elements at risk; the picture takes the first of each quantity


def screen_summary(result: "ScreenResult", net: "Network | None" = None) -> Summary:
    """Violations, those of the base case too, and outages that are not solved are findings.

    Lost load and stopped links are caveats. `net` is as for a power flow.
    """
    net = net or result.base.network
    if not result.converged:
        return _without_base_case(result, net)
    outage, violation, tables = result.outage, result.violation, ScreenTables(result, net)
    harm, of_all = tables.harm, f"of {len(outage):,} outages"
    causing, worsening = (harm.new_count > 0).sum(), ((harm.new_count == 0) & (harm.worse_count > 0)).sum()
    splitting = wording.counted(outage.islanding.sum(), "outage", "outages")
    return Summary(
        result=result,
        study=_STUDY,
        headline=f"{len(outage):,} outages, {outage.converged.sum():,} solved, {len(tables.unsolved):,} unsolved"
        + rankings.refused_count(outage),
        findings=[
            *rankings.refusals(result),
            *rankings.not_solved(outage, "outage"),
            wording.counted(causing, f"{of_all} causes new violations", f"{of_all} cause new violations"),
            wording.counted(
                harm.is_old.sum(), "limit is breached in the base case", "limits are breached in the base case"
            ),
            wording.counted(worsening, "outage only worsens those", "outages only worsen those"),
        ],
        caveats=[
            rankings.cutting_off_load(outage),
            rankings.stopping_links(outage),
            wording.counted(
                len(np.unique(result.action.outage[np.isin(result.action.reason, list(UNSETTLED))])),
                "outage leaves controls that find no rest",
                "outages leave controls that find no rest",
            ),
            *rankings.base_caveats(result.base),
            wording.unrated(result.base),
            _unwatched(tables),
            left_out(result),
            "the list has no outage" * (not len(outage)),
        ],
        success="every outage is solved, and no limit is breached",
        explanations=[
            rankings.base_diagnosis(result.base),
            rankings.suspect_roots(outage),
            remedies.explanation(result),
        ],
        figures=[
            *_extremes(tables),
            *_worst_outage(tables),
            *_largest_load_loss(tables),
            *rankings.largest_link_loss(outage),
            _count("new violations", violation.kind[harm.is_new]),
            _count("old violations", violation.kind[harm.is_old]),
            *[KeyFigure("split the grid", splitting)] * bool(splitting),
            *_moves(result),
        ],
        options=options_in_words(result),
        short_tables=tables.short,
        cards=partial(_cards, tables),
        has_diagrams=True,
        open_tables=_OPEN_TABLES,
        pictures={"outages": partial(outage_ranking, result, net), "elements": partial(_picture, tables)},
        parts={
            f"without {key}" if isinstance(key, str) else f"without branch {key}": power_flow_summary(flow, net)
            for key, flow in result.details.items()
        },
    )


def _unwatched(tables: ScreenTables) -> str:
    """How much of the grid could have a violation that nobody would see."""
    result, element = tables.result, tables.result.element
    if not (partly_watched(result) and len(element) and tables.net):
        return partly_watched(result)
    base, is_bus = result.base, np.isin(element.kind, ("undervoltage", "overvoltage"))
    is_live = base.bus.state != "dead"
    is_closed = tables.net.branch.in_service & np.isin(base.branch.from_bus, base.bus.id[is_live])
    rated = np.flatnonzero(is_closed & np.isfinite(base.branch.loading_pct)) + 1
    branches = np.isin(rated, element.element[element.kind == "overload"], invert=True).sum()
    buses = np.isin(base.bus.id[is_live & ~star_points(tables.net)], element.element[is_bus], invert=True).sum()
    parts = wording.counted(branches, "rated branch", "rated branches"), wording.counted(buses, "bus", "buses")
    verb = "is" if branches + buses == 1 else "are"
    return f"{' and '.join(filter(None, parts))} {verb} not watched" if branches + buses else ""


def _count(label: str, kinds: Texts) -> KeyFigure:
    return KeyFigure(label, f"{len(kinds):,}", f"({wording.tally(kinds)})") if len(kinds) else KeyFigure(label, "none")


def _extremes(tables: ScreenTables) -> Iterator[KeyFigure]:
    """The worst new violation of each main kind. Without one, the extreme among the elements that have no old one."""
    result, rows = tables.result, tables.harm.at_risk.row

    def figure(label: str, table: Any, row: int) -> KeyFigure:
        cause = wording.under(result.outage.name[table.outage[row] - 1]) if table.outage[row] else "in the base case"
        place = f"{'on' if table.kind[row] == 'overload' else 'at'} {tables.names.element(table, row)}, {cause}"
        return KeyFigure(label, wording.amount(table.kind[row], table.value[row]), place)

    for kind, extreme in (("overload", "highest loading"), ("undervoltage", "lowest voltage"), ("overvoltage", "")):
        element, is_of_kind = result.element, result.element.kind == kind
        if len(new := rows[result.violation.kind[rows] == kind]):
            yield figure(f"worst new {kind}", result.violation, new[0])
        elif extreme and len(others := np.flatnonzero(is_of_kind & ~element.in_base_case & np.isfinite(element.value))):
            row = others[(wording.kind_of(kind).sign * element.value[others]).argmax()]
            label, value, place = figure(extreme, element, row)
            yield KeyFigure(
                label, value, place + " (old violations aside)" * bool(element.in_base_case[is_of_kind].any())
            )


def _worst_outage(tables: ScreenTables) -> Iterator[KeyFigure]:
    """The first of the ranking, if it does any harm."""
    for row in [*tables.unsolved[:1], *tables.solved[:1]][:1]:
        new = wording.counted(tables.harm.new_count[row], "new violation", "new violations")
        if harm := "; ".join(filter(None, [new, *tables.effects(row)])):
            yield KeyFigure(
                "worst outage", wording.shortened(tables.result.outage.name[row], _LONGEST_NAME), f"({harm})"
            )


def _largest_load_loss(tables: ScreenTables) -> Iterator[KeyFigure]:
    outage = tables.result.outage
    if (lost := np.nan_to_num(outage.lost_load_mw)).max(initial=0) > 0:
        yield KeyFigure(
            "most load lost", f"{wording.megawatts(lost.max())} MW", wording.under(outage.name[lost.argmax()])
        )


def _cards(tables: ScreenTables, top: int) -> Cards:
    if not is_installed("networkx"):
        return Cards(list(tables.of_cards(top)), {})
    from .diagram.outages import diagrams

    return Cards(list(tables.of_cards(top)), diagrams(tables))


def _picture(tables: ScreenTables) -> object:
    violation = tables.result.violation
    elements = [
        Shift(
            tables.names.element(violation, row),
            wording.kind_of(violation.kind[row]),
            violation.base_value[row],
            violation.value[row],
            violation.limit[row],
        )
        for row in tables.harm.at_risk.row[:_MOST_DRAWN]
    ]
    return shifts(elements, "base case", "worst outage")


def _moves(result: "ScreenResult") -> Iterator[KeyFigure]:
    if len(action := result.action):
        under = wording.counted(len(np.unique(action.outage)), "outage", "outages")
        yield KeyFigure(
            "controls moved", wording.counted(len(np.unique(action.id)), "device", "devices"), f"under {under}"
        )


def _without_base_case(result: "ScreenResult", net: "Network | None") -> Summary:
    """All that there is to say is why the power flow of the base case failed."""
    base = power_flow_summary(result.base, net)
    return replace(
        base,
        result=result,
        study=_STUDY,
        options=options_in_words(result),
        headline=f"base case {base.headline}",
        failure=f"{wording.no_answer(result, 'base case')}, so no outage was screened",
        open_tables=("base.attempt", "base.nearest"),
    )
