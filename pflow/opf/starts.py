"""Starting values of an optimal power flow's unknowns."""

from functools import partial

import numpy as np

from ..interior_point.iterate import Iterate
from ..interior_point.starts import inside
from ..kernels.admittance import two_port
from ..kernels.decoupled import place_matrices
from ..kernels.equations import System
from ..model.case import Case
from ..model.linear import Factor
from ..powerflow.dc import laplacian, tree_angles, wrapped
from ..table import Bools, Floats, sum_by
from .network import OpfProblem


def stored(problem: OpfProblem, vm_pu: Floats, va_deg: Floats, p_mw: Floats, q_mvar: Floats) -> Floats:
    """The given state, by the network's rows, with its stored taps and shunts. NaN takes the flat start's value."""
    network, x = problem.network, np.zeros(len(problem.model.bounds.lower))
    case, rows, base = network.case, network.grid.bus_row, network.grid.net.base_mva
    x[network.vm] = vm_pu[rows]
    x[network.angle] = _referred(case, network.reference, unwrapped(case, np.deg2rad(va_deg[rows])))
    x[network.p] = p_mw[case.gen_row] / base - (network.growth.output if network.growth else 0.0)
    x[network.q] = q_mvar[case.gen_row] / base
    x[network.tap], x[network.shunt] = case.tap[network.devices.tap_branch], network.devices.stored_shunts(case)
    return np.where(np.isnan(x), flat(problem), x)


def of_network(problem: OpfProblem, output_factor: float = 1.0) -> Floats:
    """The voltages and the dispatch that the network holds."""
    bus, gen = problem.network.grid.net.bus, problem.network.grid.net.gen
    return stored(problem, np.where(bus.vm_pu > 0, bus.vm_pu, 1.0), bus.va_deg, output_factor * gen.p_mw, gen.q_mvar)


def unwrapped(case: Case, angle: Floats) -> Floats:
    """The same angles without jumps of a whole turn across branches, measured from the case's references."""
    start, end = case.grid.ends.T
    return tree_angles(case, case.shift + np.nan_to_num(wrapped(angle[start] - angle[end] - case.shift)))


def _referred(case: Case, reference: Bools, angle: Floats) -> Floats:
    """Each island turned, so that the bus that holds its angle is at that angle."""
    offset = np.zeros(case.islands)
    offset[case.island[reference]] = (case.angle - angle)[reference]
    return angle + offset[case.island]


def flat(problem: OpfProblem) -> Floats:
    """Angles at their reference's, and all else in the middle of its range."""
    network, x = problem.network, np.zeros(len(problem.model.bounds.lower))
    x[network.vm], x[network.angle] = 1.0, _referred(network.case, network.reference, x[network.angle])
    return inside(x, *problem.model.bounds, 0.5)


def smoothed(problem: OpfProblem) -> Floats:
    """The flat start, with `smooth_voltages`."""
    network, x, (lower, upper) = problem.network, flat(problem), problem.model.bounds
    tap = network.case.tap.copy()
    tap[network.devices.tap_branch] = x[network.tap]
    angle, x[network.vm] = smooth_voltages(network.case, tap, x[network.vm], (lower == upper)[network.vm])
    x[network.angle] = _referred(network.case, network.reference, angle)
    return x


def smooth_voltages(case: Case, tap: Floats, middle: Floats, fixed: Bools) -> tuple[Floats, Floats]:
    """The angles and magnitudes that make the flows least: they follow the phase shifts and the taps.

    The angles minimise Σ|y|·(θ_from - θ_to - shift)², and the magnitudes Σ|y|·(V_from/tap - V_to)² + Σ(V - middle)².
    They are not clipped to their limits: across a small impedance that would start a large flow.
    """
    grid, weight = case.grid, np.abs(case.grid.series) * case.closed
    start, end = grid.ends.T
    offset = tree_angles(case, case.shift)
    flow = weight * wrapped(offset[start] - offset[end] - case.shift)
    pull = np.where(fixed, 1e7, 1.0)
    magnitudes = case.matrices(two_port(weight, 0.0, tap), pull + 0j)[1].value.real.copy()

    free = np.column_stack([case.free[:, 0], np.ones(grid.size)])
    system, factor = System(case.ybus, case.injection, case.vm_set, free), Factor(grid.pattern)
    factor.factorise(partial(place_matrices, system, laplacian(case, weight), magnitudes))
    inflow = sum_by(end, flow, grid.size) - sum_by(start, flow, grid.size)
    angle, vm = factor.solve(free * np.column_stack([inflow, pull * middle])).T
    return offset + angle, vm


def centre_breaches(problem: OpfProblem, x: Floats) -> Floats:
    """Move every unknown that is on or beyond a limit to the middle of its range."""
    lower, upper = problem.model.bounds
    return np.where((x <= lower + 1e-9) | (x >= upper - 1e-9), flat(problem), x)


def published_multipliers(problem: OpfProblem, it: Iterate, losses: bool) -> None:
    """Coelho's multipliers: 0, or -1 on the P balances when losses are minimised.

    In the source a unit's output is a function of the voltages, not an unknown. Both forms take the same steps once the
    balances at the units' buses carry the multipliers of the units' limits.
    """
    network, (lower, upper) = problem.network, problem.model.bounds
    it.point.lam[network.balance[:, 0]] = -1.0 if losses else 0.0
    it.evaluate()
    for balance, output in zip(network.balance.T, (network.p, network.q), strict=True):
        moving = lower[output] < upper[output]
        it.point.lam[balance[network.case.gen_bus[moving]]] -= it.left.t[output[moving]]
    it.evaluate()
