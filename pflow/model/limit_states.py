"""The rule by which a bus meets and leaves a reactive limit, for Python. `kernels.reactive` has its table."""

import numpy as np

from ..kernels import reactive
from ..kernels.equations import System
from ..kernels.reactive import AT_MAX, AT_MIN, HOLDING, Limits
from ..network.tables import PQ
from ..table import Complexes, Floats, Ints, Texts, texts
from .case import Case

TYPE_NAMES = texts("dead", "pq", "pv", "reference")  # by bus type, with 0 for a bus that is not energised
LIMIT_NAMES = {AT_MIN: "q_min", HOLDING: "pv", AT_MAX: "q_max"}
STATE_NAMES = texts(*TYPE_NAMES, LIMIT_NAMES[AT_MIN], LIMIT_NAMES[AT_MAX])


def review(system: System, limits: Limits, state: Ints, v: Complexes) -> tuple[Ints, Floats]:
    """The state that each entry of the limits must take at these voltages, and how far it has broken its own."""
    wanted, excess = np.empty_like(state), np.empty(len(state))
    reactive.review(system, limits, state, v, wanted, excess)
    return wanted, excess


def past_corner(state: int, corner: int, has_range: bool) -> int:
    """The state that a bus takes when it passes its upper corner (AT_MAX) or its lower one (AT_MIN)."""
    return corner if state == HOLDING else int(reactive.released(corner, has_range))


def spelled(case: Case, by_node: Ints) -> Texts:
    """The `state` column of a result, from the limit state of every node. A PQ bus that is merged into one stays so."""
    topology = case.topology
    limit_state = case.grid.by_row(by_node, HOLDING) * (topology.bus_type != PQ)
    code = np.where(limit_state == AT_MIN, -2, np.where(limit_state == AT_MAX, -1, topology.bus_type))
    return STATE_NAMES[code * topology.energised]


def parsed(names: Texts) -> Ints:
    """The limit states that such a column spells."""
    return AT_MAX * (names == LIMIT_NAMES[AT_MAX]) + AT_MIN * (names == LIMIT_NAMES[AT_MIN])
