"""Passes over outages at one dispatch, on threads or on a cluster."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...kernels.secure import cut_tables
from ...runs.cluster import on_cluster
from ...runs.runner import Progress, Runner
from ...runs.threads import in_threads
from ...screening.report import joined
from ...table import Chunk, Columns, Floats, Ints
from .responses import Memory, Question, Responses
from .system import SecureSystem

_CHUNK = 16  # outages. It is the same for any number of threads, so that sums keep their last bit
_PER_CUT = "limit", "multiplier", "excess", "used", "width", "price", "bend", "length"


class Found(NamedTuple):
    """What `Responses.do` has found for some outages, in their order."""

    outages: Columns
    limits: Columns

    @property
    def memory(self) -> Mapping[int, Memory]:
        """Where each stands."""
        return dict(zip(self.outages["item"].tolist(), self.outages["memory"], strict=True))

    def updated(self, other: "Found") -> "Found":
        """With the rows of other outages, which replace any that it has."""
        parts = []
        for own, new in zip(self, other, strict=True):
            kept = ~np.isin(own["item"], other.outages["item"])
            parts.append(joined([{name: column[kept] for name, column in own.items()}, new]))
        return Found(*parts)


class Cuts(NamedTuple):
    """Linear models of some limits after outages, as `kernels.secure.cuts` describes them."""

    outage: Ints
    limit: Ints
    found: cut_tables.Wanted


class Passes:
    """`progress` is told of each chunk."""

    def __init__(self, system: SecureSystem, runner: Runner) -> None:
        self.responses, self._runner = Responses(system), runner
        self.progress: Progress | None = None

    def solve(self, outages: Ints, question: Question) -> Found:
        """A cluster, if there is one, takes the passes that do not keep every voltage."""
        is_remote = self._runner.client is not None and not question.keeps_voltages and len(outages) > 0
        size = _CHUNK * (4 if is_remote else 1)
        plan = [outages[first : first + size] for first in range(0, max(len(outages), 1), size)]
        if is_remote:
            tasks = ((part, question.about(part)) for part in plan)
            chunks = on_cluster(self.responses, tasks, self._runner.client)
        else:
            threads = min(self._runner.threads, len(plan))
            chunks = in_threads(lambda part: self.responses.do(part, question), plan, threads, in_order=False)
        with closing(chunks):
            done = self._gathered(chunks, len(outages))
        return Found(joined(chunk["row"] for chunk in done), joined(chunk["limit"] for chunk in done))

    def _gathered(self, chunks: Iterable[Chunk], total: int) -> list[Chunk]:
        done, count = [], 0
        for chunk in chunks:
            done.append(chunk)
            count += len(chunk["row"]["item"])
            if self.progress and total:
                self.progress(count, total)
        return done

    def linearise(
        self, outage: Ints, limit: Ints, multiplier: Floats, question: Question, how: cut_tables.Features
    ) -> Cuts:
        """The cuts of some pairs, which are sorted by outage. A pair whose limit is gone gets none."""
        first = np.unique(outage, return_index=True)[1][::_CHUNK].tolist() or [0]
        parts = [slice(start, end) for start, end in zip(first, [*first[1:], len(outage)], strict=True)]

        def work(part: slice) -> cut_tables.Wanted:
            return self.responses.linearise(outage[part], limit[part], multiplier[part], question, how)

        with closing(in_threads(work, parts, min(self._runner.threads, len(parts)))) as results:
            found = list(results)
        whole = cut_tables.Wanted._make(np.concatenate(column) for column in zip(*found, strict=True))
        exists = np.isfinite(whole.excess)
        whole = whole._replace(**{name: getattr(whole, name)[exists] for name in _PER_CUT})
        return Cuts(
            outage[exists], limit[exists], whole._replace(correction=np.sum([own.correction for own in found], axis=0))
        )
