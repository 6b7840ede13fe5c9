"""The whole state of each outage at a point, one at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...table import Floats, sum_by
from .base_case import BaseCase
from .points import Point
from .responses import Responses


class OutageState(NamedTuple):
    """By the network's rows. A bus that is cut off keeps its base voltage, which is NaN if it was dead already."""

    vm_pu: Floats
    va_deg: Floats
    shunt_b_mvar: Floats
    p_mw: Floats
    q_mvar: Floats
    delta_mw: float


def states_at(base: BaseCase, responses: Responses, point: Point) -> Iterator[OutageState]:
    """Each outage is solved again from what the point keeps of it, with the moves that it has there."""
    system, dispatch, units = base.system, base.dispatch(point.optimum.x), base.system.plant.units
    grid, mva = system.grid, system.base_mva
    for outage in range(system.outages.size):
        own = responses.solved(outage, dispatch, point.memory)
        shunt, outputs = grid.net.bus.shunt_b_mvar.copy(), np.zeros((2, len(grid.net.gen)))
        shunt[system.devices.shunt_row] = (dispatch.shunt + own.move[2 * grid.size :][: len(dispatch.shunt)]) * mva
        on = own.units["on"] > 0
        holds = on & ((units["holds"] > 0) | np.isin(units["node"], own.islands["reference"]))
        shares = _shared(own.sites["q"] - own.sites["fixed"], units[holds])
        outputs[0, system.gen_row], outputs[1, system.gen_row[on]] = own.units["output"], dispatch.q[on]
        outputs[1, system.gen_row[holds]] = shares
        if not system.terms.is_go:  # there it counts as an imbalance
            outputs[0, system.gen_row[own.islands["slack"]]] += own.islands["spill"]
        v, turn = grid.voltages_by_row(own.v), grid.by_row(point.optimum.x[base.network.angle])
        va_deg = np.rad2deg(turn + np.angle(v * np.exp(-1j * turn)))
        yield OutageState(np.abs(v), va_deg, shunt, outputs[0] * mva, outputs[1] * mva, own.delta * mva)


def _shared(total: Floats, units: np.ndarray) -> Floats:
    """Each site's Mvar among its units, each at the same fraction of its range."""
    site, low, high = units["site"], np.maximum(units["q_min"], -1e3), np.minimum(units["q_max"], 1e3)
    span = high - low + 1e-300
    return low + span / sum_by(site, span, len(total))[site] * (total - sum_by(site, low, len(total)))[site]
