"""The arrays of the cuts, which `slopes` derives."""

from typing import NamedTuple

from ..jit import Array

OF_FLOW, OF_VM, OF_P, OF_Q, OF_SHUNT, OF_BASE_IMBALANCE, OF_SHUNT_MOVE, OF_UNIT_MOVE = range(8)  # kinds of feature
BLOCKS, BINS = 6, 160  # of a cut's price, and for gathering that


class Features(NamedTuple):
    """How cuts are shortened."""

    first: Array  # the first feature of each kind, and then their number
    scale: Array  # how far each one usually moves; 0 for one that is no unknown
    least: float  # of the largest term, for another to be kept
    most: int  # terms in a cut. One on an island's reserve may have a term for each unit besides
    reach: float


class Wanted(NamedTuple):
    """The limits of some outages, and what is found for each."""

    start: Array
    limit: Array
    multiplier: Array
    excess: Array  # NaN where the outage has no state
    used: Array  # the room that moves have won already, and that the blocks include
    width: Array  # (limits, BLOCKS)
    price: Array
    bend: Array  # (limits, 2): for a flow, the curvature of its size by its P and by its Q
    length: Array
    feature: Array  # the terms of all cuts in turn
    slope: Array
    value: Array  # for a free move, its present value
    governed: Array  # for a unit's move, what its governor adds
    correction: Array


class Tangents(NamedTuple):
    """One thread's storage."""

    difference: Array  # (branches, 3, 4): the derivatives of a branch's four flows, after less before, by P, Q and V
    gradient: Array
    effect: Array
    pressure: Array  # the same for the weighted sum of the outage's limits
    chosen: Array
    excess: Array
    bins: Array  # (BINS + 1, 2): room, and its cost
    one: Array
