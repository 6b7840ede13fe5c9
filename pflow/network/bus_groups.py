"""The buses that branches of zero impedance join."""

import numpy as np

from ..kernels.graph import accumulate_along, adjacency, search
from ..table import Bools, Complexes, Floats, Ints


class BusGroups:
    """Buses that zero impedances join. Each has `ratio` times the voltage of its `leader`, the first in precedence."""

    def __init__(self, ends: Ints, ratio: Complexes, precedence: Floats) -> None:
        size = len(precedence)
        forest = search(adjacency(size, ends), np.argsort(-precedence, kind="stable"))
        self.leader: Ints = forest.order[forest.via[forest.order] < 0][forest.tree]
        self.follows: Bools = forest.via >= 0
        logarithm = np.zeros((2, size))
        for part, drop in zip(logarithm, (np.log(np.abs(ratio)), np.angle(ratio)), strict=True):
            accumulate_along(forest, np.ascontiguousarray(ends, np.uint32), drop, part)
        self.ratio: Complexes = np.exp(logarithm[0] + 1j * logarithm[1])
