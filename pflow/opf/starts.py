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
from ..studies.power_flow import PowerFlow
from ..table import Floats, sum_by
from .layout import Layout


def stored(layout: Layout, vm_pu: Floats, va_deg: Floats, p_mw: Floats, q_mvar: Floats) -> Floats:
    """The given state, by the network's rows, with its stored taps and shunts. NaN takes the flat start's value."""
    grid, x = layout.grid, np.zeros(len(layout.lower))
    x[layout.vm], x[layout.angle] = vm_pu[grid.bus_row], np.deg2rad(va_deg[grid.bus_row])
    x[layout.angle] = tree_unwrapped(layout, x[layout.angle])
    x[layout.p] = p_mw[grid.gen_row] / grid.net.base_mva - layout.p_per_loading
    x[layout.q] = q_mvar[grid.gen_row] / grid.net.base_mva
    x[layout.tap], x[layout.shunt] = grid.tap[layout.tap_branch], grid.shunt.imag[layout.shunt_bus]
    return np.where(np.isnan(x), flat(layout), x)


def tree_unwrapped(layout: Layout, angle: Floats) -> Floats:
    """The same angles without jumps of a whole turn across branches, measured from the layout's references."""
    grid = layout.grid
    start, end = grid.two_ports.ends.T
    return _referred(
        layout,
        tree_angles(Case(grid), grid.shift + np.nan_to_num(wrapped(angle[start] - angle[end] - grid.shift))),
    )


def _referred(layout: Layout, angle: Floats) -> Floats:
    island, offset = layout.grid.island, np.zeros(layout.grid.topology.islands)
    offset[island[layout.reference]] = (layout.lower[layout.angle] - angle)[layout.reference]
    return angle + offset[island]


def flat(layout: Layout) -> Floats:
    """Angles at their reference's, and all else in the middle of its range."""
    x = np.zeros(len(layout.lower))
    x[layout.vm], x[layout.angle] = 1.0, _referred(layout, x[layout.angle])
    return inside(x, layout.lower, layout.upper, 0.5)


def smoothed(layout: Layout) -> Floats:
    """The flat start, with the voltages that make the flows least: they follow the phase shifts and the taps.

    The angles minimise Σ|y|·(θ_from - θ_to - shift)², and the magnitudes Σ|y|·(V_from/tap - V_to)² + Σ(V - middle)².
    They are not clipped to their limits: across a small impedance that would start a large flow.
    """
    grid, x = layout.grid, flat(layout)
    case, weight, tap = Case(grid), np.abs(grid.series), grid.tap.copy()
    tap[layout.tap_branch] = x[layout.tap]
    start, end = grid.two_ports.ends.T
    offset = tree_angles(case, grid.shift)
    flow = weight * wrapped(offset[start] - offset[end] - grid.shift)
    pull = np.where(layout.lower[layout.vm] == layout.upper[layout.vm], 1e7, 1.0)
    magnitudes = case.matrices(two_port(weight, 0.0, tap), pull + 0j)[1].value.real.copy()

    free = np.column_stack([case.free[:, 0], np.ones(grid.size)])
    system, factor = System(grid.ybus, case.injection, grid.vm_set, free), Factor(grid.pattern)
    factor.factorise(partial(place_matrices, system, laplacian(case, weight), magnitudes))
    inflow = sum_by(end, flow, grid.size) - sum_by(start, flow, grid.size)
    angle, x[layout.vm] = factor.solve(free * np.column_stack([inflow, pull * x[layout.vm]])).T
    x[layout.angle] = _referred(layout, offset + angle)
    return x


def from_power_flow(layout: Layout) -> Floats | None:
    """The power flow's solution, if it has one."""
    result = PowerFlow(layout.grid.net).solve()
    return (
        stored(layout, result.bus.vm_pu, result.bus.va_deg, result.gen.p_mw, result.gen.q_mvar)
        if result.converged
        else None
    )


def centre_breaches(layout: Layout, x: Floats) -> Floats:
    """Move every unknown that is on or beyond a limit to the middle of its range."""
    return np.where((x <= layout.lower + 1e-9) | (x >= layout.upper - 1e-9), flat(layout), x)


def published_multipliers(layout: Layout, it: Iterate, losses: bool) -> None:
    """Coelho's multipliers: 0, or -1 on the P balances when losses are minimised.

    In the source a unit's output is a function of the voltages, not an unknown. Both forms take the same steps once the
    balances at the units' buses carry the multipliers of the units' limits.
    """
    it.point.lam[: 2 * layout.grid.size : 2] = -1.0 * losses
    it.evaluate()
    for row, output in enumerate((layout.p, layout.q)):
        moving = layout.lower[output] < layout.upper[output]
        it.point.lam[2 * layout.grid.gen_bus[moving] + row] -= it.left.t[output[moving]]
    it.evaluate()
