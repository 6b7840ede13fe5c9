"""Where a case stands: what every solver starts from, and what it gives."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels.reactive import HOLDING
from ..table import Complexes, Ints
from .change import NO_ROWS

if TYPE_CHECKING:
    from ..kernels.controls.tables import Settings


class State(NamedTuple):
    """Voltages, limit states and device settings. It fits every case on the same grid, and nothing writes to it."""

    v: Complexes
    limit_bus: Ints = NO_ROWS  # the buses that may switch, in rising order. All others hold their voltage or are PQ
    limit_state: Ints = NO_ROWS  # AT_MIN, HOLDING or AT_MAX for each of those
    settings: "Settings | None" = None  # of one `ControlSet`, and only for that
    origin: str = "previous"  # what a table of attempts calls it as a start

    def limit_states_at(self, buses: Ints) -> Ints:
        """The limit states of some buses."""
        return self.limit_state if buses is self.limit_bus else self.by_bus()[buses]

    def by_bus(self) -> Ints:
        """The limit state of every bus."""
        states = np.full(len(self.v), HOLDING)
        states[self.limit_bus] = self.limit_state
        return states

    def called(self, origin: str) -> "State":
        """The same state under another name."""
        return self._replace(origin=origin)

    @classmethod
    def of(cls, v: Complexes, by_bus: Ints, origin: str = "previous") -> "State":
        """From the limit state of every bus."""
        limited = np.flatnonzero(by_bus)
        return cls(v, limited, by_bus[limited], None, origin)
