"""A slow twin of the grid's own controls, and a checker of their rules. Both read only a network's tables.

The twin knows ordinary data: devices that do not compete. It gives a switch the reactance that a screen does.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pflow
from tests import twin

STATED = {"outranked", "insensitive", "hunting", "round_limit", "no_solution", "unsupported", "no_parallel_path"}


def shunt_steps(shunt, row):
    """Every Mvar that a switched shunt can have."""
    used = ~shunt.block_out[row]
    steps = [
        size
        for n, size in zip(shunt.block_steps[row][used], shunt.block_mvar[row][used], strict=True)
        for _ in range(n)
    ]
    if shunt.in_order[row]:
        return np.unique([0, *np.cumsum([s for s in steps if s > 0]), *np.cumsum([s for s in steps if s < 0])])
    sums = {0.0}
    for size in steps:
        sums |= {round(total + size, 9) for total in sums}
    return np.array(sorted(sums))


def sources(net, m, resting=()):
    """All that holds a voltage continuously. Each gives setting·V^power, with its setting within (low, high)."""
    row_of, base, found = {bus: k for k, bus in enumerate(net.bus.id.tolist())}, net.base_mva, []

    def add(table, k, target, low, high, power, key, slope=0.0, slope_power=0, counted=0.0):
        bus = row_of[table.bus[k]]
        held = row_of.get(table.regulated_bus[k] or None, bus)
        if m.island[held] != m.island[bus] and table is net.gen:
            held, target = bus, net.bus.vm_pu[bus]
        if table.in_service[k] and m.live[bus] and m.island[held] == m.island[bus] and table.id[k] not in resting:
            values = {"low": low / base, "high": high / base, "slope": slope * base, "counted": counted / base}
            own = {"id": table.id[k], "bus": bus, "held": held, "target": target, "power": power, "key": key}
            found.append(SimpleNamespace(**values, **own, slope_power=slope_power, is_unit=table is net.gen, pin=0))

    gen, svc, shunt, ends = net.gen, net.svc, net.shunt, net.converter
    for k in np.flatnonzero(m.kind[twin.rows_of(net, gen.bus)] > 1):
        add(
            gen, k, gen.vm_set_pu[k], gen.q_min_mvar[k], gen.q_max_mvar[k], 0, gen.q_share_pct[k], counted=gen.q_mvar[k]
        )
    for k in np.flatnonzero(svc.vm_set_pu > 0):
        power, ends_of = 2 if svc.kind[k] == "svc" else 1, (svc.q_min_mvar[k], svc.q_max_mvar[k])
        slope = svc.slope_pu_per_mvar[k], power - svc.slope_by_current[k]
        add(svc, k, svc.vm_set_pu[k], *ends_of, power, svc.q_share_pct[k], *slope, svc.q_mvar[k])
    for k in np.flatnonzero((ends.vm_set_pu > 0) & net.link.in_service[ends.link - 1]):
        add(
            ends,
            k,
            ends.vm_set_pu[k],
            ends.q_min_mvar[k],
            ends.q_max_mvar[k],
            0,
            ends.q_share_pct[k],
            counted=ends.q_mvar[k],
        )
    for k in np.flatnonzero((shunt.mode == "continuous") & (shunt.control == "voltage")):
        reach = np.append(shunt_steps(shunt, k), shunt.b_mvar[k])
        add(shunt, k, shunt.band_min_pu[k], reach.min(), reach.max(), 2, shunt.q_share_pct[k], counted=shunt.b_mvar[k])
    return found


def _groups(net, m, resting):
    groups = {}
    for source in sources(net, m, resting):
        groups.setdefault(source.id if source.slope else source.held, []).append(source)
    for members in groups.values():
        given, ranged = all(s.key > 0 for s in members), all(np.isfinite(s.high - s.low) for s in members)
        for s in members:
            s.offset, s.share = (0, s.key) if given else (s.low, s.high - s.low) if ranged else (0, 1)
            if s.is_unit and m.kind[s.bus] == 3:
                s.low, s.high = -np.inf, np.inf
            s.pin = int(s.low == s.high)
    return [
        SimpleNamespace(members=members, level=0.0, lead=[s for s in members if s.is_unit == members[0].is_unit][-1])
        for members in groups.values()
    ]


def _setting(group, s):
    return s.offset + s.share * group.level if not s.pin else s.high if s.pin > 0 else s.low


def _measured(group, v):
    s = group.lead
    return abs(v[s.held]) + s.slope * _setting(group, s) * abs(v[s.bus]) ** s.slope_power


def _newton(net, m, groups, v):
    """Every bus has a Q equation, and every group with a free member a level and a voltage equation."""
    angles, magnitudes = np.flatnonzero(m.live & (m.kind != 3)), np.flatnonzero(m.live)
    place, shunts = len(angles) + np.cumsum(m.live) - 1, set(net.shunt.id)
    holding = [group for group in groups if not all(s.pin for s in group.members)]
    for _ in range(30):
        injection, dependent = m.injection.copy(), m.dependent.copy()
        size = len(angles) + len(magnitudes)
        extra = sparse.dok_array((size + len(holding),) * 2)
        for group in groups:
            for s in group.members:
                parts = [0.0, 0.0, 0.0]
                parts[s.power] += _setting(group, s)
                parts[2 * (s.id in shunts)] -= s.counted
                injection[s.bus] += 1j * parts[0]
                dependent[:, s.bus] -= 1j * np.array(parts[1:])
        for k, group in enumerate(holding, size):
            lead = group.lead
            extra[k, place[lead.held]] = 1
            extra[k, k] = lead.slope * lead.share * abs(v[lead.bus]) ** lead.slope_power
            for s in group.members:
                extra[place[s.bus], k] -= (not s.pin) * s.share * abs(v[s.bus]) ** s.power
        left = injection - v * (m.ybus @ v).conj() - twin.drawn(dependent, v)
        left = np.concatenate(
            [left.real[angles], left.imag[magnitudes], [g.lead.target - _measured(g, v) for g in holding]]
        )
        if abs(left).max() < 1e-8:
            return v
        jacobian = twin.polar_jacobian(m.ybus, v, angles, magnitudes, dependent)
        step = spsolve((sparse.block_diag([jacobian, sparse.csr_array((len(holding),) * 2)]) + extra).tocsc(), left)
        vm, va = abs(v), np.angle(v)
        va[angles] += step[: len(angles)]
        vm[magnitudes] += step[len(angles) : size]
        v = vm * np.exp(1j * va)
        for group, change in zip(holding, step[size:], strict=True):
            group.level += change
    return None


def _review(group, v):
    """Pin or free some members. Tells whether any were."""
    movable, before = [s for s in group.members if s.low < s.high], [s.pin for s in group.members]
    if movable and all(s.pin for s in movable):
        side = np.sign(round(_measured(group, v) - group.lead.target, 9))
        if pulled := [s for s in movable if s.pin == side]:
            corners = [(_setting(group, s) - s.offset) / s.share for s in pulled]
            group.level = side * max(side * np.array(corners))
            for s, corner in zip(pulled, corners, strict=True):
                s.pin *= abs(corner - group.level) > 1e-12
    else:
        for s in movable:
            free = s.offset + s.share * group.level
            s.pin = int(free > s.high + 1e-9) - int(free < s.low - 1e-9)
    return before != [s.pin for s in group.members]


def fast(net, out=(), start=None, resting=()):
    """The voltages under the fast controls without the branch rows in `out`, or None. The ids in `resting` stay.

    `start` is a solution's `bus` table. Sources that it shows off their target begin at a limit.
    """
    branch = net.branch
    if (switches := (branch.r_pu == 0) & (branch.x_pu == 0)).any():
        net = net.replace(branch=branch.replace(x_pu=branch.x_pu + 1e-6 * switches))
    m, v = twin.model(net, out), twin.voltages(start or net.bus)
    groups, v = _groups(net, m, resting), np.where(np.isfinite(v), v, 1)
    for group in groups if start else ():
        for s in (
            group.members
            if not group.lead.slope and abs(off := group.lead.target - abs(v[group.lead.held])) > 1e-6
            else ()
        ):
            s.pin = int(np.sign(off)) * np.isfinite(s.high - s.low)
    for _ in range(40):
        if (v := _newton(net, m, groups, v)) is None:
            return None
        if not sum(_review(group, v) for group in groups):
            return np.where(m.live, v, np.nan)
    return None


def steppers(net):
    """The taps, shifters and discrete shunts, each with its settings and its band."""
    taps, shifters, shunt, found = net.tap_changer, net.phase_shifter, net.shunt, []
    winding_of = {branch: k for k, branch in enumerate(net.winding.branch.tolist())}
    for k in np.flatnonzero(taps.bus):
        row, half = taps.branch[k] - 1, taps.vm_band_pu[k] / 2
        steps = np.linspace(taps.tap_min[k], taps.tap_max[k], taps.positions[k] if taps.positions[k] > 1 else 33)
        band = taps.vm_set_pu[k] - half, taps.vm_set_pu[k] + half
        found.append(("tap_changer", net.branch.id[row], row, taps.bus[k], steps, band, net.branch.tap[row] or 1.0))
    for k, row in enumerate(shifters.branch - 1):
        w, ends = winding_of.get(row + 1), (shifters.shift_min_deg[k], shifters.shift_max_deg[k])
        count = (
            net.winding.positions[w]
            if w is not None and net.winding.positions[w] > 1
            else int(np.ceil(np.ptp(ends) / 0.1 - 1e-9)) + 1
        )
        half = 0 if w is None else (net.winding.band_max_mva[w] - net.winding.band_min_mva[w]) / 2
        band = shifters.p_set_mw[k] - half, shifters.p_set_mw[k] + half
        found.append(
            ("phase_shifter", net.branch.id[row], row, 0, np.linspace(*ends, count), band, net.branch.shift_deg[row])
        )
    for k in np.flatnonzero((shunt.mode == "discrete") & shunt.in_service & (shunt.control == "voltage")):
        band, bus = (shunt.band_min_pu[k], shunt.band_max_pu[k]), shunt.regulated_bus[k] or shunt.bus[k]
        found.append(("discrete_shunt", shunt.id[k], k, bus, shunt_steps(shunt, k), band, shunt.b_mvar[k]))
    return [
        SimpleNamespace(**dict(zip(("kind", "id", "row", "bus", "steps", "band", "setting"), d, strict=True)))
        for d in found
    ]


def with_setting(net, device, setting):
    if device.kind == "discrete_shunt":
        return net.replace(
            shunt=net.shunt.replace(b_mvar=np.where(np.arange(len(net.shunt)) == device.row, setting, net.shunt.b_mvar))
        )
    return net.with_branch(device.row + 1, **{"tap" if device.kind == "tap_changer" else "shift_deg": setting})


def _value(net, device, v):
    if device.kind != "phase_shifter":
        return abs(v[net.bus.id == device.bus][0])
    m = twin.model(net)
    return (v[m.f] * (m.yf @ np.nan_to_num(v)).conj()).real[device.row] * net.base_mva


def _outside(device, value):
    return max(device.band[0] - value, value - device.band[1], 0)


def neighbours(device):
    """The settings one step down and one step up, where there are any."""
    near = 0.02 * np.diff(device.steps).min(initial=np.inf)
    return [
        *device.steps[device.steps < device.setting - near][-1:],
        *device.steps[device.steps > device.setting + near][:1],
    ]


def stepped(net):
    """The network and its voltages, after each discrete device has stepped for as long as that nears its band."""
    v = fast(net)
    for _ in range(200):
        before = net
        for device in steppers(net):
            for setting in neighbours(device) if _outside(device, _value(net, device, v)) else ():
                tried = fast(other := with_setting(net, device, setting))
                if (
                    tried is not None
                    and _outside(device, _value(other, device, tried)) < _outside(device, _value(net, device, v)) - 1e-7
                ):
                    net, v = other, tried
                    break
        if net is before:
            return net, v
    raise AssertionError("the twin's devices hunt")


def check(net, result, discrete=True, probes=6):
    """Assert that a result balances, and that each device is in its band, at a limit, or rests for a stated reason.

    For up to `probes` discrete devices that claim to have no better step, the steps are tried.
    """
    assert result.converged, result.diagnosis
    solved, table = result.network, result.regulator
    assert_balanced(solved, result)
    vm, m = result.bus.vm_pu, twin.model(solved)
    reasons = dict(zip(zip(table.kind, table.id, strict=True), table.reason, strict=True))
    stated = {id for (_, id), reason in reasons.items() if reason in STATED}
    stated |= set(
        net.gen.id[
            np.isin(net.gen.bus, table.element[(table.kind == "remote_control") & np.isin(table.reason, list(STATED))])
        ]
    )
    outputs = dict(zip(net.gen.id, result.gen.q_mvar, strict=True))
    for name in ("svc", "converter"):
        outputs |= dict(zip(getattr(solved, name).id, getattr(solved, name).q_mvar, strict=True))
    susceptances = dict(zip(solved.shunt.id, solved.shunt.b_mvar, strict=True))
    bands = dict(zip(solved.shunt.id, solved.shunt.band_max_pu - solved.shunt.band_min_pu, strict=True))
    all_sources, is_held = sources(net, m, stated), np.zeros(len(vm), bool)
    last_target = {s.bus: (s.held, s.target) for s in all_sources if s.is_unit}
    tied = np.isin(np.arange(len(vm)), [m.f[abs(net.branch.x_pu) < 2e-7], m.t[abs(net.branch.x_pu) < 2e-7]])
    for s in all_sources:
        held, target = last_target[s.bus] if s.is_unit else (s.held, s.target)
        setting = (susceptances[s.id] if s.id in susceptances else outputs[s.id] / vm[s.bus] ** s.power) / net.base_mva
        error = target - vm[held] - s.slope * setting * vm[s.bus] ** s.slope_power
        is_held[held] |= abs(error) < 1.1e-4 and not s.slope
        if s.is_unit and (
            m.kind[s.bus] == 3 or (tied[s.bus] and "set_points_disagree" in map(pflow.notes.code_of, result.notes))
        ):
            continue
        assert s.low - 1e-6 <= setting <= s.high + 1e-6, f"{s.id} is outside its range"
        if "reversed_sense" not in map(pflow.notes.code_of, result.notes):
            assert error < 1.1e-4 or setting > s.high - 1e-6, f"{s.id} could raise its voltage"
            assert error + bands.get(s.id, 0) > -1.1e-4 or setting < s.low + 1e-6, f"{s.id} could lower its voltage"
    if discrete:
        _check_steppers(net, result, reasons, is_held, probes)


def _check_steppers(net, result, reasons, is_held, probes):
    solved, m, row_of = (
        result.network,
        twin.model(result.network),
        {bus: k for k, bus in enumerate(net.bus.id.tolist())},
    )
    claims = []
    for before, device in zip(steppers(net), steppers(solved), strict=True):
        own = m.f[device.row] if device.kind != "discrete_shunt" else row_of[net.shunt.bus[device.row]]
        if not m.live[own] or (device.kind != "discrete_shunt" and not m.on[device.row]):
            continue
        assert device.setting == before.setting or abs(device.steps - device.setting).min() < 1e-9, (
            f"{device.id} is off its steps"
        )
        bus, reason = row_of.get(device.bus, own), reasons[device.kind, device.id]
        value = result.branch.p_from_mw[device.row] if device.kind == "phase_shifter" else result.bus.vm_pu[bus]
        if m.island[bus] != m.island[own]:
            assert reason == "other_island"
        elif _outside(device, value) <= (3e-5 if device.kind == "phase_shifter" else 3e-7):
            assert reason == "" or reason in STATED, device.id
        elif reason == "bus_held":
            assert is_held[bus] or np.isclose(result.bus.vm_pu[is_held], value, atol=1e-6).any(), device.id
        elif reason in ("at_limit", "between_steps"):
            assert reason != "at_limit" or len(neighbours(device)) < 2, f"{device.id} is at no limit"
            claims.append((device, value))
        else:
            assert reason in STATED, f"{device.id} is out of band, with the reason {reason!r}"
    for device, value in claims[:: max(len(claims) // max(probes, 1), 1)][:probes]:
        for setting in neighbours(device):
            other = pflow.PowerFlow(with_setting(solved, device, setting), controls="fast", start=result).solve()
            then = (
                other.branch.p_from_mw[device.row]
                if device.kind == "phase_shifter"
                else other.bus.vm_pu[row_of[device.bus]]
            )
            assert not _outside(device, then) < _outside(device, value) - 0.15 * abs(then - value), (
                f"{device.id} has a better step"
            )


def assert_balanced(solved, result):
    """The result's voltages and outputs solve the network that it gives, and so do its flows."""
    branch = solved.branch
    near_zero = np.hypot(branch.r_pu, branch.x_pu) < 2e-7
    m = twin.model(solved.replace(branch=branch.replace(r_pu=branch.r_pu * ~near_zero, x_pu=branch.x_pu * ~near_zero)))
    v, flows = np.nan_to_num(twin.voltages(result.bus)), result.branch
    left = twin.output(m, v) * solved.base_mva
    np.subtract.at(left, twin.rows_of(solved, solved.gen.bus), result.gen.p_mw + 1j * result.gen.q_mvar)
    for end, y, given in (
        (m.f, m.yf, flows.p_from_mw + 1j * flows.q_from_mvar),
        (m.t, m.yt, flows.p_to_mw + 1j * flows.q_to_mvar),
    ):
        beyond = np.nan_to_num(given) - v[end] * (y @ v).conj() * solved.base_mva
        assert abs(beyond[~near_zero]).max() < 1e-4
        np.add.at(left, end[near_zero], beyond[near_zero])
    assert abs(left[m.live]).max() < 1e-3
