"""The units' cost curves as terms of an objective, in $/h."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..network.model import Network
from ..notes import Note, code_of
from ..table import Bools, Floats, Ints, some
from .assembler import Assembler
from .blocks import NO_INDICES, LinearRows, Polynomials, Quantities, Term, derivative, horner
from .network import AcNetwork

_POLYNOMIAL, _PIECEWISE = 2, 1
_SLOPE_TOLERANCE = 1e-4  # relative: rounded data may let a slope fall by this much


class Segments(NamedTuple):
    """A piecewise-linear cost is an unknown, its height, that stays above the line of each of its segments."""

    height: Ints  # of each segment's unit
    output: Ints
    intercept: Floats
    slope: Floats

    def lower_heights(self, x: Floats) -> None:
        """Put each height on its curve."""
        x[self.height] = -np.inf
        np.maximum.at(x, self.height, self.intercept + self.slope * x[self.output])


NO_SEGMENTS = Segments(NO_INDICES, NO_INDICES, np.empty(0), np.empty(0))


def require_costs(net: Network, advice: str) -> None:
    """Refuse a network without costs."""
    if not len(net.cost_p):
        faulty = [note for note in net.notes if code_of(note) == "faulty_costs"]
        raise InputError(f"{net.name}: {faulty[0] if faulty else 'it has no cost table'}. {advice}")


def generation_cost(assembler: Assembler, network: AcNetwork) -> Polynomials:
    """The cost of active and of reactive power. The caller adds it to the objective."""
    require_costs(network.grid.net, "Give cost_p, or choose another objective, such as losses")
    active = cost_curves(assembler, network, "cost_p", network.p)[0]
    if not len(network.grid.net.cost_q):
        return active
    return Polynomials.summed([active, cost_curves(assembler, network, "cost_q", network.q)[0]])


def cost_curves(assembler: Assembler, network: AcNetwork, name: str, output: Ints) -> tuple[Polynomials, Segments]:
    """The terms of one cost table. Its piecewise-linear curves add unknowns and rows, unless the table is refused."""
    net, rows, table = network.grid.net, network.case.gen_row, getattr(network.grid.net, name)
    model, count, data = table.model[rows], table.count[rows], table.data[rows]
    piecewise = model == _PIECEWISE
    unknown_model = ~piecewise & (model != _POLYNOMIAL)
    _refuse(net, name, rows, unknown_model, "has a model other than 1 (piecewise linear) or 2 (polynomial)")
    misfit = np.where(piecewise, (count < 2) | (2 * count > data.shape[1]), (count < 0) | (count > data.shape[1]))
    _refuse(net, name, rows, misfit, "has a count that does not fit its data")

    k = np.flatnonzero(~piecewise)
    degree = np.arange(max(count[k].max(initial=0), 1))[:, None]
    coefficients = np.where(degree < count[k], data[k, np.maximum(count[k] - 1 - degree, 0)], 0.0)
    smooth = Polynomials(output[k], coefficients * net.base_mva**degree)
    note_concave(assembler, name, rows[k], smooth)
    if not piecewise.any():
        return smooth, NO_SEGMENTS
    k = np.flatnonzero(piecewise)
    heights, segments = _add_segments(assembler, net, name, rows[k], output[k])
    return Polynomials.summed([smooth, heights]), segments


def note_concave(assembler: Assembler, name: str, rows: Ints, curves: Polynomials) -> None:
    """Name the generator rows whose polynomial bends down within their limits."""
    if (curves.coefficients[2:3] < 0).any() or curves.coefficients[3:].any():
        low, high = np.clip([bound[curves.unknown] for bound in assembler.bounds], -1e3, 1e3)
        curvature = horner(derivative(derivative(curves.coefficients)), np.linspace(low, high, 9))
        if (concave := (np.atleast_2d(curvature) < 0).any(axis=0)).any():
            text = f"{name} is not convex at gen row {some(rows[concave] + 1)}: a cheaper optimum may exist"
            assembler.note(Note("not_convex", text))


def _add_segments(
    assembler: Assembler, net: Network, name: str, rows: Ints, output: Ints
) -> tuple[Polynomials, Segments]:
    count, data = getattr(net, name).count[rows], getattr(net, name).data[rows]
    unit, segment = np.nonzero(np.arange(data.shape[1] // 2 - 1) < count[:, None] - 1)
    x0, y0, x1, y1 = (data[unit, 2 * segment + k] for k in range(4))
    if (backwards := x1 <= x0).any():
        row = rows[unit[backwards.argmax()]]
        raise InputError(f"{net.name}: the points of {name} of gen row {row + 1} are not in rising order of output")
    slope = (y1 - y0) / (x1 - x0)
    falls = (unit[1:] == unit[:-1]) & (slope[1:] < slope[:-1] - _SLOPE_TOLERANCE * np.maximum(np.abs(slope[:-1]), 1))
    if falls.any():
        k = falls.argmax()
        cause = f"is not convex: its slope falls from {slope[k]:g} to {slope[k + 1]:g} at {x1[k]:g}"
        _refuse(net, name, rows[unit[:-1]], falls, cause)

    price = net.base_mva * (np.abs(slope).max() or 1.0)  # in this unit, the heights are of the size of the outputs
    (height,) = assembler.unknowns(Quantities.free("cost", rows + 1))
    segments = Segments(height[unit], output[unit], (y0 - slope * x0) / price, slope * net.base_mva / price)
    lines, own = (
        Quantities("cost", rows[unit] + 1, segments.intercept, np.full(len(unit), np.inf)),
        np.arange(len(unit)),
    )
    assembler.add(LinearRows(lines, Term.of(own, segments.height, 1.0), Term.of(own, segments.output, -segments.slope)))
    return Polynomials.alike(height, 0.0, price), segments


def _refuse(net: Network, name: str, rows: Ints, faulty: Bools, cause: str) -> None:
    if faulty.any():
        raise InputError(f"{net.name}: {name} of gen row {rows[faulty.argmax()] + 1} {cause}")
