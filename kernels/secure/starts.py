"""Where the search for an outage's state can start: at the base case, where it last stood, or at a saved state."""

from typing import NamedTuple

from ..jit import Array, boolean, part
from ..reactive import HOLDING
from . import flow
from .tables import Dispatch, Kept, Own, Plant, Rules


class Saved(NamedTuple):
    """A state to come back to."""

    v: Array
    move: Array
    state: Array
    pickup: Array


@part
def start_at_base(plant: Plant, base: Dispatch, own: Own) -> None:
    """The base voltages, with every site holding its own, and no moves."""
    for i in range(len(own.v)):
        own.v[i] = base.v[i]
    for j in range(len(own.move)):
        own.move[j] = 0.0
    for s in range(len(own.sites)):
        own.sites[s].state = HOLDING
    for a in range(len(own.islands)):
        own.islands[a].pickup = 0.0


@part
def compensate(plant: Plant, base: Dispatch, own: Own) -> None:
    """The base voltages, with the imbalances that make them a solution. That state always exists."""
    start_at_base(plant, base, own)
    flow.impose(plant, base, own)
    flow.residuals(plant, own)
    for i in range(len(own.v)):
        for c in range(2):
            own.move[2 * i + c] = -own.step[i, c] if abs(own.step[i, c]) > 1e-7 else 0.0
    for a in range(len(own.islands)):
        if abs(own.islands[a].residual) > 1e-7:
            own.move[2 * own.islands[a].reference] = -own.islands[a].residual
    for s in range(len(own.sites)):
        site, i = own.sites[s], plant.site_node[s]
        if site.state == HOLDING and site.switches and own.live[i]:
            own.move[2 * i + 1] = site.q - min(max(site.q, site.q_min), site.q_max)


@part
def resume(plant: Plant, rules: Rules, base: Dispatch, own: Own, kept: Kept, place: int) -> bool:
    """Solve the power flow from where the outage stood, with its moves as far as this base point allows them."""
    first_shunt, first_unit = 2 * len(own.v), len(own.move) - len(own.units)
    for i in range(len(own.v)):
        own.v[i] = base.v[i] * kept.ratio[place, i] if own.live[i] else base.v[i]
    for j in range(len(own.move)):
        own.move[j] = kept.move[place, j]
    for s in range(len(plant.shunts)):
        low, high = plant.shunts[s].low - base.shunt[s], plant.shunts[s].high - base.shunt[s]
        own.move[first_shunt + s] = min(max(own.move[first_shunt + s], min(low, 0.0)), max(high, 0.0))
    for g in range(len(own.units)):
        state = own.units[g]
        own.move[first_unit + g] = min(max(own.move[first_unit + g], state.low - state.p), state.high - state.p)
    for s in range(len(own.sites)):
        own.sites[s].state = kept.state[place, s]
    return flow.solve(plant, rules, base, own, boolean(False))


@part
def save(own: Own, saved: Saved) -> None:
    for i in range(len(own.v)):
        saved.v[i] = own.v[i]
    for j in range(len(own.move)):
        saved.move[j] = own.move[j]
    for s in range(len(own.sites)):
        saved.state[s] = own.sites[s].state
    for a in range(len(own.islands)):
        saved.pickup[a] = own.islands[a].pickup


@part
def restore(plant: Plant, base: Dispatch, own: Own, saved: Saved) -> None:
    for i in range(len(own.v)):
        own.v[i] = saved.v[i]
    for j in range(len(own.move)):
        own.move[j] = saved.move[j]
    for s in range(len(own.sites)):
        own.sites[s].state = saved.state[s]
    for a in range(len(own.islands)):
        own.islands[a].pickup = saved.pickup[a]
    flow.impose(plant, base, own)
    flow.residuals(plant, own)
