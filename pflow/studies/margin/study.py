"""The `MarginScreen` study."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from ... import options
from ...continuation.tracer import WITHOUT_Q_MIN
from ...model.controls.choice import Kinds, kinds_of
from ...model.grid import topology_of
from ...network.model import Network, whole_numbers
from ...notes import Note
from ...runs.inputs import Inputs
from ...runs.runner import Progress, Run, Runner
from ...screening.contingencies import identified
from ...screening.report import joined
from ...table import Chunk, Columns, some
from ..screen import READ_ALREADY, requested
from .result import MarginScreenResult, OutageMargins
from .tracing import IntactGrid, OutageTracing

_CHUNK_BUSES, _MOST_CHUNK = 50_000, 32


class MarginScreen:
    """The largest load factor under each outage in turn, each traced with exact events.

    Args:
        outages, pairs, subsystems, keep_going: As in `ContingencyScreen`. Its rule for splits holds too, and the slack
            makes up what is lost.
        required_margin_pct: An outage with less, or with no answer, is not `secure`.
        q_limits, direction, buses, areas, tol, controls: As in `ContinuationPowerFlow`. The fast controls act under
            every outage, and the others keep the steps of the intact base case.
        threads, client, out, resume, overwrite: As in `ContingencyScreen`.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Any = "branches",
        pairs: bool = False,
        required_margin_pct: float = 0.0,
        q_limits: bool = True,
        direction: str | Network = "all",
        buses: Iterable[int] | None = None,
        areas: Iterable[int] | None = None,
        tol: float = 1e-8,
        threads: int | None = None,
        client: Any = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        controls: Kinds = "none",
        subsystems: Any = None,
        keep_going: bool = False,
    ) -> None:
        self._runner = Runner(threads, client, out, resume, overwrite)
        self._required = options.positive("required_margin_pct", required_margin_pct, or_zero=True)
        options.question_percent("required_margin_pct", self._required)
        listed = {
            name: None if given is None else whole_numbers(element, given)
            for name, element, given in (("buses", "bus", buses), ("areas", "area", areas))
        }
        kinds = kinds_of("controls", controls)
        given = {"q_limits": q_limits, "direction": direction, "tol": tol, "controls": kinds}
        self._intact = IntactGrid(
            net, given | listed, requested(topology_of(net), outages, pairs, subsystems, keep_going)
        )
        self._inputs = Inputs.of(
            MarginScreen,
            locals(),
            outages=self._intact.outages.content,
            controls=kinds or "none",
            **listed,
            **READ_ALREADY,
        )

    def solve(self, progress: Progress | None = None) -> MarginScreenResult:
        """Trace the intact grid, and then every outage from near its end."""
        with self._runner.running(MarginScreenResult, self._inputs, self._intact.outages.size, progress) as run:
            return self._solve(run)

    def _solve(self, run: Run) -> MarginScreenResult:
        intact, chunks = self._intact, list[Chunk]()
        count = intact.outages.size
        tracing = OutageTracing(intact)
        most = min(_CHUNK_BUSES // intact.splits.grid.size, _MOST_CHUNK)
        run.each(tracing, self._runner.split(np.arange(count), most, 1), chunks.append)
        table, base = self._table(joined(chunk["row"] for chunk in chunks)), tracing.base
        notes = base.notes + intact.outages.notes + run.notes
        if len(names := table.name[table.status == WITHOUT_Q_MIN]):
            text = (
                f"{len(names)} outage(s) have no solution at any load that was tried, since the units cannot absorb "
                f"the Mvar of a light load. Their load factors leave out the lower reactive limits: {some(names)}"
            )
            notes += (Note(WITHOUT_Q_MIN, text),)
        verdict = base.converged, base.status, base.diagnosis
        return run.finish(MarginScreenResult(*verdict, table, base, notes, **self._inputs.record()))

    def _table(self, rows: Columns) -> OutageMargins:
        intact, splits, factor = self._intact, self._intact.splits, rows["max_load_factor"]
        continuation = intact.continuation
        growing = continuation.growth.totals.load.real
        by_item = continuation.direction.of_items.load.real if len(splits.items.item) else None
        rank = np.empty(len(factor), np.int64)
        rank[np.argsort(np.nan_to_num(factor, nan=-np.inf), kind="stable")] = np.arange(1, len(factor) + 1)
        derived = {
            "converged": np.isfinite(factor),
            "rank": rank,
            "margin_mw": (factor - 1) * (growing.sum() - splits.lost_load(growing, by_item)),
            "margin_pct": 100 * (factor - 1),
            "secure": 100 * (factor - 1) >= self._required,
            "lost_load_mw": splits.lost_load_mw(splits.case),
        }
        return OutageMargins.of(rows | derived | identified(intact.outages, splits))
