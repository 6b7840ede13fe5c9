"""The tables of screens and batches, from their chunks. Whatever can wait is made when it is first read."""

import threading
from collections.abc import Callable

import numpy as np

from ..powerflow.base import BaseFlow
from ..table import Bools, Chunk, Columns, Texts
from . import report, result, scenario_results
from .contingencies import Contingencies, Screening, identified
from .elements import worst_new
from .naming import Elements, named


class ScreenTables:
    """Those of a `ScreenResult`. It takes the chunks apart, and keeps nothing of the engine."""

    def __init__(self, screening: Screening, chunks: list[Chunk]) -> None:
        assert screening.worst_cases
        net, outages, worst_cases = screening.base.grid.net, screening.listed.outages, screening.worst_cases
        elements, moved = Elements(net, screening.base.flow.monitor), [chunk.pop("extreme") for chunk in chunks]
        rows = screening.losses() | report.joined(chunk.pop("row") for chunk in chunks)
        listed, splits = [chunk.pop("violation") for chunk in chunks], screening.splits
        of_base, known = (screening.watchlist, screening.active), _once(lambda: identified(outages, splits))
        actions = report.action_columns(chunks, "outage")

        @_once
        def found() -> Columns:
            whole = report.joined([*(part.in_base_case() for part in of_base), *listed])
            listed.clear()
            return whole

        def violations() -> Columns:
            item = found()["item"]
            branch = np.append(known()["branch"], np.nan)[item]
            return elements.spelled(found()) | {"outage": item + 1, "outage_branch": branch}

        @_once
        def by_element() -> Columns:
            table = worst_cases.table(moved, found(), elements)
            return table | {"outage": table["item"] + 1}

        def with_names(table: Columns, after_outage: Bools | bool) -> Columns:
            return elements.described(table, after_outage) | {"outage_name": named(outages.name, table["item"] + 1)}

        self.outage = result.OutageResults.of(
            rows,
            known,
            lambda: {"rank": report.ranks(rows, rows["lost_load_mw"])},
            lambda: elements.of_outages(outages) | worst_new(found(), rows["converged"], elements),
        )
        self.violation = result.OutageViolations.of({}, violations, lambda: with_names(found(), found()["item"] >= 0))
        self.action = result.OutageActions.of(actions, lambda: {"outage_name": outages.name[actions["item"]]})
        self.element = result.ElementExtremes.of(
            {}, lambda: elements.spelled(by_element()), lambda: with_names(by_element(), True)
        )


def _once(make: Callable[[], Columns]) -> Callable[[], Columns]:
    """Makes the columns at its first call, in whichever thread, and then keeps them."""
    kept, lock = list[Columns](), threading.Lock()

    def columns() -> Columns:
        with lock:
            if not kept:
                kept.append(make())
        return kept[0]

    return columns


def batch_tables(
    flow: BaseFlow, found: Columns, actions: Columns, names: Texts
) -> tuple[scenario_results.ScenarioViolations, scenario_results.ScenarioActions]:
    """The violations and the actions of the scenarios with these names."""
    elements = Elements(flow.case.grid.net, flow.monitor)
    violation = scenario_results.ScenarioViolations.of(
        elements.spelled(found) | {"scenario": found["item"] + 1},
        lambda: elements.described(found, False) | {"scenario_name": names[found["item"]]},
    )
    return violation, scenario_results.ScenarioActions.of(actions, lambda: {"scenario_name": names[actions["item"]]})


def sweep_tables(
    listed: Contingencies, tally: Chunk, names: Texts
) -> tuple[scenario_results.OutageTotals, scenario_results.ElementTotals, scenario_results.Unsolved]:
    """The tables of a tally by outage and by element, and its unsolved cases. `names` are the scenarios'."""
    net, outages, worst = listed.flow.case.grid.net, listed.outages, tally["element"]
    elements, unsolved = (
        Elements(net, listed.flow.monitor),
        tally["unsolved"] | {"scenario": tally["unsolved"]["item"] + 1},
    )

    def cases(rows: Columns) -> Columns:
        return {"scenario_name": named(names, rows["scenario"]), "outage_name": named(outages.name, rows["outage"])}

    return (
        scenario_results.OutageTotals.of(
            tally["outage"] | identified(outages, listed.splits), lambda: elements.of_outages(outages)
        ),
        scenario_results.ElementTotals.of(
            elements.spelled(worst), lambda: elements.described(worst, worst["outage"] > 0) | cases(worst)
        ),
        scenario_results.Unsolved.of(unsolved, lambda: cases(unsolved)),
    )
