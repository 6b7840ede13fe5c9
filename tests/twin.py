"""Slow, plain twins of the fast paths. They read a network's tables and share no other code with pflow."""

import warnings
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve


def rows_of(net, ids):
    row = {bus: k for k, bus in enumerate(net.bus.id.tolist())}
    return np.array([row[bus] for bus in ids.tolist()], dtype=int)


def matrix(shape, *entries, form=sparse.csr_array):
    """The sum of some (rows, columns, values). A row or a column of -1 leaves its value out."""
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    kept = (rows >= 0) & (columns >= 0) & (values != 0)
    return form((values[kept], (rows[kept], columns[kept])), shape=shape)


def model(net, out=()):
    """Matrices and injections of a network without the branch rows in `out` (from 1)."""
    bus, gen, branch = net.bus, net.gen, net.branch
    n, m = len(bus), len(branch)
    f, t, g = rows_of(net, branch.from_bus), rows_of(net, branch.to_bus), rows_of(net, gen.bus)
    on = branch.in_service & (bus.type[f] != 4) & (bus.type[t] != 4)
    on[np.array(out, dtype=int) - 1] = False
    running = gen.in_service & (bus.type[g] != 4)
    z = branch.r_pu + 1j * branch.x_pu
    y = on / np.where(z == 0, np.inf, z)  # a zero impedance is left to `merged`
    a = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.deg2rad(branch.shift_deg))
    ytt = y + 0.5j * branch.b_pu * on
    at_from, at_to = on * (branch.g_from_pu + 1j * branch.b_from_pu), on * (branch.g_to_pu + 1j * branch.b_to_pu)
    yff, yft, ytf, ytt = ytt / abs(a) ** 2 + at_from, -y / a.conj(), -y / a, ytt + at_to
    k, i, shunt = np.arange(m), np.arange(n), (bus.shunt_g_mw + 1j * bus.shunt_b_mvar) / net.base_mva
    yf, yt = matrix((m, n), (k, f, yff), (k, t, yft)), matrix((m, n), (k, f, ytf), (k, t, ytt))
    ybus = matrix((n, n), (f, f, yff), (f, t, yft), (t, f, ytf), (t, t, ytt), (i, i, shunt))

    def total(values):
        return np.bincount(g[running], values[running], n) / net.base_mva

    def power(part):
        return (getattr(bus, f"{part}_p_mw") + 1j * getattr(bus, f"{part}_q_mvar")) / net.base_mva

    load = power("load") - power("fixed")
    has_unit = np.isin(np.arange(n), g[running])
    vm_set = np.ones(n)
    vm_set[g[running]] = gen.vm_set_pu[running]
    island = connected_components(sparse.coo_array((np.ones(on.sum()), (f[on], t[on])), shape=(n, n)), directed=False)[
        1
    ]
    return SimpleNamespace(
        f=f,
        t=t,
        on=on,
        yf=yf,
        yt=yt,
        ybus=ybus,
        ratio=a,
        closed=np.flatnonzero(on & (z == 0)),
        load=load,
        dependent=np.array([power("load_current"), power("load_admittance")]),
        injection=total(gen.p_mw) + 1j * total(gen.q_mvar) - load,
        q_min=total(gen.q_min_mvar),
        q_max=total(gen.q_max_mvar),
        p_max=total(gen.p_max_mw),
        has_unit=has_unit,
        kind=np.where(has_unit, bus.type, 1),
        vm_set=vm_set,
        island=island,
        live=np.isin(island, island[has_unit]),
    )


def voltages(table):
    return table.vm_pu * np.exp(1j * np.deg2rad(table.va_deg))


def drawn(dependent, v):
    """What loads of constant current and of constant admittance take."""
    return dependent[0] * abs(v) + dependent[1] * abs(v) ** 2


def output(m, v):
    """What each bus asks of its units, and of its zero-impedance branches."""
    return v * (m.ybus @ np.nan_to_num(v)).conj() + m.load + drawn(m.dependent, v)


def polar_jacobian(ybus, v, angles, magnitudes, dependent=(0, 0)):
    """Dense if `ybus` is."""
    current, unit, slope = ybus @ v, v / abs(v), dependent[0] + 2 * dependent[1] * abs(v)
    if not sparse.issparse(ybus):
        by_angle = (1j * v[:, None] * (np.diag(current) - ybus * v).conj())[:, angles]
        by_magnitude = (v[:, None] * (ybus * unit).conj() + np.diag(current.conj() * unit + slope))[:, magnitudes]
        whole = np.hstack([by_angle, by_magnitude])
        return np.vstack([whole[angles].real, whole[magnitudes].imag])
    y, every, size = ybus.tocoo(), np.arange(len(v)), len(angles) + len(magnitudes)
    i, k, term = np.append(y.row, every), np.append(y.col, every), v[y.row] * (y.data * v[y.col]).conj()
    by_angle = np.append(-1j * term, 1j * v * current.conj())
    by_magnitude = np.append(term / abs(v[y.col]), current.conj() * unit + slope)
    p, q = np.full((2, len(v)), -1)  # each bus's row of P, which is also its angle's column, and of Q and its magnitude
    p[angles], q[magnitudes] = np.arange(len(angles)), np.arange(len(angles), size)
    of_p = (p[i], p[k], by_angle.real), (p[i], q[k], by_magnitude.real)
    of_q = (q[i], p[k], by_angle.imag), (q[i], q[k], by_magnitude.imag)
    return matrix((size, size), *of_p, *of_q, form=sparse.csc_array)


def sparse_solve(jacobian, right):
    """The pattern is symmetric, and SuperLU is faster for being told so. It raises RuntimeError if singular."""
    return splu(jacobian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1).solve(right)


def newton(ybus, injection, v, angles, magnitudes, iterations=20, dependent=(0, 0)):
    """Textbook polar Newton on LAPACK's LU, or SciPy's sparse one. Returns the solution, or None."""
    ybus, lu = (ybus.toarray(), np.linalg.solve) if len(v) <= 60 else (ybus, sparse_solve)
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(),
        suppress(np.linalg.LinAlgError, RuntimeError),
    ):  # singular
        warnings.simplefilter("ignore")
        for _ in range(iterations):
            left = injection - v * (ybus @ v).conj() - drawn(dependent, v)
            left = np.concatenate([left.real[angles], left.imag[magnitudes]])
            if abs(left).max(initial=0) < 1e-9:
                return v
            if not np.isfinite(left).all():
                break
            step = lu(polar_jacobian(ybus, v, angles, magnitudes, dependent), left)
            vm, va = abs(v), np.angle(v)
            va[angles] += step[: len(angles)]
            vm[magnitudes] += step[len(angles) :]
            v = vm * np.exp(1j * va)
    return None


def merged(m):
    """The model with one node for the buses that zero impedances join, and each bus's node and ratio to it."""
    n = len(m.kind)
    leader, ratio = np.full(n, -1), np.ones(n, complex)
    for first in np.argsort(-m.kind, kind="stable"):
        reached = [first] if leader[first] < 0 else []
        for bus in reached:
            leader[bus] = first
            for k in m.closed[(m.f[m.closed] == bus) | (m.t[m.closed] == bus)]:
                other, turn = (m.t[k], 1 / m.ratio[k]) if m.f[k] == bus else (m.f[k], m.ratio[k])
                if other not in reached:
                    ratio[other] = turn * ratio[bus]
                    reached.append(other)
    leaders, node = np.unique(leader, return_inverse=True)
    spread = sparse.csr_array((ratio, (np.arange(n), node)))

    def total(values):
        return np.array([values[node == k].sum() for k in range(len(leaders))])

    holds = m.kind > 1  # a unit on a PQ bus keeps its output, like a negative load
    nodes = SimpleNamespace(
        ybus=(spread.T.conj() @ m.ybus @ spread).tocsr(),
        load=total(np.where(holds, m.load, -m.injection)),
        dependent=np.array([total(m.dependent[k] * abs(ratio) ** (k + 1)) for k in range(2)]),
        injection=total(m.injection),
        q_min=total(np.where(holds, m.q_min, 0)),
        q_max=total(np.where(holds, m.q_max, 0)),
        closed=[],
        **{name: getattr(m, name)[leaders] for name in ("kind", "vm_set", "live")},
    )
    return nodes, leaders, node, ratio


def solve(m, v, q_limits=False, state=None):
    """The voltages (NaN where dead) and limit states of a model, or (None, None). Limits are tested at solutions."""
    if len(m.closed):
        nodes, leaders, node, ratio = merged(m)
        v, state = solve(nodes, v[leaders], q_limits, None if state is None else state[leaders])
        return (None, None) if v is None else (ratio * v[node], state[node] * (m.kind == 2))
    state = np.zeros(len(v), dtype=int) if state is None else state * (m.kind == 2) * m.live
    for _ in range(30):
        holding = (m.kind > 1) & (state == 0)
        v = np.where(holding, m.vm_set * v / abs(v), v)
        q = np.where(state > 0, m.q_max, np.where(state < 0, m.q_min, 0)) - m.load.imag
        injection = m.injection.real + 1j * np.where(state != 0, q, m.injection.imag)
        angles, magnitudes = np.flatnonzero(m.live & (m.kind != 3)), np.flatnonzero(m.live & ~holding)
        v = newton(m.ybus, injection, v, angles, magnitudes, dependent=m.dependent)
        if v is None:
            break
        q = output(m, v).imag
        wanted = np.where(state == 0, (q > m.q_max + 1e-8) * 1 - (q < m.q_min - 1e-8), state)
        wanted = np.where(state * (abs(v) - m.vm_set) > 1e-9, 0, wanted) * (m.kind == 2) * m.live
        if not q_limits or (wanted == state).all():
            return np.where(m.live, v, np.nan), state
        state = wanted
    return None, None


def power_flow(net, q_limits=False):
    return solve(model(net), voltages(net.bus), q_limits)


def outage(net, branch, base, q_limits=False):
    """One outage by a plain re-solve from the base case's (voltages, states), under the screen's rule for splits."""
    m = model(net, [branch])
    ends = m.island[[m.f[branch - 1], m.t[branch - 1]]]
    was_live = np.isfinite(base[0])
    cut = np.zeros(len(net.bus), dtype=bool)
    if ends[0] != ends[1]:
        parts = [(m.island == end) & was_live for end in ends]
        cut, kept = sorted(parts, key=lambda part: (m.has_unit[part].any(), part.sum(), (m.kind[part] == 3).any()))
        if kept.any() and not (m.kind[kept] == 3).any():
            candidates = kept & (m.kind == 2) if (m.kind[kept] == 2).any() else kept & m.has_unit
            m.kind[np.argmax(np.where(candidates, m.p_max, -np.inf))] = 3
    m.live = was_live & ~cut
    v, _ = solve(m, np.where(was_live, base[0], 1), q_limits, base[1])
    result = SimpleNamespace(converged=v is not None, cut=cut, lost_load_mw=net.bus.load_p_mw[cut].sum(), v=v, model=m)
    if result.converged:
        result.flow_mva, result.loss_mw = flows(net, m, v)
    return result


def through_closed(m, v):
    """The power through each zero impedance, from the balance of the buses, and what each bus then asks of its units.

    A loop shares it as equal impedances would. Of the buses that are joined, at most one may hold its voltage.
    """
    asked, ends = np.nan_to_num(output(m, v)), np.zeros((len(v), len(m.closed)))
    ends[m.f[m.closed], np.arange(len(m.closed))], ends[m.t[m.closed], np.arange(len(m.closed))] = 1, -1
    spare = (m.injection + m.load - asked) * np.isfinite(v)
    p, q = (
        np.linalg.lstsq(ends[given], part[given])[0]
        for part, given in ((spare.real, m.kind != 3), (spare.imag, m.kind == 1))
    )
    return p + 1j * q, output(m, v) + ends @ (p + 1j * q)


def flows(net, m, v):
    """The larger MVA of each branch, and the total loss."""
    through, v = through_closed(m, v)[0] * net.base_mva, np.nan_to_num(v)
    at_from, at_to = (v[end] * (y @ v).conj() * net.base_mva for end, y in ((m.f, m.yf), (m.t, m.yt)))
    at_from[m.closed] += through
    at_to[m.closed] -= through
    return np.maximum(abs(at_from), abs(at_to)), (at_from + at_to).real.sum()


def imbalance(net, result):
    """The largest P or Q gap (pu) at any energised bus between a result's unit outputs and what its voltages demand."""
    m, v = model(net), np.nan_to_num(voltages(result.bus))
    given = np.zeros(len(v), dtype=complex)
    np.add.at(given, rows_of(net, net.gen.bus), (result.gen.p_mw + 1j * result.gen.q_mvar) / net.base_mva)
    gap = (output(m, v) - given)[np.isfinite(result.bus.vm_pu)]
    return max(abs(gap.real).max(), abs(gap.imag).max())


def state_table_breach(m, v, kinds=(2,)):
    """How far (pu) a point is from obeying the reactive limits' state table at its worst bus."""
    buses = np.isfinite(v) & np.isin(m.kind, kinds)
    v = np.nan_to_num(v)
    q, high = output(m, v).imag, abs(v) - m.vm_set
    holding = np.maximum(abs(high), np.maximum(q - m.q_max, m.q_min - q))
    at_max, at_min = np.maximum(abs(q - m.q_max), high), np.maximum(abs(q - m.q_min), -high)
    return np.minimum(holding, np.minimum(at_max, at_min))[buses].max(initial=0)


def levenberg_marquardt(m, v, passes):
    """Fourth-order Levenberg-Marquardt in polar form: the norm of the mismatch before each pass."""
    angles, magnitudes, mu, norms = np.flatnonzero(m.kind != 3), np.flatnonzero(m.kind == 1), 1e-5, []

    def residual(v):
        left = v * (m.ybus @ v).conj() - m.injection
        return np.concatenate([left.real[angles], left.imag[magnitudes]])

    for _ in range(passes):
        norms.append(np.linalg.norm(residual(v)))
        jacobian, trial, predicted = polar_jacobian(m.ybus, v, angles, magnitudes), v, 0
        normal = (jacobian.T @ jacobian + mu * norms[-1] * sparse.eye_array(jacobian.shape[0])).tocsc()
        for _ in range(3):
            r, vm, va = residual(trial), abs(trial), np.angle(trial)
            step = -spsolve(normal, jacobian.T @ r)
            predicted += r @ r - np.sum((r + jacobian @ step) ** 2)
            va[angles] += step[: len(angles)]
            vm[magnitudes] += step[len(angles) :]
            trial = vm * np.exp(1j * va)
        ratio = (norms[-1] ** 2 - np.sum(residual(trial) ** 2)) / predicted
        v = trial if ratio >= 1e-4 else v
        mu = 4 * mu if ratio < 0.25 else mu if ratio <= 0.75 else max(mu / 4, 1e-8)
    return np.array(norms)


def violation(net):
    """The largest breach (pu or rad) of any balance or limit by the voltages and outputs that a network stores."""
    m, v, gen, branch, base = model(net), voltages(net.bus), net.gen, net.branch, net.base_mva
    left = (output(m, v) - m.load - m.injection)[m.live]
    running = gen.in_service & m.live[rows_of(net, gen.bus)] & (net.bus.type[rows_of(net, gen.bus)] != 4)
    on = m.on & m.live[m.f]
    limited = on & ((branch.angle_min_deg != 0) | (branch.angle_max_deg != 0))
    across = net.bus.va_deg[m.f] - net.bus.va_deg[m.t]
    breaches = [
        abs(left.real),
        abs(left.imag),
        np.maximum(abs(v) - net.bus.vm_max_pu, net.bus.vm_min_pu - abs(v))[m.live],
        np.maximum(gen.p_mw - gen.p_max_mw, gen.p_min_mw - gen.p_mw)[running] / base,
        np.maximum(gen.q_mvar - gen.q_max_mvar, gen.q_min_mvar - gen.q_mvar)[running] / base,
        (flows(net, m, v)[0] - branch.rate_a_mva)[on & (branch.rate_a_mva > 0)] / base,
        np.deg2rad(np.maximum(across - branch.angle_max_deg, branch.angle_min_deg - across))[limited],
    ]
    return np.concatenate(breaches).max()
