"""A scenario in one lane: its change to every injection of the case whose factors the lanes share."""

from ..jit import part
from ..simd import LANES
from .state import Base, Lanes, Queue

_TILE = 64  # buses whose lanes stay in the cache while each lane's row passes over them


@part
def load_shifts(base: Base, lanes: Lanes, queue: Queue, chosen: int) -> None:
    """Give the chosen lanes their scenarios, straight from the arrays in which they came."""
    new, own, shift, dependent = queue.new, base.own, lanes.shift, base.system.dependent
    for first in range(0, len(own.bus) if len(shift) else 0, _TILE):
        for lane in range(LANES):
            if chosen >> lane & 1:
                place = lanes.place[lane]
                p, q = new.load_p[new.row[0, place]], new.load_q[new.row[1, place]]
                for row in range(first, min(first + _TILE, len(own.bus))):
                    i = own.bus[row]
                    if i >= 0:
                        shift[i, 0, lane] = (own.load[0, row] - p[row]) * own.per_unit
                        shift[i, 1, lane] = (own.load[1, row] - q[row]) * own.per_unit
    for lane in range(LANES if len(shift) else 0):
        if chosen >> lane & 1:
            place = lanes.place[lane]
            for row, i in enumerate(own.gen):
                if i >= 0:
                    shift[i, 0, lane] += (new.gen_p[new.row[2, place], row] - own.gen_p[row]) * own.per_unit
            for i in range(len(lanes.scale)):
                scale = lanes.scale[i, lane] = queue.scale[place, i]
                shift[i, 0, lane] -= (scale - 1.0) * (dependent[i, 0].real + dependent[i, 1].real)
                shift[i, 1, lane] -= (scale - 1.0) * (dependent[i, 0].imag + dependent[i, 1].imag)
