"""What a screen's result keeps so that a report can solve some of its outages again. It is never stored."""

from collections.abc import Callable
from typing import NamedTuple

from ..powerflow.result import PowerFlowResult
from .conditions import Conditions
from .contingencies import Contingencies, Rules
from .outages import OutageList
from .result import OutageActions
from .sequences import Pairs, screening_of


class Replay(NamedTuple):
    """The study's inputs, without its prepared grid and its workspace."""

    conditions: Conditions
    outages: OutageList
    rules: Rules
    pairs: Pairs | None = None

    def listed(self) -> OutageList:
        """What each row of the result takes out, in one step or in two."""
        return self.outages if self.pairs is None else self.pairs.outages

    def solver(self) -> Callable[[int, str, OutageActions], PowerFlowResult]:
        """Gives the whole power flow of an outage, from its place in the list, a method and the screen's steps."""
        return screening_of(Contingencies(self.conditions, self.outages, self.rules), self.pairs).power_flow
