"""N-1-1: each second outage after each first one, once the controls have settled."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.workspace import PerThread
from ..powerflow.base import Solution
from ..table import Chunk, Ints
from . import report
from .contingencies import NOT_RUN, Contingencies, Screening
from .outages import MOST_PAIRS, OutageList
from .stages import CARRIED, Stage

if TYPE_CHECKING:
    from .unsolved import Explanation

_MOST_CHUNK = 2048


class Pairs(NamedTuple):
    """Each sequence as one of `outages`, the list of the `second` ones, and the places of each sequence's two parts."""

    outages: OutageList
    second: OutageList
    first_of: Ints
    second_of: Ints


def sequences(first: OutageList, second: OutageList) -> Pairs:
    """Each of the second after each of the first. No outage follows one that does the same."""
    if first.size * second.size > MOST_PAIRS:
        raise InputError(f"{first.size:,} x {second.size:,} outages are more than {MOST_PAIRS:,}; choose fewer")
    both, numbers = first.followed_by(second), dict[Any, int]()
    same = np.array([numbers.setdefault(key or place, len(numbers)) for place, key in enumerate(both.keys())], int)
    one, other = np.nonzero(same[: first.size, None] != same[first.size :])
    return Pairs(both.together(one, first.size + other, ", then "), second, one, other)


class Sequences(Screening):
    """The outages are each of the first list followed by each of the second.

    Where a first outage has no solution, all that follow it have its status.
    """

    def __init__(self, listed: Contingencies, pairs: Pairs, by_element: bool = False) -> None:
        """`listed` has the first outages."""
        self._arguments, (together, self._second, self._first_of, self._second_of) = (listed, pairs, by_element), pairs
        super().__init__(Contingencies(listed.conditions, together, listed.rules, listed.flow), None, by_element)
        self._firsts = Screening(listed, None, by_element)
        self._known, self._known_of_firsts = self.described(), self._firsts.described()
        self._last = PerThread[dict[int, Stage | str]]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sequences, self._arguments

    @property
    def has_factors(self) -> bool:
        return self._firsts.has_factors

    def _prepare_lanes(self, threshold: float) -> None:
        """Each stage has lanes of its own."""

    def plan(self) -> list[Ints]:
        """Chunks that do not part the sequences of one first outage without need."""
        starts = np.flatnonzero(np.diff(self._first_of, prepend=-1, append=-1))
        groups = np.split(np.arange(self.splits.count), starts[1:])
        return [part for group in groups if len(group) for part in np.array_split(group, -(-len(group) // _MOST_CHUNK))]

    def do(self, outages: Ints, _: None = None) -> Chunk:
        of_first, chunks = self._first_of[outages], []
        for first in np.unique(of_first).tolist() or [-1]:
            items = outages[of_first == first]
            stage = self._stage(first) if first >= 0 and self.base.result.converged else NOT_RUN
            if isinstance(stage, Stage):
                chunks.append(stage.do(self._second_of[items], items))
            else:
                chunks.append(self.unsolved(items, stage))
                chunks[-1]["row"] |= {name: self._known[name][items] for name in CARRIED}
        return report.tables(chunks)

    def explanation(self, outage: int) -> "Explanation":
        screening, place = self.last_step(outage)
        return screening.explanation(place)

    def last_step(self, outage: int) -> tuple[Screening, int]:
        """The second outage in its stage, or the first if that has no solution."""
        stage = self._stage(first := int(self._first_of[outage]))
        return (stage.screening, int(self._second_of[outage])) if isinstance(stage, Stage) else (self._firsts, first)

    def _stage(self, first: int) -> Stage | str:
        """The stage after a first outage, or else its status. Each thread keeps its last one."""
        kept = self._last.get(dict)
        if first not in kept:
            kept.clear()
            solved, firsts = self._firsts.solution(first), self._firsts
            kept[first] = (
                Stage(firsts, first, solved, self._second, True, self._known_of_firsts)
                if isinstance(solved, Solution)
                else solved
            )
        return kept[first]


def screening_of(listed: Contingencies, pairs: Pairs | None, by_element: bool = False) -> Screening:
    """That of a list of outages, or of each second outage after each of them."""
    return Screening(listed, None, by_element) if pairs is None else Sequences(listed, pairs, by_element)
