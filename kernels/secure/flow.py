"""The power flow after an outage, with governors, reactive limits and given moves.

Each island has one more unknown, its pickup T, and one more equation, the P balance of its reference. With J the masked
Jacobian and c that balance's row, W = J⁻ᵀ·c tells what each injection adds to the reference's power, and has -1 at the
reference itself. If s is how the units share a change of T, Newton's step for the mismatches r is

    dT = -W·r / W·s        J·dx = r + s·dT

The sharing is piecewise linear, so it is redone exactly for the new T before the second solve.
"""

import math

from .. import block_lu
from ..equations import POLAR, coupling, jacobian, mismatch, move, own_term
from ..jit import Array, inline, integer, part
from ..power import excess_load, load_slope, power
from ..reactive import AT_MAX, AT_MIN, HOLDING
from ..simd import element, make_block, pair, peak, set_pair
from .outage import magnitude
from .tables import Dispatch, Own, Plant, Rules

_MOST_STEPS = 60
_MOST_FLIPS = 4  # near a solution. A site that flips more often has a voltage that falls as its Mvar rise
_SWITCHING = 0.2  # the mismatch below which sites are reviewed
_CONTRACTION = 0.15  # of the mismatch in a step, for the factors to serve another
_NEARBY = 0.05  # the mismatch below which factors give the sensitivities of the solution
_AT_SOLUTION = 1e-3  # and below which they are exact enough for a cut
_LONGEST = 0.7, 0.2  # step of an angle, and of a voltage


@inline
def supplied(own: Own, i: int) -> tuple[float, float]:
    """What units and imbalance must give at a node, by the currents of the last mismatch."""
    (e, f), (real, imag) = pair(own.v, i), pair(own.current, i)
    p, q = power(e, f, real, imag)
    if len(own.system.dependent):
        more_p, more_q = excess_load(own.system.dependent, i, e, f)
        p, q = p + more_p, q + more_q
    return p + own.demand[i].real, q + own.demand[i].imag


@part
def share_pickup(plant: Plant, own: Own) -> None:
    """Each island's delta and spill, and each unit's output. The total is concave in |delta|, so Newton is exact."""
    first_unit = len(own.move) - len(own.units)
    for a in range(len(own.islands)):
        own.islands[a].delta = 0.0
    for _ in range(len(own.units) + 2):
        for a in range(len(own.islands)):
            island = own.islands[a]
            island.spill, island.slope, island.up, island.down = island.pickup, 0.0, 0.0, 0.0
        for g in range(len(own.units)):
            state, island = own.units[g], own.islands[plant.units[g].island]
            schedule = state.p + own.move[first_unit + g]
            state.output, state.slope = schedule if state.on else 0.0, 0.0
            if state.share > 0.0:
                wanted = schedule + state.share * island.delta
                state.output = min(max(wanted, state.low), state.high)
                if own.live[plant.units[g].node]:
                    state.slope = state.share * (wanted < state.high if island.pickup >= 0.0 else wanted > state.low)
                    island.spill, island.slope = island.spill - (state.output - schedule), island.slope + state.slope
                    island.up, island.down = (
                        island.up + state.high - state.output,
                        island.down + state.output - state.low,
                    )
        settled = True
        for a in range(len(own.islands)):
            island = own.islands[a]
            if island.slope > 0.0 and abs(island.spill) > 1e-13 * (1.0 + abs(island.pickup)):
                island.delta, settled = island.delta + island.spill / island.slope, False
        if settled:
            break


@inline
def _add_outputs(plant: Plant, own: Own, sign: float, out: Array) -> None:
    for g in range(len(own.units)):
        out[plant.units[g].node, 0] += sign * own.units[g].output * own.system.free[plant.units[g].node, 0]


@part
def residuals(plant: Plant, own: Own) -> float:
    """Bring the injections up to date, put the mismatches in `step`, and return the largest."""
    system = own.system
    for i in range(len(own.v)):
        set_pair(system.injection, i, own.move[2 * i] - own.demand[i].real, own.move[2 * i + 1] - own.demand[i].imag)
    for g in range(len(own.units)):
        system.injection[plant.units[g].node] += own.units[g].output
    for s in range(len(own.sites)):
        site, i = own.sites[s], plant.site_node[s]
        system.injection[i] += 1j * (site.q_max if site.state == AT_MAX else site.q_min if site.state else 0.0)
        system.free[i, 1] = own.live[i] and site.state != HOLDING
    worst = mismatch(system, integer(POLAR), own.v, own.current, own.step)[0]
    for s in range(len(own.sites)):
        own.sites[s].q = supplied(own, plant.site_node[s])[1] - own.move[2 * plant.site_node[s] + 1]
    for a in range(len(own.islands)):
        island = own.islands[a]
        i, island.residual = island.reference, 0.0
        if own.live[i]:
            island.residual = system.injection[i].real + own.demand[i].real + island.spill - supplied(own, i)[0]
        worst = peak(worst, island.residual)
    return worst


@inline
def _hold(own: Own, i: int, vm: float) -> None:
    own.v[i] *= vm / magnitude(own.v, i)


@inline
def _review(plant: Plant, rules: Rules, own: Own, worst: float) -> bool:
    """Switch the sites that have left their state by more than the mismatch explains."""
    changed, least = False, max(rules.q_margin, 0.1 * worst)
    for s in range(len(own.sites)):
        site, i = own.sites[s], plant.site_node[s]
        if not (site.switches and site.q_min < site.q_max and own.live[i]):
            continue
        if site.flips >= _MOST_FLIPS and (site.state == HOLDING) == rules.hard_voltage:
            continue
        state = site.state
        if state == HOLDING:
            site.state = AT_MAX if site.q > site.q_max + least else AT_MIN if site.q < site.q_min - least else HOLDING
        elif state * (magnitude(own.v, i) - site.vm_set) > max(rules.v_margin, 0.003 * worst):
            site.state = HOLDING
            _hold(own, i, site.vm_set)
        if site.state != state:
            changed, site.flips = True, site.flips + (worst < 1e-3)
    return changed


@part
def add_row(own: Own, i: int, by_p: float, by_q: float, out: Array) -> None:
    """Add by_p and by_q times the derivatives of a node's P and Q to `out`."""
    ybus, v, weight = own.system.ybus, pair(own.v, i), make_block(by_p, by_p, by_q, by_q)
    for p in range(ybus.start[i], ybus.start[i + 1]):
        j = ybus.column[p]
        terms = coupling(ybus.value[p], v, pair(own.v, j)) * weight
        out[j, 0] += element(terms, 0) + element(terms, 2)
        out[j, 1] += element(terms, 1) + element(terms, 3)
    p_own, q_own = power(v[0], v[1], own.current[i].real, own.current[i].imag)
    a, b, c, d = own_term(p_own, q_own)
    if len(own.system.dependent):
        p_slope, q_slope = load_slope(own.system.dependent, i, v[0], v[1])
        b, d = b + p_slope, d + q_slope
    out[i, 0] += by_p * a + by_q * c
    out[i, 1] += by_p * b + by_q * d


@part
def solve_adjoint(plant: Plant, own: Own, x: Array) -> None:
    """x <- J⁻ᵀ·x, with zeros where the unknowns are held."""
    for i in range(len(x)):
        set_pair(x, i, x[i, 0] * own.system.free[i, 0], x[i, 1] * own.system.free[i, 1])
    block_lu.solve_transposed(plant.pattern, own.blocks, x)


@inline
def by_pickup(plant: Plant, own: Own, x: Array) -> None:
    """Put x·s into each island's `step`, with s the sharing of one more unit of pickup."""
    for a in range(len(own.islands)):
        island = own.islands[a]
        island.step = 0.0 if island.slope > 0.0 else x[island.reference, 0]
    for g in range(len(own.units)):
        if own.units[g].slope > 0.0:
            island = own.islands[plant.units[g].island]
            island.step += x[plant.units[g].node, 0] * own.units[g].slope / island.slope


@part
def weigh_pickup(plant: Plant, own: Own) -> None:
    """Each island's W·s."""
    by_pickup(plant, own, own.losses)
    for a in range(len(own.islands)):
        own.islands[a].weight = own.islands[a].step


@part
def factorise(plant: Plant, own: Own) -> bool:
    """The factors and W, at the voltages of the last mismatch."""
    own.counts[1] += 1
    block_lu.clear(own.blocks)
    jacobian(own.system, integer(POLAR), own.v, own.current, own.system.ybus.slot, own.blocks)
    if not block_lu.factorise(plant.pattern, own.blocks):
        return False
    for i in range(len(own.v)):
        set_pair(own.losses, i, 0.0, 0.0)
    for a in range(len(own.islands)):
        add_row(own, own.islands[a].reference, 1.0, 0.0, own.losses)
    solve_adjoint(plant, own, own.losses)
    for a in range(len(own.islands)):
        own.losses[own.islands[a].reference, 0] = -1.0
    return True


@inline
def _take_step(plant: Plant, own: Own) -> None:
    weigh_pickup(plant, own)
    for a in range(len(own.islands)):
        own.islands[a].step = -own.islands[a].residual
    if len(own.islands) == 1:
        total = 0.0
        for i in range(len(own.v)):
            total += own.losses[i, 0] * own.step[i, 0] + own.losses[i, 1] * own.step[i, 1]
        own.islands[0].step += total
    else:
        for i in range(len(own.v)):
            own.islands[plant.island[i]].step += own.losses[i, 0] * own.step[i, 0] + own.losses[i, 1] * own.step[i, 1]
    for a in range(len(own.islands)):
        own.islands[a].pickup -= own.islands[a].step / own.islands[a].weight
    _add_outputs(plant, own, -1.0, own.step)
    share_pickup(plant, own)
    _add_outputs(plant, own, 1.0, own.step)
    block_lu.solve(plant.pattern, own.blocks, own.step)
    turn = stretch = 0.0
    for i in range(len(own.v)):
        turn, stretch = peak(turn, own.step[i, 0]), peak(stretch, own.step[i, 1])
    move(own.system, integer(POLAR), own.v, own.step, 1.0 / max(1.0, turn / _LONGEST[0], stretch / _LONGEST[1]))


@part
def impose(plant: Plant, base: Dispatch, own: Own) -> None:
    """Make the equations follow the moves and the sites' states."""
    ybus, free, first_shunt = own.system.ybus, own.system.free, 2 * len(own.v)
    for s in range(len(own.susceptance)):
        wanted = base.shunt[s] + own.move[first_shunt + s]
        ybus.value[ybus.start[plant.shunts[s].node]] += 1j * (wanted - own.susceptance[s])
        own.susceptance[s] = wanted
    for i in range(len(own.v)):
        set_pair(free, i, 1.0 * own.live[i], 1.0 * own.live[i])
    for a in range(len(own.islands)):
        free[own.islands[a].reference, 0] = 0.0
    for s in range(len(own.sites)):
        site = own.sites[s]
        site.flips = 0
        if not site.holds or (site.switches and site.q_min == site.q_max):
            site.state = AT_MAX
        elif not site.switches:
            site.state = HOLDING
        if site.state == HOLDING:
            _hold(own, plant.site_node[s], site.vm_set)
    share_pickup(plant, own)


@part
def solve(plant: Plant, rules: Rules, base: Dispatch, own: Own, has_factors: bool) -> bool:
    """Newton's method from the present state. Factors are kept while they serve."""
    own.counts[0], own.counts[2] = own.counts[0] + 1, 0
    impose(plant, base, own)
    before, least, stalls, factorised_at = math.inf, math.inf, 0, 0.0
    for steps in range(_MOST_STEPS):
        worst = residuals(plant, own)
        if (steps or worst <= rules.tol) and worst < _SWITCHING and _review(plant, rules, own, worst):
            worst, has_factors, least = residuals(plant, own), False, math.inf
        elif worst <= rules.tol:
            own.counts[2] = has_factors * ((factorised_at < _NEARBY) + integer(factorised_at < _AT_SOLUTION))
            return True
        if has_factors and not steps:
            factorised_at = worst
        stalls += worst > 0.7 * least
        if stalls > 4 or not worst < 1e7:
            return False
        if not (has_factors and worst < _CONTRACTION * before):
            factorised_at = worst
            if not factorise(plant, own):
                return False
        before, least, has_factors = worst, min(least, worst), True
        _take_step(plant, own)
    return False
