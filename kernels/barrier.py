"""The vector work of an interior-point method (Coelho, 2007, chapter 3) for

    minimise f(x)   subject to   g(x) = 0,   h(x) - s = 0,   s > 0

Each h is one *side* of a limit on an *item*: an unknown, or a row c(x). With multipliers λ and π > 0, the residuals are
t = ∇f - Jgᵀ·λ - Jhᵀ·π and y = h - s, and every method solves, for its own target and for z = 1 or 0,

    H·dx - Jgᵀ·dλ - Jhᵀ·dπ = -z·t        -Jg·dx = z·g
    π·ds + s·dπ = target                 -Jh·dx + ds = z·y + δ·dπ

δ is a tiny regularisation of the rows, which caps the weight π/(s + δ·π) that an active one has in the reduced matrix.
"""

from typing import NamedTuple

from .jit import Array, inline, kernel, unsigned
from .simd import keep_rolled, peak

USUAL_ROW = 4  # entries of the row of a flow. The loops over such a row get a copy of their own, which is unrolled


class Sides(NamedTuple):
    """h = sign·(item - bound). Items count the unknowns first, then the rows."""

    item: Array
    sign: Array
    bound: Array


class Linear(NamedTuple):
    """The Jacobians: Jg as triplets, which may repeat, and Jc in CSR."""

    equality_row: Array
    equality_column: Array
    equality: Array
    start: Array
    column: Array
    row: Array


class Variables(NamedTuple):
    """A point or a direction."""

    x: Array
    s: Array
    lam: Array
    pi: Array


class Residuals(NamedTuple):
    t: Array
    g: Array
    y: Array


@inline
def row_span(start: Array, r: int) -> tuple[int, int]:
    """The first entry of a row of a CSR matrix, and their count."""
    first = unsigned(start[unsigned(r)])
    return first, unsigned(start[unsigned(r + 1)]) - first


@inline
def _add_transposed(linear: Linear, by_item: Array, out: Array) -> None:
    """out += Jᵀ·by_item, where J stacks the identity on Jc."""
    for i in range(len(out)):
        out[i] += by_item[i]
    for r, value in enumerate(by_item[len(out) :]):
        first, count = row_span(linear.start, r)
        if count == USUAL_ROW:
            _add_row(linear, first, unsigned(USUAL_ROW), value, out)
        else:
            _add_row(linear, first, count, value, out)


@inline
def _add_row(linear: Linear, first: int, count: int, value: float, out: Array) -> None:
    for k in range(count):
        keep_rolled()
        out[linear.column[first + k]] += linear.row[first + k] * value


@inline
def _row_product(linear: Linear, first: int, count: int, x: Array) -> float:
    total = 0.0
    for k in range(count):
        keep_rolled()
        total += linear.row[first + k] * x[linear.column[first + k]]
    return total


@kernel
def residuals(sides: Sides, linear: Linear, point: Variables, items: Array, out: Residuals, net: Array) -> None:
    """Fill y, and turn out.t from ∇f into t. `net` receives -Σ sign·π of each item."""
    for i in range(len(net)):
        net[i] = 0.0
    for j in range(len(sides.item)):
        i = sides.item[j]
        out.y[j] = sides.sign[j] * (items[i] - sides.bound[j]) - point.s[j]
        net[i] -= sides.sign[j] * point.pi[j]
    _add_transposed(linear, net, out.t)
    for k in range(len(linear.equality)):
        out.t[linear.equality_column[k]] -= linear.equality[k] * point.lam[linear.equality_row[k]]


@kernel
def weigh(sides: Sides, linear: Linear, point: Variables, cap: float, delta: Array, per: Array, weight: Array) -> None:
    """Each item's δ = cap·‖∇c‖² and weight Σ π/(s + δ·π), and each side's 1/(s + δ·π)."""
    for i in range(len(weight)):
        weight[i] = 0.0
    for r in range(len(linear.start) - 1):
        square = 0.0
        for p in range(linear.start[r], linear.start[r + 1]):
            keep_rolled()
            square += linear.row[p] * linear.row[p]
        delta[len(point.x) + r] = cap * square
    for j in range(len(sides.item)):
        per[j] = 1.0 / (point.s[j] + delta[sides.item[j]] * point.pi[j])
        weight[sides.item[j]] += point.pi[j] * per[j]


class Reduction(NamedTuple):
    """What carries a right-hand side to the reduced system, and its solution back."""

    position: Array  # of the unknowns, then the equalities
    delta: Array
    per: Array
    by_item: Array  # scratch


@kernel
def reduce(
    sides: Sides,
    linear: Linear,
    reduction: Reduction,
    pi: Array,
    left: Residuals,
    target: Array,
    z: float,
    x: Array,
    right: Array,
) -> float:
    """The reduced system's right-hand side, and its largest entry. `x` is scratch."""
    position, by_item = reduction.position, reduction.by_item
    for i in range(len(by_item)):
        by_item[i] = 0.0
    for j in range(len(sides.item)):
        by_item[sides.item[j]] += sides.sign[j] * (target[j] - z * pi[j] * left.y[j]) * reduction.per[j]
    for i in range(len(x)):
        x[i] = -z * left.t[i]
    _add_transposed(linear, by_item, x)
    for i in range(len(x)):
        if position[i] >= 0:
            right[unsigned(position[i])] = x[i]
    for i, place in enumerate(position[len(x) :]):
        right[unsigned(place)] = z * left.g[unsigned(i)]
    return largest(right)


@kernel
def recover(
    sides: Sides,
    linear: Linear,
    reduction: Reduction,
    pi: Array,
    y: Array,
    target: Array,
    z: float,
    solution: Array,
    d: Variables,
) -> None:
    """The whole direction from the reduced system's solution."""
    position, by_item, unknowns = reduction.position, reduction.by_item, len(d.x)
    for i in range(unknowns):
        by_item[i] = d.x[i] = solution[unsigned(position[i])] if position[i] >= 0 else 0.0
    for i in range(len(d.lam)):
        d.lam[i] = solution[unsigned(position[unsigned(unknowns + i)])]
    for r in range(len(linear.start) - 1):
        first, count = row_span(linear.start, r)
        if count == USUAL_ROW:
            by_item[unsigned(unknowns + r)] = _row_product(linear, first, unsigned(USUAL_ROW), d.x)
        else:
            by_item[unsigned(unknowns + r)] = _row_product(linear, first, count, d.x)
    for j in range(len(sides.item)):
        item = sides.item[j]
        change = sides.sign[j] * by_item[item] + z * y[j]
        d.pi[j] = of_pi = (target[j] - pi[j] * change) * reduction.per[j]
        d.s[j] = change + reduction.delta[item] * of_pi


@kernel
def reach(value: Array, change: Array) -> float:
    """The step at which the first positive `value` would fall to zero; infinite if none falls."""
    fastest = 0.0
    for j in range(len(value)):
        fastest = peak(fastest, max(-change[j], 0.0) / value[j])
    return 1.0 / fastest


@kernel
def products_after(point: Variables, d: Variables, primal: float, dual: float, products: Array) -> None:
    """The products s·π after some steps."""
    for j in range(len(products)):
        products[j] = (point.s[j] + primal * d.s[j]) * (point.pi[j] + dual * d.pi[j])


@kernel
def step(z: Array, direction: Array, primal_size: int, primal: float, dual: float) -> None:
    """Move a point, whose primal part comes first."""
    for k in range(len(z)):
        z[k] += (primal if k < primal_size else dual) * direction[k]


@kernel
def largest(values: Array) -> float:
    """The infinity norm, which is NaN if any value is."""
    worst = 0.0
    for k in range(len(values)):
        worst = peak(worst, values[k])
    return worst


@kernel
def centrality_correction(
    point: Variables, d: Variables, primal: float, dual: float, low: float, high: float, out: Array
) -> None:
    """The change that brings each product s·π, after trial steps, back between `low` and `high`."""
    for j in range(len(out)):
        product = (point.s[j] + primal * d.s[j]) * (point.pi[j] + dual * d.pi[j])
        out[j] = max(min(max(product, low), high) - product, -high)
