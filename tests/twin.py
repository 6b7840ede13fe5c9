"""Slow, plain twins of the fast paths. They read a network's tables and share no other code with pflow."""

import warnings
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve


def rows_of(net, ids):
    row = {bus: k for k, bus in enumerate(net.bus.id.tolist())}
    return np.array([row[bus] for bus in ids.tolist()], dtype=int)


def model(net, out=()):
    """Matrices and injections of a network without the branch rows in `out` (from 1)."""
    bus, gen, branch = net.bus, net.gen, net.branch
    n, m = len(bus), len(branch)
    f, t, g = rows_of(net, branch.from_bus), rows_of(net, branch.to_bus), rows_of(net, gen.bus)
    on = branch.in_service & (bus.type[f] != 4) & (bus.type[t] != 4)
    on[np.array(out, dtype=int) - 1] = False
    running = gen.in_service & (bus.type[g] != 4)
    y = on / np.where(on, branch.r_pu + 1j * branch.x_pu, 1)
    a = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.deg2rad(branch.shift_deg))
    ytt = y + 0.5j * branch.b_pu * on
    cf, ct = (sparse.csr_array((np.ones(m), (np.arange(m), end)), shape=(m, n)) for end in (f, t))
    d = sparse.diags_array
    yf, yt = d(ytt / abs(a) ** 2) @ cf + d(-y / a.conj()) @ ct, d(-y / a) @ cf + d(ytt) @ ct
    ybus = (cf.T @ yf + ct.T @ yt + d((bus.shunt_g_mw + 1j * bus.shunt_b_mvar) / net.base_mva)).tocsr()

    def total(values):
        return np.bincount(g[running], values[running], n) / net.base_mva

    load = (bus.load_p_mw + 1j * bus.load_q_mvar) / net.base_mva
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
        load=load,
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


def polar_jacobian(ybus, v, angles, magnitudes):
    d = sparse.diags_array
    current, unit = ybus @ v, v / abs(v)
    by_angle = (1j * d(v) @ (d(current) - ybus @ d(v)).conj()).tocsr()
    by_magnitude = (d(v) @ (ybus @ d(unit)).conj() + d(current.conj() * unit)).tocsr()
    return sparse.block_array(
        [
            [by_angle[angles][:, angles].real, by_magnitude[angles][:, magnitudes].real],
            [by_angle[magnitudes][:, angles].imag, by_magnitude[magnitudes][:, magnitudes].imag],
        ],
        format="csc",
    )


def newton(ybus, injection, v, angles, magnitudes, iterations=20):
    """Textbook polar Newton on SciPy's LU. Returns the solution, or None."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(iterations):
            left = injection - v * (ybus @ v).conj()
            left = np.concatenate([left.real[angles], left.imag[magnitudes]])
            if abs(left).max(initial=0) < 1e-9:
                return v
            if not np.isfinite(left).all():
                break
            step = spsolve(polar_jacobian(ybus, v, angles, magnitudes), left)
            vm, va = abs(v), np.angle(v)
            va[angles] += step[: len(angles)]
            vm[magnitudes] += step[len(angles) :]
            v = vm * np.exp(1j * va)
    return None


def solve(m, v, q_limits=False, state=None):
    """The voltages (NaN where dead) and limit states of a model, or (None, None). Limits are tested at solutions."""
    state = np.zeros(len(v), dtype=int) if state is None else state * (m.kind == 2) * m.live
    for _ in range(30):
        holding = (m.kind > 1) & (state == 0)
        v = np.where(holding, m.vm_set * v / abs(v), v)
        q = np.where(state > 0, m.q_max, np.where(state < 0, m.q_min, 0)) - m.load.imag
        injection = m.injection.real + 1j * np.where(state != 0, q, m.injection.imag)
        v = newton(m.ybus, injection, v, np.flatnonzero(m.live & (m.kind != 3)), np.flatnonzero(m.live & ~holding))
        if v is None:
            break
        q = (v * (m.ybus @ v).conj() + m.load).imag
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


def flows(net, m, v):
    """The larger MVA of each branch, and the total loss."""
    v = np.nan_to_num(v)
    at_from, at_to = (v[end] * (y @ v).conj() * net.base_mva for end, y in ((m.f, m.yf), (m.t, m.yt)))
    return np.maximum(abs(at_from), abs(at_to)), (at_from + at_to).real.sum()


def imbalance(net, result):
    """The largest P or Q gap (pu) at any energised bus between a result's unit outputs and what its voltages demand."""
    m, v = model(net), np.nan_to_num(voltages(result.bus))
    output = np.zeros(len(v), dtype=complex)
    np.add.at(output, rows_of(net, net.gen.bus), (result.gen.p_mw + 1j * result.gen.q_mvar) / net.base_mva)
    gap = (v * (m.ybus @ v).conj() + m.load - output)[np.isfinite(result.bus.vm_pu)]
    return max(abs(gap.real).max(), abs(gap.imag).max())


def state_table_breach(m, v, kinds=(2,)):
    """How far (pu) a point is from obeying the reactive limits' state table at its worst bus."""
    buses = np.isfinite(v) & np.isin(m.kind, kinds)
    v = np.nan_to_num(v)
    q, high = (v * (m.ybus @ v).conj() + m.load).imag, abs(v) - m.vm_set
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
    left = (v * (m.ybus @ v).conj() - m.injection)[m.live]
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
