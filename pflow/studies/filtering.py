"""Contingency filtering: the search that reactive planning and the secure dispatch share.

An optimisation under thousands of outages is too large to write out, and few of them matter. So it is solved with a
few, and a screen tries the answer against the rest. The worst are added, and the problem is solved again.
"""

from enum import Enum, auto
from typing import Protocol, TypeVar

import numpy as np

from ..table import Floats, Ints

Optimum = TypeVar("Optimum")
Findings = TypeVar("Findings")


class Ending(Enum):
    """Why a search has ended."""

    SETTLED = auto()
    FAILED = auto()
    STOPPED = auto()


class FilteredProblem(Protocol[Optimum, Findings]):
    """An optimisation that holds some of its outages."""

    def must_stop(self) -> bool:
        """Whether another round would be in vain, or would take too long."""

    def solve(self) -> Optimum | None:
        """The optimum under the outages that it holds, or None if that was not found."""

    def recovers(self) -> bool:
        """After a failure, change something that may help. False if nothing is left to try."""

    def screen(self, optimum: Optimum, /) -> Findings:
        """Try an optimum against the outages."""

    def add(self, findings: Findings, /) -> bool:
        """Take in the worst outages. True if they call for another round."""

    def settles(self, findings: Findings, /) -> bool:
        """Make the last checks of an optimum that called for none. False if these do."""


def filter_outages(problem: FilteredProblem[Optimum, Findings]) -> Ending:
    """Solve, screen and add, until the outages that the problem holds stand for all. It keeps its own answer."""
    while not problem.must_stop():
        if (optimum := problem.solve()) is None:
            if not problem.recovers():
                return Ending.FAILED
        elif not problem.add(findings := problem.screen(optimum)) and problem.settles(findings):
            return Ending.SETTLED
    return Ending.STOPPED


def ranked(limit: Ints, excess: Floats) -> tuple[Ints, Ints]:
    """The order of some breaches by limit, with the largest of each first; and their ranks from 0, in that order."""
    order = np.lexsort((-excess, limit))
    return order, np.arange(len(order)) - np.searchsorted(limit[order], limit[order])
