"""The objectives. Each applies its dispatch rules to a layout, and returns a sum of polynomials in single unknowns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ..errors import InputError
from ..network.model import Network
from ..network.tables import PQ, REFERENCE
from ..table import Floats, Ints, some
from .layout import Items, Layout

_POLYNOMIAL, _PIECEWISE = 2, 1
_SLOPE_TOLERANCE = 1e-4  # relative: rounded data may let a slope fall by this much


class Objective(NamedTuple):
    """f = Σ coefficients[d, k]·x[unknown[k]]^d, which the user sees as offset + factor·f."""

    unknown: Ints
    coefficients: Floats
    factor: float = 1.0
    offset: float = 0.0
    barrier: float = 0.1  # the best first μ in the source


def _linear(unknown: Ints, slope: float) -> tuple[Ints, Floats]:
    return unknown, np.array([[0.0], [slope]]).repeat(len(unknown), axis=1)


def require_costs(net: Network, advice: str) -> None:
    """Refuse a network without costs."""
    if not len(net.cost_p):
        faulty = [note for note in net.notes if note.startswith("the cost table")]
        raise InputError(f"{net.name}: {faulty[0] if faulty else 'it has no cost table'}. {advice}")


def cost(layout: Layout) -> Objective:
    """Generation cost in $/h, reactive costs included."""
    require_costs(layout.grid.net, "Give cost_p, or choose another objective, such as losses")
    layout.add_network_limits()
    parts = [*curves(layout, "cost_p", layout.p), *curves(layout, "cost_q", layout.q)]
    degrees = max(len(coefficients) for _, coefficients in parts)
    padded = [np.pad(coefficients, ((0, degrees - len(coefficients)), (0, 0))) for _, coefficients in parts]
    return Objective(np.concatenate([unknown for unknown, _ in parts]), np.hstack(padded))


def curves(layout: Layout, name: str, output: Ints) -> list[tuple[Ints, Floats]]:
    """The unknowns and coefficients of a cost table, if the network has it."""
    net, rows, table = layout.grid.net, layout.grid.gen_row, getattr(layout.grid.net, name)
    if not len(table):
        return []
    model, count, data, base = table.model[rows], table.count[rows], table.data[rows], net.base_mva
    piecewise = model == _PIECEWISE
    for bad, cause in (
        (~piecewise & (model != _POLYNOMIAL), "has a model other than 1 (piecewise linear) or 2 (polynomial)"),
        ((count < 2 * piecewise) | (count * (1 + piecewise) > data.shape[1]), "has a count that does not fit its data"),
    ):
        for row in rows[bad]:
            raise InputError(f"{net.name}: {name} of gen row {row + 1} {cause}")

    k = np.flatnonzero(~piecewise)
    degree = np.arange(max(count[k].max(initial=0), 1))[:, None]
    coefficients = np.where(degree < count[k], data[k, np.maximum(count[k] - 1 - degree, 0)], 0.0) * base**degree
    note_concave(layout, name, rows[k], output[k], coefficients)
    pieces = _envelopes(layout, name, np.flatnonzero(piecewise), count, data, output) if piecewise.any() else []
    return [(output[k], coefficients), *pieces]


def note_concave(layout: Layout, name: str, rows: Ints, output: Ints, coefficients: Floats) -> None:
    """Name the generator rows whose polynomial bends down within their limits."""
    if len(coefficients) > 2:
        low, high = np.clip([layout.lower[output], layout.upper[output]], -1e3, 1e3)
        samples = np.linspace(low, high, 9)
        concave = (polynomial.polyval(samples, polynomial.polyder(coefficients, 2), tensor=False) < 0).any(axis=0)
        if concave.any():
            layout.notes.append(
                f"{name} is not convex at gen row {some(rows[concave] + 1)}: a cheaper optimum may exist"
            )


def _envelopes(
    layout: Layout, name: str, units: Ints, count: Ints, data: Floats, output: Ints
) -> list[tuple[Ints, Floats]]:
    """A piecewise-linear cost is an unknown that stays above every segment's line."""
    net, rows = layout.grid.net, layout.grid.gen_row[units]
    unit, segment = np.nonzero(np.arange(data.shape[1] // 2 - 1) < count[units, None] - 1)
    x0, y0, x1, y1 = (data[units[unit], 2 * segment + k] for k in range(4))
    for row in rows[unit[x1 <= x0]]:
        raise InputError(f"{net.name}: the points of {name} of gen row {row + 1} are not in rising order of output")
    slope = (y1 - y0) / (x1 - x0)
    falls = (unit[1:] == unit[:-1]) & (slope[1:] < slope[:-1] - _SLOPE_TOLERANCE * np.maximum(np.abs(slope[:-1]), 1))
    for k in np.flatnonzero(falls):
        raise InputError(
            f"{net.name}: {name} of gen row {rows[unit[k]] + 1} is not convex: "
            f"its slope falls from {slope[k]:g} to {slope[k + 1]:g} at {x1[k]:g}"
        )
    # In units of the steepest slope, the new unknowns are of the size of the outputs.
    price, none = net.base_mva * (np.abs(slope).max() or 1.0), np.full(len(units), np.inf)
    (height,) = layout.add(Items("cost", rows + 1, -none, none))
    lines = Items("cost", rows[unit] + 1, (y0 - slope * x0) / price, none[unit])
    layout.add_rows(lines, (height[unit], 1.0), (output[units[unit]], -slope * net.base_mva / price))
    return [_linear(height, price)]


def _hold_dispatch(layout: Layout) -> Ints:
    """Fix every unit's active output but those on a reference bus, and return theirs."""
    grid = layout.grid
    slack = grid.bus_type[grid.gen_bus] == REFERENCE
    layout.fix(layout.p[~slack], grid.net.gen.p_mw[grid.gen_row[~slack]] / grid.net.base_mva)
    layout.add_network_limits()
    return layout.p[slack]


def losses(layout: Layout) -> Objective:
    """Generation less load in MW, so with what shunts take."""
    _hold_dispatch(layout)
    grid, base = layout.grid, layout.grid.net.base_mva
    unknown, coefficients = _linear(layout.p, 1.0)
    if len(grid.dependent):  # a load that falls with its voltage is no saving
        current, admittance = grid.dependent.real.T
        unknown = np.append(unknown, layout.vm)
        coefficients = np.hstack(
            [np.pad(coefficients, ((0, 1), (0, 0))), [current + admittance, -current, -admittance]]
        )
    return Objective(unknown, coefficients, factor=base, offset=-base * float(grid.demand.real.sum()))


def voltage_deviation(layout: Layout) -> Objective:
    """Σ (V - 1)² over the buses and Σ (tap - 1)² over the moving taps."""
    _hold_dispatch(layout)
    unknown = np.append(layout.vm, layout.tap)
    return Objective(unknown, np.array([[1.0], [-2.0], [1.0]]).repeat(len(unknown), axis=1), barrier=0.01)


def _refuse_no_load(layout: Layout) -> None:
    if not layout.grid.load.any():
        raise InputError(f"{layout.grid.net.name}: there is no load to scale")


def loadability(layout: Layout) -> Objective:
    """The largest factor on all loads, with every unit free within its limits. The unknown is in percent."""
    _refuse_no_load(layout)
    layout.add_network_limits()
    layout.add_loading(0.01)
    return Objective(*_linear(layout.loading, -1.0), factor=-0.01, offset=1.0, barrier=10.0)


def _keep_voltage_control(layout: Layout) -> None:
    """Loads and outputs grow together, units hold their set points, and only their reactive limits count."""
    _refuse_no_load(layout)
    grid, gen = layout.grid, layout.grid.net.gen
    holding, on_pq = np.flatnonzero(grid.bus_type != PQ), grid.bus_type[grid.gen_bus] == PQ
    layout.free(layout.vm)
    layout.fix(layout.vm[holding], grid.vm_set[holding])
    layout.fix(layout.q[on_pq], gen.q_mvar[grid.gen_row[on_pq]] / grid.net.base_mva)
    layout.fix(layout.p, 0.0)
    first = np.unique(grid.gen_bus, return_index=True)[1]
    layout.free(layout.p[first[grid.bus_type[grid.gen_bus[first]] == REFERENCE]])
    layout.p_per_loading = gen.p_mw[grid.gen_row] / grid.net.base_mva
    layout.rating = layout.rating * np.nan
    layout.add_loading(1.0)


def max_loading(layout: Layout) -> Objective:
    """The largest load factor at which every unit still holds its voltage."""
    _keep_voltage_control(layout)
    return Objective(*_linear(layout.loading, -1.0), factor=-1.0, offset=1.0)


def _critical_shunt(layout: Layout, sign: float) -> Objective:
    """The least or largest total shunt, in Mvar, for which `max_loading` has any feasible point."""
    if not len(layout.shunt):
        raise InputError("this objective needs shunt_control, and a switched_shunt table that names the shunts to move")
    _keep_voltage_control(layout)
    return Objective(*_linear(layout.shunt, sign), factor=sign * layout.grid.net.base_mva)


OBJECTIVES: dict[str, Callable[[Layout], Objective]] = {
    "cost": cost,
    "losses": losses,
    "voltage_deviation": voltage_deviation,
    "loadability": loadability,
    "max_loading": max_loading,
    "least_shunt": lambda layout: _critical_shunt(layout, 1.0),
    "largest_shunt": lambda layout: _critical_shunt(layout, -1.0),
}
