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
from .simd import block, keep_rolled, make_block, peak, total

# The two ends of a branch have rows with the same four columns. Loops take such a *pair* of rows at once, unrolled.
USUAL_ROW = 4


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
    opens_pair: Array  # by row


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
    return first, unsigned(start[unsigned(r) + unsigned(1)]) - first


@kernel
def find_pairs(start: Array, column: Array, opens_pair: Array) -> None:
    """Mark the first row of each pair."""
    for r in range(len(start) - 2):
        first = start[r]
        if start[r + 1] - first == USUAL_ROW == start[r + 2] - start[r + 1] and not (r and opens_pair[r - 1]):
            opens_pair[r] = True
            for k in range(first, start[r + 1]):
                opens_pair[r] &= column[k] == column[k + USUAL_ROW]


@inline
def _add_transposed(linear: Linear, by_item: Array, out: Array) -> None:
    """out += Jᵀ·by_item, where J stacks the identity on Jc."""
    for i in range(len(out)):
        out[i] += by_item[i]
    r, by_row, row, column = unsigned(0), by_item[len(out) :], linear.row, linear.column
    while r < len(by_row):
        (first, count), value = row_span(linear.start, r), by_row[r]
        if linear.opens_pair[r]:
            r += unsigned(1)
            other = by_row[r]
            for k in range(unsigned(USUAL_ROW)):
                keep_rolled()
                out[column[first + k]] += row[first + k] * value + row[first + count + k] * other
        else:
            for k in range(first, first + count):
                keep_rolled()
                out[column[k]] += row[k] * value
        r += unsigned(1)


@inline
def _multiply_rows(linear: Linear, x: Array, out: Array) -> None:
    """out = Jc·x."""
    r, row, column = unsigned(0), linear.row, linear.column
    while r < len(out):
        (first, count), product, other = row_span(linear.start, r), 0.0, 0.0
        if linear.opens_pair[r]:
            for k in range(unsigned(USUAL_ROW)):
                keep_rolled()
                value = x[column[first + k]]
                product, other = product + row[first + k] * value, other + row[first + count + k] * value
            out[r], out[r + unsigned(1)] = product, other
            r += unsigned(2)
        else:
            for k in range(first, first + count):
                keep_rolled()
                product += row[k] * x[column[k]]
            out[r] = product
            r += unsigned(1)


@inline
def _row_square(linear: Linear, first: int, count: int) -> float:
    square = 0.0
    for k in range(count):
        keep_rolled()
        square += linear.row[first + k] * linear.row[first + k]
    return square


@inline
def _equality_term(linear: Linear, lam: Array, k: int) -> float:
    return linear.equality[k] * lam[linear.equality_row[k]]


@inline
def _sum(values: Array) -> float:
    """In four interleaved parts, so that no addition waits for the last."""
    parts, rest = make_block(0.0, 0.0, 0.0, 0.0), 0.0
    for k in range(len(values) // 4):
        parts += block(values, k)
    for k in range(len(values) // 4 * 4, len(values)):
        rest += values[k]
    return total(parts) + rest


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
    k, column, count = unsigned(0), linear.equality_column, unsigned(len(linear.equality))
    while k < count:
        # A branch has four entries in a row for each column. Added singly, each would wait for the last one's store.
        i, b, c, d = column[k], k + unsigned(1), k + unsigned(2), k + unsigned(3)
        term = _equality_term(linear, point.lam, k)
        if d < count and (column[b] == i) & (column[c] == i) & (column[d] == i):
            term += _equality_term(linear, point.lam, b)
            term += _equality_term(linear, point.lam, c) + _equality_term(linear, point.lam, d)
            k = d
        out.t[i] -= term
        k += unsigned(1)


@kernel
def weigh(sides: Sides, linear: Linear, point: Variables, cap: float, delta: Array, per: Array, weight: Array) -> None:
    """Each item's δ = cap·‖∇c‖² and weight Σ π/(s + δ·π), and each side's 1/(s + δ·π)."""
    for i in range(len(weight)):
        weight[i] = 0.0
    for r in range(len(linear.start) - 1):
        first, count = row_span(linear.start, r)
        if count == USUAL_ROW:
            delta[unsigned(len(point.x) + r)] = cap * _row_square(linear, first, unsigned(USUAL_ROW))
        else:
            delta[unsigned(len(point.x) + r)] = cap * _row_square(linear, first, count)
    for j in range(len(sides.item)):
        item, pi = sides.item[j], point.pi[j]
        per[j] = inverse = 1.0 / (point.s[j] + delta[item] * pi)
        weight[item] += pi * inverse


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
    _multiply_rows(linear, d.x, by_item[unknowns:])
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
def multiply(s: Array, pi: Array, products: Array) -> float:
    """The products s·π, and their sum."""
    for j in range(len(products)):
        products[j] = s[j] * pi[j]
    return _sum(products)


@kernel
def gap_after(point: Variables, d: Variables, primal: float, dual: float, scratch: Array) -> float:
    """That sum after some steps."""
    for j in range(len(scratch)):
        scratch[j] = (point.s[j] + primal * d.s[j]) * (point.pi[j] + dual * d.pi[j])
    return _sum(scratch)


@kernel
def corrected_target(barrier: float, products: Array, trust: float, ds: Array, dpi: Array, target: Array) -> None:
    """μ - s·π, less a share of a direction's second-order term."""
    for j in range(len(target)):
        target[j] = barrier - products[j] - trust * ds[j] * dpi[j]


@kernel
def norms(values: Array) -> tuple[float, float]:
    """The sum of the magnitudes, and that of the squares."""
    sizes = squares = zero = make_block(0.0, 0.0, 0.0, 0.0)
    for k in range(len(values) // 4):
        part = block(values, k)
        sizes, squares = sizes + peak(zero, part), squares + part * part
    size, square = total(sizes), total(squares)
    for k in range(len(values) // 4 * 4, len(values)):
        size, square = size + abs(values[k]), square + values[k] * values[k]
    return size, square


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
