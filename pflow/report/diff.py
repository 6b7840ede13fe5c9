"""The summary of a comparison of two results."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..notes import code_of
from ..plot.shifts import Shift, shifts
from ..powerflow.status import CYCLING, FALSE_ROOT, OF_KERNEL, SINGULAR, SOLVED
from ..studies.diff.result import LIMIT_DIFFERS
from ..table import Bools, Floats, Ints, Texts, positions
from . import wording
from .summary import Cards, CardTable, KeyFigure, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..studies.diff import DiffResult

_COUNTED = ("new", "worse", "cured", "better")
_OF_BASE_CASE = {
    "no_longer_solved": "the base case now ends on a suspect root",
    "never_solved": "both base cases end on a suspect root",
    "more_load_lost": "the base case leaves more load unserved",
}
_NO_SOLUTION = {*OF_KERNEL.values(), CYCLING, FALSE_ROOT, SINGULAR} - {SOLVED}
_STUDIES = {"ScreenResult": "outage", "MarginScreenResult": "outage", "BatchResult": "scenario"}


def diff_summary(result: "DiffResult") -> Summary:
    """Whatever is or may be worse afterwards is a finding. What remains, and what was not compared, are caveats."""
    violation, case, word = result.violation, result.case, _STUDIES.get(result.study, "case")
    is_base = case.kind == "base case"
    is_after = violation.listed_after
    is_open, is_remaining = violation.change == "not_compared", np.isin(violation.change, ("better", "unchanged"))

    def violations(chosen: Bools, one: str, many: str) -> str:
        return wording.counted(chosen.sum(), f"violation {one}", f"violations {many}")

    def cases(chosen: Bools, one: str, many: str) -> str:
        return wording.counted((chosen & ~is_base).sum(), f"{word} {one}", f"{word}s {many}")

    def violations_are(change: str) -> str:
        return violations(violation.change == change, f"is {change}", f"are {change}")

    def cases_are(change: str, state: str) -> str:
        return cases(case.change == change, f"is {state}", f"are {state}")

    gains = [violations_are("cured"), violations_are("better"), cases_are("now_solved", "now solved")]
    gained = wording.listed(list(filter(None, gains)))
    return Summary(
        result=result,
        study="Before and after",
        headline=f"{len(violation):,} violations in either"
        + f", {result.shared_cases:,} {word}s in both" * bool(result.shared_cases),
        failure="" if result.converged else f"no comparison: the base case is {wording.spelled(result.status)}",
        findings=[
            *(_OF_BASE_CASE.get(change, "") for change in case.change[is_base & result.converged]),
            cases_are("no_longer_solved", "no longer solved"),
            cases(
                (case.change == "only_after") & (case.remark != ""),
                "is added and not solved",
                "are added and not solved",
            ),
            violations_are("new"),
            violations_are("worse"),
            cases(case.change == "more_load_lost", "loses more load", "lose more load"),
            violations(
                is_open & is_after, "after has nothing to be compared with", "after have nothing to be compared with"
            ),
        ],
        caveats=[
            wording.counted(len(result.option), "option differs", "options differ"),
            violations(
                np.isin(violation.change, ("cured", "better")) & (violation.remark == LIMIT_DIFFERS),
                "that is cured or better has another limit",
                "that are cured or better have other limits",
            ),
            violations(is_remaining, "remains", "remain"),
            violations(is_open & ~is_after, "before may remain", "before may remain"),
            cases_are("never_solved", "solved in neither"),
            cases_are("only_before", "studied only before"),
            cases_are("only_after", "studied only after"),
            cases_are("redefined", "redefined"),
            "no branch has a rating" * ("no_ratings" in map(code_of, result.notes)),
            "this kind of result lists no violations" * (not result.compares_violations),
        ],
        success="no violation is new or worse" if result.compares_violations else "the figures are compared",
        explanations=[
            gained and f"{gained}.",
            violations(
                violation.change == "in_base_case",
                "under an outage is in the other result's base case, and is not counted.",
                "under outages are in the other result's base case, and are not counted.",
            ),
            "Not both results record their options, so those were not compared."
            * (not result.compares_options and bool(result.shared_cases)),
        ],
        figures=list(_figures(result)),
        short_tables=partial(_tables, result),
        cards=partial(_cards, result),
        open_tables=("violation", "case"),
        pictures={"elements": partial(_picture, result)},
    )


def _figures(result: "DiffResult") -> Iterator[KeyFigure]:
    violation = result.violation
    for change in _COUNTED if result.compares_violations else ():
        kinds = violation.kind[violation.change == change]
        yield KeyFigure(change, f"{len(kinds):,}", f"({wording.tally(kinds)})" * bool(len(kinds)))


class _ByElement:
    """The violations of each limit together, the worst change first. `rows` has each limit's first violation."""

    def __init__(self, result: "DiffResult") -> None:
        violation = result.violation
        keys = violation.kind + "\n" + violation.element_id
        first, group = np.unique(positions(keys, keys), return_inverse=True)
        sign = np.array([wording.kind_of(kind).sign for kind in violation.kind[first]])
        counts = {change: np.bincount(group, violation.change == change, len(first)) for change in _COUNTED}

        def worst(values: Floats) -> Floats:
            most = np.full(len(first), np.nan)
            np.fmax.at(most, group, sign[group] * values)
            return sign * most

        self.card = np.array([f"limit-{row + 1}" for row in first], object)[group]
        self.rows = first  # the result's own order has the worst changes first
        self.counts, self.before, self.after = counts, worst(violation.before), worst(violation.after)
        self.limit = np.where(np.isnan(violation.limit_after), violation.limit_before, violation.limit_after)[first]
        self.is_changed = np.bincount(group, ~np.isin(violation.change, ("unchanged", "in_base_case")), len(first)) > 0


def _labels(result: "DiffResult", rows: Ints) -> Texts:
    ids, kinds = result.violation.element_id[rows], result.violation.kind[rows]
    return np.array([id or wording.kind_of(kind).quantity for id, kind in zip(ids, kinds, strict=True)], object)


def _amounts(kinds: Texts, values: Floats, is_within: Bools) -> Iterator[str]:
    """A screen keeps no value that lies within its limit."""
    for kind, value, within in zip(kinds, values.tolist(), is_within, strict=True):
        yield "no violation" if within and np.isnan(value) else wording.amount(kind, value)


def _tables(result: "DiffResult", top: int) -> Iterator[ShortTable]:
    option, equipment, figure = result.option, result.equipment, result.figure
    columns = [
        text_column(name, values)
        for name, values in (("option", option.name), ("before", option.before), ("after", option.after))
    ]
    yield ShortTable("Options that differ", columns)
    by_element = _ByElement(result)
    yield _elements(result, by_element, top)
    yield _cases(result, top)
    for title, changes in (
        ("New and worse violations", ("new", "worse")),
        ("Violations that cannot be compared", ("not_compared",)),
        ("Cured and better violations", ("cured", "better")),
    ):
        yield _violations(result, by_element, title, np.flatnonzero(np.isin(result.violation.change, changes)), top)
    columns = [
        text_column("change", map(wording.spelled, equipment.change[:top])),
        text_column("element", equipment.element_id[:top]),
        text_column("name", equipment.element_name[:top], spare=True),
    ]
    yield ShortTable("Equipment that differs", columns, len(equipment))
    rows = np.flatnonzero((np.abs(figure.before) > 0) | (np.abs(figure.after) > 0))
    numbers = {"before": figure.before, "after": figure.after, "change": figure.after - figure.before}
    columns = [number_column(name, values[rows], "z.6g") for name, values in numbers.items()]
    yield ShortTable("Figures", [text_column("figure", map(wording.field_name, figure.name[rows])), *columns])


def _elements(result: "DiffResult", by_element: _ByElement, top: int) -> ShortTable:
    chosen = np.flatnonzero(by_element.is_changed)[:top]
    violation, rows = result.violation, by_element.rows[chosen]
    kinds = violation.kind[rows]
    columns = [
        text_column("element", _labels(result, rows), by_element.card[rows]),
        text_column("name", violation.element_name[rows], spare=True),
        text_column("violation", map(wording.kind_name, kinds)),
        number_column("worst before", _amounts(kinds, by_element.before[chosen], by_element.counts["new"][chosen] > 0)),
        number_column("worst after", _amounts(kinds, by_element.after[chosen], by_element.counts["cured"][chosen] > 0)),
        number_column("limit", map(wording.amount, kinds, by_element.limit[chosen]), spare=True),
        *(number_column(change, counts[chosen], ",.0f") for change, counts in by_element.counts.items()),
    ]
    return ShortTable("Elements whose violations change", columns, int(by_element.is_changed.sum()), has_cards=True)


def _violations(result: "DiffResult", by_element: _ByElement, title: str, found: Ints, top: int) -> ShortTable:
    violation, rows = result.violation, found[:top]
    kinds = violation.kind[rows]
    columns = [
        text_column("change", map(wording.spelled, violation.change[rows])),
        text_column("case", violation.case[rows]),
        text_column("element", _labels(result, rows), by_element.card[rows]),
        text_column("name", violation.element_name[rows], spare=True),
        text_column("violation", map(wording.kind_name, kinds)),
        number_column("before", _amounts(kinds, violation.before[rows], violation.change[rows] == "new")),
        number_column("after", _amounts(kinds, violation.after[rows], violation.change[rows] == "cured")),
        text_column("remark", violation.remark[rows], spare=True),
    ]
    return ShortTable(title, columns, len(found))


def _cases(result: "DiffResult", top: int) -> ShortTable:
    case = result.case

    def outcomes(statuses: Texts, lost_mw: Floats) -> Iterator[str]:
        for status, lost in zip(statuses[:top], lost_mw, strict=False):
            words = wording.outcome(status, status not in _NO_SOLUTION) or "-"
            yield words + f", loses {lost:,.1f} MW of load" * bool(abs(lost) > 0)

    columns = [
        text_column("change", map(wording.spelled, case.change[:top])),
        text_column("case", case.name[:top]),
        text_column("before", outcomes(case.status_before, case.lost_load_before_mw)),
        text_column("after", outcomes(case.status_after, case.lost_load_after_mw)),
        text_column("remark", case.remark[:top], spare=True),
    ]
    return ShortTable(
        f"{_STUDIES.get(result.study, 'case').capitalize()}s that differ or are not solved", columns, len(case)
    )


def _cards(result: "DiffResult", top: int) -> Cards:
    return Cards(
        [CardTable(_violations(result, _ByElement(result), "Violations", np.arange(len(result.violation)), top))], {}
    )


def _picture(result: "DiffResult") -> object:
    by_element = _ByElement(result)
    chosen = np.flatnonzero(by_element.is_changed)
    rows = by_element.rows[chosen]
    kinds = map(wording.kind_of, result.violation.kind[rows])
    values = by_element.before[chosen], by_element.after[chosen], by_element.limit[chosen]
    return shifts(list(map(Shift, _labels(result, rows), kinds, *values)), "worst before", "worst after")
