"""The arrays of a secure dispatch. Everything is per unit, and a price is for one per unit.

A *site* is a node with units. A *limit* is one of the things that an outage can break, numbered kind by kind. A *move*
is one of the things that recourse can change: the P and Q imbalance of each node in turn, then each shunt, then each
unit's set point. A positive imbalance is power that the node lacks, and that counts as injected there.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..admittance import TwoPorts, Ybus
from ..equations import System
from ..jit import Array
from ..records import record
from ..symbolic import Pattern

# The kinds of limit. Their places are branches, nodes, sites and islands.
FLOW, VM_MIN, VM_MAX, Q_MIN, Q_MAX, P_MIN, P_MAX = range(7)
KINDS = 7

# The rows of `Plant.edge` and `Plant.price`.
OF_POWER, OF_VOLTAGE, OF_IMBALANCE = range(3)

MOST_ROWS = 64  # limits in one linear program
FAR = 1e4  # the end of a last block

# How the search for an outage's state ended.
SOLVED, NEEDS_IMBALANCE, BLACKOUT, FAILED = range(4)

_record = partial(record, integer=np.int64)

# `on` is 0 for one that only some outage starts. One that `holds` controls its node's voltage, at `vm_set` or, if that
# is NaN, at the base voltage. The others keep their Mvar.
UNIT = _record("node site island area on holds", "p_min p_max q_min q_max factor ramp vm_set")
SHUNT = _record("node", "low high")

# `p` is its schedule. `share` is 0 unless it responds, and `slope` is `share` unless it is at a limit.
UNIT_STATE = _record("on", "p low high share slope output")
# `q` is the total output, and `fixed` that of the units that do not hold. One that `switches` gives up its voltage at
# a reactive limit.
SITE_STATE = _record("holds switches state flips", "q_min q_max fixed vm_set q")
# The units add `pickup` to their schedules, by share·delta as far as they can. The `slack` unit takes the `spill`.
ISLAND_STATE = _record("reference slack", "pickup delta spill slope up down residual weight step")

BRANCH_EDIT = np.dtype([("y", np.complex128, 4), ("branch", np.int64)], align=True)
NODE_EDIT = _record("node", "", "demand current admittance")  # what is added: all of it at 1 pu, and two of its parts
UNIT_EDIT = _record("unit on", "kept added")  # the schedule becomes kept·p + added
SLACK_EDIT = _record("island unit")

SUMMARY = _record("status solves factorisations", "penalty score delta pickup imbalance")


class Plant(NamedTuple):
    """What every point and every outage shares."""

    ybus: Ybus  # without the shunts that move
    two_ports: TwoPorts
    pattern: Pattern
    demand: Array
    dependent: Array
    island: Array
    units: Array
    site_node: Array
    slack: Array  # a unit for each island
    shunts: Array
    rating: Array  # infinite for none
    by_current: Array
    band: Array  # (nodes, 2)
    first: Array  # the first limit of each kind, and then their number
    edge: Array  # (3, blocks + 1): where each block of a penalty begins, and FAR
    price: Array  # (3, blocks)


class Edits(NamedTuple):
    """What each outage changes. Row k of `start` has where its entries begin in each of the next six arrays."""

    start: Array
    branches: Array
    nodes: Array
    units: Array
    slacks: Array
    cuts: Array  # (runs, 2): the runs of `order` that it cuts off
    areas: Array
    order: Array


class Rules(NamedTuple):
    """How the grid responds, and how closely that is solved."""

    by_area: bool
    q_limits: bool
    slack_q_limits: bool
    moves_shunts: bool
    has_recourse: bool  # if not, only an outage without a power flow gets any
    hard_voltage: bool
    tol: float
    q_margin: float  # by which a site that holds its voltage may pass a reactive limit
    v_margin: float  # and one at a limit its set point
    programs: int  # the most that recourse takes to lower a penalty
    margin: float  # how far inside its limits recourse aims
    least_gain: float  # relative, that is worth another linear program


class Dispatch(NamedTuple):
    """A base point."""

    v: Array
    p: Array  # by unit
    q: Array
    shunt: Array


class Kept(NamedTuple):
    """Where some outages stand, a row for each. It is read as a start and written as the answer."""

    outage: Array
    ratio: Array  # each voltage over the base case's, in single precision
    state: Array  # of each site
    move: Array
    row: Array  # the limits of its last linear program, and then -1
    multiplier: Array  # of each of those


class Own(NamedTuple):
    """One thread's copy of the equations, with the state of the outage that it is solving."""

    system: System
    two_ports: TwoPorts
    demand: Array
    live: Array
    units: Array
    sites: Array
    islands: Array
    move: Array
    susceptance: Array  # of each shunt, as Ybus has it now
    v: Array
    current: Array
    step: Array
    blocks: Array
    losses: Array  # (nodes, 2): what an injection adds to its reference's power, by the last factors
    adjoint: Array  # (nodes, 2)
    counts: Array  # of power flows and of factorisations; then 1 if the factors are near the solution, or 2 if at it
