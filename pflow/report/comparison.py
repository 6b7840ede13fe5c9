"""The summary of a comparison of methods."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..plot import convergence, performance_profile
from . import wording
from .summary import KeyFigure, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..studies.comparison import ComparisonResult

_STUDIES = {"pf": "power flow", "cpf": "continuation", "opf": "optimal power flow"}
_VALUES = {"pf": "loss MW", "cpf": "load factor", "opf": "value"}
_MOST_CASES = 8  # that get a column each
_MOST_EXPLAINED = 5
_NOT_THE_METHOD = ("bad_case", "refused", "error", "wrong_answer")  # statuses whose diagnosis is worth a line


def comparison_summary(result: "ComparisonResult") -> Summary:
    """A run that is not solved is a finding. The DC method's approximation is not."""
    run = result.run
    unsolved = Counter(run.status[~run.solved & (run.status != "approximate")])
    bad_cases = unsolved.pop("bad_case", 0)
    failures = wording.counted(unsolved.total(), "run is not solved", "runs are not solved")
    tally = ", ".join(f"{count:,} {wording.spelled(status)}" for status, count in unsolved.most_common())
    cases = wording.counted(len(set(run.case)), "case", "cases")
    methods = wording.counted(len(set(result.method.method)), "method", "methods")
    solved = f"{run.solved.sum():,} of {result.method.runs.sum():,} runs solved"
    return Summary(
        result=result,
        study="Comparison",
        headline=f"{_STUDIES[result.study]}, {cases}, {methods}, {solved}",
        findings=[
            failures and f"{failures} ({tally})",
            wording.counted(bad_cases, "case cannot be posed", "cases cannot be posed"),
        ],
        caveats=["dc is only an approximation" * ("approximate" in run.status)],
        success="every answer passes its check"
        if "approximate" not in run.status
        else "every AC answer passes its check",
        explanations=list(_explanations(result)),
        figures=list(_figures(result)),
        short_tables=partial(_tables, result),
        open_tables=("method", "run"),
        pictures={
            "profile": partial(performance_profile, result),
            "iteration_profile": partial(performance_profile, result, "iterations"),
            "convergence": partial(convergence, result),
        },
    )


def _explanations(result: "ComparisonResult") -> Iterator[str]:
    """One line for each distinct cause, for the first few."""
    run, rows = result.run, np.flatnonzero(np.isin(result.run.status, _NOT_THE_METHOD))
    first = {run.diagnosis[row]: row for row in rows[::-1]}
    for row in sorted(first.values())[:_MOST_EXPLAINED]:
        place = ", ".join(filter(None, (run.case[row], run.objective[row], run.method[row])))
        yield f"{place}: {run.diagnosis[row].removeprefix(f'{run.case[row]}: ')}"


def _figures(result: "ComparisonResult") -> Iterator[KeyFigure]:
    totals = result.method
    if len(totals) > 1 and totals.solved.any():
        best = np.lexsort((totals.time_ratio, -totals.solved))[0]
        solved = f"from {totals.start[best]}, {totals.solved[best]} of {totals.runs[best]}"
        yield KeyFigure("solves most, and fastest", totals.method[best], solved)


def _tables(result: "ComparisonResult", top: int) -> Iterator[ShortTable]:
    run = result.run
    yield _methods(result)
    if len(set(run.case[run.method != ""])) <= _MOST_CASES:

        def iterations(row: int) -> str:
            count = "" if np.isnan(run.iterations[row]) else f"{run.iterations[row]:.0f}"
            return count or "solved" if run.solved[row] else f"{run.status[row]} {count}".strip()

        yield _by_case(result, "Iterations", iterations)
        if not np.isnan(run.condition_number).all():
            yield _by_case(result, "Condition numbers", lambda row: wording.number(run.condition_number[row], ".5g"))
    yield _runs(result, top)


def _methods(result: "ComparisonResult") -> ShortTable:
    totals = result.method
    columns = [
        text_column("method", totals.method),
        text_column("start", totals.start),
        number_column("solved", map("{} of {}".format, totals.solved, totals.runs)),
        number_column("fastest", totals.fastest),
        number_column("time / best", totals.time_ratio, ".2f"),
        number_column("iterations / best", totals.iteration_ratio, ".2f"),
        number_column("largest error pu", totals.error_pu, ".1e"),
    ]
    return ShortTable("Methods", columns)


def _by_case(result: "ComparisonResult", title: str, cell: Callable[[int], str]) -> ShortTable:
    """A row for each objective, method and start, and a column for each case."""
    run, rows = result.run, np.flatnonzero(result.run.method != "").tolist()
    keys = {row: (run.objective[row], run.method[row], run.start[row]) for row in rows}
    cells, lines = {(key, run.case[row]): cell(row) for row, key in keys.items()}, list(dict.fromkeys(keys.values()))
    labels = zip(("objective", "method", "start"), zip(*lines, strict=True), strict=True)
    columns = [text_column(name, words) for name, words in labels if name == "method" or len(set(words)) > 1]
    for case in dict.fromkeys(run.case[rows]):
        columns.append(number_column(case, (cells.get((line, case), "-") for line in lines)))
    return ShortTable(title, columns)


def _runs(result: "ComparisonResult", top: int) -> ShortTable:
    run = result.run
    rows = np.argsort(run.solved, kind="stable")[:top] if len(run) > top else np.arange(len(run))
    labels = [name for name in ("objective", "start") if len(set(getattr(run, name)) - {""}) > 1]
    columns = [
        *(text_column(name, getattr(run, name)[rows]) for name in ("case", "method", *labels, "status")),
        number_column("iterations", run.iterations[rows], ".0f"),
        number_column("ms", 1e3 * run.seconds[rows], ",.2f"),
        number_column("error pu", run.error_pu[rows], ".1e"),
        number_column(_VALUES[result.study], run.value[rows], ".8g"),
        number_column("gap", run.gap[rows], "z.1e"),
    ]
    return ShortTable("Runs" if len(rows) == len(run) else "Runs, the unsolved first", columns, len(run))
