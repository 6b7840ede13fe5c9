"""Scenarios as changes to the injections of the case whose factors they share."""

from typing import NamedTuple

from ..jit import Array, kernel
from ..simd import set_pair


class Injections(NamedTuple):
    """A row for each scenario, in MW and Mvar, by the network's own rows."""

    load_p: Array
    load_q: Array
    gen_p: Array


@kernel
def differences(
    new: Injections, old: Injections, bus_row: Array, gen_row: Array, gen_bus: Array, per_unit: float, out: Array
) -> None:
    """out[scenario, bus] = the bus's injection less that in the one row of `old`, per unit and by internal index."""
    for k in range(len(out)):
        shift, p, q = out[k], new.load_p[k], new.load_q[k]
        for i, row in enumerate(bus_row):
            set_pair(shift, i, (old.load_p[0, row] - p[row]) * per_unit, (old.load_q[0, row] - q[row]) * per_unit)
        for unit, row in enumerate(gen_row):
            shift[gen_bus[unit]] += (new.gen_p[k, row] - old.gen_p[0, row]) * per_unit
