"""Branch admittances and the bus admittance matrix.

With y = 1/(r + jx) and the ratio a = tap·exp(j·shift) at the from end, a branch's currents are

    I_from = Yff·V_from + Yft·V_to        Yff = (y + jb/2)/|a|²     Yft = -y/conj(a)
    I_to   = Ytf·V_from + Ytt·V_to        Ytf = -y/a                Ytt = y + jb/2
"""

from typing import NamedTuple

import numpy as np

from .graph import Graph
from .jit import INDEX, Array, kernel
from .symbolic import Pattern, find_slots


class Ybus(NamedTuple):
    """A CSR matrix with the diagonal first in each row."""

    start: Array
    column: Array
    value: Array
    slot: Array  # where each entry goes in a factor


class TwoPorts(NamedTuple):
    """The branches that a matrix is built from."""

    ends: Array  # (branches, 2): from and to
    y: Array  # (branches, 4): Yff, Yft, Ytf, Ytt
    entry: Array  # (branches, 4): the entries of Ybus that these add to


def two_port(series: Array, charging: Array | float, ratio: Array | float) -> Array:
    """(Yff, Yft, Ytf, Ytt) of each branch, from its series admittance, total charging and complex ratio."""
    y, others = np.empty((len(series), 4), np.complex128), np.empty((2, len(series)), np.complex128)
    others[0], others[1] = charging, ratio
    _two_port(series.astype(np.complex128, copy=False), others, y)
    return y


@kernel
def _two_port(series: Array, others: Array, y: Array) -> None:
    for k in range(len(series)):
        ratio = others[1, k]
        per_square = 1.0 / (ratio.real * ratio.real + ratio.imag * ratio.imag)
        across, own = -series[k] * per_square, series[k] + 0.5j * others[0, k]
        y[k, 0], y[k, 1], y[k, 2], y[k, 3] = own * per_square, across * ratio, across * ratio.conjugate(), own


def lay_out(graph: Graph, pattern: Pattern, ends: Array) -> tuple[Ybus, Array]:
    """The admittance matrix of the graph of `ends`, without values, and the `entry` of its `TwoPorts`."""
    nodes = len(graph.start) - 1
    start, column = np.zeros(nodes + 1, INDEX), np.empty(nodes + len(graph.node), INDEX)
    entry = np.empty((len(ends), 4), INDEX)
    _lay_out(graph, ends, entry, start, column, np.full(nodes, -1))
    entries = int(start[-1])
    ybus = Ybus(start, column[:entries], np.empty(0, np.complex128), np.empty(entries, INDEX))
    find_slots(pattern, ybus.start, ybus.column, ybus.slot)
    return ybus, entry


@kernel
def _lay_out(graph: Graph, ends: Array, entry: Array, start: Array, column: Array, place: Array) -> None:
    used = 0
    for i in range(len(place)):
        diagonal = used
        column[used] = i
        used += 1
        for p in range(graph.start[i], graph.start[i + 1]):
            other, edge = graph.node[p], graph.edge[p]
            if place[other] < diagonal:
                place[other] = used
                column[used] = other
                used += 1
            side = 0 if ends[edge, 0] == i else 1
            entry[edge, 3 * side] = diagonal
            entry[edge, 1 + side] = place[other]
        start[i + 1] = used


@kernel
def assemble(ybus: Ybus, two_ports: TwoPorts, shunt: Array) -> None:
    """Fill the matrix's values. A branch is taken out by zeroing its admittances: the pattern never changes."""
    for p in range(len(ybus.value)):
        ybus.value[p] = 0.0
    for i in range(len(shunt)):
        ybus.value[ybus.start[i]] = shunt[i]
    for edge in range(len(two_ports.y)):
        for k in range(4):
            ybus.value[two_ports.entry[edge, k]] += two_ports.y[edge, k]


@kernel
def add_laplacian(entry: Array, weight: Array, value: Array) -> None:
    """Add the branches' weighted Laplacian to a real matrix on the pattern of Ybus. `entry` is that of `TwoPorts`."""
    for edge in range(len(weight)):
        for k in range(4):
            value[entry[edge, k]] += weight[edge] if k % 3 == 0 else -weight[edge]
